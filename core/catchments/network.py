"""The streams of a routed DEM, cut at the outlets and divided among the catchments."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..basins.rivers import Rivers, windows_from_tiles
from ..common.codes import NODATA
from ..engine.perimeter import NOWHERE
from ..engine.tiling import Tile, inside
from ..flow import lost_rivers
from ..flow.accumulation import Accumulator
from ..rasters.outputs import Sink
from ..routing.kept_codes import KeptCodes
from ..streams.links import Links
from ..streams.segments import TileSegments, cut, segments_of
from ..walks.downstream import Inflows
from ..walks.trees import Tree


class Traced(NamedTuple):
    segments: TileSegments
    river_ends: np.ndarray
    greatest_area: float


@dataclass(frozen=True)
class Tracer:
    accumulator: Accumulator
    kept: KeptCodes
    stream_area: float
    sink: Sink | None

    def __call__(self, tile: Tile, inflow: np.ndarray, outlets: np.ndarray) -> Traced:
        tiling, shares, summed = self.kept.tiling, self.accumulator.shares, self.accumulator.summed(tile, inflow)
        codes, totals, share = summed
        pieces = cut(tiling, tile, codes, shares.reaching(totals, self.stream_area), outlets)
        segments = segments_of(tiling, tile, codes, pieces, shares.value_of(totals.ravel()[pieces.last]))
        ends, greatest = lost_rivers.river_ends(self.kept, tile, totals, share), 0.0
        if not pieces.ends.size:
            greatest = float(shares.value_of(totals.real.max(initial=0, where=codes != NODATA)))
        if self.sink:
            self.accumulator.store(self.sink, tile, summed)
        return Traced(segments, ends, greatest)


def _areas(accumulator: Accumulator, inflows: Inflows, tile: Tile) -> np.ndarray:
    codes, totals, _ = accumulator.summed(tile, *inflows.of(tile))
    return inside(np.where(codes == NODATA, np.nan, accumulator.shares.value_of(totals)))


def rivers_of(accumulator: Accumulator, kept: KeptCodes, inflows: Inflows, stream_area: float) -> Rivers:
    """Only the tiles round the points are added up for this."""
    codes = windows_from_tiles(kept.tiling, lambda tile: inside(kept.codes(tile)), NODATA, np.uint8)
    totals = windows_from_tiles(kept.tiling, partial(_areas, accumulator, inflows), np.nan, np.float64)
    return Rivers(codes, totals, "", stream_area * (1 - 1e-9), "stream_area", lambda rows: 1.0)


class Parts(NamedTuple):
    """The pieces of land that do not overlap. The first two arrays are by label, from the unused 0."""

    last_cell: np.ndarray  # NOWHERE for a point that got no cell.
    point: np.ndarray  # The number of the user's point that it drains to first, or 0.
    of_link: np.ndarray


def _numbers_of(cells: np.ndarray, by_number: np.ndarray) -> np.ndarray:
    """Where each cell stands in ``by_number``, or 0."""
    order = by_number.argsort()
    found = order[np.searchsorted(by_number, cells, sorter=order).clip(max=order.size - 1)]
    return np.where(by_number[found] == cells, found, 0)


def divide(links: Links, outlets: np.ndarray | None, by_link: bool) -> tuple[Parts, np.ndarray]:
    """Drops the links above no outlet. Also returns the label at each outlet; with none given, those are the mouths."""
    given = outlets is not None
    outlets = np.append(NOWHERE, np.sort(links.last[links.downstream == NOWHERE])) if outlets is None else outlets
    numbers = np.arange(outlets.size)
    of_link = Tree(links.downstream).inherited(_numbers_of(links.last, outlets))
    links.keep(of_link > 0)
    of_link = of_link[of_link > 0]
    if not by_link:
        return Parts(outlets, numbers * given, of_link), numbers
    off_stream = np.flatnonzero((outlets != NOWHERE) & ~np.isin(outlets, links.last))
    last_cell, point = (
        np.concatenate([[NOWHERE], links.last, outlets[off_stream]]),
        np.concatenate([[0], of_link, off_stream]),
    )
    return Parts(last_cell, point * given, np.arange(1, links.count + 1)), _numbers_of(outlets, last_cell)
