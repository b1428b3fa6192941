"""The page: a table of all the outlets, the warnings, the data and settings, and a section for each catchment."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from ....basins.placement import CheckedOutlets
from ....common.version import version
from ....common.wording import counted, without_secrets, worded
from ....rasters.content import recorded_parameters
from ....rasters.grid import Grid
from ....rasters.ground import reprojected, spatial_reference
from ....rasters.reading import Heights
from ....rasters.source import Source
from ..doubts import MEANINGS
from ..request import BETWEEN, LINKS, WHOLE, Request
from ..statistics import Curves
from . import maps
from .charts import chart
from .numbers import KIRPICH, numbers_of, significant, to_within
from .sketches import Sketch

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
    "breach_distance": "Breach distance (cells)",
    "barrier_width": "Barrier width (m)",
    "max_cut": "Deepest cut ({})",
    "sinks": "Sinks given",
    "keep_closed": "Closed hollows kept as sinks",
}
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


class Setup(NamedTuple):
    dem: Heights
    other_inputs: Sequence[Source]  # The given directions and accumulation.
    request: Request
    stream_area: float
    recorded: Mapping[str, Any]


class Entry(NamedTuple):
    values: Mapping[str, Any]  # Its fields.
    curves: Curves
    sketch: Sketch


def _rows(pairs: Iterable[tuple[str, str | None]], style: str = "") -> Iterator[str]:
    """A pair with no value is left out."""
    yield f'<table class="{style}">'
    yield from (f"<tr><th>{name}</th><td>{escape(text)}</td></tr>" for name, text in pairs if text is not None)
    yield "</table>"


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """The first and the last column hold words."""
    *others, last = headings
    yield f'<table><thead><tr><th>{"</th><th>".join(others)}</th><th class="words">{last}</th></tr></thead>'
    for first, *numbers, words in rows:
        cells = "".join(f"<td>{number}</td>" for number in numbers)
        yield f'<tr><th>{escape(first)}</th>{cells}<td class="words caution">{words}</td></tr>'
    yield "</table>"


def _outlet_rows(gauged: CheckedOutlets, doubts: np.ndarray) -> Iterator[list[str]]:
    has_published = not np.isnan(gauged.published_km2).all()
    for outlet, published in zip(gauged.outlets, gauged.published_km2.tolist()):
        km2 = outlet.total_km2
        row = [outlet.name, str(outlet.basin or ""), significant(km2, 3) if km2 else ""]
        if has_published:
            is_known = not math.isnan(published)
            row.append(f"{published:,.6g}" if is_known else "")
            row.append(f"{round(100 * (km2 / published - 1)):+,}%" if km2 and is_known else "")
        row.append(f"{outlet.moved_m or 0:,.0f}" if km2 else "")
        yield [*row, (doubts[outlet.basin] or "") if outlet.basin else "no catchment: see the warnings"]


def _overview(gauged: CheckedOutlets | None, entries: Sequence[Entry], doubts: np.ndarray) -> Iterator[str]:
    if gauged is None:
        fields = [entry.values for entry in entries]
        rows = [[f"Catchment {own['basin']}", significant(own["total_km2"], 3), own["doubts"] or ""] for own in fields]
        return _table(["Catchment", "Area upstream (km²)", "Doubts"], rows)
    compared = [] if np.isnan(gauged.published_km2).all() else ["Published (km²)", "Difference"]
    headings = ["Outlet", "Catchment", "Area upstream (km²)", *compared, "Moved (m)", "Doubts"]
    return _table(headings, _outlet_rows(gauged, doubts))


def _cell_size(grid: Grid) -> str:
    row = grid.rows / 2
    width = significant(float(grid.distance(row, 0, row, 1)), 3)
    height = significant(float(grid.distance(row - 0.5, 0, row + 0.5, 0)), 3)
    on_the_map = f"{grid.cell_width:.6g} × {grid.cell_height:.6g}"
    if grid.has_equal_cells and grid.ground.unit == 1:
        return f"{on_the_map} m"
    return f"{on_the_map}{'°' if grid.ground.geographic else ' map units'}, or about {width} × {height} m"


def _crs(grid: Grid) -> str:
    crs = spatial_reference(grid.wkt) if grid.wkt else None
    code = crs.GetAuthorityCode(None) if crs else None
    return f"{grid.ground.name} ({crs.GetAuthorityName(None)}:{code})" if crs and code else grid.ground.name


def _data_and_settings(setup: Setup) -> Iterator[tuple[str, str | None]]:
    grid = setup.dem.grid
    unit = setup.dem.unit
    gauges = setup.request.gauges
    source = setup.dem.source
    yield "DEM", f"{worded(source.name)}, {grid.columns:,} × {grid.rows:,} cells"
    file = without_secrets(source.files[0]).replace("\\", "/").rpartition("/")[2] if source.files else ""
    yield "Its file", None if file in worded(source.name) else file
    yield "CRS", _crs(grid)
    yield "Cell size", _cell_size(grid)
    yield "Elevations", worded(str(unit), lambda _: "the Z factor")
    for name, source in zip(("Flow directions", "Flow accumulation"), setup.other_inputs):
        # Those that this algorithm made are told by the settings below.
        yield name, None if recorded_parameters(source).get("algorithm") == "catchments" else worded(source.name)
    yield "Catchments", SPLIT_NAMES[setup.request.split]
    yield "Stream area (km²)", f"{setup.stream_area:,.6g}"
    if gauges:
        yield "Snap distance", "ten cells" if gauges.reach is None else f"{gauges.reach:,.6g} m"
    for key, name in SETTING_NAMES.items():
        value = setup.recorded.get(key)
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


def _section(setup: Setup, entry: Entry, name: str | None) -> Iterator[str]:
    values = entry.values
    grid = setup.dem.grid
    unit = setup.dem.unit.symbol
    yield f"<section><h2>Catchment {values['basin']}{escape(f': {name}') if name else ''}</h2>"
    yield from (f'<p class="caution">{MEANINGS[word]}</p>' for word in (values["doubts"] or "").split())
    yield "<div>"
    yield from maps.drawn(grid, entry.sketch, values["basin"])
    yield from _rows([*_place(grid, entry.sketch.outlet), *numbers_of(values, unit)])
    heights, shares = entry.curves.hypsometry
    yield from chart("Hypsometric curve", "Area above (%)", unit, 100 * shares.clip(0, 1), heights)
    if (profile := entry.curves.profile) is not None:
        kilometres = np.linspace(0, values["path_m"] / 1000, profile.size)
        yield from chart(
            "Long profile of the longest flow path", "Distance from the outlet (km)", unit, kilometres, profile
        )
    yield '</div><p class="small">The dot is the outlet, and the orange band the longest flow path.</p></section>'


def page(
    setup: Setup,
    gauged: CheckedOutlets | None,
    entries: Sequence[Entry],
    doubts: np.ndarray,
    count: int,
    warnings: Sequence[str],
) -> str:
    """``doubts`` are by label, and ``count`` is the number of catchments."""
    outlets = gauged.outlets if gauged else []
    names = {outlet.basin: outlet.name for outlet in outlets if outlet.name != f"Outlet {outlet.basin}"}
    title = escape(f"Catchments of {worded(setup.dem.source.name)}")
    shown = f" Of {counted(count, 'catchment')}, {len(entries)} are shown; the layer has them all."
    parts = [
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>{title}</title>',
        f"<style>{STYLE}</style></head><body><h1>{title}</h1>",
        f"<p>Made on {datetime.date.today()} with Flowtile {version()}.{shown if count > len(entries) else ''}</p>",
        *_overview(gauged, entries, doubts),
    ]
    if warnings:
        parts += ['<h2>Warnings</h2><ul class="caution">', *(f"<li>{escape(text)}</li>" for text in warnings), "</ul>"]
    parts += [
        "<h2>Data and settings</h2>",
        *_rows(_data_and_settings(setup), "words"),
        f'<p class="small">{KIRPICH}</p>',
    ]
    for entry in entries:
        parts += _section(setup, entry, names.get(entry.values["basin"]))
    return "\n".join([*parts, "</body></html>\n"])
