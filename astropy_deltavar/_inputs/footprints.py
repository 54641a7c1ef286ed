"""Where two maps meet, and how the pixels of one lie on the other. Points are (rows, columns)."""

from typing import Any

import numpy as np

from .._parallel.boxes import Box, box_shape, overlap
from .frames import grid_offset, lattice, pixels_on
from .prepare import PreparedMap

# Grids that agree to this many pixels are the same; no offset is measured so finely.
_SAME_PLACE = 0.01
# An overlap is bounded by the maps' edges, which are followed closely. The coarse lattice inside
# is for a map of the whole sky, whose edges may have no coordinates.
_EDGE_SAMPLES, _LATTICE = 4096, 33


def no_overlap() -> ValueError:
    """Return the error for maps that have no place in common."""
    return ValueError(
        "the maps do not overlap: no pixel is valid in both; check their coordinates and masks"
    )


def share_grid(a: PreparedMap, b: PreparedMap) -> bool:
    """Tell whether two maps' pixels are the same; refuse maps that cannot be related."""
    shapes = a.arrays.shape, b.arrays.shape
    lacking = [name for name, m in zip("ab", (a, b), strict=True) if m.geometry.side is None]
    if lacking and shapes[0] != shapes[1]:
        raise ValueError(
            f"the maps have shapes {shapes[0]} and {shapes[1]}, and without a WCS for "
            f"{' and '.join(lacking)} they cannot be put on one grid; give both a WCS"
        )
    if lacking or a.wcs is b.wcs:
        return shapes[0] == shapes[1]
    return grid_offset(b.wcs, a.wcs, a.statistics.box) < _SAME_PLACE and shapes[0] == shapes[1]


def footprints(a: PreparedMap, b: PreparedMap) -> list[tuple[np.ndarray, Box]]:
    """Return for each map some points that the other covers too, and a box around all such."""
    points: list[list[np.ndarray]] = [[], []]
    gaps = []
    for index, (own, other) in enumerate([(a, b), (b, a)]):
        box = own.statistics.box
        rows, columns = (min(side, _EDGE_SAMPLES) for side in box_shape(box))
        counts = (rows, 2), (2, columns), (_LATTICE, _LATTICE)
        for here in (lattice(box, *count) for count in counts):
            there = pixels_on(other.wcs, own.wcs, here)
            kept = _within(there, other.statistics.box)
            # Far from its centre, a distorted WCS can put a point anywhere.
            kept[kept] = (
                abs(pixels_on(own.wcs, other.wcs, there[:, kept]) - here[:, kept]) < 1
            ).all(axis=0)
            points[index].append(here[:, kept])
            points[1 - index].append(there[:, kept])
        gaps.append(max(box_shape(box)) // (_LATTICE - 1 if kept.any() else _EDGE_SAMPLES - 1))
    found = []
    for own, parts, gap in zip((a, b), points, gaps, strict=True):
        shared = np.hstack(parts)
        if (around := _box_around(shared, gap + 2, own.statistics.box)) is None:
            raise no_overlap()
        found.append((shared, around))
    return found


def jacobian(source: PreparedMap, target: PreparedMap, points: np.ndarray) -> np.ndarray:
    """Return how the target's pixels change with the source's, amid some of the target's points."""
    points = np.column_stack([middle(points), points[:, :: 1 + points.shape[1] // 50]])
    steps = np.hstack([np.eye(2), -np.eye(2)]) / 2
    around = pixels_on(source.wcs, target.wcs, points[:, :, None] + steps[:, None])
    inverses = np.nan_to_num(around[..., :2] - around[..., 2:]).swapaxes(0, 1)
    areas = abs(np.linalg.det(inverses))
    if not areas.any():
        raise no_overlap()
    # A step across the seam of a map of the whole sky is as long as that map.
    usual = np.quantile(areas[areas > 0], 0.5, method="lower")
    return np.linalg.inv(inverses[np.argmax((areas > usual / 2) & (areas < 2 * usual))])


def middle(points: np.ndarray) -> np.ndarray:
    """Return the centre of some points, or the nearest of them if they lie around a gap."""
    low, high = points.min(axis=1), points.max(axis=1)
    centre = (low + high) / 2
    distances = np.hypot(*(points - centre[:, None]))
    return centre if distances.min() < (high - low).max() / 8 else points[:, distances.argmin()]


def box_under(source: PreparedMap, target: PreparedMap, box: Box, margin: int) -> Box | None:
    """Return the part of the source that a box of the target covers, with a margin."""
    points = lattice(box, *box_shape(box))
    points = points if source.wcs is target.wcs else pixels_on(source.wcs, target.wcs, points)
    valid = source.statistics.box
    return _box_around(points[:, _within(points, valid)], margin, valid)


def _within(points: np.ndarray, box: Box) -> Any:
    inside = [(p > s.start - 1) & (p < s.stop) for p, s in zip(points, box, strict=True)]
    return np.all(inside, axis=0)


def _box_around(points: np.ndarray, margin: int, limits: Box) -> Box | None:
    if not points.size:
        return None
    spans = (slice(int(p.min()) - margin, int(p.max()) + margin + 2) for p in points)
    return overlap(tuple(spans), limits)
