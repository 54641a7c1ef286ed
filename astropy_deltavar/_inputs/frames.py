"""The celestial frame of a map's WCS, and where the pixels of one map lie on another.

astropy goes by RADESYS, which ecliptic axes have too, and so takes those for RA and Dec. Here the
types of the axes decide.

References
----------
Calabretta & Greisen 2002, A&A 395, 1077, sect. 3.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from astropy.coordinates import ICRS, BarycentricMeanEcliptic, Galactic, SkyCoord, Supergalactic
from astropy.time import Time
from astropy.wcs import WCS
from astropy.wcs.utils import pixel_to_pixel, wcs_to_celestial_frame
from astropy.wcs.wcsapi import HighLevelWCSWrapper, SlicedLowLevelWCS
from astropy.wcs.wcsapi.wrappers import BaseWCSWrapper

from .._parallel.boxes import Box
from ..exceptions import _muted

_NAMES = {"RA": "equatorial", "ELON": "ecliptic", "HLON": "helioecliptic"}
# A map whose pixels are up to this many pixels off another's is on the same grid.
GRID_TOLERANCE = 0.1


def pixels_on(other: Any, own: Any, points: np.ndarray) -> np.ndarray:
    """Return where points of a map's ``own`` WCS, as rows and columns, lie on another."""
    if not points.size:
        return points
    pair = high_level(own, other), high_level(other, own)
    try:
        with _muted(), np.errstate(all="ignore"):
            x, y = pixel_to_pixel(*pair, *points[::-1])
    except Exception as error:  # astropy raises all kinds
        raise ValueError(
            f"the maps' coordinates cannot be converted into each other ({error}); "
            "both must be on the sky, or both in lengths"
        ) from None
    return np.array([y, x])


def lattice(box: Box, *counts: int) -> np.ndarray:
    """Return so many rows and columns of points, from edge to edge of a box."""
    axes = (np.linspace(s.start, s.stop - 1, n) for s, n in zip(box, counts, strict=True))
    return np.reshape(np.meshgrid(*axes, indexing="ij"), (2, -1))


def grid_offset(other: Any, own: Any, box: Box) -> float:
    """Return the most pixels by which two WCS disagree in a box; infinity if they never meet."""
    points = lattice(box, 5, 5)
    offsets = np.hypot(*(pixels_on(other, own, points) - points))
    return float(np.nanmax(offsets)) if np.isfinite(offsets).any() else math.inf


def high_level(wcs: Any, beside: Any = None) -> Any:
    """Return a WCS in the form that takes and gives coordinates in its own frame.

    A frame that cannot be converted is refused, unless the WCS ``beside`` it has the same.
    """
    wcs = getattr(wcs, "low_level_wcs", wcs)
    if (cards := _sky_cards(wcs)) is None:
        return HighLevelWCSWrapper(wcs)
    frame = _frame(cards)
    if frame is None and (other := _sky_cards(beside)) and _name(other) == _name(cards):
        frame = ICRS()
    if frame is None:
        raise ValueError(
            f"a map has {_name(cards)}, which cannot be converted into another frame; correct its "
            "header if that is wrong, or else work in pixels"
        )
    return HighLevelWCSWrapper(_InFrame(wcs, frame))


def _sky_cards(wcs: Any) -> WCS | None:
    """Return the FITS WCS of a map, or of the cube that it is cut from, if it has both sky axes."""
    kinds = getattr(wcs, "world_axis_physical_types", ())
    while isinstance(wcs, SlicedLowLevelWCS):
        wcs = wcs._wcs
    if not (isinstance(wcs, WCS) and wcs.has_celestial):
        return None
    sky = [wcs.world_axis_physical_types[axis] for axis in (wcs.wcs.lng, wcs.wcs.lat)]
    return wcs if list(kinds) in (sky, sky[::-1]) else None


def _name(wcs: WCS) -> str:
    cards = wcs.wcs
    system = f" in {cards.radesys}" * bool(cards.radesys)
    system += f" {cards.equinox:g}" * math.isfinite(cards.equinox)
    return f"{_NAMES.get(cards.lngtyp, 'the')} axes {cards.lngtyp} and {cards.lattyp}{system}"


def _frame(wcs: WCS) -> Any:
    kind, system, equinox = wcs.wcs.lngtyp, wcs.wcs.radesys, wcs.wcs.equinox
    if kind in ("GLON", "SLON"):
        return Galactic() if kind == "GLON" else Supergalactic()
    if kind == "ELON" and system in ("ICRS", "FK5", "FK4", "FK4-NO-E"):
        # The systems' ecliptics of one equinox agree to about an arcsecond.
        form = "byear" if system.startswith("FK4") else "jyear"
        year = equinox if math.isfinite(equinox) else 2000.0
        return BarycentricMeanEcliptic(equinox=Time(year, format=form, scale="tt"))
    # Other packages teach astropy their frames, as sunpy does for the Sun.
    if kind not in ("ELON", "HLON"):
        with suppress(ValueError):
            return wcs_to_celestial_frame(wcs)
    return None


class _InFrame(BaseWCSWrapper):
    """A WCS of two sky axes, in a frame that is given."""

    def __init__(self, wcs: Any, frame: Any) -> None:
        super().__init__(wcs)
        cards: Any = _sky_cards(wcs)
        self._frame, self._latitude_first = frame, cards.wcs.lat < cards.wcs.lng

    def pixel_to_world_values(self, *pixels: Any) -> Any:
        return self._wcs.pixel_to_world_values(*pixels)

    def world_to_pixel_values(self, *world: Any) -> Any:
        return self._wcs.world_to_pixel_values(*world)

    @property
    def _units(self) -> list[str]:
        return self._wcs.world_axis_units[:: -1 if self._latitude_first else 1]

    @property
    def world_axis_object_classes(self) -> dict[str, Any]:
        return {"celestial": (SkyCoord, (), {"frame": self._frame, "unit": tuple(self._units)})}

    @property
    def world_axis_object_components(self) -> list[Any]:
        lon, lat = self._units
        return [
            ("celestial", 0, lambda sky: sky.spherical.lon.to_value(lon)),
            ("celestial", 1, lambda sky: sky.spherical.lat.to_value(lat)),
        ][:: -1 if self._latitude_first else 1]
