"""Find the values that look like fill, though nobody has said so.

No list of sentinels will do, so values are judged by how they lie among the others. Two quick
passes tell that, `value_range` and `count_values`, for an array of any dimension whose last two
axes are the sky. Blocks and samples depend on the shape alone, so the answers do not depend on how
the array is stored.
"""

import math
from collections.abc import Callable, Iterable
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np

from .._parallel.boxes import Deferred, split_span
from .._parallel.choice import scheduler_for
from .arrays import Block, MapArrays, valid_pixels

Index = tuple[slice, ...]

_SIDE = 1024  # of a block
# Rows and columns are sampled this many to a plane, in this many planes; first and last included.
_LINES = 12
_PLANES = 5
# So many distinct values are counted at each end of the range.
_TAIL = 5


class ValueRange(NamedTuple):
    """The range of the valid values, and some rows and columns of them."""

    lowest: float
    highest: float
    lines: np.ndarray  # laid end to end; NaN before and after each, and on invalid pixels


class Tail(NamedTuple):
    """The lowest distinct values in rising order, how often each occurs, and where one does."""

    values: np.ndarray
    counts: np.ndarray
    place: tuple[int, ...]  # of the very lowest


class ValueCounts(NamedTuple):
    """Exact counts of the valid pixels. ``high`` is the `Tail` of the negated values."""

    valid: int
    equal: list[int]  # for each value that was asked about
    low: Tail
    high: Tail


def value_range(arrays: MapArrays) -> ValueRange:
    """Find the range of the valid values, and sample them."""
    shape: tuple[int, ...] = arrays.shape
    counts = [_PLANES] * (len(shape) - 2) + [_LINES] * 2
    picks = [
        np.unique(np.linspace(0, n - 1, k).astype(int)) for n, k in zip(shape, counts, strict=True)
    ]
    # The pixels of the sampled rows, and those of the sampled columns, form a grid each.
    grids = [
        [*picks[:-1], np.arange(shape[-1])],
        [*picks[:-2], np.arange(shape[-2]), picks[-1]],
    ]
    results = _each_block(arrays, _block_range, grids)
    rows, columns = samples = [np.empty([len(axis) for axis in grid]) for grid in grids]
    for *_, pieces in results:
        for sample, (place, values) in zip(samples, pieces, strict=True):
            sample[place] = values
    lines = [
        np.insert(sample, 0, np.nan, axis=-1).ravel() for sample in (rows, columns.swapaxes(-1, -2))
    ]
    return ValueRange(
        np.fmin.reduce([result[0] for result in results]),
        np.fmax.reduce([result[1] for result in results]),
        np.concatenate([*lines, [np.nan]]),
    )


def count_values(arrays: MapArrays, asked: list[float], below: float, above: float) -> ValueCounts:
    """Count some values, and the most extreme of those up to ``below`` and from ``above``."""
    valid, equal, low, high = zip(
        *_each_block(arrays, _block_counts, asked, below, above), strict=True
    )
    return ValueCounts(sum(valid), np.sum(equal, axis=0).tolist(), _joined(low), _joined(high))


