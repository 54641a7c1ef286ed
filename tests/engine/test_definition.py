"""Both engines against the direct sum and against independent values for real maps."""

import json

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

from astropy_deltavar import DeltaVariance, Wavelet
from tests import reference
from tests.helpers import cloud, sky_wcs, values

pytestmark = pytest.mark.usefixtures("small_maps_allowed")

BOUNDARIES = ["truncate", "mirror", "periodic"]
FILTERS = [("mexican", 1.5), ("mexican", 1.02), ("mexican", 4), ("french", 2.3), ("french", 3)]


def small_map(shape=(13, 18)):
    random = np.random.default_rng(5)
    weights = random.uniform(0.1, 1, shape) * (random.random(shape) > 0.2)
    return cloud(shape) + 7, weights


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("name", "ratio"), FILTERS)
def test_direct_sum(name, ratio, boundary):
    image, weights = small_map()
    lags = [1.3, 2.9, 6.1, 12.7]
    expected = [
        reference.delta_variance(image, weights, name, ratio, lag, boundary) for lag in lags
    ]
    for method, tolerance in (("fft", 1e-8), ("auto", 1e-5)):
        options = {"weights": weights, "wavelet": Wavelet.named(name, ratio), "boundary": boundary}
        assert_allclose(values(image, lags, method, **options), expected, rtol=tolerance)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape", [(1, 23), (2, 9), (7, 5)])
@pytest.mark.parametrize(("name", "ratio"), [FILTERS[0], FILTERS[3]])
def test_filter_wider_than_map(name, ratio, shape, boundary):
    image = np.random.default_rng(1).normal(size=shape)
    expected = reference.delta_variance(image, np.ones(shape), name, ratio, 11.3, boundary)
    for method in ("fft", "auto"):
        found = values(image, [11.3], method, wavelet=Wavelet.named(name, ratio), boundary=boundary)
        assert_allclose(found, expected, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("name", "ratio"), [FILTERS[0], FILTERS[3]])
def test_long_pixels_keep_the_filter_circular(name, ratio, boundary):
    image, weights = small_map()
    wcs = sky_wcs(CDELT1=-4 / 3600, CDELT2=9 / 3600)
    lags, steps = [3.1, 8.3], (1.5, 2 / 3)
    expected = [
        reference.delta_variance(image, weights, name, ratio, lag, boundary, steps) for lag in lags
    ]
    options = {
        "weights": weights,
        "wcs": wcs,
        "wavelet": Wavelet.named(name, ratio),
        "boundary": boundary,
    }
    for method in ("fft", "auto"):
        assert_allclose(values(image, lags, method, **options), expected, rtol=1e-5)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("name", "ratio"), [FILTERS[0], FILTERS[3]])
def test_filtered_map(name, ratio, boundary):
    image, weights = small_map()
    weights[:, :4] = 0
    matrix, total, on_map = reference.linear_filter(weights, name, ratio, 4.1, boundary)
    expected = np.where(total > 0, matrix @ image.ravel(), np.nan)[on_map].reshape(image.shape)
    wcs = sky_wcs()
    analysis = DeltaVariance(
        image, weights=weights, wcs=wcs, wavelet=Wavelet.named(name, ratio), boundary=boundary
    )
    filtered = analysis.filtered(4.1)
    assert_allclose(filtered.data, expected, atol=1e-9)
    assert np.array_equal(filtered.mask, np.isnan(expected))
    assert filtered.wcs is wcs


@pytest.mark.parametrize("method", ["auto", "fft"])
def test_independent_values_for_survey_maps(survey_data, method):
    rows = json.loads((survey_data / "expected.json").read_text())
    assert rows
    for row in rows:
        image = fits.getdata(survey_data / row["file"])
        image = image.sum(axis=0, dtype=float) if image.ndim == 3 else image
        y, x = np.indices(image.shape)
        weights = {
            "uniform": None,
            "ramp": 1 / (1 + x / 20),
            "disc": np.hypot(x - 70, y - 60) < 45.3,
        }
        options = {"weights": weights[row["weights"]], "boundary": row["boundary"]}
        found = values(
            image,
            row["lags"],
            method,
            wavelet=Wavelet.named(row["wavelet"], row["ratio"]),
            **options,
        )
        assert_allclose(found, row["delta_variance"], rtol=1e-5, err_msg=str(row))
