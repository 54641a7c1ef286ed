"""Choose the engine for a job."""

from dataclasses import replace

from ..wavelets import MexicanHat
from . import multiscale
from .job import Job, Sums
from .schedulers import Scheduler, Steps

METHODS = ("auto", "fft")


def measure(job: Job, method: str, scheduler: Scheduler, steps: Steps) -> Sums:
    """Take the sums of any job."""
    # scipy.fft takes longer to import than most spectra take to compute.
    tiled = method == "auto" and isinstance(job.wavelet, MexicanHat)
    if tiled:
        engine = multiscale.measure
    else:
        from .fft import measure as engine
    if job.correlation is None:
        return engine(job, scheduler, steps)

    from .correlated import nearest_separable

    stand_in, factors = nearest_separable(job)
    if tiled:
        sums = engine(stand_in, scheduler, steps)
        return replace(sums, noise=sums.noise * factors)
    sums = engine(replace(job, noisy=False, correlation=None), scheduler, steps)
    other = multiscale.measure(stand_in, scheduler, steps)
    return replace(sums, noise=other.noise / other.weight * factors * sums.weight)
