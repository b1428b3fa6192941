"""Vector layers as inputs. The user may edit or remove a layer in mid-run, so a run keeps none."""

from __future__ import annotations

import os
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import starmap
from typing import Any, Callable

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProcessingFeatureSource,
    QgsProject,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from ...core import FlowtileError
from ...core.common.wording import verbatim, without_secrets
from ...core.vectors.integrity import (
    LayerChoice,
    check_input,
    check_sources,
    datasets_behind,
    missing_nothing,
    read_whole,
)
from .resources import tr

SKIP_CHECKS = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
MOST_DEPTH = 8  # Of layers that use layers. Two may join each other.


def quoted_name(layer: Any) -> str:
    """Name a layer for a message."""
    return f"“{verbatim(without_secrets(layer.name()))}”"


def ids_in(source: QgsProcessingFeatureSource) -> list[int]:
    """List the features that the dialog's selection, filter and limit leave."""
    request = QgsFeatureRequest().setNoAttributes().setFlags(QgsFeatureRequest.Flag.NoGeometry)
    with closing(source.getFeatures(request, SKIP_CHECKS)) as features:
        return [feature.id() for feature in read_whole(features, source.sourceName())]


def _with_embedded(provider: str, source: str) -> Iterator[tuple[str, str]]:
    yield provider, source
    if provider == "virtual":
        for part in QgsVirtualLayerDefinition.fromUrl(QUrl.fromEncoded(source.encode())).sourceLayers():
            if part.source():
                yield from _with_embedded(part.provider(), part.source())


def sources_behind(layer: QgsMapLayer, project: QgsProject | None, depth: int = 0) -> Iterator[tuple[str, str]]:
    """Yield the provider and the source of a layer, and of all that it joins or queries."""
    yield from _with_embedded(layer.providerType(), layer.source())
    used_ids = [dependency.layerId() for dependency in layer.dependencies()]
    used_ids += [join.joinLayerId() for join in layer.vectorJoins()] if isinstance(layer, QgsVectorLayer) else []
    for used in map(project.mapLayer, used_ids) if project and depth < MOST_DEPTH else ():
        if used is not None:
            yield from sources_behind(used, project, depth + 1)


def _file_and_layer(provider: str, source: str) -> tuple[str, LayerChoice]:
    """Return a source's path as GDAL opens it, or "" for what is no file; and the name or number of its layer."""
    parts = QgsProviderRegistry.instance().decodeUri(provider, source) if provider in ("ogr", "delimitedtext") else {}
    path = "".join(parts.get(key) or "" for key in ("vsiPrefix", "path", "vsiSuffix"))
    return path, parts.get("layerName") or parts.get("layerId") or 0


class VectorInput:
    """A layer as it is now, with its unsaved edits. Make it on the layer's thread, and read it on any."""

    def __init__(self, layer: QgsVectorLayer, project: QgsProject | None, only: list[int] | None = None) -> None:
        self.fields = layer.fields()
        self.geometry = layer.wkbType()
        self.crs = layer.crs()
        self._name = quoted_name(layer)
        # It is told after any fault of the files, which names the cause better.
        self._damage = "" if layer.isValid() else tr("{} cannot be read. Repair its data source.").format(self._name)
        self._files = [(path, name) for path, name in starmap(_file_and_layer, sources_behind(layer, project)) if path]
        if layer.providerType() == "virtual":  # It would go on reading from other layers.
            request = QgsFeatureRequest() if only is None else QgsFeatureRequest().setFilterFids(only)
            try:
                with missing_nothing(self._name):
                    layer = layer.materialize(request)
            except FlowtileError as error:
                self._damage = str(error)
            only = None
        self._source = QgsVectorLayerFeatureSource(layer)
        self._only = only

    def check(self, check_cancel: Callable[[], None]) -> None:
        """Raise if a file of it has been lost or cut short. QGIS would give the features that are left."""
        for path, layer in self._files:
            for file in datasets_behind(path, layer):
                if os.path.isabs(file) and not file.startswith("/vsi") and not os.path.exists(file):
                    text = tr("A file of {} is gone: {}. Put it back, or repair the data source.")
                    raise FlowtileError(text.format(self._name, verbatim(file)))
            check_input(path, check_cancel, layer)
            check_sources(path, check_cancel, layer)
        if self._damage:
            raise FlowtileError(self._damage)

    def features(self, request: QgsFeatureRequest) -> Generator[QgsFeature, None, None]:
        """Close it: an open iterator holds one of a layer's four connections, and QGIS waits for ever for a fifth."""
        if self._only is not None:
            request = QgsFeatureRequest(request).setFilterFids(self._only)
        with closing(self._source.getFeatures(request)) as features:
            yield from read_whole(features, self._name)
