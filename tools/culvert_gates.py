"""Judge flow directions by a register of culverts, for the tests and the benchmark alike.

A *gate* is three points along a channel: above a culvert, at its middle, and below it. The culvert is *passed* if the
largest flow near the first point goes by the other two, and by no long way round.
"""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from osgeo import gdal, ogr

END_METRES, MIDDLE_METRES = 6, 10  # How near the flow must come.
DETOUR_FACTOR, DETOUR_METRES = 2, 20
ROW_STEP, COLUMN_STEP = (0, -1, -1, -1, 0, 1, 1, 1), (1, 1, 0, -1, -1, -1, 0, 1)


def shapes_in(path: Path, layer: str) -> list[ogr.Geometry]:
    dataset = ogr.Open(str(path))
    return [feature.GetGeometryRef().Clone() for feature in dataset.GetLayerByName(layer)]


def _is_passed(codes: np.ndarray, totals: np.ndarray, transform: tuple[float, ...], gate: ogr.Geometry) -> bool:
    west, size, _, north, *_ = transform
    above, middle, below = (((north - y) / size - 0.5, (x - west) / size - 0.5) for x, y, *_ in gate.GetPoints())
    near = [
        (row, column)
        for row in range(max(int(above[0] - END_METRES), 0), min(int(above[0] + END_METRES) + 2, codes.shape[0]))
        for column in range(max(int(above[1] - END_METRES), 0), min(int(above[1] + END_METRES) + 2, codes.shape[1]))
        if size * math.dist((row, column), above) <= END_METRES
    ]
    cell = max(near, key=totals.__getitem__)
    metres_left = DETOUR_FACTOR * gate.Length() + DETOUR_METRES
    was_at_middle = False
    while metres_left >= 0 and 0 <= cell[0] < codes.shape[0] and 0 <= cell[1] < codes.shape[1]:
        was_at_middle |= size * math.dist(cell, middle) <= MIDDLE_METRES
        if was_at_middle and size * math.dist(cell, below) <= END_METRES:
            return True
        if codes[cell] >= len(ROW_STEP):
            break
        step = ROW_STEP[codes[cell]], COLUMN_STEP[codes[cell]]
        cell = cell[0] + step[0], cell[1] + step[1]
        metres_left -= size * math.hypot(*step)
    return False


def passed(directions: Path, accumulation: Path, register: Path) -> list[bool]:
    """Tell which of a register's ``gates`` some directions pass. They have Flowtile's codes, on cells of 1 m up."""
    dataset = gdal.Open(str(directions))
    codes = dataset.ReadAsArray()
    totals = np.where(codes < len(ROW_STEP), gdal.Open(str(accumulation)).ReadAsArray(), 0)
    return [_is_passed(codes, totals, dataset.GetGeoTransform(), gate) for gate in shapes_in(register, "gates")]
