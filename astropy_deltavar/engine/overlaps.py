"""Sums over R(d), the overlap of a filter's parts with themselves when shifted by d."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..wavelets import FrenchHat, Wavelet
from .bands import sampled_sum

# A product of Gaussians with a larger variance sums alike wherever it lies between pixels.
_RIPPLE_VARIANCE = 1.5


class Overlaps(NamedTuple):
    """One sum for each lag: of the core, of the annulus and of their difference."""

    core: np.ndarray
    annulus: np.ndarray
    hat: np.ndarray


def overlap_sums(wavelet: Wavelet, sizes: np.ndarray, factors: np.ndarray) -> Overlaps:
    """Return Σ R(d) factors(d), for factors that are centred on d = 0."""
    # R is even in both axes, so one quadrant serves.
    quadrant = _folded(_folded(factors).T).T
    return _sums(wavelet, sizes, quadrant, np.eye(quadrant.shape[1]))


def separable_overlap_sums(
    wavelet: Wavelet, sizes: np.ndarray, down: np.ndarray, across: np.ndarray
) -> Overlaps:
    """Do the same for the factors ``down @ across.T``, which may be too many to store."""
    return _sums(wavelet, sizes, _folded(down), _folded(across))


def _folded(centred: np.ndarray) -> np.ndarray:
    middle = len(centred) // 2
    half = centred[middle:] + centred[middle::-1]
    half[0] /= 2
    return half


def _sums(wavelet: Wavelet, sizes: np.ndarray, down: np.ndarray, across: np.ndarray) -> Overlaps:
    # Core and outer shape both have a peak of 1, so that the annulus is their difference.
    if isinstance(wavelet, FrenchHat):
        rows = [_disc_sums(wavelet._chords(size), down, across) for size in sizes]
        inner, mixed, outer, core_sum, outer_sum = np.reshape(rows, (-1, 5)).T
    else:
        variances = np.square(sizes.T)[:, None] / 8 * np.array([[1], [wavelet.ratio**2]])
        y, x = (
            _gaussian_overlaps(axis[[0, 0, 1]], axis[[0, 1, 1]], len(factors)) @ factors
            for axis, factors in zip(variances, (down, across), strict=True)
        )
        inner, mixed, outer = np.vecdot(y, x)
        core_sum, outer_sum = np.vectorize(sampled_sum, [float])(variances).prod(axis=0)
    annulus_sum = outer_sum - core_sum
    core, annulus = inner / core_sum**2, (outer - 2 * mixed + inner) / annulus_sum**2
    return Overlaps(core, annulus, core + annulus - 2 * (mixed - inner) / core_sum / annulus_sum)


def _gaussian_overlaps(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """Return Σ_a k(a) k'(a + d) for d below ``count``, given the two Gaussians' variances."""
    shifts, total = np.arange(count), first + second
    joint = first * second / total
    exponent = np.maximum(shifts**2 / (-2 * total[..., None]), -200)
    overlaps = np.exp(exponent) * np.sqrt(2 * np.pi * joint)[..., None]
    # The product is a Gaussian of variance ``joint`` between pixels; Poisson's sum.
    narrow = joint < _RIPPLE_VARIANCE
    if narrow.any():
        waves = np.arange(1, int(1.5 / np.sqrt(joint.min())) + 2)[:, None, None]
        phases = 2 * np.pi * waves * (first / total)[narrow, None] * shifts
        heights = np.exp(-2 * np.pi**2 * joint[narrow, None] * waves**2)
        overlaps[narrow] *= 1 + 2 * np.sum(heights * np.cos(phases), axis=0)
    return overlaps


def _disc_sums(chords: np.ndarray, down: np.ndarray, across: np.ndarray) -> list[float]:
    """Return the sums for core × core, core × outer and outer × outer disc, and both areas."""
    rows, longest = chords.shape[1], chords.max()
    down, across = down[:rows], across[:longest]
    padded = np.zeros((3, rows + len(down) - 1), int)
    padded[:, :rows] = chords[[0, 1, 1]]
    first, second = chords[[0, 0, 1], None], sliding_window_view(padded, rows, axis=1)
    # As two chords slide apart, their overlap falls from one half-length on, to 0 at another.
    starts = (longest + 1) * np.arange(3 * len(down)).reshape(3, -1, 1)
    parted, sliding = (
        np.bincount((starts + length // 2).ravel(), minlength=starts.size * (longest + 1))
        for length in (first + second, np.abs(first - second))
    )
    bends = (parted - sliding).reshape(3, len(down), -1)
    overlaps = bends[..., :0:-1].cumsum(axis=2).cumsum(axis=2)[..., ::-1][..., : len(across)]
    return [*np.sum(overlaps.astype(float) @ across * down, axis=(1, 2)), *chords.sum(axis=1)]
