"""What a caller says about a run, apart from the hydrology."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Union

from .errors import FlowtileError

PathLike = Union[str, "os.PathLike[str]"]
UNITS = ("cells", "m2", "ha", "km2")
UNIT_LABELS = ("cells", "m²", "ha", "km²")
MEASURES = ("down", "up")
ROUTINGS = ("mfd", "dinf", "d8")
SPLITS = WHOLE, BETWEEN, LINKS = "whole", "between", "links"
UNIT_SYSTEMS = METRIC, US = "metric", "us"
SNAP_RULES = GREATEST, NEAREST, BY_AREA = "greatest", "nearest", "area"
Shapes = Union[PathLike, Iterable[bytes]]  # A file that OGR reads, in any CRS; or WKB in the CRS of the raster.
BREACH_DISTANCE = 100
AUTOMATIC, AUTOMATIC_METRES = -1, 600  # As a breach distance, and what it stands for.
CULVERT_REACH = 10.0  # In metres: what dialogs preselect.
MAX_REACH = 1000  # Of a gap or a breach, in cells.
LIKE_FACTOR = 2  # In another routing, a stream whose area differs by more than this is another stream.
KEPT_SHARE = 0.25  # An outlet is still on its river while its cell keeps this share of its area.
MAX_TRIALS = 100
MOST_CULVERTS, MOST_CROSSINGS = 100, 10  # That a report lists, the second of those that are no culverts.
MAX_THREADS = 256
MAX_TILE_SIZE = 16384


def units_label(units: str, weighted: bool) -> str:
    return UNIT_LABELS[UNITS.index(units)] + (" × weight" if weighted else "")


class Feedback:
    """Hears from a run and can stop it. Override what you need; messages go to the ``flowtile`` logger."""

    def info(self, text: str) -> None:
        logging.getLogger("flowtile").info("%s", text)

    def warning(self, text: str) -> None:
        logging.getLogger("flowtile").warning("%s", text)

    def progress(self, fraction: float) -> None:
        """Hear how far the run is, in values that rise from 0 to 1."""

    def cancelled(self) -> bool:
        return False


@dataclass(frozen=True)
class Raster:
    """An input, when its path alone does not say enough.

    ``nodata`` adds values, or inclusive ``(low, high)`` ranges, to the one that the file declares. ``crs`` replaces
    the file's own, as an EPSG number or in any form that GDAL understands.
    """

    path: PathLike
    band: int = 1
    nodata: float | Sequence[float | tuple[float, float]] = ()
    use_declared_nodata: bool = True
    crs: str | int | None = None


@dataclass(frozen=True)
class HostedRaster(Raster):
    """A raster from a caller that knows it by a name of its own."""

    name: str = ""  # For messages,
    title: str = ""  # and for fields.


class OtherDem(NamedTuple):
    """A DEM that the caller has at hand but did not give, with its bounds on the map."""

    name: str
    west: float
    south: float
    east: float
    north: float


class ListedCrossing(NamedTuple):
    """A crossing as a feature."""

    values: Mapping[str, Any]  # By the names of its fields.
    ends: Sequence[Sequence[float]]  # The x and the y of its inlet, and of its outlet.
    number: int = 0  # If it is one of the panel's own culverts,
    name: str = ""  # as it is known there.


class Earlier(NamedTuple):
    """What the caller found when it made the given directions, and they do not show."""

    warnings: Sequence[str] = ()
    crossings: Sequence[ListedCrossing] | None = None
    trials: int = 0
    dem_error: float = 0
    ranges: Sequence[Sequence[float] | None] = ()  # The least and the most km² of each outlet, if it was in the trials.
    # For each outlet: the metres by which it has moved to its cell, and its warnings if that left a doubt.
    snapped: Sequence[tuple[float, Sequence[str]]] = ()


class Captions(NamedTuple):
    """What the report calls things, where the caller knows better."""

    numbers: Sequence[int] = ()  # Of the outlets,
    names: Sequence[str] | None = None  # and their own names, of which any may be empty.
    classes: Mapping[str, str] | None = None  # By the field of each one's share.


class Aim(NamedTuple):
    """A click on the map, in the raster's CRS."""

    x: float
    y: float
    reach: float  # In cells.
    drawn_km2: float  # The least river that the map shows at its scale.


class Spot(NamedTuple):
    """A place on a river, and what drains through it."""

    x: float
    y: float
    km2: float
    reach: float  # The metres within which to look for that river again.
    moved: float = 0  # The metres by which it has followed its river.


@dataclass(frozen=True)
class Preparation:
    """What is done to a DEM before the fill. Elevations are in the DEM's unit.

    ``barrier_width`` and ``culvert_reach`` are in metres, and ``gap_width`` and ``breach_distance`` in cells. A
    ``breach_distance`` of None is the algorithm's own default, and one of -1 goes by the size of the cells.
    """

    gap_width: int = 0
    rivers: Shapes | None = None
    burn_depth: float = 5.0
    culverts: Shapes | None = None
    sinks: Shapes | None = None
    breach_distance: int | None = None
    max_cut: float | None = None
    sea_level: float | None = None
    barrier_width: float = 200.0
    culvert_reach: float = 0.0
    walls: Shapes | None = None
    wall_height: float = 5.0


@dataclass(frozen=True)
class Options:
    """How to run. None of these changes a value in the result."""

    threads: int = 0
    tile_size: int = 0
    creation_options: Sequence[str] = ()
    overviews: bool = False
    scheduler: Any = None
    scratch_folder: PathLike | None = None
    feedback: Feedback = field(default_factory=Feedback)


def check_above_0(**settings: float) -> None:
    for name, value in settings.items():
        if not 0 < value < math.inf:
            raise FlowtileError(f"⟦{name}⟧ is {value:g}. Give a number above 0.")


def check_choice(value: str, choices: Sequence[str], kind: str) -> None:
    if value not in choices:
        raise FlowtileError(f"'{value}' is not {kind}. Choose one of {', '.join(choices)}.")
