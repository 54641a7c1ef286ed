"""The other analyses of a ragged map, by the processor's time on one thread, in spectra."""

import time
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from astropy_deltavar import DeltaVariance, cross_spectrum
from astropy_deltavar.datasets import make_fbm
from astropy_deltavar.exceptions import collected_warnings
from validation.tables import table

from .measuring import medians, ragged_mask

SIDE = 1024


def _calls():
    mask, (image, other) = ragged_mask(SIDE), (make_fbm(SIDE, 3, seed=seed) for seed in (1, 2))
    a, b, lognormal = (DeltaVariance(data, mask=mask) for data in (image, other, np.exp(image)))
    stars = 20 * gaussian_filter(1.0 * (np.random.default_rng(0).random(mask.shape) < 1e-4), 1.3)
    left, masking = np.indices(mask.shape)[1] < SIDE // 2, {"mask": mask, "mask_sources": True}
    calls = {
        "``spectrum()``": a.spectrum,
        "``spectrum()``, log-normal map": lognormal.spectrum,
        "``spectrum(within=half)``": partial(a.spectrum, within=left),
        "``spectrum(within=all)``": partial(a.spectrum, within=~mask),
        "``local(96).slope``": lambda workers: a.local(96, workers=workers).slope,
        "``cross_spectrum(a, b)``": partial(cross_spectrum, a, b),
        "``anisotropy()``": a.anisotropy,
        "``mask_sources=True``, no stars": partial(DeltaVariance, image, **masking),
        "``mask_sources=True``, 100 stars": partial(DeltaVariance, image + stars, **masking),
        "``robustness()``": a.robustness,
    }
    return {name: partial(call, workers=1) for name, call in calls.items()} | {
        '``fit(model="auto")``': partial(a.spectrum().fit, model="auto"),
        "``filtered(10)``": partial(a.filtered, 10),
    }


def run():
    """Return the table."""
    with collected_warnings():
        calls = _calls()
        times = medians(calls.values(), 3, time.process_time)
    rows = [
        [name, f"{t * 1e3:.0f} ms", f"{t / times[0]:.1f}"]
        for name, t in zip(calls, times, strict=True)
    ]
    return [table(["on the ragged map", "CPU time", "in spectra"], rows)]
