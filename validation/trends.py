"""What ``trend``, ``offsets`` and ``from_counts`` restore, and what they take of the sky."""

import astropy.units as u
import numpy as np
from astropy.wcs import WCS
from regions import EllipsePixelRegion, PixCoord

from astropy_deltavar import DeltaVariance
from astropy_deltavar.datasets import make_fbm

from .skies import sub_map
from .tables import table

SIDE = 256
Y, X = np.indices((SIDE, SIDE)) - SIDE / 2
TILT = np.radians(25)
ALONG, ACROSS = X * np.cos(TILT) + Y * np.sin(TILT), Y * np.cos(TILT) - X * np.sin(TILT)
ELLIPSE = EllipsePixelRegion(PixCoord(SIDE / 2, SIDE / 2), 100, 60, TILT * u.rad)
RADIUS = np.hypot(ALONG, ACROSS / 0.6)
LAGS = np.geomspace(4, SIDE / 8, 7)


def tilted_wcs():
    """Return Galactic coordinates whose equator runs along the band."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cdelt = ["GLON-CAR", "GLAT-CAR"], [-0.01, 0.01]
    wcs.wcs.crpix = [SIDE / 2 + 1] * 2
    wcs.wcs.pc = [[np.cos(TILT), np.sin(TILT)], [-np.sin(TILT), np.cos(TILT)]]
    return wcs


def cloud(random, index):
    """Return part of a larger cloud, with a variance of 1."""
    sky = sub_map(random, SIDE, index)
    return (sky - sky.mean()) / sky.std()


def index_of(image, **options):
    """Return ζ of the plain power law."""
    return DeltaVariance(image, **options).spectrum(LAGS, workers=1).fit().spectral_index


def slope_trial(random, index):
    """Return for each blemish how far ζ lies from the clean cloud's, before and after its cure."""
    sky, stripes = cloud(random, index), random.normal(0, 0.2, (2, SIDE, 1))
    ragged = (cloud(random, 2.5) > 0.85) | (np.hypot(X, Y) > SIDE / 2)
    cases = [
        (sky + 30 * ALONG / SIDE, {"trend": "plane"}),
        (sky + 10 * np.exp(-((ACROSS / 20) ** 2) / 2), {"trend": "latitude", "wcs": tilted_wcs()}),
        (sky + 30 * np.exp(-RADIUS / 30), {"trend": ELLIPSE}),
        (sky + stripes[0], {"offsets": "rows"}),
        (sky + stripes[0] + stripes[1].T, {"offsets": "both"}),
        (sky + stripes[0] + 30 * np.exp(-RADIUS / 30), {"offsets": "rows", "trend": ELLIPSE}),
        (sky, {"offsets": "rows"}),
    ]
    clean, holed = index_of(sky), np.where(ragged, np.nan, sky)
    changes = [(index_of(image) - clean, index_of(image, **cure) - clean) for image, cure in cases]
    changes.append((0, index_of(sky - np.median(sky, axis=1, keepdims=True)) - clean))
    clean, medians = index_of(holed), np.ma.median(np.ma.array(sky, mask=ragged), axis=1)
    changes.append((0, index_of(holed, offsets="rows") - clean))
    return [*changes, (0, index_of(holed - medians.filled(0)[:, None]) - clean)]


def trend_slopes(figure, runner):
    """Add trends and stripes to clouds, and take them out again."""
    cases = [
        ("ramp", "plane"),
        ("tilted band", "latitude"),
        ("inclined disc", "ellipse"),
        ("row offsets", "rows"),
        ("row and column offsets", "both"),
        ("disc and row offsets", "ellipse, rows"),
        ("nothing", "rows"),
        ("nothing", "(row medians)"),
        ("nothing, among holes", "rows"),
        ("nothing, among holes", "(row medians)"),
    ]
    indices = 2.5, 3.0, 3.7
    means = np.stack([runner(slope_trial, 20, index).mean(axis=0) for index in indices], axis=1)
    rows = [
        [*case, *(f"{before:+.2f} → {after:+.3f}" for before, after in row)]
        for case, row in zip(cases, means, strict=True)
    ]
    return [table(["added", "taken out", *(f"ζ = {index}" for index in indices)], rows)]


