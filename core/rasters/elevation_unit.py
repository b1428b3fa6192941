"""The unit of a DEM's elevations, once its scale and offset are applied."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from .ground import spatial_reference
from .source import Source

_CHOSEN = "from ⟦z_factor⟧"


class ElevationUnit(NamedTuple):
    name: str
    symbol: str
    metres: float
    origin: str = ""  # What says so. Empty if nothing does.

    @property
    def is_chosen(self) -> bool:
        return self.origin == _CHOSEN

    def text(self, elevation: float, digits: int = 4) -> str:
        return f"{elevation:.{digits}g} {self.symbol}"

    def __str__(self) -> str:
        size = "" if self.metres == 1 else f" ({self.metres:.7g} m)"
        return f"{self.name}{size}, {self.origin or 'as the DEM names no unit'}"


METRES = ElevationUnit("metres", "m", 1.0)
# By their names in lower case, with spaces for all punctuation. The more exact come first.
_UNITS = {
    r"(u ?s|survey) (survey )?(foot|feet|ft)|(foot|feet|ft) ?(u ?s|survey)": ElevationUnit(
        "US survey feet", "ft", 1200 / 3937
    ),
    r"foot|feet|ft|pieds?|pies": ElevationUnit("feet", "ft", 0.3048),
    r"m|m[eè]t(re|er|ro)s?|metri|masl|mamsl": METRES,
    r"dm|decimet(re|er)s?": ElevationUnit("decimetres", "dm", 0.1),
    r"cm|centimet(re|er)s?": ElevationUnit("centimetres", "cm", 0.01),
    r"mm|millimet(re|er)s?": ElevationUnit("millimetres", "mm", 0.001),
    r"km|kilomet(re|er)s?": ElevationUnit("kilometres", "km", 1000.0),
    r"inch(es)?": ElevationUnit("inches", "in", 0.0254),
}
_ARITHMETIC = re.compile(r"[*/×]|\bx ?\d|^\s*[\d.]")  # As in "m*100" or "0.1 m".


def _named(text: str) -> ElevationUnit | None:
    """Find the first unit in a text such as "elevation (cm above m.s.l.)"."""
    if _ARITHMETIC.search(text):
        return None
    words = " ".join(re.findall(r"[^\W_]+", text.lower()))
    found = [(re.search(rf"\b({names})\b", words), unit) for names, unit in _UNITS.items()]
    places = [(match.start(), unit) for match, unit in found if match]
    return min(places, key=lambda place: place[0])[1] if places else None


def _sized(metres: float) -> ElevationUnit:
    if math.isclose(metres, 1, rel_tol=1e-4):  # The way to insist on metres, as a Z factor of 1 leaves it to the DEM.
        return METRES
    known = (unit for unit in _UNITS.values() if math.isclose(unit.metres, metres, rel_tol=5e-7))
    return next(known, ElevationUnit("units", f"× {metres:.7g} m", metres))._replace(metres=metres)


def of_band(source: Source) -> ElevationUnit | None:
    unit = _named(source.unit)
    return unit and unit._replace(origin="as the DEM's band says")


def of_crs(source: Source) -> ElevationUnit | None:
    crs = spatial_reference(source.grid.wkt) if source.grid.wkt else None
    if crs is None or not crs.IsVertical():
        return None
    return _sized(crs.GetTargetLinearUnits("VERT_CS"))._replace(origin="as the DEM's CRS says")


def elevation_unit(source: Source, z_factor: float) -> ElevationUnit:
    if z_factor != 1:
        return _sized(float(z_factor))._replace(origin=_CHOSEN)
    return of_band(source) or of_crs(source) or METRES
