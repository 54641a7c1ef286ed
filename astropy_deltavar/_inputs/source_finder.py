"""Find the compact sources of one width in an array, and how far each reaches.

Lengths are in σ of a Gaussian source, whose shape is given as a covariance.

1. The map is filtered: F is its weighted mean under the source's profile, less that under one
   twice as wide. Holes and edges carry no weight, as in the Δ-variance itself.
2. The scatter of F is measured around each pixel, so that bright and faint parts of a map are
   each held to their own. It is never taken to be less than a known uncertainty implies.
3. A local maximum of F above the threshold is a source if the map falls off from it in every
   direction. Ridges fail this test, and so do gradients that leak in at an edge.
4. Its disc reaches to where a Gaussian of its height sinks into that scatter, and on from there
   for as long as the map keeps falling: real stars have wings.

A Gaussian source of height 1 and width s gives F = 3s² / ((s² + 1)(s² + 4)) at its centre.
"""

import math

import numpy as np
import scipy  # loads ndimage, which is slow to import, at its first use

from .arrays import Block

_RESPONSE = 0.3  # F for s = 1
_TRUNCATE = 3.5  # kernels end at this many of their own σ
# The side of the box in which the scatter is measured: 12 beams, for an error of about 10 %.
_WINDOW = 28.0
# With less than this share of valid pixels around it, a place cannot be judged.
_LEAST_COVERAGE = 0.05
# E ln|x| = ln σ - (γ + ln 2)/2 for a normal x.
_LOG_BIAS = (np.euler_gamma + math.log(2)) / 2
# A source has faded where it has sunk to this share of the scatter.
_FADED = 1 / 3
# On a ring of this radius the smoothed source has fallen by 1.3 F; a peak must show a third.
_RING, _LEAST_FALL = 2.5, 0.4
# A source wider than the beam may vary by this share of its height around its flank. The stars of
# a Digitized Sky Survey plate vary by 0.02 to 0.07, and a nebula in an MSX map by 0.15.
_ROUND = 0.1
# A wing is round: its fall is this many times the scatter of that fall along the rim.
_WING = 3.0
# Where a wing is lost from sight it is still that high. This much further out, a Moffat profile
# with β = 2.5 has sunk to a quarter.
_BEYOND = 1.3
_SIGMA_PER_MAD = 1.4826
_ANGLES = np.arange(32) * np.pi / 16
# In σ of the beam: 17 times its FWHM.
LARGEST_RADIUS = 40.0
# How far from a source the map has a say in whether it is one.
REACH = _WINDOW / 2 + 2 * _TRUNCATE + 2


def detect(block: Block, covariance: np.ndarray, threshold: float, width: int) -> np.ndarray:
    """Return the row, column and radius of each source in a block.

    ``covariance`` is that of a source ``width`` beams wide. If that is more than one, sources that
    answer more to a filter half as wide are left for it, and the others must be round.
    """
    valid, widths = block.weights > 0, np.sqrt(np.diag(covariance))
    if not valid.any():
        return np.empty((0, 3))
    core, core_weight = _local_mean(block, widths)
    coverage = 1.0 if valid.all() else _smoothed(valid.astype(float), widths, "nearest")
    # A wide source may have its centre in a hole, where a saturated core was blanked.
    sought = valid if width == 1 else valid | (coverage > _LEAST_COVERAGE)
    filtered = np.where(sought, core - _local_mean(block, 2 * widths)[0], 0)
    # Round-off is no structure.
    scatter = np.maximum(_local_scatter(filtered * valid, widths), 1e-12 * np.abs(core))
    # Where the core meets few pixels, it averages less noise away.
    scatter /= np.sqrt(np.where(sought, coverage, 1))
    if block.sigma is not None:
        scatter = np.maximum(scatter, _noise(block.weights * block.sigma, widths) / core_weight)
    peaks = filtered > threshold * scatter
    if not peaks.any():
        return np.empty((0, 3))
    peaks &= filtered == scipy.ndimage.maximum_filter(filtered, 2 * np.ceil(widths).astype(int) + 1)
    if width > 1:
        peaks &= ~valid | (filtered > _local_mean(block, widths / 2)[0] - core)
    falls = _falls(core, valid, np.argwhere(peaks), covariance)
    peaks[peaks] = np.fmin.reduce(falls, axis=1) > _LEAST_FALL * filtered[peaks]
    centres = np.argwhere(peaks) + _offsets(filtered, *np.nonzero(peaks))
    height, scatter = filtered[peaks] / _RESPONSE, scatter[peaks]
    radii = np.sqrt(2 * np.log(np.maximum(height / (_FADED * scatter), math.e)))
    image = block.with_gaps
    most = LARGEST_RADIUS / width
    winged = _follow_wings(image, centres, covariance, radii, most)
    radii = np.where((winged > radii) | (width > 1), _BEYOND * winged, radii)
    discs = np.column_stack([centres, np.minimum(radii, most)])
    if width == 1:
        return discs
    return discs[_lopsidedness(image, centres, covariance) < _ROUND * height]


