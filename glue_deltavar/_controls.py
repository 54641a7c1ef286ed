"""The controls of the options panel, for either front end to build."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from . import _attributes

_WORDS = {
    "mexican": "Mexican hat",
    "french": "French hat",
    "power_law": "power law",
    "broken_power_law": "broken power law",
    "beam_noise": "beam and noise",
    "std": "1σ",
    "var": "variance",
    "ivar": "inverse variance",
    "weights": "weights ∝ 1/σ²",
    "significance": "weights ∝ 1/σ",
    "moment 0": "integrated intensity",
    "moment 1": "centroid",
    "moment 2": "dispersion",
    "pixel": "none",
    "beam": "over the beam",
}


@dataclass(frozen=True)
class Control:
    """A setting of the dataset or the viewer, shown as a "choice", a "flag" or "text"."""

    name: str
    label: str
    kind: str = "choice"
    parse: Callable[[str], Any] = str
    hint: str = ""


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError
    return value


def _power(text: str) -> float:
    if abs(value := _finite(text or "0")) > 10:
        raise ValueError
    return value


def _lag(text: str) -> float | None:
    if text and _finite(text) <= 0:
        raise ValueError
    return float(text) if text else None


TABS = {
    "Data": (
        Control("dataset", "dataset"),
        Control("attribute", "attribute"),
        Control("cube_view", "map"),
        Control("channel", "channel", "text", int, "a whole number"),
        Control("uncertainty", "uncertainty"),
        Control("uncertainty_kind", "which holds"),
        Control("mask", "bad pixels"),
        Control("distance", "distance", "text", str, "such as 250 pc"),
    ),
    "Filter": (
        Control("wavelet", "wavelet"),
        Control("ratio", "ratio", "text", _finite, "a number above 1"),
        Control("boundary", "boundary"),
        Control("noise_correlation", "noise correlation"),
    ),
    "Fit": (
        Control("fit_model", "model"),
        Control("fit_min", "from lag", "text", _lag, "automatic, or a lag"),
        Control("fit_max", "to lag", "text", _lag, "automatic, or a lag"),
    ),
    "Plot": (
        Control("lag_unit", "lag unit"),
        Control("compensate", "divide by lag^", "text", _power, "a power from -10 to 10"),
        Control("normalize", "normalise", "flag"),
        Control("show_noise", "noise floor", "flag"),
    ),
}
# The label, the viewer's method, and the usual file name.
EXPORTS = (
    ("table", "export_table", "spectra.ecsv"),
    ("figure", "export_figure", "spectra.png"),
    ("script", "export_as_script", "spectra.py"),
)


class Panel:
    """Reads and writes the settings behind the controls. Its own is the chosen ``dataset``."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.dataset: Any = None

    def _datasets(self) -> list[Any]:
        return list(dict.fromkeys(layer.layer.data for layer in self._viewer._own_layers))

    def _owner(self, control: Control) -> Any:
        if control not in TABS["Data"]:
            return self._viewer.state
        if self.dataset not in self._datasets():
            self.dataset = next(iter(self._datasets()), None)
        if control.name == "dataset":
            return self
        return next(
            (a.state for a in self._viewer._own_layers if a.layer.data is self.dataset), None
        )

    def shown(self, control: Control) -> bool:
        """Tell whether a control applies now."""
        if (owner := self._owner(control)) is None:
            return False
        if control.name in ("cube_view", "channel"):
            is_cube = sum(length > 1 for length in self.dataset.shape) == 3
            return is_cube and (control.name == "cube_view" or owner.cube_view == "channel")
        if control.name == "dataset":
            return len(self._datasets()) > 1
        return control.name != "uncertainty_kind" or owner.uncertainty is not None

    def _choices(self, control: Control) -> list[Any]:
        owner, data = self._owner(control), self.dataset
        if control.name == "dataset":
            return self._datasets()
        if control.name == "attribute":
            return _attributes.own_attributes(data)
        if control.name in ("uncertainty", "mask"):
            return [
                None,
                *_attributes.matching_attributes(data, self._viewer.session.data_collection),
            ]
        return getattr(type(owner), control.name).get_choices(owner)

    def options(self, control: Control) -> tuple[list[str], int]:
        """Return the words for a choice, and which is chosen; -1 if none."""
        value, choices = getattr(self._owner(control), control.name), self._choices(control)
        same = [
            choice == value if isinstance(choice, str) else choice is value for choice in choices
        ]
        return list(map(self._words, choices)), same.index(True) if True in same else -1

    def _words(self, choice: Any) -> str:
        if choice is None or isinstance(choice, str):
            return "none" if choice is None else _WORDS.get(choice, choice)
        owner = getattr(choice, "parent", self.dataset)
        return choice.label if owner is self.dataset else f"{choice.label} ({owner.label})"

    def value(self, control: Control) -> Any:
        """Return a flag's state, or a text field's text."""
        value = getattr(self._owner(control), control.name)
        if control.kind == "flag":
            return bool(value)
        return f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)

    def set(self, control: Control, given: Any) -> None:
        """Take a choice's index, a flag's state or a text from the user."""
        message = ""
        if control.kind == "choice":
            setattr(self._owner(control), control.name, self._choices(control)[given])
        elif given != self.value(control):
            try:
                value = given if control.kind == "flag" else control.parse(given.strip())
            except ValueError:
                message = f"'{control.label}' takes {control.hint}, not '{given}'."
            else:
                setattr(self._owner(control), control.name, value)
        self._viewer._say(message)
