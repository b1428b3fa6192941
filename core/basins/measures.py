"""The numbers of a catchment. Each *measure* has its field, its label and unit, and the way in which it is found.

Most are found in the labelling pass. A measure's ``of_tile`` gives a number for each label in one tile, ``combine``
joins those of all tiles to its *tally*, and ``value`` turns the tally of each sub-basin into the field of each
catchment. QGIS reads this module as it starts, so it must not import Numba.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Callable, NamedTuple

import numpy as np

from ..common.units import DEM_UNIT, Units

if TYPE_CHECKING:
    from .labelling import LabelledTile, Land

Values = Mapping[str, Any]  # One catchment's fields. NULL is None.
MEAN_PREFIX, SHARE_PREFIX = "mean_", "share_"
NOT_ASSESSED = "not assessed"
KIRPICH_KM2, KIRPICH_SLOPES = 0.45, (0.03, 0.10)
KIRPICH = (
    "The time of concentration is by Kirpich (1940), from the longest flow path and its slope between 10% and 85% of "
    f"its length. He fitted it to rural catchments in Tennessee of up to {KIRPICH_KM2} km² (112 acres), with clear "
    "channels and slopes of 3 to 10%. Beyond those limits, marked *, it is only a rough guide. It knows nothing of "
    "lakes, paving or sewers."
)


class Measure(NamedTuple):
    field: str
    label: str  # In the panel and the report, which leave out a measure that has none.
    unit: str = ""  # Of its field. One of "%" holds a share. ``common/units.py`` says what a reader sees.
    # By label, from the land and the measure's own tally. A masked value is NULL. None if a later stage sets it.
    value: Callable[[Land, np.ndarray], np.ndarray] | None = None
    # With an item for each of the tile's ``labels``, or several such rows. A cluster must pickle it, so no lambda.
    of_tile: Callable[[LabelledTile], np.ndarray] | None = None
    combine: Callable[[np.ndarray, np.ndarray], np.ndarray] = np.add
    empty: float | tuple[float, ...] = 0.0  # The tally of no land, for each row.
    digits: int = 3  # That are shown.
    # Changes what is shown, from that text and all the fields. None leaves its row out.
    text: Callable[[str, Values], str | None] = lambda text, _: text
    if_null: str | None = None  # What is shown for NULL, where a missing row would be read as 0.
    kind: type = float


def mean_by_area(land: Land, sums: np.ndarray) -> np.ndarray:
    """Turn a tally from ``LabelledTile.sums_by_area`` into the mean over each catchment."""
    return land.grouping.sums(sums) / (land.km2 * 1e6)


def _if_above_0(field: str, text: str, values: Values) -> str | None:
    return text if values[field] else None


def _total_if_larger(text: str, values: Values) -> str | None:
    return None if math.isclose(values["area_km2"], values["total_km2"]) else text


def _in_whole_percent(_: str, values: Values) -> str:
    return f"{100 * values['flat_share']:.0f}"


def _starred_beyond_kirpich(text: str, values: Values) -> str:
    gentlest, steepest = KIRPICH_SLOPES
    suits = values["area_km2"] <= KIRPICH_KM2 and gentlest <= (values["path_slope"] or 0) <= steepest
    return text if suits else f"{text}*"


def _sizes(tile: LabelledTile) -> np.ndarray:
    return tile.sizes()


def _next_labels(tile: LabelledTile) -> np.ndarray:
    return tile.at_pour_points(tile.painted.below)


def _edge_cells(tile: LabelledTile) -> np.ndarray:
    return tile.cells_beside_gaps()


def _flat_square_metres(tile: LabelledTile) -> np.ndarray:
    is_flat = tile.routed.flat_cells(tile.tile)
    return np.zeros(tile.labels.size) if is_flat is None else tile.sums_by_area(is_flat)


def _flat_share(land: Land, square_metres: np.ndarray) -> np.ndarray:
    if land.routed.findings is None:
        return np.ma.masked_all(square_metres.size)
    flat_km2 = land.upstream.sums(square_metres) / 1e6
    # Rounded, so that the order of adding cannot tip it over a threshold.
    return (flat_km2 / np.where(land.total_km2, land.total_km2, 1)).round(9)


def _longest_paths(tile: LabelledTile) -> np.ndarray:
    """Return rows of each label's longest path, of its source, and of the metres on to the next pour point."""
    return np.array([tile.relief.longest, tile.relief.source, tile.at_pour_points(tile.painted.onward)])


