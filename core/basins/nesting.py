"""The outlines of whole catchments that nest, from those of the land between their outlets.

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
from ..engine.lists import batches, places_in, starts_of
from ..engine.perimeter import NOWHERE
from ..jobs.run import Run
from ..vectors.wkb import Geometries
from ..walks.labels import NO_LABEL
from ..walks.trees import Tree, is_upstream
from .outlines import PINCH
from .polygons import VERTICES_PER_BATCH, VERTICES_PER_CHAIN, Polygons, Walks, assemble, walks_of

EAST, NORTH, WEST, SOUTH = range(4)  # So that adding one turns left.
STEPS_BETWEEN_PAUSES = 2**24


class _Segments(NamedTuple):
    label: np.ndarray
    start: np.ndarray  # Corners of cells, row by row.
    end: np.ndarray
    heading: np.ndarray


def _segments_of(walks: Walks, pitch: int) -> _Segments:
    sizes = np.diff(walks.ends, prepend=0)
    end = walks.vertices >> 1
    start = np.roll(end, 1)
    start[walks.ends - sizes] = end[walks.ends - 1]
    along_row = np.abs(end - start) < pitch
    east_or_west = np.where(end > start, EAST, WEST)
    south_or_north = np.where(end > start, SOUTH, NORTH)
    heading = np.where(along_row, east_or_west, south_or_north)
    return _Segments(np.repeat(walks.labels, sizes), start, end, heading.astype(np.uint8))


def _labels_on_the_right(segments: _Segments) -> np.ndarray:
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
    """Moves on each catchment's place in ``ends`` for each of its segments, and lists them there if there is room.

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


def _by_catchment(run: Run, segments: _Segments, tree: Tree) -> tuple[np.ndarray, np.ndarray]:
    """The segments of each catchment's outline, end to end, and how many each has."""
    right = run.aside(segments.label.size, partial(_labels_on_the_right, segments))
    spans = tree.spans()

    def share_out(ends: np.ndarray, listed: np.ndarray) -> None:
        done = 0
        while done < right.size:
            run.check_cancel()
            done = _share_out(segments.label, right, tree.below, spans, done, ends, listed)

    counts = np.zeros(tree.below.size, np.int64)
    share_out(counts, np.empty(0, np.int64))
    listed = np.empty(counts.sum(), np.int64)
    share_out(starts_of(counts), listed)
    return listed, counts


def _joined(segments: _Segments) -> Walks:
    """As many segments of a label leave a corner as reach it. Where that is two, each turns left, as a tile's do."""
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
    return walks_of(segments.label, following, one_vertex_each, vertices)


def with_upstream(
    run: Run, polygons: Polygons, tree: Tree, advance: Callable[[float], None]
) -> Iterator[tuple[np.ndarray, Geometries]]:
    """Labels in ascending order, each with the shape of its own land and of all the labels above it."""
    grid = run.grid
    by_batch = [_segments_of(walks, grid.columns + 1) for _, walks in polygons.walks(lambda _: run.check_cancel())]
    segments = _Segments._make(map(np.concatenate, zip(*by_batch)))
    listed, counts = _by_catchment(run, segments, tree)
    labels = np.flatnonzero(counts)
    counts = counts[labels]
    firsts = np.append(0, np.cumsum(counts))
    for batch in batches(counts + VERTICES_PER_CHAIN, VERTICES_PER_BATCH):
        advance(firsts[batch.start] / listed.size)
        in_batch = listed[firsts[batch.start] : firsts[batch.stop]]
        catchments = np.repeat(labels[batch], counts[batch])
        outlines = _Segments(catchments, segments.start[in_batch], segments.end[in_batch], segments.heading[in_batch])
        walks = run.aside(in_batch.size, partial(_joined, outlines))
        yield labels[batch], run.aside(in_batch.size, partial(assemble, grid, walks))
