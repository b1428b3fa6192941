"""What each piece of code gains that Flowtile has in place of a library's."""

from __future__ import annotations

from functools import partial

from harness import Bench, median, table


def gains(bench: Bench) -> None:
    dem = bench.dem(bench.side)
    flow = bench.derived(bench.side, "directions"), bench.derived(bench.side, "output")
    drainage = partial(bench.ours, "drainage_from_dem", dem, options={"creation_options": []})
    by_gdal = partial(drainage, options={"creation_options": ["COMPRESS=DEFLATE"]})
    streams = partial(bench.ours, "stream_network", *flow, output=bench.output.with_suffix(".gpkg"), threshold=100)
    wetness = partial(bench.ours, "wetness_indices", dem)
    cases = {
        "Drainage": drainage,
        "Drainage, zlib for the encoder": partial(drainage, instead="zlib_for_deflate"),
        "Drainage, GDAL for the encoder and the blocks": by_gdal,
        "Drainage, no private switches": partial(drainage, instead="no_private_switches"),
        "Streams": streams,
        "Streams, OGR for the rows and the R-tree": partial(streams, instead="ogr_for_rtree"),
        "Streams, OGR for the WKB": partial(streams, instead="ogr_for_wkb"),
        "Wetness": wetness,
        "Wetness, the C library's log and exp": partial(wetness, instead="math_for_log_exp"),
    }
    results = bench.in_turn(**cases)
    table(["Job", "Seconds"], [[name, f"{median(runs):.2f}"] for name, runs in results.items()])
