"""The filters of the Δ-variance: a positive core inside a negative annulus."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["FrenchHat", "MexicanHat", "Wavelet"]

# The filter size in pixels along rows and columns; they differ if pixels are not square.
_Size = tuple[float, float]

# A Mexican annulus this much fainter than its core drowns in round-off.
_FAINTEST_ANNULUS = 1e-8
# A Gaussian has fallen to 1e-14 at this many σ.
_GAUSSIAN_REACH = 8.0
# Keeps a pixel centre that lies exactly on a French-hat edge inside it, despite round-off.
_EDGE_SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Wavelet(ABC):
    """What `MexicanHat` and `FrenchHat` share. Not meant for further subclasses.

    Parameters
    ----------
    ratio : float
        The diameter of the annulus over that of the core; above 1.
    """

    ratio: float

    name: ClassVar[str]
    """The name of the shape in files and on the command line."""
    _lag_relation: ClassVar[tuple[float, float]]
    _reliable_share: ClassVar[float]

    def __post_init__(self) -> None:
        if not isinstance(self.ratio, Real):
            raise TypeError(f"ratio must be a number above 1, got {self.ratio!r}")
        if not 1 < self.ratio < np.inf:
            raise ValueError(
                f"ratio must be finite and above 1, so that the annulus is wider than the "
                f"core; got {self.ratio}"
            )
        object.__setattr__(self, "ratio", float(self.ratio))

    @staticmethod
    def named(name: str, ratio: float | None = None) -> "Wavelet":
        """Make a wavelet from its name.

        Parameters
        ----------
        name : {"mexican", "french"}
            The shape.
        ratio : float, optional
            The diameter ratio; by default that of the shape.

        Returns
        -------
        Wavelet
            A `MexicanHat` or a `FrenchHat`.
        """
        for shape in (MexicanHat, FrenchHat):
            if name == shape.name:
                return shape() if ratio is None else shape(ratio)
        raise ValueError(f"wavelet must be 'mexican' or 'french', got {name!r}")

    @property
    def lag_per_size(self) -> float:
        """The effective lag of a filter whose core has a diameter of 1."""
        gradient, offset = self._lag_relation
        return gradient * self.ratio + offset

    def largest_reliable_lag(self, extent: float) -> float:
        """Return the largest lag that the edges of a map do not distort.

        Parameters
        ----------
        extent : float
            The shorter side of the box around the valid pixels.

        Returns
        -------
        float
            The lag, in the unit of ``extent``.
        """
        return self._reliable_share * extent / self.ratio * self.lag_per_size

    def _kernels(self, size: _Size) -> tuple[np.ndarray, np.ndarray]:
        """Sample core and annulus at pixel centres, each with a sum of 1."""
        y, x = (
            np.arange(-r, r + 1) / (s / 2) for r, s in zip(self._radius(size), size, strict=True)
        )
        core, annulus = self._profiles(y[:, None] ** 2 + x**2)
        return core / core.sum(), annulus / annulus.sum()

    @abstractmethod
    def _radius(self, size: _Size) -> tuple[int, int]:
        """Return how many pixels the kernels reach along rows and columns."""

    @abstractmethod
    def _profiles(self, radius_squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return core and annulus at radii in units of the core's radius."""

    @abstractmethod
    def _has_annulus(self, size: _Size) -> bool:
        """Tell whether any pixel centre falls in the annulus."""

    @abstractmethod
    def _transfer(self, phase: ArrayLike) -> np.ndarray:
        """Return the Fourier transform of the unsampled filter at wavenumber × size."""


@dataclass(frozen=True)
class MexicanHat(Wavelet):
    """A Gaussian core, and the difference of two Gaussians as its annulus.

    The default filter: it has no side lobes, and it is evaluated at a cost that
    hardly depends on the lag.

    Parameters
    ----------
    ratio : float, optional
        The diameter of the annulus over that of the core; above 1.

    Examples
    --------
    >>> round(MexicanHat().lag_per_size, 3)
    1.075
    """

    ratio: float = 1.5

    name = "mexican"
    _lag_relation = (0.41, 0.46)
    _reliable_share = 2 / 3

    def _radius(self, size: _Size) -> tuple[int, int]:
        rows, columns = (int(_GAUSSIAN_REACH * self.ratio * s / np.sqrt(8)) + 2 for s in size)
        return rows, columns

    def _profiles(self, radius_squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        core = np.exp(-radius_squared)
        return core, np.exp(-radius_squared / self.ratio**2) - core

    def _has_annulus(self, size: _Size) -> bool:
        if max(size) > 2 and self.ratio > 1.001:
            return True
        # The nearest pixel, or the crest of the annulus if that lies further out.
        nearest = max(2 / max(*size, 1e-100), 1.0)
        return bool(self._profiles(np.array(nearest**2))[1] > _FAINTEST_ANNULUS)

    def _transfer(self, phase: ArrayLike) -> np.ndarray:
        exponent = np.square(phase) / 16
        excess = self.ratio**2 - 1
        return -np.exp(-exponent) * np.expm1(-excess * exponent) * self.ratio**2 / excess


@dataclass(frozen=True)
class FrenchHat(Wavelet):
    """A flat disc inside a flat ring.

    Parameters
    ----------
    ratio : float, optional
        The diameter of the ring over that of the disc; above 1. The filter of
        Stutzki et al. (1998) has 3.

    Examples
    --------
    >>> round(FrenchHat(3).lag_per_size, 2)
    1.13
    """

    ratio: float = 2.3

    name = "french"
    _lag_relation = (0.29, 0.26)
    _reliable_share = 1.0

    def _radius(self, size: _Size) -> tuple[int, int]:
        rows, columns = (int(self.ratio * s / 2 * _EDGE_SLACK) for s in size)
        return rows, columns

    def _profiles(self, radius_squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        core = radius_squared <= _EDGE_SLACK
        return core, ~core & (radius_squared <= self.ratio**2 * _EDGE_SLACK)

    def _chords(self, size: _Size) -> np.ndarray:
        """Return how many pixels the core and the outer disc hold in each row."""
        rows = self._radius(size)[0]
        y = np.arange(-rows, rows + 1) / (size[0] / 2)
        room = np.array([[1], [self.ratio**2]]) * _EDGE_SLACK - y**2
        return np.where(room < 0, 0, 2 * (np.sqrt(np.abs(room)) * size[1] / 2).astype(int) + 1)

    def _has_annulus(self, size: _Size) -> bool:
        if not any(self._radius(size)):
            return False
        core, outer = self._chords(size)
        return bool((outer > core).any())

    def _transfer(self, phase: ArrayLike) -> np.ndarray:
        from scipy.special import j1

        inner = np.maximum(phase, 1e-30) / 2
        outer = self.ratio * inner
        discs = 2 * j1(inner) / inner - 2 * j1(outer) / outer
        return discs * self.ratio**2 / (self.ratio**2 - 1)


def folded_half(centred: np.ndarray) -> np.ndarray:
    """Return the rows from the middle one on, each with its mirror image added."""
    middle = len(centred) // 2
    half = centred[middle:] + centred[middle::-1]
    half[0] /= 2
    return half


def folded_quadrant(centred: np.ndarray) -> np.ndarray:
    """Return one quadrant, with each pixel standing for its mirror images."""
    return folded_half(folded_half(centred).T).T
