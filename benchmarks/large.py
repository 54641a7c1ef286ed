"""A mosaic, a cube and a volume, from large FITS files, with private memory capped at 4 GiB."""

import resource
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from astropy.io import fits

from astropy_deltavar import DeltaVariance
from astropy_deltavar.datasets import make_fbm
from validation.tables import table

from .measuring import fresh_process, memory, seconds, weighted_map

CAP = 4 * 2**30
# A multiple of 256. At 1024 the volume alone takes minutes, and 8 GiB of files.
VOLUME_SIDE = 512


def _write(path, shape, blocks, **cards):
    axes = {f"NAXIS{number}": length for number, length in enumerate(shape[::-1], 1)}
    with fits.StreamingHDU(
        path, fits.Header({"SIMPLE": True, "BITPIX": -32, "NAXIS": len(shape), **axes, **cards})
    ) as hdu:
        for block in blocks:
            hdu.write(block.astype("f4"))
    return path


def _map(path):
    DeltaVariance.read(path).spectrum(progress=False)


def _lazy_map(path):
    import dask
    import dask.array as da

    starts = range(0, fits.getval(path, "NAXIS1"), 2048)
    chunks = [[dask.delayed(_chunk)(path, y, x) for x in starts] for y in starts]
    image = da.block([[da.from_delayed(c, (2048, 2048), "f4") for c in row] for row in chunks])
    DeltaVariance(image).spectrum(progress=False)


def _chunk(path, y, x):
    with fits.open(path, mode="denywrite") as hdus:
        return hdus[0].data[y : y + 2048, x : x + 2048].astype("f4")


def _moment(path):
    from astropy_deltavar.cubes import moment_map

    moment_map(path, 1)


def _channels(path):
    from astropy_deltavar.cubes import channel_spectra

    channel_spectra(path, progress=False)


def _volume(path):
    from astropy_deltavar._inputs.volumes.files import read_volume
    from astropy_deltavar.volumes import VolumeDeltaVariance

    field, weights = (read_volume(str(p), None)[0] for p in (path, path.with_stem("density")))
    VolumeDeltaVariance(field, weights=weights).spectrum(progress=False)


def _capped(work, path, rounds):
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    samples, done = [], threading.Event()

    def watch():
        while not done.is_set():
            samples.append(memory("RssAnon"))
            time.sleep(0.02)

    threading.Thread(target=watch).start()
    try:
        return np.median([seconds(lambda: work(path)) for _ in range(rounds)]), max(samples)
    finally:
        done.set()


def run():
    """Return the table."""
    tile, random, rows = weighted_map(2048)[0], np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small = _write(folder / "small.fits", tile.shape, [tile])
        giant = _write(folder / "giant.fits", (16384, 16384), [np.tile(tile, 8)] * 8)
        line = (
            np.exp(-(((v - 200) / 20) ** 2)) * tile[:512, :512] ** 2
            + random.normal(size=(512, 512))
            for v in range(400)
        )
        cube = _write(folder / "cube.fits", (400, 512, 512), line, CTYPE3="VRAD", CDELT3=100.0)
        box, copies = make_fbm((256,) * 3, 11 / 3, seed=0).astype("f4"), VOLUME_SIDE // 256
        slab, shape = np.tile(box, (copies, copies)), (VOLUME_SIDE,) * 3
        volume = _write(folder / "volume.fits", shape, [slab] * copies)
        _write(folder / "density.fits", shape, [np.exp(slab)] * copies)
        cases = [
            ("2048² map", _map, small, 2048**2, 15),
            ("16384² map", _map, giant, 16384**2, 1),
            ("16384² map as a dask array, on threads", _lazy_map, giant, 16384**2, 1),
            ("centroid of 400 × 512² values", _moment, cube, 400 * 512**2, 1),
            ("spectra of those 400 channels", _channels, cube, 400 * 512**2, 1),
            (f"{VOLUME_SIDE}³ volume, with weights", _volume, volume, VOLUME_SIDE**3, 1),
        ]
        for label, work, path, values, rounds in cases:
            with fresh_process() as process:
                taken, peak = process.submit(_capped, work, path, rounds).result()
            rows.append(
                [
                    label,
                    f"{4e-6 * values:.0f}",
                    f"{taken:.3g} s",
                    f"{taken / values * 1e9:.0f}",
                    f"{peak:.0f}",
                ]
            )
    return [table(["float32 FITS file", "file, MB", "time", "ns a value", "peak private MB"], rows)]
