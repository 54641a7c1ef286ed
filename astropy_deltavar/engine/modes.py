"""Correlated noise under a small filter, as a few smooth patterns with independent amplitudes."""

import numpy as np

# The patterns that are left out may hold this share of the filter's response to the noise.
_LEFT_OUT = 0.03
_MOST_MODES = 16
_MOST_PIVOTS = 80


def noise_modes(core: np.ndarray, annulus: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return patterns φ on the kernels' grid, with Σ φ(a) φ(b) ≈ C(a - b) under the filter.

    They are scaled so that an even map has its exact floor.
    """
    share = (core + annulus) / 2
    inside = share > 0
    offsets = np.argwhere(inside) @ np.linalg.cholesky(np.linalg.inv(correlation))
    # Cholesky's factor, with pivots, one column at a time: the matrix itself may be huge.
    factor, rest = np.zeros((0, len(offsets))), np.ones(len(offsets))
    # A filter much smaller than the correlation responds with the fourth power of its radius.
    negligible = max(1e-6 * min(np.ptp(offsets, axis=0).min() / 2, 1) ** 4, 1e-12)
    y, x = offsets.T.copy()
    while rest.max() > negligible and len(factor) < _MOST_PIVOTS:
        pivot = rest.argmax()
        column = np.exp(-((y - y[pivot]) ** 2 + (x - x[pivot]) ** 2) / 2)
        column -= factor[:, pivot] @ factor
        factor = np.vstack([factor, column / np.sqrt(rest[pivot])])
        rest -= factor[-1] ** 2
    strengths, turn = np.linalg.eigh(factor * share[inside] @ factor.T)
    patterns = turn.T[::-1] @ factor
    responses = (patterns @ (core - annulus)[inside]) ** 2
    needed = np.count_nonzero(np.cumsum(strengths) > _LEFT_OUT * responses.sum())
    count = min(max(int(needed), 6), _MOST_MODES, len(patterns))
    modes = np.zeros((count, *core.shape))
    modes[:, inside] = patterns[:count] * np.sqrt(responses.sum() / responses[:count].sum())
    return modes
