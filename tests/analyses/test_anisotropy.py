"""The anisotropy, against waves and stretched power laws whose degree and direction are known."""

import json
import pickle

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from astropy.wcs import WCS
from matplotlib.figure import Figure
from radio_beam import Beam

from astropy_deltavar import DeltaVariance, FrenchHat, MexicanHat
from astropy_deltavar.cli import main
from validation.anisotropy import along_and_across, true_degree

LAGS = [3, 6, 12]
DEGREE = true_degree(index=3, stretch=1.5)


def stretched(stretch=1.5, angle=30, shape=(256, 256), beam=None, seed=0):
    """A periodic power law of index 3 with exact amplitudes, through a beam of σs and an angle."""
    k = 2 * np.pi * np.fft.fftfreq(shape[0])[:, None], 2 * np.pi * np.fft.rfftfreq(shape[1])
    along, across = along_and_across(*k, np.radians(angle))
    amplitude = np.maximum(np.hypot(stretch * along, across), 1e-3) ** -1.5
    amplitude[0, 0] = 0
    if beam:
        along, across = along_and_across(*k, np.radians(beam[2]))
        amplitude *= np.exp(-((beam[0] * along) ** 2 + (beam[1] * across) ** 2) / 2)
    modes = np.fft.rfft2(np.random.default_rng(seed).normal(size=shape))
    image = np.fft.irfft2(modes / abs(modes) * amplitude, shape)
    return image / image.std()


def turned(found, angle):
    return abs((found.position_angle.to_value(u.deg) - angle + 90) % 180 - 90)


def wcs_of(matrix, axes=("RA---TAN", "DEC--TAN")):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crpix, wcs.wcs.cd = axes, (128, 128), np.array(matrix) / 3600
    return wcs


@pytest.mark.parametrize("boundary", ["periodic", "truncate", "mirror"])
@pytest.mark.parametrize("wavelet", [MexicanHat(), FrenchHat()])
def test_stretched_power_law(wavelet, boundary):
    found = DeltaVariance(stretched(), wavelet=wavelet, boundary=boundary).anisotropy(LAGS)
    assert found.degree == pytest.approx(DEGREE, abs=0.03)
    assert turned(found, 30).max() < 3
    assert found.significance.min() > 5
    assert (found.frame, found.findings, found.reliable.all()) == ("pixel", (), True)


@pytest.mark.parametrize("method", ["auto", "fft"])
def test_short_wave_keeps_its_direction(method):
    # Plain central differences would turn it by 5°.
    y, x = np.mgrid[:120, :120] * 2 * np.pi / 120
    analysis = DeltaVariance(np.sin(10 * y + 24 * x), boundary="periodic")
    found = analysis.anisotropy([4], method=method)
    assert found.degree[0] == pytest.approx(1, abs=0.005)
    assert turned(found, np.degrees(np.arctan2(10, 24))) < 0.5


@pytest.mark.parametrize("method", ["auto", "fft"])
def test_no_row_is_lost_between_pieces(method):
    # All the structure lies in two rows, so a lost row would change the result with their place.
    degrees = []
    for row in range(26, 38, 2):
        image = np.zeros((64, 540))
        image[row : row + 2] = np.sin(np.arange(540) * np.pi / 5)
        found = DeltaVariance(image, fill_value=np.nan).anisotropy([3], method=method, workers=1)
        degrees.append(found.degree[0])
    assert np.ptp(degrees) < 1e-3


@pytest.mark.parametrize(
    ("matrix", "axes", "angle", "frame"),
    [
        ([[-1, 0], [0, 1]], ("RA---TAN", "DEC--TAN"), 30, "equatorial"),
        ([[1, 0], [0, 1]], ("GLON-TAN", "GLAT-TAN"), 150, "Galactic"),
        ([[0, 1], [1, 0]], ("RA---TAN", "DEC--TAN"), 120, "equatorial"),  # +y is east, +x north
        ([[0, 1], [-1, 0]], ("DEC--TAN", "RA---TAN"), 30, "equatorial"),
        ([[-0.8, 0.6], [0.6, 0.8]], ("RA---TAN", "DEC--TAN"), 66.87, "equatorial"),
    ],
)
def test_angle_is_on_the_sky(matrix, axes, angle, frame):
    found = DeltaVariance(stretched(), wcs=wcs_of(matrix, axes)).anisotropy([6])
    assert turned(found, angle) < 2
    assert found.frame == found.meta["frame"] == frame


def test_oblong_pixels():
    image = stretched(shape=(256, 512), beam=(1.5, 1.5, 0))[:, ::2]
    found = DeltaVariance(image, wcs=wcs_of([[-2, 0], [0, 1]])).anisotropy([4, 6, 12])
    assert found.degree == pytest.approx(DEGREE, abs=0.03)
    assert turned(found, 30).max() < 3


