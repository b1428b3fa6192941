"""Paths through the catchments: each one's longest, its stream links and its way downstream, and how they fall."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import PerItem
from ..engine.lists import starts_of
from ..engine.perimeter import NOWHERE
from ..jobs.run import Run
from ..routed_grid import RoutedGrid
from ..streams.flow_paths import followed
from ..streams.lines import Lines, link_lines
from ..streams.links import Links
from ..terrain.surface import Surface, sample
from ..vectors.table import Table, null_if_0
from .labelling import Land
from .outlets import Placement
from .sub_basins import SubBasins

MEASURING = "measuring paths"
PROFILE = np.linspace(0, 1, 201)  # From the outlet, as shares of the longest path.
# The slope of a path is taken between these shares of its length, from the outlet.
LOWER, UPPER = 0.10, 0.85


class Stations(NamedTuple):
    """Places along lines, each between two cells. The axes are the line, the station, and which of those two."""

    rows: np.ndarray
    columns: np.ndarray
    share: np.ndarray  # Of the way from the upper cell to the lower. It has no third axis.

    @classmethod
    def at_cells(cls, cells: np.ndarray, raster_columns: int) -> Stations:
        rows, columns = np.divmod(np.stack([cells, cells], axis=-1), raster_columns)
        return cls(rows, columns, np.zeros(cells.shape))

    def elevations(self, of_cells: np.ndarray) -> np.ndarray:
        """Interpolate between the elevations of all the stations' cells, which are in the order of ``rows``."""
        upper, lower = np.moveaxis(of_cells.reshape(self.rows.shape), -1, 0)
        return upper + self.share * (lower - upper)


def _stations_on(lines: Lines, from_outlet: np.ndarray) -> Stations:
    """Find the places at some shares of each line's length. Every line has two vertices or more."""
    # The lines are laid end to end, so that one search serves them all. A step runs to the next vertex.
    travelled = starts_of(lines.step_lengths)
    last = np.cumsum(lines.sizes)[:, None] - 1
    first = last + 1 - lines.sizes[:, None]
    wanted = travelled[last] - lines.lengths()[:, None] * from_outlet
    upper = (np.searchsorted(travelled, wanted, "right") - 1).clip(first, last - 1)
    pairs = np.stack([upper, upper + 1], axis=-1)
    share = ((wanted - travelled[upper]) / lines.step_lengths[upper]).clip(0, 1)
    return Stations(lines.rows[pairs].astype(np.int64), lines.columns[pairs].astype(np.int64), share)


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

    def stations(self, run: Run, labels: np.ndarray, from_outlet: np.ndarray) -> Stations:
        """Find the places at some shares of each path's length."""
        none = Stations.at_cells(np.empty((0, from_outlet.size), np.int64), run.grid.columns)
        by_batch = [_stations_on(lines, from_outlet) for _, lines in self.lines(run, labels)]
        return Stations._make(map(np.concatenate, zip(none, *by_batch)))


class MeasuredPaths(NamedTuple):
    longest: LongestPaths
    link_lengths: np.ndarray
    link_slopes: np.ndarray
    profiles: dict[int, np.ndarray]  # By label: the elevations at even intervals up its longest path.


def _ends_of(links: Links, columns: int) -> Stations:
    """Return each link's first cell, and the junction that it runs to or else its last cell."""
    lower_ends = np.where(links.downstream == NOWHERE, links.last, links.first[links.downstream])
    return Stations.at_cells(np.column_stack([links.first, lower_ends]), columns)


def _elevations_at(run: Run, raw: Surface, groups: Sequence[Stations]) -> list[np.ndarray]:
    """Read the elevations at each group of stations. They are read together, so that no tile is read twice."""
    rows = np.concatenate([stations.rows.ravel() for stations in groups])
    columns = np.concatenate([stations.columns.ravel() for stations in groups])
    elevations = raw.unpacked(sample(run, raw, rows, columns, run.advance))
    by_group = np.split(elevations, np.cumsum([stations.rows.size for stations in groups[:-1]]))
    return [stations.elevations(of_cells) for stations, of_cells in zip(groups, by_group)]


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
    links = basins.links
    paths = LongestPaths(land, basins)
    with_profile = with_profile[paths.metres[with_profile] > 0]
    with run.phase(MEASURING):
        drawn = link_lines(run.grid, links, lambda _: run.check_cancel())
        link_lengths = np.concatenate([[], *(lines.lengths() for _, lines in drawn)])
        stations = (
            paths.stations(run, paths.labels, np.array([UPPER, LOWER])),
            paths.stations(run, with_profile, PROFILE),
            _ends_of(links, run.grid.columns),
        )
        on_paths, on_profiles, at_link_ends = _elevations_at(run, raw, stations)

    path_slope = np.full(land.label_count, np.nan)
    path_slope[paths.labels] = _fall_in_metres(raw, on_paths) / ((UPPER - LOWER) * paths.metres[paths.labels])
    land["path_m"] = paths.metres
    land["path_slope"] = np.ma.masked_invalid(path_slope)
    _measure_streams(land, basins, link_lengths)

    link_slopes = np.ma.masked_array(_fall_in_metres(raw, at_link_ends) / link_lengths, mask=links.vertex_counts == 1)
    if level_links := np.count_nonzero(link_slopes.filled(1) == 0):
        run.summary.append(
            f"Stream links with no fall in the DEM's own elevations, whose slope is 0: {level_links:,} of "
            f"{links.count:,}."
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
            raw = routed.surface.raw
            end_rows, end_columns = lines.ends()
            elevations = raw.unpacked(sample(run, raw, end_rows.ravel(), end_columns.ravel()))
            columns.append(np.ma.masked_invalid(elevations[::2] - elevations[1::2]))
        yield Table(lines.geometries(run.grid), columns)
