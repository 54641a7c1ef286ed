"""The result: a Δ-variance spectrum that never changes."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ._base.records import SpectrumRecord
from ._output.result import Result, lags_in_words
from ._output.spectrum_files import read_record, write_record
from ._output.tables import as_specutils, power_table, slope_table, spectrum_table
from ._output.text import Layout, unused_facts
from ._stats.fitting.by_name import fit, fit_to_draw
from ._stats.fitting.results import Fit
from ._stats.leak import has_leak
from ._stats.peaks import Peak, find_peak, find_peaks
from ._stats.power import power_spectrum
from ._stats.slopes import local_slopes
from .wavelets import Wavelet

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.axes import Axes

__all__ = ["DeltaVarianceSpectrum"]


class DeltaVarianceSpectrum(Result):
    """The Δ-variance at a set of lags, with its errors and how it was measured.

    Spectra come from `DeltaVariance.spectrum` and `read`, and cannot be changed.

    See Also
    --------
    DeltaVariance.spectrum : Measures one.
    compare : Sets two beside each other.

    References
    ----------
    Ossenkopf, Krips & Stutzki 2008, A&A 485, 917.

    Examples
    --------
    >>> from astropy_deltavar import DeltaVariance
    >>> from astropy_deltavar.datasets import make_sine_field
    >>> spectrum = DeltaVariance(make_sine_field(128, wavenumber=8)).spectrum()
    >>> print(f"{spectrum.peak().lag:.0f}")
    9 pix
    """

    __slots__ = ()
    _record: SpectrumRecord
    _title = "Δ-variance spectrum"
    _source = "DeltaVariance.spectrum or DeltaVarianceSpectrum.read"

    @property
    def lags(self) -> u.Quantity:
        """The effective lags, as given."""
        return _frozen(self._record.lags)

    def lags_in(self, unit: Any) -> u.Quantity:
        """Return the lags in pixels, as angles or as lengths.

        Parameters
        ----------
        unit : unit-like
            Angles need a WCS. Lengths need a distance too, or a WCS in lengths.

        Returns
        -------
        astropy.units.Quantity
            The lags.
        """
        return self._record.lags_in(unit)

    @property
    def delta_variance(self) -> u.Quantity:
        """The Δ-variance, in the square of the map's unit; NaN where it has no value."""
        return _frozen(self._record.delta_variance << self._record.unit**2)

    @property
    def error(self) -> u.Quantity:
        """Its 1σ scatter between maps of the same kind. See also `covariance`."""
        return _frozen(self._record.error << self._record.unit**2)

    @property
    def covariance(self) -> u.Quantity:
        """The covariance between lags. Neighbouring ones are strongly correlated."""
        variance = self.delta_variance
        return _frozen(self._record.log_covariance * (variance[:, None] * variance))

    @property
    def noise(self) -> u.Quantity | None:
        """The noise floor: the Δ-variance of the noise alone, or None without an uncertainty."""
        noise = self._record.noise
        return None if noise is None else _frozen(noise << self._record.unit**2)

    @property
    def reliable(self) -> np.ndarray:
        """For each lag, whether it is free of distortion by the pixel grid and the edges."""
        return _frozen(self._record.reliable)

    @property
    def ndim(self) -> int:
        """2 for a map and 3 for a volume. The spectral index is the slope plus this."""
        return self._record.ndim

    @property
    def label(self) -> str | None:
        """The name in plots and tables."""
        return self._record.label

    @property
    def wavelet(self) -> Wavelet:
        """The filter."""
        return self._record.setting.wavelet

    @property
    def boundary(self) -> str:
        """What lay beyond the map."""
        return self._record.setting.boundary

    @property
    def pixel_scale(self) -> u.Quantity | None:
        """The geometric mean side of a pixel, if it is known."""
        pixel = self._record.setting.scale.pixel
        return None if pixel is None else pixel.copy()

    @property
    def beam(self) -> Any:
        """The `radio_beam.Beam`, or the FWHM if it was given in pixels or as a length; or None."""
        return self._record.setting.beam and self._record.setting.beam.public()

    def with_label(self, label: str | None) -> "DeltaVarianceSpectrum":
        """Return the same spectrum under another name.

        Parameters
        ----------
        label : str or None
            The name.

        Returns
        -------
        DeltaVarianceSpectrum
            The copy.
        """
        return spectrum_of(replace(self._record, label=None if label is None else str(label)))

    def with_lag_unit(self, unit: Any) -> "DeltaVarianceSpectrum":
        """Return the same spectrum with its lags, and so its fits and peak, in another unit.

        Parameters
        ----------
        unit : unit-like
            As for `lags_in`.

        Returns
        -------
        DeltaVarianceSpectrum
            The copy.
        """
        return spectrum_of(replace(self._record, lags=self.lags_in(unit)))

    def fit(self, lag_range: Any = None, *, model: str = "power_law") -> Fit:
        """Fit a model to the spectrum, carrying the covariance into its errors.

        Parameters
        ----------
        lag_range : (low, high), optional
            In any unit of lags; either end may be None. By default the reliable lags, and
            for the plain power laws only those above four beam widths.
        model : {"power_law", "auto", "broken_power_law", "beam_noise"}, optional
            One slope; one slope as a telescope sees it, with whatever beam, noise and loss
            of large scales the data call for; two slopes and a break; or one slope seen through
            the known beam, on top of the noise floor. Use "auto" for an observed map.

        Returns
        -------
        Fit, AutoFit, BrokenFit or BeamNoiseFit
            The slope with its error, whether the model describes the spectrum (``adequate``,
            ``verdict``), and ``notes`` on what stands in the way.

        Raises
        ------
        ValueError
            If the range holds too few lags, or the fit does not converge.

        Warns
        -----
        DeltaVarianceWarning
            If the plain power law does not describe the spectrum.

        See Also
        --------
        AutoFit : The result for an observed map; :doc:`/real-skies` explains it.
        local_slopes, peaks

        References
        ----------
        Bensch, Stutzki & Ossenkopf 2001, A&A 366, 636, on beam and noise in the Δ-variance.
        """
        return fit(self._record, lag_range, model)

    def peak(self) -> Peak | None:
        """Find the characteristic scale of the map.

        Returns
        -------
        Peak or None
            The highest maximum at a reliable lag that a power law cannot explain.

        See Also
        --------
        peaks : Every characteristic scale, without those that a known beam makes.
        """
        return find_peak(self._record)

    def peaks(self) -> list[Peak]:
        """Find every characteristic scale: maxima, and bumps on a power law.

        Returns
        -------
        list of Peak
            Maxima that stand out by 4σ and bumps that do by 3σ, in order of lag, each with the
            error of its lag. What a known beam or the French hat's side lobes make is left out.
            Bumps take ten reliable lags, counting at most four an octave.

        See Also
        --------
        peak, local_slopes

        References
        ----------
        Ossenkopf, Krips & Stutzki 2008, A&A 485, 917, section 4.3.1.

        Examples
        --------
        >>> from astropy_deltavar import DeltaVariance
        >>> from astropy_deltavar.datasets import make_sine_field
        >>> waves = make_sine_field(256, 32) + make_sine_field(256, 6)
        >>> [f"{peak.lag:.0f}" for peak in DeltaVariance(waves).spectrum().peaks()]
        ['4 pix', '24 pix']
        """
        return find_peaks(self._record)

    def local_slopes(self) -> "QTable":
        """Return the slope over the octave of lags around each lag.

        Returns
        -------
        astropy.table.QTable
            Columns ``lag``, ``slope`` and ``slope_error`` (1σ), with a row for each lag, so that
            `reliable` applies. The beam and the noise are left in. Rows less than an octave
            apart are strongly correlated.

        See Also
        --------
        fit, peaks
        DeltaVariance.local : The slope map, which gives a slope for each place.

        Examples
        --------
        >>> from astropy_deltavar import DeltaVariance
        >>> from astropy_deltavar.datasets import make_fbm
        >>> analysis = DeltaVariance(make_fbm(256, 3.2, seed=0), boundary="periodic")
        >>> analysis.spectrum([4, 6, 8, 12]).local_slopes()["slope"].round(2).tolist()
        [1.2, 1.2, 1.2, 1.2]
        """
        return slope_table(self._record, *local_slopes(self._record))

    def power_spectrum(
        self, *, subtract_noise: bool = False, deconvolve_beam: bool = False
    ) -> "QTable":
        """Return the power spectrum P(k), corrected for its own slope and for what gaps add.

        Parameters
        ----------
        subtract_noise : bool, optional
            Whether to take off the noise floor, which needs an uncertainty.
        deconvolve_beam : bool, optional
            Whether to undo the beam, which must be known.

        Returns
        -------
        astropy.table.QTable
            Columns ``wavenumber``, in cycles per unit of the lags, ``power`` and ``error`` (1σ),
            with a row for each lag, so that `reliable` applies. The integral of P over the
            plane of wavenumbers, or over their space for a volume, is the variance.

        Warns
        -----
        DeltaVarianceWarning
            If rows are NaN, because the noise leaves nothing or P is too steep to measure.

        See Also
        --------
        with_lag_unit, astropy_deltavar.plotting.plot_power_spectrum

        References
        ----------
        Arévalo, Churazov, Zhuravleva et al. 2012, MNRAS 426, 1793.

        Examples
        --------
        White noise with σ = 2 has P = 4 pix² at every wavenumber.

        >>> import numpy as np
        >>> from astropy_deltavar import DeltaVariance
        >>> noise = np.random.default_rng(0).normal(0, 2, (512, 512))
        >>> DeltaVariance(noise).spectrum([3, 4, 6]).power_spectrum()["power"].round()
        <Quantity [4., 4., 4.] pix2>
        """
        estimate = power_spectrum(self._record, subtract_noise, deconvolve_beam)
        asked = {"slope": True, "noise floor": subtract_noise, "beam": deconvolve_beam}
        asked["edges and gaps"] = has_leak(self._record)
        return power_table(self._record, *estimate, [name for name in asked if asked[name]])

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the spectrum on logarithmic axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes, which may hold other spectra; by default the current ones.
        **options
            Those of `astropy_deltavar.plotting.plot_spectrum`, such as ``unit``, ``fit``,
            ``parts`` and ``top_unit``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes.

        See Also
        --------
        astropy_deltavar.plotting.plot_overview : A whole figure, with residuals and the map.
        """
        # matplotlib is slow to import.
        from ._output.plots import draw_spectrum

        fit = fit_to_draw(self._record, options.pop("fit", True))
        return draw_spectrum(self._record, ax, fit=fit, **options)

    def to_table(self) -> "QTable":
        """Return the spectrum as a table.

        Returns
        -------
        astropy.table.QTable
            Columns ``lag``, ``delta_variance``, ``error``, ``noise`` if it is known, and
            ``reliable``, with the label and `meta` as the table's own.
        """
        return spectrum_table(self._record)

    def to_specutils(self, unit: Any = None) -> Any:
        """Return the spectrum as a `specutils.Spectrum`, sorted by lag.

        Parameters
        ----------
        unit : unit-like, optional
            Pixels or a length; specutils has no axis of angles. By default the unit of the
            lags, and for angles parsecs if there is a distance, or else pixels.

        Returns
        -------
        specutils.Spectrum
            With the errors as its uncertainty, and the unreliable lags masked.
        """
        return as_specutils(self._record, unit)

    def write(
        self, path: str | os.PathLike[str], overwrite: bool = False, *, format: str | None = None
    ) -> None:
        """Save the spectrum whole, with its covariance and settings.

        Parameters
        ----------
        path : path-like
            The file. It appears only once it is complete.
        overwrite : bool, optional
            Whether to replace an existing file.
        format : {"ecsv", "fits"}, optional
            By default the file's suffix tells.

        Notes
        -----
        `astropy.io.registry.write` takes spectra too.
        """
        write_record(self._record, path, overwrite, format)

    @classmethod
    def read(
        cls, path: str | os.PathLike[str], *, format: str | None = None
    ) -> "DeltaVarianceSpectrum":
        """Read a spectrum that `write` has saved, in this release or an earlier one.

        Parameters
        ----------
        path : path-like
            The file.
        format : {"ecsv", "fits"}, optional
            By default the file's content tells.

        Returns
        -------
        DeltaVarianceSpectrum
            The spectrum.

        Notes
        -----
        `astropy.io.registry.read` gives spectra too.
        """
        return spectrum_of(read_record(path, format))

    def __len__(self) -> int:
        return len(self._record.lags)

    def _columns(self) -> Mapping[str, Any]:
        return spectrum_table(self._record).columns

    def _layout(self) -> Layout:
        formats = {"delta_variance": ".5e", "error": ".2e", "noise": ".3e"}
        unused = unused_facts(self._record.noise is not None, self._record.setting.scale)
        return Layout(self._columns(), formats, unused=unused)

    def _summary(self) -> str:
        name = "" if self.label is None else f" {self.label!r}"
        of = " of a volume" if self.ndim == 3 else ""
        return f"{name}{of}: {lags_in_words(self.lags)}, {self.wavelet}"


def spectrum_of(record: SpectrumRecord) -> DeltaVarianceSpectrum:
    """Wrap a record; for this package's own use."""
    return DeltaVarianceSpectrum._of(record)


def record_of(spectrum: DeltaVarianceSpectrum) -> SpectrumRecord:
    """Return the record behind a spectrum; for this package's own use."""
    return spectrum._record


def _frozen(array: Any) -> Any:
    array = array.copy()
    array.flags.writeable = False
    return array
