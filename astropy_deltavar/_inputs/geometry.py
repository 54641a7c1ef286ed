"""The size and shape of the pixels, measured on any APE 14 WCS."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.wcs import WCS

from .._parallel.boxes import Box
from ..exceptions import _warn
from ..findings import Finding, Option, Severity
from .units import axis_unit

_SQUARE_TOLERANCE = 0.01
_SKEW_LIMIT = 5.0  # degrees
_VARIATION_LIMIT = 0.1


@dataclass(frozen=True)
class Geometry:
    """A pixel's geometric mean ``side``, an angle or a length; None without a scale."""

    side: u.Quantity | None = None
    # The step along each axis of the array, in units of ``side``.
    steps: tuple[Any, ...] = (1.0, 1.0)
    # Rows: east and north. Columns: those two steps.
    directions: np.ndarray | None = None

    @property
    def compass(self) -> np.ndarray:
        """`directions`, or without them those of a map with north up and east to the left."""
        return np.array([[0, -1], [1, 0]]) if self.directions is None else self.directions


def checked_wcs(wcs: Any) -> Any:
    """Return a WCS in its low-level form, if it is one of a map."""
    wcs = getattr(wcs, "low_level_wcs", wcs)
    if wcs is None:
        return None
    if not hasattr(wcs, "pixel_to_world_values"):
        raise TypeError(f"wcs must be an astropy or APE 14 WCS, got {type(wcs).__name__}")
    if (
        wcs.pixel_n_dim > 2
        and getattr(wcs, "has_celestial", False)
        and max(wcs.wcs.lng, wcs.wcs.lat) == 1
    ):
        return wcs.sub([1, 2])
    if wcs.pixel_n_dim != 2:
        raise ValueError(f"wcs has {wcs.pixel_n_dim} pixel axes, but a map has 2; slice it first")
    return wcs


def sky_axes(wcs: Any) -> tuple[int, int] | None:
    """Return which world axes are longitude and latitude."""
    if getattr(wcs, "has_celestial", False):
        return wcs.wcs.lng, wcs.wcs.lat
    classes = wcs.world_axis_object_classes
    found = {
        component[1]: axis
        for axis, component in enumerate(wcs.world_axis_object_components)
        if "SkyCoord" in str(classes[component[0]][0])
    }
    return (found[0], found[1]) if 0 in found and 1 in found else None


def measure_geometry(wcs: Any, centre: tuple[float, float], box: Box) -> Geometry:
    """Measure the pixels at ``centre``, and warn if others in ``box`` differ much."""
    if wcs is None:
        return Geometry()
    samples = np.meshgrid(*(np.linspace(span.start, span.stop - 1, 7) for span in box))
    rows, columns = (np.append(c, grid) for c, grid in zip(centre, samples, strict=True))
    jacobians, unit = _jacobians(wcs, rows, columns)
    if unit is None:
        return Geometry()
    sides = np.linalg.norm(jacobians, axis=1)
    usable = np.flatnonzero((np.isfinite(sides) & (sides > 0)).all(axis=1))
    if not usable.size:
        _warn(
            Finding(
                "no_pixel_scale",
                Severity.NOTE,
                "the WCS gives no position for the valid pixels; lags are in pixels",
            )
        )
        return Geometry()
    middle = usable[np.argmin(np.hypot(rows - centre[0], columns - centre[1])[usable])]
    directions = jacobians[middle] / sides[middle]
    _warn_of_distortion(directions, sides[usable])
    side = float(np.sqrt(sides[middle].prod()))
    square = sides[middle].max() / sides[middle].min() <= 1 + _SQUARE_TOLERANCE
    if not square and _has_equal_steps_unprojected(wcs):
        _warn(
            Finding(
                "no_projection",
                Severity.DOUBT,
                "the sky axes name no projection, so their equal steps make pixels that are "
                "narrower by the cosine of the latitude",
                "if the pixels are square, give {remedy} with a projection",
                remedy=Option("wcs"),
            )
        )
    steps = (1.0, 1.0) if square else tuple((sides[middle] / side).tolist())
    return Geometry(_readable(side * unit), steps, directions)


def _has_equal_steps_unprojected(wcs: Any) -> bool:
    """Tell axes such as a bare RA and DEC, whose writer may have meant steps on the sky."""
    if not getattr(wcs, "has_celestial", False) or wcs.wcs.ctype[wcs.wcs.lng][5:].strip("- "):
        return False
    first, second = np.linalg.norm(wcs.pixel_scale_matrix, axis=0)
    return bool(abs(first - second) <= _SQUARE_TOLERANCE * first)


