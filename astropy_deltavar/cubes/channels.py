"""The channels of a cube, or the means of runs of them, as maps and as spectra with slopes."""

import operator
from dataclasses import replace
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.nddata import NDData

from .._base.quantities import native
from .._base.setting import Setting
from .._inputs.arrays import LazyArray
from .._inputs.prepare import PreparedMap
from .._inputs.raw import Raw
from .._parallel.boxes import Deferred, split_span, whole_box
from .._parallel.choice import scheduler_for
from .._parallel.progress import Progress, counting
from .._pipeline.spectra import check_method, measure_spectra, resolve_lags
from .._stats.fitting.lag_range import check_request
from ..core import DeltaVariance, prepared_of
from ..exceptions import _recorded, _warn, collected_findings
from ..findings import Finding, Message
from .channel_result import Channel, ChannelSpectra
from .checks import warn_if_not_spectral
from .cube import Cube, Plane, as_map, longest_run, runs_of
from .noise import find_line_free
from .noise_correlation import NoiseCorrelation
from .reading import as_cube

# Slices go through the engine this many at a time, and share their convolved weights.
_BATCH = 4


class _SliceAnalysis(NamedTuple):
    """What is asked of every slice. ``even`` describes a plane, but for its arrays and beam."""

    even: Raw
    options: dict[str, Any]
    lags: u.Quantity
    method: str
    lag_range: Any
    model: str
    lag_unit: Any


class _Slice(NamedTuple):
    """What is known of one slice before it is read."""

    label: str
    beam: Any
    findings: list[Finding]


def channel_spectra(
    cube: Any,
    lags: Any = None,
    *,
    thickness: Any = 1,
    spectral_region: Any = None,
    spectral_unit: Any = None,
    uncertainty: Any = None,
    fill_value: Any = None,
    lag_range: Any = None,
    model: str = "power_law",
    lag_unit: Any = None,
    method: str = "auto",
    workers: int | str | None = None,
    progress: Any = None,
    **options: Any,
) -> ChannelSpectra:
    """Compute the Δ-variance and its slope for each channel, or each slice, of a cube.

    A channel that is blank, or that cannot be fitted, is flagged and the rest go on.

    Parameters
    ----------
    cube : specutils.Spectrum, NDData, SpectralCube, HDU or path-like
        The cube.
    lags : Quantity or array, optional
        Shared by all channels; by default those of the whole plane.
    thickness : int or Quantity, optional
        How many channels, or how wide a spectral range, to average into one slice. Channels
        left over at the end are dropped.
    spectral_region, spectral_unit, uncertainty, fill_value : optional
        As for `moment_map`. The noise's level is not measured: without an uncertainty there is
        no noise floor, and the weights are the cube's own, or else uniform.
    lag_range, model : optional
        As for `astropy_deltavar.DeltaVarianceSpectrum.fit`.
    lag_unit : unit-like, optional
        The unit of the lags in the results. This spares the second round of fits that
        `ChannelSpectra.with_lag_unit` makes.
    method, workers, progress : optional
        As for `astropy_deltavar.DeltaVariance.spectrum`. Workers take whole slices.
    **options
        The other arguments of `astropy_deltavar.DeltaVariance`, such as ``region``,
        ``mask_sources`` and ``transform``. They apply to each slice by itself.

    Returns
    -------
    ChannelSpectra
        The spectra and slopes.

    See Also
    --------
    channel_map : One channel as a map.
    moment_map : The channels added up.

    References
    ----------
    Lazarian & Pogosyan 2000, ApJ 537, 720, on how the slope changes with a slice's thickness.

    Examples
    --------
    >>> from astropy_deltavar.datasets import make_fbm
    >>> cube = [make_fbm(128, index, seed=1) for index in (2.5, 3, 3.5)]
    >>> channel_spectra(cube, boundary="periodic").slope.round(1)
    array([0.5, 1. , 1.5])
    """
    whole = as_cube(cube, uncertainty).without_fill(fill_value)
    if spectral_unit is not None:
        whole = whole.in_unit(spectral_unit, "spectral_unit")
    chosen = whole.channels_in(spectral_region, "spectral_region")
    slices, correlation = cut_slices(whole, chosen, thickness), _correlation(whole, chosen, workers)
    with _recorded() as summed:
        warn_if_not_spectral(whole, slices[0].stop - slices[0].start, spectral_region is not None)
    # A plane without structure checks the options once, and gives the lags that all slices share.
    even = Raw(
        LazyArray(np.broadcast_to(1.0, whole.raw.shape[1:])),
        whole.raw.unit,
        whole.raw.wcs,
        beam=whole.raw.beam,
        origin=whole.raw.origin,
        findings=(*whole.raw.findings, *summed),
        noise_covariance=correlation.sky,
    )
    options["fill_value"] = np.nan  # the cube has been searched for them
    with collected_findings() as of_all:
        prepared, setting = prepared_of(DeltaVariance(even, **options))
        lags = resolve_lags(prepared, setting, lags)[0]
    for finding in of_all:
        _warn(finding)
    check_method(method)
    check_request(setting.scale, lag_range, model)

    shared = _SliceAnalysis(even, options, lags, method, lag_range, model, lag_unit)
    described = [_described(whole, part) for part in slices]
    calls = [
        Deferred(
            _analyse,
            shared,
            described[some],
            *(mean_plane(whole, part, correlation) for part in slices[some]),
        )
        for some in split_span(slice(0, len(slices)), _BATCH)
    ]
    with counting(progress, automatic=len(calls) > 25, description="channels") as steps:
        steps.expect(len(calls))
        batches = scheduler_for(whole.arrays, workers).run(calls, steps.advance)
    channels = [channel for batch, _ in batches for channel in batch]
    if all(channel.spectrum is None for channel in channels):
        raise ValueError(
            Message("no channel has a spectrum; the first says: {}", channels[0].problem)
        )
    doubts = [finding for part in described for finding in part.findings]
    doubts += [finding for _, found in batches for finding in found if finding not in of_all]
    if doubts:
        _warn(_summary(*dict.fromkeys(doubts)))
    centres = u.Quantity([whole.spectral.values[part].mean() for part in slices])
    starts = np.array([part.start for part in slices])
    lags = next(channel.spectrum.lags for channel in channels if channel.spectrum)
    return ChannelSpectra(centres, starts, lags, tuple(channels), (lag_range, model))


