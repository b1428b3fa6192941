"""Two Dask workers beside two threads, and the costs from which docs/cluster.md estimates larger jobs."""

from __future__ import annotations

import logging
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from distributed import Client, Scheduler, SpecCluster
from harness import Bench, median, megabytes, table

logging.getLogger("distributed").setLevel(logging.ERROR)
LOOPBACK = "127.0.0.1"
COMPRESSED = {"creation_options": []}


@contextmanager
def _two_workers(bench: Bench) -> Iterator[str]:
    options = {"host": LOOPBACK, "port": 0, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    with SpecCluster(scheduler={"cls": Scheduler, "options": options}) as cluster, Client(cluster) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host", LOOPBACK]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        workers = [subprocess.Popen(command, env=bench.environment, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=60)
            yield cluster.scheduler_address
        finally:
            for worker in workers:
                worker.kill()


def speed(bench: Bench) -> None:
    side = 2 * bench.side
    rows = []
    with _two_workers(bench) as address:
        for name, function, source in (
            ("Tiled accumulation", "flow_accumulation", bench.derived(side, "directions")),
            ("Drainage from DEM", "drainage_from_dem", bench.dem(side)),
        ):
            call = partial(bench.ours, function, source)
            there = {**COMPRESSED, "scheduler": address}
            runs = bench.in_turn(
                min(bench.runs, 3),
                **{
                    "2 threads": partial(call, options={**COMPRESSED, "threads": 2}),
                    "2 workers, .vrt": partial(call, output=bench.output.with_suffix(".vrt"), options=there),
                    "2 workers, .tif": partial(call, options=there),
                },
            )
            if len({run["value"] for found in runs.values() for run in found}) > 1:
                raise SystemExit("The cluster gives another answer.")
            for where, found in runs.items():
                traffic = found[0]["log"].partition("client: ")[2].rstrip(".")
                rows.append([name, where, median(found), median(found) / median(runs["2 threads"]), traffic])
    table([f"{side**2 / 1e6:,.0f} million cells", "On", "Seconds", "Ratio", "Through the client"], rows)


def perimeter_costs(bench: Bench) -> None:
    """Small tiles make the perimeters outweigh all else in the client; large ones show a worker's costs."""
    client_rows = []
    worker_rows = []
    mosaic = bench.output.with_suffix(".vrt")
    for name, function, source in (
        ("Tiled accumulation", "flow_accumulation", bench.derived(2 * bench.side, "directions")),
        ("Drainage from DEM", "drainage_from_dem", bench.dem(2 * bench.side)),
    ):
        call = partial(bench.ours, function, source, output=mosaic)
        nodes = {}
        with _two_workers(bench) as address:
            for size in (128, 512):
                count = (-(-2 * bench.side // size)) ** 2 * 4 * size
                nodes[count] = call(options={**COMPRESSED, "scheduler": address, "tile_size": size})
        (many, most), (few, least) = nodes.items()
        extra = {key: (most[key] - least[key]) / (many - few) for key in ("peak", "calling_thread")}
        client_rows.append([name, f"{extra['peak']:.0f}", f"{extra['calling_thread'] * 1e9:.0f}"])
        large = call(options={**COMPRESSED, "threads": 1, "tile_size": 8192})
        worker_rows.append([name, large["seconds"] * 1e8 / (2 * bench.side) ** 2, megabytes(large["peak"])])
    table(["Client", "Bytes per perimeter node", "Nanoseconds per node"], client_rows)
    table(["One thread, tiles of 8,192", "Seconds per 100 million cells", "Peak memory"], worker_rows)
