"""Where lines and polygons go: to a function, or to a file that OGR writes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Callable, Union

from osgeo import gdal, ogr

from ..common.errors import FlowtileError
from ..common.options import PathLike
from ..rasters.formats import driver_for
from ..rasters.gdal_calls import close, require, writing
from ..rasters.grid import spatial_reference
from .job import Job

Feature = tuple[bytes, Sequence[Any]]
FeatureTarget = Union[PathLike, Callable[[bytes, Sequence[Any]], None]]
Fields = Sequence[tuple[str, type]]
_FIELD_TYPES = {int: ogr.OFTInteger64, float: ogr.OFTReal}


def open_features(
    job: Job, target: FeatureTarget, geometry: int, fields: Fields
) -> Callable[[Iterable[Feature]], None]:
    """Check a target now, and return the function that fills it."""
    if callable(target):

        def hand_over(features: Iterable[Feature]) -> None:
            for wkb, values in features:
                target(wkb, values)

        return hand_over

    destination = job.publisher.claim(target)
    driver = driver_for(destination.path, gdal.DCAP_VECTOR)
    if not destination.path.suffix.islower():
        raise FlowtileError(f"OGR would rename {destination.path.name}. Write its extension in lower case.")

    def write(features: Iterable[Feature]) -> None:
        with writing(destination.path):
            _write_file(driver, destination.draft, job.inputs.grid.wkt, geometry, fields, features)

    return write


def create_layer(driver: str, path: Path, wkt: str, geometry: int, fields: Fields) -> tuple[gdal.Dataset, ogr.Layer]:
    dataset = gdal.GetDriverByName(driver).Create(str(path), 0, 0, 0, gdal.GDT_Unknown)
    require(dataset)
    layer = dataset.CreateLayer(path.stem, spatial_reference(wkt) if wkt else None, geometry)
    require(layer is not None)
    for name, kind in fields:
        layer.CreateField(ogr.FieldDefn(name, _FIELD_TYPES[kind]))
    return dataset, layer


def _write_file(driver: str, path: Path, wkt: str, geometry: int, fields: Fields, features: Iterable[Feature]) -> None:
    dataset, layer = create_layer(driver, path, wkt, geometry, fields)
    try:
        layer.StartTransaction()
        for wkb, values in features:
            feature = ogr.Feature(layer.GetLayerDefn())
            feature.SetGeometryDirectly(ogr.CreateGeometryFromWkb(wkb))
            for index, value in enumerate(values):
                feature.SetField(index, value)
            require(layer.CreateFeature(feature) == ogr.OGRERR_NONE)
        layer.CommitTransaction()
        dataset.FlushCache()
    finally:
        close(dataset)
        del layer, dataset
