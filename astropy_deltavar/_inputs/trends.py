"""What ``trend`` may be, and the trend of a map that each kind gives.

A trend is a lazy array in the map's own unit, whether it is then subtracted or divided by.
"""

import os
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from ..exceptions import _warn
from ..findings import Finding, Message, Option, Severity
from .arrays import Block, LazyArray, MapArrays, not_finite
from .geometry import sky_axes
from .other_maps import is_image, matching_map
from .profiles import Coordinate, Place, fit_plane, fit_profile
from .raw import Raw
from .statistics import MapStatistics, scan
from .transforms import check_positive, logarithm

NAMED_TRENDS = ("plane", "latitude")
_TREND = Option("trend", bare=True)


@dataclass(frozen=True)
class TrendInput:
    """A trend as the user asked for it."""

    kind: str  # "plane", "latitude", "ellipse" or "map"
    given: Any = None  # the ellipse's Shape, or the map's LazyArray
    source: str = ""


def checked_trend(trend: Any, raw: Raw) -> TrendInput | None:
    """Read any file that ``trend`` names, and refuse what does not suit the map."""
    if trend is None:
        return None
    if isinstance(trend, str) and trend in NAMED_TRENDS:
        return TrendInput(trend)
    is_file = isinstance(trend, (str, os.PathLike))
    if (is_file or np.isscalar(trend)) and not os.path.exists(os.path.expanduser(str(trend))):
        raise ValueError(
            Message(
                "{} must be 'plane', 'latitude', a circle or ellipse region, a map, or a file "
                "that holds either; got {!r:.200}, and there is no such file",
                _TREND,
                trend,
            )
        )
    source = os.fspath(trend) if is_file else ""
    first = trend[0] if isinstance(trend, (list, tuple)) and trend else trend
    is_region = any(kind.__module__.startswith("regions.") for kind in type(first).__mro__)
    if is_region or (is_file and not is_image(trend)):
        from .regions.masks import list_regions

        shapes = list_regions(trend, raw.meta)
        if len(shapes) != 1 or not shapes[0].included:
            raise _no_ellipse(f"{len(shapes)} shapes" if len(shapes) > 1 else "an exclude region")
        return TrendInput("ellipse", shapes[0], source)
    layer, unit = matching_map(trend, raw, _TREND)
    if unit not in (u.dimensionless_unscaled, raw.unit):
        if not unit.is_equivalent(raw.unit):
            raise u.UnitConversionError(
                Message(
                    "{} is in '{}', which does not fit data in '{}'; give both equivalent units",
                    _TREND,
                    unit,
                    str(raw.unit) or "no unit",
                )
            )
        layer = layer.then(partial(np.multiply, unit.to(raw.unit), dtype=float))
    return TrendInput("map", layer, source)


def _no_ellipse(found: str) -> ValueError:
    return ValueError(
        Message(
            "as a region, {} must be one circle or ellipse, which gives the profile its centre "
            "and shape; got {}. To choose the pixels that count, use {}",
            _TREND,
            found,
            Option("region"),
        )
    )


def where_known(
    arrays: MapArrays, statistics: MapStatistics, trend: LazyArray
) -> tuple[MapArrays, MapStatistics]:
    """Leave out the pixels at which the user's own trend has no value."""
    arrays = replace(arrays, masks=(*arrays.masks, trend.then(not_finite)))
    try:
        after = scan(arrays, warn=False)
    except ValueError:
        raise ValueError(Message("{} is not finite on any valid pixel", _TREND)) from None
    if after.count < statistics.count:
        _warn(
            Finding(
                "trend_unknown",
                Severity.NOTE,
                "{trend} has no value at {pixels} valid pixels; they are left out",
                pixels=statistics.count - after.count,
                trend=_TREND,
            )
        )
    return arrays, after


