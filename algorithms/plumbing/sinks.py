"""Feature outputs. A plain file takes its name only when it is complete, as a raster does."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any, Callable, NamedTuple

from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsFeature,
    QgsFeatureSink,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsVectorFileWriter,
)

from ...core import FlowtileError
from ...core.common.errors import cannot_write
from ...core.jobs.publishing import AN_OUTPUT, Publisher
from ...core.rasters.destination import layer_name
from ...core.rasters.gdal_calls import try_open
from .fields import Layout
from .layers import Location, Outlet, property_of
from .resources import tr

# QGIS offers these, and then adds another extension to the name.
_JSON_EXTENSIONS = ("json", "geojsonl", "geojsons")
_PROVIDER_PREFIX = re.compile(r"\w{2,}:")


def _defined(value: Any) -> QgsProcessingOutputLayerDefinition:
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        return value
    return QgsProcessingOutputLayerDefinition(value if isinstance(value, QgsProperty) else str(value or ""))


def target_of(value: Any, context: QgsProcessingContext) -> str:
    """Where an output parameter points; empty if it is not wanted. Unlike QGIS's readers, it creates nothing."""
    return property_of(_defined(value), "sink").valueAsString(context.expressionContext())[0]


def location_of_target(target: str) -> Location | None:
    """The file, and the layer in it if only that is replaced. None for memory, temporary and database outputs."""
    if target.startswith("ogr:") and (uri := QgsDataSourceUri(target[4:])).database():
        return Location(uri.database(), uri.table())
    if not target or target == QgsProcessing.TEMPORARY_OUTPUT or _PROVIDER_PREFIX.match(target):
        return None
    path, _, layer = target.partition("|")
    return Location(path, layer)


class Shape(NamedTuple):
    """What the features of an output are like."""

    layout: Layout
    geometry: Any
    crs: QgsCoordinateReferenceSystem
    points: Sequence[Outlet]  # Whose attributes they may carry.


class Host(NamedTuple):
    publisher: Publisher
    check_cancel: Callable[[], None]


class Features:
    """Any QGIS sink. It is opened at its first feature, so that a run that fails earlier replaces nothing."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        name: str,
        value: Any,
        context: QgsProcessingContext,
        shape: Shape,
        host: Host,
    ) -> None:
        publisher = host.publisher
        self._algorithm = algorithm
        self._name = name
        self._context = context
        self.shape = shape
        self._definition = _defined(value)
        self._sink: Any = None
        self._draft: Path | None = None
        self._count = 0
        self._is_written = False
        self._check_cancel = host.check_cancel
        self.result = ""
        location = location_of_target(target_of(value, context))
        if location and (location.layer or self._definition.useRemapping()):
            publisher.protect([location.path], AN_OUTPUT)
        elif location:
            self.result = str(self._named_for_its_format(Path(location.path)))
            self._destination = publisher.claim(self.result)
            self._draft = self._destination.draft

    def _named_for_its_format(self, path: Path) -> Path:
        """QGIS's writer would otherwise add an extension of its own to the name."""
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

    def _open(self) -> None:
        definition = self._definition
        if self._draft:
            definition = _defined(self._draft)
            renamed = {} if layer_name(self._draft) == self._draft.stem else {"layerName": layer_name(self._draft)}
            definition.createOptions = {**renamed, **self._definition.createOptions}
        # The parts of a multipoint share their feature's id.
        flags = QgsFeatureSink.SinkFlags(QgsFeatureSink.SinkFlag.RegeneratePrimaryKey)
        self._sink, identifier = self._algorithm.parameterAsSink(
            {self._name: definition},
            self._name,
            self._context,
            self.shape.layout.fields,
            self.shape.geometry,
            self.shape.crs,
            flags,
        )
        if self._sink is None:
            raise FlowtileError(self._algorithm.invalidSinkError({self._name: definition}, self._name))
        self.result = self.result or identifier

    def write(self, tables: Iterable[Any]) -> None:
        """Takes the core's tables. The core writes a GeoPackage of its own fields many times faster than a sink."""
        layout, geometry, crs, _ = self.shape
        if self._draft and self._draft.suffix == ".gpkg" and layout.own_columns:
            from ...core.vectors.files import Schema, write_features

            wkt = crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL)
            schema = Schema(int(geometry), layout.own_columns)
            write_features(self._destination, "GPKG", wkt, schema, self._check_cancel, tables)
            self._is_written = True
            return
        for table in tables:
            features = []
            points = repeat(0) if table.points is None else table.points.tolist()
            for (wkb, values), point in zip(table.rows(), points):
                geometry = QgsGeometry()
                geometry.fromWkb(wkb)
                features.append(self.feature(geometry, values, point))
            self.add(features)

    def feature(self, geometry: QgsGeometry, values: Sequence[Any], point: int) -> QgsFeature:
        """With the attributes of the point of that number, if it is not 0."""
        feature = QgsFeature(self.shape.layout.fields)
        feature.setGeometry(geometry)
        feature.setAttributes(self.shape.layout.row(values, self.shape.points[point - 1].attributes if point else ()))
        return feature

    def add(self, features: list[QgsFeature]) -> None:
        if self._sink is None:
            self._open()
        self._check(self._sink.addFeatures(features, QgsFeatureSink.Flag.FastInsert))
        self._count += len(features)

    def complete(self) -> None:
        if not self._is_written:
            self._close_sink()
        if self._draft:
            self._load_final_file()

    def _close_sink(self) -> None:
        if self._sink is None:
            self._open()
        self._check(self._sink.flushBuffer())
        self._sink = None
        if self._draft:
            if self._draft.suffix[1:] in _JSON_EXTENSIONS:
                next(self._draft.parent.glob("[!.]*json*")).rename(self._draft)
            # QGIS's writer says nothing when its last commit fails.
            self._check(self._draft.suffix not in (".gpkg", ".sqlite") or _features_in(self._draft) == self._count)

    def abandon(self) -> None:
        self._sink = None

    def _check(self, succeeded: bool) -> None:
        if not succeeded:
            reason = (self._sink and self._sink.lastError()) or tr("features are missing")
            raise cannot_write(self.result, reason)

    def _load_final_file(self) -> None:
        project = self._definition.destinationProject
        if project:
            name = self._definition.destinationName or self._algorithm.parameterDefinition(self._name).description()
            details = QgsProcessingContext.LayerDetails(name, project, self._name, QgsProcessingUtils.LayerHint.Vector)
            self._context.addLayerToLoadOnCompletion(self.result, details)


def _features_in(path: Path) -> int:
    dataset = try_open(str(path), gdal.OF_VECTOR)
    return sum(dataset.GetLayer(i).GetFeatureCount() for i in range(dataset.GetLayerCount())) if dataset else 0
