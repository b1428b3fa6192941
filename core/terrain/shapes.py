"""The user's points, lines and polygons, as arrays of vertices on the raster's grid."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator

import numpy as np
from osgeo import gdal, ogr, osr

from ..common.errors import FlowtileError
from ..common.options import Shapes
from ..engine.jit import helper, kernel
from ..engine.scratch import disk_errors
from ..jobs.job import Job
from ..rasters.gdal_calls import checked, complaints, require
from ..rasters.grid import Grid, spatial_reference
from .parts import LINES, POINTS, POLYGONS, Batch, parts_on_raster

KIND_NAMES = {POINTS: "points", LINES: "lines", POLYGONS: "polygons"}
BYTES_PER_BATCH = 2**23
_FLAT_AND_STRAIGHT = {bytes([1, kind, 0, 0, 0]) for kind in range(1, 7)}


@helper
def _number_at(wkb: np.ndarray, at: int) -> int:
    return np.int64(wkb[at]) | np.int64(wkb[at + 1]) << 8 | np.int64(wkb[at + 2]) << 16 | np.int64(wkb[at + 3]) << 24


@kernel
def _parse(wkb: np.ndarray, ends: np.ndarray, coordinates: np.ndarray, parts: np.ndarray) -> tuple[int, int]:
    """Fills ``parts`` with first vertex, kind and feature. Returns the numbers of parts and vertices, or -1."""
    at = count = vertices = 0
    for feature in range(ends.size):
        while at < ends[feature]:
            if at + 9 > ends[feature]:
                return -1, -1
            kind, rings = _number_at(wkb, at + 1), 1
            at += 5
            if kind >= POLYGONS:  # The members of a collection simply follow it.
                rings, at = _number_at(wkb, at) if kind == POLYGONS else 0, at + 4
            for _ in range(rings):
                size = 1
                if kind != POINTS:
                    size, at = _number_at(wkb, min(at, wkb.size - 4)), at + 4
                if kind < POINTS or at + 16 * size > ends[feature]:
                    return -1, -1
                for i in range(16 * size):
                    coordinates[16 * vertices + i] = wkb[at + i]
                parts[0, count], parts[1, count], parts[2, count] = vertices, kind, feature
                at, vertices, count = at + 16 * size, vertices + size, count + (size > 0)
    return count, vertices


def _simple(wkb: bytes) -> bytes:
    if wkb[:5] in _FLAT_AND_STRAIGHT:
        return wkb
    with complaints():
        if shape := ogr.CreateGeometryFromWkb(wkb):
            shape = shape.GetLinearGeometry()
            shape.FlattenTo2D()
            return bytes(shape.ExportToWkb(ogr.wkbNDR))
    return b"?"  # Which _parse refuses.


def _from_file(path: str, grid: Grid, setting: str) -> Iterator[bytes]:
    with checked(f"Cannot open {path} for {setting}", "Check the path."):
        dataset = gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR)
        require(dataset)
    layers = [dataset.GetLayer(number) for number in range(dataset.GetLayerCount())]
    layers = [layer for layer in layers if layer.GetGeomType() != ogr.wkbNone]
    if len(layers) != 1:
        raise FlowtileError(f"{path} holds {len(layers)} layers of shapes, and {setting} takes a file with one.")
    crs = layers[0].GetSpatialRef()
    to_raster = osr.CoordinateTransformation(crs, spatial_reference(grid.wkt)) if crs and grid.ground.known else None
    for feature in layers[0]:
        shape = feature.GetGeometryRef()
        with complaints() as failed:
            if shape and to_raster and shape.Transform(to_raster):
                failed.append("no position on the raster's map")
        if shape and not failed:
            yield bytes(shape.ExportToIsoWkb(ogr.wkbNDR))


def _bundles(shapes: Iterable[bytes], job: Job) -> Iterator[list[bytes]]:
    bundle, size = [], 0
    for number, wkb in enumerate(shapes):
        if number % 1000 == 0:
            job.check_cancel()
        bundle.append(_simple(bytes(wkb)))
        size += len(bundle[-1])
        if size > BYTES_PER_BATCH:
            yield bundle
            bundle, size = [], 0
    if bundle:
        yield bundle


class Layer:
    """Read and checked at once, so that a wrong layer stops the run before any work. It waits in scratch files."""

    def __init__(self, job: Job, shapes: Shapes, keyword: str, kinds: tuple[int, ...]) -> None:
        self._grid, self._setting, self._kinds = job.inputs.grid, f"⟦{keyword}⟧", kinds
        self._files: list[os.PathLike[str]] = []
        if isinstance(shapes, (str, os.PathLike)):
            job.publisher.protect([os.fspath(shapes)])
            shapes = _from_file(os.fspath(shapes), self._grid, self._setting)
        features = 0
        for bundle in _bundles(shapes, job):
            for batch in parts_on_raster(self._grid, self._parsed(bundle, features)):
                self._files.append(job.scratch / f"{keyword}{len(self._files)}.npz")
                with disk_errors(job.scratch.parent):
                    np.savez(self._files[-1], *batch)
            features += len(bundle)
        if not self._files:
            job.warn(
                f"Nothing in {self._setting} lies on the raster, so it changes nothing. Check the layer and its CRS."
            )

    def _parsed(self, bundle: list[bytes], first_feature: int) -> Batch:
        wkb = np.frombuffer(b"".join(bundle), np.uint8)
        coordinates, parts = np.empty(wkb.size, np.uint8), np.empty((3, wkb.size // 16 + 1), np.int64)
        count, vertices = _parse(wkb, np.cumsum(np.fromiter(map(len, bundle), np.int64)), coordinates, parts)
        if count < 0:
            raise FlowtileError(f"{self._setting} holds a damaged geometry. Run Fix geometries on it.")
        starts, kinds, features = parts[:, :count]
        if wrong := set(np.unique(kinds).tolist()) - set(self._kinds):
            wanted = " or ".join(KIND_NAMES[kind] for kind in self._kinds)
            raise FlowtileError(f"{self._setting} holds {KIND_NAMES[min(wrong)]}. Choose a layer of {wanted}.")
        x, y = coordinates[: 16 * vertices].view("<f8").reshape(-1, 2).T
        with np.errstate(invalid="ignore"):
            return Batch(*self._grid.locate(x, y), np.append(starts, vertices), kinds, features + first_feature)

    def batches(self) -> Iterator[Batch]:
        for file in self._files:
            with np.load(file) as stored:
                yield Batch(*stored.values())
