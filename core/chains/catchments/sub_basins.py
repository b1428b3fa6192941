"""The stream network, cut at the outlets, and the sub-basins into which that divides the land.

A *sub-basin* is the land that drains to one last cell without passing another's. Its number is its *label*, from 1. A
catchment is one sub-basin, or with the split "whole", one and all those above it.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...basins.areas import Areas
from ...basins.outlets import Outlet
from ...basins.placement import OUTLETS_IN_LOG, Placement
from ...engine.lists import places_in
from ...engine.perimeter import NOWHERE
from ...engine.scratch import Tape
from ...engine.tiling import NO_CELLS, Tile
from ...flow.accumulation import Accumulator, Summed
from ...jobs.run import Run
from ...rasters.outputs import Output, Sink, sink_of
from ...streams.links import Gathered, Links
from ...streams.network import TRACING
from ...streams.segments import TileSegments, cut, segments_of
from ...walks.labels import Seeds
from ...walks.trees import Tree
from ..drained import Streams

COSTS = {TRACING: 1.0}


class Network(NamedTuple):
    links: Links
    cells: Tape  # Those of the links' lines.


class SubBasins(NamedTuple):
    labels: np.ndarray  # Those that have land: in the order of the user's points, or else the largest first.
    last_cell: np.ndarray  # By label. NOWHERE for the unused label 0, and for a point that got no cell.
    point: np.ndarray  # By label: the number of the user's point that it drains to first, or 0.
    label_at_outlet: np.ndarray  # By the number of the point, or with no points, of the river's mouth.
    links: Links  # Only those above an outlet.
    link_cells: Tape
    label_of_link: np.ndarray


def _trace_tile(
    accumulator: Accumulator, sink: Sink | None, tile: Tile, summed: Summed, is_stream: np.ndarray, outlets: np.ndarray
) -> TileSegments:
    """The accumulation is stored on the way, if it is wanted."""
    if sink:
        accumulator.store(sink, tile, summed)
    pieces = cut(accumulator.tiling, tile, summed.codes, is_stream, outlets)
    last_km2 = accumulator.shares.value_of(summed.totals.ravel()[pieces.last])
    return segments_of(accumulator.tiling, tile, summed.codes, pieces, last_km2)


def trace_network(run: Run, streams: Streams, points: Placement | None, accumulation: Output | None) -> Network:
    """A link ends at a junction, and also at each of the points."""
    outlet_cells = points.cells[points.cells != NOWHERE] if points else NO_CELLS
    outlets = Seeds(run.tiling, outlet_cells, np.ones_like(outlet_cells))
    trace = partial(_trace_tile, streams.drained.accumulator, sink_of(accumulation))
    gathered = Gathered(run, "stream_area")
    for _, segments in streams.each_tile(run, TRACING, trace, lambda tile: (outlets.cells(tile),)):
        gathered.add(segments)
    links = gathered.links(outlet_cells)
    run.facts["greatest_area"] = float(links.accumulation.max(initial=streams.area))
    return Network(links, gathered.cells)


def _numbers_in(listed: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Where each cell stands in a list whose item 0 stands for none."""
    return places_in(listed, cells).clip(0)


def _largest_first(labels: np.ndarray, links: Links, label_of_link: np.ndarray) -> np.ndarray:
    km2 = np.zeros(labels.max(initial=0) + 1)
    np.maximum.at(km2, label_of_link, links.accumulation)
    return labels[np.argsort(-km2[labels], kind="stable")]


def divide_land(run: Run, network: Network, points: Placement | None, by_link: bool) -> SubBasins:
    """One sub-basin for each outlet; or ``by_link``, one for each link above an outlet.

    Links are counted from 0. Outlets and labels are counted from 1, so that 0 means none, and their arrays begin with
    an item that stands for none.
    """
    all_links = network.links
    mouths = np.sort(all_links.last[all_links.downstream == NOWHERE])
    outlets = np.append(np.int64(NOWHERE), points.cells if points else mouths)
    outlet_of_link = Tree(all_links.downstream).inherited(_numbers_in(outlets, all_links.last))
    links = all_links.only(outlet_of_link > 0)
    outlet_of_link = outlet_of_link[outlet_of_link > 0]
    run.facts["highest_order"] = int(links.strahler.max(initial=1))

    if by_link:
        # An outlet that is on no stream has no link, and gets a label after those of the links.
        off_stream = np.flatnonzero((outlets != NOWHERE) & ~np.isin(outlets, links.last))
        last_cell = np.concatenate([[NOWHERE], links.last, outlets[off_stream]])
        outlet_of_label = np.concatenate([[0], outlet_of_link, off_stream])
        label_at_outlet = _numbers_in(last_cell, outlets)
        label_of_link = np.arange(1, links.count + 1)
    else:
        last_cell = outlets
        outlet_of_label = label_at_outlet = np.arange(outlets.size)
        label_of_link = outlet_of_link

    labels = np.flatnonzero(last_cell != NOWHERE)
    if by_link or not points:
        labels = _largest_first(labels, links, label_of_link)
    point = outlet_of_label if points else np.zeros_like(outlet_of_label)
    return SubBasins(labels, last_cell, point, label_at_outlet, links, network.cells, label_of_link)


def mouths(run: Run, basins: SubBasins, areas: Areas) -> list[Outlet]:
    """The outlets of a run with no points. The largest are logged."""
    labels = basins.label_at_outlet[1:]
    rows, columns = np.divmod(basins.last_cell[labels], run.grid.columns)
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