def _longer(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Keep the longer path. Of equals, the one whose source is first in row order counts."""
    stays = (old[0] > new[0]) | ((old[0] == new[0]) & (old[1] < new[1]))
    return np.vstack([np.where(stays, old[:2], new[:2]), old[2] + new[2]])


def _kirpich_hours(land: Land, _: np.ndarray) -> np.ndarray:
    """Find the time of concentration after Kirpich (1940). It is NULL for a path that does not fall."""
    slopes = land["path_slope"].filled(0)
    minutes = 0.0195 * land["path_m"] ** 0.77 * np.where(slopes > 0, slopes, np.nan) ** -0.385
    return np.ma.masked_invalid(minutes / 60)


BASIN = Measure("basin", "", value=lambda land, _: np.arange(land.label_count), kind=int)
DOWNSTREAM = Measure(
    "downstream",
    "Next catchment downstream",
    value=lambda land, _: np.ma.masked_equal(land.downstream, 0),
    of_tile=_next_labels,
    kind=int,
)
AREA = Measure("area_km2", "Area", "km²", lambda land, _: land.km2, _sizes, empty=(0, 0))
TOTAL_AREA = Measure(
    "total_km2", "All that drains to the outlet", "km²", lambda land, _: land.total_km2, text=_total_if_larger
)
EDGE_CELLS = Measure(
    "edge_cells",
    "Cells at the edge of the data",
    value=lambda land, cells: land.upstream.sums(cells).astype(np.int64),
    of_tile=_edge_cells,
    text=partial(_if_above_0, "edge_cells"),
    kind=int,
)
OF_ELEVATIONS = (
    Measure(
        "elev_min",
        "Lowest elevation",
        DEM_UNIT,
        value=lambda land, lowest: land.routed.surface.unpacked(-land.grouping.maxima(-lowest)),
        of_tile=attrgetter("relief.lowest"),
        combine=np.minimum,
        empty=math.inf,
    ),
    Measure(
        "elev_mean",
        "Mean elevation",
        DEM_UNIT,
        value=lambda land, sums: land.routed.surface.unpacked(mean_by_area(land, sums)),
        of_tile=attrgetter("relief.elevation_sum"),
    ),
    Measure(
        "elev_max",
        "Highest elevation",
        DEM_UNIT,
        value=lambda land, highest: land.routed.surface.unpacked(land.grouping.maxima(highest)),
        of_tile=attrgetter("relief.highest"),
        combine=np.maximum,
        empty=-math.inf,
    ),
    Measure("slope_mean", "Mean slope", "%", mean_by_area, attrgetter("relief.slope_sum"), digits=2),
)
TIME_OF_CONCENTRATION = Measure(
    "tc_hours", "Time of concentration", "h", _kirpich_hours, digits=2, text=_starred_beyond_kirpich
)
# Those with no ``value`` are set by ``paths.py``,
OF_LONGEST_PATH = (
    Measure(
        "path_m",
        "Longest flow path",
        "m",
        of_tile=_longest_paths,
        combine=_longer,
        empty=(-1, 0, 0),
    ),
    Measure("path_slope", "Slope of that path", "%", digits=2),
    TIME_OF_CONCENTRATION,
)
OF_STREAMS = (
    Measure("stream_km", "Streams", "km"),
    Measure(
        "density",
        "Drainage density",
        "km/km²",
        value=lambda land, _: land["stream_km"] / land.km2,
        digits=2,
    ),
    Measure("strahler", "Strahler order", kind=int),
)
# and by ``checks/doubts.py``.
OF_DOUBTS = (
    Measure("doubts", "", kind=str),
    Measure(
        "flat_share",
        "Flat or filled land",
        "%",
        _flat_share,
        _flat_square_metres,
        text=_in_whole_percent,
        if_null=NOT_ASSESSED,
    ),
    Measure(
        "closed_km2", "Above closed depressions", "km²", text=partial(_if_above_0, "closed_km2"), if_null=NOT_ASSESSED
    ),
    Measure("area_ratio", "Area over the published one"),
)
# These are set by ``chains/trials.py``.
OF_TRIALS = (Measure("least_km2", "Least in the trials", "km²"), Measure("most_km2", "Most in the trials", "km²"))

# In the order of their fields, which is public. A dialog puts those of the user's outlets between FIRST and LAST.
BASINS_FIRST = (BASIN, AREA)
BASINS_LAST = (TOTAL_AREA, DOWNSTREAM, EDGE_CELLS)
CATCHMENTS_FIRST = (BASIN, DOWNSTREAM, AREA, TOTAL_AREA, EDGE_CELLS, *OF_ELEVATIONS, *OF_LONGEST_PATH, *OF_STREAMS)
CATCHMENTS_LAST = (*OF_DOUBTS, *OF_TRIALS)  # A new measure goes at the end of these.
OF_BASINS = (*BASINS_FIRST, *BASINS_LAST)
OF_CATCHMENTS = (*CATCHMENTS_FIRST, *CATCHMENTS_LAST)
OF_PATHS = (BASIN, *OF_LONGEST_PATH)
# The panel and the report begin with the numbers that are asked for most. The rest follow in the order of their fields.
MAIN_ROWS = ("area_km2", "total_km2", "least_km2", "most_km2", "area_ratio", "tc_hours", "path_m", "path_slope")


def share_field(value: float) -> str:
    return f"{SHARE_PREFIX}{int(value)}".replace("-", "minus")


def is_of_overlay(field: str) -> bool:
    return field.startswith((MEAN_PREFIX, SHARE_PREFIX))


def of_overlay(field: str) -> Measure:
    """Describe a mean or a share from the user's rasters, by its field. ``land_cover.py`` says how it is found."""
    if field.startswith(MEAN_PREFIX):
        return Measure(field, f"Mean of {field[len(MEAN_PREFIX) :]}", digits=4)
    return Measure(
        field,
        f"Class {field[len(SHARE_PREFIX) :].replace('minus', '-')}",
        "%",
        digits=2,
        text=partial(_if_above_0, field),
    )


def fields_of(measures: Sequence[Measure]) -> list[tuple[str, type]]:
    return [(measure.field, measure.kind) for measure in measures]


def text_of(measure: Measure, values: Values, units: Units) -> str | None:
    """Write one of a catchment's numbers. None if it is not to be shown."""
    value = values.get(measure.field)
    if value is None:
        return measure.if_null if measure.field in values else None
    number = f"{value:,}" if measure.kind is int else units.number(value, measure.unit, measure.digits)
    return measure.text(number, values)


def rows_of(values: Values, units: Units, classes: Mapping[str, str] | None = None) -> dict[str, tuple[str, str]]:
    """Write the heading and the text of each of a catchment's numbers, by field, in units that suit its size.

    ``classes`` has names for the fields of shares.
    """
    units = units.suiting(values["area_km2"])
    labelled = {measure.field: measure for measure in OF_CATCHMENTS if measure.label}
    overlays = {field: of_overlay(field) for field in values if is_of_overlay(field)}
    main = {field: labelled[field] for field in MAIN_ROWS}
    rows = {}
    for field, measure in {**main, **overlays, **labelled}.items():
        if text := text_of(measure, values, units):
            rows[field] = units.heading((classes or {}).get(field, measure.label), measure.unit), text
    return rows