SHARES = 16, 8, 6, 5, 4, 3
FITTED = {
    "plane": {"trend": "plane"},
    "latitude": {"trend": "latitude"},
    "ellipse": {"trend": ELLIPSE},
    "rows": {"offsets": "rows"},
    "both": {"offsets": "both"},
}


def loss_trial(random, index):
    """Return the Δ-variance of a clean cloud as it is, and after each fit."""
    sky, lags = cloud(random, index), SIDE / np.array(SHARES)
    analyses = (DeltaVariance(sky, **options) for options in ({}, *FITTED.values()))
    return [each.spectrum(lags, workers=1).delta_variance.value for each in analyses]


def trend_losses(figure, runner):
    """Measure the share of a clean cloud's Δ-variance that each fit takes with it."""
    rows = []
    for index in (2.5, 3.7):
        whole, *left = runner(loss_trial, 60, index).mean(axis=0)
        for name, part in zip(FITTED, left, strict=True):
            rows.append([name, index, *(f"{loss:.0%}" for loss in 1 - part / whole)])
    return [table(["taken out", "ζ", *(f"1/{share}" for share in SHARES)], rows)]


COUNT_LAGS = 2 ** (np.arange(6, 23) / 4)
ROWS = [6, 10, 14]


def counts_trial(random, mean):
    """Return P(k) of a cluster's true fluctuations, from its counts, and with √n as their error."""
    profile = (1 + (RADIUS / 60) ** 2) ** -1.5
    exposure = 1e4 * (1 - (X**2 + Y**2) / SIDE**2) * (abs(X - 40) > 2)
    profile *= mean / np.mean(profile * exposure)
    background = np.full(exposure.shape, 0.1 * mean)
    ripples = make_fbm(SIDE, 3.0, amplitudes="gaussian", seed=random)
    truth = np.clip(1 + 0.3 * ripples / ripples.std(), 0, None)
    counts = random.poisson(profile * truth * exposure + background)
    options = {"trend": ELLIPSE, "transform": "relative"}
    ours = DeltaVariance.from_counts(counts, exposure=exposure, background=background, **options)
    exposure = np.where(exposure > 0, exposure, np.nan)
    usual = DeltaVariance(
        (counts - background) / exposure / profile,
        uncertainty=np.sqrt(np.maximum(counts, 1)) / exposure / profile,
    )
    # The fluctuations are those about the cluster's own mean profile, which is all that is seen.
    own = DeltaVariance(profile * truth, weights=ours.weights, **options)
    exact = DeltaVariance(truth, weights=ours.weights)
    exact, own, ours, usual = (
        each.spectrum(COUNT_LAGS, workers=1) for each in (exact, own, ours, usual)
    )
    return [
        exact.delta_variance.value,
        ours.noise.value,
        own.delta_variance.value,
        *((each.delta_variance - each.noise).value for each in (ours, usual)),
        exact.power_spectrum()["power"].value,
        ours.power_spectrum(subtract_noise=True)["power"].value,
    ]


def ratios(found, truth):
    """Word the ratio of two means at each lag with its error, over the trials that gave a value."""
    truth = np.where(np.isnan(found), np.nan, truth)
    level = np.nanmean(truth, axis=0)
    ratio = np.nanmean(found, axis=0) / level
    error = np.nanstd(found - ratio * truth, axis=0) / level / np.isfinite(found).sum(axis=0) ** 0.5
    return [f"{value:.2f} ± {spread:.2f}" for value, spread in zip(ratio, error, strict=True)]


def cluster_counts(figure, runner):
    """Set the fluctuations of clusters, as their counts give them, against the true ones."""
    rows = []
    for mean in (0.1, 1, 10):
        trials = runner(counts_trial, 100, mean)[..., ROWS].transpose(1, 0, 2)
        exact, floor, own, ours, usual, power, found = trials
        rows += [
            [mean, "floor", *(f"{x:.2f}" for x in floor.mean(axis=0) / exact.mean(axis=0))],
            [mean, "σ²_Δ without noise", *ratios(own, exact)],
            [mean, "σ²_Δ from counts", *ratios(ours, exact)],
            [mean, "P(k) from counts", *ratios(found, power)],
            [mean, "σ²_Δ with √max(n, 1)", *ratios(usual, exact)],
        ]
    return [table(["counts", "over the truth", *(f"{x:.0f} px" for x in COUNT_LAGS[ROWS])], rows)]
