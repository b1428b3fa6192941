"""What the core needs to know of a QGIS layer. Call these on the thread that owns the layer."""

from __future__ import annotations

import math
import os
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import lru_cache
from itertools import starmap
from pathlib import Path
from typing import Any, Callable, NamedTuple

from qgis.core import (
    NULL,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsFields,
    QgsMapLayer,
    QgsPalettedRasterRenderer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProject,
    QgsProperty,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsRasterRange,
)
from qgis.PyQt.QtCore import QThread

from ...core import FlowtileError, Raster
from ...core.basins.measures import share_field
from ...core.common.options import HostedRaster
from ...core.common.system import same_file
from ...core.common.wording import without_secrets
from ...core.rasters.paths import plain_copy, text_encoding
from ...core.vectors.integrity import files_of, sources_of_vrt
from .given_outlets import GivenOutlet, as_outlets, features_in_order, name_column
from .kinds import adjoining_dems
from .parameters import label_of
from .resources import tr
from .vector_inputs import VectorInput, ids_in, quoted_name, sources_behind

BANDS = {"INPUT": "BAND", "WEIGHTS": "WEIGHTS_BAND", "ACCUMULATION": None, "DIRECTIONS": None, "CLASSES": None}
PREPARING = ("RIVERS", "CULVERTS", "SINKS", "WALLS")


class Location(NamedTuple):
    """A file, and a layer in it or "" for all of it."""

    path: str
    layer: str = ""

    @classmethod
    def of(cls, layer: QgsMapLayer) -> Location | None:
        return cls.of_source(layer.providerType(), layer.source())

    @classmethod
    def of_source(cls, provider: str, source: str) -> Location | None:
        parts = QgsProviderRegistry.instance().decodeUri(provider, source)
        return cls(parts["path"], parts.get("layerName") or "") if parts.get("path") else None

    def overlaps(self, other: Location | None) -> bool:
        if other is None or not same_file(self.path, other.path):
            return False
        return not self.layer or not other.layer or self.layer.lower() == other.layer.lower()


def locations_behind(layer: QgsMapLayer, project: QgsProject | None) -> Iterator[Location]:
    """Yield a layer's location, and those of all that it joins, queries or reads as a VRT."""
    for location in filter(None, starmap(Location.of_source, sources_behind(layer, project))):
        yield location
        yield from starmap(Location, sources_of_vrt(location.path))


def as_raster(layer: QgsRasterLayer, band: int, name: str) -> Raster:
    if layer.providerType() != "gdal" or "|option:" in layer.source():
        raise FlowtileError(
            tr(
                "The layer {} is not a file that GDAL opens by its name alone. Right-click it, choose "
                "Export > Save As, save it as a GeoTIFF, and use that."
            ).format(quoted_name(layer))
        )
    provider = layer.dataProvider()
    # With a login that QGIS keeps, only the provider knows the whole address.
    path = provider.dataSourceUri(True) if " authcfg=" in layer.source() else layer.source()
    if not 1 <= band <= layer.bandCount():
        return HostedRaster(path, band, name=name)  # The core says what is wrong with it.
    scale = provider.bandScale(band)
    offset = provider.bandOffset(band)
    own_crs = layer.crs().isValid() and layer.crs() != provider.crs()
    return HostedRaster(
        path,
        band,
        name=name,
        title=layer.name(),
        nodata=[_stored_range(shown, scale, offset) for shown in provider.userNoDataValues(band)],
        use_declared_nodata=provider.useSourceNoDataValue(band) or not provider.sourceHasNoDataValue(band),
        crs=layer.crs().toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL) if own_crs else None,
    )


def class_names_of(layer: QgsMapLayer | None) -> dict[str, str]:
    """Return the labels in a raster's legend, by the field of each class's share. A mere number is no label."""
    renderer = layer.renderer() if isinstance(layer, QgsRasterLayer) else None
    classes = renderer.classes() if isinstance(renderer, QgsPalettedRasterRenderer) else []
    return {share_field(one.value): one.label for one in classes if one.label.strip("-0123456789., ")}


def temporary_folder(context: QgsProcessingContext) -> str:
    """Return the folder for scratch files. From QGIS 3.32 on, a dialog has a setting of its own for it."""
    return QgsProcessingUtils.tempFolder(*([context] if hasattr(context, "temporaryFolder") else []))


def is_temporary(path: Path, context: QgsProcessingContext) -> bool:
    return Path(temporary_folder(context)) in path.parents