def find_trend(
    asked: TrendInput,
    arrays: MapArrays,
    statistics: MapStatistics,
    wcs: Any,
    logarithmic: bool,
    precise: bool,
) -> LazyArray:
    """Return the trend. A ``logarithmic`` one is fitted to the logarithm of the map."""
    if asked.kind == "map":
        return asked.given
    if logarithmic:
        check_positive(statistics.highest)
        arrays = arrays.changed(partial(logarithm, keep_weights=bool(arrays.weights)))
        fitted = find_trend(asked, arrays, scan(arrays, warn=False), wcs, False, False)
        return fitted.then(np.exp)
    if asked.kind == "plane":
        return LazyArray(fit_plane(arrays, statistics))
    place = _radius(asked.given, wcs) if asked.kind == "ellipse" else partial(_latitude, wcs)
    return LazyArray(fit_profile(arrays, statistics, Coordinate(place, arrays.shape), precise))


def has_latitude(wcs: Any) -> bool:
    """Tell whether a profile in latitude follows the WCS, and not the rows."""
    return wcs is not None and sky_axes(wcs) is not None


def _latitude(wcs: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    axes = None if wcs is None else sky_axes(wcs)
    return np.array([y if axes is None else wcs.pixel_to_world_values(x, y)[axes[1]]], float)


def _radius(shape: Any, wcs: Any) -> Place:
    import regions

    from .regions.outlines import Outline
    from .regions.shapes import on_chart

    region, chart = shape.figure, None
    if isinstance(region, Outline) and not region.wedge:
        region, chart = region.drawn(wcs), region.system.chart(wcs)
    if isinstance(region, regions.CircleSphericalSkyRegion):
        region = regions.CircleSkyRegion(region.center, region.radius)
    if isinstance(region, (regions.CircleSkyRegion, regions.EllipseSkyRegion)):
        region, chart = on_chart(region, wcs)
    if isinstance(region, regions.CirclePixelRegion):
        axes = np.eye(2)
    elif isinstance(region, regions.EllipsePixelRegion):
        cos, sin = (float(f(region.angle)) for f in (np.cos, np.sin))
        axes = np.array([[cos, sin], [-sin, cos]]) / [[region.width], [region.height]]
    else:
        is_plain = isinstance(region, regions.Region)
        raise _no_ellipse(f"a {type(region).__name__}" if is_plain else "a ring or a sector")
    return partial(_along_axes, chart, region.center.xy, axes)


def _along_axes(
    chart: Any, centre: tuple[float, float], axes: np.ndarray, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    x, y = chart.from_map(x, y) if chart else (x, y)
    return np.tensordot(axes, [x - centre[0], y - centre[1]], 1)


def check_divisor(
    arrays: MapArrays, statistics: MapStatistics, trend: LazyArray, transform: str
) -> None:
    """Refuse a trend that is not positive wherever the map is valid."""
    parts = np.array([part for _, part in arrays.gather(_lowest, statistics.box, trend)])
    if pixels := int(parts[:, 1].sum()):
        raise ValueError(
            Message(
                "{} divides by the trend, but that reaches zero: it is not positive on {} valid "
                "pixels, and falls to {:.3g}. Keep to where it is well above zero with {}, restore "
                "the zero level, or leave out {} to subtract the trend",
                Option("transform", transform),
                pixels,
                parts[:, 0].min(),
                Option("region"),
                Option("transform", bare=True),
            )
        )


def _lowest(block: Block, box: Any, trend: np.ndarray) -> tuple[float, int]:
    values = trend[block.weights > 0]
    return values.min(initial=np.inf), int(np.count_nonzero(values <= 0))


def whole_trend(trend: LazyArray, arrays: MapArrays) -> np.ndarray:
    """Return a trend on the map's grid, with NaN where the map has no weight."""
    return arrays.assembled("The trend", _if_valid, np.nan, trend)


def _if_valid(block: Block, trend: np.ndarray) -> np.ndarray:
    return np.where(block.weights > 0, trend, np.nan)
