"""What the user has chosen and done in the panel. It is saved with the project, and all else follows from it."""

from __future__ import annotations

import hashlib
import json
import os
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from qgis.core import QgsFeatureRequest, QgsMapLayer, QgsProject, QgsRasterLayer, QgsVectorLayer

from ...algorithms.plumbing.layers import Location, as_raster
from ...core import FlowtileError
from ...core.rasters.gdal_calls import try_open

ENTRY = "flowtile", "panel"
# QGIS writes these beside a raster as it draws it or builds its pyramids.
DERIVED_FILES = (".aux.xml", ".ovr", ".aux", ".rrd")


class Aim(NamedTuple):
    """A click, in the DEM's CRS."""

    x: float
    y: float
    reach: float  # In cells.
    drawn_km2: float  # The least river that the map's scale showed.


@dataclass
class State:
    dems: list[str] = field(default_factory=list)  # The ids of layers.
    settings: dict[str, Any] = field(default_factory=dict)  # Values for the algorithms' parameters.
    edits: list[Aim | str] = field(default_factory=list)  # Clicks, and the WKT of culverts, in the order of Undo.
    # Of the routing on the map:
    fingerprint: str = ""
    stream_area: float = 0.0
    warnings: list[str] = field(default_factory=list)

    @property
    def directions(self) -> str | None:
        return self.settings.get("DIRECTIONS")

    @property
    def sources(self) -> list[str]:
        return [*self.dems, *([self.directions] if self.directions else [])]

    @property
    def layers(self) -> list[str]:
        """The ids or the paths of all that the routing reads."""
        return [*self.dems, *(value for value in self.settings.values() if isinstance(value, str))]

    @property
    def clicks(self) -> list[Aim]:
        return [edit for edit in self.edits if isinstance(edit, Aim)]

    @property
    def culverts(self) -> list[str]:
        return [edit for edit in self.edits if isinstance(edit, str)]

    def save(self, project: QgsProject) -> None:
        text = json.dumps(asdict(self)) if self.sources else ""
        if text != project.readEntry(*ENTRY)[0]:
            project.writeEntry(*ENTRY, text)

    @classmethod
    def saved_in(cls, project: QgsProject) -> State:
        """Empty if there is none that this version can read."""
        with suppress(ValueError, TypeError):
            state = cls(**json.loads(project.readEntry(*ENTRY)[0]))
            state.edits = [edit if isinstance(edit, str) else Aim(*edit) for edit in state.edits]
            return state
        return cls()

    def present_fingerprint(self, project: QgsProject) -> str:
        """It changes with anything that could change the routing, but not when the files are moved."""
        layers = [_stamp_of(project.mapLayer(name), name) for name in self.layers]
        return hashlib.sha256(json.dumps([layers, self.settings, self.culverts], sort_keys=True).encode()).hexdigest()


def _file_stamps(files: list[str]) -> list[tuple[int, int]]:
    found = [os.stat(file) for file in files if not file.endswith(DERIVED_FILES) and os.path.exists(file)]
    return [(status.st_size, status.st_mtime_ns) for status in found]


def _stamp_of(layer: QgsMapLayer | None, name: str) -> list[Any]:
    if layer is None or not layer.isValid():
        return _file_stamps([name])
    stamp = [layer.extent().toString(9), layer.crs().toProj()]
    if isinstance(layer, QgsRasterLayer):
        dataset = try_open(layer.source())
        with suppress(FlowtileError):  # The routing says what is wrong with it.
            raster = as_raster(layer, 1, "")
            stamp += [raster.nodata, raster.use_declared_nodata]
        return [*stamp, _file_stamps((dataset and dataset.GetFileList()) or [])]
    location = Location.of(layer)
    if location is None or not os.path.exists(location.path):
        return [*stamp, _digest_of_shapes(layer)]
    unsaved_edits = layer.undoStack().index()
    return [*stamp, layer.featureCount(), layer.subsetString(), unsaved_edits, _file_stamps([location.path])]


def _digest_of_shapes(layer: QgsVectorLayer) -> str:
    digest = hashlib.sha256()
    with closing(layer.getFeatures(QgsFeatureRequest().setNoAttributes())) as features:
        for feature in features:
            digest.update(feature.geometry().asWkb().data())
    return digest.hexdigest()
