"""Visiting only the tiles that some outlets' catchments touch, so that the cost follows them and not the raster."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..common.codes import COLUMN_STEP, ROW_STEP
from ..engine.jit import kernel
from ..engine.perimeter import NOWHERE, node_at, per_node, position_of, slot_count
from ..engine.tiling import Tile, Tiling
from ..jobs.job import Job
from ..walks import upstream
from ..walks.labels import FOLLOWING, Followed, Labeller, Labelling, Seeds

UNSEEN, WANTED, SEEN, DIRTY = range(4)


@kernel
def _spread(
    tiling: Tiling,
    target: np.ndarray,
    seeded: np.ndarray,
    reached: np.ndarray,
    state: np.ndarray,
    stack: np.ndarray,
    count: int,
) -> None:
    """Marks the nodes that drain to a seed, starting from the tiles on the stack, and wants the tiles beside them."""
    slots = slot_count(tiling)
    while count:
        count -= 1
        number = stack[count]
        state[number] = SEEN
        for node in range(number * slots, (number + 1) * slots):
            if reached[node] or not (seeded[node] or (target[node] != NOWHERE and reached[target[node]])):
                continue
            reached[node] = True
            row, column = position_of(tiling, number, node - number * slots)
            for towards in range(8):
                other = node_at(tiling, row + ROW_STEP[towards], column + COLUMN_STEP[towards]) // slots
                if other != NOWHERE and other != number:
                    if state[other] == SEEN:
                        stack[count], count = other, count + 1
                    state[other] = DIRTY if state[other] >= SEEN else WANTED


def upstream_of(job: Job, labeller: Labeller, seeds: Seeds) -> Labelling:
    tiling, rims = job.tiling, upstream.Rims(job, np.int32, labeller.measured)
    seeded, reached = per_node(tiling, np.bool_), per_node(tiling, np.bool_).ravel()
    state, stack = np.full(tiling.tile_count, UNSEEN, np.uint8), np.empty(tiling.tile_count, np.int64)
    state[seeds.tiles()] = WANTED

    def followed() -> Iterator[tuple[Tile, Followed]]:
        seen = 0
        while wanted := np.flatnonzero(state == WANTED).tolist():
            tiles = list(map(tiling.tile, wanted))
            work = ((tile, seeds.cells(tile)) for tile in tiles)
            for tile, found in zip(tiles, job.map(labeller.follow, work, len(tiles), tiling.tile_cells)):
                seeded[tile.number], seen = found.survey.value != 0, seen + 1
                yield tile, found
                job.advance(seen / tiling.tile_count)
            state[wanted], stack[: len(wanted)] = DIRTY, wanted
            _spread(tiling, rims.target.ravel(), seeded.ravel(), reached, state, stack, len(wanted))

    with job.phase(FOLLOWING):
        return Labelling(rims, seeds, followed())
