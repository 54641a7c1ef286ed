"""Look at the filtered map, if its kurtosis says that a small part of it holds the power."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.records import Concentration, SpectrumRecord
from .._engine.reducers import Filtered
from .._inputs.prepare import PreparedMap
from .._parallel.boxes import Deferred, box_shape, cell_sums
from .._stats.concentration import RIM, concentration_finding, seat_of_power
from ..findings import Option, ranked
from .spectra import Plan

# A kurtosis of this many times a Gaussian's is the least that a small seat of power gives.
_LEAST_INTERMITTENCY = 1.5
_MOST_CELLS = 512
# With fewer lags across the map, every shape would be a point.
_LAGS_ACROSS = 24


class _Cells(NamedTuple):
    """Pieces of the grid of cells: their rows, their columns, and Σ W F² and Σ W in them."""

    patches: list[tuple[np.ndarray, np.ndarray, np.ndarray]]


def with_concentration(plan: Plan, record: SpectrumRecord) -> SpectrumRecord:
    """Filter the map once more at its most intermittent lag, and add where the power lies."""
    small = record.pixels * _LAGS_ACROSS <= plan.prepared.extent
    excess = np.where(record.reliable & small, record.intermittency, 0)
    if not excess.max() > _LEAST_INTERMITTENCY:
        return record
    index, beam = int(excess.argmax()), plan.setting.beam
    lag, shape = record.pixels[index], box_shape(plan.box)
    # Cells must be no finer than the samples, which lie less than half a lag apart.
    side = math.ceil(max(lag / 2, max(shape) / _MOST_CELLS))
    grid = tuple(math.ceil(length / side) for length in shape)
    one = replace(plan, computed=np.arange(len(excess)) == index)
    job = replace(one.job(noisy=False), reducer=lambda _: Deferred(partial, _in_cells, side, grid))
    power, weight = cells = np.zeros((2, *grid))
    for rows, columns, sums in one.run(job)[0].reduced.patches:
        # An FFT gives what lies before the map last, so a piece can meet a cell twice.
        np.add.at(cells, np.ix_(range(2), rows, columns), sums)

    # W is a quarter of its full value on the very edge of the valid pixels.
    valid = weight > np.average(weight, weights=weight) / 100
    seat = seat_of_power(power, weight, valid, max(lag, beam.mean_width if beam else 0) / side)
    if seat is None:
        return record
    corner = tuple(span.start for span in plan.box)
    kind, cells, share, part = seat
    found = Concentration(kind, cells & valid, share, part, side, corner, record.lags[index])
    finding = concentration_finding(found, plan.prepared.has_logarithm, rim_cut(plan.prepared))
    return replace(record, concentration=found, findings=ranked([*record.findings, finding]))


def rim_cut(prepared: PreparedMap) -> Option:
    """Return the option that cuts the rim off a map, beyond what has been cut already."""
    done = prepared.treatment.trim
    return Option("trim", math.ceil((done.width if done else 0) + RIM * prepared.extent))


def _in_cells(side: int, grid: tuple[int, ...], piece: Filtered) -> _Cells:
    sums = np.array([piece.weight * piece.values[0] ** 2, piece.weight]).reshape(2, *piece.shape)
    # What lies beyond the map counts to its edge.
    cells = [
        np.clip((positions + 0.5) // side, 0, count - 1).astype(int)
        for positions, count in zip(piece.positions, grid, strict=True)
    ]
    sums, (rows, columns) = cell_sums(sums, cells)
    return _Cells([(rows, columns, piece.cell * sums)])
