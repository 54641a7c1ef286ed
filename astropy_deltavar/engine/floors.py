"""Noise floors on an even map, and the factors that they give to correct the engines' floors.

The engines take the noise as going on for ever, and as correlated only by a beam that is
aligned with the grid and only under a Mexican hat. They capture how edges, holes and noise
levels act on the floor. What they leave out is put back as a ratio of exact floors on an
even map: Σ C(d) R(d), with C the noise's correlation and R the filter's overlap with itself.
"""

import math
from dataclasses import replace

import numpy as np

from ..wavelets import MexicanHat, Wavelet
from .bands import sampled_sum
from .job import Job
from .noise_terms import gaussian_overlap

Size = tuple[float, float]

# The covariance of a correlation far narrower than a pixel, which is none.
_UNCORRELATED = 1e-3 * np.eye(2)


def is_aligned(correlation: np.ndarray) -> bool:
    """Tell whether a correlation's axes are the grid's."""
    return bool(abs(correlation[0, 1]) < 1e-9 * correlation.max())


def stand_in(job: Job) -> Job:
    """Return the nearest job with correlated noise that the multiscale engine can do."""
    assert job.correlation is not None
    job = replace(job, correlation=_aligned(job.correlation))
    if isinstance(job.wavelet, MexicanHat):
        return job
    # This Mexican hat has the second moments of the French one, in core and annulus.
    sizes = np.maximum(job.sizes / math.sqrt(2), 1.5)
    return replace(job, wavelet=MexicanHat(job.wavelet.ratio), sizes=sizes)


def _aligned(correlation: np.ndarray) -> np.ndarray:
    """Return the correlation of the same area whose axes are the grid's."""
    spread = np.diag(correlation)
    return np.diag(spread * math.sqrt(np.linalg.det(correlation) / spread.prod()))


def even_floors(wavelet: Wavelet, sizes: np.ndarray, correlation: np.ndarray | None) -> np.ndarray:
    """Return for each filter size the floor of noise with σ = 1 on an endless map."""
    return np.array([_even_floor(wavelet, size, correlation) for size in sizes])


def _even_floor(wavelet: Wavelet, size: Size, correlation: np.ndarray | None) -> float:
    if correlation is None and not isinstance(wavelet, MexicanHat):
        return float(np.sum(np.subtract(*wavelet._kernels(size)) ** 2))
    correlation = _UNCORRELATED if correlation is None else correlation
    y, x = (_shifts(6 * math.sqrt(variance)) for variance in np.diag(correlation))
    (a, b), (_, d) = np.linalg.inv(correlation)
    weights = np.exp(-(a * y[:, None] ** 2 + 2 * b * y[:, None] * x + d * x**2) / 2)
    if isinstance(wavelet, MexicanHat):
        return sum(
            down @ weights @ across for down, across in _mexican_overlap(wavelet, size, y, x)
        )
    return float(np.sum(weights * _sampled_overlap(wavelet, size, y, x)))


def repeat_factors(job: Job) -> np.ndarray:
    """Return by how much the floor changes because a filter meets the same noise twice."""
    if job.boundary == "truncate":
        return np.ones(len(job.sizes))
    correlation = _UNCORRELATED if job.correlation is None else _aligned(job.correlation)
    factors = []
    for size in job.sizes:
        y, x = (_shifts(2 * radius) for radius in job.wavelet._radius(size))
        rows, columns = (
            _repeated_correlation(shifts, length, variance, job.boundary)
            for shifts, length, variance in zip(
                (y, x), job.source.shape, np.diag(correlation), strict=True
            )
        )
        if isinstance(job.wavelet, MexicanHat):
            terms = _mexican_overlap(job.wavelet, size, y, x)
            floor = sum((down @ rows) * (across @ columns) for down, across in terms)
        else:
            floor = rows @ _sampled_overlap(job.wavelet, size, y, x) @ columns
        factors.append(floor / _even_floor(job.wavelet, size, correlation))
    return np.array(factors)


def _repeated_correlation(
    shifts: np.ndarray, length: int, variance: float, boundary: str
) -> np.ndarray:
    """Return the mean correlation of two pixels on a wrapped or mirrored axis."""
    period = length if boundary == "periodic" else 2 * length
    apart = np.minimum(shifts % period, -shifts % period)
    plain = np.exp(-(np.arange(length + 1) ** 2) / (2 * variance))
    if boundary == "periodic":
        return plain[apart]
    # Of the pairs d apart, d straddle an edge, and are truly d - 1, d - 3, ..., 1 - d apart.
    straddling = np.zeros(length + 1)
    straddling[1::2] = 2 * np.cumsum(plain[:-1:2]) - 1
    straddling[2::2] = 2 * np.cumsum(plain[1:-1:2])
    return ((length - apart) * plain[apart] + straddling[apart]) / length


def _shifts(reach: float) -> np.ndarray:
    return np.arange(-int(reach) - 1, int(reach) + 2)


def _mexican_overlap(
    wavelet: Wavelet, size: Size, y: np.ndarray, x: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return R as a sum of products of a function of y and one of x."""
    core = np.square(size) / 8
    outer = core * wavelet.ratio**2
    gain = math.prod(sampled_sum(o) / sampled_sum(c) for c, o in zip(core, outer, strict=True))
    scale = (gain / (gain - 1)) ** 2
    return [
        (
            factor * scale * gaussian_overlap(first[0], second[0], y),
            gaussian_overlap(first[1], second[1], x),
        )
        for factor, first, second in ((1, core, core), (-2, core, outer), (1, outer, outer))
    ]


def _sampled_overlap(wavelet: Wavelet, size: Size, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    from scipy import fft

    hat = np.subtract(*wavelet._kernels(size))
    shape = [
        fft.next_fast_len(n + int(shifts[-1]), True)
        for n, shifts in zip(hat.shape, (y, x), strict=True)
    ]
    return fft.irfft2(np.abs(fft.rfft2(hat, shape)) ** 2, shape)[np.ix_(y, x)]
