"""The settings of the viewer and of its layers. They know no toolkit."""

from typing import Any

from echo import CallbackProperty, SelectionCallbackProperty, delay_callback
from glue.viewers.matplotlib.state import MatplotlibDataViewerState, MatplotlibLayerState

from astropy_deltavar import DeltaVarianceSpectrum, Fit, Wavelet

from . import _attributes

__all__ = ["DeltaVarianceLayerState", "DeltaVarianceViewerState"]

# These describe a dataset, so its own layer and those of its subsets keep them alike.
_DATASET_SETTINGS = (
    "attribute",
    "uncertainty",
    "uncertainty_kind",
    "mask",
    "distance",
    "cube_view",
    "channel",
)


def _choice(docstring: str, *choices: str) -> Any:
    return SelectionCallbackProperty(default_index=0, choices=list(choices), docstring=docstring)


class DeltaVarianceViewerState(MatplotlibDataViewerState):
    """What all layers of a Δ-variance viewer share."""

    wavelet = _choice("The shape of the filter", "mexican", "french")
    ratio = CallbackProperty(1.5, docstring="The diameter of the annulus over that of the core")
    boundary = _choice("What lies beyond the map", "truncate", "mirror", "periodic")
    noise_correlation = _choice("Whether the noise is smoothed by the beam", "pixel", "beam")
    lag_unit = _choice(
        "The unit of the lags", "auto", "pix", "arcsec", "arcmin", "deg", "AU", "pc", "kpc"
    )
    fit_model = _choice("The model", "power_law", "broken_power_law", "beam_noise", "none")
    fit_min = CallbackProperty(docstring="The smallest lag to fit, or None")
    fit_max = CallbackProperty(docstring="The largest lag to fit, or None")
    axis_unit = CallbackProperty(
        "pix", docstring="The unit that the axis and the fit range now have"
    )
    normalize = CallbackProperty(False, docstring="Whether to divide each curve by its mean")
    compensate = CallbackProperty(0.0, docstring="The power of the lag to divide by")
    show_noise = CallbackProperty(False, docstring="Whether to draw noise floors")
    auto_limits = CallbackProperty(True, docstring="Whether the axes follow the curves")

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self.x_log = self.y_log = self.legend.visible = True
        self.legend.location, self.legend.fontsize = "best", 8
        self.x_min, self.x_max, self.y_min, self.y_max = 1.0, 100.0, 0.01, 1.0
        self.add_callback("wavelet", self._follow_wavelet, echo_old=True, priority=1000)
        self.update_from_dict(settings)

    def _update_priority(self, name: str) -> float:
        # A given ratio must come after the wavelet, which may change it.
        return 1.5 if name == "wavelet" else super()._update_priority(name)

    def _follow_wavelet(self, old: str, new: str) -> None:
        if self.ratio == Wavelet.named(old).ratio:
            self.ratio = Wavelet.named(new).ratio

    def reset_limits(self) -> None:
        """Let the axes follow the curves again."""
        self.auto_limits = True

    def set_fit_range(self, low: float | None, high: float | None) -> None:
        """Set both ends of the fit range at once.

        Parameters
        ----------
        low, high : float or None
            Lags in the unit of the axis; None for the default.
        """
        with delay_callback(self, "fit_min", "fit_max"):
            self.fit_min, self.fit_max = low, high


class DeltaVarianceLayerState(MatplotlibLayerState):
    """One dataset or subset in a Δ-variance viewer.

    Attributes
    ----------
    spectrum : astropy_deltavar.DeltaVarianceSpectrum or None
        The newest spectrum.
    fit : astropy_deltavar.Fit or None
        The fit to it.
    notes : list of str
        Why the layer has no spectrum or no fit, and any warnings.
    """

    attribute = CallbackProperty(docstring="The ComponentID of the map")
    uncertainty = CallbackProperty(
        docstring="The ComponentID of its uncertainty or weights, or None"
    )
    uncertainty_kind = _choice(
        "What that holds; 'weights' scale as 1/σ², a 'significance' as 1/σ",
        *("std", "var", "ivar", "weights", "significance"),
    )
    mask = CallbackProperty(docstring="A ComponentID that is not zero on bad pixels, or None")
    distance = CallbackProperty("", docstring="The distance as text, such as '250 pc'")
    cube_view = _choice("The map to make of a cube", "moment 0", "moment 1", "moment 2", "channel")
    channel = CallbackProperty(0, docstring="The channel of that view")

    def __init__(self, layer: Any = None, viewer_state: Any = None, **settings: Any) -> None:
        self.spectrum: DeltaVarianceSpectrum | None = None
        self.fit: Fit | None = None
        self.notes: list[str] = []
        self._copying = False
        super().__init__(layer=layer, viewer_state=viewer_state, **settings)
        # The base class takes these from the data, also when a session has given them.
        self.update_from_dict(
            {name: settings[name] for name in ("color", "alpha") if name in settings}
        )
        if "attribute" not in settings:
            if relatives := self._relatives():
                self._copy(relatives[0])
            else:
                self.attribute = _attributes.guess_map(self.layer.data)
                self._guess_companions(None, self.attribute)
                self._guess_kind(self.uncertainty)
        self.add_callback("attribute", self._guess_companions, echo_old=True)
        self.add_callback("uncertainty", self._guess_kind)
        for name in _DATASET_SETTINGS:
            self.add_callback(name, self._share, priority=-1000)

    def _update_priority(self, name: str) -> int:
        # Each of these brings a guess for the next.
        return {"attribute": 2, "uncertainty": 1}.get(name, 0)

    @property
    def _collection(self) -> Any:
        return getattr(self.viewer_state, "data_collection", ())

    def _relatives(self) -> list["DeltaVarianceLayerState"]:
        layers = getattr(self.viewer_state, "layers", ())
        return [
            other
            for other in layers
            if other is not self
            and isinstance(other, DeltaVarianceLayerState)
            and other.layer.data is self.layer.data
        ]

    def _copy(self, other: "DeltaVarianceLayerState") -> None:
        self._copying = True
        try:
            for name in _DATASET_SETTINGS:
                if getattr(self, name) is not getattr(other, name):
                    setattr(self, name, getattr(other, name))
        finally:
            self._copying = False

    def _share(self, *_: Any) -> None:
        for other in () if self._copying else self._relatives():
            other._copy(self)

    def _guess_companions(self, old: Any, new: Any) -> None:
        """Guess anew for a new map, except where the user has chosen."""
        guesses = {"uncertainty": _attributes.guess_uncertainty, "mask": _attributes.guess_mask}
        for name, guess in () if self._copying else guesses.items():
            if getattr(self, name) is guess(self.layer.data, self._collection, old):
                setattr(self, name, guess(self.layer.data, self._collection, new))

    def _guess_kind(self, uncertainty: Any) -> None:
        if uncertainty is not None and not self._copying:
            self.uncertainty_kind = _attributes.guess_kind(uncertainty)
