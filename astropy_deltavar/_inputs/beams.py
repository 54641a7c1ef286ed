"""The beam, from a header or an argument, and its shape on the pixel grid."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._base.scales import FWHM_PER_SIGMA, BeamShape, LagScale, as_lags
from ..exceptions import _warn
from ..findings import Finding, Option, Severity
from .geometry import Geometry

# CASA gives a channel without data the least float32, 1e-38″. No telescope resolves 1e-12″.
_LEAST_FWHM = 1e-12
# Beyond this spread the median beam is no fair account of a map made from many channels.
WIDE_SPREAD = 0.1
# Obit's names come first, so that the usual ones win.
_BEAM_CARDS = {"CLEANBMJ": "BMAJ", "CLEANBMN": "BMIN", "CLEANBPA": "BPA"}
_BEAM_CARDS |= {name: name for name in _BEAM_CARDS.values()}
_NUMBER = r"=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]?\d+)?)[\s,]*"
_TASK_BEAM = re.compile(rf"\s*(?!AIPS)\w+\s+BMAJ{_NUMBER}BMIN{_NUMBER}(?:BPA{_NUMBER})?")


@dataclass(frozen=True, eq=False)
class ChannelBeams:
    """The FWHM in arcseconds and position angle in degrees of each channel; NaN where blank."""

    major: np.ndarray
    minor: np.ndarray
    angle: np.ndarray

    @classmethod
    def checked(cls, major: np.ndarray, minor: np.ndarray, angle: np.ndarray) -> "ChannelBeams":
        """Blank the rows that hold no beam, and put the longer axis first."""
        valid = (np.minimum(major, minor) > _LEAST_FWHM) & np.isfinite(major + minor + angle)
        columns = np.maximum(major, minor), np.minimum(major, minor), angle + 90 * (minor > major)
        return cls(*(np.where(valid, column, np.nan) for column in columns))

    @classmethod
    def of(cls, beams: Any) -> "ChannelBeams":
        """Take a `radio_beam.Beams`, or one `radio_beam.Beam`."""
        columns = beams.major.to(u.arcsec), beams.minor.to(u.arcsec), beams.pa.to(u.deg)
        return cls.checked(*(np.atleast_1d(column.value).astype(float) for column in columns))

    def __len__(self) -> int:
        return len(self.major)

    def __getitem__(self, channels: Any) -> "ChannelBeams":
        columns = self.major, self.minor, self.angle
        return ChannelBeams(*(np.atleast_1d(column[channels]) for column in columns))

    @property
    def spread(self) -> float:
        """The range of the FWHM between its 10th and 90th percentile, over its median."""
        widths = np.sqrt(self.major * self.minor)
        if np.isnan(widths).all():
            return 0.0
        low, median, high = np.nanpercentile(widths, [10, 50, 90])
        return float((high - low) / median)

    def of_channel(self, channel: int) -> Any:
        """Return a channel's own Beam, or the representative one if its row is blank."""
        own = self[channel].representative()
        return self.representative() if own is None else own

    def representative(self) -> Any:
        """Return the median Beam, which a few odd rows cannot move; None if all are blank."""
        from astropy.stats import circmean
        from radio_beam import Beam

        beams = self[np.isfinite(self.major)]
        if not len(beams):
            return None
        # An ellipse repeats after 180°, so the angles are counted from their mean direction,
        # which is half that of the doubled angles.
        mean = np.degrees(circmean(2 * np.radians(beams.angle))) / 2
        angle = mean + np.median((beams.angle - mean + 90) % 180 - 90)
        return Beam(
            np.median(beams.major) * u.arcsec,
            np.median(beams.minor) * u.arcsec,
            (beams.angle[0] if np.ptp(beams.angle) == 0 else angle) * u.deg,
        )


class _Axes(NamedTuple):
    """All that `beam_shape` asks of a Beam."""

    major: u.Quantity
    minor: u.Quantity
    pa: u.Quantity


