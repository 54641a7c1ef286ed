"""Whether the automatic fit finds the slope of a sky that a telescope has blemished."""

from typing import NamedTuple

import numpy as np
from scipy.fft import dctn, idctn
from scipy.special import gamma, kv

from astropy_deltavar import DeltaVariance
from astropy_deltavar.datasets import make_fbm

from .skies import SIGMA_PER_FWHM, sub_map
from .tables import table

SIDE, MARGIN = 256, 64
INDICES = 2.5, 3.7
COLUMNS = ["line: bias", "line: refuted", "declined", "bias", "scatter", "error"]
COLUMNS += ["within 2σ", "beyond 3σ", "targets missed"]
_AXIS = np.pi * np.arange(SIDE + 2 * MARGIN) / (SIDE + 2 * MARGIN)
# The angular wavenumbers of a cosine transform, which puts no step at the map's edges.
K = np.maximum(np.hypot(_AXIS[:, None], _AXIS), 1e-9)


class Blemishes(NamedTuple):
    """How strong each blemish is. Lengths are in pixels, and the cloud has a variance of 1."""

    beam: float  # FWHM
    moffat: float  # β
    noise: float
    largest_scale: float
    stars: int
    star_beam: float


# The fit was developed with other seeds, ζ = 2.7 and 3.5, and Blemishes(4, 3, 0.3, 40, 200, 3).
PLAIN = Blemishes(beam=3.5, moffat=2.5, noise=0.25, largest_scale=50, stars=150, star_beam=3.3)
# These are so slight that the data may not call for their terms.
SLIGHT = PLAIN._replace(beam=1.2, noise=0.03, largest_scale=150)

ALONE = (
    "clean",
    "beam",
    "Moffat",
    "declared Moffat",
    "noise",
    "smoothed noise",
    "soft filter",
    "sharp filter",
    "stars",
)
IN_PAIRS = (
    "beam + noise",
    "beam + smoothed noise",
    "beam + soft filter",
    "beam + stars",
    "Moffat + noise",
    "noise + smoothed noise",
    "noise + soft filter",
    "noise + sharp filter",
    "noise + stars",
    "smoothed noise + soft filter",
    "soft filter + stars",
)
MASKED = (
    "masked stars",
    "beam + masked stars",
    "noise + masked stars",
    "smoothed noise + masked stars",
    "soft filter + masked stars",
)


def gaussian(fwhm):
    """Return the transform of a Gaussian beam."""
    return np.exp(-((K * fwhm * SIGMA_PER_FWHM) ** 2) / 2)


def moffat(fwhm, beta):
    """Return the transform of (1 + r²/a²)^-β."""
    phase = K * fwhm / (2 * np.sqrt(2 ** (1 / beta) - 1))
    return 2 * (phase / 2) ** (beta - 1) * kv(beta - 1, phase) / gamma(beta - 1)


def star_field(random, count, fwhm):
    """Return points that the beam turns into peaks from 0.5 up, with N(>S) ∝ S^-1.2."""
    field = np.zeros(K.shape)
    fluxes = 0.5 * random.random(count) ** (-1 / 1.2) * 2 * np.pi * (fwhm * SIGMA_PER_FWHM) ** 2
    np.add.at(field, tuple(MARGIN + random.integers(SIDE, size=(2, count))), fluxes)
    return field


def cloud(random, index):
    """Return a Gaussian cloud with a margin, and a variance of 1 inside it."""
    field = make_fbm(4 * SIDE, index, amplitudes="gaussian", seed=random)[: len(K), : len(K)]
    return field / field[MARGIN:-MARGIN, MARGIN:-MARGIN].std()


