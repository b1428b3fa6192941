"""What a dialog from the toolbox begins with, when it is opened on the panel's DEM: the same edits and settings."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from typing import Any

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsFeatureRequest,
    QgsGeometry,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsVectorFileWriter,
    QgsWkbTypes,
)
from qgis.PyQt import sip

from ...algorithms.plumbing.fields import Columns, Layout
from ...algorithms.plumbing.kinds import FROM_A_DEM, holds_elevations
from ...algorithms.plumbing.sinks import add_batches
from ...algorithms.plumbing.vector_inputs import VectorInput
from ...core.common.errors import cannot_write
from .dem_layers import DemLayers
from .map_layers import CULVERTS, NUMBERED, WALLS, Shape
from .session import Session
from .state import OF_ROUTING, SETTINGS
from .steps import DRAWN, shapes_of

ROLES = {"CULVERTS": CULVERTS, "WALLS": WALLS}


def _in_a_file(name: str, columns: Columns, kind: Any, dem: DemLayers, shapes: Iterable[Shape]) -> str:
    """Write some shapes to a temporary file."""
    path = QgsProcessingUtils.generateTempFilename(name)
    fields = Layout(columns).fields
    options = QgsVectorFileWriter.SaveVectorOptions()
    writer = QgsVectorFileWriter.create(path, fields, kind, dem.crs, QgsCoordinateTransformContext(), options)
    try:
        if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
            raise cannot_write(path, writer.errorMessage())
        add_batches(writer, [[shape.as_feature(fields) for shape in shapes]], path)
    finally:
        sip.delete(writer)
    return path


def _together(session: Session, dem: DemLayers, drawn: list[QgsGeometry], given: str) -> str:
    """Put the panel's lines and a layer of the settings in one file, since a dialog takes one layer."""
    context = QgsProcessingContext()
    context.setProject(session.project)
    layer = QgsProcessingUtils.mapLayerFromString(given, context)
    if layer is None:
        return given  # The run says what is wrong with it.
    source = VectorInput(layer, session.project)
    source.check(lambda: None)
    request = QgsFeatureRequest().setNoAttributes().setDestinationCrs(dem.crs, context.transformContext())
    with closing(source.features(request)) as features:
        theirs = [feature.geometry() for feature in features if feature.hasGeometry()]
    kind = QgsWkbTypes.Type.Unknown  # Walls may be lines and polygons.
    return _in_a_file("panel_and_layer.gpkg", (), kind, dem, (Shape(shape, {}) for shape in (*drawn, *theirs)))


def values_for(session: Session, algorithm: QgsProcessingAlgorithm, selected: QgsMapLayer | None) -> dict[str, Any]:
    """Give the values for a dialog. There are none if it takes no raw DEM, or if another DEM is selected."""
    state, dem = session.state, session.dem
    is_on_another = selected is not None and holds_elevations(selected) and selected.id() not in state.dems
    if not (dem and state.dems and algorithm.kinds is FROM_A_DEM) or is_on_another:
        return {}
    session.show_layers(keeps_outdated=bool(session.doing))
    # What is not set in the panel has the default of scripts, and not what a dialog would preselect.
    values = {
        name: parameter.defaultValue()
        for name in OF_ROUTING
        if (parameter := algorithm.parameterDefinition(name)) and parameter.defaultValue() is not None
    }
    values.update(state.values(SETTINGS), INPUT=state.dems[0])
    if state.dems[1:]:
        values["ADJOINING"] = state.dems[1:]
    for name, kind in DRAWN.items():
        drawn = shapes_of(dem, state, kind)
        layer = session.layers.get(ROLES[name])
        if drawn and name in values and algorithm.parameterDefinition(name):
            values[name] = _together(session, dem, drawn, values[name])
        elif drawn and layer is not None:
            values[name] = layer.id()
    if algorithm.parameterDefinition("OUTLETS") and (found := session.results.found(state)):
        # Not their layer, whose fields are results. They are on their cells, and must not snap again.
        shapes = [Shape(one.outlet.geometry, {"number": edit.number, "name": edit.name or None}) for edit, one in found]
        values["OUTLETS"] = _in_a_file("panel_outlets.gpkg", NUMBERED, QgsWkbTypes.Type.Point, dem, shapes)
        values["SNAP_DISTANCE"] = 0
    return {name: value for name, value in values.items() if algorithm.parameterDefinition(name)}
