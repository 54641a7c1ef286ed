"""Join a map's arrays, region, WCS and beam into one prepared map."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from .._base.scales import BeamShape, LagScale
from .._base.treatment import Offsets, Treatment, Trend
from .._parallel.boxes import box_shape, overlap, whole_box
from ..exceptions import _warn
from ..findings import Finding, Option, Severity
from .arrays import LazyArray, MapArrays
from .beams import beam_in_meta, beam_shape
from .counts import (
    as_rate,
    check_counts,
    warn_if_raw_counts,
    warn_if_root_of_counts,
    with_expected_weights,
)
from .geometry import Geometry, checked_wcs, measure_geometry
from .offsets import find_offsets
from .raw import Raw
from .scatter import warn_if_scatter_disagrees
from .source_masks import SourceMask, find_sources, without_sources
from .statistics import MapStatistics, follows_values, scan
from .transforms import less, transformed
from .trends import TrendInput, check_divisor, find_trend, has_latitude, where_known
from .trim import trimmed

# The paper's least side for a slope, at a mean weight of 1.
_LEAST_SIDE = 30


@dataclass(frozen=True)
class MapInput:
    """A map with all that the user has said of it, short of a region."""

    raw: Raw
    distance: u.Quantity | None
    beam: Any
    source_threshold: float | None = None  # in σ; None leaves sources in
    transform: str | None = None
    trim: u.Quantity | float | None = None  # a bare number is in pixels
    offsets: str | None = None
    trend: TrendInput | None = None
    # Only for photon counts, whose weights in ``raw`` are the exposure.
    background: LazyArray | None = None
    workers: int | str | None = None  # for the search for sources


@dataclass(frozen=True)
class PreparedMap:
    """A map, or one component of a volume, that has been checked and measured."""

    arrays: MapArrays
    statistics: MapStatistics
    unit: u.UnitBase
    wcs: Any
    geometry: Geometry
    scale: LagScale
    beam: BeamShape | None
    origin: dict[str, str]
    # Whether the valid pixels were chosen by their own values, as a threshold chooses them.
    mask_follows_values: bool = False
    sources: SourceMask | None = None
    treatment: Treatment = field(default_factory=Treatment)
    findings: tuple[Finding, ...] = ()
    trend: LazyArray | None = None  # in the unit that the map had before any transform

    @property
    def as_given(self) -> MapArrays:
        """The pixels that are analysed, with the values that they came with."""
        arrays = replace(self.arrays, changes=())
        if not self.treatment.is_logarithm:
            return arrays
        return replace(
            arrays, masks=(*arrays.masks, arrays.data.then(partial(np.greater_equal, 0)))
        )

    @property
    def has_logarithm(self) -> bool:
        """Whether the logarithm is worth trying: all values are positive, and still as given."""
        return self.statistics.lowest > 0 and not self.arrays.changes

    @property
    def provenance(self) -> dict[str, Any]:
        """Where the map came from and how large it is, for a result's ``meta``."""
        shape = " × ".join(map(str, self.arrays.shape))
        words = {**self.origin, **self.treatment.in_words()}
        valid = "valid_pixels" if len(self.arrays.shape) == 2 else "valid_cells"
        return {**words, "shape": shape, valid: self.statistics.count}

    @property
    def extent(self) -> float:
        """The shorter side of the box around the valid pixels, in mean pixel sides."""
        sides = zip(box_shape(self.statistics.box), self.geometry.steps, strict=True)
        return min(count * step for count, step in sides)


def prepare(
    inputs: MapInput, selections: list[list[Any]], sources: SourceMask | None = None
) -> PreparedMap:
    """Prepare the part of a map that lies in each of some lists of regions.

    ``sources`` spares the search, if they are known from a larger part of the same map.
    """
    raw, wcs = inputs.raw, checked_wcs(inputs.raw.wcs)
    arrays = whole = MapArrays(raw.data, raw.sigma, raw.weights, raw.masks)
    for shapes in selections:
        arrays = _within(arrays, shapes, wcs)
    statistics = scan(arrays)
    geometry = measure_geometry(wcs, statistics.centre, statistics.box)
    scale = LagScale(geometry.side, inputs.distance)
    given = inputs.beam is not None
    beam = (
        inputs.beam
        if given
        else raw.beam
        if raw.beam is not None
        else beam_in_meta(raw.meta, axes_suffice=True)
    )
    beam = beam_shape(beam, given, geometry, scale, arrays.shape)
    origin = dict(raw.origin)
    origin.setdefault("weights", "1/σ" if raw.sigma else "uniform")
    if raw.weights and raw.sigma:
        _warn_if_errors_are_weights(statistics)
    if raw.sigma:
        warn_if_root_of_counts(statistics)
    elif not raw.weights:
        warn_if_raw_counts(statistics)
    if inputs.background is None:
        warn_if_scatter_disagrees(statistics.sample)
    # Asked before the rim and sources are cut out: their holes leave the large scales alone.
    follows = inputs.background is None and follows_values(
        statistics, positive_only=inputs.transform == "log"
    )
    trim = masked = None
    if inputs.trim is not None:
        width = float(scale.to_pixels(inputs.trim, Option("trim", bare=True)))
        arrays, statistics, trim = trimmed(arrays, statistics, width, geometry.steps)
    if inputs.trend is not None and inputs.trend.kind == "map":
        arrays, statistics = where_known(arrays, statistics, inputs.trend.given)
    if inputs.background is not None:
        check_counts(statistics)
        whole = whole.changed(as_rate, inputs.background)
    if inputs.source_threshold is not None:
        if sources is None:
            # Regions play no part in the search, so a source just outside one is masked too.
            # In photon counts a wide, round peak is a cluster or a galaxy, and no saturated star.
            threshold, wide = inputs.source_threshold, inputs.background is None
            sources = find_sources(
                whole, statistics.box, beam, geometry.steps, threshold, wide, inputs.workers
            )
        arrays, statistics, masked = without_sources(arrays, statistics, sources)
    arrays, statistics, trend, treatment = _with_new_values(inputs, arrays, statistics, wcs)
    unit = raw.unit if inputs.transform is None else u.dimensionless_unscaled
    if inputs.transform == "log" and raw.sigma and not raw.weights:
        origin["weights"] = "1/σ of the logarithm"
    _warn_if_thin(statistics)
    return PreparedMap(
        arrays,
        statistics,
        unit,
        wcs,
        geometry,
        scale,
        beam,
        origin,
        follows,
        sources,
        replace(treatment, trim=trim, sources=masked),
        trend=trend,
    )


