"""Split flow: which neighbours receive a cell's water, and what share each gets.

MFD is Freeman's (1991) and D-infinity Tarboton's (1997). A cell with no lower neighbour follows its D8 direction.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..common.codes import CODE_BITS, OUTLET, UNDEFINED
from ..engine import log_exp
from ..engine.jit import helper, kernel
from ..engine.layouts import Cells, Lookup, PerItem, PerRow, Raveled, Steps, Strip
from ..engine.neighbours import centres, first_of_mask, three_rows, window
from ..engine.tiling import Tile
from ..rasters.grid import Grid
from .facets import EAST, NORTH, SOUTH, cell_sides, facet_receivers

MFD, D_INFINITY, D8 = range(3)
_NORTHWARDS, _SOUTHWARDS = 2, 6
# D-infinity has a straight receiver, a diagonal one, or both. These look each up by the bits of a cell's receivers.
# Where there is only one, both give that one.
_STRAIGHT_OF = first_of_mask((0, 2, 4, 6, 1, 3, 5, 7), UNDEFINED)
_DIAGONAL_OF = first_of_mask((1, 3, 5, 7, 0, 2, 4, 6), UNDEFINED)


class Rule(NamedTuple):
    routing: int
    exponent: float


class Edges(NamedTuple):
    """The ways out of a batch of cells. An edge's share is its weight over the sum of its donor's weights."""

    donor: np.ndarray  # Its place in the batch.
    receiver: Cells
    weight: np.ndarray

    @classmethod
    def room_for(cls, count: int) -> Edges:
        return cls(np.empty(count, np.uint32), np.empty(count, np.uint32), np.zeros(count))


@kernel
def _mark_lower(above: Strip, middle: Strip, below: Strip, receivers: Strip) -> None:
    for i in range(receivers.size):
        elevation, around = window(above, middle, below, i)
        lower = np.int32(0)
        for towards in range(8):
            lower = np.int32(lower | (around[towards] < elevation) << towards)
        receivers[i] = lower


@kernel
def _follow_d8(marked: Raveled, receivers: Raveled) -> None:
    """Give a cell with no receiver that of its D8 code, and one at which flow ends none."""
    for i in range(receivers.size):
        code = np.int32(marked[i] & CODE_BITS)
        by_d8 = np.int32(0 if marked[i] & OUTLET else 1 << code)
        found = receivers[i] if receivers[i] else by_d8
        receivers[i] = found if code < UNDEFINED else 0


def receivers_of(grid: Grid, tile: Tile, filled: np.ndarray, marked: np.ndarray, routing: int) -> np.ndarray:
    """Find each cell's receivers, as a bit for each code. ``filled`` has a halo, and ``marked`` are the D8 codes."""
    receivers = facet_receivers(grid, tile, filled) if routing == D_INFINITY else np.zeros(tile.padded, np.uint8)
    if routing == MFD:
        _mark_lower(*three_rows(filled), centres(receivers))
    _follow_d8(marked.ravel(), receivers.ravel())
    return receivers


def geometry_of(grid: Grid, routing: int, top: int, height: int) -> np.ndarray:
    """Work out what ``list_edges`` needs: eight numbers for each row of a padded tile or raster.

    For MFD they are one over the distance in each direction. For D-infinity, at a diagonal's code stands a cell's width
    over its height on that side, and just before it the angle of that diagonal from east or west.
    """
    if routing == MFD:
        table = 1 / grid.neighbour_distances(top, height).clip(1e-9)
    else:
        sides = cell_sides(grid, top, height)
        width_over_height = sides[:, [EAST]] / sides[:, [NORTH, NORTH, SOUTH, SOUTH]]
        table = np.stack([np.arctan(1 / width_over_height), width_over_height], axis=-1).reshape(height, 8)
    return np.pad(table, ((1, 1), (0, 0)), mode="edge")


@helper
def _slopes_around(elevations: Raveled, cell: int, step: Steps, per_metre: Lookup) -> tuple[float, ...]:
    here = np.float64(elevations[cell])
    return (
        (here - elevations[cell + step[0]]) * per_metre[0],
        (here - elevations[cell + step[1]]) * per_metre[1],
        (here - elevations[cell + step[2]]) * per_metre[2],
        (here - elevations[cell + step[3]]) * per_metre[3],
        (here - elevations[cell + step[4]]) * per_metre[4],
        (here - elevations[cell + step[5]]) * per_metre[5],
        (here - elevations[cell + step[6]]) * per_metre[6],
        (here - elevations[cell + step[7]]) * per_metre[7],
    )


