"""The results inside the project's file, so that a QGIS with no Flowtile shows them.

As the project is saved they go into a GeoPackage among its attached files, at which their layers then point. With
Flowtile they are otherwise in memory: QGIS unpacks that file to a temporary folder, and would warn of its loss.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import closing

from qgis.core import QgsFeature, QgsProject, QgsVectorFileWriter, QgsVectorLayer, QgsWkbTypes

from .map_layers import point_at

NAME = "flowtile.gpkg"  # QGIS puts some letters before it.


def _write(project: QgsProject, layers: Sequence[QgsVectorLayer], path: str) -> str:
    """Write the layers as tables that are named by their places in the list. Returns any error."""
    actions = QgsVectorFileWriter.ActionOnExistingFile
    for number, layer in enumerate(layers):
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.layerName = f"layer{number}"
        options.attributes = layer.dataProvider().attributeIndexes()  # Not those that the user has joined to it.
        options.layerOptions = ["SPATIAL_INDEX=NO"]
        options.actionOnExistingFile = actions.CreateOrOverwriteLayer if number else actions.CreateOrOverwriteFile
        code, error, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(layer, path, project.transformContext(), options)
        if code != QgsVectorFileWriter.WriterError.NoError:
            return error or path
    return ""


def attach(project: QgsProject, layers: Sequence[QgsVectorLayer]) -> str:
    """Store the layers in the project, unless they are there. Returns any error, and they then stay as they are."""
    error = ""
    if any(layer.providerType() == "memory" for layer in layers):
        path = project.createAttachedFile(NAME)
        error = _write(project, layers, path)
        for number, layer in enumerate([] if error else layers):
            crs = layer.crs()
            point_at(layer, f"{path}|layername=layer{number}", "ogr")
            layer.setCrs(crs)
    # The user may have made a copy of one of the layers.
    in_use = {os.path.basename(layer.source().partition("|")[0]) for layer in project.mapLayers().values()}
    for file in project.attachedFiles():
        if file.endswith(NAME) and os.path.basename(file) not in in_use:
            project.removeAttachedFile(file)
    return error


def detach(project: QgsProject, layers: Sequence[QgsVectorLayer]) -> None:
    """Take the layers that were stored back into memory. That is no change to the project."""
    was_dirty = project.isDirty()
    for layer in layers:
        if layer.providerType() != "memory" and layer.isValid():
            _take_into_memory(layer)
    project.setDirty(was_dirty)


def _take_into_memory(layer: QgsVectorLayer) -> None:
    crs = layer.crs()
    # The first field is the GeoPackage's own key.
    _, *fields = layer.dataProvider().fields()
    with closing(layer.dataProvider().getFeatures()) as stored:
        features = list(map(QgsFeature, stored))
    for feature in features:
        feature.setAttributes(feature.attributes()[1:])
    point_at(layer, QgsWkbTypes.displayString(layer.wkbType()), "memory")
    layer.setCrs(crs)
    layer.dataProvider().addAttributes(fields)
    layer.updateFields()
    layer.dataProvider().addFeatures(features)
    layer.updateExtents()
