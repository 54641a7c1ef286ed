"""The anisotropy: degree and angle against the lag, and the map with an ellipse for a few lags."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ..._base.records import SpectrumRecord, Thumbnail
from .figures import bracketed, label_lag_ticks, new_figure
from .maps import draw_map

_ELLIPSES = 4
_CUTS = 0, -90, -45, 45


def draw_anisotropy(
    table: QTable,
    spectrum: SpectrumRecord,
    axes: np.ndarray,
    picture: Thumbnail | None,
    significant: float,
    figure: Figure | None,
) -> Figure:
    """Draw the table of an anisotropy. ``axes`` turns rows and columns into north and east."""
    if figure is None:
        figure = new_figure("constrained")
        figure.set_size_inches(10.5, 4.6)
    table = table[np.argsort(table["lag"])]
    clear = np.asarray(table["reliable"] & (table["significance"] > significant))
    grid = figure.add_gridspec(2, 2, wspace=0.05)
    above = figure.add_subplot(grid[0, 1], label="degree")
    below = figure.add_subplot(grid[1, 1], sharex=above, label="angle")
    _draw_curves(above, below, table, clear, f"{significant:g}σ")
    if picture is not None:
        height, width = spectrum.setting.steps
        draw_map(figure, grid[:, 0], picture, height / width, None)
        ax = next(ax for ax in figure.axes if ax.get_label() == "map")
        _draw_ellipses(ax, table[table["reliable"]], axes, picture.extent, significant)
    return figure


def _draw_curves(above: Any, below: Any, table: QTable, clear: np.ndarray, level: str) -> None:
    lags, reliable = table["lag"].value, np.asarray(table["reliable"])
    angles = table["position_angle"].value
    # The axis is cut where few angles lie, so that those near 0° and 180° stay together.
    near = [np.sum(abs((angles[clear] - cut + 90) % 180 - 90) < 15) for cut in _CUTS]
    low = _CUTS[np.argmin(near)]
    series = (
        (above, np.asarray(table["degree"]), np.asarray(table["degree_error"])),
        (below, (angles - low) % 180 + low, table["position_angle_error"].value),
    )
    kinds = (
        (clear, f"above {level}", {"color": "C0"}),
        (reliable & ~clear, f"below {level}", {"color": "0.6"}),
        (~reliable, "unreliable", {"color": "0.6", "markerfacecolor": "white"}),
    )
    for ax, values, errors in series:
        for shown, label, style in kinds:
            if shown.any():
                points = lags[shown], values[shown], errors[shown]
                ax.errorbar(*points, fmt="o", markersize=4, linewidth=1, label=label, **style)
        ax.tick_params(which="both", direction="in", top=True, right=True)
    above.plot(lags, table["imprint"], ":", color="0.3", label="imprint, taken off")
    above.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
        columnspacing=0.8,
        handletextpad=0.3,
        borderaxespad=0,
    )
    above.set(xscale="log", ylabel="Degree of anisotropy", ylim=(0, min(above.get_ylim()[1], 1.05)))
    above.tick_params(which="both", labelbottom=False)
    below.set(
        xlabel="Lag" + bracketed(table["lag"].unit),
        ylabel=f"Position angle{bracketed(u.deg)}\n{table.meta['frame']} frame",
        ylim=(low, low + 180),
    )
    ticks = np.arange(low, low + 181, 45)
    below.set_yticks(ticks, [f"{tick if tick == 180 else tick % 180}" for tick in ticks])
    label_lag_ticks(below.xaxis)


def _draw_ellipses(
    ax: Any, table: QTable, axes: np.ndarray, extent: tuple[float, ...], significant: float
) -> None:
    """Draw along an edge the shapes of round clouds that were stretched to each degree.

    Those that are not significant are dashed.
    """
    left, right, bottom, top = extent
    chosen = np.unique(np.linspace(0, len(table) - 1, min(_ELLIPSES, len(table))).round())
    sides = np.linalg.norm(axes, axis=0) * [top - bottom, right - left]
    radius = min(0.32 * sides.max() / _ELLIPSES, 0.3 * sides.min())
    along = int(1.5 * sides[1] > sides[0])
    turn = np.linspace(0, 2 * np.pi, 100)
    ink = {"color": "white", "path_effects": [withStroke(linewidth=2.8, foreground="black")]}
    for place, row in enumerate(table[chosen.astype(int)]):
        angle, degree = row["position_angle"].to_value(u.rad), row["degree"]
        ratio = np.sqrt((1 - degree) / (1 + degree))
        outline = radius * np.exp(1j * angle) * (np.cos(turn) + 1j * ratio * np.sin(turn))
        shares = 1.2 * radius / sides
        shares[along] = (place + 0.5) / len(chosen)
        centre = np.array([bottom, left]) + shares * [top - bottom, right - left]
        y, x = centre[:, None] + np.linalg.solve(axes, [outline.real, outline.imag])
        style = "-" if row["significance"] > significant else "--"
        ax.plot(x, y, style, linewidth=1.3, scalex=False, scaley=False, **ink)
        lag = row["lag"]
        text = f"{float(f'{lag.value:.3g}'):g}\n{lag.unit}"
        ax.text(*centre[::-1], text, ha="center", va="center", fontsize="x-small", **ink)
