from __future__ import annotations

from qgis.core import QgsProcessingOutputNumber, QgsProcessingParameterBoolean

from .. import core
from .plumbing import parameters, styles
from .plumbing.base import STEPS, Algorithm
from .plumbing.call import Call
from .plumbing.kinds import FROM_A_FILLED_DEM
from .plumbing.resources import tr


class FlowDirection(Algorithm):
    key = "flowdirection"
    group_key = STEPS
    kinds = FROM_A_FILLED_DEM

    def displayName(self) -> str:
        return tr("Flow direction")

    def keywords(self) -> str:
        return tr("flow,direction,pointer,ldd,dem,flat,steepest descent,fdr")

    def paragraphs(self) -> list[str]:
        return [
            tr(
                "Points each cell of a DEM at its steepest lower neighbour (D8). Distances are those on the ground, "
                "also on lat/lon grids and non-square cells."
            ),
            tr(
                "Flowtile's codes are 0 east, 1 north-east, 2 north, 3 north-west, 4 west, 5 south-west, 6 south, "
                "7 south-east, 8 no direction and 9 nodata."
            ),
            tr(
                "Flats drain towards lower and away from higher ground (Barnes, Lehman and Mulla 2014), and no "
                "elevation changes. Closed pits get no direction: run Fill depressions first, or use Drainage from DEM."
            ),
        ]

    def define(self) -> list[parameters.Parameter]:
        self.addOutput(QgsProcessingOutputNumber("UNDEFINED_CELLS", tr("Cells with no direction")))
        return [
            *parameters.dem(),
            parameters.explained(
                QgsProcessingParameterBoolean("RESOLVE_FLATS", tr("Route flow across flats"), True),
                tr("Off, every cell with no lower neighbour is left without a direction."),
            ),
            parameters.output_encoding(),
            parameters.raster_output("OUTPUT", tr("Flow direction"), tr("One direction code for each cell.")),
        ]

    def compute(self, call: Call) -> None:
        call.results["UNDEFINED_CELLS"] = core.flow_direction(
            call.layers.dem,
            call.raster_output("OUTPUT"),
            resolve_flats=call.flag("RESOLVE_FLATS"),
            output_encoding=call.output_encoding(),
            options=call.options(),
        )
        call.style(OUTPUT=styles.directions(call.output_encoding()))
