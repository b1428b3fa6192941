from __future__ import annotations

from .. import core
from .plumbing import parameters, styles
from .plumbing.base import ANALYSES, Algorithm
from .plumbing.call import Call
from .plumbing.resources import tr


class HeightAboveDrainage(Algorithm):
    key = "hand"
    group_key = ANALYSES

    def displayName(self) -> str:
        return tr("Height above nearest drainage")

    def keywords(self) -> str:
        return tr(
            "hand,flood,inundation,floodplain,elevation above stream,vertical distance to channel,relative "
            "elevation,dem"
        )

    def paragraphs(self) -> list[str]:
        return [
            tr("Shows how high each cell lies above the stream that it drains to (HAND), for a first map of flooding."),
            tr(
                "Choose a DEM and run. Heights are in the DEM's unit, and come from the DEM itself, not the "
                "filled one: a "
                "hollow below its stream is negative. Land that drains to no stream is nodata."
            ),
            tr(
                "A smaller stream area gives more streams. If you have flow directions on the same grid, they "
                "are used as they are."
            ),
        ]

    def define(self) -> list[parameters.Parameter]:
        directions = tr("D8 directions on the DEM's grid. Without them, they are found from the DEM.")
        distance = tr("Metres along the flow path to that stream.")
        return [
            *parameters.dem(),
            parameters.stream_area(),
            parameters.raster("DIRECTIONS", tr("Flow directions"), directions, optional=True),
            parameters.encoding(),
            *parameters.whole_preparation(),
            parameters.raster_output("OUTPUT", tr("Height above drainage"), tr("In the unit of the DEM.")),
            parameters.raster_output("OUTPUT_DISTANCE", tr("Distance to drainage"), distance, optional=True),
        ]

    def compute(self, call: Call) -> None:
        found = core.height_above_drainage(
            call.layers.rasters["INPUT"],
            call.raster_output("OUTPUT"),
            distance=call.raster_output("OUTPUT_DISTANCE"),
            directions=call.layers.rasters.get("DIRECTIONS"),
            encoding=call.encoding(),
            stream_area=call.number_if_set("STREAM_AREA"),
            preparation=call.preparation(),
            options=call.options(),
        )
        call.style(OUTPUT=styles.flood_map, OUTPUT_DISTANCE=styles.lengths(found.greatest_distance, "m"))
