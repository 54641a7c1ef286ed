"""The curve of one dataset or subset."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
from glue.core import Subset
from glue.viewers.matplotlib.layer_artist import MatplotlibLayerArtist
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from astropy_deltavar.curves import Curve
from astropy_deltavar.plotting import literal

from ._computing import Computed
from .state import DeltaVarianceLayerState

__all__ = ["DeltaVarianceLayerArtist"]


def _ignore(artist: Any) -> None:
    pass


class DeltaVarianceLayerArtist(MatplotlibLayerArtist):
    """Draws a layer's points, error band, fit and noise floor. The viewer feeds it."""

    _layer_state_cls = DeltaVarianceLayerState

    def __init__(
        self, axes: Any, viewer_state: Any, layer_state: Any = None, layer: Any = None
    ) -> None:
        self._on_update: Callable[[Any], None] = _ignore
        self._on_remove: Callable[[Any], None] = _ignore
        self._computed: Computed | None = None
        self._reusable = True
        self._problem = ""
        self._curve: Curve | None = None
        self._unit_suffix = ""
        super().__init__(axes, viewer_state, layer_state=layer_state, layer=layer)
        self._band = axes.add_patch(Polygon(np.ones((3, 2)), linewidth=0))
        self._points = axes.add_line(Line2D([], [], marker="o", markersize=3.5, linestyle="none"))
        self._fit = axes.add_line(Line2D([], [], linewidth=1.3))
        self._noise = axes.add_line(Line2D([], [], linestyle="--", linewidth=1))
        self.mpl_artists = [self._band, self._points, self._fit, self._noise]
        self.clear()

    def update(self) -> None:
        """Have the spectrum checked, and computed anew if its input has changed."""
        self._on_update(self)

    def remove(self) -> None:
        """Stop the layer's work and take its curve off the plot."""
        self._on_remove(self)
        self._on_update = self._on_remove = _ignore
        super().remove()

    @property
    def _name(self) -> str:
        """The layer's label; a subset's has its dataset's too, if there are several."""
        datasets = {id(state.layer.data) for state in self._viewer_state.layers}
        if isinstance(self.layer, Subset) and len(datasets) > 1:
            return f"{self.layer.label} ({self.layer.data.label})"
        return str(self.layer.label)

    def _show(self, curve: Curve | None, problem: str) -> None:
        self._curve = curve
        if curve is None:
            self.clear()
            self.disable(problem) if problem else self.enable()
            return
        self.enable()
        outline = np.append(curve.lags, curve.lags[::-1]), np.append(curve.low, curve.high[::-1])
        self._band.set_xy(np.transpose(outline))
        for line, values in (
            (self._points, curve.values),
            (self._fit, curve.fitted),
            (self._noise, curve.noise),
        ):
            line.set_data(curve.lags, values)
        state = self.state
        for artist in self.mpl_artists:
            artist.set(
                color=state.color,
                alpha=min(1.25 * state.alpha, 1),
                zorder=state.zorder,
                visible=state.visible,
            )
        self._band.set_alpha(0.3 * state.alpha)
        self._noise.set_visible(state.visible and self._viewer_state.show_noise)

    def get_handle_legend(self) -> tuple[Any, str | None, None]:
        """Return the legend's entry: the slope, or why there is none.

        Returns
        -------
        tuple
            The handle, the text and no handler, as glue wants them.
        """
        state = self.state
        if not state.visible:
            return None, None, None
        marker = "o" if self.enabled else "x"
        handle = Line2D(
            [],
            [],
            color=state.color,
            marker=marker,
            markersize=4,
            linestyle="-" if state.fit else "",
        )
        text = literal(self._name)
        if not self.enabled:
            reason = textwrap.shorten(self._disabled_reason.split(";")[0], 60, placeholder=" …")
            return handle, f"{text}: {literal(reason)}", None
        slope = f": {state.fit.brief}" if state.fit else ""
        return handle, text + slope + self._unit_suffix + " ⚠" * bool(state.notes), None
