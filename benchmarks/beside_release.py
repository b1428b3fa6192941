"""This source beside an earlier commit: the same jobs in turn, inside QGIS, at the defaults."""

from __future__ import annotations

from functools import partial
from typing import Any

from everyday import CATCHMENT_OUTPUTS, largest_mouth, lat_lon_cog
from harness import Bench, table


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
    """The best run counts, since the machine only ever adds time."""
    release = bench.of_release()
    rows = []
    for name, (algorithm, values) in _jobs(bench).items():
        if name in bench.without:
            continue
        runs = bench.in_turn(
            before=partial(release.in_qgis, algorithm, **values), now=partial(bench.in_qgis, algorithm, **values)
        )
        before = min(result["seconds"] for result in runs["before"])
        now = min(result["seconds"] for result in runs["now"])
        rows.append([name, before, now, before / now])
    table(["Job", f"{bench.release}, seconds", "Now, seconds", "Times as fast"], rows)
