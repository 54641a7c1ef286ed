"""The paper's algorithm: every convolution by FFT, on the pixel grid of the extended map.

Each inverse transform is taken down the columns at once, and along the rows strip by strip,
so that the filtered fields are summed while they are still in the cache.
"""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import fft

from ..wavelets import folded_quadrant
from .job import Job, Sums
from .memory import require_memory
from .modes import noise_modes
from .schedulers import Scheduler, Steps
from .tiles import Deferred, split_span, whole_box

Shape = tuple[int, int]

# Round-off leaves a trace of W everywhere. By bytes per number: W below this share of the
# largest that it can typically be counts as 0.
_CUTS = {8: 1e-13, 4: 3e-6}
# A value of F that is shown by itself needs more digits than one that is weighted by W.
_MAP_CUT = 1e-10
# Lags share their padding, and so their forward transforms, up to this much extra area.
_SHARED_PADDING = 1.1
_STRIP_PIXELS = 40_000


def measure(job: Job, scheduler: Scheduler, steps: Steps, dtype: type = np.float64) -> Sums:
    """Take the sums of a job whose noise, if correlated, is so across the whole filter."""
    shapes = _padded_shapes(job)
    workers = _affordable_workers(job, shapes, scheduler, dtype)
    fields: np.ndarray = _read(job, scheduler).astype(dtype, copy=False)
    cut = _CUTS[fields.itemsize] * _weight_scale(fields[0])

    # Lags of one shape follow each other, so the last transform is the one to keep.
    @lru_cache(maxsize=1)
    def spectra(shape: Shape) -> np.ndarray:
        return fft.fft(fft.rfft(fields, shape[1]), shape[0], axis=-2)

    # The largest go first, so that the workers finish together.
    order = np.argsort(-job.sizes[:, 0])
    calls = [
        Deferred(_lag_sums, job, Deferred(spectra, shapes[lag]), shapes[lag], job.sizes[lag], cut)
        for lag in order
    ]
    steps.expect(len(calls))
    rows = np.array(Scheduler(workers).run(calls, steps.advance))[np.argsort(order)]
    return Sums.from_rows(rows / (4 if job.boundary == "mirror" else 1))


def filtered(job: Job, scheduler: Scheduler) -> np.ndarray:
    """Return F of the first plane and lag on the map's grid; NaN where it is undefined."""
    shape = _padded_shapes(job)[0]
    _affordable_workers(job, [shape], scheduler, np.float64)
    fields = _read(job, scheduler)
    spectra, (rows, columns) = fft.rfft2(fields, shape), job.source.shape
    (w_core, g_core), (w_annulus, g_annulus) = (
        fft.irfft(_half_convolved(spectra, kernel, shape)[:, :rows], shape[1])[..., :columns]
        for kernel in job.wavelet._kernels(job.sizes[0])
    )
    defined = np.minimum(w_core, w_annulus) > _MAP_CUT * _weight_scale(fields[0])
    with np.errstate(all="ignore"):
        return np.where(defined, g_core / w_core - g_annulus / w_annulus, np.nan)


def _lag_sums(
    job: Job, spectra: np.ndarray, shape: Shape, size: tuple[float, float], cut: float
) -> np.ndarray:
    core, annulus = job.wavelet._kernels(size)
    halves = [
        _half_convolved(spectra[: 1 + job.planes], kernel, shape) for kernel in (core, annulus)
    ]
    if job.noisy and job.correlation is None:
        products = [kernel for kernel in (core**2, annulus**2, core * annulus) if kernel.any()]
        halves += [_half_convolved(spectra[-1:], kernel, shape) for kernel in products]
    sums = np.sum([_strip_sums(cut, *fields) for fields in _strips(halves, shape)], axis=0)
    if job.correlation is not None:
        weights = [fft.irfft(half[0], shape[1]) for half in halves]
        sums[Sums.NOISE] = _mode_noise(spectra[-1], (core, annulus), job.correlation, weights, cut)
    return sums


def _strip_sums(
    cut: float, core: np.ndarray, annulus: np.ndarray, *noise_terms: np.ndarray
) -> np.ndarray:
    """Sum the definition, given W and G in ``core`` and ``annulus``."""
    defined = np.minimum(core[0], annulus[0]) > cut
    w_core, w_annulus = np.maximum(core[0], cut), np.maximum(annulus[0], cut)
    weight = w_core * w_annulus * defined
    power = weight * (core[1:] / w_core - annulus[1:] / w_annulus) ** 2
    contrast = (w_core - w_annulus) * defined
    noise = 0.0
    if noise_terms:
        (t_core,), (t_annulus,), *t_mixed = noise_terms
        ratio = w_annulus / w_core
        # Below the cut a term is round-off too, and the ratio can be huge.
        t_core, t_annulus = (term * (term > cut * term.max() / 100) for term in (t_core, t_annulus))
        noise = np.sum((t_core * ratio + t_annulus / ratio - 2 * sum(t_mixed)) * defined)
    shared = weight.sum(), weight @ weight, contrast @ contrast, noise
    per_plane = (
        power.sum(axis=1),
        np.vecdot(power, power),
        np.vecdot(core[1:], core[1:]),
        0 * power[:, 0],
    )
    return np.concatenate([shared, *per_plane], dtype=float)


