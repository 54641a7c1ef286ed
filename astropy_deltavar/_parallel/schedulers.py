"""Run deferred calls on threads."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import chain, islice
from typing import Any

from threadpoolctl import ThreadpoolController

from .boxes import Box, Deferred, slabs

# Calls are planned this far ahead of each thread, which bounds what waits in memory.
CALLS_PER_THREAD = 4


def is_dask(array: Any) -> bool:
    """Tell a dask array without importing dask."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(array, module.Array)


class Scheduler:
    """Runs calls in this process; results come in order, whatever the number of workers."""

    # A pyramid level of up to this many bytes is kept; a larger one is computed anew when read.
    storage = 2**30
    shares_memory = True
    # The block in which to scan a map: long rows, and small enough for the cache.
    scan_shape = 64, 1024

    def __init__(self, workers: int | None) -> None:
        self.workers = workers or _usable_cores()

    def block_side(self, side: int) -> int:
        """Return the side of the block that one call should handle."""
        return side

    def blocks(self, box: Box) -> list[Box]:
        """Cut a box of a volume into the parts in which to read it."""
        return slabs(box)

    def run(self, calls: list[Deferred], done: Callable[[], None] = lambda: None) -> list[Any]:
        """Make the calls, and call ``done`` after each."""
        results = []

        def take(result: Any) -> None:
            results.append(result)
            done()

        self.stream(calls, take)
        return results

    def stream(self, calls: Iterable[Deferred], take: Callable[[Any], None]) -> None:
        """Make calls as they are planned, and give each result to ``take``."""
        calls = iter(calls)
        first = list(islice(calls, CALLS_PER_THREAD * self.workers))
        with single_blas_thread():
            if self.workers == 1 or len(first) == 1:
                for call in chain(first, calls):
                    take(call())
                return
            pool = ThreadPoolExecutor(self.workers, thread_name_prefix="deltavar")
            try:
                waiting = deque(map(pool.submit, first))
                while waiting:
                    take(waiting.popleft().result())
                    waiting.extend(map(pool.submit, islice(calls, 1)))
            finally:
                # An interrupt waits for the calls under way, not for the queue.
                pool.shutdown(cancel_futures=True)


class Backlog:
    """Calls that helper threads work off while the caller does something else."""

    def __init__(self, helpers: int) -> None:
        self._pool = ThreadPoolExecutor(helpers, "deltavar") if helpers else None
        self._waiting: list[tuple[Deferred, Future[Any]]] = []

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def add(self, call: Deferred) -> None:
        """Queue a call, or make it at once if there is no helper."""
        if self._pool:
            self._waiting.append((call, self._pool.submit(call)))
        else:
            call()

    def finish(self) -> None:
        """Join in from the far end of the queue, until all calls are made."""
        while self._waiting:
            call, future = self._waiting.pop()
            call() if future.cancel() else future.result()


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
