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
            "elevation,dem,flood depth,storm surge"
        )

    def paragraphs(self) -> list[str]:
        return [
            tr("Shows how high each cell lies above the stream that it drains to (HAND), for a first map of flooding."),
            tr(
                "Choose a DEM and run. Give a rise of the water to get the depth and the area of that flood too. This "
                "is screening, and no hydraulic model."
            ),
            tr(
                "Elevations are in the DEM's unit, and come from the DEM itself, not the filled one: a depression "
                "below its stream is negative. Land that drains to no stream is nodata."
            ),
            tr(
                "A smaller stream area gives more streams. Under Advanced, Rivers to burn count as streams, and with a "
                "Sea level the coast is measured from the sea."
            ),
        ]

    def define(self) -> list[parameters.Parameter]:
        rise = tr("How far all the rivers and the sea rise, in the DEM's unit. The log gives the area that floods.")
        mapped_only = tr("Measure from Rivers to burn and the sea alone, and not from the streams that are computed.")
        directions = tr("D8 directions on the DEM's grid. Without them, they are found from the DEM.")
        distance = tr("Metres along the flow path to that stream.")
        depth = tr("The rise less the height above drainage, where that is above 0. It needs a rise.")
        return [
            *parameters.dem(),
            parameters.stream_area(),
            parameters.number("RISE", tr("Rise of the water (DEM units)"), rise, None),
            parameters.raster("DIRECTIONS", tr("Flow directions"), directions, optional=True),
            parameters.encoding(),
            parameters.z_factor(),
            parameters.switch("MAPPED_ONLY", tr("Mapped rivers only"), mapped_only, advanced=True),
            *parameters.whole_preparation(),
            parameters.raster_output("OUTPUT", tr("Height above drainage"), tr("In the unit of the DEM.")),
            parameters.raster_output("OUTPUT_DISTANCE", tr("Distance to drainage"), distance, optional=True),
            parameters.raster_output("OUTPUT_DEPTH", tr("Flood depth"), depth, optional=True, preselected=True),
        ]

    def compute(self, call: Call) -> None:
        rise = call.number_if_set("RISE")
        # The dialog preselects the depth, so that a rise is all that a flood map needs.
        wants_depth = rise is not None or not call.is_as_preselected("OUTPUT_DEPTH")
        depth = call.raster_output("OUTPUT_DEPTH") if wants_depth else None
        found = core.height_above_drainage(
            call.layers.dem,
            call.raster_output("OUTPUT"),
            distance=call.raster_output("OUTPUT_DISTANCE"),
            directions=call.layers.rasters.get("DIRECTIONS"),
            encoding=call.encoding(),
            stream_area=call.number_if_set("STREAM_AREA"),
            z_factor=call.number("Z_FACTOR"),
            mapped_only=call.flag("MAPPED_ONLY"),
            rise=rise,
            depth=depth,
            preparation=call.preparation(),
            options=call.options(),
        )
        call.facts["flooded_km2"] = found.flooded_km2
        unit = call.facts["elevation_unit"]
        call.style(
            OUTPUT_DEPTH=styles.water_depth(rise or 1, unit.symbol),
            OUTPUT=styles.height_above_drainage(unit, lies_under_a_flood=depth is not None),
            OUTPUT_DISTANCE=styles.lengths(found.greatest_distance, "m"),
        )
