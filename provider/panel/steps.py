"""The panel's work, as algorithms with their values."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from osgeo import gdal
from qgis.core import QgsPointXY, QgsProcessingAlgorithm, QgsProject, QgsVectorLayer

from ...algorithms import panel_steps
from ...algorithms.panel_save import SaveLayers
from ...algorithms.panel_steps import ACCUMULATION_FILE, DIRECTIONS_FILE
from ...algorithms.plumbing.layers import Location, locations_behind
from ...algorithms.plumbing.resources import tr
from ...core import FlowtileError
from ...core.common.options import Aim
from ...core.common.wording import verbatim
from ...core.rasters.gdal_calls import try_open
from ..numba_check import require_libraries
from .state import State

IN_MEMORY = "memory:"
# The settings that still count once the DEM is routed.
FOR_CLICKS = ("Z_FACTOR", "GAP_WIDTH", "BARRIER_WIDTH", "WALLS")
FOR_GIVEN_DIRECTIONS = ("ENCODING", "SEA_LEVEL")  # The panel's own record their encoding, and end at the sea.


class Step(NamedTuple):
    algorithm: QgsProcessingAlgorithm
    values: dict[str, Any]


def _dem_values(state: State) -> dict[str, Any]:
    return {"INPUT": state.dems[0], "ADJOINING": state.dems[1:]}


def routing(state: State, folder: Path) -> Step:
    orders = {"ORDERS": json.dumps({"folder": str(folder), "culverts": state.culverts})}
    if not state.dems:
        values = {**state.settings, "INPUT": state.directions, **orders}
        return Step(panel_steps.RouteDirections(require_libraries), values)
    return Step(panel_steps.RouteDem(require_libraries), {**state.settings, **_dem_values(state), **orders})


def polygon_output(state: State) -> str:
    return "OUTPUT" if state.dems else "OUTPUT_POLYGONS"


def _delineation(state: State, folder: Path, orders: dict[str, Any], **values: Any) -> Step:
    """Run Catchments from DEM on the kept routing, or with no DEM, Basins. The panel has snapped the outlets itself."""
    directions = state.directions or str(folder / DIRECTIONS_FILE)
    names = (*FOR_CLICKS, *FOR_GIVEN_DIRECTIONS) if state.directions else FOR_CLICKS
    values.update({name: value for name, value in state.settings.items() if name in names})
    values.update(ACCUMULATION=str(folder / ACCUMULATION_FILE), SNAP_DISTANCE=0, ORDERS=json.dumps(orders))
    values[polygon_output(state)] = IN_MEMORY
    if not state.dems:
        values.update(INPUT=directions, THRESHOLD=state.stream_area)
        return Step(panel_steps.ClickedBasins(require_libraries), values)
    values.update(_dem_values(state), DIRECTIONS=directions, STREAM_AREA=state.stream_area)
    return Step(panel_steps.ClickedCatchments(require_libraries), values)


def with_drawn_rivers(state: State, aim: Aim) -> Aim:
    return aim._replace(drawn_km2=max(aim.drawn_km2, state.stream_area))


def click(state: State, folder: Path, aim: Aim, number: int) -> Step:
    orders = {"places": [(aim.x, aim.y)], "first_number": number, "aim": with_drawn_rivers(state, aim)}
    return _delineation(state, folder, orders, OUTPUT_OUTLETS=IN_MEMORY, OUTPUT_DOWNSTREAM=IN_MEMORY)


def report(state: State, folder: Path, outlets: Sequence[QgsPointXY], path: str) -> Step:
    orders = {"places": [(outlet.x(), outlet.y()) for outlet in outlets], "first_number": 1, "warnings": state.warnings}
    return _delineation(state, folder, orders, OUTPUT_REPORT=path)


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
