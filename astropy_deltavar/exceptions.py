"""The warning that doubtful input raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from astropy.utils.exceptions import AstropyUserWarning

__all__ = ["DeltaVarianceWarning", "collected_warnings"]


class DeltaVarianceWarning(AstropyUserWarning):
    """The input can be analysed, but the result may not mean what is expected."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this package's warnings in a list instead of raising them.

    Unlike `warnings.catch_warnings`, this affects only the current thread.

    Yields
    ------
    list of str
        The messages so far, each once.
    """
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def _warn(message: str) -> None:
    """Warn at the first line outside this package, however deep the call."""
    if (messages := _collected.get()) is not None:
        messages += [] if message in messages else [message]
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("astropy_deltavar"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DeltaVarianceWarning, stacklevel=level)
