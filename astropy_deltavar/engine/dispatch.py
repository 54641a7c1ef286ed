"""Choose the engine for a job."""

from dataclasses import astuple, replace

import numpy as np

from ..wavelets import MexicanHat
from . import multiscale
from .floors import UNCORRELATED, even_floor, nearest_separable, repeat_factors
from .job import Job, Sums
from .schedulers import Scheduler, Steps

METHODS = ("auto", "fft")
# Up to this radius, in σ of the noise's correlation, a few patterns span the noise.
_FEW_MODES_RADIUS = 2.6


def measure(job: Job, method: str, scheduler: Scheduler, steps: Steps) -> Sums:
    """Take the sums of any job."""
    mexican = isinstance(job.wavelet, MexicanHat)
    tiled = mexican and method == "auto"
    if job.correlation is None:
        sums = (multiscale.measure if tiled else _by_fft)(job, scheduler, steps)
    elif mexican:
        sums = _through_stand_in(job, scheduler, steps)
        if not tiled:
            plain = _by_fft(replace(job, noisy=False, correlation=None), scheduler, steps)
            sums = replace(plain, noise=sums.noise / sums.weight * plain.weight)
    else:
        sums = _french_in_correlated_noise(job, scheduler, steps)
    return replace(sums, noise=sums.noise * repeat_factors(job)) if job.noisy else sums


def _by_fft(job: Job, scheduler: Scheduler, steps: Steps) -> Sums:
    # scipy.fft takes longer to import than most spectra take to compute.
    from . import fft

    return fft.measure(job, scheduler, steps)


def _through_stand_in(job: Job, scheduler: Scheduler, steps: Steps) -> Sums:
    stand_in, factors = nearest_separable(job)
    sums = multiscale.measure(stand_in, scheduler, steps)
    return replace(sums, noise=sums.noise * factors)


def _french_in_correlated_noise(job: Job, scheduler: Scheduler, steps: Steps) -> Sums:
    assert job.correlation is not None
    spread = np.linalg.det(job.correlation) ** 0.25
    radii = job.wavelet.ratio / 2 * np.sqrt(job.sizes.prod(axis=1)) / spread
    small = radii <= _FEW_MODES_RADIUS
    parts = []
    if not small.all():
        wide = replace(job, sizes=job.sizes[~small])
        sums = _by_fft(replace(wide, correlation=None), scheduler, steps)
        mexican = replace(nearest_separable(wide)[0], correlation=None)
        # Edges act more strongly on a French hat than on its stand-in. Pixel noise shows by
        # how much, less the share that the beam smooths away, as direct sums give it.
        gain = _edge_gain(wide, sums) / _edge_gain(mexican, multiscale.measure(mexican, scheduler, steps))
        other = _through_stand_in(wide, scheduler, steps)
        floor = other.noise / other.weight * gain ** (1 - 0.4 / np.sqrt(radii[~small]))
        parts.append(replace(sums, noise=floor * sums.weight))
    if small.any():
        parts.append(_by_fft(replace(job, sizes=job.sizes[small]), scheduler, steps))
    order = np.argsort(np.argsort(small, kind="stable"))
    return Sums(*(np.concatenate(arrays)[order] for arrays in zip(*map(astuple, parts), strict=True)))


def _edge_gain(job: Job, sums: Sums) -> np.ndarray:
    even = [even_floor(job.wavelet, size, UNCORRELATED) for size in job.sizes]
    return sums.noise / np.maximum(sums.weight, 1e-300) / even
