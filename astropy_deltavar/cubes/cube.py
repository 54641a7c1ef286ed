"""A cube as lazy layers with the spectral axis first, and the way from it to a map.

`Sweep` reduces a `Cube` along that axis, a patch of spectra at a time, and `as_map` hands the
result over.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.coordinates import SpectralCoord
from astropy.nddata import NDData, StdDevUncertainty

from .._base.quantities import native
from .._inputs import objects
from .._inputs.arrays import LazyArray, valid_pixels
from .._inputs.beams import WIDE_SPREAD
from .._inputs.fill import without_fill
from .._inputs.fits.coordinates import in_vacuum
from .._inputs.handover import Handover
from .._inputs.raw import Raw, Spectral
from .._parallel.boxes import Box, Deferred, box_shape, split_box, split_span, whole_box
from .._parallel.choice import scheduler_for
from .._parallel.progress import Progress
from ..exceptions import _recorded, _warn
from ..findings import Finding, Message, Option, Severity


@dataclass(frozen=True)
class Cube:
    """``raw`` holds (channel, row, column) and the WCS of one plane."""

    raw: Raw
    spectral: Spectral

    @property
    def arrays(self) -> list[Any]:
        """The arrays behind all layers."""
        return [layer.array for layer in self._layers if layer]

    @property
    def _layers(self) -> tuple[LazyArray | None, ...]:
        return self.raw.data, self.raw.sigma, self.raw.weights, *self.raw.masks

    @property
    def widths(self) -> np.ndarray:
        """The width of each channel, from midpoint to midpoint."""
        values = self.spectral.values.value
        return np.abs(np.gradient(values)) if len(values) > 1 else np.ones(1)

    def block(self, channels: slice, box: Box) -> Deferred:
        """Return the call that gives values, NaN where bad, and their 1σ or None.

        Where the cube has weights but no uncertainty, their inverse stands in for 1σ.
        """
        blocks = (layer and layer.block((channels, *box)) for layer in self._layers)
        return Deferred(_blanked, *blocks)

    def without_uncertainty(self) -> "Cube":
        """Return the cube with its own uncertainty set aside."""
        origin = {key: text for key, text in self.raw.origin.items() if key != "uncertainty"}
        return replace(self, raw=replace(self.raw, sigma=None, origin=origin))

    def without_fill(self, fill_value: Any, channel: int | None = None) -> "Cube":
        """Return the cube with its fill values masked, as judged in one channel or in all."""
        raw = self.raw
        shown = raw if channel is None else raw.with_arrays(lambda array: array[channel])
        with _recorded() as found:
            judged = without_fill(shown, fill_value)
        data = replace(raw.data, convert=judged.data.convert)
        raw = replace(raw, data=data, origin=judged.origin, fill_masked=judged.fill_masked)
        return replace(self, raw=raw.with_findings(found))

    def beam_of(self, channels: Any) -> Any:
        """Return the beam that stands for some channels, or None; warn if theirs differ much."""
        if self.raw.beams is None:
            return self.raw.beam
        beams = self.raw.beams[channels]
        if beams.spread > WIDE_SPREAD:
            _warn(
                Finding(
                    "varying_beams",
                    Severity.DOUBT,
                    "the beams of the channels that are added up differ by {spread:.0%}, and "
                    "their median stands for all",
                    "convolve the cube to a common beam to be exact",
                    spread=beams.spread,
                )
            )
        beam = beams.representative()
        return self.raw.beam if beam is None else beam

    def with_mask(self, mask: Any) -> "Cube":
        """Return the cube with a further mask, whose axes are in the user's order."""
        axis = self.spectral.axis
        shape = tuple(np.insert(self.raw.shape[1:], axis, self.raw.shape[0]).tolist())
        blank = Raw(LazyArray(np.broadcast_to(0, shape)))
        (layer,) = objects.with_mask(blank, np.asarray(mask) if np.isscalar(mask) else mask).masks
        moved = replace(layer, array=np.moveaxis(layer.array, axis, 0))
        return replace(self, raw=self.raw.with_masks((moved,), "mask"))

    def in_unit(self, unit: Any, name: str) -> "Cube":
        """Return the cube with its spectral axis in another unit or kind of unit."""
        spectral, unit = self.spectral, u.Unit(unit)
        try:
            values = self._converted(unit)
        except (u.UnitsError, ValueError):
            way_out = "it has no rest frequency" if spectral.rest is None else "use a spectral unit"
            raise u.UnitConversionError(
                Message(
                    "{} is in '{}', but the cube's spectral axis is in '{}'; {}",
                    Option(name, bare=True),
                    unit,
                    spectral.values.unit,
                    way_out,
                )
            ) from None
        air = spectral.air and unit.is_equivalent(u.m)
        return replace(self, spectral=spectral._replace(values=values, air=air))

    def _converted(self, unit: u.UnitBase) -> u.Quantity:
        values, rest, convention = self.spectral[1:4]
        if values.unit.is_equivalent(unit):
            return values.to(unit)
        if self.spectral.air:
            values = in_vacuum(values)
        usual = "optical" if values.unit.is_equivalent(u.m) else "radio"
        axis = SpectralCoord(values, doppler_rest=rest, doppler_convention=convention or usual)
        return u.Quantity(axis.to_value(unit), unit)

    def channels_in(self, region: Any, name: str) -> np.ndarray:
        """Tell the channels whose centres lie in a SpectralRegion or between two values."""
        count, option = self.raw.shape[0], Option(name, bare=True)
        if region is None:
            return np.ones(count, bool)
        inside = np.zeros(count, bool)
        for bounds in getattr(region, "subregions", [region]):
            try:
                low, high = np.sort(u.Quantity([u.Quantity(native(bound)) for bound in bounds]))
            except (TypeError, ValueError):
                raise TypeError(
                    Message(
                        "{} must be a SpectralRegion or two quantities, got {!r}", option, region
                    )
                ) from None
            numbered = low.unit in (u.pix, u.dimensionless_unscaled)
            centres = (
                np.arange(count, dtype=float)
                if numbered
                else self.in_unit(low.unit, name).spectral.values.value
            )
            # A bound that is a channel's centre, but went through another unit, still takes it.
            slack = 1e-6 * np.abs(np.diff(centres)).min(initial=1 if count == 1 else np.inf)
            inside |= (centres >= low.value - slack) & (centres <= high.value + slack)
        if not inside.any():
            values = self.spectral.values
            span = f"from {values[0]:.6g} to {values[-1]:.6g}"
            span += f", and bare numbers count its channels from 0 to {count - 1}" * numbered
            raise ValueError(Message("{} holds no channel; the cube runs {}", option, span))
        return inside


