"""The crossings of the routing on the map. There may be very many, so they stay in their file."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

from osgeo import gdal, ogr
from qgis.core import QgsGeometry

from ...core.common.fields import PANEL_CROSSING_FIELDS
from ...core.common.options import MOST_CROSSINGS, MOST_CULVERTS, ListedCrossing
from ...core.rasters.gdal_calls import closing, try_open
from .edits import Edit, Place

MOST_IN_LIST = 200
_ALL = 2**62


def rank_of(crossing: ListedCrossing) -> int:
    return crossing.values["crossing"]


def _listed(feature: ogr.Feature) -> ListedCrossing:
    values = {name: feature.GetField(name) for name, _ in PANEL_CROSSING_FIELDS}
    return ListedCrossing(values, tuple(feature.GetGeometryRef().GetPoints()))


class Crossings:
    def __init__(self, file: Path, culverts: Sequence[Place]) -> None:
        """``culverts`` are the panel's own, in the order in which the routing was given them."""
        self.file = file
        self._not_own = f"(feature IS NULL OR feature >= {len(culverts)})"
        self.foremost = self._read(self._not_own, MOST_IN_LIST)
        self._of_culverts = {
            culverts[feature.GetField("feature")]: _listed(feature)
            for feature in self._features(f"feature < {len(culverts)}", _ALL, None)
        }

    def _features(self, where: str, most: int, within: QgsGeometry | None) -> list[ogr.Feature]:
        dataset = try_open(str(self.file), gdal.OF_VECTOR) if self.file.exists() else None
        if dataset is None:
            return []
        with closing(dataset):
            layer = dataset.GetLayer(0)
            layer.SetAttributeFilter(where)
            if within is None:
                return list(islice(layer, most))
            layer.SetSpatialFilter(ogr.CreateGeometryFromWkb(within.asWkb().data()))
            return sorted(layer, key=lambda feature: feature.GetField("crossing"))[:most]

    def _read(self, where: str, most: int, within: QgsGeometry | None = None) -> list[ListedCrossing]:
        return [_listed(feature) for feature in self._features(where, most, within)]

    def of_culvert(self, culvert: Edit) -> ListedCrossing | None:
        """Return a culvert's numbers. None if it is newer than the routing, off the DEM, or joined to another."""
        found = self._of_culverts.get(culvert.place)
        return found and found._replace(number=culvert.number, name=culvert.name)

    def within(self, shape: QgsGeometry) -> list[ListedCrossing]:
        """List the first crossings that meet a shape, but for the panel's own culverts."""
        return self._read(self._not_own, MOST_IN_LIST, shape)

    def for_report(self, culverts: Sequence[Edit], catchments: Iterable[QgsGeometry]) -> list[ListedCrossing]:
        """List the panel's own culverts, and the first given ones and other crossings in some catchments."""
        listed = [found for found in map(self.of_culvert, culverts) if found]
        shapes = list(catchments)
        for where, most in (("feature IS NOT NULL", MOST_CULVERTS), ("feature IS NULL", MOST_CROSSINGS)):
            found = (one for shape in shapes for one in self._read(f"{where} AND {self._not_own}", most, shape))
            by_rank = {rank_of(crossing): crossing for crossing in found}
            listed += [by_rank[rank] for rank in sorted(by_rank)[:most]]
        return listed
