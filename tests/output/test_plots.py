"""Figures: what they draw, and what they say."""

import astropy.units as u
import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from astropy_deltavar import DeltaVariance
from astropy_deltavar.datasets import make_fbm, make_sine_field
from astropy_deltavar.plotting import plot_overview, plot_power_spectrum
from astropy_deltavar.text import spectrum_text
from astropy_deltavar.volumes import VolumeDeltaVariance
from tests.helpers import cloud, sky_wcs
from tests.output.test_formats import rich_spectrum


@pytest.fixture(scope="module")
def spectrum():
    return rich_spectrum()


@pytest.fixture(scope="module")
def wavy():
    return DeltaVariance(cloud(256, 3.3) + 0.2 * make_sine_field(256, 16)).spectrum()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_plot(spectrum):
    ax = spectrum.plot(Figure().subplots(), unit="pc", fit="beam_noise")
    other = DeltaVariance(cloud() * u.mJy / u.beam, wcs=sky_wcs(), distance=1 * u.kpc).spectrum(
        [3, 5, 9, 50]
    )
    other.plot(ax, color="red", ms=2)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    points = [line for line in ax.lines if line.get_markevery() is not None]
    assert_allclose(
        points[1].get_xydata().T, [other.lags_in("pc").value, other.delta_variance.value / 1e6]
    )
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert spectrum.fit(model="beam_noise").brief in legend[0]
    assert {"beam FWHM", "unreliable lag"} <= set(legend)

    DeltaVariance(cloud() * u.K, wcs=sky_wcs(), distance=1 * u.kpc).spectrum().plot(ax)
    assert "units in legend" in ax.get_ylabel()
    assert "K^{2}" in ax.get_legend().get_texts()[2].get_text()


def test_normalised_and_compensated_plot(spectrum):
    plt.close("all")
    ax = spectrum.plot(normalize=True, compensate=2, fit=False)
    expected = (spectrum.delta_variance / spectrum.lags**2).value
    expected /= np.exp(np.log(expected[spectrum.reliable]).mean())
    assert ax is plt.gca()
    assert_allclose(ax.lines[0].get_ydata(), expected)


def test_a_poor_fit_says_so_without_a_warning(wavy):
    ax = wavy.plot(Figure().subplots())
    assert legend_of(ax)[0].endswith("(poor fit)")
    assert ax.lines[-1].get_linestyle() == "-."
    (good,) = legend_of(DeltaVariance(cloud(128)).spectrum().plot(Figure().subplots()))
    assert "poor" not in good


def test_a_declined_fit_shows_its_verdict_and_no_slope(wavy):
    fit = wavy.fit(model="auto")
    figure = plot_overview(wavy, Figure(), fit=fit, notes=False)
    assert figure.get_suptitle().replace("\n", " ") == fit.verdict
    first, *stretches = legend_of(figure.axes[0])
    assert first.startswith("no single slope")
    assert [text.split(" from")[0] for text in stretches] == [s.brief for s in fit.stretches]
    (mark,) = figure.axes[0].texts
    assert mark.xy[0] == pytest.approx(0.55 * 16, rel=0.1)


def test_overview_of_a_noisy_map():
    image = cloud(128) + np.random.default_rng(0).normal(0, 0.4, (128, 128))
    image[:20, :30] = np.nan
    image[70:73, 90:93] += 30 * np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])
    analysis = DeltaVariance(image * u.K, wcs=sky_wcs(30), distance=1 * u.kpc, mask_sources=True)
    spectrum = analysis.spectrum()
    fit = spectrum.fit(model="auto")
    figure = plot_overview(spectrum, Figure(), analysis=analysis)
    figure.draw_without_rendering()
    ax, below, sky = figure.axes

    assert {fit.brief, "power law", "pixel noise"} <= set(legend_of(ax))
    assert any(np.allclose(line.get_ydata(), fit.parts["pixel noise"].value) for line in ax.lines)
    assert below.get_xlabel() == "Lag [arcmin]"
    expected = spectrum.lags.to_value(u.arcmin), np.log10(spectrum.delta_variance / fit.fitted)
    assert_allclose(below.lines[0].get_xydata().T, expected, rtol=1e-5)
    (top,) = ax.child_axes
    assert_allclose(top.get_xlim(), np.radians(ax.get_xlim()) / 60 * 1000)
    assert "1" in [label.get_text() for label in top.get_xticklabels()]

    assert legend_of(sky) == ["masked sources", "masked, or no data"]
    values, sources = (picture.get_array() for picture in sky.images)
    assert np.array_equal(values.mask, analysis.weights == 0)
    assert np.array_equal(sources[..., 3], analysis.source_mask)
    assert sources[71, 91, 3] == 1


