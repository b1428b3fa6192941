"""The report: one HTML page that needs nothing else."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from ...common.version import version
from ...common.wording import worded
from ...rasters.height_unit import HeightUnit
from .doubts import MEANINGS

MOST_CATCHMENTS = 20
WIDTH, HEIGHT, LEFT, TOP, RIGHT, BOTTOM = 400, 300, 62, 30, 16, 44
ROWS = {
    "area_km2": "Area (km²)",
    "total_km2": "All that drains to the outlet (km²)",
    "downstream": "Next catchment downstream",
    "edge_cells": "Cells beside the edge or nodata",
    "elev_min": "Lowest elevation ({})",
    "elev_mean": "Mean elevation ({})",
    "elev_max": "Highest elevation ({})",
    "slope_mean": "Mean slope (m/m)",
    "path_m": "Longest flow path (m)",
    "path_slope": "Its slope, 10% to 85% (m/m)",
    "tc_hours": "Time of concentration, Kirpich (h)",
    "stream_km": "Streams (km)",
    "density": "Drainage density (km/km²)",
    "strahler": "Strahler order",
    "flat_share": "Share of flat or filled land",
    "closed_km2": "Land above closed hollows (km²)",
    "area_ratio": "Area over the published one",
}
STYLE = """body { font: 14px sans-serif; color: #222; margin: 2em auto; max-width: 1200px; padding: 0 1em }
section { break-inside: avoid } section div { display: flex; flex-wrap: wrap; gap: 1em; align-items: flex-start }
table { border-collapse: collapse } th, td { padding: 2px 8px; border-bottom: 1px solid #ddd }
th { text-align: left; font-weight: normal } td { text-align: right } svg text { font-size: 12px }
.caution { color: #a33b00 }"""


class Entry(NamedTuple):
    title: str
    values: Mapping[str, Any]
    hypsometry: tuple[np.ndarray, np.ndarray]  # Heights, and the share of the land above each.
    profile: np.ndarray | None  # Heights at even intervals up the longest path.


def _number(value: Any) -> str:
    if value is None:
        return "none"
    return f"{value:,.0f}" if abs(value) >= 1000 or isinstance(value, int) else f"{value:.4g}"


def _ticks(values: np.ndarray) -> np.ndarray:
    """About five round numbers that span the values."""
    low, high = float(values.min()), float(values.max())
    rough = max(high - low, 1e-4 * abs(high)) / 5 or 1
    power = 10.0 ** math.floor(math.log10(rough))
    interval = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    first = math.floor(low / interval)
    return np.arange(first, max(math.ceil(high / interval - 1e-9), first + 1) + 1) * interval


def _chart(title: str, across: str, unit: HeightUnit, x: np.ndarray, y: np.ndarray) -> Iterator[str]:
    x_ticks, y_ticks = _ticks(x), _ticks(y)
    floor = HEIGHT - BOTTOM

    def right(values: Any) -> Any:
        return np.interp(values, x_ticks[[0, -1]], [LEFT, WIDTH - RIGHT])

    def down(values: Any) -> Any:
        return np.interp(values, y_ticks[[0, -1]], [floor, TOP])

    yield f'<svg width="{WIDTH}" height="{HEIGHT}" role="img" aria-label="{title}">'
    yield f'<text x="{LEFT}" y="16" font-weight="bold">{title}</text>'
    for tick in y_ticks:
        yield f'<path d="M{LEFT} {down(tick):.1f}H{WIDTH - RIGHT}" stroke="#ddd"/>'
        yield f'<text x="{LEFT - 6}" y="{down(tick) + 4:.1f}" text-anchor="end">{tick:,.7g}</text>'
    for tick in x_ticks:
        yield f'<path d="M{right(tick):.1f} {TOP}V{floor}" stroke="#ddd"/>'
        yield f'<text x="{right(tick):.1f}" y="{floor + 16}" text-anchor="middle">{tick:,.7g}</text>'
    yield f'<text x="{(LEFT + WIDTH - RIGHT) / 2}" y="{HEIGHT - 8}" text-anchor="middle">{across}</text>'
    upright = f"translate(12 {(TOP + floor) / 2}) rotate(-90)"
    yield f'<text transform="{upright}" text-anchor="middle">Elevation ({unit.symbol})</text>'
    points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(right(x), down(y)))
    yield f'<polyline points="{points}" fill="none" stroke="#0b4fa0" stroke-width="2"/></svg>'


def _section(entry: Entry, unit: HeightUnit) -> Iterator[str]:
    yield f"<section><h2>{escape(entry.title)}</h2>"
    yield from (f'<p class="caution">{MEANINGS[word]}</p>' for word in (entry.values["doubts"] or "").split())
    yield "<div><table>"
    yield from (
        f"<tr><th>{label.format(unit.symbol)}</th><td>{_number(entry.values[name])}</td></tr>"
        for name, label in ROWS.items()
    )
    yield "</table>"
    heights, shares = entry.hypsometry
    yield from _chart("Hypsometric curve", "Area above (%)", unit, 100 * shares.clip(0, 1), heights)
    if entry.profile is not None:
        kilometres = np.linspace(0, entry.values["path_m"] / 1000, entry.profile.size)
        yield from _chart(
            "Long profile of the longest flow path", "Distance from the outlet (km)", unit, kilometres, entry.profile
        )
    yield "</div></section>"


def page(dem: str, unit: HeightUnit, stream_area: float, count: int, entries: Sequence[Entry]) -> str:
    shown = (
        f" Of {count:,} catchments, {len(entries)} are shown; the layer has them all." if count > len(entries) else ""
    )
    unit_text = worded(str(unit), lambda _: "the Z factor")
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>Catchments</title>',
        f"<style>{STYLE}</style></head><body><h1>Catchments of {escape(dem)}</h1>",
        f"<p>Streams begin at {stream_area:,.10g} km². Elevations are in {unit_text}.{shown}</p>",
        *(part for entry in entries for part in _section(entry, unit)),
        f"<p>Made with Flowtile {version()}.</p></body></html>\n",
    ]
    return "\n".join(parts)
