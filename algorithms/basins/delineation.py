from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from qgis.core import QgsGeometry, QgsPointXY, QgsProcessing, QgsWkbTypes

from ... import core
from ...core.common.options import BASIN_FIELDS
from ..plumbing import parameters, styles
from ..plumbing.base import PRODUCTS, Algorithm
from ..plumbing.call import Call
from ..plumbing.fields import Layout
from ..plumbing.resources import tr

OUTLET_FIELDS = (("basin", int), ("moved_m", float), ("cells", int))


class Basins(Algorithm):
    key = "basins"
    group_key = PRODUCTS

    def displayName(self) -> str:
        return tr("Basins")

    def keywords(self) -> str:
        return tr("basin,catchment,watershed,delineate,outlet,pour point,snap,subbasin,upslope")

    def paragraphs(self) -> list[str]:
        return [
            tr("Finds the area that drains to each of your points, or every basin if you give none."),
            tr(
                "Points are numbered 1, 2, … in feature order, and each cell takes the number of the first point "
                "downstream, so points along one river give sub-basins."
            ),
            tr(
                "A point rarely lies exactly on the computed river. Give the flow accumulation and a snap distance of "
                "a few cells, and each point moves to the largest river within that distance. The snapped outlets "
                "show where it went."
            ),
        ]

    def define(self) -> list[parameters.Parameter]:
        kinds = QgsProcessing.SourceType
        snap = tr("Each point moves to the greatest accumulation within this distance. 0 leaves it in its cell.")
        polygons = tr("One feature for each basin, with its area in km² and the attributes of its point.")
        outlets = tr("Where each point went, how far it moved, and how many cells drain to it.")
        return [
            *parameters.directions(),
            parameters.shapes(
                "OUTLETS",
                tr("Outlets"),
                tr("Points in any CRS. Leave empty to label every basin."),
                kinds.TypeVectorPoint,
            ),
            parameters.raster("ACCUMULATION", tr("Flow accumulation"), tr("Needed only to snap."), optional=True),
            parameters.number("SNAP_DISTANCE", tr("Snap distance (metres)"), snap, 0.0, minValue=0),
            parameters.raster_output("OUTPUT", tr("Basins"), tr("The number of each cell's basin.")),
            parameters.feature_output("OUTPUT_POLYGONS", tr("Basin polygons"), polygons, kinds.TypeVectorPolygon, True),
            parameters.feature_output("OUTPUT_OUTLETS", tr("Snapped outlets"), outlets, kinds.TypeVectorPoint, True),
        ]

    def compute(self, call: Call) -> None:
        points, theirs = call.layers.points, call.layers.point_fields
        output = call.raster_output("OUTPUT")
        areas, places = Layout(BASIN_FIELDS, theirs), Layout(OUTLET_FIELDS, theirs)
        polygons = call.features("OUTPUT_POLYGONS", areas.fields, QgsWkbTypes.Type.MultiPolygon)
        snapped = call.features("OUTPUT_OUTLETS", places.fields, QgsWkbTypes.Type.Point)
        if snapped and points is None:
            call.warn(tr("No ⟦outlets⟧ were given, so the layer of snapped outlets is empty."))

        def add_polygon(wkb: bytes, values: Sequence[Any]) -> None:
            if polygons:
                polygons.add(wkb, areas.row(values, points[values[0] - 1].attributes if points else ()))

        basins = core.label_basins(
            call.layers.rasters["INPUT"],
            output,
            outlets=None if points is None else [(point.x, point.y) for point in points],
            outlet_names=[point.name for point in points or ()],
            accumulation=call.layers.rasters.get("ACCUMULATION"),
            snap_distance=call.number("SNAP_DISTANCE"),
            polygons=add_polygon if polygons else None,
            encoding=call.encoding(),
            options=call.options(),
        )
        if snapped:
            for point, outlet in zip(points or (), basins.outlets):
                place = (
                    QgsGeometry.fromPointXY(QgsPointXY(outlet.x, outlet.y))
                    if math.isfinite(outlet.x)
                    else QgsGeometry()
                )
                snapped.add(place, places.row([outlet.basin, outlet.moved_m, outlet.upstream_cells], point.attributes))
        labels = styles.basin_labels(basins.highest_label)
        call.style(OUTPUT=labels, OUTPUT_POLYGONS=styles.basin_polygons, OUTPUT_OUTLETS=styles.outlets)
