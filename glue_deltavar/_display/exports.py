"""The files that a viewer saves: tables, figures, and a script that needs no glue."""

import inspect
import os
import pprint
from collections.abc import Callable
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from astropy.wcs import WCS
from astropy.wcs.utils import fit_wcs_from_points
from astropy.wcs.wcsapi import HighLevelWCSWrapper
from matplotlib.figure import Figure

from astropy_deltavar.files import atomic_output
from astropy_deltavar.io import spectra_table, write_table
from astropy_deltavar.plotting import save_figure

from .._computing.analyses import has_slope, lag_range
from . import figure, lower
from .plot import layout_of
from .results import break_numbers, results_table

# What each is, and its usual file name.
KINDS = {
    "table": ("The table that is shown, as ECSV, FITS or CSV", "results.ecsv"),
    "spectra": ("Every lag of every spectrum, as ECSV, FITS or CSV", "spectra.ecsv"),
    "correlation": ("The correlations by scale, as ECSV, FITS or CSV", "correlation.ecsv"),
    "anisotropy": ("The anisotropy by scale, as ECSV, FITS or CSV", "anisotropy.ecsv"),
    "figure": ("The plot at the size set in the Plot tab, as PNG, PDF or SVG", "spectra.pdf"),
    "script": ("A Python script that computes and draws the spectra without glue", "spectra.py"),
}


def prepare(kind: str, controller: Any, layers: list[Any]) -> Callable[[Any, bool], None]:
    """Take what some layers show, and return ``write(path, overwrite)``."""
    state, panel = controller.state, controller.display.lower.panel
    if kind == "figure":
        spectra, fits = [a.state.spectrum for a in layers], [a.state.fit for a in layers]
        page, looks = Figure(), [layer.look for layer in layers]
        figure.draw_figure(page, spectra, fits, looks, layout_of(state), panel)
        return partial(save_figure, page)
    if kind == "script":
        return script_writer(layers, state, panel)
    if kind == "spectra":
        table = _spectra(layers, state.axis_unit)
    elif kind != "table":
        table = lower.table_of(kind, layers, state.axis_unit)
    elif state.show_robustness:
        table = _robustness(controller.chosen)
    else:
        table = results_table(layers, controller.reference, state.axis_unit)
    return partial(write_table, table)


def _spectra(layers: list[Any], unit: str) -> QTable:
    spectra = [layer.state.spectrum.with_label(layer.name) for layer in layers]
    fits = [layer.state.fit if has_slope(layer.state.fit) else None for layer in layers]
    table, lengths = spectra_table(spectra, fits, unit), list(map(len, spectra))
    table["treatment"] = np.repeat([a.work.measurement.treatment for a in layers], lengths)
    breaks = list(map(break_numbers, fits))
    for name in breaks[0] if any(np.isfinite(row["break_lag"]) for row in breaks) else ():
        table[name] = np.repeat([row[name] for row in breaks], lengths)
        table[name].unit = unit if "lag" in name else None
    return table


def _robustness(layer: Any) -> QTable:
    if layer.state.robustness is None:
        raise ValueError(f"{layer.name} has not been checked")
    table = layer.state.robustness.table
    table["label"], table["treatment"] = layer.name, layer.work.measurement.treatment
    return table


# Every value goes in through ascii() or repr(), so no label can become code.
_HEAD = '''\
"""The spectra of a glue Δ-variance viewer. The arrays are in the .npz file beside this one."""

import astropy.units as u
import matplotlib.pyplot as plt
from astropy.io import fits
from astropy.nddata import {uncertainties}NDData
from astropy.wcs import WCS
from radio_beam import Beam
from regions import EllipsePixelRegion, PixCoord

from astropy_deltavar import DeltaVariance, {wavelet.__class__.__name__}

{drawing}

# The analysis

arrays = np.load(__file__ + ".npz")
spectra, fitted, slopes, looks = [], [], [], []
'''
_LAYER = """
image = NDData(
{image}
)
analysis = DeltaVariance{maker}(
    image,
{options}
)
spectrum = analysis.spectrum({arguments}).with_lag_unit({unit!a})
fit = {fit}
spectra.append(spectrum)
fitted.append(fit)
looks.append({look})
slopes.append(fit and fit.slope)
print(ascii(spectrum.label), fit and fit.to_dict())
"""
_FOOT = """
# The lower panel is drawn from stored numbers.
panel = {panel}
layout = {layout}
figure = plt.figure()
draw_figure(figure, spectra, fitted, looks, layout, panel)
plt.show()
"""
_PLAIN_OPTIONS = (
    "wavelet",
    "boundary",
    "noise_correlation",
    "mask_sources",
    "transform",
    "offsets",
)
_FROM_CUBES = ("noise_covariance", "weights")


