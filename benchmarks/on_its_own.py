"""Flowtile against GDAL's limit, other inputs, more cells and the published algorithms."""

from __future__ import annotations

import time
from functools import partial
from pathlib import Path
from typing import Callable

import numpy as np
from baselines import BASELINES
from harness import Bench, Result, median, megabytes, read, table, write_rows
from osgeo import gdal

COMPRESSED = {"creation_options": []}


def _timed(work: Callable[[], object]) -> Result:
    start = time.perf_counter()
    work()
    return {"seconds": time.perf_counter() - start}


def _strips(path: Path, height: int = 512):
    """Yield the first row and the values of each strip, by GDAL's fastest way."""
    gdal.SetConfigOption("GTIFF_DIRECT_IO", "YES")
    dataset = gdal.Open(str(path))
    for top in range(0, dataset.RasterYSize, height):
        yield top, dataset.ReadAsArray(0, top, dataset.RasterXSize, min(height, dataset.RasterYSize - top))
        dataset.FlushCache()
    gdal.SetConfigOption("GTIFF_DIRECT_IO", None)


def _only_read(path: Path) -> None:
    for _ in _strips(path):
        pass


def _gdal_alone(bench: Bench, source: Path, result: np.ndarray, kind: int) -> Result:
    bench.output.parent.mkdir(exist_ok=True)
    bench.output.unlink(missing_ok=True)

    def read_and_write() -> None:
        output = gdal.GetDriverByName("GTiff").Create(str(bench.output), *result.shape, 1, kind, ["TILED=YES"])
        for top, values in _strips(source):
            output.GetRasterBand(1).WriteArray(result[top : top + len(values)], 0, top)
            output.GetRasterBand(1).FlushCache()

    return _timed(read_and_write)


def limit(bench: Bench) -> None:
    side = bench.side
    rows = []
    dem = bench.dem(side)
    filled = bench.derived(side, "filled")
    directions = bench.derived(side, "directions")
    totals = bench.derived(side, "output")
    for name, function, source, result, kind in (
        ("Tiled accumulation", "flow_accumulation", directions, totals, gdal.GDT_UInt32),
        ("Fill depressions", "fill_depressions", dem, filled, gdal.GDT_Float32),
        ("Flow direction", "flow_direction", filled, directions, gdal.GDT_Byte),
        ("Drainage from DEM", "drainage_from_dem", dem, totals, gdal.GDT_UInt32),
    ):
        runs = bench.in_turn(
            gdal=partial(_gdal_alone, bench, source, read(result), kind), ours=partial(bench.ours, function, source)
        )
        rows.append([name, median(runs["gdal"]), median(runs["ours"]), median(runs["ours"]) / median(runs["gdal"])])
    table(["Job", "GDAL alone, seconds", "Flowtile, seconds", "Ratio"], rows)