def observe(random, sky, case, strength):
    """Return the analysis of a sky with a case's blemishes, knowing what the case declares."""
    has = set(case.split(" + "))
    stars = has & {"stars", "masked stars"}
    fwhm = strength.star_beam if stars else strength.beam
    options = {"mask_sources": True} if "masked stars" in has else {}
    if (stars or has & {"smoothed noise", "declared Moffat"}) and "beam" not in has:
        options["beam"] = fwhm

    modes = dctn(sky + star_field(random, strength.stars, fwhm) if stars else sky, norm="ortho")
    if has & {"Moffat", "declared Moffat"}:
        modes *= moffat(fwhm, strength.moffat)
    elif stars or has & {"beam", "smoothed noise"}:
        modes *= gaussian(fwhm)
    if "soft filter" in has:
        # The map minus its own smoothing.
        modes *= 1 - gaussian(strength.largest_scale)
    if "sharp filter" in has:
        # A cosine taper over one octave, with nothing left beyond it.
        octaves = np.log2(K * strength.largest_scale / (2 * np.pi)) + 1
        modes *= np.sin(np.pi / 2 * np.clip(octaves, 0, 1)) ** 2
    if "smoothed noise" in has:
        # It is declared, but as if each pixel had its own.
        beam = gaussian(fwhm)
        modes += strength.noise * random.standard_normal(K.shape) * beam / np.sqrt(np.mean(beam**2))
        options["uncertainty"] = strength.noise
    image = idctn(modes, norm="ortho")[MARGIN:-MARGIN, MARGIN:-MARGIN]
    if "noise" in has:
        image += strength.noise * random.standard_normal(image.shape)
    return DeltaVariance(image, **options)


def fits_of(spectrum, index):
    """Return how far off the automatic and the plain fit are, their errors, and if they hold."""
    fits = spectrum.fit(model="auto"), spectrum.fit()
    return [(fit.spectral_index - index, fit.slope_error, fit.adequate) for fit in fits]


def sky_trial(random, index, cases, strength):
    """Return the fits of one cloud in each case."""
    sky = cloud(random, index)
    return [
        fits_of(observe(random, sky, case, strength).spectrum(workers=1), index) for case in cases
    ]


def summary(trials, clean):
    """Return the cells of one case, of which only the fits that give a slope are judged."""
    offset, error, adequate = trials[:, 0].T
    offset, error = offset[adequate > 0], error[adequate > 0]
    plain = [f"{trials[:, 1, 0].mean():+.2f}", f"{1 - trials[:, 1, 2].mean():.0%}"]
    misled = f"{np.sum(np.abs(offset) > 3 * error) / len(trials):.0%}"
    declined = f"{1 - adequate.mean():.0%}"
    if len(offset) < len(trials) / 5:
        return [*plain, declined, *["\\-"] * 4, misled, "\\-"]
    within, quoted = np.mean(np.abs(offset) < 2 * error), np.median(error)
    misses = {
        "bias": abs(offset.mean()) > 0.1,
        "2σ": within < 0.85,
        "error": quoted > 1.5 * offset.std(),
        "scatter": clean and offset.std() > 0.07,
    }
    numbers = f"{offset.mean():+.2f}", f"{offset.std():.3f}", f"{quoted:.3f}", f"{within:.0%}"
    missed = ", ".join(name for name, miss in misses.items() if miss) or "none"
    return [*plain, declined, *numbers, misled, missed]


def real_skies(figure, runner):
    """Measure the bias and the errors of the automatic fit on blemished 256² sub-maps."""
    groups = {
        "blemishes": (ALONE + IN_PAIRS, PLAIN),
        "slight blemishes": (("beam", "noise", "soft filter"), SLIGHT),
        "sources masked": (MASKED, PLAIN),
    }
    tables = []
    for title, (cases, strength) in groups.items():
        trials = [runner(sky_trial, 100, index, cases, strength) for index in INDICES]
        rows = [
            [case, index, *summary(results[:, c], case == "clean")]
            for c, case in enumerate(cases)
            for index, results in zip(INDICES, trials, strict=True)
        ]
        tables.append(table([f"{title}, {len(trials[0])} maps each", "ζ", *COLUMNS], rows))
    return tables


def refusal_trial(random, index):
    """Tell for a Gaussian and a log-normal map what is held against its true model."""
    image, results = sub_map(random, SIDE, index), []
    for data in (image, np.exp(image)):
        spectrum = DeltaVariance(data).spectrum(workers=1)
        auto = spectrum.fit(model="auto")
        sources = auto.has_sources
        results.append([not spectrum.fit().adequate, not auto.adequate, sources])
    return results


def false_refusals(figure, runner):
    """Count the clean 256² sub-maps whose fit is called inadequate."""
    trials = [runner(refusal_trial, 100, index) for index in INDICES]
    faults = "power law refuted", "auto declines", "a note on sources"
    rows = [
        [f"{kind}, {fault}", *(f"{results[:, k, f].mean():.0%}" for results in trials)]
        for k, kind in enumerate(("Gaussian", "log-normal"))
        for f, fault in enumerate(faults)
    ]
    return [table([f"share of {len(trials[0])} maps, at ζ =", *INDICES], rows)]
