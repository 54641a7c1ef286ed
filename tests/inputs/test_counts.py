"""Photon counts: their map, weights and floor against the formulas, and what is refused."""

import astropy.units as u
import numpy as np
import pytest
import regions
from astropy.io import fits
from numpy.testing import assert_allclose

from astropy_deltavar import DeltaVariance, DeltaVarianceSpectrum
from astropy_deltavar.cli import main
from astropy_deltavar.cubes import channel_spectra
from astropy_deltavar.exceptions import collected_findings

from ..helpers import LAGS, cloud, values

Y, X = np.indices((128, 128))
EXPOSURE = np.where(abs(X - 40) < 2, 0, 1000.0 + 5 * Y)
BACKGROUND = 0.05 + 0.001 * X
PROFILE = 2e-3 / (1 + (np.hypot(X - 64, Y - 64) / 25) ** 2)
EXPECTED = PROFILE * EXPOSURE + BACKGROUND
COUNTS = np.random.default_rng(0).poisson(EXPECTED)
PLANES = {"exposure": EXPOSURE, "background": BACKGROUND}
SEEN = np.where(EXPOSURE > 0, EXPOSURE, np.nan)
CIRCLE = regions.CirclePixelRegion(regions.PixCoord(64, 64), 10)


@pytest.mark.parametrize("transform", [None, "relative"])
def test_map_weights_and_floor_follow_the_formulas(transform):
    analysis = DeltaVariance.from_counts(COUNTS, **PLANES, trend=PROFILE, transform=transform)
    scale = SEEN * (PROFILE if transform else 1)
    direct = DeltaVariance(
        (COUNTS - EXPECTED) / scale,
        uncertainty=np.sqrt(COUNTS + 1e-12) / scale,
        weights=scale / np.sqrt(EXPECTED),
        fill_value=np.nan,
    )
    assert_allclose(analysis.weights, direct.weights)
    found, expected = analysis.spectrum(LAGS), direct.spectrum(LAGS)
    assert_allclose(found.delta_variance, expected.delta_variance, rtol=1e-5)
    assert_allclose(found.noise.value, expected.noise.value, rtol=1e-5)


def test_without_a_trend_the_mean_rate_gives_the_weights():
    rate = (COUNTS - BACKGROUND)[EXPOSURE > 0].sum() / EXPOSURE.sum()
    weights = EXPOSURE / np.sqrt(rate * EXPOSURE + BACKGROUND)
    analysis = DeltaVariance.from_counts(COUNTS * u.ct, **PLANES | {"exposure": EXPOSURE * u.s})
    assert_allclose(analysis.weights, weights / weights.max())
    assert analysis.unit == u.ct / u.s


def test_a_smooth_cluster_has_nothing_above_its_floor():
    analysis = DeltaVariance.from_counts(COUNTS, **PLANES, trend=CIRCLE, transform="relative")
    assert np.nanmedian(abs(analysis.trend / PROFILE - 1)) < 0.05
    spectrum = analysis.spectrum([3, 5])
    assert_allclose(spectrum.delta_variance.value, spectrum.noise.value, rtol=0.1)


def test_sparse_photons_are_neither_fill_nor_sources():
    counts = np.random.default_rng(1).poisson(0.03, X.shape)
    assert not DeltaVariance.from_counts(counts, mask_sources=True).source_mask.any()
    counts += np.random.default_rng(2).poisson(15 * np.exp(-((X - 30) ** 2 + (Y - 90) ** 2) / 3))
    masked = DeltaVariance.from_counts(counts, mask_sources=True).source_mask
    assert masked[90, 30]
    assert masked.sum() < 200


def test_the_core_of_a_cluster_is_no_source():
    radius = np.hypot(*(np.indices((400, 400)) - 200))
    counts = np.random.default_rng(0).poisson(0.03 + 20 * (1 + (radius / 8) ** 2) ** -1.5)
    assert not DeltaVariance.from_counts(counts, mask_sources=True).source_mask.any()


def test_a_centre_without_counts_leaves_the_divisor_positive():
    counts = np.where(np.hypot(X - 64, Y - 64) < 5, 0, COUNTS)
    analysis = DeltaVariance.from_counts(counts, **PLANES, trend=CIRCLE, transform="relative")
    assert np.nanmin(analysis.trend) > 0


