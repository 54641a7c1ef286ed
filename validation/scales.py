"""Whether local slopes and peaks, and their errors, mean what they say."""

from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter

from astropy_deltavar import DeltaVariance

from .calibration import WAVELETS
from .skies import SIGMA_PER_FWHM, gaussian_field, outside_holes, sub_map
from .tables import table

FEATURELESS = (
    "Gaussian",
    "log-normal",
    "with holes",
    "noise",
    "beam",
    "beam and noise",
    "known beam, noise smoothed by it",
    "a break",
)


def featureless(random, case, side):
    """Return a map without a characteristic scale, and the options that go with it."""
    outer = inner = random.uniform(2, 3.8)
    fwhm, knee = random.uniform(2, 6), 1 / random.uniform(12, 50)
    if case == "a break":
        outer = random.uniform(2.2, 2.8)
        inner = outer + 1.3
    sky = gaussian_field(
        random, (2 * side,) * 2, lambda k: (k / knee) ** -np.where(k < knee, outer, inner)
    )
    sky = sky[: side + 32, : side + 32]
    sky /= sky.std()
    noise = np.exp(random.uniform(np.log(0.02), 0)) * random.standard_normal(sky.shape)
    options = {}
    if case == "log-normal":
        sky = np.exp(sky)
    elif case == "with holes":
        sky[~outside_holes(random, len(sky), 0.3)] = np.nan
    elif case.startswith("known beam"):
        sky, options = gaussian_filter(sky + 3 * noise, fwhm * SIGMA_PER_FWHM), {"beam": fwhm}
    elif "beam" in case:
        sky = gaussian_filter(sky, fwhm * SIGMA_PER_FWHM)
    if case.endswith("noise"):
        sky += noise
    return sky[16:-16, 16:-16], options


def false_peak_trial(random, case, side, wavelets=WAVELETS):
    """Tell, for each wavelet, whether a featureless map shows a maximum, and a bump."""
    image, options = featureless(random, case, side)
    spectra = [DeltaVariance(image, wavelet=w, **options).spectrum(workers=1) for w in wavelets]
    kinds = [{peak.kind for peak in spectrum.peaks()} for spectrum in spectra]
    return [("maximum" in seen, "bump" in seen) for seen in kinds]


def false_peaks(figure, runner):
    """Count the maps in which `peaks` finds a scale that is not there."""
    rows = []
    for case in FEATURELESS:
        small = runner(false_peak_trial, 150, case, 128)
        large = runner(false_peak_trial, 75, case, 256, WAVELETS[:1])
        rates = np.concatenate([seen.any(axis=2).mean(axis=0) for seen in (small, large)])
        rows.append([case, *(f"{rate:.1%}" for rate in rates)])
    return [
        table(["maps with a false peak", "Mexican, 128²", "French, 128²", "Mexican, 256²"], rows),
        f"Each row has {len(small)} maps of 128² pixels and {len(large)} of 256².",
    ]


def ring(wavelength):
    """Return a power spectrum that is 1 at one wavelength, and 20 % wide."""
    return lambda k: np.exp(-(np.log(k * wavelength) ** 2) / (2 * 0.2**2))


def peak_trial(random, side, wavelength, strength, wavelets=WAVELETS):
    """Return the lag and error of the one peak on a cloud with ζ = 3.3, and if it is a bump."""

    def power(k):
        return (k * wavelength) ** -3.3 + strength * ring(wavelength)(k)

    image = gaussian_field(random, (2 * side,) * 2, power)[:side, :side]
    results = []
    for wavelet in wavelets:
        peaks = DeltaVariance(image, wavelet=wavelet).spectrum(workers=1).peaks()
        seen = [(p.lag.value, p.lag_error.value, p.kind == "bump") for p in peaks]
        results.append(seen[0] if len(seen) == 1 else (np.nan,) * 3)
    return results


def peak_errors(figure, runner):
    """Compare the errors of peaks with their scatter, on 128² maps with one added scale."""
    rows = []
    for wavelength, strength in product((10, 20), (3, 6, 40)):
        trials = runner(peak_trial, 60, 128, wavelength, strength)
        for wavelet, (lag, error, bump) in zip(WAVELETS, trials.transpose(1, 2, 0), strict=True):
            for kind, seen in (("bump", bump == 1), ("maximum", bump == 0)):
                if seen.mean() < 0.2 or seen.sum() < 2:
                    continue
                rows.append(
                    [
                        f"{wavelet.name.capitalize()}, {wavelength} px, {strength}",
                        f"{np.isfinite(lag).mean():.0%}",
                        f"{kind}, {seen.mean():.0%}",
                        f"{lag[seen].mean() / wavelength:.2f}",
                        f"{lag[seen].std(ddof=1):.2f}",
                        f"{np.median(error[seen]):.2f}",
                    ]
                )
    names = ["found", "as a", "lag / wavelength", "scatter, px", "quoted, px"]
    return [table(["wavelength, power over the cloud's", *names], rows)]


SLOPE_LAGS = (4, 8, 16, 32)


def local_slope_trial(random, case, index, wavelets=WAVELETS):
    """Return the local slopes and their errors on a 128² sub-map, for each wavelet."""
    image = sub_map(random, 128, index)
    image = np.exp(image) if case == "log-normal" else image
    results = []
    for wavelet in wavelets:
        slopes = DeltaVariance(image, wavelet=wavelet).spectrum(workers=1).local_slopes()
        slopes = slopes[np.isin(slopes["lag"].value, SLOPE_LAGS)]
        results.append([slopes["slope"].data, slopes["slope_error"].data])
    return results


def local_slope_errors(figure, runner):
    """Count how often the 1σ interval of a local slope holds the truth."""
    rows = []
    for case, index in (("Gaussian", 2.5), ("Gaussian", 3.5), ("log-normal", 3.0)):
        trials = runner(local_slope_trial, 200, case, index)
        for wavelet, (slope, error) in zip(WAVELETS, trials.transpose(1, 2, 0, 3), strict=True):
            truth = index - 2 if case == "Gaussian" else slope.mean(axis=0)
            inside = np.mean(np.abs(slope - truth) < error, axis=0)
            name = f"{wavelet.name.capitalize()}, {case}, ζ = {index:g}"
            rows.append([name, *(f"{share:.0%}" for share in inside)])
    names = [f"within 1σ, of {len(trials)} maps, at", *(f"{lag} px" for lag in SLOPE_LAGS)]
    return [table(names, rows)]
