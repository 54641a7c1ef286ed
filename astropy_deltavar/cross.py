"""How two maps go together, lag by lag."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, QTable

from ._base.records import ReadOnlyDict
from ._base.treatment import Treatment
from ._inputs.pairs import matched
from ._output.result import Result, lags_in_words, of_part
from ._output.text import Layout, unused_facts
from ._parallel.progress import counting
from ._pipeline.cross import CrossRecord, measure_cross
from ._pipeline.spectra import Plan, check_method, is_slow
from .core import DeltaVariance, prepared_of
from .exceptions import _recorded
from .findings import Message
from .spectrum import DeltaVarianceSpectrum, spectrum_of

__all__ = ["CrossSpectrum", "cross_spectrum"]

# A cross-variance goes into fits only where it stands this many σ above that of unrelated maps.
_DETECTED = 3.0
# Where fewer lags than this fit across the maps, their layout alone can correlate them.
_LAGS_ACROSS = 10
# What describes one map of the two, and not the measurement.
_OWN_FACTS = (
    *("source", "hdu", "unit", "uncertainty", "weights", "mask", "region", "sources"),
    *("trim", "offsets", "trend", "exposure", "background"),
    *("transform", "moment", "channel", "beam", "noise_correlation"),
)


def cross_spectrum(
    a: Any,
    b: Any,
    lags: Any = None,
    *,
    method: str = "auto",
    workers: int | str | None = None,
    progress: Any = None,
    label: str | None = None,
) -> "CrossSpectrum":
    """Measure the cross-variance, the correlation and the offset of two maps at each lag.

    Maps on different grids are reprojected onto the coarser one. If both beams are known, the
    maps are smoothed to a common one. Then both are filtered with the weights √(w_a w_b).
    A unit per pixel or per beam is rescaled to match. The result's ``meta`` says what was done.

    Parameters
    ----------
    a, b : DeltaVariance, or anything that it takes
        The maps. Without a WCS they must have the same shape. A `DeltaVariance` lends its
        wavelet and boundary to a plain map; two of them must agree on those.
    lags : Quantity or array, optional
        As for `DeltaVariance.spectrum`; pixels are those of the coarser map.
    method, workers, progress, label : optional
        As for `DeltaVariance.spectrum`.

    Returns
    -------
    CrossSpectrum
        The results, with their errors.

    Raises
    ------
    ValueError
        If the maps do not overlap, or cannot be put on one grid.

    See Also
    --------
    compare : Whether two spectra have the same slope, for maps of any two places.

    References
    ----------
    Arshakian & Ossenkopf 2016, arXiv:1502.04195.

    Examples
    --------
    >>> import numpy as np
    >>> from astropy_deltavar import cross_spectrum
    >>> from astropy_deltavar.datasets import make_fbm
    >>> cloud = make_fbm(128, spectral_index=3, seed=1)
    >>> cross = cross_spectrum(cloud, np.roll(cloud, 2, axis=1), lags=[6])
    >>> print(f"{cross.correlation[0]:.1f}, {cross.offset[0, 0]:.1f}")
    0.8, 2.0 pix
    """
    check_method(method)
    given = [analysis for analysis in (a, b) if isinstance(analysis, DeltaVariance)]
    filters = {(analysis.wavelet, analysis.boundary) for analysis in given}
    if len(filters) > 1:
        raise ValueError(
            f"a and b must have the same wavelet and boundary, but have {a.wavelet}, "
            f"{a.boundary!r} and {b.wavelet}, {b.boundary!r}"
        )
    options = {"wavelet": given[0].wavelet, "boundary": given[0].boundary} if given else {}
    pair = [prepared_of(_analysis(name, data, options)) for name, data in (("a", a), ("b", b))]
    slow = any(is_slow(prepared) for prepared, _ in pair)
    with _recorded() as found, counting(progress, slow) as counter:
        pair, matching = matched(pair, counter)
        record = measure_cross(Plan.of(*pair[0], lags, method, workers, counter), pair)
    own = [*of_part("in a: ", pair[0][0].findings), *of_part("in b: ", pair[1][0].findings)]
    label = None if label is None else str(label)
    return CrossSpectrum._of(
        replace(record, label=label, matching=matching, findings=(*own, *found))
    )


def _analysis(name: str, data: Any, options: dict[str, Any]) -> DeltaVariance:
    if isinstance(data, DeltaVariance):
        return data
    try:
        return DeltaVariance(data, **options)
    except (TypeError, ValueError) as error:
        raise type(error)(Message("in {}: {}", name, error)) from None


class CrossSpectrum(Result):
    """The result of `cross_spectrum`, which cannot be changed. NaN marks a lag without a value.

    Errors are the 1σ scatter between pairs of maps of the same kind. As in a spectrum,
    neighbouring lags are strongly correlated.

    See Also
    --------
    cross_spectrum : Makes one, and cites the method.

    Examples
    --------
    Two halves of an observation share the sky and not the noise, so their cross-variance has the
    sky's slope.

    >>> import numpy as np
    >>> from astropy_deltavar import cross_spectrum
    >>> from astropy_deltavar.datasets import make_fbm
    >>> noise = np.random.default_rng(0).normal(0, 0.5, (2, 256, 256))
    >>> halves = make_fbm(256, spectral_index=3, seed=1) + noise
    >>> print(f"{cross_spectrum(*halves).to_spectrum().fit().spectral_index:.1f}")
    3.0
    """

    __slots__ = ()
    _record: CrossRecord
    _title = "Cross spectrum"
    _source = "cross_spectrum"

    @property
    def spectra(self) -> tuple[DeltaVarianceSpectrum, DeltaVarianceSpectrum]:
        """The spectrum of each map, on the common grid, beam and weights."""
        a, b = self._record.spectra
        return spectrum_of(replace(a, label="a")), spectrum_of(replace(b, label="b"))

    @property
    def lags(self) -> u.Quantity:
        """The effective lags, as given."""
        return self.spectra[0].lags

    def lags_in(self, unit: Any) -> u.Quantity:
        """Return the lags in another unit.

        Parameters
        ----------
        unit : unit-like
            As for `DeltaVarianceSpectrum.lags_in`.

        Returns
        -------
        astropy.units.Quantity
            The lags.
        """
        return self.spectra[0].lags_in(unit)

    @property
    def reliable(self) -> np.ndarray:
        """For each lag, whether it is free of distortion by the pixel grid and the edges."""
        return self.spectra[0].reliable

    @property
    def label(self) -> str | None:
        """The name in plots and tables."""
        return self._record.label

    @property
    def cross_variance(self) -> u.Quantity:
        """The weighted mean product of the filtered maps, in the product of their units."""
        return self._record.cross_variance * self._unit

    @property
    def cross_variance_error(self) -> u.Quantity:
        """The error of `cross_variance`."""
        return self._record.error * self._unit

    @property
    def correlation(self) -> np.ndarray:
        """The correlation coefficient of the filtered maps, from -1 to 1. Noise lowers it."""
        return self._record.correlation[0].copy()

    @property
    def correlation_error(self) -> np.ndarray:
        """The error of `correlation`."""
        return self._record.correlation[1].copy()

    @property
    def corrected_correlation(self) -> np.ndarray | None:
        """The correlation with the known noise floors taken off; None if neither is known.

        It is NaN where a map could be all noise, and it may scatter past 1.
        """
        return None if self._record.corrected is None else self._record.corrected[0].copy()

    @property
    def corrected_correlation_error(self) -> np.ndarray | None:
        """The error of `corrected_correlation`."""
        return None if self._record.corrected is None else self._record.corrected[1].copy()

    @property
    def offset(self) -> u.Quantity:
        """For each lag, how far the structure of b lies from that of a along x and y.

        The axes are the pixel grid's, and the unit is that of the lags. It is sought out to one
        lag, or 16 pixels if that is more, and is NaN where no shift gives a clear correlation.
        """
        return self._record.spectra[0].as_lag(self._record.offset[0])

    @property
    def offset_error(self) -> u.Quantity:
        """The error of `offset`."""
        return self._record.spectra[0].as_lag(self._record.offset[1])

    @property
    def meta(self) -> Mapping[str, Any]:
        """What was used, in words; ``grid`` and ``smoothing`` tell how the maps were matched."""
        a, b = (spectrum.meta for spectrum in self._record.spectra)
        own = {
            f"{key}_{name}": facts[key]
            for name, facts in (("a", a), ("b", b))
            for key in facts
            if key in _OWN_FACTS or a.get(key) != b.get(key)
        }
        for name, spectrum in zip("ab", self._record.spectra, strict=True):
            if spectrum.noise is None:
                del own[f"noise_correlation_{name}"]
        shared = {
            key: value
            for key, value in a.items()
            if key not in _OWN_FACTS and f"{key}_a" not in own
        }
        pair = zip("ab", self._record.spectra, strict=True)
        known = " and ".join(name for name, spectrum in pair if spectrum.noise is not None)
        return ReadOnlyDict(
            own | self._record.matching | {"noise_known_for": known or "neither"} | shared
        )

    @property
    def _unit(self) -> u.UnitBase:
        return self._record.spectra[0].unit * self._record.spectra[1].unit

    def with_lag_unit(self, unit: Any) -> "CrossSpectrum":
        """Return the same results with the lags and the offsets in another unit.

        Parameters
        ----------
        unit : unit-like
            As for `lags_in`.

        Returns
        -------
        CrossSpectrum
            The copy.
        """
        a, b = (replace(spectrum, lags=self.lags_in(unit)) for spectrum in self._record.spectra)
        return self._of(replace(self._record, spectra=(a, b)))

    def to_spectrum(self) -> DeltaVarianceSpectrum:
        """Return the cross-variance as a spectrum, which can be fitted, drawn and saved.

        For two halves of one observation this is the Δ-variance of the sky with no noise in it,
        however that noise is correlated within each half.

        Returns
        -------
        DeltaVarianceSpectrum
            NaN where the cross-variance is not above 0. The small lags at which it is lost in the
            noise count as unreliable.
        """
        record, (a, b) = self._record, self._record.spectra
        values = np.where(record.cross_variance > 0, record.cross_variance, np.nan)
        covariance = a.log_covariance + b.log_covariance
        with np.errstate(all="ignore"):
            relative = record.error / values / np.sqrt(np.diag(covariance))
            detected = record.correlation[0] > _DETECTED * record.correlation[1]
        # Lags are dropped by their place, for dropping each low value would bias the rest.
        lost = a.pixels < a.pixels[detected].min(initial=np.inf)
        beam = a.setting.beam if a.setting.beam is b.setting.beam else None
        setting = replace(a.setting, beam=beam, noise_correlation="pixel")
        return spectrum_of(
            replace(
                a,
                delta_variance=values,
                log_covariance=covariance * np.outer(relative, relative),
                intermittency=np.sqrt(a.intermittency * b.intermittency),
                noise=None,
                reliable=a.reliable & np.isfinite(values) & ~lost,
                unit=self._unit**0.5,
                setting=setting,
                label=self._record.label,
                provenance={"quantity": "cross-variance of two maps", **self.meta},
                mask_follows_values=a.mask_follows_values or b.mask_follows_values,
                treatment=Treatment(),
                findings=self.findings,
            )
        )

    def to_table(self) -> QTable:
        """Return all results as a table, with a row for each lag.

        Returns
        -------
        astropy.table.QTable
            The columns are named as the attributes, with ``offset_x`` and ``offset_y`` apart.
            The label and `meta` are the table's own.
        """
        return QTable(self._columns(), meta={"label": self.label, **self.meta})

    def plot(self, axes: Any = None) -> Any:
        """Draw the correlation, and below it the offset if there is one.

        The lags at which a shared layout can correlate any two maps are shaded.

        Parameters
        ----------
        axes : pair of matplotlib.axes.Axes, optional
            By default those of a new figure.

        Returns
        -------
        pair of matplotlib.axes.Axes
            The axes.
        """
        # matplotlib is slow to import.
        from ._output.plots.panels import draw_cross

        return draw_cross(self.to_table(), axes, *(lag.value for lag in self._telling_lags()))

    def _telling_lags(self) -> u.Quantity:
        """Return the larger beam, or 0, and the lag above which the maps' layout takes over."""
        spectra = self._record.spectra
        beam = max((s.setting.beam.mean_width for s in spectra if s.setting.beam), default=0)
        side = np.sqrt(self.meta["valid_pixels"])
        return spectra[0].as_lag(np.array([beam, side / _LAGS_ACROSS]))

    def __len__(self) -> int:
        return len(self.lags)

    def _columns(self) -> Mapping[str, Any]:
        columns = {"lag": self.lags}
        for name in ("cross_variance", "correlation", "corrected_correlation"):
            if getattr(self, name) is not None:
                columns |= {key: getattr(self, key) for key in (name, f"{name}_error")}
        for name, values, errors in zip("xy", self.offset.T, self.offset_error.T, strict=True):
            columns |= {f"offset_{name}": values, f"offset_{name}_error": errors}
        return columns | {"reliable": self.reliable}

    def _layout(self) -> Layout:
        columns = self._columns()
        formats = {name: ".3g" if name.startswith("offset") else ".3f" for name in columns}
        formats |= {"lag": ".5g", "cross_variance": ".4e", "cross_variance_error": ".1e"}
        headings = {name: "error" for name in columns if name.endswith("_error")}
        headings["corrected_correlation"] = "corrected"
        shown = {}
        for name, column in columns.items():
            values = np.asarray(column)
            if not (missing := np.isnan(values)).any():
                shown[name] = column
            elif not missing.all():
                cells = np.where(missing, "-", [format(v, formats[name]) for v in values])
                shown[name] = Column(cells, unit=getattr(column, "unit", None))
        scale = self._record.spectra[0].setting.scale
        unused = unused_facts(self._record.corrected is not None, scale)
        return Layout(shown, formats, headings, unused=unused)

    def _summary(self) -> str:
        name = "" if self.label is None else f" {self.label!r}"
        return f"{name}: {lags_in_words(self.lags)}"
