"""Finding and masking compact sources."""

import pickle
import threading

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from radio_beam import Beam
from regions import CirclePixelRegion, PixCoord
from scipy.ndimage import binary_dilation, gaussian_filter, label

from astropy_deltavar import DeltaVariance, DeltaVarianceWarning
from astropy_deltavar._inputs import source_masks
from tests.helpers import LAGS, cloud, sky_wcs, values

Y, X = np.indices((160, 160))
NOISE = np.random.default_rng(0).standard_normal(Y.shape)
SKY = gaussian_filter(cloud(160, 3.2), 3 / 2.355) + 0.02 * NOISE
RAGGED = np.hypot(Y - 80, X - 80) + 6 * cloud(160, 2.8, seed=1) > 85
PLACES = [(40.3, 45), (50, 110.5), (82, 80), (115.5, 40.5), (120, 118)]
PEAKS = [2, 5, 20, 100, 1000]


def star(y, x, peak, fwhm=3):
    return peak * 0.5 ** (4 * ((Y - y) ** 2 + (X - x) ** 2) / fwhm**2)


def stars(fwhm=3):
    return sum(star(*place, peak, fwhm) for place, peak in zip(PLACES, PEAKS, strict=True))


def source_mask(data, threshold=True, **options):
    return DeltaVariance(data, mask_sources=threshold, **options).source_mask


@pytest.mark.parametrize(
    "options", [{"beam": 3}, {}, {"uncertainty": 0.02 + X / 8000}, {"mask": RAGGED}]
)
def test_stars_are_masked_out_to_where_they_fade(options):
    analysis = DeltaVariance(SKY + stars(), mask_sources=True, **options)
    masked = analysis.source_mask
    step = np.diff(SKY).std()
    assert stars()[~masked].max() < step
    assert not (masked & ~binary_dilation(stars() > step, iterations=4)).any()
    spectrum = analysis.spectrum(LAGS)
    assert_allclose(spectrum.delta_variance, values(SKY, **options), rtol=0.05)
    share = masked.sum() / (~options.get("mask", masked & False)).sum()
    assert spectrum.meta["sources"] == f"5 masked above 5σ, {100 * share:.3g}% of the map"
    assert not analysis.weights[masked].any()


def test_off_by_default():
    analysis = DeltaVariance(SKY + stars())
    assert analysis.source_mask is None
    assert "sources" not in analysis.spectrum(LAGS).meta


@pytest.mark.parametrize("index", [0, 2.5, 3.7, 5])
def test_a_gaussian_cloud_is_left_alone(index):
    sky = cloud(160, index, seed=3)
    holes = np.random.default_rng(3).random(sky.shape) < 0.3
    for options in ({}, {"mask": RAGGED}, {"mask": holes}, {"weights": 1 + (X > 80)}):
        assert source_mask(sky, **options).mean() < 1e-3


def test_threshold():
    # Under white noise of 1, F scatters by √(0.45 / 4πσ²) = 0.149, and a peak of 5 gives 1.5: 10σ.
    data = NOISE + star(80, 80, 5)
    assert source_mask(data, 7, beam=3)[80, 80]
    assert not source_mask(data, 14, beam=3).any()


def test_sources_are_held_to_their_own_surroundings():
    data = np.where(X < 80, 0.1, 3) * NOISE + star(80, 30, 1) + star(80, 130, 1)
    masked = source_mask(data)
    assert masked[80, 30]
    assert not masked[:, 100:].any()


def test_a_known_uncertainty_explains_a_noisy_patch():
    sigma = np.where(np.hypot(Y - 80, X - 80) < 7, 30, 1)
    data = NOISE + star(80, 80, 20)
    assert source_mask(data)[80, 80]
    assert not source_mask(data, uncertainty=sigma, weights=1).any()


MOFFAT = 1000 * (1 + ((Y - 80) ** 2 + (X - 70) ** 2) / 7) ** -2.5


@pytest.mark.parametrize(
    "sources",
    [
        MOFFAT,
        np.minimum(MOFFAT, 8),
        np.where(MOFFAT > 30, np.nan, MOFFAT),
        star(80, 70, 30, fwhm=10),
        star(80, 70, 30, fwhm=1),
        star(0, 70, 30) + star(159, 159, 30),
        star(80, 70, 100) + star(80, 76, 3),
    ],
    ids=["wings", "saturated", "blanked", "wide", "one pixel", "at the edge", "blended"],
)
def test_awkward_stars(sources):
    masked = source_mask(SKY + sources, fill_value=np.nan)
    clean = values(SKY, mask=masked | np.isnan(sources))
    assert_allclose(values(SKY + sources, mask=masked), clean, rtol=0.05)
    assert masked.mean() < 0.06


