from __future__ import annotations

from qgis.core import QgsProcessing, QgsWkbTypes

from .. import core
from ..core.common.fields import DEPRESSION_FIELDS
from .plumbing import parameters, styles
from .plumbing.base import ANALYSES, Algorithm
from .plumbing.call import Call
from .plumbing.fields import Layout
from .plumbing.resources import tr


class Depressions(Algorithm):
    key = "depressions"
    group_key = ANALYSES

    def displayName(self) -> str:
        return tr("Depressions and ponding")

    def keywords(self) -> str:
        return tr(
            "depression,hollow,bluespot,pond,cloudburst,pluvial flood,storage,sinkhole,fill-spill-merge,rain,volume,dem"
        )

    def paragraphs(self) -> list[str]:
        return [
            tr("Finds the depressions of a raw DEM, what each holds, and where the water stands after a rain."),
            tr(
                "Choose a DEM and run to see every depression full. Give a rain to see how far it fills them: it all "
                "runs off, and each pond that is full overflows into the next (Barnes, Callaghan and Wickert 2021)."
            ),
            tr(
                "The attribute table has each depression's depth, area and volume, the land above it, and the rain at "
                "which it overflows. The polygons work as Sinks in the other algorithms."
            ),
            tr("This is screening: nothing soaks in, and there are no sewers. Advanced has culverts and walls."),
        ]

    def define(self) -> list[parameters.Parameter]:
        rain = tr("It falls evenly on the whole DEM, and all of it runs off. Not set, every depression is full.")
        least = tr("Shallower depressions get no polygon. They still hold their water.")
        depressions = tr("One polygon for each depression when it is full, with its numbers.")
        water = tr("After the rain, or with every depression full. In the unit of the DEM.")
        preparation = [
            parameter
            for parameter in parameters.whole_preparation()
            if parameter.name() in ("GAP_WIDTH", "CULVERTS", "CULVERT_REACH", "WALLS", "WALL_HEIGHT", "SEA_LEVEL")
        ]
        return [
            *parameters.dem(),
            parameters.number("RAIN", tr("Rain (mm; not set fills all)"), rain, None),
            parameters.number("MIN_DEPTH", tr("Least depth to list (DEM units)"), least, 0.1, optional=True),
            parameters.z_factor(),
            *preparation,
            parameters.feature_output(
                "OUTPUT", tr("Depressions"), depressions, QgsProcessing.SourceType.TypeVectorPolygon
            ),
            parameters.raster_output("OUTPUT_DEPTH", tr("Water depth"), water, optional=True, preselected=True),
        ]

    def compute(self, call: Call) -> None:
        depth = call.raster_output("OUTPUT_DEPTH")
        found = core.depressions_from_dem(
            call.layers.dem,
            call.features("OUTPUT", Layout(DEPRESSION_FIELDS), QgsWkbTypes.Type.MultiPolygon),
            depth=depth,
            rain=call.number_if_set("RAIN"),
            min_depth=call.number("MIN_DEPTH"),
            z_factor=call.number("Z_FACTOR"),
            preparation=call.preparation(),
            options=call.options(),
        )
        call.facts.update(stored_m3=found.stored_m3, outflow_m3=found.outflow_m3)
        call.style(
            OUTPUT=styles.depressions(call.facts["large_volume"], lies_over_water=depth is not None),
            OUTPUT_DEPTH=styles.ponds(call.facts["elevation_unit"]),
        )
