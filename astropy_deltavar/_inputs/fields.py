"""Fields as the engines read them: cropped, with the mean taken off, and scaled to order 1."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._parallel.boxes import Box, Deferred, box_shape, moved
from .arrays import Block, MapArrays
from .statistics import MapStatistics


class Scaling(NamedTuple):
    """What is taken off a map's values, and what each kind of value is divided by."""

    mean: float
    data: float
    weights: float
    sigma: float

    @classmethod
    def of(cls, statistics: MapStatistics) -> "Scaling":
        """Choose the scaling of a map."""
        sigma = statistics.largest_weighted_sigma / statistics.largest_weight
        return cls(statistics.mean, statistics.spread or 1.0, statistics.largest_weight, sigma)


@dataclass(frozen=True)
class MapFields:
    """The engines' source for maps with the same weights, within ``box``."""

    maps: tuple[MapArrays, ...]
    scalings: tuple[Scaling, ...]
    box: Box
    noisy: bool

    @property
    def shape(self) -> tuple[Any, ...]:
        """The shape of each field."""
        return box_shape(self.box)

    def patch(self, box: Box) -> Deferred:
        """Return the call that gives w, w·f for each map and, if noisy, w·σ."""
        blocks = [arrays.block(moved(box, self.box, +1)) for arrays in self.maps]
        return Deferred(_stack, self.scalings, self.noisy, *blocks)


def _stack(scalings: tuple[Scaling, ...], noisy: bool, *blocks: Block) -> np.ndarray:
    first = blocks[0]
    fields = np.empty((1 + len(blocks) + noisy, *first.data.shape))
    weights = np.divide(first.weights, scalings[0].weights, out=fields[0])
    for field, block, scaling in zip(fields[1:], blocks, scalings, strict=False):
        np.subtract(block.data, scaling.mean, out=field)
        field *= weights
        field /= scaling.data
    if noisy and first.sigma is not None:
        np.multiply(weights, first.sigma, out=fields[-1])
        fields[-1] /= scalings[0].sigma
        # Where w is 1/σ this makes the field exactly constant, which spares its convolutions.
        fields[-1] = fields[-1].astype(np.float32)
    return fields


def whole_weights(arrays: MapArrays, statistics: MapStatistics) -> np.ndarray:
    """Return the weights of the whole map, scaled to a maximum of 1."""
    relative = partial(_relative_weights, statistics.largest_weight)
    return arrays.assembled("The array of weights", relative, 0.0)


def _relative_weights(largest: float, block: Block) -> np.ndarray:
    return block.weights / largest
