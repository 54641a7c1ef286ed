"""Errors, peaks and comparisons."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

from astropy_deltavar import DeltaVariance, DeltaVarianceWarning, FrenchHat, MexicanHat, compare
from astropy_deltavar.datasets import make_chessboard, make_circle, make_fbm, make_sine_field
from tests.helpers import cloud, sky_wcs


@pytest.mark.parametrize("wavelet", [MexicanHat(), FrenchHat()])
def test_covariance_is_the_scatter_between_maps(wavelet):
    random = np.random.default_rng(0)
    maps = (make_fbm(128, 3, amplitudes="gaussian", seed=random) for _ in range(300))
    # The maps come scaled to a variance of 1; their smallest waves undo that.
    shortest = np.hypot(*np.meshgrid(*[np.fft.fftfreq(128)] * 2)) > 0.45
    maps = (image / np.abs(np.fft.fft2(image))[shortest].mean() for image in maps)
    spectra = [
        DeltaVariance(image, boundary="periodic", wavelet=wavelet).spectrum([8, 11, 16])
        for image in maps
    ]
    scatter = np.cov([spectrum.delta_variance.value for spectrum in spectra], rowvar=False)
    assert_allclose(
        np.mean([spectrum.covariance.value for spectrum in spectra], axis=0), scatter, rtol=0.25
    )


def test_peak_of_one_wave():
    # σ² goes as the square of exp(-x) - exp(-v² x), with x = (k l)² / 16.
    x = np.geomspace(1e-3, 20, 200001)
    curve = (np.exp(-x) - np.exp(-2.25 * x)) ** 2
    lags = 1.075 * 4 * np.sqrt(x) / (2 * np.pi / 16)
    half = lags[curve > curve.max() / 2]
    spectrum = DeltaVariance(make_sine_field(128, 8), boundary="periodic").spectrum(
        2 ** (np.arange(6, 19) / 4)
    )
    peak = spectrum.peak()
    assert peak.lag.value == pytest.approx(lags[curve.argmax()], rel=0.01)
    assert peak.width == pytest.approx(np.log10(half[-1] / half[0]), rel=0.02)
    assert_allclose(
        peak.contrast, curve.max() / np.interp([2**1.5, 2**4.5], lags, curve), rtol=0.01
    )
    assert not peak.width_is_lower_limit


@pytest.mark.parametrize("wavelet", [MexicanHat(), FrenchHat(), FrenchHat(3)])
def test_peaks_of_the_paper(wavelet):
    def peak(image):
        return DeltaVariance(image, wavelet=wavelet).spectrum().peak().lag.value / 128

    assert peak(make_sine_field(128, 8)) == pytest.approx(0.07, abs=0.005)
    assert 0.75 / 8 < peak(make_circle(128, 1 / 8, offset=(3 / 8, 0))) < 1 / 8
    assert 0.75 * 0.13 < peak(make_chessboard(128, 8)) < 0.13


def test_circle_as_the_paper_measures_it():
    spectrum = DeltaVariance(
        make_circle(128, 1 / 8, offset=(3 / 8, 0)), wavelet=FrenchHat(3)
    ).spectrum()
    assert spectrum.peak().lag.value / 128 == pytest.approx(0.11, abs=0.005)


@pytest.mark.parametrize("index", [0, 2, 2.5, 3, 4])
def test_power_laws_have_no_peak(index):
    for wavelet in (MexicanHat(), FrenchHat()):
        assert (
            DeltaVariance(make_fbm(128, index, seed=0), wavelet=wavelet).spectrum().peak() is None
        )
    peaks = [DeltaVariance(cloud(64, index, seed)).spectrum().peak() for seed in range(40)]
    assert sum(peak is not None for peak in peaks) <= 2


def exact(index, arcsec=None, **options):
    wcs = arcsec and sky_wcs(arcsec, 512)
    analysis = DeltaVariance(make_fbm(512, index, seed=0), wcs=wcs, boundary="periodic", **options)
    return analysis.spectrum(2 ** (np.arange(6, 21) / 4))


def test_compare():
    result = compare(exact(3.5, 10), exact(3, 20))
    assert_allclose(result.lag_range.to_value(u.arcsec), [20 * 2**1.5, 320], rtol=1e-6)
    assert result.slope_difference == pytest.approx(0.5, abs=0.01)
    assert result.significance == pytest.approx(
        0.5 / np.hypot(*(fit.slope_error for fit in result.fits)), rel=0.03
    )
    # Two lines that part by 0.5 dex a decade, over an even spread of 2.5 octaves.
    assert result.distance == pytest.approx(0.5 * 2.5 * np.log10(2) / np.sqrt(12), rel=0.03)
    assert f"{result.significance:.1f}σ" in str(result)


def test_compare_prefers_lengths():
    result = compare(exact(3, 10, distance=200 * u.pc), exact(3, 1, distance=2 * u.kpc))
    assert_allclose(result.lag_range.to_value(u.au), [2000 * 2**1.5, 64000], rtol=1e-6)
    assert result.distance < 1e-9


def test_compare_refusals():
    with pytest.raises(ValueError, match="share no range"):
        compare(exact(3, 10), exact(3, 0.1))
    with pytest.raises(u.UnitsError, match="unit='pix'"):
        compare(exact(3, 10), exact(3))
    with pytest.raises(TypeError, match="b must be"):
        compare(exact(3), [1, 2])
    with pytest.warns(DeltaVarianceWarning, match="different filters"):
        compare(exact(3), exact(3, wavelet=FrenchHat()))
