"""Split flow: which neighbours receive a cell's water, and what share each gets.

MFD is Freeman's (1991) and D-infinity Tarboton's (1997). A cell with no lower neighbour follows its D8 direction.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..common.codes import CODE_BITS, OUTLET, UNDEFINED
from ..engine import exponents
from ..engine.jit import helper, kernel
from ..engine.neighbours import centres, first_of_mask, three_rows, window
from ..engine.tiling import Tile
from ..rasters.grid import Grid
from .facets import EAST, NORTH, SOUTH, cell_sides, facet_receivers

MFD, D_INFINITY, D8 = range(3)
_STRAIGHT_OF = first_of_mask((0, 2, 4, 6, 1, 3, 5, 7), UNDEFINED)
_DIAGONAL_OF = first_of_mask((1, 3, 5, 7, 0, 2, 4, 6), UNDEFINED)


class Rule(NamedTuple):
    routing: int
    exponent: float


class Edges(NamedTuple):
    """The ways out of a batch of cells. A way's share is its weight over the sum of its donor's weights."""

    donor: np.ndarray  # Its place in the batch.
    receiver: np.ndarray
    weight: np.ndarray


@kernel
def _mark_lower(above: np.ndarray, middle: np.ndarray, below: np.ndarray, receivers: np.ndarray) -> None:
    for i in range(receivers.size):
        height, around = window(above, middle, below, i)
        lower = np.int32(0)
        for towards in range(8):
            lower = np.int32(lower | (around[towards] < height) << towards)
        receivers[i] = lower


@kernel
def _follow_d8(marked: np.ndarray, receivers: np.ndarray) -> None:
    for i in range(receivers.size):
        code = np.int32(marked[i] & CODE_BITS)
        along = np.int32(0 if marked[i] & OUTLET else 1 << code)
        receivers[i] = 0 if code >= UNDEFINED else receivers[i] if receivers[i] else along


def receivers_of(grid: Grid, tile: Tile, filled: np.ndarray, marked: np.ndarray, routing: int) -> np.ndarray:
    """A bit for each code. ``filled`` has a halo, and ``marked`` are the kept D8 codes."""
    receivers = facet_receivers(grid, tile, filled) if routing == D_INFINITY else np.zeros(tile.padded, np.uint8)
    if routing == MFD:
        _mark_lower(*three_rows(filled), centres(receivers))
    _follow_d8(marked.ravel(), receivers.ravel())
    return receivers


def geometry(grid: Grid, routing: int, top: int, height: int) -> np.ndarray:
    """What ``list_edges`` needs for each row of a padded tile or raster, by code."""
    if routing == MFD:
        table = 1 / grid.neighbour_distances(top, height).clip(1e-9)
    else:
        # At a diagonal's code, a cell's width over its height; before it, the angle of that diagonal from east or west.
        sides = cell_sides(grid, top, height)
        aspect = sides[:, [EAST]] / sides[:, [NORTH, NORTH, SOUTH, SOUTH]]
        table = np.stack([np.arctan(1 / aspect), aspect], axis=-1).reshape(height, 8)
    return np.pad(table, ((1, 1), (0, 0)), mode="edge")


@helper
def _slopes_around(heights: np.ndarray, cell: int, step: np.ndarray, per_metre: np.ndarray) -> tuple[float, ...]:
    here = np.float64(heights[cell])
    return (
        (here - heights[cell + step[0]]) * per_metre[0],
        (here - heights[cell + step[1]]) * per_metre[1],
        (here - heights[cell + step[2]]) * per_metre[2],
        (here - heights[cell + step[3]]) * per_metre[3],
        (here - heights[cell + step[4]]) * per_metre[4],
        (here - heights[cell + step[5]]) * per_metre[5],
        (here - heights[cell + step[6]]) * per_metre[6],
        (here - heights[cell + step[7]]) * per_metre[7],
    )


@helper
def _raise_to(ratios: np.ndarray, exponent: float) -> None:
    for i in range(ratios.size):
        power = exponents.exp(exponent * exponents.log(ratios[i]))
        ratios[i] = power if ratios[i] < 1 else 1.0  # NaN on a flat.


@helper
def _list_by_slope(
    cells: np.ndarray,
    heights: np.ndarray,
    receivers: np.ndarray,
    step: np.ndarray,
    per_metre: np.ndarray,
    exponent: float,
    edges: Edges,
) -> int:
    donor, receiver, weight = edges
    count, pitch = np.uint64(0), np.uint32(step[6])
    for i in range(cells.size):
        cell = cells[i]
        mask, slopes = receivers[cell], _slopes_around(heights, cell, step, per_metre[cell // pitch])
        steepest = 0.0
        for slope in slopes:
            steepest = slope if slope > steepest else steepest
        scale = 1 / steepest  # Over the steepest, no power of a slope can overflow.
        for towards in range(8):
            donor[count], receiver[count], weight[count] = i, cell + step[towards], slopes[towards] * scale
            count += np.uint64(mask >> towards & 1)
    _raise_to(weight[:count], exponent)
    return count


@helper
def _list_by_angle(
    cells: np.ndarray, heights: np.ndarray, receivers: np.ndarray, step: np.ndarray, facets: np.ndarray, edges: Edges
) -> int:
    donor, receiver, weight = edges
    count, pitch = np.uint64(0), np.uint32(step[6])
    for i in range(cells.size):
        cell = cells[i]
        mask, share = receivers[cell], 0.0
        straight, diagonal = _STRAIGHT_OF[mask], _DIAGONAL_OF[mask]
        if straight != diagonal:
            widest, aspect = facets[cell // pitch, diagonal - 1], facets[cell // pitch, diagonal]
            beside = np.float64(heights[cell + step[straight]])
            tangent = (beside - heights[cell + step[diagonal]]) / (heights[cell] - beside)
            upright = straight & 2
            share = min(
                math.atan(tangent / aspect if upright else tangent * aspect)
                / (math.pi / 2 - widest if upright else widest),
                1.0,
            )
        donor[count], receiver[count], weight[count] = i, cell + step[straight], 1 - share
        count += np.uint64(mask != 0)
        donor[count], receiver[count], weight[count] = i, cell + step[diagonal], share
        count += np.uint64(straight != diagonal)
    return count


@helper
def list_edges(
    rule: Rule,
    cells: np.ndarray,
    heights: np.ndarray,
    receivers: np.ndarray,
    step: np.ndarray,
    rows: np.ndarray,
    edges: Edges,
) -> int:
    """For some cells of a flat, padded tile, whose ``rows`` are from ``geometry``. Returns how many it listed."""
    if rule.routing == MFD:
        return _list_by_slope(cells, heights, receivers, step, rows, rule.exponent, edges)
    return _list_by_angle(cells, heights, receivers, step, rows, edges)
