"""The panel's work, as algorithms with their values."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from osgeo import gdal
from qgis.core import QgsGeometry, QgsProcessingAlgorithm, QgsProject, QgsVectorLayer

from ...algorithms import panel_steps
from ...algorithms.panel_save import SaveLayers
from ...algorithms.panel_steps import ACCUMULATION_FILE, DIRECTIONS_FILE
from ...algorithms.plumbing.layers import Location, locations_behind
from ...algorithms.plumbing.resources import tr
from ...core import FlowtileError
from ...core.common.options import BY_AREA, NEAREST, SNAP_RULES, Aim, ListedCrossing
from ...core.common.wording import verbatim
from ...core.rasters.gdal_calls import try_open
from ..numba_check import require_libraries
from .catchment import Catchment
from .dem_layers import DemLayers
from .edits import CULVERT, WALL, Edit, geometry_of
from .state import OF_LAND, OF_REPORT, OF_ROUTING, OF_WATER, State
from .store import WATER_PREFIX

IN_MEMORY = "memory:"
TRIALS = 4
SNAP_CELLS = 10  # For Basins, which has no such default.
NO_POLYGONS = 1e30  # As a least depth.
DRAWN = {"CULVERTS": CULVERT, "WALLS": WALL}  # The edits that join each setting.
# The settings that still count once the DEM is routed.
FOR_CLICKS = ("STREAM_AREA", "Z_FACTOR", "GAP_WIDTH", "BARRIER_WIDTH", "WALLS")
FOR_GIVEN_DIRECTIONS = ("ENCODING", "SEA_LEVEL")  # The panel's own record their encoding, and end at the sea.
FOR_RISE = (*FOR_CLICKS, "SEA_LEVEL", "RIVERS")
FOR_RAIN = ("Z_FACTOR", "GAP_WIDTH", "SEA_LEVEL", "CULVERTS", "CULVERT_REACH", "WALLS", "WALL_HEIGHT")


class Step(NamedTuple):
    algorithm: QgsProcessingAlgorithm
    values: dict[str, Any]


def with_drawn_rivers(state: State, aim: Aim) -> Aim:
    return aim._replace(drawn_km2=max(aim.drawn_km2, state.routed.stream_area))


def water_file(state: State) -> str:
    """Name the raster of the depth that the settings ask for. Empty if they ask for none."""
    wanted = state.values(OF_WATER) if state.dems else {}
    return "".join(f"{WATER_PREFIX}{name.lower()}-{value:.10g}.tif" for name, value in wanted.items())


def lines_on(dem: DemLayers, state: State, kind: str) -> list[Edit]:
    """List the culverts or the walls that lie on the DEM. The others wait for theirs."""
    return [edit for edit in state.of_kind(kind) if dem.meets(dem.points_of(edit.place))]


def shapes_of(dem: DemLayers, state: State, kind: str) -> list[QgsGeometry]:
    """Return those culverts or walls as lines in the DEM's CRS."""
    return [geometry_of(dem.points_of(edit.place) or ()) for edit in lines_on(dem, state, kind)]


