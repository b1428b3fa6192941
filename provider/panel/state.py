"""What the user has chosen and done in the panel. It is saved with the project, and all else follows from it."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from qgis.core import QgsGeometry, QgsProject

from ...algorithms.plumbing.parameters import PRESELECTED
from ...core.common.options import UNIT_SYSTEMS
from ...core.common.units import DemUnit, Units
from . import ENTRY
from .dem_layers import DemLayers, crs_text
from .edits import CULVERT, KINDS, OUTLET, Edit, Key, Place

FORMAT = 4
# The settings are values for the algorithms' parameters. These decide the routing,
OF_RIVERS = (
    "STREAM_AREA",
    "Z_FACTOR",
    "GAP_WIDTH",
    "SEA_LEVEL",
    "RIVERS",
    "BURN_DEPTH",
    "SINKS",
    "KEEP_CLOSED",
    "DIRECTIONS",
    "ENCODING",
)
OF_ROADS = ("CULVERTS", "CULVERT_REACH", "BREACH_DISTANCE", "BARRIER_WIDTH", "MAX_CUT", "WALLS", "WALL_HEIGHT")
OF_ROUTING = (*OF_RIVERS, *OF_ROADS)
# and these do not.
OF_LAND = ("MEANS", "CLASSES")
OF_REPORT = ("TITLE", "REPORT_UNITS")
OF_WATER = ("RAIN", "RISE")
SETTINGS = (*OF_ROUTING, *OF_LAND, *OF_REPORT, *OF_WATER, "DEM_ERROR")
LAYER_SETTINGS = ("RIVERS", "CULVERTS", "WALLS", "SINKS", "DIRECTIONS", *OF_LAND)


def _are(kind: Any, values: Any) -> bool:
    return isinstance(values, (list, tuple)) and all(isinstance(value, kind) for value in values)


def _are_pairs(pairs: Any) -> bool:
    return all(_are((int, float), pair) and len(pair) == 2 for pair in pairs)


def _is_setting(name: str, value: Any) -> bool:
    if name == "MEANS":
        return _are(str, value)
    if name == "REPORT_UNITS":
        return isinstance(value, int) and value in range(len(UNIT_SYSTEMS))
    return name in SETTINGS and isinstance(value, str if name in (*LAYER_SETTINGS, "TITLE") else (int, float))


def _is_edit(edit: Edit) -> bool:
    place = edit.place
    return (
        edit.kind in KINDS
        and isinstance(edit.number, int)
        and _are(str, [edit.name, place.crs])
        and (len(place.points) == 1 if edit.kind == OUTLET else len(place.points) > 1)
        and _are_pairs([*place.points, *filter(None, [place.aim, place.river])])
        and isinstance(place.published_km2 or 0, (int, float))
    )


def _place_from(place: list[Any]) -> Place:
    crs, points, aim, river, published_km2 = place
    return Place(crs, tuple(map(tuple, points)), aim and tuple(aim), river and tuple(river), published_km2)


def _edit_from(kind: str, number: int, place: list[Any], name: str) -> Edit:
    return Edit(kind, number, _place_from(place), name)


def _from_format_3(entry: dict[str, Any], project: QgsProject) -> dict[str, Any]:
    """Convert an entry whose edits are clicks and the WKT of culverts, in the CRS of the DEM. It is routed anew."""
    kept = {name: value for name, value in entry.items() if name not in ("fingerprint", "stream_area", "warnings")}
    sources = [*entry.get("dems", []), entry.get("settings", {}).get("DIRECTIONS", "")]
    layer = project.mapLayer(sources[0])
    crs = "" if layer is None else crs_text(layer.crs())
    old = entry.get("edits", [])
    clicks = [Place(crs, (edit[:2],), edit[2:]) for edit in old if not isinstance(edit, str)]
    lines = [QgsGeometry.fromWkt(edit) for edit in old if isinstance(edit, str)]
    culverts = [Place(crs, tuple((vertex.x(), vertex.y()) for vertex in line.vertices())) for line in lines]
    edits = [
        {"kind": kind, "number": number, "place": place, "name": ""}
        for kind, places in ((OUTLET, clicks), (CULVERT, culverts))
        for number, place in enumerate(places, start=1)
    ]
    return {**kept, "edits": edits, "routed": {"stream_area": entry.get("stream_area", 0.0)}}


@dataclass
class Routed:
    """What is known of the routing on the map."""

    fingerprint: str = ""
    stream_area: float = 0.0
    unit: DemUnit = field(default_factory=DemUnit)
    warnings: list[str] = field(default_factory=list)  # With their marks.
    lacks_closed: bool = False  # Whether its closed depressions have yet to be looked for.
    # From Check: its noise, and the least and the most km² by each outlet's place, as JSON.
    dem_error: float = 0.0
    ranges: dict[str, list[float]] = field(default_factory=dict)
    # The name of the raster of the water's depth, and what its run has answered.
    water_file: str = ""
    water: dict[str, Any] = field(default_factory=dict)


@dataclass
class State:
    dems: list[str] = field(default_factory=list)  # The ids of layers.
    # What is preselected is stored too, so an older project keeps its rivers.
    settings: dict[str, Any] = field(default_factory=PRESELECTED.copy)
    extent: Place | None = None  # The diagonal of the DEM that those are for.
    elsewhere: list[tuple[Place, dict[str, Any]]] = field(default_factory=list)  # The same two, for other land.
    edits: dict[Key, Edit] = field(default_factory=dict)
    routed: Routed = field(default_factory=Routed)
    land: str = ""  # The fingerprint of the rasters of land cover, as the catchments have them.
    is_complete: bool = False  # Whether the layers show all of this.

    @property
    def directions(self) -> str | None:
        return self.settings.get("DIRECTIONS")

    @property
    def sources(self) -> list[str]:
        return [*self.dems, *([self.directions] if self.directions else [])]

    @property
    def units(self) -> Units:
        return Units(UNIT_SYSTEMS[self.settings.get("REPORT_UNITS", 0)], self.routed.unit)

    def values(self, names: tuple[str, ...]) -> dict[str, Any]:
        """Return those of some settings that are set."""
        return {name: self.settings[name] for name in names if name in self.settings}

    def layers_in(self, names: tuple[str, ...]) -> list[str]:
        """List the ids or the paths of the layers among some settings."""
        values = [value for name, value in self.values(names).items() if name in LAYER_SETTINGS]
        return [layer for value in values for layer in (value if isinstance(value, list) else [value])]

    def drop_layers(self, gone: set[str]) -> None:
        """Take some layers out of the settings."""
        for setting in list(self.settings):
            layers = self.layers_in((setting,))
            left = [layer for layer in layers if layer not in gone]
            if left != layers:
                del self.settings[setting]
                self.settings.update({setting: left} if left else {})

    def move_to(self, dem: DemLayers) -> None:
        """Keep the settings for a DEM of the same land. Other land gets those that it has had, or new ones."""
        if self.extent and not dem.meets(dem.points_of(self.extent)):
            known = [pair for pair in self.elsewhere if dem.meets(dem.points_of(pair[0]))][:1]
            self.elsewhere = [(self.extent, self.settings), *(pair for pair in self.elsewhere if pair not in known)]
            self.settings = known[0][1] if known else {**PRESELECTED, **self.values(("REPORT_UNITS",))}
        self.extent = dem.diagonal()

    def of_kind(self, kind: str) -> list[Edit]:
        return [edit for key, edit in sorted(self.edits.items()) if edit.kind == kind]

    def range_of(self, outlet: Edit) -> list[float] | None:
        return self.routed.ranges.get(json.dumps(outlet.place))

    def set_range(self, outlet: Edit, km2: list[float]) -> None:
        self.routed.ranges[json.dumps(outlet.place)] = km2

    def save(self, project: QgsProject) -> None:
        edits = [vars(edit) for _, edit in sorted(self.edits.items())]
        entry = {"format": FORMAT, **vars(self), "edits": edits, "routed": asdict(self.routed)}
        text = json.dumps(entry) if self.sources or edits or self.extent else ""
        if text != project.readEntry(*ENTRY)[0]:
            project.writeEntry(*ENTRY, text)

    @classmethod
    def saved_in(cls, project: QgsProject) -> State | None:
        """Read a project's state: empty if it has none, and None if this version cannot read it whole."""
        try:
            entry = json.loads(project.readEntry(*ENTRY)[0] or "{}")
            if "format" not in entry:
                entry = _from_format_3(entry, project)
            elif entry.pop("format") != FORMAT:
                return None
            edits = [_edit_from(**edit) for edit in entry.pop("edits")]
            routed = Routed(**entry.pop("routed"))
            routed.unit = DemUnit(*routed.unit)
            state = cls(**entry, edits={edit.key: edit for edit in edits}, routed=routed)
            state.extent = state.extent and _place_from(list(state.extent))
            state.elsewhere = [(_place_from(list(extent)), settings) for extent, settings in state.elsewhere]
            return state if state._is_sound() else None
        except (ValueError, TypeError, AttributeError, LookupError):
            return None

    def _is_sound(self) -> bool:
        routed = self.routed
        all_settings = [self.settings, *(settings for _, settings in self.elsewhere)]
        return (
            _are(str, self.dems)
            and _are(str, [self.land, routed.fingerprint, routed.water_file, routed.unit.symbol, *routed.warnings])
            and _are((int, float), [routed.stream_area, routed.dem_error, routed.unit.metres, routed.unit.step])
            and _are_pairs(routed.ranges.values())
            and isinstance(routed.water, dict)
            and all(_is_setting(*setting) for settings in all_settings for setting in settings.items())
            and all(map(_is_edit, self.edits.values()))
        )
