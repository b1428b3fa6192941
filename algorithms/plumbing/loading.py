"""Results in the project: new layers in their style and order, and old ones whose files a run replaces."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataProvider,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
)
from qgis.PyQt.QtCore import QThread

from . import desktop
from .layers import Location
from .styles import Style


class _Styler(QgsProcessingLayerPostProcessorInterface):
    waiting: set[_Styler] = set()  # noqa: RUF012 - QGIS keeps no Python reference to a post-processor.

    def __init__(self, style: Style | None, depth: int, arrived: dict[int, str] | None) -> None:
        super().__init__()
        self._style = style
        self._depth = depth
        self._arrived = arrived
        self.waiting.add(self)

    def postProcessLayer(self, layer: Any, context: QgsProcessingContext, feedback: Any) -> None:
        if self._style:
            self._style(layer)
        if self._arrived is not None and context.project():
            self._arrived[self._depth] = layer.id()
            top_first = [self._arrived[depth] for depth in sorted(self._arrived)]
            _restack(context.project().layerTreeRoot(), top_first)
            # The next results go in above the selected layer, and would be hidden under these.
            desktop.select(context.project().mapLayer(top_first[0]))
        layer.triggerRepaint()
        self.waiting.discard(self)


def _restack(root: Any, layer_ids: list[str]) -> None:
    nodes = [node for node in map(root.findLayer, layer_ids) if node]
    if len(nodes) > 1 and all(node.parent() == nodes[0].parent() for node in nodes):
        group = nodes[0].parent()
        group.insertChildNodes(min(map(group.children().index, nodes)), [node.clone() for node in nodes])
        for node in nodes:
            group.removeChildNode(node)


def style_and_stack(context: QgsProcessingContext, styles: Mapping[str, Style | None]) -> None:
    """Style the results and stack them in the order of ``styles``. QGIS sorts the layers itself from 3.32 on."""
    arrived: dict[int, str] = {}
    for depth, (result, style) in enumerate(styles.items()):
        if context.willLoadLayerOnCompletion(result):
            details = context.layerToLoadOnCompletionDetails(result)
            if sorts := hasattr(details, "layerSortKey"):
                details.layerSortKey = len(styles) - depth
            details.setPostProcessor(_Styler(style, depth, None if sorts else arrived))


def _layers_at(location: Location, context: QgsProcessingContext) -> list[QgsMapLayer]:
    project = context.project()
    if not project or project.thread() != QThread.currentThread():
        return []
    return [layer for layer in project.mapLayers().values() if location.overlaps(Location.of(layer))]


def save_statistics(replaced: Mapping[str, Location], context: QgsProcessingContext) -> None:
    """Have GDAL write the statistics of replaced files now, while the run can still clear them away."""
    for location in replaced.values():
        for layer in _layers_at(location, context):
            layer.reload()


def show_results(
    replaced: Mapping[str, Location], styles: Mapping[str, Style | None], context: QgsProcessingContext
) -> None:
    """Point the layers of replaced files at the new ones. Reloading would keep the old type, extent and CRS."""
    for output, location in replaced.items():
        for layer in _layers_at(location, context):
            layer.reload()
            layer.setCrs(QgsCoordinateReferenceSystem())
            options = QgsDataProvider.ProviderOptions()
            options.transformContext = context.transformContext()
            layer.setDataSource(layer.source(), layer.name(), layer.providerType(), options, True)
            if layer.isValid() and (style := styles.get(output)):
                style(layer)
            layer.triggerRepaint()
