import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from radio_beam import Beam

from astropy_deltavar import DeltaVariance
from astropy_deltavar.datasets import make_fbm

LAGS = [3, 5, 9, 17]
AWKWARD_LABELS = [
    "$5 & $\\alpha",
    'it\'s "quoted"',
    "<b>bold</b>",
    "=1+1",
    "_hidden",
    "# M42, Δ 雲",
    "two\nlines\r\n\t'''\\",
    "  padded  " + "long & " * 40,
    "null",
]


def cloud(shape=64, index=3.0, seed=0):
    return make_fbm(shape, index, amplitudes="gaussian", periodic=False, seed=seed)


def noise_map(shape=(64, 64)):
    y, x = np.indices(shape)
    return 0.1 + 0.05 * x / shape[1] + 0.02 * np.sin(y / 7)


def values(data, lags=LAGS, method="auto", **options):
    analysis = data if isinstance(data, DeltaVariance) else DeltaVariance(data, **options)
    return analysis.spectrum(lags, method=method).delta_variance.value


def sky_header(arcsec=10.0, side=64, **cards):
    header = {
        "CTYPE1": "RA---TAN",
        "CTYPE2": "DEC--TAN",
        "CRVAL1": 83.0,
        "CRVAL2": -5.0,
        "CRPIX1": (side + 1) / 2,
        "CRPIX2": (side + 1) / 2,
        "CDELT1": -arcsec / 3600,
        "CDELT2": arcsec / 3600,
    }
    return fits.Header({key: v for key, v in (header | cards).items() if v is not None})


def sky_wcs(*arguments, **cards):
    return WCS(sky_header(*arguments, **cards))


def measured_floor(sigma, weights, beam, lags, method="auto", **options):
    """Return the package's noise floor, for a beam as `reference.noise_floors` takes it."""
    if beam:
        options["beam"] = Beam(beam[0] * u.arcsec, beam[1] * u.arcsec, beam[2] * u.deg)
        options["noise_correlation"] = "beam"
    analysis = DeltaVariance(
        cloud(sigma.shape), uncertainty=sigma, weights=weights, wcs=sky_wcs(1), **options
    )
    return analysis.spectrum(lags * u.pix, method=method).noise.value


def line_cube(shape=(40, 48), channels=60, peak=5.0, seed=0):
    """Return a Gaussian line in every pixel, its velocities in km/s, and the true moments."""
    velocity = np.linspace(-5.9, 5.9, channels)
    centre = 0.3 * cloud(shape, 3.5, seed)
    width, height = (
        0.6 + 0.05 * cloud(shape, 3, seed + 1),
        peak * (1 + 0.1 * cloud(shape, 3, seed + 2)),
    )
    data = height * np.exp(-((velocity[:, None, None] - centre) ** 2) / (2 * width**2))
    return data, velocity * u.km / u.s, (height * width * np.sqrt(2 * np.pi), centre, width)


def cube_header(velocity, **cards):
    spectral = {"CTYPE3": "VRAD", "CUNIT3": "km/s", "CRPIX3": 1, "CRVAL3": velocity[0].value}
    spectral |= {"CDELT3": np.diff(velocity.value)[0], "RESTFRQ": 110.2e9, "BUNIT": "K"}
    return sky_header(**spectral | {"BMAJ": 0.002, "BMIN": 0.002, "BPA": 0} | cards)
