"""The fitted curves as astropy models. In astropy's own, an exponent is minus the slope."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable1DModel, Model, Parameter
from astropy.modeling.powerlaws import BrokenPowerLaw1D, PowerLaw1D

from ..._base.records import SpectrumRecord
from ..._base.setting import Setting
from ..response import Response, unit_noise_floor
from .observed import ObservedSky, Shapes

__all__ = ["BeamNoisePowerLaw1D", "BrokenPowerLaw1D", "ObservedPowerLaw1D", "PowerLaw1D"]


class BeamNoisePowerLaw1D(Fittable1DModel):
    """``amplitude * (lag / x_0) ** slope``, blurred by a beam, plus ``noise`` times a floor.

    What the map's edges and holes do is interpolated between ``lags``, in pixels: ``levels``
    is the floor over that of an even map with σ = 1, and ``leak`` is added to ln of the signal.
    """

    amplitude = Parameter(default=1)
    x_0 = Parameter(default=1, fixed=True)
    slope = Parameter(default=1)
    noise = Parameter(default=1)
    # Left unset, astropy would read the type annotations of ``evaluate`` as units.
    input_units = return_units = None

    def __init__(
        self,
        *parameters: Any,
        setting: Setting,
        lags: np.ndarray,
        levels: u.Quantity,
        leak: np.ndarray,
        **options: Any,
    ) -> None:
        order = np.argsort(lags)
        self._setting, self._lags, self._levels = setting, lags[order], levels[order]
        self._leak = leak[order]
        super().__init__(*parameters, **options)

    def evaluate(self, x: Any, amplitude: Any, x_0: Any, slope: Any, noise: Any) -> Any:
        """Return the Δ-variance at lags in any unit; bare numbers are pixels."""
        lags, pivot = (self._setting.scale.to_pixels(np.ravel(lag), "lag") for lag in (x, x_0))
        slope = float(np.ravel(slope)[0])
        blur = Response(self._setting, lags, through_beam=True).log_factor(slope)
        blur += np.interp(np.log(lags), np.log(self._lags), self._leak)
        floor = unit_noise_floor(self._setting, lags) * np.interp(
            np.log(lags), np.log(self._lags), self._levels
        )
        return np.reshape(
            amplitude * (lags / pivot) ** slope * np.exp(blur) + noise * floor, np.shape(x)
        )


class ObservedPowerLaw1D(Model):
    """The curve of an automatic fit. Its sizes are fixed; the fit's ``terms`` give them.

    What the map's edges and holes do is interpolated between the fitted lags.
    """

    n_inputs = n_outputs = 1
    input_units = return_units = None

    def __init__(
        self, spectrum: SpectrumRecord, used: np.ndarray, parameters: np.ndarray, shapes: Shapes
    ) -> None:
        self._spectrum, self._sizes, self._shapes = spectrum, parameters, shapes
        self._order = np.flatnonzero(used)[np.argsort(spectrum.pixels[used])]
        super().__init__()

    def evaluate(self, x: Any) -> Any:
        """Return the Δ-variance at lags in any unit; bare numbers are pixels."""
        spectrum, setting = self._spectrum, self._spectrum.setting
        lags, fitted = setting.scale.to_pixels(np.ravel(x), "lag"), spectrum.pixels[self._order]

        def between(values: np.ndarray) -> np.ndarray:
            return np.interp(np.log(lags), np.log(fitted), values)

        floor = np.zeros(len(lags))
        if spectrum.noise is not None:
            levels = spectrum.noise[self._order] / unit_noise_floor(setting, fitted)
            floor = between(levels) * unit_noise_floor(setting, lags)
        sky = ObservedSky(spectrum, lags, floor, fitted)
        return sky.evaluate(self._sizes, self._shapes)[0].reshape(np.shape(x)) * spectrum.unit**2
