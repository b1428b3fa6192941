"""A real scheduler and worker processes, on loopback."""

import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import dask
import numpy as np
import psutil
import pytest
from distributed import Client, Scheduler, SpecCluster
from grids import Log, centre, hills, read, wkb, write
from numpy.testing import assert_allclose

from flowtile import core
from flowtile.core import arrays

LOOPBACK = "127.0.0.1"
# Dask watches itself many times a second, which under Wine leaves little time for anything else.
UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1h",
    "distributed.admin.tick.interval": "1h",
    "distributed.admin.tick.limit": "2h",
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextmanager
def cluster(workers, folder, **environment):
    """Yields a client and the worker processes, which have no nanny to revive them."""
    options = {"host": LOOPBACK, "port": 0, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    environment.update(
        {f"DASK_{key.replace('.', '__').replace('-', '_').upper()}": str(value) for key, value in UNWATCHED.items()}
    )
    specification = {"cls": Scheduler, "options": options}
    with dask.config.set(UNWATCHED), SpecCluster(scheduler=specification) as scheduler, Client(scheduler) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address, "--host", LOOPBACK]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        processes = [
            subprocess.Popen(command, cwd=folder, env={**os.environ, **environment}, stderr=subprocess.DEVNULL)
            for _ in range(workers)
        ]
        try:
            if workers:
                client.wait_for_workers(workers, timeout=60)
            yield client, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with cluster(2, tmp_path_factory.mktemp("workers")) as (connected, _):
        yield connected


@pytest.fixture
def dem():
    heights = hills(260, 300) // 2
    heights[100:110, 40:90] = np.nan
    path = write("z.tif", heights, options=["COMPRESS=DEFLATE"])
    core.drainage_from_dem(path, "a.tif", directions="d.tif")
    return path


def _streams(output, options):
    lines = []
    core.stream_network("d.tif", "a.tif", lambda *line: lines.append(line), threshold=50, order=output, options=options)
    return lines


def _basins(output, options, **outlets):
    polygons = []
    found = core.label_basins("d.tif", output, polygons=lambda *one: polygons.append(one), options=options, **outlets)
    return found, polygons


def _catchments(output, options):
    polygons = []
    settings = {"outlets": [centre(200, 80), centre(50, 50)], "split": "links", "accumulation": output, "trials": 1}
    return core.catchments_from_dem("z.tif", lambda *one: polygons.append(one), options=options, **settings), polygons


EVERY_STEP = core.Preparation(
    gap_width=10,
    rivers=[wkb("LINESTRING", (5, 5), (250, 200))],
    culverts=[wkb("LINESTRING", (30, 20), (40, 280))],
    sinks=[wkb("POLYGON", (150, 150), (150, 220), (220, 150), (150, 150))],
    breach_distance=40,
)
COAST = replace(EVERY_STEP, sea_level=500)
JOBS = {
    "fill": lambda output, options: core.fill_depressions("z.tif", output, options=options),
    "direction": lambda output, options: core.flow_direction("z.tif", output, options=options),
    "accumulation": lambda output, options: core.flow_accumulation("d.tif", output, weights="z.tif", options=options),
    "drainage": lambda output, options: core.drainage_from_dem("z.tif", output, options=options),
    "sea": lambda output, options: core.drainage_from_dem("z.tif", output, preparation=COAST, options=options),
    "preparation": lambda output, options: core.prepare_dem("z.tif", output, preparation=EVERY_STEP, options=options),
    "streams": _streams,
    "length": lambda output, options: core.flow_length("d.tif", output, measure="up", options=options),
    "hand": lambda output, options: core.height_above_drainage("z.tif", output, options=options),
    "ponds": lambda output, options: core.depressions_from_dem("z.tif", None, depth=output, rain=300, options=options),
    "split flow": lambda output, options: round(core.multiflow_accumulation("z.tif", output, options=options), 6),
    "wetness": lambda output, options: core.wetness_indices("z.tif", output, routing="dinf", options=options),
    "catchments": _catchments,
    "basins": _basins,
    "sub-basins": lambda output, options: _basins(output, options, outlets=[centre(200, 80), centre(50, 50)]),
}


def _assert_as_here(job, output, options):
    assert JOBS[job](output, options) == JOBS[job]("here.tif", core.Options(tile_size=options.tile_size))
    assert_allclose(read(output), read("here.tif"), rtol=1e-13 if job == "split flow" else 0)


@pytest.mark.parametrize("output", ["there.tif", "there.vrt"])
@pytest.mark.parametrize("job", JOBS)
def test_the_same_result_as_here(client, dem, job, output):
    log = Log()
    _assert_as_here(job, output, log.options(tile_size=64, scheduler=client.scheduler.address))
    assert "25 tiles of 64 × 64 on 2 Dask workers with 2 threads." in log.lines
    assert log.fractions[-1] == 1


def test_catchments_of_shapes_on_a_mosaic_and_on_the_rasters_that_it_saved(client, dem):
    def features(options, **rasters):
        found = []
        outlets = [centre(200, 80), wkb("LINESTRING", (100, 20), (140, 280))]
        targets = {"downstream": lambda *one: found.append(one), "report": "r.html"}
        core.catchments_from_dem(
            ["z.tif"] * 2, targets["downstream"], outlets=outlets, options=options, **targets, **rasters
        )
        return [(shape, *values) for shape, values in found]

    there = Log().options(tile_size=64, scheduler=client.scheduler.address)
    here = [(shape, *map(pytest.approx, values)) for shape, *values in features(Log().options(tile_size=64))]
    assert len(here) == 4
    assert features(there, directions="saved.tif", accumulation="km2.tif") == here
    assert features(there, given_directions="saved.tif", given_accumulation="km2.tif") == here


