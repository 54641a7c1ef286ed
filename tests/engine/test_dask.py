"""Dask arrays, and a cluster of two worker processes on the loopback interface."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

import astropy.units as u
import dask
import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from astropy_deltavar import DeltaVariance, FrenchHat
from astropy_deltavar._engine.multiscale import walk as multiscale
from astropy_deltavar._inputs import arrays as layers
from astropy_deltavar._parallel.on_dask import DaskScheduler
from astropy_deltavar.cli import main
from astropy_deltavar.cubes import channel_spectra, moment_map
from astropy_deltavar.datasets import make_fbm
from astropy_deltavar.volumes import VolumeDeltaVariance
from tests.helpers import LAGS, cloud, cube_header, line_cube, noise_map, values

IMAGE, SIGMA = cloud((300, 340)), noise_map((300, 340))
MASK = cloud((300, 340), seed=1) > 1
VOLUME = make_fbm((72, 64, 64), 11 / 3, seed=0)


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(multiscale, "_TILE_SIDE", 40)
    monkeypatch.setattr(multiscale, "_VOLUME_TILE", (24, 32, 32))


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("boundary", ["truncate", "mirror", "periodic"])
@pytest.mark.parametrize(
    ("chunks", "scheduler", "storage"), [((97, 130), "threads", 0), ((-1, 50), "sync", 10**9)]
)
def test_any_chunking(monkeypatch, chunks, scheduler, storage, boundary):
    monkeypatch.setattr(DaskScheduler, "storage", storage)
    expected = DeltaVariance(IMAGE, uncertainty=SIGMA, mask=MASK, boundary=boundary).spectrum(LAGS)
    data = NDData(da.from_array(IMAGE, chunks), mask=da.from_array(MASK, 200))
    with dask.config.set(scheduler=scheduler):
        found = DeltaVariance(data, uncertainty=da.from_array(SIGMA), boundary=boundary).spectrum(
            LAGS
        )
    assert_allclose(found.delta_variance, expected.delta_variance, rtol=1e-5)
    assert_allclose(found.noise, expected.noise, rtol=1e-4)


def test_never_gathered_whole(monkeypatch):
    sizes, convert = [], layers._convert
    monkeypatch.setattr(
        layers, "_convert", lambda block, how: sizes.append(block.size) or convert(block, how)
    )
    noise = da.random.default_rng(0).standard_normal((2400, 2400), chunks=600)
    spectrum = DeltaVariance(noise, uncertainty=1).spectrum([3, 12])
    assert max(sizes) < noise.size / 4
    assert_allclose(spectrum.delta_variance, spectrum.noise, rtol=0.02)


@pytest.mark.usefixtures("small_tiles")
def test_an_even_vector_field_is_never_gathered_whole(monkeypatch):
    parts = [VOLUME, 3 * VOLUME[::-1]]
    expected = VolumeDeltaVariance(parts).spectrum([3, 4])
    sizes, convert = [], layers._convert
    monkeypatch.setattr(
        layers, "_convert", lambda block, how: sizes.append(block.size) or convert(block, how)
    )
    monkeypatch.setattr("astropy_deltavar._parallel.on_dask._BLOCK_SIDE", 45)
    monkeypatch.setattr("astropy_deltavar._engine.volumes.parseval.measure", None)
    found = VolumeDeltaVariance([da.from_array(part, (-1, 32, 40)) for part in parts])
    found = found.spectrum([3, 4])
    assert max(sizes) < VOLUME.size / 3
    assert_allclose(found.delta_variance, expected.delta_variance, rtol=1e-5)
    assert_allclose(found.error, expected.error, rtol=1e-2)


def test_masked_chunks_and_other_uses():
    lazy = DeltaVariance(da.ma.masked_array(da.from_array(IMAGE, 128), MASK), wavelet=FrenchHat())
    plain = DeltaVariance(IMAGE, mask=MASK, wavelet=FrenchHat())
    assert_allclose(values(lazy), values(plain))
    assert_allclose(lazy.weights, ~MASK)
    assert_allclose(lazy.filtered(5).data, plain.filtered(5).data, atol=1e-9)


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 60}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster:
        yield cluster


def test_cubes_on_a_cluster(cluster):
    data = line_cube((64, 64), 12)[0]
    data = data + np.random.default_rng(0).normal(0, 0.01, data.shape)
    expected = channel_spectra(data, LAGS).delta_variance, moment_map(data, 1)
    with Client(cluster):
        lazy = da.from_array(data, (5, 32, 64))
        assert u.allclose(channel_spectra(lazy, LAGS).delta_variance, expected[0], rtol=1e-5)
        assert_allclose(moment_map(lazy, 1).uncertainty.array, expected[1].uncertainty.array)


def test_command_line_on_a_cluster(cluster, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits.writeto("a.fits", IMAGE)
    fits.writeto("b.fits", SIGMA)
    fits.writeto("c.fits", np.array([IMAGE, SIGMA]), cube_header([0, 1] * u.km / u.s))

    def run(line):
        status = main(
            [
                *line.split(),
                "--lags",
                "3,5,9,17",
                "--json",
                "--scheduler",
                cluster.scheduler_address,
            ]
        )
        return status, [result["delta_variance"] for result in json.loads(capsys.readouterr().out)]

    expected = [values(IMAGE), values(SIGMA)]
    status, found = run("analyze a.fits none.fits b.fits")
    assert status == 1
    assert_allclose(found, expected, rtol=1e-5)
    assert_allclose(run("analyze a.fits")[1], expected[:1], rtol=1e-5)
    assert_allclose(run("cube c.fits --channels")[1][0], expected, rtol=1e-5)


@pytest.mark.usefixtures("small_tiles")
def test_one_snapshot_is_spread_over_a_cluster(cluster, monkeypatch):
    monkeypatch.setattr("astropy_deltavar._parallel.on_dask._WAVE_BYTES", 2**22)
    volume = VolumeDeltaVariance(VOLUME, weights=np.exp(VOLUME))
    with Client(cluster) as client:
        before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        found = volume.spectrum([3, 11], workers="dask")
        after = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert [after[worker] > count for worker, count in before.items()] == [True, True]
    assert_allclose(found.delta_variance, volume.spectrum([3, 11]).delta_variance, rtol=1e-6)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize(
    ("analysis", "data", "chunks", "lags"),
    [(DeltaVariance, IMAGE, 100, LAGS), (VolumeDeltaVariance, VOLUME, -1, [3, 4])],
    ids=["map", "volume"],
)
def test_worker_stopped_in_mid_run(cluster, tmp_path, analysis, data, chunks, lags):
    mask = MASK if data is IMAGE else data > 1
    with Client(cluster) as client:
        before = set(client.run(os.getpid).values())
        assert len(before - {os.getpid()}) == 2
        trigger = tmp_path / "stop"

        def fatal(block):
            # Only one worker can take the file, and that one dies inside its task.
            with suppress(FileNotFoundError):
                trigger.unlink()
                os.kill(os.getpid(), signal.SIGKILL)
            return block

        def arm(done, total):
            if done == 8:
                trigger.touch()

        lazy = da.from_array(data, chunks).map_blocks(fatal, meta=np.empty((0,) * data.ndim))
        found = analysis(lazy, mask=mask).spectrum(lags, progress=arm)
        client.wait_for_workers(2, timeout=60)
        assert len(before & set(client.run(os.getpid, on_error="ignore").values())) == 1
    expected = analysis(data, mask=mask).spectrum(lags)
    assert_allclose(found.delta_variance, expected.delta_variance, rtol=1e-5)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_interrupt_leaves_no_file(tmp_path):
    fits.writeto(tmp_path / "small.fits", IMAGE)
    fits.writeto(tmp_path / "large.fits", np.tile(IMAGE, (8, 8)).astype("f4"))
    # Background jobs inherit an ignored SIGINT; restore what a terminal gives.
    start = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runpy.run_module('astropy_deltavar', run_name='__main__')"
    )
    arguments = "analyze small.fits large.fits --lags 3:6:100 -o s.fits --plot s.png"
    command = [sys.executable, "-u", "-c", start, *arguments.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        error = process.communicate(timeout=60)[1]
    assert (process.returncode, error) == (130, b"deltavar: error: interrupted\n")
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "large.fits",
        "s-small.fits",
        "small.fits",
    ]
