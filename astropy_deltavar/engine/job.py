"""What every engine is given, and what it returns."""

from dataclasses import dataclass

import numpy as np

from ..wavelets import Wavelet
from .sources import Source


@dataclass(frozen=True)
class Job:
    """Maps that share their weights, and the filters to apply to them.

    The fields of ``source`` are w, then w·f for each of ``planes`` maps, then w·σ if
    ``noisy``; all are of order 1.
    """

    source: Source
    wavelet: Wavelet
    sizes: np.ndarray  # (lag, 2): the filter size in pixels along rows and columns
    boundary: str
    planes: int = 1
    noisy: bool = False
    # The noise's correlation between pixels is exp(-d C⁻¹ d / 2); None if there is none.
    correlation: np.ndarray | None = None
    smallest_weight: float = 1.0
    gaps: bool = True  # whether any pixel has no weight


@dataclass(frozen=True)
class Sums:
    """Sums over the filtered field, for each lag, with W = W_core W_ann.

    Σ W F is not among them. It is zero for any map and weights, because the convolutions
    with core and annulus commute, so the variance of F needs no mean taken off.
    """

    weight: np.ndarray  # Σ W
    weight_squared: np.ndarray  # Σ W²
    unevenness: np.ndarray  # Σ (W_core - W_ann)²
    noise: np.ndarray  # Σ W Var F
    power: np.ndarray  # Σ W F², (lag, plane)
    power_squared: np.ndarray  # Σ (W F²)², (lag, plane)

    @classmethod
    def from_rows(cls, rows: np.ndarray) -> "Sums":
        """Unpack one row a lag, laid out in the order of the attributes."""
        return cls(*rows[:, :4].T, *np.hsplit(rows[:, 4:], 2))

    def of(self, lags: np.ndarray, plane: int) -> "Sums":
        """Return the sums of some lags and one plane."""
        shared = (self.weight, self.weight_squared, self.unevenness, self.noise)
        return Sums(
            *(s[lags] for s in shared), self.power[lags, plane], self.power_squared[lags, plane]
        )
