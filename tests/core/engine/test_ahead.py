"""Other Pythons compile the later stages of a first catchment."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
import pytest
from grids import write

from flowtile import core
from flowtile.core import rehearsals
from flowtile.core.common import system
from flowtile.core.engine import ahead, scratch

PREPARING = "preparing", "float32", "projected"
LAT_LON = {"crs": "EPSG:4326", "transform": (9, 0.001, 0, 47, 0, -0.001)}
DELINEATING = "delineating", "float32", "projected"


@pytest.fixture
def cache(folder, monkeypatch):
    """An empty one, named relative to the working folder."""
    name = Path(ahead.cache_folder()).name
    cache = Path("cache", "flowtile", name)
    cache.mkdir(parents=True)
    monkeypatch.setattr(ahead, "cache_folder", lambda: str(cache))
    monkeypatch.setattr(ahead, "available_memory", lambda: 8 * 2**30)
    return cache


@pytest.fixture
def started(monkeypatch):
    processes = []

    class Recorded(subprocess.Popen):
        def __init__(self, *arguments, **settings):
            super().__init__(*arguments, **settings)
            processes.append(self)

    monkeypatch.setattr(subprocess, "Popen", Recorded)
    return processes


def test_a_rehearsal_fills_the_cache_and_ends_with_the_block(cache, started):
    with ahead.compiling_ahead([DELINEATING], threads=2):
        [process] = started
        while process.poll() is None and not list(cache.rglob("*.nbc")):
            time.sleep(0.05)
    assert list(cache.rglob("*.nbc"))
    assert process.returncode not in (None, 0)
    assert not list(cache.rglob("*.tif"))


@pytest.mark.parametrize(("threads", "gigabytes", "count"), [(1, 8, 0), (2, 8, 1), (16, 8, 2), (16, 2, 1), (16, 0, 0)])
def test_rehearsals_keep_to_the_threads_and_the_memory(cache, started, monkeypatch, threads, gigabytes, count):
    monkeypatch.setattr(ahead, "available_memory", lambda: gigabytes * 2**30)
    with ahead.compiling_ahead([DELINEATING, PREPARING], threads):
        assert len(started) == count


def test_only_the_first_catchment_of_its_kind_rehearses(cache, started):
    heights = np.arange(64).reshape(8, 8)
    for dtype, placed in (("float32", {}), ("int16", {}), ("float64", LAT_LON), ("float32", {})):
        dem = write("z.tif", heights, dtype=dtype, **placed)
        core.catchments_from_dem(dem, "c.gpkg", options=core.Options(threads=2))
    assert [process.args[-2:] for process in started] == [["float32", "projected"], ["float64", "geographic"]]
    assert all(process.returncode is not None for process in started)


def test_a_run_names_every_stage_that_can_be_rehearsed(cache, started):
    core.catchments_from_dem(write("z.tif", np.arange(64).reshape(8, 8)), "c.gpkg", options=core.Options(threads=3))
    assert {process.args[-3] for process in started} == set(rehearsals.STAGES)


def test_another_numba_rehearses_again(cache, started, monkeypatch):
    for version in ("0.1", "0.1", "0.2"):
        monkeypatch.setattr(numba, "__version__", version)
        with ahead.compiling_ahead([DELINEATING], threads=2):
            pass
    assert len(started) == 2


def test_the_folder_of_a_killed_rehearsal_goes_with_the_next_run(cache):
    with ahead.compiling_ahead([DELINEATING], threads=2):
        pass
    leftover = cache / f"{scratch.PREFIX}killed"
    leftover.mkdir()
    (leftover / system.OWNER).touch()
    with ahead.compiling_ahead([DELINEATING], threads=2):
        assert not leftover.exists()


def test_given_directions_need_no_rehearsal(cache, started):
    dem = write("z.tif", np.arange(64).reshape(8, 8))
    core.flow_direction(dem, "d.tif")
    core.catchments_from_dem(dem, "c.gpkg", given_directions="d.tif", options=core.Options(threads=2))
    assert not started


def test_a_cancelled_run_leaves_the_rehearsal_to_the_next(cache, started):
    with pytest.raises(core.Cancelled), ahead.compiling_ahead([DELINEATING], threads=2):
        raise core.Cancelled
    for _ in range(2):
        with ahead.compiling_ahead([DELINEATING], threads=2):
            assert len(started) == 2


def test_a_rehearsal_writes_only_in_its_own_folder(monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "missing")
    rehearsals.rehearse(*DELINEATING)
    assert Path("catchments.gpkg").exists()


@pytest.mark.parametrize("python", [None, "missing", __file__])
def test_a_python_that_cannot_be_started_costs_no_run(cache, monkeypatch, python):
    monkeypatch.setattr(system, "python_program", lambda: python)
    dem = write("z.tif", np.arange(64).reshape(8, 8))
    assert core.catchments_from_dem(dem, "c.gpkg", options=core.Options(threads=2)).polygon_count


USED_ONLY_BY_THE_REAL_RUN = """
import gc, json, sys, numba
from flowtile import core
from flowtile.core import rehearsals

def in_use():
    kernels = [found for found in gc.get_objects() if isinstance(found, numba.core.dispatcher.Dispatcher)]
    return {(kernel.py_func, types) for kernel in kernels for types in kernel.signatures}

for stage in ("delineating", "preparing"):
    rehearsals.rehearse(stage, *sys.argv[1:])
rehearsed = in_use()
core.catchments_from_dem("z.tif", "c.gpkg", streams="s.gpkg", options=core.Options(threads=1, tile_size=16))
print(json.dumps(sorted({function.__module__.split(".", 2)[-1] for function, _ in in_use() - rehearsed})))
"""


@pytest.mark.parametrize(
    ("like", "placed"),
    [
        (("float32", "projected"), {}),
        (("float64", "geographic"), LAT_LON),
    ],
)
def test_rehearsals_compile_for_the_types_of_the_real_run(like, placed):
    write("z.tif", np.random.default_rng(1).integers(10, 60, (40, 40)), dtype=like[0], **placed)
    modules = json.loads(subprocess.check_output([sys.executable, "-c", USED_ONLY_BY_THE_REAL_RUN, *like]))
    assert "hollows.passes" in modules  # The real run begins with these.
    later = (
        "terrain.breaching",
        "terrain.fill",
        "flow.",
        "streams.",
        "basins.polygons",
        "vectors.",
        "chains.",
        "walks.order",
    )
    assert [name for name in modules if name.startswith(later)] == []
