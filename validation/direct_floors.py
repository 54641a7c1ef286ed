"""Noise floors against the direct sum over all pairs of pixels, which draws tend to."""

from itertools import product

import numpy as np

from astropy_deltavar.datasets import make_fbm
from astropy_deltavar.exceptions import collected_warnings
from tests.helpers import measured_floor
from tests.reference import noise_floors

from .calibration import WAVELETS
from .tables import table

SIDE = 40
LAGS = 3, 5, 8, 14
BEAMS = {
    "pixel noise": [None],
    "1–3 px": [(1, 1, 0), (2, 2, 0), (3, 3, 0)],
    "4–6 px": [(4, 4, 0), (6, 6, 0)],
    "10–20 px": [(10, 10, 0), (20, 20, 0)],
    "tilted, 2:1": [(4, 2, 60), (8, 4, 150)],
    "tilted, 3:1": [(12, 4, 45)],
}


def maps():
    """Return the noise and the valid pixels of each case."""
    y, x = (np.indices((SIDE, SIDE)) + 0.5) / SIDE
    radius, random = np.hypot(y - 0.5, x - 0.5), np.random.default_rng(11)
    cloud, ramp = make_fbm(SIDE, 3, seed=random), 1 + 2 * x
    return {
        "full": (ramp, True),
        "disc, noisy rim": (np.exp(6 * radius**2), radius < 0.5),
        "30 % holes": (ramp, cloud > np.quantile(cloud, 0.3)),
        "30 % single pixels": (ramp, random.random(x.shape) > 0.3),
        "chess-board noise": (np.where((y // 0.125 + x // 0.125) % 2, 5.0, 1.0), True),
        "islands, 25 % valid": (ramp, cloud > np.quantile(cloud, 0.75)),
        "a strip of 6 px": (ramp, np.abs(y - 0.7 * x - 0.15) < 0.092),
        "dust, 10 % valid": (ramp, random.random(x.shape) < 0.1),
    }


def _floor(sigma, weights, beam, **options):
    with collected_warnings():
        return measured_floor(sigma, weights, beam, LAGS, **options)


def direct_floor(figure, runner):
    """Find the largest error of the floor, over both wavelets and all lags."""
    beams, cases, tables = [beam for group in BEAMS.values() for beam in group], maps(), []
    for boundary in ("truncate", "periodic", "mirror"):
        exact = {}
        # The direct sum keeps its last filters, so the cases go innermost.
        for wavelet, lag, (case, (sigma, valid)) in product(WAVELETS, LAGS, cases.items()):
            setting = wavelet.name, wavelet.ratio, lag, boundary
            floors = noise_floors(sigma, valid / sigma, beams, *setting)
            for beam, floor in zip(beams, floors, strict=True):
                exact.setdefault((case, wavelet, beam), []).append(floor)
        rows = []
        for case, (sigma, valid) in cases.items():
            rows.append([case])
            for group in BEAMS.values():
                errors = [
                    _floor(sigma, valid / sigma, beam, wavelet=wavelet, boundary=boundary)
                    / exact[case, wavelet, beam]
                    - 1
                    for wavelet, beam in product(WAVELETS, group)
                ]
                rows[-1].append(f"{max(np.ravel(errors), key=abs):+.1%}")
        tables.append(table([f"``{boundary}``", *BEAMS], rows))
    return tables
