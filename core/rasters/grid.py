"""Where a raster's cells lie, and how far apart and how large they are on the ground.

The core always sees a raster north-up and west-left. Rows and columns here are in that view, unless they are called
*stored*.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..common.codes import COLUMN_STEP, ROW_STEP
from ..common.errors import FlowtileError
from ..common.wording import place_text
from .ground import Ellipsoid, Ground, ground_of, reprojected, spatial_reference

ROUNDING_NOISE = 0.01  # In cells.
NOTABLE_DISTORTION = 0.02
COARSEST_DEGREES = 0.1  # A larger cell is as likely to be in metres.
ALIGN_REMEDY = "Put it on the same grid with Align rasters or Warp (reproject)."


@dataclass(frozen=True)
class Grid:
    rows: int
    columns: int
    stored_transform: tuple[float, ...] | None = None
    wkt: str = ""

    @property
    def transform(self) -> tuple[float, ...]:
        return self.stored_transform or (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)

    @property
    def cells(self) -> int:
        return self.rows * self.columns

    @property
    def cell_width(self) -> float:
        return abs(self.transform[1])

    @property
    def cell_height(self) -> float:
        return abs(self.transform[5])

    @property
    def west(self) -> float:
        return self.transform[0] + min(0, self.transform[1] * self.columns)

    @property
    def east(self) -> float:
        return self.west + self.columns * self.cell_width

    @property
    def north(self) -> float:
        return self.transform[3] + max(0, self.transform[5] * self.rows)

    @property
    def ground(self) -> Ground:
        return ground_of(self.wkt)

    @property
    def has_equal_cells(self) -> bool:
        """Whether all cells are as large on the ground, or else their size goes by the row."""
        return self.ground.ellipsoid is None

    @property
    def has_square_cells(self) -> bool:
        """Whether the cells are square, as they are on Mercator too, which keeps shapes."""
        return not self.ground.geographic and math.isclose(self.cell_width, self.cell_height, rel_tol=1e-9)

    def check(self, name: str) -> None:
        _, width, row_shear, _, column_shear, height = self.transform
        sheared = abs(row_shear) * self.rows > ROUNDING_NOISE * abs(width)
        if sheared or abs(column_shear) * self.columns > ROUNDING_NOISE * abs(height):
            raise FlowtileError(
                f"{name} is on a rotated grid, so its rows do not run east. Make it north-up with Warp (reproject)."
            )
        if not (np.isfinite(self.transform).all() and width and height):
            raise FlowtileError(f"{name} has a cell size of {width:g} by {height:g}. Correct its georeferencing.")
        if self.ground.geographic:
            latitude = max(abs(self.centre(row, 0)[1]) for row in (0, self.rows - 1))
            if latitude * self.ground.unit > math.pi / 2 + 1e-9:
                raise FlowtileError(
                    f"{name} has the lat/lon CRS {self.ground.name}, but reaches latitude {latitude:,.6g}. "
                    "Give it its true CRS with Assign projection."
                )

    @property
    def is_north_up(self) -> bool:
        """Whether it is stored with north at the top and west on the left."""
        return self.transform[5] < 0 < self.transform[1]

    def flipped(self, array: np.ndarray) -> np.ndarray:
        """Turn north-up order into stored order, or the reverse."""
        return array[:: -1 if self.transform[5] > 0 else 1, :: -1 if self.transform[1] < 0 else 1]

    def stored_corner(self, top: int, left: int, height: int = 1, width: int = 1) -> tuple[int, int]:
        """Return the first stored row and column of a window."""
        return (
            self.rows - top - height if self.transform[5] > 0 else top,
            self.columns - left - width if self.transform[1] < 0 else left,
        )

    def part(self, top: int, left: int, height: int, width: int) -> Grid:
        row, column = self.stored_corner(top, left, height, width)
        x, dx, _, y, _, dy = self.transform
        return Grid(height, width, self.stored_transform and (x + column * dx, dx, 0, y + row * dy, 0, dy), self.wkt)

    def centre(self, row: Any, column: Any) -> tuple[Any, Any]:
        return self.west + (column + 0.5) * self.cell_width, self.north - (row + 0.5) * self.cell_height

    def locate(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Find the rows and columns of map positions, whole at cell centres. A longitude may be off by whole turns."""
        if turn := self.ground.turn:
            half = self.columns * self.cell_width / 2
            off_centre = x - (self.west + half)
            x = x - turn * np.round(off_centre / turn) * (np.abs(off_centre) > half)
        return (self.north - y) / self.cell_height - 0.5, (x - self.west) / self.cell_width - 0.5

    def describe_cell(self, row: int, column: int) -> str:
        stored_row, stored_column = self.stored_corner(row, column)
        return f"row {stored_row}, column {stored_column} ({self.describe_place(row, column)})"

    def describe_place(self, row: float, column: float) -> str:
        return place_text(*self.centre(row, column))

    def looks_like_degrees(self) -> bool:
        south = self.north - self.rows * self.cell_height
        on_globe = self.west >= -181 and self.east <= 361 and south >= -91 and self.north <= 91
        return not self.ground.known and on_globe and max(self.cell_width, self.cell_height) <= COARSEST_DEGREES

    def distance(self, row: Any, column: Any, to_row: Any, to_column: Any) -> np.ndarray:
        """Measure the metres between nearby positions, at the map's scale halfway between them."""
        _, halfway = self.centre((row + to_row) / 2, 0)
        east = (to_column - column) * self.cell_width
        south = (to_row - row) * self.cell_height
        return np.hypot(*self.ground.metres(halfway, east, south))

    def cell_sides(self, rows: Any) -> np.ndarray:
        """Return the width and the height of a cell in metres, along a last axis, for a row or for each of some."""
        return np.stack([self.distance(rows, 0, rows, 1), self.distance(rows - 0.5, 0, rows + 0.5, 0)], axis=-1)

    @property
    def cell_metres(self) -> float:
        """The longer side of a cell in the middle row. On lat/lon, that hardly varies with the latitude."""
        return float(self.cell_sides(self.rows / 2).max())

    def cells_in(self, metres: float) -> int:
        """Return a number of rows and columns that spans some metres anywhere on the grid, or else all of it."""
        shortest = self.cell_sides(np.array([0, self.rows // 2, self.rows - 1])).min()
        return int(min(math.ceil(metres / max(shortest, 1e-9)), max(self.rows, self.columns)))

    def neighbour_distances(self, top: int, height: int) -> np.ndarray:
        """Return each row's metres to each of the eight neighbours. Only to read."""
        return _neighbour_distances(self, top, height)

    def cell_areas(self, top: int, height: int) -> np.ndarray:
        """Return the square metres of one cell of each row. Only to read."""
        return _cell_areas(self, top, height)

    def measuring_warning(self) -> str | None:
        """Say why metres and areas on this grid may not be true ones."""
        ground = self.ground
        if not ground.known:
            unit = "metres" if ground.unit == 1 else f"{ground.unit:g} m"
            finding = f"The raster has no usable CRS, so its map units were taken as {unit}."
            return f"{finding} ⟦→⟧ Assign one if they are not."
        scale = self._worst_area_scale() if self.has_equal_cells else 1.0
        if abs(scale - 1) > NOTABLE_DISTORTION:
            return (
                f"{ground.name} distorts this raster: areas on the map are up to {scale:.2f} times those on the "
                "ground, and lengths and areas are reported as on the map. ⟦→⟧ Use UTM, an equal-area CRS or lat/lon."
            )
        return None

    def _worst_area_scale(self) -> float:
        crs = spatial_reference(self.wkt)
        lat_lon = crs.CloneGeogCS()
        ten_metres = 10 / self.ground.unit
        here, east, north = (
            reprojected(self._landmarks() + shift, crs, lat_lon) * lat_lon.GetAngularUnits()
            for shift in ((0, 0), (ten_metres, 0), (0, ten_metres))
        )
        east, north = ((moved - here + math.pi) % math.tau - math.pi for moved in (east, north))
        square_radians = np.abs(east[:, 0] * north[:, 1] - east[:, 1] * north[:, 0])
        true_areas = square_radians * np.multiply(*Ellipsoid.of(crs).metres(here[:, 1], 1, 1))
        scales = 100 / true_areas[(true_areas > 0) & (np.abs(here[:, 1]) < math.radians(89.9))]
        return float(max(scales, key=lambda scale: abs(scale - 1), default=1.0))

    def _landmarks(self) -> np.ndarray:
        """Return the corners and the middle."""
        rows = np.array([0, 0, 1, 1, 0.5]) * self.rows
        columns = np.array([0, 1, 0, 1, 0.5]) * self.columns
        return np.column_stack(self.centre(rows - 0.5, columns - 0.5))

    def coincides_with(self, other: Grid) -> bool:
        """Tell whether two grids have the same cells on the ground. One CRS has many spellings, so positions decide."""
        if (self.rows, self.columns) != (other.rows, other.columns):
            return False
        theirs = other._landmarks()
        if self.ground.known and other.ground.known and self.wkt != other.wkt:
            theirs = reprojected(theirs, spatial_reference(other.wkt), spatial_reference(self.wkt))
        shifts = theirs - self._landmarks()
        if turn := self.ground.turn:
            shifts[:, 0] -= turn * np.round(shifts[:, 0] / turn)
        return bool((np.abs(shifts) / (self.cell_width, self.cell_height) <= ROUNDING_NOISE).all())

    def __str__(self) -> str:
        return (
            f"{self.columns:,} × {self.rows:,} cells of {self.cell_width:.9g} × {self.cell_height:.9g} "
            f"from ({self.west:.10g}, {self.north:.10g}), {self.ground.name}"
        )


# All the tiles of a row ask for the same.
@lru_cache(maxsize=8)
def _neighbour_distances(grid: Grid, top: int, height: int) -> np.ndarray:
    rows = np.arange(top, top + height)[:, None]
    return grid.distance(rows, 0, rows + np.array(ROW_STEP), np.array(COLUMN_STEP))


@lru_cache(maxsize=8)
def _cell_areas(grid: Grid, top: int, height: int) -> np.ndarray:
    ground = grid.ground
    if ground.ellipsoid is None:
        return np.full(height, grid.cell_width * grid.cell_height * ground.unit**2)
    if ground.mercator:
        _, y = grid.centre(np.arange(top, top + height), 0)
        return np.multiply(*ground.metres(y, grid.cell_width, grid.cell_height))
    radius, eccentricity_squared = ground.ellipsoid
    # Quadrature, as the closed form subtracts nearly equal numbers for small cells.
    offsets, weights = np.polynomial.legendre.leggauss(8)
    edges = grid.centre(np.arange(top, top + height)[:, None] + np.array([0.5, -0.5]), 0)[1] * ground.unit
    beyond_pole = (np.abs(edges) - math.pi / 2).clip(0).sum(axis=1, keepdims=True)
    half = (grid.cell_height * ground.unit - beyond_pole) / 2
    latitude = edges.clip(-math.pi / 2, math.pi / 2).mean(axis=1, keepdims=True) + half * offsets
    density = np.cos(latitude) / (1 - eccentricity_squared * np.sin(latitude) ** 2) ** 2
    scale = radius**2 * (1 - eccentricity_squared) * grid.cell_width * ground.unit
    return scale * (density * weights * half).sum(axis=1)
