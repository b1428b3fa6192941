"""The panel's layers in the project. Each is known by a property, so that it is found again in a saved one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataProvider,
    QgsFeature,
    QgsFields,
    QgsGeometry,
    QgsLayerTreeGroup,
    QgsLayerTreeNode,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ...algorithms.panel_steps import ACCUMULATION_FILE, CROSSINGS_FILE, DIRECTIONS_FILE, RIVERS_FILE
from ...algorithms.plumbing import styles
from ...algorithms.plumbing.fields import Columns, Layout
from ...algorithms.plumbing.kinds import OWNER, RELIEF, ROLE
from ...algorithms.plumbing.resources import tr
from ...core.basins import measures
from ...core.common import colours, fields
from ...core.common.system import same_file
from . import map_styles
from .dem_layers import DemLayers
from .state import Routed

NO_QUESTION_ON_CLOSING = "skipMemoryLayersCheck"
GIVEN_NAME = "flowtile/name"  # That of the water, unless the user has renamed it since.
LABELLED_IN = "flowtile/units"  # The system of units in the labels of the outlets.
OUTLETS, CULVERTS, WALLS, CROSSINGS, PATHS = "outlets", "culverts", "walls", "crossings", "paths"
DOWNSTREAM, RIVERS, ACCUMULATION, WATER = "downstream", "rivers", "accumulation", "water"
CATCHMENTS, DIRECTIONS = "catchments", "directions"
# The top one first.
ROLES = (
    *(OUTLETS, CULVERTS, WALLS, CROSSINGS, PATHS, DOWNSTREAM, RIVERS, ACCUMULATION),
    *(WATER, CATCHMENTS, DIRECTIONS, RELIEF),
)
UNTICKED = PATHS, DIRECTIONS
OF_THE_EDITS = CATCHMENTS, OUTLETS, DOWNSTREAM, PATHS, CULVERTS, WALLS
FILES = {RIVERS: RIVERS_FILE, CROSSINGS: CROSSINGS_FILE, ACCUMULATION: ACCUMULATION_FILE, DIRECTIONS: DIRECTIONS_FILE}
NAMED = (("name", str),)
NUMBERED = (("number", int), *NAMED)


class Shape(NamedTuple):
    geometry: QgsGeometry
    values: Mapping[str, Any]  # By the names of fields.

    def as_feature(self, fields: QgsFields) -> QgsFeature:
        feature = QgsFeature(fields)
        feature.setGeometry(self.geometry)
        feature.setAttributes([self.values.get(name) for name in fields.names()])
        return feature


class _Kind(NamedTuple):
    """A layer of the edits, or of what follows from them."""

    name: str
    geometry: str
    columns: Columns
    style: styles.Style


def _kind_of(role: str) -> _Kind:
    of_outlets = (*fields.OUTLET_FIELDS, *measures.fields_of(measures.BASINS_LAST), *NAMED)
    of_catchments = (*measures.fields_of(measures.OF_CATCHMENTS), *NAMED)
    of_culverts = (*NUMBERED, *((number.field, float) for number in fields.CROSSING_NUMBERS))
    polygons = styles.basin_polygons(with_areas=False, opacity=80)
    return {
        OUTLETS: _Kind(tr("Outlets"), "Point", of_outlets, styles.outlets("name", "total_km2")),
        CULVERTS: _Kind(
            tr("Culverts"), "LineString", of_culverts, styles.drawn_lines(colours.CROSSINGS["culvert"], "C")
        ),
        WALLS: _Kind(tr("Walls"), "LineString", NUMBERED, styles.drawn_lines(colours.WALL, "W")),
        PATHS: _Kind(tr("Longest flow paths"), "LineString", measures.fields_of(measures.OF_PATHS), styles.flow_paths),
        DOWNSTREAM: _Kind(
            tr("Way downstream"), "LineString", fields.DOWNSTREAM_FIELDS_WITH_FALL, styles.way_downstream
        ),
        CATCHMENTS: _Kind(tr("Catchments"), "MultiPolygon", of_catchments, polygons),
    }[role]


def _role_of(layer: QgsMapLayer) -> str | None:
    """Return a layer's role. The property alone does not tell, since it travels in styles and copies."""
    role = layer.customProperty(ROLE)
    if owner := layer.customProperty(OWNER):
        return role if owner == layer.id() else None
    # Format 3 has no owners.
    if role in OF_THE_EDITS:
        return role if layer.providerType() == "memory" else None
    return role if role in FILES and Path(layer.source().partition("|")[0]).name == FILES[role] else None


