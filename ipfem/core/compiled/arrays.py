"""The arrays that kernels take. With these, a kernel can be compiled before its first call."""

from typing import Annotated, Any

import numpy as np


def kind(dtype: Any, axes: int) -> str:
    return f"{np.dtype(dtype).char}{axes}"


Floats = Annotated[np.ndarray, kind(float, 1)]
Floats2 = Annotated[np.ndarray, kind(float, 2)]
Floats3 = Annotated[np.ndarray, kind(float, 3)]
Ints = Annotated[np.ndarray, kind(np.int64, 1)]
Ints2 = Annotated[np.ndarray, kind(np.int64, 2)]
Ints3 = Annotated[np.ndarray, kind(np.int64, 3)]
Int32s = Annotated[np.ndarray, kind(np.int32, 1)]
Int8s = Annotated[np.ndarray, kind(np.int8, 1)]
UInts = Annotated[np.ndarray, kind(np.uint32, 1)]
UInts2 = Annotated[np.ndarray, kind(np.uint32, 2)]
UInts3 = Annotated[np.ndarray, kind(np.uint32, 3)]
Flags = Annotated[np.ndarray, kind(bool, 1)]
Flags2 = Annotated[np.ndarray, kind(bool, 2)]
