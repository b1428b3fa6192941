"""The bed of a stream: the ground along it, with every hump taken out that is shorter than the barrier width.

Where a stream passes under a road, the DEM has the road. A cell's bed is the lowest level at which there is ground both
above and below it on the stream, at most that width apart. That is a morphological opening. It leaves a pit as it is,
which a running minimum would spread down the stream.

A *stem* runs from a source down to where it joins a larger stream, or ends. So each stream cell has one way up.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Callable, NamedTuple

import numpy as np

from ..engine.cell_records import CellRecords, records
from ..engine.jit import kernel
from ..engine.layouts import PerItem
from ..engine.lists import batches, first_of_each, starts_of
from ..engine.perimeter import NOWHERE
from ..jobs.run import Run
from ..routed_grid import RoutedGrid
from ..shapes.cells import cells_along
from ..shapes.joining import joined, joints
from ..shapes.layer import ShapeLayer
from ..terrain.breaching import WIDTH_TOLERANCE
from ..terrain.surface import Surface, sample
from ..walks.trees import Tree
from .lines import VERTICES_PER_BATCH, VERTICES_PER_LINE, Lines
from .links import Links

LAYING = "finding the bed"


@kernel
def _open(travelled: PerItem, sizes: PerItem, width: float, stack: PerItem, lowered: PerItem, bed: PerItem) -> None:
    """Take the humps out of ``bed``, which begins as the ground.

    The stack holds the cells that no lower one has followed yet. A cell whose lower neighbours on both sides are close
    enough gets the bed of the higher of them. That is known only later, so ``lowered`` lists the pairs until then.
    """
    first = 0
    for size in sizes:
        top = count = 0
        for cell in range(first, first + size):
            while top and bed[stack[top - 1]] > bed[cell]:
                top -= 1
                if top and travelled[cell] - travelled[stack[top - 1]] <= width:
                    lowered[count, 0] = stack[top]
                    lowered[count, 1] = stack[top - 1] if bed[stack[top - 1]] > bed[cell] else cell
                    count += 1
            stack[top] = cell
            top += 1
        for pair in range(count - 1, -1, -1):
            bed[lowered[pair, 0]] = bed[lowered[pair, 1]]
        first += size


def bed_of(ground: np.ndarray, travelled: np.ndarray, sizes: np.ndarray, width: float) -> np.ndarray:
    """Find the bed along lines that lie end to end, with so many cells each. Nodata holds no water back."""
    bed = np.where(np.isnan(ground), np.inf, ground).astype(np.float64)
    longest = int(sizes.max(initial=0))
    _open(travelled, sizes, width * WIDTH_TOLERANCE, np.empty(longest, np.int64), np.empty((longest, 2), np.int64), bed)
    return np.minimum(bed, ground)


class Stems(NamedTuple):
    """Some stems, end to end. Each goes on down the stream that it joins, as far as its bed may depend on that."""

    lines: Lines
    cells: np.ndarray  # The record of each vertex, with its ``ground``,
    places: np.ndarray  # its place among all streams' cells,
    is_own: np.ndarray  # whether it belongs to the stem itself,
    bed: np.ndarray  # and its bed, as stored.


def _sources_and_sizes(links: Links) -> tuple[np.ndarray, np.ndarray]:
    """Return the first link of each stem, and its number of cells."""
    donors = np.flatnonzero(links.downstream != NOWHERE)
    # The main donor of each link is its largest, and of equals the one whose last cell is first in row order.
    areas = links.accumulation[donors].astype(np.float32)  # Rounded, so that the order of adding cannot decide.
    main = donors[first_of_each(links.downstream[donors], -areas, links.last[donors])]
    next_in_stem = np.full(links.count, NOWHERE, np.int64)
    next_in_stem[main] = links.downstream[main]
    stem = Tree(next_in_stem).inherited(np.where(next_in_stem == NOWHERE, np.arange(1, links.count + 1), 0))
    is_source = np.ones(links.count, np.bool_)
    is_source[links.downstream[main]] = False
    sizes = np.bincount(stem, links.vertex_counts - (links.downstream != NOWHERE)).astype(np.int64)
    return np.flatnonzero(is_source), sizes[stem[is_source]]


def _stems(run: Run, links: Links, width: float) -> Iterator[Stems]:
    sources, own_sizes = run.aside(links.count, lambda: _sources_and_sizes(links))
    most_sizes = own_sizes + run.grid.cells_in(width)
    for batch in batches(most_sizes + VERTICES_PER_LINE, VERTICES_PER_BATCH):
        run.advance(batch.start / sources.size)
        cells, places, sizes = links.cells_below(sources[batch], most_sizes[batch])
        rows, columns = np.divmod(cells["cell"], run.grid.columns)
        lines = Lines.through(run.grid, rows, columns, sizes)
        is_own = np.arange(places.size) < np.repeat(starts_of(sizes) + own_sizes[batch], sizes)
        yield Stems(lines, cells, places, is_own, bed_of(cells["ground"], lines.travelled(), sizes, width))


def _lowered(rows: np.ndarray, columns: np.ndarray, ground: np.ndarray, bed: np.ndarray) -> np.ndarray:
    is_hump = bed < ground
    return records(row=rows[is_hump], column=columns[is_hump], level=bed[is_hump])


def _along_mapped_rivers(run: Run, raw: Surface, rivers: ShapeLayer, width: float) -> Iterator[np.ndarray]:
    for pieces in rivers.batches():
        lines = joined(pieces, joints(pieces))
        chunks = list(cells_along(run, lines))
        rows, columns, along = map(np.concatenate, zip(*chunks))
        order = along.argsort(kind="stable")
        rows, columns = rows[order], columns[order]
        _, sizes = np.unique(np.searchsorted(lines.starts, along[order], "right"), return_counts=True)
        if sizes.size:
            ground = sample(run, raw, rows, columns, lambda _: run.check_cancel())
            travelled = Lines.through(run.grid, rows, columns, sizes).travelled()
            yield _lowered(rows, columns, ground, bed_of(ground, travelled, sizes, width))


def humps(
    run: Run, routed: RoutedGrid, links: Links, look: Callable[[Stems], None], mapped_rivers: ShapeLayer | None = None
) -> CellRecords | None:
    """Find the cells of streams and mapped rivers that lie above their bed, each with that ``level``.

    ``look`` sees every stem on the way. None if there is no such cell.
    """
    raw = routed.surface.raw
    width = routed.barrier_width
    found = CellRecords(run.scratch / "humps", run.tiling)
    with run.phase(LAYING):
        for stems in _stems(run, links, width):
            look(stems)
            own_bed = np.where(stems.is_own, stems.bed, np.inf)
            found.add(_lowered(stems.lines.rows, stems.lines.columns, stems.cells["ground"], own_bed))
        for lowered in _along_mapped_rivers(run, raw, mapped_rivers, width) if mapped_rivers else ():
            found.add(lowered)
    return found.close() if found.count else None
