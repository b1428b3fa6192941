from __future__ import annotations

from qgis.core import QgsProcessing, QgsProcessingParameterFileDestination, QgsWkbTypes

from .. import core
from ..core.basins.measures import CATCHMENTS_FIRST, CATCHMENTS_LAST, OF_PATHS, fields_of
from ..core.common.fields import CATCHMENT_STREAM_FIELDS, CROSSING_FIELDS, DOWNSTREAM_FIELDS_WITH_FALL
from ..core.common.options import SPLITS, UNIT_SYSTEMS
from .plumbing import parameters, snapped_outlets, styles
from .plumbing.base import ONE_STEP, Algorithm
from .plumbing.call import Call
from .plumbing.fields import Layout
from .plumbing.resources import tr


class Catchments(Algorithm):
    key = "catchments"
    group_key = ONE_STEP

    def displayName(self) -> str:
        return tr("Catchments from DEM")

    def keywords(self) -> str:
        return tr(
            "watershed,drainage basin,gauge,catchment,delineate,outlet,pour point,subbasin,stream,morphometry,"
            "time of concentration,hypsometric curve,longest flow path,culvert,crossing,land cover,rainfall"
        )

    def paragraphs(self) -> list[str]:
        return [
            tr("Finds the catchment of a point, with its rivers, its area and its other numbers, from a raw DEM."),
            tr(
                "Choose a layer of gauges, lakes, parcels or roads as Outlets, or click … beside Outlet and then the "
                "map, and run. Each point moves to a stream nearby. With no outlet you get every river's catchment. "
                "To see the rivers before you click, use the Flowtile button in the toolbar."
            ),
            tr(
                "The attribute table has areas, elevations, slopes, the longest flow path and the time of "
                "concentration. The Catchment report, in the Results Viewer, adds maps and charts, and can be handed "
                "on. To see how far to trust an area, set Trials to 4 in the advanced parameters."
            ),
            tr(
                "Roads are breached by default, and on lidar the layer Crossings shows where. For culverts, walls, "
                "gaps, coasts, mapped rivers, sinks and directions that you already have, see the advanced parameters."
            ),
        ]

    def define(self) -> list[parameters.Parameter]:
        kinds = QgsProcessing.SourceType
        splits = [tr("Each outlet's whole catchment"), tr("The land between outlets"), tr("One for each stream link")]
        split = tr("Whole catchments overlap where one outlet is above another. The other two never do.")
        snap = tr("How far a point may move to a stream. Not set, it is ten cells; 0 leaves each point in its cell.")
        trials = tr("Routes the DEM again so many times with noise, and says which areas hold. Four is usually enough.")
        error = tr("The standard deviation of the trials' noise. Not set, it goes by the size of the cells.")
        given = tr("D8 directions on the DEM's grid, from Flowtile or another tool. The DEM is then not routed.")
        totals = tr("That of the given directions. With both, only the land upstream of the outlets is read.")
        report = QgsProcessingParameterFileDestination(
            "OUTPUT_REPORT", tr("Catchment report"), tr("HTML files (*.html)"), None, True, True
        )
        streams = tr("The links inside the catchments.")
        paths = tr("The longest flow path of each catchment.")
        crossings = tr("Where a stream goes under or over a road or a dam, ranked, with the numbers to size a culvert.")
        directions = tr("For later runs of this algorithm, and for the step-by-step ones.")
        return [
            *parameters.dem(),
            *parameters.outlets(tr("With no point at all, every river gets its catchment.")),
            parameters.number("SNAP_DISTANCE", tr("Snap distance (metres)"), snap, None, minValue=0),
            parameters.area_field(
                tr("Where it has a value, the point moves to the nearest cell within 10% of it, or else the closest.")
            ),
            parameters.choice("SPLIT", tr("Catchments to draw"), split, splits),
            parameters.stream_area(),
            parameters.number("TRIALS", tr("Trials (0 is none)"), trials, 0, advanced=True),
            parameters.number("DEM_ERROR", tr("DEM error (DEM units)"), error, None, advanced=True),
            *parameters.land_cover(),
            *parameters.report(),
            parameters.keep_closed(),
            parameters.raster("DIRECTIONS", tr("Flow directions"), given, optional=True, advanced=True),
            parameters.encoding(added=True),
            parameters.raster("ACCUMULATION", tr("Flow accumulation"), totals, optional=True, advanced=True),
            parameters.z_factor(),
            *parameters.whole_preparation(),
            parameters.feature_output(
                "OUTPUT", tr("Catchments"), tr("Polygons with their numbers."), kinds.TypeVectorPolygon
            ),
            parameters.feature_output("OUTPUT_STREAMS", tr("Streams"), streams, kinds.TypeVectorLine, True, True),
            snapped_outlets.define(preselected=True),
            parameters.feature_output("OUTPUT_PATHS", tr("Longest flow paths"), paths, kinds.TypeVectorLine, True),
            parameters.way_downstream(),
            parameters.explained(report, tr("One page for a client: maps, numbers, and a table of the culverts.")),
            parameters.raster_output("OUTPUT_DIRECTION", tr("Flow direction"), directions, optional=True),
            parameters.raster_output("OUTPUT_ACCUMULATION", tr("Flow accumulation"), tr("In km²."), optional=True),
            parameters.feature_output("OUTPUT_CROSSINGS", tr("Crossings"), crossings, kinds.TypeVectorLine, True, True),
        ]

    def compute(self, call: Call) -> None:
        types = QgsWkbTypes.Type
        snapped = snapped_outlets.SnappedOutlets(call)
        layout = Layout(fields_of(CATCHMENTS_FIRST), call.layers.point_fields, last=fields_of(CATCHMENTS_LAST))
        found = core.catchments_from_dem(
            call.layers.dem,
            call.features("OUTPUT", layout, types.MultiPolygon),
            split=call.choice("SPLIT", SPLITS),
            stream_area=call.number_if_set("STREAM_AREA"),
            snap_distance=call.number_if_set("SNAP_DISTANCE"),
            keep_closed=call.flag("KEEP_CLOSED"),
            z_factor=call.number("Z_FACTOR"),
            streams=call.features("OUTPUT_STREAMS", Layout(CATCHMENT_STREAM_FIELDS), types.LineString),
            paths=call.features("OUTPUT_PATHS", Layout(fields_of(OF_PATHS)), types.LineString),
            report=call.file_output("OUTPUT_REPORT"),
            directions=call.raster_output("OUTPUT_DIRECTION"),
            accumulation=call.raster_output("OUTPUT_ACCUMULATION"),
            given_directions=call.layers.rasters.get("DIRECTIONS"),
            encoding=call.encoding(),
            given_accumulation=call.layers.rasters.get("ACCUMULATION"),
            downstream=call.features("OUTPUT_DOWNSTREAM", Layout(DOWNSTREAM_FIELDS_WITH_FALL), types.LineString),
            crossings=call.features("OUTPUT_CROSSINGS", Layout(CROSSING_FIELDS), types.LineString),
            trials=call.whole_number("TRIALS"),
            dem_error=call.number_if_set("DEM_ERROR"),
            means=call.layers.means,
            classes=call.layers.rasters.get("CLASSES"),
            title=call.text("TITLE"),
            report_units=call.choice("REPORT_UNITS", UNIT_SYSTEMS),
            preparation=call.preparation(),
            options=call.options(),
            **call.outlets(),
        )
        snapped.write(found.outlets)
        if call.is_as_preselected("OUTPUT_CROSSINGS") and not call.facts["crossing_count"]:
            call.leave_off_the_map("OUTPUT_CROSSINGS")
        # A label in the middle of a catchment that holds others would seem to be theirs.
        overlap = call.facts["catchments_overlap"]
        call.style(
            OUTPUT_OUTLETS=snapped.style(with_areas=overlap),
            OUTPUT_CROSSINGS=styles.crossings,
            OUTPUT_DOWNSTREAM=styles.way_downstream,
            OUTPUT_PATHS=styles.flow_paths,
            OUTPUT_STREAMS=styles.stream_lines(call.facts["highest_order"]),
            OUTPUT=styles.basin_polygons(with_areas=not overlap),
            OUTPUT_ACCUMULATION=styles.accumulation(call.facts.get("greatest_area", 1), call.layers.cells, "km²"),
            OUTPUT_DIRECTION=styles.directions("flowtile"),
        )
