"""Open a cube: a FITS file as a specutils Spectrum, and whatever a user holds as a `Cube`."""

import os
import sys
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import NDUncertainty, StdDevUncertainty
from astropy.wcs import WCS

from .._base.quantities import native
from .._inputs import objects
from .._inputs.arrays import LazyArray, not_positive
from .._inputs.beams import ChannelBeams, beam_in_meta
from .._inputs.fits.coordinates import rest_value
from .._inputs.fits.reading import Choices, options_of, read_fits
from .._inputs.handover import Handover
from .._inputs.raw import Raw, Spectral
from .._inputs.scratch import scratch_array
from .._parallel.boxes import Deferred
from ..exceptions import _muted, _recorded, _warn
from ..findings import Finding, Severity
from .cube import Cube

SPECTRAL_KINDS = (u.Hz, u.m / u.s, u.J, 1 / u.m)
FARADAY = u.rad / u.m**2


def read_cube(path: str | os.PathLike[str], *, fill_value: Any = None, **planes: Any) -> Any:
    """Read a spectral cube from a FITS file, with its error, weight and mask planes.

    The values are mapped from the file and read only when they are used.

    Parameters
    ----------
    path : path-like
        The file. Of a polarisation axis, the first plane is taken.
    fill_value : float, Quantity or list, optional
        Values that mean "no data", which are masked; NaN says that there are none. By default
        the function that is given the cube looks for them.
    **planes
        ``hdu``; ``uncertainty``, ``weights`` and ``mask`` as names of files or HDUs; and the
        other arguments of `astropy_deltavar.DeltaVariance.read` that describe those planes.
        Each may be a cube, or one map for all channels.

    Returns
    -------
    specutils.Spectrum
        The cube, with its axes in the file's order. ``meta`` holds its ``header`` and ``beam``,
        and its ``beams`` and ``weights`` if it has them. It keeps these and its place on the
        sky when it is cut. An axis that specutils does not take, such as Faraday depth, is in
        pixels there, with its values in ``meta["axis_values"]``.

    See Also
    --------
    moment_map, channel_map, channel_spectra : These take the cube, or the file's name.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from astropy.io import fits
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fits.writeto(f"{folder}/cube.fits", np.arange(60.0).reshape(3, 4, 5))
    ...     print(read_cube(f"{folder}/cube.fits", fill_value=[0, 1]).mask.sum())
    2
    """
    from .cuttable import CuttableSpectrum

    choices = Choices(**planes)
    if any(choices.in_memory(part) is not None for part in ("uncertainty", "weights", "mask")):
        raise TypeError(
            "read_cube takes names of files or HDUs; give an uncertainty or a mask as values to "
            "moment_map instead"
        )
    with _recorded() as found:
        raw = read_fits(path, 3, choices)
        if fill_value is not None:
            raw = _with_fill_masked(raw, fill_value)
    spectral = raw.spectral
    assert spectral is not None
    meta = {"header": raw.meta, "celestial_wcs": raw.wcs, "in_air": spectral.air}
    meta["beam"] = beam_in_meta(raw.meta) if raw.beam is None else raw.beam
    if raw.beams is not None:
        meta["beams"] = raw.beams
    weights = None
    if raw.weights:
        # As for a map, the file's error plane comes before its weights, unless those are named.
        named = choices.weights is not None or choices.weights_hdu is not None
        masked = weights_as_mask(raw)
        if named or raw.sigma is None:
            weights = _values([raw.weights])
            masked = masked.with_origin(weights=raw.origin["weights"])
        raw = masked
    axis = spectral.values
    if not axis.unit.is_equivalent((*SPECTRAL_KINDS, u.m, u.pix)):
        meta["axis_values"], axis = axis, np.arange(len(axis)) * u.pix
    searched = None if fill_value is None else np.nan
    handover = Handover(raw.origin, weights, fill_value=searched, findings=tuple(found))
    return CuttableSpectrum(
        flux=_values([raw.data]) << raw.unit,
        spectral_axis=axis,
        spectral_axis_index=spectral.axis,
        wcs=spectral.wcs,
        rest_value=spectral.rest,
        velocity_convention=None if spectral.rest is None else spectral.convention,
        uncertainty=raw.sigma and StdDevUncertainty(_values([raw.sigma]), copy=False),
        mask=_values(list(raw.masks), bool) if raw.masks else None,
        meta={**meta, **handover.to_meta()},
    )


