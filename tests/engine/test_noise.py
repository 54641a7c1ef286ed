"""The noise floor against the exact expectation, and against drawn noise."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from radio_beam import Beam
from scipy.ndimage import gaussian_filter

from astropy_deltavar import DeltaVariance, Wavelet
from tests import reference
from tests.helpers import cloud, noise_map, sky_wcs

pytestmark = pytest.mark.usefixtures("small_maps_allowed")

FILTERS = [("mexican", 1.5), ("french", 2.3)]
SHAPE = (30, 34)


def weights_of(kind, sigma):
    y, x = np.indices(SHAPE)
    valid = {
        "full": True,
        "unweighted": True,
        "disc": np.hypot(y - 15, x - 16) < 14,
        "pinholes": np.random.default_rng(0).random(SHAPE) > 0.3,
        "holes": cloud(SHAPE, 3, 1) > -0.5,
    }[kind]
    return np.ones(SHAPE) if kind == "unweighted" else valid / sigma


@pytest.mark.parametrize("kind", ["full", "unweighted", "pinholes", "holes"])
@pytest.mark.parametrize(("name", "ratio"), FILTERS)
def test_pixel_noise(name, ratio, kind):
    sigma, lags = noise_map(SHAPE) ** 2, [2.9, 5, 11]
    weights = weights_of(kind, sigma)
    expected = [
        reference.noise_floor(sigma, weights, None, name, ratio, lag, "truncate") for lag in lags
    ]
    options = {"wavelet": Wavelet.named(name, ratio)}
    analysis = DeltaVariance(cloud(SHAPE), uncertainty=sigma, weights=weights, **options)
    assert_allclose(analysis.spectrum(lags, method="fft").noise, expected, rtol=1e-7)
    assert_allclose(analysis.spectrum(lags).noise, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("boundary", "beam"), [("periodic", None), ("mirror", None), ("mirror", 5)]
)
@pytest.mark.parametrize(("name", "ratio"), FILTERS)
def test_repeated_noise(name, ratio, boundary, beam):
    correlation = beam and (lambda dy, dx: 0.25 ** ((dy**2 + dx**2) / beam**2))
    options = {"beam": beam, "noise_correlation": "beam" if beam else "pixel", "boundary": boundary}
    lags = [2.9, 7, 14]
    for sigma, tolerance in ((np.ones(SHAPE), 2e-3), (noise_map(SHAPE), 0.03)):
        expected = [
            reference.noise_floor(sigma, 1 / sigma, correlation, name, ratio, lag, boundary)
            for lag in lags
        ]
        analysis = DeltaVariance(
            cloud(SHAPE), uncertainty=sigma, wavelet=Wavelet.named(name, ratio), **options
        )
        assert_allclose(analysis.spectrum(lags).noise, expected, rtol=tolerance)


@pytest.mark.parametrize("beam", [(1.5, 1.5, 0), (3, 3, 0), (6, 6, 0), (6, 3, 30)], ids=str)
@pytest.mark.parametrize("kind", ["full", "unweighted", "disc", "pinholes", "holes"])
@pytest.mark.parametrize(("name", "ratio"), FILTERS)
def test_beam_noise(name, ratio, kind, beam):
    major, minor, angle = beam[0], beam[1], np.radians(beam[2])

    def correlation(north, west):
        along = north * np.cos(angle) - west * np.sin(angle)
        across = north * np.sin(angle) + west * np.cos(angle)
        return 0.25 ** ((along / major) ** 2 + (across / minor) ** 2)

    sigma, lags = noise_map(SHAPE) ** 2, [2.9, 5, 9, 14]
    weights = weights_of(kind, sigma)
    expected = [
        reference.noise_floor(sigma, weights, correlation, name, ratio, lag, "truncate")
        for lag in lags
    ]
    analysis = DeltaVariance(
        cloud(SHAPE),
        uncertainty=sigma,
        weights=weights,
        wcs=sky_wcs(1),
        beam=Beam(major * u.arcsec, minor * u.arcsec, beam[2] * u.deg),
        noise_correlation="beam",
        wavelet=Wavelet.named(name, ratio),
    )
    assert_allclose(analysis.spectrum(lags).noise, expected, rtol=0.03)


@pytest.mark.parametrize("boundary", ["truncate", "mirror", "periodic"])
@pytest.mark.parametrize("correlation", ["pixel", "beam"])
def test_drawn_noise(correlation, boundary):
    random, shape, lags = np.random.default_rng(7), (190, 200), [3, 6, 12]
    sigma, mask, blur = noise_map(shape), cloud(shape) < -1, 4 / np.sqrt(8 * np.log(2))
    options = {"mask": mask, "beam": 4, "noise_correlation": correlation, "boundary": boundary}
    drawn = []
    for _ in range(60):
        noise = random.normal(size=shape)
        if correlation == "beam":
            noise = (
                gaussian_filter(noise, blur, mode="wrap", truncate=6) * np.sqrt(4 * np.pi) * blur
            )
        drawn.append(
            DeltaVariance(noise * sigma, weights=1 / sigma, **options).spectrum(lags).delta_variance
        )
    floor = DeltaVariance(cloud(shape), uncertainty=sigma, **options).spectrum(lags).noise
    assert_allclose(floor, np.mean(drawn, axis=0), rtol=0.03)


def test_spectrum_stays_as_measured():
    sigma = noise_map()
    known = DeltaVariance(cloud(), uncertainty=sigma).spectrum()
    unknown = DeltaVariance(cloud(), weights=1 / sigma).spectrum()
    assert unknown.noise is None
    assert_allclose(known.delta_variance, unknown.delta_variance, rtol=1e-7)
    assert_array_equal(known.reliable, unknown.reliable)
