"""Images on the sky: the map that was analysed, a slope map, or the Δ-variance by place."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.visualization import AsinhStretch, ImageNormalize
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Patch
from scipy.ndimage import binary_dilation

from ..._base.records import Concentration, LocalRecord, Thumbnail
from .figures import bracketed, new_figure

# None of these occurs in the colour map.
NO_DATA, _SOURCES, _SEAT = "0.8", "#00c8ff", "#00e676"


def draw_map(
    figure: Figure, place: Any, picture: Thumbnail, aspect: float, seat: Concentration | None
) -> None:
    """Draw a map into a cell of a figure's grid. ``aspect`` is a pixel's height over its width."""
    on_sky = getattr(picture.wcs, "has_celestial", False)
    ax: Any = figure.add_subplot(place, projection=picture.wcs if on_sky else None, label="map")
    # Until they are drawn, WCS axes keep their background at pixel 0, which may be far outside.
    ax.patch.set_in_layout(False)
    layout = {"origin": "lower", "extent": picture.extent, "aspect": aspect}
    colours = colormaps["inferno"].with_extremes(bad=NO_DATA)
    image = ax.imshow(picture.values, cmap=colours, norm=_stretch(picture.values), **layout)
    left_out = np.isnan(picture.values)
    keys = []
    if picture.sources is not None and picture.sources.any():
        layer = np.empty((*picture.sources.shape, 4), np.float32)
        layer[..., :3], layer[..., 3] = to_rgb(_SOURCES), picture.sources
        ax.imshow(layer, **layout)
        left_out &= picture.sources == 0
        keys.append(Patch(color=_SOURCES, label="masked sources"))
    if left_out.any():
        keys.append(Patch(color=NO_DATA, label="masked, or no data"))
    if seat is not None:
        keys.append(_outline(ax, seat))
    if keys:
        legend_above(ax, keys)

    bar = figure.colorbar(image, cax=ax.inset_axes((1.02, 0, 0.04, 1)))
    bar.set_label(bracketed(picture.unit).strip(" []"))
    bar.ax.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    bar.ax.yaxis.set_offset_position("left")
    _label_axes(ax)


def _outline(ax: Any, seat: Concentration) -> Patch:
    """Draw a line around the cells that hold the power, and return its key."""
    # Grown by a cell, so that the line leaves what it points at in view.
    cells = binary_dilation(np.pad(seat.cells, 2), np.ones((3, 3)))
    y, x = (
        start - 0.5 + seat.side * (np.arange(count) - 1.5)
        for start, count in zip(seat.corner, cells.shape, strict=True)
    )
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    ax.contour(x, y, cells.astype(float), [0.5], colors=_SEAT, linewidths=0.8)
    ax.set(**limits)
    return Patch(edgecolor=_SEAT, fill=False, label=f"{seat.portion} the power at {seat.lag:.3g}")


def legend_above(ax: Any, keys: list[Patch]) -> None:
    """Explain a map's flat colours along its upper edge."""
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    ax.legend(handles=keys, ncols=2, frameon=False, fontsize="small", **place)


def _stretch(values: np.ndarray) -> ImageNormalize:
    """Keep the faint half of a map visible, however bright its sources are."""
    low, median, high = np.nanpercentile(values, (0.5, 50, 99.7))
    if not low < high:
        return ImageNormalize()
    faint_half = (median - low) / (high - low)
    if faint_half > 0.3:
        return ImageNormalize(vmin=low, vmax=high)
    return ImageNormalize(vmin=low, vmax=high, stretch=AsinhStretch(max(2 * faint_half, 0.02)))


def _label_axes(ax: Any) -> None:
    """Name the pixels, or else the coordinates of WCS axes, whose ticks are thinned out."""
    if not hasattr(ax, "coords"):
        ax.set(xlabel="x" + bracketed(u.pix), ylabel="y" + bracketed(u.pix))
        return
    names = {
        "pos.eq.ra": "Right ascension",
        "pos.eq.dec": "Declination",
        "pos.galactic.lon": "Galactic longitude",
        "pos.galactic.lat": "Galactic latitude",
    }
    for coordinate, kind in zip(ax.coords, ax.wcs.world_axis_physical_types, strict=True):
        coordinate.set_ticks(number=4)
        coordinate.set_ticklabel(size="small", exclude_overlapping=True)
        coordinate.tick_params(direction="in")
        if kind in names:
            coordinate.set_axislabel(names[kind], minpad=0.6)


def draw_local(
    local: LocalRecord, cells: np.ndarray, lag: u.Quantity | None, ax: Any, style: dict[str, Any]
) -> Axes:
    """Draw the cells of the slope, or of the Δ-variance at a lag."""
    if not np.any(np.isfinite(cells) & ((cells > 0) | (lag is None))):
        raise ValueError("there is no value to draw; use a wider window, or other lags")
    if ax is None:
        on_sky = getattr(local.wcs, "has_celestial", False)
        ax = new_figure("compressed").add_subplot(projection=local.wcs if on_sky else None)
    (rows, columns), (height, width) = local.shape, np.multiply(cells.shape, local.side)
    defaults = {
        "cmap": colormaps["viridis" if lag is None else "inferno"].with_extremes(bad=NO_DATA),
        "norm": None if lag is None else "log",
        "interpolation": "bilinear",
        "aspect": local.steps[0] / local.steps[1],
    }
    extent = -0.5, width - 0.5, -0.5, height - 0.5
    image = ax.imshow(cells, origin="lower", extent=extent, **defaults | style)
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(-0.5, rows - 0.5))
    if lag is None:
        label = f"Slope α (typical error {np.nanmedian(local.slope_error):.2f})"
    else:
        label = rf"$\sigma_\Delta^2$ at {lag:.3g}" + bracketed(local.unit**2)
    ax.figure.colorbar(image, ax=ax, label=label)
    if np.isnan(cells).any():
        blank = "no slope" if lag is None else "no data"
        legend_above(ax, [Patch(color=image.cmap.get_bad(), label=blank)])
    down, across = local.scale.to_pixels(local.window, "window") / np.array(local.steps)
    corner = across / 2 + 0.02 * columns, down / 2 + 0.02 * rows
    ax.add_patch(Ellipse(corner, across, down, fill=False, color="white", linewidth=1.5))
    ax.annotate("window", corner, color="white", ha="center", va="center", fontsize="x-small")
    _label_axes(ax)
    return ax
