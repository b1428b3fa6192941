"""The raster algorithms on 2-D NumPy arrays whose first row is north. docs/scripting.md is their manual.

Nodata in an input is NaN, a masked cell, or the value given as ``nodata``. Results are masked arrays.
"""

from __future__ import annotations

import numpy as np

from . import api
from .common.options import Options
from .rasters.outputs import ArrayOutput
from .rasters.source import ArraySource

__all__ = ["fill_depressions", "flow_accumulation", "flow_direction"]
SQUARE = (1.0, 1.0)


def fill_depressions(
    dem: np.ndarray, *, nodata: float | None = None, options: Options | None = None
) -> np.ma.MaskedArray:
    output = ArrayOutput()
    api.fill_depressions(ArraySource(dem, "The DEM", SQUARE, nodata), output, options=options)
    return output.result()


def flow_direction(
    dem: np.ndarray,
    *,
    nodata: float | None = None,
    cell_size: float | tuple[float, float] = SQUARE,
    resolve_flats: bool = True,
    output_encoding: str = "flowtile",
    options: Options | None = None,
) -> np.ma.MaskedArray:
    """Point each cell at its steepest lower neighbour. ``cell_size`` is one side, or a width and a height."""
    sides = tuple(np.broadcast_to(cell_size, 2).tolist())
    source = ArraySource(dem, "The DEM", sides, nodata)
    output = ArrayOutput()
    api.flow_direction(source, output, resolve_flats=resolve_flats, output_encoding=output_encoding, options=options)
    return output.result()


def flow_accumulation(
    directions: np.ndarray,
    *,
    encoding: str | None = "flowtile",
    nodata: float | None = None,
    weights: np.ndarray | None = None,
    include_self: bool = True,
    tiled: bool = True,
    options: Options | None = None,
) -> np.ma.MaskedArray:
    """Add up what flows through each cell, in cells or in the units of the weights."""
    output = ArrayOutput()
    api.flow_accumulation(
        ArraySource(directions, "The direction array", SQUARE, nodata),
        output,
        encoding=encoding,
        weights=None if weights is None else ArraySource(weights, "The weight array", SQUARE),
        include_self=include_self,
        tiled=tiled,
        options=options,
    )
    return output.result()
