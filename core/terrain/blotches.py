"""Noticing a sea at 0 that has blotches a little above it, and finding the sea level that covers them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import Strip
from ..engine.neighbours import centres, three_rows, window
from ..engine.tiling import inside
from ..rasters.reading import NEAR_ZERO_METRES
from .surface import Surface

# The metres that they stay under. The lower limit is tried first.
LIMITS = (NEAR_ZERO_METRES / 4, NEAR_ZERO_METRES / 2)
LEAST_SHORE = 20
# Small blotches make the shore so many times as long as the contour above them.
RAGGED = 2
# Large ones are so many cells across, and cover so many times as much as the next band of heights does.
WIDE, OVER_NEXT_BAND = 5, 10
# A sea that was flattened has at least this many cells exactly at 0 for each one awash, and at most this many below 0
# for each of those. Land that merely lies about 0 fails one or the other.
SOME = 0.1
SHORE, CONTOUR = 1, 2


class Blotches(NamedTuple):
    """For one limit. Ground is *awash* between the sea level and that. All but the last field count cells."""

    awash: int
    shore: int  # Those of them that are beside the sea.
    contour: int  # The cells above the limit that are beside lower ground.
    next_band: int  # Up to twice the limit.
    at_0: int
    below_0: int  # By less than the limit.
    fractions: int  # Those awash that are not in whole metres. In whole metres, any marsh would pass for blotches.
    top: float  # The highest awash, as stored.


@kernel
def _classify(above: Strip, middle: Strip, below: Strip, level: float, limit: float, out: Strip) -> None:
    for i in range(out.size):
        height, around = window(above, middle, below, i)
        beside_sea = beside_low_ground = False
        for towards in range(8):
            beside_sea |= around[towards] <= level
            beside_low_ground |= (around[towards] >= level) & (around[towards] < limit)
        is_shore = beside_sea & (height > level) & (height < limit)
        out[i] = is_shore * SHORE + (beside_low_ground & (height >= limit)) * CONTOUR


def _count(raw: Surface, heights: np.ndarray, level: float, metres: float) -> Blotches:
    depth, zero, limit, twice = map(raw.reader.packed_metres, (-metres, 0, metres, 2 * metres))
    kinds = np.zeros(heights.shape, np.uint8)
    _classify(*three_rows(heights), level, limit, centres(kinds))
    own = inside(heights)
    is_low = own < limit
    is_awash = is_low & (own > level)
    return Blotches(
        awash=np.count_nonzero(is_awash),
        shore=np.count_nonzero(inside(kinds) == SHORE),
        contour=np.count_nonzero(inside(kinds) == CONTOUR),
        next_band=np.count_nonzero(~is_low & (own < twice)),
        at_0=np.count_nonzero(own == zero),
        below_0=np.count_nonzero((own < zero) & (own > depth)),
        fractions=np.count_nonzero(is_awash & (own != raw.reader.packed_metres(1))),
        top=float(np.where(is_awash, own, own.dtype.type(zero)).max()),
    )


def blotches_of(raw: Surface, heights: np.ndarray, sea_level: float) -> list[Blotches]:
    """For each limit. ``heights`` are padded with the neighbours' cells, and the level is as stored."""
    return [_count(raw, heights, sea_level, metres) for metres in LIMITS]


def _are_blotches(found: Blotches) -> bool:
    is_flattened_sea = found.at_0 >= SOME * found.awash and found.below_0 <= SOME * found.at_0
    has_coast = found.shore >= LEAST_SHORE and found.contour > 0
    are_small = found.shore >= RAGGED * found.contour
    are_large = found.awash >= max(WIDE * found.contour, OVER_NEXT_BAND * found.next_band)
    return is_flattened_sea and has_coast and found.fractions > 0 and (are_small or are_large)


def level_over(raw: Surface, by_tile: Sequence[list[Blotches]]) -> float | None:
    """A round sea level that covers them, in the DEM's unit. None if there are none."""
    for of_limit in zip(*by_tile):
        *counts, tops = zip(*of_limit)
        found = Blotches._make([*map(sum, counts), max(tops)])
        if _are_blotches(found):
            tenths = math.floor(10 * float(raw.unpacked(np.array(found.top))))
            return tenths / 10 if raw.reader.packed(tenths / 10) >= found.top else (tenths + 1) / 10
    return None
