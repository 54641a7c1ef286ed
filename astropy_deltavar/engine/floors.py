"""The noise floor, from the engines' sums and from sums over pairs of pixels.

With V the variance of G under a part of the filter and r = W_ann / W_core,

    Σ W Var F = Σ Var(G_core - G_ann) + Σ (r - 1) V_core + Σ (1/r - 1) V_ann.

Any sum without r is Σ A(d) C(d) R(d), with A the autocorrelation of w·σ, C the noise's
correlation and R the filter's overlap with itself. That gives the first term and both Σ V
exactly. The engines only say how V is spread over the map, which matters where r is not 1: at
edges and holes. They say so exactly for independent pixels, and by a model otherwise.
"""

from functools import partial

import numpy as np

from ..wavelets import Wavelet
from .correlation import sampled
from .job import Job, Sums
from .noise_pairs import noise_pairs
from .overlaps import Factors, Overlaps, overlap_sums
from .repeats import repeated_pairs
from .schedulers import Scheduler, Steps


def summed_noise(job: Job, sums: Sums, scheduler: Scheduler, steps: Steps) -> np.ndarray:
    """Return Σ W Var F for each lag."""
    exact = _exact_sums(job, sums, scheduler, steps)
    return exact.hat + sum(
        total * uneven / np.maximum(modelled, 1e-300)
        for total, uneven, modelled in (
            (exact.core, sums.uneven_core_noise, sums.core_noise),
            (exact.annulus, sums.uneven_annulus_noise, sums.annulus_noise),
        )
    )


def _exact_sums(job: Job, sums: Sums, scheduler: Scheduler, steps: Steps) -> Overlaps:
    """Return Σ V of core and annulus, and Σ Var(G_core - G_ann)."""
    overlaps = partial(overlap_sums, job.wavelet, job.sizes)
    if job.correlation is None and job.boundary == "truncate":
        # All that matters of A is Σ (w·σ)², which the engine has found on its way.
        (even,) = overlaps(Factors.of(sampled(None)))
        return Overlaps(*np.multiply(even, sums.core_noise / even.core))
    pairs = noise_pairs(job, scheduler, steps)
    near = sampled(job.correlation, [length // 2 for length in pairs.autocorrelation.shape])
    paired = Factors.of(pairs.autocorrelation * near)
    if job.boundary == "truncate":
        return overlaps(paired)[0]
    endless, even, repeated = overlaps(paired, Factors.of(near), repeated_pairs(job, pairs))
    # Profiles do not show the fine holes that part correlated pixels; the core's sum does.
    filled = endless.core / np.maximum(pairs.rows.sum() * even.core, 1e-300)
    return Overlaps(*np.add(endless, np.multiply(repeated, filled)))


def even_floors(wavelet: Wavelet, sizes: np.ndarray, correlation: np.ndarray | None) -> np.ndarray:
    """Return for each filter size the floor of noise with σ = 1 on an endless map."""
    return overlap_sums(wavelet, sizes, Factors.of(sampled(correlation)))[0].hat
