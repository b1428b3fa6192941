"""All that Catchments from DEM has found, from which its layers and its report are written."""

from __future__ import annotations

from typing import NamedTuple

from ..shapes.layer import ShapeLayer
from ..streams.crossings import Crossings
from .labelling import Land
from .paths import MeasuredPaths
from .placement import Placement
from .sub_basins import SubBasins


class Delineation(NamedTuple):
    land: Land
    basins: SubBasins
    paths: MeasuredPaths
    placed: Placement | None  # None with no outlets.
    crossings: Crossings  # Ranked.
    walls: ShapeLayer | None
