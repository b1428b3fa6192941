"""The shaded relief behind the report's maps."""

from __future__ import annotations

import base64
import math
import uuid
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from osgeo import gdal

from ..engine.lists import batches
from ..jobs.run import Run
from ..rasters.gdal_calls import checked, closing, require
from ..rasters.grid import Grid
from ..routed_grid import RoutedGrid
from ..terrain.surface import sample
from .frame import Frame

PIXELS_PER_SAMPLE = 1.25  # At the least.
SAMPLES_PER_BATCH = 2**20
MOST_CELLS = 2**26  # Where only the land upstream is read, a larger map gets no relief beyond the tiles of that.
LEVEL_GREY, GREYS_PER_SLOPE, GREY_STEP, WHITE = 220, 20, 4, 255


class _Lattice(NamedTuple):
    """The rows and the columns at which a map's elevations are read."""

    rows: range
    columns: range

    @classmethod
    def of(cls, grid: Grid, frame: Frame) -> _Lattice:
        rows, columns = frame.cells(grid)
        interval = math.ceil(PIXELS_PER_SAMPLE / max(frame.cell_width, frame.cell_height))
        return cls(rows[::interval], columns[::interval])

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.columns)

    def cells(self, routed: RoutedGrid) -> np.ndarray:
        """Return a row of the rows and one of the columns. A cell that is not to be read is off the raster."""
        cells = np.array(np.meshgrid(self.rows, self.columns, indexing="ij"), np.int64).reshape(2, -1)
        if routed.only is not None and self.size * self.rows.step**2 > MOST_CELLS:
            cells[:, ~np.isin(routed.tiling.number_at(*cells), routed.only)] = -1
        return cells


def _shaded(elevations: np.ndarray) -> np.ndarray:
    """Shade the relief from the north-west. The contrast goes by the map's own slopes, so that a plain shows too."""
    padded = np.pad(elevations.astype(np.float64), 1, constant_values=np.nan)
    facing_west = np.nan_to_num(padded[1:-1, 2:] - padded[1:-1, :-2])
    facing_north = np.nan_to_num(padded[2:, 1:-1] - padded[:-2, 1:-1])
    light = facing_west + facing_north
    typical = np.abs(light[light != 0]).mean() if light.any() else 1.0
    greys = (LEVEL_GREY + GREYS_PER_SLOPE * light / typical).clip(120, 248)
    greys = greys // GREY_STEP * GREY_STEP  # Fewer greys make a smaller file.
    return np.where(np.isnan(elevations), WHITE, greys).astype(np.uint8)


def _as_png(greys: np.ndarray) -> bytes:
    name = f"/vsimem/flowtile-{uuid.uuid4().hex}.png"
    with checked("Cannot draw the report's map", "Leave the report out."):
        driver = gdal.GetDriverByName("PNG")
        require(driver)
        with closing(gdal.GetDriverByName("MEM").Create("", *greys.shape[::-1])) as image:
            image.GetRasterBand(1).WriteArray(greys)
            with closing(driver.CreateCopy(name, image)):
                pass
        file = gdal.VSIFOpenL(name, "rb")
        png = gdal.VSIFReadL(1, gdal.VSIStatL(name).size, file)
        gdal.VSIFCloseL(file)
        gdal.Unlink(name)
    return bytes(png)


def _image(frame: Frame, lattice: _Lattice, elevations: np.ndarray) -> str:
    rows, columns = lattice
    x, y = frame.pixels(rows.start - rows.step / 2, columns.start - columns.step / 2)
    width = len(columns) * columns.step * frame.cell_width
    height = len(rows) * rows.step * frame.cell_height
    png = base64.b64encode(_as_png(_shaded(elevations.reshape(len(rows), len(columns))))).decode()
    return (
        f'<image x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" preserveAspectRatio="none" '
        f'href="data:image/png;base64,{png}"/>'
    )


def images(run: Run, routed: RoutedGrid, frames: Sequence[Frame]) -> Iterator[str]:
    """Yield an image in SVG for each frame. Several are read at once, since nested catchments share their tiles."""
    lattices = [_Lattice.of(run.grid, frame) for frame in frames]
    sizes = np.array([lattice.size for lattice in lattices], np.int64)
    for batch in batches(sizes, SAMPLES_PER_BATCH):
        rows, columns = np.hstack([lattice.cells(routed) for lattice in lattices[batch]])
        elevations = sample(run, routed.surface.raw, rows, columns, lambda _: run.check_cancel())
        yield from map(_image, frames[batch], lattices[batch], np.split(elevations, np.cumsum(sizes[batch])))
