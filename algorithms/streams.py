from __future__ import annotations

from qgis.core import QgsProcessing, QgsWkbTypes

from .. import core
from ..core.common.fields import STREAM_FIELDS
from .plumbing import parameters, styles
from .plumbing.base import PRODUCTS, Algorithm
from .plumbing.call import Call
from .plumbing.fields import Layout
from .plumbing.kinds import FROM_FLOW
from .plumbing.resources import tr


class Streams(Algorithm):
    key = "streams"
    group_key = PRODUCTS
    kinds = FROM_FLOW

    def displayName(self) -> str:
        return tr("Stream network")

    def keywords(self) -> str:
        return tr("stream,river,channel,network,strahler,shreve,order,link,vector")

    def paragraphs(self) -> list[str]:
        return [
            tr("Draws the cells whose accumulation reaches a threshold as a network of lines."),
            tr(
                "Each line is one link, drawn downstream through cell centres from a source or junction to the next "
                "junction or outlet. Its fields are link, downstream (empty at an outlet), strahler, shreve, length_m "
                "and accumulation, which is that of its last cell before the junction."
            ),
            tr("The threshold is in the units of the accumulation. A lower one gives more and smaller streams."),
        ]

    def define(self) -> list[parameters.Parameter]:
        order = tr("The Strahler order on stream cells, and nodata elsewhere.")
        catchments = tr("The link that each cell's water reaches first.")
        lines = QgsProcessing.SourceType.TypeVectorLine
        return [
            *parameters.directions(),
            parameters.raster("ACCUMULATION", tr("Flow accumulation"), tr("Made from the same directions.")),
            parameters.threshold(
                tr("The accumulation at which a stream begins. The log gives its unit."), optional=False
            ),
            parameters.feature_output("OUTPUT", tr("Streams"), tr("One line for each link."), lines),
            parameters.raster_output("OUTPUT_ORDER", tr("Strahler order"), order, optional=True),
            parameters.raster_output("OUTPUT_CATCHMENTS", tr("Catchments of the links"), catchments, optional=True),
        ]

    def compute(self, call: Call) -> None:
        order = call.raster_output("OUTPUT_ORDER")
        catchments = call.raster_output("OUTPUT_CATCHMENTS")
        links = core.stream_network(
            call.layers.rasters["INPUT"],
            call.layers.rasters["ACCUMULATION"],
            call.features("OUTPUT", Layout(STREAM_FIELDS), QgsWkbTypes.Type.LineString),
            threshold=call.number("THRESHOLD"),
            order=order,
            catchments=catchments,
            encoding=call.encoding(),
            options=call.options(),
        )
        highest = call.facts["highest_order"]
        call.style(
            OUTPUT=styles.stream_lines(highest),
            OUTPUT_ORDER=styles.stream_orders(highest),
            OUTPUT_CATCHMENTS=styles.basin_labels(links),
        )
