"""The results inside the project's file, so that a QGIS with no Flowtile shows them.

While the user works they are in memory. As the project is saved they go into a GeoPackage among its attached files, and
their layers read that until the next change.
"""

from __future__ import annotations

import os
from collections.abc import Sequence

from qgis.core import QgsProject, QgsVectorFileWriter, QgsVectorLayer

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
