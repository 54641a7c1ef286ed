"""Find the offset of each row or column, as scans and detectors leave them.

A row's own mean or median would follow the sky wherever holes or a ragged edge change which pixels
the row has. So rows are compared only where both have data: the weighted mean differences between
rows are fitted by least squares. Near rows tell most on a steep sky, and far ones in noise; each
separation counts by the inverse variance of its differences.

The sky has a mean profile of its own, which wanders like a random walk, while offsets are
independent. As in a Wiener filter, every offset is pulled towards zero by the ratio of the two. So
the smooth part of the profile stays in the map, and a map without stripes is hardly changed.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from .._base.setting import check_choice
from .._parallel.boxes import Box, Deferred, box_shape
from .arrays import Block, LazyArray, MapArrays
from .statistics import MapStatistics, scan
from .transforms import less

OFFSETS = {"rows": (0,), "columns": (1,), "both": (0, 1)}
_SEPARATIONS = (1, 4, 16)
# This share of the pixels count as equally faint, so that values near zero do not rule.
_FAINTEST_SHARE = 0.1
_ROUND_OFF = 1e-14  # of a variance, in units of the map's spread


def check_offsets(offsets: Any) -> None:
    """Refuse an unknown kind of offsets."""
    if offsets is not None:
        check_choice("offsets", offsets, tuple(OFFSETS))


@dataclass(frozen=True, eq=False)
class Lines:
    """A lazy array that is the sum of a value for each row and one for each column."""

    rows: np.ndarray
    columns: np.ndarray

    def __getitem__(self, box: Box) -> Deferred:
        return Deferred(np.add.outer, self.rows[box[0]], self.columns[box[1]])


def find_offsets(
    arrays: MapArrays,
    statistics: MapStatistics,
    offsets: str,
    trend: LazyArray | None = None,
    divided: bool = False,
) -> Lines:
    """Return the offsets of the rows, the columns or both.

    A map that is to be ``divided``, by its trend or through a logarithm, must have them right where
    it is faint. There, structure that leaked in from the bright parts would become stripes.
    """
    if divided and trend is not None:
        arrays = arrays.changed(partial(_by_faintness, 0), trend)
    elif divided:
        values = statistics.sample[0][statistics.sample[0] > 0]
        least = np.quantile(values, _FAINTEST_SHARE) if values.size else 1.0
        arrays = arrays.changed(partial(_by_faintness, least))
    if trend is not None:  # a sharp one must not be taken for offsets
        arrays = arrays.changed(less, trend)
    if divided:
        statistics = scan(arrays, warn=False)
    found, whole = [np.zeros(length) for length in arrays.shape], statistics.box
    scales = statistics.largest_weight, statistics.spread or 1.0
    for axis in OFFSETS[offsets]:
        sums = np.zeros((len(_SEPARATIONS), 3, arrays.shape[axis]))
        beyond = (0, _SEPARATIONS[-1]) if axis else (_SEPARATIONS[-1], 0)
        for box, part in arrays.gather(partial(_differences, axis, scales), whole, beyond=beyond):
            sums[..., box[axis]] += part
        length = statistics.effective_count / box_shape(whole)[axis]
        found[axis][whole[axis]] = scales[1] * _solved(sums[..., whole[axis]], length)
    return Lines(*found)


def _by_faintness(least: float, block: Block, trend: np.ndarray | None = None) -> Block:
    level = np.maximum(block.data if trend is None else trend, least)
    return block._replace(weights=block.weights / np.where(block.weights > 0, level, 1))


def _differences(axis: int, scales: tuple[float, float], block: Block, box: Box) -> np.ndarray:
    """Return Σw, Σwd and Σwd² of the differences d from each line to those further on."""
    weights, data = block.weights / scales[0], block.data / scales[1]
    if axis:
        weights, data = weights.T, data.T
    lines = box_shape(box)[axis]
    sums = np.zeros((len(_SEPARATIONS), 3, lines))
    for target, step in zip(sums, _SEPARATIONS, strict=True):
        if (count := min(lines, len(data) - step)) > 0:
            pair = weights[:count] * weights[step : step + count]
            change = data[step : step + count] - data[:count]
            target[0, :count] = pair.sum(axis=1)
            pair *= change
            target[1:, :count] = pair.sum(axis=1), np.einsum("ij,ij->i", pair, change)
    return sums


def _solved(sums: np.ndarray, length: float) -> np.ndarray:
    """Return the offsets of lines of a mean ``length`` whose differences best match the sums."""
    count = sums.shape[-1]
    measured, within, between = [], [], []
    for (weight, first, second), step in zip(sums, _SEPARATIONS, strict=True):
        if total := weight.sum():
            mean = first / np.where(weight > 0, weight, 1)
            within.append(max((second - first * mean).sum() / total, _ROUND_OFF))
            mean -= first.sum() / total  # what all differences share is a gradient
            between.append(max(weight @ mean**2 / total, _ROUND_OFF))
            measured.append((step, weight[:-step] / within[-1], mean[:-step]))
    if not measured:
        return np.zeros(count)
    # Differences across s pixels are alike over some s pixels along a line, so their mean has
    # s/length of their variance. A walk with steps of this variance would give as much.
    walk = within[-1] / length
    # The square of the wavenumber at which the sky's profile has as much power as the offsets.
    crossing = max(walk / (max(between[:2]) / 2), count**-2)
    bands, right = np.zeros((measured[-1][0] + 1, count)), np.zeros(count)
    for step, weight, mean in measured:
        pull = min(step**2 * crossing, max(crossing, 1)) / 2
        for lines, sign in ((np.s_[step:], 1), (np.s_[:-step], -1)):
            bands[0, lines] += weight * (1 + pull)
            right[lines] += sign * weight * mean
        bands[step, :-step] = -weight
    bands[0, bands[0] == 0] = 1
    return scipy.linalg.solveh_banded(bands, right, lower=True)
