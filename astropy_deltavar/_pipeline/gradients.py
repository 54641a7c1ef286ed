"""The reducer that sums the products of the gradient of F over an area.

A plain central difference is too small for short waves, which turns the gradient towards the
diagonals. With the weights 1, 4, 1 across it, a wave of k radians a sample gives

    3 sin k / (2 + cos k) = k (1 - k⁴/180 ...)

along each axis, times a factor that both share, and that only smooths F by a third of a sample².
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._engine.reducers import Filtered
from .._inputs.arrays import Block
from .._parallel.boxes import Deferred, binned, box_shape, moved, overlap, split_box
from .spectra import Plan
from .within import Area

# An area that is wider than this many pixels is outlined in cells of several.
_CELLS = 1024


class Cover(NamedTuple):
    """The valid pixels of an area, counted in square cells; a full rectangle is one cell."""

    running: np.ndarray  # at each corner of the cells, the count below and to the left of it
    edges: tuple[np.ndarray, ...]  # of the cells along each axis, in a job's pixels

    @classmethod
    def of(cls, plan: Plan, area: Area | None) -> "Cover":
        """Count the pixels of an area, or of the whole map; refuse if there are none."""
        statistics = plan.prepared.statistics
        box = overlap(area.box, statistics.box) if area else statistics.box
        if not area and statistics.count == math.prod(box_shape(statistics.box)):
            spans = moved(statistics.box, plan.box, -1)
            ends = (np.array([span.start, span.stop]) - 0.5 for span in spans)
            return cls(np.diag([0.0, statistics.count]), tuple(ends))
        if box:
            side = math.ceil(max(box_shape(box)) / _CELLS)
            running = np.zeros([math.ceil(n / side) + 1 for n in box_shape(box)])
            for tile in split_box(box, (side * math.ceil(_CELLS / side),) * 2):
                outside = area.outside.block(tile) if area else False
                call = Deferred(_counted, plan.prepared.arrays.block(tile), outside, side)
                (cells,) = plan.scheduler.run([call])
                top, left = (span.start // side + 1 for span in moved(tile, box, -1))
                running[top : top + len(cells), left : left + cells.shape[1]] = cells
        if not (box and running.any()):
            assert area is not None  # a map has valid pixels
            raise area.refusal()
        spans = moved(box, plan.box, -1)
        edges = (np.append(np.arange(s.start, s.stop, side), s.stop) - 0.5 for s in spans)
        return cls(running.cumsum(1).cumsum(0), tuple(edges))

    @property
    def pixels(self) -> int:
        """The number of pixels."""
        return round(self.running[-1, -1])

    def counts(self, positions: Any, steps: Any) -> np.ndarray:
        """Return how many of the pixels each sample of a grid stands for."""
        places = []
        for edges, middles, step in zip(self.edges, positions, steps, strict=True):
            ends = np.append(middles - step / 2, middles[-1] + step / 2)
            places.append(np.interp(ends, edges, np.arange(len(edges))))
        counts = self.running
        if counts.size == 4:
            return np.outer(*(np.diff(place).clip(0) for place in places)) * self.pixels
        for axis, place in enumerate(places):
            running = counts.take(place.astype(int), axis)
            if (share := np.expand_dims(place % 1, 1 - axis)).any():
                running += share * (counts.take(np.ceil(place).astype(int), axis) - running)
            # It falls where a transform's padding wraps from after the map to before it.
            counts = np.diff(running, axis=axis)
            np.maximum(counts, 0, out=counts)
        return counts

    def cells(self, most: int) -> tuple[np.ndarray, int]:
        """Return the counts in at most so many cells a side, and the side of those in pixels."""
        side = math.ceil(max(np.ptp(edges) for edges in self.edges) / most)
        middles = [np.arange(edges[0], edges[-1], side) + side / 2 for edges in self.edges]
        return self.counts(middles, (side, side)), side


def _counted(block: Block, outside: Any, side: int) -> np.ndarray:
    inside = (block.weights > 0) & np.logical_not(outside)
    return inside if side == 1 else binned(inside, side)


class _Rows(NamedTuple):
    """Neighbouring rows of samples, with what it takes to sum over them."""

    values: np.ndarray  # F, (plane, row, column)
    weight: np.ndarray  # W
    counts: np.ndarray  # how many pixels of the area each sample stands for
    positions: np.ndarray
    steps: tuple[float, float]

    def part(self, rows: slice) -> "_Rows":
        # Copies, so that the piece itself can be freed.
        weight, counts, positions = (array[rows].copy() for array in self[1:4])
        return _Rows(self.values[:, rows].copy(), weight, counts, positions, self.steps)

    def followed_by(self, other: "_Rows") -> "_Rows":
        values = np.concatenate([self.values, other.values], axis=1)
        weight, counts, positions = map(np.concatenate, zip(self[1:4], other[1:4], strict=True))
        return _Rows(values, weight, counts, positions, self.steps)

    def sums(self) -> tuple[np.ndarray, float]:
        """Sum over the samples that have all their neighbours."""
        tensor = np.zeros((len(self.values), 2, 2))
        counts, weight = self.counts[1:-1, 1:-1], self.weight[1:-1, 1:-1]
        if not counts.any():
            return tensor, 0.0
        root = np.sqrt(weight * counts)
        roots = [root / (12 * step) for step in self.steps]
        # One plane at a time stays in the cache.
        for plane, values in enumerate(self.values):
            below, above = values[:-2], values[2:]
            rise, across = above - below, 4 * values[1:-1]
            across += above
            across += below
            y, x = 4 * rise[:, 1:-1], across[:, 2:] - across[:, :-2]
            y += rise[:, 2:]
            y += rise[:, :-2]
            y *= roots[0]
            x *= roots[1]
            mixed = np.vdot(y, x)
            tensor[plane] = (np.vdot(y, y), mixed), (mixed, np.vdot(x, x))
            if plane == 0:
                # A sample stands for all its pixels, and its weight is in the power already.
                power = (y * y + x * x).astype(float)
                fourth = np.vdot(power, power / np.maximum(counts, 1e-9))
        return tensor, float(fourth)


@dataclass(frozen=True)
class Gradients:
    """The sums over some pieces. Adding two also sums over the rows where they meet.

    Only the two columns where tiles meet are left out, which are one in some hundreds.
    """

    tensor: np.ndarray  # Σ W ∇F ∇Fᵀ, as (plane, 2, 2) along rows and columns, per pixel
    fourth: float  # Σ (W |∇F|²)² of the first plane
    # The first and the last two rows so far, by the position of their first column.
    first: dict[float, _Rows]
    last: dict[float, _Rows]

    def __add__(self, other: "Gradients") -> "Gradients":
        tensor, fourth = self.tensor + other.tensor, self.fourth + other.fourth
        last = self.last | other.last
        for column in self.last.keys() & other.first.keys():
            before, after = self.last[column], other.first[column]
            if math.isclose(after.positions[0] - before.positions[-1], after.steps[0]):
                seam = before.followed_by(after)
                more = seam.sums()
                tensor, fourth = tensor + more[0], fourth + more[1]
                if len(after.positions) == 1:
                    last[column] = seam.part(np.s_[-2:])
        return Gradients(tensor, fourth, other.first | self.first, last)


class _Reduced(NamedTuple):
    gradients: Gradients


def gradient_sums(cover: Cover, shape: tuple[int, ...], boundary: str, piece: Filtered) -> _Reduced:
    """Reduce a piece of a field of some shape."""
    down, across = piece.positions
    step = float(across[1] - across[0]) if len(across) > 1 else float(shape[1])
    steps = piece.cell / step, step
    values, weight = piece.values.reshape(-1, *piece.shape), piece.weight.reshape(piece.shape)
    counts = cover.counts(piece.positions, steps).astype(weight.dtype)
    if boundary != "truncate":
        # A coarse grid has few samples to spare. Where it is whole, its neighbours are known.
        whole = [
            (int(n * s > length - s / 2),) * 2
            for n, s, length in zip(piece.shape, steps, shape, strict=True)
        ]
        mode: Any = "wrap" if boundary == "periodic" else "symmetric"
        values, down = np.pad(values, [(0, 0), *whole], mode), np.pad(down, whole[0], "edge")
        weight, counts = np.pad(weight, whole), np.pad(counts, whole)
    rows, column = _Rows(values, weight, counts, down, steps), float(across[0])
    ends = ({column: rows.part(end)} for end in (np.s_[:2], np.s_[-2:]))
    return _Reduced(Gradients(*rows.sums(), *ends))
