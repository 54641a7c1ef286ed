"""Mask the compact sources of a map, which are sought in rounds and tile by tile.

Each tile is read with all the surroundings that have a say in it, so the sources depend neither
on the tiles nor on how the map is stored. They are kept as a list, and drawn block by block.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._base.scales import FWHM_PER_SIGMA, BeamShape
from .._base.treatment import MaskedSources, percent
from .._parallel.boxes import Box, Deferred, binned, box_shape, split_box
from .._parallel.choice import scheduler_for
from ..exceptions import _warn
from ..findings import Finding, Message, Option, Severity
from .arrays import Block, LazyArray, MapArrays
from .source_finder import LARGEST_RADIUS, REACH, detect
from .statistics import MapStatistics, scan


@dataclass(frozen=True, eq=False)
class SourceMask:
    """A lazy array that is true within an ellipse of the beam's shape around each source."""

    shape: tuple[int, int]
    # Row, column and radius of each source. Radii are in σ of ``covariance``.
    discs: np.ndarray
    covariance: np.ndarray
    threshold: float

    def __getitem__(self, box: Box) -> Deferred:
        return Deferred(draw, self.near(box), self.covariance, box)

    def near(self, box: Box) -> np.ndarray:
        """Return the discs that may reach into a box."""
        discs = self.discs
        for axis, span in enumerate(box):
            reach = discs[:, 2] * math.sqrt(self.covariance[axis, axis])
            centres = discs[:, axis]
            discs = discs[(centres + reach >= span.start) & (centres - reach < span.stop)]
        return discs