def beam_in_meta(meta: Mapping[str, Any], axes_suffice: bool = False) -> Any:
    """Return the beam that a header, or a dictionary like one, describes.

    If its ``axes_suffice``, sound cards are read without radio-beam, which is slow to import.
    """
    if hasattr(meta.get("beam"), "major"):
        return meta["beam"]
    if isinstance(meta.get("header"), fits.Header):
        meta = meta["header"]
    keys = {str(key).upper(): key for key in meta}
    cards = {name: meta[keys[key]] for key, name in _BEAM_CARDS.items() if key in keys}
    history = meta.get("HISTORY", [])
    # Only these two kinds of line hold a beam; radio-beam stumbles over others that name it.
    lines = [
        _in_degrees(line).replace("=", "= ")
        for line in map(str, [history] if isinstance(history, str) else history)
        if ("BMAJ=" in line and "BMIN=" in line) or ("restoration" in line and "arcsec" in line)
    ]
    if not cards.get("BMAJ", lines):
        return None
    axes: Any = cards.get("BMAJ"), cards.get("BMIN", cards.get("BMAJ")), cards.get("BPA", 0)
    numbers = all(type(value) in (int, float) and np.isfinite(value) for value in axes)
    if axes_suffice and numbers and axes[0] >= axes[1] > 0:
        return _Axes(*(value * u.deg for value in axes))
    from radio_beam import Beam

    try:
        header = fits.Header(
            [*cards.items(), *(("HISTORY", " ".join(line.split())) for line in lines)]
        )
        beam = Beam.from_fits_header(header)
        if not beam.minor > 0:
            raise ValueError("its axes must be positive")
    except Exception as error:  # radio-beam's own exceptions share no base
        _warn(
            Finding(
                "unreadable_beam",
                Severity.DOUBT,
                "the beam in the header cannot be read ({reason}) and is ignored",
                "give {remedy}",
                remedy=Option("beam"),
                reason=error,
            )
        )
        return None
    return beam


def _in_degrees(line: str) -> str:
    """Rewrite the beam of an AIPS task such as CONVL, in arcseconds, as AIPS's own in degrees."""
    if not (match := _TASK_BEAM.match(line)):
        return line
    major, minor = (float(width) / 3600 for width in match.groups()[:2])
    return f"AIPS CLEAN BMAJ={major:.8e} BMIN={minor:.8e} BPA={match[3] or 0}"


def beam_shape(
    beam: Any, given: bool, geometry: Geometry, scale: LagScale, shape: tuple[int, int]
) -> BeamShape | None:
    """Place a Beam or a FWHM on the grid. One that cannot be right is left out with a warning."""
    if beam is None:
        return None
    if hasattr(beam, "major"):
        major, minor, angle = beam.major, beam.minor, beam.pa
    else:
        major = minor = as_lags(beam, "beam")
        angle = 0 * u.deg
    if not (major.isscalar and np.isfinite(major) and minor.value > 0):
        raise ValueError(f"beam must be a Beam or one positive FWHM, got {beam!r}")
    try:
        axes = np.array([scale.to_pixels(axis, "beam") for axis in (major, minor)])
    except u.UnitsError:
        if given:
            raise
        _warn(
            Finding(
                "beam_without_scale",
                Severity.DOUBT,
                "the header has a beam but no angular pixel scale, so the beam is ignored",
            )
        )
        return None
    if axes[0] > max(shape):
        _warn(
            Finding(
                "oversized_beam",
                Severity.DOUBT,
                "the beam of {major:.4g} is {pixels:.0f} pixels wide, larger than the map, and is "
                "ignored; are its units wrong? BMAJ is read in degrees.",
                "Give {remedy} to correct it",
                remedy=Option("beam"),
                major=major,
                pixels=axes[0],
            )
        )
        return None
    # From the beam's own axes to east and north, and from there to rows and columns.
    sine, cosine = np.sin(angle).value, np.cos(angle).value
    turn = np.array([[sine, cosine], [cosine, -sine]])
    covariance = np.eye(2) * (axes[0] / FWHM_PER_SIGMA) ** 2
    if axes[0] != axes[1]:
        spread = np.linalg.solve(geometry.compass, turn) * axes / FWHM_PER_SIGMA
        covariance = spread @ spread.T
    return BeamShape(
        u.Quantity(major),
        u.Quantity(minor),
        u.Quantity(angle),
        covariance / np.outer(geometry.steps, geometry.steps),
    )
