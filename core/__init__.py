"""Flowtile without QGIS. What ``__all__`` names and ``flowtile.core.arrays`` are public; all else may change."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from .common.errors import Cancelled, FlowtileError
from .common.options import Feedback, Options, Raster

if TYPE_CHECKING:
    from .api import (
        Basins,
        Outlet,
        drainage_from_dem,
        fill_depressions,
        flow_accumulation,
        flow_direction,
        label_basins,
        stream_network,
    )

__all__ = [
    "Basins",
    "Cancelled",
    "Feedback",
    "FlowtileError",
    "Options",
    "Outlet",
    "Raster",
    "drainage_from_dem",
    "fill_depressions",
    "flow_accumulation",
    "flow_direction",
    "label_basins",
    "stream_network",
]


def __getattr__(name: str) -> Any:
    # The algorithms load on first use, so that QGIS starts without importing Numba.
    if name in __all__:
        if find_spec("osgeo") is None:
            raise ModuleNotFoundError(
                "Flowtile needs GDAL's Python bindings. Install them (python3-gdal in Debian, gdal in conda), "
                "and make any venv with --system-site-packages.",
                name="osgeo",
            )
        from . import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
