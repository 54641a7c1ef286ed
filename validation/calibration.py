"""Whether errors, noise floors and fits mean what they say."""

from itertools import product

import numpy as np

from astropy_deltavar import DeltaVariance, FrenchHat, MexicanHat
from astropy_deltavar.datasets import make_fbm

from .skies import blurred, outside_holes, sub_map, unit_noise
from .tables import table

WAVELETS = MexicanHat(), FrenchHat()
CASES = "square", "disc", "30 % holes", "30 % single pixels", "varying weights", "log-normal"


def weights_for(case, random, side):
    """Return the weights of a case."""
    y, x = (np.indices((side, side)) + 0.5) / side
    if case == "disc":
        return np.hypot(x - 0.5, y - 0.5) < 0.5
    if case == "30 % holes":
        return outside_holes(random, side, 0.3)
    if case == "30 % single pixels":
        return random.random(x.shape) > 0.3
    return 1 / (1 + 6 * x) if case == "varying weights" else None


def slope_trial(random, side, index, cases=CASES, wavelets=WAVELETS):
    """Return the default fit's slope and error, by case and wavelet."""
    image, found = sub_map(random, side, index), []
    for case in cases:
        data, weights = (
            np.exp(image) if case == "log-normal" else image,
            weights_for(case, random, side),
        )
        fits = [
            DeltaVariance(data, weights=weights, wavelet=w).spectrum(workers=1).fit()
            for w in wavelets
        ]
        found.append([(fit.slope, fit.slope_error) for fit in fits])
    return found


def covered(found, index, cases=CASES):
    """Return how often the 1σ interval holds the true slope, or log-normal maps' mean one."""
    slopes, errors = found[..., 0], found[..., 1]
    truth = np.where([[case == "log-normal"] for case in cases], slopes.mean(0), index - 2)
    return np.mean(np.abs(slopes - truth) < errors, axis=0)


def coverage(figure, runner):
    """Count how often the 1σ interval of the default fit holds the truth."""
    settings = list(product((128, 256), (2.5, 3.0, 3.5)))
    trials = [runner(slope_trial, 400, side, index) for side, index in settings]
    shares = np.array(
        [covered(found, index) for found, (_, index) in zip(trials, settings, strict=True)]
    )
    biases = np.array(
        [
            found[..., 0].mean(0) - index + 2
            for found, (_, index) in zip(trials, settings, strict=True)
        ]
    )
    rows = []
    for ax, (w, wavelet) in zip(
        figure.subplots(1, 2, sharey=True), enumerate(WAVELETS), strict=True
    ):
        for c, case in enumerate(CASES):
            ax.plot(100 * shares[:, c, w], [case] * len(settings), "o", color="C0", alpha=0.6)
            bias = f"{biases[:, c, w].min():+.2f} to {biases[:, c, w].max():+.2f}"
            rows.append(
                [
                    f"{wavelet.name.capitalize()}, {case}",
                    *(f"{s:.0%}" for s in shares[:, c, w]),
                    bias,
                ]
            )
        ax.axvline(68.3, color="k", linestyle=":")
        ax.set(title=f"{wavelet.name.capitalize()} hat", xlabel="Within 1σ [%]", xlim=(30, 100))
    return [
        table(
            [
                f"{len(trials[0])} maps each; side, ζ:",
                *(f"{s}, {i:g}" for s, i in settings),
                "bias of the slope",
            ],
            rows,
        )
    ]


FLOOR_LAGS = (3, 5, 9, 17)


def _ragged(image, wavelet, fwhm, **options):
    options |= {"beam": fwhm, "noise_correlation": "beam"} if fwhm else {}
    mask = make_fbm(128, 3, seed=0) < -0.8
    return DeltaVariance(image, mask=mask, wavelet=wavelet, **options).spectrum(
        FLOOR_LAGS, workers=1
    )


FLOOR_SIGMA = np.tile(np.linspace(1, 3, 128), (128, 1))


def floor_trial(random, fwhm):
    """Return the Δ-variance of drawn noise on a ragged map, for each wavelet."""
    noise = FLOOR_SIGMA * unit_noise(random, 128, fwhm)
    return [_ragged(noise, w, None, weights=1 / FLOOR_SIGMA).delta_variance.value for w in WAVELETS]


