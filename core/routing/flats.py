"""Flats across tiles. Only two distances cross a border, and only a tile that hears of a shorter one looks again."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, Callable

import numpy as np

from ..common.codes import COLUMN_STEP, ROW_STEP
from ..engine.jit import kernel
from ..engine.layouts import PerItem, PerNode, PerSlot
from ..engine.perimeter import node_at, per_node, position_of, ring_values, slot_count
from ..engine.scratch import TileStore
from ..engine.tiling import Tile, Tiling
from ..jobs.run import Run
from . import flat_tile
from .flat_tile import FAR, HIGH, LOW, Rim

JOINING, DRAINING = "joining flats", "draining flats"
BYTES_PER_NODE = 12
# Fewer tiles than this are not worth a round trip to other threads or machines.
FEW_TILES = 4


def mark_tile(tiling: Tiling, states: TileStore, tile: Tile, elevations: np.ndarray, state: np.ndarray) -> Rim | None:
    """Mark a tile's flats, and keep it. ``state`` are the codes of the steepest descent."""
    rim = flat_tile.classify(tiling, tile, elevations, state)
    states.put(tile.number, state)
    return rim


def _look_again(tiling: Tiling, states: TileStore, tile: Tile, news: np.ndarray) -> tuple[int, np.ndarray]:
    return tile.number, flat_tile.reach(tiling, tile, states.get(tile.number, tile.padded), news)


def _drain_tile(
    tiling: Tiling, states: TileStore, then: Callable[[Tile, np.ndarray], Any], tile: Tile, *borders: Any
) -> Any:
    state = states.get(tile.number, tile.padded)
    flat_tile.drain(tiling, tile, state, *borders)
    return then(tile, state)


@kernel
def _find_exits(tiling: Tiling, flat: PerNode, ways: PerNode, low: PerNode, fresh: PerNode) -> None:
    """Settle which equally high neighbours in other tiles are ways out, and which are more of the flat."""
    slots = slot_count(tiling)
    for node in range(flat.size):
        if flat[node]:
            number = node // slots
            row, column = position_of(tiling, number, node - number * slots)
            for towards in range(8):
                to_row, to_column = row + ROW_STEP[towards], column + COLUMN_STEP[towards]
                if ways[node] >> towards & 1:
                    other = node_at(tiling, to_row, to_column)
                    if other // slots != number and flat[other]:
                        ways[node] -= 1 << towards
            if ways[node] and low[node] > 1:
                low[node] = 1
                fresh[node] = True


@kernel
def _cross_borders(
    tiling: Tiling,
    number: int,
    reached: PerSlot,
    flat: PerNode,
    distance: PerNode,
    fresh: PerNode,
    dirty: PerItem,
) -> None:
    """Take in one distance for a tile's rim, and offer it, plus one, to the flat cells of other tiles."""
    slots = slot_count(tiling)
    first = number * slots
    for slot in range(slots):
        if reached[slot] == FAR or reached[slot] > distance[first + slot]:
            continue
        distance[first + slot] = reached[slot]
        row, column = position_of(tiling, number, slot)
        for towards in range(8):
            other = node_at(tiling, row + ROW_STEP[towards], column + COLUMN_STEP[towards])
            if not first <= other < first + slots and flat[other] and reached[slot] + 1 < distance[other]:
                distance[other] = reached[slot] + 1
                fresh[other] = True
                dirty[other // slots] = True


class _RimFlats:
    """The flats on all rims. No flat cell lies at the raster's edge, so each has all its neighbours."""

    def __init__(self, tiling: Tiling, rims: Iterable[tuple[Tile, Rim | None]]) -> None:
        self._tiling = tiling
        self._flat = per_node(tiling, np.bool_)
        self._ways = per_node(tiling, np.uint8)
        self._distances = np.full((2, *self._flat.shape), FAR, np.uint32)
        self._fresh = np.zeros(self._distances.shape, np.bool_)
        for tile, rim in rims:
            if rim:
                self._flat[tile.number], self._ways[tile.number], self._distances[:, tile.number] = rim
        self.dirty = np.zeros(tiling.tile_count, np.bool_)

    def connect(self) -> None:
        """Let each rim hear what its neighbours found alone."""
        _find_exits(
            self._tiling, self._flat.ravel(), self._ways.ravel(), self._distances[LOW].ravel(), self._fresh[LOW].ravel()
        )
        self.dirty = self._fresh[LOW].any(axis=1)
        for number in np.flatnonzero(self._flat.any(axis=1)).tolist():
            self.take(number, self._distances[:, number])

    def take(self, number: int, reached: np.ndarray) -> None:
        for kind in (LOW, HIGH):
            distance = self._distances[kind].ravel()
            fresh = self._fresh[kind].ravel()
            _cross_borders(self._tiling, number, reached[kind], self._flat.ravel(), distance, fresh, self.dirty)

    def news(self, number: int) -> tuple[Tile, np.ndarray]:
        """Return the distances that a tile has not heard yet."""
        news = np.where(self._fresh[:, number], self._distances[:, number], np.uint32(FAR))
        self._fresh[:, number] = self.dirty[number] = False
        return self._tiling.tile(number), news

    def final(self, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ring = np.array([ring_values(self._tiling, tile, distance, FAR) for distance in self._distances])
        return self._ways[tile.number], self._distances[:, tile.number].copy(), ring


def resolve(
    run: Run,
    states: TileStore,
    rims: Iterable[tuple[Tile, Rim | None]],
    then: Callable[[Tile, np.ndarray], Any],
    phases: tuple[str, str] = (JOINING, DRAINING),
) -> Iterator[tuple[Tile, Any]]:
    """Join the flats across all rims, and return the pass that drains them.

    That yields each tile with ``then(tile, codes)``. The codes of outlets have OUTLET added, and those of flats FLAT.
    """
    joining, draining = phases
    tiling = run.tiling
    borders = _RimFlats(tiling, rims)
    run.aside(tiling.tile_count * slot_count(tiling), borders.connect)
    look = run.cached(joining, partial(_look_again, tiling, states))
    looks = 0
    with run.phase(joining):
        while dirty := np.flatnonzero(borders.dirty).tolist():
            work = list(map(borders.news, dirty))  # All at once, so that none depends on which thread is quicker.
            for number, reached in run.map(look, work, len(dirty), tiling.tile_cells, inline=len(dirty) < FEW_TILES):
                borders.take(number, reached)
                looks += 1
                run.advance(looks / (looks + tiling.tile_count))
    return run.each_tile(draining, partial(_drain_tile, tiling, states, then), borders.final)
