"""Whether `robustness` catches a misleading fit, and leaves a sound one alone."""

import numpy as np
from scipy.ndimage import gaussian_filter

from astropy_deltavar import DeltaVariance

from .skies import SIGMA_PER_FWHM, sub_map
from .tables import table

SIDE = 256
SOUND = "clean", "beam and noise", "undeclared beam and noise", "ragged", "log-normal"
FAULTY = (
    "noisy rim",
    "columns of zeros",
    "mostly zeros",
    "row offsets",
    "1/f scans",
    "seams",
    "ramp",
)


def spoil(random, case, index):
    """Return the analysis of a cloud with a fault of random strength."""
    image, options = sub_map(random, SIDE, index), {}
    image /= image.std()
    y, x = np.mgrid[:SIDE, :SIDE]
    radius, strength = np.hypot(x - SIDE / 2, y - SIDE / 2), 2 ** random.uniform(-1, 1)
    noise = random.standard_normal(image.shape)
    if "beam and noise" in case:
        image = gaussian_filter(image, 3 * SIGMA_PER_FWHM) + 0.05 * strength * noise
        options = {} if "undeclared" in case else {"beam": 3, "uncertainty": 0.05 * strength}
    elif case == "ragged":
        image[radius + 15 * sub_map(random, SIDE, 3.0) > 125] = np.nan
    elif case == "log-normal":
        image = np.exp(0.7 * image)
    elif case == "noisy rim":
        image = np.where(radius < 128, image + strength * noise * (radius > 120), np.nan)
    elif case == "columns of zeros":
        image = (image + 5 * strength) * (x >= 4)
    elif case == "mostly zeros":
        image = (image + 5 * strength) * (radius < 70)
    elif case == "row offsets":
        image += 0.15 * strength * noise[:, :1]
    elif case == "1/f scans":
        drift = np.sqrt(1 + 0.1 / np.maximum(np.fft.rfftfreq(SIDE), 1 / SIDE))
        image += 0.1 * strength * np.fft.irfft(np.fft.rfft(noise) * drift)
    elif case == "seams":
        image += 0.25 * strength * noise[y // 64, x // 64]
    elif case == "ramp":
        image += 20 * strength * (x + y / 2) / SIDE
    return DeltaVariance(image, **options)


def variation_trial(random, case):
    """Tell whether a slope is given, whether it is wrong by 3σ, and whether it is called stable."""
    index = random.uniform(2.6, 3.7)
    check = spoil(random, case, index).robustness(workers=1, progress=False)
    fit = check.fits[0]
    wrong = fit.adequate and abs(fit.spectral_index - index) > 3 * fit.slope_error
    found = check.table["spectral_index"][1:], check.table["error"][1:]
    return fit.adequate, wrong, check.stable, np.any(abs(found[0] - index) < 2 * found[1])


def variations(figure, runner):
    """Count the false alarms and the misses of `robustness` on 256² sub-maps."""
    sound, faulty = [], []
    for case in SOUND + FAULTY:
        given, wrong, stable, right = runner(variation_trial, 40, case).T
        shares = [~given, given & ~stable]
        if case in FAULTY:
            shares = [~given, wrong, wrong & stable, right]
        (faulty if case in FAULTY else sound).append([case, *(f"{s.mean():.0%}" for s in shares)])
    names = "declined", "wrong by 3σ", "wrong and called stable", "a variation is within 2σ"
    return [
        table([f"sound, {len(given)} maps each", "declined", "false alarm"], sound),
        table([f"faulty, {len(given)} maps each", *names], faulty),
    ]
