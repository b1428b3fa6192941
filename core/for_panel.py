"""What the panel needs beside the algorithms. None of it is public."""

from __future__ import annotations

from contextlib import closing

from .api import flow_accumulation, stream_network
from .chains import click
from .chains.catchments.request import WHOLE, Inputs, RasterTargets, Request
from .common.options import Options, PathLike, Raster
from .flow.contributions import least_to_reach
from .flow.threshold import check_stream_area, land_cells_of, stream_area_for
from .jobs.features import FeatureTarget
from .jobs.inputs import DirectionInput, Input
from .jobs.job import running
from .rasters.source import FileSource


def route_dem(
    inputs: Inputs,
    stream_area: float | None,
    keep_closed: bool,
    rasters: RasterTargets,
    rivers: FeatureTarget,
    options: Options,
) -> float:
    """Returns the stream area."""
    with running(options, algorithm="catchments") as job:
        return click.route(job, inputs, Request(None, WHOLE, stream_area, keep_closed), rasters, rivers)


def route_directions(
    given: DirectionInput, stream_area: float | None, accumulation: PathLike, rivers: FeatureTarget, options: Options
) -> float:
    """The same from directions."""
    check_stream_area(stream_area)
    flow_accumulation(given.raster, accumulation, encoding=given.encoding, units="km2", options=options)
    with closing(FileSource(Raster(accumulation))) as written:
        area = stream_area or stream_area_for(written.grid, land_cells_of(written))
    threshold = least_to_reach(area)
    stream_network(given.raster, accumulation, rivers, threshold=threshold, encoding=given.encoding, options=options)
    return area


def river_near(accumulation: Input, aim: click.Aim, options: Options) -> click.Spot | None:
    with running(options) as job:
        return click.river_near(job, accumulation, aim)