def test_striped_gaps_are_not_the_skys():
    mask = np.indices((256, 256))[0] % 8 < 3
    found = DeltaVariance(stretched(1), mask=mask).anisotropy(LAGS)
    assert found.imprint.max() > 0.08
    assert found.significance.max() < 3
    assert not found.findings


def test_elliptical_beam_is_not_the_skys():
    image = stretched(1, beam=(6 / 2.355, 3 / 2.355, 50))
    options = {"wcs": wcs_of([[-1, 0], [0, 1]]), "boundary": "periodic"}
    assert DeltaVariance(image, **options).anisotropy([6]).significance[0] > 5
    beam = Beam(6 * u.arcsec, 3 * u.arcsec, 50 * u.deg)
    found = DeltaVariance(image, beam=beam, **options).anisotropy([3, 6, 24])
    assert found.degree.max() < 0.03
    assert found.reliable.tolist() == [False, False, True]
    assert [finding.code for finding in found.findings] == ["elliptical_beam"]


def test_known_noise_does_not_dilute():
    image = 1e3 * (stretched() + np.random.default_rng(1).normal(0, 0.3, (256, 256)))
    assert DeltaVariance(image).anisotropy([4]).degree[0] < DEGREE - 0.08
    found = DeltaVariance(image, uncertainty=300).anisotropy([4])
    assert found.degree[0] == pytest.approx(DEGREE, abs=0.04)


def test_noise_alone_has_no_degree():
    noise = np.random.default_rng(2).normal(size=(128, 128))
    found = DeltaVariance(noise, uncertainty=1).anisotropy(LAGS)
    assert np.isnan(found.degree).all()
    assert not found.reliable.any()
    assert found.significance.max() < 3


def test_within_tells_two_halves_apart():
    left = np.indices((256, 256))[1] < 128
    analysis = DeltaVariance(np.where(left, stretched(2, 30), stretched(2, 120)))
    inner = abs(np.indices((256, 256))[1] - 128) > 16
    assert turned(analysis.anisotropy([4], within=left & inner), 30) < 3
    assert turned(analysis.anisotropy([4], within=~left & inner), 120) < 3
    with pytest.raises(ValueError, match="selects no valid pixel"):
        analysis.anisotropy([4], within=left & ~left)


def test_dask_and_threads_change_nothing():
    image = stretched(shape=(600, 200))
    image[100:140, 50:90] = np.nan
    one = DeltaVariance(image).anisotropy(LAGS, workers=1)
    assert (DeltaVariance(image).anisotropy(LAGS, workers=2).degree == one.degree).all()
    lazy = DeltaVariance(da.from_array(image, 128)).anisotropy(LAGS)
    assert lazy.degree == pytest.approx(one.degree, abs=1e-5)


@pytest.mark.parametrize("lines", ["rows", "columns"])
def test_stripes_are_named(lines):
    image = stretched(1, shape=(128, 128)) + np.random.default_rng(3).normal(0, 0.2, (128, 1))
    analysis = DeltaVariance(
        image if lines == "rows" else image.T, wcs=wcs_of([[-0.8, 0.6], [0.6, 0.8]])
    )
    for result in (analysis.anisotropy(), analysis.robustness()):
        (found,) = (finding for finding in result.findings if finding.code == "stripes")
        assert str(found.remedy) == f"offsets='{lines}'"
    assert str(found) in result.notes


def test_result_is_written_and_drawn(tmp_path):
    found = DeltaVariance(stretched(), wcs=wcs_of([[1, 0], [0, 1]])).anisotropy(LAGS)
    found = pickle.loads(pickle.dumps(found)).with_lag_unit(u.arcsec)
    assert found.lags.value == pytest.approx(LAGS)
    found.write(tmp_path / "found.fits")
    assert u.allclose(QTable.read(tmp_path / "found.fits")["position_angle"], found.position_angle)
    assert "north through east" in str(found)
    (ax,) = (ax for ax in found.plot(Figure()).axes if ax.get_label() == "map")
    # However the sky is flipped, the ellipses lie along the structure in the image.
    x, y = np.linalg.eigh(np.cov(ax.lines[0].get_xydata().T))[1][:, -1]
    assert np.degrees(np.arctan2(-x, y)) % 180 == pytest.approx(30, abs=3)


def test_command(tmp_path, capsys):
    fits.writeto(path := tmp_path / "map.fits", stretched())
    arguments = ["anisotropy", str(path), "--lags", "4,8"]
    assert main([*arguments, "--plot", str(tmp_path / "map.png")]) == 0
    assert "at 2 of 2 reliable lags" in capsys.readouterr().out
    assert (tmp_path / "map.png").exists()
    assert main([*arguments, "--json"]) == 0
    (values,) = json.loads(capsys.readouterr().out)
    assert values["position_angle"] == pytest.approx([30, 30], abs=3)


def test_galactic_centre_lies_along_the_plane(survey_data):
    found = DeltaVariance.read(survey_data / "gc_bolocam_gps.fits").anisotropy([15, 25] * u.arcmin)
    assert turned(found, 90).max() < 10
    assert found.degree.min() > 0.4
