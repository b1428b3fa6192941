"""The deepest fill and the deepest cut. The log gives their places, since a wrong river most often begins there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..engine import outbox
from ..engine.tiling import Tile
from ..jobs.run import Run
from ..terrain.surface import Surface

TOPIC = "earthworks"


class Deepest(NamedTuple):
    """A depth and its place, negated so that of equal depths the first in row order is the greater."""

    depth: float = 0
    minus_row: int = 0
    minus_column: int = 0


def _deepest(tile: Tile, cells: np.ndarray, depths: np.ndarray) -> Deepest:
    depth = float(np.fmax.reduce(depths, initial=0))
    if not depth:
        return Deepest()
    row, column = tile.position(cells[depths == depth].min())
    return Deepest(depth, -int(row), -int(column))


def _deepest_cut(surface: Surface, tile: Tile, filled: np.ndarray) -> Deepest:
    """Find a tile's deepest cut, as far as the fill has left it open, and without the burn depth."""
    if not surface.cuts:
        return Deepest()
    cuts, cells = surface.cuts.of_tile(tile)
    floors = np.maximum(cuts["level"], filled.ravel()[cells])
    return _deepest(tile, cells, np.subtract(cuts["elevation"], floors, dtype=np.float64))


def note(surface: Surface, tile: Tile, filled: np.ndarray, bottoms: np.ndarray, before: np.ndarray) -> None:
    """Note a tile's deepest fill and cut. ``bottoms`` are the cells that may have risen most, from ``before``."""
    rises = np.subtract(filled.ravel()[bottoms], before, dtype=np.float64)
    if surface.rivers:  # A trench that fills up again was no depression in the DEM.
        _, burnt = surface.rivers.of_tile(tile)
        rises[np.isin(bottoms, burnt)] -= surface.burn_depth
    sea = surface.outfalls.sea_of(tile)
    if sea is not None:
        rises[sea.ravel()[bottoms]] = 0
    outbox.note(TOPIC, (_deepest(tile, bottoms, rises), _deepest_cut(surface, tile, filled)))


def report(run: Run, surface: Surface, can_be_mended: bool = True) -> None:
    """Log the deepest of those that were noted."""
    fills, cuts = zip(*run.take_notes(TOPIC))

    def tell(name: str, deepest: Deepest, advice: str) -> None:
        if deepest.depth:
            depth = surface.reader.unit.text(deepest.depth * surface.reader.source.scale)
            place = run.grid.describe_place(-deepest.minus_row, -deepest.minus_column)
            run.summary.append(f"The deepest {name} is {depth}, at {place}. {advice}")

    advice = "If no road, dam or gorge is there, set ⟦max_cut⟧ or lower ⟦barrier_width⟧."
    tell("cut", max(cuts), advice)
    advice = "For a real sink there, give ⟦sinks⟧; for a road or bridge, ⟦culverts⟧ or ⟦breach_distance⟧."
    tell("fill", max(fills), advice if can_be_mended else f"{advice} Prepare DEM has those.")
