"""One HDU: its header, made usable, and its values.

Cards that bend the FITS standard are mended, and what astropy reads is left as it is.
"""

import copy
import math
import operator
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import IO, Any

import numpy as np
from astropy.io import fits

from ..._parallel.memory import require_memory
from ...exceptions import _muted, _warn
from ...findings import Finding, Severity
from ..arrays import LazyArray
from ..raw import long_axes
from ..scratch import CHUNK, scratch_array

_NUMERIC_KEYWORD = re.compile(
    r"(CDELT|CRPIX|CRVAL|CROTA)\d|(CD|PC|PV)\d+_\d+|BSCALE|BZERO|BLANK|BSOFTEN|BOFFSET|BMAJ|BMIN|BPA|"
    r"EQUINOX|EPOCH|RESTFRE?Q|RESTWAV|L(ON|AT)POLE"
)
_COMMENTARY = ("HISTORY", "COMMENT")


def mended_header(header: fits.Header) -> fits.Header:
    """Copy a header, reading the cards that bend the standard and leaving out the rest."""
    mended = fits.Header()
    with _muted():
        for card in header.cards:
            with suppress(ValueError, fits.VerifyError):
                value = _card_value(card)
                if card.keyword and value is not None and value is not fits.card.UNDEFINED:
                    mended.append(_with_value(card, value), end=True)
    return mended


def word(header: fits.Header, keyword: str) -> str:
    """Return a keyword's value in capitals and without blanks around it; empty if it is missing."""
    return str(header.get(keyword, "")).strip().upper()


def _with_value(card: fits.Card, value: Any) -> fits.Card:
    """Return a sound card to the letter: IRAF's WAT cards run on, and their last blanks count."""
    with suppress(fits.VerifyError):
        if card.value == value:
            kept = copy.copy(card)
            kept.verify("exception")
            return kept
    return fits.Card(card.keyword.upper(), value)


def _card_value(card: fits.Card) -> Any:
    try:
        value = card.value
    except fits.VerifyError:
        fixed = copy.copy(card)
        fixed.verify("silentfix")
        # astropy would end an unquoted Jy/beam at the slash.
        text = _as_written(card).partition("=")[2].split(" /")[0].strip("'\" ")
        value = text if isinstance(fixed.value, str) else fixed.value
    if not isinstance(value, str):
        return value
    # astropy leaves the whole rest of a card whose '=' is out of place.
    rest = re.match(r"\s*=\s*(?:'([^']*)'|([^/]*))", value)
    if rest and card.keyword not in _COMMENTARY and _as_written(card)[8:10] != "= ":
        value = (rest[1] or rest[2] or "").strip("'\" ")
    if _NUMERIC_KEYWORD.fullmatch(card.keyword.upper()):
        return float(value.upper().replace("D", "E").replace(",", ".").lstrip("JB "))
    return re.sub(r"[^ -~]", "?", value)


def _as_written(card: fits.Card) -> str:
    # Once it has been verified, a card gives its image without fixing it.
    card = copy.copy(card)
    card.verify("warn")
    return str(card.image)


IMAGE_HDUS = (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU)
STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_OF_AN_AXIS = re.compile(r"(CTYPE|CDELT)\d|(CD|PC)\d+_?\d+|AMDX1")
# In magnitudes above the softening; no detector spans this factor of 10¹⁰.
_LARGEST_ASINH = 25
_POLARISATION = re.compile(r"STOKES.*|POL(N|S|ARI[SZ]ATION)?")


