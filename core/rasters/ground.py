"""What a CRS says of the ground: how many metres a map unit is, and where that changes with the latitude."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from osgeo import osr

from ..common.errors import FlowtileError
from .gdal_calls import complaints

_FARTHEST_NORTHING = 20  # In radii. That is within centimetres of the pole.


def spatial_reference(name: str | int) -> osr.SpatialReference:
    text = name if isinstance(name, str) else f"EPSG:{name}"
    crs = osr.SpatialReference()
    with complaints() as reported:
        if crs.SetFromUserInput(text):
            reported.append("unknown")
    if reported:
        raise FlowtileError(f"GDAL does not understand the CRS '{text[:80]}'. Give it as an EPSG code or as WKT.")
    crs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return crs


def reprojected(points: np.ndarray, source: osr.SpatialReference, target: osr.SpatialReference) -> np.ndarray:
    """Reproject points, with NaN for one that has no position in the target."""
    target.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    with complaints() as reported:
        moved = np.array(osr.CoordinateTransformation(source, target).TransformPoints(points.tolist()))[:, :2]
        if not reported:
            return np.where(np.isfinite(moved), moved, np.nan)
    return np.full_like(points, np.nan)


class Ellipsoid(NamedTuple):
    radius: float
    eccentricity_squared: float

    @classmethod
    def of(cls, crs: osr.SpatialReference) -> Ellipsoid:
        return cls(crs.GetSemiMajor(), 1 - (crs.GetSemiMinor() / crs.GetSemiMajor()) ** 2)

    def metres(self, latitude: Any, east: Any, north: Any) -> tuple[Any, Any]:
        """Measure small angles east and north in metres. All three arguments are in radians."""
        squeeze = 1 - self.eccentricity_squared * np.sin(latitude) ** 2
        along_parallel = east * self.radius * np.cos(latitude) / np.sqrt(squeeze)
        along_meridian = north * self.radius * (1 - self.eccentricity_squared) / squeeze**1.5
        return along_parallel, along_meridian


class Mercator(NamedTuple):
    """A map whose rows are parallels and whose columns are meridians, so that its scale depends only on the row."""

    equator: float  # Its y.
    radius: float  # The map units in a radian of longitude.
    eccentricity: float  # That of its formulas. Web Mercator's are those of a sphere, although its datum is none.

    def latitude(self, y: Any) -> Any:
        northing = np.clip((y - self.equator) / self.radius, -_FARTHEST_NORTHING, _FARTHEST_NORTHING)
        latitude = np.arctan(np.sinh(northing))
        for _ in range(6 if self.eccentricity else 0):  # Each round gains two digits.
            flattening = self.eccentricity * np.arctanh(self.eccentricity * np.sin(latitude))
            latitude = np.arctan(np.sinh(northing + flattening))
        return latitude

    def angles(self, latitude: Any, east: Any, north: Any) -> tuple[Any, Any]:
        """Return the radians of longitude and of latitude in short ways east and north on the map."""
        squeeze = (1 - (self.eccentricity * np.sin(latitude)) ** 2) / (1 - self.eccentricity**2)
        return east / self.radius, north / self.radius * np.cos(latitude) * squeeze


def _mercator(crs: osr.SpatialReference) -> Mercator | None:
    """Recognise Mercator. Its variants have many names and parameters, so PROJ is asked where three places go."""
    with complaints():
        if "+proj=merc " not in crs.ExportToProj4():
            return None
    lat_lon = crs.CloneGeogCS()
    degree = math.radians(1)
    meridian = crs.GetNormProjParm("central_meridian") * degree
    places = np.array([(meridian, 0), (meridian + degree, 0), (meridian, 45 * degree)]) / lat_lon.GetAngularUnits()
    lat_lon.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    origin, east, north = reprojected(places, lat_lon, crs)
    radius = float(east[0] - origin[0]) / degree
    for eccentricity in (0.0, math.sqrt(Ellipsoid.of(crs).eccentricity_squared)):
        found = Mercator(float(origin[1]), radius, eccentricity)
        if radius > 0 and math.isclose(found.latitude(north[1]), 45 * degree, rel_tol=1e-6):
            return found
    return None


class Ground(NamedTuple):
    name: str = "no CRS"
    known: bool = False
    unit: float = 1.0  # Of the map: in metres, or on lat/lon in radians.
    ellipsoid: Ellipsoid | None = None  # Only where cells are measured on it, row by row.
    mercator: Mercator | None = None

    @property
    def geographic(self) -> bool:
        return self.ellipsoid is not None and self.mercator is None

    @property
    def turn(self) -> float | None:
        """The map units once round the globe, on a map whose columns are meridians."""
        if self.mercator:
            return math.tau * self.mercator.radius
        return math.tau / self.unit if self.geographic else None

    def metres(self, y: Any, east: Any, north: Any) -> tuple[Any, Any]:
        """Measure short ways east and north in metres. They are in map units, at some y."""
        if self.ellipsoid is None:
            return east * self.unit, north * self.unit
        if self.mercator is None:
            return self.ellipsoid.metres(y * self.unit, east * self.unit, north * self.unit)
        latitude = self.mercator.latitude(y)
        return self.ellipsoid.metres(latitude, *self.mercator.angles(latitude, east, north))


@lru_cache(maxsize=16)
def ground_of(wkt: str) -> Ground:
    if not wkt:
        return Ground()
    crs = spatial_reference(wkt)
    if crs.IsGeographic():
        return Ground(crs.GetName(), True, crs.GetAngularUnits(), Ellipsoid.of(crs))
    # Asked for the unit of a compound CRS, GDAL 3.3 gives that of its elevations.
    unit = crs.GetTargetLinearUnits("PROJCS") if crs.IsProjected() else crs.GetLinearUnits()
    plane = Ground(crs.GetName(), bool(crs.IsProjected()), unit or 1.0)
    mercator = _mercator(crs) if plane.known else None
    return plane._replace(ellipsoid=Ellipsoid.of(crs), mercator=mercator) if mercator else plane
