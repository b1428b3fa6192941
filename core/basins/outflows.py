"""Where water leaves the lines and polygons that are outlets.

An *outflow* is a cell of a shape whose receiver is not in the shape, or a cell that drains into the shape's nodata, as
on the shore of a masked lake. All that reaches a shape passes one, so its outflows stand for it as points would.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..common.codes import COLUMN_STEP, NODATA, ROW_STEP, UNDEFINED
from ..common.errors import FlowtileError
from ..common.wording import size_text
from ..engine import limits
from ..engine.lists import batches, grouped, ranges
from ..engine.neighbours import opposite
from ..engine.tiling import NO_CELLS, Tile, Tiling
from ..jobs.run import Run
from ..rasters.grid import Grid
from ..routed_grid import Window
from ..shapes.cells import lengths_of, runs_of
from ..shapes.layer import GridShapes, on_grid, parts_on_raster
from ..vectors import wkb

BLOCK = 512
BYTES_PER_BUNDLE = 2**20
BYTES_PER_CELL = 250  # Along a shape, through to its catchment's outline. Nearly every cell of a line is an outflow.
_DOWN, _ACROSS = np.array([ROW_STEP, COLUMN_STEP], np.int64)


class Outflows(NamedTuple):
    """The outflows, in the order of their shapes. Cells are those of the raster, row by row."""

    shape: np.ndarray
    cell: np.ndarray


NO_OUTFLOWS = Outflows(NO_CELLS, NO_CELLS)


class _Cover:
    """Tells which cells some shapes have.

    Their runs are laid along one line: shape by shape, and row by row in each.
    """

    def __init__(self, tiling: Tiling, runs: np.ndarray) -> None:
        self._tiling = tiling
        starts = self._places(runs["shape"], runs["row"].astype(np.int64), runs["column"])
        order = starts.argsort()
        self._starts = starts[order]
        self._reach = np.maximum.accumulate(self._starts + runs["length"][order])

    def _places(self, shape: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return (shape * self._tiling.rows + row) * self._tiling.columns + column

    def holds(self, shape: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        places = self._places(shape, row, column)
        run = np.searchsorted(self._starts, places, "right") - 1
        return self._tiling.holds(row, column) & (run >= 0) & (places < self._reach[run])


def _outflows_in(codes_of: Window, cover: _Cover, columns: int, block: Tile, runs: np.ndarray) -> Outflows:
    top, left = block.top - 1, block.left - 1
    codes = codes_of(top, left, *block.padded)
    found = [NO_OUTFLOWS]
    for batch in batches(runs["length"], BLOCK**2):
        lengths = runs["length"][batch]
        shape = np.repeat(runs["shape"][batch], lengths)
        row = np.repeat(runs["row"][batch].astype(np.int64), lengths)
        column = ranges(runs["column"][batch], lengths)
        code = codes[row - top, column - left]
        flows = code < UNDEFINED
        towards = np.where(flows, code, 0)
        stays = flows & cover.holds(shape, row + _DOWN[towards], column + _ACROSS[towards])
        leaves = (code != NODATA) & ~stays
        found.append(Outflows(shape[leaves], (row * columns + column)[leaves]))
        shape, row, column = (values[code == NODATA] for values in (shape, row, column))
        for side in range(8):
            donor_row, donor_column = row + _DOWN[side], column + _ACROSS[side]
            drains_in = codes[donor_row - top, donor_column - left] == opposite(side)
            found.append(Outflows(shape[drains_in], (donor_row * columns + donor_column)[drains_in]))
    return Outflows._make(map(np.concatenate, zip(*found)))


def _on_raster(grid: Grid, bundle: list[bytes]) -> list[GridShapes]:
    return list(parts_on_raster(grid, on_grid(grid, bundle, 0, "⟦outlets⟧", (wkb.POINT, wkb.LINE, wkb.POLYGON))))


def _check_room(tiling: Tiling, parts: Iterable[GridShapes]) -> None:
    cells = sum(lengths_of(tiling, part).sum() for part in parts)
    if cells and cells * BYTES_PER_CELL > (free := limits.available_memory()):
        raise FlowtileError(
            f"The lines and outlines of ⟦outlets⟧ run through {cells:,.0f} cells, which take {BYTES_PER_CELL} bytes "
            f"each, and {size_text(free)} of memory is free. Give fewer of them at a time."
        )


def _of_bundle(run: Run, codes_of: Window, parts: list[GridShapes]) -> Outflows:
    grid = run.grid
    blocks = Tiling.of(grid.rows, grid.columns, BLOCK, BLOCK)
    by_part = [runs for part in parts for runs in runs_of(blocks, part)]
    if not any(runs.size for runs in by_part):
        return NO_OUTFLOWS
    runs = np.concatenate(by_part)
    action = partial(_outflows_in, codes_of, _Cover(blocks, runs), grid.columns)
    groups = grouped(blocks.number_at(runs["row"], runs["column"]))
    work = ((blocks.tile(number), runs[in_block]) for number, in_block in groups)
    # On this machine, which has the codes.
    by_block = run.map(action, work, len(groups), blocks.tile_cells, inline=run.workers.on_cluster)
    return Outflows._make(map(np.concatenate, zip(*by_block)))


def find_outflows(run: Run, codes_of: Window, shapes: Sequence[bytes]) -> Outflows:
    """Find the outflows of geometries in WKB, which are numbered from 0."""
    plain = [wkb.plain(bytes(shape)) for shape in shapes]
    bundles = list(batches(np.array([len(shape) for shape in plain], np.int64), BYTES_PER_BUNDLE))
    by_bundle = [_on_raster(run.grid, plain[bundle]) for bundle in bundles]
    _check_room(run.tiling, chain.from_iterable(by_bundle))
    found = [NO_OUTFLOWS]
    for bundle, parts in zip(bundles, by_bundle):
        shape, cell = _of_bundle(run, codes_of, parts)
        order = np.lexsort((cell, shape))
        is_new = (np.diff(shape[order], prepend=-1) != 0) | (np.diff(cell[order], prepend=-1) != 0)
        found.append(Outflows(shape[order[is_new]] + bundle.start, cell[order[is_new]]))
    return Outflows._make(map(np.concatenate, zip(*found)))
