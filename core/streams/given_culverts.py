"""The culverts that the user gave, as crossings.

A hump whose crest a culvert lowered is never listed. But the flow may also run beside the line, in a burnt river, and
the culvert then takes the place of that hump too.
"""

from __future__ import annotations

from typing import Callable, NamedTuple

import numpy as np

from ..engine.lists import first_of_each, places_in, starts_of
from ..engine.perimeter import NOWHERE
from ..jobs.run import Run
from ..rasters.grid import Grid
from ..routed_grid import RoutedGrid
from ..shapes.cells import cells_along
from ..shapes.joining import end_vertices
from ..shapes.layer import GridShapes, cell_of
from ..terrain.surface import Surface, sample
from .crossings import BODY_SHARE, CULVERT, KINDS, Crossings
from .flow_paths import followed

BESIDE_CULVERT = 2  # Within so many cells of a given culvert, the crest of a hump is that culvert's.


class _Bodies(NamedTuple):
    """The cells along the culverts that lie well up their barriers."""

    cells: np.ndarray
    culvert: np.ndarray


def _greatest_of_each(count: int, groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Find the place of each group's greatest value, and of equals the first. 0 for a group that has none."""
    greatest = first_of_each(groups, -values)
    places = np.zeros(count, np.int64)
    places[groups[greatest]] = greatest
    return places


def _on_the_ground(run: Run, raw: Surface, lines: GridShapes) -> tuple[Crossings, _Bodies] | None:
    """Measure the culverts as they were drawn, with no areas yet. None if no culvert lies on the DEM."""
    count = lines.kinds.size
    ends = end_vertices(lines).reshape(-1, 2)
    rows, columns = lines.rows[ends], lines.columns[ends]
    toes = sample(run, raw, cell_of(rows).ravel(), cell_of(columns).ravel()).reshape(-1, 2)
    cell_rows, cell_columns, along = map(np.concatenate, zip(*cells_along(run, lines)))
    if not along.size:
        return None
    cells = cell_rows * run.grid.columns + cell_columns
    culvert = np.searchsorted(lines.starts, along, "right") - 1
    ground = sample(run, raw, cell_rows, cell_columns, lambda _: run.check_cancel())
    higher_toe = toes.max(axis=1)
    crests = _greatest_of_each(count, culvert, ground)
    cover = ground[crests] - higher_toe
    in_body = ground - higher_toe[culvert] >= BODY_SHARE * cover[culvert]
    if not in_body.any():
        return None
    given = Crossings(
        rows,
        columns,
        toes,
        crest=ground[crests],
        cover=cover,
        km2=np.full(count, np.nan),
        kind=np.full(count, KINDS.index(CULVERT)),
        cell=cells[crests],
        place=np.full(count, NOWHERE),
        turns_off=np.zeros(count, np.bool_),
        feature=lines.features.astype(np.int64),
    )
    return given, _Bodies(cells[in_body], culvert[in_body])


def _median_of_each(count: int, groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Find the place of each group's median value, which is any place for a group that has none."""
    sizes = np.bincount(groups, minlength=count)
    in_order = np.lexsort((values, groups))
    return in_order[(starts_of(sizes) + sizes // 2).clip(max=groups.size - 1)]


def _beside(grid: Grid, cells: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Find for each cell the place of one of the others within BESIDE_CULVERT, or NOWHERE."""
    steps = np.arange(-BESIDE_CULVERT, BESIDE_CULVERT + 1, dtype=np.int64)
    pitch = grid.columns + BESIDE_CULVERT  # So that no row is beside the next.
    cells, others = (some // grid.columns * pitch + some % grid.columns for some in (cells, others))
    return places_in(others, cells[:, None] + np.add.outer(steps * pitch, steps).ravel()).max(axis=1)


def _headings(crossings: Crossings) -> np.ndarray:
    return np.arctan2(np.diff(crossings.rows), np.diff(crossings.columns))[:, 0]


def _culvert_of(grid: Grid, humps: Crossings, given: Crossings, bodies: _Bodies) -> np.ndarray:
    """Find the culvert that lies beside each hump, and more along it than across it. NOWHERE if there is none."""
    near = _beside(grid, humps.cell, bodies.cells)
    culvert = bodies.culvert[near]
    runs_alike = np.cos(2 * (_headings(humps) - _headings(given)[culvert])) > 0
    is_replaced = (near != NOWHERE) & ~humps.turns_off & (given.cover[culvert] > 0) & runs_alike
    return np.where(is_replaced, culvert, NOWHERE)


def _turn_with_the_flow(run: Run, routed: RoutedGrid, given: Crossings, flow_cells: np.ndarray) -> None:
    """Swap the ends of each culvert that was drawn against the direction of one of its cells."""
    for batch, steps in followed(run, routed, flow_cells, most_cells=2):
        rows, columns, toes = given.rows[batch], given.columns[batch], given.toes[batch]
        step_rows, step_columns = (np.diff(axis)[:, 0] for axis in steps.ends())
        is_against = step_rows * np.diff(rows)[:, 0] + step_columns * np.diff(columns)[:, 0] < 0
        for pairs in (rows, columns, toes):
            pairs[is_against] = pairs[is_against, ::-1]


def added_to(
    run: Run, routed: RoutedGrid, humps: Crossings, lines: GridShapes, km2_at: Callable[[np.ndarray], np.ndarray]
) -> Crossings:
    """Add the given culverts that have both ends on the DEM, in place of any humps that are theirs."""
    measured = _on_the_ground(run, routed.surface.raw, lines)
    if measured is None:
        return humps
    given, bodies = measured
    count = lines.kinds.size
    culvert_of_hump = _culvert_of(run.grid, humps, given, bodies)
    is_replaced = culvert_of_hump != NOWHERE

    # The median, since the body may touch a larger stream. Rounded, so that the order of adding cannot decide.
    body_km2 = km2_at(bodies.cells)
    medians = _median_of_each(count, bodies.culvert, body_km2.astype(np.float32))
    flow_cells = np.append(bodies.cells[medians], humps.cell[is_replaced])
    flow_km2 = np.append(body_km2[medians], humps.km2[is_replaced])
    flow_culvert = np.append(np.arange(count), culvert_of_hump[is_replaced])
    largest = _greatest_of_each(count, flow_culvert, flow_km2.astype(np.float32))

    given = given._replace(km2=flow_km2[largest], cell=flow_cells[largest])
    _turn_with_the_flow(run, routed, given, flow_cells[largest])
    return Crossings.joined([humps.only(~is_replaced), given.only(~np.isnan(given.cover))])
