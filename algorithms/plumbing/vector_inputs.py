"""Vector layers as inputs. The user may edit or remove a layer in mid-run, so a run keeps none."""

from __future__ import annotations

import os
from collections.abc import Generator
from contextlib import closing
from typing import Any, Callable

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsProcessingFeatureSource,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)

from ...core import FlowtileError
from ...core.common.wording import verbatim, without_secrets
from ...core.vectors.integrity import check_input, read_whole
from .resources import tr

SKIP_CHECKS = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks


def quoted_name(layer: Any) -> str:
    """For a message."""
    return f"“{verbatim(without_secrets(layer.name()))}”"


def ids_in(source: QgsProcessingFeatureSource) -> list[int]:
    """Those that the dialog's selection, filter and limit leave."""
    request = QgsFeatureRequest().setNoAttributes().setFlags(QgsFeatureRequest.Flag.NoGeometry)
    with closing(source.getFeatures(request, SKIP_CHECKS)) as features:
        return [feature.id() for feature in read_whole(features, source.sourceName())]


def _in_memory(layer: QgsVectorLayer, only: list[int] | None) -> QgsVectorLayer:
    return layer.materialize(QgsFeatureRequest() if only is None else QgsFeatureRequest().setFilterFids(only))


class VectorInput:
    """A layer as it is now, with its unsaved edits. Make it on the layer's thread, and read it on any."""

    def __init__(self, layer: QgsVectorLayer, only: list[int] | None = None) -> None:
        self.fields = layer.fields()
        self.geometry = layer.wkbType()
        self.crs = layer.crs()
        self._name = quoted_name(layer)
        self._source = QgsVectorLayerFeatureSource(layer)
        self._only = only
        self._is_valid = layer.isValid()
        self._file = self._path = ""
        if layer.providerType() == "ogr":
            parts = QgsProviderRegistry.instance().decodeUri("ogr", layer.source())
            prefix, self._file, suffix = (parts.get(key) or "" for key in ("vsiPrefix", "path", "vsiSuffix"))
            self._path = prefix + self._file + suffix
        elif layer.providerType() == "delimitedtext":
            self._file = self._path = QgsProviderRegistry.instance().decodeUri("delimitedtext", layer.source())["path"]
        elif layer.providerType() == "virtual":  # It goes on reading from other layers.
            self._source = QgsVectorLayerFeatureSource(_in_memory(layer, only))
            self._only = None

    def check(self, check_cancel: Callable[[], None]) -> None:
        """Raise if its file has been lost or cut short. QGIS would give the features that are left."""
        is_local = os.path.isabs(self._file) and not self._path.startswith("/vsi")
        if is_local and not os.path.exists(self._file):
            raise FlowtileError(tr("The file of {} is gone. Repair the layer's data source.").format(self._name))
        if not self._is_valid:
            raise FlowtileError(tr("{} cannot be read. Repair its data source.").format(self._name))
        if self._path:
            check_input(self._path, check_cancel)

    def features(self, request: QgsFeatureRequest) -> Generator[QgsFeature, None, None]:
        """Close it: an open iterator holds one of a layer's four connections, and QGIS waits for ever for a fifth."""
        if self._only is not None:
            request = QgsFeatureRequest(request).setFilterFids(self._only)
        with closing(self._source.getFeatures(request)) as features:
            yield from read_whole(features, self._name)
