"""Visiting only the tiles that some outlets' catchments touch, so that the cost follows them and not the raster."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..common.codes import COLUMN_STEP, ROW_STEP
from ..engine.jit import kernel
from ..engine.layouts import PerItem, PerNode
from ..engine.perimeter import NOWHERE, node_at, per_node, position_of, slot_count
from ..engine.tiling import Tile, Tiling
from ..jobs.run import Run
from ..walks import upstream
from ..walks.labels import FOLLOWING, Followed, Labeller, Labelling, Seeds

UNSEEN, WANTED, SEEN, DIRTY = range(4)


@kernel
def _spread(
    tiling: Tiling,
    target: PerNode,
    seeded: PerNode,
    reached: PerNode,
    state: PerItem,
    stack: PerItem,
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
                        stack[count] = other
                        count += 1
                    state[other] = DIRTY if state[other] >= SEEN else WANTED


def label_upstream_of(run: Run, labeller: Labeller, seeds: Seeds, phase: str = FOLLOWING) -> Labelling:
    tiling = run.tiling
    rims = upstream.Rims(run, np.int32, labeller.measured)
    seeded = per_node(tiling, np.bool_)
    reached = per_node(tiling, np.bool_).ravel()
    state = np.full(tiling.tile_count, UNSEEN, np.uint8)
    stack = np.empty(tiling.tile_count, np.int64)
    state[seeds.tiles()] = WANTED

    def followed() -> Iterator[tuple[Tile, Followed]]:
        seen = 0
        while wanted := np.flatnonzero(state == WANTED).tolist():
            tiles = list(map(tiling.tile, wanted))
            work = ((tile, seeds.cells(tile)) for tile in tiles)
            for tile, found in zip(tiles, run.map(labeller.follow, work, len(tiles), tiling.tile_cells)):
                seeded[tile.number] = found.survey.value != 0
                seen += 1
                yield tile, found
                run.advance(seen / tiling.tile_count)
            state[wanted] = DIRTY
            stack[: len(wanted)] = wanted
            _spread(tiling, rims.target.ravel(), seeded.ravel(), reached, state, stack, len(wanted))

    with run.phase(phase):
        return Labelling(run, rims, seeds, followed())
