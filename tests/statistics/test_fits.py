"""Fits, on maps whose spectrum is known exactly."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import Model
from astropy.table import Table
from numpy.testing import assert_allclose
from radio_beam import Beam

from astropy_deltavar import (
    DeltaVariance,
    DeltaVarianceSpectrum,
    DeltaVarianceWarning,
    FrenchHat,
    MexicanHat,
)
from astropy_deltavar.datasets import make_fbm
from tests.helpers import cloud, sky_wcs

SIDE = 512
KY, KX = 2 * np.pi * np.fft.fftfreq(SIDE)[:, None], 2 * np.pi * np.fft.rfftfreq(SIDE)
LAGS = 2 ** (np.arange(6, 23) / 4)


def with_power(power):
    """Return a periodic map whose modes have exactly this power."""
    phases = np.fft.rfft2(make_fbm(SIDE, 0, seed=0))
    return np.fft.irfft2(phases * np.sqrt(power))


def power_law(index):
    return np.maximum(np.hypot(KY, KX), 1e-3) ** -index


def spectrum_of(power, lags=LAGS, **options):
    return DeltaVariance(with_power(power) * u.K, boundary="periodic", **options).spectrum(lags)


@pytest.mark.parametrize("wavelet", [MexicanHat(), MexicanHat(3), FrenchHat(), FrenchHat(3)])
@pytest.mark.parametrize("index", [0, 2, 3, 4])
def test_power_law(wavelet, index):
    fit = spectrum_of(power_law(index), wavelet=wavelet).fit()
    assert fit.spectral_index == pytest.approx(index, abs=0.01)
    assert fit.slope == pytest.approx(fit.spectral_index - 2)


def test_range_in_any_unit():
    spectrum = DeltaVariance(cloud(128) * u.K, wcs=sky_wcs(10, 128), distance=100 * u.pc).spectrum()
    ranges = (4, 16), [4, 16] * u.pix, (40 * u.arcsec, 16), [3999, 16001] * u.au
    fits = [spectrum.fit(lag_range) for lag_range in ranges]
    assert len({fit.slope for fit in fits}) == 1
    assert_allclose(fits[0].lag_range.to_value(u.arcsec), [40, 160], rtol=1e-6)
    assert spectrum.fit((None, 16)).used.sum() == 11
    assert isinstance(fits[0].model, Model)
    assert u.allclose(fits[0].model(spectrum.lags[fits[0].used].to(u.deg)), fits[0].fitted)
    with pytest.warns(DeltaVarianceWarning, match="edges distort"):
        DeltaVariance(cloud()).spectrum([5, 10, 20, 60]).fit((5, 60))


def test_default_range_clears_the_beam():
    assert DeltaVariance(cloud(128), beam=4).spectrum().fit().lag_range[0] == 16 * u.pix
    with pytest.raises(ValueError, match=r"too few lags.*beam_noise"):
        DeltaVariance(cloud(), beam=7).spectrum().fit()


def test_noise_warns():
    with pytest.warns(DeltaVarianceWarning, match="beam_noise"):
        DeltaVariance(cloud(), uncertainty=0.3).spectrum().fit()


def test_broken_power_law():
    knee = 0.15
    power = np.where(
        np.hypot(KY, KX) > knee, power_law(3.6) * knee**3.6, power_law(1.6) * knee**1.6
    )
    spectrum = spectrum_of(power, None)
    fit = spectrum.fit(model="broken_power_law")
    # The filter rounds the knee, which can only draw the two slopes together.
    assert 1.6 > fit.slopes[0] > 0.6 > fit.slopes[1] > -0.4
    assert 2.5 / knee < fit.break_lag.value < 4.5 / knee
    assert 0 < fit.break_lag_error < 0.3 * fit.break_lag
    assert not fit.one_slope_suffices
    assert u.allclose(fit.model(spectrum.lags), fit.fitted)
    assert fit.to_dict()["slopes"] == list(fit.slopes)


@pytest.mark.parametrize("knee", [6.3, 17.0, 70.7])
def test_exact_break_is_found(tmp_path, knee):
    spectrum_of(power_law(3), None).write(path := tmp_path / "spectrum.ecsv")
    table = Table.read(path)
    table["delta_variance"][:] = (table["lag"].data / knee) ** np.where(
        table["lag"] < knee, 2.5, -1.5
    )
    table.write(path, overwrite=True)
    fit = DeltaVarianceSpectrum.read(path).fit(model="broken_power_law")
    assert_allclose([*fit.slopes, fit.break_lag.value], [2.5, -1.5, knee], rtol=1e-5)


def test_one_slope_suffices():
    with pytest.warns(DeltaVarianceWarning, match="one slope suffices"):
        fit = spectrum_of(power_law(3)).fit(model="broken_power_law")
    assert fit.one_slope_suffices
    assert "one slope suffices" in str(fit)


@pytest.mark.parametrize("wavelet", [MexicanHat(), FrenchHat()])
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("correlation", ["pixel", "beam"])
def test_beam_noise(correlation, known, wavelet):
    along, across = KY * np.cos(0.5) - KX * np.sin(0.5), KY * np.sin(0.5) + KX * np.cos(0.5)
    blur = np.exp(-((6 * along) ** 2 + (3 * across) ** 2) / (8 * np.log(2)))
    noise = 8 * (blur if correlation == "beam" else np.ones_like(blur))
    sigma = with_power(noise).std()
    spectrum = spectrum_of(
        power_law(3.2) * blur + noise,
        uncertainty=sigma if known else None,
        wcs=sky_wcs(1),
        beam=Beam(6 * u.arcsec, 3 * u.arcsec, 0.5 * u.rad),
        noise_correlation=correlation,
        wavelet=wavelet,
    )
    fit = spectrum.fit(model="beam_noise")
    assert fit.spectral_index == pytest.approx(3.2, abs=0.015)
    assert u.allclose(fit.fitted, spectrum.delta_variance, rtol=0.015)
    assert u.allclose(fit.model(spectrum.lags), fit.fitted, rtol=1e-3)
    assert fit.to_dict()["noise_level"] == (None if known else pytest.approx(sigma, rel=0.01))


@pytest.mark.parametrize("uncertainty", [None, 1.0])
def test_pure_noise_has_no_slope(uncertainty):
    with pytest.raises(ValueError, match="did not converge"):
        spectrum_of(power_law(0), uncertainty=uncertainty).fit(model="beam_noise")


def test_overstated_uncertainty_warns():
    spectrum = DeltaVariance(cloud(128), uncertainty=0.8).spectrum()
    with pytest.warns(DeltaVarianceWarning, match="floor lies above"):
        spectrum.fit(model="beam_noise")


@pytest.mark.parametrize(
    ("lags", "arguments", "message"),
    [
        ([3, 5], {}, "too few lags"),
        ([3, 3, 5, 5], {}, "too few lags"),
        ([3, 4, 5, 6, 7], {"model": "broken_power_law"}, "too few lags"),
        (None, {"lag_range": (100, 200)}, "too few lags"),
        (None, {"lag_range": (9, 3)}, "smaller lag to a larger"),
        (None, {"lag_range": (np.nan, 9)}, "smaller lag to a larger"),
        (None, {"lag_range": 5}, "pair"),
        (None, {"model": "line"}, "model must be"),
    ],
)
def test_refusals(lags, arguments, message):
    with pytest.raises(ValueError, match=message):
        DeltaVariance(cloud()).spectrum(lags).fit(**arguments)


def test_constant_map_has_no_slope():
    with pytest.raises(ValueError, match="constant"):
        DeltaVariance(np.ones((64, 64))).spectrum().fit()
