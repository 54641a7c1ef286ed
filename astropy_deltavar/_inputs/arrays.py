"""The arrays of a map or a volume, kept as they came and turned into numbers block by block.

Nothing here touches more than the block that is asked for, so a memory-mapped or dask
array is never copied whole.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._parallel.boxes import Box, Deferred, slabs, split_box, whole_box
from .._parallel.choice import scheduler_for
from .._parallel.memory import require_memory


@dataclass(frozen=True)
class LazyArray:
    """One array and the way to turn a block of it into what it stands for.

    ``array`` is anything that has a ``shape`` and takes a slice for each axis.
    ``convert`` must be picklable and leave its argument unchanged.
    """

    array: Any
    convert: Callable[[np.ndarray], np.ndarray] | None = None

    def then(self, convert: Callable[[np.ndarray], np.ndarray]) -> "LazyArray":
        """Return the layer with a further conversion."""
        return LazyArray(
            self.array, partial(_chain, self.convert, convert) if self.convert else convert
        )

    def block(self, index: Any) -> Deferred:
        """Return the call that gives the converted values at an index; NaN where masked."""
        return Deferred(_convert, self.array[index], self.convert)

    def blanked(self, masks: tuple["LazyArray", ...]) -> "LazyArray":
        """Return the layer with NaN wherever one of some masks is true."""
        return LazyArray(_Blanked(self, masks)) if masks else self


@dataclass(frozen=True)
class _Blanked:
    values: LazyArray
    masks: tuple[LazyArray, ...]

    @property
    def shape(self) -> tuple[Any, ...]:
        return self.values.array.shape

    def __getitem__(self, box: Box) -> Deferred:
        return Deferred(_blank, *(layer.block(box) for layer in (self.values, *self.masks)))


def _blank(values: np.ndarray, *masks: np.ndarray) -> np.ndarray:
    return np.where(np.any(masks, axis=0), np.nan, values)


class Block(NamedTuple):
    """A block in float64. Every array is 0 wherever the pixel carries no weight."""

    data: np.ndarray
    weights: np.ndarray
    sigma: np.ndarray | None
    # Counts of pixels with data but an unusable uncertainty, a negative or an infinite weight.
    faults: tuple[int, int, int]

    @property
    def with_gaps(self) -> np.ndarray:
        """The data, with NaN wherever they carry no weight."""
        return np.where(self.weights > 0, self.data, np.nan)


@dataclass(frozen=True)
class MapArrays:
    """All that decides the value and the weight of each pixel, in any number of dimensions.

    ``sigma`` gives 1σ in the data's unit, ``weights`` the significance on any scale (it
    replaces 1/σ), and each of ``masks`` is true on bad pixels. No pixel outside ``box``
    is valid. Masked arrays and non-finite values need no mask of their own. Once a block's
    weights are known, each of ``changes`` is called with it and with that of its own layers.
    """

    data: LazyArray
    sigma: LazyArray | None = None
    weights: LazyArray | None = None
    masks: tuple[LazyArray, ...] = ()
    box: Box | None = None
    changes: tuple[tuple[Callable[..., Block], tuple[LazyArray, ...]], ...] = ()

    @property
    def shape(self) -> tuple[Any, ...]:
        """The shape of the whole map."""
        return self.data.array.shape

    @property
    def stored(self) -> list[Any]:
        """The arrays as they came."""
        layers = (self.data, self.sigma, self.weights, *self.masks)
        layers += tuple(layer for _, own in self.changes for layer in own)
        return [layer.array for layer in layers if layer is not None]

    def block(self, box: Box) -> Deferred:
        """Return the call that gives the `Block` in ``box``."""
        layers = (self.data, self.sigma, self.weights, *self.masks)
        block = Deferred(_evaluate, *(layer and layer.block(box) for layer in layers))
        for change, own in self.changes:
            block = Deferred(change, block, *(layer.block(box) for layer in own))
        return block

    def gather(
        self,
        function: Callable[..., Any],
        whole: Box,
        *layers: LazyArray,
        beyond: tuple[int, int] = (0, 0),
    ) -> list[tuple[Box, Any]]:
        """Return each tile of a map with ``function(block, tile, *layers)``.

        The block reaches ``beyond`` the tile's last row and column, as far as ``whole`` does.
        """
        scheduler = scheduler_for([*self.stored, *(layer.array for layer in layers)], 1)
        tiles, calls = split_box(whole, scheduler.scan_shape), []
        for tile in tiles:
            spans = zip(tile, beyond, whole, strict=True)
            read = tuple(slice(s.start, min(s.stop + more, end.stop)) for s, more, end in spans)
            own = (layer.block(read) for layer in layers)
            calls.append(Deferred(function, self.block(read), tile, *own))
        return list(zip(tiles, scheduler.run(calls), strict=True))

    def assembled(
        self, name: str, function: Callable[..., Any], outside: Any, *layers: LazyArray
    ) -> np.ndarray:
        """Return ``function(block, *layers)`` on the whole map, and a value ``outside`` its box."""
        needed = np.array(outside).itemsize * math.prod(self.shape)
        require_memory(needed, name, "Take it from a cut-out")
        whole = np.full(self.shape, outside)
        scheduler = scheduler_for([*self.stored, *(layer.array for layer in layers)], 1)
        for box in split_box(self.box or whole_box(self.shape), (1024, 1024)):
            own = (layer.block(box) for layer in layers)
            (whole[box],) = scheduler.run([Deferred(function, self.block(box), *own)])
        return whole

    def changed(self, change: Callable[..., Block], *layers: LazyArray) -> "MapArrays":
        """Return a copy whose blocks go through a further change."""
        return replace(self, changes=(*self.changes, (change, layers)))

    def slabs(self, box: Box) -> list[Box]:
        """Cut a box along its first axis into parts that are read one at a time."""
        # Slabs that cut a dask array's chunks would compute them again and again.
        return slabs(box, least=getattr(self.data.array, "chunksize", (1,))[0])

    def with_mask(self, mask: Any) -> "MapArrays":
        """Return a copy with a further array that is true on bad pixels."""
        return replace(self, masks=(*self.masks, LazyArray(mask)))


def _chain(first: Any, second: Any, block: np.ndarray) -> np.ndarray:
    return second(first(block))


def _convert(block: Any, convert: Callable[[np.ndarray], np.ndarray] | None) -> np.ndarray:
    values = np.asarray(block)
    with np.errstate(all="ignore"):
        values = values if convert is None else convert(values)
    if np.ma.is_masked(block):
        return np.where(block.mask, True if values.dtype == bool else np.nan, values)
    return values


def not_finite(values: np.ndarray) -> np.ndarray:
    """Return the mask of an array whose gaps are NaN."""
    return ~np.isfinite(values)


def not_positive(values: np.ndarray) -> np.ndarray:
    """Return the mask of weights or a footprint."""
    return ~(values > 0)


def _all_positive(values: np.ndarray) -> bool:
    return bool(values.min() > 0 and values.max() < np.inf)


def valid_pixels(
    data: np.ndarray, sigma: np.ndarray | None, weights: np.ndarray | None, *masks: np.ndarray
) -> tuple[np.ndarray, tuple[int, int, int]]:
    """Return which pixels carry weight, and the counts of `Block.faults`."""
    valid = np.isfinite(data)
    for mask in masks:
        valid &= ~mask.astype(bool, copy=False)
    unusable = negative = infinite = 0
    if weights is not None and not _all_positive(weights):
        negative = int(np.count_nonzero(valid & (weights < 0)))
        infinite = int(np.count_nonzero(valid & (weights == np.inf)))
        valid &= (weights > 0) & (weights < np.inf)
    if sigma is not None and not _all_positive(sigma):
        usable = (sigma > 0) & (sigma < np.inf)
        unusable = int(np.count_nonzero(valid & ~usable))
        valid &= usable
    return valid, (unusable, negative, infinite)


def _evaluate(
    data: np.ndarray, sigma: np.ndarray | None, weights: np.ndarray | None, *masks: np.ndarray
) -> Block:
    valid, faults = valid_pixels(data, sigma, weights, *masks)
    everywhere = valid.all()

    def kept(values: np.ndarray) -> np.ndarray:
        # Selecting before the cast keeps signalling NaNs under the mask quiet.
        return (values if everywhere else np.where(valid, values, 0)).astype(float, copy=False)

    sigma = None if sigma is None else kept(sigma)
    if weights is not None:
        weights = kept(weights)
    elif sigma is not None:
        weights = 1 / sigma if everywhere else valid / (sigma + ~valid)
    else:
        weights = valid.astype(float)
    return Block(kept(data), weights, sigma, faults)
