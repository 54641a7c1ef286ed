"""Read an image from a FITS file, with its uncertainty, weights, mask and beams.

A file that cannot be opened gets an error that says what is wrong with it. Beams may come from
CASA's BEAMS table, which has a row for each channel and polarisation.
"""

import bz2
import gzip
import itertools
import lzma
import math
import operator
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..._base.setting import check_choice
from ...exceptions import _muted, _warn
from ...findings import Finding, Message, Option, Severity
from ..arrays import LazyArray
from ..beams import WIDE_SPREAD, ChannelBeams
from ..raw import UNCERTAINTY_POWERS, Raw, wrong_dimensions
from ..scratch import CHUNK, require_room, scratch_file
from ..units import header_unit, parse_unit
from .companions import (
    Companion,
    is_placeholder,
    with_blank,
    with_error,
    with_flags,
    with_unseen,
    with_weights,
)
from .coordinates import plane_wcs, spectral_axis
from .hdus import IMAGE_HDUS, STORED_TYPES, ImagePlane, mended_header
from .instruments import UNIT_CARDS, unit_text
from .roles import PART_ROLES, Contents, find_image, select

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BLOCK, _CARD = 2880, 80
_END = re.compile(rb"END(?![A-Z0-9_-])")
# A million cards. Long CASA histories have some ten thousand.
_MOST_HEADER_BLOCKS = 10**6 * _CARD // _BLOCK
_AS_STORED = {"do_not_scale_image_data": True, "ignore_missing_simple": True, "memmap": False}
_SIGNATURE = b"SIMPLE"
_OTHER_KINDS = {
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"#ASDF": "an ASDF file",
    b"PK\x03\x04": "a zip archive",
    b"<": "a web page or XML, perhaps from a failed download",
    b"version https://git-lfs": "a Git LFS pointer",
}


@contextmanager
def open_planes(path: str | os.PathLike[str]) -> Iterator[list[ImagePlane]]:
    """Open a file and list its HDUs. Arrays taken from them outlive the block."""
    name = os.path.expanduser(os.fspath(path))
    with ExitStack() as stack:
        file = stack.enter_context(open(name, "rb"))
        start = file.read(32)
        file.seek(0)
        unpack = next((f for magic, f in _UNPACKERS.items() if start.startswith(magic)), None)
        if unpack:
            # Unpacked onto disk, it can be mapped and read tile by tile like any other.
            with scratch_file(f"{name}, unpacked,") as scratch, unpack(file) as packed:
                count = _unpack(packed, scratch, name)
                file = stack.enter_context(open(os.dup(scratch.fileno()), "rb"))
        else:
            count = _walk(file.read, partial(_skip, file), name)
        file.seek(0)
        try:
            # astropy only warns of damage, and the walk has found what matters of it.
            with _muted():
                hdus = stack.enter_context(fits.open(file, **_AS_STORED))
                listed = list(hdus)[:count]
        except Exception as error:  # a damaged header can fail in any way
            raise _damaged(name, f"a header cannot be read ({error})") from None
        yield [ImagePlane(hdu, index, hdus, name, file) for index, hdu in enumerate(listed)]


def _check_signature(start: bytes, name: str) -> None:
    if start.startswith(_SIGNATURE):
        return
    kind = next((k for magic, k in _OTHER_KINDS.items() if start.startswith(magic)), None)
    found = f"it is {kind}" if kind else "it does not begin with SIMPLE" if start else "it is empty"
    raise OSError(
        Message(
            "{} is not a FITS file: {}. Convert it to FITS, or load it yourself and pass the "
            "array to DeltaVariance",
            name,
            found,
        )
    )


def _damaged(name: str, problem: object) -> OSError:
    return OSError(Message("{} is truncated or damaged: {}. Fetch it again", name, problem))


def _unpack(packed: IO[bytes], target: IO[bytes], name: str) -> int:
    """Copy the HDUs of a stream, and nothing that follows them; return their number."""

    def read(size: int) -> bytes:
        target.write(content := packed.read(size))
        return content

    def copy(size: int, claim: str) -> int:
        require_room(size, claim)
        done = 0
        while done < size and (content := read(min(CHUNK, size - done))):
            done += len(content)
        return done

    try:
        count = _walk(read, copy, name)
        # The checksum is tested at the end of the stream, which is near in any ordinary file.
        packed.read(CHUNK)
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        # gzip and bzip2 report damage as an OSError without a number. A `Message` is our own.
        if getattr(error, "errno", None) or any(isinstance(part, Message) for part in error.args):
            raise
        raise _damaged(name, error) from None
    target.flush()
    return count


def _skip(file: IO[bytes], size: int, _claim: str) -> int:
    size = min(size, os.fstat(file.fileno()).st_size - file.tell())
    file.seek(size, os.SEEK_CUR)
    return size


