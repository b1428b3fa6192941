from __future__ import annotations

from qgis.core import QgsProcessingOutputNumber

from .. import core
from ..core.common.options import MEASURES
from .plumbing import parameters, styles
from .plumbing.base import ANALYSES, Algorithm
from .plumbing.call import Call
from .plumbing.kinds import FROM_DIRECTIONS
from .plumbing.resources import tr


class FlowLength(Algorithm):
    key = "flowlength"
    group_key = ANALYSES
    kinds = FROM_DIRECTIONS

    def displayName(self) -> str:
        return tr("Flow length")

    def keywords(self) -> str:
        return tr(
            "flow length,distance to outlet,distance to stream,longest flow path,travel time,time of "
            "concentration,isochrone,upslope"
        )

    def paragraphs(self) -> list[str]:
        return [
            tr("Measures the way that water takes from each cell, or the longest way by which it gets there."),
            tr(
                "Lengths run from cell centre to cell centre, in metres on the ground, also on a lat/lon grid. "
                "Down, they "
                "end at the outlet; with a flow accumulation, they end at the first cell that reaches the threshold."
            ),
            tr("Weights multiply each step. With 1 ÷ velocity in m/s, the result is the travel time in seconds."),
        ]

    def define(self) -> list[parameters.Parameter]:
        self.addOutput(QgsProcessingOutputNumber("MAXIMUM", tr("Greatest length")))
        measures = [tr("Down to the outlet or the stream"), tr("The longest path from upstream")]
        streams = tr("Give it to measure down to the streams, and not to the outlet.")
        return [
            *parameters.directions(),
            parameters.choice("MEASURE", tr("Measure"), tr("Which way to go from each cell."), measures),
            parameters.raster("ACCUMULATION", tr("Flow accumulation"), streams, optional=True),
            parameters.threshold(tr("The accumulation at which a stream begins.")),
            *parameters.weights(tr("Multiplies the step out of each cell.")),
            parameters.raster_output("OUTPUT", tr("Flow length"), tr("In metres, times any weights.")),
        ]

    def compute(self, call: Call) -> None:
        measure = call.choice("MEASURE", MEASURES)
        weights = call.layers.rasters.get("WEIGHTS")
        call.results["MAXIMUM"] = longest = core.flow_length(
            call.layers.rasters["INPUT"],
            call.raster_output("OUTPUT"),
            measure=measure,
            accumulation=call.layers.rasters.get("ACCUMULATION"),
            threshold=call.number("THRESHOLD"),
            weights=weights,
            encoding=call.encoding(),
            options=call.options(),
        )
        call.style(OUTPUT=styles.lengths(longest, "" if weights else "m", skewed=measure == "up"))