def channel_map(
    cube: Any, channel: int, *, uncertainty: Any = None, fill_value: Any = None
) -> NDData:
    """Take one channel of a cube as a map.

    Parameters
    ----------
    cube : specutils.Spectrum, NDData, SpectralCube, HDU or path-like
        The cube.
    channel : int
        The channel's number, from 0.
    uncertainty, fill_value : optional
        As for `moment_map`.

    Returns
    -------
    astropy.nddata.NDData
        The map, NaN where the cube is masked, with its uncertainty and celestial WCS. ``meta``
        holds the channel's own ``beam``, and its ``weights`` and the ``noise_covariance`` if
        they are known.

    See Also
    --------
    channel_spectra : The Δ-variance of every channel.

    Examples
    --------
    >>> import numpy as np
    >>> cube = np.random.default_rng(0).normal(size=(8, 64, 48))
    >>> channel_map(cube, 3).data.shape
    (64, 48)
    """
    whole = as_cube(cube, uncertainty)
    count = whole.raw.shape[0]
    if not 0 <= operator.index(channel) < count:
        raise ValueError(f"channel must be from 0 to {count - 1}, got {channel}")
    whole, part = whole.without_fill(fill_value, channel), slice(channel, channel + 1)
    correlation = _correlation(whole, np.ones(count, bool), 1)
    (plane,) = scheduler_for(whole.arrays, 1).run([mean_plane(whole, part, correlation)])
    origin = {"channel": _label(whole.spectral.values[part])}
    return as_map(whole, part, plane, correlation.sky, origin, unit=whole.raw.unit)


def _correlation(cube: Cube, line: np.ndarray, workers: Any) -> NoiseCorrelation:
    """Measure how the noise is correlated, if the cube has an uncertainty to apply that to."""
    free = cube.raw.sigma and find_line_free(cube, line, None, workers, Progress())
    return free.correlation if free else NoiseCorrelation()


def _label(values: u.Quantity) -> str:
    return f"{values.mean():.7g}"


def _described(cube: Cube, channels: slice) -> _Slice:
    with collected_findings() as found:
        beam = cube.beam_of(channels)
    return _Slice(_label(cube.spectral.values[channels]), beam, found)


def _summary(first: Finding, *others: Finding) -> Finding:
    """Return one finding for those of all slices; each slice's spectrum keeps its own."""
    more = f" ({len(others)} more warnings)" * bool(others)
    before = "Only maps are read as counts, so sum the channels into one. " * (
        first.code in ("raw_counts", "root_of_counts")
    )
    return Finding(
        first.code,
        max(finding.severity for finding in (first, *others)),
        Message("in some channels, {}{}", first.observation, "" if first.advice else more),
        first.advice and Message("{}{}{}", before, first.advice, more),
        remedy=first.remedy,
        **{**first.facts, "others": len(others)},
    )


