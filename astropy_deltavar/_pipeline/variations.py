"""Change what should not matter, and see whether the slope moves.

A fit sees some 25 numbers, and the commonest faults show only in the map.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs.prepare import PreparedMap
from .._parallel.progress import Progress
from .._stats.fitting.adequacy import LEAST_P_VALUE
from .._stats.fitting.results import Fit
from ..exceptions import collected_findings
from ..findings import Option
from ..robustness import RobustnessRecord, Trial
from ..spectrum import DeltaVarianceSpectrum
from .concentration import rim_cut

# A smaller shift of ζ changes no conclusion, however precise the fits are.
_LEAST_SHIFT = 0.1
# In errors of the less precise fit. Both see nearly the same sky, so they differ by far less.
_SIGNIFICANT = 1.5
# The ends of the range of lags are cut by these factors.
_SMALLEST, _LARGEST = 2, 3


def try_variations(
    prepared: PreparedMap,
    spectrum: DeltaVarianceSpectrum,
    lag_range: Any,
    fill_values: tuple[float, ...],
    varied: Callable[[Option], DeltaVarianceSpectrum],
    progress: Progress,
) -> RobustnessRecord:
    """Fit a map's spectrum, and those that ``varied`` gives with one option changed."""
    with collected_findings():
        first = spectrum.fit(lag_range, model="auto")
    of_map, of_lags = _of_map(prepared, first, fill_values), _of_lags(spectrum, first)
    progress.expect(len(of_map) + len(of_lags))
    trials, untested = [Trial("as it is", None, first)], list[Trial]()
    for name, option in (of_map | of_lags).items():
        fit: Any = None
        try:
            # The user has been warned of the map as it is, and did not ask for these.
            with collected_findings():
                if name in of_lags:
                    fit = spectrum.fit(option.value, model="auto")
                else:
                    fit = varied(option).fit(lag_range, model="auto")
        except ValueError:
            pass
        trial = Trial(name, option, fit, _moves(first, fit))
        # Fewer lags tell less even of a sound map, which says nothing against it.
        uninformative = name in of_lags if fit is None else _lacks_lags(fit, first)
        (untested if uninformative and first.adequate else trials).append(trial)
        progress.advance()
    return RobustnessRecord(tuple(trials), tuple(untested), dict(spectrum.meta))


def _of_map(prepared: PreparedMap, first: Fit, fill_values: tuple[float, ...]) -> dict[str, Option]:
    """Return the steps that have not been taken yet, by their names."""
    done, remedies = prepared.treatment, {found.code: found.remedy for found in first.findings}
    options = {"with the rim cut": rim_cut(prepared)}
    fills = (f.remedy.value for f in prepared.findings if f.code == "suspect_fill" and f.remedy)
    if (values := (*fill_values, *fills)) != fill_values:
        options["with the fill masked"] = Option(
            "fill_value", values[0] if len(values) == 1 else values
        )
    if done.sources is None:
        options["with sources masked"] = Option("mask_sources", True)
    elif lower := remedies.get("compact_sources"):
        options["with fainter sources masked"] = lower
    if done.trend is None:
        options["with a plane taken out"] = Option("trend", "plane")
        axes = getattr(prepared.wcs, "world_axis_physical_types", None) or ()
        if "pos.galactic.lat" in axes or "smooth_part" in getattr(first, "terms", ()):
            options["with the profile in latitude taken out"] = Option("trend", "latitude")
    if done.offsets is None:
        options["with the offsets of rows taken out"] = Option("offsets", "rows")
        options["with the offsets of columns taken out"] = Option("offsets", "columns")
    if not first.adequate and prepared.has_logarithm:
        options["as its logarithm"] = Option("transform", "log")
    return options


def _of_lags(spectrum: DeltaVarianceSpectrum, first: Fit) -> dict[str, Option]:
    """Return two shorter ranges in pixels, whose ends are rounded outwards so as to be typed."""
    pixels = spectrum.lags_in("pix").value[first.used]
    low, high = pixels.min(), pixels.max()
    ranges = {"smallest": (low * _SMALLEST, high), "largest": (low, high / _LARGEST)}
    return {
        f"without the {end} lags": Option(
            "lag_range", (math.floor(10 * start) / 10, math.ceil(10 * stop) / 10)
        )
        for end, (start, stop) in ranges.items()
    }


def _lacks_lags(fit: Fit, first: Fit) -> bool:
    """Tell whether a fit declines without any misfit, having lost half an octave of lags."""
    spans = [float(np.divide(*each.lag_range)) for each in (fit, first)]
    return not fit.adequate and fit.p_value >= LEAST_P_VALUE and spans[0] > spans[1] * math.sqrt(2)


def _moves(first: Fit, other: Fit | None) -> bool:
    if other is None or not (first.adequate and other.adequate):
        return False
    allowed = _SIGNIFICANT * np.max([first.slope_error, other.slope_error])
    return bool(abs(other.slope - first.slope) > max(_LEAST_SHIFT, allowed))
