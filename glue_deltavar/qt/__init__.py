"""The Δ-variance viewer for glue's desktop application."""

from typing import Any

from glue.config import viewer_tool
from glue.viewers.common.tool import Tool
from glue_qt.config import qt_client
from glue_qt.viewers.matplotlib.data_viewer import MatplotlibDataViewer
from qtpy import QtCore, compat

from .._controls import EXPORTS
from .._viewer import ViewerMixin
from ._widgets import LayerEditor, OptionsWidget

__all__ = ["DeltaVarianceViewer"]


class _ExportTool(Tool):
    icon = "glue_filesave"
    _export: tuple[str, str, str]

    def activate(self) -> None:
        _, method, name = self._export
        # The dialog has asked before it returns the name of an existing file.
        if path := compat.getsavefilename(parent=self.viewer, basedir=name)[0]:
            self.viewer._export(method, path, overwrite=True)


for _export in EXPORTS:
    _members = {
        "tool_id": f"deltavar:{_export[0]}",
        "action_text": f"Save {_export[0]}",
        "_export": _export,
    }
    viewer_tool(type("ExportTool", (_ExportTool,), _members))


class _Bridge(QtCore.QObject):
    """Carries a call from any thread to the GUI thread."""

    woken = QtCore.Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.woken.connect(self._run, QtCore.Qt.ConnectionType.QueuedConnection)

    @QtCore.Slot()
    def _run(self) -> None:
        viewer: Any = self.parent()
        viewer._catch_up()


class DeltaVarianceViewer(ViewerMixin, MatplotlibDataViewer):
    """Linked Δ-variance spectra of maps and their subsets.

    Make one with ``app.new_data_viewer(DeltaVarianceViewer, data=data)``. Its settings are
    in ``state``, and those of a dataset in ``layers[i].state``.

    Parameters
    ----------
    session : glue.core.Session
        The application's session.
    parent : QWidget, optional
        The parent widget.
    state : DeltaVarianceViewerState, optional
        The settings.
    """

    _layer_style_widget_cls = LayerEditor
    inherit_tools = False
    tools = ["save", "window", "mpl:home", "mpl:pan", "mpl:zoom", *ViewerMixin._own_tools]  # noqa: RUF012
    subtools = {  # noqa: RUF012
        "save": [f"deltavar:{label}" for label, *_ in EXPORTS],
        "window": ["window:movetab", "window:title"],
    }

    def __init__(self, session: Any, parent: Any = None, state: Any = None) -> None:
        super().__init__(session, parent=parent, state=state)
        self._bridge = _Bridge(self)
        self._start(self._bridge.woken.emit)
        self.options = OptionsWidget(self)

    def closeEvent(self, event: Any) -> None:
        """End the background work along with the window."""
        # glue clears the layers even if the user then keeps the window.
        if self._warn_close and not self._confirm_close():
            event.ignore()
            return
        self._warn_close: bool = False
        self._end()
        super().closeEvent(event)


qt_client.add(DeltaVarianceViewer)
