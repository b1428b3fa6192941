from __future__ import annotations

from .. import core
from .plumbing import parameters, styles
from .plumbing.base import STEPS, Algorithm
from .plumbing.call import Call
from .plumbing.resources import tr


class FillDepressions(Algorithm):
    key = "filldepressions"
    group_key = STEPS

    def displayName(self) -> str:
        return tr("Fill depressions")

    def keywords(self) -> str:
        return tr("fill sinks,pit,depression,dem,condition,priority flood,lake")

    def paragraphs(self) -> list[str]:
        return [
            tr("Raises each cell of a DEM to the lowest level from which water reaches the edge or nodata."),
            tr(
                "Nothing is raised further, so a filled pit is exactly flat and the data type is kept. Flow direction "
                "routes water across those flats. To breach roads or keep real sinks, use Prepare DEM."
            ),
            tr("The result equals that of Priority-Flood (Barnes, Lehman and Mulla 2014)."),
        ]

    def define(self) -> list[parameters.Parameter]:
        depth = tr("How far each cell was raised. Deep spots often mark a bridge or culvert that the DEM lacks.")
        return [
            *parameters.dem(),
            parameters.raster_output("OUTPUT", tr("Filled DEM"), tr("The DEM with no depression left.")),
            parameters.raster_output("OUTPUT_DEPTH", tr("Fill depth"), depth, optional=True),
        ]

    def compute(self, call: Call) -> None:
        output = call.raster_output("OUTPUT")
        depth = call.raster_output("OUTPUT_DEPTH")
        deepest = core.fill_depressions(call.layers.dem, output, depth=depth, options=call.options())
        call.style(OUTPUT_DEPTH=styles.depth(deepest, call.facts["elevation_unit"].symbol), OUTPUT=None)
