"""Integrate over all skies and telescopes that a spectrum cannot rule out.

Each part of the model in `observed` has a few alternatives, such as no beam, a Gaussian one and one
with wings. An alternative has a chance, and a Gaussian prior for each of its parameters. One
alternative for every part makes a *component* of the prior. The posterior of each component is
taken as the Gaussian about its peak (Laplace's method), whose integral is

    chance × exp(-χ²/2) × √(det(prior precision) / det(curvature)),

where χ² includes the prior's. So no term is charged for: one that the data merely allow keeps its
weight, and widens the error by what it would do to the slope.

References
----------
Kass & Raftery 1995, J. Am. Stat. Assoc. 90, 773; Hoeting et al. 1999, Stat. Sci. 14, 382.
"""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..._base.records import SpectrumRecord
from ..response import STEEPEST_SLOPE
from .observed import ADDED, ObservedSky, Parameter, Shapes

# A flatter sky than this ζ cannot be told from noise.
FLATTEST_INDEX = 0.5
# A prior that is no wider than this, in the logarithm, stands for a value that is known.
_KNOWN = 0.5
# The search ends when a step gains less than this in χ².
_CONVERGED = 0.003
_MOST_STEPS = 60
# A component is given up once it lies this far behind in χ², even if its next steps all gain as
# much as the last one promised.
_HOPELESS, _STEPS_AHEAD = 16, 10


class _Alternative(NamedTuple):
    """One form of a part of the model. A prior is a mean and a σ.

    That of an amplitude is of the logarithm of its largest share of the spectrum.
    """

    chance: float
    priors: Mapping[Parameter, tuple[float, float]] = {}
    winged: bool = False
    sharp: bool = False
    loss: tuple[float, float] = (0, 0)  # n and m


class Components(NamedTuple):
    """Components of the prior, one in each row."""

    shapes: Shapes
    mean: np.ndarray
    precision: np.ndarray
    chance: np.ndarray

    @property
    def known(self) -> np.ndarray:
        """For each parameter, whether it was given rather than fitted."""
        return self.shapes.has & (self.mean == 0) & (self.precision >= _KNOWN**-2)

    def take(self, rows: np.ndarray | list[int]) -> "Components":
        """Return some of the components."""
        return Components(self.shapes.take(rows), *(values[rows] for values in self[1:]))


class Posterior(NamedTuple):
    """The components that matter, the weightiest first, each with its peak and covariance."""

    components: Components
    parameters: np.ndarray
    covariance: np.ndarray
    weights: np.ndarray

    def slope(self) -> tuple[float, float]:
        """Return the median slope and its error."""
        place = Parameter.SLOPE
        mixture = Mixture(
            self.weights, self.parameters[:, place], np.sqrt(self.covariance[:, place, place])
        )
        median = mixture.median()
        return median, mixture.error(median)


class Mixture(NamedTuple):
    """The posterior of one quantity: a weighted sum of Gaussians."""

    weights: np.ndarray
    means: np.ndarray
    sigmas: np.ndarray

    def median(self) -> float:
        """Return the value with half of the weight on each side."""
        return _root(lambda value: self._below(value) - 0.5, self.means.min(), self.means.max())

    def error(self, centre: float) -> float:
        """Return the least σ such that ±σ about a value holds 68 %, and ±3σ holds 97 %.

        The second condition lets a rival explanation that is far away, and unlikely, still count.
        """
        widest = np.max(np.abs(self.means - centre) + 3 * self.sigmas)

        def reach(share: float) -> float:
            return _root(
                lambda r: self._below(centre + r) - self._below(centre - r) - share, 0, widest
            )

        return max(reach(0.683), reach(0.97) / 3)

    def _below(self, value: float) -> float:
        # scipy.special takes longer to import than most spectra take to compute.
        from scipy.special import ndtr

        return self.weights @ ndtr((value - self.means) / self.sigmas) / self.weights.sum()


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    # By bisection, since scipy.optimize would add a quarter of a second to every command.
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return float(low + high) / 2


