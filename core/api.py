"""The algorithms on files. docs/scripting.md is their manual."""

from __future__ import annotations

from collections.abc import Sequence

from . import drainage
from .basins import delineation
from .basins.delineation import Basins
from .basins.outlets import Gauges
from .basins.outlets import Outlet as Outlet
from .common.errors import FlowtileError
from .common.options import Options, Preparation
from .flow import accumulation
from .flow.contributions import Counting
from .jobs.features import FeatureTarget
from .jobs.inputs import DirectionInput, Input
from .jobs.job import Target, running
from .rasters.content import CHANGE, DEPTH
from .routed import Extras
from .routing import direction
from .routing.direction import DirectionOutput
from .streams import network
from .terrain import filled_dem
from .terrain.filled_dem import Changes
from .terrain.preparation import Terrain


def fill_depressions(
    dem: Input, output: Target, *, depth: Target | None = None, options: Options | None = None
) -> float:
    """Raise each cell to the lowest level from which water reaches the edge or nodata. Returns the greatest depth."""
    with running(options, algorithm="filldepressions") as job:
        terrain = Terrain(job, dem, None, breach_distance=0)
        return filled_dem.write(job, terrain, filled_dem.Targets(output, depth, DEPTH)).greatest_rise


def prepare_dem(
    dem: Input,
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
        return filled_dem.write(job, Terrain(job, dem, preparation), filled_dem.Targets(output, change, CHANGE))


def flow_direction(
    dem: Input,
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
    dem: Input,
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
        terrain = Terrain(job, dem, preparation, breach_distance=0)
        extras = Extras(None if directions is None else DirectionOutput(directions, output_encoding), filled)
        return drainage.drain(job, terrain, Counting(weights, units, include_self), output, extras)


def stream_network(
    directions: Input,
    accumulation: Input,
    output: FeatureTarget | None,
    *,
    threshold: float,
    order: Target | None = None,
    encoding: str | None = None,
    options: Options | None = None,
) -> int:
    """Draw one line for each link of the cells whose accumulation reaches the threshold. Returns their number."""
    with running(options, algorithm="streams", threshold=float(threshold)) as job:
        return network.extract(
            job, DirectionInput(directions, encoding), accumulation, threshold, network.Targets(output, order)
        )


def label_basins(
    directions: Input,
    output: Target,
    *,
    outlets: Sequence[tuple[float, float]] | None = None,
    outlet_names: Sequence[str] = (),
    accumulation: Input | None = None,
    snap_distance: float = 0.0,
    polygons: FeatureTarget | None = None,
    encoding: str | None = None,
    options: Options | None = None,
) -> Basins:
    """Label every basin, or those of some points given as (x, y) in the raster's CRS."""
    unnamed = range(len(outlet_names) + 1, 1 + (0 if outlets is None else len(outlets)))
    names = [*outlet_names, *(f"Outlet {number}" for number in unnamed)]
    with running(options, algorithm="basins", snap_distance=float(snap_distance)) as job:
        gauges = Gauges(outlets, names, accumulation, snap_distance)
        return delineation.delineate(
            job, DirectionInput(directions, encoding), gauges, delineation.Targets(output, polygons)
        )