def _mode_noise(
    spectrum: np.ndarray,
    kernels: tuple[np.ndarray, np.ndarray],
    correlation: np.ndarray,
    weights: list[np.ndarray],
    cut: float,
) -> float:
    """Return Σ W Var F for correlated noise, as the power of its independent patterns."""
    shape, noise = weights[0].shape, 0.0
    root = np.sqrt(np.maximum(weights[1], cut) / np.maximum(weights[0], cut))
    defined = np.minimum(*weights) > cut
    factors = root * defined, defined / root
    down, across = _complex_waves(kernels[0].shape, shape, spectrum.dtype)

    def convolved(kernel: np.ndarray) -> np.ndarray:
        transfer = down @ (kernel.astype(spectrum.dtype) @ across.T)
        transfer *= spectrum
        return fft.irfft(fft.ifft(transfer, axis=0, overwrite_x=True), shape[1])

    for mode in noise_modes(*kernels, correlation):
        in_core, in_annulus = (
            convolved(kernel * mode) * factor
            for kernel, factor in zip(kernels, factors, strict=True)
        )
        in_core -= in_annulus
        noise += float(np.vecdot(in_core, in_core).sum())
    return noise


def _strips(halves: list[np.ndarray], shape: Shape) -> Iterator[list[np.ndarray]]:
    """Finish the inverse transforms, and yield them as (field, pixel) for a few rows at a time."""
    for rows in split_span(slice(0, shape[0]), max(_STRIP_PIXELS // shape[1], 1)):
        yield [fft.irfft(half[:, rows], shape[1]).reshape(len(half), -1) for half in halves]


def _half_convolved(spectra: np.ndarray, kernel: np.ndarray, shape: Shape) -> np.ndarray:
    """Convolve with a centred, symmetric kernel, but transform back only down the columns."""
    transfer = _even_transfer(kernel.astype(spectra.real.dtype), shape)
    return fft.ifft(spectra * transfer, axis=-2, overwrite_x=True)


def _even_transfer(kernel: np.ndarray, shape: Shape) -> np.ndarray:
    """Transform a kernel that is symmetric in both axes: a real sum of cosines over a quadrant.

    A kernel wider than the field wraps by itself.
    """
    quadrant = folded_quadrant(kernel)
    down, across = (
        _waves(length, length // 2 + 1, np.arange(radius), np.cos, kernel.dtype)
        for length, radius in zip(shape, quadrant.shape, strict=True)
    )
    half = down @ (quadrant @ across.T)
    return np.concatenate([half, half[1 : (shape[0] + 1) // 2][::-1]])


def _complex_waves(widths: tuple[int, ...], shape: Shape, dtype: np.dtype) -> list[np.ndarray]:
    """Return the matrices that transform a centred kernel down and across."""
    return [
        _waves(length, count, np.arange(width) - width // 2, lambda x: np.exp(-1j * x), dtype)
        for length, count, width in zip(shape, (shape[0], shape[1] // 2 + 1), widths, strict=True)
    ]


def _waves(length: int, count: int, offsets: np.ndarray, wave: Any, dtype: np.dtype) -> np.ndarray:
    one_turn = wave(2 * np.pi * np.arange(length) / length).astype(dtype)
    return one_turn[np.outer(np.arange(count), offsets) % length]


def _weight_scale(weights: np.ndarray) -> float:
    # The RMS of the weights bounds the round-off, and is about the largest W on a full map.
    return math.sqrt(np.mean(np.square(weights), dtype=float))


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
        # Only positions that the core reaches count, so the annulus may wrap beyond them.
        down, across = (
            r + min(int(r / job.wavelet.ratio) + 2, r) for r in job.wavelet._radius(job.sizes[lag])
        )
        needed = fast(rows + down), fast(columns + across)
        if shared is None or math.prod(shared) > _SHARED_PADDING * math.prod(needed):
            shared = needed
        shapes[lag] = shared
    return [shapes[lag] for lag in range(len(job.sizes))]


def _affordable_workers(job: Job, shapes: list[Shape], scheduler: Scheduler, dtype: type) -> int:
    """Return how many lags fit in memory side by side; refuse if not even one does."""
    field = np.dtype(dtype).itemsize * max(map(math.prod, shapes))
    kernel = 8 * max(math.prod(2 * r + 1 for r in job.wavelet._radius(s)) for s in job.sizes)
    shared = (2 * field + 8 * math.prod(job.source.shape)) * (2 + job.planes + job.noisy)
    per_lag = field * (5 + 3 * job.planes + 9 * job.noisy) + 5 * kernel
    spare = require_memory(
        shared + per_lag,
        f"Filtering a {job.source.shape[0]} × {job.source.shape[1]} map by FFT",
        "Use smaller lags, a region or a cut-out, or take the spectrum with MexicanHat and "
        "method='auto', which works tile by tile",
    )
    return int(min(scheduler.workers, 1 + spare // per_lag))
