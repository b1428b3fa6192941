"""What a caller asks of Catchments from DEM."""

from __future__ import annotations

from typing import NamedTuple

from ...basins.outlets import Gauges
from ...common.errors import FlowtileError
from ...common.options import SPLITS, PathLike, Preparation, check_choice
from ...flow import threshold
from ...jobs.features import FeatureTarget
from ...jobs.inputs import DemInput, DirectionInput, Input
from ...jobs.plan import Target

WHOLE, BETWEEN, LINKS = SPLITS


class Inputs(NamedTuple):
    dem: DemInput
    z_factor: float
    preparation: Preparation
    directions: DirectionInput | None = None
    accumulation: Input | None = None

    def check(self) -> None:
        if self.accumulation is not None and self.directions is None:
            raise FlowtileError(
                "⟦given_accumulation⟧ needs the ⟦given_directions⟧ that it was made from. Give both, or neither."
            )


class Request(NamedTuple):
    gauges: Gauges | None  # With none, every river's mouth is an outlet.
    split: str
    stream_area: float | None
    keep_closed: bool

    def check(self) -> None:
        check_choice(self.split, SPLITS, "a split")
        threshold.check_stream_area(self.stream_area)
        if self.gauges:
            self.gauges.check(has_accumulation=True)


class LayerTargets(NamedTuple):
    polygons: FeatureTarget | None
    streams: FeatureTarget | None
    paths: FeatureTarget | None
    downstream: FeatureTarget | None
    report: PathLike | None


class RasterTargets(NamedTuple):
    directions: Target | None
    accumulation: Target | None