def _with_fill_masked(raw: Raw, fill_value: Any) -> Raw:
    """Mask the fill values, so that the values themselves can stay in the file."""
    judged = as_cube(raw).without_fill(fill_value).raw
    if not judged.fill_masked:
        return raw
    blank = replace(raw.data, convert=judged.data.convert).then(np.isnan)
    return raw.with_origin(fill_value=judged.origin["fill_value"]).with_masks(
        (blank,), "fill values"
    )


def _values(layers: list[LazyArray], dtype: type = float) -> np.ndarray:
    """Return a layer's values, or the union of masks, converting one plane at a time."""
    first = layers[0]
    if dtype is float and first.convert is None and first.array.dtype.kind == "f":
        return first.array
    # One map that stands for all channels is converted once.
    steps = np.any([layer.array.strides for layer in layers], axis=0)
    once = tuple(slice(None if step else 1) for step in steps)
    layers = [replace(layer, array=layer.array[once]) for layer in layers]
    values = scratch_array(layers[0].array.shape, dtype)
    for index in range(len(values)):
        for layer in layers:
            values[index] += layer.block(index)().astype(dtype)
    return values if steps.all() else np.broadcast_to(values, first.array.shape)


def as_cube(cube: Any, uncertainty: Any = None) -> Cube:
    """Take apart a Spectrum, NDData, SpectralCube, HDU, array or file name."""
    with _recorded() as found:
        whole = _take_apart(cube, uncertainty)
    return replace(whole, raw=whole.raw.with_findings(found))


def _take_apart(cube: Any, uncertainty: Any) -> Cube:
    module = sys.modules.get("spectral_cube.spectral_cube")
    if is_spectral_cube := bool(module and isinstance(cube, module.BaseSpectralCube)):
        raw = _of_spectral_cube(cube)
    elif isinstance(cube, (str, os.PathLike)):
        # Any value stands for an uncertainty that the caller has.
        with options_of("read_cube"):
            raw = read_fits(cube, 3, Choices(uncertainty=None if uncertainty is None else 1.0))
    else:
        raw = objects.unpack(cube, 3, "cube", own_uncertainty=uncertainty is None)
    if not isinstance(cube, Raw):
        _warn_of_lost_step(getattr(cube, "wcs", None), raw.meta, is_spectral_cube)
    if raw.spectral is None:
        raw = _with_told_parts(_with_spectral_axis(raw, cube))
    elif raw.sigma is not None:
        raw = weights_as_mask(raw)
    spectral = raw.spectral
    assert spectral is not None
    if uncertainty is not None:
        raw = objects.with_uncertainty(raw, _spread(native(uncertainty), raw.shape, spectral.axis))
        raw = weights_as_mask(raw)
    if raw.beam is None:
        raw = replace(raw, beam=beam_in_meta(raw.meta))
    if spectral.axis:
        raw = raw.with_arrays(lambda array: np.moveaxis(array, spectral.axis, 0))
    return Cube(raw, spectral)


