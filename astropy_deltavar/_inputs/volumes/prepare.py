"""Scan a volume, transform its values, and warn of what would mislead."""

import astropy.units as u
import numpy as np

from ..._base.scales import LagScale
from ..._base.treatment import Treatment
from ..._parallel.boxes import Box
from ...exceptions import _recorded, _warn
from ...findings import Finding, Message, Option, Severity, ranked
from ..arrays import MapArrays
from ..geometry import Geometry
from ..prepare import PreparedMap
from ..statistics import scan
from ..transforms import check_transform, transformed
from .objects import Volume

# Across the faces of a periodic box the field changes as much as between any two planes. In a
# 32³ piece of a Kolmogorov field it changes about four times as much.
_LARGEST_JUMP = 2
# With fewer valid cells on a face than this, chance alone could give such a jump.
_LEAST_FACE = 200
# Ghost cells are sought in this many planes at each end, and so many cells about each one's centre,
# since a code may leave the corners unfilled.
_GHOST_PLANES, _GHOST_SIDE = 17, 32
# Planes are copies if they differ by less than this share of the step to the next plane.
_COPY = 1e-3


def prepare_volume(volume: Volume, transform: str | None, periodic: bool) -> list[PreparedMap]:
    """Return each component as it is analysed."""
    check_transform(transform)
    components, unit, step = list(volume.components), volume.unit, None
    if transform is not None and len(components) > 1:
        raise ValueError(
            Message(
                "{} has no meaning for the components of a vector; leave it out, or pass one "
                "scalar field such as the density",
                Option("transform", transform),
            )
        )
    with _recorded() as found:
        scans = [scan(arrays, warn=n == 0) for n, arrays in enumerate(components)]
        if transform is not None:
            components[0], scans[0], step = transformed(components[0], scans[0], transform, unit)
            unit = u.dimensionless_unscaled
        count, effective = scans[0].count, scans[0].effective_count
        if effective < 0.01 * count:
            _warn(
                Finding(
                    "dominant_weights",
                    Severity.DOUBT,
                    "a few cells dominate the weights: the {cells} valid cells count as "
                    "{effective:.0f}, and the spectrum describes those.",
                    "Cap the weights, or mask the densest cells",
                    cells=count,
                    effective=effective,
                )
            )
        if periodic:
            _warn_of_seams(components)
    geometry = _cell_geometry(volume.sides)
    return [
        PreparedMap(
            arrays,
            statistics,
            unit,
            wcs=None,
            geometry=geometry,
            scale=LagScale(geometry.side, of_volume=True),
            beam=None,
            origin=volume.origin,
            treatment=Treatment(transform=step),
            findings=ranked([*volume.findings, *found]),
        )
        for arrays, statistics in zip(components, scans, strict=True)
    ]


def _cell_geometry(sides: u.Quantity | None) -> Geometry:
    """Return the geometric mean side of a cell, and each side in units of it."""
    if sides is None:
        return Geometry(None, (1.0, 1.0, 1.0))
    # A box's width over its cells may differ between the axes by round-off.
    if np.allclose(sides.value, sides.value[0], rtol=1e-9, atol=0):
        return Geometry(sides[0], (1.0, 1.0, 1.0))
    side = np.exp(np.log(sides.value).mean())
    return Geometry(side * sides.unit, tuple((sides.value / side).tolist()))


def _warn_of_seams(components: list[MapArrays]) -> None:
    ghosts = [_ghost_planes(components, axis) for axis in range(3)]
    if any(last for _, last in ghosts):
        _warn(
            Finding(
                "ghost_cells",
                Severity.DOUBT,
                "the first planes of the cube are the same as its last, as ghost cells are, so it "
                "is wider than its period and the slope is biased.",
                "Cut it to cube[{cut}]",
                cut=", ".join(f"{first or ''}:{-last or ''}" for first, last in ghosts),
            )
        )
    axes = [axis for axis, n in enumerate(components[0].shape) if n >= 4 and not ghosts[axis][1]]
    jumps = {axis: _jump(components, axis) for axis in axes}
    if seams := [axis for axis, jump in jumps.items() if jump > _LARGEST_JUMP]:
        _warn(
            Finding(
                "not_periodic",
                Severity.DOUBT,
                "the cube does not look periodic along axis {listing}: opposite faces differ far "
                "more than neighbouring planes do, and that jump would count as structure.",
                "For a part of a box, or an open one, use {remedy}",
                remedy=Option("boundary", "truncate"),
                listing=" and ".join(map(str, seams)),
                axes=seams,
            )
        )


def _ghost_planes(components: list[MapArrays], axis: int) -> tuple[int, int]:
    """Return how many planes at the start and at the end repeat others, or were left blank."""
    shape = components[0].shape
    depth, halves = (
        min(_GHOST_PLANES, shape[axis] // 2),
        np.clip(np.array(shape) // 4, 1, _GHOST_SIDE // 2),
    )
    box = [
        slice(max(n // 2 - h, 0), min(n // 2 + h, n)) for n, h in zip(shape, halves, strict=True)
    ]
    if depth < 2:
        return 0, 0
    ends = []
    for start in (0, shape[axis] - depth):
        box[axis] = slice(start, start + depth)
        values = np.array([_values(arrays, tuple(box)) for arrays in components])
        ends.append(np.nan_to_num(np.moveaxis(values, 1 + axis, 0).reshape(depth, -1)))
    head, tail = ends
    for count in range(depth - 1, 0, -1):
        # The next plane must differ all over: from this one, unlike at a cloud in a uniform
        # medium, and from its counterpart, unlike in a field that is symmetric.
        step = min(np.median(abs(head[count] - p)) for p in (head[count - 1], tail[-count - 1]))
        if abs(head[:count] - tail[-count:]).mean() < _COPY * step:
            blank = (head[:count] == head[0, 0]).all()
            return (count, count) if blank else (count // 2, count - count // 2)
    return 0, 0


def _jump(components: list[MapArrays], axis: int) -> float:
    """Return the mean step from the last plane to the first, over the larger step beside it."""
    shape, ends = components[0].shape, []
    for span in (slice(shape[axis] - 2, shape[axis]), slice(0, 2)):
        box = tuple(span if a == axis else slice(0, n) for a, n in enumerate(shape))
        ends.append(
            np.moveaxis(np.array([_values(arrays, box) for arrays in components]), 1 + axis, 0)
        )
    steps = abs(np.diff(np.concatenate(ends), axis=0)).sum(axis=1).reshape(3, -1)
    steps = steps[:, np.isfinite(steps).all(axis=0)]
    before, across, after = steps.sum(axis=1)
    if steps.shape[1] < _LEAST_FACE or not across:
        return 0.0
    return float(across / max(before, after, 1e-9 * across))


def _values(arrays: MapArrays, box: Box) -> np.ndarray:
    """Return the values in a box, NaN where they have no weight."""
    return np.concatenate([arrays.block(slab)().with_gaps for slab in arrays.slabs(box)])
