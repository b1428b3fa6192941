from __future__ import annotations

from .. import core
from ..core.common.options import ROUTINGS
from .accumulation import define_accumulation, report_accumulation
from .plumbing import parameters
from .plumbing.base import ANALYSES, Algorithm
from .plumbing.call import Call
from .plumbing.resources import tr


class MultipleFlow(Algorithm):
    key = "multiflow"
    group_key = ANALYSES

    def displayName(self) -> str:
        return tr("Multiple-flow accumulation")

    def keywords(self) -> str:
        return tr("mfd,fd8,d-infinity,dinf,multiple flow direction,contributing area,upslope area,freeman,tarboton,dem")

    def paragraphs(self) -> list[str]:
        return [
            tr("Adds up what drains through each cell of a raw DEM, letting the flow split between neighbours."),
            tr(
                "D8 draws stripes on hillslopes; these routings do not. MFD (Freeman 1991) shares the flow among all "
                "lower neighbours, and D-infinity (Tarboton 1997) between two. Across flats, both follow D8."
            ),
            tr("The result is exact at any size. A large DEM needs about 15 bytes a cell in the temporary folder."),
        ]

    def define(self) -> list[parameters.Parameter]:
        return [
            *parameters.dem(),
            *parameters.routing(with_d8=False),
            *parameters.shares(),
            *parameters.whole_preparation(),
            define_accumulation(self, tr("Multiple-flow accumulation")),
        ]

    def compute(self, call: Call) -> None:
        greatest = core.multiflow_accumulation(
            call.layers.dem,
            call.raster_output("OUTPUT"),
            routing=call.choice("ROUTING", ROUTINGS),
            exponent=call.number("EXPONENT"),
            preparation=call.preparation(),
            options=call.options(),
            **call.shares(),
        )
        report_accumulation(call, greatest)
