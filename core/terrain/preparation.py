"""The steps before the fill, and the order in which none of them undoes another."""

from __future__ import annotations

import math
from dataclasses import replace

from ..common.errors import FlowtileError
from ..common.options import BREACH_DISTANCE, MAX_REACH, Preparation
from ..engine.limits import Footprint
from ..engine.scratch import Spool
from ..jobs.inputs import Input
from ..jobs.job import Job
from . import breaching, culverts, rivers, sea, sinks
from .outfalls import Outfalls
from .parts import LINES, POINTS, POLYGONS
from .ponds import Limits
from .shapes import Layer
from .surface import Surface

SINKING, BREACHING = "placing sinks", "breaching"
_LAYERS = {"rivers": (LINES,), "culverts": (LINES,), "sinks": (POINTS, POLYGONS)}
# Or twenty cells of 10.000001 m would be wider than 200 m.
_WIDTH_TOLERANCE = 1 + 1e-6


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
    if not 0 <= settings.barrier_width < math.inf:
        raise FlowtileError(f"⟦barrier_width⟧ is {settings.barrier_width:g}. Give 0 or more metres.")
    if not math.isfinite(settings.sea_level or 0):
        raise FlowtileError(f"⟦sea_level⟧ is {settings.sea_level}. Give a height, or leave it out.")


def _recorded(settings: Preparation) -> dict[str, float | bool]:
    """The settings that have an effect, for the results' metadata."""
    numbers = {
        "gap_width": settings.gap_width or None,
        "burn_depth": None if settings.rivers is None else settings.burn_depth,
        "breach_distance": settings.breach_distance or None,
        "max_cut": settings.max_cut,
        "sea_level": settings.sea_level,
        "barrier_width": settings.barrier_width if settings.breach_distance else None,
    }
    return {
        **{name: float(value) for name, value in numbers.items() if value is not None},
        **{name: True for name in _LAYERS if getattr(settings, name) is not None},
    }


class Terrain:
    """A DEM and its preparation. A job calls the methods in their order, and ``prepare`` after it begins."""

    def __init__(
        self, job: Job, dem: Input, settings: Preparation | None, breach_distance: int = BREACH_DISTANCE
    ) -> None:
        settings = settings or Preparation()
        if settings.breach_distance is None:
            settings = replace(settings, breach_distance=breach_distance)
        _check(settings)
        self._job = job
        self._settings = settings
        self._layers: dict[str, Layer] = {}
        self._sea_spool: Spool | None = None
        self._distance = int(settings.breach_distance or 0)
        gap_width = int(settings.gap_width)
        margin = breaching.margin_for(self._distance) if self._distance else 0
        self.reader = job.inputs.heights(dem, reach=gap_width + margin)
        self.surface = Surface(self.reader, gap_width)
        self.has_sinks = settings.sinks is not None
        # Whether heights arise that the DEM's own type or nodata value may not allow.
        self.needs_floats = bool(gap_width) or settings.rivers is not None or settings.culverts is not None
        self.needs_floats |= settings.sea_level is not None and self.reader.source.nodata is None
        job.parameters.update(_recorded(settings))
        if settings.max_cut is not None and not self._distance:
            job.warn("⟦max_cut⟧ has no effect while ⟦breach_distance⟧ is 0.")
        if settings.barrier_width != Preparation.barrier_width and not self._distance:
            job.warn("⟦barrier_width⟧ has no effect while ⟦breach_distance⟧ is 0.")

    def divide(self, *later_steps: Footprint) -> None:
        size = self.reader.dtype.itemsize
        own = Footprint(per_cell=32 + 4 * size, per_node=48 + 4 * size, margin=self.reader.reach)
        self._job.divide(Footprint(*map(max, own, own, *later_steps)))

    def open_layers(self) -> dict[str, float]:
        """Call once the outputs are named. Returns the costs of the phases."""
        for name, kinds in _LAYERS.items():
            if (shapes := getattr(self._settings, name)) is not None:
                self._layers[name] = Layer(self._job, shapes, name, kinds)
        costs = {}
        if self._settings.sea_level is not None:
            self._sea_spool = self._job.tile_spool(bool)
            costs.update({sea.FINDING: 0.6, sea.MARKING: 0.4})
        if "culverts" in self._layers:
            costs[culverts.GRADING] = 0.1
        if "rivers" in self._layers:
            costs.update({rivers.TRACING: 0.1, rivers.BURNING: 0.4})
        if "culverts" in self._layers and "rivers" in self._layers:
            costs[culverts.REGRADING] = 0.1
        if "sinks" in self._layers:
            costs[SINKING] = 0.1
        if self._distance > 1:
            costs[BREACHING] = 3.0
        return costs

    def prepare(self) -> Surface:
        """Pits search the ground as it is, with its culverts: a burnt trench is no hollow to be cut open."""
        ground = self._with_sea(self.surface)
        unburnt = self._with_culverts(ground)
        burnt = self._with_rivers(ground) if "rivers" in self._layers else unburnt
        outfalls = self._with_sinks(burnt)
        self.surface = replace(burnt, outfalls=outfalls)
        if self._distance > 1:
            cuts = breaching.cuts(self._job, BREACHING, replace(unburnt, outfalls=outfalls), self._limits())
            self.surface = replace(self.surface, cuts=cuts)
        return self.surface

    def _with_sea(self, surface: Surface) -> Surface:
        if self._sea_spool is None or self._settings.sea_level is None:
            return surface
        found = sea.find_sea(self._job, surface, self._settings.sea_level, self._sea_spool)
        return replace(surface, outfalls=Outfalls(found))

    def _with_culverts(self, surface: Surface) -> Surface:
        if "culverts" not in self._layers:
            return surface
        return replace(surface, culverts=culverts.lowered_cells(self._job, surface, self._layers["culverts"]))

    def _with_rivers(self, surface: Surface) -> Surface:
        cells = rivers.burnt_cells(self._job, surface, self._layers["rivers"])
        burnt = replace(surface, rivers=cells, burn_depth=self._settings.burn_depth / self.reader.source.scale)
        if "culverts" not in self._layers:
            return burnt
        # A culvert between two burnt cells must lie as deep as they do.
        return replace(burnt, culverts=culverts.deepened_cells(self._job, burnt, self._layers["culverts"]))

    def _with_sinks(self, surface: Surface) -> Outfalls:
        if "sinks" not in self._layers:
            return surface.outfalls
        return replace(surface.outfalls, sinks=sinks.sink_cells(self._job, SINKING, surface, self._layers["sinks"]))

    def _limits(self) -> Limits:
        settings = self._settings
        max_cut = math.inf if settings.max_cut is None else settings.max_cut / self.reader.source.scale
        return Limits(self._distance, float(max_cut), settings.barrier_width * _WIDTH_TOLERANCE)