def runs_of(channels: np.ndarray) -> list[slice]:
    """Return the runs of consecutive channels that are true."""
    edges = np.flatnonzero(np.diff(channels, prepend=False, append=False)).tolist()
    return list(map(slice, edges[::2], edges[1::2]))


def longest_run(channels: np.ndarray) -> int:
    """Return the length of the longest of those runs."""
    return max((run.stop - run.start for run in runs_of(channels)), default=0)


def _blanked(
    data: np.ndarray, sigma: np.ndarray | None, weights: np.ndarray | None, *masks: np.ndarray
) -> tuple[np.ndarray, Any]:
    valid, _ = valid_pixels(data, sigma, weights, *masks)
    if sigma is None and weights is not None:
        sigma = 1 / np.where(valid, weights, 1.0)
    if sigma is not None:
        sigma = np.where(valid, sigma, 0).astype(float, copy=False)
    return np.where(valid, data, np.nan).astype(float, copy=False), sigma


# A patch holds about one plane's worth of values, and no fewer than this.
_LEAST_VALUES = 2**15
# A task for dask must be larger to be worth its overhead.
_TASK_PLANES = 16
_PATCHES_AT_ONCE = 64
# Up to this many runs of channels are read one by one; more are read with the gaps between.
_MOST_RUNS = 16


