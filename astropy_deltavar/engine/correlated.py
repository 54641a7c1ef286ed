"""The floor of beam-correlated noise, for any wavelet and beam.

The multiscale engine gives it for a Mexican hat and a beam aligned with the grid. For any
other pair, that engine measures how the map's edges, holes and noise levels act on the
nearest such pair, and the result is rescaled by the exact ratio of the two floors on an
endless, even map.
"""

import math
from dataclasses import replace

import numpy as np

from ..wavelets import MexicanHat, Wavelet
from .bands import sampled_sum
from .job import Job
from .noise_terms import gaussian_overlap


def nearest_separable(job: Job) -> tuple[Job, np.ndarray]:
    """Return a job for the multiscale engine, and the factors from its floor to ours."""
    assert job.correlation is not None
    spread = np.diag(job.correlation)
    aligned = np.diag(spread * math.sqrt(np.linalg.det(job.correlation) / spread.prod()))
    # A French hat has the second moments of a Mexican hat that is √2 smaller.
    shrink = 1 if isinstance(job.wavelet, MexicanHat) else math.sqrt(2)
    sizes = job.sizes if shrink == 1 else np.maximum(job.sizes / shrink, 1.5)
    stand_in = replace(job, wavelet=MexicanHat(job.wavelet.ratio), sizes=sizes, correlation=aligned)
    if shrink == 1 and not job.correlation[0, 1]:
        return stand_in, np.ones(len(sizes))
    factors = [
        even_floor(job.wavelet, size, job.correlation)
        / even_floor(stand_in.wavelet, other, aligned)
        for size, other in zip(job.sizes, sizes, strict=True)
    ]
    return stand_in, np.array(factors)


def even_floor(wavelet: Wavelet, size: tuple[float, float], correlation: np.ndarray) -> float:
    """Return the floor of unit noise on an endless map: Σ C(d) R(d), R the filter's overlap."""
    y, x = (np.arange(-(r := int(6 * math.sqrt(c)) + 1), r + 1) for c in np.diag(correlation))
    (a, b), (_, d) = np.linalg.inv(correlation)
    weights = np.exp(-(a * y[:, None] ** 2 + 2 * b * y[:, None] * x + d * x**2) / 2)
    if isinstance(wavelet, MexicanHat):
        return float(np.sum(weights * _mexican_overlap(wavelet.ratio, size, y, x)))
    from scipy import fft

    hat = np.subtract(*wavelet._kernels(size))
    shape = [
        fft.next_fast_len(n + len(offsets), True)
        for n, offsets in zip(hat.shape, (y, x), strict=True)
    ]
    overlap = fft.irfft2(np.abs(fft.rfft2(hat, shape)) ** 2, shape)
    return float(np.sum(weights * overlap[np.ix_(y, x)]))


def _mexican_overlap(
    ratio: float, size: tuple[float, float], y: np.ndarray, x: np.ndarray
) -> np.ndarray:
    core = np.square(size) / 8
    outer = core * ratio**2
    gain = math.prod(sampled_sum(o) / sampled_sum(c) for c, o in zip(core, outer, strict=True))

    def overlap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.outer(*map(gaussian_overlap, first, second, (y, x)))

    overlaps = overlap(core, core) - 2 * overlap(core, outer) + overlap(outer, outer)
    return overlaps * (gain / (gain - 1)) ** 2
