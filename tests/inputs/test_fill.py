"""Values that mean "no data": named, found and suspected."""

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal
from regions import CirclePixelRegion, PixCoord

from astropy_deltavar import DeltaVariance, DeltaVarianceWarning, datasets
from astropy_deltavar._inputs import fill_suspects, objects
from astropy_deltavar._inputs.fill import without_fill
from astropy_deltavar.exceptions import collected_findings
from tests.helpers import LAGS, cloud, values

Y, X = np.indices((96, 96))
RADIUS = np.hypot(Y - 48, X - 48)
OUTSIDE = RADIUS > 44
SKY = 10 + cloud(96, 2.6)
COUNTS = np.random.default_rng(0).poisson(1, SKY.shape)


def padded(fill, sky=SKY):
    return np.where(OUTSIDE, fill, sky)


def with_pixel(value, sky=SKY):
    return np.where((Y == 30) & (X == 41), value, sky)


def heard(data, **options):
    with collected_findings() as found:
        analysis = DeltaVariance(data, **options)
    # Counts stand for true data here; test_counts.py sees to what is said of them as counts.
    return analysis, [str(finding) for finding in found if finding.code != "raw_counts"]


@pytest.mark.parametrize(
    ("data", "fill_value"),
    [
        (padded(0), 0),
        (padded(np.where(X < 48, 0, 11.5)), [0, 11.5, np.nan]),
        (padded(9.52).astype(np.float32), 9.52),
        (padded(np.float32(9.52)), 9.52),
        (padded(0.009) * u.K, 9 * u.mK),
        (padded(np.where(X < 48, 0, 9)) * u.K, (0, 9000 * u.mK)),
        (padded(7, 100 * SKY).astype(np.int16), 7),
        (da.from_array(padded(0), 40), np.array([0])),
    ],
)
def test_named_values_are_masked_quietly(data, fill_value):
    assert_array_equal(DeltaVariance(data, fill_value=fill_value).weights, ~OUTSIDE)


def test_a_named_value_gives_the_spectrum_of_nan():
    data = padded(0)
    spectrum = DeltaVariance(data, fill_value=0).spectrum(LAGS)
    assert_array_equal(spectrum.delta_variance.value, values(padded(np.nan)))
    assert spectrum.meta["fill_value"] == "0"
    assert_array_equal(data, padded(0))


def test_scaled_integers_match_to_the_nearest_step(tmp_path):
    hdu = fits.PrimaryHDU(padded(3.3333))
    hdu.scale("int16", bscale=0.0007, bzero=9.1)
    hdu.writeto(tmp_path / "map.fits")
    analysis = DeltaVariance.read(tmp_path / "map.fits", fill_value=3.3333)
    assert_array_equal(analysis.weights, ~OUTSIDE)


@pytest.mark.parametrize(
    "data",
    [
        padded(-704),
        padded(393.98).astype(np.float32),
        padded(np.finfo(float).max),
        padded(np.where(X < 48, -999, -9999)),
        padded(np.where(X < 48, -1e30, 1e30)),
        padded(0, 1e21 + 1e19 * cloud(96)),
        padded(-999, COUNTS),
        # Far below the sky, though not as far as the brightest star is above it.
        padded(-32752, SKY + 60000 * np.exp(-(RADIUS**2) / 4)),
    ],
)
def test_a_far_value_is_masked_and_named(data):
    analysis, said = heard(data)
    assert_array_equal(analysis.weights, ~OUTSIDE)
    assert len(said) == len(np.unique(data[OUTSIDE]))
    assert all("are masked as fill" in message for message in said)
    # The advice, as it is printed, settles the matter.
    named = [float(message.split("Give fill_value=")[1].split()[0]) for message in said]
    analysis, said = heard(data, fill_value=named)
    assert_array_equal(analysis.weights, ~OUTSIDE)
    assert said == []
    assert DeltaVariance(data, fill_value=np.nan).weights.all()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (padded(0), f"{OUTSIDE.sum()} pixels (34.1%) of exactly 0 fill a region at the edge"),
        (padded(0, SKY - 10), "exactly 0 fill a region"),
        (padded(10.25), "exactly 10.25 fill a region"),
        (np.where(RADIUS > 47, np.nan, np.where(RADIUS > 35, 0, SKY)), "exactly 0 fill a region"),
        (np.where(X == 0, 0, SKY), "96 pixels (1.04%) of exactly 0 fill a region"),
        (padded(0, np.round(10 * SKY)), "exactly 0 fill a region"),
        (padded(-1, COUNTS), "exactly -1 fill a region"),
        (np.where(RADIUS < 4, 0, SKY + 10), "exactly 0 lie apart"),
        (with_pixel(-999), "a lone pixel of -999, at index [30, 41], rules the spectrum"),
    ],
)
def test_a_doubtful_value_warns_and_is_kept(data, message):
    analysis, (said,) = heard(data)
    assert message in said
    assert "give fill_value=" in said
    assert_array_equal(analysis.weights, np.isfinite(data))


