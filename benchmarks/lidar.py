"""Flowtile on lidar: the culverts of a water board's register that it passes, and what roads cost in time."""

from __future__ import annotations

import statistics
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from accuracy import quiet
from harness import HERE, Bench, best, megabytes, table
from osgeo import gdal

import culvert_gates  # isort: skip  # It is in tools/, which the harness puts on the path.

NOISE_METRES, COPIES = 0.03, 10
WHITEBOX_CODES = (2, 1, 128, 64, 32, 16, 8, 4)
UNDEFINED, NODATA = 8, 9


def _with_noise(dem: Path, seed: int, path: Path) -> None:
    """Copy a DEM, uncompressed for Whitebox's sake. Seed 0 adds no noise."""
    dataset = gdal.Translate(str(path), str(dem))
    band = dataset.GetRasterBand(1)
    elevations = band.ReadAsArray()
    noise = np.random.default_rng(seed).normal(0, NOISE_METRES * (seed > 0), elevations.shape)
    band.WriteArray(np.where(band.GetMaskBand().ReadAsArray(), elevations + noise, elevations))


def _by_flowtile(dem: Path, directions: Path, accumulation: Path, **settings: Any) -> None:
    from flowtile import core

    preparation = core.Preparation(**settings)
    core.drainage_from_dem(dem, accumulation, directions=directions, preparation=preparation, options=quiet())


def _by_whitebox(bench: Bench, dem: Path, directions: Path, accumulation: Path) -> None:
    from flowtile import core

    bench.measure(bench.peers / "bin" / "python", HERE / "peers.py", "whitebox", "breached", dem, bench.output)
    theirs = gdal.Open(str(bench.output)).ReadAsArray()
    ours = gdal.Translate(str(directions), str(bench.output), outputType=gdal.GDT_Byte, noData=NODATA)
    ours.GetRasterBand(1).WriteArray(np.select([theirs == code for code in WHITEBOX_CODES], range(8), UNDEFINED))
    ours.FlushCache()
    core.flow_accumulation(directions, accumulation, encoding="flowtile", options=quiet())


def culverts(bench: Bench) -> None:
    register = bench.data / "culverts" / "oostrum.gpkg"
    if not register.exists():
        print(f"{bench.data} holds no culverts. Name the folder of published rasters with --data.", file=sys.stderr)
        return
    dem = register.with_name("oostrum_2m.tif")
    copies = [bench.made(f"oostrum-{seed}.tif", partial(_with_noise, dem, seed)) for seed in range(COPIES + 1)]
    pipes, ditches = (
        [bytes(line.ExportToWkb()) for line in culvert_gates.shapes_in(register, layer)]
        for layer in ("culverts", "channels")
    )
    at_the_dialog = partial(_by_flowtile, breach_distance=-1, culvert_reach=10)
    tools = {
        "Fill alone": partial(_by_flowtile, breach_distance=0),
        "Breach distance 100, as in scripts": partial(_by_flowtile, breach_distance=100),
        "Whitebox, least-cost breach at 100 cells": partial(_by_whitebox, bench),
        "The dialog's defaults": at_the_dialog,
        "With the register, and no culvert reach": partial(at_the_dialog, culverts=pipes, culvert_reach=0),
        "With the register": partial(at_the_dialog, culverts=pipes),
        "With the register, and the ditches burnt in": partial(at_the_dialog, culverts=pipes, rivers=ditches),
    }
    results = bench.work / "directions.tif", bench.work / "counts.tif"
    rows = []
    for name, route in tools.items():
        counts = []
        for copy in copies:
            route(copy, *results)
            counts.append(sum(culvert_gates.passed(*results, register)))
        as_it_is, *with_noise = counts
        rows.append([name, as_it_is, f"{statistics.mean(with_noise):.1f}", f"{min(with_noise)} to {max(with_noise)}"])
    table(["Culverts passed", "On the DEM", f"Mean of {COPIES} copies with noise", "Their range"], rows)


def _on_metre_cells(dem: Path, path: Path) -> None:
    dataset = gdal.Translate(str(path), str(dem), creationOptions=["TILED=YES"])
    west, _, _, north, *_ = dataset.GetGeoTransform()
    dataset.SetGeoTransform((west, 1, 0, north, 0, -1))


def _mirrored(lidar: Path, side: int, path: Path) -> None:
    """Lay mirror images of a DEM side by side, tilted so that its rivers go on from one to the next."""
    source = gdal.Open(str(lidar))
    inner = source.ReadAsArray()[8:-8, 8:-8]
    elevations = np.pad(inner, [(0, side - size) for size in inner.shape], "symmetric")
    elevations -= np.float32(0.002) * np.arange(side, dtype=np.float32)
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), side, side, 1, gdal.GDT_Float32, ["TILED=YES"])
    dataset.SetGeoTransform((400000, 1, 0, 5000000, 0, -1))
    dataset.SetProjection("EPSG:26915")
    dataset.GetRasterBand(1).WriteArray(elevations)


def speed(bench: Bench) -> None:
    dems = {"The terrain": bench.made(f"metre-{bench.side}.tif", partial(_on_metre_cells, bench.dem(bench.side)))}
    if (lidar := bench.data / "culverts" / "oostrum_2m.tif").exists():
        dems["Oostrum, mirrored"] = bench.made(f"mirrored-{bench.side}.tif", partial(_mirrored, lidar, bench.side))
    polygons = {"OUTPUT": "c.gpkg"}
    jobs = {
        "Drainage at 100 cells": ("drainage", {"OUTPUT": "a.tif", "BREACH_DISTANCE": 100}),
        "Drainage at the automatic distance": ("drainage", {"OUTPUT": "a.tif", "BREACH_DISTANCE": -1}),
        "Catchments at 100 cells": ("catchments", polygons),
        "Catchments at the automatic distance": ("catchments", {**polygons, "BREACH_DISTANCE": -1}),
        "The same with crossings": ("catchments", {**polygons, "BREACH_DISTANCE": -1, "OUTPUT_CROSSINGS": "x.gpkg"}),
    }
    rows = []
    for land, dem in dems.items():
        runs = [[bench.in_qgis(name, INPUT=dem, **values) for name, values in jobs.values()] for _ in range(bench.runs)]
        for job, results in zip(jobs, zip(*runs)):
            rows.append(
                [land, job, best(results), megabytes(max(result["held"] - result["idle"] for result in results))]
            )
    table(["On cells of 1 m", "Job", "Seconds", "Memory"], rows)
