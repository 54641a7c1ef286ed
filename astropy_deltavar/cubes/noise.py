"""A cube's noise, measured in the channels that hold no line."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

from .sweep import Sweep

_LEAST_CHANNELS = 4
# Neighbouring pixels are pooled until an estimate rests on this many values, for 2 % in σ.
_POOLED_VALUES = 1500
# The mean square of a step over two channels, in those over one, is 1 for noise, 2.5 after
# Hanning smoothing, and 4 in the wing of a line.
_SMOOTH_STEPS = 3.4


@dataclass(frozen=True)
class ChannelNoise:
    """1σ in one channel at each pixel, and what correlation between channels adds to a sum's."""

    sigma: np.ndarray
    inflation: float
    channels: int

    def __str__(self) -> str:
        text = f"the scatter in {self.channels} line-free channels"
        return (
            text if self.inflation == 1 else f"{text}, × {self.inflation:.2f} for their correlation"
        )


def measure_noise(sweep: Sweep, candidates: np.ndarray, certain: bool) -> ChannelNoise | None:
    """Measure the noise in some channels, or unless ``certain`` in the quietest of them."""
    if candidates.sum() < _LEAST_CHANNELS:
        return None
    free = candidates if certain else _quiet(sweep, candidates)
    if free.sum() < _LEAST_CHANNELS:
        return None
    squares, freedom, *steps = sweep.maps(free, _scatter, np.flatnonzero(free))
    if not squares.sum() > 0:
        return None
    variance = squares.sum() / freedom.sum()
    # Half the mean squared difference of two channels is the variance less their covariance.
    correlations = [
        1 - total.sum() / pairs.sum() / (2 * variance) if pairs.any() else 0
        for total, pairs in (steps[:2], steps[2:])
    ]
    if 1 - correlations[1] > _SMOOTH_STEPS * (1 - correlations[0]) and not certain:
        return None
    significant = 0.05 + 3 / np.sqrt(freedom.sum())
    inflation = np.sqrt(1 + 2 * sum(value for value in correlations if value > significant))
    side = 2 * int(np.sqrt(_POOLED_VALUES / (free.sum() - 1)) / 2 + 0.5) + 1
    pooled = [uniform_filter(part, side, mode="constant") for part in (squares, freedom)]
    # The filter leaves round-off where there are no values.
    sigma = np.sqrt(np.abs(pooled[0]) / np.where(pooled[1] > 1e-6, pooled[1], np.nan))
    # Taking off each spectrum's mean takes more of the variance if channels are correlated.
    sigma *= np.sqrt((free.sum() - 1) / max(free.sum() - inflation**2, 1))
    return ChannelNoise(sigma, float(inflation), int(free.sum()))


def _quiet(sweep: Sweep, candidates: np.ndarray) -> np.ndarray:
    """Tell the channels whose mean square is as low as the quietest quarter's."""
    squares, counts = sweep.totals(candidates, _channel_squares)
    filled = squares > 0
    quiet = np.zeros_like(candidates)
    if filled.any():
        power = squares[filled] / counts[filled]
        margin = 1 + np.maximum(0.15, 5 * np.sqrt(2 / counts[filled]))
        quiet[np.flatnonzero(candidates)[filled]] = power <= margin * np.quantile(power, 0.25)
    return quiet


def _channel_squares(values: np.ndarray, sigma: None) -> np.ndarray:
    return np.array([np.nansum(values**2, axis=(1, 2)), np.isfinite(values).sum(axis=(1, 2))])


def _scatter(values: np.ndarray, sigma: None, channels: np.ndarray) -> np.ndarray:
    """Return sums of squares about each spectrum's mean, and of steps of one and two channels."""
    count = np.isfinite(values).sum(axis=0)
    mean = np.nansum(values, axis=0) / np.maximum(count, 1)
    sums = [np.nansum((values - mean) ** 2, axis=0), np.maximum(count - 1, 0)]
    for shift in (1, 2):
        steps = (values[shift:] - values[:-shift])[channels[shift:] - channels[:-shift] == shift]
        sums += [np.nansum(steps**2, axis=0), np.isfinite(steps).sum(axis=0)]
    return np.array(sums)
