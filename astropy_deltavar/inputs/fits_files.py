"""Open a FITS file, or say what is wrong with it."""

import bz2
import gzip
import lzma
import os
import shutil
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from astropy.io import fits

from .fits_planes import Plane

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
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
def open_planes(path: str | os.PathLike[str]) -> Iterator[list[Plane]]:
    """Open a file and list its HDUs. Arrays taken from them outlive the block."""
    name = os.path.expanduser(os.fspath(path))
    with ExitStack() as stack, warnings.catch_warnings():
        # astropy only warns of damage; what matters of it is checked here.
        warnings.filterwarnings("ignore", module="astropy.io.fits")
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)
        file = stack.enter_context(open(name, "rb"))
        start = file.read(32)
        file.seek(0)
        unpack = next((f for magic, f in _UNPACKERS.items() if start.startswith(magic)), None)
        if unpack:
            # Unpacked onto disk, it can be mapped and read tile by tile like any other.
            scratch = stack.enter_context(tempfile.TemporaryFile())
            _unpack(unpack(file), scratch, name)
            file = stack.enter_context(open(os.dup(scratch.fileno()), "rb"))
            file.seek(0)
        else:
            _check_signature(start, name)
        yield _list_planes(stack, file, name)


def _check_signature(start: bytes, name: str) -> None:
    if start.startswith(_SIGNATURE):
        return
    kind = next((k for magic, k in _OTHER_KINDS.items() if start.startswith(magic)), None)
    found = f"it is {kind}" if kind else "it does not begin with SIMPLE" if start else "it is empty"
    raise OSError(
        f"{name} is not a FITS file: {found}. Convert it to FITS, or load it yourself and "
        "pass the array to DeltaVariance"
    )


def _unpack(packed: IO[bytes], target: IO[bytes], name: str) -> None:
    with packed:
        try:
            target.write(start := packed.read(32))
            _check_signature(start, name)
            shutil.copyfileobj(packed, target, 2**20)
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
            raise OSError(f"{name} is truncated or damaged ({error}); fetch it again") from None
    target.flush()


def _list_planes(stack: ExitStack, file: IO[bytes], name: str) -> list[Plane]:
    size = os.fstat(file.fileno()).st_size
    options = {"do_not_scale_image_data": True, "ignore_missing_simple": True, "memmap": False}
    try:
        stored = fits.open(
            os.fdopen(os.dup(file.fileno()), "rb"), disable_image_compression=True, **options
        )
        with stored:
            ends = [_checked_end(hdu, index, size, name) for index, hdu in enumerate(stored)]
        file.seek(min(ends[-1], size))
        if (rest := file.read(8)) and b"XTENSION".startswith(rest):
            raise _Truncated(
                f"{name} is truncated in the header of HDU {len(ends)}; fetch it again"
            )
        file.seek(0)
        hdus = stack.enter_context(fits.open(file, **options))
        return [Plane(hdu, index, hdus, name, file) for index, hdu in enumerate(hdus)]
    except _Truncated:
        raise
    except (
        OSError,
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        OverflowError,
        fits.VerifyError,
    ) as error:
        raise OSError(
            f"{name} is truncated, or its FITS header is damaged ({error}); fetch it again"
        ) from None


class _Truncated(OSError):
    pass


def _checked_end(hdu: Any, index: int, size: int, name: str) -> int:
    """Return where an HDU ends, if the file holds all of its data."""
    info = hdu.fileinfo()
    if hdu.size < 0 or info["datLoc"] + hdu.size > max(size, info["datLoc"]):
        axes = " × ".join(str(hdu.header[f"NAXIS{i + 1}"]) for i in range(hdu.header["NAXIS"]))
        raise _Truncated(
            f"{name} is truncated, or its header is wrong: HDU {index} claims an array of "
            f"{axes} ({hdu.size:,} bytes), but only {max(size - info['datLoc'], 0):,} bytes "
            "follow. Fetch it again"
        )
    return info["datLoc"] + info["datSpan"]
