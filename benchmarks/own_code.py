"""What each piece of code gains that Flowtile has in place of a library's."""

from __future__ import annotations

from functools import partial

from harness import WARM_UP_SIDE, Bench, median, table

DRAINAGE_RUNS = 9  # Its differences are the smallest.


def _compare(bench: Bench, cases: dict, key: str = "seconds", runs: int = 0) -> None:
    results = bench.in_turn(runs, **cases)
    table(["Job", "Seconds"], [[name, f"{median(found, key):.2f}"] for name, found in results.items()])


def compression(bench: Bench) -> None:
    drainage = partial(bench.ours, "drainage_from_dem", bench.dem(bench.side), options={"creation_options": []})
    cases = {
        "Drainage": drainage,
        "zlib for the encoder": partial(drainage, instead="zlib_for_deflate"),
        "GDAL for the encoder and the blocks": partial(drainage, options={"creation_options": ["COMPRESS=DEFLATE"]}),
    }
    _compare(bench, cases, runs=DRAINAGE_RUNS)


def switches(bench: Bench) -> None:
    output = bench.output.with_suffix(".gpkg")
    catchments = partial(
        bench.ours, "catchments_from_dem", bench.dem(WARM_UP_SIDE), output=output, options={"threads": 1}
    )
    cases = {
        "A first run of Catchments": partial(catchments, instead="empty_cache"),
        "With no private switches": partial(catchments, instead="no_private_switches"),
    }
    _compare(bench, cases, key="warm_up")


def gains(bench: Bench) -> None:
    flow = bench.derived(bench.side, "directions"), bench.derived(bench.side, "output")
    streams = partial(bench.ours, "stream_network", *flow, output=bench.output.with_suffix(".gpkg"), threshold=100)
    wetness = partial(bench.ours, "wetness_indices", bench.dem(bench.side))
    cases = {
        "Streams": streams,
        "OGR for the rows and the R-tree": partial(streams, instead="ogr_for_rtree"),
        "Wetness": wetness,
        "The C library's log and exp": partial(wetness, instead="math_for_log_exp"),
    }
    _compare(bench, cases)
    compression(bench)
    switches(bench)
