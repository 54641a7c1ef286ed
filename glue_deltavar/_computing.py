"""The work that is done off the GUI thread."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from astropy_deltavar import DeltaVarianceSpectrum
from astropy_deltavar.exceptions import collected_warnings

from ._request import Request

_LEAST_LAGS = 3


@dataclass(frozen=True, eq=False)
class Computed:
    """A spectrum, with what it was computed from."""

    request: Request
    selected: Any
    spectrum: DeltaVarianceSpectrum
    warnings: list[str]


def compute(request: Request, last: Computed | None, check: Callable[..., None]) -> Computed:
    """Compute a layer's spectrum, unless nothing that it depends on has changed."""
    selected = request.selection()
    if last and last.request == request and np.array_equal(last.selected, selected):  # type: ignore[arg-type]
        return last
    check()
    with collected_warnings() as messages:
        analysis = request.analysis(*request.image(selected))
        check()
        spectrum = analysis.spectrum(progress=check)
    if len(spectrum) < _LEAST_LAGS:
        raise ValueError(f"the valid pixels span too small an area for {_LEAST_LAGS} lags")
    return Computed(request, selected, spectrum, messages)


def filtered(computed: Computed, lag: Any, check: Callable[..., None]) -> tuple[np.ndarray, str]:
    """Return the filtered map in the shape of its dataset, and its unit."""
    request, shape = computed.request, computed.request.data.shape
    with collected_warnings():
        image, weights = request.image(computed.selected)
        check()
        result = request.analysis(image, weights).filtered(lag)
    values = result.data
    if request.view != "map":
        cube = [length for length in shape if length > 1]
        values = np.broadcast_to(np.expand_dims(values, image.meta["spectral_axis_index"]), cube)
    return values.reshape(shape), str(result.unit)
