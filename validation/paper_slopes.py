"""Sections 3.1 and 4.3.2 of the paper: how well the slope gives the spectral index."""

import numpy as np

from astropy_deltavar import DeltaVariance, FrenchHat, MexicanHat
from astropy_deltavar.datasets import make_fbm

from .tables import table

CLASSIC = FrenchHat(3)
BOUNDARIES = ("periodic", "truncate", "mirror")
INDICES = (2.0, 2.4, 2.8, 3.0, 3.2, 3.6, 4.0)
KINDS = {True: "periodic fBm", False: "sub-map"}


def paper_lags(wavelet, side):
    """Return lags from a filter size of 3 pixels to the largest reliable one."""
    return np.geomspace(3 * wavelet.lag_per_size, wavelet.largest_reliable_lag(side), 14)


def plain_slope(image, wavelet, boundary):
    """Return the slope of an unweighted line through the logarithms, as the paper fits it."""
    lags = paper_lags(wavelet, len(image))
    spectrum = DeltaVariance(image, wavelet=wavelet, boundary=boundary).spectrum(lags, workers=1)
    # A thin ring can miss every pixel at a small lag.
    filled = np.isfinite(spectrum.delta_variance)
    return np.polyfit(np.log(lags[filled]), np.log(spectrum.delta_variance.value[filled]), 1)[0]


def edge_trial(random, index, periodic, side=128):
    """Return the slope's error under each boundary."""
    image = make_fbm(side, index, periodic=periodic, seed=random)
    return [plain_slope(image, CLASSIC, boundary) - (index - 2) for boundary in BOUNDARIES]


def edges(figure, runner):
    """Compare the edge treatments against ζ."""
    errors = {p: np.array([runner(edge_trial, 100, index, p) for index in INDICES]) for p in KINDS}
    for ax, (periodic, kind) in zip(figure.subplots(1, 2, sharey=True), KINDS.items(), strict=True):
        for b, boundary in enumerate(BOUNDARIES):
            part = errors[periodic][..., b]
            ax.errorbar(
                np.add(INDICES, 0.025 * (b - 1)),
                part.mean(1) + INDICES - 2,
                part.std(1),
                fmt="o",
                ms=3,
                label=boundary,
            )
        ax.plot([2, 4], [0, 2], "k:")
        ax.set(title=kind, xlabel="ζ", ylabel="Slope α")
    ax.legend()

    def ours(periodic, boundary, indices, statistic=np.mean, form="+.2f"):
        parts = (errors[periodic][INDICES.index(i), :, BOUNDARIES.index(boundary)] for i in indices)
        return " / ".join(format(statistic(part), form) for part in parts)

    four = (2, 3, 3.6, 4)
    saturated = " / ".join(
        f"{errors[False][INDICES.index(i), :, 0].mean() + i - 2:.2f}" for i in (3.6, 4)
    )
    rows = [
        ["periodic fBm, periodic: scatter", "0", ours(True, "periodic", [3], np.std, ".2f")],
        [
            "periodic fBm, truncate: bias at ζ = 2 / 3 / 3.6 / 4",
            "0 / 0 / -0.03 / -0.08",
            ours(True, "truncate", four),
        ],
        ["periodic fBm, truncate: scatter", "0.08", ours(True, "truncate", four, np.std, ".2f")],
        ["periodic fBm, mirror: bias", "-0.1", ours(True, "mirror", four)],
        ["sub-map, periodic: slope at ζ = 3.6 / 4", "about 1.1", saturated],
        ["sub-map, truncate: bias", "0 / 0 / below +0.05 / +0.05", ours(False, "truncate", four)],
        ["sub-map, mirror: bias", "-0.1, but not at ζ = 4", ours(False, "mirror", four)],
        ["sub-map, truncate: scatter", "0.15", ours(False, "truncate", four, np.std, ".2f")],
    ]
    return [table(["128², French hat, v = 3", "paper", "ours"], rows)]


def map_size(figure, runner):
    """Compare the edge treatments against the size of the sub-map, at ζ = 3."""
    sides = (32, 64, 128, 256)
    errors = np.array([runner(edge_trial, 100, 3.0, False, side) for side in sides])
    for ax, statistic, name in zip(
        figure.subplots(1, 2), (np.mean, np.std), ("Bias", "Scatter"), strict=True
    ):
        ax.plot(list(map(str, sides)), statistic(errors, axis=1), "o-", label=BOUNDARIES)
        ax.set(xlabel="Side of the map [pix]", ylabel=f"{name} of the slope")
    ax.legend()
    truncated = errors[..., BOUNDARIES.index("truncate")]
    rows = [
        ["bias", "changes by less than 0.03", *(f"{v:+.2f}" for v in truncated.mean(1))],
        ["scatter", "0.25 at 32², 0.15 at 128²", *(f"{v:.2f}" for v in truncated.std(1))],
    ]
    return [table(["sub-map, truncate", "paper", *(f"{side}²" for side in sides)], rows)]


RATIOS = (1.2, 1.4, 1.5, 1.7, 2.0, 2.3, 2.5, 3.0)


def ratio_trial(random, index, periodic):
    """Return the slope's error for each shape and ratio."""
    image = make_fbm(128, index, periodic=periodic, seed=random)
    return [
        [plain_slope(image, shape(v), "truncate") - (index - 2) for v in RATIOS]
        for shape in (FrenchHat, MexicanHat)
    ]


def slope_against_ratio(figure, runner):
    """Measure the slope against the diameter ratio."""
    indices, rows = (2.5, 3.0, 3.5), []
    for ax, (periodic, kind) in zip(figure.subplots(1, 2, sharey=True), KINDS.items(), strict=True):
        errors = np.array([runner(ratio_trial, 60, index, periodic) for index in indices])
        for s, name in enumerate(("French", "Mexican")):
            means = errors[:, :, s].mean(1)
            for index, mean, scatter in zip(indices, means, errors[:, :, s].std(1), strict=True):
                ax.errorbar(
                    np.add(RATIOS, 0.02 * s),
                    mean + index - 2,
                    scatter,
                    color=f"C{s}",
                    lw=1,
                    label=name if index == 3 else None,
                )
                ax.axhline(index - 2, color="k", linestyle=":", lw=0.7)
            worst = means[np.abs(means).argmax(axis=0), range(len(RATIOS))]
            rows.append([f"{kind}, {name}", *(f"{v:+.2f}" for v in worst)])
        ax.set(title=kind, xlabel="Diameter ratio v", ylabel="Slope α")
    ax.legend(ncols=2)
    return [table(["largest bias over ζ = 2.5, 3, 3.5 at v =", *RATIOS], rows)]
