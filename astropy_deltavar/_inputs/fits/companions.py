"""Turn the planes that go with an image into its uncertainty, weights and masks.

Each is laid on the image's grid, and its kind is told from its header, name and unit. Pixels are
marked as bad by flags, by a footprint, or by BLANK among floats.
"""

import math
import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata.bitmask import bitfield_to_boolean_mask, interpret_bit_flags

from ...exceptions import _warn
from ...findings import Finding, Message, Option, Severity
from ..arrays import LazyArray, not_positive
from ..raw import UNCERTAINTY_POWERS, Raw, as_sigma
from ..scratch import CHUNK
from ..units import parse_unit
from .coordinates import plane_offset
from .hdus import ImagePlane, word
from .instruments import convention_of, unit_text
from .roles import declared_role, hints

_POWERS = {**UNCERTAINTY_POWERS, "istd": -1}
_SAY_TYPE = Message("{}, 'var' or 'ivar'", Option("uncertainty_type", "std"))


@dataclass(frozen=True)
class Companion:
    """A plane that goes with an image, its values in the image's shape, and where it is."""

    plane: ImagePlane
    image: ImagePlane
    layer: LazyArray
    where: str
    # How to do without it.
    way_out: str = "leave it out"

    @classmethod
    def on_grid(
        cls, raw: Raw, image: ImagePlane, plane: ImagePlane, part: str, named: bool
    ) -> "Companion":
        """Take a plane that lies on the image's grid. A map serves every channel of a cube."""
        where = str(plane) if plane.path == image.path else f"{plane} of {plane.path}"
        without = Message("leave the file's planes out with {}", Option("companions", False))
        without = Message(cls.way_out) if named else without
        way_out = Message("Reproject it, name another, or {}", without)
        own_axes = image.axes(len(raw.shape))
        assert own_axes is not None
        everything = list(range(len(raw.shape)))
        sky = [place for place in everything if not raw.spectral or place != raw.spectral.axis]
        for places in (everything, sky):
            # A bare copy of the image's array has no header to tell its polarisation axis.
            axes = own_axes if plane.shape == image.shape else plane.axes(len(places))
            if axes and [plane.shape[axis] for axis in axes] == [raw.shape[i] for i in places]:
                break
        else:
            raise ValueError(
                Message(
                    "the {} in {} is on a different grid: its shape is {}, the image's {}. {}",
                    part,
                    where,
                    plane.shape,
                    image.shape,
                    way_out,
                )
            )
        has_own_grid = plane.hdus is not image.hdus or convention_of(plane, image).has_own_grid
        if raw.wcs is not None and has_own_grid:
            on_sky = tuple(axis for axis, place in zip(axes, places, strict=True) if place in sky)
            if offset := plane_offset(image, tuple(own_axes[i] for i in sky), plane, on_sky):
                raise ValueError(
                    Message(
                        "the {} in {} is on a different grid: its WCS is up to {:.3g} pixels off "
                        "the image's. {}",
                        part,
                        where,
                        offset,
                        way_out,
                    )
                )
        layer = plane.layer(axes)
        if missing := tuple(set(everything) - set(places)):
            spread = np.broadcast_to(np.expand_dims(layer.array, missing), raw.shape)
            layer = replace(layer, array=spread)
        return cls(plane, image, layer, where, without)


