"""What the map of each catchment shows. Positions are rows and columns, whole at cell centres."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ....engine.lists import batches, ranges
from ....engine.tiling import Tiling
from ....jobs.run import Run
from ....streams.lines import Lines, link_lines
from ....terrain.parts import Batch
from ....terrain.polygon_cells import runs_inside
from ....terrain.shapes import on_grid
from ....terrain.surface import Surface, sample
from ....vectors.wkb import POLYGON
from ..land import Land
from ..paths import LongestPaths
from ..sub_basins import SubBasins

MOST_HEIGHTS_ACROSS = 300
MOST_LINKS = 400
HEIGHTS_PER_BATCH = 2**20


class Relief(NamedTuple):
    """Heights at even intervals from a first row and column. They are NaN outside the catchment."""

    top: int
    left: int
    interval: int
    heights: np.ndarray


class Sketch(NamedTuple):
    outline: Batch
    relief: Relief
    streams: list[tuple[Lines, np.ndarray]]  # With the km² that drain through each.
    longest_path: Lines | None
    outlet: tuple[int, int]


def _blank_relief(outline: Batch) -> tuple[Relief, np.ndarray]:
    """Also returns the places in its heights that lie inside the catchment. Nothing else need be read."""
    top, left = (math.ceil(axis.min()) for axis in (outline.rows, outline.columns))
    rows, columns = math.ceil(outline.rows.max()) - top, math.ceil(outline.columns.max()) - left
    interval = math.ceil(max(rows, columns) / MOST_HEIGHTS_ACROSS)
    shape = math.ceil(rows / interval), math.ceil(columns / interval)
    thinned = outline._replace(rows=(outline.rows - top) / interval, columns=(outline.columns - left) / interval)
    (runs,) = runs_inside(Tiling.of(*shape, *shape), thinned, thinned.vertex_features())
    inside = ranges(runs["row"].astype(np.int64) * shape[1] + runs["column"], runs["length"])
    return Relief(top, left, interval, np.full(shape, np.nan, np.float32)), inside


def _reliefs(run: Run, raw: Surface, outlines: list[Batch]) -> Iterator[Relief]:
    """Several are read together, so that nested catchments do not read the same tiles one after another."""
    blanks = [_blank_relief(outline) for outline in outlines]
    sizes = np.array([inside.size for _, inside in blanks], np.int64)
    for batch in batches(sizes, HEIGHTS_PER_BATCH):
        rows, columns = [], []
        for relief, inside in blanks[batch]:
            down, across = np.divmod(inside, relief.heights.shape[1])
            rows.append(relief.top + down * relief.interval)
            columns.append(relief.left + across * relief.interval)
        heights = sample(run, raw, np.concatenate(rows), np.concatenate(columns))
        for (relief, inside), own in zip(blanks[batch], np.split(heights, np.cumsum(sizes[batch]))):
            relief.heights.ravel()[inside] = own
            yield relief


def _largest_streams(run: Run, basins: SubBasins, members: np.ndarray) -> list[tuple[Lines, np.ndarray]]:
    km2 = basins.links.accumulation
    inside = np.flatnonzero(members[basins.label_of_link])
    is_drawn = np.zeros(km2.size, np.bool_)
    is_drawn[inside[np.argsort(-km2[inside].round(9), kind="stable")[:MOST_LINKS]]] = True
    links = basins.links.only(is_drawn)
    drawn = link_lines(run.grid, links, basins.link_cells, lambda _: run.check_cancel())
    return [(lines, links.accumulation[batch]) for batch, lines in drawn]


def of(
    run: Run, raw: Surface, basins: SubBasins, land: Land, paths: LongestPaths, shapes: Mapping[int, bytes]
) -> Iterator[Sketch]:
    """For each label that has its shape given in WKB."""
    outlines = [on_grid(run.grid, [shape], 0, "A catchment", (POLYGON,)) for shape in shapes.values()]
    for done, (label, outline, relief) in enumerate(zip(shapes, outlines, _reliefs(run, raw, outlines))):
        run.advance(done / len(shapes))
        streams = _largest_streams(run, basins, land.grouping.members(label))
        longest = next(paths.lines(run, np.array([label])))[1] if paths.metres[label] else None
        outlet = int(basins.seats.last_cell[land.areas.main_outflow[label]])
        yield Sketch(outline, relief, streams, longest, divmod(outlet, run.grid.columns))