def noise_floor(figure, runner):
    """Compare the noise floor with the mean of drawn noise."""
    rows, worst = [], 0
    for fwhm in (None, 2, 3, 6):
        drawn = runner(floor_trial, 2000, fwhm)
        worst = max(worst, np.max(drawn.std(0) / drawn.mean(0)) / np.sqrt(len(drawn)))
        for wavelet, mean in zip(WAVELETS, drawn.mean(0), strict=True):
            floor = _ragged(FLOOR_SIGMA, wavelet, fwhm, uncertainty=FLOOR_SIGMA).noise.value
            kind = f"{fwhm} px beam" if fwhm else "pixel noise"
            rows.append(
                [f"{wavelet.name.capitalize()}, {kind}", *(f"{v:+.1%}" for v in floor / mean - 1)]
            )
    names = ["floor against drawn noise, at a lag of", *(f"{lag} px" for lag in FLOOR_LAGS)]
    return [
        table(names, rows),
        f"The mean of {len(drawn)} draws is itself uncertain by up to {worst:.1%}.",
    ]


def beam_trial(random, index, fwhm, correlation, wavelets=WAVELETS):
    """Return the error of ζ and its quoted size, by wavelet, with the noise known and fitted."""
    sky = make_fbm(1024, index, amplitudes="gaussian", seed=random)[:288, :288]
    sky = blurred(sky, fwhm)[16:-16, 16:-16]
    noise = unit_noise(random, 256, fwhm if correlation == "beam" else None)
    signal, floor = (
        DeltaVariance(part).spectrum(3, workers=1).delta_variance.value[0] for part in (sky, noise)
    )
    # At the smallest lag, the noise is five times the signal.
    sigma, found = np.sqrt(5 * signal / floor), []
    for wavelet, uncertainty in product(wavelets, (sigma, None)):
        options = {"beam": fwhm, "noise_correlation": correlation, "wavelet": wavelet}
        analysis = DeltaVariance(sky + sigma * noise, uncertainty=uncertainty, **options)
        fit = analysis.spectrum(workers=1).fit(model="beam_noise")
        found.append((fit.spectral_index - index, fit.slope_error))
    return found


def beam_noise(figure, runner):
    """Measure the bias of the beam_noise fit on 256² sub-maps."""
    rows = []
    for correlation, fwhm, index in product(("pixel", "beam"), (3, 6), (2.5, 3.0, 3.5)):
        error, quoted = runner(beam_trial, 60, index, fwhm, correlation).T
        cells = [
            f"{e.mean():+.3f}, {np.mean(np.abs(e) < q):.0%}"
            for e, q in zip(error, quoted, strict=True)
        ]
        rows.append(
            [
                f"{correlation}, {fwhm} px, {index:g}",
                *cells,
                f"{np.max(error.std(1)) / np.sqrt(error.shape[1]):.3f}",
            ]
        )
    names = [f"{w.name.capitalize()}, {how}" for w in WAVELETS for how in ("known", "fitted")]
    return [table(["noise, beam, ζ", *names, "error of the mean"], rows)]


def alarm_trial(random, index):
    """Tell, for each wavelet, whether a plain power law shows a peak, and a break."""
    image = sub_map(random, 128, index)
    spectra = [DeltaVariance(image, wavelet=wavelet).spectrum(workers=1) for wavelet in WAVELETS]
    return [
        (s.peak() is not None, not s.fit(model="broken_power_law").one_slope_suffices)
        for s in spectra
    ]


def false_alarms(figure, runner):
    """Count the peaks and breaks that 128² sub-maps of one power law show by chance."""
    indices = (2.0, 2.5, 3.0, 3.5)
    rates = np.array([runner(alarm_trial, 300, index).mean(0) for index in indices])
    rows = [
        [f"{wavelet.name.capitalize()}, {name}", *(f"{rate:.1%}" for rate in rates[:, w, i])]
        for (i, name), (w, wavelet) in product(
            enumerate(("a peak", "a break")), enumerate(WAVELETS)
        )
    ]
    return [table(["share of maps with, at ζ =", *indices], rows)]
