"""This source beside an earlier commit: the same jobs in turn, inside QGIS, at the defaults."""

from __future__ import annotations

import shutil
import sys
from functools import partial
from typing import Any

from everyday import CATCHMENT_OUTPUTS, PANEL_WAITS, in_panel, largest_mouth, lat_lon_cog
from harness import HERE, Bench, Result, best, median, megabytes, table


def _jobs(bench: Bench) -> dict[str, tuple[str, dict[str, Any]]]:
    """Each with its algorithm and parameters."""
    dem = {"INPUT": bench.dem(bench.side), "OUTPUT": "a.tif"}
    directions = {"INPUT": bench.derived(bench.side, "directions"), "OUTPUT": "a.tif"}
    totals = bench.derived(bench.side, "output")
    return {
        "tiled": ("tiledaccumulation", directions),
        "in-memory": ("flowaccumulation", directions),
        "drainage": ("drainage", dem),
        "lat-lon": ("drainage", {**dem, "INPUT": lat_lon_cog(bench), "UNITS": 3, "OUTPUT_DIRECTION": "d.tif"}),
        "streams": ("streams", {**directions, "ACCUMULATION": totals, "THRESHOLD": 100, "OUTPUT": "s.gpkg"}),
        "basins": ("basins", {**directions, "OUTPUT_POLYGONS": "b.gpkg"}),
        "catchments": ("catchments", {**dem, **CATCHMENT_OUTPUTS, "POINT": largest_mouth(bench)}),
        "hand": ("hand", dem),
        "multiflow": ("multiflow", dem),
        "wetness": ("wetness", dem),
    }


def speed(bench: Bench) -> None:
    release = bench.of_release()
    rows = []
    for name, (algorithm, values) in _jobs(bench).items():
        if name in bench.without:
            continue
        runs = bench.in_turn(
            before=partial(release.in_qgis, algorithm, **values), now=partial(bench.in_qgis, algorithm, **values)
        )
        before = best(runs["before"])
        now = best(runs["now"])
        memory = [megabytes(median(found, "held") - median(found, "idle")) for found in runs.values()]
        rows.append([name, before, now, before / now, *memory])
    table(["Job", f"{bench.release}, seconds", "Now, seconds", "Times as fast", "Memory then", "Now"], rows)


def panel(bench: Bench) -> None:
    versions = {"before": bench.of_release(), "now": bench}
    for version in versions.values():
        in_panel(version, 3000)  # To compile.
    runs = bench.in_turn(**{name: partial(in_panel, version, bench.side) for name, version in versions.items()})
    rows = []
    for key, name in PANEL_WAITS.items():
        before, now = (best(found, key) for found in runs.values())
        rows.append([name, before, now, before / now])
    memory = [megabytes(median(found, "held") - median(found, "idle")) for found in runs.values()]
    table(
        ["In the panel", f"{bench.release}, seconds", "Now, seconds", "Times as fast"], [*rows, ["Memory", *memory, ""]]
    )


def _first_runs(bench: Bench, algorithm: str, output: str) -> Result:
    """On a million cells, each in a new QGIS: with no kernel compiled, and then again."""
    cache = bench.work / "empty-cache"
    shutil.rmtree(cache, ignore_errors=True)
    command = bench.qgis_command(algorithm, warm_up=False, INPUT=bench.dem(1000), OUTPUT=output)
    first, second = (bench.measure(*command, NUMBA_CACHE_DIR=str(cache))["seconds"] for _ in range(2))
    return {"first": first, "second": second}


def startup(bench: Bench) -> None:
    release = bench.of_release()
    rows = []
    for algorithm, output in (("drainage", "a.tif"), ("catchments", "c.gpkg")):
        runs = bench.in_turn(
            before=partial(_first_runs, release, algorithm, output), now=partial(_first_runs, bench, algorithm, output)
        )
        before, now = best(runs["before"], "first"), best(runs["now"], "first")
        rows.append([algorithm, before, now, now / before, best(runs["now"], "second")])
    table(["First run ever", f"{bench.release}, seconds", "Now, seconds", "Share", "Later, in a new QGIS"], rows)


def _first_map(bench: Bench, when: str, is_new: bool = True) -> Result:
    cache = bench.work / "empty-cache"
    if is_new:
        shutil.rmtree(cache, ignore_errors=True)
    environment = {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": ""}
    return bench.measure(sys.executable, HERE / "first_map.py", bench.dem(1000), when, **environment)


def first_map(bench: Bench) -> None:
    """The first rivers and the first catchment in the panel, on a million cells."""
    release = bench.of_release()
    cases = {
        f"{bench.release}, just installed": partial(_first_map, release, "at-once"),
        f"{bench.release}, at the next start": partial(_first_map, release, "at-once", is_new=False),
        "Just installed, while it compiles ahead": partial(_first_map, bench, "at-once"),
        "Just installed, once it has compiled ahead": partial(_first_map, bench, "later"),
        "At the next start": partial(_first_map, bench, "at-once", is_new=False),
    }
    keys = "loading", "waited", "seconds"
    rows = [[name, *(f"{median(runs, key):.3f}" for key in keys)] for name, runs in bench.in_turn(**cases).items()]
    table(["When", "Loading the plugin, s", "Compiling ahead, s", "Rivers and a catchment, s"], rows)
