"""A further map on the grid of the one that is analysed: a trend, an exposure, a selection."""

import os
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._parallel.boxes import whole_box
from ..exceptions import _muted
from ..findings import Message, Option
from . import objects
from .arrays import LazyArray
from .fits.reading import Choices, read_fits, split_hdu
from .frames import GRID_TOLERANCE, grid_offset
from .raw import Raw, detached


def is_image(path: str | os.PathLike[str]) -> bool:
    """Tell a FITS image from a region file."""
    try:
        with (
            _muted(),
            open(os.path.expanduser(split_hdu(path)[0]), "rb") as file,
            fits.open(file) as hdus,
        ):
            kinds = [(hdu.name, hdu.header.get("HDUCLAS1")) for hdu in hdus]
    except OSError:
        return False
    return not any("REGION" in kind for kind in kinds)


def on_other_grid(image: Raw, wcs: Any) -> bool:
    """Tell whether an image's pixels are known to lie elsewhere on the sky than those of a WCS."""
    if not all(getattr(each, "has_celestial", False) for each in (image.wcs, wcs)):
        return False
    return grid_offset(wcs.celestial, image.wcs.celestial, whole_box(image.shape)) > GRID_TOLERANCE


def matching_map(given: Any, raw: Raw, name: Option) -> tuple[LazyArray, u.UnitBase]:
    """Return the values of a map, a file or a number, with NaN where masked, and their unit."""
    if isinstance(given, (str, os.PathLike)):
        other = read_fits(given, 2, Choices(companions=False))
    else:
        if np.isscalar(given) or getattr(given, "shape", None) == ():
            given = np.broadcast_to(given, raw.shape, subok=True)
        other = objects.unpack(given, name=name.name, own_uncertainty=False)
    if other.shape != raw.shape:
        raise ValueError(
            Message("{} has shape {}, but the data have shape {}", name, other.shape, raw.shape)
        )
    if on_other_grid(other, raw.wcs):
        raise ValueError(Message("{} is not on the map's grid; reproject it", name))
    other = detached(other)
    return other.data.blanked(other.masks), other.unit
