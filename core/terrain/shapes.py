"""The user's points, lines and polygons, as arrays of vertices on the raster's grid."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator

import numpy as np
from osgeo import gdal, ogr, osr

from ..common.errors import FlowtileError
from ..common.options import Shapes
from ..engine.scratch import disk_errors
from ..jobs.job import Job
from ..rasters.gdal_calls import checked, complaints, require
from ..rasters.grid import Grid
from ..rasters.ground import spatial_reference
from ..vectors import wkb
from ..vectors.integrity import check_input, files_of, read_whole
from .parts import Batch, parts_on_raster

KIND_NAMES = {wkb.POINT: "points", wkb.LINE: "lines", wkb.POLYGON: "polygons"}
BYTES_PER_BATCH = 2**23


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
    for feature in read_whole(iter(layers[0]), path):
        shape = feature.GetGeometryRef()
        with complaints() as failed:
            if shape and to_raster and shape.Transform(to_raster):
                failed.append("no position on the raster's map")
        if shape and not failed:
            yield bytes(shape.ExportToIsoWkb(ogr.wkbNDR))


def _bundles(shapes: Iterable[bytes], job: Job) -> Iterator[list[bytes]]:
    bundle = []
    size = 0
    for number, shape in enumerate(shapes):
        if number % 1000 == 0:
            job.check_cancel()
        bundle.append(wkb.plain(bytes(shape)))
        size += len(bundle[-1])
        if size > BYTES_PER_BATCH:
            yield bundle
            bundle = []
            size = 0
    if bundle:
        yield bundle


def on_grid(grid: Grid, bundle: list[bytes], first_feature: int, setting: str, kinds: tuple[int, ...]) -> Batch:
    """From plain WKB. ``setting`` is what messages call it."""
    parts = wkb.parts_of(bundle)
    if parts is None:
        raise FlowtileError(f"{setting} holds a damaged geometry. Run Fix geometries on it.")
    if wrong := set(np.unique(parts.kinds).tolist()) - set(kinds):
        wanted = " or ".join(KIND_NAMES[kind] for kind in kinds)
        raise FlowtileError(f"{setting} holds {KIND_NAMES[min(wrong)]}. Choose a layer of {wanted}.")
    with np.errstate(invalid="ignore"):
        rows, columns = grid.locate(parts.x, parts.y)
    return Batch(rows, columns, parts.starts, parts.kinds, parts.features + first_feature, parts.members)


class Layer:
    """Read and checked at once, so that a wrong layer stops the run before any work. It waits in scratch files."""

    def __init__(self, job: Job, shapes: Shapes, keyword: str, kinds: tuple[int, ...]) -> None:
        self._grid = job.inputs.grid
        self._setting = f"⟦{keyword}⟧"
        self._files: list[os.PathLike[str]] = []
        if isinstance(shapes, (str, os.PathLike)):
            path = os.fspath(shapes)
            job.publisher.protect(files_of(path))
            check_input(path, job.check_cancel)
            shapes = _from_file(path, self._grid, self._setting)
        features = 0
        for bundle in _bundles(shapes, job):
            for batch in parts_on_raster(self._grid, on_grid(self._grid, bundle, features, self._setting, kinds)):
                self._files.append(job.local_scratch / f"{keyword}{len(self._files)}.npz")
                with disk_errors(job.local_scratch.parent):
                    np.savez(self._files[-1], *batch)
            features += len(bundle)
        if not self._files:
            job.warn(
                f"Nothing in {self._setting} lies on the raster, so it changes nothing. Check the layer and its CRS."
            )

    def batches(self) -> Iterator[Batch]:
        for file in self._files:
            with np.load(file) as stored:
                yield Batch(*stored.values())
