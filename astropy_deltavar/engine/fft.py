"""The paper's algorithm: every convolution by FFT, on the pixel grid of the extended map."""

import math
from functools import partial
from itertools import groupby

import numpy as np
from scipy import fft

from .job import Job, Sums
from .memory import require_memory
from .modes import noise_modes
from .schedulers import Scheduler, Steps
from .tiles import Deferred, whole_box

Shape = tuple[int, int]

# Round-off leaves about 1e-16 of the largest W everywhere; smaller W than this count as 0.
_SUM_CUT = 1e-13
# A value of F that is shown by itself needs more digits than one that is weighted by W.
_MAP_CUT = 1e-10
# Lags share their padding, and so their forward transforms, up to this much extra area.
_SHARED_PADDING = 1.1


def measure(job: Job, scheduler: Scheduler, steps: Steps) -> Sums:
    """Take the sums of a job whose noise, if correlated, is so across the whole filter."""
    shapes = _padded_shapes(job)
    workers = _affordable_workers(job, shapes, scheduler)
    fields = _read(job, scheduler)
    copies = 4 if job.boundary == "mirror" else 1
    rows: list[np.ndarray] = []
    steps.expect(len(shapes))
    for shape, lags in groupby(range(len(shapes)), shapes.__getitem__):
        spectra = fft.rfft2(fields, shape, workers=workers)
        calls = [Deferred(_lag_sums, job, spectra, shape, job.sizes[lag]) for lag in lags]
        rows += Scheduler(workers).run(calls, steps.advance)
    return Sums.from_rows(np.array(rows) / copies)


def filtered(job: Job, scheduler: Scheduler) -> np.ndarray:
    """Return F of the first plane and lag on the map's grid; NaN where it is undefined."""
    shape = _padded_shapes(job)[0]
    _affordable_workers(job, [shape], scheduler)
    spectra = fft.rfft2(_read(job, scheduler)[:2], shape)
    rows, columns = job.source.shape
    (w_core, g_core), (w_annulus, g_annulus) = (
        _convolve(spectra, _transfer(kernel, shape), shape)[:, :rows, :columns]
        for kernel in job.wavelet._kernels(job.sizes[0])
    )
    with np.errstate(all="ignore"):
        values = g_core / w_core - g_annulus / w_annulus
    return np.where(_defined(w_core, w_annulus, _MAP_CUT), values, np.nan)


def _lag_sums(job: Job, spectra: np.ndarray, shape: Shape, size: tuple[float, float]) -> np.ndarray:
    core, annulus = job.wavelet._kernels(size)
    signals = spectra[: 1 + job.planes]
    in_core = _convolve(signals, _transfer(core, shape), shape)
    in_annulus = _convolve(signals, _transfer(annulus, shape), shape)
    defined = _defined(in_core[0], in_annulus[0], _SUM_CUT)
    w_core, w_annulus = in_core[0][defined], in_annulus[0][defined]
    weight = w_core * w_annulus

    def power(g_core: np.ndarray, g_annulus: np.ndarray) -> np.ndarray:
        return weight * (g_core[defined] / w_core - g_annulus[defined] / w_annulus) ** 2

    def noise_term(kernel: np.ndarray) -> np.ndarray:
        term = _convolve(spectra[-1], _transfer(kernel, shape), shape)
        # Round-off in a term would be multiplied by W_ann / W_core, which can be huge.
        return np.where(term > _SUM_CUT * term.max(), term, 0)[defined]

    powers = list(map(power, in_core[1:], in_annulus[1:]))
    del in_core, in_annulus
    noise = 0.0
    if job.correlation is not None:
        for mode in noise_modes(core, annulus, job.correlation):
            parts = (fft.rfft2(_wrap(_wrap(part * mode, shape[0]).T, shape[1]).T) for part in (core, annulus))
            noise += power(*(_convolve(spectra[-1], part, shape) for part in parts)).sum()
    elif job.noisy:
        ratio = w_annulus / w_core
        noise = noise_term(core**2) @ ratio + noise_term(annulus**2) @ (1 / ratio)
        if (overlap := core * annulus).any():
            noise -= 2 * noise_term(overlap).sum()
    contrast = w_core - w_annulus
    totals = [plane.sum() for plane in powers] + [plane @ plane for plane in powers]
    return np.array([weight.sum(), weight @ weight, contrast @ contrast, noise, *totals])