def _warn_of_lost_step(wcs: Any, meta: Any, is_spectral_cube: bool) -> None:
    """Warn of a spectral axis that had only CDELT beside the sky's CD, and so got a step of 1."""
    if not (isinstance(wcs, WCS) and wcs.has_spectral) or "celestial_wcs" in meta:
        return  # read_cube has read both
    # spectral-cube has rewritten any CD as PC.
    from_cd = wcs.wcs.has_cd() or is_spectral_cube
    axis, cards = wcs.wcs.spec, meta.get("header", meta)
    keyword = f"CDELT{axis + 1}"
    in_header = keyword in cards and "CD1_1" in cards and f"CD{axis + 1}_{axis + 1}" not in cards
    # wcslib has turned the step into SI, where 1 is no usual width.
    if (in_header and not wcs.wcs.has_pc()) or (
        from_cd and wcs.pixel_scale_matrix[axis, axis] == 1
    ):
        _warn(
            Finding(
                "lost_channel_width",
                Severity.DOUBT,
                "the cube's WCS gives the channels a step of 1, as it does if a header has "
                "{keyword} beside a CD matrix",
                "if that is wrong, give the file's name instead, which reads both",
                keyword=keyword,
            )
        )


def weights_as_mask(raw: Raw) -> Raw:
    """Let the uncertainty set the weights; what had no weight was still not seen."""
    if raw.weights is None:
        return raw
    origin = {key: text for key, text in raw.origin.items() if key != "weights"}
    unseen = raw.weights.then(not_positive)
    return replace(raw, weights=None, origin=origin).with_masks((unseen,), "no weight")


def _with_told_parts(raw: Raw) -> Raw:
    """Take the channels' beams from ``meta``, and warn of what does not fit the cube."""
    assert raw.spectral is not None
    count = len(raw.spectral.values)
    beams, weights = raw.meta.get("beams"), Handover.from_meta(raw.meta).weights
    if hasattr(beams, "major"):
        beams = beams if isinstance(beams, ChannelBeams) else ChannelBeams.of(beams)
        if len(beams) == count:
            raw = replace(raw, beams=beams, beam=beams.representative())
        else:
            _warn(
                Finding(
                    "mismatched_beams",
                    Severity.DOUBT,
                    "the cube has {channels} channels but {beams} beams in its meta, so one beam "
                    "stands for all",
                    channels=count,
                    beams=len(beams),
                )
            )
            raw = replace(raw, beam=beams.representative())
    if weights is not None and raw.weights is None:
        _warn(
            Finding(
                "mismatched_weights",
                Severity.DOUBT,
                "the weights in the cube's meta have shape {shape}, and are left out",
                shape=weights.shape,
            )
        )
    return raw


def _spread(uncertainty: Any, shape: tuple[int, ...], axis: int) -> Any:
    """Extend a noise map, or one value for each channel, to the cube's shape."""
    if isinstance(uncertainty, NDUncertainty):
        array = _spread(uncertainty.array, shape, axis)
        return type(uncertainty)(array, unit=uncertainty.unit, copy=False)
    given = np.shape(uncertainty)
    for missing in ([axis], [other for other in range(3) if other != axis]):
        if given == tuple(length for other, length in enumerate(shape) if other not in missing):
            return np.broadcast_to(np.expand_dims(uncertainty, missing), shape, subok=True)
    return uncertainty


def _with_spectral_axis(raw: Raw, cube: Any) -> Raw:
    wcs = getattr(raw.wcs, "low_level_wcs", raw.wcs)
    if wcs is not None and wcs.pixel_n_dim != 3:
        wcs = None
    if hasattr(cube, "spectral_axis_index"):
        values = cube.spectral_axis
        # Axes of length 1 have been dropped before it.
        dropped = cube.shape[: cube.spectral_axis_index].count(1) if len(cube.shape) > 3 else 0
        axis = cube.spectral_axis_index % len(cube.shape) - dropped
        spectral = Spectral(
            axis,
            values.value * values.unit,
            values.doppler_rest,
            values.doppler_convention,
            air=bool(raw.meta.get("in_air") or _is_in_air(wcs)) and values.unit.is_equivalent(u.m),
        )
        if values.unit == u.pix and "axis_values" in raw.meta:
            table = raw.meta["axis_values"]
            spectral = spectral._replace(values=np.interp(values.value, range(len(table)), table))
    else:
        spectral = _spectral_axis_of(wcs, raw.shape)
    return replace(raw, wcs=_sky_wcs(raw, wcs, spectral.axis), spectral=spectral)


