"""The way downstream from each outlet."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..engine.perimeter import NOWHERE
from ..jobs.run import Run
from ..routing.kept_codes import MarkedCodes
from ..streams.flow_paths import followed
from ..terrain.surface import Surface, sample
from ..vectors.table import Table, null_if_0
from .placement import CheckedOutlets


def tables_downstream(
    run: Run, directions: MarkedCodes, gauged: CheckedOutlets | None, raw: Surface | None
) -> Iterator[Table]:
    """With DOWNSTREAM_FIELDS, and the fall if there are ``raw`` heights. Where flow ends at once, there is no line."""
    if gauged is None:
        return
    has_cell = gauged.own_cells != NOWHERE
    basins = gauged.basins[has_cell]
    for batch, all_lines in followed(run, directions, gauged.own_cells[has_cell]):
        goes_on = all_lines.sizes > 1
        if not goes_on.any():
            continue
        lines = all_lines.only(goes_on)
        columns = [null_if_0(basins[batch][goes_on]), lines.lengths()]
        if raw:
            end_rows, end_columns = lines.ends()
            heights = raw.unpacked(sample(run, raw, end_rows.ravel(), end_columns.ravel()))
            columns.append(np.ma.masked_invalid(heights[::2] - heights[1::2]))
        yield Table(lines.geometries(run.grid), columns)