def _walk(read: Callable[[int], bytes], advance: Callable[[int, str], int], name: str) -> int:
    """Count the HDUs, and check that the file holds what their headers promise.

    ``advance`` passes over data, and returns how many of the bytes were there.
    """
    block = read(_BLOCK)
    _check_signature(block, name)
    for index in itertools.count():
        text = _header_text(block, read, name)
        try:
            with _muted():
                axes, length = _data_size(mended_header(fits.Header.fromstring(text)))
        except Exception as error:  # a damaged header can fail in any way
            raise _damaged(name, f"a header cannot be read ({error})") from None
        claim = f"HDU {index} claims an array of {' × '.join(map(str, axes))} ({length:,} bytes)"
        if (present := advance(max(length, 0), claim)) != length:
            raise _damaged(name, f"{claim}, but only {present:,} bytes follow")
        read(-length % _BLOCK)
        block = read(_BLOCK)
        if not (block and b"XTENSION".startswith(block[:8])):
            break
    return index + 1


def _header_text(block: bytes, read: Callable[[int], bytes], name: str) -> str:
    """Read on from a header's first block to its END card."""
    blocks = [block]
    while not any(_END.match(block, start) for start in range(0, len(block), _CARD)):
        if len(blocks) > _MOST_HEADER_BLOCKS or not (block := read(_BLOCK)):
            raise _damaged(name, "a header has no END")
        blocks.append(block)
    return b"".join(blocks).decode("ascii", "replace")


