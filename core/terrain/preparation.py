"""The stages before the fill, and the order in which none of them undoes another."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..engine.cell_records import CellRecords, records
from ..jobs.plan import Plan
from ..jobs.run import Run
from ..shapes.layer import GridShapes, ShapeLayer
from ..vectors.wkb import LINE, POINT, POLYGON
from . import breaching, culverts, rivers, sea, sinks, walls
from .breaching import Limits
from .dem import Dem
from .noise import Noise
from .outfalls import Outfalls
from .surface import Surface

SINKING, BREACHING = "placing sinks", "breaching"


class Unbreached(NamedTuple):
    """The ground with its walls, sea, sinks and culverts."""

    unburnt: Surface
    burnt: Surface

    def with_outfalls(self, outfalls: Outfalls) -> Unbreached:
        return Unbreached(replace(self.unburnt, outfalls=outfalls), replace(self.burnt, outfalls=outfalls))

    def with_noise(self, noise: Noise) -> Unbreached:
        return Unbreached(replace(self.unburnt, noise=noise), replace(self.burnt, noise=noise))

    def with_more_sinks(self, run: Run, cells: np.ndarray) -> Unbreached:
        """Add sinks. ``cells`` are in the raster, row by row."""
        outfalls = self.burnt.outfalls
        cell_records = CellRecords(run.scratch / "more-sinks", run.tiling)
        if outfalls.sinks:
            cell_records.add(outfalls.sinks.within(0, 0, run.grid.rows, run.grid.columns))
        rows, columns = np.divmod(cells, run.grid.columns)
        cell_records.add(records(row=rows, column=columns))
        return self.with_outfalls(replace(outfalls, sinks=cell_records.close()))


class Preparer:
    def __init__(self, plan: Plan, dem: Dem) -> None:
        settings = dem.settings
        job = plan.job
        self._dem = dem
        self.rivers = None if settings.rivers is None else ShapeLayer(job, settings.rivers, "rivers", (LINE,))
        self._culverts = None if settings.culverts is None else ShapeLayer(job, settings.culverts, "culverts", (LINE,))
        self._sinks = None if settings.sinks is None else ShapeLayer(job, settings.sinks, "sinks", (POINT, POLYGON))
        self.walls = None if settings.walls is None else ShapeLayer(job, settings.walls, "walls", (LINE, POLYGON))
        self.culvert_lines: GridShapes | None = None  # Once they are opened, each with its ends taken on.
        self._sea_store = None if settings.sea_level is None else plan.tile_store(bool)
        self._breach_distance = int(settings.breach_distance or 0)
        self._breaches = self._breach_distance > 1
        plan.has_cell_records = bool(self.rivers or self._culverts or self._sinks or self.walls or self._breaches)

    @property
    def costs(self) -> dict[str, float]:
        return {**self.costs_before_breaching, **self.breaching_costs}

    @property
    def costs_before_breaching(self) -> dict[str, float]:
        phases = (
            (self.walls, {walls.BUILDING: 0.2}),
            (self._sea_store, {sea.FINDING: 0.6, sea.MARKING: 0.4}),
            (self._culverts, {culverts.GRADING: 0.1}),
            (self.rivers, {rivers.TRACING: 0.1, rivers.BURNING: 0.4}),
            (self.rivers and self._culverts, {culverts.REGRADING: 0.1}),
            (self._sinks, {SINKING: 0.1}),
        )
        return {phase: cost for is_needed, costs in phases if is_needed for phase, cost in costs.items()}

    @property
    def breaching_costs(self) -> dict[str, float]:
        return {BREACHING: 3.0} if self._breaches else {}

    def prepare(self, run: Run) -> Surface:
        return self.breached(run, self.before_breaching(run))

    def before_breaching(self, run: Run) -> Unbreached:
        ground = self._with_sea(run, self._with_walls(run))
        unburnt = self._with_culverts(run, ground)
        burnt = self._with_rivers(run, ground, self.rivers) if self.rivers else unburnt
        return Unbreached(unburnt, burnt).with_outfalls(self._with_sinks(run, burnt))

    def breached(self, run: Run, ground: Unbreached) -> Surface:
        """Breach the unburnt ground, with its culverts: a burnt trench is no depression to be cut open."""
        if not self._breaches:
            return ground.burnt
        return replace(ground.burnt, cuts=breaching.cuts(run, BREACHING, ground.unburnt, self._limits()))

    def mark(self, run: Run) -> Surface:
        """Find the walls, the sea and the mapped rivers, and lower nothing, as suits directions that are given."""
        ground = self._with_sea(run, self._with_walls(run))
        return replace(ground, mapped=rivers.drawn_cells(run, self.rivers)) if self.rivers else ground

    def _with_walls(self, run: Run) -> Surface:
        """Build the walls first of all, so that a levee keeps out the sea too."""
        raw = self._dem.raw
        if self.walls is None:
            return raw
        runs, lines, floors = walls.wall_cells(run, raw.reader, self.walls)
        height = self._dem.settings.wall_height / raw.reader.source.scale
        return replace(raw, outfalls=Outfalls(walls=runs, line_walls=lines), floors=floors, wall_height=height)

    def _with_sea(self, run: Run, surface: Surface) -> Surface:
        sea_level = self._dem.settings.sea_level
        if self._sea_store is None or sea_level is None:
            return surface
        found = sea.find_sea(run, surface, sea_level, self._sea_store)
        return replace(surface, outfalls=replace(surface.outfalls, sea=found))

    def _with_culverts(self, run: Run, surface: Surface) -> Surface:
        pieces = self._culverts.whole() if self._culverts else None
        if pieces is None:
            return surface
        reach = self._dem.settings.culvert_reach
        lowered, self.culvert_lines = culverts.lowered_cells(run, surface, pieces, reach)
        return replace(surface, culverts=lowered)

    def _with_rivers(self, run: Run, surface: Surface, lines: ShapeLayer) -> Surface:
        depth = self._dem.settings.burn_depth / surface.reader.source.scale
        run.summary.append(f"Rivers are burnt {surface.reader.unit.text(self._dem.settings.burn_depth)} deep.")
        mapped = rivers.drawn_cells(run, lines)
        burnt = replace(surface, mapped=mapped, rivers=rivers.burnt_cells(run, surface, mapped), burn_depth=depth)
        if self.culvert_lines is None:
            return burnt
        # A culvert between two burnt cells must lie as deep as they do.
        return replace(burnt, culverts=culverts.deepened_cells(run, burnt, self.culvert_lines))

    def _with_sinks(self, run: Run, surface: Surface) -> Outfalls:
        if self._sinks is None:
            return surface.outfalls
        return replace(surface.outfalls, sinks=sinks.sink_cells(run, SINKING, surface, self._sinks))

    def _limits(self) -> Limits:
        settings = self._dem.settings
        reader = self._dem.reader
        max_cut = math.inf if settings.max_cut is None else settings.max_cut / reader.source.scale
        # Elevations converted to feet carry rounding errors, which must not choose between equally cheap cuts.
        may_be_converted = reader.unit.metres != 1 and reader.source.dtype.kind == "f"
        millimetres = 1000.0 * reader.metres_per_stored if may_be_converted else 0.0
        barrier_width = settings.barrier_width * breaching.WIDTH_TOLERANCE
        is_fine = reader.grid.cell_metres <= breaching.FINE_CELL_METRES
        return Limits(self._breach_distance, float(max_cut), barrier_width, millimetres, is_fine)