def _analyse(
    shared: _SliceAnalysis, slices: list[_Slice], *planes: Plane
) -> tuple[list[Channel], list[Finding]]:
    """Return what some slices give, and their findings."""
    labels, beams, findings = zip(*slices, strict=True)
    channels: dict[int, Channel] = {}
    groups: list[dict[int, tuple[PreparedMap, Setting]]] = []
    # These leave pixels out, or change their errors, by each slice's own values.
    apart = shared.options.get("mask_sources") or shared.options.get("transform")
    with collected_findings() as found:
        for index, plane in enumerate(planes):
            data = LazyArray(plane.values)
            sigma, weights = (None if part is None else LazyArray(part) for part in plane[1:])
            raw = replace(shared.even, data=data, sigma=sigma, weights=weights, beam=beams[index])
            raw = raw.with_origin(channel=labels[index]).with_findings(findings[index])
            try:
                analysis = DeltaVariance(raw, workers=1, **shared.options)
            except ValueError as error:
                channels[index] = Channel(None, None, Message("blank: {}", error))
                continue
            for group in [] if apart else groups:
                first = next(iter(group))
                if beams[first] == beams[index] and _same_weights(planes[first], plane):
                    break
            else:
                groups.append(group := {})
            group[index] = prepared_of(analysis)
        for group in groups:
            maps, settings = zip(*group.values(), strict=True)
            names = [labels[index] for index in group]
            spectra = measure_spectra(
                maps, settings[0], shared.lags, shared.method, 1, Progress(), names
            )
            for index, spectrum in zip(group, spectra, strict=True):
                if shared.lag_unit is not None:
                    spectrum = spectrum.with_lag_unit(shared.lag_unit)
                channels[index] = Channel.fitted(spectrum, shared.lag_range, shared.model)
    return [channels[index] for index in range(len(planes))], found


def _same_weights(first: Plane, second: Plane) -> bool:
    """Tell whether two planes have the same valid pixels, and σ and weights up to a factor."""
    valid = np.isfinite(first.values)
    if not np.array_equal(valid, np.isfinite(second.values)):
        return False
    pairs: Any = zip(first[1:], second[1:], strict=True)
    ratios = [one[valid] / other[valid] for one, other in pairs if one is not None]
    return all(np.ptp(ratio) <= 1e-9 * ratio.max() for ratio in ratios)


def cut_slices(cube: Cube, chosen: np.ndarray, thickness: Any) -> list[slice]:
    """Cut each run of chosen channels into slices of one thickness."""
    count = thickness = native(thickness)
    if isinstance(thickness, u.Quantity) and thickness.unit != u.pix:
        width = np.median(cube.in_unit(thickness.unit, "thickness").widths[chosen])
        count = max(np.round(thickness.value / width), 1) if thickness.value > 0 else 0
    count = getattr(count, "value", count)
    if not (
        isinstance(count, (int, float, np.integer, np.floating)) and count >= 1 and count % 1 == 0
    ):
        raise ValueError(
            f"thickness must be a whole number of channels or a spectral width, got {thickness!r}"
        )
    runs, count = runs_of(chosen), int(count)
    slices = [
        slice(start, start + count)
        for run in runs
        for start in range(run.start, run.stop + 1 - count, count)
    ]
    if not slices:
        raise ValueError(
            f"thickness is {count} channels, but the longest run holds {longest_run(chosen)}"
        )
    return slices


def mean_plane(cube: Cube, channels: slice, correlation: NoiseCorrelation) -> Deferred:
    """Return the call that averages some channels into a `Plane`, reading one at a time."""
    widths = cube.widths / cube.widths[channels].mean()
    box = whole_box(cube.raw.shape[1:])

    def total(source: Cube, part: slice) -> Deferred:
        if part.stop - part.start == 1:
            return Deferred(_terms, source.block(part, box), widths[part.start])
        middle = (part.start + part.stop) // 2
        halves = slice(part.start, middle), slice(middle, part.stop)
        return Deferred(np.add, *(total(source, half) for half in halves))

    inflation = correlation.inflation(channels.stop - channels.start)
    has_sigma, has_weights = cube.raw.sigma is not None, cube.raw.weights is not None
    weighted = total(cube.without_uncertainty(), channels) if has_weights else None
    plain = None if has_weights and not has_sigma else total(cube, channels)
    return Deferred(_mean, plain, weighted, inflation)


def _terms(block: tuple[np.ndarray, Any], width: float) -> np.ndarray:
    (values,), sigma = block
    valid = np.isfinite(values)
    variance = [] if sigma is None else [(sigma[0] * width) ** 2]
    return np.array([np.where(valid, values * width, 0), valid * width, *variance])


def _mean(plain: Any, weighted: Any, inflation: float) -> Plane:
    """Join the sums of `_terms` for the cube's uncertainty, and those for its weights."""
    sums = weighted if plain is None else plain
    width = np.where(sums[1] > 0, sums[1], np.nan)
    sigma = None if plain is None or len(plain) < 3 else inflation * np.sqrt(plain[2]) / width
    weights = None
    if weighted is not None:
        weights = weighted[1] / np.sqrt(np.where(weighted[2] > 0, weighted[2], np.inf))
    return Plane(sums[0] / width, sigma, weights)
