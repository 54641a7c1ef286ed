"""Fit the layers' spectra, bring them onto one pair of axes, and draw them."""

from typing import Any

import astropy.units as u
import numpy as np
from echo import delay_callback
from matplotlib.patches import Rectangle

from astropy_deltavar import DeltaVarianceSpectrum
from astropy_deltavar.curves import Curve
from astropy_deltavar.exceptions import collected_warnings
from astropy_deltavar.plotting import axis_labels, label_lag_ticks

# In inches: room for the axis label beside tick labels such as 4 × 10⁻¹².
_LEFT_MARGIN = 1.25


class Display:
    """Everything on the plot that follows from the spectra; it computes none."""

    def __init__(self, axes: Any, state: Any) -> None:
        self._axes, self._state = axes, state
        self._fits: dict[Any, tuple[Any, Any, list[str]]] = {}
        self._scale: Any = None
        self._span = Rectangle(
            (1, 0), 1, 1, transform=axes.get_xaxis_transform(), color="0.5", alpha=0.12, linewidth=0
        )
        axes.add_patch(self._span).set_visible(False)
        axes.resizer.margins = [_LEFT_MARGIN, *axes.resizer.margins[1:]]
        axes.resizer.on_resize(None)

    def refresh(self, layers: list[Any]) -> None:
        """Bring the plot up to date."""
        state = self._state
        spectra = [layer.state.spectrum for layer in layers if layer.state.spectrum]
        if spectra:
            self._set_axis_unit(spectra)
        self._fits = {layer: self._fits[layer] for layer in layers if layer in self._fits}
        unit = next((s.delta_variance.unit for s in spectra), None)
        for layer in layers:
            self._draw(layer, unit)
        shown = [layer for layer in layers if layer._curve and layer.state.visible]
        units = [layer._curve.unit for layer in shown]
        *labels, suffixes = axis_labels(
            u.Unit(state.axis_unit), units, state.normalize, state.compensate
        )
        state.x_axislabel, state.y_axislabel = labels
        for layer, suffix in zip(shown, suffixes, strict=True):
            layer._unit_suffix = suffix
        label_lag_ticks(self._axes.xaxis)
        self._axes.tick_params(which="minor", labelsize=state.x_ticklabel_size, pad=5)
        if shown:
            # A zoom means nothing once the axes measure something else.
            if self._scale not in (None, labels):
                state.auto_limits = True
            self._scale = labels
            if state.auto_limits:
                self._fit_limits([layer._curve for layer in shown])
        self.show_range(state.fit_min, state.fit_max)

    def show_range(self, low: float | None, high: float | None) -> None:
        """Shade a fit range."""
        self._span.set_visible(low is not None or high is not None)
        low, high = low or 1e-30, high or 1e30
        self._span.set_bounds(low, 0, high - low, 1)

    def _set_axis_unit(self, spectra: list[DeltaVarianceSpectrum]) -> None:
        state = self._state
        wanted = [state.lag_unit]
        if state.lag_unit == "auto":
            wanted = [str(spectra[0].lags.unit), "arcsec", "pc", "pix"]
        unit = next(
            (unit for unit in wanted if all(_reaches(s, unit) for s in spectra)), wanted[-1]
        )
        if unit == state.axis_unit:
            return
        able = next(
            (s for s in spectra if _reaches(s, unit) and _reaches(s, state.axis_unit)), None
        )
        ends = [state.fit_min, state.fit_max]
        if able is not None:
            factor = float(able.lags_in(unit).value[0] / able.lags_in(state.axis_unit).value[0])
            state.set_fit_range(*(end and end * factor for end in ends))
        elif any(_reaches(s, unit) for s in spectra):
            state.set_fit_range(None, None)
        else:
            # No layer can be shown; keep the range for when one can.
            return
        state.axis_unit = unit

    def _draw(self, layer: Any, unit: Any) -> None:
        state, spectrum = self._state, layer.state.spectrum
        lag_unit = state.axis_unit if state.lag_unit == "auto" else state.lag_unit
        problem, curve, fit = layer._problem, None, None
        notes: list[str] = []
        if spectrum is not None and not _reaches(spectrum, lag_unit):
            lacks = "a pixel scale" if spectrum.pixel_scale is None else "a distance"
            problem = f"lags in {lag_unit} need {lacks}"
        elif spectrum is not None and not np.any(spectrum.delta_variance.value > 0):
            problem = "all valid pixels have the same value"
        elif spectrum is not None:
            fit, notes = self._fit(layer, spectrum)
            scaling = {"normalize": state.normalize, "compensate": state.compensate}
            curve = Curve.of(spectrum, lag_unit=lag_unit, unit=unit, fit=fit, **scaling)
            notes = layer._computed.warnings + notes
        layer.state.fit, layer.state.notes = fit, [problem] if problem else notes
        layer._show(curve, problem)

    def _fit(self, layer: Any, spectrum: DeltaVarianceSpectrum) -> tuple[Any, list[str]]:
        state = self._state
        key = spectrum, state.fit_model, state.fit_min, state.fit_max, state.axis_unit
        if layer not in self._fits or self._fits[layer][0] != key:
            ends = [None if end is None else end * u.Unit(state.axis_unit) for end in key[2:4]]
            fit = None
            with collected_warnings() as notes:
                try:
                    if state.fit_model != "none":
                        lag_range = None if key[2:4] == (None, None) else ends
                        fit = spectrum.with_lag_unit(state.axis_unit).fit(
                            lag_range, model=state.fit_model
                        )
                except ValueError as error:
                    notes.append(f"no slope: {error}")
            self._fits[layer] = key, fit, notes
        return self._fits[layer][1:]

    def _fit_limits(self, curves: list[Curve]) -> None:
        state = self._state
        lags = np.concatenate([curve.lags for curve in curves])
        parts = [
            part
            for curve in curves
            for part in (
                curve.values,
                np.clip(curve.low, curve.values / 3, None),
                np.clip(curve.high, None, curve.values * 3),
            )
        ]
        if state.show_noise:
            parts += [curve.noise[:1] for curve in curves]
        values = np.concatenate(parts)
        with delay_callback(state, "x_min", "x_max", "y_min", "y_max"):
            state.x_min, state.x_max = float(lags.min() / 1.2), float(lags.max() * 1.2)
            state.y_min, state.y_max = (
                float(np.nanmin(values) / 1.3),
                float(np.nanmax(values) * 1.3),
            )


def _reaches(spectrum: DeltaVarianceSpectrum, unit: str) -> bool:
    try:
        spectrum.lags_in(unit)
    except u.UnitsError:
        return False
    return True
