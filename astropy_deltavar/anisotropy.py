"""The result of measuring how elongated the structure is at each lag, and in which direction."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ._base.records import SpectrumRecord, Thumbnail
from ._output.result import Result, lags_in_words
from ._output.text import Layout, unused_facts
from ._stats.anisotropy import SIGNIFICANT, Estimate
from .findings import Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Anisotropy"]


@dataclass(frozen=True, eq=False)
class AnisotropyRecord:
    """The numbers at each lag, and what they were measured on."""

    spectrum: SpectrumRecord  # for its lags, its setting and its words
    estimate: Estimate
    reliable: np.ndarray
    frame: str
    axes: np.ndarray  # rows: north and east; columns: a step to the next row and the next column
    findings: tuple[Finding, ...]
    picture: Thumbnail | None = None

    @property
    def meta(self) -> dict[str, Any]:
        """What was used, in words."""
        sense = "from +y towards -x" if self.frame == "pixel" else "north through east"
        return {**self.spectrum.meta, "frame": self.frame, "position_angle": sense}


class Anisotropy(Result):
    r"""How elongated the structure of a map is at each lag, and in which direction.

    With the gradient of the filtered map F towards north and east,

    .. math:: z = -\sum W (\partial_N F + i\,\partial_E F)^2 \Big/ \sum W\,|\nabla F|^2 .

    The degree is its modulus, and the position angle half its argument. Known noise is taken off
    both sums, and the z of isotropic skies under the same beam and weights off the result. Errors
    are the 1σ scatter between maps of the same kind, and neighbouring lags are strongly
    correlated. NaN marks a lag without a value, such as one that could be all noise.

    See Also
    --------
    DeltaVariance.anisotropy : Makes one; :doc:`/anisotropy` explains it.

    Examples
    --------
    >>> from astropy_deltavar import DeltaVariance
    >>> from astropy_deltavar.datasets import make_fbm
    >>> found = DeltaVariance(make_fbm(128, 3.0, seed=0)).anisotropy([4, 8])
    >>> found.frame, bool(found.significance.max() < 3)
    ('pixel', True)
    """

    __slots__ = ()
    _record: AnisotropyRecord
    _title, _source = "Anisotropy", "DeltaVariance.anisotropy"

    @property
    def lags(self) -> u.Quantity:
        """The effective lags, as given."""
        return self._record.spectrum.lags.copy()

    @property
    def degree(self) -> np.ndarray:
        """From 0 for no direction to 1 for parallel stripes.

        Its own scatter would raise it, and has been taken off in quadrature.
        """
        return self._record.estimate.degree.copy()

    @property
    def degree_error(self) -> np.ndarray:
        """The error of `degree`."""
        return self._record.estimate.degree_error.copy()

    @property
    def position_angle(self) -> u.Quantity:
        """The direction of the long axis, from 0° to 180°, north through east in `frame`.

        North is that at the centre of the valid pixels. The angle means little below 3σ.
        """
        return self._record.estimate.angle * u.deg

    @property
    def position_angle_error(self) -> u.Quantity:
        """The error of `position_angle`; at most the 52° of an angle that is not known at all."""
        return self._record.estimate.angle_error * u.deg

    @property
    def significance(self) -> np.ndarray:
        """In Gaussian σ, against an isotropic sky seen through the same beam and weights."""
        return self._record.estimate.significance.copy()

    @property
    def imprint(self) -> np.ndarray:
        """The degree that beam, weights and edges give to an isotropic sky. It was taken off."""
        return self._record.estimate.imprint.copy()

    @property
    def reliable(self) -> np.ndarray:
        """Whether a lag is reliable in a spectrum, and neither noise nor the beam's shape rules."""
        return self._record.reliable.copy()

    @property
    def frame(self) -> str:
        """Whose north is meant, such as ``"equatorial"`` or ``"Galactic"``.

        Without sky coordinates it is ``"pixel"``, and angles run from +y towards -x.
        """
        return self._record.frame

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
        return self._record.spectrum.lags_in(unit)

    def with_lag_unit(self, unit: Any) -> "Anisotropy":
        """Return the same results with the lags in another unit.

        Parameters
        ----------
        unit : unit-like
            As for `lags_in`.

        Returns
        -------
        Anisotropy
            The copy.
        """
        spectrum = replace(self._record.spectrum, lags=self.lags_in(unit))
        return self._of(replace(self._record, spectrum=spectrum))

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the degree and the angle against the lag, and the map with a few ellipses.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure; by default a new one.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        # matplotlib is slow to import.
        from ._output.plots.directions import draw_anisotropy

        record = self._record
        return draw_anisotropy(
            self.to_table(), record.spectrum, record.axes, record.picture, SIGNIFICANT, figure
        )

    def __len__(self) -> int:
        return len(self.lags)

    def _columns(self) -> Mapping[str, Any]:
        names = ["degree", "degree_error", "position_angle", "position_angle_error"]
        names += ["significance", "imprint", "reliable"]
        return {"lag": self.lags, **{name: getattr(self, name) for name in names}}

    def _layout(self) -> Layout:
        columns, spectrum = self._columns(), self._record.spectrum
        formats = {name: ".3f" if "degree" in name else ".1f" for name in columns}
        headings = {name: "error" for name in columns if name.endswith("_error")}
        unused = unused_facts(spectrum.noise is not None, spectrum.setting.scale)
        formats |= {"lag": ".5g", "imprint": ".3f"}
        return Layout(columns, formats, headings | {"position_angle": "angle"}, unused=unused)

    def _summary(self) -> str:
        return f": {lags_in_words(self.lags)}, {self.frame} frame"
