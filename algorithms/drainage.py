from __future__ import annotations

from .. import core
from .accumulation import define_accumulation, report_accumulation
from .plumbing import parameters, styles
from .plumbing.base import ONE_STEP, Algorithm
from .plumbing.call import Call
from .plumbing.resources import tr


class Drainage(Algorithm):
    key = "drainage"
    group_key = ONE_STEP

    def displayName(self) -> str:
        return tr("Drainage from DEM")

    def keywords(self) -> str:
        return tr("drainage,dem,fill,flow,direction,accumulation,river,contributing area")

    def paragraphs(self) -> list[str]:
        return [
            tr(
                "Goes from a raw DEM to flow accumulation in one step. It breaches roads and dams, fills what is left, "
                "finds D8 directions, routes flow across flats, and adds up what drains through each cell."
            ),
            tr("Choose a DEM and run. Every cell drains to the edge of the raster or to nodata, at any raster size."),
            tr("If the rivers are wrong at gaps, roads, sinks or the coast, the advanced parameters mend that."),
            tr("In a script, breaching is off unless you set Breach distance."),
            tr("Stream network, Basins and Flow length go on from the flow direction."),
        ]

    def define(self) -> list[parameters.Parameter]:
        directions = tr("Stream network and Basins need these.")
        return [
            *parameters.dem(),
            *parameters.shares(weights_are_rare=True),
            parameters.output_encoding(advanced=True),
            *parameters.whole_preparation(breach_distance=0),
            define_accumulation(self),
            parameters.raster_output(
                "OUTPUT_DIRECTION", tr("Flow direction"), directions, optional=True, preselected=True
            ),
            parameters.raster_output(
                "OUTPUT_FILLED", tr("Filled DEM"), tr("The surface that flow follows."), optional=True
            ),
        ]

    def compute(self, call: Call) -> None:
        greatest = core.drainage_from_dem(
            call.layers.dem,
            call.raster_output("OUTPUT"),
            directions=call.raster_output("OUTPUT_DIRECTION"),
            filled=call.raster_output("OUTPUT_FILLED"),
            output_encoding=call.output_encoding(),
            preparation=call.preparation(),
            options=call.options(),
            **call.shares(),
        )
        report_accumulation(call, greatest)
        call.style(OUTPUT_DIRECTION=styles.directions(call.output_encoding()), OUTPUT_FILLED=None)
