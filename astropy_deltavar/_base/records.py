"""The plain, unchanging numbers behind each result, as statistics and output take them.

A spectrum has a `SpectrumRecord`, a local analysis a `LocalRecord`, and the map that is drawn
beside them a `Thumbnail`. `ReadOnlyDict` keeps a result's ``meta`` from changing.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import astropy.units as u
import numpy as np

from ..findings import Finding
from .scales import LagScale
from .setting import Setting
from .treatment import Treatment


class Concentration(NamedTuple):
    """The small part of a map that holds much of its power at one lag."""

    kind: str  # "rim", "points", "line" or "region"
    cells: np.ndarray  # true in that part
    share: float  # of the map's weight
    part: int  # 2 if it holds half the power, or 4 for a quarter
    side: int  # of a cell, in pixels
    corner: tuple[int, ...]  # the first cell's first pixel
    lag: u.Quantity

    @property
    def portion(self) -> str:
        """How much of the power it holds, in words that go before "the power"."""
        return "half" if self.part == 2 else "a quarter of"


@dataclass(frozen=True, eq=False)
class SpectrumRecord:
    """All that is known of a spectrum. The arrays have one entry a lag, NaN where it has none."""

    lags: u.Quantity  # as the user gave them
    pixels: np.ndarray  # the same in pixels
    delta_variance: np.ndarray  # in ``unit`` squared, like ``noise``
    log_covariance: np.ndarray  # Cov(ln σ²_i, ln σ²_j)
    intermittency: np.ndarray  # the kurtosis of F over 3, by which the covariance was widened
    unevenness: np.ndarray  # Σ (W_core - W_ann)² / Σ W_core W_ann
    noise: np.ndarray | None
    reliable: np.ndarray
    unit: u.UnitBase  # of the map
    setting: Setting
    label: str | None
    provenance: dict[str, Any]  # in words, which no code reads
    # Whether the valid pixels were chosen by their own values, as a threshold chooses them.
    mask_follows_values: bool = False
    treatment: Treatment = field(default_factory=Treatment)
    findings: tuple[Finding, ...] = ()  # from reading and preparing the input
    # Only for figures. Files keep the finding that tells of it.
    concentration: Concentration | None = None

    @property
    def ndim(self) -> int:
        """The number of dimensions of the field: 2 for a map, 3 for a volume."""
        return self.setting.ndim

    @property
    def error(self) -> np.ndarray:
        """The 1σ error of each Δ-variance."""
        return self.delta_variance * np.sqrt(np.diag(self.log_covariance))

    @property
    def meta(self) -> dict[str, Any]:
        """What was used, in words."""
        return {**self.provenance, "unit": str(self.unit) or "none", **self.setting.in_words()}

    def lags_in(self, unit: Any) -> u.Quantity:
        """Return the lags in pixels, as angles or as lengths."""
        unit = u.Unit(unit)
        if self.lags.unit.is_equivalent(unit):
            return self.lags.to(unit)
        return self.pixels * self.setting.scale.per_pixel(unit) * unit

    def as_lag(self, pixels: Any) -> u.Quantity:
        """Express lags in pixels in the unit of this spectrum's lags."""
        return pixels * self.setting.scale.per_pixel(self.lags.unit) * self.lags.unit


@dataclass(frozen=True, eq=False)
class LocalRecord:
    """Values in cells of ``side`` pixels that tile the map from its first pixel; NaN where none."""

    lags: u.Quantity
    pixels: np.ndarray  # the lags in pixels
    window: u.Quantity
    side: tuple[int, int]
    shape: tuple[int, int]  # of the map
    delta_variance: np.ndarray  # (lag, row, column), in ``unit`` squared, like the next two
    error: np.ndarray
    noise: np.ndarray | None
    slope: np.ndarray  # (row, column), like its error
    slope_error: np.ndarray
    unit: u.UnitBase
    scale: LagScale
    steps: tuple[float, ...]
    wcs: Any
    meta: dict[str, Any]
    findings: tuple[Finding, ...] = ()

    @property
    def centres(self) -> list[np.ndarray]:
        """The cells' middles in pixels, along rows and columns."""
        sides = zip(self.side, self.slope.shape, strict=True)
        return [side * np.arange(count) + (side - 1) / 2 for side, count in sides]

    def on_pixels(self, cells: np.ndarray) -> np.ndarray:
        """Interpolate the cells linearly to every pixel."""
        for axis, (centres, length) in enumerate(zip(self.centres, self.shape, strict=True)):
            place = np.interp(np.arange(length), centres, np.arange(len(centres)))
            share = np.expand_dims(place % 1, 1 - axis)
            below, above = (cells.take(end(place).astype(int), axis) for end in (np.floor, np.ceil))
            below *= 1 - share
            above *= share
            cells = np.add(below, above, out=below)
        return cells


class Thumbnail(NamedTuple):
    """The box around a map's valid pixels, as it was analysed, in square bins."""

    values: np.ndarray  # the mean of each bin's valid pixels; NaN if it has none
    sources: np.ndarray | None  # the share of each bin that was masked as a source
    extent: tuple[float, float, float, float]  # left, right, bottom and top, in the map's pixels
    unit: u.UnitBase
    wcs: Any


class ReadOnlyDict(dict[str, Any]):
    """Refuses changes as `types.MappingProxyType` does, but can be pickled and copied."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("meta cannot be changed; take a copy with dict(meta)")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        # By default a dictionary is rebuilt item by item, which this one refuses.
        return type(self), (dict(self),)
