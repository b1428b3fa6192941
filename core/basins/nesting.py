"""The outlines of catchments that are several sub-basins, from those of the sub-basins.

A *segment* is a straight piece of border, with its label on the left. Neighbours share their vertices, so the label on
its right has the same segment the other way round. It is on the outline of each catchment that holds the left label and
not the right one. So the time goes with the size of the result, however deep the nesting.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import Lookup, PerItem
from ..engine.lists import batches, places_in, ranges, starts_of
from ..engine.perimeter import NOWHERE
from ..jobs.run import Run
from ..shapes.outlines import PINCH, VERTICES_PER_BATCH, VERTICES_PER_CHAIN, Borders, Polygons, assemble, borders_of
from ..vectors.wkb import Geometries
from ..walks.labels import NO_LABEL
from ..walks.trees import is_upstream
from .grouping import Grouping

EAST, NORTH, WEST, SOUTH = range(4)  # So that adding one turns left.
STEPS_BETWEEN_PAUSES = 2**24


class _BorderSegments(NamedTuple):
    label: np.ndarray
    start: np.ndarray  # Corners of cells, row by row.
    end: np.ndarray
    heading: np.ndarray


def _segments_of(borders: Borders, pitch: int) -> _BorderSegments:
    sizes = np.diff(borders.ends, prepend=0)
    end = borders.vertices >> 1
    start = np.roll(end, 1)
    start[borders.ends - sizes] = end[borders.ends - 1]
    along_row = np.abs(end - start) < pitch
    east_or_west = np.where(end > start, EAST, WEST)
    south_or_north = np.where(end > start, SOUTH, NORTH)
    heading = np.where(along_row, east_or_west, south_or_north)
    return _BorderSegments(np.repeat(borders.labels, sizes), start, end, heading.astype(np.uint8))


def _labels_on_the_right(segments: _BorderSegments) -> np.ndarray:
    # A corner and a heading name a segment, from whichever end.
    forwards = 4 * segments.start + segments.heading
    backwards = 4 * segments.end + (segments.heading + 2) % 4
    twin = places_in(forwards, backwards)
    return np.where(twin == NOWHERE, NO_LABEL, segments.label[twin])


@kernel
def _share_out(
    left: PerItem,
    right: PerItem,
    below: PerItem,
    spans: Lookup,
    first: int,
    ends: PerItem,
    listed: PerItem,
) -> int:
    """List each segment for the catchments on whose outline it is, or only count those in ``ends`` if there is no room.

    Goes from the segment ``first`` until it pauses, and returns the next.
    """
    effort = 0
    for segment in range(first, left.size):
        label = left[segment]
        while label != NOWHERE and not is_upstream(spans, right[segment], label):
            if listed.size:
                listed[ends[label]] = segment
            ends[label] += 1
            label = below[label]
            effort += 1
        if effort > STEPS_BETWEEN_PAUSES:
            return segment + 1
    return left.size


def _by_root(
    run: Run, left: np.ndarray, right: np.ndarray, grouping: Grouping, roots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """List the segments round all that lies above each of some roots, end to end; and by label, how many those are."""
    tree = grouping.tree
    spans = grouping.spans
    # The walk skips the labels that are not among the roots.
    root_labels = np.zeros(tree.below.size, np.int64)
    root_labels[roots] = roots
    first_root = tree.inherited(root_labels)
    first_root[first_root == NO_LABEL] = NOWHERE
    next_root = np.where(tree.below == NOWHERE, NOWHERE, first_root[tree.below])
    root_on_the_left = first_root[left]

    def share_out(ends: np.ndarray, listed: np.ndarray) -> None:
        done = 0
        while done < right.size:
            run.check_cancel()
            done = _share_out(root_on_the_left, right, next_root, spans, done, ends, listed)

    counts = np.zeros(tree.below.size, np.int64)
    share_out(counts, np.empty(0, np.int64))
    listed = np.empty(counts.sum(), np.int64)
    share_out(starts_of(counts), listed)
    return listed, counts


def _joined(segments: _BorderSegments) -> Borders:
    """Join segments into borders. Where two of a label leave one corner, each turns left, as a tile's do."""
    leaving = np.lexsort((4 * segments.start + segments.heading, segments.label))
    arriving = np.lexsort((4 * segments.end + (segments.heading + 1) % 4, segments.label))
    following = np.empty_like(leaving)
    following[arriving] = leaving
    earlier, later = arriving[:-1], arriving[1:]
    meet = (segments.end[earlier] == segments.end[later]) & (segments.label[earlier] == segments.label[later])
    vertices = 2 * segments.end
    vertices[earlier[meet]] += PINCH
    vertices[later[meet]] += PINCH
    one_vertex_each = np.array([np.arange(vertices.size, dtype=np.int64), np.ones_like(vertices)])
    return borders_of(segments.label, following, one_vertex_each, vertices)


def outlines_of(
    run: Run, polygons: Polygons, grouping: Grouping, labels: np.ndarray, advance: Callable[[float], None]
) -> Iterator[tuple[np.ndarray, Geometries]]:
    """Yield those of the catchments ``labels`` that have land, in ascending order, each with its shape."""
    if not grouping.joins_any:
        yield from polygons.batches(advance)
        return
    grid = run.grid
    by_batch = [
        _segments_of(borders, grid.columns + 1) for _, borders in polygons.borders(lambda _: run.check_cancel())
    ]
    segments = _BorderSegments._make(map(np.concatenate, zip(*by_batch)))
    right = run.aside(segments.label.size, partial(_labels_on_the_right, segments))
    catchment, root = grouping.roots_of(labels)
    listed, counts = _by_root(run, segments.label, right, grouping, root)
    firsts = starts_of(counts)
    sizes = np.bincount(catchment, counts[root])
    drawn = np.flatnonzero(sizes)
    for batch in batches(sizes[drawn] + VERTICES_PER_CHAIN, VERTICES_PER_BATCH):
        advance(batch.start / drawn.size)
        pairs = slice(*np.searchsorted(catchment, [drawn[batch][0], drawn[batch][-1] + 1]))
        round_roots = listed[ranges(firsts[root[pairs]], counts[root[pairs]])]
        owners = np.repeat(catchment[pairs], counts[root[pairs]])
        is_outer = ~grouping.shapes_hold(owners, right[round_roots])
        outer = round_roots[is_outer]
        outlines = _BorderSegments(
            owners[is_outer], segments.start[outer], segments.end[outer], segments.heading[outer]
        )
        borders = run.aside(outer.size, partial(_joined, outlines))
        yield drawn[batch], run.aside(outer.size, partial(assemble, grid, borders))