def squared_distance(rows: np.ndarray, columns: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """Return d C⁻¹ d for offsets d, given C⁻¹."""
    return inverse[0, 0] * rows**2 + 2 * inverse[0, 1] * rows * columns + inverse[1, 1] * columns**2


def draw(discs: np.ndarray, covariance: np.ndarray, box: Box) -> np.ndarray:
    """Return which pixels of a box have their centres within any of the discs."""
    inside = np.zeros(box_shape(box), bool)
    inverse, widths = np.linalg.inv(covariance), np.sqrt(np.diag(covariance))
    centres = discs[:, :2] - [box[0].start, box[1].start]
    starts = np.clip(np.ceil(centres - discs[:, 2:] * widths), 0, inside.shape).astype(int)
    stops = np.clip(np.floor(centres + discs[:, 2:] * widths) + 1, 0, inside.shape).astype(int)
    for (y, x), radius, (top, left), (bottom, right) in zip(
        centres, discs[:, 2], starts, stops, strict=True
    ):
        rows, columns = np.arange(top, bottom)[:, None] - y, np.arange(left, right) - x
        inside[top:bottom, left:right] |= squared_distance(rows, columns, inverse) <= radius**2
    return inside


def masked_pixels(sources: SourceMask, arrays: MapArrays) -> np.ndarray:
    """Return which pixels of a map would be valid but for its source mask."""
    others = tuple(mask for mask in arrays.masks if mask.array is not sources)
    arrays = replace(arrays, masks=others, changes=())
    return arrays.assembled("The source mask", _and_valid, False, LazyArray(sources))


def _and_valid(block: Block, mask: np.ndarray) -> np.ndarray:
    return mask & (block.weights > 0)


_DEFAULT_THRESHOLD = 5.0
# FWHM in pixels: of a well-sampled beam, assumed if none is known; and the least that a grid shows.
_USUAL_BEAM, _NARROWEST_BEAM = 3.0, 2.0
# The width of the sources sought in each round, in beams. The wide rounds are for saturated stars
# and underestimated beams. The last finds what brighter neighbours hid from the one before.
_ROUNDS = (4, 2, 1, 1)
_TILE = 1024
# Above this share, more than sources is being masked.
_CROWDED = 0.25


class _Round(NamedTuple):
    """The sources of one width, sought on pixels that are binned to suit them."""

    width: int  # in beams
    binning: int
    covariance: np.ndarray  # of a source, in pixels that are not binned
    threshold: float

    @classmethod
    def of(cls, width: int, beam: np.ndarray, threshold: float) -> "_Round":
        narrowest = width * FWHM_PER_SIGMA * math.sqrt(np.linalg.eigvalsh(beam)[0])
        binning = max(int(narrowest / _USUAL_BEAM + 1e-6), 1)
        # A wider peak is more likely the cloud's own, so it must stand out that much more.
        return cls(width, binning, beam * width**2, threshold * width)

    @property
    def radius(self) -> float:
        """The most pixels that a disc can reach."""
        return self._pixels(LARGEST_RADIUS / self.width)

    @property
    def halo(self) -> float:
        """How many pixels around a source have a say in it and its disc."""
        return max(self._pixels(REACH), self.radius + self._pixels(4))

    def _pixels(self, length: float) -> float:
        return length * math.sqrt(self.covariance.diagonal().max()) + self.binning


def checked_threshold(mask_sources: Any) -> float | None:
    """Return the threshold in σ that ``mask_sources`` asks for; None if it is off."""
    if mask_sources is None or isinstance(mask_sources, (bool, np.bool_)):
        return _DEFAULT_THRESHOLD if mask_sources else None
    if not isinstance(mask_sources, Real):
        raise TypeError(
            Message(
                "{} must be True, False or a threshold in σ such as 5, got {}; pass an array of "
                "bad pixels as {}",
                Option("mask_sources", bare=True),
                type(mask_sources).__name__,
                Option("mask"),
            )
        )
    if not 0 < float(mask_sources) < math.inf:
        raise ValueError(
            Message(
                "{} must be a positive, finite threshold in σ, or False; got {}",
                Option("mask_sources", bare=True),
                mask_sources,
            )
        )
    return float(mask_sources)


def find_sources(
    arrays: MapArrays,
    box: Box,
    beam: BeamShape | None,
    steps: tuple[float, ...],
    threshold: float,
    wide: bool = True,
    workers: Any = None,
) -> SourceMask:
    """Find the sources that reach into a box. Each round sees the map without the earlier ones."""
    covariance = _source_shape(beam, steps)
    sources = SourceMask(arrays.shape, np.empty((0, 3)), covariance, threshold)
    rounds = [_Round.of(width, covariance, threshold) for width in _ROUNDS if wide or width == 1]
    # A wide round needs surroundings that fit in the map, and in memory.
    room = min(*arrays.shape, _TILE)
    rounds = [each for each in rounds if each.width == 1 or each.halo < room]
    scheduler = scheduler_for(arrays.stored, workers)
    for number, search in enumerate(rounds):
        # All that can reach the box, by way of the later rounds too.
        later = sum(each.halo + each.radius for each in rounds[number + 1 :])
        searched = _grown(box, search.radius + later, arrays.shape)
        calls = []
        # Tiles of half the height give a second thread work, unless they would be mostly halo.
        height = _TILE // 2 if search.halo < _TILE / 8 else _TILE
        for tile in split_box(searched, (height, _TILE)):
            read = _grown(tile, search.halo, arrays.shape, search.binning)
            block = arrays.with_mask(sources).block(read)
            calls.append(Deferred(_search_tile, block, read, tile, search))
        found = np.concatenate(scheduler.run(calls))
        sources = replace(sources, discs=np.concatenate([sources.discs, found]))
        if search.width == 1 and not len(found):
            break  # the next round would see the same map
    return sources


def without_sources(
    arrays: MapArrays, statistics: MapStatistics, sources: SourceMask
) -> tuple[MapArrays, MapStatistics, MaskedSources]:
    """Return the map with its sources masked, its statistics, and what was masked."""
    masked = arrays.with_mask(sources)
    try:
        after = scan(masked, warn=False)
    except ValueError:
        raise ValueError(
            Message(
                "{} leaves no valid pixel at {:g}σ; raise the threshold, or analyse a larger area",
                Option("mask_sources", bare=True),
                sources.threshold,
            )
        ) from None
    share = 1 - after.count / statistics.count
    if share > _CROWDED:
        _warn(
            Finding(
                "crowded_sources",
                Severity.DOUBT,
                "{mask_sources} takes out {percent} of the map, which may be more than compact "
                "sources",
                "look at source_mask, check the beam, or give a threshold above {threshold:g}",
                percent=percent(share),
                threshold=sources.threshold,
                share=share,
                mask_sources=Option("mask_sources", bare=True),
            )
        )
    count = len(sources.discs) if arrays.box is None else _count_within(arrays, sources)
    return masked, after, MaskedSources(float(sources.threshold), int(count), share)


def _source_shape(beam: BeamShape | None, steps: tuple[float, ...]) -> np.ndarray:
    if beam is None:
        return np.diag((_USUAL_BEAM / FWHM_PER_SIGMA / np.array(steps)) ** 2)
    variances, axes = np.linalg.eigh(beam.covariance)
    return axes * np.maximum(variances, (_NARROWEST_BEAM / FWHM_PER_SIGMA) ** 2) @ axes.T


def _grown(box: Box, margin: float, shape: tuple[int, int], step: int = 1) -> Box:
    """Return a box with a margin, within the map, and starting at a multiple of ``step``."""
    pixels = math.ceil(margin)
    rows, columns = (
        slice(max(span.start - pixels, 0) // step * step, min(span.stop + pixels, length))
        for span, length in zip(box, shape, strict=True)
    )
    return rows, columns


def _search_tile(block: Block, read: Box, tile: Box, search: _Round) -> np.ndarray:
    """Return the sources whose centres lie in a tile, given the block that was read around it."""
    if block.sigma is None and np.array_equal(block.data, np.round(block.data)):
        # Whole numbers are uncertain by their rounding at least, so one photon is no source.
        block = block._replace(sigma=np.broadcast_to(12**-0.5, block.data.shape))
    step = search.binning
    binned = block if step == 1 else _binned(block, step)
    discs = detect(binned, search.covariance / step**2, search.threshold, search.width)
    last = np.array(block.data.shape) - 1
    discs[:, :2] = np.minimum(discs[:, :2] * step + (step - 1) / 2, last)
    discs = discs * [1, 1, search.width] + [read[0].start, read[1].start, 0]
    return discs[_in_box(discs, tile)]


def _binned(block: Block, step: int) -> Block:
    total = partial(binned, side=step)
    weights = total(block.weights)
    divisor = np.where(weights > 0, weights, 1)
    sigma = None
    if block.sigma is not None:
        sigma = np.sqrt(total((block.weights * block.sigma) ** 2)) / divisor
    return Block(total(block.weights * block.data) / divisor, weights, sigma, block.faults)


def _in_box(discs: np.ndarray, box: Box) -> np.ndarray:
    pixels = np.floor(discs[:, :2] + 0.5)
    return ((pixels >= [s.start for s in box]) & (pixels < [s.stop for s in box])).all(axis=1)


def _count_within(arrays: MapArrays, sources: SourceMask) -> int:
    """Count the sources whose centres lie in the regions of a map."""
    assert arrays.box is not None
    calls = []
    for tile in split_box(arrays.box, (_TILE, _TILE)):
        centres = sources.discs[_in_box(sources.discs, tile), :2] - [s.start for s in tile]
        calls.append(Deferred(_count_valid, arrays.block(tile), np.floor(centres + 0.5)))
    return sum(scheduler_for(arrays.stored, 1).run(calls))


def _count_valid(block: Block, pixels: np.ndarray) -> int:
    return int(np.count_nonzero(block.weights[tuple(pixels.T.astype(int))]))