# Between them, these have the stages of the other jobs.
@pytest.mark.parametrize("job", ["preparation", "streams", "hand", "ponds", "split flow", "catchments", "sub-basins"])
def test_the_same_result_when_a_worker_is_killed(dem, folder, job):
    class Kill(Log):
        def progress(self, fraction):
            if fraction > (0.1 if "basins" in job else 0.4 if job == "streams" else 0.55):
                workers[0].kill()

    with cluster(2, folder) as (client, workers):
        _assert_as_here(job, "there.vrt", Kill().options(tile_size=32, scheduler=client))
        assert [worker.poll() is None for worker in workers] == [False, True]


def test_with_a_mosaic_only_perimeters_pass_through_the_client(client):
    dem, received = write("z.tif", hills(2048, 2048)), {}
    for output in ("a.tif", "a.vrt"):
        log = Log()
        core.drainage_from_dem(dem, output, options=log.options(tile_size=1024, scheduler=client))
        size, unit = re.search(r"([\d.]+) (.B) received", log.lines[-1]).groups()
        received[output] = float(size) * {"kB": 1e3, "MB": 1e6}[unit]
    assert received["a.vrt"] < 1e6 < os.path.getsize("a.tif") < received["a.tif"]


def test_cancel_and_errors_come_back(client, dem):
    log, before = Log(), sorted(os.listdir())
    log.cancelled = lambda: len(log.fractions) > 40
    with pytest.raises(core.Cancelled):
        core.drainage_from_dem(dem, "out.vrt", options=log.options(tile_size=32, scheduler=client))
    assert sorted(os.listdir()) == before
    loop = write("loop.tif", [0, 4, 0, 0], dtype=np.uint8)
    with pytest.raises(core.FlowtileError, match="form a loop at row 0, column 0"):
        core.flow_accumulation(
            loop, "out.tif", encoding="flowtile", options=core.Options(tile_size=2, scheduler=client)
        )
    with pytest.raises(core.FlowtileError, match="not arrays"):
        arrays.fill_depressions(np.ones((3, 3)), options=core.Options(scheduler=client))


def _refused(cause, scheduler, dem="z.tif"):
    with pytest.raises(core.FlowtileError, match=cause):
        core.fill_depressions(dem, "f.tif", options=core.Options(scheduler=scheduler))


def test_without_dask(dem, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    core.fill_depressions(dem, "local.tif")
    _refused("needs the Python package 'distributed'", f"tcp://{LOOPBACK}:1")


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer(dem, listening):
    with socket.socket() as silent:
        silent.bind((LOOPBACK, 0))
        if listening:
            silent.listen()
        _refused("No Dask scheduler answers", f"tcp://{LOOPBACK}:{silent.getsockname()[1]}")


@pytest.mark.parametrize(
    ("scheme", "settings", "cause"),
    [
        ("http", {}, "dashboard"),
        ("tls", {}, "needs a certificate"),
        ("tls", {"tls.ca-file": "missing.pem", "tls.client.cert": "missing.pem"}, "cannot load.*TLS files"),
        ("tcp", {"require-encryption": True}, "tls://"),
    ],
)
def test_an_address_that_cannot_work(client, dem, scheme, settings, cause):
    with dask.config.set({f"distributed.comm.{key}": value for key, value in settings.items()}):
        _refused(cause, client.scheduler.address.replace("tcp", scheme))


def test_no_workers(dem, folder):
    with cluster(0, folder) as (client, _):
        _refused("has no workers", client)


def test_all_workers_lost(dem, folder, monkeypatch):
    monkeypatch.setattr("flowtile.core.engine.cluster.SECONDS_WITHOUT_WORKERS", 1)
    log = Log()
    with cluster(1, folder) as (client, (worker,)):
        log.progress = lambda _: worker.kill()
        with pytest.raises(core.FlowtileError, match="no workers for"):
            core.fill_depressions(dem, "f.tif", options=log.options(tile_size=32, scheduler=client))


def test_a_worker_that_cannot_see_the_input(client):
    _refused("cannot see a file.*only-here.tif", client, write("/vsimem/only-here.tif", hills(9, 9)))


@pytest.mark.parametrize(("installed", "cause"), [(True, r"has Flowtile 9\.9\.9"), (False, "cannot load Flowtile")])
def test_a_worker_with_another_flowtile_or_none(dem, checkout, folder, installed, cause):
    if installed:
        shutil.copytree(checkout / "core", folder / "other/flowtile/core", copy_function=shutil.copyfile)
        (folder / "other/flowtile/metadata.txt").write_text("[general]\nversion=9.9.9\n")
    with cluster(1, folder, PYTHONPATH=str(folder / "other")) as (client, _):
        _refused(cause, client)


@pytest.mark.timeout(60)
@pytest.mark.parametrize("connected", [False, True])
def test_cancel_while_the_scheduler_is_frozen(dem, folder, connected):
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host", LOOPBACK, "--port", "0"]
    command += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0", "--scheduler-file", "scheduler.json"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as scheduler:
        try:
            client, log, polls = Client(scheduler_file="scheduler.json"), Log(), iter(range(10))
            log.cancelled = lambda: next(polls, None) is None
            psutil.Process(scheduler.pid).suspend()
            options = log.options(scheduler=client if connected else client.scheduler.address)
            with pytest.raises(core.Cancelled):
                core.fill_depressions(dem, "f.tif", options=options)
        finally:
            psutil.Process(scheduler.pid).resume()
            client.close()
            scheduler.kill()
