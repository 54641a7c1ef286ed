"""The options panel and the layer editor in Qt."""

from functools import partial
from typing import Any

from echo.qt import connect_value
from qtpy import QtCore, QtWidgets

from .._controls import TABS, Control, Panel


class OptionsWidget(QtWidgets.QWidget):
    """The controls in tabs, and below them the layers' notes."""

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer, self._panel = viewer, Panel(viewer)
        self.controls: dict[str, Any] = {}
        self._labels = {}
        tabs = QtWidgets.QTabWidget()
        for title, controls in TABS.items():
            page = QtWidgets.QWidget()
            form = QtWidgets.QFormLayout(page)
            form.setContentsMargins(4, 4, 4, 4)
            form.setVerticalSpacing(3)
            for control in controls:
                self._labels[control] = QtWidgets.QLabel(control.label)
                self.controls[control.name] = self._make(control)
                form.addRow(self._labels[control], self.controls[control.name])
            tabs.addTab(page, title)
        self.notes = QtWidgets.QPlainTextEdit()
        self.notes.setReadOnly(True)
        self.notes.setMaximumHeight(110)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(tabs)
        layout.addWidget(self.notes)
        viewer._listeners.append(self._refresh)
        self._refresh()

    def _make(self, control: Control) -> Any:
        take = partial(self._panel.set, control)
        widget: Any
        if control.kind == "choice":
            widget = QtWidgets.QComboBox()
            widget.setSizeAdjustPolicy(
                widget.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            )
            widget.currentIndexChanged.connect(lambda index: take(index))
        elif control.kind == "flag":
            widget = QtWidgets.QCheckBox()
            widget.toggled.connect(lambda checked: take(checked))
        else:
            widget = QtWidgets.QLineEdit()
            widget.setPlaceholderText(control.hint)
            widget.editingFinished.connect(lambda: (widget.setModified(False), take(widget.text())))
        return widget

    def _refresh(self) -> None:
        for control, label in self._labels.items():
            widget, shown = self.controls[control.name], self._panel.shown(control)
            label.setVisible(shown)
            widget.setVisible(shown)
            if not shown:
                continue
            widget.blockSignals(True)
            if control.kind == "choice":
                words, index = self._panel.options(control)
                if words != [widget.itemText(i) for i in range(widget.count())]:
                    widget.clear()
                    widget.addItems(words)
                widget.setCurrentIndex(index)
            elif control.kind == "flag":
                widget.setChecked(self._panel.value(control))
            elif not widget.isModified():
                widget.setText(self._panel.value(control))
            widget.blockSignals(False)
        self.notes.setPlainText(self._viewer._status())
        self.notes.setVisible(bool(self._viewer._status()))


class LayerEditor(QtWidgets.QWidget):
    """A layer's opacity. Its other settings are its dataset's, in the options panel."""

    def __init__(self, layer: Any, parent: Any = None) -> None:
        super().__init__(parent)
        slider = QtWidgets.QSlider(QtCore.Qt.Orientation.Horizontal)
        self._connection = connect_value(layer.state, "alpha", slider, value_range=(0, 1))
        QtWidgets.QFormLayout(self).addRow("opacity", slider)
