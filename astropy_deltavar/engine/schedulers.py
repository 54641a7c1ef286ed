"""Run deferred calls on threads, or hand them to dask when the map is a dask array."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from .tiles import Deferred


def is_dask(array: Any) -> bool:
    """Tell a dask array without importing dask."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(array, module.Array)


class Threads:
    """Runs calls in this process; results come in order, whatever the number of workers."""

    def __init__(self, workers: int | None) -> None:
        self.workers = workers or _usable_cores()

    def block_side(self, side: int) -> int:
        """Return the side of the block that one call should handle."""
        return side

    def run(self, calls: list[Deferred], done: Callable[[int], None] | None = None) -> list[Any]:
        """Make the calls, and tell ``done`` the index of each one that has finished."""
        results = []
        with single_blas_thread(), self._mapper(len(calls)) as mapper:
            for index, result in enumerate(mapper(Deferred.__call__, calls)):
                results.append(result)
                if done:
                    done(index)
        return results

    @contextmanager
    def _mapper(self, calls: int) -> Iterator[Callable[..., Iterable[Any]]]:
        if self.workers == 1 or calls == 1:
            yield map
            return
        pool = ThreadPoolExecutor(self.workers, thread_name_prefix="deltavar")
        try:
            yield pool.map
        finally:
            # An interrupt waits for the calls under way, not for the queue.
            pool.shutdown(cancel_futures=True)


def scheduler_for(arrays: Iterable[Any], workers: int | None) -> Threads:
    """Choose the scheduler that suits the arrays."""
    return Threads(workers)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit: Any = None


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: on small products its own threads only fight the workers."""
    global _blas_users, _blas_limit
    with _blas_lock:
        if not _blas_users:
            _blas_limit = _blas().limit(limits=1)
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.restore_original_limits()
