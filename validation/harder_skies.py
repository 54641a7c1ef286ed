"""Whether the automatic fit holds where the data only hint at what bends the spectrum."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, rotate, shift

from astropy_deltavar import DeltaVariance
from astropy_deltavar.volumes import VolumeDeltaVariance

from .real_skies import COLUMNS, fits_of, summary
from .skies import SIGMA_PER_FWHM, gaussian_field
from .tables import table

SIDE, MARGIN = 256, 32


class Strengths(NamedTuple):
    """Lengths are in pixels, and the cloud has a variance of 1."""

    index: float
    beam: float  # FWHM, declared
    noise: float
    outer_scale: float
    band_height: float
    band_width: float  # σ
    angle: float  # of the rotation, in degrees
    dissipation: float  # in waves per box of 96 cells


# The fit was developed with other seeds and Strengths(3, 3.5, 0.1, 100, 8, 25, 30, 19).
STRENGTHS = Strengths(3.3, 4.0, 0.15, 80, 6, 20, 17, 22)
CASES = (
    "noise",
    "outer scale",
    "far outer scale",
    "bright band",
    "bare bright band",
    "shifted by half a pixel",
    "rotated",
    "sharp dissipation",
)


def observe(random, case, strength):
    """Return the analysis of one case, and its true index."""
    if case == "sharp dissipation":
        cut = strength.dissipation / 96
        box = gaussian_field(
            random, (96,) * 3, lambda k: k ** (-11 / 3) * np.exp(-((k / cut) ** 4))
        )
        return VolumeDeltaVariance(box), 11 / 3
    outer = strength.outer_scale * {"outer scale": 1, "far outer scale": 2.5}.get(case, np.inf)
    sky = gaussian_field(
        random, (2 * SIDE,) * 2, lambda k: (k**2 + outer**-2) ** (-strength.index / 2)
    )[: SIDE + 2 * MARGIN, : SIDE + 2 * MARGIN]
    inside = (slice(MARGIN, -MARGIN),) * 2
    sky /= sky[inside].std()
    if "band" in case:
        rows = np.arange(len(sky))[:, None] - len(sky) / 2
        sky += strength.band_height * np.exp(-((rows / strength.band_width) ** 2) / 2)
    if case == "bare bright band":
        return DeltaVariance(sky[inside]), strength.index
    image = gaussian_filter(sky, strength.beam * SIGMA_PER_FWHM)
    resampled = case in ("rotated", "shifted by half a pixel")
    image += strength.noise * (1 + resampled) * random.standard_normal(sky.shape)
    if case == "rotated":
        image = rotate(image, strength.angle, reshape=False, order=1, cval=np.nan)
    elif resampled:
        image = shift(image, 0.5, order=1)
    return DeltaVariance(image[inside], beam=strength.beam), strength.index


def harder_trial(random, case, strength):
    """Return how far off the automatic and the plain fit are."""
    analysis, index = observe(random, case, strength)
    return fits_of(analysis.spectrum(workers=1), index)


def harder_skies(figure, runner):
    """Measure the automatic fit under an outer scale, a band, resampling and dissipation."""
    trials = [runner(harder_trial, 60, case, STRENGTHS) for case in CASES]
    rows = [[case, *summary(results, False)] for case, results in zip(CASES, trials, strict=True)]
    return [table([f"{len(trials[0])} maps each", *COLUMNS], rows)]
