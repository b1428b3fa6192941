"""Flowtile beside other tools, on the same input and in the same run. A time counts only if the answers agree."""

from __future__ import annotations

import os
import subprocess
from functools import partial
from pathlib import Path
from typing import Callable

import numpy as np
from chart import draw_chart
from harness import HERE, WARM_UP_SIDE, Bench, Result, median, megabytes, read, table
from peers import HAND_CELLS, RUNNERS

# A peer that takes longer runs once: repeats would add half an hour and change no conclusion.
SLOW_SECONDS = 30
NO_BREACHING = {"preparation": {"breach_distance": 0}}
# The title, our function and its keywords.
JOBS = {
    "accumulation": ("Directions to accumulation", "flow_accumulation", {}),
    "fill": ("Fill", "fill_depressions", {}),
    "direction": ("Direction with flats", "flow_direction", {}),
    "drainage": ("DEM to accumulation", "drainage_from_dem", {}),
    "breach": ("Breach and fill", "prepare_dem", {}),
    "length": ("Flow length down", "flow_length", {}),
    "hand": ("HAND from directions", "height_above_drainage", {"stream_area": HAND_CELLS * 9e-6}),
    "mfd": ("DEM to MFD accumulation", "multiflow_accumulation", NO_BREACHING),
    "dinf": ("DEM to D-infinity accumulation", "multiflow_accumulation", {**NO_BREACHING, "routing": "dinf"}),
}


def _input(bench: Bench, job: str, peer: str, side: int) -> Path:
    if job in ("accumulation", "length") or (job == "hand" and peer):
        return bench.derived(side, "directions", {"pyflwdir": "esri", "whitebox": "whitebox"}.get(peer, "flowtile"))
    return bench.derived(side, "filled") if job == "direction" else bench.dem(side)


def _agreement(bench: Bench, job: str, ours: np.ndarray, theirs: np.ndarray) -> tuple[bool, str]:
    if job in ("length", "hand"):
        # Whitebox counts the step off the raster, and pyflwdir gives a height where a path meets no stream.
        close = np.isclose(ours, theirs, rtol=1e-5, atol=4.25 if job == "length" else 1e-4) | np.isnan(ours)
        return bool(close.all()), "every cell" if close.all() else f"{np.count_nonzero(~close):,} cells differ"
    if job in ("breach", "mfd", "dinf"):
        # The rules differ on flats and in the cuts, and so in all that lies below those.
        close = np.isclose(ours, theirs, rtol=0, atol=0.01) if job == "breach" else np.isclose(ours, theirs, rtol=0.05)
        return bool(close.mean() > 0.7), f"{close.mean():.0%} of cells within {'1 cm' if job == 'breach' else '5%'}"
    equal = ours == theirs
    if job in ("accumulation", "fill"):
        return bool(equal.all()), "every cell" if equal.all() else f"{np.count_nonzero(~equal):,} cells differ"
    if job == "direction":
        # Tools choose differently on flats and at the edge, but none may leave a cell undefined.
        bench.ours("flow_direction", _input(bench, job, "", bench.side), resolve_flats=False)
        sloping = (read(bench.output) < 8)[1:-1, 1:-1]
        agrees = bool(equal[1:-1, 1:-1][sloping].all() and theirs.max() < 8)
        return agrees, "every sloping cell" if agrees else "sloping cells differ"
    # Those choices carry on downstream, so counts can only be close.
    gap = abs(float(theirs.max()) / float(ours.max()) - 1)
    return bool(equal.mean() > 0.7 and gap < 0.03), f"{equal.mean():.0%} of cells, largest basin within {gap:.1%}"


def _peer(bench: Bench, peer: str, job: str) -> Result:
    source, small = (_input(bench, job, peer, side) for side in (bench.side, WARM_UP_SIDE))
    return bench.measure(
        bench.peers / "bin/python", HERE / "peers.py", peer, job, source, bench.output, "--warm-up", small
    )


