"""Make two maps comparable: the coarser one's grid, a common beam, and common weights.

A map is smoothed and put on the other's grid block by block. Both steps take weighted means, so
holes stay holes and do not darken their surroundings.

Beams, smoothing kernels and the noise's correlation are all Gaussians, so their covariances add.
Smoothing and averaging keep the noise's power at long wavelengths, σ² Σ C(d) × the pixel's area,
which tells how σ changes.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.wcs.wcsapi import HighLevelWCSWrapper, SlicedLowLevelWCS

from .._base.even_noise import sampled
from .._base.scales import FWHM_PER_SIGMA, BeamShape, LagScale
from .._base.setting import Setting
from .._parallel.boxes import Box, Deferred, box_shape, enclosing_box, moved, overlap, split_box
from .._parallel.choice import scheduler_for
from .._parallel.memory import require_memory
from .._parallel.progress import Progress
from ..exceptions import _warn
from ..findings import Finding, Severity
from .arrays import Block, LazyArray, MapArrays
from .footprints import box_under, footprints, jacobian, middle, no_overlap, share_grid
from .frames import high_level
from .geometry import Geometry, measure_geometry
from .prepare import PreparedMap
from .statistics import scan

_BLOCK_SIDE = 768
# Gaussians are read out to this many σ.
_REACH = 4.5


def reprojection_sigma(zoom: float) -> float:
    """Return the σ in new pixels of the Gaussian that averages old ones, ``zoom`` times finer.

    At 0.4 new pixels, aliasing adds under 1 % to the noise. It is at least half an old pixel, for
    a narrower one would shift structure by over 0.02 px towards the nearest.
    """
    return max(0.4, 0.5 / zoom)


def resampled(
    source: PreparedMap,
    target: PreparedMap,
    footprint: Box,
    kernel: np.ndarray,
    zoom: float,
    factors: tuple[float, float],
    progress: Progress,
) -> MapArrays:
    """Smooth by a Gaussian whose covariance is ``kernel``, and reproject unless the WCS is shared.

    A new pixel is ``zoom`` old ones wide. Its value and its σ are ``factors`` times theirs.
    """
    blur = reprojection_sigma(zoom)
    margin = math.ceil(_REACH * (math.sqrt(kernel.diagonal().max()) + zoom * blur))
    side = max(round(max(_BLOCK_SIDE, 2 * margin) / zoom), 8)
    boxes, noisy = split_box(footprint, (side, side)), source.arrays.sigma is not None
    needed = 8 * (2 + noisy) * math.prod(box_shape(footprint))
    require_memory(needed, "Matching the maps", "Use cut-outs, or match them beforehand")
    # Pages of zeros that are never written take no memory.
    fields = np.zeros((2 + noisy, *target.arrays.shape))
    scheduler = scheduler_for(source.arrays.stored, 1)
    grids = None if source.wcs is target.wcs else (source.wcs, target.wcs, zoom)
    progress.expect(len(boxes))
    covered = []
    for box in boxes:
        if (under := box_under(source, target, box, margin)) is None:
            progress.advance()
            continue
        block, mean = source.arrays.block(under), source.statistics.mean
        call = Deferred(_resample, block, mean, kernel, under, box, grids)
        (fields[:, *box],) = scheduler.run([call], progress.advance)
        fields[0][box] *= factors[0]
        fields[2:, *box] *= factors[1]
        covered += [box] * bool(fields[1][box].any())
    if not covered:
        raise no_overlap()
    sigma = LazyArray(fields[2]) if noisy else None
    return MapArrays(LazyArray(fields[0]), sigma, LazyArray(fields[1]), box=enclosing_box(covered))


def _resample(
    block: Block, mean: float, kernel: np.ndarray, under: Box, box: Box, grids: Any
) -> np.ndarray:
    """Return the values, the weights and any σ in ``box``; the weights are 0 without data."""
    valid = block.weights > 0
    variance = [] if block.sigma is None else [block.sigma**2]
    fields = np.array([valid, block.weights * (block.data - mean), block.weights, *variance])
    fields = np.concatenate([valid[None], _smoothed(fields, kernel)])
    fields = (
        _reprojected(fields, under, box, *grids) if grids else fields[:, *moved(box, under, -1)]
    )
    covered, count, weighted, weights, *variance = fields
    kept = (covered > 0.5) & (count > 0) & (weights > 0)
    with np.errstate(all="ignore"):
        sigma = np.sqrt(np.array(variance).reshape(-1, *count.shape) / count)
        return np.where(kept, [weighted / weights + mean, weights / count, *sigma], 0)


def _smoothed(fields: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    # scipy.fft is slow to import.
    from scipy import fft

    if not kernel.any():
        return fields
    _, rows, columns = fields.shape
    padded = np.add((rows, columns), _REACH * np.sqrt(abs(kernel.diagonal()))).astype(int) + 4
    shape = [fft.next_fast_len(int(length), real=True) for length in padded]
    y, x = np.ix_(fft.fftfreq(shape[0]), fft.rfftfreq(shape[1]))
    (a, b), (_, d) = kernel
    # In Fourier space, a Gaussian that is narrower than a pixel keeps its width too.
    damping = np.exp(-2 * np.pi**2 * (a * y**2 + 2 * b * y * x + d * x**2))
    return fft.irfft2(fft.rfft2(fields, shape) * damping, shape)[:, :rows, :columns]


class _Nearby(SlicedLowLevelWCS):
    """A box of a WCS, which gives no pixel for a place further from it than ``margin``.

    reproject samples all that a new pixel covers, on the map or off it. Towards the horizon of a
    tangent plane that has no bound.
    """

    def __init__(self, wcs: Any, box: Box, margin: float) -> None:
        super().__init__(wcs, box)
        self._sides, self._margin = box_shape(box)[::-1], margin

    def world_to_pixel_values(self, *world: Any) -> Any:
        pixels = super().world_to_pixel_values(*world)
        beyond = [abs(p - n / 2) - n / 2 for p, n in zip(pixels, self._sides, strict=True)]
        return tuple(np.where(np.maximum(*beyond) < self._margin, pixels, np.nan))


def _reprojected(
    fields: np.ndarray, under: Box, box: Box, source: Any, target: Any, zoom: float
) -> np.ndarray:
    # reproject is slow to import.
    from reproject import reproject_adaptive

    old = _Nearby(high_level(source, target).low_level_wcs, under, 4 * zoom + 2)
    new = SlicedLowLevelWCS(high_level(target, source).low_level_wcs, box)
    moved_fields = reproject_adaptive(
        (fields, HighLevelWCSWrapper(old)),
        HighLevelWCSWrapper(new),
        shape_out=(len(fields), *box_shape(box)),
        kernel_width=2 * reprojection_sigma(zoom),
        despike_jacobian=True,  # for the seam of a map of the whole sky
        boundary_mode="grid-constant",
        return_footprint=False,
    )
    return np.nan_to_num(moved_fields)


Observed = tuple[PreparedMap, Setting]

# A beam whose variance falls short of the common one's by less than this share is left as it is.
_SAME_BEAM = 0.02
# Stands for the correlation of independent pixels, in px²: neighbours share e⁻⁵⁰.
_NO_CORRELATION = 0.01 * np.eye(2)
# Pixels that differ by less than this share are alike.
_SAME_PIXEL = 0.01
# An overlap that is narrower than this many pixels holds no lag.
_LEAST_OVERLAP = 3
# Without a solid angle, a unit of one of these kinds may be meant for each pixel.
_AMOUNTS = (u.Jy, u.W, u.erg, u.ct, u.ph, u.electron, u.adu, u.DN)


def matched(pair: list[Observed], progress: Progress) -> tuple[list[Observed], dict[str, str]]:
    """Return two maps that share their pixels and weights, and what was done to them."""
    same = share_grid(pair[0][0], pair[1][0])
    if not same:
        shared = footprints(pair[0][0], pair[1][0])
        pair = [_seen_at(*own, *part) for own, part in zip(pair, shared, strict=True)]
    maps = [prepared for prepared, _ in pair]
    home = _home(maps, same)
    target, notes = maps[home], {"grid": "the same for both maps"}
    turns, blurs, footprint = [np.eye(2)] * 2, [np.zeros((2, 2))] * 2, target.statistics.box
    if not same:
        points, footprint = shared[home]
        if np.ptp(points, axis=1).min() < _LEAST_OVERLAP:
            raise ValueError(
                f"the maps do not overlap by {_LEAST_OVERLAP} pixels of the coarser one, which "
                f"are {target.scale.pixel:.3g} wide; no lag fits in that"
            )
        turns[1 - home] = turn = jacobian(maps[1 - home], target, points)
        blurs[1 - home] = np.eye(2) * reprojection_sigma(abs(np.linalg.det(turn)) ** -0.5) ** 2
        notes["grid"] = f"{'ba'[home]} reprojected onto the grid of {'ab'[home]}"
    distance = next((m.scale.distance for m in maps if m.scale.distance is not None), None)
    scale = LagScale(target.scale.pixel, distance)
    beam, kernels, notes["smoothing"] = _common_beam(maps, turns, blurs, target, scale)

    notes |= {f"beam_{name}": str(m.beam or "none") for name, m in zip("ab", maps, strict=True)}

    results = []
    for index, (prepared, setting) in enumerate(pair):
        arrays, regridded = prepared.arrays, not same and index != home
        if regridded or kernels[index].any():
            turn, back = turns[index], np.linalg.inv(turns[index])
            old = setting.correlation
            new = turn @ (0 * turn if old is None else old) @ turn.T + _NO_CORRELATION
            new += 2 * (kernels[index] + blurs[index])
            area = abs(np.linalg.det(turn))
            factor = math.sqrt(area * sampled(old).sum() / sampled(new).sum())
            grid = target if regridded else replace(target, wcs=prepared.wcs)
            kernel = back @ kernels[index] @ back.T
            gain = _gain(prepared, "ab"[index], area, beam)
            if gain != 1:
                notes[f"rescaled_{'ab'[index]}"] = f"by {gain:.4g}, to the new pixel or beam"
            factors = gain, gain * factor
            arrays = resampled(prepared, grid, footprint, kernel, area**-0.5, factors, progress)
            setting = replace(setting, noise_correlation="measured", measured_correlation=new)
        elif setting.correlation is not None and setting.beam is not beam:
            setting = replace(
                setting, noise_correlation="measured", measured_correlation=setting.correlation
            )
        # A beam that is known for one map alone stays with that map.
        own = beam or (prepared.beam and _on_grid(prepared.beam, turns[index], blurs[index]))
        geometry = {"wcs": target.wcs, "geometry": target.geometry, "scale": scale, "beam": own}
        prepared = replace(prepared, arrays=arrays, **geometry)
        results.append(
            (prepared, replace(setting, scale=scale, steps=target.geometry.steps, beam=own))
        )
    return _sharing_weights(results, maps if same else [target]), notes


def _seen_at(prepared: PreparedMap, setting: Setting, points: np.ndarray, box: Box) -> Observed:
    """Return a map with the pixels that it has in a part, if they are not those of its centre."""
    if box == prepared.statistics.box:
        return prepared, setting
    row, column = middle(points)
    old, new = prepared.geometry, measure_geometry(prepared.wcs, (row, column), box)
    if new.side is None:
        return prepared, setting
    # What holds of these in the part has just been found anew.
    kept = (f for f in prepared.findings if f.code not in ("varying_pixel_scale", "skewed_pixels"))
    prepared = replace(prepared, findings=tuple(kept))
    turn = np.linalg.solve(_to_sky(new), _to_sky(old)) * (old.side / new.side).to_value(u.one)
    if abs(turn - np.eye(2)).max() < _SAME_PIXEL:
        return prepared, setting
    scale = LagScale(new.side, prepared.scale.distance)
    beam = prepared.beam and _on_grid(prepared.beam, turn, 0 * turn)
    return (
        replace(prepared, geometry=new, scale=scale, beam=beam),
        replace(setting, scale=scale, steps=new.steps, beam=beam),
    )


def _gain(prepared: PreparedMap, name: str, area: float, beam: BeamShape | None) -> float:
    """Return what keeps a unit per pixel or per beam true. An old pixel is ``area`` new ones."""
    unit = prepared.unit
    divisors = [base for base, power in zip(unit.bases, unit.powers, strict=True) if power < 0]
    if u.pix in divisors:
        return 1 / area
    if u.beam in divisors and beam and prepared.beam:
        return (
            math.sqrt(np.linalg.det(beam.covariance) / np.linalg.det(prepared.beam.covariance))
            / area
        )
    if (
        abs(area - 1) > _SAME_PIXEL
        and any(base.is_equivalent(_AMOUNTS) for base in unit.bases)
        and not any(base.is_equivalent((u.rad, u.sr, u.beam)) for base in divisors)
    ):
        _warn(
            Finding(
                "unit_without_area",
                Severity.NOTE,
                "{map} is in {unit}, which names no area, so its values still refer to its own "
                "pixels, of which {ratio:.3g} make a new one. The correlation is unaffected.",
                "To have them rescaled, give the unit or BUNIT as '{per_pixel}'",
                map=name,
                unit=unit,
                ratio=1 / area,
                per_pixel=unit / u.pix,
            )
        )
    return 1.0


def _to_sky(geometry: Geometry) -> np.ndarray:
    """Return the steps east and north that a step along each axis makes, in mean pixel sides."""
    return geometry.compass * geometry.steps


def _home(maps: list[PreparedMap], same: bool) -> int:
    """Return which map lends its grid: the coarser, or the one that has coordinates."""
    a, b = (prepared.geometry.side for prepared in maps)
    if a is None or b is None:
        return int(a is None and b is not None)
    return int(not same and b > 1.001 * a)


def _on_grid(beam: BeamShape, turn: np.ndarray, blur: np.ndarray) -> BeamShape:
    return replace(beam, covariance=turn @ beam.covariance @ turn.T + blur)


def _common_beam(
    maps: list[PreparedMap],
    turns: list[np.ndarray],
    blurs: list[np.ndarray],
    target: PreparedMap,
    scale: LagScale,
) -> tuple[BeamShape | None, list[np.ndarray], str]:
    """Return the smallest beam that holds both, the kernels that lead to it, and a note."""
    known = [prepared.beam for prepared in maps if prepared.beam]
    if len(known) < 2:
        lacking = "both beams are" if not known else f"the beam of {'ab'[bool(maps[0].beam)]} is"
        return None, [np.zeros((2, 2))] * 2, f"none, as {lacking} unknown"
    first, second = (beam.covariance for beam in map(_on_grid, known, turns, blurs))
    # In the frame where the first beam is a unit circle, take the longer of each axis.
    root = np.linalg.cholesky(first)
    ratios, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, second).T))
    axes, common = root @ axes, np.maximum(ratios, 1)
    lacks = [np.where(common - r > _SAME_BEAM * common, common - r, 0) for r in (1, ratios)]
    kernels = [axes * lack @ axes.T for lack in lacks]
    beam = _described(axes * common @ axes.T, target, scale)
    for own, kernel, blur in zip(known, kernels, blurs, strict=True):
        if not (kernel.any() or blur.any()):
            beam = own
    names = " and ".join(name for name, k in zip("ab", kernels, strict=True) if k.any())
    return beam, kernels, f"{names} to a beam of {beam}" if names else "none, as the beams agree"


def _described(covariance: np.ndarray, target: PreparedMap, scale: LagScale) -> BeamShape:
    """Return a beam on the target's grid with its axes and its angle from north to east."""
    to_sky = _to_sky(target.geometry)
    variances, axes = np.linalg.eigh(to_sky @ covariance @ to_sky.T)
    unit = scale.default_unit
    minor, major = FWHM_PER_SIGMA * np.sqrt(variances) * scale.per_pixel(unit) * unit
    minor = major if major < 1.005 * minor else minor
    return BeamShape(major, minor, np.degrees(np.arctan2(*axes[:, 1])) % 180 * u.deg, covariance)


