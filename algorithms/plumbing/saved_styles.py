"""Styles that stay with saved results, where QGIS looks when one is added: in a GeoPackage, or in a .qml beside it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from osgeo import gdal, ogr
from qgis.core import QgsMapLayer, QgsMemoryProviderUtils, QgsProcessingContext, QgsRasterLayer, QgsReadWriteContext
from qgis.PyQt.QtXml import QDomDocument

from ...core.engine.scratch import disk_errors
from ...core.rasters.companions import used_by_namesakes
from ...core.rasters.destination import Destination
from ...core.rasters.gdal_calls import closing, require, writing
from ...core.vectors.shared_files import SharedFile
from .layers import is_temporary
from .sinks import FeatureSchema
from .styles import Style

MARK = "<!-- Flowtile's style. It is replaced with the result, unless this line is removed. -->"
# A stand-in with no cells, since QGIS would read statistics from the result itself.
_ONE_CELL = """<VRTDataset rasterXSize="1" rasterYSize="1"><GeoTransform>0, 1, 0, 1, 0, -1</GeoTransform>
<VRTRasterBand dataType="Float64" band="1"/></VRTDataset>"""
_STYLE_COLUMNS = (
    *("f_table_catalog", "f_table_schema", "f_table_name", "f_geometry_column", "styleName", "styleQML", "styleSLD"),
    *("useAsDefault", "description", "owner", "ui", "update_time"),
)


def _qml(style: Style, shape: FeatureSchema | None) -> str:
    if shape:
        layer = QgsMemoryProviderUtils.createMemoryLayer("", shape.layout.fields, shape.geometry, shape.crs)
    else:
        options = QgsRasterLayer.LayerOptions(False)
        options.skipCrsValidation = True
        layer = QgsRasterLayer(_ONE_CELL, "", "gdal", options)
    style(layer)
    return qml_of(layer)


def qml_of(layer: QgsMapLayer) -> str:
    """Return a layer's looks as QML, without its properties and flags."""
    document = QDomDocument()
    categories = QgsMapLayer.StyleCategory
    layer.exportNamedStyle(document, QgsReadWriteContext(), categories.Symbology | categories.Labeling)
    return f"{document.toString()}{MARK}\n"


def _create_table_of_styles(dataset: gdal.Dataset) -> ogr.Layer:
    table = dataset.CreateLayer("layer_styles", geom_type=ogr.wkbNone, options=["FID=id"])
    require(table is not None)
    for name in _STYLE_COLUMNS:
        kind = {"useAsDefault": ogr.OFTInteger, "update_time": ogr.OFTDateTime}.get(name, ogr.OFTString)
        field = ogr.FieldDefn(name, kind)
        field.SetSubType(ogr.OFSTBoolean if name == "useAsDefault" else ogr.OFSTNone)
        table.CreateField(field)
    return table


def store_in_geopackage(path: Path, qmls: Sequence[str]) -> None:
    """Store a style for each of a GeoPackage's layers, in their order."""
    with closing(gdal.OpenEx(str(path), gdal.OF_VECTOR | gdal.OF_UPDATE)) as dataset:
        table = _create_table_of_styles(dataset)
        for number, qml in enumerate(qmls):
            layer = dataset.GetLayer(number)
            row = {"f_table_catalog": "", "f_table_schema": "", "f_table_name": layer.GetName()}
            row |= {"f_geometry_column": layer.GetGeometryColumn(), "styleName": "Flowtile", "styleQML": qml}
            feature = ogr.Feature(table.GetLayerDefn())
            for name, value in {**row, "useAsDefault": 1}.items():
                feature.SetField(name, value)
            require(table.CreateFeature(feature) == ogr.OGRERR_NONE)


def _is_ours(qml: Path) -> bool:
    return qml.is_file() and MARK in qml.read_text(encoding="utf-8", errors="replace")


def _shares_its_name(path: Path, destinations: Sequence[Destination]) -> bool:
    """Tell whether another dataset has a file's name: basins.tif and basins.shp would both take basins.qml."""
    others = {*used_by_namesakes(path).values(), *(destination.path for destination in destinations)} - {path}
    return any(other.with_suffix(path.suffix) == path and other.suffix not in (".gpkg", ".html") for other in others)


def save(
    destinations: Sequence[Destination],
    results: Iterable[tuple[str, Style | None, FeatureSchema | None]],
    context: QgsProcessingContext,
) -> list[Path]:
    """Add styles to the drafts. A user's own .qml stays. Returns those of Flowtile's that no longer fit."""
    # A file that others share keeps the styles that it has.
    by_path = {whole.path: whole for whole in destinations if not isinstance(whole, SharedFile)}
    outdated = []
    for result, style, shape in results:
        path = Path(os.path.abspath(result))
        if path not in by_path or is_temporary(path, context):
            continue
        draft = by_path[path].draft
        beside = path.with_suffix(".qml")
        if style and shape and path.suffix == ".gpkg":
            with writing(path):
                store_in_geopackage(draft, [_qml(style, shape)])
        elif not style or _shares_its_name(path, destinations):
            outdated += [beside] if _is_ours(beside) else []
        elif _is_ours(beside) or not beside.exists():
            with disk_errors(beside):
                draft.with_suffix(".qml").write_text(_qml(style, shape), encoding="utf-8")
    return outdated
