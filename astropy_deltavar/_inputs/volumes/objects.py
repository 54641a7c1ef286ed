"""The Python objects that hold a volume, its weights, its mask or the size of its cells."""

import math
import os
import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from ..._base.quantities import native
from ..._parallel.memory import require_memory
from ...exceptions import _recorded, _warn
from ...findings import Finding, Message, Option, Severity
from .. import objects
from ..arrays import MapArrays, not_finite
from ..fits.hdus import IMAGE_HDUS
from ..fits.reading import from_hdus
from ..raw import Raw, detached
from .axes import cell_sides, not_a_volume
from .hdf5 import dataset_values
from .snapshots import TO_YT, on_its_grid

# A volume is scanned plane by plane, with this many bytes for each cell of a plane.
_LEAST_BYTES = 40


@dataclass(frozen=True, eq=False)
class Volume:
    """A volume with all that the user has said of it."""

    components: tuple[MapArrays, ...]  # all with the same weights
    vector: bool
    unit: u.UnitBase
    sides: u.Quantity | None  # of a cell, along each axis
    origin: dict[str, str]
    findings: tuple[Finding, ...]  # from reading it


def unpack_volume(cube: Any, weights: Any, mask: Any, cell_size: Any) -> Volume:
    """Take apart a field, or a list of components, and what goes with it."""
    # A nested list of numbers, or a list of planes, is one cube.
    vector = isinstance(cube, (list, tuple)) and not (cube and _is_plane(cube[0]))
    if vector and not cube:
        raise ValueError("cube is an empty list; give an array, or a list of components")
    named = {f"cube[{n}]": part for n, part in enumerate(cube)} if vector else {"cube": cube}
    with _recorded() as found:
        first, *others = (unpack_part(part, name) for name, part in named.items())
        others = [_like(first, raw, f"cube[{n}]") for n, raw in enumerate(others, 1)]
        if weights is not None:
            first = objects.with_weights(first, _companion(weights, "weights"))
        first = objects.with_mask(first, _companion(mask, "mask"))
        sides = cell_sides(first) if cell_size is None else _checked_sides(cell_size)
    companions = {"weights": weights, "mask": mask}
    raws = [detached(raw) for raw in (first, *others)]
    origin = {"weights": "uniform", **first.origin}
    origin.pop("uncertainty", None)
    origin |= {key: _place(raw) for key, raw in companions.items() if isinstance(raw, Raw)}
    if vector:
        origin["components"] = str(len(raws))
        for key in {"source", "dataset", "hdu"} & origin.keys():
            origin[key] = ", ".join(dict.fromkeys(raw.origin.get(key, "") for raw in raws))
    findings = (*(finding for raw in raws for finding in raw.findings), *found)
    return Volume(_components(raws), vector, first.unit, sides, origin, findings)


def _components(raws: list[Raw]) -> tuple[MapArrays, ...]:
    """Return the arrays of each component. A cell that is bad in one has no weight in any."""
    masks = sum((raw.masks for raw in raws), ())
    gaps = [raw.data.then(not_finite) for raw in raws]
    return tuple(
        MapArrays(raw.data, None, raws[0].weights, (*masks, *gaps[:n], *gaps[n + 1 :]))
        for n, raw in enumerate(raws)
    )


def _is_plane(part: Any) -> bool:
    if isinstance(part, (list, tuple)):
        return np.ndim(part) < 3
    return np.isscalar(part) or (isinstance(part, np.ndarray) and part.ndim < 3)


