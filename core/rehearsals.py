"""Every algorithm on a small DEM, only to have its kernels compiled. ``installing/precompiling.py`` runs this.

Kernels are compiled for each type of elevations and of areas. Whole numbers of 16 bits are worked on as Float32.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Callable, NamedTuple

import numpy as np
from osgeo import gdal_array

from . import api, for_panel
from .chains.rivers import RasterTargets, RiverInputs
from .common.options import ROUTINGS, Aim, Feedback, Options, Preparation
from .common.system import compiling_is_forbidden
from .engine.tile_cache import TileCache
from .installing.precompiling import PROGRESS
from .rasters.gdal_calls import closing
from .rasters.ground import spatial_reference
from .vectors.wkb import LINE

ROWS, COLUMNS = 520, 64  # Long enough to have overviews.
RIVER = COLUMNS // 2  # Its column.
EAST, WEST, SOUTH = 0, 4, 6


class _Silence(Feedback):
    def warning(self, text: str) -> None:
        """Drop a warning, of which the DEM earns many."""


OPTIONS = Options(threads=1, tile_size=256, overviews=True, scratch_folder=".", feedback=_Silence())


class Valley(NamedTuple):
    """A DEM with what real ones have: noise, a dam, a crater, a lake, a gap and a sea. Its corner is at (0, 0)."""

    name: str
    crs: str
    cell: float
    dtype: type

    def file(self, content: str = "dem") -> str:
        return f"{self.name}-{content}.tif"

    def place(self, row: float, column: float = RIVER) -> tuple[float, float]:
        return (column + 0.5) * self.cell, -(row + 0.5) * self.cell

    def line(self, *rows: float) -> bytes:
        """Draw a line along the river, as WKB."""
        coordinates = [value for row in rows for value in self.place(row)]
        return struct.pack(f"<BII{len(coordinates)}d", 1, LINE, len(rows), *coordinates)

    def _write(self, content: str, values: np.ndarray, nodata: int) -> None:
        with closing(gdal_array.SaveArray(values, self.file(content))) as dataset:
            dataset.SetGeoTransform((0, self.cell, 0, 0, 0, -self.cell))
            dataset.SetProjection(spatial_reference(self.crs).ExportToWkt())
            dataset.GetRasterBand(1).SetNoDataValue(nodata)

    def write(self) -> None:
        rows, columns = np.indices((ROWS, COLUMNS))
        noise = np.random.default_rng(0).integers(0, 4, rows.shape)
        elevations = (ROWS - 30 - rows + 2 * abs(columns - RIVER) + noise).clip(0)
        elevations[100] += 12
        elevations[150:190, 4:20] -= 200
        elevations[240:280, 20:44] = elevations[280, RIVER]
        elevations[400, 10:50] = -9999
        self._write("dem", elevations.astype(self.dtype), -9999)
        directions = np.select([elevations == -9999, columns < RIVER, columns > RIVER], [9, EAST, WEST], SOUTH)
        self._write("given", directions.astype(np.uint8), 9)


PROJECTED = Valley("projected", "EPSG:6933", 10.0, np.float32)
GEOGRAPHIC = Valley("geographic", "EPSG:4326", 0.001, np.int16)
Rehearsal = Callable[[], Any]


def _catchments(valley: Valley, **settings: Any) -> None:
    outputs = {"streams": "s.gpkg", "paths": "p.gpkg", "downstream": "w.gpkg", "report": "r.html"}
    outputs["crossings"] = "x.gpkg"
    usual = {"outlets": [valley.place(row) for row in (250, 300, 390)], "stream_area": 0.03, **outputs}
    api.catchments_from_dem(valley.file(), "c.gpkg", options=OPTIONS, **{**usual, **settings})


def _in_the_panel(valley: Valley) -> None:
    rasters = RasterTargets(valley.file("directions"), valley.file("km2"))
    targets = for_panel.RoutingTargets(rasters, "rivers.gpkg", "crossings.gpkg")
    inputs = RiverInputs(valley.file(), 1, Preparation())
    use = for_panel.CacheUse(TileCache(Path.cwd), valley.name)
    for_panel.route_dem(inputs, targets, use, OPTIONS)
    for_panel.add_closed(inputs, valley.file("directions"), use, OPTIONS)
    use.cache.discard()
    with for_panel.finding_rivers(valley.file("km2"), OPTIONS) as finder:
        finder.of_click(Aim(*valley.place(300), 3, 1))
    given = {"given_directions": valley.file("directions"), "given_accumulation": valley.file("km2")}
    _catchments(valley, snap_distance=0, **given)


def _first_catchment(valleys: list[Valley]) -> Iterator[Rehearsal]:
    """Yield the last stages first. A run that starts meanwhile compiles from the other end, and so the two share it."""
    for valley in valleys:
        yield partial(_catchments, valley, given_directions=valley.file("given"), encoding="flowtile")
    yield partial(api.prepare_dem, valleys[0].file(), "out.tif", options=OPTIONS)
    for valley in valleys:
        yield partial(_in_the_panel, valley)
    for valley in valleys:
        yield partial(_catchments, valley)
        yield partial(_catchments, valley, outlets=None)


def _other_algorithms(valley: Valley) -> Iterator[Rehearsal]:
    def on(raster: str, algorithm: Callable[..., Any], *more: Any, **settings: Any) -> Rehearsal:
        return partial(algorithm, valley.file(raster), *more, options=OPTIONS, **settings)

    mended = Preparation(gap_width=2, rivers=[valley.line(9, 500)], culverts=[valley.line(95, 105)], sea_level=0)
    mended = replace(mended, culvert_reach=20, walls=[valley.line(398, 402)])
    yield partial(_catchments, valley, preparation=mended, keep_closed=True, outlets=[valley.line(300, 310)])
    yield partial(_catchments, valley, trials=1)
    yield on("dem", api.drainage_from_dem, valley.file("cells"), directions="d.tif")
    yield on("dem", api.height_above_drainage, "out.tif", rise=1, depth="depth.tif", distance="distance.tif")
    yield on("dem", api.depressions_from_dem, "h.gpkg", depth="depth.tif", rain=50)
    yield on("dem", api.fill_depressions, "out.tif", depth="depth.tif")
    yield on("dem", api.prepare_dem, "out.tif", change="change.tif")
    yield on("dem", api.flow_direction, "out.tif")
    for routing in ROUTINGS:
        yield on("dem", api.wetness_indices, "out.tif", routing=routing, slope="s.tif", spi="p.tif", ls="l.tif")
    yield on("dem", api.multiflow_accumulation, "out.tif")
    for units in ("cells", "km2"):
        yield on("given", api.flow_accumulation, "out.tif", units=units, encoding="flowtile")
    yield on("directions", api.stream_network, valley.file("cells"), "s.gpkg", threshold=100, order="out.tif")
    yield on("directions", api.label_basins, "out.tif", polygons="b.gpkg")
    for measure in ("down", "up"):
        yield on("directions", api.flow_length, "out.tif", measure=measure)


def rehearsals() -> list[Rehearsal]:
    """List the rehearsals, the most needed first. They work in the current folder."""
    valleys = [PROJECTED, GEOGRAPHIC]
    writing = [valley.write for valley in valleys]
    return [*writing, *_first_catchment(valleys), *(one for valley in valleys for one in _other_algorithms(valley))]


def main() -> None:
    if any(Path().glob("*.*")):
        raise SystemExit("Run this in an empty folder.")
    to_do = rehearsals()
    for done, rehearse in enumerate(to_do, start=1):
        rehearse()
        print(f"{PROGRESS}{done / len(to_do):.2f}")


if __name__ == "__main__" and not compiling_is_forbidden():
    main()
