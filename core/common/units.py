"""The units in which a reader sees numbers: metric or US ones, to suit the size of the site. Fields stay metric."""

from __future__ import annotations

from typing import NamedTuple

from .options import METRIC, US
from .wording import significant, to_within

DEM_UNIT = "the DEM's unit"
FOOT, MILE = 0.3048, 1609.344  # In metres.
SQUARE_MILE = MILE**2 / 1e6  # In km².
SMALL_SITE = {METRIC: 1.0, US: SQUARE_MILE}  # Below so many km².


class Unit(NamedTuple):
    symbol: str
    factor: float = 1  # From the unit of the field.


_TIMES = Unit("h"), Unit("min", 60)
# By the unit of a field: that for a large site, and that for a small one.
_UNITS = {
    METRIC: {
        "km²": (Unit("km²"), Unit("ha", 100)),
        "km": (Unit("km"), Unit("m", 1000)),
        "m": (Unit("km", 0.001), Unit("m")),
        "h": _TIMES,
    },
    US: {
        "km²": (Unit("mi²", 1 / SQUARE_MILE), Unit("acres", 640 / SQUARE_MILE)),
        "km": (Unit("mi", 1000 / MILE), Unit("ft", 1000 / FOOT)),
        "m": (Unit("mi", 1 / MILE), Unit("ft", 1 / FOOT)),
        "h": _TIMES,
        "km/km²": (Unit("mi/mi²", MILE / 1000),) * 2,
        "m³": (Unit("acre-ft", 1 / (43560 * FOOT**3)), Unit("ft³", 1 / FOOT**3)),
    },
}


class DemUnit(NamedTuple):
    symbol: str = "m"
    metres: float = 1
    step: float = 1  # The least difference of elevation that is worth showing, in this unit.


class Units(NamedTuple):
    system: str = METRIC
    dem: DemUnit = DemUnit()
    km2: float = 0  # The size of the site.

    def suiting(self, km2: float) -> Units:
        return self._replace(km2=km2)

    def of(self, unit: str) -> Unit:
        """Choose what to show in place of a field's unit. Elevations keep the DEM's, unless US ones are wanted."""
        if unit == DEM_UNIT:
            is_converted = self.system == US and self.dem.symbol != "ft"
            return Unit("ft", self.dem.metres / FOOT) if is_converted else Unit(self.dem.symbol)
        if unit == "%":
            return Unit("%", 100)
        choices = _UNITS[self.system].get(unit)
        return choices[bool(self.km2 < SMALL_SITE[self.system])] if choices else Unit(unit)

    def heading(self, label: str, unit: str) -> str:
        return f"{label} ({self.of(unit).symbol})" if unit else label

    def number(self, value: float, unit: str, digits: int = 3) -> str:
        """Write a field's value. An elevation gets the digits that the DEM deserves."""
        factor = self.of(unit).factor
        if unit == DEM_UNIT:
            return to_within(value * factor, self.dem.step * factor)
        return significant(value * factor, digits)

    def text(self, value: float, unit: str, digits: int = 3) -> str:
        return f"{self.number(value, unit, digits)} {self.of(unit).symbol}"

    def area(self, km2: float) -> str:
        """Write an area in the unit that suits it."""
        return self.suiting(km2).text(km2, "km²")
