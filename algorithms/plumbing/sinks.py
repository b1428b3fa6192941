"""Feature outputs. A file is written as a draft, as a raster is. Only a server or a .gdb is written directly."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any, Callable, NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsFeature,
    QgsFeatureSink,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsVectorFileWriter,
)
from qgis.PyQt import sip

from ...core import FlowtileError
from ...core.common.errors import cannot_write
from ...core.jobs.publishing import Publisher
from ...core.rasters.destination import Destination, layer_name
from ...core.vectors.integrity import check_written
from ...core.vectors.shared_files import SharedFile, default_layer
from .fields import Columns, Layout, without_formula
from .given_outlets import GivenOutlet
from .layers import Location, property_of
from .resources import tr

# QGIS offers these, and then adds another extension to the name.
_JSON_EXTENSIONS = ("json", "geojsonl", "geojsons")
_PROVIDER_PREFIX = re.compile(r"\w{2,}:")


def _defined(value: Any) -> QgsProcessingOutputLayerDefinition:
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        return value
    return QgsProcessingOutputLayerDefinition(value if isinstance(value, QgsProperty) else str(value or ""))


def target_of(value: Any, context: QgsProcessingContext) -> str:
    """Return where an output parameter points, or "" if it is not wanted. Unlike QGIS's readers, it creates nothing."""
    return property_of(_defined(value), "sink").valueAsString(context.expressionContext())[0]


def is_temporary_target(target: str) -> bool:
    return target == QgsProcessing.TEMPORARY_OUTPUT or target.startswith("memory:")


def location_of_target(target: str) -> Location | None:
    """Return an output's file, and its layer if only that is replaced. None for memory, temporary and database ones."""
    if target.startswith("ogr:") and (uri := QgsDataSourceUri(target[4:])).database():
        return Location(uri.database(), uri.table())
    target = target.removeprefix("ogr:")
    if not target or is_temporary_target(target) or _PROVIDER_PREFIX.match(target):
        return None
    path, _, layer = target.partition("|")
    return Location(path, layer.removeprefix("layername="))


class FeatureSchema(NamedTuple):
    """What the features of an output are like."""

    layout: Layout
    geometry: Any
    crs: QgsCoordinateReferenceSystem
    points: Sequence[GivenOutlet]  # Whose attributes they may carry.


class Caller(NamedTuple):
    publisher: Publisher
    check_cancel: Callable[[], None]


