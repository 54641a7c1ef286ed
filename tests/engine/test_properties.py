"""What the definition says must not matter, or must matter in a known way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from astropy_deltavar import DeltaVariance, FrenchHat, MexicanHat
from tests.helpers import LAGS, cloud, values

TOLERANCE = 1e-6


@pytest.fixture(params=[(0, (70, 81)), (1, (97, 64)), (2, (180, 200))], ids=str)
def case(request):
    seed, shape = request.param
    random = np.random.default_rng(seed)
    return cloud(shape, seed=random), random.uniform(0.5, 1, shape) * (random.random(shape) > 0.1)


@pytest.fixture(
    params=[(MexicanHat(), "auto"), (MexicanHat(), "fft"), (FrenchHat(), "auto")], ids=str
)
def measure(request):
    wavelet, method = request.param
    return lambda image, weights=None, **more: values(
        image, LAGS, method, weights=weights, wavelet=wavelet, **more
    )


@pytest.mark.parametrize("boundary", ["truncate", "mirror", "periodic"])
def test_symmetries(case, measure, boundary):
    image, weights = case
    expected = measure(image, weights, boundary=boundary)
    changes = [
        (image + 1e6, weights, 1),
        (image * -3, weights, 9),
        (image, weights * 1e-200, 1),
        (image, weights * 1e200, 1),
        (image.T, weights.T, 1),
        (image[::-1], weights[::-1], 1),
        (image[:, ::-1], weights[:, ::-1], 1),
    ]
    for other, other_weights, factor in changes:
        assert_allclose(
            measure(other, other_weights, boundary=boundary), factor * expected, rtol=TOLERANCE
        )


def test_shifting_a_periodic_map(case, measure):
    shifted = [np.roll(part, (11, 23), (0, 1)) for part in case]
    assert_allclose(
        measure(*shifted, boundary="periodic"), measure(*case, boundary="periodic"), rtol=1e-5
    )


def test_nan_padding(case, measure):
    padded = [np.pad(part, ((3, 40), (17, 0)), constant_values=np.nan) for part in case]
    assert_allclose(measure(*padded), measure(*case), rtol=1e-12)


@pytest.mark.parametrize("junk", [np.nan, np.inf, -1e300])
def test_values_under_the_mask(case, measure, junk):
    image, weights = case
    bad = weights == 0
    spoilt = np.where(bad, junk, image)
    assert_array_equal(measure(spoilt, weights), measure(image, weights))
    assert_array_equal(
        measure(spoilt, np.where(bad, junk, weights), mask=bad), measure(image, weights)
    )


@pytest.mark.parametrize("level", [0, 0.1, -3e23])
def test_constant_map(case, measure, level):
    assert_array_equal(measure(np.full(case[0].shape, level), case[1]), 0)


@pytest.mark.parametrize("scale", [1e-30, 1e23])
def test_extreme_single_precision(case, measure, scale):
    image = (case[0] * scale).astype("f4")
    sigma = np.where(case[1] > 0, scale / np.maximum(case[1], 0.1), np.nan).astype("f4")
    found = measure(image, uncertainty=sigma, mask=np.isnan(sigma))
    assert_allclose(found, measure(*case) * scale**2, rtol=1e-5)


@pytest.mark.parametrize("wavelet", [MexicanHat(), FrenchHat()])
def test_workers(wavelet):
    analysis = DeltaVariance(cloud((600, 700)), uncertainty=0.1, wavelet=wavelet)
    one, three = (analysis.spectrum(LAGS, workers=workers) for workers in (1, 3))
    assert_array_equal(one.delta_variance, three.delta_variance)
    assert_array_equal(one.noise, three.noise)


def test_lags_are_independent_and_keep_their_order(case):
    together = values(case[0], [17, 3, 9, 3], weights=case[1])
    alone = [values(case[0], lag, weights=case[1])[0] for lag in (17, 3, 9, 3)]
    assert_allclose(together, alone, rtol=TOLERANCE)