def _sky_wcs(raw: Raw, wcs: Any, axis: int) -> Any:
    """Return the WCS of a plane, from the cube's own or from what ``meta`` has kept of it."""
    shape = tuple(np.delete(raw.shape, axis))
    index = tuple(0 if other == axis else slice(None) for other in range(3))
    kept: Any = raw.meta.get("celestial_wcs")
    # It comes first because a WCS of three axes cannot hold a distortion.
    if kept is not None and kept.array_shape == shape:
        return kept
    if wcs is not None and _spans_plane(wcs, axis):
        return objects.sliced_wcs(wcs, index)
    # specutils sets the WCS aside when it cuts a cube, and does not note where it cut.
    original: Any = raw.meta.get("original_wcs")
    had_scale = getattr(original, "pixel_n_dim", 0) == 3 and _spans_plane(original, axis)
    if had_scale and original.array_shape and tuple(np.delete(original.array_shape, axis)) == shape:
        return objects.sliced_wcs(original, index)
    if had_scale or kept is not None:
        _warn(
            Finding(
                "no_pixel_scale",
                Severity.NOTE,
                "specutils dropped the cube's WCS when it was cut, so lags are in pixels",
                "cut a cube from read_cube instead, or analyse a region of the whole one",
            )
        )
    return None


def _is_in_air(wcs: Any) -> bool:
    return any(name.startswith("AWAV") for name in getattr(getattr(wcs, "wcs", None), "ctype", ()))


def _spans_plane(wcs: Any, axis: int) -> bool:
    """Tell a real WCS from the one that specutils makes up for a bare spectral axis."""
    others = np.delete(wcs.axis_correlation_matrix, 2 - axis, axis=1).any(axis=1)
    units = np.array(wcs.world_axis_units)[others]
    return any(str(unit) not in ("", "pix", "pixel") for unit in units)


def _spectral_axis_of(wcs: Any, shape: tuple[int, ...]) -> Spectral:
    units = (
        []
        if wcs is None
        else [u.Unit(name or "", parse_strict="silent") for name in wcs.world_axis_units]
    )
    for world, unit in enumerate(units):
        kind = str(wcs.world_axis_physical_types[world])
        if kind.startswith(("em.", "spect.")) or unit.is_equivalent((*SPECTRAL_KINDS, FARADAY)):
            axis = 2 - int(np.argmax(wcs.axis_correlation_matrix[world]))
            pixels = [np.arange(shape[axis]) * (other == 2 - axis) for other in range(3)]
            rest = rest_value(wcs) if hasattr(wcs, "wcs") else None
            convention = {"radio": "radio", "opt": "optical"}.get(kind.rpartition(".")[2])
            values = wcs.pixel_to_world_values(*pixels)[world] * unit
            return Spectral(axis, values, rest, convention, air=_is_in_air(wcs))
    return Spectral(0, np.arange(shape[0]) * u.pix)


class _Filled:
    """The values of a SpectralCube, NaN where masked, read only when they are sliced."""

    def __init__(self, cube: Any) -> None:
        self._cube, self.shape = cube.with_fill_value(np.nan), cube.shape

    def __getitem__(self, index: Any) -> Any:
        return Deferred(self._read, index) if isinstance(index, tuple) else self._read(index)

    def _read(self, index: Any) -> np.ndarray:
        return self._cube.filled_data[index].value


def _of_spectral_cube(cube: Any) -> Raw:
    with _muted():
        spectral = _spectral_axis_of(cube.wcs, cube.shape)._replace(values=cube.spectral_axis)
    beams = ChannelBeams.of(cube.unmasked_beams) if hasattr(cube, "unmasked_beams") else None
    return Raw(
        LazyArray(_Filled(cube)),
        cube.unit,
        cube.wcs.celestial,
        beam=cube.meta.get("beam") if beams is None else beams.representative(),
        spectral=spectral,
        origin={"source": "SpectralCube"},
        beams=beams,
    )
