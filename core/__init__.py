"""Flowtile without QGIS. What ``__all__`` names and ``flowtile.core.arrays`` are public; all else may change."""

from typing import TYPE_CHECKING, Any

from .common.errors import Cancelled, FlowtileError
from .common.libraries import require_gdal
from .common.options import Feedback, Options, Preparation, Raster

if TYPE_CHECKING:
    from .api import (
        Basins,
        Catchments,
        Changes,
        Depressions,
        Hand,
        Outlet,
        catchments_from_dem,
        depressions_from_dem,
        drainage_from_dem,
        fill_depressions,
        flow_accumulation,
        flow_direction,
        flow_length,
        height_above_drainage,
        label_basins,
        multiflow_accumulation,
        prepare_dem,
        stream_network,
        wetness_indices,
    )

__all__ = [
    "Basins",
    "Cancelled",
    "Catchments",
    "Changes",
    "Depressions",
    "Feedback",
    "FlowtileError",
    "Hand",
    "Options",
    "Outlet",
    "Preparation",
    "Raster",
    "catchments_from_dem",
    "depressions_from_dem",
    "drainage_from_dem",
    "fill_depressions",
    "flow_accumulation",
    "flow_direction",
    "flow_length",
    "height_above_drainage",
    "label_basins",
    "multiflow_accumulation",
    "prepare_dem",
    "stream_network",
    "wetness_indices",
]


def __getattr__(name: str) -> Any:
    # The algorithms load on first use, so that QGIS starts without importing Numba.
    if name in __all__:
        require_gdal()
        from . import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