def test_a_fill_value_is_masked():
    analysis = DeltaVariance.from_counts(np.where(X < 5, -1, COUNTS), fill_value=-1)
    expected = values(COUNTS[:, 5:], fill_value=np.nan, uncertainty=1)
    assert_allclose(values(analysis), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("counts", "options", "words"),
    [
        (COUNTS - 1, {}, "negative"),
        (0 * COUNTS, {}, "all zero"),
        (COUNTS, {"exposure": 0}, "not positive"),
        (COUNTS, {"exposure": EXPOSURE[1:]}, "has shape"),
        (COUNTS, {"background": 1 / u.s}, "in counts"),
        (COUNTS, {"uncertainty": 1}, "does not go with"),
        (COUNTS, {"transform": "log"}, "does not go with"),
    ],
)
def test_refusals(counts, options, words):
    with pytest.raises((ValueError, u.UnitsError), match=words):
        DeltaVariance.from_counts(counts, **options)


def test_a_rate_is_not_counts():
    with collected_findings() as found:
        DeltaVariance.from_counts(COUNTS / 7)
    assert [finding.code for finding in found] == ["fractional_counts"]


MANY = np.random.default_rng(0).poisson(300, X.shape)
FAINT = np.exp(cloud(128))


@pytest.mark.parametrize(
    ("data", "sigma", "warned"),
    [
        (COUNTS, np.sqrt(np.maximum(COUNTS, 1)), True),
        (COUNTS, np.sqrt(COUNTS), True),
        (COUNTS, 1 + np.sqrt(COUNTS + 0.75), True),
        (COUNTS / SEEN, np.sqrt(np.maximum(COUNTS, 1)) / SEEN, True),
        (COUNTS, np.sqrt(EXPECTED), False),
        (COUNTS, 1, False),
        (MANY, np.sqrt(MANY), False),
        (FAINT, np.sqrt(FAINT), False),
        (FAINT, FAINT / 2, False),
    ],
)
def test_the_root_of_low_counts_is_found(data, sigma, warned):
    with collected_findings() as found:
        DeltaVariance(data, uncertainty=sigma)
    assert ("root_of_counts" in [finding.code for finding in found]) == warned


@pytest.mark.parametrize(
    ("data", "warned"),
    [
        (COUNTS, True),
        (np.random.default_rng(0).poisson(0.03, X.shape), True),
        (np.random.default_rng(0).poisson(5 * FAINT**0.5), True),
        (COUNTS / SEEN, False),
        (MANY, False),
        (np.rint(3 * FAINT), False),
        (1 * (FAINT > 1), False),
        (np.random.default_rng(0).integers(0, 30, X.shape), False),
    ],
)
def test_counts_that_are_taken_for_a_map_are_found(data, warned):
    with collected_findings() as found:
        DeltaVariance(data)
    assert ("raw_counts" in [finding.code for finding in found]) == warned


def test_a_cube_of_counts_is_not_sent_to_an_option_that_only_maps_have():
    cube = np.random.default_rng(0).poisson(EXPECTED, (3, *X.shape))
    with collected_findings() as found:
        channel_spectra(fits.PrimaryHDU(cube), LAGS)
    (finding,) = [finding for finding in found if finding.code == "raw_counts"]
    assert finding.advice.startswith("Only maps are read as counts, so sum the channels")


def test_the_slope_of_raw_x_ray_counts_is_not_to_be_quoted(survey_data):
    with collected_findings():
        spectrum = DeltaVariance.read(survey_data / "b_37.fits.gz", mask_sources=True).spectrum()
    assert "do not quote" in spectrum.fit(model="auto").verdict


def test_raw_counts_are_not_sent_to_a_variation_that_keeps_their_fault(survey_data, capsys):
    assert main(["analyze", str(survey_data / "b_37.fits.gz")]) == 0
    assert "Next: Use --counts" in capsys.readouterr().out


def test_files_and_flags(tmp_path):
    paths = {name: str(tmp_path / f"{name}.fits") for name in ("counts", *PLANES)}
    for name, plane in (PLANES | {"counts": COUNTS}).items():
        fits.writeto(paths[name], plane)
    expected = values(DeltaVariance.from_counts(COUNTS, **PLANES))
    assert_allclose(values(DeltaVariance.from_counts(**paths)), expected)
    flags = [word for name in PLANES for word in (f"--{name}", paths[name])]
    output = str(tmp_path / "out.ecsv")
    assert main(["analyze", paths["counts"], *flags, "--lags", "3,5,9,17", "-o", output]) == 0
    assert_allclose(DeltaVarianceSpectrum.read(output).delta_variance.value, expected)
