"""The panel's routing after an edit, which takes from a cache the tiles that the edit has not touched."""

import json
import math
import os
import shutil
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from grids import Features, Log, hills, read, stored, unpacked, vee, wkb, write
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from osgeo import gdal

from flowtile import core
from flowtile.core import Preparation, for_panel
from flowtile.core.chains.rivers import RasterTargets, RiverInputs
from flowtile.core.common.system import OWNER
from flowtile.core.engine import scratch, tile_cache
from flowtile.core.engine.tile_cache import TileCache
from flowtile.core.jobs import plan
from flowtile.core.jobs.inputs import DirectionInput
from flowtile.core.jobs.job import running
from flowtile.core.jobs.publishing import HostedOptions
from flowtile.core.walks.order import loop_error

SHAPE = 44, 52
NO_EDITS = Preparation(breach_distance=5)
CULVERT = replace(NO_EDITS, culverts=[wkb("LINESTRING", (20, 20), (21, 27))])


class Cancelling(Log):
    """Cancels when it has been asked so many times."""

    def __init__(self, patience=math.inf):
        super().__init__()
        self.patience = patience

    def cancelled(self):
        self.patience -= 1
        return self.patience < 0


def new_cache():
    return TileCache(lambda: Path("cache").absolute())


@pytest.fixture
def cache():
    cache = new_cache()
    yield cache
    cache.discard()


@pytest.fixture
def tiles_done(monkeypatch):
    """The numbers of the tiles that an action was really performed on."""
    numbers = set()

    def perform(action, batch, check_cancel, really=tile_cache.perform):
        numbers.add(batch[0][0].number)
        return really(action, batch, check_cancel)

    monkeypatch.setattr(tile_cache, "perform", perform)
    return numbers


def findings_with(directions):
    return json.loads(gdal.Open(f"{directions}.doubts").GetMetadataItem("FLOWTILE_DOUBTS"))


def route(cache, preparation, fingerprint="", log=None, size=8, **more):
    """Route z.tif as the panel does. Returns its rivers and crossings, its findings, and the log's warnings."""
    log = log or Log()
    options = HostedOptions(feedback=log, tile_size=size, threads=2, overviews=True)
    inputs = RiverInputs("z.tif", 1, preparation, **more)
    use = for_panel.CacheUse(cache, fingerprint)
    lines = Features(), Features()
    for_panel.route_dem(inputs, for_panel.RoutingTargets(RasterTargets("d.tif", "a.tif"), *lines), use, options)
    if options.facts["lacks_closed"]:
        for_panel.add_closed(inputs, "d.tif", use, options)
    features = [[(shape.ExportToWkt(), *values) for shape, *values in layer] for layer in lines]
    return features, findings_with("d.tif"), log.warnings


def assert_as_routed_anew(found, preparation, size=8, **more):
    """Hold the files to those of Catchments from DEM, which has no cache, and the rest to a routing with a new one."""
    rasters = {"directions": "d2.tif", "accumulation": "a2.tif"}
    core.catchments_from_dem("z.tif", None, preparation=preparation, options=Log().options(), **rasters, **more)
    assert_array_equal(stored("d.tif"), stored("d2.tif"))
    assert_array_equal(stored("d.tif.doubts"), stored("d2.tif.doubts"))
    assert_array_equal(unpacked("a.tif"), read("a2.tif"))
    assert len({gdal.Open(name).GetMetadataItem("FLOWTILE_CHECKSUM") for name in ("d.tif", "d2.tif")}) == 1
    assert found[1]["closed"]["cells"] == findings_with("d2.tif")["closed"]["cells"]
    other = new_cache()
    assert found == route(other, preparation, size=size, **more)
    other.discard()


def random_dem(random):
    """Hills with craters, gaps and a low shore, which may be in whole metres and so full of flats."""
    dem = 0.3 * (hills(*SHAPE, random.integers(100)) - 490)
    for depth in (9, 9, 4, np.nan, np.nan):
        row, column = random.integers(0, SHAPE)
        dem[row : row + random.integers(1, 12), column : column + random.integers(1, 12)] -= depth
    dem = dem.round() if random.random() < 0.5 else dem
    return write("z.tif", dem, options=["COMPRESS=DEFLATE"] if random.random() < 0.3 else [])


def random_line(random):
    start = random.random(2) * SHAPE
    return wkb("LINESTRING", start, start + random.normal(0, random.choice([3, 15]), 2))


