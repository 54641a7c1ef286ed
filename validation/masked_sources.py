"""What ``mask_sources`` takes out of clouds with and without stars, and how slopes respond."""

import numpy as np
from scipy.ndimage import gaussian_filter

from astropy_deltavar import DeltaVariance

from .skies import SIGMA_PER_FWHM, sub_map
from .tables import table

SIDE, MARGIN, BEAM = 256, 16, 3.0
BEAM_SIGMA = BEAM * SIGMA_PER_FWHM
SKIES = "Gaussian", "log-normal", "200 stars"


def star_image(random, count):
    """Return stars with peaks from 0.5 up and N(>S) ∝ S^-1.2."""
    peaks = 0.5 * (1 - random.random(count)) ** (-1 / 1.2)
    offsets = np.arange(SIDE) - random.uniform(0, SIDE, (2, count, 1))
    down, across = np.exp(-(offsets**2) / (2 * BEAM_SIGMA**2))
    return (peaks * down.T) @ across


def source_trial(random, index):
    """Return for each sky the masked share, ζ before and after (NaN if declined), and its error."""
    field = sub_map(random, SIDE + 2 * MARGIN, index)
    inner = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    cloud, skewed = (gaussian_filter(sky, BEAM_SIGMA)[inner] for sky in (field, np.exp(field)))
    results = []
    for image in (cloud, skewed, cloud + star_image(random, 200)):
        masked, plain = (DeltaVariance(image, beam=BEAM, mask_sources=on) for on in (True, False))
        fit, before = (each.spectrum(workers=1).fit(model="auto") for each in (masked, plain))
        share = masked.source_mask.mean()
        indices = (each.spectral_index if each.adequate else np.nan for each in (before, fit))
        results.append((share, *indices, fit.slope_error))
    return results


def masked_sources(figure, runner):
    """Mask the sources of 256² clouds in a 3 px beam, and fit them with ``model="auto"``."""
    rows = []
    for index in (2.7, 3.5):
        trials = runner(source_trial, 100, index)
        for sky, (share, before, after, error) in zip(
            SKIES, trials.transpose(1, 2, 0), strict=True
        ):
            # A log-normal cloud has an index of its own, which only the unmasked fit can tell.
            near = (abs(after - index) < 2 * error)[np.isfinite(after)]
            held = "–" if sky == "log-normal" or not near.size else f"{near.mean():.0%}"
            shares = f"{share.mean():.3%}", f"{share.max():.2%}"
            rows.append([sky, index, *shares, *_cells(before), *_cells(after), held])
    names = "sky", "ζ", "mean share", "largest", "unmasked: declined", "ζ found"
    return [table([*names, "masked: declined", "ζ found", "within 2σ"], rows)]


def _cells(indices):
    """Return the share of fits that declined, and the mean and scatter of the others."""
    given = indices[np.isfinite(indices)]
    found = f"{given.mean():.2f} ± {given.std():.2f}" if given.size > 1 else "–"
    return f"{np.isnan(indices).mean():.0%}", found
