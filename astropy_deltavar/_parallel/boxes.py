"""Boxes of a map or a volume, and calls on them that any scheduler can run."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np

Box = tuple[slice, ...]

# A slab of this many cells stays in the cache.
_SLAB_CELLS = 2**17


def cell_sums(
    values: np.ndarray, cells: Sequence[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Add up the runs of samples that share a cell, given their cells' numbers along the last axes.

    Returns the sums, and along each of those axes the number of each run's cell.
    """
    starts = [np.flatnonzero(np.diff(numbers, prepend=np.nan)) for numbers in cells]
    # The last axis is the quickest to reduce, so it gets the whole array.
    for axis in range(-1, -1 - len(cells), -1):
        values = np.add.reduceat(values, starts[axis], axis)
    return values, [numbers[first] for numbers, first in zip(cells, starts, strict=True)]


def binned(values: np.ndarray, side: int) -> np.ndarray:
    """Return the sums in cells of a side, along every axis; the last cells may be short."""
    return cell_sums(values, [np.arange(length) // side for length in values.shape])[0]


class Deferred:
    """A call that has not been made yet. Its arguments may be deferred too."""

    __slots__ = ("arguments", "function")

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function = function
        self.arguments = arguments

    def __call__(self) -> Any:
        """Make the call here and now."""
        return self.function(*(a() if isinstance(a, Deferred) else a for a in self.arguments))


class Piece(Deferred):
    """A call whose result is much smaller than what it reads, and so worth a task of its own."""

    __slots__ = ()


def split_span(span: slice, length: int) -> list[slice]:
    """Cut a span into pieces of ``length``; the last may be shorter."""
    starts = range(span.start, span.stop, length)
    return [slice(start, min(start + length, span.stop)) for start in starts]


def split_box(box: Box, shape: tuple[int, ...]) -> list[Box]:
    """Cut a box into pieces of one shape, row by row."""
    return list(product(*map(split_span, box, shape)))


def slabs(box: Box, least: int = 1) -> list[Box]:
    """Cut a box along its first axis into parts that stay in the cache, if ``least`` planes do."""
    _, *others = box_shape(box)
    return split_box(box, (max(_SLAB_CELLS // math.prod(others), least), *others))


def enclosing_box(boxes: Iterable[Box]) -> Box:
    """Return the smallest box that holds all boxes."""
    return tuple(
        slice(min(span.start for span in spans), max(span.stop for span in spans))
        for spans in zip(*boxes, strict=True)
    )


def overlap(first: Box, second: Box) -> Box | None:
    """Return the part that two boxes share."""
    box = tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )
    return box if all(span.start < span.stop for span in box) else None


def whole_box(shape: tuple[int, ...]) -> Box:
    """Return the box of a whole array."""
    return tuple(slice(0, length) for length in shape)


def box_shape(box: Box) -> tuple[Any, ...]:
    """Return the shape of the array in a box."""
    return tuple(span.stop - span.start for span in box)


def moved(box: Box, origin: Box, sign: int) -> Box:
    """Add the corner of ``origin`` to a box, or with a sign of -1 take it off."""
    return tuple(
        slice(span.start + sign * by.start, span.stop + sign * by.start)
        for span, by in zip(box, origin, strict=True)
    )
