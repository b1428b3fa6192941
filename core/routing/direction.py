"""D8 directions: each cell points to the neighbour with the greatest drop divided by distance."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.codes import COAST, DECLARED_END, NODATA, OUTLET, UNDEFINED
from ..engine.jit import helper, kernel
from ..engine.layouts import Padded, PerRow, Row, Strip
from ..engine.neighbours import FIRST_WAY, centres, three_rows, window
from ..engine.perimeter import set_ring
from ..engine.scratch import TileStore
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.plan import Plan, Target
from ..rasters.content import DIRECTION, ENCODING_TAG, GRID_TAG, Content, grid_tag
from ..rasters.directions import Directions, translate_bytes
from ..rasters.encodings import encoding_named
from ..rasters.grid import Grid
from ..rasters.outputs import Output, Sink
from ..terrain.surface import Surface
from . import flats
from .flat_tile import Rim

Distances = tuple[float, ...]  # In metres, by direction.


@helper
def _slope(drop: float, towards: int, distance: Distances | None) -> float:
    """Work out a slope.

    With no ``distance`` the cells are square, need no slow division, and their size breaks no tie.
    """
    if distance is None:
        return drop * math.sqrt(0.5) if towards & 1 else drop
    return drop / distance[towards]


@helper
def _point_row(above: Row, middle: Row, below: Row, distance: Distances | None, out: Row) -> None:
    for i in range(out.size):
        centre, around = window(above, middle, below, i)
        elevation = np.float64(centre)
        best = 0.0
        code = UNDEFINED
        for towards in range(8):
            slope = _slope(elevation - around[towards], towards, distance)
            steeper = slope > best  # False for NaN, so nodata takes no part.
            best = slope if steeper else best
            code = towards if steeper else code
        out[i] = code if elevation == elevation else NODATA


@kernel
def _point_in_squares(elevations: Padded, codes: Padded) -> None:
    for row in range(1, len(codes) - 1):
        _point_row(elevations[row - 1], elevations[row], elevations[row + 1], None, codes[row, 1:-1])


@kernel
def _point(elevations: Padded, distances: PerRow, codes: Padded) -> None:
    for row in range(1, len(codes) - 1):
        to = distances[row - 1]
        distance = to[0], to[1], to[2], to[3], to[4], to[5], to[6], to[7]  # A tuple stays in registers.
        _point_row(elevations[row - 1], elevations[row], elevations[row + 1], distance, codes[row, 1:-1])


def steepest_descent(grid: Grid, tile: Tile, elevations: np.ndarray) -> np.ndarray:
    """Find padded codes, from padded elevations whose ring holds the neighbouring tiles' cells."""
    codes = np.full(tile.padded, NODATA, np.uint8)
    if grid.has_square_cells:
        _point_in_squares(elevations, codes)
    else:
        _point(elevations, grid.neighbour_distances(tile.top, tile.height), codes)
    return codes


@kernel
def _mark_sea(above: Strip, middle: Strip, below: Strip, codes: Strip) -> None:
    for i in range(codes.size):
        is_sea, around = window(above, middle, below, i)
        seaward = np.int32(0)
        for towards in range(8):
            seaward = np.int32(seaward | around[towards] << towards)
        # The mouth of a burnt river may be no higher than the sea.
        code = FIRST_WAY[seaward] if codes[i] == UNDEFINED else codes[i]
        into_sea = seaward >> code & 1
        codes[i] = NODATA if is_sea else code + into_sea * (OUTLET + COAST)


def end_at_sea(sea: np.ndarray, codes: np.ndarray) -> None:
    """End the flow at the sea, which becomes nodata only now, so that rivers have run into it and not along it."""
    _mark_sea(*three_rows(sea.view(np.uint8)), centres(codes))


class DirectionOutput(NamedTuple):
    target: Target
    encoding: str


@kernel
def _mark_outlets(above: Strip, middle: Strip, below: Strip, marked: Strip) -> None:
    for i in range(marked.size):
        code, around = window(above, middle, below, i)
        leaves = False
        for towards in range(8):
            leaves |= (code == towards) & (around[towards] == NODATA)
        marked[i] = code + OUTLET if leaves else code


def marked_outlets(reader: Directions, tile: Tile, sea: np.ndarray | None) -> np.ndarray:
    """Read given directions, and mark them as those from a DEM are. ``sea`` is padded with the neighbours."""
    with_halo = reader.tile(tile, halo=True)
    marked = np.empty_like(with_halo)
    _mark_outlets(*three_rows(with_halo), centres(marked))
    if sea is not None and sea.any():
        # Other tools give a river's last cell no direction. Beside the sea, it gets one.
        seaward = np.where(with_halo == DECLARED_END, np.uint8(UNDEFINED), with_halo)
        if (is_sink := reader.sinks(tile)) is not None:
            seaward[is_sink] = DECLARED_END
        end_at_sea(sea, seaward)
        np.copyto(marked, seaward, where=sea | (seaward & COAST != 0))
    set_ring(marked, NODATA)
    return marked


def declare_output(plan: Plan, wanted: DirectionOutput) -> Output:
    target = wanted.target
    encoding = encoding_named(wanted.encoding)
    values = encoding.writing()
    extremes = int(values[values != encoding.nodata].min()), max(encoding.directions)
    tags = {ENCODING_TAG: encoding.name, GRID_TAG: grid_tag(plan.grid)}
    output = plan.output(target, Content(DIRECTION, values.dtype, encoding.nodata, extremes, tags))
    plan.job.inputs.notes.append(f"Directions are written in the {encoding.label} encoding.")
    return output


def sink_for_codes(output: Output) -> Sink:
    """Return a sink that takes padded codes."""
    return partial(_encode, encoding_named(output.content.tags[ENCODING_TAG]).writing(), output.sink())


def _encode(values: np.ndarray, sink: Sink, tile: Tile, codes: np.ndarray) -> None:
    sink(tile, inside(translate_bytes(codes, values)))


def descend(tiling: Tiling, surface: Surface, states: TileStore, tile: Tile, elevations: np.ndarray) -> Rim | None:
    """Point a tile's cells downhill, end their flow at the sinks and the sea, and mark its flats."""
    codes = steepest_descent(surface.reader.grid, tile, elevations)
    codes.ravel()[surface.outfalls.sinks_of(tile)] = DECLARED_END
    sea = surface.outfalls.sea_of(tile)
    if sea is not None:
        end_at_sea(sea, codes)
    return flats.mark_tile(tiling, states, tile, elevations, codes)
