"""Choose the engine for a job."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..wavelets import MexicanHat
from . import accuracy, multiscale
from .floors import even_floors, is_aligned, repeat_factors, stand_in
from .job import Job, Sums
from .memory import keep_freed_memory
from .schedulers import Scheduler, Steps, single_blas_thread

METHODS = ("auto", "fft")
# Up to this radius, in σ of the noise's correlation, a few patterns span the noise.
_FEW_MODES_RADIUS = 2.6


@single_blas_thread()
def measure(job: Job, method: str, scheduler: Scheduler, steps: Steps) -> Sums:
    """Take the sums of any job."""
    keep_freed_memory()
    mexican = isinstance(job.wavelet, MexicanHat)
    engine = _by_fft if method == "fft" else multiscale.measure if mexican else _by_quick_fft
    if job.correlation is None:
        sums = engine(job, scheduler, steps)
    elif mexican:
        other = stand_in(job)
        sums = multiscale.measure(other, scheduler, steps)
        if not is_aligned(job.correlation):
            sums = replace(sums, noise=sums.noise * _even(job) / _even(other))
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
        mexican = stand_in(wide)
        in_beam, in_pixels = (
            _edge_gain(part, multiscale.estimate(part, scheduler, steps))
            for part in (mexican, replace(mexican, correlation=None))
        )
        # Edges act more strongly on a French hat than on its stand-in. Pixel noise shows by
        # how much, less the share that the beam smooths away, as direct sums give it.
        excess = _edge_gain(replace(wide, correlation=None), plain) / in_pixels
        floor = _even(wide) * in_beam * excess ** (1 - 0.4 / np.sqrt(radii[~small]))
        sums = sums.updated(~small, replace(plain, noise=floor * plain.weight))
    if small.any():
        sums = sums.updated(small, engine(replace(job, sizes=job.sizes[small]), scheduler, steps))
    return sums


def _edge_gain(job: Job, sums: Sums) -> np.ndarray:
    """Return the floor over that of an even map."""
    return sums.noise / np.maximum(sums.weight, 1e-300) / _even(job)


def _even(job: Job) -> np.ndarray:
    return even_floors(job.wavelet, job.sizes, job.correlation)
