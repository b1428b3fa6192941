"""Features in batches, as arrays, so that nothing is done one feature at a time until a target demands it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .wkb import Geometries


class Table(NamedTuple):
    geometries: Geometries
    columns: Sequence[np.ndarray]  # A masked value is NULL.
    points: np.ndarray | None = None  # The number, from 1, of the user's point that each feature belongs to; or 0.

    def rows(self) -> Iterator[tuple[bytes, tuple[Any, ...]]]:
        return zip(self.geometries.each(), zip(*(column.tolist() for column in self.columns)))


def null_if_0(values: np.ndarray) -> np.ndarray:
    return np.ma.masked_equal(values, 0)
