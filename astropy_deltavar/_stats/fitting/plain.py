"""The plain models: one slope, two slopes and a break, and one slope behind a known beam."""

from functools import partial
from typing import Any

import numpy as np

from ..._base.records import SpectrumRecord
from ...exceptions import _warn
from ...findings import Finding, Option, Severity
from ..leak import Leak
from ..response import Response, slope_range, unit_noise_floor
from .least_squares import Points
from .results import BeamNoiseFit, BrokenFit, Fit, lazy_model


def fit_power_law(spectrum: SpectrumRecord, points: Points, shared: dict[str, Any]) -> Fit:
    """Fit a straight line to the logarithms."""
    design = np.column_stack([np.ones_like(points.x), points.x])
    level, slope = points.projection(design) @ points.y
    amplitude = np.exp(level) * spectrum.unit**2
    return Fit(
        slope=float(slope),
        slope_error=float(np.sqrt(points.parameter_covariance(design)[1, 1])),
        p_value=points.p_value(level + slope * points.x, design),
        fitted=amplitude * np.exp(slope * points.x),
        _make_model=partial(
            lazy_model, "PowerLaw1D", amplitude, spectrum.as_lag(points.pivot), -slope
        ),
        **shared,
    )


# The break is put where it looks best, so chance reaches further than in a single trial.
_SIGNIFICANT = 3.0
# This many give a scatter to 2 %.
_DRAWS = 1000


def fit_broken(spectrum: SpectrumRecord, points: Points, shared: dict[str, Any]) -> BrokenFit:
    """Fit by trying every place for the break; at each, the rest is linear."""
    # scipy.optimize is slow to import.
    from scipy.optimize import minimize_scalar

    x = points.x

    def design(place: float) -> np.ndarray:
        return np.column_stack(
            [np.ones_like(x), np.minimum(x - place, 0), np.maximum(x - place, 0)]
        )

    def misfit(place: float) -> float:
        matrix = design(place)
        return points.weights @ (matrix @ points.projection(matrix) @ points.y - points.y) ** 2

    knots = np.unique(x)
    trials = np.linspace(knots[2], knots[-3], 100)
    best = int(np.argmin([misfit(place) for place in trials]))
    bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    place = minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 1e-9}).x
    matrix = design(place)
    level, below, above = parameters = points.projection(matrix) @ points.y

    difference = np.array([0, 1, -1])
    significance = abs(below - above) / np.sqrt(
        difference @ points.parameter_covariance(matrix) @ difference
    )
    # Moving the break shifts one side against the other, by the difference of the slopes.
    jacobian = np.column_stack([matrix, x > place])
    errors = np.sqrt(np.diag(points.parameter_covariance(jacobian)))
    spread = min(errors[3] / max(abs(below - above), 1e-12), np.ptp(x))
    spread = max(spread, _drawn_scatter(points, trials, [design(trial) for trial in trials]))
    if significance < _SIGNIFICANT:
        _warn(
            Finding(
                "one_slope_suffices",
                Severity.NOTE,
                "one slope suffices: the two differ by only {significance:.1f}σ",
                "use {remedy}",
                remedy=Option("model", "power_law"),
                significance=significance,
            )
        )
    unit, break_lag = spectrum.unit**2, spectrum.as_lag(points.pivot * np.exp(place))
    return BrokenFit(
        slope=float(below),
        slope_error=float(errors[1]),
        slopes=(float(below), float(above)),
        slope_errors=(float(errors[1]), float(errors[2])),
        break_lag=break_lag,
        break_lag_error=break_lag * spread,
        significance=float(significance),
        one_slope_suffices=bool(significance < _SIGNIFICANT),
        p_value=points.p_value(matrix @ parameters, jacobian),
        fitted=np.exp(matrix @ parameters) * unit,
        _make_model=partial(
            lazy_model, "BrokenPowerLaw1D", np.exp(level) * unit, break_lag, -below, -above
        ),
        **shared,
    )


