"""The power spectrum of a masked map at 25 wavenumbers: ours and pitszi's in turns."""

from functools import partial

import numpy as np

from astropy_deltavar import DeltaVariance
from validation.power_spectra import NARROW_HAT, pitszi_power
from validation.skies import outside_holes
from validation.tables import table

from .measuring import filter_sizes, medians, weighted_map

# Side: how many turns each gets.
SIDES = {256: 5, 512: 3, 1024: 1}


def _ours(image, valid, within):
    analysis = DeltaVariance(image, mask=~valid, boundary="periodic", wavelet=NARROW_HAT)
    lags = filter_sizes(len(image)) * NARROW_HAT.lag_per_size
    return analysis.spectrum(lags, within=within, progress=False).power_spectrum()


def run():
    """Return the table."""
    rows = []
    for side, turns in SIDES.items():
        image = weighted_map(side)[0]
        valid = outside_holes(np.random.default_rng(1), side, 0.05)
        wavenumbers = _ours(image, valid, valid)["wavenumber"].value
        pitszi_power(image, valid, wavenumbers[:1])
        calls = [partial(_ours, image, valid, within) for within in (valid, None)]
        peer, *ours = medians([partial(pitszi_power, image, valid, wavenumbers), *calls], turns)
        cells = [cell for time in ours for cell in (f"{time:.3g} s", f"{peer / time:.0f}×")]
        rows.append([f"{side}²", f"{peer:.3g} s", *cells])
    names = [
        "map",
        "pitszi",
        "``within`` the valid pixels",
        "faster by",
        "whole field",
        "faster by",
    ]
    return [table(names, rows)]