def _each_block(arrays: MapArrays, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    height, width = arrays.shape[-2:]
    rows = max(_SIDE**2 // width, _SIDE)
    planes = max(_SIDE**2 // (min(height, rows) * min(width, _SIDE)), 1)
    lengths = [*[planes] * (len(arrays.shape) - 2), rows, _SIDE]
    spans = [split_span(slice(0, n), k) for n, k in zip(arrays.shape, lengths, strict=True)]
    layers = (arrays.data, arrays.sigma, arrays.weights, *arrays.masks)
    calls = []
    for index in product(*spans):
        values = Deferred(_valid_values, *(layer and layer.block(index) for layer in layers))
        calls.append(Deferred(function, values, index, *arguments))
    return scheduler_for(arrays.stored, 1).run(calls)


def _valid_values(data: np.ndarray, *others: Any) -> np.ndarray:
    """Return a block as floats, with NaN on invalid pixels."""
    if data.dtype.kind != "f":
        data = data.astype(float)
    if all(other is None for other in others) and not np.isinf(data).any():
        return data
    valid, _ = valid_pixels(data, *others)
    return data if valid.all() else np.where(valid, data, np.nan)


def _block_range(
    values: np.ndarray, index: Index, grids: list[list[np.ndarray]]
) -> tuple[Any, ...]:
    pieces = []
    for grid in grids:
        axes = list(zip(grid, index, strict=True))
        place = tuple(slice(*np.searchsorted(axis, (s.start, s.stop))) for axis, s in axes)
        own = [axis[part] - s.start for (axis, s), part in zip(axes, place, strict=True)]
        pieces.append((place, values[np.ix_(*own)]))
    return float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None)), pieces


def _block_counts(
    values: np.ndarray, index: Index, asked: list[float], below: float, above: float
) -> Any:
    equal = [np.count_nonzero(values == value) for value in asked]
    valid = math.prod(values.shape) - np.count_nonzero(np.isnan(values))
    low, high = np.flatnonzero(values <= below), np.flatnonzero(values >= above)
    return valid, equal, _tail(values, low, 1, index), _tail(values, high, -1, index)


def _tail(values: np.ndarray, chosen: np.ndarray, sign: int, index: Index) -> Tail:
    signed = sign * values.flat[chosen].astype(float)
    distinct, counts = np.unique(signed, return_counts=True)
    place = np.unravel_index(chosen[signed.argmin()] if chosen.size else 0, values.shape)
    place = tuple(int(span.start + at) for span, at in zip(index, place, strict=True))
    return Tail(distinct[:_TAIL], counts[:_TAIL], place)


def _joined(tails: tuple[Tail, ...]) -> Tail:
    values, where = np.unique(np.concatenate([t.values for t in tails]), return_inverse=True)
    counts = np.bincount(where, np.concatenate([t.counts for t in tails])).astype(int)
    place = min(tails, key=lambda tail: tail.values.min(initial=np.inf)).place
    return Tail(values[:_TAIL], counts[:_TAIL], place)


# "Far" is this many times the reach of all other values. Noise and power-law tails do not leave
# such a gap below a value that then occurs twice.
_FAR = 10
# Data with fewer distinct values than this are a pattern or a few counts. Beside a fill value
# even those must have this many, or it is just another part of the pattern.
_FEWEST_LEVELS, _FEWEST_OTHERS = 10, 3
# So many equal pixels in a row are a plateau.
_PLATEAU = 8
# A source that is symmetric on the grid repeats a value up to this often.
_SYMMETRY = 8
# Pixels that are more common than this do not stand alone.
_LONE_SHARE = 0.1
# A repeated value bears on the spectrum if it has this share of the pixels, or twice this share
# of the squared steps between them.
_TELLING_SHARE = 0.05


class Suspect(NamedTuple):
    """A value, why it is suspect, and how many of the valid pixels hold it."""

    kind: str  # "far" is beyond doubt; "edge", "apart", "common", "lone", "smeared" are not
    value: float
    pixels: int
    share: float
    place: tuple[int, ...] = ()


def find_suspects(arrays: MapArrays, given: Iterable[float] = ()) -> list[Suspect]:
    """Return the suspect values of an array whose last two axes are the sky, besides ``given``."""
    lowest, highest, lines = value_range(arrays)
    if not lowest < highest:
        return []
    levels = np.unique(lines[~np.isnan(lines)])
    continuous = len(levels) >= _FEWEST_LEVELS
    if continuous:
        # Each value counts once, so that fill cannot move these, however much of the map it covers.
        margin = max(len(levels) // 50, 3)
        below, middle, above = levels[[margin, len(levels) // 2, -1 - margin]]
        has_tails = below - lowest > middle - below or highest - above > above - middle
    else:
        below, above = highest, lowest
    spread = abs(above - below)
    plateaus = _edge_plateaus(lines, levels, spread) if len(levels) > _FEWEST_OTHERS else []
    # The line-free planes of a cube are such a cluster.
    smeared = _smeared(lines, levels, given) if len(arrays.shape) == 2 else []
    common = _common_fill(lines) if continuous else []
    if continuous and not (plateaus or common or has_tails):
        return smeared
    counted = count_values(arrays, plateaus + common, below, above)
    equal = dict(zip(plateaus + common, counted.equal, strict=True))
    if not continuous and len(arrays.shape) == 2:
        # The data may be an island that the sampled lines have missed.
        crossing = [_lines_through(arrays, tail.place) for tail in (counted.low, counted.high)]
        if common := _common_fill(np.concatenate([lines, *crossing])):
            equal[common[0]] = count_values(arrays, common, -np.inf, np.inf).equal[0]
    suspects: list[Suspect] = []

    def add(kind: str, value: float, count: int, place: tuple[int, ...] = ()) -> None:
        if all(value != suspect.value for suspect in suspects):
            suspects.append(Suspect(kind, value + 0.0, int(count), count / counted.valid, place))

    for sign, tail, far_end in ((1, counted.low, highest), (-1, counted.high, -lowest)):
        # Each gap is held against the reach of the values that it would leave.
        if continuous:
            gaps = np.diff(tail.values) / np.maximum(sign * middle - tail.values[1:], spread)
        else:
            gaps = (np.diff(tail.values) / (far_end - tail.values[1:]))[: 1 - _FEWEST_OTHERS]
        if len(gaps) and gaps[0] > 1 and _is_symmetric_peak(arrays, tail, sign):
            continue
        for rank in range(max(np.flatnonzero(gaps > _FAR) + 1, default=0)):
            if tail.counts[rank] > 1:
                add("far", sign * tail.values[rank], tail.counts[rank])
        value, count = sign * tail.values[0], tail.counts[0]
        if not continuous or value in plateaus:
            continue
        # Skewed data reach less far on one side. But there a zero is what a threshold leaves.
        reach = sign * middle - tail.values[1]
        is_apart = gaps[0] > 1 or (value != 0 and tail.values[1] - tail.values[0] > reach > 0)
        if value == 0 and sign == 1 and count > counted.valid / 2 and _are_rates(lines):
            continue
        if is_apart and count >= _PLATEAU:
            add("apart", value, count)
        elif count < _LONE_SHARE * counted.valid and _rules_the_spectrum(arrays, tail, sign, lines):
            add("lone", value, count, tail.place)
    for value in plateaus:
        # Half a row at the least: a saturated star that the edge cuts through is less.
        if equal[value] >= min(arrays.shape[-2:]) / 2:
            add("edge", value, equal[value])
    for value in common:
        add("common", value, equal[value])
    return smeared + suspects


def _lines_through(arrays: MapArrays, place: tuple[int, ...]) -> np.ndarray:
    """Read the row and the column of a pixel, in the form of `ValueRange.lines`."""
    row, column = (slice(at, at + 1) for at in place)
    calls = [arrays.block((row, slice(None))), arrays.block((slice(None), column))]
    blocks = scheduler_for(arrays.stored, 1).run(calls)
    return np.concatenate([np.append(block.with_gaps, np.nan) for block in blocks])


def _common_fill(lines: np.ndarray) -> list[float]:
    """Return zero, or a negative lowest value, if it is far commoner than any other, anywhere.

    That is what failed fits and thresholds leave, as a sea around the data or as holes in them.
    """
    levels, counts = np.unique(lines[~np.isnan(lines)], return_counts=True)
    if len(levels) < _FEWEST_LEVELS:
        return []
    value, (second, first) = levels[counts.argmax()], np.sort(counts)[-2:]
    if value not in (0, min(levels[0], 0)) or first < _FAR * second:
        return []
    steps, own = np.abs(np.diff(lines)), lines == value
    rim, inner = (steps[(own[1:] * 1 + own[:-1] == n) & ~np.isnan(steps)] for n in (1, 0))
    if not (rim.size and inner.size):
        return []
    if np.median(rim) < max(1.5 * np.diff(levels).min(), np.median(inner) / 4):
        return []  # the data run into it step by step, or fade into it
    power = np.sum(rim**2) / (np.sum(rim**2) + np.sum(inner**2))
    if first < _TELLING_SHARE * counts.sum() and not power > 2 * _TELLING_SHARE:
        return []
    return [] if value == 0 == levels[0] and _are_rates(lines) else [float(value)]


def _are_rates(lines: np.ndarray) -> bool:
    """Tell whether the values beside the zeros are a few counts, over a smooth exposure.

    Counts either stand alone or, from one pixel to the next, stay equal or jump by half at least.
    """
    both = np.concatenate([lines, lines[::-1]])
    after_zero = np.flatnonzero((both[:-2] == 0) & (both[1:-1] > 0))
    first, second = both[after_zero + 1], both[after_zero + 2]
    ratios = np.exp(np.abs(np.log(second / first)))[second > 0]
    equal, _, drifts, jumps = np.histogram(ratios, [1, 1.03, 1.1, 1.4, np.inf])[0]
    return bool(len(ratios) < len(first) / 3 or (jumps > 2 * drifts and 3 * equal >= drifts))


def _smeared(lines: np.ndarray, levels: np.ndarray, given: Iterable[float]) -> list[Suspect]:
    """Find a fill that dithering has scattered: a far cluster, tight or around a ``given`` one."""
    if len(levels) < 2 * _FEWEST_LEVELS:
        return []
    split = np.diff(levels).argmax() + 1
    gap = levels[split] - levels[split - 1]
    for cluster, rest in permutations((levels[:split], levels[split:])):
        named = any(cluster[0] < value < cluster[-1] for value in given)
        room = gap if named else min(gap, np.ptp(rest))
        if min(len(cluster), len(rest)) >= _FEWEST_LEVELS and _FAR * np.ptp(cluster) < room:
            share = np.isin(lines[~np.isnan(lines)], cluster).mean()
            return [Suspect("smeared", float(np.median(cluster)), 0, float(share))]
    return []


def _is_symmetric_peak(arrays: MapArrays, tail: Tail, sign: int) -> bool:
    """Tell whether the two most extreme values are as few and as close as in a model's cusp."""
    if tail.counts[0] == 1 or tail.counts[:2].max() > _SYMMETRY:
        return False
    return bool((_around(arrays, tail.place, 1).data == sign * tail.values[1]).any())


def _around(arrays: MapArrays, place: tuple[int, ...], reach: int) -> Block:
    """Read the pixels of one plane that lie within ``reach`` of a place."""
    plane = [slice(at, at + 1) for at in place[:-2]]
    sky = [
        slice(max(at - reach, 0), min(at + reach + 1, length))
        for at, length in zip(place[-2:], arrays.shape[-2:], strict=True)
    ]
    call = arrays.block((*plane, *sky))
    return scheduler_for(arrays.stored, 1).run([call])[0]


def _edge_plateaus(lines: np.ndarray, levels: np.ndarray, spread: float) -> list[float]:
    """Return the value that fills long runs from the edge inwards, if the data have none."""
    starts = np.flatnonzero(np.diff(lines, prepend=np.nan) != 0)
    values, lengths = lines[starts], np.diff(starts, append=len(lines))
    blank = np.isnan(values)
    at_edge = (lengths >= _PLATEAU) & (np.roll(blank, 1) | np.roll(blank, -1))
    if not at_edge.any():
        return []
    candidates, which = np.unique(values[at_edge], return_inverse=True)
    value = candidates[np.bincount(which, lengths[at_edge]).argmax()]
    others = lengths[~blank & (values != value)]
    if others[others >= _PLATEAU].sum() > others.sum() / 4:
        return []  # terraces, as in a smooth map that was rounded
    own = lengths[values == value]
    if own[own >= _PLATEAU].sum() < 2 / 3 * own.sum():
        return []  # a common value with a chance run, as lossy compression leaves them
    beside = np.abs(values[np.roll(values == value, 1) & ~blank] - value)
    if beside.size and np.median(beside) < max(1.5 * np.diff(levels).min(), 1e-5 * spread):
        return []  # the data run into it step by step, or fade into it down to round-off
    if value == 0 == levels[0] and _is_speckled(lines):
        return []
    return [float(value)]


def _is_speckled(lines: np.ndarray) -> bool:
    """Tell whether the zeros give way to single pixels, as they do among counts."""
    zero = lines == 0
    after_zero = np.flatnonzero(zero[:-3] & (lines[1:-2] > 0))
    return not after_zero.size or np.mean(zero[after_zero + 2] | zero[after_zero + 3]) > 1 / 3


def _rules_the_spectrum(arrays: MapArrays, tail: Tail, sign: int, lines: np.ndarray) -> bool:
    """Tell whether the most extreme pixel stands alone, and holds most small-scale power.

    A lone pixel of height h adds as much to the Δ-variance of N pixels as white noise of
    variance h²/N does. The map's own is about half the mean squared step between neighbours.
    """
    value = sign * tail.values[0]
    block = _around(arrays, tail.place, 2)
    own = (block.data == value) & (block.weights > 0)
    others = ~own & (block.weights > 0)
    if not others.any():
        return False
    height = np.abs(block.data[others] - value).min()
    if height <= _FAR * np.ptp(block.data[others]):
        return False
    height *= min(block.weights[own].max() / block.weights[others].mean(), 1)
    steps = np.diff(np.where(lines == value, np.nan, lines))
    pixels = math.prod(arrays.shape[-2:]) * np.mean(~np.isnan(lines))
    steps = steps[~np.isnan(steps)] / height
    return bool(steps.size and tail.counts[0] > pixels * np.mean(steps**2) / 2)