def _drawn_scatter(points: Points, places: np.ndarray, designs: list[np.ndarray]) -> float:
    """Return how the best of these places scatters between seeded draws of the spectrum.

    The filter rounds every knee, and a sharp break slides along a round one about twice as far as
    its derivatives say.
    """
    # The symmetric root, with sorted columns, gives the same draws in whatever order lags come.
    order = np.argsort(points.lags)
    variances, axes = np.linalg.eigh(points.covariance)
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes[order].T
    draws = points.y[:, None] + root @ np.random.default_rng(0).standard_normal(
        (len(order), _DRAWS)
    )
    parameters = np.array([points.projection(design) @ draws for design in designs])
    # The best fit is the one that explains most of the weighted sum of squares.
    normal = np.array([design.T * points.weights @ design for design in designs])
    best = np.sum(parameters * (normal @ parameters), axis=1).argmax(axis=0)
    return float(places[best].std())


# With an error above this, the slope could be anything that the method can measure.
_LARGEST_ERROR = 1.5


def fit_beam_noise(
    spectrum: SpectrumRecord, points: Points, shared: dict[str, Any]
) -> BeamNoiseFit:
    """Fit amplitude and slope, and the level of the noise too if its floor is not known."""
    # scipy.optimize is slow to import.
    from scipy.optimize import least_squares

    setting, known = spectrum.setting, spectrum.noise
    response = Response(setting, points.lags, through_beam=True)
    even = unit_noise_floor(setting, points.lags)
    # Everything is in units of the typical Δ-variance, so that the parameters are near 1.
    typical = np.exp(points.weights @ points.y)
    measured = np.exp(points.y) / typical
    floor = even * np.min(measured / even) if known is None else known[shared["used"]] / typical
    x, root_weights = points.x, np.sqrt(points.weights)
    # Noise leaves the slope to the large lags, where the leak at edges is strongest.
    leak = Leak(spectrum, points.lags, through_beam=True)

    def predicted(parameters: np.ndarray) -> np.ndarray:
        level, slope, noise = (*parameters, 1.0)[:3]
        sky = np.exp(level + slope * x + response.log_factor(slope))
        return sky * (1 + leak.of_power_law(slope)) + noise * floor

    free = 3 if known is None else 2
    limits = np.transpose([(-60, 60), slope_range(spectrum.ndim), (0, np.inf)][:free])
    solutions = [
        least_squares(
            lambda parameters: root_weights * np.log(predicted(parameters) / measured),
            [np.log(measured[x.argmax()]) - slope * x.max(), slope, 0.7][:free],
            bounds=limits,
            xtol=1e-12,
            ftol=1e-12,
            gtol=1e-12,
        )
        for slope in (0.0, 1.5)
    ]
    best = min(solutions, key=lambda solution: solution.cost)
    level, slope, noise = (*best.x, 1.0)[:3]
    error, jacobian = np.inf, best.jac / root_weights[:, None]
    if best.success and limits[0, 1] + 1e-3 < slope < limits[1, 1] - 1e-3:
        error = np.sqrt(points.parameter_covariance(jacobian)[1, 1])
    if not error < _LARGEST_ERROR or np.all(noise * floor > 0.7 * predicted(best.x)):
        raise ValueError(
            "the beam_noise fit did not converge: no power law stands out from the noise in "
            "these lags. Check the uncertainty and the beam, or use larger lags"
        )
    if (
        known is not None
        and np.max(floor / measured / np.exp(5 * np.sqrt(np.diag(points.covariance)))) > 1.05
    ):
        _warn(
            Finding(
                "floor_above_spectrum",
                Severity.GRAVE,
                "the noise floor lies above the spectrum, so the slope is biased",
                "the uncertainty is too large, or {option} is not the right one",
                option=Option("noise_correlation", bare=True),
            )
        )
    unit = spectrum.unit**2
    levels = typical * floor / even * unit
    parameters = typical * np.exp(level) * unit, spectrum.as_lag(points.pivot), slope, noise
    return BeamNoiseFit(
        slope=float(slope),
        slope_error=float(error),
        p_value=points.p_value(np.log(typical * predicted(best.x)), jacobian),
        fitted=typical * predicted(best.x) * unit,
        noise_level=np.sqrt(noise * levels[0]) if known is None else None,
        _make_model=partial(
            lazy_model,
            "BeamNoisePowerLaw1D",
            *parameters,
            setting=setting,
            lags=points.lags,
            levels=levels,
            leak=np.log1p(leak.of_power_law(slope)),
        ),
        **shared,
    )
