from __future__ import annotations

from qgis.core import QgsProcessing, QgsWkbTypes

from .. import core
from ..core.basins.measures import BASINS_FIRST, BASINS_LAST, fields_of
from ..core.common.fields import DOWNSTREAM_FIELDS
from ..core.common.options import SNAP_RULES
from .plumbing import parameters, snapped_outlets, styles
from .plumbing.base import PRODUCTS, Algorithm
from .plumbing.call import Call
from .plumbing.fields import Layout
from .plumbing.kinds import FROM_DIRECTIONS
from .plumbing.resources import tr


class Basins(Algorithm):
    key = "basins"
    group_key = PRODUCTS
    kinds = FROM_DIRECTIONS

    def displayName(self) -> str:
        return tr("Basins")

    def keywords(self) -> str:
        return tr("drainage basin,catchment,watershed,delineate,outlet,pour point,gauge,snap,subbasin,upslope")

    def paragraphs(self) -> list[str]:
        return [
            tr(
                "Finds the area that drains to each of your points, lines or polygons, or every basin if you give none."
            ),
            tr(
                "It starts from flow directions; from a DEM, use Catchments from DEM. Points are numbered 1, 2, … in "
                "feature order, and each cell takes the number of the first point downstream, so points along one "
                "river give sub-basins."
            ),
            tr(
                "A point rarely lies exactly on the computed river. Give the flow accumulation and a snap distance of "
                "a few cells. The nearest stream is the safest rule: it leaves a point that is on a stream where it is."
            ),
        ]

    def define(self) -> list[parameters.Parameter]:
        snap = tr("How far a point may move to find its river. 0 leaves it in its cell.")
        rules = [tr("Greatest accumulation"), tr("Nearest stream"), tr("Closest to the area in a field")]
        rule = tr("Near a confluence, the greatest accumulation is the main river, even for a gauge on the tributary.")
        polygons = tr("One feature for each basin, with its area in km² and the attributes of its point.")
        labels = tr("The number of each cell's basin. Without it, only the land upstream of the points is read.")
        return [
            *parameters.directions(),
            *parameters.outlets(tr("With no point at all, every basin is labelled.")),
            parameters.area_field(tr("The known area of each outlet's catchment, for the Snap rule that goes by it.")),
            parameters.raster("ACCUMULATION", tr("Flow accumulation"), tr("Needed only to snap."), optional=True),
            parameters.number("SNAP_DISTANCE", tr("Snap distance (metres)"), snap, 0.0, minValue=0),
            parameters.choice("SNAP_RULE", tr("Snap rule"), rule, rules, added=True),
            parameters.threshold(tr("The accumulation at which a stream begins, for the nearest stream.")),
            parameters.raster_output("OUTPUT", tr("Basins"), labels, optional=True),
            parameters.feature_output(
                "OUTPUT_POLYGONS",
                tr("Basin polygons"),
                polygons,
                QgsProcessing.SourceType.TypeVectorPolygon,
                True,
                True,
            ),
            snapped_outlets.define(preselected=False),
            parameters.way_downstream(),
        ]

    def compute(self, call: Call) -> None:
        output = call.raster_output("OUTPUT")
        layout = Layout(fields_of(BASINS_FIRST), call.layers.point_fields, fields_of(BASINS_LAST))
        polygons = call.features("OUTPUT_POLYGONS", layout, QgsWkbTypes.Type.MultiPolygon)
        snapped = snapped_outlets.SnappedOutlets(call)
        if snapped.layer and call.layers.points is None:
            call.warn(tr("No ⟦outlets⟧ were given, so the layer of snapped outlets is empty."))
        basins = core.label_basins(
            call.layers.rasters["INPUT"],
            output,
            accumulation=call.layers.rasters.get("ACCUMULATION"),
            snap_distance=call.number("SNAP_DISTANCE"),
            snap_rule=call.choice("SNAP_RULE", SNAP_RULES),
            threshold=call.number("THRESHOLD"),
            polygons=polygons,
            encoding=call.encoding(),
            downstream=call.features("OUTPUT_DOWNSTREAM", Layout(DOWNSTREAM_FIELDS), QgsWkbTypes.Type.LineString),
            options=call.options(),
            **call.outlets(),
        )
        snapped.write(basins.outlets)
        call.style(
            OUTPUT_OUTLETS=snapped.style(with_areas=False),
            OUTPUT_DOWNSTREAM=styles.way_downstream,
            OUTPUT_POLYGONS=styles.basin_polygons(with_areas=True),
            OUTPUT=styles.basin_labels(basins.highest_label),
        )
