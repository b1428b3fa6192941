"""The fields of each catchment and each link, and the curves of the report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...engine.perimeter import NOWHERE
from ...jobs.run import Run
from ...streams.lines import link_lines
from ...streams.links import Links
from ...terrain.surface import Surface, sample
from ...vectors.table import null_if_0
from .land import Land
from .paths import LOWER, UPPER, LongestPaths, Stations, kirpich_hours
from .relief import HEIGHT_SUM, HIGHEST, LONGEST, LOWEST, SLOPE_SUM, SOURCE
from .routings import Flow
from .sub_basins import SubBasins

MEASURING = "measuring paths"
COSTS = {MEASURING: 0.3}
PROFILE = np.linspace(0, 1, 201)  # From the outlet, as shares of the longest path.


class Curves(NamedTuple):
    hypsometry: tuple[np.ndarray, np.ndarray]  # Heights, and the share of the land above each.
    profile: np.ndarray | None  # Heights at even intervals up the longest path, unless that is a single cell.


class Statistics(NamedTuple):
    fields: dict[str, np.ndarray]  # For each name in CATCHMENT_FIELDS, its values by label. A masked one is NULL.
    link_lengths: np.ndarray
    link_slopes: np.ndarray
    longest_paths: LongestPaths
    curves: dict[int, Curves]  # By label, in the order of the report.


def _link_lengths(run: Run, basins: SubBasins) -> np.ndarray:
    drawn = link_lines(run.grid, basins.links, basins.link_cells, lambda _: run.check_cancel())
    return np.concatenate([[], *(lines.lengths() for _, lines in drawn)])


def _ends_of(links: Links, columns: int) -> Stations:
    """Each link's first cell, and the junction that it runs to or else its last cell."""
    lower_ends = np.where(links.downstream == NOWHERE, links.last, links.first[links.downstream])
    return Stations.at_cells(np.column_stack([links.first, lower_ends]), columns)


def _heights_at(run: Run, raw: Surface, groups: Sequence[Stations]) -> list[np.ndarray]:
    """For each group. They are read together, so that no tile is read twice."""
    rows = np.concatenate([stations.rows.ravel() for stations in groups])
    columns = np.concatenate([stations.columns.ravel() for stations in groups])
    heights = raw.unpacked(sample(run, raw, rows, columns, run.advance))
    by_group = np.split(heights, np.cumsum([stations.rows.size for stations in groups[:-1]]))
    return [stations.heights(of_cells) for stations, of_cells in zip(groups, by_group)]


def _fall_in_metres(raw: Surface, heights: np.ndarray) -> np.ndarray:
    """From the first column to the second. Across a hollow the ground may rise, but the water does not."""
    return (heights[:, 0] - heights[:, 1]).clip(0) * raw.reader.unit.metres


def _hypsometry(raw: Surface, land: Land, label: int) -> tuple[np.ndarray, np.ndarray]:
    heights, shares = land.relief.hypsometry(label, land.grouping.members(label))
    return raw.unpacked(heights), shares


def _fields(
    raw: Surface, basins: SubBasins, land: Land, link_lengths: np.ndarray, path_m: np.ndarray, path_slope: np.ndarray
) -> dict[str, np.ndarray]:
    label_count = land.catchment_km2.size
    relief = land.relief.measures
    square_metres = land.catchment_km2 * 1e6
    stream_km = land.grouping.sums(np.bincount(basins.label_of_link, link_lengths, label_count) / 1000)
    strahler = np.zeros(label_count, np.int64)
    np.maximum.at(strahler, basins.label_of_link, basins.links.strahler)
    with np.errstate(invalid="ignore"):  # A label with no land divides 0 by 0, and is never written.
        return {
            "basin": np.arange(label_count),
            "downstream": null_if_0(land.areas.downstream),
            "area_km2": land.catchment_km2,
            "total_km2": land.areas.total_km2,
            "edge_cells": land.areas.edge_cells,
            "elev_min": raw.unpacked(relief[LOWEST]),
            "elev_mean": raw.unpacked(relief[HEIGHT_SUM] / square_metres),
            "elev_max": raw.unpacked(relief[HIGHEST]),
            "slope_mean": relief[SLOPE_SUM] / square_metres,
            "path_m": path_m,
            "path_slope": np.ma.masked_invalid(path_slope),
            "tc_hours": np.ma.masked_invalid(kirpich_hours(path_m, path_slope)),
            "stream_km": stream_km,
            "density": stream_km / land.catchment_km2,
            "strahler": null_if_0(land.areas.upstream.maxima(strahler)),
        }


def statistics_of(run: Run, flow: Flow, basins: SubBasins, land: Land, in_report: np.ndarray) -> Statistics:
    """``in_report`` are the labels that need curves."""
    raw = flow.raw
    links = basins.links
    path_m = np.zeros(land.catchment_km2.size)
    path_m[basins.labels] = land.relief.measures[LONGEST, basins.labels]
    sources = land.relief.measures[SOURCE].astype(np.int64)
    paths = LongestPaths(flow.directions, sources, basins.seats.last_cell[land.relief.path_end], path_m)
    with_path = paths.labels
    with_profile = in_report[path_m[in_report] > 0]
    with run.phase(MEASURING):
        link_lengths = _link_lengths(run, basins)
        stations = (
            paths.stations(run, with_path, np.array([UPPER, LOWER])),
            paths.stations(run, with_profile, PROFILE),
            _ends_of(links, run.grid.columns),
        )
        on_paths, on_profiles, at_link_ends = _heights_at(run, raw, stations)

    path_slope = np.full(path_m.size, np.nan)
    path_slope[with_path] = _fall_in_metres(raw, on_paths) / ((UPPER - LOWER) * path_m[with_path])
    link_slopes = np.ma.masked_array(_fall_in_metres(raw, at_link_ends) / link_lengths, mask=links.vertex_counts == 1)
    if level_links := np.count_nonzero(link_slopes.filled(1) == 0):
        run.findings.append(
            f"Stream links with no fall in the DEM's own heights, whose slope is 0: {level_links:,} of {links.count:,}."
        )

    profiles = dict(zip(with_profile.tolist(), on_profiles))
    curves = {label: Curves(_hypsometry(raw, land, label), profiles.get(label)) for label in in_report.tolist()}
    fields = _fields(raw, basins, land, link_lengths, path_m, path_slope)
    return Statistics(fields, link_lengths, link_slopes, paths, curves)
