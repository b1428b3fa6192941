"""A catchment's numbers in words, with no more digits than a DEM can vouch for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

KIRPICH_KM2, KIRPICH_SLOPES = 0.45, (0.03, 0.10)
KIRPICH = (
    "The time of concentration is by Kirpich (1940), from the longest flow path and its slope. He fitted it to rural "
    f"catchments in Tennessee of up to {KIRPICH_KM2} km², with clear channels and slopes of 3 to 10%. Beyond those "
    "limits, marked *, it is only a rough guide. It knows nothing of lakes, paving or sewers."
)


def significant(value: float, digits: int) -> str:
    if value == 0:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    places = digits - 1 - math.floor(math.log10(abs(rounded)))
    return f"{rounded:,.{max(places, 0)}f}"


def to_within(value: float, step: float, separator: str = ",") -> str:
    """With the decimals that it takes to tell such a step."""
    places = max(0, math.ceil(-math.log10(step)))
    return f"{round(value, places) + 0.0:{separator}.{places}f}"  # Adding 0 takes the sign off -0.


def numbers_of(values: Mapping[str, Any], unit: str) -> Iterator[tuple[str, str | None]]:
    """From its fields. One that does not apply has None."""

    def rounded(name: str, digits: int, factor: float = 1) -> str | None:
        return None if values[name] is None else significant(values[name] * factor, digits)

    height_step = max(values["elev_max"] - values["elev_min"], 0.5) / 50
    slope = values["path_slope"] or 0
    suits_kirpich = values["area_km2"] <= KIRPICH_KM2 and KIRPICH_SLOPES[0] <= slope <= KIRPICH_SLOPES[1]
    hours = rounded("tc_hours", 2)
    yield "Area (km²)", rounded("area_km2", 3)
    if not math.isclose(values["area_km2"], values["total_km2"]):
        yield "All that drains to the outlet (km²)", rounded("total_km2", 3)
    yield "Area over the published one", rounded("area_ratio", 2 + ((values["area_ratio"] or 0) >= 1))
    yield "Next catchment downstream", values["downstream"] and str(values["downstream"])
    for name, word in (("elev_min", "Lowest"), ("elev_mean", "Mean"), ("elev_max", "Highest")):
        yield f"{word} elevation ({unit})", to_within(values[name], height_step)
    yield "Mean slope (%)", rounded("slope_mean", 2, 100)
    yield "Longest flow path (km)", rounded("path_m", 3, 0.001)
    yield "Its slope, 10% to 85% (%)", rounded("path_slope", 2, 100)
    yield "Time of concentration (h)", hours and hours + ("" if suits_kirpich else "*")
    yield "Streams (km)", rounded("stream_km", 3)
    yield "Drainage density (km/km²)", rounded("density", 2)
    yield "Strahler order", values["strahler"] and str(values["strahler"])
    yield (
        "Flat or filled land (%)",
        "not assessed" if values["flat_share"] is None else f"{100 * values['flat_share']:.0f}",
    )
    yield "Above closed hollows (km²)", rounded("closed_km2", 3) or "not assessed"
    yield "Cells beside the edge or nodata", f"{values['edge_cells']:,}"
