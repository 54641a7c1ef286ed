"""The values of an HDF5 dataset, as an array that outlives its file and need not fit in memory."""

import os
from contextlib import suppress
from typing import Any

import numpy as np

from ..scratch import scratch_array

# A dataset of up to this many bytes is simply read.
_LOADED_BYTES = 2**27


def dataset_values(dataset: Any) -> np.ndarray:
    """Read a small dataset. Map a large one, from a temporary copy if it is stored in chunks."""
    if dataset.dtype.kind not in "biuf" or dataset.nbytes <= _LOADED_BYTES:
        return dataset[()]
    with suppress(OSError):
        if _is_plain(dataset):
            offset = dataset.id.get_offset()
            return np.memmap(dataset.file.filename, dataset.dtype, "r", offset, dataset.shape)
    # Tiles overlap, so reading them from the file would unpack each chunk many times.
    values = scratch_array(dataset.shape, dataset.dtype, f"{dataset.name}, unpacked,")
    dataset.read_direct(values)
    return values


def _is_plain(dataset: Any) -> bool:
    """Tell whether the file of that name holds the values in one stretch, as NumPy would."""
    from h5py import h5t

    file, stored = dataset.file, dataset.id
    return bool(
        (file.driver, file.mode) == ("sec2", "r")
        and os.path.samestat(os.stat(file.filename), os.fstat(file.id.get_vfd_handle()))
        and stored.get_offset() is not None
        and stored.get_storage_size() == dataset.nbytes
        and stored.get_type() == h5t.py_create(dataset.dtype, logical=True)
    )
