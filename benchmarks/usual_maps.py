"""Maps as they come, with gaps and an uncertainty: ours and TurbuStat."""

from functools import partial

import numpy as np

from astropy_deltavar import DeltaVariance, MexicanHat
from validation.peer import turbustat_spectrum
from validation.tables import table

from .measuring import filter_sizes, ragged_mask, seconds, weighted_map

SIDE = 1024


def _spectrum(image, lags, **options):
    return DeltaVariance(image, **options).spectrum(lags)


def _beside_peer(ragged):
    (image, weights), sizes, rows = weighted_map(SIDE), filter_sizes(SIDE), []
    turbustat_spectrum(*weighted_map(64), filter_sizes(64)[:2])
    holed = np.where(ragged, np.nan, image)
    for name, options in (
        ("ragged, with weights", {"weights": weights}),
        ("ragged, with an uncertainty", {"uncertainty": 1 / weights}),
    ):
        call = partial(_spectrum, holed, sizes * MexicanHat().lag_per_size, **options)
        before = [seconds(call) for _ in range(8)]
        peer = seconds(partial(turbustat_spectrum, holed, weights * ~ragged, sizes))
        ours = np.median(before + [seconds(call) for _ in range(7)])
        rows.append([name, f"{peer:.1f} s", f"{ours * 1e3:.0f} ms", f"{peer / ours:.0f}×"])
    return table([f"{SIDE}² map", "TurbuStat", "ours", "faster by"], rows)


def run():
    """Return the table."""
    return [_beside_peer(ragged_mask(SIDE))]
