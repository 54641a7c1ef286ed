"""The options panel and the layer editor in ipywidgets."""

from functools import partial
from typing import Any

import ipywidgets as widgets
from glue_jupyter.link import link

from .._controls import EXPORTS, TABS, Control, Panel

_STYLE = {"description_width": "105px"}
_WIDTH = "270px"


class OptionsWidget(widgets.VBox):
    """The controls in tabs, and below them the layers' notes."""

    def __init__(self, viewer: Any) -> None:
        self._viewer, self._panel, self._refreshing = viewer, Panel(viewer), False
        self._controls = {c: self._make(c) for controls in TABS.values() for c in controls}
        self.controls = {control.name: widget for control, widget in self._controls.items()}
        pages = [widgets.VBox([self._controls[c] for c in controls]) for controls in TABS.values()]
        tabs = widgets.Tab([*pages, self._export_page()], titles=[*TABS, "Save"])
        # A text area, because labels and HTML would typeset what they are given.
        self.notes = widgets.Textarea(disabled=True, rows=5, layout={"width": "auto"})
        super().__init__([tabs, self.notes], layout={"width": "340px"})
        viewer._listeners.append(self._refresh)
        self._refresh()

    def _make(self, control: Control) -> Any:
        shared = {"description": control.label, "style": _STYLE, "layout": {"width": _WIDTH}}
        if control.kind == "choice":
            widget = widgets.Dropdown(**shared)
        elif control.kind == "flag":
            widget = widgets.Checkbox(**shared)
        else:
            widget = widgets.Text(placeholder=control.hint, continuous_update=False, **shared)
        widget.observe(
            partial(self._take, control), "index" if control.kind == "choice" else "value"
        )
        return widget

    def _take(self, control: Control, change: Any) -> None:
        if not self._refreshing:
            self._panel.set(control, change.new)

    def _export_page(self) -> Any:
        rows = []
        overwrite = widgets.Checkbox(description="replace existing files", indent=False)
        for label, method, name in EXPORTS:
            path = widgets.Text(name, layout={"width": "170px"})
            button = widgets.Button(description=f"Save {label}", layout={"width": "100px"})
            button.on_click(
                lambda _, m=method, p=path: self._viewer._export(m, p.value, overwrite.value)
            )
            rows.append(widgets.HBox([path, button]))
        return widgets.VBox([*rows, overwrite])

    def _refresh(self) -> None:
        self._refreshing = True
        try:
            for control, widget in self._controls.items():
                shown = self._panel.shown(control)
                widget.layout.display = None if shown else "none"
                if shown and control.kind == "choice":
                    words, index = self._panel.options(control)
                    options = tuple((word, number) for number, word in enumerate(words))
                    if options != tuple(widget.options):
                        widget.options = options
                    widget.index = None if index < 0 else index
                elif shown:
                    widget.value = self._panel.value(control)
            self.notes.value = self._viewer._status()
            self.notes.layout.display = None if self.notes.value else "none"
        finally:
            self._refreshing = False


class LayerEditor(widgets.VBox):
    """A layer's opacity. Its other settings are its dataset's, in the options panel."""

    def __init__(self, state: Any) -> None:
        slider = widgets.FloatSlider(state.alpha, min=0, max=1, step=0.05, description="opacity")
        self._link = link((state, "alpha"), (slider, "value"))
        super().__init__([slider])