def is_ours(layer: QgsMapLayer) -> bool:
    return _role_of(layer) is not None


def point_at(layer: QgsMapLayer, source: str, provider: str) -> None:
    """Give a layer other data, and keep its style."""
    layer.setCustomProperty(OWNER, layer.id())
    layer.setDataSource(source, layer.name(), provider, QgsDataProvider.ProviderOptions())
    layer.triggerRepaint()


def _raster(source: Path | str, name: str) -> QgsRasterLayer:
    # Or QGIS would read statistics for a style of its own.
    plain = QgsRasterLayer.LayerOptions(False)
    plain.skipCrsValidation = True
    return QgsRasterLayer(str(source), name, "gdal", plain)


def _vector(source: Path | str, name: str, provider: str) -> QgsVectorLayer:
    options = QgsVectorLayer.LayerOptions(QgsProject.instance().transformContext(), False)
    options.skipCrsValidation = True
    layer = QgsVectorLayer(str(source), name, provider, options)
    layer.setReadOnly(True)  # The panel replaces what it holds.
    return layer


def _shaded_copy(dem: QgsRasterLayer, name: str, z_factor: float) -> QgsRasterLayer:
    layer = _raster(dem.source(), name)
    layer.setCrs(dem.crs())
    layer.dataProvider().setUserNoDataValue(1, dem.dataProvider().userNoDataValues(1))
    map_styles.relief(z_factor)(layer)
    return layer


def _set_columns(layer: QgsVectorLayer, columns: Columns) -> None:
    wanted = Layout(columns).fields
    provider = layer.dataProvider()
    if wanted.names() != provider.fields().names():
        provider.deleteAttributes(provider.attributeIndexes())
        provider.addAttributes(wanted.toList())
        layer.updateFields()


def _unfold(node: QgsLayerTreeNode, is_open: bool) -> None:
    """Open or close a node. The list hears only of a change, and may not show a new node as it is."""
    node.setExpanded(not is_open)
    node.setExpanded(is_open)


