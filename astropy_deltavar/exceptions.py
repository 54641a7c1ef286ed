"""The warning that doubtful input raises."""

import sys
import warnings
from types import FrameType

from astropy.utils.exceptions import AstropyUserWarning

__all__ = ["DeltaVarianceWarning"]


class DeltaVarianceWarning(AstropyUserWarning):
    """The input can be analysed, but the result may not mean what is expected."""


def _warn(message: str) -> None:
    """Warn at the first line outside this package, however deep the call."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("astropy_deltavar"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DeltaVarianceWarning, stacklevel=level)