def test_a_ridge_and_single_photons_are_no_sources():
    ridge = 5 * np.exp(-((Y - 0.4 * X - 50) ** 2) / 4)
    assert not source_mask(SKY + ridge).any()
    with pytest.warns(DeltaVarianceWarning, match="look like photon counts"):
        assert source_mask(np.random.default_rng(0).poisson(0.005, Y.shape)).mean() < 1e-3


def test_the_mask_has_the_shape_of_the_beam():
    along, across = (Y - 80 - (X - 80)) / 2**0.5, (Y - 80 + X - 80) / 2**0.5
    source = 50 * 0.5 ** (4 * (along**2 / 8**2 + across**2 / 3**2))
    beam = Beam(8 * u.arcsec, 3 * u.arcsec, 45 * u.deg)
    masked = source_mask(SKY + source, beam=beam, wcs=sky_wcs(1))
    assert label(masked)[1] == 1
    assert source[masked].min() >= source[~masked].max() / 2


def test_offset_and_scale_do_not_matter():
    data = SKY + stars()
    assert_array_equal(source_mask(1e-20 * (data + 1e7)), source_mask(data))


def test_tiles_and_chunks_change_nothing(monkeypatch):
    data = np.tile(np.where(RAGGED, np.nan, SKY + stars() + np.minimum(MOFFAT, 8)), (1, 3))
    expected = DeltaVariance(data, mask_sources=True)
    monkeypatch.setattr(source_masks, "_TILE", 117)
    lazy = DeltaVariance(da.from_array(data, (70, 130)), mask_sources=True)
    assert_array_equal(lazy.source_mask, expected.source_mask)
    assert_allclose(values(pickle.loads(pickle.dumps(lazy))), values(expected), rtol=1e-5)


@pytest.mark.parametrize("workers", [1, 2])
def test_the_search_keeps_to_its_workers(monkeypatch, workers):
    threads, detect = set(), source_masks.detect
    monkeypatch.setattr(source_masks, "_TILE", 117)
    monkeypatch.setattr(
        source_masks, "detect", lambda *a: threads.add(threading.current_thread()) or detect(*a)
    )
    assert label(source_mask(SKY + stars(), workers=workers))[1] == len(PLACES)
    assert (threads == {threading.current_thread()}) == (workers == 1)


def test_regions_share_one_search(monkeypatch):
    # The brightest star lies just outside, and spills in.
    region = CirclePixelRegion(PixCoord(80, 82), 52)
    whole = DeltaVariance(SKY + stars(), mask_sources=True)
    part = DeltaVariance(SKY + stars(), mask_sources=True, region=region)
    assert_array_equal(part.source_mask, whole.source_mask & (np.hypot(Y - 82, X - 80) < 52))
    monkeypatch.setattr(source_masks, "detect", None)
    (spectrum,) = whole.region_spectra(region, LAGS)
    assert_array_equal(spectrum.delta_variance.value, values(part))
    assert spectrum.meta["sources"].startswith("3 masked")


def test_sources_are_masked_before_the_transform():
    analysis = DeltaVariance(10 + SKY + stars(), mask_sources=True, transform="relative")
    masked = source_mask(SKY + stars())
    assert_array_equal(analysis.source_mask, masked)
    assert_allclose(values(analysis), values(SKY, mask=masked) / 10**2, rtol=0.01)


def test_masking_much_of_the_map_warns():
    crowd = sum(star(y, x, 50) for y in range(5, 160, 17) for x in range(5, 160, 17))
    with pytest.warns(DeltaVarianceWarning, match="mask_sources takes out.*look at source_mask"):
        DeltaVariance(SKY + crowd, mask_sources=1)


def test_horsehead(survey_data):
    analysis = DeltaVariance.read(survey_data / "HorseHead.fits", mask_sources=True)
    masked = analysis.source_mask
    # The four saturated stars with spikes, by row and column.
    assert masked[[736, 198, 321, 652], [169, 275, 319, 592]].all()
    # The rim of the head's muzzle is bright and sharp, but no source.
    assert not masked[380:470, 610:650].any()
    assert masked.mean() < 0.05


@pytest.mark.parametrize("threshold", [0, -3, np.nan, "5", RAGGED, 5 * u.K])
def test_bad_threshold(threshold):
    with pytest.raises((TypeError, ValueError), match="mask_sources must be"):
        DeltaVariance(SKY, mask_sources=threshold)
