"""The Δ-variance viewer for glue in Jupyter notebooks."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from glue.config import viewer_tool
from glue.viewers.common.tool import Tool
from glue_jupyter.matplotlib.base import MatplotlibJupyterViewer
from glue_jupyter.registries import viewer_registry

from .._viewer import ViewerMixin
from ._widgets import LayerEditor, OptionsWidget

__all__ = ["DeltaVarianceViewer"]


@viewer_tool
class _HomeTool(Tool):
    tool_id = "deltavar:home"
    icon = "glue_home"
    tool_tip = "Show all curves"

    def activate(self) -> None:
        self.viewer.state.reset_limits()


@viewer_registry("deltavar")
class DeltaVarianceViewer(ViewerMixin, MatplotlibJupyterViewer):
    """Linked Δ-variance spectra of maps and their subsets.

    Make one with ``app.new_data_viewer("deltavar", data=data)``. Its settings are in
    ``state``, and those of a dataset in ``layers[i].state``.

    Parameters
    ----------
    session : glue.core.Session
        The application's session.
    state : DeltaVarianceViewerState, optional
        The settings.
    """

    _layer_style_widget_cls = LayerEditor
    tools = [_HomeTool.tool_id, *ViewerMixin._own_tools]  # noqa: RUF012

    def __init__(self, session: Any, state: Any = None) -> None:
        super().__init__(session, state=state)
        self.figure.set_size_inches(5.6, 4.3)
        self.canvas.header_visible = self.canvas.footer_visible = False

    def _options_cls(self, state: Any) -> OptionsWidget:
        # glue-jupyter asks for the panel once the axes exist, which is when work can start.
        self._start(_waker(self._catch_up))
        return OptionsWidget(self)

    def cleanup(self) -> None:
        """End the background work, and let go of the data."""
        self._end()
        super().cleanup()

    def close(self) -> None:
        """Close the viewer and its widgets."""
        self.cleanup()
        self.layout.close()


def _waker(catch_up: Callable[[], None]) -> Callable[[], None]:
    """Return a function that has the kernel's event loop make a call, from any thread."""
    try:
        loop = asyncio.get_running_loop()
    except RuntimeError:
        # Outside a kernel nothing runs by itself; wait() brings the layers up to date.
        return lambda: None

    def wake() -> None:
        with suppress(RuntimeError):  # the kernel is shutting down
            loop.call_soon_threadsafe(catch_up)

    return wake