def is_placeholder(plane: ImagePlane) -> bool:
    """Tell an error, weight or footprint plane that is zero or blank throughout."""
    layer = plane.layer(plane.axes(len(plane.extent)) if plane.extent else None)
    step = max(1, CHUNK // 64 * len(layer.array) // layer.array.size)
    blocks = (layer.block(slice(i, i + step))() for i in range(0, len(layer.array), step))
    return not any(((block != 0) & np.isfinite(block)).any() for block in blocks)


def with_unseen(raw: Raw, plane: Companion) -> Raw:
    """Mask what a footprint or a weight plane marks as not observed."""
    return raw.with_masks((plane.layer.then(not_positive),), f"{plane.where} (zero)")


def with_error(raw: Raw, error: Companion, given: str | None) -> Raw:
    """Add an uncertainty, whose kind is ``given`` or else told by its header, names and unit."""
    unit = _error_unit(raw, error)
    fitting = [
        kind
        for kind, power in _POWERS.items()
        if unit is not None and (unit ** (1 / power)).is_equivalent(raw.unit)
    ]
    kind = given or _error_kind(error, fitting or _kinds_as_spelt(error))
    power, factor = _POWERS[kind], 1.0
    if unit is not None and kind in fitting:
        factor = (unit ** (1 / power)).to(raw.unit)
    elif unit is not None and "std" in fitting:
        # Pipelines often copy the image's BUNIT to its variance.
        factor = unit.to(raw.unit)
        if factor != 1 and not given:
            _warn(
                Finding(
                    "assumed_uncertainty_type",
                    Severity.DOUBT,
                    "the uncertainty in {where} is taken as the '{kind}' of values in '{unit}', "
                    "though that is the unit of a 1σ",
                    "say {types} to settle this",
                    remedy=Option("uncertainty_type"),
                    where=error.where,
                    kind=kind,
                    unit=unit,
                    types=_SAY_TYPE,
                )
            )
    elif unit is not None:
        other = [name for name in fitting if name in UNCERTAINTY_POWERS]
        raise u.UnitConversionError(
            Message(
                "the uncertainty in {} is in '{}', which is no '{}' of an image in '{}'; correct "
                "its BUNIT, {}or {}",
                error.where,
                unit,
                kind,
                raw.unit,
                Message("give {}, ", Option("uncertainty_type", other[0])) if other else "",
                error.way_out,
            )
        )
    layer = error.layer
    if kind == "istd":
        layer, power = layer.then(_reciprocal), 1
    noted = raw.with_origin(uncertainty=f"{error.where} ({'1/std' if kind == 'istd' else kind})")
    return replace(noted, sigma=as_sigma(layer, power, factor))


def _error_unit(raw: Raw, error: Companion) -> u.UnitBase | None:
    """Return the unit of an error plane, if it and the image both have one."""
    text = unit_text(error.plane.header)
    if raw.unit == u.dimensionless_unscaled:
        return None
    unit = parse_unit(text)
    if unit is None:
        _warn(
            Finding(
                "unknown_uncertainty_unit",
                Severity.DOUBT,
                "the unit {unit!r} of the uncertainty in {where} is not understood, and is taken "
                "to match the image's '{image_unit}'",
                "correct its BUNIT if it does not",
                unit=text,
                where=error.where,
                image_unit=raw.unit,
            )
        )
    return None if unit == u.dimensionless_unscaled else unit


def _kinds_as_spelt(error: Companion) -> list[str]:
    """Tell the kind from a power of the image's BUNIT, though that be no known unit."""
    own, of_image = (
        re.sub(r"[\s(){}\[\]^]|\*\*", "", unit_text(plane.header).upper())
        for plane in (error.plane, error.image)
    )
    spellings = {f"{of_image}2": "var", f"{of_image}-2": "ivar", f"1/{of_image}2": "ivar"}
    return [spellings[own]] if of_image and own in spellings else []


def _error_kind(error: Companion, fitting: list[str]) -> str:
    """Ask the header, then a name that is precise, then the unit. A mere 'error' is 1σ."""
    suggested = hints(error.plane, error.image)
    precise = [role for role, vague in suggested if not vague and role in _POWERS]
    fallback = "std"
    if suggested and suggested[0][0] not in _POWERS:
        # Weights and the like may have the image's unit by mere copying, but hardly its power.
        fitting, fallback = [kind for kind in fitting if kind != "std"], "unknown"
    declared = declared_role(error.plane)
    if error.plane.name and word(error.image.header, "ERREXT") == error.plane.name:
        declared = declared or declared_role(error.image)
    kind = declared or [*precise, *fitting, fallback][0]
    if kind == "unknown":
        raise ValueError(
            Message(
                "the uncertainty in {} is of unknown type; say what it holds with {}",
                error.where,
                _SAY_TYPE,
            )
        )
    return kind


def _reciprocal(block: np.ndarray) -> np.ndarray:
    return 1 / block.astype(float)


def with_weights(raw: Raw, weights: Companion, given: str | None) -> Raw:
    """Add weights, which scale as 1/σ² unless they are said to be a significance."""
    roles = [declared_role(weights.plane), *dict(hints(weights.plane, weights.image))]
    role = next(filter(None, roles), None)
    if given is None and role not in ("weights", "ivar", "istd", "footprint"):
        _warn(
            Finding(
                "assumed_weights_type",
                Severity.NOTE,
                "the weights in {where} are taken to scale as 1/σ², as weight maps do",
                "say {weights_type} or 'significance' to settle this",
                remedy=Option("weights_type"),
                where=weights.where,
                weights_type=Option("weights_type", "ivar"),
            )
        )
    if given == "significance" or (given is None and role == "istd"):
        return replace(raw, weights=weights.layer).with_origin(weights=weights.where)
    rooted = replace(raw, weights=weights.layer.then(_signed_root))
    return rooted.with_origin(weights=f"square root of {weights.where}")


def _signed_root(block: np.ndarray) -> np.ndarray:
    # Negative weights stay negative, to be refused like any others.
    block = block.astype(float)
    return np.copysign(np.sqrt(np.abs(block)), block)


# Faults are the exception. A mask that takes more of the measured pixels may mean something else.
_DOUBTFUL_SHARE = 2 / 3
_SAMPLES_PER_AXIS = 32


def with_flags(raw: Raw, mask: Companion, bad_bits: Any, chosen: bool) -> Raw:
    """Add a mask, read as ``bad_bits`` say or else as the file does; ``chosen`` by the user."""
    header, layer = mask.plane.header, mask.layer
    if bad_bits is None:
        role = next(iter(hints(mask.plane, mask.image)), ("", False))[0]
        if role == "footprint":
            return with_unseen(raw, mask)
        of_instrument = convention_of(mask.plane, mask.image).bad_bits
        bad_bits = of_instrument(header) if of_instrument else None
        if bad_bits == 0:
            return raw
    if bad_bits is None:
        if "QUALMASK" in header or word(header, "HDUCLAS3") == "MASKONE":
            _warn(
                Finding(
                    "unknown_mask_convention",
                    Severity.DOUBT,
                    "{where} has a QUALMASK or is of class MASKONE, which is not read: every pixel "
                    "that is not zero there is left out.",
                    "Choose the bad flags with {remedy}; if zero marks the bad pixels, give the "
                    "plane as {weights} instead",
                    remedy=Option("bad_bits"),
                    where=mask.where,
                    weights=Option("weights_hdu", mask.plane.index),
                )
            )
        elif not chosen and "HDUCLAS3" not in header:
            _warn_if_sweeping(raw, mask)
        return raw.with_masks((layer,), f"{mask.where} (not zero)")
    try:
        bits = interpret_bit_flags(bad_bits) or 0
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"bad_bits must be an integer or flags such as '1,4,16', got {bad_bits!r}: {error}"
        ) from None
    flagged = layer.then(partial(_flagged, bits=bits))
    return raw.with_masks((flagged,), f"{mask.where} (bits {bits})")


