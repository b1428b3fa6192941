"""The page: a map and a table of all the catchments, the culverts, a section for each catchment, and the method.

It is written for a client. So it has what each warning found, but none of the remedies.
"""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from html import escape
from typing import Any, NamedTuple

import numpy as np

from ..basins.delineation import Delineation
from ..basins.labelling import Land, Visit
from ..basins.measures import KIRPICH, TIME_OF_CONCENTRATION, rows_of, text_of
from ..basins.outlets import Outlets
from ..basins.placement import Placement
from ..basins.sub_basins import SubBasins
from ..common.doubts import DOUBTS
from ..common.options import LINKS, WHOLE, Captions, ListedCrossing, PathLike
from ..common.units import DEM_UNIT, Units
from ..common.version import version
from ..common.wording import counted, finding_and_remedy, worded
from ..engine.scratch import disk_errors
from ..jobs.job import Job
from ..jobs.run import Run
from ..shapes.layer import on_grid
from ..streams.crossings import CULVERT
from ..vectors.wkb import POLYGON
from . import crossings, hypsometry, maps, markup, method, relief
from .charts import chart
from .frame import Frame
from .maps import Map

REPORTING = "writing the report"
MOST_OUTLETS, MOST_RIVERS = 100, 20  # That get a section.
TRIALS = (
    "Each trial worked the catchments out again with small errors added to the elevations. The range shows how far "
    "those move an area. It is no error bar: the true area may lie outside it."
)
ROUGH_GUIDE = '<p class="small">* Only a rough guide: see Data and method.</p>'
OF_CULVERTS = (
    "An area counts only the land that the elevation data cover. The inlet and the outlet are the low ground at the "
    "two ends, and not surveyed inverts. The bank's height is that of its crest above the higher of those."
)
OF_CROSSINGS = (
    "These are the largest other humps in the beds of the streams. They may be roads, tracks or only bushes, and no "
    "pipe is known there. The water is taken to pass them. A height is that of the crest above the bed beneath it."
)


class ReportRequest(NamedTuple):
    path: PathLike | None
    title: str | None
    units: str  # One of UNIT_SYSTEMS.


def _findings(warnings: Sequence[str], subject: str = "") -> list[str]:
    """Keep what some warnings say of the land. A setting in that is a kind of feature, such as the culverts."""
    findings = (finding_and_remedy(text)[0] for text in dict.fromkeys(warnings))
    return [subject + worded(finding, lambda name: f"“{name.capitalize()}”") for finding in findings if finding]