def _mosaic(dem: Path, path: Path) -> None:
    side = gdal.Open(str(dem)).RasterXSize // 4
    pieces = [str(path.with_name(f"piece-{number}-{dem.name}")) for number in range(16)]
    for number, piece in enumerate(pieces):
        gdal.Translate(
            piece, str(dem), srcWin=[number % 4 * side, number // 4 * side, side, side], creationOptions=["TILED=YES"]
        )
    gdal.BuildVRT(str(path), pieces)


def _integers(dem: Path, path: Path) -> None:
    """The step is such that about half the cells have no lower neighbour."""
    gdal.Translate(str(path), str(dem), options="-ot Int16 -scale 0 1 0 4 -co TILED=YES")


def other_terrain(bench: Bench) -> None:
    dem = bench.dem(bench.side)
    striped = partial(gdal.Translate, srcDS=str(dem), creationOptions=["COMPRESS=DEFLATE"])
    inputs = {
        "Plain": dem,
        "Int16, many flats": bench.made(f"integers-{dem.name}", partial(_integers, dem)),
        "Striped DEFLATE": bench.made(f"striped-{dem.name}", lambda path: striped(str(path))),
        "VRT of 16 files": bench.made(f"mosaic-{dem.stem}.vrt", partial(_mosaic, dem)),
    }
    runs = bench.in_turn(**{name: partial(bench.ours, "drainage_from_dem", path) for name, path in inputs.items()})
    plain = median(runs["Plain"])
    rows = [
        [name, median(runs[name]), median(runs[name]) / plain, _timed(partial(_only_read, path))["seconds"]]
        for name, path in inputs.items()
    ]
    table(["Drainage from DEM", "Seconds", "Ratio to plain", "Reading it once, seconds"], rows)
    undefined = bench.ours("flow_direction", inputs["Int16, many flats"], resolve_flats=False)["value"]
    print(f"In the Int16 DEM, {undefined / bench.side**2:.0%} of the cells have no lower neighbour.")


def _lake(side: int, y: np.ndarray) -> np.ndarray:
    x = np.arange(side)
    return np.where((y == 0) & (x == 3), 3, np.where((y % (side - 1) == 0) | (x % (side - 1) == 0), 5, 1))


def _winding_channel(side: int, y: np.ndarray) -> np.ndarray:
    x = np.arange(side)
    channel = (y % 2 == 1) | ((y % 4 == 2) & (x == side - 2)) | ((y % 4 == 0) & (x == 1))
    return np.where((channel & (y % (side - 1) > 0) & (x % (side - 1) > 0)) | ((y == 1) & (x == 0)), 1, 9)


def hard_shapes(bench: Bench) -> None:
    sides = [bench.side // 4, bench.side // 2, bench.side]
    rows = []

    def shaped(shape: Callable[[int, np.ndarray], np.ndarray], side: int, path: Path) -> None:
        write_rows(path, side, gdal.GDT_Int16, partial(shape, side))

    for name, make in {
        "Wholly flat": partial(shaped, lambda side, y: 0 * y),
        "One lake": partial(shaped, _lake),
        "Winding flat channel": partial(shaped, _winding_channel),
        "Integers with many flats": lambda side, path: _integers(bench.dem(side), path),
    }.items():
        paths = [bench.made(f"{name.split()[0].lower()}-{bench.dem(side).name}", partial(make, side)) for side in sides]
        runs = bench.in_turn(min(bench.runs, 3), **{p.name: partial(bench.ours, "drainage_from_dem", p) for p in paths})
        rows.append([name, *(median(found) / side**2 * 1e8 for found, side in zip(runs.values(), sides))])
    table(["Seconds per 100 million cells", *(f"At {side**2 / 1e6:,.0f} million" for side in sides)], rows)


def kernels(bench: Bench) -> None:
    """The five algorithms of Zhou, Dong and Wei (2019) and ours, from array to array on one thread."""
    from flowtile.core import Options, arrays

    codes = read(bench.derived(bench.side, "directions"))
    expected = read(bench.derived(bench.side, "output"))
    padded = np.pad(codes, 1, constant_values=9)
    ours = partial(arrays.flow_accumulation, codes, options=Options(threads=1))
    cases = {name: lambda count=count: count(padded)[1:-1, 1:-1] for name, count in BASELINES.items()}
    cases.update({"Flow accumulation": partial(ours, tiled=False), "Tiled accumulation": ours})
    for name, case in cases.items():
        if not np.array_equal(case(), expected):
            raise SystemExit(f"{name} gives another answer.")
    runs = bench.in_turn(**{name: partial(_timed, case) for name, case in cases.items()})
    table(
        ["Algorithm", "Seconds per 100 million cells"],
        [[n, median(found) * 1e8 / codes.size] for n, found in runs.items()],
    )


def _outlet_total(directions: Path, totals: Path, side: int) -> int:
    """The terrain has no nodata, so its outlets are the edge cells that point outwards."""
    down = np.array([0, -1, -1, -1, 0, 1, 1, 1])
    across = np.array([1, 1, 0, -1, -1, -1, 0, 1])
    total = 0
    for left, top, width, height in (
        (0, 0, side, 1),
        (0, side - 1, side, 1),
        (0, 1, 1, side - 2),
        (side - 1, 1, 1, side - 2),
    ):
        codes, counts = (gdal.Open(str(path)).ReadAsArray(left, top, width, height) for path in (directions, totals))
        rows, columns = np.ogrid[top : top + height, left : left + width]
        leaves = ((rows + down[codes]) // side != 0) | ((columns + across[codes]) // side != 0)
        total += int(counts[leaves].sum(dtype=np.int64))
    return total


def scale(bench: Bench) -> None:
    """At the default compression, with the directions kept so that the outlets can be checked."""
    side = 5 * bench.side
    directions = bench.output.with_stem("directions")
    run = partial(bench.ours, "drainage_from_dem", directions=directions, options=COMPRESSED)
    large_dem = bench.dem(side)
    small_dem = bench.dem(bench.side)
    small = [run(small_dem) for _ in range(3)]
    large = run(large_dem)
    outlets = _outlet_total(directions, bench.output, side)
    small += [run(small_dem) for _ in range(3)]
    ratio = large["seconds"] / 25 / median(small)
    table(
        ["Drainage from DEM", "Seconds", "Cost per cell", "Peak memory", "Outlets add up to"],
        [
            [f"{bench.side**2:,} cells", median(small), 1.0, megabytes(median(small, "peak")), ""],
            [f"{side**2:,} cells", large["seconds"], ratio, megabytes(large["peak"]), f"{outlets:,}"],
        ],
    )
    print(large["log"], "\n")
    side = round(6.6 * bench.side)
    south_then_east = partial(write_rows, side=side, kind=gdal.GDT_Byte, rows=lambda y: np.where(y < side - 1, 6, 0))
    comb = bench.made(f"comb-{side}.tif", south_then_east)
    result = bench.ours("flow_accumulation", comb, encoding="flowtile", options=COMPRESSED)
    outlet = int(gdal.Open(str(bench.output)).ReadAsArray(side - 1, side - 1, 1, 1)[0, 0])
    table(
        ["Tiled accumulation", "Seconds", "Peak memory", "The one outlet holds"],
        [[f"{side**2:,} cells", result["seconds"], megabytes(result["peak"]), f"{outlet:,}"]],
    )
    if (outlets, outlet) != ((5 * bench.side) ** 2, side**2):
        raise SystemExit("The outlets do not add up to the number of cells.")