@settings(max_examples=settings().max_examples // 3)
@given(st.integers(0, 2**32))
def test_any_edits_and_cancels_give_what_a_full_routing_does(seed):
    random = np.random.default_rng(seed)
    random_dem(random)
    more = {"keep_closed": random.random() < 0.3, "stream_area": random.choice([None, 0.002])}
    more["size"] = random.choice([9, 16])
    preparation = Preparation(
        breach_distance=random.choice([0, 4, 12]),
        culvert_reach=random.choice([0, 25]),
        gap_width=random.choice([0, 3]),
        sea_level=random.choice([None, None, 0]),
        rivers=[random_line(random)] if random.random() < 0.3 else None,
    )
    cache, edits = new_cache(), {"culverts": [], "walls": []}
    try:
        route(cache, preparation, **more)
        for patience in (random.integers(400), random.choice([random.integers(400), math.inf]), math.inf):
            lines = edits[random.choice(list(edits))]
            lines[:] = lines[1:] if lines and random.random() < 0.3 else [*lines, random_line(random)]
            edited = replace(preparation, **{kind: lines or None for kind, lines in edits.items()})
            with suppress(core.Cancelled):
                found = route(cache, edited, log=Cancelling(patience), **more)
    finally:
        cache.discard()
    assert_as_routed_anew(found, edited, **more)


def test_a_culvert_costs_the_tiles_round_it_and_below_it(cache, tiles_done):
    rows, columns = np.ogrid[:80, :80]
    dem = 200.0 - rows + abs(columns % 16 - 8)  # Five valleys, each in its own column of tiles.
    write("z.tif", dem)
    route(cache, NO_EDITS, size=16)
    assert len(tiles_done) == 25
    tiles_done.clear()
    route(cache, NO_EDITS, size=16)
    assert not tiles_done
    culvert = replace(NO_EDITS, culverts=[wkb("LINESTRING", (38, 40), (42, 56))])
    found = route(cache, culvert, size=16)
    assert tiles_done == {12, 13, 17, 18, 22, 23}
    assert_as_routed_anew(found, culvert, size=16)


def test_with_given_directions_a_wall_still_changes_the_ground(cache):
    dem = vee()
    core.drainage_from_dem(write("z.tif", dem), "a.tif", directions="given.tif")
    dem[60, 20] = np.nan
    dem[59:62, 19] += 9
    write("z.tif", dem)

    def crossings(preparation):
        found = Features()
        inputs = RiverInputs("z.tif", 1, preparation, directions=DirectionInput("given.tif", None))
        targets = for_panel.RoutingTargets(RasterTargets(None, "a.tif"), Features(), found)
        for_panel.route_dem(inputs, targets, for_panel.CacheUse(cache, ""), Log().options(tile_size=16))
        return [crossing[-4] for crossing in found]

    crossings(Preparation())
    # The gap gets the highest ground beside it as its floor.
    assert crossings(Preparation(walls=[wkb("LINESTRING", (60, 19.9), (60, 20.1))])) == [dem[59, 19] - dem[59, 20]]


def test_a_wall_that_changes_the_stream_area_changes_the_rivers_everywhere(cache):
    dem = hills(*SHAPE)
    dem[:12, :30] = np.nan
    write("z.tif", dem)
    route(cache, NO_EDITS)
    house = replace(NO_EDITS, walls=[wkb("POLYGON", (-1, -1), (11.4, -1), (11.4, 29.4), (-1, 29.4), (-1, -1))])
    log = Log()
    found = route(cache, house, log=log)
    assert any(line.startswith("Streams begin at 0.014 km²") for line in log.lines)  # It was 0.013.
    assert_as_routed_anew(found, house)


@pytest.mark.parametrize("change", [{"fingerprint": "other"}, {"size": 9}])
def test_nothing_is_kept_for_another_fingerprint_or_other_tiles(cache, change):
    write("z.tif", hills(*SHAPE))
    route(cache, NO_EDITS)
    write("z.tif", hills(*SHAPE, seed=1))
    assert_as_routed_anew(route(cache, NO_EDITS, **change), NO_EDITS, size=change.get("size", 8))
    assert len(os.listdir("cache")) == 1


@pytest.mark.parametrize("lost", ["store*", "filling*", "[!.]*"])
def test_files_that_are_cleared_away_are_made_again(cache, lost):
    write("z.tif", hills(*SHAPE))
    route(cache, NO_EDITS)
    (folder,) = Path("cache").iterdir()
    files = [file for file in folder.glob(lost) if file.name != OWNER]
    assert files
    for file in files:
        file.unlink()
    assert_as_routed_anew(route(cache, CULVERT), CULVERT)


def test_a_damaged_file_is_an_error_only_once(cache):
    write("z.tif", hills(*SHAPE))
    route(cache, NO_EDITS)
    os.truncate(next(Path("cache").glob("*/breaching 0 *")), 9)
    with pytest.raises(core.FlowtileError, match="was lost"):
        route(cache, CULVERT)
    assert_as_routed_anew(route(cache, CULVERT), CULVERT)


@pytest.mark.parametrize("room", ["CACHE_ROOM", "ROOM_BESIDE_CACHE"])
def test_a_disk_with_little_room_gets_no_cache(cache, monkeypatch, room):
    monkeypatch.setattr(plan, room, shutil.disk_usage(".").total)
    write("z.tif", hills(*SHAPE))
    route(cache, NO_EDITS)
    assert not os.listdir("cache")
    found = route(cache, CULVERT)
    assert_as_routed_anew(found, CULVERT)


def test_a_large_cache_is_removed_on_a_thread(cache, monkeypatch):
    monkeypatch.setattr(scratch, "BYTES_WORTH_A_THREAD", 1000)
    write("z.tif", hills(*SHAPE))
    route(cache, NO_EDITS)
    may_remove, really = threading.Event(), scratch._remove
    monkeypatch.setattr(scratch, "_remove", lambda folder: may_remove.wait(60) and really(folder))
    cache.discard()
    assert cache.is_empty
    assert os.listdir("cache")
    may_remove.set()
    for thread in threading.enumerate():
        if thread.name.startswith("flowtile-removing"):
            thread.join()
    assert not os.listdir("cache")


def test_a_run_waits_for_the_last_which_takes_away_what_was_discarded(cache):
    write("z.tif", hills(*SHAPE))
    route(cache, NO_EDITS)
    with cache.in_use("", lambda: None):
        with pytest.raises(core.Cancelled):
            route(cache, CULVERT, log=Cancelling(2))
        cache.discard()
        assert os.listdir("cache")
    assert not os.listdir("cache")


def test_a_loop_from_a_dem_that_changed_meanwhile_says_so():
    def meet_a_loop():
        with running(None) as job:
            job.inputs.elevations(write("z.tif", vee()))
            raise loop_error(job.inputs.grid, 1, 1)

    with pytest.raises(core.FlowtileError, match="loop.*z.tif has changed meanwhile"):
        meet_a_loop()
