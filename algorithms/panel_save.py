"""The panel's Save: several layers with their styles, as one GeoPackage."""

from __future__ import annotations

import json
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

from qgis.core import QgsCoordinateTransformContext, QgsFeatureRequest, QgsProcessingContext, QgsVectorFileWriter
from qgis.PyQt import sip

from ..core.common.errors import cannot_write
from ..core.rasters.destination import Destination
from ..core.rasters.gdal_calls import writing
from ..core.vectors.integrity import FEATURES_BETWEEN_PAUSES, check_written
from .panel_steps import orders_parameter
from .plumbing import parameters, saved_styles
from .plumbing.base import ONE_STEP, Algorithm
from .plumbing.call import Call
from .plumbing.resources import tr
from .plumbing.sinks import add_batches
from .plumbing.vector_inputs import VectorInput


class _Layer(NamedTuple):
    name: str
    source: VectorInput
    qml: str
    feature_count: int


def _write(call: Call, destination: Destination, layer: _Layer) -> None:
    source = layer.source
    source.check(call.check_cancel)
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.layerName = layer.name
    if destination.draft.exists():
        options.actionOnExistingFile = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
    writer = QgsVectorFileWriter.create(
        str(destination.draft), source.fields, source.geometry, source.crs, QgsCoordinateTransformContext(), options
    )

    def next_batch() -> list[Any]:
        call.check_cancel()
        return list(islice(features, FEATURES_BETWEEN_PAUSES))

    try:
        if writer.hasError():
            raise cannot_write(destination.path, writer.errorMessage())
        with closing(source.features(QgsFeatureRequest())) as features:
            add_batches(writer, iter(next_batch, []), destination.path)
    finally:
        sip.delete(writer)
    check_written(destination, layer.feature_count, call.check_cancel, layer.name)


class SaveLayers(Algorithm):
    key = "savelayers"
    group_key = ONE_STEP

    def displayName(self) -> str:
        return tr("Saving the layers")

    def define(self) -> list[parameters.Parameter]:
        return [orders_parameter()]

    def prepareAlgorithm(self, values: dict[str, Any], context: QgsProcessingContext, feedback: Any) -> bool:
        layers = map(context.project().mapLayer, json.loads(values["ORDERS"])["layers"])
        self._to_save = [
            _Layer(one.name(), VectorInput(one, None), saved_styles.qml_of(one), len(one)) for one in layers
        ]
        return super().prepareAlgorithm(values, context, feedback)

    def compute(self, call: Call) -> None:
        layers = self._to_save
        self._to_save = []
        # The panel has checked that it holds only what an earlier Save wrote.
        destination = call.publisher.claim(json.loads(call.text("ORDERS"))["path"], whatever_it_holds=True)
        for done, layer in enumerate(layers, start=1):
            _write(call, destination, layer)
            call.feedback.progress(done / len(layers))
        with writing(destination.path):
            saved_styles.store_in_geopackage(destination.draft, [layer.qml for layer in layers])
