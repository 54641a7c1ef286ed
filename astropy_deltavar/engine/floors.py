"""The noise floor, from the engines' sums and from sums over pairs of pixels.

With V the variance of G under a part of the filter and r = W_ann / W_core,

    Σ W Var F = Σ Var(G_core - G_ann) + Σ (r - 1) V_core + Σ (1/r - 1) V_ann.

The engines sum all of this for independent pixels. For a correlation C they cannot, but any
sum without r is Σ A(d) C(d) R(d), with A the autocorrelation of w·σ and R the filter's
overlap with itself. That gives the first term and both Σ V exactly. The engines only say
how V is spread over the map, which matters where r is not 1: at edges and holes.
"""

import math

import numpy as np

from ..wavelets import Wavelet
from .job import Job, Sums
from .noise_pairs import CORRELATION_REACH, noise_pairs
from .overlaps import overlap_sums
from .repeats import repeated_noise
from .schedulers import Scheduler, Steps


def summed_noise(job: Job, sums: Sums, scheduler: Scheduler, steps: Steps) -> np.ndarray:
    """Return Σ W Var F for each lag."""
    if job.correlation is None and job.boundary == "truncate":
        return sums.noise
    pairs = noise_pairs(job, scheduler, steps)
    if job.correlation is None:
        return sums.noise + repeated_noise(job, pairs, None)
    reach = [length // 2 for length in pairs.autocorrelation.shape]
    correlation = _sampled(job.correlation, reach)
    exact = overlap_sums(job.wavelet, job.sizes, pairs.autocorrelation * correlation)
    noise = exact.hat + sum(
        total * uneven / np.maximum(modelled, 1e-300)
        for total, uneven, modelled in (
            (exact.core, sums.uneven_core_noise, sums.core_noise),
            (exact.annulus, sums.uneven_annulus_noise, sums.annulus_noise),
        )
    )
    if job.boundary == "truncate":
        return noise
    even = pairs.rows.sum() * overlap_sums(job.wavelet, job.sizes, correlation).core
    return noise + repeated_noise(job, pairs, np.array(job.aligned_correlation)) * exact.core / even


def even_floors(wavelet: Wavelet, sizes: np.ndarray, correlation: np.ndarray | None) -> np.ndarray:
    """Return for each filter size the floor of noise with σ = 1 on an endless map."""
    if correlation is None:
        return overlap_sums(wavelet, sizes, np.ones((1, 1))).hat
    reach = [int((CORRELATION_REACH + 2) * math.sqrt(c)) + 1 for c in np.diag(correlation)]
    return overlap_sums(wavelet, sizes, _sampled(correlation, reach)).hat


def _sampled(correlation: np.ndarray, reach: list[int]) -> np.ndarray:
    y, x = np.ogrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1]
    (a, b), (_, d) = np.linalg.inv(correlation)
    return np.exp(np.maximum(-(a * y**2 + 2 * b * y * x + d * x**2) / 2, -200))
