"""What a noise floor gains when a mirrored or wrapped map shows a filter the same noise twice.

The engines take the noise as going on for ever. The difference is summed here over pairs of
pixels, with s² = (w·σ)² taken as the product of its profiles along rows and columns.
"""

import math

import numpy as np

from .job import Job
from .noise_pairs import CORRELATION_REACH, NoisePairs
from .overlaps import separable_overlap_sums

# The variance of a correlation far narrower than a pixel, which is none.
_UNCORRELATED = 1e-3


def repeated_noise(job: Job, pairs: NoisePairs, variances: np.ndarray | None) -> np.ndarray:
    """Return what to add to Σ W Var F, for a correlation with these variances along the axes."""
    total = pairs.rows.sum()
    if job.boundary == "truncate" or not total:
        return np.zeros(len(job.sizes))
    down, across = (
        _pair_correlations(profile / total, variance, 2 * radius, job.boundary)
        for profile, variance, radius in zip(
            (pairs.rows, pairs.columns),
            (_UNCORRELATED,) * 2 if variances is None else variances,
            job.wavelet._radius(job.sizes.max(axis=0)),
            strict=True,
        )
    )
    return total * separable_overlap_sums(job.wavelet, job.sizes, down, across * [1, -1]).hat


def _pair_correlations(
    profile: np.ndarray, variance: float, reach: int, boundary: str
) -> np.ndarray:
    """Return Σ s(a) s(a + d) C on one axis, with the true C and with that of endless noise."""
    length, level = len(profile), np.sqrt(profile)
    period = length if boundary == "periodic" else 2 * length
    near = int((CORRELATION_REACH + 2) * math.sqrt(variance)) + 1
    steps = np.arange(-near, near + 1)
    correlation = np.exp(-(steps**2) / (2 * variance))
    line = level if boundary == "periodic" else np.concatenate([level, level[::-1]])
    pixels = np.arange(length)
    products, mirrored = np.zeros(len(steps)), np.zeros(period)
    true = np.zeros(period)
    for index, (step, factor) in enumerate(zip(steps, correlation, strict=True)):
        partners = pixels + step
        pair = level * line[partners % period]
        products[index] = pair.sum()
        if boundary == "periodic":
            true[step % period] = max(true[step % period], products[index] * factor)
            continue
        inside = (partners >= 0) & (partners < length)
        true[step % period] += pair[inside].sum() * factor
        mirrored[(pixels + partners + 1)[inside]] += pair[inside] * factor
    shifts = np.arange(-max(reach, near), max(reach, near) + 1)
    endless = np.zeros(len(shifts))
    endless[steps + shifts[-1]] = products * correlation
    return np.stack([(true + mirrored)[shifts % period], endless], axis=1)
