"""The power spectrum against the one that a map was made from, and against pitszi's."""

import contextlib
import io

import numpy as np

from astropy_deltavar import DeltaVariance, MexicanHat

from .calibration import WAVELETS
from .leak import JUDGING, weights_for
from .skies import gaussian_field, outside_holes
from .tables import table

# So narrow a hat is the filter of Arévalo et al. (2012).
NARROW_HAT = MexicanHat(1.001)
SHAPES = {
    "white": lambda k: k**0,
    "ζ = 2": lambda k: k**-2.0,
    "ζ = 11/3": lambda k: k ** (-11 / 3),
    "ζ = 4.5": lambda k: k**-4.5,
    "an outer scale of 33 px": lambda k: (k**2 + 0.03**2) ** (-11 / 6),
    "a sharp break at 25 px": lambda k: (k / 0.04) ** -np.where(k < 0.04, 2.0, 3.5),
    "ζ = 3 sinking into noise": lambda k: k**-3.0 + 1000,
}
MASKS = [*((case, False) for case in JUDGING), ("masked stars", True), ("chip gaps", True)]
# Of the default lags, those of 2.8, 4, 8 and 16 px.
MASK_ROWS = [0, 2, 6, 10]
SHOWN = slice(0, None, 2)


def exact_field(side, power):
    """Return a periodic map in which every mode has just the power ``power(k)``."""
    k = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))
    k[0, 0] = 1 / side
    modes = np.fft.rfft2(np.random.default_rng(0).standard_normal((side, side)))
    return np.fft.irfft2(modes / np.abs(modes) * side * np.sqrt(power(k)))


def over_truth(spectrum, power):
    """Return the estimate over the true power, at each lag."""
    estimate = spectrum.power_spectrum()
    return estimate["power"].value / power(estimate["wavenumber"].value)


def known_power(figure, runner):
    """Recover the power spectra of periodic 512² maps, at lags from 2.8 to 64 px."""
    rows, lags = [], 2 ** (np.arange(6, 25) / 4)
    for name, power in SHAPES.items():
        image, row = exact_field(512, power), [name]
        for wavelet in WAVELETS:
            spectrum = DeltaVariance(image, boundary="periodic", wavelet=wavelet).spectrum(lags)
            off = np.abs(over_truth(spectrum, power) - 1)
            row += [f"{np.median(off):.1%}", f"{off.max():.1%}"]
        rows.append(row)
    names = [f"{w.name.capitalize()}, {how}" for w in WAVELETS for how in ("median", "worst")]
    return [table(["error of P", *names], rows)]


def mask_trial(random, index):
    """Return P and its error over the truth on a 128² sub-map, by case and lag.

    First comes the same part of the sky with all its surroundings, in which nothing leaks.
    """

    def power(k):
        return k**-index

    sky, part = gaussian_field(random, (512, 512), power), np.zeros((512, 512), bool)
    part[:128, :128] = True
    lags = 2 ** (np.arange(6, 19) / 4)
    spectra = [DeltaVariance(sky, boundary="periodic").spectrum(lags, within=part, workers=1)]
    for case, within in MASKS:
        weights = weights_for(case, random, 128)
        analysis = DeltaVariance(sky[:128, :128], weights=weights)
        spectra.append(analysis.spectrum(within=weights > 0 if within else None, workers=1))
    found = []
    for spectrum in spectra:
        rows = spectrum.power_spectrum()[MASK_ROWS]
        truth = power(rows["wavenumber"].value)
        measured = spectrum.delta_variance.value[MASK_ROWS]
        found.append([rows["power"].value / truth, rows["error"].value / truth, measured])
    return found


def masked_power(figure, runner):
    """Measure what edges, holes and uneven weights leave in the power spectrum."""
    rows = []
    for index in (2.7, 3.7, 4.5):
        power, error, measured = runner(mask_trial, 100, index).transpose(2, 1, 0, 3)
        doubt = 0
        for row, (case, within) in enumerate(MASKS, start=1):
            given = np.isfinite(power[row] + power[0])
            ours, even = (np.where(given, power[i], np.nan) for i in (row, 0))
            before = measured[row].mean(0) / measured[0].mean(0) - 1
            after = np.nanmean(ours, 0) / np.nanmean(even, 0) - 1
            doubt = np.maximum(
                doubt, np.nanstd(ours - even, 0) / np.sqrt(given.sum(0)) * (case != "islands")
            )
            rows.append(
                [
                    f"ζ = {index:g}, {case}" + ", ``within``" * within,
                    *(f"{a:+.0%} / {b:+.0%}" for a, b in zip(before, after, strict=True)),
                    f"{np.mean((np.abs(ours - 1) < error[row])[given]):.0%}",
                    f"{1 - given.mean():.0%}",
                ]
            )
        rows.append(["error of these, but for islands", *(f"{d:.1%}" for d in doubt), "", ""])
    return [table(["excess of σ² / of P", "2.8 px", "4 px", "8 px", "16 px", "in 1σ", "NaN"], rows)]


def pitszi_power(image, valid, wavenumbers, corrected=False):
    """Return pitszi's estimate after Arévalo et al., at wavenumbers in cycles a pixel."""
    # It prints advice on the dependencies of its other parts, which this one does not need.
    with contextlib.redirect_stdout(io.StringIO()):
        from pitszi.utils_pk import extract_pk2d_arevalo

    mask = None if valid is None else valid.astype(float)
    return extract_pk2d_arevalo(image, 1, kctr=wavenumbers, mask=mask, unbias_apply=corrected)[1]


def against_pitszi(figure, runner):
    """Compare the two on a periodic 256² map with ζ = 3, whole and with 30 % in holes."""

    def power(k):
        return k**-3.0

    image, lags = exact_field(256, power), 2 ** (np.arange(4, 12) / 2)
    # With the map's own seed, the holes would follow its values.
    holes, rows = outside_holes(np.random.default_rng(1), 256, 0.3), []
    for name, valid in (("whole", None), ("with holes", holes)):
        mask = None if valid is None else ~valid
        analysis = DeltaVariance(image, mask=mask, boundary="periodic", wavelet=NARROW_HAT)
        estimate = analysis.spectrum(lags, within=valid).power_spectrum()
        k = estimate["wavenumber"].value
        for who, values in (
            ("ours", estimate["power"].value),
            ("ours, without ``within``", analysis.spectrum(lags).power_spectrum()["power"].value),
            ("pitszi, corrected for the slope", pitszi_power(image, valid, k, corrected=True)),
            ("pitszi, by default", pitszi_power(image, valid, k)),
        ):
            rows.append([f"{name}: {who}", *(f"{v:+.1%}" for v in (values / power(k) - 1)[SHOWN])])
    return [table(["error of P, at a lag of", *(f"{lag:.0f} px" for lag in lags[SHOWN])], rows)]
