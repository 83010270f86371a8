"""Reads the keywords `workers` and `executor`."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, Protocol

from ipfem.core.options import check_count


class DaskClient(Protocol):
    def get_executor(self, **keywords: Any) -> Any: ...


class InProcess(Executor):
    """Runs each task as it is submitted."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


def chosen(executor: Any, workers: int | None) -> Executor | None:
    """None stands for local processes."""
    check_count("workers", workers)
    if executor is None:
        return InProcess() if workers == 1 else None
    if workers is not None:
        raise ValueError("give either workers or an executor, not both")
    if hasattr(executor, "get_executor"):  # a Dask client; a retry must not find its old result
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise ValueError(f"executor must be an Executor or a Dask client, not {executor!r}")
    return executor


def is_closed(executor: Any) -> bool:
    """A Dask client that closes may leave its futures pending for ever."""
    return getattr(executor, "status", None) in ("closing", "closed")
