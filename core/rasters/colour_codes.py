"""Recognising the pictures in which web maps encode elevations as colours."""

from __future__ import annotations

import numpy as np
from osgeo import gdal

from .gdal_calls import require

SAMPLE_SIDE = 128
LOWEST, HIGHEST = -11000, 9000  # In metres.
# Each with the metres in a step of blue, and the elevation of black.
CODES = {
    "Terrain-RGB, whose elevations are -10000 + 0.1 * (red * 65536 + green * 256 + blue)": (0.1, -10000),
    "Terrarium, whose elevations are red * 256 + green + blue / 256 - 32768": (1 / 256, -32768),
}


def colour_code_of(dataset: gdal.Dataset) -> str | None:
    """Name a picture's code and its formula, from a window in its middle. None for an ordinary picture."""
    width, height = min(SAMPLE_SIDE, dataset.RasterXSize), min(SAMPLE_SIDE, dataset.RasterYSize)
    window = (dataset.RasterXSize - width) // 2, (dataset.RasterYSize - height) // 2, width, height
    colours = dataset.ReadAsArray(*window)
    require(colours is not None)
    red, green, blue = colours[:3].astype(np.int64)
    is_grey = (red == green) & (green == blue)  # As are the black and the white that stand for nodata.
    if is_grey.mean() > 0.9:
        return None
    number = np.where(is_grey, np.nan, red * 65536 + green * 256 + blue)
    # Red changes only where green wraps round, so the number takes a smaller step there than red alone would.
    steps_at_red = np.concatenate([np.abs(np.diff(number, axis=axis))[np.diff(red, axis=axis) != 0] for axis in (0, 1)])
    if np.count_nonzero(steps_at_red > 2**15) > np.count_nonzero(steps_at_red <= 2**15):
        return None
    for description, (step, black) in CODES.items():
        if np.nanmin(number) * step + black > LOWEST and np.nanmax(number) * step + black < HIGHEST:
            return description
    return None
