"""Whether a vector file is whole. OGR reads many that are cut short, and writes some, without a word."""

from __future__ import annotations

import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Callable, TypeVar

from osgeo import gdal, ogr

from ..common.errors import FlowtileError, cannot_write
from ..rasters.destination import Destination
from ..rasters.gdal_calls import checked, closing, try_open, writing
from ..rasters.integrity import MOSAIC_DEPTH, check_size

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
DATABASES = (".gpkg", ".sqlite")
# The formats that give back each feature that was written. Others merge features, or cannot be read at all.
_READ_BACK = (*DATABASES, ".shp", ".fgb", ".geojson", ".json", ".geojsonl", ".geojsons", ".gml", ".kml", ".csv", ".tab")
FEATURES_BETWEEN_PAUSES = 1000
DAMAGED = "If the file was just being edited, run again. If not, it is damaged or cut short: copy it again."
Feature = TypeVar("Feature")


def _shapefile_parts(path: str) -> list[str]:
    stem, _ = os.path.splitext(path)
    return [stem + spelling for part in SHAPEFILE_PARTS for spelling in (part, part.upper())]


def files_of(path: str, depth: int = 0) -> list[str]:
    """Every file that a vector dataset reads or may read, through any depth of VRTs."""
    extension = os.path.splitext(path)[1].lower()
    if extension in SHAPEFILE_PARTS:
        return [path, *_shapefile_parts(path)]
    # Opening the others would tell nothing more, and for a large text file it takes long.
    has_parts = extension in (".vrt", ".tab", ".mif") or os.path.isdir(path)
    dataset = try_open(path, gdal.OF_VECTOR) if has_parts and depth < MOSAIC_DEPTH else None
    parts = [file for file in (dataset and dataset.GetFileList()) or () if file != path]
    if extension == ".vrt":
        parts = [file for part in parts for file in files_of(part, depth + 1)]
    return [path, *parts]


def _promised_size(path: str) -> int:
    """By the header of a .shp, .shx or .dbf file."""
    file = gdal.VSIFOpenL(path, "rb")
    header = bytes(gdal.VSIFReadL(1, 32, file) or b"")
    gdal.VSIFCloseL(file)
    if len(header) < 32:
        return 32
    if not path.lower().endswith(".dbf"):
        return 2 * int.from_bytes(header[24:28], "big")
    records, header_bytes, record_bytes = (
        int.from_bytes(header[start:stop], "little") for start, stop in ((4, 8), (8, 10), (10, 12))
    )
    return header_bytes + records * record_bytes


def _check_shapefile(path: str) -> None:
    for file in _shapefile_parts(path):
        if file.lower().endswith((".shp", ".shx", ".dbf")) and gdal.VSIStatL(file):
            check_size(file, _promised_size(file))


def _layers(dataset: gdal.Dataset, name: str) -> Iterator[ogr.Layer]:
    """The one of that name, or else all."""
    named = dataset.GetLayerByName(name) if name else None
    return map(dataset.GetLayer, range(dataset.GetLayerCount())) if named is None else iter([named])


def _count_by_reading(layer: ogr.Layer, check_cancel: Callable[[], None]) -> int:
    count = 0
    for count, _ in enumerate(layer, start=1):
        if count % FEATURES_BETWEEN_PAUSES == 0:
            check_cancel()
    return count


def _check_last_features(path: str, dataset: gdal.Dataset, check_cancel: Callable[[], None]) -> None:
    """For a file that is read as far as it goes."""
    for layer in _layers(dataset, ""):
        promised = layer.GetFeatureCount(force=0)
        found = _count_by_reading(layer, check_cancel)
        if found < promised:
            raise FlowtileError(f"{path} is cut short: it has {found:,} of {promised:,} features. Copy it again.")


def check_input(path: str, check_cancel: Callable[[], None]) -> None:
    """Raise if a dataset has lost its end. Other damage shows in ``read_whole``."""
    if path.lower().endswith(SHAPEFILE_PARTS):
        _check_shapefile(path)
    elif path.lower().endswith((".fgb", ".geojsonl", ".geojsons")):
        with checked(f"Cannot read {path}", DAMAGED), closing(gdal.OpenEx(path, gdal.OF_VECTOR)) as dataset:
            _check_last_features(path, dataset, check_cancel)
    else:
        for file in files_of(path)[1:]:
            if gdal.VSIStatL(file) and not file.lower().endswith((".vrt", *SHAPEFILE_PARTS[1:])):
                check_input(file, check_cancel)


def read_whole(features: Iterator[Feature], name: str) -> Iterator[Feature]:
    """Yield the features of OGR or QGIS. Raises for any that GDAL cannot read, which both would leave out."""
    while True:
        with checked(f"Cannot read {name}", DAMAGED):
            batch = list(islice(features, FEATURES_BETWEEN_PAUSES))
        yield from batch
        if len(batch) < FEATURES_BETWEEN_PAUSES:
            return


def _features_in(draft: Path, layer_name: str, check_cancel: Callable[[], None]) -> int:
    with closing(gdal.OpenEx(str(draft), gdal.OF_VECTOR)) as dataset:
        layers = _layers(dataset, layer_name)
        if draft.suffix in DATABASES:  # SQLite commits all or nothing.
            return sum(layer.GetFeatureCount() for layer in layers)
        return sum(_count_by_reading(layer, check_cancel) for layer in layers)


def check_written(
    destination: Destination, shapes: int, check_cancel: Callable[[], None], layer_name: str = ""
) -> None:
    """Raise unless a draft that has just been closed holds its ``shapes``: the features that have a geometry."""
    destination.check_room()
    # A driver that removes a working file of its own leaves room after all.
    if shapes and destination.draft.suffix in _READ_BACK:
        with writing(destination.path):
            found = _features_in(destination.draft, layer_name, check_cancel)
        if found < shapes:
            raise cannot_write(destination.path, f"only {found:,} of {shapes:,} features are in it")
