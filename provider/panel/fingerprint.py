"""Telling whether a routing still holds: a digest of all that it was made from, and of its own files."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from osgeo import gdal
from qgis.core import (
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ...algorithms.panel_steps import ACCUMULATION_FILE, CROSSINGS_FILE, DIRECTIONS_FILE, RIVERS_FILE
from ...algorithms.plumbing.layers import Location, as_raster
from ...core import FlowtileError
from ...core.common import version
from ...core.rasters.companions import DOUBTS_ENDING
from ...core.rasters.gdal_calls import complaints, try_open
from ...core.rasters.integrity import checked_files
from ...core.vectors.integrity import DATABASES, files_of
from .edits import CULVERT, WALL
from .state import OF_LAND, OF_ROUTING, State

# QGIS writes these beside a file as it draws it, builds its pyramids or indexes it.
DERIVED_FILES = (".aux.xml", ".ovr", ".aux", ".rrd", ".qix")
# And GDAL writes these into a VRT, whenever it closes one that QGIS has drawn.
DERIVED_IN_VRT = re.compile(
    r'<MDI key="STATISTICS_.*?</MDI>|</?Metadata>|<Histograms>.*?</Histograms>|<SourceProperties.*?>', re.DOTALL
)
# The parts of SQLite's header that stay as they are when a database is opened for writing.
LASTING_HEADER = (slice(0, 18), slice(20, 24), slice(28, 92))
JOURNAL_MODES = 1, 2  # Opening it may turn either into the other.
HEADER_BYTES = 100


def _digest(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def _size_and_time(file: str) -> tuple[int, int] | None:
    with suppress(OSError):
        status = os.stat(file)
        return status.st_size, status.st_mtime_ns
    with complaints():
        if file.startswith("/vsi") and (status := gdal.VSIStatL(file)):
            return status.size, status.mtime
    return None


def _without_derived(files: Iterable[str]) -> list[str]:
    return [file for file in files if not file.lower().endswith(DERIVED_FILES)]


def _file_stamps(files: Iterable[str]) -> list[tuple[int, int]]:
    """Stamp some files. An SQLite database keeps its latest changes beside it, in a file that reading leaves empty."""
    watched = _without_derived(files)
    watched += [f"{file}-wal" for file in watched if file.lower().endswith(DATABASES)]
    return [stamp for stamp in map(_size_and_time, watched) if stamp and stamp[0]]


def _is_local_vrt(file: str) -> bool:
    return file.lower().endswith(".vrt") and os.path.isfile(file)


def _digest_of_vrt(file: str) -> str:
    """Digest the file's own text, since GDAL rounds the numbers in the text that it gives."""
    with suppress(OSError):
        text = Path(file).read_text(encoding="latin-1")
        return _digest(DERIVED_IN_VRT.sub("", text).split())
    return ""


class _Stamp(NamedTuple):
    facts: list[Any]
    raster_files: Sequence[str] = ()  # Those of which the facts have only the size and time.


def _raster_stamp(path: str) -> _Stamp:
    """Stamp a raster with what GDAL says of it now, since an .aux.xml file may overrule any of that."""
    dataset = try_open(path)
    if dataset is None or not dataset.RasterCount:
        return _Stamp(_file_stamps([path]))
    files = dataset.GetFileList() or []
    with suppress(FlowtileError):  # The routing says what is wrong with it.
        files = sorted(set(checked_files(dataset)))
    band = dataset.GetRasterBand(1)
    tags = {
        name: value for name, value in {**dataset.GetMetadata(), **band.GetMetadata()}.items() if "FLOWTILE" in name
    }
    scale, offset = band.GetScale() or 1.0, band.GetOffset() or 0.0  # QGIS turns None into these.
    values = band.GetNoDataValue(), band.GetMaskFlags(), scale, offset, band.GetUnitType()
    vrts = [_digest_of_vrt(file) for file in files if _is_local_vrt(file)]
    others = [file for file in files if not _is_local_vrt(file)]
    stamps = _file_stamps([*others, path + DOUBTS_ENDING] if tags else others)
    # These stay in the order of their files' names, so that two files which change places are noticed.
    facts = [dataset.GetGeoTransform(), dataset.GetProjection(), values, tags, stamps, vrts]
    return _Stamp(facts, _without_derived(others if _is_local_vrt(path) else [path, *others]))


def _digest_of_shapes(layer: QgsVectorLayer) -> str:
    digest = hashlib.sha256()
    with closing(layer.getFeatures(QgsFeatureRequest().setNoAttributes())) as features:
        for feature in features:
            digest.update(feature.geometry().asWkb().data())
    return digest.hexdigest()


