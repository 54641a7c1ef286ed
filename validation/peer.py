"""The difference from TurbuStat on one map."""

import warnings

import astropy.units as u
import numpy as np
from astropy.io import fits

from astropy_deltavar import DeltaVariance, MexicanHat
from astropy_deltavar.datasets import make_fbm

from .tables import table


def turbustat_spectrum(image, weights, sizes):
    """Return TurbuStat's Δ-variance at some filter sizes, with no weight beyond the map."""
    # TurbuStat 1.3 uses a name that NumPy 2 has dropped.
    np.NaN = np.nan  # noqa: NPY201
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from turbustat.statistics import DeltaVariance as Peer

        peer = Peer(fits.PrimaryHDU(image), weights=weights, lags=sizes * u.pix)
        peer.compute_deltavar(boundary="fill", show_progress=False)
    return peer.delta_var


def against_turbustat(figure, runner):
    """Compare the two on a 256² sub-map with ζ = 3."""
    image, sizes = (
        make_fbm(256, 3, amplitudes="gaussian", periodic=False, seed=0),
        np.geomspace(3, 96, 11),
    )
    theirs = turbustat_spectrum(image, np.ones(image.shape), sizes)
    ours = DeltaVariance(image).spectrum(sizes * MexicanHat().lag_per_size).delta_variance.value
    left, right = figure.subplots(1, 2)
    left.loglog(sizes, ours, "o-", label="astropy-deltavar")
    left.loglog(sizes, theirs, "s--", label="TurbuStat")
    left.set(xlabel="Filter size [pix]", ylabel=r"$\sigma_\Delta^2$")
    left.legend()
    right.semilogx(sizes, theirs / ours, "o-")
    right.set(xlabel="Filter size [pix]", ylabel="TurbuStat / ours")
    slopes = [np.polyfit(np.log(sizes), np.log(values), 1)[0] for values in (ours, theirs)]
    rows = [["TurbuStat against ours", *(f"{ratio - 1:+.1%}" for ratio in (theirs / ours)[::2])]]
    return [
        table(["filter size, px", *(f"{size:.0f}" for size in sizes[::2])], rows),
        f"A straight line through the logarithms has the slope {slopes[0]:.3f} for ours "
        f"and {slopes[1]:.3f} for TurbuStat's.",
    ]
