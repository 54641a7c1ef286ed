"""The noise in Gaussian-smoothed fields, for the multiscale engine.

With s = w·σ and kernels k_i, the covariance of two smoothed fields at x is

    T_ij(x) = Σ_ab k_i(x - a) k_j(x - b) s(a) s(b) C(a - b).

For independent pixels this is s² convolved with k_i k_j, another Gaussian. For a Gaussian
correlation of variance c, the summand is a joint Gaussian in a and b, which factors over a
common centre. With v_i the variance of k_i and D = v_i + v_j + c,

    T_ij ∝ [(s * g(v_i c / D)) (s * g(v_j c / D))] * g(v_i v_j / D).

Once the filter is much wider than the correlation, the bracket no longer depends on the
filter, and one field, s (s * C), serves all those lags just as s² does.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .bands import Gaussian, sampled_sum
from .grids import Grid
from .pyramid import Level
from .smoothing import Grids, Smoothing, Window
from .sources import Source, window
from .tiles import Box, Deferred, enclosing_box

Pair = tuple[float, float]  # one value for each axis

# Above this ratio of the core's variance to the correlation's, s (s * C) is good to 1 %.
_WIDE_FILTER = 3.0
# The bracket is wanted to a part in a thousand only.
_BRACKET_REACH = 4.5
# Its grid's step, in units of the narrowest σ with which s is smoothed.
_BRACKET_STEP = 1.55
# A Gaussian of this σ in pixels hardly reaches the next one.
_NARROWEST = 0.3
_TRIAL_VARIANCES = np.geomspace(0.01, 0.8, 2000)
_TERMS = ((0, 0), (0, 1), (1, 1))


@dataclass(frozen=True)
class NoiseFields:
    """A source whose last field, s, becomes s², or else s (s * C) and s."""

    source: Source
    boundary: str
    correlation: Pair | None
    dtype: type

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of each field."""
        return self.source.shape

    def patch(self, box: Box) -> Deferred:
        """Return the call that gives the fields in a box."""
        if self.correlation is None:
            return Deferred(_square_last, self.source.patch(box))
        rows, columns = (Grid.of_pixels(length, self.boundary) for length in self.shape)
        target = rows.part(box[0]), columns.part(box[1])
        kernels = [Gaussian(c, _BRACKET_REACH * math.sqrt(c) + 1) for c in self.correlation]
        smoothing = Smoothing.between((rows, columns), target, [kernels], self.dtype)
        wider = enclosing_box([smoothing.box, box])
        fields = Deferred(
            Window, window(self.source, wider, self.boundary, self.dtype), wider, (rows, columns)
        )
        return Deferred(_correlate_last, fields, smoothing, box)


def _square_last(fields: np.ndarray) -> np.ndarray:
    fields[-1] *= fields[-1]
    return fields


def _correlate_last(window: Window, smoothing: Smoothing, box: Box) -> np.ndarray:
    rows, columns = (
        slice(span.start - wider.start, span.stop - wider.start)
        for span, wider in zip(box, window.box, strict=True)
    )
    fields = window.fields[:, rows, columns]
    paired = fields[-1] * smoothing.apply_one(window, len(fields) - 1)
    return np.concatenate([fields[:-1], paired, fields[-1:]])


def narrowest_bracket(variances: tuple[Pair, Pair], correlation: Pair | None) -> float | None:
    """Return the least σ with which s is smoothed for a lag; None if it need not be."""
    if correlation is None or min(correlation) < _NARROWEST**2:
        return None
    axes = list(zip(*variances, correlation, strict=True))
    if all(core > _WIDE_FILTER * c for core, _, c in axes):
        return None
    return max(min(math.sqrt(v * c / (v + u + c)) for v, u, c in axes), _NARROWEST)


