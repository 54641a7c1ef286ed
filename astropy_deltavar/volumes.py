"""The Δ-variance of fields with three spatial axes, such as those of a simulation."""

import math
from typing import Any

from astropy.nddata import NDData

from ._base.encoding import for_stdout
from ._base.setting import Setting, check_filter
from ._inputs.volumes.objects import unpack_volume
from ._inputs.volumes.prepare import prepare_volume
from ._inputs.volumes.projection import project
from ._parallel.progress import counting
from ._pipeline.volumes import measure_volume
from .spectrum import DeltaVarianceSpectrum, spectrum_of
from .wavelets import MexicanHat, Wavelet

__all__ = ["VolumeDeltaVariance"]

_DEFAULT_WAVELET = MexicanHat()
# From this many cells a spectrum can take seconds, and so deserves a progress bar.
_SLOW_CELLS = 100**3


class VolumeDeltaVariance:
    """The Δ-variance of a scalar or vector field in three dimensions.

    The definition is that for maps, with a spherical filter. If each Fourier mode has the power
    P(k) ∝ k^-ζ, the Δ-variance has the slope α = ζ - 3, so a Kolmogorov flow has ζ = 11/3 and
    α = 2/3. A vector field's Δ-variance is the sum of its components'.

    Parameters
    ----------
    cube : array, Quantity, NDData, HDU, unyt array or h5py dataset, or a list of them
        The field on a regular grid, or its components. It is never changed. One of more than
        64³ cells is not copied either, and must not be changed while this object is in use.
    weights : array, optional
        The significance of each cell on any scale, such as the density.
    mask : array, optional
        True on bad cells. Cells that are not finite in some component are bad too.
    cell_size : Quantity, optional
        The side of a cell as a length, or its sides along the array's three axes. By default
        what the header or WCS says; without that, cells are cubic and lags are counted in
        cells, with the unit ``pix``.
    wavelet : MexicanHat or FrenchHat, optional
        The filter.
    boundary : {"periodic", "truncate", "mirror"}, optional
        What lies beyond the box: the box again, no weight, or its mirror image.
    transform : {"log", "relative"}, optional
        Analyse the natural logarithm of a scalar field, or the field over its weighted mean.

    See Also
    --------
    astropy_deltavar.DeltaVariance : The same for maps.
    astropy_deltavar.cubes : Observed cubes, whose third axis is spectral.
    astropy_deltavar.compare : Sets a volume beside a map, by ζ.

    References
    ----------
    Mac Low & Ossenkopf 2000; Ossenkopf, Krips & Stutzki 2008, A&A 485, 917.

    Examples
    --------
    >>> from astropy_deltavar.datasets import make_fbm
    >>> from astropy_deltavar.volumes import VolumeDeltaVariance
    >>> velocity = [make_fbm((48, 48, 48), 11 / 3, seed=seed) for seed in range(3)]
    >>> fit = VolumeDeltaVariance(velocity).spectrum().fit()
    >>> print(f"ζ = {fit.spectral_index:.2f} ± {fit.slope_error:.2f}")
    ζ = 3.64 ± 0.05
    """

    def __init__(
        self,
        cube: Any,
        *,
        weights: Any = None,
        mask: Any = None,
        cell_size: Any = None,
        wavelet: Wavelet = _DEFAULT_WAVELET,
        boundary: str = "periodic",
        transform: str | None = None,
    ) -> None:
        check_filter(wavelet, boundary)
        self._given = unpack_volume(cube, weights, mask, cell_size)
        self._components = prepare_volume(self._given, transform, boundary == "periodic")
        first = self._components[0]
        self._shape = first.arrays.shape
        self._setting = Setting(wavelet, boundary, "pixel", first.scale, first.geometry.steps, None)

    def __repr__(self) -> str:
        shape = " × ".join(map(str, self._shape))
        kind = "vector field" if self._given.vector else "field"
        filtering = f"{self.wavelet}, {self.boundary}"
        return for_stdout(f"<VolumeDeltaVariance of a {shape} {kind}, {filtering}>")

    @property
    def wavelet(self) -> Wavelet:
        """The filter."""
        return self._setting.wavelet

    @property
    def boundary(self) -> str:
        """What lies beyond the box."""
        return self._setting.boundary

    def spectrum(
        self,
        lags: Any = None,
        *,
        workers: int | str | None = None,
        progress: Any = None,
        label: str | None = None,
    ) -> DeltaVarianceSpectrum:
        """Compute the Δ-variance at a set of lags.

        Parameters
        ----------
        lags : Quantity or array, optional
            Effective lags as lengths; bare numbers are cells. By default 2^(k/4) cells from
            2√2 up to the largest reliable lag.
        workers : int or "dask", optional
            The number of threads; by default one for each core. ``"dask"`` sends the Mexican
            hat's tiles to the active dask scheduler, where those of a dask array always go.
        progress : bool or callable, optional
            Whether to draw a progress bar; by default for large volumes on a terminal. A
            function is called as ``progress(done, total)``, and may raise to stop the work.
        label : str, optional
            A name for plots and tables.

        Returns
        -------
        DeltaVarianceSpectrum
            The spectrum with its errors; its ``ndim`` is 3.

        Raises
        ------
        ValueError
            If the work cannot fit in memory. The message gives the estimate.
        """
        with counting(progress, math.prod(self._shape) >= _SLOW_CELLS) as steps:
            record = measure_volume(self._components, self._setting, lags, workers, steps, label)
        return spectrum_of(record)

    def project(self, axis: int, *, component: int | None = None) -> NDData:
        """Return the map that an observer would see who looks along an axis.

        A scalar field without weights is integrated, so a density gives its column density. A
        vector field, or any field with weights, is averaged with its weights, so a velocity
        weighted by the density gives the centroid velocity of an optically thin line.

        Parameters
        ----------
        axis : {0, 1, 2}
            The axis of the array along which to look.
        component : int, optional
            The component of a vector field that points along ``axis``. By default they are
            taken to be listed in the order of the array's axes.

        Returns
        -------
        astropy.nddata.NDData
            A map for `~astropy_deltavar.DeltaVariance`, with a WCS in lengths if the size of the
            cells is known. It holds the values as given, without ``transform``. Bad cells are
            left out, and a line of sight with no other is NaN.

        Examples
        --------
        >>> import astropy.units as u
        >>> import numpy as np
        >>> density = np.full((10, 8, 8), 100) * u.cm**-3
        >>> column = VolumeDeltaVariance(density, cell_size=0.1 * u.pc).project(0)
        >>> print(f"{column.data[0, 0]:.3g} {column.unit}")
        3.09e+20 1 / cm2
        """
        return project(self._given, axis, component)