class _Page:
    """Writes the parts of one report."""

    def __init__(self, run: Run, found: Delineation, units: Units, captions: Captions) -> None:
        self._run = run
        self._found = found
        self._land = found.land
        self._units = units
        self._captions = captions
        outlets = found.placed.outlets if found.placed else []
        self._outlet_of = {outlet.basin: index for index, outlet in enumerate(outlets)}

    def _number(self, label: int) -> int:
        numbers = self._captions.numbers
        return numbers[self._outlet_of[label]] if numbers and label in self._outlet_of else label

    def _name(self, index: int) -> str:
        """Return an outlet's own name, which may be empty."""
        if self._captions.names is not None:
            return self._captions.names[index]
        name = self._found.placed.outlets[index].name if self._found.placed else ""
        return "" if name == f"Outlet {index + 1}" else name

    def _values(self, label: int) -> dict[str, Any]:
        land = self._land
        # As a list of one, so that a masked value becomes None.
        values = {measure.field: land[measure.field][[label]].tolist()[0] for measure in land.measures}
        return {**values, "downstream": values["downstream"] and self._number(values["downstream"])}

    def _catchment(self, label: int, shape: bytes) -> maps.Catchment:
        grid = self._run.grid
        outlet = int(self._found.basins.pour_points.last_cell[self._land.main_outflow[label]])
        outline = on_grid(grid, [shape], 0, "A catchment", (POLYGON,))
        return maps.Catchment(self._number(label), outline, divmod(outlet, grid.columns))

    def maps_of(self, shapes: Mapping[int, bytes], earlier: Sequence[ListedCrossing] | None) -> list[Map]:
        """Make the overview, and the map of each catchment. ``shapes`` has the WKB for each label."""
        run, found, land = self._run, self._found, self._land
        grid = run.grid
        catchments = {label: self._catchment(label, shape) for label, shape in shapes.items()}
        corners = [(catchment.outline.rows, catchment.outline.columns) for catchment in catchments.values()]
        own_culverts = crossings.middles(grid, [crossing for crossing in earlier or () if crossing.number])
        all_rows, all_columns = map(np.concatenate, zip(own_culverts, *corners))
        whole = Frame.round(grid, all_rows, all_columns, *maps.OVERVIEW_SIZE)
        frames = [whole, *(Frame.round(grid, rows, columns, *maps.CATCHMENT_SIZE) for rows, columns in corners)]
        listed = crossings.foremost(land.routed, found.crossings, whole) if earlier is None else earlier
        walls = maps.walls_to_draw(found.walls)
        images = relief.images(run, land.routed, frames)
        whole_image = next(images)

        each = []
        all_members = np.zeros(land.label_count, np.bool_)
        for done, (label, frame, image) in enumerate(zip(catchments, frames[1:], images)):
            run.advance(done / len(catchments))
            members = land.grouping.members(label)
            all_members |= members
            paths = found.paths.longest
            longest = next(paths.lines(run, np.array([label])))[1] if paths.metres[label] else None
            streams = maps.largest_streams(run, found.basins, members)
            each.append(Map(frame, image, [catchments[label]], streams, longest, listed, walls))
        largest_first = [catchments[label] for label in sorted(catchments, key=lambda label: -land.km2[label])]
        streams = maps.largest_streams(run, found.basins, all_members)
        return [Map(whole, whole_image, largest_first, streams, None, listed, walls), *each]

    def figure(self, shown: Map, title: str) -> list[str]:
        grid = self._run.grid
        return ["<figure>", *maps.drawn(grid, shown, self._units, title), maps.legend(grid, shown), "</figure>"]

    def _catchment_row(self, label: int, units: Units, is_misplaced: bool = False) -> dict[str, str]:
        values = self._values(label)
        in_trials = [units.number(values[field], "km²") for field in ("least_km2", "most_km2") if values[field]]
        doubts = (values["doubts"] or "").split() + ["outlet"] * is_misplaced
        return {
            "number": str(label),
            "area": units.number(values["total_km2"], "km²"),
            "trials": " to ".join(in_trials),
            "time": text_of(TIME_OF_CONCENTRATION, values, units) or "",
            "notes": ", ".join(DOUBTS[word].brief for word in dict.fromkeys(doubts)),
        }

    def _outlet_row(self, placed: Placement, index: int, units: Units) -> dict[str, str]:
        outlet, published = placed.outlets[index], placed.published_km2[index]
        label = placed.outlets[placed.first_in_cell[index]].basin  # Points in one cell share a catchment.
        row = {"name": self._name(index) or f"Outlet {index + 1}", "notes": "no catchment"}
        if label:
            row = {**self._catchment_row(label, units, bool(placed.in_doubt[index])), "name": self._name(index)}
        if self._captions.numbers:
            row["number"] = str(self._captions.numbers[index])
        if label and (moved := round((outlet.moved_m or 0) * self._units.of("m").factor)):
            row["moved"] = f"{moved:,}"
        if not math.isnan(published):
            row["published"] = units.number(published, "km²", digits=4)
            row["difference"] = f"{round(100 * (self._land.total_km2[label] / published - 1)):+,}%" if label else ""
        return row

    def overview(self, labels: Sequence[int]) -> Iterator[str]:
        """List every outlet, or with none, the catchments that have a section."""
        placed = self._found.placed
        units = self._units.suiting(self._land.total_km2[self._found.basins.labels].max(initial=0))
        headings = {
            "number": "No.",
            "name": "Name",
            "area": units.heading("Area upstream", "km²"),
            "trials": units.heading("In the trials", "km²"),
            "time": units.heading("Time of concentration", "h"),
            "published": units.heading("Published", "km²"),
            "difference": "Difference",
            "moved": self._units.heading("Moved to the stream", "m"),
            "notes": "Notes",
        }
        if placed:
            rows = [self._outlet_row(placed, index, units) for index in range(len(placed.outlets))]
        else:
            rows = [self._catchment_row(label, units) for label in labels]
        cells = [[row.get(column, "") for column in headings] for row in (headings, *rows)]
        yield from markup.table(cells, word_columns=(1, -1))
        if any(row.get("time", "").endswith("*") for row in rows):
            yield ROUGH_GUIDE
        if self._land.had_trials:
            yield f'<p class="small">{TRIALS}</p>'

    def notes_on_outlets_without(self, labels: Sequence[int]) -> list[str]:
        """Word the findings about the outlets that have no section."""
        placed = self._found.placed
        shown = {self._outlet_of.get(label) for label in labels}
        notes = []
        for index, warnings in sorted(placed.warnings.items()) if placed else ():
            number = self._captions.numbers[index] if self._captions.numbers else index + 1
            subject = f"“{self._name(index)}” " if self._name(index) else f"Outlet {number} "
            notes += [] if index in shown else _findings(warnings, subject)
        return notes

    def crossing_tables(self, listed: Sequence[ListedCrossing]) -> Iterator[str]:
        culverts = [crossing for crossing in listed if crossing.values["kind"] == CULVERT]
        others = [crossing for crossing in listed if crossing.values["kind"] != CULVERT]
        for heading, some, note in (("Culverts", culverts, OF_CULVERTS), ("Other crossings", others, OF_CROSSINGS)):
            if some:
                yield f"<h2>{heading}</h2>"
                yield from markup.table(crossings.table_of(self._run.grid, some, self._units), word_columns=(-1,))
                yield f'<p class="small">{note}</p>'

    def _charts(self, label: int, values: Mapping[str, Any], curve: tuple[np.ndarray, np.ndarray]) -> Iterator[str]:
        symbol, factor = self._units.of(DEM_UNIT)
        elevations, shares = curve
        yield from chart("Hypsometric curve", "Area above (%)", symbol, 100 * shares.clip(0, 1), elevations * factor)
        profile = self._found.paths.profiles.get(label)
        if profile is not None:
            ground, bed = profile * factor
            units = self._units.suiting(values["area_km2"])
            distances = np.linspace(0, values["path_m"] * units.of("m").factor, bed.size)
            across = units.heading("Distance from the outlet", "m")
            has_humps = (ground > bed).any()
            title = "Long profile: bed, and ground above" if has_humps else "Long profile"
            yield from chart(title, across, symbol, distances, ground if has_humps else None, bed)

    def section(self, label: int, shown: Map, curve: tuple[np.ndarray, np.ndarray]) -> Iterator[str]:
        values = self._values(label)
        placed, index = self._found.placed, self._outlet_of.get(label)
        name = "" if index is None else self._name(index)
        heading = f"Catchment {self._number(label)}"
        yield f"<section><h2>{heading}{escape(f': {name}') if name else ''}</h2>"
        notes = [DOUBTS[word].meaning for word in (values["doubts"] or "").split()]
        notes += _findings(placed.warnings.get(index, ()), "The outlet ") if placed and index is not None else []
        yield from markup.bullets(notes)
        yield "<div>"
        yield from self.figure(shown, f"Map of {heading.lower()}")
        rows = rows_of(values, self._units, self._captions.classes)
        yield from markup.pairs_table(rows.values())
        yield from self._charts(label, values, curve)
        yield "</div>"
        yield f"<p>{method.place_of(self._run.grid, shown.catchments[0].outlet)}</p>"
        if "tc_hours" in rows and rows["tc_hours"][1].endswith("*"):
            yield ROUGH_GUIDE
        yield "</section>"


