"""What a second thread gains, and what limits the gain from more: the time for which a run holds the GIL."""

from __future__ import annotations

import subprocess
from functools import partial
from typing import Any

from everyday import CATCHMENT_OUTPUTS, largest_mouth
from harness import Bench, Result, median, megabytes, table

SAMPLES_PER_SECOND = 500
TILES_OF_MANY_THREADS = 1024  # Some algorithms choose smaller ones on a few threads, where the GIL is no limit.


def _jobs(bench: Bench) -> dict[str, dict[str, Any]]:
    """The parameters of each algorithm."""
    dem = bench.dem(bench.side)
    sources = {
        **dict.fromkeys(
            ["tiledaccumulation", "flowaccumulation", "basins", "flowlength"], bench.derived(bench.side, "directions")
        ),
        "flowdirection": bench.derived(bench.side, "filled"),
        **dict.fromkeys(["filldepressions", "drainage", "preparedem", "hand", "multiflow", "wetness"], dem),
    }
    jobs = {algorithm: {"INPUT": source, "OUTPUT": "a.tif"} for algorithm, source in sources.items()}
    jobs["catchments"] = {"INPUT": dem, **CATCHMENT_OUTPUTS, "POINT": largest_mouth(bench)}
    return {algorithm: values for algorithm, values in jobs.items() if algorithm not in bench.without}


def speed_up(bench: Bench) -> None:
    rows = []
    for algorithm, values in _jobs(bench).items():
        call = partial(bench.in_qgis, algorithm, **values)
        runs = bench.in_turn(one=partial(call, THREADS=1), two=partial(call, THREADS=2))
        one = median(runs["one"])
        two = median(runs["two"])
        memory = megabytes(median(runs["two"], "held") - median(runs["two"], "idle"))
        rows.append([algorithm, one, two, one / two, memory])
    table(["Algorithm", "1 thread, seconds", "2 threads, seconds", "Speed-up", "Above idle QGIS"], rows)


def _sampled(bench: Bench, command: list[object], *switches: str) -> Result:
    """The seconds for which py-spy finds the timed call at work."""
    bench.empty_output_folder()
    record = bench.output.with_name("stacks.txt")
    spy = [bench.peers / "bin" / "py-spy", "record", "--nonblocking", "--rate", SAMPLES_PER_SECOND, *switches]
    spy += ["--format", "raw", "--output", record, "--", *command]
    # py-spy can report an error at the end of a good run, so the record is the judge.
    done = subprocess.run(list(map(str, spy)), env=bench.environment, capture_output=True, text=True)
    stacks = record.read_text(errors="replace").splitlines() if record.exists() else []
    samples = sum(int(stack.rpartition(" ")[2]) for stack in stacks if ";timed (" in stack)
    if not samples:
        raise SystemExit(f"py-spy saw nothing of {command}:\n{done.stderr[-3000:]}")
    return {"seconds": samples / SAMPLES_PER_SECOND}


def gil_share(bench: Bench) -> None:
    """On one thread, where nothing waits for the GIL."""
    rows = []
    for algorithm, values in _jobs(bench).items():
        command = bench.qgis_command(algorithm, **values, THREADS=1, TILE_SIZE=TILES_OF_MANY_THREADS)
        sample = partial(_sampled, bench, command)
        runs = bench.in_turn(whole=sample, held=partial(sample, "--gil"))
        whole = median(runs["whole"])
        held = median(runs["held"])
        rows.append([algorithm, whole, held, f"{held / whole:.1%}"])
    table(["Algorithm", "Seconds", "Under the GIL", "Share"], rows)
