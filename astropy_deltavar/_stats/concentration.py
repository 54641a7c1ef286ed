"""Where a map's power lies, when a small share of the map holds much of it.

The input is Σ W F² and Σ W in cells. The densest cells that hold that power are the *seat*.
Each patch of it is grown until the power has fallen halfway to the map's mean, in the logarithm.
The shape of what has grown tells a point from a line and from a bright region.
"""

import numpy as np

from .._base.records import Concentration, SpectrumRecord
from .._base.treatment import percent
from ..findings import Finding, Option, Severity

# A half or a quarter of the power must lie in at most this share of the map.
_SMALL_SHARES = {2: 0.15, 4: 0.04}
# Any cloud has its bright parts, and only a far smaller one is worth a word.
_USUAL_REGION = 0.05
# The rim is this share of the map's extent wide; `robustness` cuts as much.
RIM = 0.06
# A patch is narrow up to this many lags or beams across, and a point up to the second number: the
# filter and the smoothing here spread one over four.
_NARROW, _POINT = 8, 6
# A line is this many times as long as it is wide.
_LINE = 4


def seat_of_power(
    power: np.ndarray, weight: np.ndarray, valid: np.ndarray, resolution: float
) -> tuple[str, np.ndarray, float, int] | None:
    """Return the kind of seat, its cells, its share of the map and 1 over that of the power.

    That is None if the power is spread. ``resolution`` is the larger of lag and beam, in cells.
    """
    # scipy.ndimage is slow to import.
    from scipy import ndimage

    density = power / np.maximum(weight, 1e-300)
    order = np.argsort(density, axis=None)[::-1]
    running = np.cumsum(power.flat[order]) / power.sum()
    for part, largest_share in _SMALL_SHARES.items():
        seat = np.zeros(power.shape, bool)
        seat.flat[order[: running.searchsorted(1 / part) + 1]] = True
        if (share := float(weight[seat].sum() / weight.sum())) <= largest_share:
            break
    else:
        return None

    # The filtered map rings, so that one feature leaves gaps of about a lag.
    smooth_power, smooth_weight = ndimage.gaussian_filter([power, weight], resolution, axes=(1, 2))
    level = np.sqrt(
        power.sum() / weight.sum() * np.median((smooth_power / smooth_weight.clip(1e-300))[seat])
    )
    bright = seat | (smooth_power > level * smooth_weight)
    patches, count = ndimage.label(bright, np.ones((3, 3)))

    def of_patches(values: np.ndarray) -> np.ndarray:
        return np.bincount(patches.ravel(), values.ravel(), count + 1)

    def depth(cells: np.ndarray) -> np.ndarray:
        return ndimage.distance_transform_edt(np.pad(cells, 1))[1:-1, 1:-1]

    width = np.ones(count + 1)
    np.maximum.at(width, patches, 2 * depth(bright) - 1)
    length, held = of_patches(bright) / width, of_patches(power * seat)
    line = (width < _NARROW * resolution) & (length > _LINE * np.maximum(width, _LINE * resolution))
    point = np.maximum(width, length) < _POINT * resolution

    rim = depth(ndimage.binary_fill_holes(valid)) <= RIM * min(power.shape) + 1
    # A bright region that the edge cuts through reaches further in.
    hugging = (length > min(power.shape) / 4) & (
        of_patches(bright & rim) > 0.9 * of_patches(bright)
    )
    along = seat & hugging[patches]
    if power[along].sum() > held.sum() / 2 and weight[rim].sum() < weight.sum() / 2:
        return "rim", seat, share, part
    kinds = {"points": point, "line": line, "region": ~point & ~line}
    kind = max(kinds, key=lambda kind: held[kinds[kind]].sum())
    if kind == "region" and (part > 2 or share > _USUAL_REGION):
        return None
    return kind, seat, share, part


def seat_in(spectrum: SpectrumRecord) -> Finding | None:
    """Return the finding on where a spectrum's power lies, if it has one."""
    return next((f for f in spectrum.findings if f.code == "concentrated_power"), None)


def concentration_finding(found: Concentration, positive: bool, rim_cut: Option) -> Finding:
    """Tell where the power lies. The logarithm is advised only for a ``positive`` map."""
    place, severity, advice, remedy = {
        "rim": (
            "along its rim",
            Severity.GRAVE if found.part == 2 else Severity.DOUBT,
            "Cut the rim with {remedy}, or take out the gradient if a steep one runs into it.",
            rim_cut,
        ),
        "points": ("in compact sources", Severity.NOTE, "", None),
        "line": (
            "along lines",
            Severity.DOUBT,
            "Filaments and fronts are sky, but mask seams, stripes and bad rows.",
            None,
        ),
        "region": (
            "in a bright, extended region",
            Severity.NOTE,
            "The spectrum is that region's"
            + "; the logarithm gives the rest more weight" * positive
            + ".",
            Option("transform", "log") if positive else None,
        ),
    }[found.kind]
    return Finding(
        "concentrated_power",
        severity,
        f"{found.portion.capitalize()} the power at a lag of {{lag:.3g}} lies in "
        f"{percent(found.share)} of the map, {place}.",
        advice,
        remedy=remedy,
        kind=found.kind,
        positive=positive,
        lag=found.lag,
        share=found.share,
    )