def _data_size(header: fits.Header) -> tuple[list[int], int]:
    """Return the axes of an HDU's data and their size in bytes (FITS standard 4.0)."""
    axes = [header[f"NAXIS{n + 1}"] for n in range(header["NAXIS"])]
    if header["BITPIX"] not in STORED_TYPES or any(type(length) is not int for length in axes):
        raise ValueError(f"BITPIX is {header['BITPIX']} and the axes are {axes}")
    values = math.prod(axes[1:] if header.get("GROUPS") else axes) if axes else 0
    values = header.get("GCOUNT", 1) * (header.get("PCOUNT", 0) + values)
    return axes, operator.index(abs(header["BITPIX"]) // 8 * values)


def beams_in_table(planes: list[ImagePlane], channels: int | None) -> ChannelBeams | None:
    """Return the beams of the first polarisation; one for each of ``channels``, if it is given."""
    table = next((plane for plane in planes if plane.name == "BEAMS"), None)
    if table is None:
        return None
    try:
        with _muted():
            beams, numbers = _rows(table.hdu)
        if beams.representative() is None:
            raise ValueError("all its rows are blank")
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        _warn(
            Finding(
                "unreadable_beam",
                Severity.DOUBT,
                "the BEAMS table in {table} cannot be read ({reason}) and is ignored",
                "give {remedy}",
                remedy=Option("beam"),
                table=table,
                reason=error,
            )
        )
        return None
    if channels is None:
        if beams.spread > WIDE_SPREAD:
            _warn(
                Finding(
                    "varying_beams",
                    Severity.DOUBT,
                    "the beams in {table} differ by {spread:.0%}, and the map gets their median",
                    "give {remedy} to choose another",
                    remedy=Option("beam"),
                    table=table,
                    spread=beams.spread,
                )
            )
        return beams
    if len(beams) == 1:
        return beams[np.zeros(channels, int)]
    if len(beams) == channels:
        return beams[np.argsort(numbers, kind="stable")]
    # The cube was cut and its table was not, so nothing tells which row is whose.
    _warn(
        Finding(
            "mismatched_beams",
            Severity.DOUBT,
            "the BEAMS table in {table} describes {beams} channels, but the cube has {channels}, "
            "so all get its median beam",
            "give {remedy} to choose another",
            remedy=Option("beam"),
            table=table,
            beams=len(beams),
            channels=channels,
        )
    )
    return ChannelBeams.of(beams.representative())[np.zeros(channels, int)]


def _rows(hdu: Any) -> tuple[ChannelBeams, np.ndarray]:
    """Return the beams and their channel numbers."""
    rows, names = hdu.data, [name.upper() for name in hdu.columns.names]
    if "POL" in names:
        rows = rows[rows["POL"] == rows["POL"].min()]

    def column(name: str, usual: u.UnitBase) -> np.ndarray:
        text = hdu.columns[names.index(name)].unit or str(usual)
        if (unit := parse_unit(text)) is None:
            raise ValueError(f"the unit {text!r} of {name} is not understood")
        return unit.to(usual, np.array(rows[name], float).reshape(len(rows)))

    if missing := [name for name in ("BMAJ", "BMIN", "BPA") if name not in names]:
        raise ValueError(f"it has no column {missing[0]}")
    beams = ChannelBeams.checked(
        column("BMAJ", u.arcsec), column("BMIN", u.arcsec), column("BPA", u.deg)
    )
    return beams, np.array(rows["CHAN"]) if "CHAN" in names else np.arange(len(rows))


_PARTS = ("uncertainty", "weights", "mask")
HDU_TYPES = (fits.HDUList, *IMAGE_HDUS, fits.BinTableHDU, fits.TableHDU)
WEIGHT_TYPES = ("ivar", "significance")


@dataclass(frozen=True)
class Choices:
    """What the user has said of a file; see `DeltaVariance.read`."""

    hdu: Any = None
    uncertainty: Any = None
    uncertainty_hdu: Any = None
    uncertainty_type: str | None = None
    weights: Any = None
    weights_hdu: Any = None
    weights_type: str | None = None
    mask: Any = None
    mask_hdu: Any = None
    bad_bits: Any = None
    companions: bool = True
    # A volume has no spectral axis and no beam, and its caller reads its axes.
    spatial: bool = False

    def __post_init__(self) -> None:
        for name, allowed in (
            ("uncertainty_type", UNCERTAINTY_POWERS),
            ("weights_type", WEIGHT_TYPES),
        ):
            if (value := getattr(self, name)) is not None:
                check_choice(name, value, tuple(allowed))

    def in_memory(self, part: str) -> Any:
        """Return the uncertainty, weights or mask if it was given as values, not by name."""
        value = getattr(self, part)
        return None if isinstance(value, (str, os.PathLike)) else value


def split_hdu(path: str | os.PathLike[str]) -> tuple[str, int | str | None]:
    """Take map.fits[1] or map.fits[SCI,2] apart, unless a file has that very name."""
    name = os.fspath(path)
    match = re.fullmatch(r"(.+)\[\s*([^][]+?)\s*\]", name)
    if not match or os.path.lexists(os.path.expanduser(name)):
        return name, None
    return match[1], int(match[2]) if match[2].isdecimal() else match[2]


def _file_and_hdu(path: str | os.PathLike[str], key: Any, option: str) -> tuple[str, Any]:
    file, own = split_hdu(path)
    if own is not None and key not in (None, own):
        raise ValueError(
            Message("{} names its HDU already; leave out {}", os.fspath(path), Option(option, key))
        )
    return file, key if own is None else own


def read_fits(path: str | os.PathLike[str], ndim: int, choices: Choices) -> Raw:
    """Read a map or a cube from a file."""
    file, hdu = _file_and_hdu(path, choices.hdu, "hdu")
    with open_planes(file) as planes:
        choices = replace(choices, hdu=hdu)
        return _assemble(planes, ndim, choices).with_origin(source=os.fspath(path))


@contextmanager
def options_of(reader: str) -> Iterator[None]:
    """Tell where to give the options that an error names, if the caller's function lacks them."""
    try:
        yield
    except ValueError as error:
        if any(isinstance(part, Option) for part in Message("{}", error).parts):
            error.args = (Message("{}, given to {} with the file's name", error, reader),)
        raise


def from_hdus(hdus: Any, ndim: int, own_uncertainty: bool, spatial: bool = False) -> Raw:
    """Take a map or a cube from an HDU or a list of them."""
    # Any value stands for an uncertainty that the caller has.
    choices = Choices(uncertainty=None if own_uncertainty else 1.0, spatial=spatial)
    if not isinstance(hdus, fits.HDUList):
        return _assemble([ImagePlane.of_hdu(hdus)], ndim, choices).with_origin(source="HDU")
    if not len(hdus):
        raise ValueError("data is an empty HDUList")
    planes = [ImagePlane(hdu, index, hdus, hdus.filename()) for index, hdu in enumerate(hdus)]
    return _assemble(planes, ndim, choices).with_origin(source=hdus.filename() or "HDUList")


def with_error_hdu(raw: Raw, hdu: Any, layer: LazyArray, name: str) -> Raw:
    """Add the uncertainty that an HDU holds in ``layer``, of the kind that its header tells."""
    unnamed = ImagePlane.of_hdu(fits.ImageHDU())
    return with_error(raw, Companion(ImagePlane.of_hdu(hdu), unnamed, layer, name), None)


def _assemble(planes: list[ImagePlane], ndim: int, choices: Choices) -> Raw:
    with ExitStack() as stack:
        named = {part: _named_plane(stack, planes, ndim, choices, part) for part in _PARTS}
        taken = [plane for plane in named.values() if plane]
        if choices.hdu is None:
            image = find_image(planes, ndim, taken)
        else:
            image = select(planes, choices.hdu, "hdu")
        raw, contents = _image(image, planes, ndim, choices.spatial), Contents(planes, image)

        def own(part: str) -> ImagePlane | None:
            plane = contents.companion(image, part, taken) if choices.companions else None
            if plane is None or part == "mask" or not is_placeholder(plane):
                return plane
            _warn(
                Finding(
                    "empty_companion",
                    Severity.NOTE,
                    "{plane} is zero or blank throughout, and is not used as the {part}",
                    plane=plane,
                    part=part,
                )
            )
            taken.append(plane)
            return own(part)

        def placed(plane: ImagePlane, part: str) -> Companion:
            return Companion.on_grid(raw, image, plane, part, plane in named.values())

        has_error = choices.in_memory("uncertainty") is not None
        if not has_error and (error := named["uncertainty"] or own("uncertainty")):
            raw = with_error(raw, placed(error, "uncertainty"), choices.uncertainty_type)
            has_error = True
        # An error plane gives a map its weights, but the file's own still tell what was not seen.
        replaced = choices.in_memory("weights") is not None or (has_error and ndim == 2)
        if weights := named["weights"] or (None if replaced else own("weights")):
            raw = with_weights(raw, placed(weights, "weight map"), choices.weights_type)
        elif replaced and not choices.spatial and (weights := own("weights")):
            with suppress(ValueError):  # on another grid, they tell nothing
                raw = with_unseen(raw, placed(weights, "weight map"))
        if footprint := own("footprint"):
            raw = with_unseen(raw, placed(footprint, "footprint"))
        masks = [plane for plane in (own("mask"), named["mask"]) if plane]
        if choices.bad_bits is not None and not masks:
            raise ValueError(
                "bad_bits is given, but there is no mask or DQ plane; name one with mask_hdu"
            )
        for plane in masks:
            # Bits belong to the plane that is named, or else to the file's own.
            bits = choices.bad_bits if plane is masks[-1] else None
            raw = with_flags(raw, placed(plane, "mask"), bits, chosen=plane is named["mask"])
        return raw


def _named_plane(
    stack: ExitStack, planes: list[ImagePlane], ndim: int, choices: Choices, part: str
) -> ImagePlane | None:
    """Return the HDU, in this file or another, that the user has named for a part."""
    place, key, option = getattr(choices, part), getattr(choices, f"{part}_hdu"), f"{part}_hdu"
    if choices.in_memory(part) is not None:
        if key is not None:
            raise ValueError(
                f"{part} is given as values, so {option} has no meaning; give one of them"
            )
        return None
    if place is None:
        return None if key is None else select(planes, key, option)
    place, key = _file_and_hdu(place, key, option)
    if not os.path.exists(os.path.expanduser(place)):
        if key is None and str(place).split(",")[0].upper() in [plane.name for plane in planes]:
            return select(planes, str(place), part)
        raise FileNotFoundError(
            Message("{} is neither a file nor the name of an HDU", Option(part, str(place)))
        )
    others = stack.enter_context(open_planes(place))
    if key is not None:
        return select(others, key, option)
    suited = [plane for plane, role in Contents(others).roles.items() if role in PART_ROLES[part]]
    return suited[0] if len(suited) == 1 else find_image(others, ndim, [], option)


def _image(image: ImagePlane, planes: list[ImagePlane], ndim: int, spatial: bool) -> Raw:
    where = f"{image} of {image.path}" if image.path else str(image)
    axes = image.axes(ndim)
    if axes is None:
        raise wrong_dimensions(where, image.shape, ndim, 3 if image.axes(3) else None)
    layer = image.layer(axes)
    dropped = [n for axis, n in enumerate(image.shape) if axis not in axes]
    meta = image.header.copy()
    if image.index:
        for keyword in ("BMAJ", "BMIN", "BPA") if "BMAJ" not in meta else ():
            if (value := image.inherited(keyword)) is not None:
                meta[keyword] = value
    spectral = spectral_axis(image, axes) if ndim == 3 and not spatial else None
    on_sky = tuple(axis for i, axis in enumerate(axes) if not spectral or i != spectral.axis)
    channels = len(spectral.values) if spectral else None
    beams = None if spatial else beams_in_table(planes, channels)
    has_beam = "BMAJ" in meta or any(plane.name == "BEAMS" for plane in planes)
    if meta.get("CASAMBM") is True and not (has_beam or spatial):
        _warn(
            Finding(
                "missing_beams",
                Severity.DOUBT,
                "{where} has its beams in a BEAMS table (CASAMBM), which is missing",
                "give {remedy}",
                remedy=Option("beam"),
                where=where,
            )
        )
    raw = Raw(
        layer,
        header_unit(unit_text({key: image.inherited(key) for key in UNIT_CARDS}), where),
        None if spatial else plane_wcs(image, on_sky),
        meta,
        beams and beams.representative(),
        origin={
            "hdu": f"{image}, first Stokes plane" if max(dropped, default=1) > 1 else str(image)
        },
        spectral=spectral,
        beams=beams if spectral else None,
        from_fits=True,
    )
    return with_blank(raw, image)
