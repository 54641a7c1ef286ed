"""Gaussian smoothing from one grid onto another, as banded matrix products.

BLAS multiplies a small dense block of the band several times faster than any loop over
taps, and the output may be spaced freely, so smoothing and resampling are one step.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .grids import BLOCK, Grid
from .sources import fold

# Up to this many outputs, one dense matrix costs less than the calls for its blocks.
_DENSE_OUTPUTS = 48
# By bytes per number: smaller taps are dropped, lest their products be slow subnormals.
_SMALLEST_TAP = {4: 1e-9, 8: 1e-30}


class Gaussian(NamedTuple):
    """A Gaussian whose samples sum to ``gain``, needed out to ``radius`` pixels."""

    variance: float
    radius: float
    gain: float = 1.0


def sampled_sum(variance: float) -> float:
    """Return the sum of exp(-d² / 2 variance) over whole d."""
    if variance > 2:
        return math.sqrt(2 * math.pi * variance)
    return 1 + 2 * sum(math.exp(-d * d / (2 * variance)) for d in range(1, 13))


class Band:
    """The operator that smooths samples on ``source`` and evaluates them on ``target``.

    ``span`` holds the indices of the source that it reads. If ``bounded``, the source is a
    whole axis, and the span may be cut or folded by its boundary.
    """

    def __init__(self, source: Grid, target: Grid, kernel: Gaussian, bounded: bool = True) -> None:
        self.size = target.size
        self._source = source
        self._ratio = target.step / source.step
        self._variance = kernel.variance / source.step**2
        self._kernel = kernel
        self._operators: dict[tuple[np.dtype, bool], np.ndarray] = {}
        self._first = (target.origin - source.origin) / source.step
        radius = kernel.radius / source.step
        start = math.floor(self._first - radius) + 1
        stop = math.floor(self._first + (self.size - 1) * self._ratio + radius) + 1
        self._reach = self.span = slice(start, stop)
        self._dense = self.size <= _DENSE_OUTPUTS or 2 * radius > source.size
        if not self._dense:
            self._plan_blocks(radius)
        elif bounded and source.boundary == "truncate":
            start = min(max(start, 0), source.size - 1)
            self._reach = self.span = slice(start, max(min(stop, source.size), start + 1))
        elif bounded and stop - start > source.size:
            self.span = slice(0, source.size)

    def _plan_blocks(self, radius: float) -> None:
        blocks = math.ceil(self.size / BLOCK)
        self._stride = round(BLOCK * self._ratio)
        self._drift = round(BLOCK * self._ratio - self._stride, 12)
        drift = self._drift * (blocks - 1)
        start = math.floor(self._first - radius + min(drift, 0)) + 1
        last = self._first + (BLOCK - 1) * self._ratio + radius + max(drift, 0)
        self._taps = math.floor(last) + 1 - start
        self.span = slice(start, start + (blocks - 1) * self._stride + self._taps)

    @cached_property
    def _matrix(self) -> np.ndarray:
        """(output, input) if dense; otherwise (block, output, input)."""
        if self._dense:
            centres = self._first + self._ratio * np.arange(self.size)
            inputs = np.arange(self._reach.start, self._reach.stop)
            matrix = self._taps_at(inputs - centres[:, None])
            if self._reach == self.span:
                return matrix
            folded = np.zeros((self._source.size, self.size))
            np.add.at(folded, fold(inputs, self._source.size, self._source.boundary), matrix.T)
            return folded.T.copy()
        blocks = math.ceil(self.size / BLOCK) if self._drift else 1
        centres = self._first - self.span.start + self._ratio * np.arange(BLOCK)
        centres = centres + self._drift * np.arange(blocks)[:, None]
        return self._taps_at(np.arange(self._taps) - centres[..., None])

    def _taps_at(self, distance: np.ndarray) -> np.ndarray:
        exponent = np.minimum(distance * distance / (2 * self._variance), 200)
        return np.exp(-exponent) * (self._kernel.gain / sampled_sum(self._variance))

    def _operator(self, dtype: np.dtype, across: bool) -> np.ndarray:
        if (dtype, across) not in self._operators:
            matrix = np.where(abs(self._matrix) > _SMALLEST_TAP[dtype.itemsize], self._matrix, 0)
            matrix = matrix.swapaxes(-1, -2) if across else matrix
            self._operators[dtype, across] = np.ascontiguousarray(matrix, dtype)
        return self._operators[dtype, across]

    def down(self, fields: np.ndarray, origin: int, columns: slice, outputs: slice) -> np.ndarray:
        """Apply the band down some columns of contiguous (field, row, column).

        ``origin`` is the source index of the first row. ``outputs`` starts at a multiple of
        the block length.
        """
        matrix = self._operator(fields.dtype, False)
        top = self.span.start - origin
        if self._dense:
            return matrix[outputs] @ fields[:, top : self.span.stop - origin, columns]
        first, last = outputs.start // BLOCK, math.ceil(outputs.stop / BLOCK)
        plane, row, item = fields.strides
        width = columns.stop - columns.start
        # Overlapping views; unlike as_strided, this checks that they stay inside the array.
        blocks = np.ndarray(
            (len(fields), last - first, self._taps, width),
            fields.dtype,
            fields,
            (top + first * self._stride) * row + columns.start * item,
            (plane, row * self._stride, row, item),
        )
        result = (matrix[first:last] if self._drift else matrix) @ blocks
        return result.reshape(len(fields), -1, width)[:, : outputs.stop - outputs.start]

    def across(self, fields: np.ndarray) -> np.ndarray:
        """Apply the band across the columns of (field, row, span)."""
        dtype = fields.dtype
        matrix = self._operator(dtype, True)
        lines = fields.reshape(-1, fields.shape[2])
        if self._dense:
            return (lines @ matrix).reshape(len(fields), -1, self.size)
        whole, rest = divmod(self.size, BLOCK)
        result = np.empty((len(lines), self.size), dtype)
        line, item = lines.strides
        blocks = np.ndarray(
            (whole, len(lines), self._taps), dtype, lines, 0, (item * self._stride, line, item)
        )
        out = np.ndarray(
            (whole, len(lines), BLOCK), dtype, result, 0, (item * BLOCK, item * self.size, item)
        )
        np.matmul(blocks, matrix[:whole], out=out)
        if rest:
            np.matmul(lines[:, -self._taps :], matrix[-1, :, :rest], out=result[:, -rest:])
        return result.reshape(len(fields), -1, self.size)

    @cached_property
    def ones(self) -> np.ndarray:
        """The result for a source that is 1 everywhere on its grid."""
        index = np.arange(self.span.start, self.span.stop)
        inside = (index >= 0) & (index < self._source.size) | (self._source.boundary != "truncate")
        return self.across(inside.astype(float)[None, None])[0, 0]


# Tiles in a row or column of the map, and both axes of a square one, share their bands.
band = lru_cache(maxsize=512)(Band)
