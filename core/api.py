"""The algorithms on files. docs/scripting.md is their manual."""

from __future__ import annotations

from collections.abc import Sequence

from .basins.outlets import Outlet as Outlet
from .basins.outlets import Outlets, Place
from .chains import basins, catchments, depressions, direction, drainage, filled_dem, hand, split_flow, wetness
from .chains.basins import Basins
from .chains.catchments import Catchments
from .chains.depressions import Depressions
from .chains.filled_dem import Changes, FilledTargets
from .chains.hand import Hand
from .chains.rivers import RasterTargets, RiverInputs
from .chains.routing import ByProducts
from .chains.trials import TrialRequest
from .common.errors import FlowtileError
from .common.options import BY_AREA, ROUTINGS, Options, PathLike, Preparation
from .flow import accumulation, indices, length
from .flow.contributions import Counting
from .flow.threshold import check_threshold
from .jobs.features import FeatureTarget
from .jobs.inputs import DemInput, DirectionInput, Input, as_list
from .jobs.job import running
from .jobs.plan import Target
from .rasters.content import CHANGE, DEPTH
from .report.page import ReportRequest
from .routing.direction import DirectionOutput
from .streams import network
from .terrain.dem import open_dem


def fill_depressions(
    dem: DemInput, output: Target, *, depth: Target | None = None, options: Options | None = None
) -> float:
    """Raise each cell to the lowest level from which water reaches the edge or nodata. Returns the greatest depth."""
    with running(options, algorithm="filldepressions") as job:
        opened = open_dem(job, dem, None, breach_distance=0)
        return filled_dem.write(job, opened, FilledTargets(output, depth, DEPTH)).greatest_rise


def prepare_dem(
    dem: DemInput,
    output: Target,
    *,
    change: Target | None = None,
    preparation: Preparation | None = None,
    options: Options | None = None,
) -> Changes:
    """Bridge gaps, burn rivers, open culverts and breach, then fill what is left."""
    with running(options, algorithm="preparedem") as job:
        if preparation and preparation.sea_level is not None:
            raise FlowtileError(
                "A prepared DEM keeps its sea. Give ⟦sea_level⟧ to the algorithm that finds the rivers."
            )
        return filled_dem.write(job, open_dem(job, dem, preparation), FilledTargets(output, change, CHANGE))


def flow_direction(
    dem: DemInput,
    output: Target,
    *,
    resolve_flats: bool = True,
    output_encoding: str = "flowtile",
    options: Options | None = None,
) -> int:
    """Point each cell at its steepest lower neighbour. Returns the number of cells left undefined."""
    with running(options, algorithm="flowdirection", resolve_flats=bool(resolve_flats)) as job:
        return direction.derive(job, dem, DirectionOutput(output, output_encoding), resolve_flats)


def flow_accumulation(
    directions: Input,
    output: Target,
    *,
    encoding: str | None = None,
    weights: Input | None = None,
    units: str = "cells",
    include_self: bool = True,
    tiled: bool = True,
    options: Options | None = None,
) -> float:
    """Add up what flows through each cell. Returns the greatest total.

    With ``tiled=False`` the grid is read once and kept in memory, if it fits and no cluster is named.
    """
    with running(options, algorithm="tiledaccumulation" if tiled else "flowaccumulation") as job:
        in_memory = not tiled and not job.on_cluster
        counting = Counting(weights, units, include_self)
        return accumulation.accumulate(job, DirectionInput(directions, encoding), output, counting, in_memory)


def drainage_from_dem(
    dem: DemInput,
    output: Target,
    *,
    directions: Target | None = None,
    filled: Target | None = None,
    output_encoding: str = "flowtile",
    weights: Input | None = None,
    units: str = "cells",
    include_self: bool = True,
    preparation: Preparation | None = None,
    options: Options | None = None,
) -> float:
    """Fill, find directions and accumulate. ``output`` is the accumulation; returns its greatest value."""
    with running(options, algorithm="drainage") as job:
        opened = open_dem(job, dem, preparation, breach_distance=0)
        by_products = ByProducts(None if directions is None else DirectionOutput(directions, output_encoding), filled)
        return drainage.accumulate(job, opened, Counting(weights, units, include_self), output, by_products)


