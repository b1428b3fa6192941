"""Which of a project's rasters are DEMs, directions or accumulations, so that the right one is offered."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsProject, QgsRasterLayer, QgsRectangle, QgsVector

from ...core.common.options import OtherDem
from ...core.rasters.content import ACCUMULATION, CONTENT_TAG, DIRECTION, FILLED
from ...core.rasters.encodings import ENCODINGS
from ...core.rasters.gdal_calls import complaints, try_open

ELEVATIONS = "elevations"
PICTURE = "picture"
FROM_A_DEM = {"INPUT": (ELEVATIONS, FILLED, PICTURE)}
FROM_DIRECTIONS = {"INPUT": (DIRECTION,)}
FROM_A_FILLED_DEM = {"INPUT": (FILLED, ELEVATIONS, PICTURE)}
FROM_FLOW = {**FROM_DIRECTIONS, "ACCUMULATION": (ACCUMULATION,)}
# Properties of the panel's layers. They travel in styles and copies, so the second has the id of the layer meant.
ROLE, OWNER = "flowtile/role", "flowtile/owner"
RELIEF = "relief"  # A role and a kind: the panel's shaded copy of a DEM.
SAMPLE_SIDE = 64
# Directions jump at every ridge, which elevations with so few values do not.
LEAST_JUMP, SHARE_OF_JUMPS = 3, 0.02


def _looks_like_directions(dataset: Any) -> bool:
    """Guess from a few small windows, since this runs while the user waits. The core checks the raster in full."""
    band = dataset.GetRasterBand(1)
    width, height = min(SAMPLE_SIDE, band.XSize), min(SAMPLE_SIDE, band.YSize)
    corners = [(int(share * (band.XSize - width)), int(share * (band.YSize - height))) for share in (0.3, 0.5, 0.7)]
    with complaints() as failed:
        windows = [band.ReadRaster(left, top, width, height, buf_type=gdal.GDT_Float64) for left, top in corners]
    if failed or None in windows:  # GDAL complains only once of a mosaic's missing file.
        return False
    values = np.frombuffer(bytearray().join(windows)).reshape(-1, width)
    values[values == band.GetNoDataValue()] = np.nan
    seen = set(np.abs(values[np.isfinite(values)]).tolist())  # GRASS negates those that leave the map.
    fits = any(
        len(seen & set(encoding.directions)) > 4
        and seen <= {*encoding.directions, encoding.no_flow, *map(abs, (encoding.nodata, *encoding.also_nodata))}
        for encoding in ENCODINGS
    )
    with np.errstate(invalid="ignore"):
        jumps = np.count_nonzero(np.abs(np.diff(values)) >= LEAST_JUMP)
    return fits and jumps >= SHARE_OF_JUMPS * np.count_nonzero(np.isfinite(values))


def holds_bytes(layer: Any) -> bool:
    return layer is not None and layer.isValid() and layer.dataProvider().dataTypeSize(1) == 1


def kind_of(layer: Any) -> str | None:
    """Return a raster file's tagged kind, or else DIRECTION, PICTURE or ELEVATIONS by its looks.

    None for other layers.
    """
    if not (isinstance(layer, QgsRasterLayer) and layer.isValid() and layer.providerType() == "gdal"):
        return None
    if (layer.customProperty(ROLE), layer.customProperty(OWNER)) == (RELIEF, layer.id()):
        return RELIEF
    dataset = try_open(layer.source())
    if dataset is None or not dataset.RasterCount:
        return ELEVATIONS  # Such as one that needs a login which QGIS keeps.
    if kind := dataset.GetMetadataItem(CONTENT_TAG):
        return kind
    if _looks_like_directions(dataset):
        return DIRECTION
    return PICTURE if holds_bytes(layer) else ELEVATIONS


def holds_elevations(layer: Any) -> bool:
    """Tell whether a layer may be a DEM. One of bytes may, though it is more often a hillshade or a map."""
    return kind_of(layer) in FROM_A_DEM["INPUT"]


def likeliest(project: QgsProject, selected: Any, kinds: Sequence[str]) -> QgsRasterLayer | None:
    """Choose the selected layer if it is of one of the kinds, or else the topmost of the first kind in the project."""
    if kind_of(selected) in kinds:
        return selected
    found = [(kind_of(node.layer()), node.layer()) for node in project.layerTreeRoot().findLayers()]
    return next((layer for wanted in kinds for kind, layer in found if kind == wanted), None)


def could_join(layer: QgsRasterLayer, used: Sequence[QgsRasterLayer]) -> bool:
    """Tell whether a layer is like another tile of the ``used`` DEMs: on the same kind of grid, but elsewhere."""
    first = used[0]
    same_width = math.isclose(layer.rasterUnitsPerPixelX(), first.rasterUnitsPerPixelX(), rel_tol=1e-6)
    same_height = math.isclose(layer.rasterUnitsPerPixelY(), first.rasterUnitsPerPixelY(), rel_tol=1e-6)
    is_alike = same_height and (same_width or layer.crs().isGeographic())  # There, tiles widen towards the poles.
    # In newer QGIS, the area of an empty intersection is infinite.
    meeting = [dem.extent() for dem in used if dem.extent().intersects(layer.extent())]
    shared = sum(layer.extent().intersect(extent).area() for extent in meeting)
    smallest = min(dem.extent().area() for dem in (layer, *used))
    return is_alike and layer.crs() == first.crs() and shared < smallest / 2


def _extent_near(layer: QgsRasterLayer, first: QgsRasterLayer) -> QgsRectangle:
    """Return a layer's extent on the same side of 180° as the ``first``."""
    turns = (
        round((first.extent().center().x() - layer.extent().center().x()) / 360) if first.crs().isGeographic() else 0
    )
    return layer.extent() + QgsVector(360 * turns, 0)


def _adjoins(layer: QgsRasterLayer, used: Sequence[QgsRasterLayer]) -> bool:
    with_margin = _extent_near(layer, used[0]).buffered(layer.rasterUnitsPerPixelX() / 2)
    return could_join(layer, used) and any(with_margin.intersects(_extent_near(dem, used[0])) for dem in used)


def adjoining_dems(project: QgsProject, used: Sequence[QgsRasterLayer]) -> list[OtherDem]:
    """Find the DEMs in the project that continue the grid of those that are ``used``."""
    rasters = [layer for layer in project.mapLayers().values() if isinstance(layer, QgsRasterLayer)]
    found = [layer for layer in rasters if _adjoins(layer, used) and kind_of(layer) in (ELEVATIONS, FILLED)]
    bounds = [(f"“{layer.name()}”", _extent_near(layer, used[0])) for layer in found]
    return sorted(
        OtherDem(name, box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()) for name, box in bounds
    )
