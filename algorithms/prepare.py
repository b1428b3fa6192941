from __future__ import annotations

from .. import core
from .plumbing import parameters, styles
from .plumbing.base import STEPS, Algorithm
from .plumbing.call import Call
from .plumbing.resources import tr


class PrepareDem(Algorithm):
    key = "preparedem"
    group_key = STEPS

    def displayName(self) -> str:
        return tr("Prepare DEM")

    def keywords(self) -> str:
        return tr(
            "breach,burn streams,culvert,void,gap,carve,condition,hydro-enforce,fill sinks,dem,road,bridge,wall,levee"
        )

    def paragraphs(self) -> list[str]:
        return [
            tr("Mends a DEM so that water takes its real way, and shows what changed."),
            tr(
                "It bridges gaps, burns mapped rivers, opens culverts, raises walls, keeps real sinks, cuts through "
                "roads and other narrow dams by the cheapest way, and fills what is left. The defaults only breach and "
                "fill."
            ),
            tr(
                "The algorithms that start from a DEM have the same settings under Advanced, so you need this one only "
                "to see or keep the surface. A kept sink is still a pit in it: give the sinks again in the next step."
            ),
        ]

    def define(self) -> list[parameters.Parameter]:
        change = tr("New minus old elevations: blue where cut, red where filled.")
        return [
            *parameters.dem(),
            *parameters.preparation(advanced=False),
            parameters.raster_output("OUTPUT", tr("Prepared DEM"), tr("The surface that flow follows.")),
            parameters.raster_output(
                "OUTPUT_CHANGE", tr("Change in elevation"), change, optional=True, preselected=True
            ),
        ]

    def compute(self, call: Call) -> None:
        output = call.raster_output("OUTPUT")
        change = call.raster_output("OUTPUT_CHANGE")
        changes = core.prepare_dem(
            call.layers.dem, output, change=change, preparation=call.preparation(), options=call.options()
        )
        symbol = call.facts["elevation_unit"].symbol
        call.style(OUTPUT_CHANGE=styles.change(changes.deepest_cut, changes.greatest_rise, symbol), OUTPUT=None)
