"""Spectra within areas, local slopes, and the correlation and offset of two maps."""

import numpy as np
from scipy.ndimage import fourier_shift, gaussian_filter

from astropy_deltavar import DeltaVariance, cross_spectrum
from astropy_deltavar.datasets import make_fbm

from .skies import sub_map
from .tables import table

PERCENTILES = {
    "the brighter half": (50, 100),
    "the brightest fifth": (80, 100),
    "the middle 40 %": (30, 70),
}
RINGS = {"a disc of 30 px radius": (0, 30), "a ring from 40 to 46 px": (40, 46)}
LAGS = [3, 6, 12, 24]


def _selected(random, index):
    image = sub_map(random, 192, index)
    whole, slopes = DeltaVariance(image), []
    lags = np.geomspace(3, 48, 9)
    for band in PERCENTILES.values():
        low, high = np.percentile(image, band)
        inside = (image >= low) & (image <= high)
        spectra = (
            DeltaVariance(image, mask=~inside).spectrum(lags),
            whole.spectrum(lags, within=inside),
        )
        slopes.append([spectrum.fit().spectral_index - index for spectrum in spectra])
    return slopes


def _in_rings(random):
    radius = np.hypot(*(np.indices((128, 128)) - 63.5))
    analysis = DeltaVariance(
        make_fbm(128, 3, amplitudes="gaussian", seed=random), boundary="periodic"
    )
    whole = analysis.spectrum([LAGS[0]]).delta_variance
    spectra = [
        analysis.spectrum(LAGS, within=(radius >= a) & (radius < b)) for a, b in RINGS.values()
    ]
    return [[s.delta_variance / whole, s.error / whole] for s in spectra]


def within(figure, runner):
    """Compare cutting first with filtering first, and the errors of areas with their scatter."""
    bias = np.array([runner(_selected, 20, index).mean(axis=0) for index in (2.7, 3.5)])
    rows = [
        [name, *(", ".join(f"{b:+.2f}" for b in way) for way in bias[:, i].T)]
        for i, name in enumerate(PERCENTILES)
    ]
    values, errors = runner(_in_rings, 150).transpose(2, 1, 0, 3)
    ratios = errors.mean(axis=1) / values.std(axis=1, ddof=1)
    return [
        table(["bias of ζ = 2.7, 3.5 in", "cut first", "filtered first"], rows),
        table(
            ["error over scatter in", *(f"lag {lag} px" for lag in LAGS)],
            [[name, *(f"{r:.2f}" for r in row)] for name, row in zip(RINGS, ratios, strict=True)],
        ),
    ]


def _two_slopes(random, blemish):
    side, indices = 1024, (2.4, 3.4)
    halves = [make_fbm(side, index, amplitudes="gaussian", seed=random) for index in indices]
    # Each half has the same power at a lag of 12 px, so that the seam adds little.
    halves = [h / DeltaVariance(h).spectrum([12]).delta_variance.value[0] ** 0.5 for h in halves]
    y, x = np.indices((side, side))
    image, options = np.where(x < side // 2, *halves), {}
    if "beam" in blemish:
        image, options["beam"] = gaussian_filter(image, 4 / np.sqrt(8 * np.log(2))), 4
    if "rim" in blemish:
        options["uncertainty"] = sigma = 0.3 + 3 * (2 * y / side - 1) ** 4
        image = image + sigma * random.normal(size=image.shape)
    slope = DeltaVariance(image, **options).local(96).slope
    results = []
    for index, half in zip(indices, (np.s_[::8, :400:8], np.s_[::8, -400::8]), strict=True):
        misses, errors = slope.data[half] + 2 - index, slope.uncertainty.array[half]
        rim = np.nanmedian(misses[np.r_[:12, -12:0]])
        results.append(
            [np.nanmedian(misses), rim, np.nanstd(misses), np.mean(np.abs(misses) < errors)]
        )
    return results


def local_slopes(figure, runner):
    """Map the slope of a 1024² map with ζ = 2.4 on the left and 3.4 on the right."""
    rows = []
    for blemish in ("nothing", "a noisy rim", "a 4 px beam and a noisy rim"):
        found = runner(_two_slopes, 4, blemish).mean(axis=0).T
        forms = "+.2f", "+.2f", ".2f", ".0%"
        cells = (
            ", ".join(format(v, f) for v in pair) for pair, f in zip(found, forms, strict=True)
        )
        rows.append([blemish, *cells])
    return [
        table(["the map has", "median bias", "in the rim", "scatter", "1σ holds the truth"], rows)
    ]


CORRELATIONS = {
    "unrelated": (0, 3, 3, 0),
    "unrelated, ζ = 2.4 and 3.6": (0, 2.4, 3.6, 0),
    "r = 0.5": (0.5, 3, 3, 0),
    "r = 0.9": (0.9, 3, 3, 0),
    "unrelated, log-normal": (0, 3, 3, 0),
    "r = 0.7, corrected for noise": (0.7, 3, 3, 0.2),
}
CROSS_LAGS = [3, 6, 12, 24, 48]


def _correlated(random, case):
    r, first, second, noise = CORRELATIONS[case]
    a, other = (make_fbm(512, i, amplitudes="gaussian", seed=random) for i in (first, second))
    # The same power in each wave, which the same variance would not give.
    a, other = (m[:160, :160] / np.diff(m).std() * 0.15 for m in (a, other))
    pair = [a, r * a + np.sqrt(1 - r**2) * other]
    if "log-normal" in case:
        pair = [np.exp(m / m.std()) for m in pair]
    if noise:
        pair = [
            DeltaVariance(m + random.normal(0, noise, m.shape), uncertainty=noise) for m in pair
        ]
    cross = cross_spectrum(*pair, CROSS_LAGS)
    found, error = cross.correlation, cross.correlation_error
    if noise:
        found, error = cross.corrected_correlation, cross.corrected_correlation_error
    return np.abs(found - r) < error, np.isfinite(cross.offset[:, 0])


def _shifted(random, noise):
    shift = random.uniform(-6, 6, 2)
    a = make_fbm(512, 3, amplitudes="gaussian", seed=random)
    b = np.fft.ifft2(fourier_shift(np.fft.fft2(a), shift[::-1])).real
    pair = [m[:256, :256] + random.normal(0, noise, (256, 256)) for m in (a, b)]
    cross = cross_spectrum(*pair, CROSS_LAGS)
    return cross.offset.value - shift, cross.offset_error.value


def two_maps(figure, runner):
    """Hold the correlation's error to the truth, and find known shifts."""
    lags, rows, false = [f"lag {lag} px" for lag in CROSS_LAGS], [], []
    for case in CORRELATIONS:
        held, offsets = runner(_correlated, 150, case).mean(axis=0)
        rows.append([case, *(f"{share:.0%}" for share in held)])
        if "unrelated" in case:
            false.append([f"offsets found, {case}", *(f"{share:.0%}" for share in offsets)])
    shifts = []
    for noise in (0, 0.3):
        misses, errors = np.moveaxis(runner(_shifted, 40, noise), 1, 0)
        rms, error = (np.sqrt(np.nanmean(values**2, axis=(0, 2))) for values in (misses, errors))
        shifts.append([f"RMS miss of a shift in px, noise {noise}", *(f"{v:.2f}" for v in rms)])
        shifts.append(["its quoted error", *(f"{v:.2f}" for v in error)])
    return [table(["1σ holds the true r", *lags], rows), table(["offsets", *lags], shifts + false)]