def script_writer(layers: list[Any], state: Any, panel: Any) -> Callable[[Any, bool], None]:
    """Word the script for some layers, and return ``write(path, overwrite)`` for any thread."""
    arrays: dict[str, Any] = {}
    wavelet = layers[0].state.spectrum.wavelet
    parts = [_layer_code(str(number), layer, state, arrays) for number, layer in enumerate(layers)]
    uncertainties = (layer.work.measurement.map.image.uncertainty for layer in layers)
    kinds = sorted({type(each).__name__ for each in uncertainties if each is not None})
    drawing = inspect.getsource(figure).split('"""', 2)[2].strip()
    imports = "".join(f"{kind}, " for kind in kinds)
    head = _HEAD.format(wavelet=wavelet, uncertainties=imports, drawing=drawing + "\n")
    lower_code = _code(panel and panel | {"lines": {}})
    for number, line in panel["lines"].items() if panel else ():
        arrays[f"lower{number}"] = line
        lower_code += f'\npanel["lines"][{number}] = arrays["lower{number}"]'
    foot = _FOOT.format(panel=lower_code, layout=_code(layout_of(state)))

    def write(path: str | os.PathLike[str], overwrite: bool) -> None:
        with (
            atomic_output(path, overwrite) as script,
            atomic_output(f"{os.fspath(path)}.npz", overwrite) as data,
        ):
            np.savez_compressed(data, **arrays)
            script.write_text("".join([head, *parts, foot]), encoding="utf-8")

    return write


def _layer_code(number: str, layer: Any, state: Any, arrays: dict[str, Any]) -> str:
    measurement, spectrum = layer.work.measurement, layer.state.spectrum
    image, given = measurement.map.image, measurement.map.options
    wcs = None if spectrum.pixel_scale is None else measurement.analysis.wcs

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
    if measurement.map.spectral_axis is not None:
        # What the cube has told of its map. It has been searched for fill values already.
        told = [f"{n!a}: {stored(n, image.meta[n])}" for n in _FROM_CUBES if n in image.meta]
        parts.append(f"meta={{'origin': {{}}, 'fill_value': np.nan, {', '.join(told)}}}")
    options = [f"{name}={given[name]!a}" for name in _PLAIN_OPTIONS if given.get(name)]
    if given.get("fill_value"):
        options.append(f"fill_value=[*map(float, {list(map(repr, given['fill_value']))})]")
    if given.get("weights") is not None:
        options.append(f"weights={stored('weights', given['weights'])}")
    for name in ("distance", "trim", "trend", "exposure", "background"):
        if isinstance(value := given.get(name), u.Quantity) and not value.isscalar:
            options.append(f"{name}={stored(name, value.value)} * {_unit(value)}")
        elif value is not None:
            options.append(f"{name}={_argument(value)}")
    if hasattr(beam := spectrum.beam, "major"):
        options.append(f"beam=Beam({', '.join(map(_quantity, (beam.major, beam.minor, beam.pa)))})")
    elif beam is not None:
        options.append(f"beam={_quantity(beam)}")
    arguments = [f"label={layer.name!a}"]
    if measurement.map.within is not None:
        arguments.append(f"within={stored('within', measurement.map.within)}")
    if state.unreliable_lags:
        arguments.append(f"lags={stored('lags', spectrum.lags_in('pix').value)}")
    fit, ends = layer.state.fit, lag_range(layer.work.fit_ends, state.axis_unit)
    lags = ends and f"({', '.join(map(_argument, ends))})"
    return _LAYER.format(
        image="\n".join(f"    {part}," for part in parts),
        options="\n".join(f"    {option}," for option in options),
        arguments=", ".join(arguments),
        unit=str(state.axis_unit),
        fit=fit and f"spectrum.fit({lags}, model={fit.name!a})",
        maker=".from_counts" * measurement.map.counts,
        look=_code(layer.look),
    )


def _code(plain: Any) -> str:
    return pprint.pformat(plain, width=100, sort_dicts=False)


def _argument(value: Any) -> str:
    if isinstance(value, u.Quantity):
        return _quantity(value)
    if hasattr(value, "center"):
        shape = f"{value.width!r}, {value.height!r}, {_quantity(value.angle)}"
        return f"EllipsePixelRegion(PixCoord{value.center.xy!r}, {shape})"
    return ascii(value)


def _unit(quantity: Any) -> str:
    return f"u.Unit({quantity.unit.to_string()!a})"


def _quantity(quantity: Any) -> str:
    return f"{float(quantity.value)!r} * {_unit(quantity)}"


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
