"""Spectra within areas: the whole map is filtered, and only then is F² averaged.

For an area S of the valid pixels, σ²(l | S) = Σ S W F² / Σ S W. All areas share one pass.

References
----------
Arévalo, Churazov, Zhuravleva, Hernández-Monteagudo & Revnivtsev 2012, MNRAS 426, 1793.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._engine.noise_floor import Lattice, probing
from .._engine.reducers import Filtered, SpectrumSums, spectrum_sums, stacked, total
from .._inputs.arrays import Block, LazyArray
from .._inputs.prepare import PreparedMap
from .._parallel.boxes import (
    Box,
    Deferred,
    box_shape,
    enclosing_box,
    moved,
    overlap,
    split_box,
    whole_box,
)
from .._parallel.choice import scheduler_for
from .._parallel.schedulers import is_dask
from .._stats.covariance import spreading, unit_covariance
from ..findings import Message
from ..spectrum import DeltaVarianceSpectrum, spectrum_of
from .spectra import Plan


class Area(NamedTuple):
    """An array that is true outside the area, a box around the area, and its names."""

    outside: LazyArray
    box: Box
    description: str
    label: str | None

    def in_words(self, pixels: int) -> str:
        """Describe the area, which holds so many valid pixels, for a result's ``meta``."""
        return f"{self.description}, {pixels} valid pixels"

    def refusal(self) -> ValueError:
        """Return the error for an area that holds none."""
        return ValueError(
            f"within ({self.description}) selects no valid pixel; in an array, True means inside"
        )


def plan_for(areas: list[Area], plan: Plan) -> Plan:
    """Return the plan with a scheduler that can read the areas too."""
    lazy = any(is_dask(area.outside.array) for area in areas)
    return replace(plan, scheduler=scheduler_for([], "dask")) if lazy else plan


def area_of(within: Any, prepared: PreparedMap, meta: Mapping[str, Any], label: Any) -> Area:
    """Take booleans, or whatever ``region`` takes."""
    if isinstance(within, (list, tuple)) and np.ndim(within[:1]) == 2:
        within = np.asarray(within)
    if not hasattr(within, "dtype"):
        # regions is slow to import.
        from .._inputs.regions.masks import describe, list_regions

        try:
            shapes = list_regions(within, meta)
        except TypeError:
            kind = type(within).__name__
            raise TypeError(f"within must be booleans or regions, got {kind}") from None
        return area_of_shapes(shapes, prepared, describe(within, shapes), label)
    if within.dtype != bool:
        raise TypeError(
            f"within must hold booleans, True inside, but holds {within.dtype}; "
            "compare it with something, as in within=array > 0"
        )
    if within.shape != (shape := prepared.arrays.shape):
        raise ValueError(f"within has shape {within.shape}, but the data have shape {shape}")
    return Area(LazyArray(within, np.logical_not), whole_box(shape), "an array", label)


def area_of_shapes(shapes: list[Any], prepared: PreparedMap, description: str, label: Any) -> Area:
    """Place some regions on a map."""
    from .._inputs.regions.masks import RegionMask

    try:
        mask = RegionMask(shapes, prepared.wcs, prepared.arrays.shape)
    except ValueError as error:
        raise ValueError(Message("within {}: {}", description, error)) from None
    return Area(LazyArray(mask), mask.box, description, label)


# An area's shape enters only its errors, for which this many cells a side are plenty.
_FOOTPRINT_CELLS = 256
_TILE_SIDE = 1024


class _Footprint(NamedTuple):
    """An area's valid pixels: their number, Σ W in cells, Σ W², and boxes that hold them all.

    Here w² stands for W.
    """

    pixels: int
    cells: Any
    squares: float
    boxes: list[Box]


def spectra_within(plan: Plan, areas: list[Area]) -> list[DeltaVarianceSpectrum]:
    """Measure a map within each of some areas."""
    plan = plan_for(areas, plan)
    footprints = [_footprint(plan, area) for area in areas]
    box = enclosing_box(box for footprint in footprints for box in footprint.boxes)

    def reducer(tile: Box) -> Deferred:
        finish = partial(_AreaSums, tile, len(areas))
        return _read(plan, areas, moved(tile, plan.box, +1), finish)

    def measure(job: Any) -> SpectrumSums:
        job = replace(job, box=moved(box, plan.box, -1), reducer=reducer)
        return stacked(lag.reduced for lag in plan.run(job))

    sums = measure(plan.job(plan.exact_noise))
    if plan.noisy and not plan.exact_noise:
        # The smallest area needs the most probes.
        job = replace(plan.job(noisy=True), valid_pixels=min(f.pixels for f in footprints))
        lattice = Lattice.of(job, plan.setting.correlation)
        sums = sums._replace(noise=measure(probing(job, lattice)).power.sum(axis=-1))

    spectra, lags = [], plan.pixels[plan.computed]
    for index, (area, footprint) in enumerate(zip(areas, footprints, strict=True)):
        own = SpectrumSums(*(field[:, index] for field in sums)).of_plane(0)
        variance = own.power / np.maximum(own.weight, 1e-300)
        correlated = np.diag(unit_covariance(plan.setting.wavelet, lags, variance)) / 2
        factor = spreading(footprint.cells, _cell_side(area), footprint.squares, correlated)
        # The same weights and powers, spread over a larger area, have smaller squares.
        own = own._replace(
            weight_squared=own.weight_squared / factor, power_squared=own.power_squared / factor
        )
        within = area.in_words(footprint.pixels)
        spectra.append(spectrum_of(plan.record(plan.prepared, own, area.label, within=within)))
    return spectra