def stream_network(
    directions: Input,
    accumulation: Input,
    output: FeatureTarget | None,
    *,
    threshold: float,
    order: Target | None = None,
    catchments: Target | None = None,
    encoding: str | None = None,
    options: Options | None = None,
) -> int:
    """Draw one line for each link of the cells whose accumulation reaches the threshold. Returns their number."""
    with running(options, algorithm="streams", threshold=float(threshold)) as job:
        targets = network.StreamTargets(output, order, catchments)
        return network.extract(job, DirectionInput(directions, encoding), accumulation, threshold, targets)


def label_basins(
    directions: Input,
    output: Target | None,
    *,
    outlets: Sequence[Place] | None = None,
    outlet_names: Sequence[str] = (),
    outlet_areas: Sequence[float | None] = (),
    accumulation: Input | None = None,
    snap_distance: float = 0.0,
    snap_rule: str = "greatest",
    threshold: float = 1000.0,
    polygons: FeatureTarget | None = None,
    encoding: str | None = None,
    options: Options | None = None,
    downstream: FeatureTarget | None = None,
) -> Basins:
    """Label every basin, or those of some outlets in the raster's CRS: (x, y), or the WKB of a line or a polygon.

    With outlets and no ``output``, only the tiles upstream of them are read.
    """
    with running(options, algorithm="basins", snap_distance=float(snap_distance), snap_rule=snap_rule) as job:
        threshold = check_threshold(threshold)
        to_place = None
        if outlets is not None:
            to_place = Outlets(outlets, outlet_names, outlet_areas, snap_rule, snap_distance, threshold=threshold)
        targets = basins.BasinTargets(output, polygons, downstream)
        return basins.delineate(job, DirectionInput(directions, encoding), to_place, accumulation, targets)


def flow_length(
    directions: Input,
    output: Target,
    *,
    measure: str = "down",
    accumulation: Input | None = None,
    threshold: float = 1000.0,
    weights: Input | None = None,
    encoding: str | None = None,
    options: Options | None = None,
) -> float:
    """Measure metres "down" to the outlet or the stream, or "up" the longest path. Returns the greatest length."""
    with running(options, algorithm="flowlength", measure=measure, weighted=weights is not None) as job:
        how = length.Measuring(measure, accumulation, threshold, weights)
        return length.measure(job, DirectionInput(directions, encoding), output, how)


def height_above_drainage(
    dem: DemInput,
    output: Target,
    *,
    distance: Target | None = None,
    directions: Input | None = None,
    encoding: str | None = None,
    stream_area: float | None = None,
    preparation: Preparation | None = None,
    options: Options | None = None,
    z_factor: float = 1.0,
    mapped_only: bool = False,
    rise: float | None = None,
    depth: Target | None = None,
) -> Hand:
    """Find each cell's height above the first stream, mapped river or sea on its path, and the flood after a ``rise``.

    ``stream_area`` is in km². Elevations, the rise and depths are in the DEM's unit.
    """
    given = None if directions is None else DirectionInput(directions, encoding)
    with running(options, algorithm="hand", stream_area=stream_area and float(stream_area)) as job:
        inputs = hand.HandInputs(dem, z_factor, given, preparation or Preparation())
        request = hand.HandRequest(stream_area, mapped_only, rise)
        return hand.measure(job, inputs, request, hand.HandTargets(output, distance, depth))