def _alternatives(spectrum: SpectrumRecord, used: np.ndarray) -> list[list[_Alternative]]:
    """Return what is thought of each part of the model before the spectrum is seen."""
    lags, setting, one = spectrum.pixels[used], spectrum.setting, _Alternative
    # The largest reliable lag is about half the map.
    extent = 2 * max(spectrum.pixels[spectrum.reliable].max(initial=0), lags.max())
    faint_to_ruling = -1.5, 2.0
    sky = {Parameter.AMPLITUDE: (0, 3), Parameter.SLOPE: (1, 2), Parameter.LEAK: (0, 0.5)}

    # An unknown beam is mostly 1.3 to 7 pixels wide. A header gives a beam's width but not its
    # shape, and now and then the map has been smoothed or deconvolved since.
    unknown, given, other = ({Parameter.BEAM_AREA: p} for p in [(2.2, 1.6), (0, 0.05), (0.4, 1)])
    beam = [one(0.5), one(0.35, unknown), one(0.15, unknown, winged=True)]
    if spectrum.ndim == 3:
        beam = [one(0.4), one(0.3, unknown), one(0.3, unknown, sharp=True)]
    elif setting.beam is not None:
        beam = [one(0.73, given), one(0.17, given, winged=True)]
        beam += [one(0.07, other), one(0.03, other, winged=True)]

    # An outer scale is even in its logarithm, from a few of the smallest lags to far beyond the
    # map. As it trades against the slope along a curve, one Gaussian would not do for it.
    least, most = np.log(2 * np.pi / np.array([8 * extent, 5 * lags.min()]))
    step = (most - least) / 4
    tiles = [{Parameter.LOSS: (least + (n + 0.5) * step, abs(step) / 2)} for n in range(4)]
    filtered = {Parameter.LOSS: (np.log(2 * np.pi / (extent / 3)), 1)}
    # A band or a disc lies within the map, and a gradient is a part far wider than the map.
    band, gradient = (
        {Parameter.SMOOTH: faint_to_ruling, Parameter.SMOOTH_WIDTH: (2 * np.log(width), 1)}
        for width in (extent / 13, extent)
    )
    large_scales = [one(0.5), one(0.1, band), one(0.02, gradient)]
    large_scales += [one(0.24 / 4, tile, loss=(2, 0)) for tile in tiles]
    large_scales += [one(0.14 / 3, filtered, loss=form) for form in [(4, 4), (6, 8), (10, 30)]]
    parts = [[one(1, sky)], beam, large_scales]
    if spectrum.ndim == 3:
        return parts

    # Linear interpolation smooths the noise by a σ of 0.4 to 0.5 pixels, and finer pixels by more.
    pixel = {Parameter.PIXEL_NOISE: faint_to_ruling}
    resampled = {**pixel, Parameter.RESAMPLING: (2 * np.log(0.5), 0.8)}
    noise = [one(0.5), one(0.33, pixel), one(0.17, resampled)]
    if spectrum.noise is not None and np.any(spectrum.noise[used] > 0):
        stated, rescaled = {Parameter.FLOOR: (0, 0.03)}, {Parameter.FLOOR: (-1, 2.5)}
        noise = [one(0.7, stated), one(0.15, rescaled), one(0.1, rescaled | resampled)]
        # A rescaled floor of independent pixels is that noise already.
        noise += [one(0.05, stated | pixel)] * (setting.correlation is not None)
    return [*parts, noise, [one(0.7), one(0.3, {Parameter.WHITE: faint_to_ruling})]]


