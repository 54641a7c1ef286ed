"""How many of a vector field's components vary independently, which its errors depend on.

With M(k) = ⟨v v†⟩ the matrix of the components' cross-spectra, the power of a Gaussian mode has
the mean tr M and the variance tr M². So a spectrum's covariance is that of a scalar field over

    n = (tr M)² / tr M²

That is 3 for three unrelated components of equal power, 2 for a flow without divergence, and 1 for
a flow without curl. M changes slowly with k while the modes v and v' at neighbouring k are
independent, so ⟨|v|² |v'|²⟩ measures the numerator and ⟨|v† v'|²⟩ the denominator. Neither needs to
know which component goes with which axis.
"""

import numpy as np
import scipy  # loads fft, which is slow to import, at its first use

from ..._parallel.boxes import Box, Deferred, cell_sums
from ..._parallel.schedulers import Scheduler
from ..job import Job

# Cells are averaged down to about this many a side, which leaves modes enough for n to 2 %.
_SIDE = 48
# A Hann taper mixes each mode with the next, so those three apart share nothing.
_TAPERED_STEP = 3


def independent_components(job: Job, scales: np.ndarray, scheduler: Scheduler) -> float:
    """Return n, from 1 to the number of components. Each is its plane times its scale."""
    if job.planes == 1:
        return 1.0
    fields = _averaged(job, scheduler) * scales[:, None, None, None]
    shape, step = fields.shape[1:], 1
    if job.boundary != "periodic":
        for taper in np.ix_(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 for n in shape)):
            fields *= taper
        step = _TAPERED_STEP
    modes = scipy.fft.fftn(fields, axes=(1, 2, 3))
    # Each shell of |k| gets the same say, but for the inner ones: M turns too fast with k there.
    k = np.sqrt(sum(axis**2 for axis in np.ix_(*map(np.fft.fftfreq, shape))))
    shells = np.rint(k * max(shape)).astype(int)
    power = np.square(abs(modes)).sum(axis=0)
    mean = np.bincount(shells.ravel(), power.ravel()) / np.maximum(np.bincount(shells.ravel()), 1)
    modes *= ((k > 0.2) & (k < 0.4)) / np.sqrt(np.maximum(mean[shells], 1e-100))
    neighbours = np.roll(modes, step, axis=1 + int(np.argmax(shape)))
    powers = np.square(abs(modes)).sum(axis=0) * np.square(abs(neighbours)).sum(axis=0)
    overlap = np.square(abs((modes.conj() * neighbours).sum(axis=0))).sum()
    return float(np.clip(powers.sum() / overlap, 1, job.planes)) if overlap else 1.0


def _averaged(job: Job, scheduler: Scheduler) -> np.ndarray:
    """Return the sums of each plane's w·f in cubes of cells."""
    side = max(min(job.source.shape) // _SIDE, 1)
    shape = [n // side for n in job.source.shape]
    fields = np.zeros((job.planes, *shape))

    def add(result: tuple[np.ndarray, list[np.ndarray]]) -> None:
        sums, cubes = result
        fields[np.ix_(np.arange(job.planes), *cubes)] += sums

    boxes = scheduler.blocks(tuple(slice(0, n * side) for n in shape))
    scheduler.stream((Deferred(_binned, job.source.patch(box), box, side) for box in boxes), add)
    return fields


def _binned(fields: np.ndarray, box: Box, side: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return a box's share of the sums, and the cubes that it meets."""
    return cell_sums(fields[1:], [np.r_[span] // side for span in box])
