"""The fields of each catchment and each link, once all tiles are measured."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..basins.areas import Areas
from ..common.fields import CATCHMENT_FIELDS
from ..engine.perimeter import NOWHERE
from ..engine.scratch import Tape
from ..jobs.job import Job
from ..routing.kept_codes import KeptCodes
from ..streams.lines import Lines, link_lines
from ..streams.links import Links
from ..terrain.surface import Surface, sample
from ..vectors.table import null_if_0
from . import paths
from .network import Parts
from .paths import Stations
from .relief import HEIGHT_SUM, HIGHEST, LONGEST, LOWEST, SLOPE_SUM, SOURCE, Relief

PROFILE = np.linspace(0, 1, 201)  # From the outlet, as shares of the longest path.


class Measured(NamedTuple):
    parts: Parts
    areas: Areas
    relief: Relief
    links: Links
    link_cells: Tape
    kept: KeptCodes


class Numbers:
    """``columns`` are by label. With ``whole``, they cover all the land upstream and not only a label's own."""

    def __init__(
        self, job: Job, own: Surface, measured: Measured, whole: bool, z_factor: float, charted: np.ndarray
    ) -> None:
        self._job, self._own, self._measured, self._whole = job, own, measured, whole
        parts, areas, relief, links, link_cells, _ = measured
        if whole:
            relief.include_upstream(areas.tree)
        measures, km2 = relief.measures, areas.total_km2 if whole else areas.km2
        self._path_m, self._ends = (
            measures[LONGEST].clip(0),
            np.array([measures[SOURCE].astype(np.int64), parts.last_cell]),
        )
        self.with_paths = np.flatnonzero(self._path_m)
        drawn = link_lines(job.inputs.grid, links, link_cells, lambda _: job.check_cancel())
        self.link_lengths = np.concatenate([[], *(lines.lengths() for _, lines in drawn)])
        path_falls, link_falls = self._falls(charted[self._path_m[charted] > 0])
        self.link_slopes = np.ma.masked_array(link_falls * z_factor / self.link_lengths, links.vertex_counts == 1)
        path_slope = np.full(km2.size, np.nan)
        path_slope[self.with_paths] = (
            path_falls * z_factor / ((paths.UPPER - paths.LOWER) * self._path_m[self.with_paths])
        )
        stream_km, strahler = (
            np.bincount(parts.of_link, self.link_lengths, km2.size) / 1000,
            np.zeros(km2.size, np.int64),
        )
        stream_km = areas.tree.sums(stream_km) if whole else stream_km
        np.maximum.at(strahler, parts.of_link, links.strahler)
        with np.errstate(invalid="ignore"):
            columns = (
                np.arange(km2.size),
                null_if_0(areas.below),
                km2,
                areas.total_km2,
                areas.edge_cells,
                *own.unpacked(np.array([measures[LOWEST], measures[HEIGHT_SUM] / (km2 * 1e6), measures[HIGHEST]])),
                measures[SLOPE_SUM] / (km2 * 1e6),
                self._path_m,
                np.ma.masked_invalid(path_slope),
                np.ma.masked_invalid(paths.kirpich_hours(self._path_m, path_slope)),
                stream_km,
                stream_km / km2,
                null_if_0(strahler),
            )
        self.columns = {name: column for (name, _), column in zip(CATCHMENT_FIELDS, columns)}

    def longest_paths(self, labels: np.ndarray) -> Iterator[tuple[np.ndarray, Lines]]:
        for batch, lines in paths.lines_between(
            self._job, self._measured.kept, self._ends[:, labels], self._path_m[labels]
        ):
            yield labels[batch], lines

    def _stations(self, labels: np.ndarray, from_outlet: np.ndarray) -> Stations:
        nothing = np.empty((0, from_outlet.size, 2), np.int64)
        found = (paths.stations(lines, from_outlet) for _, lines in self.longest_paths(labels))
        return Stations(*map(np.concatenate, zip(Stations(nothing, nothing, nothing[..., 0]), *found)))

    def _falls(self, charted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the paths between their stations, and of the links. The profiles are read in the same pass."""
        links = self._measured.links
        on_paths, on_profiles = (
            self._stations(self.with_paths, np.array([paths.UPPER, paths.LOWER])),
            self._stations(charted, PROFILE),
        )
        link_ends = np.append(
            links.first, np.where(links.downstream == NOWHERE, links.last, links.first[links.downstream])
        )
        places = on_paths[:2], on_profiles[:2], np.divmod(link_ends, self._job.tiling.columns)
        rows, columns = (np.concatenate([place.ravel() for place in along]) for along in zip(*places))
        heights = self._own.unpacked(sample(self._job, self._own, rows, columns, self._job.advance))
        of_paths, of_profiles, of_links = np.split(heights, np.cumsum([on_paths.rows.size, on_profiles.rows.size]))
        self.profiles = dict(zip(charted.tolist(), on_profiles.heights(of_profiles)))
        return np.subtract(*on_paths.heights(of_paths).T), np.subtract(*of_links.reshape(2, -1))

    def hypsometry(self, label: int) -> tuple[np.ndarray, np.ndarray]:
        members = np.arange(self._path_m.size) == label
        members = self._measured.areas.tree.inherited(members) if self._whole else members
        heights, shares = self._measured.relief.hypsometry(label, np.flatnonzero(members))
        return self._own.unpacked(heights), shares
