"""A Python script, with its arrays, that reproduces the viewer's spectra without glue."""

import os
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from astropy.wcs.utils import fit_wcs_from_points
from astropy.wcs.wcsapi import HighLevelWCSWrapper
from matplotlib.colors import to_hex

from astropy_deltavar.exceptions import collected_warnings
from astropy_deltavar.files import atomic_output

# Every value goes in through ascii(), so no label can become code.
_HEAD = '''\
"""The spectra of a glue Δ-variance viewer. The arrays are in the .npz file beside this one."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.io import fits
from astropy.nddata import {uncertainties}NDData
from astropy.wcs import WCS
from radio_beam import Beam

from astropy_deltavar import DeltaVariance, {wavelet.__class__.__name__}

arrays = np.load(__file__ + ".npz")
spectra, slopes = [], []
ax = plt.subplots(layout="constrained")[1]
'''
_LAYER = """
image = NDData(
{image}
)
analysis = DeltaVariance(
    image,
{options}
)
spectrum = analysis.spectrum(label={label!a}).with_lag_unit({unit!a})
fit = {fit}
spectrum.plot(ax, fit=fit, color={color!a}, noise={noise}, normalize={normalize},
              compensate={compensate})
spectra.append(spectrum)
slopes.append(fit and fit.slope)
print(ascii(spectrum.label), fit and fit.to_dict())
"""


def write_script(
    path: str | os.PathLike[str], layers: list[Any], state: Any, overwrite: bool
) -> None:
    """Write the script for some layers, and its arrays."""
    arrays: dict[str, Any] = {}
    wavelet = layers[0].state.spectrum.wavelet
    parts = [_layer_code(str(number), layer, state, arrays) for number, layer in enumerate(layers)]
    kinds = [
        kind
        for kind in ("InverseVariance", "StdDevUncertainty", "VarianceUncertainty")
        if any(f"={kind}(" in part for part in parts)
    ]
    head = _HEAD.format(wavelet=wavelet, uncertainties="".join(f"{kind}, " for kind in kinds))
    with (
        atomic_output(path, overwrite) as script,
        atomic_output(f"{os.fspath(path)}.npz", overwrite) as data,
    ):
        np.savez_compressed(data, **arrays)
        script.write_text("".join([head, *parts, "\nplt.show()\n"]), encoding="utf-8")


def _layer_code(number: str, layer: Any, state: Any, arrays: dict[str, Any]) -> str:
    request, spectrum = layer._computed.request, layer.state.spectrum
    with collected_warnings():
        image, weights = request.image(layer._computed.selected)
        wcs = None if spectrum.pixel_scale is None else request.analysis(image, weights).wcs

    def stored(name: str, array: Any) -> str:
        arrays[name + number] = np.squeeze(array)
        return f'arrays["{name}{number}"]'

    parts = [stored("map", image.data), f"unit={image.unit.to_string()!a}"]
    if image.uncertainty is not None:
        kind, unit = type(image.uncertainty).__name__, image.uncertainty.unit.to_string()
        parts.append(
            f"uncertainty={kind}({stored('uncertainty', image.uncertainty.array)}, unit={unit!a})"
        )
    if image.mask is not None:
        parts.append(f"mask={stored('mask', image.mask)}")
    if wcs is not None:
        header = _as_fits(wcs, np.squeeze(image.data).shape).to_header_string(relax=True)
        parts.append(f"wcs=WCS(fits.Header.fromstring(str({stored('wcs', header)})))")
    options = [
        f"{name}={request.options[name]!a}" for name in ("wavelet", "boundary", "noise_correlation")
    ]
    if weights is not None:
        options.append(f"weights={stored('weights', weights)}")
    if request.options["distance"] is not None:
        options.append(f"distance={_quantity(request.options['distance'])}")
    if (beam := spectrum.beam) is not None:
        options.append(f"beam=Beam({', '.join(map(_quantity, (beam.major, beam.minor, beam.pa)))})")
    fit = layer.state.fit
    ends = fit and ", ".join(map(_quantity, fit.lag_range))
    return _LAYER.format(
        image="\n".join(f"    {part}," for part in parts),
        options="\n".join(f"    {option}," for option in options),
        label=layer._name,
        unit=str(state.axis_unit),
        fit=fit and f"spectrum.fit(({ends}), model={fit.name!a})",
        color=to_hex(layer.state.color),
        noise=bool(state.show_noise),
        normalize=bool(state.normalize),
        compensate=float(state.compensate),
    )


def _quantity(quantity: Any) -> str:
    return f"{float(quantity.value)!r} * u.Unit({quantity.unit.to_string()!a})"


def _as_fits(wcs: Any, shape: tuple[int, ...]) -> WCS:
    """Return a WCS as FITS: itself, or else the tangent plane or linear grid that fits it."""
    if isinstance(wcs, WCS):
        return wcs
    x, y = (axis.ravel() for axis in np.meshgrid(*(np.linspace(0, n - 1, 5) for n in shape[::-1])))
    if any("SkyCoord" in str(kind[0]) for kind in wcs.world_axis_object_classes.values()):
        sky = HighLevelWCSWrapper(wcs).pixel_to_world(x, y)
        return fit_wcs_from_points((x, y), sky if isinstance(sky, SkyCoord) else sky[0])
    world = np.array(wcs.pixel_to_world_values([0, 1, 0], [0, 0, 1]))
    linear = WCS(naxis=2)
    linear.wcs.cunit, linear.wcs.pc = wcs.world_axis_units, world[:, 1:] - world[:, :1]
    return linear