def unpack_part(part: Any, name: str, index: int | None = None, axis: int = 0) -> Raw:
    """Take apart a scalar field, or the one at ``index`` along ``axis``; refuse other cubes."""
    if isinstance(part, (str, os.PathLike)):
        raise TypeError(
            f"{name} is a file name; open the file with astropy.io.fits, numpy.load or h5py and "
            "pass its cube, or use 'deltavar volume'"
        )
    if hasattr(part, "spectral_axis"):
        raise not_a_volume(name, "a spectral axis")
    if _is_hdf5(part) and not part:
        raise ValueError(f"{name} is a dataset of an HDF5 file that is closed; keep it open")
    source, chosen = _source(part), () if index is None else (*[slice(None)] * axis, index)
    if _is_hdf5(part):
        _require_room(part.shape[:axis] + part.shape[axis + len(chosen[-1:]) :], name)
        part = on_its_grid(part, chosen, name)
    elif chosen:
        part = part[chosen]
    shape = getattr(part.data if isinstance(part, NDData) else part, "shape", None) or ()
    if sum(n != 1 for n in shape) == 4:
        raise ValueError(
            f"{name} must be a three-dimensional cube, but has shape {shape}. Pass a vector "
            "field as a list of components, such as list(cube) or list(np.moveaxis(cube, -1, 0)). "
            f"If it holds the blocks of a mesh, {TO_YT}"
        )
    if isinstance(part, (fits.HDUList, *IMAGE_HDUS)):
        part = from_hdus(part, 3, True, spatial=True)
    raw = objects.unpack(native(part), 3, name)
    _require_room(raw.shape, name)
    cell_sides(raw, name, quiet=True)
    if raw.sigma is not None:
        _warn(
            Finding(
                "unused_uncertainty",
                Severity.NOTE,
                "the uncertainty of {name} is not used, since a volume has no noise floor",
                "give {remedy}1/σ to weight the cells by it",
                remedy=Option("weights"),
                name=name,
            )
        )
    return raw if isinstance(part, Raw) else raw.with_origin(source=source)


def _source(part: Any) -> str:
    return f"{part.file.filename}:{part.name}" if _is_hdf5(part) else type(part).__name__


def _place(raw: Raw) -> str:
    part = raw.origin.get("dataset", raw.origin.get("hdu"))
    return raw.origin["source"] if part is None else f"{part} of {raw.origin['source']}"


def _require_room(shape: tuple[int, ...], name: str) -> None:
    work = f"The spectrum of {name}, of shape {shape},"
    way_out = "Analyse a part of it, or average neighbouring cells"
    require_memory(_LEAST_BYTES * math.prod([n for n in shape if n != 1][1:]), work, way_out)


def _like(first: Raw, raw: Raw, name: str) -> Raw:
    """Return a further component in the unit of the first."""
    if raw.shape != first.shape:
        raise ValueError(f"{name} has shape {raw.shape}, but cube[0] has shape {first.shape}")
    if not raw.unit.is_equivalent(first.unit):
        raise u.UnitConversionError(
            f"{name} is in '{str(raw.unit) or 'no unit'}', but cube[0] is in "
            f"'{str(first.unit) or 'no unit'}'; the components of a vector need equivalent units"
        )
    factor = raw.unit.to(first.unit)
    if factor == 1:
        return raw
    return replace(raw, data=raw.data.then(partial(np.multiply, factor, dtype=float)))


def _companion(values: Any, name: str) -> Any:
    if isinstance(values, (str, os.PathLike)):
        raise TypeError(f"{name} must be an array with the cube's shape, got the text {values!r}")
    if isinstance(values, Raw):
        # As the command line reads them: stored numbers, which may need their scaling.
        return values.data.block(...)()
    return dataset_values(values) if _is_hdf5(values) else values


def _is_hdf5(values: Any) -> bool:
    module = sys.modules.get("h5py")
    return module is not None and isinstance(values, module.Dataset)


def _checked_sides(cell_size: Any) -> u.Quantity:
    parts = cell_size if isinstance(cell_size, (list, tuple)) else [cell_size]
    try:
        lengths = [u.Quantity(native(part), dtype=float) for part in parts]
        sides = u.Quantity(lengths).ravel()
        sides.to(u.m)
    except (TypeError, ValueError):
        raise u.UnitTypeError(
            Message(
                "{} must be a length such as 0.1 * u.pc, or three of them; got {!r}",
                Option("cell_size", bare=True),
                cell_size,
            )
        ) from None
    if sides.size not in (1, 3) or not (np.isfinite(sides) & (sides.value > 0)).all():
        raise ValueError(
            Message(
                "{} must be one positive, finite length or one for each axis, got {}",
                Option("cell_size", bare=True),
                cell_size,
            )
        )
    # Lags in multiples of a code unit would be unreadable.
    if sides.unit.scale != 1:
        sides = sides.to(sides.unit.bases[0])
    return sides * np.ones(3)
