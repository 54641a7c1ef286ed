"""A map or a volume less a trend, over a trend or its mean, or as its logarithm, by blocks."""

from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from .._base.setting import check_choice
from .._base.treatment import Transform, percent
from ..exceptions import _warn
from ..findings import Finding, Message, Option, Severity
from .arrays import Block, LazyArray, MapArrays
from .statistics import MapStatistics, scan

TRANSFORMS = ("log", "relative")
# A mean below this share of the largest value is single precision's round-off of zero.
_ZERO_MEAN = 1e-6


def check_transform(transform: Any) -> None:
    """Refuse an unknown transform."""
    if transform is not None:
        check_choice("transform", transform, TRANSFORMS)


def logarithm(block: Block, keep_weights: bool = False) -> Block:
    """Return ln f with σ/f. Pixels that are not positive lose their weight.

    Weights of 1/σ become f/σ, unless they are kept. Even weights would give less scatter, but
    the logarithm of a pixel near the noise is far noisier than σ/f says, and under them such
    pixels flatten a slope by 0.2 to 1 at a median signal-to-noise of 10.
    """
    positive = block.data > 0
    data = np.where(positive, block.data, 1)
    sigma = None if block.sigma is None else block.sigma * positive / data
    weights = block.weights * positive
    if sigma is not None and not keep_weights:
        weights *= data
    return Block(np.log(data), weights, sigma, block.faults)


def over_mean(block: Block, mean: float) -> Block:
    """Return f and σ over the mean."""
    sigma = None if block.sigma is None else block.sigma / abs(mean)
    return block._replace(data=block.data / mean, sigma=sigma)


def less(block: Block, trend: np.ndarray) -> Block:
    """Return f − T."""
    return block._replace(data=np.where(block.weights > 0, block.data - trend, 0))


def over_trend(block: Block, trend: np.ndarray, keep_weights: bool) -> Block:
    """Return f/T with σ/T. Weights of 1/σ become T/σ, unless they are kept."""
    trend = np.where(block.weights > 0, trend, 1)
    sigma = None if block.sigma is None else block.sigma / trend
    weights = block.weights if keep_weights or sigma is None else block.weights * trend
    return Block(block.data / trend, weights, sigma, block.faults)


def transformed(
    arrays: MapArrays,
    statistics: MapStatistics,
    transform: str,
    unit: u.UnitBase,
    trend: LazyArray | None = None,
    keep_weights: bool = True,
) -> tuple[MapArrays, MapStatistics, Transform]:
    """Return the transformed map, its statistics, and what was done.

    A ``trend`` is divided out. Weights that were given are kept, if ``keep_weights`` says so.
    """
    keep_weights &= bool(arrays.weights)
    if transform == "relative" and trend is not None:
        arrays = arrays.changed(partial(over_trend, keep_weights=keep_weights), trend)
        return arrays, scan(arrays, warn=False), Transform("relative", str(unit))
    mean, lowest, highest = statistics.mean, statistics.lowest, statistics.highest
    if transform == "relative":
        _check_mean(mean, lowest, highest)
        arrays = arrays.changed(partial(over_mean, mean=mean))
        return arrays, scan(arrays, warn=False), Transform("relative", str(unit), mean)
    check_positive(highest)
    arrays = arrays.changed(partial(logarithm, keep_weights=keep_weights))
    if trend is not None:
        arrays = arrays.changed(less, trend.then(np.log))
    after = scan(arrays, warn=False)
    left_out, share = statistics.count - after.count, 1 - after.count / statistics.count
    if left_out:
        _warn(
            Finding(
                "non_positive_pixels",
                Severity.DOUBT,
                "{transform} leaves out {pixels} non-positive pixels ({percent}).",
                "If they are noise, the faint parts are biased; restore the zero level, or keep "
                "to a region that is well above the noise",
                pixels=left_out,
                percent=percent(share),
                share=share,
                transform=Option("transform", "log"),
            )
        )
    return arrays, after, Transform("log", str(unit), left_out=left_out, share=share)


def check_positive(highest: float) -> None:
    """Refuse a map of which no pixel has a logarithm."""
    if highest <= 0:
        raise ValueError(
            Message(
                "{} needs positive values, but the largest is {:.4g}; if the data are logarithms "
                "already, leave it out",
                Option("transform", "log"),
                highest,
            )
        )


def _check_mean(mean: float, lowest: float, highest: float) -> None:
    """Refuse a mean that cannot be divided by, and warn of one that is small."""
    if abs(mean) <= _ZERO_MEAN * max(highest, -lowest):
        raise ValueError(
            Message(
                "{} divides by the mean, but that is zero ({:.2g}, of values from {:.3g} to "
                "{:.3g}); restore the zero level, or leave it out",
                Option("transform", "relative"),
                mean,
                lowest,
                highest,
            )
        )
    if min(highest, -lowest) > 10 * abs(mean):
        _warn(
            Finding(
                "small_mean",
                Severity.NOTE,
                "{transform} divides by a mean of {mean:.3g}, which is small among values from "
                "{lowest:.3g} to {highest:.3g}. Slopes hold, but the level of the spectrum rests "
                "on the zero level of the data",
                mean=mean,
                lowest=lowest,
                highest=highest,
                transform=Option("transform", "relative"),
            )
        )
