"""Weighted maps, 25 filter sizes, construction included: ours and TurbuStat in turns."""

import numpy as np
from scipy import fft

from astropy_deltavar import FrenchHat, MexicanHat
from validation.peer import turbustat_spectrum
from validation.tables import table

from .measuring import (
    filter_sizes,
    fresh_process,
    medians,
    memory,
    seconds,
    weighted_map,
    weighted_spectrum,
)

# Side: how many turns each gets, and whether TurbuStat takes part.
SIDES = {256: (9, True), 512: (5, True), 1024: (3, True), 2048: (2, False), 4096: (1, False)}


def _mexican(side):
    weighted_spectrum(64, MexicanHat())()
    both = medians([weighted_spectrum(side, MexicanHat())], 7)[0]
    peak = memory()
    return both, medians([weighted_spectrum(side, MexicanHat(), 1)], 7)[0], peak


def _french(side):
    weighted_spectrum(64, FrenchHat())()
    return seconds(weighted_spectrum(side, FrenchHat())), memory()


def _peer(side):
    turbustat_spectrum(*weighted_map(64), filter_sizes(64)[:2])
    image, weights = weighted_map(side)
    return seconds(lambda: turbustat_spectrum(image, weights, filter_sizes(side))), memory()


def _transform(side):
    image = weighted_map(side)[0]
    return medians([lambda: fft.rfft2(image)], 7)


def run():
    """Return the tables."""
    speed, details = [], []
    for side, (turns, with_peer) in SIDES.items():
        tasks = [_mexican, _transform, *[_french] * (side <= 2048), *[_peer] * with_peer]
        pools = {task: fresh_process() for task in tasks}
        results = [
            [pools[task].submit(task, side).result() for task in tasks] for _ in range(turns)
        ]
        for pool in pools.values():
            pool.shutdown()
        found = {
            task: np.median([turn[i] for turn in results], axis=0) for i, task in enumerate(tasks)
        }
        (both, one, _), peak = found[_mexican], results[0][0][2]
        french, peer = found.get(_french), found.get(_peer)
        row = [
            f"{side}²",
            f"{peer[0]:.3g} s" if with_peer else "–",
            f"{both * 1e3:.3g} ms" if both < 1 else f"{both:.3g} s",
        ]
        row += [
            f"{peer[0] / both:.0f}×" if with_peer else "–",
            "–" if french is None else f"{french[0]:.3g} s",
        ]
        speed.append([*row, f"{peer[0] / french[0]:.0f}×" if with_peer else "–"])
        row = [
            f"{side}²",
            f"{both / side**2 * 1e9:.0f}",
            f"{both / found[_transform][0]:.1f}",
            f"{one / both:.2f}",
        ]
        row += [
            f"{peak:.0f} ({peak / (8e-6 * side**2):.1f} maps)" if side >= 2048 else f"{peak:.0f}"
        ]
        details.append(
            [*row, *("–" if other is None else f"{other[1]:.0f}" for other in (french, peer))]
        )
    return [
        table(["map", "TurbuStat", "Mexican hat", "faster by", "French hat", "faster by"], speed),
        table(
            [
                "map",
                "ns a pixel",
                "in ``rfft2``",
                "gain of 2nd core",
                "peak MB",
                "French, MB",
                "TurbuStat, MB",
            ],
            details,
        ),
    ]
