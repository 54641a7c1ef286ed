"""The mouse tools. They work on matplotlib's events, and so in either front end."""

from typing import Any

import numpy as np
from glue.config import viewer_tool
from glue.viewers.common.tool import CheckableTool

# A drag shorter than this many screen pixels is a click.
_CLICK = 4


class _MouseTool(CheckableTool):
    _connections: tuple[int, ...] = ()
    _events: tuple[str, ...] = ()

    def activate(self) -> None:
        connect = self.viewer.figure.canvas.mpl_connect
        self._connections = tuple(
            connect(event, getattr(self, f"_{event}")) for event in self._events
        )

    def deactivate(self) -> None:
        for connection in self._connections if self.viewer else ():
            self.viewer.figure.canvas.mpl_disconnect(connection)
        self._connections = ()

    def _is_ours(self, event: Any) -> bool:
        # Panning and zooming hold the canvas's lock.
        return (
            event.inaxes is self.viewer.axes
            and event.button == 1
            and not event.canvas.widgetlock.locked()
        )


@viewer_tool
class FitRangeTool(_MouseTool):
    """Drag to set the fit range; click to go back to the default."""

    tool_id = "deltavar:fit_range"
    icon = "glue_xrange_select"
    action_text = "Fit range"
    tool_tip = status_tip = "Drag across the lags to fit; click for the default range"
    _events = ("button_press_event", "motion_notify_event", "button_release_event")
    _start: Any = None

    def _button_press_event(self, event: Any) -> None:
        self._start = event.x if self._is_ours(event) else None

    def _motion_notify_event(self, event: Any) -> None:
        if self._start is not None:
            self.viewer._display.show_range(*self._lags(event))
            self.viewer.redraw()

    def _button_release_event(self, event: Any) -> None:
        if self._start is not None:
            self.viewer.state.set_fit_range(*self._lags(event))
            self.viewer._redraw_soon()
            self._start = None

    def _lags(self, event: Any) -> list[Any]:
        if abs(event.x - self._start) < _CLICK:
            return [None, None]
        # In screen pixels, so that a drag may end outside the axes.
        ends = [(x, 0) for x in sorted((self._start, event.x))]
        return self.viewer.axes.transData.inverted().transform(ends)[:, 0].tolist()


@viewer_tool
class PickLagTool(_MouseTool):
    """Click a point to see its filtered map in the image viewer."""

    tool_id = "deltavar:pick_lag"
    icon = "glue_crosshair"
    action_text = "Pick a lag"
    tool_tip = status_tip = "Click a point to add the map filtered at its lag as an attribute"
    _events = ("button_press_event",)

    def _button_press_event(self, event: Any) -> None:
        if not self._is_ours(event):
            return
        points = [
            (
                np.hypot(
                    *(self.viewer.axes.transData.transform((lag, value)) - (event.x, event.y))
                ),
                lag,
                layer,
            )
            for layer in self.viewer._own_layers
            if layer._curve and layer._computed and layer.state.visible
            for lag, value in zip(layer._curve.lags, layer._curve.values, strict=True)
        ]
        if points:
            # The nearest curve, but the lag that lies most nearly under the pointer.
            layer = min(points, key=lambda point: point[0])[2]
            lags = layer._curve.lags
            self.viewer.add_filtered_map(lags[np.argmin(np.abs(np.log(lags / event.xdata)))], layer)
