"""The paper's appendix: what weights gain where the noise varies across the map."""

from itertools import groupby

import numpy as np

from astropy_deltavar import DeltaVariance, MexicanHat
from astropy_deltavar.datasets import make_chessboard, make_circle, make_fbm
from astropy_deltavar.plotting import label_lag_ticks

from .tables import table

LAGS = np.geomspace(2, MexicanHat().largest_reliable_lag(128), 25)
CONTRASTS = (1, 3, 9, 30)


def _spectra(random, index, pattern, signal_to_noise):
    """Return the spectra of the clean and the noisy map, each without and with weights."""
    image = make_fbm(128, index, seed=random)
    sigma = pattern / pattern.mean() * image.max() / signal_to_noise
    noisy = image + sigma * random.standard_normal(image.shape)
    analyses = (DeltaVariance(m, weights=w) for m in (image, noisy) for w in (None, 1 / sigma))
    return [analysis.spectrum(LAGS, workers=1).delta_variance.value for analysis in analyses]


def matching_range(found, truth):
    """Return the ratio of lags over the longest stretch that agrees to 10 %."""
    runs = groupby(range(len(LAGS)), lambda i: abs(found[i] / truth[i] - 1) < 0.1)
    stretches = [list(run) for agrees, run in runs if agrees]
    return max((LAGS[run[-1]] / LAGS[run[0]] for run in stretches), default=1.0)


def _ranges(clean, clean_weighted, noisy, noisy_weighted):
    pairs = (noisy, clean), (noisy_weighted, clean), (noisy_weighted, clean_weighted)
    return [matching_range(*pair) for pair in pairs]


RANGES = "no weights", "weights", "weights, against the clean map with the same weights"


def circle_trial(random):
    """Return the spectra when the noise is nine times lower inside a circle."""
    return _spectra(random, 3.1, 9 - 8 * make_circle(128, 2 / 3), 1)


def circle_noise(figure, runner):
    """Run the first test: ζ = 3.1, S/N 1, and a quiet circle of diameter 2/3."""
    spectra = runner(circle_trial, 30)
    for ax, title, curves in zip(
        figure.subplots(1, 2, sharey=True),
        ("One map", "Mean of all"),
        (spectra[0], spectra.mean(0)),
        strict=True,
    ):
        for i, line, name in (
            (0, "k-", "clean"),
            (2, ":", "noisy"),
            (3, "--", "noisy, with weights"),
        ):
            ax.loglog(LAGS / 128, curves[i], line, label=name)
        label_lag_ticks(ax.xaxis)
        ax.set(title=title, xlabel="Lag / map size", ylabel=r"$\sigma_\Delta^2$")
    ax.legend()
    crossing = [LAGS[np.argmax(spectra.mean(0)[i] < 2 * spectra.mean(0)[0])] / 128 for i in (2, 3)]
    rows = [
        ["no weights", "0.2", f"{crossing[0]:.2f}"],
        ["weights", "much smaller", f"{crossing[1]:.2f}"],
    ]
    return [table(["noise exceeds the signal up to a lag of", "paper", "ours"], rows)]


def chess_trial(random, contrast):
    """Return the matching ranges when the noise follows a board of four fields."""
    return _ranges(*_spectra(random, 3.0, 1 + (contrast - 1) * make_chessboard(128, 2), 5))


def chess_noise(figure, runner):
    """Run the second test: ζ = 3, S/N 5, and noise that differs between four fields."""
    ranges = np.array([runner(chess_trial, 60, contrast) for contrast in CONTRASTS])
    ax = figure.subplots()
    for i, name in enumerate(RANGES):
        mean = ranges[..., i].mean(1)
        spread = mean - ranges[..., i].min(1), ranges[..., i].max(1) - mean
        ax.errorbar(np.multiply(CONTRASTS, 1.04**i), mean, np.abs(spread), fmt="o-", label=name)
    ax.set(xscale="log", xlabel="Contrast of the noise", ylabel="Ratio of lags within 10 %")
    ax.legend()
    paper = "9", "9, rising to 25", "not given"
    rows = [
        [name, paper[i], *(f"{v:.0f}" for v in ranges[..., i].mean(1))]
        for i, name in enumerate(RANGES)
    ]
    return [
        table(["ratio of lags within 10 %", "paper", *(f"contrast {c}" for c in CONTRASTS)], rows)
    ]
