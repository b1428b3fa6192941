"""The features that the user gives as outlets, and their names."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing
from typing import Any, NamedTuple

from qgis.core import (
    NULL,
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsGeometry,
    QgsProcessingContext,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import Qt

from ...core import FlowtileError
from ...core.common.wording import verbatim
from .resources import tr
from .vector_inputs import VectorInput

LONGEST_NAME = 80


class GivenOutlet(NamedTuple):
    place: tuple[float, float] | bytes  # In the raster's CRS.
    name: str  # For the log.
    attributes: list[Any]
    own_name: str = ""
    published_km2: float | None = None  # Unless a field of its attributes has that.


def _places_of(geometry: QgsGeometry) -> list[Any]:
    """Split a geometry into outlets: a line, a polygon, or each part of a point. An empty one keeps its number."""
    if geometry.isEmpty():
        return [(math.nan, math.nan)]
    if geometry.type() == QgsWkbTypes.GeometryType.PointGeometry:
        return [(part.x(), part.y()) for part in geometry.vertices()]
    return [geometry.asWkb().data()]


def features_in_order(
    source: VectorInput, crs: QgsCoordinateReferenceSystem, context: QgsProcessingContext
) -> list[QgsFeature]:
    if source.geometry == QgsWkbTypes.Type.NoGeometry:
        raise FlowtileError(tr("⟦outlets⟧ is only a table. Choose a layer of points, lines or polygons."))
    request = QgsFeatureRequest()
    if crs.isValid():
        request.setDestinationCrs(crs, context.transformContext())
    # Selected features come in no particular order, and unsaved ones have ids that count down from -2.
    with closing(source.features(request)) as features:
        return sorted(features, key=lambda feature: (feature.id() < 0, abs(feature.id())))


def _as_name(value: Any) -> str:
    if value is None or value == NULL:
        return ""
    if hasattr(value, "toString"):  # A date or a time.
        return value.toString(Qt.DateFormat.ISODate)
    return f"{value:.15g}" if isinstance(value, float) else str(value)[:LONGEST_NAME]


def name_column(fields: QgsFields, features: Sequence[QgsFeature], chosen: str) -> int | None:
    """Find the field that names the outlets: the chosen one, or "name", or the text that best tells them apart."""
    if chosen:
        if fields.lookupField(chosen) < 0:
            raise FlowtileError(
                tr("⟦outlets⟧ has no field named “{}”. Choose another ⟦name_field⟧.").format(verbatim(chosen))
            )
        return fields.lookupField(chosen)
    columns = list(zip(*(feature.attributes() for feature in features)))
    for column, values in enumerate(columns):
        if fields[column].name().lower() == "name" and any(map(_as_name, values)):
            return column
    different_texts = [len({value for value in values if isinstance(value, str) and value}) for values in columns]
    most = max(different_texts, default=0)
    return different_texts.index(most) if most >= max(min(len(features), 2), 1) else None


def as_outlets(features: Sequence[QgsFeature], names: int | None) -> list[GivenOutlet]:
    """Number and name the outlets. ``names`` is the column of their names."""
    outlets: list[GivenOutlet] = []
    for feature in features:
        attributes = feature.attributes()
        which = tr("not saved yet") if feature.id() < 0 else tr("feature {}").format(feature.id())
        own_name = "" if names is None else _as_name(attributes[names])
        for place in _places_of(feature.geometry()):
            name = tr("Outlet {} ({}{})").format(len(outlets) + 1, which, own_name and f", “{own_name}”")
            outlets.append(GivenOutlet(place, name, attributes, own_name))
    return outlets