@pytest.mark.parametrize("fill", [0, -1])
@pytest.mark.parametrize("seed", range(3))
def test_failed_fits_warn_wherever_they_lie(seed, fill):
    random = np.random.default_rng(seed)
    kelvin = (9 + 3 * np.exp(cloud(96, 2.5, seed))) * random.lognormal(0, 0.15, SKY.shape)
    brightness = cloud(96, 2.6, seed + 9)
    for values_, failed in (
        (kelvin, brightness < np.quantile(brightness, 0.88)),
        (kelvin, random.random(SKY.shape) < 0.1),
        (SKY - 10, (brightness < 0) & (RADIUS < 40)),
    ):
        if fill < values_.min() or fill == 0:
            data = np.where(failed, fill, values_)
            with collected_findings() as found:
                DeltaVariance(data)
            assert [(f.code, f.facts["pixels"]) for f in found] == [("suspect_fill", failed.sum())]
            assert_array_equal(heard(data, fill_value=found[0].remedy.value)[0].weights, ~failed)


def test_noise_that_is_cut_at_zero_is_no_count_rate():
    noise = np.random.default_rng(0).normal(size=SKY.shape)
    assert "exactly 0" in heard(np.maximum(noise, 0))[1][0]


def test_an_island_between_the_sampled_lines():
    data = np.zeros((600, 600))
    data[280:320, 280:320] = SKY[:40, :40]
    assert "358400 pixels" in heard(data)[1][0]


@pytest.mark.parametrize("mean", [0.01, 0.1, 0.5, 1, 2, 4, 6])
def test_count_rates_are_no_failed_fits(mean):
    for contrast in (0, 1):
        counts = np.random.default_rng(2).poisson(mean * np.exp(contrast * cloud(96)))
        assert heard(counts / (1e4 - RADIUS**2 + X))[1] == []


def test_one_fill_does_not_hide_another():
    data = padded(np.where(X < 48, -999, 0))
    for options in ({}, {"fill_value": -999}):
        analysis, said = heard(data, **options)
        assert "exactly 0 fill a region" in said[-1]
        assert_array_equal(analysis.weights, data != -999)


def test_a_lone_pixel_warns_once_it_rules():
    for height, rules in ((8, False), (300, True)):
        data = with_pixel(10 + height)
        analysis, said = heard(data)
        assert (values(analysis)[0] > 2 * values(SKY)[0]) == rules == bool(said)


def test_masked_fill_is_not_reported():
    for options in ({"mask": OUTSIDE}, {"weights": ~OUTSIDE}):
        for fill in (0, -999):
            assert "fill_value" not in DeltaVariance(padded(fill), **options).spectrum(LAGS).meta


def test_what_is_cut_away_is_not_reported():
    assert heard(padded(0), region=CirclePixelRegion(PixCoord(48, 48), 40))[1] == []
    assert len(heard(padded(0), region=CirclePixelRegion(PixCoord(48, 48), 47))[1]) == 1
    assert heard(with_pixel(999), mask_sources=True)[1] == []


