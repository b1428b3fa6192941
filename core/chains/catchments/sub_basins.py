"""The stream network, cut at the outlets, and the sub-basins into which that divides the land.

A *sub-basin* is the land that drains to one last cell without passing another's. Its number is its *label*, from 1. A
catchment is one sub-basin, or a shape's several; and with the split "whole", all those above too.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ...basins.areas import Areas
from ...basins.grouping import NO_SHAPES, ShapeLabels
from ...basins.outlets import Outlet
from ...basins.placement import OUTLETS_IN_LOG, Placement, Seats
from ...basins.rivers import Window
from ...engine.lists import places_in
from ...engine.perimeter import NOWHERE
from ...engine.scratch import Tape
from ...engine.tiling import NO_CELLS, Tile
from ...flow.accumulation import Summed
from ...jobs.run import Run
from ...routing.kept_codes import MarkedCodes
from ...streams.links import Gathered, Links
from ...streams.network import TRACING
from ...streams.segments import TileSegments, cut, segments_of
from ...walks.labels import Seeds
from ...walks.trees import Tree
from ..drained import PerTile, Streams
from .request import LINKS, WHOLE
from .saved_routing import Saver

EachTile = Callable[[PerTile], Iterator[tuple[Tile, TileSegments]]]  # Given each tile's outlets.
COSTS = {TRACING: 1.0}


class Network(NamedTuple):
    links: Links
    cells: Tape  # Those of the links' lines.
    tiles: Sequence[int] | None  # Those that were looked at, unless that is all.


class SubBasins(NamedTuple):
    labels: np.ndarray  # Of the catchments that have land: in the order of the outlets, or else the largest first.
    seats: Seats
    point: np.ndarray  # By label: the number of the user's outlet that it drains to first, or 0.
    label_at_outlet: np.ndarray  # By the number of the outlet, or with none, of the river's mouth.
    links: Links  # Only those above an outlet.
    link_cells: Tape
    label_of_link: np.ndarray  # Its sub-basin's.


def _trace_summed(save: Saver, tile: Tile, summed: Summed, is_stream: np.ndarray, outlets: np.ndarray) -> TileSegments:
    save(tile, summed)
    tiling = save.accumulator.tiling
    pieces = cut(tiling, tile, summed.codes, is_stream, outlets)
    last_km2 = save.accumulator.shares.value_of(summed.totals.ravel()[pieces.last])
    return segments_of(tiling, tile, summed.codes, pieces, last_km2)


def _trace_read(
    directions: MarkedCodes, km2_of: Window, least_km2: float, tile: Tile, outlets: np.ndarray
) -> TileSegments:
    codes = directions.codes(tile)
    km2 = np.pad(km2_of(tile.top, tile.left, tile.height, tile.width), 1)
    pieces = cut(directions.tiling, tile, codes, km2 >= least_km2, outlets)
    return segments_of(directions.tiling, tile, codes, pieces, km2.ravel()[pieces.last])


def _network(run: Run, placed: Placement | None, trace: EachTile, tiles: Sequence[int] | None) -> Network:
    """A link ends at a junction, and also at each outlet."""
    last_cells = placed.seats.last_cell if placed else NO_CELLS
    outlet_cells = last_cells[last_cells != NOWHERE]
    outlets = Seeds(run.tiling, outlet_cells, np.ones_like(outlet_cells))
    gathered = Gathered(run, "stream_area")
    for _, segments in trace(lambda tile: (outlets.cells(tile),)):
        gathered.add(segments)
    return Network(gathered.links(outlet_cells), gathered.cells, tiles)


def trace_all(streams: Streams, save: Saver, run: Run, placed: Placement | None) -> Network:
    """The rasters of the routing are saved on the way."""
    network = _network(run, placed, partial(streams.each_tile, run, TRACING, partial(_trace_summed, save)), None)
    run.facts["greatest_area"] = float(network.links.accumulation.max(initial=streams.area))
    return network


def trace_given(
    directions: MarkedCodes, km2_of: Window, least_km2: float, tiles: Sequence[int], run: Run, placed: Placement | None
) -> Network:
    """In some tiles, where a given accumulation reaches ``least_km2``."""
    action = partial(_trace_read, directions, km2_of, least_km2)
    # With no outlet on the raster there is no tile, and any one gives the empty network.
    return _network(run, placed, partial(run.each_tile, TRACING, action, only=tiles or [0]), tiles)


def _numbers_in(listed: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Where each cell stands in a list whose item 0 stands for none."""
    return places_in(listed, cells).clip(0)


