"""The rain or the rise, as the user types and reads it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...algorithms.plumbing import styles
from ...algorithms.plumbing.resources import tr
from ...core.common.options import US
from ...core.common.units import DEM_UNIT, Unit, Units
from .state import OF_WATER, State

MILLIMETRES_PER_INCH = 25.4


def unit_of(setting: str, units: Units) -> Unit:
    if setting == "RISE":
        return units.of(DEM_UNIT)
    return Unit("in", 1 / MILLIMETRES_PER_INCH) if units.system == US else Unit("mm")


def name(state: State) -> str:
    """Name the layer for its value."""
    ((setting, value),) = state.values(OF_WATER).items()
    symbol, factor = unit_of(setting, state.units)
    return (tr("Rain of {}") if setting == "RAIN" else tr("Rise of {}")).format(f"{value * factor:.4g} {symbol}")


def style(state: State) -> styles.Style:
    unit = state.routed.unit
    return styles.ponds(unit) if "RAIN" in state.settings else styles.water_depth(state.settings["RISE"], unit.symbol)


def kept_of(answer: Mapping[str, Any]) -> dict[str, Any]:
    return {name: answer[name] for name in ("flooded_km2", "stored_m3", "outflow_m3", "warnings")}


def summary(state: State) -> str:
    """Say what the water that is on the map comes to."""
    found, units = state.routed.water, state.units
    if found.get("flooded_km2") is not None:
        return tr("{} flood, the streams included.").format(units.area(found["flooded_km2"]))
    stored, outflow = (units.text(found.get(name) or 0, "m³") for name in ("stored_m3", "outflow_m3"))
    return tr("{} stay in ponds, and {} run off the DEM.").format(stored, outflow)