def test_true_data_give_no_warning():
    random = np.random.default_rng(1)
    cluster = random.poisson(0.02 + 3000 / (1 + RADIUS**2 / 4) ** 2)
    star = 500 * np.exp(-((Y - 47.5) ** 2 + (X - 47.5) ** 2) / 3)
    for data in (
        datasets.make_chessboard(),
        datasets.make_circle(),
        datasets.make_sine_field(),
        datasets.make_observation(128, seed=0),
        COUNTS,
        random.poisson(0.05, SKY.shape),
        random.poisson(0.3 * np.exp(2 * cloud(96))),
        cluster,
        cluster / (1 + X / 100),
        np.exp(3 * cloud(96)),
        np.round(3 * cloud(96, 5)),
        np.where(SKY > 10, np.round(5 * cloud(96, 3.5)), np.nan),
        np.where((random.random(SKY.shape) < 0.05) | ((Y == 0) & (X < 10)), 10, SKY),
        X + 0.0,
        1 + star,
        np.minimum(SKY + star, 60),
        with_pixel(1, 0 * SKY),
    ):
        assert heard(data)[1] == []


@pytest.mark.parametrize("name", ["HorseHead", "gc_msx_e", "gc_bolocam_gps"])
def test_real_maps(survey_data, name):
    data = fits.getdata(survey_data / f"{name}.fits").squeeze().copy()
    assert heard(data)[1] == []
    data[:12] = 0
    assert "exactly 0 fill a region" in heard(data)[1][0]


def test_blocks_and_chunks_change_nothing(monkeypatch):
    data = with_pixel(-5000, padded(np.where(X < 48, 999, 0)))
    expected = heard(data)[1]
    assert len(expected) == 3
    monkeypatch.setattr(fill_suspects, "_SIDE", 25)
    assert heard(data)[1] == heard(da.from_array(data, (31, 50)))[1] == expected


def test_cube():
    cube = padded(-999, SKY + np.arange(7)[:, None, None])
    with pytest.warns(DeltaVarianceWarning, match=f"{7 * OUTSIDE.sum()} pixels.* exactly -999"):
        raw = without_fill(objects.unpack(cube, 3))
    assert_array_equal(raw.data.block(np.s_[:, :, :])(), np.where(OUTSIDE, np.nan, cube))


@pytest.mark.parametrize(
    ("fill_value", "message"),
    [("0", "must be a number"), (OUTSIDE, "as mask="), (True, "a number"), (0 * u.m, "not fit")],
)
def test_bad_fill_value(fill_value, message):
    with pytest.raises((TypeError, u.UnitsError), match=message):
        DeltaVariance(SKY * u.K, fill_value=fill_value)


def test_scattered_fill_below_skewed_data_warns():
    image = 100 * np.exp(1.5 * cloud(96))
    image[::9, 3::11] = -999
    with pytest.warns(DeltaVarianceWarning, match="exactly -999"):
        DeltaVariance(image)


def test_zeros_in_counts_over_an_exposure_are_data():
    counts = np.random.default_rng(1).poisson(0.2 * np.exp(cloud(96)))
    assert DeltaVariance(counts / (1e4 - RADIUS**2)).spectrum(LAGS).meta["valid_pixels"] == 96**2


def test_four_equal_pixels_of_a_symmetric_peak_are_data():
    cusp = ((Y - 47.5) ** 2 + (X - 47.5) ** 2) ** -2
    assert DeltaVariance(cusp).spectrum(LAGS).meta["valid_pixels"] == 96**2


@pytest.mark.parametrize("fill", [0, -999])
def test_fill_that_compression_has_dithered_warns(fill, tmp_path):
    image = np.where(RADIUS > 40, fill, SKY).astype("f4")
    fits.CompImageHDU(image, quantize_method=1, dither_seed=1).writeto(tmp_path / "map.fits")
    with pytest.warns(DeltaVarianceWarning, match="lossy compression"):
        DeltaVariance.read(tmp_path / "map.fits", fill_value=fill)