class NoiseTerms:
    """Plans T for core × core, core × outer and outer × outer on one tile."""

    def __init__(
        self, level: Level, target: Grids, variances: tuple[Pair, Pair], correlation: Pair | None
    ) -> None:
        self._field = level.signals
        self._factors: Smoothing | None = None
        # [term][axis] -> the two kernels' variances
        terms = [list(zip(variances[i], variances[j], strict=True)) for i, j in _TERMS]
        step = narrowest_bracket(variances, correlation)
        if step is None or correlation is None:
            self._outer = [
                level.smoothing(target, *(_plain_term(level, term, correlation) for term in terms))
            ]
            self.box = self._outer[0].box
            return
        grids = _bracket_grid(target[0], step), _bracket_grid(target[1], step)
        self._outer = [
            Smoothing.between(
                grids, target, [_outer_term(grids, term, correlation)], level.dtype, bounded=False
            )
            for term in terms
        ]
        self._bracket_box = rows, columns = enclosing_box(part.box for part in self._outer)
        factors = [
            _factor(level, terms[term], side, correlation)
            for term, side in ((0, 0), (1, 0), (1, 1), (2, 0))
        ]
        self._factors = level.smoothing((grids[0].part(rows), grids[1].part(columns)), *factors)
        self.box = self._factors.box

    @property
    def bracketed(self) -> bool:
        """Whether the terms come from brackets, whose far tails are not exact."""
        return self._factors is not None

    def prepare(self, window: Window) -> Window:
        """Return the window that `strip` reads."""
        if self._factors is None:
            return window
        factors = self._factors.apply_one(window, self._field + 1)
        factors[0] *= factors[0]
        factors[1] *= factors[2]
        np.square(factors[3], out=factors[2])
        return Window(factors[:3], self._bracket_box)

    def strip(self, window: Window, rows: slice) -> list[np.ndarray]:
        """Return the three terms on some rows, for kernels that sum to 1."""
        if self._factors is None:
            return list(self._outer[0].apply_one(window, self._field, rows))
        return [part.apply_one(window, term, rows) for term, part in enumerate(self._outer)]


def gaussian_overlap(first: float, second: float, shifts: np.ndarray) -> np.ndarray:
    """Return Σ_a k(a) k'(a + shift) for sampled Gaussians of these variances and sum 1."""
    total = first + second
    overlap = np.exp(-(shifts**2) / (2 * total)) / (sampled_sum(first) * sampled_sum(second))
    # The product is a Gaussian of this variance, centred between pixels; Poisson's sum.
    joint = first * second / total
    waves = np.arange(1, int(1.5 / math.sqrt(joint)) + 2)[:, None]
    ripple = np.exp(-2 * np.pi**2 * joint * waves**2) * np.cos(
        2 * np.pi * waves * shifts * first / total
    )
    return overlap * math.sqrt(2 * math.pi * joint) * (1 + 2 * ripple.sum(axis=0))


@lru_cache(maxsize=1024)
def _uniform_term(first: float, second: float, correlation: float | None) -> float:
    """Return one axis's factor of T where s is 1 everywhere."""
    if correlation is None:
        return sampled_sum(first * second / (first + second)) / (
            sampled_sum(first) * sampled_sum(second)
        )
    reach = int(7 * math.sqrt(correlation)) + 1
    shifts = np.arange(-reach, reach + 1)
    return float(gaussian_overlap(first, second, shifts) @ np.exp(-(shifts**2) / (2 * correlation)))


def _plain_term(level: Level, term: list[Pair], correlation: Pair | None) -> list[Gaussian]:
    return [
        level.kernel(v * u / (v + u) - level.noise_blur, _uniform_term(v, u, c))
        for (v, u), c in zip(term, correlation or (None, None), strict=True)
    ]


def _bracket_grid(target: Grid, narrowest: float) -> Grid:
    """Return a grid that resolves the bracket, and of which the target is every nth sample."""
    factor = math.ceil(target.step / (_BRACKET_STEP * narrowest))
    return target._replace(step=target.step / factor, size=target.size * factor)


def _outer_term(source: Grids, term: list[Pair], correlation: Pair) -> list[Gaussian]:
    kernels = []
    for (v, u), c, grid in zip(term, correlation, source, strict=True):
        variance = grid.step**2 * _with_sampled_variance(v * u / (v + u + c) / grid.step**2)
        gain = _uniform_term(v, u, c) / _sum_over_integral(c * (v + u) / (v + u + c))
        kernels.append(Gaussian(variance, (_BRACKET_REACH + 1) * math.sqrt(variance), gain))
    return kernels


def _factor(level: Level, term: list[Pair], side: int, correlation: Pair) -> list[Gaussian]:
    """Return the kernel of one of a bracket's two factors."""
    kernels = []
    for pair, c, grid in zip(term, correlation, level.grids, strict=True):
        variance = max(pair[side] * c / (sum(pair) + c), _NARROWEST**2) - level.noise_blur
        radius = _BRACKET_REACH * math.sqrt(variance) + 1
        kernels.append(Gaussian(variance, radius, _sum_over_integral(variance / grid.step**2)))
    return kernels


def _sum_over_integral(variance: float) -> float:
    return sampled_sum(variance) / math.sqrt(2 * math.pi * variance)


@lru_cache(maxsize=1024)
def _with_sampled_variance(variance: float) -> float:
    """Return the variance of the Gaussian whose samples have this one."""
    if variance > 0.7:
        return variance
    squares = np.arange(-6, 7) ** 2
    taps = np.exp(-squares / (2 * _TRIAL_VARIANCES[:, None]))
    sampled = taps @ squares / taps.sum(axis=1)
    return float(np.interp(math.log(variance), np.log(sampled), _TRIAL_VARIANCES))
