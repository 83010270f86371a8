"""Copies of objects that hold users' functions: for other processes, or for this one."""

import functools
import io
import pickle
import sys
import uuid
from typing import Any

import cloudpickle

_CACHED = type(functools.cache(abs))


class Parcel:
    """Gives a fresh copy of the value each time it is opened.

    If a user's function cannot be copied, as when it holds a lock, a handle or a simulator, a
    parcel that `stays` in this process shares the users' functions with the original.
    """

    def __init__(self, value: Any, stays: bool = False) -> None:
        self.label, self._shared = uuid.uuid4().hex, list[Any]()
        try:
            self._data = dumps(value)
        except Exception:  # a `__reduce__` may raise anything
            if not stays:
                raise
            _Sharing(file := io.BytesIO(), self._shared).dump(value)
            self._data = file.getvalue()

    def open(self) -> Any:
        return _Opening(io.BytesIO(self._data), self._shared).load()


def dumps(value: Any) -> bytes:
    """A pickle for a process that has not run the user's script."""
    _Sending(file := io.BytesIO()).dump(value)
    return file.getvalue()


class _Sending(cloudpickle.Pickler):
    """cloudpickle sends a script's functions whole, but not those that `functools` has wrapped."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is _CACHED and not _is_importable(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if type(value) is functools.cached_property:  # it holds a lock
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _is_importable(value: Any) -> bool:
    home = getattr(value, "__module__", None) or "__main__"
    whole = ("__main__", *cloudpickle.list_registry_pickle_by_value())
    if any(f"{home}.".startswith(f"{name}.") for name in whole):
        return False
    found = sys.modules.get(home)
    for part in getattr(value, "__qualname__", "").split("."):
        found = getattr(found, part, None)
    return found is value


class _Sharing(pickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: list[Any]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.shared = shared

    def persistent_id(self, value: Any) -> int | None:
        if not callable(value) or type(value).__module__.startswith("ipfem."):
            return None
        self.shared.append(value)
        return len(self.shared) - 1

    def reducer_override(self, value: Any) -> Any:
        """An object that would pickle its function by itself offers another way."""
        own = getattr(type(value), "_reduce_in_process", None)
        return own(value) if own else NotImplemented


class _Opening(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, shared: list[Any]) -> None:
        super().__init__(file)
        self.shared = shared

    def persistent_load(self, place: Any) -> Any:
        return self.shared[place]