def _defined(w_core: np.ndarray, w_annulus: np.ndarray, cut: float) -> np.ndarray:
    largest = max(w_core.max(), w_annulus.max())
    return (w_core > cut * largest) & (w_annulus > cut * largest)


def _convolve(spectra: np.ndarray, transfer: np.ndarray, shape: Shape) -> np.ndarray:
    return fft.irfft2(spectra * transfer, shape, overwrite_x=True)


def _transfer(kernel: np.ndarray, shape: Shape) -> np.ndarray:
    """Transform a centred kernel, wrapping one that is wider than the field."""
    # Along the rows first, while most rows of the padded kernel are still absent.
    along_rows = fft.rfft(_wrap(kernel.T, shape[1]).T, axis=1).real
    half = fft.rfft(_wrap(along_rows, shape[0]), axis=0).real
    # A symmetric kernel has a real, symmetric transform.
    return np.concatenate([half, half[1 : (shape[0] + 1) // 2][::-1]])


def _wrap(lines: np.ndarray, length: int) -> np.ndarray:
    """Lay centred lines onto a ring of ``length``, with the middle one at 0."""
    ring = np.zeros((length, lines.shape[1]))
    for start in range(0, len(lines), length):
        turn = lines[start : start + length]
        ring[(start - len(lines) // 2 + np.arange(len(turn))) % length] += turn
    return ring


def _read(job: Job, scheduler: Scheduler) -> np.ndarray:
    rows, columns = job.source.shape
    (fields,) = scheduler.run([job.source.patch(whole_box(job.source.shape))])
    if job.noisy and job.correlation is None:
        fields[-1] *= fields[-1]
    if job.boundary == "mirror":
        return np.pad(fields, ((0, 0), (0, rows), (0, columns)), mode="symmetric")
    return fields


def _padded_shapes(job: Job) -> list[Shape]:
    """Return for each lag a field in which the filter cannot wrap unless it should."""
    rows, columns = job.source.shape
    if job.boundary != "truncate":
        repeats = 2 if job.boundary == "mirror" else 1
        return [(repeats * rows, repeats * columns)] * len(job.sizes)
    fast = partial(fft.next_fast_len, real=True)
    shapes = {}
    shared = None
    for lag in np.argsort(-job.sizes[:, 0]):
        down, across = job.wavelet._radius(job.sizes[lag])
        needed = fast(rows + 2 * down), fast(columns + 2 * across)
        if shared is None or math.prod(shared) > _SHARED_PADDING * math.prod(needed):
            shared = needed
        shapes[lag] = shared
    return [shapes[lag] for lag in range(len(job.sizes))]


def _affordable_workers(job: Job, shapes: list[Shape], scheduler: Scheduler) -> int:
    """Return how many lags fit in memory side by side; refuse if not even one does."""
    field = 8 * max(map(math.prod, shapes))
    kernel = 8 * max(math.prod(2 * r + 1 for r in job.wavelet._radius(s)) for s in job.sizes)
    shared = 2 * field * (1 + job.planes + job.noisy)
    per_lag = field * (6 + 4 * job.planes) + 5 * kernel
    spare = require_memory(
        shared + per_lag,
        f"Filtering a {job.source.shape[0]} × {job.source.shape[1]} map by FFT",
        "Use smaller lags, a region or a cut-out, or take the spectrum with MexicanHat and "
        "method='auto', which works tile by tile",
    )
    return int(min(scheduler.workers, 1 + spare // per_lag))
