"""Choose the engine for a job."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..wavelets import MexicanHat
from . import accuracy, multiscale
from .floors import UNCORRELATED, even_floor, nearest_separable, repeat_factors
from .job import Job, Sums
from .schedulers import Scheduler, Steps

METHODS = ("auto", "fft")
# Up to this radius, in σ of the noise's correlation, a few patterns span the noise.
_FEW_MODES_RADIUS = 2.6


def measure(job: Job, method: str, scheduler: Scheduler, steps: Steps) -> Sums:
    """Take the sums of any job."""
    mexican = isinstance(job.wavelet, MexicanHat)
    engine = _by_fft if method == "fft" else multiscale.measure if mexican else _by_quick_fft
    if job.correlation is None:
        sums = engine(job, scheduler, steps)
    elif mexican:
        sums = _through_stand_in(job, scheduler, steps)
        if method == "fft":
            plain = engine(replace(job, noisy=False, correlation=None), scheduler, steps)
            sums = replace(plain, noise=sums.noise / sums.weight * plain.weight)
    else:
        sums = _french_in_correlated_noise(job, engine, scheduler, steps)
    return replace(sums, noise=sums.noise * repeat_factors(job)) if job.noisy else sums


def _by_fft(job: Job, scheduler: Scheduler, steps: Steps, dtype: type = np.float64) -> Sums:
    # scipy.fft takes longer to import than most spectra take to compute.
    from . import fft

    return fft.measure(job, scheduler, steps, dtype)


def _by_quick_fft(job: Job, scheduler: Scheduler, steps: Steps) -> Sums:
    if not accuracy.suits_single_fft(job):
        return _by_fft(job, scheduler, steps)
    sums = _by_fft(job, scheduler, steps, np.float32)
    doubtful = accuracy.rounded_off(job, sums)
    if not doubtful.any():
        return sums
    return sums.updated(
        doubtful, _by_fft(replace(job, sizes=job.sizes[doubtful]), scheduler, steps)
    )


def _through_stand_in(job: Job, scheduler: Scheduler, steps: Steps) -> Sums:
    stand_in, factors = nearest_separable(job)
    sums = multiscale.measure(stand_in, scheduler, steps)
    return replace(sums, noise=sums.noise * factors)


def _french_in_correlated_noise(
    job: Job, engine: Callable[..., Sums], scheduler: Scheduler, steps: Steps
) -> Sums:
    assert job.correlation is not None
    spread = np.linalg.det(job.correlation) ** 0.25
    radii = job.wavelet.ratio / 2 * np.sqrt(job.sizes.prod(axis=1)) / spread
    small = radii <= _FEW_MODES_RADIUS
    sums = Sums.from_rows(Sums.empty_rows(len(radii), job.planes))
    if not small.all():
        wide = replace(job, sizes=job.sizes[~small])
        plain = engine(replace(wide, correlation=None), scheduler, steps)
        mexican = replace(nearest_separable(wide)[0], correlation=None)
        # Edges act more strongly on a French hat than on its stand-in. Pixel noise shows by
        # how much, less the share that the beam smooths away, as direct sums give it.
        gain = _edge_gain(wide, plain) / _edge_gain(
            mexican, multiscale.measure(mexican, scheduler, steps)
        )
        other = _through_stand_in(wide, scheduler, steps)
        floor = other.noise / other.weight * gain ** (1 - 0.4 / np.sqrt(radii[~small]))
        sums = sums.updated(~small, replace(plain, noise=floor * plain.weight))
    if small.any():
        sums = sums.updated(small, engine(replace(job, sizes=job.sizes[small]), scheduler, steps))
    return sums


def _edge_gain(job: Job, sums: Sums) -> np.ndarray:
    even = [even_floor(job.wavelet, size, UNCORRELATED) for size in job.sizes]
    return sums.noise / np.maximum(sums.weight, 1e-300) / even
