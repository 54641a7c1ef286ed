"""What the viewer does in either front end."""

import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from glue.core import Component
from glue.core import message as messages
from glue.utils import defer_draw
from glue.viewers.image.state import ImageLayerState

from astropy_deltavar.io import spectra_table, write_table
from astropy_deltavar.plotting import save_figure

from . import _computing, _tools
from ._display import Display
from ._request import Request
from ._script import write_script
from ._worker import Worker
from .layer_artist import DeltaVarianceLayerArtist
from .state import _DATASET_SETTINGS, DeltaVarianceViewerState

_Path = str | os.PathLike[str]
_SPECTRUM_SETTINGS = {"wavelet", "ratio", "boundary", "noise_correlation", *_DATASET_SETTINGS}
_LIMITS = {"x_min", "x_max", "y_min", "y_max"}


class ViewerMixin:
    """Keeps the layers' spectra and the plot up to date. Goes before glue's viewer class."""

    LABEL = "Δ-variance"
    _state_cls = DeltaVarianceViewerState
    _data_artist_cls = _subset_artist_cls = DeltaVarianceLayerArtist
    _own_tools = (_tools.FitRangeTool.tool_id, _tools.PickLagTool.tool_id)

    state: Any
    axes: Any
    figure: Any
    layers: Any
    session: Any
    draw_legend: Any

    def _start(self, wake: Callable[[], None]) -> None:
        """Begin. ``wake``, called on any thread, must have `_catch_up` run on the GUI thread."""
        self._wake, self._worker = wake, Worker(wake)
        self._display = Display(self.axes, self.state)
        self._outdated: set[Any] = set()
        self._needs_drawing = self._drawing = self._woken = self._ended = False
        self._message = ""
        self._listeners: list[Callable[[], None]] = []
        self.state.add_global_callback(partial(self._on_change, None))

    def _end(self) -> None:
        self._ended = True
        self._outdated.clear()
        self._worker.close()

    def wait(self, timeout: float | None = None) -> None:
        """Return once every layer is up to date.

        Parameters
        ----------
        timeout : float, optional
            Seconds after which to give up.

        Raises
        ------
        TimeoutError
            If work is left by then. It goes on in the background.
        """
        deadline = None if timeout is None else time.monotonic() + timeout
        self._catch_up()
        while self._worker.busy or self._outdated:
            left = None if deadline is None else deadline - time.monotonic()
            if left is not None and left <= 0:
                raise TimeoutError(f"the spectra were not ready within {timeout} s")
            self._worker.deliver(left)
            self._catch_up()

    def get_layer_artist(self, cls: Any, layer: Any = None, layer_state: Any = None) -> Any:
        """Make a layer's artist; glue calls this."""
        artist = cls(self.axes, self.state, layer=layer, layer_state=layer_state)
        artist._on_update, artist._on_remove = self._outdate, self._forget
        artist.state.add_global_callback(partial(self._on_change, artist))
        self._outdate(artist)
        return artist

    def register_to_hub(self, hub: Any) -> None:
        """Listen to the data; glue calls this."""
        super().register_to_hub(hub)  # type: ignore[misc]
        # Uncertainties, masks and selections may lie in datasets that have no layer here.
        hub.subscribe(self, messages.NumericalDataChangedMessage, self._on_new_values)
        hub.subscribe(self, messages.ComponentsChangedMessage, self._outdate_all)
        hub.subscribe(self, messages.DataCollectionDeleteMessage, self._on_removed_data)
        hub.subscribe(self, messages.DataUpdateMessage, self._redraw_soon)
        hub.subscribe(self, messages.SubsetUpdateMessage, self._on_subset_update)

    def _on_new_values(self, message: Any) -> None:
        for layer in self._own_layers:
            attributes = layer.state.attribute, layer.state.uncertainty, layer.state.mask
            if any(a is not None and a.parent is message.data for a in attributes):
                layer._reusable = False
        self._outdate_all()

    def _on_removed_data(self, message: Any) -> None:
        self.remove_data(message.data)  # type: ignore[attr-defined]
        self._outdate_all()

    def _on_subset_update(self, message: Any) -> None:
        for layer in self._own_layers:
            if layer.layer is message.subset and message.attribute not in ("style", "label"):
                self._outdate(layer)
        self._redraw_soon()

    def _on_change(self, artist: Any, **changed: Any) -> None:
        if self._drawing:
            return
        if _SPECTRUM_SETTINGS & changed.keys():
            self._outdate_all() if artist is None else self._outdate(artist)
        if changed.keys() <= _LIMITS:
            self.state.auto_limits = False
        else:
            self._redraw_soon()

    @property
    def _own_layers(self) -> list[Any]:
        return [layer for layer in self.layers if isinstance(layer, DeltaVarianceLayerArtist)]

    def _outdate(self, layer: Any) -> None:
        if not self._ended:
            self._worker.cancel(layer)
            self._outdated.add(layer)
            self._catch_up_soon()

    def _outdate_all(self, *_: Any) -> None:
        for layer in self._own_layers:
            self._outdate(layer)

    def _forget(self, layer: Any) -> None:
        self._outdated.discard(layer)
        self._worker.cancel((layer, "filtered"))
        self._worker.cancel(layer, wait=True)
        self._redraw_soon()

    def _redraw_soon(self, *_: Any) -> None:
        self._needs_drawing = True
        self._catch_up_soon()

    def _catch_up_soon(self) -> None:
        if not (self._ended or self._woken):
            self._woken = True
            self._wake()

    def _catch_up(self) -> None:
        """Start the work that edits have called for, take in results, and draw."""
        if self._ended:
            return
        self._woken = False
        self._worker.deliver()
        outdated, self._outdated = self._outdated, set()
        for layer in self._own_layers:
            if layer in outdated:
                self._submit(layer)
        # Drawing would only slow the worker, so an edit is drawn with its result.
        if self._needs_drawing and not (outdated and self._worker.busy):
            self._draw()

    def _submit(self, layer: Any) -> None:
        try:
            request = Request.of(layer.state, self.state, self.session.data_collection)
        except (ValueError, TypeError) as error:
            self._take(layer, error)
            return
        last = layer._computed if layer._reusable else None
        self._worker.submit(
            layer, partial(_computing.compute, request, last), partial(self._take, layer)
        )

    def _take(self, layer: Any, result: Any) -> None:
        failed = isinstance(result, Exception)
        layer._computed, layer._reusable = None if failed else result, True
        layer._problem = str(result) or type(result).__name__ if failed else ""
        layer.state.spectrum = None if failed else result.spectrum
        self._needs_drawing = True

    @defer_draw
    def _draw(self) -> None:
        self._drawing = True
        try:
            self._display.refresh(self._own_layers)
            self.draw_legend()
        finally:
            self._drawing = self._needs_drawing = False
        for listener in self._listeners:
            listener()

    def _status(self) -> str:
        """Return the last message, and the notes of all layers."""
        notes = [
            f"{layer._name}: {note}" for layer in self._own_layers for note in layer.state.notes
        ]
        return "\n\n".join(filter(None, [self._message, *notes]))

    def _say(self, message: str) -> None:
        self._message = message
        self._redraw_soon()

    def apply_roi(self, roi: Any, override_mode: Any = None) -> None:
        """Take a selection's span of lags as the fit range; lags select no pixels."""
        lags = [roi.min, roi.max] if getattr(roi, "ori", "") == "x" else roi.to_polygon()[0]
        self.state.set_fit_range(float(min(lags)), float(max(lags)))

    def add_filtered_map(self, lag: Any, layer: Any = None) -> None:
        """Add the map filtered at a lag to its dataset, and show it in the image viewers.

        The work is done in the background; `wait` returns once the attribute is there.

        Parameters
        ----------
        lag : Quantity or float
            A bare number is in the unit of the axis.
        layer : DeltaVarianceLayerArtist, optional
            The layer whose map to filter; by default the first that has a spectrum.
        """
        layer = layer or self._ready_layers()[0]
        lag = u.Quantity(lag, None if isinstance(lag, u.Quantity) else self.state.axis_unit)
        of = (
            layer.state.attribute.label
            if layer._computed.request.view == "map"
            else layer._computed.request.view
        )
        name = f"filtered {of}, {lag:.4g}" + f", {layer.layer.label}" * (
            layer.layer is not layer.layer.data
        )
        work = partial(_computing.filtered, layer._computed, lag)
        self._worker.submit(
            (layer, "filtered"), work, partial(self._add_attribute, layer.layer.data, name)
        )

    def _add_attribute(self, data: Any, name: str, result: Any) -> None:
        if isinstance(result, Exception):
            self._say(f"No filtered map: {result}")
            return
        values, unit = result
        # The same name with other settings is another map, and the first may be in use.
        label, number = name, 1
        while (known := data.find_component_id(label)) is not None:
            if np.array_equal(data.get_data(known), values, equal_nan=True):
                break
            number += 1
            label = f"{name} ({number})"
        attribute = known or data.add_component(Component(values, units=unit), label)
        for viewer in _flattened(getattr(self.session.application, "viewers", ())):
            for state in getattr(viewer.state, "layers", ()):
                if isinstance(state, ImageLayerState) and state.layer is data:
                    state.attribute = attribute
        self._say(f"Added the attribute '{label}' to {data.label}.")

    def _ready_layers(self) -> list[Any]:
        self.wait()
        layers = [
            layer
            for layer in self._own_layers
            if layer.enabled and layer.state.visible and layer._computed
        ]
        if not layers:
            raise ValueError("no visible layer has a spectrum")
        return layers

    def export_table(self, path: _Path, overwrite: bool = False) -> None:
        """Save the visible spectra and their slopes as one table.

        Parameters
        ----------
        path : path-like
            An ECSV, CSV or FITS file.
        overwrite : bool, optional
            Whether to replace an existing file.
        """
        layers = self._ready_layers()
        spectra = [layer.state.spectrum.with_label(layer._name) for layer in layers]
        table = spectra_table(spectra, [layer.state.fit for layer in layers], self.state.axis_unit)
        write_table(table, path, overwrite)

    def export_figure(self, path: _Path, overwrite: bool = False) -> None:
        """Save the plot.

        Parameters
        ----------
        path : path-like
            A PNG, PDF or SVG file.
        overwrite : bool, optional
            Whether to replace an existing file.
        """
        self.wait()
        save_figure(self.figure, path, overwrite)

    def export_as_script(self, filename: _Path, overwrite: bool = False) -> None:
        """Save a Python script that computes and draws the visible spectra without glue.

        Parameters
        ----------
        filename : path-like
            The script. Its arrays go beside it, under the same name with ``.npz`` added.
        overwrite : bool, optional
            Whether to replace existing files.
        """
        write_script(filename, self._ready_layers(), self.state, overwrite)

    def _export(self, method: str, path: str, overwrite: bool) -> None:
        """Export for a button: the outcome is a message, never an exception."""
        try:
            getattr(self, method)(path, overwrite)
        except (OSError, ValueError) as error:
            self._say(f"Not saved: {error}")
        else:
            self._say(f"Saved {path}.")


def _flattened(viewers: Any) -> list[Any]:
    # The desktop application groups its viewers by tab.
    return [
        v
        for item in viewers
        for v in (item if isinstance(item, (list, tuple)) else [item])
        if v is not None
    ]