def _smoothed(field: np.ndarray, widths: np.ndarray, beyond: str = "constant") -> np.ndarray:
    return scipy.ndimage.gaussian_filter(field, widths, mode=beyond, truncate=_TRUNCATE)


def _local_mean(block: Block, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean under a Gaussian and its weight; NaN where it meets none."""
    weight = _smoothed(block.weights, widths)
    weight[weight == 0] = np.nan
    return _smoothed(block.weights * block.data, widths) / weight, weight


def _local_scatter(filtered: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return σ of F around each pixel, from its geometric mean, which sources hardly raise."""
    size = 2 * np.round(_WINDOW / 2 * widths).astype(int) + 1
    counted = filtered != 0
    logs = np.log(np.abs(filtered), out=np.zeros(filtered.shape), where=counted)
    share = scipy.ndimage.uniform_filter(counted.astype(float), size, mode="constant")
    total = scipy.ndimage.uniform_filter(logs, size, mode="constant")
    enough = share > _LEAST_COVERAGE
    mean = np.divide(total, share, out=np.full(share.shape, np.inf), where=enough)
    return np.exp(mean + _LOG_BIAS)


def _noise(weighted_sigma: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return σ of F under independent pixel noise, times the core's weight."""
    # The squared core is a Gaussian √2 narrower, of sum 1 / (4π σ_y σ_x). Taking off the wider
    # mean leaves 1 - 4/5 + 1/4 of its variance.
    variance = _smoothed(weighted_sigma**2, widths / math.sqrt(2))
    return np.sqrt(0.45 * variance / (4 * np.pi * widths.prod()))


def _offsets(filtered: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return where within its pixel each maximum lies, from a parabola along each axis."""
    padded, offsets = np.pad(filtered, 1, mode="reflect"), []
    for y, x in ((1, 0), (0, 1)):
        before, at, after = (padded[rows + 1 + k * y, columns + 1 + k * x] for k in (-1, 0, 1))
        offsets.append((after - before) / np.maximum(2 * (2 * at - before - after), 1e-300))
    return np.column_stack(offsets)


def _ring(centres: np.ndarray, covariance: np.ndarray, radii: np.ndarray | float) -> np.ndarray:
    """Return the points on a ring around each centre, as (axis, centre, angle)."""
    directions = np.linalg.cholesky(covariance) @ [np.sin(_ANGLES), np.cos(_ANGLES)]
    return centres.T[:, :, None] + np.reshape(radii, (-1, 1)) * directions[:, None]


def _paired(falls: np.ndarray) -> np.ndarray:
    """Average each point of a ring with the opposite one, which cancels a gradient.

    Beside an edge or a hole, where most points have no opposite, they are left as they are.
    """
    paired = (falls + np.roll(falls, len(_ANGLES) // 2, axis=1)) / 2
    return np.where(np.isnan(paired).mean(axis=1, keepdims=True) > 1 / 2, falls, paired)


def _falls(
    core: np.ndarray, valid: np.ndarray, peaks: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Return how far the smoothed map falls from each peak in each direction; NaN if unknown."""
    points = _ring(peaks, covariance, _RING)
    known = scipy.ndimage.map_coordinates(valid, points, order=0, mode="grid-constant")
    ring = scipy.ndimage.map_coordinates(core, points, order=1, mode="nearest")
    return _paired(np.where(known, core[tuple(peaks.T)][:, None] - ring, np.nan))


def _lopsidedness(image: np.ndarray, centres: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the scatter around the flank of each source, or its foot if that is blank."""
    rings = [_ring(centres, covariance, radius) for radius in (1.5, _RING)]
    flank, foot = (
        scipy.ndimage.map_coordinates(image, ring, order=1, cval=np.nan) for ring in rings
    )
    known = np.where(np.isnan(flank).all(axis=1, keepdims=True), foot, flank)
    return np.ma.masked_invalid(known).std(axis=1).filled(np.inf)


def _median(values: np.ndarray) -> np.ndarray:
    """Return the median of what is not NaN in each row; NaN if nothing is."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2


def _follow_wings(
    image: np.ndarray, centres: np.ndarray, covariance: np.ndarray, radii: np.ndarray, most: float
) -> np.ndarray:
    """Widen each disc while the map falls alike all round it, over the next beam."""
    radii = np.minimum(radii, most)
    growing = np.arange(len(radii))
    while growing.size:
        rings = [_ring(centres[growing], covariance, radii[growing] + step) for step in (0, 2)]
        inner, outer = (
            scipy.ndimage.map_coordinates(image, r, order=1, cval=np.nan) for r in rings
        )
        falls = _paired(inner - outer)
        fall = _median(falls)
        scatter = _SIGMA_PER_MAD * _median(np.abs(falls - fall[:, None]))
        falling = (fall > _WING * scatter) & (scatter > 0)
        growing = growing[falling & (radii[growing] + 0.5 <= most)]
        radii[growing] += 0.5
    return radii
