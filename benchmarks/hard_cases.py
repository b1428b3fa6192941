"""Whether breaching, burning and split flow cost time in proportion to what they work on."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Callable

import numpy as np
from harness import Bench, median, megabytes, table, write_rows
from osgeo import gdal, ogr

NO_BREACHING = {"preparation": {"breach_distance": 0}, "options": {"creation_options": []}}
Shape = Callable[[int, np.ndarray], np.ndarray]


def _nested_pits(side: int, y: np.ndarray) -> np.ndarray:
    """One bowl of ring-shaped moats, each with pits along its floor."""
    radius = np.hypot(np.arange(side) - side / 2, y - side / 2)
    return 0.02 * radius + np.sin(radius / 5)


def _wide_lake(side: int, y: np.ndarray) -> np.ndarray:
    """With a ragged shore."""
    x = np.arange(side)
    return np.maximum(np.hypot(x - side / 2, y - side / 2) + 9 * np.sin(x / 3) * np.sin(y / 3), 0.45 * side)


def _river_on_a_border(side: int, y: np.ndarray) -> np.ndarray:
    """It changes tile at every step."""
    x = np.arange(1024)
    return np.where(x == 511 + y % 2, 0, 2e5 + np.abs(x - 511.5)) + side - y


def per_cell(
    bench: Bench, function: str, shapes: dict[str, Shape], sides: list[int], width: int = 0, **keywords: object
) -> None:
    rows = []
    for name, shape in shapes.items():

        def make(side: int, path: Path, shape: Shape = shape) -> None:
            write_rows(path, side, gdal.GDT_Float32, partial(shape, side), width=width)

        paths = [bench.made(f"{shape.__name__[1:]}-{side}.tif", partial(make, side)) for side in sides]
        runs = bench.in_turn(1, **{path.name: partial(bench.ours, function, path, **keywords) for path in paths})
        rows.append(
            [name, *(median(found) / (side * (width or side)) * 1e8 for found, side in zip(runs.values(), sides))]
        )
    table(
        ["Seconds per 100 million cells", *(f"At {side * (width or side) / 1e6:,.0f} million" for side in sides)], rows
    )


def _million_lines(side: int, path: Path) -> None:
    dataset = gdal.GetDriverByName("FlatGeobuf").Create(str(path), 0, 0, 0, gdal.GDT_Unknown)
    layer = dataset.CreateLayer("rivers", None, ogr.wkbLineString, ["SPATIAL_INDEX=NO"])
    random = np.random.default_rng(0)
    lines = (
        (400000, 5000000)
        + random.random((10**6, 1, 2)) * (3 * side, -3 * side)
        + random.normal(0, 9, (10**6, 4, 2)).cumsum(1)
    )
    for line in lines:
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometryDirectly(ogr.CreateGeometryFromWkb(b"\1\2\0\0\0\4\0\0\0" + line.tobytes()))
        layer.CreateFeature(feature)


def million_rivers(bench: Bench) -> Path:
    return bench.made(f"rivers-{bench.side}.fgb", partial(_million_lines, bench.side))


def preparation(bench: Bench) -> None:
    sides = [bench.side // 4, bench.side // 2, bench.side]
    per_cell(bench, "prepare_dem", {"Nested pits": _nested_pits, "A wide lake": _wide_lake}, sides)
    rivers = million_rivers(bench)
    result = bench.in_qgis("preparedem", INPUT=bench.dem(bench.side), RIVERS=rivers, BREACH_DISTANCE=0, OUTPUT="p.tif")
    table(
        ["In QGIS", "Seconds", "Above idle QGIS"],
        [["Burning a million lines", result["seconds"], megabytes(result["held"] - result["idle"])]],
    )


def splitting(bench: Bench) -> None:
    rows = []
    for routing in ("mfd", "dinf"):
        run = partial(bench.ours, "multiflow_accumulation", routing=routing, **NO_BREACHING)
        small = run(bench.dem(bench.side))
        large = run(bench.dem(2 * bench.side))
        rows.append(
            [
                routing,
                small["seconds"],
                large["seconds"],
                large["seconds"] / 4 / small["seconds"],
                megabytes(large["held"]),
            ]
        )
    table(["Split flow", "Seconds", "At 4 times the cells", "Cost per cell", "Memory"], rows)
    sides = [bench.side * factor for factor in (1, 3, 9)]
    per_cell(
        bench,
        "multiflow_accumulation",
        {"A river along a tile border": _river_on_a_border},
        sides,
        1024,
        **NO_BREACHING,
    )
