"""What users run: the defaults, on everyday files, inside QGIS."""

from __future__ import annotations

import os
import re
import sys
from functools import partial
from pathlib import Path

from harness import HERE, Bench, Result, median, megabytes, table
from osgeo import gdal

PLAIN = {"CREATION_OPTIONS": "COMPRESS=NONE"}
CELL_KM2 = 9e-6
CATCHMENT_OUTPUTS = {
    "OUTPUT": "c.gpkg",
    "OUTPUT_STREAMS": "s.gpkg",
    "OUTPUT_PATHS": "p.gpkg",
    "OUTPUT_REPORT": "r.html",
}


def _cog(dem: Path, path: Path) -> None:
    options = "-of COG -co COMPRESS=DEFLATE -co PREDICTOR=YES -co BLOCKSIZE=1024 -co OVERVIEWS=NONE"
    gdal.Translate(str(path), str(dem), options=f"{options} -a_srs EPSG:4326 -a_ullr 10 47 10.3 46.7")


def lat_lon_cog(bench: Bench) -> Path:
    dem = bench.dem(bench.side)
    return bench.made(f"cog-{dem.name}", partial(_cog, dem))


def _against(runs: dict[str, list[Result]], base: str) -> None:
    rows = [
        [
            name,
            median(found),
            median(found) / median(runs[base]),
            megabytes(median(found, "held") - median(found, "idle")),
        ]
        for name, found in runs.items()
    ]
    table(["In QGIS", "Seconds", "Ratio", "Above idle QGIS"], rows)


def ratios(bench: Bench) -> None:
    dem = bench.dem(bench.side)
    directions = bench.derived(bench.side, "directions")
    totals = bench.derived(bench.side, "output")

    def accumulate(**values: object) -> Result:
        return {
            **bench.in_qgis("tiledaccumulation", INPUT=directions, OUTPUT="a.tif", **values),
            "bytes": os.path.getsize(bench.output.with_name("a.tif")),
        }

    runs = bench.in_turn(
        **{
            "Tiled accumulation, uncompressed": partial(accumulate, **PLAIN),
            "At its defaults": accumulate,
            "At its defaults, with overviews": partial(accumulate, load=True),
            "With GDAL's DEFLATE 1": partial(accumulate, CREATION_OPTIONS="COMPRESS=DEFLATE"),
        }
    )
    _against(runs, "Tiled accumulation, uncompressed")
    table(["File", "Size"], [[name, megabytes(median(found, "bytes"))] for name, found in runs.items()])
    cog = lat_lon_cog(bench)
    drain = partial(bench.in_qgis, "drainage", OUTPUT="a.tif")
    runs = bench.in_turn(
        **{
            "Drainage, uncompressed": partial(drain, INPUT=dem, **PLAIN),
            "Drainage at its defaults": partial(drain, INPUT=dem),
            "Lat/lon COG, km², directions saved": partial(drain, INPUT=cog, UNITS=3, OUTPUT_DIRECTION="d.tif"),
            "Streams from 100 cells to a GeoPackage": partial(
                bench.in_qgis, "streams", INPUT=directions, ACCUMULATION=totals, THRESHOLD=100, OUTPUT="s.gpkg"
            ),
            "Basins with polygons": partial(
                bench.in_qgis, "basins", INPUT=directions, OUTPUT="b.tif", OUTPUT_POLYGONS="b.gpkg"
            ),
        }
    )
    _against(runs, "Drainage, uncompressed")


def largest_mouth(bench: Bench) -> str:
    """As the parameter POINT takes it. The terrain drains south."""
    last_row = gdal.Open(str(bench.derived(bench.side, "output"))).ReadAsArray(0, bench.side - 1, bench.side, 1)
    return f"{400000 + 3 * (int(last_row.argmax()) + 0.5)},{5000000 - 3 * (bench.side - 0.5)}"


def catchments(bench: Bench) -> None:
    dem = bench.dem(bench.side)
    mouth = largest_mouth(bench)
    run = partial(bench.in_qgis, "catchments", INPUT=dem, **CATCHMENT_OUTPUTS)
    drain = partial(bench.in_qgis, "drainage", INPUT=dem, OUTPUT="a.tif")
    runs = bench.in_turn(
        **{
            "Drainage, breaching": partial(drain, BREACH_DISTANCE=100),
            "The largest catchment, breaching": partial(run, POINT=mouth),
            "Drainage, fill only": drain,
            "The largest catchment, fill only": partial(run, POINT=mouth, BREACH_DISTANCE=0),
            "One for each link, breaching": partial(run, SPLIT=2, STREAM_AREA=1000 * CELL_KM2),
        }
    )
    _against(runs, "Drainage, breaching")
    for name, (first, *_) in runs.items():
        print(
            name, re.findall(r"[\d,]+ catchments? and.*|Outlet 1.* drains.*", first["value"]), megabytes(first["peak"])
        )


def trials(bench: Bench) -> None:
    dem = bench.dem(bench.side)
    run = partial(bench.in_qgis, "catchments", INPUT=dem, OUTPUT="c.gpkg", POINT=largest_mouth(bench))
    drain = partial(bench.in_qgis, "drainage", INPUT=dem, OUTPUT="a.tif", BREACH_DISTANCE=100)
    runs = bench.in_turn(**{"Drainage, breaching": drain, "Catchments": run, "With 4 trials": partial(run, TRIALS=4)})
    _against(runs, "Drainage, breaching")
    each = (median(runs["With 4 trials"]) - median(runs["Catchments"])) / 4
    print(f"A trial takes {each:.2f} s, or {each / median(runs['Drainage, breaching']):.2f} times Drainage.\n")


PANEL_WAITS = {
    "rivers": "From a DEM to its rivers",
    "routing": "Until a click can be answered",
    "first": "The first click",
    "click": "A later click",
    "slowest_click": "The slowest of those",
    "new_rivers": "From a culvert to the new rivers",
    "culvert": "And to the new catchment",
    "slowest_culvert": "The slowest of those",
    "pause": "The longest pause",
}


def in_panel(bench: Bench, side: int) -> Result:
    """Each time runs until the result is in its layer with all its numbers. The map is not drawn."""
    return bench.measure(sys.executable, HERE / "in_panel.py", bench.dem(side), bench.output.parent)


def panel_at_scale(bench: Bench) -> None:
    in_panel(bench, 3000)  # To compile.
    sides = bench.side, 5 * bench.side
    runs = [in_panel(bench, side) for side in sides]
    rows = [[name, *(found[key] for found in runs)] for key, name in PANEL_WAITS.items()]
    rows.append(["Cells in a catchment", *("{:,} to {:,}".format(*found["cells"]) for found in runs)])
    rows.append(["Memory", *(megabytes(found["held"] - found["idle"]) for found in runs)])
    for key in ("routing_bytes", "cache_bytes"):
        rows.append([f"{key} for each cell", *(found[key] / side**2 for found, side in zip(runs, sides))])
    table(["Seconds", *(f"{side**2:,} cells" for side in sides)], rows)
