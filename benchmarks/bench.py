"""Measure Flowtile beside its peers and against its own targets. Prints Markdown tables.

Run nothing else meanwhile. All sections together take over two hours on two cores, and 30 GB of disk.
"""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

import accuracy
import against_peers
import beside_release
import everyday
import growth
import hard_cases
import lidar
import on_cluster
import on_its_own
import own_code
import ponding
import threads
from harness import ROOT, Bench, describe_machine

SECTIONS = {
    "accuracy": accuracy.score,
    "joined": accuracy.joined,
    "culverts": lidar.culverts,
    "lidar": lidar.speed,
    **{job: partial(against_peers.speed, job=job) for job in against_peers.JOBS},
    "rhine": against_peers.rhine,
    "everyday": everyday.ratios,
    "release": beside_release.speed,
    "catchments": everyday.catchments,
    "trials": everyday.trials,
    "panel": beside_release.panel,
    "panel-at-scale": everyday.panel_at_scale,
    "preparation": hard_cases.preparation,
    "ponding": ponding.beside_richdem,
    "hard-ponds": ponding.hard_shapes,
    "closed": ponding.closed_depressions,
    "growth": growth.tenfold,
    "splitting": hard_cases.splitting,
    "limit": on_its_own.limit,
    "threads": threads.speed_up,
    "gil": threads.gil_share,
    "terrain": on_its_own.other_terrain,
    "shapes": on_its_own.hard_shapes,
    "kernels": on_its_own.kernels,
    "own-code": own_code.gains,
    "startup": beside_release.startup,
    "first-map": beside_release.first_map,
    "cluster": on_cluster.speed,
    "perimeters": on_cluster.perimeter_costs,
    "scale": on_its_own.scale,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--peers", type=Path, required=True, help="the folder given to install-peers.sh")
    parser.add_argument("--side", type=int, default=10_000, help="of the plain case; the others scale with it")
    parser.add_argument("--without", action="append", default=[], metavar="NAME", help="leave out a slow peer or job")
    parser.add_argument("--release", default="6f79e78", help="the commit that the section release compares with")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "bench", help="keeps the inputs between runs")
    parser.add_argument(
        "--terrain", type=Path, default=ROOT.parent / "shared" / "terrain.py", help="a script that takes SIDE OUT.tif"
    )
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data", help="the published rasters")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section is called {', '.join(unknown)}")
    bench = Bench(
        arguments.work.resolve(), arguments.peers.absolute(), arguments.terrain, arguments.side, arguments.runs
    )
    bench.release = arguments.release
    bench.without = arguments.without
    bench.data = arguments.data.resolve()
    print(describe_machine())
    for name in arguments.sections or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        SECTIONS[name](bench)


if __name__ == "__main__":
    main()
