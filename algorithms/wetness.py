from __future__ import annotations

from .. import core
from ..core.common.options import ROUTINGS
from .plumbing import parameters, styles
from .plumbing.base import ANALYSES, Algorithm
from .plumbing.call import Call
from .plumbing.resources import tr

USUAL_MAX_LENGTH = 305.0  # The 1,000 feet beyond which RUSLE is not meant to be used.


class Wetness(Algorithm):
    key = "wetness"
    group_key = ANALYSES

    def displayName(self) -> str:
        return tr("Wetness and erosion indices")

    def keywords(self) -> str:
        return tr(
            "twi,topographic wetness index,cti,soil moisture,specific catchment area,slope,stream power,spi,ls "
            "factor,rusle,dem"
        )

    def paragraphs(self) -> list[str]:
        return [
            tr(
                "Maps the topographic wetness index from a raw DEM, and if you like slope, stream power and the "
                "LS factor."
            ),
            tr(
                "With a the area that drains through a cell for each metre of its width, and β its slope, wetness is "
                "ln(a / tan β) and stream power is a tan β. LS is that of Moore and Burch (1986)."
            ),
            tr(
                "Every cell gets a value: on flats, the slope counts as the least slope. If elevations are neither in "
                "metres nor in a unit that the DEM names, set the Z factor."
            ),
        ]

    def define(self) -> list[parameters.Parameter]:
        least = tr("In the indices, a slope counts as at least this, so that flats get a value.")
        longest = tr("In the LS factor, a counts as at most this. Without it, LS grows without bound in the channels.")
        max_length = parameters.number("MAX_LENGTH", tr("Greatest slope length (metres, for LS)"), longest, None)
        max_length.setGuiDefaultValueOverride(USUAL_MAX_LENGTH)
        extras = {
            "OUTPUT_SCA": (
                tr("Specific catchment area"),
                tr("The area that drains through a cell over its width, in metres."),
            ),
            "OUTPUT_SLOPE": (tr("Slope"), tr("Of the steepest facet, in m/m.")),
            "OUTPUT_SPI": (tr("Stream power index"), tr("a tan β.")),
            "OUTPUT_LS": (tr("LS factor"), tr("Slope length and steepness, for the soil loss equation.")),
        }
        return [
            *parameters.dem(),
            *parameters.routing(with_d8=True),
            max_length,
            parameters.z_factor(),
            parameters.number("MIN_SLOPE", tr("Least slope (m/m)"), least, 0.001, advanced=True),
            *parameters.whole_preparation(),
            parameters.raster_output("OUTPUT", tr("Wetness index"), tr("ln(a / tan β).")),
            *(parameters.raster_output(name, *texts, optional=True) for name, texts in extras.items()),
        ]

    def compute(self, call: Call) -> None:
        core.wetness_indices(
            call.layers.dem,
            call.raster_output("OUTPUT"),
            sca=call.raster_output("OUTPUT_SCA"),
            slope=call.raster_output("OUTPUT_SLOPE"),
            spi=call.raster_output("OUTPUT_SPI"),
            ls=call.raster_output("OUTPUT_LS"),
            routing=call.choice("ROUTING", ROUTINGS),
            exponent=call.number("EXPONENT"),
            z_factor=call.number("Z_FACTOR"),
            min_slope=call.number("MIN_SLOPE"),
            max_length=call.number_if_set("MAX_LENGTH"),
            preparation=call.preparation(),
            options=call.options(),
        )
        facts = call.facts
        call.style(
            OUTPUT=styles.wetness(facts["mean"], facts["deviation"]),
            OUTPUT_LS=styles.erosion((0, 1, 5, 15, 50)),
            OUTPUT_SPI=styles.erosion((0, 10, 100, 1000, 10000), "m"),
            OUTPUT_SCA=styles.accumulation(facts.get("sca", 1), call.layers.cells, "m"),
            OUTPUT_SLOPE=styles.erosion(
                [share * (min(facts.get("slope", 1), 1) or 1) for share in (0, 0.1, 0.25, 0.5, 1)], "m/m"
            ),
        )
