"""Room in the temporary folder, for values that must be unpacked or converted."""

import errno
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Bytes that are read, written or held in memory at a time.
CHUNK = 2**24


@contextmanager
def scratch_file(work: str) -> Iterator[IO[bytes]]:
    """Open a nameless temporary file. If it runs out of room, say where and for what ``work``."""
    try:
        with tempfile.TemporaryFile() as file:
            yield file
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise OSError(
            f"{work} does not fit in the temporary folder {tempfile.gettempdir()}: "
            f"{error.strerror}. Make room there, or set TMPDIR to a larger folder"
        ) from None


def require_room(size: int, claim: str) -> None:
    """Fail at once as a full disk would, inside `scratch_file`, if ``size`` bytes cannot fit."""
    if size > shutil.disk_usage(tempfile.gettempdir()).free:
        raise OSError(errno.ENOSPC, f"{os.strerror(errno.ENOSPC)} ({claim})")


def scratch_array(shape: tuple[int, ...], dtype: Any, work: str = "the cube") -> np.ndarray:
    """Return zeros; in memory if they are few, and otherwise mapped from a temporary file."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= CHUNK:
        return np.zeros(shape, dtype)
    with scratch_file(work) as file:
        require_room(size, f"it takes {size:,} bytes")
        # Writing to a mapped hole on a full disk is a bus error, so the room is taken first.
        try:
            os.posix_fallocate(file.fileno(), 0, size)
        except (AttributeError, OSError):
            for start in range(0, size, CHUNK):
                file.write(bytes(min(CHUNK, size - start)))
            file.flush()
        return np.asarray(np.memmap(file, dtype, "r+", shape=shape))