class Report:
    """Claims its file as a job is planned, and writes it at the end."""

    def __init__(self, job: Job, path: PathLike, request: ReportRequest, split: str, outlets: Outlets | None) -> None:
        self._job = job
        self._request = request
        self._split = split
        self._outlets = outlets
        self._destination = job.publisher.claim(path)

    def labels(self, basins: SubBasins) -> np.ndarray:
        """Choose the catchments that get a section."""
        one_for_each_outlet = self._outlets and self._split != LINKS
        return basins.labels[: MOST_OUTLETS if one_for_each_outlet else MOST_RIVERS]

    def visit(self, basins: SubBasins) -> Visit:
        """Return what the labelling pass must do for the hypsometric curves."""
        needs_bands = np.zeros(basins.pour_points.last_cell.size, np.bool_)
        # Which sub-basins are part of a catchment in the report is known only after that pass.
        may_be_joined = (self._split == WHOLE and basins.point.any()) or basins.pour_points.shapes.shape.size
        needs_bands[slice(None) if may_be_joined else self.labels(basins)] = True
        return partial(hypsometry.note_bands, needs_bands)

    def write(self, run: Run, found: Delineation, shapes: Mapping[int, bytes]) -> None:
        """Write the page. ``shapes`` has the WKB for each of its labels."""
        with run.phase(REPORTING), disk_errors(self._destination.path):
            self._destination.draft.write_text("\n".join(self._parts(run, found, shapes)), encoding="utf-8")

    def _head(self, land: Land, count: int, shown: int) -> Iterator[str]:
        """Begin the page. ``count`` is the number of all catchments."""
        untitled = f"Catchments of {worded(land.routed.surface.reader.source.name)}"
        title = escape((self._request.title or "").strip() or untitled)
        left_out = f" Of {counted(count, 'catchment')}, {shown} are shown." if count > shown else ""
        yield f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
        yield f"<style>{markup.STYLE}</style></head><body><h1>{title}</h1>"
        yield f"<p>Made on {datetime.date.today()} with Flowtile {version()}.{left_out}</p>"

    def _parts(self, run: Run, found: Delineation, shapes: Mapping[int, bytes]) -> Iterator[str]:
        job, land = self._job, found.land
        units = Units(self._request.units, land.routed.surface.reader.shown_unit)
        page = _Page(run, found, units, job.hosted.captions)
        labels = list(shapes)
        all_maps = page.maps_of(shapes, job.hosted.earlier.crossings) if shapes else []

        yield from self._head(land, found.basins.labels.size, len(labels))
        if all_maps:
            yield from page.figure(all_maps[0], "Map of all the catchments")
        yield from page.overview(labels)
        if all_maps:
            yield from page.crossing_tables(all_maps[0].crossings)
        if notes := [*_findings(job.general_warnings), *page.notes_on_outlets_without(labels)]:
            yield "<h2>Notes on the data</h2>"
            yield from markup.bullets(notes)
        yield "<h2>Data and method</h2>"
        stated = method.data_and_settings(job, land.routed, self._split, self._outlets, units)
        yield from markup.pairs_table(stated, "words")
        yield f'<p class="small">{KIRPICH}</p>'
        for label, shown, curve in zip(labels, all_maps[1:], hypsometry.curves(run, land, labels)):
            yield from page.section(label, shown, curve)
        yield "</body></html>\n"