def catchments_from_dem(
    dem: DemInput,
    output: FeatureTarget | None,
    *,
    outlets: Sequence[Place] | None = None,
    outlet_names: Sequence[str] = (),
    outlet_areas: Sequence[float | None] = (),
    split: str = "whole",
    stream_area: float | None = None,
    snap_distance: float | None = None,
    z_factor: float = 1.0,
    streams: FeatureTarget | None = None,
    paths: FeatureTarget | None = None,
    report: PathLike | None = None,
    directions: Target | None = None,
    accumulation: Target | None = None,
    preparation: Preparation | None = None,
    options: Options | None = None,
    keep_closed: bool = False,
    given_directions: Input | None = None,
    encoding: str | None = None,
    given_accumulation: Input | None = None,
    downstream: FeatureTarget | None = None,
    crossings: FeatureTarget | None = None,
    trials: int = 0,
    dem_error: float | None = None,
    means: Input | Sequence[Input] = (),
    classes: Input | None = None,
    title: str | None = None,
    report_units: str = "metric",
) -> Catchments:
    """Draw and measure the catchments of some outlets, or else of every river.

    An outlet is (x, y), or the WKB of a line or a polygon, in the DEM's CRS. ``directions`` and ``accumulation`` are
    outputs. With ``given_directions``, ``given_accumulation`` and outlets, only the land upstream is read. Each of the
    ``trials`` routes the DEM again, with noise whose standard deviation is ``dem_error`` in the DEM's unit.
    ``means`` and ``classes`` are rasters on any grid, which add the fields mean_NAME and share_VALUE. The report has
    the ``title``, and ``report_units`` of "metric" or "us".
    """
    to_place = None
    if outlets is not None:
        to_place = Outlets(outlets, outlet_names, outlet_areas, BY_AREA, snap_distance, catchments.AREA_TOLERANCE)
    given = None if given_directions is None else DirectionInput(given_directions, encoding)
    inputs = RiverInputs(
        dem, z_factor, preparation or Preparation(), stream_area, keep_closed, given, given_accumulation
    )
    request = catchments.CatchmentRequest(to_place, split, TrialRequest(trials, dem_error), as_list(means), classes)
    page = ReportRequest(report, title, report_units)
    layers = catchments.LayerTargets(output, streams, paths, downstream, page, crossings)
    with running(options, algorithm="catchments") as job:
        return catchments.delineate(job, inputs, request, layers, RasterTargets(directions, accumulation))


def multiflow_accumulation(
    dem: DemInput,
    output: Target,
    *,
    routing: str = "mfd",
    exponent: float = 1.1,
    weights: Input | None = None,
    units: str = "cells",
    include_self: bool = True,
    preparation: Preparation | None = None,
    options: Options | None = None,
) -> float:
    """Add up flow that splits, by "mfd" or "dinf". Returns the greatest total."""
    with running(options, algorithm="multiflow") as job:
        rule = split_flow.rule_for(job, routing, exponent, ROUTINGS[:2])
        counting = Counting(weights, units, include_self)
        return split_flow.accumulate(job, open_dem(job, dem, preparation), rule, counting, output)


def wetness_indices(
    dem: DemInput,
    output: Target | None,
    *,
    sca: Target | None = None,
    slope: Target | None = None,
    spi: Target | None = None,
    ls: Target | None = None,
    routing: str = "mfd",
    exponent: float = 1.1,
    z_factor: float = 1.0,
    min_slope: float = 0.001,
    preparation: Preparation | None = None,
    options: Options | None = None,
    max_length: float | None = None,
) -> None:
    """Write the wetness index to ``output``, and any others. ``routing`` may be "d8". ``max_length`` is in metres."""
    targets = dict(zip(indices.KINDS, (output, sca, slope, spi, ls)))
    with running(options, algorithm="wetness", z_factor=float(z_factor)) as job:
        rule = split_flow.rule_for(job, routing, exponent)
        opened = open_dem(job, dem, preparation, z_factor=z_factor)
        wetness.derive(job, opened, rule, indices.Bounds(min_slope, max_length), targets)


def depressions_from_dem(
    dem: DemInput,
    output: FeatureTarget | None,
    *,
    depth: Target | None = None,
    rain: float | None = None,
    min_depth: float = 0.1,
    z_factor: float = 1.0,
    preparation: Preparation | None = None,
    options: Options | None = None,
) -> Depressions:
    """Draw and measure the depressions. ``depth`` is the water after ``rain`` millimetres, or when all are full."""
    with running(options, algorithm="depressions") as job:
        request = depressions.DepressionRequest(rain, min_depth, z_factor)
        targets = depressions.DepressionTargets(output, depth)
        return depressions.find(job, dem, preparation or Preparation(), request, targets)
