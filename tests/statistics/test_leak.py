"""What edges, holes and uneven weights add, against plane waves and skies of known power."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

from astropy_deltavar import DeltaVariance, DeltaVarianceWarning, FrenchHat, MexicanHat
from astropy_deltavar._stats.leak import GAIN, leaked_transfer
from astropy_deltavar.volumes import VolumeDeltaVariance

from .test_power_spectrum import field

LAGS = 2 ** (np.arange(6, 21) / 4)


def holes(shape, width=2, share=0.25):
    blobs = gaussian_filter(np.random.default_rng(11).standard_normal(shape), width, mode="wrap")
    return 1.0 * (blobs > np.quantile(blobs, share))


def chessboard(side, square=16):
    return np.where((np.indices((side, side)) // square).sum(axis=0) % 2, 1, 0.2)


def periodic(image, lags=LAGS, **options):
    kind = DeltaVariance if image.ndim == 2 else VolumeDeltaVariance
    return kind(image, boundary="periodic", **options).spectrum(lags)


@pytest.mark.parametrize("wavelet", [MexicanHat(), FrenchHat()])
@pytest.mark.parametrize("shape", [(128, 128), (48, 48, 48)])
def test_small_ripples_leak_a_long_wave_as_the_expansion_says(wavelet, shape):
    weights = 1 + 0.1 * (holes(shape, 1.5, 0.5) - 0.5)
    lags, k = LAGS[:11], 2 * np.pi / shape[0]
    phases, added = k * np.indices(shape), 0
    for wave in (*np.sin(phases), *np.cos(phases)):
        rippled, even = (periodic(wave, lags, wavelet=wavelet, weights=w) for w in (weights, None))
        added += (rippled.delta_variance - even.delta_variance).value / len(shape)
    # The gain stands for higher orders, which such ripples lack.
    ours = leaked_transfer(rippled._record, lags, np.array([k]))[0] / GAIN[wavelet.name]
    assert_allclose(ours[3:5], added[3:5], rtol=0.2)


def test_nothing_leaks_where_the_filter_meets_no_edge():
    image, middle, k = field(lambda k: k**-3.0), np.zeros((256, 256), bool), np.geomspace(0.01, 3)
    middle[100:156, 100:156] = True
    assert not leaked_transfer(periodic(image)._record, LAGS, k).any()
    record = DeltaVariance(image).spectrum([*LAGS, 64, 100], within=middle)._record
    near, far = abs(leaked_transfer(record, np.array([8, 100]), k)).max(axis=0)
    assert near < 1e-7
    assert far > 1e-3


@pytest.mark.parametrize("index", [2, 3.67])
@pytest.mark.parametrize("weights", [holes((256, 256)), chessboard(256)], ids=["holes", "chess"])
def test_the_power_spectrum_is_that_of_the_sky(weights, index):
    def power(k):
        return k**-index

    skies = [field(power, seed=seed) for seed in range(4)]
    tables = [periodic(sky, None, weights=weights).power_spectrum()[:13] for sky in skies]
    assert tables[0].meta["corrected_for"] == "slope, edges and gaps"
    found = np.mean([table["power"].value for table in tables], axis=0)
    assert_allclose(found, power(tables[0]["wavenumber"].value), rtol=0.1)


def test_the_leak_of_the_noise_is_taken_out_once():
    def power(k):
        return k**-3.0

    spectrum = periodic(
        field(lambda k: power(k) + 400), weights=holes((256, 256)), uncertainty=20.0
    )
    for subtract, noise in ((True, 0), (False, 400)):
        table = spectrum.power_spectrum(subtract_noise=subtract)[2:9]
        assert_allclose(table["power"].value, power(table["wavenumber"].value) + noise, rtol=0.1)


def test_a_steep_sky_has_the_leak_in_its_error():
    image = field(lambda k: k**-4.5)
    even, holed = (periodic(image, None, weights=w) for w in (None, holes(image.shape)))
    assert holed.delta_variance[0] > 1.5 * even.delta_variance[0]
    table = holed.power_spectrum()[:9]
    off = table["power"].value - table["wavenumber"].value ** -4.5
    assert np.all(abs(off) < 2 * table["error"].value)


def test_a_lag_that_holds_little_but_leak_has_no_power():
    image = field(lambda k: k**-6.0)
    with pytest.warns(DeltaVarianceWarning) as caught:
        power = periodic(image, None, weights=holes(image.shape)).power_spectrum()["power"]
    assert any("has leaked in" in str(warning.message) for warning in caught)
    assert np.isnan(power[0])
    assert np.isfinite(power[12])


def test_the_automatic_fit_takes_a_chessboard_of_weights():
    # The tiles make up a map whose spectrum is exact, so their mean has little sample variance.
    tiles = (
        field(lambda k: k**-3.7, (384, 384))
        .reshape(3, 128, 3, 128)
        .swapaxes(1, 2)
        .reshape(9, 128, 128)
    )
    fits = [
        DeltaVariance(tile, weights=chessboard(128)).spectrum().fit(model="auto") for tile in tiles
    ]
    assert all(fit.adequate for fit in fits)
    assert np.mean([fit.spectral_index for fit in fits]) == pytest.approx(3.7, abs=0.05)


@pytest.mark.parametrize("lags", [[4, 4.01], [9, 3, 3], [4, 300, 600]])
def test_few_and_odd_lags(lags):
    spectrum = DeltaVariance(field(lambda k: k**-3.0), weights=holes((256, 256))).spectrum(lags)
    assert np.isfinite(leaked_transfer(spectrum._record, LAGS, np.geomspace(1e-6, 4))).all()
    assert np.isfinite(spectrum.local_slopes()["slope"]).all()
