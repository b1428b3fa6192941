"""Ten times as many of each thing that a user can have many of, and how long Cancel goes unheard.

Each case keeps its raster the same, unless the things need room of their own.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, Callable

import numpy as np
from harness import Bench, table, write_rows
from osgeo import gdal

SIDE = 3000
WEST, NORTH, CELL = 400000, 5000000, 3
Case = Callable[[Bench, int], Callable[..., object]]  # From a count to a run that takes options.


def _places(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.stack([WEST + CELL * (columns + 0.5), NORTH - CELL * (rows + 0.5)], axis=-1)


def _scattered(count: int) -> np.ndarray:
    return _places(*np.random.default_rng(0).uniform(20, SIDE - 20, (2, count)))


def _points(places: np.ndarray) -> list[tuple[float, float]]:
    return list(map(tuple, places.tolist()))


def _wkb(header: bytes, shapes: np.ndarray) -> Iterator[bytes]:
    return (header + shape.tobytes() for shape in shapes)


def _valley(bench: Bench, name: str, side: int, is_void: Callable[[np.ndarray, np.ndarray], Any]) -> Path:
    """Its sides drain straight to a river that runs south down the middle."""
    columns = np.arange(side)

    def heights(rows: np.ndarray) -> np.ndarray:
        return np.where(is_void(rows, columns), np.nan, 100 + np.abs(columns - side // 2) + 0.1 * (side - rows))

    return bench.made(f"{name}-{side}.tif", lambda path: write_rows(path, side, gdal.GDT_Float32, heights))


def _api() -> Any:
    from flowtile import core

    return core


def _gauges(bench: Bench, count: int) -> Callable[..., object]:
    dem = bench.dem(SIDE)
    points = _points(_scattered(count))
    return lambda options: _api().catchments_from_dem(
        dem, bench.output.with_suffix(".gpkg"), outlets=points, split="between", options=options
    )


def _small_basins(bench: Bench, count: int) -> Callable[..., object]:
    directions = bench.derived(SIDE, "directions")
    points = _points(_scattered(count))
    return lambda options: _api().label_basins(
        directions, None, outlets=points, polygons=bench.output.with_suffix(".gpkg"), options=options
    )


def _tributaries(bench: Bench, count: int) -> Callable[..., object]:
    """Whole catchments: the mouth, and a gauge on each of many rows of the valley's side."""
    dem = _valley(bench, "valley", SIDE, lambda rows, columns: False)
    rows = np.linspace(0, SIDE - 2, count).round()
    points = _points(_places(np.append(SIDE - 1, rows), np.append(SIDE // 2, SIDE // 2 - 9 - rows % 7)))
    return lambda options: _api().catchments_from_dem(
        dem, bench.output.with_suffix(".gpkg"), outlets=points, snap_distance=0, options=options
    )


def _nested_gauges(bench: Bench, count: int) -> Callable[..., object]:
    """Whole catchments, each inside the next."""
    dem = _valley(bench, "valley", SIDE, lambda rows, columns: False)
    points = _points(_places(np.linspace(1, SIDE - 1, count).round(), np.full(count, SIDE // 2)))
    return lambda options: _api().catchments_from_dem(
        dem, bench.output.with_suffix(".gpkg"), outlets=points, snap_distance=0, options=options
    )


def _holes(bench: Bench, count: int) -> Callable[..., object]:
    """One basin round voids of one cell."""
    spacing = round(SIDE / math.sqrt(count))
    columns = np.arange(SIDE)

    def codes(rows: np.ndarray) -> np.ndarray:
        # South down each column and east along the last row, with a side step round each void.
        in_column = (columns % spacing == 1) & (columns < SIDE - 2) & (rows < SIDE - 3)
        south = np.where(in_column & (rows % spacing == 1), 9, np.where(in_column & (rows % spacing == 0), 7, 6))
        return np.where(rows == SIDE - 1, 0, south)

    directions = bench.made(f"voids-{count}.tif", lambda path: write_rows(path, SIDE, gdal.GDT_Byte, codes))
    polygons = bench.output.with_suffix(".gpkg")
    return lambda options: _api().label_basins(
        directions, None, polygons=polygons, encoding="flowtile", options=options
    )


def _lakes(bench: Bench, count: int) -> Callable[..., object]:
    """Of nodata, 240 cells across. The raster grows with them."""
    side = 500 * round(math.sqrt(count))
    dem = _valley(bench, "lakes", side, lambda rows, columns: np.hypot(rows % 500 - 250, columns % 500 - 250) < 120)
    return lambda options: _api().drainage_from_dem(dem, bench.output, options=options)


def _prepared(bench: Bench, **shapes: Callable[[], Iterator[bytes]]) -> Callable[..., object]:
    dem = bench.dem(SIDE)
    return lambda options: _api().prepare_dem(
        dem, bench.output, preparation=_api().Preparation(**{k: make() for k, make in shapes.items()}), options=options
    )


def _sink_points(bench: Bench, count: int) -> Callable[..., object]:
    points = _scattered(count)
    return _prepared(bench, sinks=lambda: _wkb(b"\1\1\0\0\0", points))


def _sink_polygons(bench: Bench, count: int) -> Callable[..., object]:
    squares = _scattered(count)[:, None] + 10 * np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    return _prepared(bench, sinks=lambda: _wkb(b"\1\3\0\0\0\1\0\0\0\5\0\0\0", squares))


def _lines(keyword: str) -> Case:
    def case(bench: Bench, count: int) -> Callable[..., object]:
        lines = _scattered(count)[:, None] + np.random.default_rng(1).normal(0, 6, (count, 4, 2)).cumsum(1)
        return _prepared(bench, **{keyword: lambda: _wkb(b"\1\2\0\0\0\4\0\0\0", lines)})

    return case


def _crossing_lines(bench: Bench, count: int) -> Callable[..., object]:
    """Each runs right across the raster, half of them from north to south."""
    dem = bench.dem(SIDE // 2)
    ends = np.random.default_rng(2).uniform(0, SIDE // 2 - 1, (count, 2))
    edges = np.tile([0.0, SIDE // 2 - 1], (count, 1))
    is_upright = (np.arange(count) % 2 == 0)[:, None]
    rows, columns = np.where(is_upright, edges, ends), np.where(is_upright, ends, edges)
    lines = list(_wkb(b"\1\2\0\0\0\2\0\0\0", _places(rows.ravel(), columns.ravel()).reshape(count, 2, 2)))
    return lambda options: _api().catchments_from_dem(
        dem, bench.output.with_suffix(".gpkg"), outlets=lines, options=options
    )


def _links(bench: Bench, count: int) -> Callable[..., object]:
    """A catchment for each. The stream area gives about that many."""
    dem = bench.dem(SIDE)
    km2 = 1.2 * (SIDE * CELL) ** 2 / 1e6 / count
    outputs = {"streams": bench.output.with_name("streams.gpkg"), "paths": bench.output.with_name("paths.gpkg")}
    return lambda options: _api().catchments_from_dem(
        dem, bench.output.with_suffix(".gpkg"), split="links", stream_area=km2, **outputs, options=options
    )


CASES: dict[str, tuple[Case, int]] = {
    "Gauges, in Catchments": (_gauges, 10_000),
    "Gauges, in Basins": (_small_basins, 10_000),
    "Tributaries of one gauge": (_tributaries, 290),
    "Gauges that nest": (_nested_gauges, 290),
    "Lines that cross, as outlets": (_crossing_lines, 400),
    "Holes in one basin": (_holes, 100_000),
    "Lakes of nodata": (_lakes, 36),
    "Sinks, as points": (_sink_points, 100_000),
    "Sinks, as polygons": (_sink_polygons, 100_000),
    "Rivers": (_lines("rivers"), 100_000),
    "Culverts": (_lines("culverts"), 100_000),
    "Links": (_links, 50_000),
}


def _timed(bench: Bench, run: Callable[..., object]) -> tuple[float, float, int]:
    """The seconds, the longest of them in which the run did not ask about Cancel, and the bytes of its results."""
    asked = [time.perf_counter()]

    class Listener(_api().Feedback):
        def warning(self, text: str) -> None:
            """These cases earn many."""

        def cancelled(self) -> bool:
            asked.append(time.perf_counter())
            return False

    bench.empty_output_folder()
    asked[0] = time.perf_counter()
    run(options=_api().Options(feedback=Listener()))
    asked.append(time.perf_counter())
    size = sum(file.stat().st_size for file in bench.output.parent.iterdir())
    return asked[-1] - asked[0], float(np.diff(asked).max()), size


def tenfold(bench: Bench) -> None:
    rows = []
    for name, (case, count) in CASES.items():
        few = case(bench, count)
        many = case(bench, 10 * count)
        _timed(bench, few)  # Compiles.
        seconds, _, size = min(_timed(bench, few) for _ in range(bench.runs))
        more_seconds, unheard, more_size = min(_timed(bench, many) for _ in range(bench.runs))
        rows.append([name, f"{count:,}", seconds, more_seconds, more_seconds / seconds, more_size / size, unheard])
    table(["", "n", "Seconds at n", "At 10n", "Ratio", "Ratio of the results' size", "Cancel unheard, s"], rows)
    _plain_runs(bench)


def _plain_runs(bench: Bench) -> None:
    core = _api()
    lines = bench.output.with_suffix(".gpkg")

    def runs(side: int) -> dict[str, Callable[..., object]]:
        dem = bench.dem(side)
        directions = bench.derived(side, "directions")
        totals = bench.derived(side, "output")
        return {
            "Catchments from DEM": partial(core.catchments_from_dem, dem, lines, report=lines.with_suffix(".html")),
            "Drainage from DEM, to .img": partial(core.drainage_from_dem, dem, bench.output.with_suffix(".img")),
            "Flow accumulation": partial(core.flow_accumulation, directions, bench.output, tiled=False),
            "Stream network": partial(core.stream_network, directions, totals, lines, threshold=100),
            "Basins": partial(core.label_basins, directions, bench.output, polygons=lines),
            "Flow length": partial(core.flow_length, directions, bench.output),
            "Height above nearest drainage": partial(core.height_above_drainage, dem, bench.output),
            "Wetness and erosion indices": partial(core.wetness_indices, dem, bench.output),
        }

    for warm_up in runs(SIDE).values():
        _timed(bench, warm_up)
    rows = [[name, *_timed(bench, run)[:2]] for name, run in runs(bench.side).items()]
    table([f"{bench.side**2 / 1e6:,.0f} million cells", "Seconds", "Cancel unheard, s"], rows)