def speed(bench: Bench, job: str) -> None:
    title, function, keywords = JOBS[job]
    if job == "hand":
        keywords = {**keywords, "directions": bench.derived(bench.side, "directions")}
    call = partial(bench.ours, function, _input(bench, job, "", bench.side), **keywords)
    variants: dict[str, Callable[[], Result]] = {"Flowtile": call}
    if job == "accumulation":
        variants = {"Flowtile, tiled": call, "Flowtile, in memory": partial(call, tiled=False)}
    variants.update(
        {f"{name}, compressed": partial(run, options={"creation_options": []}) for name, run in variants.items()}
    )
    peers = {
        peer: partial(_peer, bench, peer, job)
        for peer, its_job in RUNNERS
        if its_job == job and peer not in bench.without
    }
    call()
    expected = read(bench.output)
    results = {name: [] for name in (*variants, *peers)}
    verdicts = {}
    for _ in range(bench.runs):
        for name, run in {**variants, **peers}.items():
            if name in peers and results[name] and (name == "overflow" or results[name][0]["seconds"] > SLOW_SECONDS):
                continue
            results[name].append(run())
            if name in peers and name not in verdicts:
                verdicts[name] = _agreement(bench, job, expected, read(bench.output))
            elif name not in verdicts:
                verdicts[name] = (
                    (same := np.array_equal(expected, read(bench.output), equal_nan=True)),
                    "" if same else "differs",
                )
    rows = [
        {
            "name": name,
            "seconds": median(runs),
            "peak": median(runs, "held" if name in variants else "peak"),
            "runs": len(runs),
            "agrees": verdicts[name][0],
        }
        for name, runs in results.items()
    ]
    seconds = {row["name"]: row["seconds"] for row in rows}

    def ratio(row: dict) -> str:
        if row["name"] not in peers or not row["agrees"]:
            return "" if row["agrees"] else "not counted"
        return ", ".join(f"{row['seconds'] / seconds[name]:.1f}×" for name in variants)

    table(
        [title, "Seconds", "Runs", "Peak memory", "Flowtile's lead", "Agreement"],
        [[r["name"], r["seconds"], r["runs"], megabytes(r["peak"]), ratio(r), verdicts[r["name"]][1]] for r in rows],
    )
    if job == "drainage":
        draw_chart(rows, bench.side**2, bench.work / "speed.svg")
        print(f"The chart is {bench.work / 'speed.svg'}.")


RHINE = """import sys, numpy, pyflwdir, rasterio
network = pyflwdir.from_array(rasterio.open(sys.argv[1]).read(1), ftype="d8")
cells = network.upstream_area("cell")
orders = {str(least): network.stream_order(mask=cells >= least) for least in (1, 10, 100, 1000)}
outlets = numpy.flatnonzero(cells >= 1000)[::97]
numpy.savez(sys.argv[2], basins=network.basins(), outlets=outlets, nested=network.basins(idxs=outlets), **orders)"""


def rhine(bench: Bench) -> None:
    """Strahler orders and basins, cell by cell against pyflwdir."""
    from osgeo import gdal

    from flowtile import core

    if "FLOWTILE_REFERENCE_DATA" not in os.environ:
        print("Skipped: FLOWTILE_REFERENCE_DATA is not set.")
        return
    grid = Path(os.environ["FLOWTILE_REFERENCE_DATA"], "pyflwdir/rhine_d8.tif")
    saved, totals, result = (bench.work / name for name in ("rhine.npz", "rhine-totals.tif", "rhine-result.tif"))
    subprocess.run([bench.peers / "bin/python", "-c", RHINE, grid, saved], check=True)
    theirs = np.load(saved)
    rows = []
    options = core.Options(tile_size=100)

    def compare(what: str, expected: np.ndarray) -> None:
        rows.append([what, f"{np.count_nonzero(expected):,}", np.count_nonzero(read(result) != expected)])

    core.flow_accumulation(grid, totals)
    for least in (1, 10, 100, 1000):
        core.stream_network(grid, totals, None, threshold=least, order=result, options=options)
        compare(f"Strahler order from {least:,} cells", theirs[str(least)])
    core.label_basins(grid, result, options=options)
    compare("Every basin", theirs["basins"])
    transform = gdal.Open(str(grid)).GetGeoTransform()
    cells = zip(*np.unravel_index(theirs["outlets"], theirs["basins"].shape))
    points = [gdal.ApplyGeoTransform(transform, column + 0.5, row + 0.5) for row, column in cells]
    core.label_basins(grid, result, outlets=points, options=options)
    compare(f"{len(points)} nested basins", theirs["nested"])
    table(["Rhine", "Cells", "That differ from pyflwdir"], rows)
