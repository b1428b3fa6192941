"""Adding sub-basins up to catchments.

A point's label is that of a sub-basin. A line or a polygon has a label with no cells, and each of its outflows has a
sub-basin. So a catchment is everything above its *roots* in a tree: for a point, one; for a shape, any number.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..engine.lists import first_of_each
from ..engine.perimeter import NOWHERE
from ..engine.tiling import NO_CELLS
from ..walks.trees import Tree


class Owners(NamedTuple):
    """The outflows' labels in ascending order, each with the shape that gets it where catchments must not overlap."""

    outflow: np.ndarray
    shape: np.ndarray

    def of(self, labels: np.ndarray) -> np.ndarray:
        """Replace each outflow's label by its shape's. Any other label stays."""
        if not self.outflow.size:
            return labels
        place = np.searchsorted(self.outflow, labels).clip(max=self.outflow.size - 1)
        return np.where(self.outflow[place] == labels, self.shape[place], labels).astype(labels.dtype)


class ShapeLabels(NamedTuple):
    """The outflows of the shapes, with an item for each. Two shapes that overlap may share one."""

    shape: np.ndarray
    outflow: np.ndarray
    is_own: np.ndarray  # Whether the shape gets that sub-basin where catchments must not overlap.

    def owners(self) -> Owners:
        order = self.outflow[self.is_own].argsort()
        return Owners(self.outflow[self.is_own][order], self.shape[self.is_own][order])


NO_SHAPES = ShapeLabels(NO_CELLS, NO_CELLS, np.empty(0, np.bool_))


class Grouping:
    """Adds sub-basins up to catchments. Its methods take values by label, and return them by label."""

    def __init__(self, tree: Tree, shape: np.ndarray, outflow: np.ndarray) -> None:
        self.tree = tree
        self.shape = self.root = NO_CELLS  # An item for each root of each shape, in the order of the shapes.
        if shape.size:
            first, stop = shape * tree.below.size + self.spans[:, outflow]
            order = first.argsort()
            # An outflow whose water comes back to the shape is counted with the later one.
            is_last = first[order] >= np.append(0, np.maximum.accumulate(stop[order])[:-1])
            self.shape = shape[order[is_last]]
            self.root = outflow[order[is_last]]

    @cached_property
    def spans(self) -> np.ndarray:
        return self.tree.spans()

    @cached_property
    def _spans_of_roots(self) -> np.ndarray:
        """The spans of the roots, laid along one line, shape after shape."""
        return self.shape * self.tree.below.size + self.spans[:, self.root]

    @property
    def joins_any(self) -> bool:
        return bool(self.shape.size or (self.tree.below != NOWHERE).any())

    def sums(self, values: np.ndarray) -> np.ndarray:
        totals = self.tree.sums(values)
        np.add.at(totals, self.shape, totals[self.root])
        return totals

    def maxima(self, values: np.ndarray) -> np.ndarray:
        greatest = self.tree.maxima(values)
        np.maximum.at(greatest, self.shape, greatest[self.root])
        return greatest

    def best_roots(self, scores: np.ndarray, tie_breaks: np.ndarray) -> np.ndarray:
        """Find each label's root with the greatest score, and of those the least tie-break."""
        best = np.arange(scores.size, dtype=np.int64)
        firsts = first_of_each(self.shape, -scores[self.root], tie_breaks[self.root])
        best[self.shape[firsts]] = self.root[firsts]
        return best

    def members(self, label: int) -> np.ndarray:
        """Tell whether each sub-basin is part of one catchment."""
        is_root = np.zeros(self.tree.below.size, np.bool_)
        is_root[label] = True
        is_root[self.root[self.shape == label]] = True
        return self.tree.inherited(is_root) > 0

    def roots_of(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """List each pair of one of some catchments and a root of it, in the order of their labels."""
        of_shapes = np.isin(self.shape, labels)
        points = labels[~np.isin(labels, self.shape)]
        catchment = np.append(points, self.shape[of_shapes])
        root = np.append(points, self.root[of_shapes])
        order = catchment.argsort(kind="stable")
        return catchment[order], root[order]

    def shapes_hold(self, catchments: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Tell whether each sub-basin is part of the catchment beside it. False where that is not a shape's."""
        if not self.shape.size:
            return np.zeros(labels.size, np.bool_)
        first, stop = self._spans_of_roots
        places = catchments * self.tree.below.size + self.spans[0, labels]
        root = np.searchsorted(first, places, "right") - 1
        return (root >= 0) & (places < stop[root])
