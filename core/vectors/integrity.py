"""Whether a vector file is whole. OGR reads many that are cut short, and writes some, without a word."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Callable, TypeVar, Union

from osgeo import gdal, ogr

from ..common.errors import FlowtileError, cannot_write
from ..rasters.destination import Destination
from ..rasters.gdal_calls import checked, closing, complaints, try_open, writing
from ..rasters.integrity import MOSAIC_DEPTH, check_size
from ..rasters.vrt_coverage import xml_attributes, xml_children, xml_text

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
DATABASES = (".gpkg", ".sqlite")
# The formats that give back each feature that was written. Others merge features, or cannot be read at all.
_READ_BACK = (*DATABASES, ".shp", ".fgb", ".geojson", ".json", ".geojsonl", ".geojsons", ".gml", ".kml", ".csv", ".tab")
FEATURES_BETWEEN_PAUSES = 1000
DAMAGED = "If the file was just being edited, run again. If not, it is damaged or cut short: copy it again."
# GEOS objects to untidy geometries while OGR filters by an area. Those have been read, and they are handed on.
_FROM_GEOS = re.compile(r"[a-z]Exception\b")
_OPEN_QUOTE = re.compile(rb'(^|[,;|\t])"(?:[^"]|"")*$')
LONGEST_LINE = 2**24
_WITH_DRIVER = re.compile(r'\w{2,}:(?!//)"?(?P<path>.*?\.\w+)"?(:[^/\\]*)?')  # As in CSV:a.txt and GPKG:a.gpkg:table.
_JOINED_FILE = re.compile(r"""join\s+(['"])(?P<path>.+?)\1\.""", re.IGNORECASE)  # As in JOIN 'a.csv'.a
HEAD_LENGTH = 2**16
_NO = ("0", "no", "false", "off")
Feature = TypeVar("Feature")
LayerChoice = Union[str, int]  # A name, a number, or "" for all.


def _shapefile_parts(path: str) -> list[str]:
    stem, _ = os.path.splitext(path)
    return [stem + spelling for part in SHAPEFILE_PARTS for spelling in (part, part.upper())]


def _in_lower_case(by_name: dict[str, Any]) -> dict[str, Any]:
    """Put names in lower case, since GDAL takes those of elements and attributes in any."""
    return {name.lower(): value for name, value in by_name.items()}


def _sources_in(element: list[Any], folder: str) -> Iterator[tuple[str, str]]:
    parts = _in_lower_case(xml_children(element))
    if source := parts.get("srcdatasource"):
        path = xml_text(source)
        if with_driver := _WITH_DRIVER.fullmatch(path):
            path = with_driver["path"]
        is_relative = _in_lower_case(xml_attributes(source)).get("relativetovrt", "0").lower() not in _NO
        layer = xml_text(parts["srclayer"]) if "srclayer" in parts else _name_of(element)
        yield os.path.join(folder, path) if is_relative else path, "" if "srcsql" in parts else layer
        yield from ((joined["path"], "") for joined in _JOINED_FILE.finditer(xml_text(parts.get("srcsql", []))))
    for child in element[2:]:
        if child[0] == gdal.CXT_Element:
            yield from _sources_in(child, folder)


def _root_of_vrt(path: str) -> list[Any] | None:
    """Parse a VRT, which GDAL knows by its first lines, whatever its name. None for any other file."""
    with complaints(), suppress(OSError), open(path, encoding="utf-8", errors="replace") as file:
        head = file.read(HEAD_LENGTH)
        if start := re.search("<OGRVRTDataSource", head, re.IGNORECASE):
            return gdal.ParseXMLString(head[start.start() :] + file.read())
    return None


def _name_of(element: list[Any]) -> str:
    """Return the name of a VRT's layer. A warped one has that of the layer inside it."""
    inner = _in_lower_case(xml_children(element)).get("ogrvrtlayer")
    return _in_lower_case(xml_attributes(element)).get("name", _name_of(inner) if inner else "")


def _layer_in(root: list[Any], layer: LayerChoice) -> list[Any]:
    """Find the element of a VRT's layer, or else return the root."""
    elements = [child for child in root[2:] if child[0] == gdal.CXT_Element and child[1].lower().endswith("layer")]
    for number, element in enumerate(elements):
        if layer == number or (layer and str(layer).lower() == _name_of(element).lower()):
            return element
    return root


def sources_of_vrt(path: str, layer: LayerChoice = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    """Yield each dataset that a VRT or one ``layer`` of it reads, at any depth, with its layer or "" for any.

    GDAL lists only some of them.
    """
    root = _root_of_vrt(path) if depth < MOSAIC_DEPTH and os.path.isfile(path) else None
    if root:
        for source, source_layer in _sources_in(_layer_in(root, layer), os.path.dirname(path)):
            yield source, source_layer
            yield from sources_of_vrt(source, source_layer, depth + 1)


def datasets_behind(path: str, layer: LayerChoice = "") -> list[str]:
    """List a dataset itself, and if it is a VRT, all that it or one ``layer`` of it reads."""
    return [path, *(source for source, _ in sources_of_vrt(path, layer))]


def _own_files(path: str) -> list[str]:
    extension = os.path.splitext(path)[1].lower()
    if extension in SHAPEFILE_PARTS:
        return [path, *_shapefile_parts(path)]
    # Opening the others would tell nothing more, and for a large text file it takes long.
    dataset = try_open(path, gdal.OF_VECTOR) if extension in (".tab", ".mif") or os.path.isdir(path) else None
    return [path, *((dataset and dataset.GetFileList()) or ())]


def files_of(path: str) -> list[str]:
    """List every file that a vector dataset reads or may read."""
    return [file for dataset in datasets_behind(path) for file in _own_files(dataset)]


def _promised_size(path: str) -> int:
    """Read the size that the header of a .shp, .shx or .dbf file promises."""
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
    """List the layer of that name, or else all."""
    named = dataset.GetLayerByName(name) if name else None
    return map(dataset.GetLayer, range(dataset.GetLayerCount())) if named is None else iter([named])


def _count_by_reading(layer: ogr.Layer, check_cancel: Callable[[], None]) -> int:
    count = 0
    for count, _ in enumerate(layer, start=1):
        if count % FEATURES_BETWEEN_PAUSES == 0:
            check_cancel()
    return count


def _check_last_features(path: str, dataset: gdal.Dataset, check_cancel: Callable[[], None]) -> None:
    """Check the end of a file that GDAL reads as far as it goes."""
    for layer in _layers(dataset, ""):
        promised = layer.GetFeatureCount(force=0)
        found = _count_by_reading(layer, check_cancel)
        if found < promised:
            raise FlowtileError(f"{path} is cut short: it has {found:,} of {promised:,} features. Copy it again.")


def _check_last_line(path: str) -> None:
    """Check the end of delimited text. Only a cut within quotes can be told."""
    with suppress(OSError), open(path, "rb") as file:
        file.seek(max(os.path.getsize(path) - LONGEST_LINE, 0))
        if not _OPEN_QUOTE.search(file.read().rpartition(b"\n")[2]):
            return
        # That quote may instead close a text that began earlier.
        file.seek(0)
        if sum(chunk.count(b'"') for chunk in iter(partial(file.read, LONGEST_LINE), b"")) % 2:
            raise FlowtileError(f"{path} is cut short: it ends in the middle of a text in quotes. Copy it again.")


def _check_dataset(path: str, check_cancel: Callable[[], None]) -> None:
    extension = os.path.splitext(path)[1].lower()
    if extension in SHAPEFILE_PARTS:
        _check_shapefile(path)
    elif extension in (".csv", ".tsv", ".psv", ".txt"):
        _check_last_line(path)
    elif extension in (".fgb", ".geojsonl", ".geojsons"):
        with checked(f"Cannot read {path}", DAMAGED), closing(gdal.OpenEx(path, gdal.OF_VECTOR)) as dataset:
            _check_last_features(path, dataset, check_cancel)
    elif os.path.isdir(path):
        for shapefile in Path(path).glob("*.shp"):
            _check_shapefile(str(shapefile))


def check_input(path: str, check_cancel: Callable[[], None], layer: LayerChoice = "") -> None:
    """Raise if a dataset has lost its end. Other damage shows in ``check_sources`` and ``read_whole``."""
    for dataset in datasets_behind(path, layer):
        _check_dataset(dataset, check_cancel)


def check_sources(path: str, check_cancel: Callable[[], None], layer: LayerChoice) -> None:
    """Raise if GDAL cannot open a source of a VRT's layer. It says so only once, and then leaves that source out."""
    if len(datasets_behind(path, layer)) == 1:
        return
    remedy = "Put its source back, or correct the VRT."
    with checked(f"Cannot read {path}", remedy), closing(gdal.OpenEx(path, gdal.OF_VECTOR)) as dataset:
        _count_by_reading(dataset.GetLayer(layer) or [], check_cancel)  # A count that it declares would open nothing.


@contextmanager
def missing_nothing(name: str) -> Iterator[None]:
    """Raise if GDAL cannot read a feature in the block. Both OGR and QGIS would leave it out."""
    with complaints() as reported:
        yield
    if damage := [text for text in reported if not _FROM_GEOS.search(text)]:
        raise FlowtileError(f"Cannot read {name} ({damage[0].strip().rstrip('.')}). {DAMAGED}")


def read_whole(features: Iterator[Feature], name: str) -> Iterator[Feature]:
    """Yield the features of OGR or QGIS, or raise."""
    while True:
        batch = []
        with missing_nothing(name):
            batch = list(islice(features, FEATURES_BETWEEN_PAUSES))
        yield from batch
        if len(batch) < FEATURES_BETWEEN_PAUSES:
            return


def _features_in(draft: Path, layer_name: str, check_cancel: Callable[[], None]) -> int:
    with closing(gdal.OpenEx(str(draft), gdal.OF_VECTOR)) as dataset:
        layers = _layers(dataset, layer_name)
        if draft.suffix.lower() in DATABASES:  # SQLite commits all or nothing.
            return sum(layer.GetFeatureCount() for layer in layers)
        return sum(_count_by_reading(layer, check_cancel) for layer in layers)


def check_written(
    destination: Destination, shapes: int, check_cancel: Callable[[], None], layer_name: str = ""
) -> None:
    """Raise unless a draft that has just been closed holds its ``shapes``: the features that have a geometry."""
    destination.check_room()
    # A driver that removes a working file of its own leaves room after all.
    if shapes and destination.draft.suffix.lower() in _READ_BACK:
        with writing(destination.path):
            found = _features_in(destination.draft, layer_name, check_cancel)
        if found < shapes:
            raise cannot_write(destination.path, f"only {found:,} of {shapes:,} features are in it")
