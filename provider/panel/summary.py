"""The text of the panel: one catchment's doubts and numbers, and the warnings of the routing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape

from ...algorithms.plumbing.resources import tr
from ...core.basins.measures import rows_of
from ...core.common.wording import significant
from .catchment import Catchment
from .state import State


def title_of(number: int, catchment: Catchment | None) -> str:
    if catchment is None:
        return tr("Catchment {}: waiting").format(number)
    mark = " ⚠" if catchment.warnings else ""
    return tr("Catchment {}: {} km²").format(number, significant(catchment.polygon.values["total_km2"], 3)) + mark


def _rows(catchment: Catchment) -> Iterator[tuple[str, str | None]]:
    values = catchment.polygon.values
    if catchment.unit is None:
        yield tr("Area (km²)"), significant(values["total_km2"], 3)
    else:
        yield from rows_of(values, catchment.unit)
    for _, way in catchment.way_down:
        yield tr("Way downstream (km)"), significant(way["length_m"] / 1000, 3)


def _paragraphs(heading: str, warnings: Sequence[str]) -> Iterator[str]:
    if warnings:
        yield f"<p><b>⚠ {escape(heading)}</b></p>"
        yield from (f"<p>{escape(text)}</p>" for text in warnings)


def _hints(doubts: Sequence[str], state: State) -> Iterator[str]:
    """Yield hints for the panel, since the warnings are worded for the dialog."""
    if "outlet" in doubts:
        yield tr("To move an outlet, press Remove and click again, nearer the river.")
    if "edge" in doubts and state.warnings:
        yield tr("The warnings about the whole DEM, below, may name the cause.")


def as_html(catchment: Catchment | None, state: State) -> str:
    """Write the panel's text. It names no colour, so that it suits any theme."""
    parts: list[str] = []
    if catchment:
        doubts = (catchment.polygon.values.get("doubts") or "").split()
        heading = tr("Doubts: {}").format(", ".join(doubts)) if doubts else tr("Warnings")
        warnings = [text for text in catchment.warnings if text not in state.warnings]
        parts += _paragraphs(heading, [*warnings, *_hints(doubts, state)])
        rows = [(name, text) for name, text in _rows(catchment) if text is not None]
        rows.append((tr("Stream area (km²)"), f"{state.stream_area:,.6g}"))
        cells = "".join(f'<tr><td>{escape(name)}</td><td align="right">{text}</td></tr>' for name, text in rows)
        parts.append(f'{"<hr>" if parts else ""}<table width="100%">{cells}</table>')
        if any(text.endswith("*") for _, text in rows):
            parts.append(f"<p>{tr('* Only a rough guide: this is beyond the catchments that Kirpich measured.')}</p>")
    parts += _paragraphs(tr("About the whole DEM"), state.warnings)
    return "".join(parts)
