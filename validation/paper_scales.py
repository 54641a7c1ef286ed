"""Sections 4.2 and 4.3.1 of the paper: the scale that a filter sees."""

import numpy as np
from scipy.signal import fftconvolve

from astropy_deltavar import DeltaVariance, FrenchHat, MexicanHat
from astropy_deltavar.datasets import make_chessboard, make_circle, make_sine_field
from astropy_deltavar.exceptions import collected_warnings

from .tables import table

RATIOS = (1.2, 1.4, 1.5, 1.7, 2.0, 2.3, 2.5, 3.0)
MAPS = {
    "sine field": make_sine_field(128, 8),
    "chess board": make_chessboard(128, 8),
    "circle": make_circle(128, 1 / 8, offset=(3 / 8, 0)),
}
PAPER_PEAKS = {
    "sine field": "0.07",
    "chess board": "10–20 % below 0.13",
    "circle": "0.11 (French, v = 3)",
}


def distances(shape, ratio):
    """Return the mean and the RMS distance from core to annulus, in filter sizes."""
    axis = np.arange(-300, 301) * ratio / 150
    r = np.hypot(axis[:, None], axis)
    if shape is FrenchHat:
        core, annulus = 1.0 * (r <= 0.5), 1.0 * ((r > 0.5) & (r <= ratio / 2))
    else:
        core = np.exp(-4 * r**2)
        annulus = np.exp(-4 * (r / ratio) ** 2) - core
    pairs = fftconvolve(core, annulus, mode="same")
    return np.average(r, weights=pairs), np.sqrt(np.average(r**2, weights=pairs))


def effective_length(figure, runner):
    """Compare the paper's linear relations with the double integral that they stand for."""
    rows = []
    for ax, shape in zip(figure.subplots(1, 2, sharey=True), (FrenchHat, MexicanHat), strict=True):
        relation = np.array([shape(ratio).lag_per_size for ratio in RATIOS])
        mean, rms = np.transpose([distances(shape, ratio) for ratio in RATIOS])
        ax.plot(RATIOS, relation, "k-", label="the paper's relation")
        for name, values in (("mean distance", mean), ("RMS distance", rms)):
            ax.plot(RATIOS, values, "o", label=name)
            rows.append(
                [
                    f"{shape.name.capitalize()}, over the {name}",
                    *(f"{v:.2f}" for v in relation / values),
                ]
            )
        ax.set(
            title=f"{shape.name.capitalize()} hat",
            xlabel="Diameter ratio v",
            ylabel="Lag / filter size",
        )
    ax.legend()
    return [table(["the paper's relation at v =", *RATIOS], rows)]


def _peak(image, wavelet):
    # The paper's contrasts are against these two ends; the first is below a small ring's width.
    lags = np.geomspace(0.014, 1 / 3, 40) * len(image)
    with collected_warnings():
        peak = DeltaVariance(image, wavelet=wavelet).spectrum(lags).peak()
    return (
        [np.nan] * 4 if peak is None else [peak.lag.value / len(image), peak.width, *peak.contrast]
    )


def scale_detection(figure, runner):
    """Measure the peak's place, width and contrasts against the diameter ratio."""
    figure.set_size_inches(9.5, 7)
    rows = []
    for axes, (name, image) in zip(figure.subplots(3, 3, sharex=True).T, MAPS.items(), strict=True):
        for color, shape in enumerate((FrenchHat, MexicanHat)):
            place, width, small, large = np.transpose(
                [_peak(image, shape(ratio)) for ratio in RATIOS]
            )
            style = {"color": f"C{color}", "marker": "o", "ms": 3}
            axes[0].plot(RATIOS, place, label=f"{shape.name.capitalize()} hat", **style)
            axes[1].plot(RATIOS, width, **style)
            axes[2].semilogy(RATIOS, small, linestyle="--", **style)
            axes[2].semilogy(RATIOS, large, **style)
            usual = RATIOS.index(shape().ratio)
            found = (
                f"{np.nanmin(place):.3f} to {np.nanmax(place):.3f}",
                f"{place[-1]:.3f}",
                f"{width[usual]:.2f}",
            )
            best = RATIOS[np.nanargmin(width)], RATIOS[np.nanargmax(large)]
            rows.append([f"{name}, {shape.name.capitalize()}", PAPER_PEAKS[name], *found, *best])
        axes[0].set_title(name)
        axes[2].set_xlabel("Diameter ratio v")
    labels = "Peak lag / map size", "Width [dex]", "Contrast to large (—)\nand small (--) lags"
    for ax, label in zip(figure.axes[::3], labels, strict=True):
        ax.set_ylabel(label)
    figure.axes[0].legend()
    names = [
        "map, hat",
        "paper's peak",
        "ours, any v",
        "at v = 3",
        "width at default v",
        "narrowest at v",
        "best contrast at v",
    ]
    return [table(names, rows)]
