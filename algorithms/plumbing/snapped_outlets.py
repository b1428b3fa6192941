"""The layer of snapped outlets, which Basins and Catchments from DEM share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from qgis.core import QgsGeometry, QgsPointXY, QgsProcessing, QgsWkbTypes

from ...core.basins.measures import BASINS_LAST, fields_of
from ...core.common.fields import OUTLET_FIELDS
from . import parameters, styles
from .call import Call
from .fields import Layout
from .resources import tr


def define(preselected: bool) -> parameters.Parameter:
    text = tr("Where each point went, how far it moved, and how much drains to it.")
    points = QgsProcessing.SourceType.TypeVectorPoint
    return parameters.feature_output("OUTPUT_OUTLETS", tr("Snapped outlets"), text, points, True, preselected)


class SnappedOutlets:
    def __init__(self, call: Call) -> None:
        layout = Layout(OUTLET_FIELDS, call.layers.point_fields, fields_of(BASINS_LAST))
        self.layer = call.features("OUTPUT_OUTLETS", layout, QgsWkbTypes.Type.Point)
        names = call.layers.name_column
        self._name_field = None if names is None else layout.name_of_theirs(names)
        self._area_field = layout.name_of_added("total_km2")
        self._given = call.layers.points is not None

    def style(self, with_areas: bool) -> styles.Style:
        return styles.outlets(self._name_field, self._area_field if with_areas else None)

    def write(self, outlets: Sequence[Any]) -> None:
        if self.layer:
            features = []
            for number, outlet in enumerate(outlets, start=1):
                place = (
                    QgsGeometry.fromPointXY(QgsPointXY(outlet.x, outlet.y))
                    if math.isfinite(outlet.x)
                    else QgsGeometry()
                )
                values = (
                    outlet.basin,
                    outlet.moved_m,
                    outlet.upstream_cells,
                    outlet.total_km2,
                    outlet.downstream,
                    outlet.edge_cells,
                )
                features.append(self.layer.feature(place, values, number * self._given))
            self.layer.write_batches([features])