class Steps:
    """Makes the steps that work on one routing, which is or will be in a folder."""

    def __init__(self, state: State, dem: DemLayers, folder: Path) -> None:
        self._state = state
        self._dem = dem
        self._folder = folder

    def _step(self, algorithm: Any, settings: tuple[str, ...], orders: dict[str, Any], **values: Any) -> Step:
        """Make a step with some of the settings, and the edits that join those."""
        state, dem = self._state, self._dem
        drawn = {
            name: [line.asWkt() for line in shapes_of(dem, state, kind)]
            for name, kind in DRAWN.items()
            if name in settings and state.dems
        }
        sources = {"INPUT": state.dems[0], "ADJOINING": state.dems[1:]} if state.dems else {"INPUT": state.directions}
        all_orders = json.dumps({"folder": str(self._folder), "drawn": drawn, **orders})
        return Step(algorithm(require_libraries), {**state.values(settings), **sources, **values, "ORDERS": all_orders})

    def routing(self, fingerprint: str) -> Step:
        """Route the DEM. Tiles that were routed for the same ``fingerprint`` are kept, unless an edit touches them."""
        algorithm = panel_steps.RouteDem if self._state.dems else panel_steps.RouteDirections
        return self._step(algorithm, OF_ROUTING, {"fingerprint": fingerprint})

    def closed_depressions(self, fingerprint: str) -> Step:
        return self._step(panel_steps.FindClosed, OF_ROUTING, {"fingerprint": fingerprint})

    def _outlet(self, outlet: Edit, found: Catchment | None = None) -> dict[str, Any]:
        """Describe an outlet: at the cell that it has ``found``, or else with the way in which it finds one."""
        place = outlet.place
        ((x, y),) = self._dem.points_of(place) or ((math.nan, math.nan),)
        described = {"number": outlet.number, "name": outlet.name, "published_km2": place.published_km2}
        if found:
            return {**described, "place": tuple(found.place)}
        if place.aim:
            described["aim"] = with_drawn_rivers(self._state, Aim(x, y, *place.aim))[2:]
        elif place.river:
            described["river"] = place.river
        return {**described, "place": (x, y)}

    def _directions(self) -> str:
        return self._state.directions or str(self._folder / DIRECTIONS_FILE)

    def _on_the_routing(self, settings: tuple[str, ...], orders: dict[str, Any], **values: Any) -> Step:
        """Run Catchments from DEM on the kept rasters, or with no DEM, Basins."""
        state = self._state
        settings = (*settings, *FOR_CLICKS, *(FOR_GIVEN_DIRECTIONS if state.directions else ()))
        values["ACCUMULATION"] = str(self._folder / ACCUMULATION_FILE)
        if not state.dems:
            values.update(THRESHOLD=state.routed.stream_area, OUTPUT_POLYGONS=IN_MEMORY)
            return self._step(panel_steps.PanelBasins, settings, orders, **values)
        values.update(DIRECTIONS=self._directions(), OUTPUT=IN_MEMORY)
        return self._step(panel_steps.PanelCatchments, settings, orders, **values)

    def _earlier_trials(self, outlets: Sequence[Edit]) -> dict[str, Any]:
        ranges = [self._state.range_of(outlet) for outlet in outlets]
        return {"trials": TRIALS, "dem_error": self._state.routed.dem_error, "ranges": ranges} if any(ranges) else {}

    def _snapping(self, outlet: Edit) -> dict[str, Any]:
        """A gauge snaps as in the dialog. Any other outlet has found its cell before the algorithm begins."""
        if not outlet.place.snaps:
            return {"SNAP_DISTANCE": 0}
        rule = SNAP_RULES.index(BY_AREA if outlet.place.published_km2 else NEAREST)
        return {} if self._state.dems else {"SNAP_DISTANCE": SNAP_CELLS * self._dem.cell_metres(), "SNAP_RULE": rule}

    def catchments(self, outlets: Sequence[Edit]) -> Step:
        """Find the catchments of some outlets, which are all gauges or all not."""
        orders = {"outlets": list(map(self._outlet, outlets)), "earlier": self._earlier_trials(outlets)}
        outputs = dict.fromkeys(("OUTPUT_OUTLETS", "OUTPUT_DOWNSTREAM", "OUTPUT_PATHS"), IN_MEMORY)
        return self._on_the_routing(OF_LAND, orders, **self._snapping(outlets[0]), **outputs)

    def check(self, found: Sequence[tuple[Edit, Catchment]]) -> Step:
        """Route the DEM again with trials, for some outlets that are all gauges or all not."""
        outlets = [self._outlet(outlet, None if outlet.place.snaps else catchment) for outlet, catchment in found]
        values = {"TRIALS": TRIALS, "OUTPUT": IN_MEMORY, "OUTPUT_OUTLETS": IN_MEMORY, **self._snapping(found[0][0])}
        return self._step(panel_steps.PanelCatchments, (*OF_ROUTING, "DEM_ERROR"), {"outlets": outlets}, **values)

    def report(self, found: Sequence[tuple[Edit, Catchment]], crossings: Sequence[ListedCrossing], path: str) -> Step:
        earlier = self._earlier_trials([outlet for outlet, _ in found])
        earlier.update(warnings=self._state.routed.warnings, crossings=crossings)
        earlier["snapped"] = [
            (catchment.outlet.values["moved_m"], catchment.warnings if catchment.may_be_misplaced else [])
            for _, catchment in found
        ]
        orders = {"outlets": [self._outlet(*pair) for pair in found], "earlier": earlier}
        return self._on_the_routing((*OF_LAND, *OF_REPORT), orders, SNAP_DISTANCE=0, OUTPUT_REPORT=path)

    def water(self) -> Step:
        """Find the depth of the water after the rain or the rise."""
        state = self._state
        depth = str(self._folder / water_file(state))
        if "RAIN" in state.settings:
            values = {"OUTPUT": IN_MEMORY, "MIN_DEPTH": NO_POLYGONS}
            return self._step(panel_steps.PanelDepressions, (*FOR_RAIN, "RAIN"), {}, OUTPUT_DEPTH=depth, **values)
        settings = (*FOR_RISE, "RISE", *(FOR_GIVEN_DIRECTIONS if state.directions else ()))
        # The height itself goes with the depths of other rains.
        values = {"OUTPUT": str(self._folder / f"{WATER_PREFIX}height.tif"), "DIRECTIONS": self._directions()}
        return self._step(panel_steps.PanelHand, settings, {}, OUTPUT_DEPTH=depth, **values)


def _check_replaceable(project: QgsProject, path: str, our_names: Sequence[str]) -> None:
    """Refuse to replace a file, unless an earlier Save has written it and nothing reads it."""
    name = verbatim(Path(path).name)
    if not path.endswith(".gpkg"):
        raise FlowtileError(tr("{} ends in neither .gpkg nor .html. Choose a name that does.").format(name))
    in_use = [location for layer in project.mapLayers().values() for location in locations_behind(layer, project)]
    if any(map(Location(path).overlaps, in_use)):
        raise FlowtileError(
            tr("A layer of this project reads {}, and would be lost. Choose another name.").format(name)
        )
    old = try_open(path, gdal.OF_RASTER | gdal.OF_VECTOR) if os.path.exists(path) else None
    held = {old.GetLayer(number).GetName() for number in range(old.GetLayerCount())} if old else set()
    if old and (old.RasterCount or old.GetSubDatasets() or held - {*our_names, "layer_styles"}):
        raise FlowtileError(tr("{} holds other layers, which would be lost. Choose another name.").format(name))


def package(project: QgsProject, layers: Sequence[QgsVectorLayer], path: str) -> Step:
    names = [layer.name() for layer in layers]
    _check_replaceable(project, path, names)
    if len({name.lower() for name in names}) < len(names):
        raise FlowtileError(tr("Two of the panel's layers have the same name, and one would be lost. Rename it."))
    ids = [layer.id() for layer in layers if layer.featureCount()]
    if not ids:
        raise FlowtileError(tr("There are no rivers and no catchments to save."))
    return Step(SaveLayers(), {"ORDERS": json.dumps({"layers": ids, "path": path})})
