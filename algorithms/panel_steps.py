"""The algorithms that the panel runs. They are in no toolbox, and their parameters are no promise.

Each takes what the panel has to say beyond the usual parameters as JSON in ORDERS, and answers with JSON in ANSWER.
"""

from __future__ import annotations

import json
import math
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsGeometry, QgsProcessingParameterString

from .. import core
from ..core.common.options import Aim, Earlier, ListedCrossing, Spot
from ..core.common.system import user_cache
from ..core.common.wording import without_secrets
from ..core.engine.tile_cache import TileCache
from .basins import Basins
from .catchments import Catchments
from .depressions import Depressions
from .hand import HeightAboveDrainage
from .plumbing import parameters
from .plumbing.base import ONE_STEP, Algorithm
from .plumbing.call import Call
from .plumbing.given_outlets import GivenOutlet
from .plumbing.resources import tr

DIRECTIONS_FILE, ACCUMULATION_FILE = "directions.tif", "accumulation.tif"
RIVERS_FILE, CROSSINGS_FILE = "rivers.gpkg", "crossings.gpkg"
FACTS = ("stream_area", "lacks_closed", "elevation_unit", "dem_error", "flooded_km2", "stored_m3", "outflow_m3")


def routings_in_cache() -> Path:
    return user_cache() / "flowtile-routings"


# The tiles of the panel's last routing. The panel discards them when it is done with that DEM.
CACHE = TileCache(routings_in_cache)


def orders_parameter() -> parameters.Parameter:
    return QgsProcessingParameterString("ORDERS", "Orders")


class _Silence(core.Feedback):
    def __init__(self, cancelled: Callable[[], bool]) -> None:
        self._cancelled = cancelled

    def info(self, text: str) -> None:
        """Drop the text, which nobody reads."""

    warning = info

    def cancelled(self) -> bool:
        return self._cancelled()


def finding_rivers(accumulation: Any, cancelled: Callable[[], bool] = lambda: False) -> Any:
    """Open an accumulation as a ``RiverFinder``, for a ``with`` statement."""
    from ..core import for_panel

    return for_panel.finding_rivers(accumulation, core.Options(threads=1, feedback=_Silence(cancelled)))


def _drawn_and_given(drawn: Sequence[str], given: Iterable[bytes]) -> Generator[bytes, None, None]:
    yield from (QgsGeometry.fromWkt(line).asWkb().data() for line in drawn)
    yield from given


def _spot_of(finder: Any, outlet: dict[str, Any]) -> Spot | None:
    if not math.isfinite(sum(outlet["place"])):
        return None
    if "aim" in outlet:
        return finder.of_click(Aim(*outlet["place"], *outlet["aim"]))
    return finder.again(Spot(*outlet["place"], *outlet["river"]))


def _spots(call: Call, outlets: Sequence[dict[str, Any]]) -> list[Spot | None]:
    """Find the cell of each outlet that has the ``aim`` of a click, or the ``river`` of an earlier routing."""
    if not any("aim" in outlet or "river" in outlet for outlet in outlets):
        return [None] * len(outlets)
    with finding_rivers(call.layers.rasters["ACCUMULATION"], call.feedback.cancelled) as finder:
        return [_spot_of(finder, outlet) for outlet in outlets]


def _take_outlets(call: Call, outlets: Sequence[dict[str, Any]]) -> list[Spot | None]:
    spots = _spots(call, outlets)
    call.outlet_numbers = [outlet["number"] for outlet in outlets]
    call.layers.points = []
    for outlet, spot in zip(outlets, spots):
        x, y = (spot.x, spot.y) if spot else outlet["place"]
        name = tr("Outlet {}").format(outlet["number"])
        call.layers.points.append(GivenOutlet((x, y), name, [], outlet["name"], outlet["published_km2"]))
    return spots


@contextmanager
def _following_orders(call: Call) -> Iterator[dict[str, Any]]:
    """Give a call the panel's edits and what it knows of the routing. Yields the orders, and then answers."""
    orders = json.loads(call.text("ORDERS"))
    shapes = call.layers.shapes
    for name, lines in orders.get("drawn", {}).items():
        if lines:
            shapes[name] = _drawn_and_given(lines, shapes.get(name, ()))
    earlier = Earlier(**orders.get("earlier", {}))
    crossings = earlier.crossings and [ListedCrossing(*crossing) for crossing in earlier.crossings]
    call.earlier = earlier._replace(crossings=crossings)
    call.wants_overviews = True
    spots = _take_outlets(call, orders["outlets"]) if "outlets" in orders else []

    yield orders

    facts = call.facts
    of_outlets = facts.get("outlet_warnings", {})
    answer = {name: facts.get(name) for name in FACTS}
    answer["spots"] = spots
    answer["warnings"] = [without_secrets(text) for text in facts["general_warnings"]]
    answer["outlet_warnings"] = [of_outlets.get(index, []) for index in range(len(spots))]
    call.results["ANSWER"] = json.dumps(answer)
    call.styles.clear()  # The panel has its own.


def _river_inputs(call: Call) -> Any:
    from ..core.chains.rivers import RiverInputs
    from ..core.jobs.inputs import DirectionInput

    directions = call.layers.rasters.get("DIRECTIONS")
    return RiverInputs(
        call.layers.dem,
        call.number("Z_FACTOR"),
        call.preparation(),
        call.number_if_set("STREAM_AREA"),
        call.flag("KEEP_CLOSED"),
        DirectionInput(directions, call.encoding()) if directions else None,
    )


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
        from ..core.chains.rivers import RasterTargets

        with _following_orders(call) as orders:
            folder = Path(orders["folder"])
            inputs = _river_inputs(call)
            rasters = RasterTargets(None if inputs.directions else folder / DIRECTIONS_FILE, folder / ACCUMULATION_FILE)
            targets = for_panel.RoutingTargets(rasters, folder / RIVERS_FILE, folder / CROSSINGS_FILE)
            use = for_panel.CacheUse(CACHE, orders["fingerprint"])
            call.facts["stream_area"] = for_panel.route_dem(inputs, targets, use, call.options())


class FindClosed(RouteDem):
    """The rest of a routing, for which its rivers need not wait."""

    key = "findclosed"

    def displayName(self) -> str:
        return tr("Looking for closed depressions")

    def compute(self, call: Call) -> None:
        from ..core import for_panel

        with _following_orders(call) as orders:
            use = for_panel.CacheUse(CACHE, orders["fingerprint"])
            for_panel.add_closed(_river_inputs(call), Path(orders["folder"], DIRECTIONS_FILE), use, call.options())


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

        with _following_orders(call) as orders:
            folder = Path(orders["folder"])
            call.facts["stream_area"] = for_panel.route_directions(
                DirectionInput(call.layers.rasters["INPUT"], call.encoding()),
                call.number_if_set("STREAM_AREA"),
                folder / ACCUMULATION_FILE,
                folder / RIVERS_FILE,
                # The second step reads what the first has published.
                replace(call.options(), publisher=None),
            )


def _under_orders(algorithm: Any) -> Any:
    """Make the panel's version of one of the toolbox's algorithms."""

    class UnderOrders(algorithm):
        def define(self) -> list[parameters.Parameter]:
            return [*super().define(), orders_parameter()]

        def compute(self, call: Call) -> None:
            with _following_orders(call):
                super().compute(call)

    return UnderOrders


PanelCatchments = _under_orders(Catchments)
PanelBasins = _under_orders(Basins)
PanelDepressions = _under_orders(Depressions)
PanelHand = _under_orders(HeightAboveDrainage)
