"""The words of the field ``doubts``, as the panel and the report put them. ``checks/doubts.py`` finds which hold."""

from typing import NamedTuple


class Doubt(NamedTuple):
    brief: str
    meaning: str


DOUBTS = {
    "edge": Doubt("may be larger", "It reaches the edge of the elevation data, so the true catchment may be larger."),
    "flat": Doubt("flat land", "Much of it is flat, so small errors in the elevations may have drawn its divides."),
    "unsteady": Doubt(
        "area uncertain",
        "Its area moved by over 10% when errors like those of the elevations were added, so it may be far off.",
    ),
    "closed": Doubt(
        "closed depressions",
        "Some of it drains through closed depressions, from which water may never reach the river.",
    ),
    "outlet": Doubt("outlet uncertain", "Its outlet may be on the wrong river."),
    "units": Doubt(
        "units uncertain",
        "The map projection or the unit of elevation is in doubt, so areas, lengths or slopes may not be true ones.",
    ),
}
