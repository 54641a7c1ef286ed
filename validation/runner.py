"""Repeat a trial with seeds that depend only on its arguments."""

import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from astropy_deltavar.exceptions import collected_warnings


class Runner:
    """Runs ``trial(random, *arguments)`` many times, on all cores if ``parallel``."""

    def __init__(self, share=1, parallel=False):
        self._share = share
        self._pool = ProcessPoolExecutor() if parallel else None

    def __enter__(self):
        return self

    def __exit__(self, *error):
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def __call__(self, trial, count, *arguments):
        """Return the results, with the trials along the first axis."""
        seeds = range(max(round(count * self._share), 2))
        run = partial(self._pool.map, chunksize=5) if self._pool else map
        return np.array(list(run(partial(_one, trial, arguments), seeds)))


def _one(trial, arguments, seed):
    case = zlib.crc32(repr((trial.__name__, arguments)).encode())
    # Small and noisy maps are the point here, not a mistake.
    with collected_warnings():
        return trial(np.random.default_rng([case, seed]), *arguments)
