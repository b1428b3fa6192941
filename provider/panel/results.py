"""What has been found for the edits in the routing on the map, and the layers that show it."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import Any, Callable

from ...core.common.options import ListedCrossing
from .catchment import Catchment, next_below, numbered_shapes
from .crossings import Crossings
from .dem_layers import DemLayers
from .edits import CULVERT, OUTLET, WALL, Edit, Place, geometry_of
from .map_layers import CULVERTS, OUTLETS, WALLS, MapLayers, Shape
from .state import State


class Results:
    def __init__(self, layers: MapLayers) -> None:
        self._layers = layers
        self._found: dict[Place, Catchment | None] = {}  # None is an outlet that has no catchment on this DEM.
        self._outdated: dict[Place, Catchment | None] = {}  # They stay on the map while they are found again.
        self._shown: list[Any] = []  # What the layers were last filled from.
        self.next_below: dict[int, int] = {}  # By the numbers of the catchments that are shown.
        self.crossings: Crossings | None = None  # They stay too, so that the user can work through them.
        self.is_routed = False  # Whether the routing has all the edits and the settings.

    def forget(self) -> None:
        self._found.clear()
        self._outdated.clear()
        self._shown = []
        self.crossings = None
        self.is_routed = False

    def forget_crossings(self) -> None:
        self.crossings = None

    def move_crossings(self, file: Path) -> None:
        if self.crossings:
            self.crossings.file = file

    def take_routing(self, read_crossings: Callable[[], Crossings]) -> None:
        """Note that the routing is up to date."""
        self.is_routed = True
        self.crossings = self.crossings or read_crossings()

    def outdate_routing(self) -> None:
        self.is_routed = False
        self.outdate_catchments()

    def outdate_catchments(self, places: Collection[Place] | None = None) -> None:
        for place in list(self._found if places is None else self._found.keys() & places):
            self._outdated[place] = self._found.pop(place)

    def keep(self, place: Place, catchment: Catchment | None) -> None:
        self._found[place] = catchment
        self._outdated.pop(place, None)

    def is_waiting(self, outlet: Edit) -> bool:
        return outlet.place not in self._found

    def of_outlet(self, outlet: Edit) -> Catchment | None:
        return self._found.get(outlet.place)

    def of_culvert(self, culvert: Edit) -> ListedCrossing | None:
        return self.crossings.of_culvert(culvert) if self.crossings and self.is_routed else None

    def waiting(self, state: State) -> list[Edit]:
        return list(filter(self.is_waiting, state.of_kind(OUTLET)))

    def found(self, state: State) -> list[tuple[Edit, Catchment]]:
        return [(outlet, found) for outlet in state.of_kind(OUTLET) if (found := self.of_outlet(outlet))]

    def are_complete(self, state: State) -> bool:
        return self.is_routed and not (state.routed.lacks_closed or self.waiting(state))

    @property
    def foremost_crossings(self) -> list[ListedCrossing]:
        return self.crossings.foremost if self.crossings else []

    def crossings_for_report(self, state: State) -> list[ListedCrossing]:
        polygons = [catchment.polygon.geometry for _, catchment in self.found(state)]
        return self.crossings.for_report(state.of_kind(CULVERT), polygons) if self.crossings else []

    def _layer_ids(self) -> list[str]:
        return [layer.id() for layer in self._layers.of_the_edits()]

    def _as_drawn(self, edit: Edit, dem: DemLayers) -> list[Shape]:
        """Return an edit where the user put it, unless the DEM's CRS has no room for it."""
        crossing = self.of_culvert(edit) if edit.kind == CULVERT else None
        values = {**(crossing.values if crossing else {}), "name": edit.name or None}
        values["basin" if edit.kind == OUTLET else "number"] = edit.number
        points = dem.points_of(edit.place)
        return [Shape(geometry_of(points), values)] if points else []

    def show(self, state: State, dem: DemLayers, keeps_outdated: bool, is_as_saved: bool) -> None:
        """Fill the layers. While nothing has changed since the project was saved, those that it has stay."""
        known = {**self._outdated, **self._found} if keeps_outdated else self._found
        outlets = [(outlet, known.get(outlet.place)) for outlet in state.of_kind(OUTLET)]
        system = state.units.system
        shown = [outlets, dict(state.edits), self.is_routed and self.crossings, dem.crs_text, system]
        if [*shown, self._layer_ids()] == self._shown:
            return
        found = [(outlet, catchment) for outlet, catchment in outlets if catchment]
        self.next_below = next_below({outlet.number: catchment for outlet, catchment in found})
        shapes = numbered_shapes(found, self.next_below)
        shapes[OUTLETS] += [shape for outlet, has in outlets if not has for shape in self._as_drawn(outlet, dem)]
        for role, kind in ((CULVERTS, CULVERT), (WALLS, WALL)):
            shapes[role] = [shape for edit in state.of_kind(kind) for shape in self._as_drawn(edit, dem)]
        for role, own in shapes.items():
            if not (is_as_saved and self._layers.has(role)):
                self._layers.fill(role, own, dem.crs, system)
        self._shown = [*shown, self._layer_ids()]
