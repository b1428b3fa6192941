"""Depressions and ponding beside RichDEM and on hard shapes, and what closed depressions add to Catchments from DEM."""

from __future__ import annotations

import re
from functools import partial

import numpy as np
from everyday import CATCHMENT_OUTPUTS, largest_mouth
from hard_cases import per_cell
from harness import HERE, Bench, median, megabytes, read, table
from peers import RAIN_MM

# The phases of the search, as the log names them.
SEARCH = (
    "descending to pits",
    "joining raw flats",
    "finding pits",
    "finding passes",
    "joining pits",
    "measuring depressions",
)


def beside_richdem(bench: Bench) -> None:
    """RichDEM draws no polygons, and runs once."""
    dem = bench.dem(bench.side)
    depths = bench.output.with_name("w.tif")
    settings = {"rain": RAIN_MM, "depth": depths, "options": {"creation_options": []}}
    runs = [
        bench.ours("depressions_from_dem", dem, output=bench.output.with_suffix(".gpkg"), **settings)
        for _ in range(bench.runs)
    ]
    ours = read(depths)
    peer = bench.measure(bench.peers / "bin/python", HERE / "peers.py", "richdem", "ponding", dem, bench.output)
    theirs = read(bench.output)
    # RichDEM's water runs to the lowest neighbour and not the steepest, so it is shared out a little differently.
    is_wet = (ours > 0) | (theirs > 0)
    close = np.abs(ours - theirs)[is_wet] < 0.01
    water = theirs.sum(dtype=float) / ours.sum(dtype=float)
    agreement = f"{close.mean():.0%} of wet cells within 1 cm; {water:.3f} of our water"
    table(
        [f"{RAIN_MM} mm of rain", "Seconds", "Peak memory", "Agreement"],
        [
            ["Flowtile", median(runs), megabytes(median(runs, "held")), ""],
            ["RichDEM", peer["seconds"], megabytes(peer["peak"]), agreement],
        ],
    )
    print(runs[0]["log"], "\n")


def _half_a_lake(side: int, y: np.ndarray) -> np.ndarray:
    """A bowl with a level floor over half the raster."""
    return 0.01 * (np.hypot(np.arange(side) - side / 2, y - side / 2) - 0.4 * side).clip(0)


def _pits_within_pits(side: int, y: np.ndarray) -> np.ndarray:
    """One for each 100 cells, in a bowl, so that each merges with nearly all those nearer the middle."""
    x = np.arange(side)
    return 0.01 * np.hypot(x - side / 2, y - side / 2) - np.cos(x * np.pi / 5) - np.cos(y * np.pi / 5)


def hard_shapes(bench: Bench) -> None:
    shapes = {"One lake over half the raster": _half_a_lake, "A pit for each 100 cells, all nested": _pits_within_pits}
    sides = [bench.side // 4, bench.side // 2, bench.side]
    settings = {"rain": 500, "depth": bench.output.with_name("w.tif"), "output": bench.output.with_suffix(".gpkg")}
    per_cell(bench, "depressions_from_dem", shapes, sides, **settings)


def closed_depressions(bench: Bench) -> None:
    run = partial(
        bench.in_qgis, "catchments", INPUT=bench.dem(bench.side), POINT=largest_mouth(bench), **CATCHMENT_OUTPUTS
    )
    rows = []
    for result in bench.in_turn(catchments=run)["catchments"]:
        search = sum(float(re.search(f"{phase} ([\\d.]+) s", result["value"])[1]) for phase in SEARCH)
        rows.append([result["seconds"], search, f"{search / (result['seconds'] - search):.0%}"])
    table(["Catchments from DEM, seconds", "Of which closed depressions", "They add"], rows)
