"""The account of what gaps add, against plane waves that are sent through the weights."""

from dataclasses import replace

import numpy as np

from astropy_deltavar import DeltaVariance
from astropy_deltavar._base.kernels import sampled_kernels
from astropy_deltavar._stats.leak import GAIN, LEAK_ERROR, leak_of_waves
from astropy_deltavar.exceptions import collected_warnings

from .calibration import WAVELETS
from .skies import outside_holes
from .tables import table

# The gain is set on the first of these. All else is judged on the second.
SETTING = "a square", "30 % in holes", "30 % single pixels", "a chessboard", "a ramp of weights"
JUDGING = "a disc", "masked stars", "chip gaps", "a mosaic", "scan stripes", "islands"
INDICES = 2.7, 3.7


def weights_for(case, random, side):
    """Return the weights of a case."""
    y, x = np.indices((side, side))

    def stars():
        # They cover a quarter of the map.
        discs = random.uniform((0, 0, 1.5), (side, side, 6), (side**2 // 170, 3))
        return np.all([np.hypot(x - a, y - b) > radius for a, b, radius in discs], axis=0)

    def chips():
        angle = random.uniform(0, np.pi / 2)
        turned = (x + 1j * y) * np.exp(1j * angle)
        return (turned.real % 40 > 3) & (turned.imag % 27 > 2)

    def mosaic():
        depth = np.exp(random.normal(0, 0.6, (side, side)))
        return depth[y // 20, x // 20]

    return (
        1.0
        * {
            "a square": lambda: np.ones(x.shape),
            "30 % in holes": lambda: outside_holes(random, side, 0.3),
            "30 % single pixels": lambda: random.random(x.shape) > 0.3,
            "a chessboard": lambda: np.where((x // 8 + y // 8) % 2, 1, 0.2),
            "a ramp of weights": lambda: 1 / (1 + 6 * x / side),
            "a disc": lambda: np.hypot(x - (side - 1) / 2, y - (side - 1) / 2) < side / 2,
            "masked stars": stars,
            "chip gaps": chips,
            "a mosaic": mosaic,
            "scan stripes": lambda: random.uniform(0.2, 1, side)[y // 3],
            "islands": lambda: outside_holes(random, side, 0.75, 5),
        }[case]()
    )


def exact_and_modelled(weights, wavelet, indices, within=None):
    """Return the leak of some power laws at each default lag.

    First as plane waves give it, then as we model it, and then as we do from one octave of lags.
    """
    side = len(weights)
    k = np.exp(np.arange(np.log(2.9), np.log(np.pi / 2 / side), -0.3))
    y, x = np.indices(weights.shape) - side / 2

    def measure(image):
        # Plane waves on small maps are the point here, not a mistake.
        with collected_warnings():
            analysis = DeltaVariance(image, weights=weights, wavelet=wavelet)
            return analysis.spectrum(within=within, workers=1)._record

    record = measure(x)
    sizes = record.pixels / wavelet.lag_per_size
    kernels = [np.subtract(*sampled_kernels(wavelet, (size, size))) for size in sizes]
    offsets = [np.arange(len(kernel)) - len(kernel) // 2 for kernel in kernels]
    seen, direct = np.zeros((2, len(k), len(sizes)))
    for row, wavenumber in enumerate(k):
        # Three directions give the mean of a gradient's leak exactly. They turn from wave to wave.
        for angle in (np.arange(3) + 0.618 * row) * np.pi / 3:
            down, across = wavenumber * np.sin(angle), wavenumber * np.cos(angle)
            for wave in (np.cos, np.sin):
                seen[row] += measure(wave(down * y + across * x)).delta_variance / 3
            direct[row] += [
                (np.cos(down * d) @ kernel @ np.cos(across * d)) ** 2 / 3
                for kernel, d in zip(kernels, offsets, strict=True)
            ]

    def from_an_octave(lag):
        unevenness = np.where(abs(np.log2(record.pixels / lag)) < 0.51, record.unevenness, np.nan)
        return leak_of_waves(replace(record, unevenness=unevenness), np.array([lag]), k)

    power = k ** (2 - np.array(indices)[:, None])
    narrow = np.hstack([from_an_octave(lag) for lag in record.pixels])
    leaks = seen - direct, leak_of_waves(record, record.pixels, k), narrow
    return [power @ added / (power @ direct) for added in leaks]


def leak(figure, runner):
    """Set the exact leak beside ours on 80² maps, and remake the two constants."""
    random, rows, misses = np.random.default_rng(0), [], {}
    judged = {
        "with the default lags": [],
        "with one octave of them": [],
        "``within`` the valid pixels": [],
    }
    for case in SETTING + JUDGING:
        weights, row = weights_for(case, random, 80), [case]
        for wavelet in WAVELETS:
            exact, modelled, narrow = exact_and_modelled(weights, wavelet, INDICES)
            ratio = exact / modelled
            misses[case, wavelet.name] = np.log(ratio).ravel()
            row += [f"{exact[1].min():.0%} to {exact[1].max():.0%}"]
            row += [f"{ratio.min():.2f} to {ratio.max():.2f}"]
            if case in JUDGING:
                inside = np.divide(*exact_and_modelled(weights, wavelet, INDICES, weights > 0)[:2])
                for found, more in zip(
                    judged.values(), (ratio, exact / narrow, inside), strict=True
                ):
                    found.extend(np.log(more).ravel())
        rows.append(row)
    gains = [
        f"{gain * np.exp(np.mean([misses[case, name] for case in SETTING])):.2f} for the "
        f"{name.capitalize()} hat ({gain:g} is in use)"
        for name, gain in GAIN.items()
    ]
    squares = {how: np.mean(np.square(found)) for how, found in judged.items()}
    errors = ", ".join(f"{np.sqrt(square):.2f} {how}" for how, square in squares.items())
    names = [f"{w.name.capitalize()}, {what}" for w in WAVELETS for what in ("leak", "over ours")]
    return [
        table(["weights", *names], rows),
        f"The first {len(SETTING)} rows ask for a gain of {' and '.join(gains)}. In the others, "
        f"the logarithm of the ratio has an RMS of {errors}, and "
        f"{np.sqrt(np.mean(list(squares.values()))):.2f} in all ({LEAK_ERROR:g} is in use).",
    ]
