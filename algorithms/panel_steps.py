"""The algorithms that the panel runs. They are in no toolbox, and their parameters are no promise."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsGeometry, QgsProcessingParameterString

from .. import core
from ..core.common.options import Aim
from .basins import Basins
from .catchments import Catchments
from .plumbing import parameters
from .plumbing.base import ONE_STEP, Algorithm
from .plumbing.call import Call
from .plumbing.given_outlets import GivenOutlet
from .plumbing.resources import tr

DIRECTIONS_FILE, ACCUMULATION_FILE, RIVERS_FILE = "directions.tif", "accumulation.tif", "rivers.gpkg"


def orders_parameter() -> parameters.Parameter:
    """Define the parameter for all that the panel has to say beyond the usual parameters, as JSON."""
    return QgsProcessingParameterString("ORDERS", "Orders")


class _Silence(core.Feedback):
    def __init__(self, cancelled: Callable[[], bool]) -> None:
        self._cancelled = cancelled

    def info(self, text: str) -> None:
        """Drop the text, which nobody reads."""

    warning = info

    def cancelled(self) -> bool:
        return self._cancelled()


def river_near(accumulation: Any, aim: Sequence[float], cancelled: Callable[[], bool] = lambda: False) -> Any:
    """Find the place and the km² of the cell that a click means, or None. ``aim`` has the fields of an ``Aim``."""
    from ..core import for_panel

    return for_panel.river_near(accumulation, Aim(*aim), core.Options(threads=1, feedback=_Silence(cancelled)))


class RouteDem(Algorithm):
    """Catchments from DEM as far as its streams, into a folder. Given directions are not written again."""

    key = "routedem"
    group_key = ONE_STEP

    def displayName(self) -> str:
        return tr("Finding the rivers")

    def define(self) -> list[parameters.Parameter]:
        return [
            *parameters.dem(),
            parameters.stream_area(),
            parameters.keep_closed(),
            parameters.raster("DIRECTIONS", tr("Flow directions"), "", optional=True),
            parameters.encoding(added=True),
            parameters.z_factor(),
            *parameters.whole_preparation(),
            orders_parameter(),
        ]

    def compute(self, call: Call) -> None:
        from ..core import for_panel
        from ..core.chains.rivers import RasterTargets, RiverInputs
        from ..core.jobs.inputs import DirectionInput

        orders = json.loads(call.text("ORDERS"))
        folder = Path(orders["folder"])
        preparation = call.preparation()
        if drawn := [QgsGeometry.fromWkt(line).asWkb().data() for line in orders["culverts"]]:
            preparation = replace(preparation, culverts=chain(drawn, call.layers.shapes.get("CULVERTS", ())))
        directions = call.layers.rasters.get("DIRECTIONS")
        given = DirectionInput(directions, call.encoding()) if directions else None
        stream_area = call.number_if_set("STREAM_AREA")
        keep_closed = call.flag("KEEP_CLOSED")
        call.results["STREAM_AREA"] = for_panel.route_dem(
            RiverInputs(call.layers.dem, call.number("Z_FACTOR"), preparation, stream_area, keep_closed, given),
            RasterTargets(None if given else folder / DIRECTIONS_FILE, folder / ACCUMULATION_FILE),
            folder / RIVERS_FILE,
            replace(call.options(), overviews=True),
        )


class RouteDirections(Algorithm):
    """Runs Tiled accumulation and then Stream network into a folder, for directions with no DEM."""

    key = "routedirections"
    group_key = ONE_STEP

    def displayName(self) -> str:
        return tr("Finding the rivers")

    def define(self) -> list[parameters.Parameter]:
        return [*parameters.directions(), parameters.stream_area(), orders_parameter()]

    def compute(self, call: Call) -> None:
        from ..core import for_panel
        from ..core.jobs.inputs import DirectionInput

        folder = Path(json.loads(call.text("ORDERS"))["folder"])
        call.results["STREAM_AREA"] = for_panel.route_directions(
            DirectionInput(call.layers.rasters["INPUT"], call.encoding()),
            call.number_if_set("STREAM_AREA"),
            folder / ACCUMULATION_FILE,
            folder / RIVERS_FILE,
            # The second step reads what the first has published.
            replace(call.options(), overviews=True, publisher=None),
        )


def _take_orders(call: Call) -> None:
    """Set the outlets, numbered as in the panel. A click moves to the river that the cursor showed."""
    orders = json.loads(call.text("ORDERS"))
    call.earlier_warnings = orders.get("warnings", ())
    places = orders["places"]
    if "aim" in orders and (
        spot := river_near(call.layers.rasters["ACCUMULATION"], orders["aim"], call.feedback.cancelled)
    ):
        places = [(spot.x, spot.y)]
    numbered = enumerate(places, start=orders["first_number"])
    call.layers.points = [GivenOutlet((x, y), tr("Outlet {}").format(number), []) for number, (x, y) in numbered]


class ClickedCatchments(Catchments):
    def define(self) -> list[parameters.Parameter]:
        return [*super().define(), orders_parameter()]

    def compute(self, call: Call) -> None:
        _take_orders(call)
        super().compute(call)
        call.results["UNIT"] = call.facts["elevation_unit"].symbol


class ClickedBasins(Basins):
    """Draws the basins of clicks, for directions with no DEM."""

    def define(self) -> list[parameters.Parameter]:
        return [*super().define(), orders_parameter()]

    def compute(self, call: Call) -> None:
        _take_orders(call)
        super().compute(call)
