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
from ..engine.scratch import Spool
from ..engine.tiling import NO_CELLS, Tile
from ..jobs.run import Run
from ..routing import flats
from ..routing.direction import descend
from ..routing.flat_tile import Rim
from ..routing.kept_codes import KeptCodes, ending_at_outlets
from ..terrain.spills import OCEAN
from ..terrain.surface import Surface
from ..walks import upstream
from ..walks.upstream import Seeded

DESCENDING, JOINING, FINDING = "descending to pits", "joining raw flats", "finding pits"
COSTS = {DESCENDING: 0.8, JOINING: 0.1, FINDING: 0.6}
MAX_PITS = 2**30 - 1  # With the ponds that they form, they are still counted in 31 bits.


class TilePits(NamedTuple):
    """What a tile needs to be painted."""

    table: np.ndarray  # OCEAN, then the tile's own pits, then the others that its ring drains to.
    own_count: int
    ring: np.ndarray  # For each ring cell, its pit's place in that table.


class PaintedTile(NamedTuple):
    """Padded, with the neighbours' values in the ring."""

    index: np.ndarray  # The place of each cell's pit in the table.
    heights: np.ndarray
    codes: np.ndarray


@dataclass(frozen=True)
class Painter:
    surface: Surface
    directions: KeptCodes

    def __call__(self, tile: Tile, pits: TilePits) -> PaintedTile:
        codes = self.directions.ending_at_gaps(tile)
        index, _ = pieces_of(tile, codes == UNDEFINED)
        upstream.take_from_ends(tile, codes, index, pits.ring)
        return PaintedTile(index, self.surface.tile(tile, halo=True), codes)


class Watersheds(NamedTuple):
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
        return TilePits(table, int(stop - first), places_in(table, on_ring))


def _descend_tile(surface: Surface, directions: KeptCodes, states: Spool, tile: Tile) -> Rim | None:
    return descend(directions.tiling, surface, states, tile, surface.tile(tile, halo=True))


def _survey_tile(directions: KeptCodes, tile: Tile, marked: np.ndarray) -> tuple[upstream.Survey, int]:
    directions.spool.put(tile.number, marked)
    codes = ending_at_outlets(marked)
    pieces, count = pieces_of(tile, codes == UNDEFINED)
    return upstream.survey(directions.tiling, tile, Seeded(codes, NO_CELLS, pieces)), count


def find_watersheds(
    run: Run, surface: Surface, states: Spool, directions: KeptCodes, check_room: Callable[[int], None]
) -> Watersheds:
    """``check_room`` hears the number of pits so far, and may refuse it."""
    on_rims = run.each_tile(DESCENDING, partial(_descend_tile, surface, directions, states))
    surveys = flats.resolve(run, states, on_rims, partial(_survey_tile, directions), (JOINING, FINDING))
    rims = upstream.Rims(run, np.int32, measured=False)
    first_pits = [OCEAN + 1]
    for tile, (survey, count) in surveys:
        first_pits.append(first_pits[-1] + count)
        if first_pits[-1] > MAX_PITS:
            raise FlowtileError(f"{run.input_name} has more than {MAX_PITS:,} pits. Split it along its divides.")
        check_room(first_pits[-1])
        rims.add(tile, survey)
        rims.translate(tile, np.append(OCEAN, np.arange(first_pits[-2], first_pits[-1])))
    census = rims.settle()
    return Watersheds(Painter(surface, directions), rims, np.array(first_pits, np.int64), census.valid)