@helper
def _raise_to(ratios: PerItem, exponent: float) -> None:
    """Raise ratios to a power. In two short loops, the processor has more of them in hand at once than in one long."""
    for i in range(ratios.size):
        logarithm = exponent * log_exp.log(ratios[i])
        # The steepest way has the ratio 1. On a flat, where no way is steep, the only way has NaN and weighs 1 too.
        ratios[i] = logarithm if ratios[i] < 1 else 0.0
    for i in range(ratios.size):
        ratios[i] = log_exp.exp(ratios[i])


@helper
def _put_edge(edges: Edges, count: int, donor: int, receiver: int, weight: float, is_real: bool) -> int:
    """List an edge, and return the new count.

    One that is not real is overwritten by the next, which spares a branch.
    """
    edges.donor[count] = donor
    edges.receiver[count] = receiver
    edges.weight[count] = weight
    return count + np.uint64(is_real)


@helper
def _list_by_slope(
    batch: Cells, filled: Raveled, receivers: Raveled, step: Steps, geometry: PerRow, exponent: float, edges: Edges
) -> int:
    """List the edges of MFD: an edge's weight is its slope to the power of the exponent."""
    count = np.uint64(0)
    pitch = np.uint32(step[_SOUTHWARDS])
    for donor in range(batch.size):
        cell = batch[donor]
        ways = receivers[cell]
        slopes = _slopes_around(filled, cell, step, geometry[cell // pitch])
        steepest = 0.0
        for slope in slopes:
            steepest = slope if slope > steepest else steepest
        scale = 1 / steepest  # Over the steepest, no power of a slope can overflow.
        for towards in range(8):
            count = _put_edge(edges, count, donor, cell + step[towards], slopes[towards] * scale, (ways >> towards) & 1)
    _raise_to(edges.weight[:count], exponent)
    return count


@helper
def _diagonal_share(filled: Raveled, cell: int, step: Steps, straight: int, diagonal: int, geometry: Lookup) -> float:
    """Find how far the steepest way down a facet turns from the straight neighbour to the diagonal one, from 0 to 1."""
    angle_from_east_west = geometry[diagonal - 1]
    width_over_height = geometry[diagonal]
    beside = np.float64(filled[cell + step[straight]])
    drop_across_over_drop_along = (beside - filled[cell + step[diagonal]]) / (filled[cell] - beside)
    runs_north_south = (straight == _NORTHWARDS) | (straight == _SOUTHWARDS)
    tangent = (
        drop_across_over_drop_along / width_over_height
        if runs_north_south
        else drop_across_over_drop_along * width_over_height
    )
    facet_angle = math.pi / 2 - angle_from_east_west if runs_north_south else angle_from_east_west
    return min(math.atan(tangent) / facet_angle, 1.0)


@helper
def _list_by_angle(
    batch: Cells, filled: Raveled, receivers: Raveled, step: Steps, geometry: PerRow, edges: Edges
) -> int:
    """List the edges of D-infinity, whose two receivers share the flow by its angle. With one, this is D8."""
    count = np.uint64(0)
    pitch = np.uint32(step[_SOUTHWARDS])
    for donor in range(batch.size):
        cell = batch[donor]
        ways = receivers[cell]
        straight = _STRAIGHT_OF[ways]
        diagonal = _DIAGONAL_OF[ways]
        splits = straight != diagonal
        share = _diagonal_share(filled, cell, step, straight, diagonal, geometry[cell // pitch]) if splits else 0.0
        count = _put_edge(edges, count, donor, cell + step[straight], 1 - share, ways != 0)
        count = _put_edge(edges, count, donor, cell + step[diagonal], share, splits)
    return count


@helper
def list_edges(
    rule: Rule, batch: Cells, filled: Raveled, receivers: Raveled, step: Steps, geometry: PerRow, edges: Edges
) -> int:
    """List the edges for some cells of one tile.

    ``geometry`` is from ``geometry_of``. Returns how many edges it listed.
    """
    if rule.routing == MFD:
        return _list_by_slope(batch, filled, receivers, step, geometry, rule.exponent, edges)
    return _list_by_angle(batch, filled, receivers, step, geometry, edges)