class MapLayers:
    def __init__(self, project: QgsProject) -> None:
        self._project = project
        self._was_ticked: dict[str, bool] = {}  # By the roles of layers that were removed, to be made again.

    def all_of(self, role: str) -> list[QgsMapLayer]:
        return [layer for layer in self._project.mapLayers().values() if _role_of(layer) == role]

    def get(self, role: str) -> QgsMapLayer | None:
        return next(iter(self.all_of(role)), None)

    def _group(self) -> QgsLayerTreeGroup:
        root = self._project.layerTreeRoot()
        group = next((group for group in root.findGroups(True) if group.customProperty(ROLE)), None)
        if group is None:
            group = root.insertGroup(0, "Flowtile")
            group.setCustomProperty(ROLE, "group")
        return group

    def _add(self, role: str, layer: QgsMapLayer) -> None:
        layer.setCustomProperty(ROLE, role)
        layer.setCustomProperty(OWNER, layer.id())
        group = self._group()
        above = ROLES[: ROLES.index(role)]
        place = sum(_role_of(node.layer()) in above for node in group.findLayers() if node.layer())
        node = group.insertLayer(place, self._project.addMapLayer(layer, False))
        _unfold(node, False)
        node.setItemVisibilityChecked(self._was_ticked.pop(role, role not in UNTICKED))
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

    def remove(self, *roles: str) -> None:
        for role in roles:
            for layer in self.all_of(role):
                if node := self._project.layerTreeRoot().findLayer(layer.id()):
                    self._was_ticked[role] = node.itemVisibilityChecked()
                self._project.removeMapLayer(layer.id())
                # QGIS 3.44 leaves the removed layer painted, until one that is shown asks for a new map.
                for shown in self._project.layerTreeRoot().checkedLayers():
                    if shown.isSpatial():
                        shown.triggerRepaint()
                        break

    def remove_routing(self) -> None:
        self.remove(*FILES, WATER, RELIEF)
        self._was_ticked.clear()
        for group in self._project.layerTreeRoot().findGroups(True):
            if group.customProperty(ROLE) and not group.children():
                group.parent().removeChildNode(group)

    def routing_folder(self) -> Path | None:
        layer = self.get(ACCUMULATION)
        return None if layer is None else Path(layer.source()).parent

    def _largest_river(self) -> float | None:
        rivers = self.get(RIVERS)
        return map_styles.largest_of(rivers) if rivers is not None and rivers.isValid() else None

    def move_to(self, folder: Path, keeps_stream_area: bool) -> None:
        """Point the layers at another routing, as the user has styled them. Those whose styles would mislead go."""
        largest = self._largest_river()
        for role in (*FILES, WATER):
            layer = self.get(role)
            file = None if layer is None else folder / FILES.get(role, Path(layer.source()).name)
            if layer is not None and layer.isValid() and keeps_stream_area and file and file.exists():
                point_at(layer, str(file), layer.providerType())
                layer.setCrs(layer.dataProvider().crs())
            else:
                self.remove(role)
        if largest != self._largest_river():
            self.remove(RIVERS)

    def show_routing(self, folder: Path, routed: Routed, dem: DemLayers, has_crossings: bool) -> None:
        """Add those of its layers that are missing."""
        if self.get(ACCUMULATION) is None:
            totals = _raster(folder / ACCUMULATION_FILE, tr("Small streams"))
            map_styles.small_streams(routed.stream_area, dem.cell_metres())(totals)
            self._add(ACCUMULATION, totals)
        if self.get(DIRECTIONS) is None and (folder / DIRECTIONS_FILE).exists():
            directions = _raster(folder / DIRECTIONS_FILE, tr("Flow direction"))
            styles.directions("flowtile")(directions)
            self._add(DIRECTIONS, directions)
        if self.get(RIVERS) is None:
            rivers = _vector(folder / RIVERS_FILE, tr("Rivers"), "ogr")
            map_styles.rivers(routed.stream_area)(rivers)
            self._add(RIVERS, rivers)
        if self.get(CROSSINGS) is None and has_crossings:
            crossings = _vector(folder / CROSSINGS_FILE, tr("Crossings"), "ogr")
            styles.crossings(crossings, shows_culverts=False)  # They have their own layers.
            self._add(CROSSINGS, crossings)

    def show_relief(self, dem: DemLayers, metres_per_elevation: float) -> None:
        """Add a shaded copy of each tile of the DEM, unless they are there."""
        if self.get(RELIEF) is None:
            z_factor = metres_per_elevation / dem.metres_per_unit()[1]
            for tile in dem.layers:
                name = tr("Shaded relief") if len(dem.layers) == 1 else tr("Relief of {}").format(tile.name())
                self._add(RELIEF, _shaded_copy(tile, name, z_factor))

    def show_water(self, file: Path, name: str, style: styles.Style) -> None:
        """Show a raster of depths, unless it is shown. Another value is ticked even if the last was not."""
        layer = self.get(WATER)
        is_same = layer is not None and layer.isValid() and same_file(layer.source(), file)
        if layer is not None and not is_same:
            self.remove(WATER)
            self._was_ticked.pop(WATER, None)
        if not is_same:
            layer = _raster(file, name)
            style(layer)
            self._add(WATER, layer)
        if layer is not None and layer.customProperty(GIVEN_NAME) != name:
            layer.setName(name)
            layer.setCustomProperty(GIVEN_NAME, name)

    def has(self, role: str) -> bool:
        layer = self.get(role)
        return layer is not None and layer.isValid()

    def fill(self, role: str, shapes: Sequence[Shape], crs: QgsCoordinateReferenceSystem, system: str) -> None:
        """Replace the features of a role's layer. A layer is added only once it has something to show."""
        layer = self.get(role)
        if layer is None and not shapes:
            return
        kind = _kind_of(role)
        if layer is None:
            layer = _vector(kind.geometry, kind.name, "memory")
            layer.setCustomProperty(NO_QUESTION_ON_CLOSING, 1)  # It is stored with the project.
            kind.style(layer)
            self._add(role, layer)
        elif layer.providerType() != "memory":
            point_at(layer, kind.geometry, "memory")
        if role == OUTLETS and layer.customProperty(LABELLED_IN) != system:
            styles.label_outlets(layer, "name", "total_km2", system)
            layer.setCustomProperty(LABELLED_IN, system)
        named = (name for shape in shapes[:1] for name in shape.values)
        of_land = [(name, float) for name in named if measures.is_of_overlay(name)]
        layer.dataProvider().truncate()
        _set_columns(layer, [*kind.columns, *of_land])

        own_fields = layer.dataProvider().fields()
        layer.setCrs(crs)
        layer.dataProvider().addFeatures([shape.as_feature(own_fields) for shape in shapes])
        layer.updateExtents()
        layer.reload()  # For an open attribute table.
        layer.triggerRepaint()

    def of_the_edits(self) -> list[QgsVectorLayer]:
        return [layer for layer in map(self.get, OF_THE_EDITS) if layer is not None]

    def to_save(self) -> list[QgsVectorLayer]:
        return [*self.of_the_edits(), *self.all_of(RIVERS), *self.all_of(CROSSINGS)]
