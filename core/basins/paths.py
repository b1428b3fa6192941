"""Paths through the catchments: each one's longest, its stream links and its way downstream, and how they fall."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import PerItem
from ..engine.lists import starts_of
from ..engine.perimeter import NOWHERE
from ..jobs.run import Run
from ..routed_grid import RoutedGrid
from ..streams.bed import bed_of
from ..streams.flow_paths import followed
from ..streams.lines import Lines, link_lines
from ..streams.links import Links
from ..terrain.breaching import WIDTH_TOLERANCE
from ..terrain.surface import Surface, sample
from ..vectors.table import Table, null_if_0
from .labelling import Land
from .placement import Placement
from .sub_basins import SubBasins

MEASURING = "measuring paths"
CELLS_PER_READING = 2**20
PROFILE = np.linspace(0, 1, 201)  # From the outlet, as shares of the longest path.
# The slope of a path is taken between these shares of its length, from the outlet.
LOWER, UPPER = 0.10, 0.85


class _Stations(NamedTuple):
    """Places along some paths, each between two cells, with the stretches of path on which their bed depends."""

    rows: np.ndarray  # Of those stretches' cells, path after path,
    columns: np.ndarray
    travelled: np.ndarray  # the metres along the path to each,
    sizes: np.ndarray  # and how many each path has.
    upper: np.ndarray  # For each path and station: the place among those of the cell above it,
    share: np.ndarray  # and its share of the way from that to the next.

    def between_cells(self, elevations: np.ndarray) -> np.ndarray:
        upper, lower = elevations[self.upper], elevations[self.upper + 1]
        return upper + self.share * (lower - upper)


def _stations_on(lines: Lines, last: np.ndarray, from_outlet: np.ndarray, width: float) -> _Stations:
    """Find the places at some shares of each line's length up from its vertex ``last``, which is not its first."""
    travelled = lines.travelled()  # So that one search serves all the lines.
    first = starts_of(lines.sizes)[:, None]
    last = last[:, None]
    wanted = travelled[last] - (travelled[last] - travelled[first]) * from_outlet
    upper = (np.searchsorted(travelled, wanted, "right") - 1).clip(first, last - 1)
    share = ((wanted - travelled[upper]) / lines.step_lengths[upper]).clip(0, 1)

    reach = width * WIDTH_TOLERANCE
    starts = np.searchsorted(travelled, travelled[upper] - reach).clip(first, upper)
    stops = np.searchsorted(travelled, travelled[upper + 1] + reach, "right").clip(
        upper + 2, first + lines.sizes[:, None]
    )
    begun, stopped = (np.bincount(ends.ravel(), minlength=travelled.size + 1) for ends in (starts, stops))
    kept = np.flatnonzero(np.cumsum(begun - stopped))
    sizes = np.diff(np.searchsorted(kept, first[:, 0]), append=kept.size)
    rows, columns = (axis[kept].astype(np.int64) for axis in (lines.rows, lines.columns))
    return _Stations(rows, columns, travelled[kept], sizes, np.searchsorted(kept, upper), share)


def _ground_and_bed(run: Run, raw: Surface, waiting: list[_Stations], width: float) -> Iterator[np.ndarray]:
    """Yield both at each group of stations. The groups are read together, so that few tiles are read twice."""
    rows, columns = (np.concatenate(axis) for axis in zip(*(stations[:2] for stations in waiting)))
    sampled = sample(run, raw, rows, columns, lambda _: run.check_cancel())
    for stations, ground in zip(waiting, np.split(sampled, np.cumsum([stations.rows.size for stations in waiting]))):
        bed = bed_of(ground, stations.travelled, stations.sizes, width)
        yield np.array([stations.between_cells(raw.unpacked(elevations)) for elevations in (ground, bed)])


@kernel
def _extend_longest(order: PerItem, below: PerItem, onward: PerItem, longest: PerItem, source: PerItem) -> None:
    for label in order:
        lower = below[label]
        length = longest[label] + onward[label]
        if lower >= 0 and (length > longest[lower] or (length == longest[lower] and source[label] < source[lower])):
            longest[lower] = length
            source[lower] = source[label]


class LongestPaths:
    """The longest flow path of each catchment. Its arrays are by label, and cells count through the raster by rows."""

    def __init__(self, land: Land, basins: SubBasins) -> None:
        self._routed = land.routed
        longest, source, onward = land.tallies["path_m"].copy()
        tree = land.grouping.tree
        _extend_longest(tree.order, tree.below, onward, longest, source)
        last_label = land.grouping.best_roots(longest, source)
        self._sources = source[last_label].astype(np.int64)
        self._outlets = basins.pour_points.last_cell[last_label]
        self.metres = np.zeros(land.label_count)  # 0 for a label that is no catchment.
        self.metres[basins.labels] = longest[last_label[basins.labels]]
        self.labels = np.flatnonzero(self.metres)  # Those whose path is more than one cell.

    def lines(self, run: Run, labels: np.ndarray) -> Iterator[tuple[np.ndarray, Lines]]:
        """Yield some of the labels at a time, with their paths."""
        for batch, lines in followed(run, self._routed, self._sources[labels], self._outlets[labels]):
            yield labels[batch], lines

    def elevations(self, run: Run, labels: np.ndarray, from_outlet: np.ndarray, width: float) -> np.ndarray:
        """Return the ground and the bed, each with a row for every label, at some shares of its path's length.

        The path has a bed of its own, since it begins above the streams and may not be their main stem.
        """
        raw = self._routed.surface.raw
        outlets = self._outlets[labels]
        found = [np.empty((2, 0, from_outlet.size))]
        waiting: list[_Stations] = []
        for batch, lines in followed(
            run, self._routed, self._sources[labels], outlets, beyond=run.grid.cells_in(width)
        ):
            last = np.flatnonzero(
                lines.rows * run.grid.columns + lines.columns == np.repeat(outlets[batch], lines.sizes)
            )
            waiting.append(_stations_on(lines, last, from_outlet, width))
            if batch.stop == labels.size or sum(stations.rows.size for stations in waiting) > CELLS_PER_READING:
                found += _ground_and_bed(run, raw, waiting, width)
                waiting = []
        return np.concatenate(found, axis=1)