class Sweep:
    """Calls ``reduce(values, sigma, *arguments)`` on the chosen channels of each patch in a box."""

    def __init__(self, cube: Cube, workers: Any, steps: Progress, box: Box | None = None) -> None:
        self._cube, self._steps = cube, steps
        self._box = box or whole_box(cube.raw.shape[1:])
        self._scheduler = scheduler_for(cube.arrays, workers)

    def maps(
        self, channels: np.ndarray, reduce: Callable[..., np.ndarray], *arguments: Any
    ) -> np.ndarray:
        """Join results of shape (map, row, column) into whole maps."""
        maps = np.empty(0)
        for box, result in self._patches(channels, reduce, arguments):
            if not maps.size:
                maps = np.empty((len(result), *self._cube.raw.shape[1:]))
            maps[:, box[0], box[1]] = result
        return maps

    def totals(
        self, channels: np.ndarray, reduce: Callable[..., np.ndarray], *arguments: Any
    ) -> np.ndarray:
        """Add up the results."""
        return np.asarray(sum(result for _, result in self._patches(channels, reduce, arguments)))

    def _patches(
        self, channels: np.ndarray, reduce: Callable[..., np.ndarray], arguments: tuple[Any, ...]
    ) -> Iterator[tuple[Box, np.ndarray]]:
        runs = runs_of(channels)
        if len(runs) > _MOST_RUNS:
            runs = [slice(runs[0].start, runs[-1].stop)]
        chosen = np.concatenate([channels[run] for run in runs])
        rows, columns = box_shape(self._box)
        budget = (1 if self._scheduler.shares_memory else _TASK_PLANES) * max(
            rows * columns, _LEAST_VALUES
        )
        spectra = max(budget // len(chosen), 1)
        boxes = split_box(self._box, (math.ceil(spectra / columns), spectra))
        self._steps.expect(len(boxes))
        for some in split_span(slice(0, len(boxes)), _PATCHES_AT_ONCE):
            calls = [
                Deferred(
                    _reduce, reduce, arguments, chosen, *(self._cube.block(r, box) for r in runs)
                )
                for box in boxes[some]
            ]
            yield from zip(
                boxes[some], self._scheduler.run(calls, self._steps.advance), strict=True
            )


def _reduce(
    reduce: Callable[..., np.ndarray],
    arguments: tuple[Any, ...],
    chosen: np.ndarray,
    *blocks: tuple[np.ndarray, Any],
) -> np.ndarray:
    def joined(parts: tuple[Any, ...]) -> Any:
        whole = parts[0] if parts[0] is None or len(parts) == 1 else np.concatenate(parts)
        return whole if whole is None or chosen.all() else whole[chosen]

    values, sigma = map(joined, zip(*blocks, strict=True))
    with np.errstate(all="ignore"):
        return reduce(values, sigma, *arguments)


class Plane(NamedTuple):
    """A map's values, their 1σ, and the weights that replace 1/σ."""

    values: np.ndarray
    sigma: np.ndarray | None
    weights: np.ndarray | None


def as_map(
    cube: Cube,
    channels: Any,
    plane: Plane,
    sky: np.ndarray | None,
    origin: dict[str, str],
    **fields: Any,
) -> NDData:
    """Return the map of some channels, with all that `DeltaVariance` needs to know of it.

    Its noise is correlated by ``sky``, and ``fields`` are those of NDData.
    """
    with _recorded() as found:
        beam = cube.beam_of(channels)
    handover = Handover(
        # An empty text keeps the map's own arrays from being named as planes of the file.
        origin={"uncertainty": "", "mask": "", **cube.raw.origin, **origin},
        weights=plane.weights,
        fill_value=np.nan,
        noise_covariance=None if plane.sigma is None else sky,
        findings=(*cube.raw.findings, *found),
    )
    meta = {"beam": beam, "spectral_axis_index": cube.spectral.axis, **handover.to_meta()}
    uncertainty = None if plane.sigma is None else StdDevUncertainty(plane.sigma)
    return NDData(plane.values, uncertainty=uncertainty, wcs=cube.raw.wcs, meta=meta, **fields)