@dataclass(frozen=True)
class _SharedWeights(MapArrays):
    """A map whose weights are the geometric mean of its own and another's."""

    other: Any = None

    @property
    def stored(self) -> list[Any]:
        return super().stored + self.other.stored

    def block(self, box: Box) -> Deferred:
        return Deferred(_shared, super().block(box), self.other.block(box))


def _shared(own: Block, other: Block) -> Block:
    weights = np.sqrt(own.weights) * np.sqrt(other.weights)
    sigma = None if own.sigma is None else own.sigma * (weights > 0)
    return Block(own.data * (weights > 0), weights, sigma, own.faults)


def _sharing_weights(pair: list[Observed], on_grid: list[PreparedMap]) -> list[Observed]:
    """Give both maps the weights √(w_a w_b), so that one sky with two sets of holes agrees."""
    box: Any = on_grid[0].statistics.box
    for other in [m.statistics.box for m in on_grid] + [m.arrays.box for m, _ in pair]:
        if other and (box := overlap(box, other)) is None:
            raise no_overlap()
    results = []
    for (own, setting), (other_map, _) in (pair, pair[::-1]):
        arrays = _SharedWeights(**vars(own.arrays) | {"box": box}, other=other_map.arrays)
        try:
            statistics = scan(arrays, warn=False)
        except ValueError:
            raise no_overlap() from None
        results.append((replace(own, arrays=arrays, statistics=statistics), setting))
    return results
