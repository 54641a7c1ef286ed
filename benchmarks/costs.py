"""What errors, noise floors and masks add to a spectrum, and what importing costs."""

import subprocess
import sys
from functools import partial

import numpy as np

from astropy_deltavar import DeltaVariance, FrenchHat, MexicanHat
from astropy_deltavar.datasets import make_fbm
from astropy_deltavar.statistics.covariance import log_covariance
from validation.tables import table

from .measuring import medians, weighted_map


def _spectrum(image, **options):
    return DeltaVariance(image, **options).spectrum()


def run():
    """Return the tables."""
    rows = []
    for wavelet, side, rounds in (
        (MexicanHat(), 256, 15),
        (MexicanHat(), 1024, 7),
        (FrenchHat(), 256, 7),
        (FrenchHat(), 1024, 3),
    ):
        image, weights = weighted_map(side)
        ragged = make_fbm(side, 3.5, seed=0) < -0.8
        plain = partial(_spectrum, image, wavelet=wavelet, mask=ragged)
        noisy = partial(plain, uncertainty=1 / weights)
        lags = plain().lags.value
        calls = [
            partial(plain, weights=weights),
            partial(log_covariance, wavelet, lags, lags, *np.ones((2, len(lags)))),
            noisy,
        ]
        calls += [partial(noisy, beam=beam, noise_correlation="beam") for beam in (3, 6)]
        base, *others = medians(calls, rounds)
        rows.append(
            [
                wavelet.name,
                f"{side}²",
                f"{base * 1e3:.0f} ms",
                f"{others[0] / base:.1%}",
                *(f"{t / base:.1f}×" for t in others[1:]),
            ]
        )
    imports = [
        partial(subprocess.run, [sys.executable, "-c", f"import {name}"], check=True)
        for name in ("astropy_deltavar", "astropy.nddata")
    ]
    ours, theirs = medians(imports, 7)
    return [
        table(
            [
                "wavelet",
                "ragged map",
                "no noise floor",
                "of that, errors",
                "pixel noise",
                "3 px beam",
                "6 px beam",
            ],
            rows,
        ),
        f"Starting Python and importing ``astropy_deltavar`` takes {ours:.2f} s; "
        f"``astropy.nddata`` alone takes {theirs:.2f} s.",
    ]