def _with_new_values(
    inputs: MapInput, arrays: MapArrays, statistics: MapStatistics, wcs: Any
) -> tuple[MapArrays, MapStatistics, LazyArray | None, Treatment]:
    """Take out offsets and the trend, and apply the transform; return the trend too."""
    asked, background, transform = inputs.trend, inputs.background, inputs.transform
    as_given, trend, done = statistics, None, Treatment()
    if background is not None:
        arrays = arrays.changed(as_rate, background)
        statistics = scan(arrays, warn=False)
    if asked is not None:
        precise = transform is not None or background is not None
        trend = find_trend(asked, arrays, statistics, wcs, transform == "log", precise)
        if transform == "relative" or (transform == "log" and asked.kind == "map"):
            check_divisor(arrays, statistics, trend, transform)
        kind = "rows" if asked.kind == "latitude" and not has_latitude(wcs) else asked.kind
        done = replace(done, trend=Trend(kind, transform is not None, asked.source))
    scanned = arrays
    if background is not None:
        level = trend or LazyArray(np.broadcast_to(statistics.mean, arrays.shape))
        arrays = with_expected_weights(arrays, as_given, background, level)
    if inputs.offsets is not None:
        # Offsets add to the data as they are, so they go before any transform.
        divided = transform == "log" or (transform is not None and trend is not None)
        found = find_offsets(arrays, statistics, inputs.offsets, trend, divided)
        arrays, done = (
            arrays.changed(less, LazyArray(found)),
            replace(done, offsets=Offsets(inputs.offsets)),
        )
    if trend is not None and transform is None:
        arrays = arrays.changed(less, trend)
    if arrays is not scanned:
        statistics = scan(arrays, warn=False)
    if transform is not None:
        arrays, statistics, step = transformed(
            arrays, statistics, transform, inputs.raw.unit, trend, keep_weights=background is None
        )
        done = replace(done, transform=step)
    return arrays, statistics, trend, done


def _within(arrays: MapArrays, shapes: list[Any], wcs: Any) -> MapArrays:
    from .regions.masks import RegionMask

    mask = RegionMask(shapes, wcs, arrays.shape)
    box = overlap(mask.box, arrays.box or whole_box(arrays.shape))
    if box is None:
        raise ValueError("region misses the part of the map that is analysed")
    return replace(arrays.with_mask(mask), box=box)


def _warn_if_errors_are_weights(statistics: MapStatistics) -> None:
    """Warn of weights that go as σ, or as another positive power of it."""
    _, weights, sigma = statistics.sample
    logs = np.log([weights[weights > 0], sigma[weights > 0]])
    if logs.size and np.ptp(logs, axis=1).min() > 1e-3 and np.corrcoef(logs)[0, 1] > 0.99:
        _warn(
            Finding(
                "weights_follow_uncertainty",
                Severity.DOUBT,
                "the weights are proportional to the uncertainty, or to a power of it, so the "
                "noisiest pixels count most.",
                "Leave out {weights}, and they will be 1/σ",
                weights=Option("weights"),
            )
        )


def _warn_if_thin(statistics: MapStatistics) -> None:
    shape = box_shape(statistics.box)
    effective = statistics.effective_count
    heaviest_share = 1 / statistics.weight_square_sum
    if effective < 0.01 * statistics.count or heaviest_share > max(0.05, 20 / statistics.count):
        _warn(
            Finding(
                "dominant_weights",
                Severity.DOUBT,
                "a few pixels dominate the weights: the {pixels} valid pixels count as "
                "{effective:.0f}, and the heaviest holds {heaviest_share:.1%} of Σw².",
                "Look for outliers among the weights or the smallest uncertainties",
                pixels=statistics.count,
                effective=effective,
                heaviest_share=heaviest_share,
            )
        )
    mean_weight = statistics.weight_sum / math.prod(shape)
    if min(shape) * mean_weight < _LEAST_SIDE:
        _warn(
            Finding(
                "small_map",
                Severity.DOUBT,
                "the map is too small for a reliable slope: its valid pixels span {side} px, "
                "and at a mean weight of {mean_weight:.2g} it takes {least_side:.0f}",
                side=min(shape),
                mean_weight=mean_weight,
                least_side=_LEAST_SIDE / mean_weight,
            )
        )
