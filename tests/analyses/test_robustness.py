"""Variations of a map find what is wrong with it, and the power is seen where it lies."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from astropy_deltavar import DeltaVariance, DeltaVarianceSpectrum, FrenchHat
from astropy_deltavar.exceptions import collected_findings
from astropy_deltavar.plotting import plot_overview
from tests.helpers import cloud

SKY = cloud(256) / cloud(256).std()
# A step has an index of 3 itself, so faults are tried on a steeper sky.
STEEP = cloud(256, 3.6) / cloud(256, 3.6).std()
Y, X = np.mgrid[:256, :256]
RADIUS = np.hypot(X - 128, Y - 128)
NOISE = np.random.default_rng(1).standard_normal(SKY.shape)
STARS = sum(30 * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / 3) for x, y in [(60, 80), (190, 140)])


def quietly(image, **options):
    with collected_findings():
        return DeltaVariance(image, **options)


def test_a_sound_map_is_stable():
    steps = []
    check = DeltaVariance(SKY).robustness(progress=lambda *step: steps.append(step))
    table = check.table
    assert check.stable
    assert table["adequate"].all()
    assert not table["moved"].any()
    assert (
        table["spectral_index"][0] == DeltaVariance(SKY).spectrum().fit(model="auto").spectral_index
    )
    assert check.notes == (check.verdict,)
    assert "stable within 0." in check.verdict
    assert steps[-1] == (len(table) - 1,) * 2


@pytest.mark.parametrize(
    ("image", "option"),
    [
        (np.where(RADIUS < 128, STEEP + NOISE * (RADIUS > 120), np.nan), "trim"),
        ((STEEP + 8) * (RADIUS < 70), "fill_value"),
        (STEEP + STARS, "mask_sources"),
        (STEEP + 0.3 * NOISE[:, :1], "offsets"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_step_that_helps_is_named_and_can_be_repeated(image, option):
    check = quietly(image).robustness()
    assert not check.stable
    assert check.findings[0].remedy.name == option
    assert f"({option}=" in check.verdict
    row = list(check.table["option"]).index(str(check.findings[0].remedy))
    again = quietly(image, **check.options[row]).spectrum().fit(model="auto")
    assert again.spectral_index == pytest.approx(check.table["spectral_index"][row], abs=1e-6)
    assert abs(again.spectral_index - 3.6) < 3 * again.slope_error < 0.45


def test_every_variation_keeps_the_maps_own_options():
    own = {"uncertainty": 0.01 + X / 9000, "beam": 1, "transform": "log", "wavelet": FrenchHat()}
    image, lags = np.exp(0.3 * SKY), 2 ** np.arange(2, 6, 0.4)
    check = DeltaVariance(image, **own).robustness(lags)
    assert len(check.table) > 5
    for options, fit in zip(check.options, check.fits, strict=True):
        lag_range = options.pop("lag_range", None)
        again = quietly(image, **own, **options).spectrum(lags).fit(lag_range, model="auto")
        assert again.slope == pytest.approx(fit.slope, abs=1e-6)


def test_the_logarithm_is_tried_only_on_a_positive_map_without_a_slope():
    def names(image):
        return list(quietly(image).robustness().table["variation"])

    assert "as its logarithm" in names(np.exp(SKY) + 20 * STARS)
    assert "as its logarithm" not in names(SKY + STARS)
    assert "as its logarithm" not in names(SKY + 10)


def test_the_forest_plot_and_the_file(tmp_path):
    check = quietly(SKY + STARS).robustness()
    ax = check.plot(Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == list(check.table["variation"])
    drawn = [container.lines[0].get_xdata()[0] for container in ax.containers]
    assert drawn == list(check.table["spectral_index"][check.table["adequate"]])
    assert len(ax.texts) == np.sum(~check.table["adequate"])
    check.write(tmp_path / "check.csv")
    assert "mask_sources=True" in (tmp_path / "check.csv").read_text()


@pytest.mark.parametrize(
    ("image", "kind", "inside"),
    [
        (SKY + 3 * NOISE * (X < 6), "rim", X < 12),
        (SKY + 8 * np.exp(-((Y - 100 - X / 4) ** 2) / 6), "line", abs(Y - 100 - X / 4) < 12),
        (SKY + STARS, "points", STARS > 1e-12),
        (SKY * (1 + 9 * np.exp(-((RADIUS / 45) ** 4))), "region", RADIUS < 60),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_where_the_power_lies(image, kind, inside, tmp_path):
    analysis = DeltaVariance(image)
    spectrum = analysis.spectrum()
    (found,) = spectrum.findings
    assert found.facts["kind"] == kind
    assert ("compact sources" in str(spectrum.fit(model="auto"))) == (kind == "points")
    spectrum.write(tmp_path / "s.ecsv")
    assert str(DeltaVarianceSpectrum.read(tmp_path / "s.ecsv").fit(model="auto")) == str(
        spectrum.fit(model="auto")
    )
    figure = plot_overview(spectrum, Figure(), analysis=analysis)
    (outline,) = next(ax for ax in figure.axes if ax.get_label() == "map").collections
    x, y = np.clip(np.round(outline.get_paths()[0].vertices), 0, 255).astype(int).T
    assert inside[y, x].mean() > 0.95


def test_power_beyond_an_edge_counts_to_that_edge():
    image = SKY + 30 * NOISE * (X < 2)
    seat = DeltaVariance(image).spectrum([8], method="fft")._record.concentration
    assert seat.cells[:, :3].any()
    assert not seat.cells[:, 3:].any()


def test_a_rim_that_is_left_after_a_cut_gets_a_wider_cut():
    image = SKY + 3 * NOISE * (X < 26)
    (found,) = DeltaVariance(image, trim=20).spectrum().findings
    assert found.facts["kind"] == "rim"
    assert DeltaVariance(image, trim=found.remedy.value).spectrum().findings == ()


def test_a_gaussian_cloud_has_its_power_everywhere():
    assert DeltaVariance(SKY).spectrum().findings == ()


def test_a_limb_darkened_disc_is_no_threshold():
    disc = 0.4 + 0.6 * np.sqrt(np.maximum(1 - (RADIUS / 121) ** 2, 0)) + 0.01 * SKY
    fit = DeltaVariance(np.where(RADIUS < 120, disc, np.nan)).spectrum().fit(model="auto")
    assert "mask_follows_values" not in [found.code for found in fit.findings]


def test_orion_gets_its_published_index_without_its_edge(survey_data):
    with collected_findings():
        check = DeltaVariance.read(survey_data / "KPech-Orion-H-mean.fits").robustness()
    assert not check.table["adequate"][0]
    giving = check.table[check.table["adequate"]]
    assert {option.split("=")[0] for option in giving["option"]} >= {"trim", "fill_value"}
    # García-Vázquez, Henney & Castañeda 2023 find 3.07 ± 0.04.
    assert np.all(abs(giving["spectral_index"] - 3.07) < giving["error"])
