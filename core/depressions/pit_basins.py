"""The pit that each cell drains to. It is never stored: each pass paints it again from the kept directions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..common.codes import UNDEFINED
from ..common.errors import FlowtileError
from ..engine.lists import places_in
from ..engine.patches import pieces_of
from ..engine.scratch import TileStore
from ..engine.tiling import NO_CELLS, Tile, Tiling
from ..jobs.run import Run
from ..routing import flats
from ..routing.direction import descend
from ..routing.flat_tile import Rim
from ..terrain.spills import OCEAN
from ..terrain.surface import Surface
from ..walks import upstream
from ..walks.upstream import SeededTile, ending_at_outlets

DESCENDING, JOINING, FINDING = "descending to pits", "joining raw flats", "finding pits"
COSTS = {DESCENDING: 0.8, JOINING: 0.1, FINDING: 0.6}
MAX_PITS = 2**30 - 1  # With the ponds that they form, they are still counted in 31 bits.


class TilePits(NamedTuple):
    """The pits that a tile's cells drain to."""

    table: np.ndarray  # OCEAN, then the tile's own pits, then the others that its ring drains to.
    ring: np.ndarray  # For each ring cell, its pit's place in that table. That is all it takes to paint the tile.


class PaintedTile(NamedTuple):
    """A padded tile with each cell's pit, and with the neighbours' values in the ring."""

    index: np.ndarray  # The place of each cell's pit in the table.
    elevations: np.ndarray
    codes: np.ndarray


@dataclass(frozen=True)
class Painter:
    tiling: Tiling
    surface: Surface
    directions: TileStore

    def __call__(self, tile: Tile, ring: np.ndarray) -> PaintedTile:
        codes = ending_at_outlets(self.directions.rows(tile.number, 0, tile.padded))
        index, _ = pieces_of(tile, codes == UNDEFINED)
        upstream.take_from_ends(tile, codes, index, ring)
        return PaintedTile(index, self.surface.tile(tile, halo=True), codes)


class PitBasins(NamedTuple):
    """Pits are numbered from 1, tile by tile. A pit with a flat floor counts once in each tile that it reaches."""

    paint: Painter
    rims: upstream.Rims
    first_pits: np.ndarray  # Of each tile, and then the number of pits with the ocean.
    land_cells: int

    @property
    def pit_count(self) -> int:
        return int(self.first_pits[-1])

    def pits_of(self, tile: Tile) -> TilePits:
        first, stop = self.first_pits[tile.number : tile.number + 2]
        on_ring = np.asarray(self.rims.ring(tile).values)
        others = np.unique(on_ring[(on_ring != OCEAN) & ((on_ring < first) | (on_ring >= stop))])
        table = np.concatenate([[OCEAN], np.arange(first, stop), others]).astype(np.int32)
        return TilePits(table, places_in(table, on_ring))


def _descend_tile(tiling: Tiling, surface: Surface, states: TileStore, tile: Tile) -> Rim | None:
    return descend(tiling, surface, states, tile, surface.tile(tile, halo=True))


def _survey_tile(tiling: Tiling, directions: TileStore, tile: Tile, marked: np.ndarray) -> tuple[upstream.Survey, int]:
    directions.put(tile.number, marked)
    codes = ending_at_outlets(marked)
    pieces, count = pieces_of(tile, codes == UNDEFINED)
    return upstream.survey(tiling, tile, SeededTile(codes, NO_CELLS, pieces)), count


def find_pit_basins(
    run: Run, surface: Surface, states: TileStore, directions: TileStore, check_room: Callable[[int], None]
) -> PitBasins:
    """Find the pit that each cell drains to. ``check_room`` hears the number of pits so far, and may refuse it."""
    on_rims = run.each_tile(DESCENDING, partial(_descend_tile, run.tiling, surface, states))
    surveys = flats.resolve(run, states, on_rims, partial(_survey_tile, run.tiling, directions), (JOINING, FINDING))
    rims = upstream.Rims(run, np.int32, measured=False)
    first_pits = [OCEAN + 1]
    for tile, (survey, count) in surveys:
        first_pits.append(first_pits[-1] + count)
        if first_pits[-1] > MAX_PITS:
            raise FlowtileError(f"{run.input_name} has more than {MAX_PITS:,} pits. Split it along its divides.")
        check_room(first_pits[-1])
        rims.add(tile, survey)
        rims.translate(tile, np.append(OCEAN, np.arange(first_pits[-2], first_pits[-1])))
    cell_counts = rims.settle()
    return PitBasins(Painter(run.tiling, surface, directions), rims, np.array(first_pits, np.int64), cell_counts.valid)