def _flagged(block: np.ndarray, bits: int) -> np.ndarray:
    # Unsigned, so that the top bit of a short integer does not spread to higher ones.
    flags = block.astype(f"u{block.itemsize}" if block.dtype.kind in "iu" else np.int64)
    return bitfield_to_boolean_mask(flags, ignore_flags=~bits) | ~np.isfinite(block)


def _warn_if_sweeping(raw: Raw, mask: Companion) -> None:
    sample = tuple(slice(None, None, math.ceil(n / _SAMPLES_PER_AXIS)) for n in raw.shape)
    values, flags = raw.data.block(sample)(), mask.layer.block(sample)()
    finite = np.isfinite(values)
    # A fill value repeats, and so counts once.
    kept, lost = (len(np.unique(values[finite & side])) for side in (flags == 0, flags != 0))
    share = np.mean(flags[finite] != 0) if finite.any() else 0
    leaves_only_fill = kept == 1 < lost
    if leaves_only_fill or min(share, lost / max(kept + lost, 1)) > _DOUBTFUL_SHARE:
        _warn(
            Finding(
                "sweeping_mask",
                Severity.DOUBT,
                "{where} is not zero on about {share:.0%} of the pixels that have values, and "
                "these are left out as bad.",
                "If that is meant, name it with {mask_hdu}; if not, choose the bad flags with "
                "{remedy} (0 for none)",
                remedy=Option("bad_bits"),
                where=mask.where,
                share=share,
                mask_hdu=Option("mask_hdu"),
            )
        )


def with_blank(raw: Raw, image: ImagePlane) -> Raw:
    """Mask the floats that equal BLANK, which the standard allows on integers only.

    A card that is left over from integers may name an ordinary value of a map of whole numbers.
    That shows in its being about as common as the two values beside it, and it is not masked.
    """
    array, blank = raw.data.array, image.header.get("BLANK")
    if array.dtype.kind != "f" or type(blank) not in (int, float):
        return raw
    with np.errstate(over="ignore"):
        value = array.dtype.type(blank)
    beside = [other for other in (value - 1, value + 1) if other != value]
    count = neighbours = 0
    step = max(1, CHUNK * len(array) // array.nbytes)
    for start in range(0, len(array), step):
        block = np.asarray(array[start : start + step])
        count += int(np.count_nonzero(block == value))
        neighbours += sum(int(np.count_nonzero(block == other)) for other in beside)
    # Twice their sum is four times their mean: beyond both chance and the slope of a histogram.
    if count <= 2 * neighbours:
        return raw
    mask = LazyArray(array, partial(np.equal, value))
    return raw.with_masks((mask,), f"BLANK = {blank:.10g} ({count} pixels)")
