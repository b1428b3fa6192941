from __future__ import annotations

from qgis.core import QgsProcessingOutputNumber

from .. import core
from ..core.common.options import units_label
from .plumbing import parameters, styles
from .plumbing.base import STEPS, Algorithm
from .plumbing.call import Call
from .plumbing.kinds import FROM_DIRECTIONS
from .plumbing.resources import tr


def define_accumulation(algorithm: Algorithm, label: str = "") -> parameters.Parameter:
    algorithm.addOutput(QgsProcessingOutputNumber("MAXIMUM", tr("Greatest accumulation")))
    return parameters.raster_output(
        "OUTPUT", label or tr("Flow accumulation"), tr("All that drains through each cell.")
    )


def report_accumulation(call: Call, greatest: float) -> None:
    shares = call.shares()
    call.results["MAXIMUM"] = greatest
    units = units_label(shares["units"], weighted=shares["weights"] is not None)
    call.style(OUTPUT=styles.accumulation(greatest, call.layers.cells, units))


class FlowAccumulation(Algorithm):
    key = "flowaccumulation"
    group_key = STEPS
    kinds = FROM_DIRECTIONS
    tiled = False
    page = "flowaccumulation"

    def displayName(self) -> str:
        return tr("Flow accumulation")

    def keywords(self) -> str:
        return tr("flow,accumulation,contributing area,upslope,catchment area,upstream,weighted,fac")

    def method(self) -> str:
        return tr(
            "Tiled accumulation is the usual choice: it gives the same result, as fast and in far less memory. This "
            "one keeps the grid in memory and traces it from its sources (Zhou, Dong and Wei 2019). A raster too "
            "large for that goes to Tiled accumulation."
        )

    def paragraphs(self) -> list[str]:
        return [
            tr("Adds up the cells, area or weights that drain through each cell of a D8 direction raster."),
            tr(
                "Directions from ArcGIS, GRASS, TauDEM, SAGA, Whitebox, PCRaster and RichDEM are recognised. Flow ends "
                "at the edge, at nodata and at a cell with no direction. A loop is an error that gives its position."
            ),
            self.method(),
        ]

    def define(self) -> list[parameters.Parameter]:
        return [*parameters.directions(), *parameters.shares(), define_accumulation(self)]

    def compute(self, call: Call) -> None:
        greatest = core.flow_accumulation(
            call.layers.rasters["INPUT"],
            call.raster_output("OUTPUT"),
            encoding=call.encoding(),
            tiled=self.tiled,
            options=call.options(),
            **call.shares(),
        )
        report_accumulation(call, greatest)


class TiledAccumulation(FlowAccumulation):
    key = "tiledaccumulation"
    tiled = True

    def displayName(self) -> str:
        return tr("Tiled accumulation")

    def keywords(self) -> str:
        return super().keywords() + "," + tr("large,tile,cluster")

    def method(self) -> str:
        return tr(
            "Only a few tiles and the tiles' perimeters are in memory at a time (Barnes 2017), so the raster may be "
            "far larger than memory. The result is that of Flow accumulation."
        )
