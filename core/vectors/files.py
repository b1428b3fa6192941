"""Writing features to a file through OGR."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Callable, NamedTuple

from osgeo import gdal, ogr

from ..common.errors import cannot_write
from ..rasters.destination import Destination, layer_name
from ..rasters.gdal_calls import close, require, writing
from ..rasters.ground import spatial_reference
from . import geopackage, rtree
from .integrity import check_written
from .table import Table

Fields = Sequence[tuple[str, type]]
_FIELD_TYPES = {int: ogr.OFTInteger64, float: ogr.OFTReal, str: ogr.OFTString}


class Schema(NamedTuple):
    geometry: int
    fields: Fields


def write_features(
    destination: Destination,
    driver: str,
    wkt: str,
    schema: Schema,
    check_cancel: Callable[[], None],
    tables: Iterable[Table],
) -> None:
    in_bulk = driver == "GPKG" and rtree.can_be_packed()
    with writing(destination.path):
        count = _write_by_ogr(driver, destination.draft, wkt, schema, () if in_bulk else tables)
    try:
        if in_bulk:
            count = geopackage.fill(destination.draft, tables, check_cancel)
    except sqlite3.Error as error:
        raise cannot_write(destination.path, str(error)) from error
    check_written(destination, count, check_cancel)


def _write_by_ogr(driver: str, path: Path, wkt: str, schema: Schema, tables: Iterable[Table]) -> int:
    """Write the features one by one, and return their number."""
    count = 0
    dataset = gdal.GetDriverByName(driver).Create(str(path), 0, 0, 0, gdal.GDT_Unknown)
    require(dataset)
    try:
        layer = dataset.CreateLayer(layer_name(path), spatial_reference(wkt) if wkt else None, schema.geometry)
        require(layer is not None)
        for name, kind in schema.fields:
            layer.CreateField(ogr.FieldDefn(name, _FIELD_TYPES[kind]))
        holds_shapes = layer.GetLayerDefn().GetGeomFieldCount() > 0  # A CSV does not.
        layer.StartTransaction()
        for table in tables:
            for wkb, values in table.rows():
                feature = ogr.Feature(layer.GetLayerDefn())
                if holds_shapes:
                    feature.SetGeometryDirectly(ogr.CreateGeometryFromWkb(wkb))
                for index, value in enumerate(values):
                    feature.SetField(index, value)
                require(layer.CreateFeature(feature) == ogr.OGRERR_NONE)
                count += 1
        layer.CommitTransaction()
        dataset.FlushCache()
    finally:
        close(dataset)
        layer = dataset = None
    return count
