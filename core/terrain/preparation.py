"""The steps before the fill, in their order: gaps, rivers, culverts, sinks and breaching."""

from __future__ import annotations

import math
import sys
from dataclasses import replace

from ..common.errors import FlowtileError
from ..common.options import BREACH_DISTANCE, MAX_REACH, Preparation
from ..engine.limits import Footprint
from ..jobs.inputs import Input
from ..jobs.job import Job
from . import breaching, lines, sinks
from .shapes import LINES, POINTS, POLYGONS, Layer
from .surface import Surface

BURNING, GRADING, SINKING, BREACHING = "burning rivers", "opening culverts", "placing sinks", "breaching"
_LAYERS = {"rivers": (LINES,), "culverts": (LINES,), "sinks": (POINTS, POLYGONS)}


def _check(settings: Preparation) -> None:
    for name in ("gap_width", "breach_distance"):
        cells = getattr(settings, name)
        if not 0 <= cells <= MAX_REACH or cells != int(cells):
            raise FlowtileError(
                f"⟦{name}⟧ is {cells:,}. Give a whole number of cells up to {MAX_REACH:,}, or 0 for none."
            )
    for name in ("burn_depth", "max_cut"):
        if not 0 <= (getattr(settings, name) or 0) < math.inf:
            raise FlowtileError(
                f"⟦{name}⟧ is {getattr(settings, name):g}. Give a depth of 0 or more, in the DEM's unit."
            )
    if not math.isfinite(settings.sea_level or 0):
        raise FlowtileError(f"⟦sea_level⟧ is {settings.sea_level}. Give a height, or leave it out.")


class Terrain:
    """A DEM and its preparation. A job calls the methods in their order, and ``prepare`` after it begins."""

    def __init__(
        self, job: Job, dem: Input, settings: Preparation | None, breach_distance: int = BREACH_DISTANCE
    ) -> None:
        settings = settings or Preparation()
        if settings.breach_distance is None:
            settings = replace(settings, breach_distance=breach_distance)
        _check(settings)
        self._job, self._settings, self._layers = job, settings, dict[str, Layer]()
        self._distance, gap_width = int(settings.breach_distance or 0), int(settings.gap_width)
        self.reader = job.inputs.heights(dem, reach=gap_width + self._distance)
        source = self.reader.source
        sea_level = -math.inf if settings.sea_level is None else (settings.sea_level - source.offset) / source.scale
        self.surface = Surface(self.reader, gap_width, sea_level=float(self.reader.dtype.type(sea_level)))
        self.has_sinks = settings.sinks is not None
        # Whether heights arise that the DEM's own type or nodata value may not allow.
        self.needs_floats = bool(gap_width) or settings.rivers is not None or settings.culverts is not None
        self.needs_floats |= settings.sea_level is not None and source.nodata is None
        chosen = {name: value for name, value in vars(settings).items() if value is not None and name not in _LAYERS}
        if settings.rivers is None:
            del chosen["burn_depth"]
        job.parameters.update({name: float(value) for name, value in chosen.items() if value or name == "sea_level"})
        job.parameters.update({name: True for name in _LAYERS if getattr(settings, name) is not None})
        if settings.max_cut is not None and not self._distance:
            job.warn("⟦max_cut⟧ has no effect while ⟦breach_distance⟧ is 0.")

    def divide(self, *later_steps: Footprint) -> None:
        size = self.reader.dtype.itemsize
        own = Footprint(per_cell=32 + 4 * size, per_node=48 + 4 * size, margin=self.reader.reach)
        self._job.divide(Footprint(*map(max, own, own, *later_steps)))

    def open_layers(self) -> dict[str, float]:
        """Call once the outputs are named. Returns the costs of the phases."""
        for name, kinds in _LAYERS.items():
            if (shapes := getattr(self._settings, name)) is not None:
                self._layers[name] = Layer(self._job, shapes, name, kinds)
        costs = {phase: 0.1 for phase, name in zip((BURNING, GRADING, SINKING), _LAYERS) if name in self._layers}
        return {**costs, **({BREACHING: 3.0} if self._distance > 1 else {})}

    def prepare(self) -> Surface:
        job, settings, surface, scale = self._job, self._settings, self.surface, self.reader.source.scale
        if "rivers" in self._layers:
            with job.phase(BURNING):
                burnt = lines.river_cells(job, self._layers["rivers"])
            surface = replace(surface, burnt=burnt, burn_depth=settings.burn_depth / scale)
        if "culverts" in self._layers:
            with job.phase(GRADING):
                surface = replace(surface, lowered=(lines.culvert_levels(job, surface, self._layers["culverts"]),))
        if "sinks" in self._layers:
            surface = replace(surface, sinks=sinks.sink_cells(job, SINKING, surface, self._layers["sinks"]))
        if self._distance > 1:
            max_cut = sys.float_info.max if settings.max_cut is None else settings.max_cut / scale
            cuts = breaching.cuts(job, BREACHING, surface, breaching.Limits(self._distance, float(max_cut)))
            surface = replace(surface, lowered=(*surface.lowered, cuts))
        self.surface = surface
        return surface
