"""What the user can do with outlets, culverts, walls and crossings, and which of them is selected."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from qgis.core import QgsGeometry
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...algorithms.plumbing.resources import tr
from ...core.common.options import Aim, ListedCrossing
from . import barriers
from .crossings import Crossings, rank_of
from .edits import CULVERT, OUTLET, WALL, Edit, Key, Place, Points, geometry_of
from .session import Session


class Gauge(NamedTuple):
    point: tuple[float, float]  # In the DEM's CRS.
    name: str
    published_km2: float | None


def line_of(crossing: ListedCrossing) -> Points:
    return tuple((x, y) for x, y in crossing.ends)


class Editor(QObject):
    changed = pyqtSignal()  # The session, or the selection.
    stepped = pyqtSignal()  # To a crossing that the map should show.

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self._key: Key | None = None  # Of the edit that is selected,
        self._crossing: ListedCrossing | None = None  # or else the crossing.
        self._crossings: Crossings | None = None  # Those of which it is one.
        self._settled_by: dict[int, Edit] = {}  # By the rank of a crossing: the edit that the routing has yet to show.
        session.changed.connect(self._follow_session)

    @property
    def edit(self) -> Edit | None:
        return self.session.state.edits.get(self._key) if self._key else None

    @property
    def selected(self) -> Edit | ListedCrossing | None:
        return self.edit or self._crossing

    @property
    def crossing(self) -> ListedCrossing | None:
        """The crossing that is selected, or the numbers of the culvert that is."""
        edit = self.edit
        return self.session.results.of_culvert(edit) if edit and edit.kind == CULVERT else self._crossing

    @property
    def open_crossings(self) -> list[ListedCrossing]:
        """The first crossings that the user has neither accepted nor closed."""
        edits = self.session.state.edits
        settled = {rank for rank, edit in self._settled_by.items() if edit.key in edits}
        return [crossing for crossing in self.session.results.foremost_crossings if rank_of(crossing) not in settled]

    @property
    def can_settle(self) -> bool:
        """Whether the selection is a crossing that can be accepted or closed."""
        is_open = self._crossing is not None and self._crossing.values["kind"] != "culvert"
        return is_open and not self.session.state.directions

    def select(self, chosen: Edit | ListedCrossing | None) -> None:
        self._key = chosen.key if isinstance(chosen, Edit) else None
        self._crossing = None if isinstance(chosen, Edit) else chosen
        self.changed.emit()

    def _follow_session(self) -> None:
        """Keep the selected crossing through a new routing, in which its rank and its ends may differ."""
        crossings = self.session.results.crossings
        if crossings is not self._crossings:
            self._crossings = crossings
            self._settled_by.clear()
            self._crossing = self._same_in(crossings, self._crossing) if crossings and self._crossing else None
        self.changed.emit()

    def _same_in(self, crossings: Crossings, old: ListedCrossing) -> ListedCrossing | None:
        line = geometry_of(line_of(old))
        near = crossings.within(line.buffer(line.length() / 4, 2))
        return min(near, key=lambda new: geometry_of(line_of(new)).hausdorffDistance(line), default=None)

    def shape_of(self, chosen: Edit | ListedCrossing) -> Points | None:
        """Return where something is shown, in the DEM's CRS."""
        if not isinstance(chosen, Edit):
            return line_of(chosen)
        dem = self.session.dem
        found = self.session.results.of_outlet(chosen) if chosen.kind == OUTLET else None
        if found:
            return ((found.place.x(), found.place.y()),)
        return dem.points_of(chosen.place) if dem else None

    def outline(self) -> QgsGeometry | None:
        """Return the selected catchment or line."""
        chosen = self.selected
        if isinstance(chosen, Edit) and chosen.kind == OUTLET and (found := self.session.results.of_outlet(chosen)):
            return found.polygon.geometry
        points = chosen and self.shape_of(chosen)
        return geometry_of(points) if points else None

    def _place(self, points: Points, aim: Aim | None = None, published_km2: float | None = None) -> Place:
        dem = self.session.dem
        return Place(dem.crs_text if dem else "", points, aim and (aim.reach, aim.drawn_km2), None, published_km2)

    def _next_number(self, kind: str) -> int:
        return max((edit.number for edit in self.session.state.of_kind(kind)), default=0) + 1

    def _add(self, kind: str, place: Place, name: str = "") -> Edit:
        edit = Edit(kind, self._next_number(kind), place, name)
        self._key, self._crossing = edit.key, None
        self.session.change(tr("adding {}").format(edit.numbered), {edit.key: edit})
        return edit

    def add_outlet(self, aim: Aim) -> None:
        self._add(OUTLET, self._place(((aim.x, aim.y),), aim))

    def add_line(self, kind: str, points: Points) -> None:
        self._add(kind, self._place(points))

    def add_gauges(self, gauges: Sequence[Gauge]) -> None:
        edits = [
            Edit(OUTLET, number, self._place((gauge.point,), None, gauge.published_km2), gauge.name)
            for number, gauge in enumerate(gauges, start=self._next_number(OUTLET))
        ]
        self._key, self._crossing = edits[0].key, None
        self.session.change(tr("loading the gauges"), {edit.key: edit for edit in edits})

    def move_outlet(self, outlet: Edit, aim: Aim) -> None:
        self._move(outlet, self._place(((aim.x, aim.y),), aim, outlet.place.published_km2))

    def move_line(self, line: Edit, points: Points) -> None:
        self._move(line, self._place(points))

    def _move(self, edit: Edit, place: Place) -> None:
        self.session.change(tr("moving {}").format(edit.numbered), {edit.key: replace(edit, place=place)})

    def rename(self, edit: Edit, name: str) -> None:
        now = self.session.state.edits.get(edit.key)
        if now and name.strip() != now.name:
            self.session.change(tr("naming {}").format(now.numbered), {now.key: replace(now, name=name.strip())})

    def delete(self) -> None:
        if edit := self.edit:
            self.session.change(tr("deleting {}").format(edit.numbered), {edit.key: None})

    def accept(self) -> None:
        """Make the selected crossing a culvert."""
        if self._crossing and self.can_settle:
            self._settle(self._crossing, CULVERT, line_of(self._crossing))

    def close_crossing(self) -> None:
        """Build a wall across the selected crossing."""
        dem = self.session.dem
        if self._crossing and self.can_settle and dem:
            self._settle(self._crossing, WALL, barriers.wall_across(dem, self._crossing))

    def _settle(self, crossing: ListedCrossing, kind: str, points: Points) -> None:
        """Add the edit that settles a crossing. A culvert steps on to the next, and a wall stays to be looked at."""
        later = [other for other in self.open_crossings if rank_of(other) > rank_of(crossing)]
        self._settled_by[rank_of(crossing)] = self._add(kind, self._place(points))
        self.select(later[0] if later and kind == CULVERT else self.edit)
        self.stepped.emit()

    def add_its_catchment(self) -> None:
        """Add an outlet at the cell where the selected crossing or culvert has its area."""
        crossing, dem = self.crossing, self.session.dem
        if crossing and dem:
            values = crossing.values
            points = ((values["x"], values["y"]),)
            there = [outlet for outlet in self.session.state.of_kind(OUTLET) if self.shape_of(outlet) == points]
            if there:
                self.select(there[0])
            else:
                place = Place(dem.crs_text, points, river=(values["total_km2"], 0.0))
                self._add(OUTLET, place, (self.edit.name or self.edit.numbered) if self.edit else "")
