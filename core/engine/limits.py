"""Choosing tiles and threads, and refusing a job that cannot fit before any of it is done."""

from __future__ import annotations

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from osgeo import gdal

from ..common import system
from ..common.errors import FlowtileError
from ..common.options import MAX_THREADS, MAX_TILE_SIZE
from ..common.wording import size_text
from .perimeter import slot_count
from .tiling import Tiling

MAX_NODES = 2**31 - 2
# A thread's stack and its own heap, twice, since GDAL may compress on as many threads again. Little of it is touched.
ADDRESSES_PER_THREAD = 2 * 72 * 2**20
INTERMEDIATES_IN_MEMORY = 64 * 2**20
# Small tiles keep many threads busy on a small raster. Large ones have fewer rim cells, and fewer turns at the GIL.
# These are pairs of a tile size, and the most cells that it is chosen for.
TILE_SIZES = ((512, 5e7), (1024, 4e9), (2048, 32e9), (4096, 256e9), (8192, 5e11))
# On a few threads the GIL is no limit, so a job may keep the smallest tiles, until their rims outweigh what they spare.
FEW_THREADS, MOST_CELLS_TO_SPARE = 4, 2.5e8


class Footprint(NamedTuple):
    """The bytes that an algorithm holds for each cell of a tile at work, and for each perimeter node."""

    per_cell: int
    per_node: int
    margin: int = 0  # The cells that it reads beyond each side of a tile.


def largest(*stages: Footprint) -> Footprint:
    """Return the footprint of stages that come one after another."""
    return Footprint(
        per_cell=max(stage.per_cell for stage in stages),
        per_node=max(stage.per_node for stage in stages),
        margin=max(stage.margin for stage in stages),
    )


def available_memory() -> int:
    # From 3.6 on, GDAL knows the limit of a container.
    usable = gdal.GetUsablePhysicalRAM() if hasattr(gdal, "GetUsablePhysicalRAM") else None
    return min(filter(None, (usable, system.free_memory(), system.free_address_space(), 2**62)))


def _automatic_tile_size(cells: int, visits_all: bool, spares_memory: bool) -> int:
    rims_are_free = not visits_all and cells <= TILE_SIZES[2][1]  # Those of tiles that are not visited cost nothing.
    if rims_are_free or (spares_memory and cells <= MOST_CELLS_TO_SPARE):
        return TILE_SIZES[0][0]
    return next((side for side, most_cells in TILE_SIZES if cells <= most_cells), MAX_TILE_SIZE)


def choose_tiling(rows: int, columns: int, size: int, visits_all: bool = True, spares_memory: bool = False) -> Tiling:
    if size < 0 or size == 1:
        raise FlowtileError(f"⟦tile_size⟧ is {size}. Give 2 or more, or 0 to have it chosen.")
    size = size or _automatic_tile_size(rows * columns, visits_all, spares_memory)
    tiling = Tiling.of(rows, columns, int(size), int(size))
    if tiling.tile_cells > MAX_TILE_SIZE**2:
        raise FlowtileError(f"⟦tile_size⟧ is {size:,} and the limit is {MAX_TILE_SIZE:,}. Lower it, or set it to 0.")
    nodes = tiling.tile_count * slot_count(tiling)
    if nodes > MAX_NODES:
        remedy = "Raise ⟦tile_size⟧." if size < MAX_TILE_SIZE else "Split the raster along its divides."
        raise FlowtileError(
            f"{columns:,} × {rows:,} cells in tiles of {size:,} have {nodes:,} perimeter cells, "
            f"and the limit is {MAX_NODES:,}. {remedy}"
        )
    return tiling


def choose_threads(threads: int, tiling: Tiling, footprint: Footprint, most: int = MAX_THREADS) -> int:
    """Choose as many as asked for, or for 0 one a core up to ``most``, as far as the memory and the system allow."""
    if not 0 <= threads <= MAX_THREADS:
        raise FlowtileError(f"⟦threads⟧ is {threads:,}. Give 1 to {MAX_THREADS}, or 0 for all cores.")
    memory = available_memory()
    perimeters = tiling.tile_count * slot_count(tiling) * footprint.per_node
    per_thread = (tiling.height + 2 * footprint.margin) * (tiling.width + 2 * footprint.margin) * footprint.per_cell
    if perimeters + per_thread > memory:
        remedy = "Raise ⟦tile_size⟧" if perimeters > per_thread else "Lower ⟦tile_size⟧"
        raise FlowtileError(
            f"This job needs about {size_text(perimeters + per_thread)} of memory ({size_text(perimeters)} for tile "
            f"perimeters and {size_text(per_thread)} for a tile) and {size_text(memory)} is free. "
            f"{remedy}, or use a machine with more memory."
        )
    threads = int(threads) or min(system.core_count(), most, MAX_THREADS)
    if min(threads, tiling.tile_count) * per_thread > memory - perimeters:
        threads = (memory - perimeters) // per_thread
    if address_space := system.free_address_space():
        threads = min(threads, (address_space - perimeters) // (per_thread + ADDRESSES_PER_THREAD))
    if threads > 1 and (started := system.startable_threads(threads)) < threads:
        threads = started // 2  # The host and GDAL need some too.
    return max(threads, 1)


def check_disk(needs: Iterable[tuple[Path, float]]) -> None:
    """Compare the bytes needed in some folders with what their disks have free."""
    per_disk: dict[int, float] = {}
    for folder, size in needs:
        disk = folder.stat().st_dev
        per_disk[disk] = per_disk.get(disk, 0) + size
        free = shutil.disk_usage(folder).free
        if per_disk[disk] > free:
            raise FlowtileError(
                f"This job needs at least {size_text(per_disk[disk])} on the disk of {folder}, which has "
                f"{size_text(free)} free. Free some space or choose a folder on another disk."
            )