class Features:
    """Fills any QGIS sink, in one go."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        name: str,
        value: Any,
        context: QgsProcessingContext,
        shape: FeatureSchema,
        caller: Caller,
    ) -> None:
        self._algorithm = algorithm
        self._name = name
        self._context = context
        self.shape = shape
        self._definition = _defined(value)
        self._destination: Destination | None = None
        self._layer = ""  # Only in a file that keeps its other contents.
        self._is_written = False
        self._check_cancel = caller.check_cancel
        self.result = ""
        target = target_of(value, context)
        location = location_of_target(target)
        appends = self._definition.useRemapping()
        # A geodatabase is a folder, whose tables are changed in place.
        if location is None or (
            location.path.lower().endswith(".gdb") and target.startswith("ogr:") and location.layer
        ):
            if not is_temporary_target(target):
                caller.publisher.claim_directly(*(location or (target,)))
            return
        if location.layer or appends or target.startswith("ogr:"):
            self._layer = location.layer or default_layer(Path(location.path), appends)
            self._destination = caller.publisher.claim_layer(location.path, self._layer, appends)
            self.result = f"{location.path}|layername={self._layer}" if location.layer else location.path
        else:
            self.result = str(self._named_for_its_format(Path(location.path)))
            self._destination = caller.publisher.claim(self.result)

    def _named_for_its_format(self, path: Path) -> Path:
        """Give a path its format's extension, or QGIS's writer would add one of its own."""
        if not path.suffix:
            return Path(f"{path}.{self._algorithm.parameterDefinition(self._name).defaultFileExtension()}")
        driver = QgsVectorFileWriter.driverForExtension(path.suffix.lower())
        facts = QgsVectorFileWriter.MetaData()
        extensions = [path.suffix[1:]] if driver else ["gpkg"]
        if driver and QgsVectorFileWriter.driverMetadata(driver, facts):
            extensions = facts.ext.split()
        if path.suffix[1:] not in (*extensions, *_JSON_EXTENSIONS):
            raise FlowtileError(
                tr("QGIS cannot write a file named {}. End it in .{}.").format(path.name, extensions[0])
            )
        return path

    def add_columns(self, columns: Columns) -> None:
        self.shape.layout.append(columns)

    def write(self, tables: Iterable[Any]) -> None:
        """Write the core's tables. The core writes a GeoPackage of its own fields many times faster than a sink."""
        layout, geometry, crs, _ = self.shape
        destination = self._destination
        if destination and destination.path.suffix == ".gpkg" and layout.own_columns and not self._layer:
            from ...core.vectors.files import Schema, write_features

            wkt = crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL)
            schema = Schema(int(geometry), layout.own_columns)
            write_features(destination, "GPKG", wkt, schema, self._check_cancel, tables)
            self._is_written = True
        else:
            self.write_batches(map(self._features_of, tables))

    def _features_of(self, table: Any) -> list[QgsFeature]:
        features = []
        points = repeat(0) if table.points is None else table.points.tolist()
        for (wkb, values), point in zip(table.rows(), points):
            geometry = QgsGeometry()
            geometry.fromWkb(wkb)
            features.append(self.feature(geometry, values, point))
        return features

    def feature(self, geometry: QgsGeometry, values: Sequence[Any], point: int) -> QgsFeature:
        """Make a feature with the attributes of the point of that number, if it is not 0."""
        theirs = self.shape.points[point - 1].attributes if point else ()
        theirs = [without_formula(value, self._extension) for value in theirs]
        feature = QgsFeature(self.shape.layout.fields)
        feature.setGeometry(geometry)
        feature.setAttributes(self.shape.layout.row(values, theirs))
        return feature

    @property
    def _extension(self) -> str:
        return self._destination.path.suffix if self._destination else ""

    def write_batches(self, batches: Iterable[list[QgsFeature]]) -> None:
        self._is_written = True
        destination = self._destination
        if destination is None:
            self.result, _ = self._fill(self._definition, self._context, batches)
            return
        earlier = destination.begin_layer(self._layer) if isinstance(destination, SharedFile) else 0
        # A context of its own, since one keeps open the layer that it appends to.
        context = QgsProcessingContext()
        context.copyThreadSafeSettings(self._context)
        try:
            _, shapes = self._fill(self._draft_definition(destination), context, batches)
        finally:
            sip.delete(context)
        _take_back_name(destination.draft)
        check_written(destination, earlier + shapes, self._check_cancel, self._layer)

    def _draft_definition(self, destination: Destination) -> QgsProcessingOutputLayerDefinition:
        appends = self._definition.useRemapping()
        draft = destination.draft
        # Given a plain name, QGIS replaces the whole file, or appends in the form of its first layer.
        if isinstance(destination, SharedFile) and (destination.layer_count > 1 or not appends):
            uri = QgsDataSourceUri(target_of(self._definition, self._context).removeprefix("ogr:"))
            uri.setDatabase(str(draft))
            uri.setDataSource("", self._layer, uri.geometryColumn() or "geom")
            definition = _defined(f"ogr:{uri.uri()}")
        else:
            definition = _defined(str(draft))
        name = self._layer or layer_name(draft)
        renamed = {} if name == draft.stem else {"layerName": name}
        definition.createOptions = {**renamed, **self._definition.createOptions}
        if appends:
            definition.setRemappingDefinition(self._definition.remappingDefinition())
        return definition

    def _fill(
        self,
        definition: QgsProcessingOutputLayerDefinition,
        context: QgsProcessingContext,
        batches: Iterable[list[QgsFeature]],
    ) -> tuple[str, int]:
        """Open a sink, fill it and close it. Returns QGIS's name for it, and how many features have a geometry."""
        values = {self._name: definition}
        layout, geometry, crs, _ = self.shape
        fields = layout.fields_without_formulas(self._extension)
        # The parts of a multipoint share their feature's id.
        flags = QgsFeatureSink.SinkFlags(QgsFeatureSink.SinkFlag.RegeneratePrimaryKey)
        try:
            sink, name = self._algorithm.parameterAsSink(values, self._name, context, fields, geometry, crs, flags)
        except QgsProcessingException as error:
            raise cannot_write(self.result or target_of(definition, context), str(error)) from None
        if sink is None:
            raise FlowtileError(self._algorithm.invalidSinkError(values, self._name))
        try:
            return name, add_batches(sink, batches, self.result or name)
        finally:
            sip.delete(sink)

    def complete(self) -> None:
        if not self._is_written:
            self.write_batches([])
        project = self._definition.destinationProject
        if self._destination and project:
            name = self._definition.destinationName or self._algorithm.parameterDefinition(self._name).description()
            details = QgsProcessingContext.LayerDetails(name, project, self._name, QgsProcessingUtils.LayerHint.Vector)
            self._context.addLayerToLoadOnCompletion(self.result, details)


def add_batches(sink: QgsFeatureSink, batches: Iterable[list[QgsFeature]], name: object) -> int:
    """Add features to a sink, and return how many of them have a geometry."""

    def check(succeeded: bool) -> None:
        if not succeeded:
            raise cannot_write(name, sink.lastError() or tr("features are missing"))

    shapes = 0
    for features in batches:
        check(sink.addFeatures(features, QgsFeatureSink.Flag.FastInsert))
        shapes += sum(feature.hasGeometry() for feature in features)
    check(sink.flushBuffer())
    return shapes


def _take_back_name(draft: Path) -> None:
    if draft.suffix[1:] in _JSON_EXTENSIONS:
        for renamed in draft.parent.glob("[!.]*json*"):
            renamed.rename(draft)