def _layer_stamp(layer: QgsMapLayer | None) -> _Stamp:
    if layer is None or not layer.isValid():
        return _Stamp([])
    facts = [layer.crs().authid(), layer.crs().toProj()]
    if isinstance(layer, QgsRasterLayer):
        with suppress(FlowtileError):
            raster = as_raster(layer, 1, "")
            facts += [raster.nodata, raster.use_declared_nodata]
        stored = _raster_stamp(layer.source())
        facts += [os.path.basename(layer.source()), layer.extent().toString(9), stored.facts]
        return _Stamp(facts, stored.raster_files)
    location = Location.of(layer)
    if layer.isModified() or location is None or not os.path.exists(location.path):
        return _Stamp([*facts, _digest_of_shapes(layer)])
    which_features = layer.source().partition(Path(location.path).name)[2], layer.subsetString()
    return _Stamp([*facts, which_features, _file_stamps(files_of(location.path))])


def _stamps(layers: Iterable[str], project: QgsProject) -> list[_Stamp]:
    context = QgsProcessingContext()
    context.setProject(project)
    return [_layer_stamp(QgsProcessingUtils.mapLayerFromString(name, context)) for name in layers]


def of_choices(state: State) -> str:
    """Digest what the user has chosen and drawn that could change the routing. It reads no file."""
    lines = [[edit.place for edit in state.of_kind(kind)] for kind in (CULVERT, WALL)]
    return _digest(state.dems, state.values(OF_ROUTING), lines)


class Inputs(NamedTuple):
    """The digests of all that could change the routing, Flowtile included."""

    whole: str  # Moving the files changes nothing.
    files: str  # Which very files the rasters are. That holds only while the project is open.
    for_cache: str  # All but the edits, with those files, so that the tiles of two DEMs are not mixed.


def _identity(file: str) -> list[Any]:
    """Tell a file from another with its size and time. Except on Windows, also from one that was copied over it."""
    with suppress(OSError):
        status = os.stat(file)
        return [file, status.st_ino, status.st_ctime_ns]
    return [file]


def _digest_of_files(stamps: Iterable[_Stamp]) -> str:
    return _digest([_identity(file) for stamp in stamps for file in stamp.raster_files])


def of_inputs(state: State, project: QgsProject) -> Inputs:
    stamps = _stamps([*state.dems, *state.layers_in(OF_ROUTING)], project)
    layers = [stamp.facts for stamp in stamps]
    datum_shifts = sorted(project.transformContext().coordinateOperations().items())
    but_for_edits = _digest(state.dems, state.values(OF_ROUTING), layers, datum_shifts, version.fingerprint())
    files = _digest_of_files(stamps)
    return Inputs(_digest(but_for_edits, of_choices(state)), files, _digest(but_for_edits, files))


class Land(NamedTuple):
    """The digests of the rasters of land cover and rainfall, as ``Inputs`` has those of the routing."""

    whole: str  # With the names that their fields go by.
    files: str


def of_land(state: State, project: QgsProject) -> Land:
    layers = state.layers_in(OF_LAND)
    names = [layer.name() for layer in map(project.mapLayer, layers) if layer is not None]
    stamps = _stamps(layers, project)
    facts = [stamp.facts for stamp in stamps]
    return Land(_digest(state.values(OF_LAND), facts, names), _digest_of_files(stamps))


@lru_cache(maxsize=4)
def _digest_of_database(path: Path, size_and_time: tuple[int, int] | None) -> str:
    """Digest a database. Its time alone will not do, since QGIS may change that just by opening it."""
    digest = hashlib.sha256()
    with suppress(OSError), open(path, "rb") as file:
        header = file.read(HEADER_BYTES)
        digest.update(b"".join(header[part] for part in LASTING_HEADER))
        digest.update(bytes(mode not in JOURNAL_MODES for mode in header[18:20]))
        while chunk := file.read(2**20):
            digest.update(chunk)
    return digest.hexdigest()


def of_routing(inputs: Inputs, folder: Path) -> str:
    rasters = [_raster_stamp(str(folder / name)).facts for name in (DIRECTIONS_FILE, ACCUMULATION_FILE)]
    databases = [folder / name for name in (RIVERS_FILE, CROSSINGS_FILE)]
    return _digest(inputs.whole, rasters, [_digest_of_database(path, _size_and_time(str(path))) for path in databases])
