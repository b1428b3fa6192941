"""The panel's text: the numbers and the doubts of what is selected, and the warnings of the routing.

A warning links to its places, and to the setting that mends it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from html import escape

from ...algorithms.panel_steps import ACCUMULATION_FILE
from ...algorithms.plumbing.layers import class_names_of
from ...algorithms.plumbing.resources import tr
from ...core.basins import measures
from ...core.common.doubts import DOUBTS
from ...core.common.fields import CROSSING_NUMBERS
from ...core.common.options import ListedCrossing
from ...core.common.units import DEM_UNIT
from ...core.common.wording import PLACE, finding_and_remedy, settings_in, worded
from . import barriers
from .catchment import Catchment
from .crossings import rank_of
from .editor import Editor
from .edits import CULVERT, OUTLET, Edit
from .session import Session
from .settings import label_of_setting
from .state import SETTINGS

GUTTER_KM2 = 0.01  # Few drain more.
LINK_COLOUR = "#2f8be0"  # The dark themes leave links dark blue.
ZOOM, SET = "zoom", "set"  # The schemes of links.
# The panel has none of these settings. There, an outlet is moved by hand.
OF_SNAPPING = {"snap_distance", "snap_rule", "outlet_areas", "outlets", "threshold", "accumulation"}


def _label(keyword: str) -> str:
    own = {"adjoining": tr("the list “DEM”"), "culverts": tr("“Culvert”")}
    return own.get(keyword) or label_of_setting(keyword)


def _link(address: str, text: str) -> str:
    return f'<a href="{address}" style="color: {LINK_COLOUR}">{escape(text)}</a>'


def _warning(marked: str, subject: str = "") -> str:
    finding, remedy = finding_and_remedy(marked)
    named = settings_in(remedy)
    if OF_SNAPPING & named.keys():
        remedy = tr("If it belongs elsewhere, drag it there.")
    words = escape(worded(f"{subject}{finding} {remedy}".strip(), _label))
    words = PLACE.sub(lambda place: _link(f"{ZOOM}:{place[1]},{place[2]}", place[0]), words)
    for keyword, value in named.items():
        if value is not None and keyword.upper() in SETTINGS:
            label = label_of_setting(keyword)
            offer = (
                tr("Turn on {}").format(label)
                if keyword == "keep_closed"
                else tr("Set {} to {:g}").format(label, value)
            )
            words += f" <b>{_link(f'{SET}:{keyword.upper()}={value!r}', offer)}</b>"
    return f"<p>⚠ {words}</p>"


def _table(rows: Iterable[tuple[str, str]], is_main: bool = False) -> str:
    style = ' style="font-weight: bold"' if is_main else ""
    cells = (f'<tr><td>{escape(name)}</td><td align="right"{style}>{escape(text)}</td></tr>' for name, text in rows)
    return f'<table width="100%">{"".join(cells)}</table>'


def _doubts(catchment: Catchment, can_check: bool) -> Iterator[str]:
    remedies = {
        "edge": tr("If you have more tiles, tick them in the list “DEM”."),
        "flat": tr("Press Check to see whether its area holds.") if can_check else "",
        "unsteady": tr("Compare it with a map, and give mapped rivers as “Rivers to burn” in Settings."),
    }
    for word in catchment.doubts:
        if not (word in ("closed", "outlet") and catchment.warnings):  # Those say more.
            yield f"<p>⚠ {escape(DOUBTS[word].meaning)} {escape(remedies.get(word, ''))}</p>"
    yield from (_warning(text, tr("The outlet") + " ") for text in catchment.warnings)


def _of_catchment(session: Session, outlet: Edit, catchment: Catchment) -> tuple[str, str]:
    """Write the main numbers with the doubts, and the other numbers."""
    state = session.state
    values = {**catchment.polygon.values, "downstream": session.results.next_below.get(outlet.number)}
    classes = class_names_of(session.project.mapLayer(state.settings.get("CLASSES", "")))
    rows = measures.rows_of(values, state.units, classes)
    main = [rows.pop(field) for field in measures.MAIN_ROWS if field in rows]
    of_land = [rows.pop(field) for field in list(rows) if measures.is_of_overlay(field)]
    others = list(rows.values())
    for _, way in catchment.way_down:
        units = state.units.suiting((way["length_m"] / 1000) ** 2)
        others.append((units.heading(tr("Way downstream"), "m"), units.number(way["length_m"], "m")))
    units = state.units.suiting(state.routed.stream_area)
    others.append((units.heading(tr("Stream area"), "km²"), units.number(state.routed.stream_area, "km²")))
    note = tr("* Only a rough guide: this is beyond the catchments that Kirpich measured.")
    notes = f"<p>{note}</p>" if any(text.endswith("*") for _, text in main) else ""
    doubts = "".join(_doubts(catchment, can_check=not state.directions))
    return _table(main, is_main=True) + _table(of_land) + doubts, f"<hr>{_table(others)}{notes}"


def _of_crossing(session: Session, crossing: ListedCrossing) -> str:
    values = crossing.values
    rows = []
    for number in CROSSING_NUMBERS:
        units = session.state.units.suiting(values["total_km2"] if number.unit == "km²" else 0)
        rows.append((units.heading(number.label, number.unit), number.text(values, units)))
    meaning = {
        "cut": tr("Flowtile has led the stream through this bank. Accept it if a pipe or a bridge is there."),
        "spill": tr("The water ponds here and goes over the top. Accept it if a pipe or a bridge is there."),
        "culvert": tr("These run from low ground to low ground, which may lie a little beyond its ends."),
    }.get(values["kind"])
    return _table(rows[:3], is_main=True) + _table(rows[3:]) + (f"<p>{escape(meaning)}</p>" if meaning else "")


def _why_no_numbers(session: Session, edit: Edit) -> str:
    results = session.results
    if edit.kind == OUTLET:
        return tr("Waiting.") if results.is_waiting(edit) else tr("This DEM has no data at its outlet.")
    if edit.kind == CULVERT and results.is_routed:
        return tr("It has no numbers, since an end is off the DEM, or it goes on from another culvert.")
    if not results.is_routed:
        return tr("Waiting.")
    dem, folder = session.dem, session.folder
    points = dem.points_of(edit.place) if dem else None
    km2 = barriers.km2_round_the_ends(folder / ACCUMULATION_FILE, points) if folder and points else 0
    where = tr("Water behind the wall leaves at the lowest place, which may be far away. The rivers show where.")
    if km2 < session.state.routed.stream_area:
        return f"{tr('No stream runs beside its ends.')} {where}"
    beside = tr(
        "A stream of {} runs beside an end. If that is the one that the wall should hold back, drag that end farther, "
        "or draw a culvert where it really goes."
    )
    return f"{beside.format(session.state.units.area(km2))} {where}"


def title_of(session: Session, chosen: Edit | ListedCrossing) -> str:
    """Write the line of a list."""
    units = session.state.units
    if not isinstance(chosen, Edit):
        values = chosen.values
        kind = {"culvert": tr("Given culvert"), "spill": tr("Spill")}.get(values["kind"], tr("Crossing"))
        cover = units.text(values["cover"], DEM_UNIT)
        return tr("{} {}: {}, {} high").format(kind, rank_of(chosen), units.area(values["total_km2"]), cover)
    results = session.results
    if chosen.kind == OUTLET and (found := results.of_outlet(chosen)):
        return f"{chosen.title}: {units.area(found.km2)}{' ⚠' if found.doubts or found.warnings else ''}"
    if chosen.kind == OUTLET:
        return f"{chosen.title}: {tr('waiting') if results.is_waiting(chosen) else tr('not on this DEM')}"
    crossing = results.of_culvert(chosen) if chosen.kind == CULVERT else None
    return f"{chosen.title}: {units.area(crossing.values['total_km2'])}" if crossing else chosen.title


def _general(warnings: Sequence[str]) -> str:
    paragraphs = "".join(map(_warning, dict.fromkeys(warnings)))
    return paragraphs and f"<p><b>{tr('About the whole DEM')}</b></p>{paragraphs}"


def as_html(editor: Editor) -> str:
    session, edit = editor.session, editor.edit
    routed = session.state.routed
    warnings = [*routed.warnings, *(routed.water.get("warnings", ()) if session.shows_water else ())]
    if session.shows_water and "RISE" in session.state.settings and routed.stream_area < GUTTER_KM2:
        finding = tr("Gutters on a road count as streams, and flood too.")
        remedy = tr("Raise {} to {:g} km².").format(f"⟦stream_area={GUTTER_KM2}⟧", GUTTER_KM2)
        warnings.append(f"{finding} ⟦→⟧ {remedy}")
    first = last = ""
    if edit and edit.kind == OUTLET and (catchment := session.results.of_outlet(edit)):
        first, last = _of_catchment(session, edit, catchment)
        warnings += catchment.general_warnings
    elif crossing := editor.crossing:
        first = _of_crossing(session, crossing)
    elif edit:
        first = f"<p>{escape(_why_no_numbers(session, edit))}</p>"
    return first + _general(warnings) + last