def _name_of(layer: QgsMapLayer, label: str, context: QgsProcessingContext) -> str:
    """Name an input: a project's layer by its name, an earlier step's by its role, and a file by its own."""
    location = Location.of(layer)
    project = context.project()
    if location is None or (project and project.mapLayer(layer.id())):
        return f"“{layer.name()}”"
    path = Path(location.path)
    temporary = is_temporary(path, context) and path.stem.startswith("OUTPUT")
    return label if temporary else without_secrets(location.path).rpartition("/")[2]


def property_of(definition: Any, name: str) -> QgsProperty:
    """Read as an attribute, it would form a cycle with its definition, and wait for the garbage collector."""
    found = QgsProperty()
    found.loadVariant(definition.toVariant()[name])
    return found


def is_set(value: Any, context: QgsProcessingContext) -> bool:
    if isinstance(value, QgsProperty):
        value = value.value(context.expressionContext())[0]
    return not (value is None or (isinstance(value, (str, type(NULL))) and value in ("", NULL)))


def with_plain_text_grids(values: dict[str, Any]) -> dict[str, Any]:
    """Replace each text grid that has a byte-order mark by a plain copy, since QGIS cannot load it."""
    marked = {
        name: path
        for name in (*BANDS, "ADJOINING", "MEANS")
        if isinstance(path := values.get(name), str) and text_encoding(path)
    }
    return {
        **values,
        **{name: _plain_copy(os.path.abspath(path), os.path.getmtime(path)) for name, path in marked.items()},
    }


@lru_cache(maxsize=8)
def _plain_copy(path: str, modified: float) -> str:
    return str(plain_copy(path, Path(QgsProcessingUtils.tempFolder(), os.urandom(8).hex())))


def _stored_range(shown: QgsRasterRange, scale: float, offset: float) -> tuple[float, float]:
    """Convert a nodata range to stored values. QGIS has it in unpacked ones, and leaves an open end as NaN."""
    low = -math.inf if math.isnan(shown.min()) else shown.min()
    high = math.inf if math.isnan(shown.max()) else shown.max()
    if (scale, offset) == (1, 0):
        return low, high
    low, high = sorted(((low - offset) / scale, (high - offset) / scale))
    return low - 1e-6, high + 1e-6


def _raster_list(
    algorithm: QgsProcessingAlgorithm, name: str, values: dict[str, Any], context: QgsProcessingContext
) -> list[QgsRasterLayer]:
    given = values.get(name)
    if not (algorithm.parameterDefinition(name) and is_set(given, context)):
        return []
    layers = []
    # One at a time, since QGIS drops those that it cannot load without a word.
    for item in given if isinstance(given, (list, tuple)) else [given]:
        found = algorithm.parameterAsLayerList(with_plain_text_grids({name: item}), name, context)
        if not found or not all(isinstance(layer, QgsRasterLayer) for layer in found):
            text = tr("{} in ⟦{}⟧ is not a raster that QGIS can load. Check it.")
            raise FlowtileError(text.format(item, name.lower()))
        layers += found
    return layers


def _named_raster(layer: QgsRasterLayer, band: int, context: QgsProcessingContext) -> Raster:
    return as_raster(layer, band, _name_of(layer, f"“{layer.name()}”", context))