def _largest_first(labels: np.ndarray, links: Links, label_of_link: np.ndarray) -> np.ndarray:
    km2 = np.zeros(labels.max(initial=0) + 1)
    np.maximum.at(km2, label_of_link, links.accumulation)
    return labels[np.argsort(-km2[labels], kind="stable")]


def _seats_by_link(outlets: Seats, links: Links) -> tuple[Seats, np.ndarray, np.ndarray]:
    """Also returns the outlets' seats that are no link's last cell, and the new label of each of all their seats."""
    link_of_seat = places_in(links.last, outlets.last_cell)
    is_used = outlets.last_cell != NOWHERE
    is_used[outlets.shapes.shape] = True
    # An outlet that is on no stream has no link, and gets a label after those of the links. So does a shape.
    off_stream = np.flatnonzero(is_used & (link_of_seat == NOWHERE))
    label = link_of_seat + 1
    label[off_stream] = links.count + 1 + np.arange(off_stream.size)
    shape, outflow, is_own = outlets.shapes
    shapes = ShapeLabels(label[shape], label[outflow], is_own & (link_of_seat[outflow] == NOWHERE))
    last_cell = np.concatenate([[NOWHERE], links.last, outlets.last_cell[off_stream]])
    return Seats(last_cell, shapes), off_stream, label


def _catchments(seats: Seats, is_whole: bool) -> np.ndarray:
    """The labels of those that have land."""
    shape, outflow, is_own = seats.shapes
    has_land = seats.last_cell != NOWHERE
    has_land[outflow[is_own]] = False
    has_land[shape if is_whole else shape[is_own]] = True
    return np.flatnonzero(has_land)


def divide_land(run: Run, network: Network, placed: Placement | None, split: str) -> SubBasins:
    """One sub-basin for each outlet or outflow; or with the split LINKS, one for each link above those.

    Links are counted from 0. Outlets and labels are counted from 1, so that 0 means none, and their arrays begin with
    an item that stands for none.
    """
    all_links = network.links
    mouths = np.sort(all_links.last[all_links.downstream == NOWHERE])
    outlets = placed.seats if placed else Seats(np.append(np.int64(NOWHERE), mouths), NO_SHAPES)
    seat_of_link = Tree(all_links.downstream).inherited(_numbers_in(outlets.last_cell, all_links.last))
    links = all_links.only(seat_of_link > 0)
    seat_of_link = seat_of_link[seat_of_link > 0]
    run.facts["highest_order"] = int(links.strahler.max(initial=1))

    if split == LINKS:
        seats, off_stream, label_at_outlet = _seats_by_link(outlets, links)
        seat_of_label = np.concatenate([[0], seat_of_link, off_stream])
        label_of_link = np.arange(1, links.count + 1)
    else:
        seats = outlets
        seat_of_label = label_at_outlet = np.arange(outlets.last_cell.size)
        label_of_link = seat_of_link

    labels = _catchments(seats, split == WHOLE)
    if split == LINKS or not placed:
        labels = _largest_first(labels, links, label_of_link)
    point = outlets.shapes.owners().of(seat_of_label) if placed else np.zeros_like(seat_of_label)
    return SubBasins(labels, seats, point, label_at_outlet, links, network.cells, label_of_link)


def mouths(run: Run, basins: SubBasins, areas: Areas) -> list[Outlet]:
    """The outlets of a run with no points. The largest are logged."""
    labels = basins.label_at_outlet[1:]
    rows, columns = np.divmod(basins.seats.last_cell[labels], run.grid.columns)
    x, y = run.grid.centre(rows, columns)
    found = [
        Outlet(f"Catchment {label}", east, north, label)
        for label, east, north in zip(labels.tolist(), x.tolist(), y.tolist())
    ]
    for mouth in found:
        mouth.take_numbers(areas)
    largest = sorted(found, key=lambda mouth: -(mouth.total_km2 or 0))[:OUTLETS_IN_LOG]
    run.findings += [f"{mouth.name} drains {mouth.total_km2:,.6g} km²." for mouth in largest]
    return found