def prior(
    sky: ObservedSky, spectrum: SpectrumRecord, used: np.ndarray, has_sources: bool
) -> Components:
    """Return every choice of one alternative for each part."""
    parts = _alternatives(spectrum, used)
    choices = np.array(list(product(*(range(len(part)) for part in parts)))).T

    def chosen(value: Callable[[_Alternative], Any]) -> np.ndarray:
        return np.array(
            [np.array([*map(value, p)])[c] for p, c in zip(parts, choices, strict=True)]
        )

    priors = chosen(lambda a: [a.priors.get(p, (0, 0)) for p in Parameter]).sum(axis=0)
    mean, width = priors[..., 0], priors[..., 1]
    has = width > 0
    winged, sharp, order, depth = chosen(lambda a: (a.winged, a.sharp, *a.loss)).sum(axis=0).T
    shapes = Shapes(has, winged > 0, sharp > 0, np.maximum(order, 1), depth)
    chance = chosen(lambda a: a.chance).prod(axis=0)
    components = Components(shapes, mean, np.where(has, width, 1) ** -2.0, chance)

    # Without a beam, the white term is the pixel noise.
    kept = has[:, Parameter.BEAM_AREA] | ~has[:, Parameter.WHITE]
    if has_sources and spectrum.ndim == 2:
        kept &= has[:, Parameter.WHITE] | has[:, Parameter.PIXEL_NOISE]
    components = components.take(np.flatnonzero(kept))

    amplitudes = ADDED[:-1]
    unit = components.mean * ~np.isin(list(Parameter), amplitudes)
    shares = sky.evaluate(unit, components.shapes)[1][:, amplitudes] / spectrum.delta_variance[used]
    components.mean[:, amplitudes] -= np.log(
        shares.max(axis=2) + ~components.shapes.has[:, amplitudes]
    )
    return components


def integrate(
    sky: ObservedSky,
    components: Components,
    start: np.ndarray,
    measured: np.ndarray,
    whiten: np.ndarray,
    ndim: int,
) -> Posterior:
    """Find the peaks of all components side by side, by the Levenberg-Marquardt method."""
    unit, precision = np.eye(len(Parameter)), components.precision
    low, high = components.mean - 30, components.mean + 30
    low[:, Parameter.SLOPE], high[:, Parameter.SLOPE] = FLATTEST_INDEX - ndim, STEEPEST_SLOPE

    def assess(trial: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        model, derivatives = sky.evaluate(trial, components.shapes.take(rows))
        residuals = np.log(measured / model) @ whiten.T
        jacobian = (derivatives / model[:, None]).reshape(-1, len(whiten)) @ whiten.T
        jacobian = jacobian.reshape(derivatives.shape)
        offsets = trial - components.mean[rows]
        return (
            np.sum(residuals**2, axis=1) + np.sum(precision[rows] * offsets**2, axis=1),
            np.vecdot(jacobian, residuals[:, None]) - precision[rows] * offsets,
            jacobian @ jacobian.mT + precision[rows, None] * unit,
        )

    parameters, rows = np.clip(start, low, high), np.arange(len(start))
    misfit, downhill, curvature = assess(parameters, rows)
    damping = np.full(len(rows), 10.0)
    for _ in range(_MOST_STEPS):
        now, push = parameters[rows], downhill[rows]
        # A parameter that presses against its limit stays there.
        pressing = np.where(push > 0, now >= high[rows], now <= low[rows])
        stiffness = curvature[rows] + (damping[rows, None] + 1e12 * pressing)[:, None] * unit
        step = np.linalg.solve(stiffness, push[..., None])[..., 0]
        gain = np.vecdot(step, push)
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        trial = np.clip(now + step, low[rows], high[rows])
        state = assess(trial, rows)
        better = state[0] < misfit[rows]
        for values, new in zip(
            (parameters, misfit, downhill, curvature), (trial, *state), strict=True
        ):
            values[rows[better]] = new[better]
        damping[rows] = np.maximum(damping[rows] * np.where(better, 0.2, 6), 1e-3)
        hopeful = misfit[rows] - _STEPS_AHEAD * gain < misfit.min() + _HOPELESS
        if not (rows := rows[hopeful & (gain > _CONVERGED)]).size:
            break

    score = misfit + np.linalg.slogdet(curvature)[1] - np.log(precision).sum(axis=1)
    score -= 2 * np.log(components.chance)
    rows = np.argsort(score)[: np.count_nonzero(score < score.min() + _HOPELESS)]
    weights = np.exp((score.min() - score[rows]) / 2)
    covariance = np.linalg.inv(curvature[rows])
    return Posterior(components.take(rows), parameters[rows], covariance, weights / weights.sum())
