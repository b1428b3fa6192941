"""The panel's layers in the project. Each is known by a property, so that it is found again in a saved one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataProvider,
    QgsDistanceArea,
    QgsFeature,
    QgsGeometry,
    QgsLayerTreeGroup,
    QgsLayerTreeNode,
    QgsMapLayer,
    QgsMemoryProviderUtils,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...algorithms.panel_steps import ACCUMULATION_FILE, DIRECTIONS_FILE, RIVERS_FILE
from ...algorithms.plumbing import styles
from ...algorithms.plumbing.fields import Layout
from ...algorithms.plumbing.resources import tr
from ...core.basins import measures
from ...core.common import fields
from . import river_styles

ROLE = "flowtile/role"
NO_QUESTION_ON_CLOSING = "skipMemoryLayersCheck"
# The top one first.
ROLES = OUTLETS, CULVERTS, DOWNSTREAM, RIVERS, ACCUMULATION, CATCHMENTS, DIRECTIONS = (
    "outlets",
    "culverts",
    "downstream",
    "rivers",
    "accumulation",
    "catchments",
    "directions",
)
OF_THE_ROUTING = RIVERS, ACCUMULATION, DIRECTIONS
OF_THE_EDITS = CATCHMENTS, OUTLETS, DOWNSTREAM, CULVERTS
FILES = {RIVERS: RIVERS_FILE, ACCUMULATION: ACCUMULATION_FILE, DIRECTIONS: DIRECTIONS_FILE}


class Shape(NamedTuple):
    geometry: QgsGeometry
    values: Mapping[str, Any]  # By the names of fields.


def _role_of(layer: QgsMapLayer) -> str | None:
    """Return a layer's role. The property alone does not tell: it travels in styles, as in those of format 3's Save."""
    role = layer.customProperty(ROLE)
    if role in OF_THE_EDITS:
        return role if layer.providerType() == "memory" else None
    is_routing = role in OF_THE_ROUTING and Path(layer.source().partition("|")[0]).name == FILES[role]
    return role if is_routing else None


def is_ours(layer: QgsMapLayer) -> bool:
    return _role_of(layer) is not None


def _new_scratch_layer(role: str, crs: QgsCoordinateReferenceSystem) -> QgsVectorLayer:
    kinds = QgsWkbTypes.Type
    name, columns, geometry, style = {
        OUTLETS: (
            tr("Outlets"),
            (*fields.OUTLET_FIELDS, *measures.fields_of(measures.BASINS_LAST)),
            kinds.Point,
            styles.outlets(None, "total_km2"),
        ),
        CULVERTS: (tr("Culverts"), (), kinds.LineString, styles.line("#ff2fd0", 1.0)),
        DOWNSTREAM: (tr("Way downstream"), fields.DOWNSTREAM_FIELDS_WITH_FALL, kinds.LineString, styles.way_downstream),
        CATCHMENTS: (
            tr("Catchments"),
            measures.fields_of(measures.OF_CATCHMENTS),
            kinds.MultiPolygon,
            styles.basin_polygons(with_areas=False, opacity=100),
        ),
    }[role]
    layer = QgsMemoryProviderUtils.createMemoryLayer(name, Layout(columns).fields, geometry, crs)
    style(layer)
    layer.setReadOnly(True)  # It is filled anew at every click.
    layer.setCustomProperty(NO_QUESTION_ON_CLOSING, 1)  # It is filled again when the project opens.
    return layer


def _cell_metres(layer: QgsRasterLayer, project: QgsProject) -> float:
    ground = QgsDistanceArea()
    ground.setSourceCrs(layer.crs(), project.transformContext())
    if layer.crs().isValid():
        ground.setEllipsoid(layer.crs().ellipsoidAcronym())
    cell = QgsRectangle.fromCenterAndSize(
        layer.extent().center(), layer.rasterUnitsPerPixelX(), layer.rasterUnitsPerPixelY()
    )
    return math.sqrt(ground.measureArea(QgsGeometry.fromRect(cell)))


def _unfold(node: QgsLayerTreeNode, is_open: bool) -> None:
    """Open or close a node. The list hears only of a change, and may not show a new node as it is."""
    node.setExpanded(not is_open)
    node.setExpanded(is_open)


class MapLayers:
    def __init__(self, project: QgsProject) -> None:
        self._project = project

    def get(self, role: str) -> QgsMapLayer | None:
        layers = self._project.mapLayers().values()
        return next((layer for layer in layers if _role_of(layer) == role), None)

    def _group(self) -> QgsLayerTreeGroup:
        root = self._project.layerTreeRoot()
        group = next((group for group in root.findGroups(True) if group.customProperty(ROLE)), None)
        if group is None:
            group = root.insertGroup(0, "Flowtile")
            group.setCustomProperty(ROLE, "group")
        return group

    def _add(self, role: str, layer: QgsMapLayer) -> None:
        layer.setCustomProperty(ROLE, role)
        group = self._group()
        above = ROLES[: ROLES.index(role)]
        place = sum(_role_of(node.layer()) in above for node in group.findLayers() if node.layer())
        node = group.insertLayer(place, self._project.addMapLayer(layer, False))
        _unfold(node, False)
        node.setItemVisibilityChecked(role != DIRECTIONS)
        if len(group.children()) == 1:
            _unfold(group, True)

    def rise_above(self, layer_ids: Sequence[str]) -> None:
        """Move the panel's layers to a new group at the top, if any of some others would hide them."""
        root = self._project.layerTreeRoot()
        nodes = root.findLayers()
        ours = [node for node in nodes if node.layer() is not None and is_ours(node.layer())]
        if not (ours and any(node.layerId() in layer_ids for node in nodes[: nodes.index(ours[0])])):
            return
        old_group = self._group()
        old_group.removeCustomProperty(ROLE)
        self._group().insertChildNodes(0, [node.clone() for node in ours])
        for node in ours:
            node.parent().removeChildNode(node)
        if not old_group.children():
            old_group.parent().removeChildNode(old_group)

    def _remove(self, roles: Sequence[str]) -> None:
        self._project.removeMapLayers([layer.id() for layer in map(self.get, roles) if layer is not None])

    def routing_folder(self) -> Path | None:
        layer = self.get(ACCUMULATION)
        return None if layer is None else Path(layer.source()).parent

    def _largest_river(self) -> float | None:
        rivers = self.get(RIVERS)
        return river_styles.largest_of(rivers) if rivers is not None and rivers.isValid() else None

    def move_to(self, folder: Path, keeps_stream_area: bool) -> None:
        """Point the layers at a new routing, as the user has styled them. Those whose styles would mislead go."""
        largest = self._largest_river()
        for role, name in FILES.items():
            layer = self.get(role)
            if layer is not None and layer.isValid() and keeps_stream_area and (folder / name).exists():
                options = QgsDataProvider.ProviderOptions()
                layer.setDataSource(str(folder / name), layer.name(), layer.providerType(), options)
                layer.setCrs(layer.dataProvider().crs())
                layer.triggerRepaint()
            else:
                self._remove([role])
        if largest != self._largest_river():
            self._remove([RIVERS])

    def show_routing(self, folder: Path, stream_area: float) -> None:
        """Add those of its layers that are missing."""
        # Or QGIS would read statistics for a style of its own.
        plain = QgsRasterLayer.LayerOptions(False)
        plain.skipCrsValidation = True
        if self.get(ACCUMULATION) is None:
            totals = QgsRasterLayer(str(folder / ACCUMULATION_FILE), tr("Small streams"), "gdal", plain)
            river_styles.small_streams(stream_area, _cell_metres(totals, self._project))(totals)
            self._add(ACCUMULATION, totals)
        if self.get(DIRECTIONS) is None and (folder / DIRECTIONS_FILE).exists():
            directions = QgsRasterLayer(str(folder / DIRECTIONS_FILE), tr("Flow direction"), "gdal", plain)
            styles.directions("flowtile")(directions)
            self._add(DIRECTIONS, directions)
        if self.get(RIVERS) is None:
            options = QgsVectorLayer.LayerOptions(self._project.transformContext(), False)
            options.skipCrsValidation = True
            rivers = QgsVectorLayer(str(folder / RIVERS_FILE), tr("Rivers"), "ogr", options)
            rivers.setReadOnly(True)  # The next routing replaces it.
            river_styles.rivers(stream_area)(rivers)
            self._add(RIVERS, rivers)

    def fill(self, role: str, shapes: Sequence[Shape], crs: QgsCoordinateReferenceSystem) -> None:
        """Replace the features of a role's layer. A layer is added only once it has something to show."""
        layer = self.get(role)
        if layer is None and not shapes:
            return
        if layer is None:
            layer = _new_scratch_layer(role, crs)
            self._add(role, layer)
        features = []
        for geometry, values in shapes:
            feature = QgsFeature(layer.fields())
            feature.setGeometry(geometry)
            feature.setAttributes([values.get(name) for name in layer.fields().names()])
            features.append(feature)
        layer.setCrs(crs)
        layer.dataProvider().truncate()
        layer.dataProvider().addFeatures(features)
        layer.updateExtents()
        layer.reload()  # For an open attribute table.
        layer.triggerRepaint()

    def to_save(self) -> list[QgsVectorLayer]:
        return [layer for layer in map(self.get, (*OF_THE_EDITS, RIVERS)) if layer is not None]

    def let_go(self) -> None:
        """Remove the routing. What the user clicked stays, as ordinary scratch layers."""
        layers = {role: self.get(role) for role in OF_THE_EDITS}
        self._remove(
            [*OF_THE_ROUTING, *(role for role, layer in layers.items() if layer is not None and not len(layer))]
        )
        for layer in map(self.get, OF_THE_EDITS):
            if layer is not None:
                layer.removeCustomProperty(ROLE)
                layer.removeCustomProperty(NO_QUESTION_ON_CLOSING)
                layer.setReadOnly(False)
        root = self._project.layerTreeRoot()
        for group in [group for group in root.findGroups(True) if group.customProperty(ROLE)]:
            group.removeCustomProperty(ROLE)
            group.setName(tr("Earlier catchments"))
            if not group.children():
                group.parent().removeChildNode(group)