class Layers:
    """Holds all that a run needs from its input layers."""

    def __init__(
        self, algorithm: QgsProcessingAlgorithm, values: dict[str, Any], context: QgsProcessingContext
    ) -> None:
        self.rasters: dict[str, Raster] = {}
        self.points: list[GivenOutlet] | None = None
        self.point_fields = QgsFields()
        self.name_column: int | None = None  # Among those.
        self.class_names: dict[str, str] = {}
        self.locations: list[Location] = []
        self._vectors: list[VectorInput] = []
        # An input that QGIS reads from a copy must not be replaced either.
        self.files = [path for name in BANDS if isinstance(path := values.get(name), str)]
        values = with_plain_text_grids(values)
        for name, band_name in BANDS.items():
            definition = algorithm.parameterDefinition(name)
            if definition and (values.get(name) or not definition.checkValueIsAcceptable(None)):
                layer = algorithm.parameterAsRasterLayer(values, name, context)
                if layer is None:
                    raise FlowtileError(algorithm.invalidRasterError(values, name))
                unset = band_name is None or values.get(band_name) in (None, "", -1)
                band = 1 if unset else algorithm.parameterAsInt(values, band_name, context)
                self.rasters[name] = as_raster(layer, band, _name_of(layer, label_of(algorithm, name), context))
                if name == "CLASSES":
                    self.class_names = class_names_of(layer)
                if name == "INPUT":
                    self._take_input([layer, *_raster_list(algorithm, "ADJOINING", values, context)], band, context)
        self.means = [_named_raster(layer, 1, context) for layer in _raster_list(algorithm, "MEANS", values, context)]
        self.shapes: dict[str, Generator[bytes, None, None]] = {}
        for name in ("OUTLETS", *PREPARING):
            if algorithm.parameterDefinition(name) and values.get(name) not in (None, ""):
                source = self._source(algorithm, name, values, context)
                if name == "OUTLETS":
                    chosen = algorithm.parameterAsString(values, "NAME_FIELD", context)
                    self._take_outlets(source, chosen, context)
                else:
                    self.shapes[name] = _as_wkb(source, self._request_near(context))
        if algorithm.parameterDefinition("POINT") and is_set(values.get("POINT"), context):
            self.points = [*(self.points or ()), self._picked(algorithm, values, context)]

    def _take_input(self, layers: list[QgsRasterLayer], band: int, context: QgsProcessingContext) -> None:
        first, *others = layers
        self.dem = [self.rasters["INPUT"]]
        self.dem += [_named_raster(layer, band, context) for layer in others]
        self.crs = first.crs()
        self.extent = first.extent()
        for layer in others:
            self.extent.combineExtentWith(layer.extent())
        self.cells = sum(layer.width() * layer.height() for layer in layers)
        project = context.project()
        is_at_hand = project and project.thread() == QThread.currentThread()
        self.other_dems = adjoining_dems(project, layers) if is_at_hand else []

    def _take_outlets(self, source: VectorInput, name_field: str, context: QgsProcessingContext) -> None:
        features = features_in_order(source, self.crs, context)
        self.point_fields = source.fields
        self.name_column = name_column(source.fields, features, name_field)
        self.points = as_outlets(features, self.name_column)

    def check_vectors(self, check_cancel: Callable[[], None]) -> None:
        """Check that the vector inputs are whole. Call it on the thread of the run, since it may read whole files."""
        for source in self._vectors:
            source.check(check_cancel)

    def close(self) -> None:
        for reading in self.shapes.values():
            reading.close()

    def _picked(
        self, algorithm: QgsProcessingAlgorithm, values: dict[str, Any], context: QgsProcessingContext
    ) -> GivenOutlet:
        point = algorithm.parameterAsPoint(values, "POINT", context)
        crs = algorithm.parameterAsPointCrs(values, "POINT", context)
        x, y = point.x(), point.y()
        if crs.isValid() and self.crs.isValid():
            try:
                x, y = QgsCoordinateTransform(crs, self.crs, context.transformContext()).transform(point)
            except QgsCsException:
                x = y = math.nan
        name = tr("Outlet {} (picked on the map)").format(len(self.points or ()) + 1)
        return GivenOutlet((x, y), name, [None] * self.point_fields.count())

    def _source(
        self, algorithm: QgsProcessingAlgorithm, name: str, values: dict[str, Any], context: QgsProcessingContext
    ) -> VectorInput:
        source = algorithm.parameterAsSource(values, name, context)
        is_definition = isinstance(values[name], QgsProcessingFeatureSourceDefinition)
        whole = property_of(values[name], "source") if is_definition else values[name]
        layer = algorithm.parameterAsVectorLayer({name: whole}, name, context)
        if source is None or layer is None:
            raise FlowtileError(algorithm.invalidSourceError(values, name))
        for location in locations_behind(layer, context.project()):
            self.files += files_of(location.path)
            self.locations.append(location)
        is_partial = is_definition and _leaves_features_out(values[name])
        self._vectors.append(VectorInput(layer, context.project(), ids_in(source) if is_partial else None))
        return self._vectors[-1]

    def _request_near(self, context: QgsProcessingContext) -> QgsFeatureRequest:
        request = QgsFeatureRequest().setNoAttributes()
        if self.crs.isValid():
            request.setDestinationCrs(self.crs, context.transformContext())
        # Longitudes may differ from the raster's by a whole turn.
        return request if self.crs.isGeographic() else request.setFilterRect(self.extent)


def _leaves_features_out(definition: QgsProcessingFeatureSourceDefinition) -> bool:
    has_filter = bool(getattr(definition, "filterExpression", ""))  # From QGIS 3.32 on.
    return definition.selectedFeaturesOnly or definition.featureLimit >= 0 or has_filter


def _as_wkb(source: VectorInput, request: QgsFeatureRequest) -> Generator[bytes, None, None]:
    """Read only when the core asks, on the thread of the run."""
    with closing(source.features(request)) as features:
        for feature in features:
            if wkb := feature.geometry().asWkb().data():
                yield wkb
