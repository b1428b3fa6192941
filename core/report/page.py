"""The page: a table of all the outlets, the warnings, the data and settings, and a section for each catchment."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from html import escape
from typing import Any, NamedTuple

import numpy as np

from ..basins.labelling import Land, Visit
from ..basins.measures import KIRPICH, rows_of
from ..basins.outlets import Outlets
from ..basins.paths import MeasuredPaths
from ..basins.placement import Placement
from ..basins.sub_basins import SubBasins
from ..checks.doubts import MEANINGS
from ..common.options import BETWEEN, LINKS, WHOLE, PathLike
from ..common.version import version
from ..common.wording import counted, significant, to_within, without_secrets, worded
from ..engine.scratch import disk_errors
from ..jobs.job import Job
from ..jobs.run import Run
from ..rasters.content import recorded_parameters
from ..rasters.grid import Grid
from ..rasters.ground import reprojected, spatial_reference
from ..routed_grid import RoutedGrid
from . import hypsometry, maps
from .charts import chart
from .maps import Sketch

REPORTING = "writing the report"
MOST_OUTLETS, MOST_RIVERS = 100, 20  # That get a section.
SPLIT_NAMES = {
    WHOLE: "Each outlet's whole catchment",
    BETWEEN: "The land between outlets",
    LINKS: "One for each stream link",
}
# By their names in a raster's metadata.
SETTING_NAMES = {
    "gap_width": "Gap width (cells)",
    "sea_level": "Sea level ({})",
    "rivers": "Rivers burnt",
    "burn_depth": "Burn depth ({})",
    "culverts": "Culverts given",
    "culvert_reach": "Culvert reach (m)",
    "walls": "Walls given",
    "wall_height": "Wall height ({})",
    "breach_distance": "Breach distance (cells)",
    "barrier_width": "Barrier width (m)",
    "max_cut": "Deepest cut ({})",
    "sinks": "Sinks given",
    "keep_closed": "Closed depressions kept as sinks",
    "trials": "Trials",
    "dem_error": "Their noise, as a standard deviation ({})",
}
TRIALS = (
    "Each trial routed the DEM again with smooth noise added. The range shows how far that noise moves an area. It is "
    "no error bar: the true area may lie outside it."
)
STYLE = """@page { margin: 16mm }
body { font: 13px/1.4 sans-serif; color: #222; background: #fff; margin: 2em auto; max-width: 760px; padding: 0 1em }
h1, h2, td, li { overflow-wrap: anywhere } h1 { font-size: 22px } h2 { font-size: 17px; break-after: avoid }
table { border-collapse: collapse; width: 100% } tr, li, section { break-inside: avoid }
th, td { padding: 2px 6px; border-bottom: 1px solid #ddd; vertical-align: top }
th { text-align: left; font-weight: normal } thead th { font-weight: bold; border-color: #222 }
td, thead th + th { text-align: right } .words, .words td, thead th.words { text-align: left }
td.words, th.words { padding-left: 16px } section td { white-space: nowrap }
section { margin-top: 2em } section div { display: grid; grid-template-columns: 1fr 1fr; gap: 1em; align-items: start }
svg { width: 100% } svg text { font-size: 12px } .caution { color: #a33b00 } .small { color: #555; font-size: 12px }
@media print { body { margin: 0 auto } section { break-before: page; margin: 0 } }"""


class _Entry(NamedTuple):
    """What one catchment's section shows."""

    values: Mapping[str, Any]  # Its fields.
    sketch: Sketch
    hypsometry: tuple[np.ndarray, np.ndarray]  # Elevations, and the share of the land above each.
    profile: np.ndarray | None  # The ground and the bed up the longest path, unless that is a single cell.


def _rows(pairs: Iterable[tuple[str, str | None]], style: str = "") -> Iterator[str]:
    """Write a table of names and values. A pair with no value is left out."""
    yield f'<table class="{style}">'
    yield from (f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in pairs if text is not None)
    yield "</table>"


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """Write a table in which the first and the last column hold words."""
    *others, last = headings
    yield f'<table><thead><tr><th>{"</th><th>".join(others)}</th><th class="words">{last}</th></tr></thead>'
    for first, *numbers, words in rows:
        cells = "".join(f"<td>{number}</td>" for number in numbers)
        yield f'<tr><th>{escape(first)}</th>{cells}<td class="words caution">{words}</td></tr>'
    yield "</table>"


def _areas(land: Land, label: int | None) -> list[str]:
    """Write a catchment's area upstream, and after trials their range."""
    if not label:
        return [""] * (1 + land.had_trials)
    areas = [significant(land.total_km2[label], 3)]
    if land.had_trials:
        areas.append(" to ".join(significant(land[field][label], 3) for field in ("least_km2", "most_km2")))
    return areas


def _outlet_rows(land: Land, placed: Placement) -> Iterator[list[str]]:
    has_published = not np.isnan(placed.published_km2).all()
    for index, (outlet, published) in enumerate(zip(placed.outlets, placed.published_km2.tolist())):
        km2 = outlet.total_km2
        label = placed.outlets[placed.first_in_cell[index]].basin  # Points in one cell share a catchment.
        row = [outlet.name, str(label or ""), *_areas(land, label)]
        if has_published:
            is_known = not math.isnan(published)
            row.append(f"{published:,.6g}" if is_known else "")
            row.append(f"{round(100 * (km2 / published - 1)):+,}%" if km2 and is_known else "")
        row.append(f"{outlet.moved_m or 0:,.0f}" if km2 else "")
        doubts = (land["doubts"][label] or "") if label else "no catchment: see the warnings"
        is_doubted_alone = label and placed.in_doubt[index] and "outlet" not in doubts
        yield [*row, f"{doubts} outlet".strip() if is_doubted_alone else doubts]


def _overview(land: Land, placed: Placement | None, entries: Sequence[_Entry]) -> Iterator[str]:
    areas = ["Area upstream (km²)", *(["In the trials (km²)"] if land.had_trials else [])]
    if placed is None:
        labels = [entry.values["basin"] for entry in entries]
        rows = [[f"Catchment {label}", *_areas(land, label), land["doubts"][label] or ""] for label in labels]
        return _table(["Catchment", *areas, "Doubts"], rows)
    compared = [] if np.isnan(placed.published_km2).all() else ["Published (km²)", "Difference"]
    return _table(["Outlet", "Catchment", *areas, *compared, "Moved (m)", "Doubts"], _outlet_rows(land, placed))


def _cell_size(grid: Grid) -> str:
    width, height = (significant(side, 3) for side in grid.cell_sides(grid.rows / 2).tolist())
    on_the_map = f"{grid.cell_width:.6g} × {grid.cell_height:.6g}"
    if grid.has_equal_cells and grid.ground.unit == 1:
        return f"{on_the_map} m"
    return f"{on_the_map}{'°' if grid.ground.geographic else ' map units'}, or about {width} × {height} m"


def _crs(grid: Grid) -> str:
    crs = spatial_reference(grid.wkt) if grid.wkt else None
    code = crs.GetAuthorityCode(None) if crs else None
    return f"{grid.ground.name} ({crs.GetAuthorityName(None)}:{code})" if crs and code else grid.ground.name


def _data_and_settings(
    job: Job, routed: RoutedGrid, split: str, outlets: Outlets | None
) -> Iterator[tuple[str, str | None]]:
    grid = routed.grid
    unit = routed.surface.reader.unit
    source = routed.surface.reader.source
    yield "DEM", f"{worded(source.name)}, {grid.columns:,} × {grid.rows:,} cells"
    file = without_secrets(source.files[0]).replace("\\", "/").rpartition("/")[2] if source.files else ""
    yield "Its file", None if file in worded(source.name) else file
    yield "CRS", _crs(grid)
    yield "Cell size", _cell_size(grid)
    yield "Elevations", worded(str(unit), lambda _: "the Z factor")
    for name, source in zip(("Flow directions", "Flow accumulation"), job.inputs.sources[1:]):
        # Those that this algorithm made are told by the settings below.
        yield name, None if recorded_parameters(source).get("algorithm") == "catchments" else worded(source.name)
    yield "Catchments", SPLIT_NAMES[split]
    yield "Stream area (km²)", f"{routed.stream_area:,.6g}"
    if outlets:
        yield "Snap distance", "ten cells" if outlets.reach is None else f"{outlets.reach:,.6g} m"
    for key, name in SETTING_NAMES.items():
        value = job.parameters.get(key)
        yield name.format(unit.symbol), None if value is None else "yes" if value is True else f"{value:,.6g}"


def _place(grid: Grid, cell: tuple[int, int]) -> Iterator[tuple[str, str]]:
    x, y = grid.centre(*cell)
    step = min(grid.cell_width, grid.cell_height) / 2
    ground = grid.ground
    yield (
        "Outlet (lon, lat)" if ground.geographic else "Outlet (x, y)",
        f"{to_within(x, step, '')}, {to_within(y, step, '')}",
    )
    if ground.known and not ground.geographic:
        ((east, north),) = reprojected(np.array([(x, y)]), spatial_reference(grid.wkt), spatial_reference(4326))
        degrees = step * ground.unit / 111e3
        if math.isfinite(east):
            yield "In WGS 84", f"{to_within(east, degrees)}, {to_within(north, degrees)}"


def _section(routed: RoutedGrid, entry: _Entry, name: str | None) -> Iterator[str]:
    values = entry.values
    grid = routed.grid
    unit = routed.surface.reader.unit.symbol
    yield f"<section><h2>Catchment {values['basin']}{escape(f': {name}') if name else ''}</h2>"
    yield from (f'<p class="caution">{MEANINGS[word]}</p>' for word in (values["doubts"] or "").split())
    yield "<div>"
    yield from maps.drawn(grid, entry.sketch, values["basin"])
    yield from _rows([*_place(grid, entry.sketch.outlet), *rows_of(values, unit)])
    elevations, shares = entry.hypsometry
    yield from chart("Hypsometric curve", "Area above (%)", unit, 100 * shares.clip(0, 1), elevations)
    legend = "The dot is the outlet, and the orange band the longest flow path."
    if entry.profile is not None:
        ground, bed = entry.profile
        kilometres = np.linspace(0, values["path_m"] / 1000, bed.size)
        has_humps = bool((ground > bed).any())
        title = "Long profile of the longest flow path"
        yield from chart(title, "Distance from the outlet (km)", unit, kilometres, bed, ground if has_humps else None)
        legend += " In the profile, the bed is blue and the ground above it brown." if has_humps else ""
    yield f'</div><p class="small">{legend}</p></section>'


def _values_of(land: Land, label: int) -> dict[str, Any]:
    # As a list of one, so that a masked value becomes None.
    return {measure.field: land[measure.field][[label]].tolist()[0] for measure in land.measures}


class Report:
    """Claims its file as a job is planned, and writes it at the end."""

    def __init__(self, job: Job, path: PathLike, split: str, outlets: Outlets | None) -> None:
        self._job = job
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

    def write(
        self,
        run: Run,
        land: Land,
        basins: SubBasins,
        paths: MeasuredPaths,
        placed: Placement | None,
        shapes: Mapping[int, bytes],
    ) -> None:
        """Write the page. ``shapes`` has the WKB for each of its labels."""
        with run.phase(REPORTING), disk_errors(self._destination.path):
            sketches = maps.sketches(run, basins, land, paths.longest, shapes)
            curves = hypsometry.curves(run, land, list(shapes))
            entries = [
                _Entry(_values_of(land, label), sketch, curve, paths.profiles.get(label))
                for label, sketch, curve in zip(shapes, sketches, curves)
            ]
            page = self._page(land, placed, entries, basins.labels.size)
            self._destination.draft.write_text(page, encoding="utf-8")

    def _page(self, land: Land, placed: Placement | None, entries: Sequence[_Entry], count: int) -> str:
        """Put the parts together. ``count`` is the number of all catchments."""
        routed = land.routed
        warnings = self._job.warnings
        outlets = placed.outlets if placed else []
        names = {outlet.basin: outlet.name for outlet in outlets if outlet.name != f"Outlet {outlet.basin}"}
        title = escape(f"Catchments of {worded(routed.surface.reader.source.name)}")
        shown = f" Of {counted(count, 'catchment')}, {len(entries)} are shown; the layer has them all."
        parts = [
            f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>{title}</title>',
            f"<style>{STYLE}</style></head><body><h1>{title}</h1>",
            f"<p>Made on {datetime.date.today()} with Flowtile {version()}.{shown if count > len(entries) else ''}</p>",
            *_overview(land, placed, entries),
        ]
        if land.had_trials:
            parts.append(f'<p class="small">{TRIALS}</p>')
        if warnings:
            parts += [
                '<h2>Warnings</h2><ul class="caution">',
                *(f"<li>{escape(text)}</li>" for text in warnings),
                "</ul>",
            ]
        parts += [
            "<h2>Data and settings</h2>",
            *_rows(_data_and_settings(self._job, routed, self._split, self._outlets), "words"),
            f'<p class="small">{KIRPICH}</p>',
        ]
        for entry in entries:
            parts += _section(routed, entry, names.get(entry.values["basin"]))
        return "\n".join([*parts, "</body></html>\n"])