def test_a_large_map_is_binned():
    y, x = np.indices((1500, 2101), dtype=float)
    image = np.where((y < 30) | (x < 6), np.nan, x + 1000 * y)
    analysis = DeltaVariance(da.from_array(image, chunks=800))
    spectrum = DeltaVariance(cloud()).spectrum()
    (picture,) = plot_overview(spectrum, Figure(), analysis=analysis, fit=False).axes[2].images
    assert picture.get_array().shape == (490, 699)
    assert picture.get_extent() == [5.5, 2102.5, 29.5, 1499.5]
    assert_allclose(picture.get_array()[:, :-1], image[31::3, 7:-1:3])


def test_a_part_far_from_the_first_pixel_keeps_clear_of_the_spectrum():
    image = np.pad(cloud(), (400, 0), constant_values=np.nan)
    analysis = DeltaVariance(image, wcs=sky_wcs())
    figure = plot_overview(analysis.spectrum(), Figure(), analysis=analysis, fit=False)
    figure.draw_without_rendering()
    axes = {ax.get_label(): ax for ax in figure.axes}
    (colour_bar,) = axes["map"].child_axes
    assert not colour_bar.get_tightbbox().overlaps(axes["spectrum"].get_tightbbox())


def test_overview_without_a_fit():
    spectrum = DeltaVariance(cloud()).spectrum([3, 5, 9])
    figure = plot_overview(spectrum, Figure())
    assert figure.get_suptitle().startswith("No fit: too few lags")
    assert_allclose(figure.axes[1].lines[0].get_ydata(), spectrum.local_slopes()["slope"])
    assert len(plot_overview(DeltaVariance(cloud()).spectrum(4), Figure()).axes) == 1


def test_overview_refusals(wavy):
    with pytest.raises(ValueError, match="below must be"):
        plot_overview(wavy, Figure(), below="errors")
    with pytest.raises(ValueError, match="model must be"):
        plot_overview(wavy, Figure(), fit="line")
    with pytest.raises(TypeError, match="analysis must be"):
        plot_overview(wavy, Figure(), analysis=cloud())
    with pytest.raises(u.UnitsError, match="top_unit is in pc"):
        wavy.plot(Figure().subplots(), top_unit="pc")


def test_a_volume_in_figures_and_text():
    analysis = VolumeDeltaVariance(make_fbm((48, 48, 48), 11 / 3, seed=0), cell_size=0.1 * u.pc)
    spectrum = analysis.spectrum()
    assert "pc" in plot_overview(spectrum, Figure(), below="slopes").axes[1].get_xlabel()
    assert "pc^{3}" in plot_power_spectrum(spectrum.power_spectrum(), Figure().gca()).get_ylabel()
    for text in (spectrum_text(spectrum), spectrum._repr_html_()):
        assert "cell size" in text
        assert "beam" not in text
    with pytest.raises(ValueError, match="no map to draw"):
        plot_overview(spectrum, Figure(), analysis=analysis)


def test_power_spectra_share_their_units():
    spectrum = DeltaVariance(cloud() * u.K, wcs=sky_wcs()).spectrum(label="$a")
    table = spectrum.power_spectrum()
    ax = plot_power_spectrum(table, Figure().subplots())
    plot_power_spectrum(spectrum.with_lag_unit("deg").power_spectrum(), ax, label="b")
    for line in ax.lines:
        assert_allclose(
            line.get_xydata()[::-1].T, [table["wavenumber"].value, table["power"].value]
        )
    assert legend_of(ax) == [r"\$a", "b"]
    assert "arcsec^{-1}" in ax.get_xlabel()
    with pytest.raises(u.UnitsError, match="other axes"):
        plot_power_spectrum(spectrum.with_lag_unit("pix").power_spectrum(), ax)
    with pytest.raises(TypeError, match=r"power_spectrum\(\)"):
        plot_power_spectrum(spectrum, ax)


def test_negative_slopes_have_a_minus_sign():
    spectrum = DeltaVariance(make_fbm(64, 1.0, seed=0), boundary="periodic").spectrum(label="a -1")
    legend = spectrum.plot(Figure().subplots()).get_legend().get_texts()[0].get_text()
    assert legend.startswith("a -1: α = \N{MINUS SIGN}")
