"""The panel's work, as algorithms with their values."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import (
    QgsApplication,
    QgsPointXY,
    QgsProcessingAlgorithm,
)

from ...algorithms import panel_steps
from ...algorithms.panel_steps import ACCUMULATION_FILE, DIRECTIONS_FILE
from ..numba_check import require_libraries
from .state import Aim, State

IN_MEMORY = "memory:"
# The settings that still count once the DEM is routed.
FOR_CLICKS = ("ENCODING", "Z_FACTOR", "GAP_WIDTH")


class Step(NamedTuple):
    algorithm: QgsProcessingAlgorithm
    values: dict[str, Any]


def _dem_values(state: State) -> dict[str, Any]:
    return {"INPUT": state.dems[0], "ADJOINING": state.dems[1:]}


def routing(state: State, folder: Path) -> Step:
    orders = {"ORDERS": json.dumps({"folder": str(folder), "culverts": state.culverts})}
    if state.directions:
        values = {**state.settings, "INPUT": state.directions, **orders}
        return Step(panel_steps.RouteDirections(require_libraries), values)
    return Step(panel_steps.RouteDem(require_libraries), {**state.settings, **_dem_values(state), **orders})


def polygon_output(state: State) -> str:
    return "OUTPUT" if state.dems else "OUTPUT_POLYGONS"


def _delineation(state: State, folder: Path, orders: dict[str, Any], **values: Any) -> Step:
    """Catchments from DEM on the kept routing; or with no DEM, Basins. The panel has snapped the outlets itself."""
    directions = state.directions or str(folder / DIRECTIONS_FILE)
    values.update({name: value for name, value in state.settings.items() if name in FOR_CLICKS})
    values.update(ACCUMULATION=str(folder / ACCUMULATION_FILE), SNAP_DISTANCE=0, ORDERS=json.dumps(orders))
    values[polygon_output(state)] = IN_MEMORY
    if not state.directions:
        values.pop("ENCODING", None)
    if not state.dems:
        values.update(INPUT=directions, THRESHOLD=state.stream_area)
        return Step(panel_steps.ClickedBasins(require_libraries), values)
    values.update(_dem_values(state), DIRECTIONS=directions, STREAM_AREA=state.stream_area)
    return Step(panel_steps.ClickedCatchments(require_libraries), values)


def with_drawn_rivers(state: State, aim: Aim) -> Aim:
    return aim._replace(drawn_km2=max(aim.drawn_km2, state.stream_area))


def click(state: State, folder: Path, aim: Aim, number: int) -> Step:
    orders = {"aim": with_drawn_rivers(state, aim), "first_number": number}
    outputs = dict.fromkeys(("OUTPUT_OUTLETS", "OUTPUT_DOWNSTREAM"), IN_MEMORY)
    return _delineation(state, folder, orders, POINT=QgsPointXY(aim.x, aim.y), **outputs)


def report(state: State, folder: Path, outlets: str, path: str) -> Step:
    """``outlets`` is the id of their layer."""
    orders = {"first_number": 1, "warnings": state.warnings}
    return _delineation(state, folder, orders, OUTLETS=outlets, OUTPUT_REPORT=path)


def package(layers: Sequence[str], path: str) -> Step:
    algorithm = QgsApplication.processingRegistry().algorithmById("native:package")
    return Step(algorithm, {"LAYERS": list(layers), "OUTPUT": path, "OVERWRITE": True, "SAVE_STYLES": True})