def _jacobians(wcs: Any, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, Any]:
    """Return (point, world direction, pixel axis) and its unit; None if there is no scale."""
    # Each point, then half a pixel to either side along rows and along columns.
    y = rows + np.array([0, -0.5, 0.5, 0, 0])[:, None]
    x = columns + np.array([0, 0, 0, -0.5, 0.5])[:, None]
    with np.errstate(all="ignore"):
        world = wcs.pixel_to_world_values(x.ravel(), y.ravel())
        units = _world_units(wcs)
        sky = sky_axes(wcs)
    values = [np.reshape(axis, y.shape) * unit for axis, unit in zip(world, units, strict=False)]
    varying = [axis for axis in values if np.ptp(axis.value) != 0]
    if sky and len(varying) <= 2 and all(np.ptp(values[axis].value) != 0 for axis in sky):
        lon, lat = (values[axis].to_value(u.rad) for axis in sky)
        turn = lon - lon[0]
        east = np.cos(lat) * np.sin(turn)
        north = np.sin(lat - lat[0]) + 2 * np.cos(lat) * np.sin(lat[0]) * np.sin(turn / 2) ** 2
        plane, unit = np.array([east, north]), u.rad
    elif len(varying) == 2 and _same_extent_kind(varying[0].unit, varying[1].unit):
        unit = varying[0].unit
        plane = np.array([axis.to_value(unit) for axis in varying])
    else:
        if any(unit not in (u.dimensionless_unscaled, u.pix) for unit in units):
            names = ", ".join(str(unit) or "none" for unit in units)
            _warn(
                Finding(
                    "no_pixel_scale",
                    Severity.NOTE,
                    "the map's axes ({units}) are not two angles or two lengths; lags are in "
                    "pixels",
                    units=names,
                )
            )
        elif u.pix not in units and (step := _unitless_step(varying)):
            _warn(
                Finding(
                    "no_pixel_scale",
                    Severity.NOTE,
                    "the WCS has a step of {step:.4g} but no unit, so lags are in pixels",
                    "set CUNIT1 and CUNIT2 in the header, or give {remedy}",
                    remedy=Option("wcs"),
                    step=step,
                )
            )
        return np.empty(0), None
    return np.transpose(plane[:, 2::2] - plane[:, 1::2], (2, 0, 1)), unit


def _world_units(wcs: Any) -> list[u.UnitBase]:
    units = [u.Unit(name or "", parse_strict="silent") for name in wcs.world_axis_units]
    if not isinstance(wcs, WCS):
        return units
    # wcslib leaves without a unit the axes that are no standard pair, such as Solar-X and Solar-Y.
    implied = [axis_unit(name, "") for name in wcs.wcs.ctype]
    return [
        other if unit == u.dimensionless_unscaled and other is not None else unit
        for unit, other in zip(units, implied, strict=True)
    ]


def _unitless_step(values: list[u.Quantity]) -> float | None:
    """Return the first axis's step between the sample points, unless the axes just count pixels."""
    steps = [np.hypot(*(axis.value[2::2, 0] - axis.value[1::2, 0])) for axis in values]
    return None if np.allclose(steps, 1) else float(steps[0])


def _same_extent_kind(first: u.UnitBase, second: u.UnitBase) -> bool:
    return any(first.is_equivalent(kind) and second.is_equivalent(kind) for kind in (u.rad, u.m))


def _warn_of_distortion(directions: np.ndarray, sides: np.ndarray) -> None:
    skew = np.degrees(np.arcsin(min(abs(directions[:, 0] @ directions[:, 1]), 1)))
    if skew > _SKEW_LIMIT:
        _warn(
            Finding(
                "skewed_pixels",
                Severity.DOUBT,
                "the pixel axes are skewed by {degrees:.1f}° on the sky, so the filter is not "
                "circular there",
                "reproject the map about its own centre",
                degrees=skew,
            )
        )
    variation = np.max(sides.max(axis=0) / sides.min(axis=0)) - 1
    if variation > _VARIATION_LIMIT:
        _warn(
            Finding(
                "varying_pixel_scale",
                Severity.DOUBT,
                "the pixel scale varies by {variation:.0%} across the map, and lags hold for its "
                "centre only",
                "analyse a smaller region or reproject",
                variation=variation,
            )
        )


def _readable(side: u.Quantity) -> u.Quantity:
    if not side.unit.is_equivalent(u.rad):
        return side
    return side.to(next((unit for unit in (u.deg, u.arcmin) if side >= 0.999 * unit), u.arcsec))