@dataclass(frozen=True, eq=False)
class ImagePlane:
    """An HDU, with the open ``file`` at ``path`` if it is to be mapped from there."""

    hdu: Any
    index: int
    hdus: fits.HDUList | None = None
    path: str | None = None
    file: IO[bytes] | None = None

    @classmethod
    def of_hdu(cls, hdu: Any) -> "ImagePlane":
        """Wrap an HDU that stands alone."""
        return cls(hdu, 0)

    def __str__(self) -> str:
        own = self.header.get("EXTNAME", "")
        name = own if str(own).strip().upper() == self.name else self.name
        version = f",{self.version}" if self.version != 1 else ""
        return f"HDU {self.index} ({name}{version})" if name else f"HDU {self.index}"

    @cached_property
    def header(self) -> fits.Header:
        """The header, with malformed cards mended or left out."""
        return mended_header(self.hdu.header)

    @cached_property
    def name(self) -> str:
        """EXTNAME in capitals, or else EXTTYPE."""
        name = word(self.header, "EXTNAME")
        # fpack gives this name to every HDU that has none.
        if name in ("", "COMPRESSED_IMAGE"):
            return (word(self.header, "EXTTYPE") or name) if self.index else name or "PRIMARY"
        return name

    @property
    def version(self) -> Any:
        """EXTVER."""
        return self.header.get("EXTVER", 1)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of the image; empty for anything else."""
        if not isinstance(self.hdu, IMAGE_HDUS) or isinstance(self.hdu, fits.GroupsHDU):
            return ()
        if self._is_constant:
            return int(self.header["NPIX2"]), int(self.header["NPIX1"])
        return tuple(self.hdu.shape) if all(self.hdu.shape) else ()

    @property
    def extent(self) -> tuple[int, ...]:
        """The shape without its axes of length 1."""
        return tuple(length for length in self.shape if length != 1)

    @property
    def _is_constant(self) -> bool:
        # HST stores a plane whose pixels are all alike as three cards.
        return not self.hdu.shape and all(k in self.header for k in ("NPIX1", "NPIX2", "PIXVALUE"))

    def inherited(self, keyword: str) -> Any:
        """Return a keyword's value from this header, or else from the primary one."""
        if keyword in self.header or not (self.index and self.hdus):
            return self.header.get(keyword)
        return self._primary_header.get(keyword)

    @cached_property
    def _primary_header(self) -> fits.Header:
        assert self.hdus is not None
        return mended_header(self.hdus[0].header)

    @cached_property
    def axis_cards(self) -> fits.Header:
        """The header that describes the axes: its own, or else a primary one that can."""
        if not (self.index and self.hdus) or any(map(_OF_AN_AXIS.fullmatch, self.header)):
            return self.header
        primary = ImagePlane(self.hdus[0], 0)
        return self._primary_header if primary.shape in ((), self.shape) else self.header

    def is_polarisation(self, axis: int) -> bool:
        """Tell whether an axis of the array counts Stokes parameters or polarisation products."""
        number = len(self.shape) - axis
        names = (word(self.axis_cards, f"{keyword}{number}") for keyword in ("CTYPE", "CUNIT"))
        return any(map(_POLARISATION.fullmatch, names))

    def axes(self, ndim: int) -> tuple[int, ...] | None:
        """Return the axes of the map or cube, without a polarisation axis of any length."""
        spare = len(self.shape) > ndim
        shape = [1 if spare and self.is_polarisation(i) else n for i, n in enumerate(self.shape)]
        return long_axes(tuple(shape), ndim)

    def layer(self, axes: tuple[int, ...] | None = None) -> LazyArray:
        """Return the stored numbers along some axes, and the scaling to physical values."""
        array = self._stored()
        if axes is not None:
            array = array[tuple(slice(None) if axis in axes else 0 for axis in range(array.ndim))]
        # Read after the data: astropy drops these cards once it has applied them.
        header = self.header if self.file else mended_header(self.hdu.header)
        scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
        blank = header.get("BLANK") if array.dtype.kind in "iu" else None
        if array.dtype.kind == ("i" if array.itemsize == 1 else "u"):
            # Not a FITS type, so astropy has added the zero already.
            scale, zero, blank = 1, 0, None if blank is None else blank + zero
        layer = LazyArray(array)
        if scale != 1 or zero != 0 or blank is not None:
            layer = layer.then(partial(_physical, scale=scale, zero=zero, blank=blank))
        if not may_be_asinh(header, layer):
            return layer
        if array.dtype.kind == "f":
            _warn(
                Finding(
                    "assumed_asinh",
                    Severity.NOTE,
                    "{plane} has BSOFTEN and BOFFSET, so its values are taken for an asinh of the "
                    "flux, which is restored",
                    "if they are the flux already, delete those cards",
                    plane=self,
                )
            )
        return layer.then(partial(_from_asinh, header["BSOFTEN"], header["BOFFSET"]))

    def _stored(self) -> np.ndarray:
        if self._is_constant:
            require_memory(
                math.prod(self.shape), f"{self}, of shape {self.shape},", "Check its header"
            )
            return np.broadcast_to(float(self.header["PIXVALUE"]), self.shape)
        if isinstance(self.hdu, fits.CompImageHDU):
            return self._decompressed()
        if self.file is None:
            with _muted():
                return self.hdu.data
        stored = STORED_TYPES[self.header["BITPIX"]]
        # A read-only map of the file takes no private memory, however large the file.
        offset = self.hdu.fileinfo()["datLoc"]
        return np.asarray(np.memmap(self.file, stored, "r", offset, self.shape))

    def _decompressed(self) -> np.ndarray:
        size = math.prod(self.shape) * abs(self.header["BITPIX"]) // 8
        work = f"{self}, whose header claims shape {self.shape},"
        # An HDU of the caller's may hold data that they have changed.
        if self.file is None or size <= CHUNK:
            require_memory(size, f"Decompressing {work}", "Give the file's name instead")
            return self._decoded(lambda: self.hdu.data)
        array = scratch_array(self.shape, self.hdu.section.dtype, work)
        axis = next(axis for axis, length in enumerate(self.shape) if length > 1)
        tile = self.hdu.tile_shape[axis]
        step = tile * max(1, CHUNK * self.shape[axis] // (size * tile))
        for start in range(0, self.shape[axis], step):
            strip = (slice(None),) * axis + (slice(start, start + step),)
            array[strip] = self._decoded(partial(operator.getitem, self.hdu.section, strip))
        return array

    def _decoded(self, read: Callable[[], Any]) -> np.ndarray:
        try:
            with _muted():
                return read()
        except Exception as error:  # each codec has its own exception
            raise OSError(f"{self} of {self.path} cannot be decompressed: {error}") from None


def may_be_asinh(header: Any, layer: LazyArray) -> bool:
    """Tell Pan-STARRS's scaling. Those who undo it often keep its cards, so values count too."""
    if not ("BSOFTEN" in header and "BOFFSET" in header):
        return False
    some = layer.block(tuple(slice(None, None, n // 64 + 1) for n in layer.array.shape))()
    return not (np.abs(some) > _LARGEST_ASINH).any()


def _from_asinh(softening: float, offset: float, block: np.ndarray) -> np.ndarray:
    """Restore the flux of a Pan-STARRS stack (PS1 Image Cutout Service, at STScI)."""
    return offset + 2 * softening * np.sinh(0.4 * math.log(10) * block.astype(float))


def _physical(block: np.ndarray, scale: float, zero: float, blank: float | None) -> np.ndarray:
    if scale == 1 and block.dtype.kind == "i" and zero == 2 ** (8 * block.itemsize - 1):
        # Unsigned integers: floats would lose the low bits of 64-bit flags.
        unsigned = np.dtype(f"u{block.itemsize}").type
        values: np.ndarray = block.astype(unsigned) ^ unsigned(zero)
    else:
        values = block.astype(float) * scale + zero
    return values if blank is None else np.where(block == blank, np.nan, values)