def _read(plan: Plan, areas: list[Area], tile: Box, finish: Callable[..., Any]) -> Deferred:
    """Return the call that hands ``finish`` a tile's weights and each area's pixels in it."""
    boxes = {i: box for i, area in enumerate(areas) if (box := overlap(area.box, tile))}
    outside = [areas[i].outside.block(box) for i, box in boxes.items()]
    boxes = {i: moved(box, tile, -1) for i, box in boxes.items()}
    return Deferred(_members, finish, plan.prepared.arrays.block(tile), boxes, *outside)


def _members(finish: Any, block: Block, boxes: dict[int, Box], *outside: np.ndarray) -> Any:
    members = {}
    for (index, box), mask in zip(boxes.items(), outside, strict=True):
        width = block.weights.shape[1]
        inside = np.zeros((len(mask), width), bool)
        inside[:, box[1]] = (block.weights[box] > 0) & ~mask
        members[index] = np.flatnonzero(inside) + box[0].start * width
    return finish(block.weights, members)


class _AreaSums:
    """The reducer of one tile: the spectrum's sums, with the areas along their first axis."""

    def __init__(self, tile: Box, areas: int, _: Any, members: dict[int, np.ndarray]) -> None:
        self._tile, self._areas, self._members = tile, areas, members

    def __call__(self, piece: Filtered) -> SpectrumSums:
        start = (piece.box[0].start - self._tile[0].start) * box_shape(self._tile)[1]
        nothing = spectrum_sums(_part(piece, np.zeros(0, int)))
        sums = [nothing] * self._areas
        for index, pixels in self._members.items():
            first, last = pixels.searchsorted([start, start + piece.weight.size])
            if first < last:
                sums[index] = spectrum_sums(_part(piece, pixels[first:last] - start))
        return stacked(sums)


def _part(piece: Filtered, samples: np.ndarray) -> Filtered:
    names = "values", "weight", "contrast", "noise"
    fields = {name: getattr(piece, name) for name in names}
    return piece._replace(**{n: f.take(samples, -1) for n, f in fields.items() if f is not None})


def _cell_side(area: Area) -> int:
    return math.ceil(max(box_shape(area.box)) / _FOOTPRINT_CELLS)


def _footprint(plan: Plan, area: Area) -> _Footprint:
    """Find an area's valid pixels; refuse one that has none."""
    box = overlap(area.box, plan.prepared.statistics.box)
    largest, footprint = plan.prepared.statistics.largest_weight, _Footprint(0, 0.0, 0.0, [])
    for tile in split_box(box, (_TILE_SIDE, _TILE_SIDE)) if box else []:
        finish = partial(_bin, tile, area.box, _cell_side(area), largest)
        (part,) = plan.scheduler.run([_read(plan, [area], tile, finish)])
        footprint = total([footprint, part])
    if not footprint.pixels:
        raise area.refusal()
    cells = footprint.cells
    return footprint._replace(cells=cells[: cells.any(1).nonzero()[0][-1] + 1])


def _bin(
    tile: Box,
    area: Box,
    side: int,
    largest: float,
    weights: np.ndarray,
    members: dict[int, np.ndarray],
) -> _Footprint:
    rows, columns = np.divmod(members[0], weights.shape[1])
    top, left = (span.start for span in moved(tile, area, -1))
    cells = (rows + top) // side * _FOOTPRINT_CELLS + (columns + left) // side
    products = (weights.take(members[0]) / largest) ** 2
    binned = np.bincount(cells, products, _FOOTPRINT_CELLS**2).reshape(_FOOTPRINT_CELLS, -1)
    boxes = []
    if len(products):
        held = tuple(slice(int(axis.min()), int(axis.max()) + 1) for axis in (rows, columns))
        boxes.append(moved(held, tile, +1))
    return _Footprint(len(products), binned, float(products @ products), boxes)
