"""Run one of the tools that Flowtile is compared with, from file to file, and print how long it took as JSON.

    DIR/bin/python benchmarks/peers.py PEER JOB INPUT OUTPUT [--warm-up SMALL]

DIR is the folder given to install-peers.sh. The jobs are:

    accumulation  directions to cell counts; ESRI codes with nodata 247 for pyflwdir, Flowtile codes for overflow
    fill          DEM to filled DEM, with no epsilon
    direction     filled DEM to Flowtile codes, with flats resolved
    drainage      raw DEM to D8 cell counts
    breach        raw DEM to a DEM breached at least cost within 100 cells, and then filled
    breached      raw DEM to Whitebox codes, after that breach
    filled        raw DEM to D8 cell counts, by a fill that copes with wide flats
    length        Whitebox codes to the flow length down to the outlet
    hand          directions-esri-DEM.tif, with DEM.tif beside it, to the height above streams of 10,000 cells
    ponding       raw DEM to the depth of water after 20 mm of rain
    mfd, dinf     raw DEM, filled, to the cell counts of split flow

Counts include the cell itself. The time covers reading, computing and writing. Scratch files go beside OUTPUT, so that
every peer uses the same disk. Each peer is imported by the function that runs it, so this module imports anywhere.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

CREATION_OPTIONS = {"TILED": "YES", "BIGTIFF": "IF_SAFER"}
PYFLWDIR_NODATA = -9999
HAND_CELLS = 10_000
RAIN_MM = 20


def _scratch(target: str) -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="peer-", dir=Path(target).parent)


def _creation_options(separator: str) -> str:
    return separator.join(f"{key}={value}" for key, value in CREATION_OPTIONS.items())


def _read(source: str) -> tuple[Any, float | None]:
    import rasterio

    with rasterio.open(source) as dataset:
        return dataset.read(1), dataset.nodata


def _write(values: Any, nodata: float, source: str, target: str) -> None:
    import rasterio

    with rasterio.open(source) as like:
        grid = {"width": like.width, "height": like.height, "crs": like.crs, "transform": like.transform}
    with rasterio.open(
        target, "w", driver="GTiff", count=1, dtype=values.dtype, nodata=nodata, **grid, **CREATION_OPTIONS
    ) as dataset:
        # Given a 2-D array, rasterio would first copy it into a 3-D one.
        dataset.write(values[None])


def _run(*command: str) -> None:
    """Run a program, and show what it printed only if it fails."""
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    if result.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{result.stdout[-2000:]}{result.stderr[-2000:]}")


def _pyflwdir_count(network: Any, source: str, target: str) -> None:
    # Its default ordering. The "topo" one and parallel=True were slower, and "walk" the same.
    _write(network.upstream_area(unit="cell"), PYFLWDIR_NODATA, source, target)


def pyflwdir_accumulation(source: str, target: str) -> None:
    import pyflwdir

    codes, _ = _read(source)
    _pyflwdir_count(pyflwdir.from_array(codes, ftype="d8", check_ftype=False), source, target)


def pyflwdir_drainage(source: str, target: str) -> None:
    import pyflwdir

    heights, nodata = _read(source)
    _pyflwdir_count(pyflwdir.from_dem(heights, nodata=float("nan") if nodata is None else nodata), source, target)


def pyflwdir_hand(source: str, target: str) -> None:
    import numba
    import pyflwdir

    # 0.6.0 leaves this one loop to the interpreter, which makes the job 30 times as slow. It is meant to be compiled.
    if not hasattr(pyflwdir.dem.height_above_nearest_drain, "py_func"):
        pyflwdir.dem.height_above_nearest_drain = numba.njit(pyflwdir.dem.height_above_nearest_drain)
    codes, _ = _read(source)
    heights, _ = _read(source.replace("directions-esri-", ""))
    network = pyflwdir.from_array(codes, ftype="d8", check_ftype=False)
    above = network.hand(network.upstream_area(unit="cell") >= HAND_CELLS, heights)
    _write(above.astype("float32"), PYFLWDIR_NODATA, source, target)


def topotoolbox_fill(source: str, target: str) -> None:
    import topotoolbox

    # Its own write_tif cannot tile, and spends time on a mask band.
    _write(topotoolbox.read_tif(source).fillsinks().z, float("nan"), source, target)


def topotoolbox_drainage(source: str, target: str) -> None:
    import topotoolbox

    flow = topotoolbox.FlowObject(topotoolbox.read_tif(source))
    _write(flow.flow_accumulation().z, float("nan"), source, target)


def _whitebox() -> Any:
    import whitebox_workflows

    # With no argument this is the open tier, which needs no licence.
    whitebox = whitebox_workflows.WbEnvironment()
    whitebox.verbose = False
    return whitebox


def _whitebox_write(whitebox: Any, raster: Any, target: str) -> None:
    layout = {"compression": "none", "layout": "tiled", "tile_width": 256, "tile_height": 256}
    whitebox.write_raster(raster, target, options={"strict_format_options": True, "geotiff": layout})


def whitebox_fill(source: str, target: str) -> None:
    whitebox = _whitebox()
    # Not fill_depressions, which in 2.0.6 raises some cells above their spill level.
    filled = whitebox.hydrology.fill_depressions_wang_and_liu(dem=whitebox.read_raster(source), fix_flats=False)
    _whitebox_write(whitebox, filled, target)


def whitebox_drainage(source: str, target: str) -> None:
    whitebox = _whitebox()
    # Not flow_accum_full_workflow, whose directions follow the aspect and not the steepest descent.
    filled = whitebox.hydrology.fill_depressions(dem=whitebox.read_raster(source), fix_flats=True)
    _whitebox_write(whitebox, whitebox.hydrology.d8_flow_accum(input=filled, out_type="cells"), target)


def whitebox_breach(source: str, target: str) -> None:
    whitebox = _whitebox()
    dem = whitebox.read_raster(source)
    _whitebox_write(
        whitebox, whitebox.hydrology.breach_depressions_least_cost(dem=dem, max_dist=100, fill_deps=True), target
    )


def whitebox_breached(source: str, target: str) -> None:
    whitebox = _whitebox()
    dem = whitebox.read_raster(source)
    breached = whitebox.hydrology.breach_depressions_least_cost(dem=dem, max_dist=100, fill_deps=True)
    _whitebox_write(whitebox, whitebox.hydrology.d8_pointer(dem=breached), target)


def whitebox_filled(source: str, target: str) -> None:
    whitebox = _whitebox()
    # On wide flats in whole metres, its fill_depressions and its breaching ran for many minutes without ending.
    filled = whitebox.hydrology.fill_depressions_wang_and_liu(dem=whitebox.read_raster(source), fix_flats=True)
    _whitebox_write(whitebox, whitebox.hydrology.d8_flow_accum(input=filled, out_type="cells"), target)


def whitebox_length(source: str, target: str) -> None:
    whitebox = _whitebox()
    _whitebox_write(
        whitebox, whitebox.hydrology.downslope_flowpath_length(d8_pntr=whitebox.read_raster(source)), target
    )


def whitebox_mfd(source: str, target: str) -> None:
    whitebox = _whitebox()
    filled = whitebox.hydrology.fill_depressions(dem=whitebox.read_raster(source), fix_flats=True)
    _whitebox_write(whitebox, whitebox.hydrology.fd8_flow_accum(dem=filled, out_type="cells", exponent=1.1), target)


def whitebox_dinf(source: str, target: str) -> None:
    whitebox = _whitebox()
    filled = whitebox.hydrology.fill_depressions(dem=whitebox.read_raster(source), fix_flats=True)
    _whitebox_write(whitebox, whitebox.hydrology.dinf_flow_accum(input=filled, out_type="cells"), target)


def _overflow() -> ModuleType:
    import overflow
    from osgeo import gdal

    # Close came with GDAL 3.8. overflow calls it just before it drops a dataset, which closes it in any version.
    if not hasattr(gdal.Dataset, "Close"):
        gdal.Dataset.Close = gdal.Dataset.FlushCache
    return overflow


def overflow_accumulation(source: str, target: str) -> None:
    _overflow().accumulation(source, target)


def overflow_fill(source: str, target: str) -> None:
    with _scratch(target) as scratch:
        _overflow().fill(source, target, working_dir=scratch)


def overflow_direction(source: str, target: str) -> None:
    with _scratch(target) as scratch:
        _overflow().flow_direction(source, target, working_dir=scratch)


def overflow_drainage(source: str, target: str) -> None:
    with _scratch(target) as scratch:
        filled = f"{scratch}/filled.tif"
        directions = f"{scratch}/directions.tif"
        overflow_fill(source, filled)
        overflow_direction(filled, directions)
        overflow_accumulation(directions, target)


def grass_drainage(source: str, target: str) -> None:
    # Linking the input and the output spares GRASS an import and an export. Without -a, a count that flow from beyond
    # the edge might add to would be negative.
    script = """
        r.external input="$1" output=dem
        g.region raster=dem
        r.external.out directory="$2" format=GTiff extension=.tif options="$3"
        r.watershed -s -a elevation=dem accumulation=counts
    """
    with _scratch(target) as scratch:
        shell = ("sh", "-ec", script, "sh", source, scratch, _creation_options(","))
        _run("grass", "-c", source, f"{scratch}/location", "--exec", *shell)
        os.replace(f"{scratch}/counts.tif", target)


def saga_drainage(source: str, target: str) -> None:
    with _scratch(target) as scratch:
        # SAGA's own format is raw, so it is the cheapest way from one tool to the next.
        filled = f"{scratch}/filled.sgrd"
        counts = f"{scratch}/counts.sgrd"
        saga = ("saga_cmd", "--flags=q")
        # Fill Sinks XXL, whose default slope of 0.1° is what drains the flats; then top-down D8, in cells.
        _run(*saga, "ta_preprocessor", "5", "-ELEV", source, "-FILLED", filled)
        _run(*saga, "ta_hydrology", "0", "-ELEVATION", filled, "-FLOW", counts, "-METHOD", "0", "-FLOW_UNIT", "0")
        _run(*saga, "io_gdal", "2", "-GRIDS", counts, "-FILE", target, "-OPTIONS", _creation_options(" "))


def richdem_ponding(source: str, target: str) -> None:
    import numpy as np
    import richdem

    heights, _ = _read(source)
    place = {"no_data": -9999, "geotransform": richdem.STANDARD_GEOTRANSFORM}
    dem = richdem.rdarray(heights.astype(np.float64), **place)  # Its Fill-Spill-Merge takes no other type.
    labels = richdem.get_new_depression_hierarchy_labels(dem.shape)
    hierarchy, directions = richdem.get_depression_hierarchy(dem, labels)
    water = richdem.rdarray(np.full(dem.shape, RAIN_MM / 1000), **place)
    richdem.fill_spill_merge(dem, labels, directions, hierarchy, water)
    _write(np.asarray(water, np.float32), -1, source, target)


RUNNERS: dict[tuple[str, str], Callable[[str, str], None]] = {
    ("pyflwdir", "accumulation"): pyflwdir_accumulation,
    ("overflow", "accumulation"): overflow_accumulation,
    ("topotoolbox", "fill"): topotoolbox_fill,
    ("whitebox", "fill"): whitebox_fill,
    ("overflow", "fill"): overflow_fill,
    ("overflow", "direction"): overflow_direction,
    ("whitebox", "drainage"): whitebox_drainage,
    ("pyflwdir", "drainage"): pyflwdir_drainage,
    ("topotoolbox", "drainage"): topotoolbox_drainage,
    ("grass", "drainage"): grass_drainage,
    ("saga", "drainage"): saga_drainage,
    ("overflow", "drainage"): overflow_drainage,
    ("whitebox", "breach"): whitebox_breach,
    ("whitebox", "breached"): whitebox_breached,
    ("whitebox", "filled"): whitebox_filled,
    ("whitebox", "length"): whitebox_length,
    ("pyflwdir", "hand"): pyflwdir_hand,
    ("richdem", "ponding"): richdem_ponding,
    ("whitebox", "mfd"): whitebox_mfd,
    ("whitebox", "dinf"): whitebox_dinf,
}


def _enter_own_venv(peer: str) -> None:
    """Start again in the peer's own venv, if it has one. The process id stays, so a caller can still measure it."""
    python = Path(sys.prefix, peer, "bin", "python")
    if python.exists():
        os.execv(python, [str(python), *sys.argv])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("peer", choices=sorted({peer for peer, _ in RUNNERS}))
    parser.add_argument("job", choices=sorted({job for _, job in RUNNERS}))
    parser.add_argument("input", type=os.path.abspath)
    parser.add_argument("output", type=os.path.abspath)
    parser.add_argument(
        "--warm-up",
        type=os.path.abspath,
        metavar="SMALL",
        help="a small raster of the same kind and data type to run first, so that imports and compiling are not timed",
    )
    args = parser.parse_args()
    runner = RUNNERS.get((args.peer, args.job))
    if runner is None:
        parser.error(f"{args.peer} runs only: {', '.join(job for peer, job in RUNNERS if peer == args.peer)}")
    if os.path.realpath(args.input) == os.path.realpath(args.output):
        parser.error("the output would overwrite the input")
    _enter_own_venv(args.peer)

    if args.warm_up:
        with _scratch(args.output) as scratch:
            runner(args.warm_up, f"{scratch}/warm-up.tif")
    # An earlier result must not pass for this one, and deleting it is not the peer's work.
    Path(args.output).unlink(missing_ok=True)
    start = time.perf_counter()
    runner(args.input, args.output)
    print(json.dumps({"seconds": time.perf_counter() - start}))


if __name__ == "__main__":
    main()
