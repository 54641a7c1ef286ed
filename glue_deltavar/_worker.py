"""One background thread that always does the newest job for each key."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

# Given a function that raises once the job is stale; it fits the ``progress`` argument.
Work = Callable[[Callable[..., None]], Any]


class _Stale(BaseException):
    """Passes through the handlers that turn errors into reasons."""


@dataclass(eq=False)
class _Job:
    work: Work
    deliver: Callable[[Any], None]
    stale: bool = False
    finished: bool = False
    result: Any = None

    def check(self, *_: Any) -> None:
        if self.stale:
            raise _Stale


class Worker:
    """Runs jobs in turn. The thread lives only while there is work.

    ``wake`` is called on that thread after each job, and should bring about a call of
    `deliver` on the GUI thread, which is the only one to use the other methods.
    """

    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._jobs: dict[Hashable, _Job] = {}
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._running: _Job | None = None
        self._active = False

    @property
    def busy(self) -> bool:
        """Whether any job has yet to be delivered."""
        return bool(self._jobs)

    def submit(self, key: Hashable, work: Work, deliver: Callable[[Any], None]) -> None:
        """Queue a job in place of the key's last one. ``deliver`` gets its result or its error."""
        with self._changed:
            self.cancel(key)
            self._jobs[key] = _Job(work, deliver)
            if not self._active:
                self._active = True
                self._thread = threading.Thread(target=self._run, name="deltavar-viewer")
                self._thread.start()

    def cancel(self, key: Hashable, wait: bool = False) -> None:
        """Drop a key's job, and perhaps wait until it has let go of its data."""
        with self._changed:
            if job := self._jobs.pop(key, None):
                job.stale = True
            if wait:
                self._changed.wait_for(lambda: not (self._running and self._running.stale))
        if wait:
            self._join_if_idle()

    def close(self) -> None:
        """Drop all jobs and end the thread."""
        for key in list(self._jobs):
            self.cancel(key)
        self._join_if_idle()

    def deliver(self, timeout: float | None = 0) -> None:
        """Hand over the finished jobs, waiting up to ``timeout`` for one."""
        with self._changed:
            self._changed.wait_for(
                lambda: not self._jobs or any(job.finished for job in self._jobs.values()), timeout
            )
            jobs = [self._jobs.pop(key) for key, job in list(self._jobs.items()) if job.finished]
        for job in jobs:
            job.deliver(job.result)

    def _join_if_idle(self) -> None:
        if self._thread and not self._jobs:
            self._thread.join()

    def _run(self) -> None:
        while job := self._next():
            try:
                job.result = job.work(job.check)
            except (Exception, _Stale) as error:
                job.result = error
            with self._changed:
                job.finished, self._running = True, None
                self._changed.notify_all()
            if not job.stale:
                self._wake()

    def _next(self) -> _Job | None:
        with self._changed:
            self._running = next((job for job in self._jobs.values() if not job.finished), None)
            self._active = self._running is not None
            return self._running