class MeasuredPaths(NamedTuple):
    longest: LongestPaths
    link_lengths: np.ndarray
    link_slopes: np.ndarray
    profiles: dict[int, np.ndarray]  # By label: rows of the ground and the bed, at even intervals up its longest path.


def _bed_at_ends(run: Run, bed: Surface, links: Links) -> np.ndarray:
    """Read each link's first cell, and the junction that it runs to or else its last cell."""
    lower_ends = np.where(links.downstream == NOWHERE, links.last, links.first[links.downstream])
    rows, columns = np.divmod(np.column_stack([links.first, lower_ends]).ravel(), run.grid.columns)
    return bed.unpacked(sample(run, bed, rows, columns, run.advance)).reshape(-1, 2)


def _fall_in_metres(raw: Surface, elevations: np.ndarray) -> np.ndarray:
    """Subtract the second column from the first. Across a depression the ground may rise, but the water does not."""
    return (elevations[:, 0] - elevations[:, 1]).clip(0) * raw.reader.unit.metres


def _measure_streams(land: Land, basins: SubBasins, link_lengths: np.ndarray) -> None:
    land["stream_km"] = land.grouping.sums(np.bincount(basins.label_of_link, link_lengths, land.label_count) / 1000)
    strahler = np.zeros(land.label_count, np.int64)
    np.maximum.at(strahler, basins.label_of_link, basins.links.strahler)
    land["strahler"] = null_if_0(land.upstream.maxima(strahler))


def measure_paths(run: Run, land: Land, basins: SubBasins, with_profile: np.ndarray) -> MeasuredPaths:
    """Set the land's measures of paths and streams. The labels ``with_profile`` get one, if they have a path."""
    raw = land.routed.surface.raw
    width = land.routed.barrier_width
    links = basins.links
    paths = LongestPaths(land, basins)
    with_profile = with_profile[paths.metres[with_profile] > 0]
    with run.phase(MEASURING):
        drawn = link_lines(run.grid, links, lambda _: run.check_cancel())
        link_lengths = np.concatenate([[], *(lines.lengths() for _, lines in drawn)])
        _, on_paths = paths.elevations(run, paths.labels, np.array([UPPER, LOWER]), width)
        on_profiles = paths.elevations(run, with_profile, PROFILE, width).swapaxes(0, 1)
        at_link_ends = _bed_at_ends(run, land.routed.bed, links)

    path_slope = np.full(land.label_count, np.nan)
    path_slope[paths.labels] = _fall_in_metres(raw, on_paths) / ((UPPER - LOWER) * paths.metres[paths.labels])
    land["path_m"] = paths.metres
    land["path_slope"] = np.ma.masked_invalid(path_slope)
    _measure_streams(land, basins, link_lengths)

    link_slopes = np.ma.masked_array(_fall_in_metres(raw, at_link_ends) / link_lengths, mask=links.vertex_counts == 1)
    if level_links := np.count_nonzero(link_slopes.filled(1) == 0):
        run.summary.append(
            f"Stream links with no fall in their bed, whose slope is 0: {level_links:,} of {links.count:,}."
        )
    return MeasuredPaths(paths, link_lengths, link_slopes, dict(zip(with_profile.tolist(), on_profiles)))


def tables_downstream(run: Run, routed: RoutedGrid, placed: Placement | None) -> Iterator[Table]:
    """Yield the way down from each outlet, with DOWNSTREAM_FIELDS and, if there is a DEM, the fall.

    Where flow ends at once, there is no line.
    """
    if placed is None:
        return
    has_cell = placed.own_cells != NOWHERE
    basins = placed.basins[has_cell]
    for batch, all_lines in followed(run, routed, placed.own_cells[has_cell]):
        goes_on = all_lines.sizes > 1
        if not goes_on.any():
            continue
        lines = all_lines.only(goes_on)
        columns = [null_if_0(basins[batch][goes_on]), lines.lengths()]
        if routed.surface:
            end_rows, end_columns = lines.ends()
            elevations = routed.bed.unpacked(sample(run, routed.bed, end_rows.ravel(), end_columns.ravel()))
            columns.append(np.ma.masked_invalid(elevations[::2] - elevations[1::2]))
        yield Table(lines.geometries(run.grid), columns)
