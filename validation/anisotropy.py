"""Whether the anisotropy finds a known stretch, and leaves an isotropic sky alone."""

import warnings

import astropy.units as u
import numpy as np
from astropy.wcs import WCS
from radio_beam import Beam
from scipy import fft

from astropy_deltavar import DeltaVariance, FrenchHat

from .robustness import FAULTY, SOUND, spoil
from .skies import SIGMA_PER_FWHM
from .tables import table

SIDE = 256
LAGS = 2 ** np.arange(1.5, 6.1, 0.5)
STRETCHED = "square", "disc", "holes", "log-normal", "noise", "elliptical beam", "French hat"
ISOTROPIC = (*STRETCHED, "strip", "striped gaps", "striped weights", "mirror", "within a ring")


def along_and_across(y, x, angle):
    """Turn coordinates to a position angle, which runs from +y towards -x."""
    return y * np.cos(angle) - x * np.sin(angle), y * np.sin(angle) + x * np.cos(angle)


def true_degree(index, stretch):
    """Return the mean of cos 2φ over the power of a stretched power law."""
    turn = np.linspace(0, np.pi, 720, endpoint=False)
    power = np.hypot(stretch * np.sin(turn), np.cos(turn)) ** -index
    return power @ np.cos(2 * turn) / power.sum()


def observe(random, case, index, stretch, angle):
    """Return the analysis of a Gaussian cloud, cut from one three times as wide, and an area."""
    k = 2 * np.pi * fft.fftfreq(3 * SIDE)[:, None], 2 * np.pi * fft.rfftfreq(3 * SIDE)
    along, across = along_and_across(*k, angle)
    amplitude = np.maximum(np.hypot(stretch * along, across), 1e-3) ** (-index / 2)
    amplitude[0, 0], options, within, tilt = 0, {}, None, random.uniform(0, np.pi)
    if case == "elliptical beam":
        along, across = along_and_across(*k, tilt)
        amplitude *= np.exp(-((5 * along) ** 2 + (3 * across) ** 2) * SIGMA_PER_FWHM**2 / 2)
        wcs = WCS(naxis=2)
        wcs.wcs.ctype, wcs.wcs.cdelt = ("RA---TAN", "DEC--TAN"), (-1 / 3600, 1 / 3600)
        options = {"wcs": wcs, "beam": Beam(5 * u.arcsec, 3 * u.arcsec, tilt * u.rad)}
    modes = random.standard_normal((*amplitude.shape, 2)).view(complex)[..., 0]
    image = fft.irfft2(modes * amplitude)[:SIDE, :SIDE]
    image = (image - image.mean()) / image.std()

    y, x = np.mgrid[:SIDE, :SIDE] - SIDE / 2
    across, period = along_and_across(y, x, tilt)[1], random.uniform(8, 40)
    if case == "disc":
        options["mask"] = np.hypot(y, x) > SIDE / 2
    elif case == "holes":
        holes = random.uniform((-SIDE / 2, -SIDE / 2, 2), (SIDE / 2, SIDE / 2, 12), (60, 3))
        options["mask"] = np.any([np.hypot(y - a, x - b) < r for a, b, r in holes], axis=0)
    elif case == "log-normal":
        image = np.exp(0.7 * image)
    elif case == "noise":
        options["uncertainty"] = sigma = 2 * np.diff(image).std()
        image += random.normal(0, sigma, image.shape)
    elif case == "French hat":
        options["wavelet"] = FrenchHat()
    elif case == "strip":
        options["mask"] = abs(across) > random.uniform(15, 40)
    elif case == "striped gaps":
        options["mask"] = across % period < period * random.uniform(0.15, 0.4)
    elif case == "striped weights":
        options["weights"] = np.where(across % period < period / 2, random.uniform(0.1, 0.4), 1)
    elif case == "mirror":
        options["boundary"] = "mirror"
    elif case == "within a ring":
        within = abs(np.hypot(y, x) - 70) < 12
    with warnings.catch_warnings(action="ignore"):
        return DeltaVariance(image, **options), within


def direction_trial(random, case, stretch):
    """Return for each lag the misses of degree and angle, their errors, and more."""
    index, angle = random.uniform(2.7, 3.7), random.uniform(0, 180)
    analysis, within = observe(random, case, index, stretch, np.radians(angle))
    found = analysis.anisotropy(LAGS, within, workers=1)
    turn = (found.position_angle.value - angle + 90) % 180 - 90
    errors = found.degree_error, found.position_angle_error.value
    miss = found.degree - true_degree(index, stretch)
    return np.array([miss, turn, *errors, found.significance, found.imprint, found.reliable])


def stripe_trial(random, case):
    """Tell whether `robustness` names stripes."""
    check = spoil(random, case, random.uniform(2.6, 3.7)).robustness(workers=1, progress=False)
    return any(finding.code == "stripes" for finding in check.findings)


def anisotropy(figure, runner):
    """Measure 256² sub-maps with ζ from 2.7 to 3.7, stretched by 1.5 or not at all."""
    stretched, isotropic = [], []
    for case in STRETCHED:
        *results, _, _, reliable = runner(direction_trial, 40, case, 1.5).swapaxes(0, 1)
        reliable = reliable > 0
        small = reliable & (LAGS < 17)
        miss, turn, error, angle_error = results
        stretched.append(
            [
                case,
                f"{miss[small].mean():+.3f}",
                f"{np.median(abs(miss[small])):.3f}",
                f"{np.median(abs(turn[small])):.1f}°",
                f"{np.mean((abs(miss) < error)[reliable]):.0%}",
                f"{np.mean((abs(turn) < angle_error)[reliable]):.0%}",
            ]
        )
    for case in ISOTROPIC:
        *_, significance, imprint, reliable = runner(direction_trial, 40, case, 1).swapaxes(0, 1)
        significance, imprint = significance[reliable > 0], imprint[reliable > 0]
        shares = (f"{np.mean(significance > level):.1%}" for level in (1, 2, 3))
        isotropic.append([case, f"{np.median(imprint):.2f}", *shares])
    names = "bias of degree", "median miss", "of angle", "degree within 1σ", "angle within 1σ"
    return [
        table([f"stretched, {len(reliable)} maps each", *names], stretched),
        table(
            [f"isotropic, {len(reliable)} maps each", "imprint", "above 1σ", "2σ", "3σ"], isotropic
        ),
    ]


def stripes(figure, runner):
    """Count the maps of which `robustness` says that they have stripes."""
    named = {case: runner(stripe_trial, 10, case) for case in SOUND + FAULTY}
    rows = [[case, f"{found.sum()} of {len(found)}"] for case, found in named.items()]
    return [table(["map", "stripes named"], rows)]
