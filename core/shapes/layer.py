"""The user's points, lines and polygons, as arrays of vertices on the raster's grid."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator
from typing import NamedTuple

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
from ..vectors.integrity import check_input, check_sources, files_of, read_whole
from ..vectors.wkb import LINE

# A segment this long on a projected map is a short one that crosses the seam where the projection cuts the globe.
TORN_METRES = 15e6
KIND_NAMES = {wkb.POINT: "points", wkb.LINE: "lines", wkb.POLYGON: "polygons"}
BYTES_PER_BATCH = 2**23


class GridShapes(NamedTuple):
    """Points, lines and rings, as in ``wkb.Parts``, but on the grid."""

    rows: np.ndarray  # Of the vertices, whole at cell centres.
    columns: np.ndarray
    starts: np.ndarray  # The first vertex of each part, and then the number of vertices.
    kinds: np.ndarray
    features: np.ndarray  # Each part's, counted through the whole layer.
    members: np.ndarray

    def segments(self) -> np.ndarray:
        """List the first vertex of each segment."""
        begins_one = np.ones(self.rows.size, np.bool_)
        begins_one[self.starts[1:] - 1] = False
        return np.flatnonzero(begins_one)

    def vertex_features(self) -> np.ndarray:
        return np.repeat(self.features, np.diff(self.starts))

    def only(self, wanted: np.ndarray) -> GridShapes:
        sizes = np.diff(self.starts)
        vertices = np.repeat(wanted, sizes)
        starts = np.append(0, np.cumsum(sizes[wanted]))
        return GridShapes(self.rows[vertices], self.columns[vertices], starts, *self.of_parts(wanted))

    def of_parts(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the kinds, the features and the members of some parts."""
        return self.kinds[which], self.features[which], self.members[which]


def cell_of(positions: np.ndarray) -> np.ndarray:
    return np.floor(positions + 0.5).astype(np.int64)


def _at_each_turn(grid: Grid, batch: GridShapes) -> Iterator[GridShapes]:
    """Yield lat/lon shapes at every whole turn of longitude, with each segment going the short way round."""
    turn = math.tau / grid.ground.unit / grid.cell_width
    jumps = np.nan_to_num(np.round(np.diff(batch.columns, prepend=0) / turn))
    turns = np.cumsum(jumps)
    feature_starts = batch.starts[:-1][np.diff(batch.features, prepend=-1) != 0]
    turns -= np.repeat(turns[feature_starts], np.diff(feature_starts, append=turns.size))
    columns = batch.columns - turn * turns
    fewest = math.ceil((-0.5 - np.fmax.reduce(columns, initial=0)) / turn)
    most = math.floor((grid.columns - np.fmin.reduce(columns, initial=0)) / turn)
    for shift in range(fewest, most + 1):
        yield batch._replace(columns=columns + shift * turn)


def _without_torn_segments(grid: Grid, batch: GridShapes) -> GridShapes:
    """Break lines at the seam of the projection. A torn ring no longer has an inside, and is left out."""
    with np.errstate(invalid="ignore"):
        on_map = np.hypot(np.diff(batch.rows) * grid.cell_height, np.diff(batch.columns) * grid.cell_width)
    starts = np.union1d(batch.starts, np.flatnonzero(on_map * grid.ground.unit > TORN_METRES) + 1)
    part_of = np.searchsorted(batch.starts, starts[:-1], "right") - 1
    pieces = GridShapes(batch.rows, batch.columns, starts, *batch.of_parts(part_of))
    is_whole = np.bincount(part_of)[part_of] == 1
    return pieces.only(is_whole | (pieces.kinds == LINE))


def _meeting_the_raster(grid: Grid, batch: GridShapes) -> GridShapes:
    """Keep the parts whose boxes meet the raster."""
    near = np.ones(batch.kinds.size, np.bool_)
    for along, size in ((batch.rows, grid.rows), (batch.columns, grid.columns)):
        low = np.minimum.reduceat(along, batch.starts[:-1])
        high = np.maximum.reduceat(along, batch.starts[:-1])
        near &= (high >= -0.5) & (low < size - 0.5) & (high - low < 2.0**40)
    return batch.only(near)


def parts_on_raster(grid: Grid, batch: GridShapes) -> Iterator[GridShapes]:
    """Yield the parts that lie on the raster, in batches of which none is empty."""
    if not batch.kinds.size:
        return
    for placed in _at_each_turn(grid, batch) if grid.ground.geographic else [_without_torn_segments(grid, batch)]:
        if placed.kinds.size and (near := _meeting_the_raster(grid, placed)).kinds.size:
            yield near


def _from_file(job: Job, path: str, setting: str) -> Iterator[bytes]:
    grid = job.inputs.grid
    with checked(f"Cannot open {path} for {setting}", "Check the path."):
        dataset = gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR)
        require(dataset)
    layers = [dataset.GetLayer(number) for number in range(dataset.GetLayerCount())]
    layers = [layer for layer in layers if layer.GetGeomType() != ogr.wkbNone]
    if len(layers) != 1:
        raise FlowtileError(f"{path} holds {len(layers)} layers of shapes, and {setting} takes a file with one.")
    check_sources(path, job.check_cancel, layers[0].GetName())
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


def on_grid(grid: Grid, bundle: list[bytes], first_feature: int, setting: str, kinds: tuple[int, ...]) -> GridShapes:
    """Put plain WKB on the grid. ``setting`` is what messages call it."""
    parts = wkb.parts_of(bundle)
    if parts is None:
        raise FlowtileError(f"{setting} holds a damaged geometry. Run Fix geometries on it.")
    if wrong := set(np.unique(parts.kinds).tolist()) - set(kinds):
        wanted = " or ".join(KIND_NAMES[kind] for kind in kinds)
        raise FlowtileError(f"{setting} holds {KIND_NAMES[min(wrong)]}. Choose a layer of {wanted}.")
    with np.errstate(invalid="ignore"):
        rows, columns = grid.locate(parts.x, parts.y)
    return GridShapes(rows, columns, parts.starts, parts.kinds, parts.features + first_feature, parts.members)


class ShapeLayer:
    """Reads and checks shapes at once, so that a wrong layer stops the run early. They wait in scratch files."""

    def __init__(self, job: Job, shapes: Shapes, keyword: str, kinds: tuple[int, ...]) -> None:
        self._grid = job.inputs.grid
        self._setting = f"⟦{keyword}⟧"
        self._files: list[os.PathLike[str]] = []
        if isinstance(shapes, (str, os.PathLike)):
            path = os.fspath(shapes)
            job.publisher.protect(files_of(path))
            check_input(path, job.check_cancel)
            shapes = _from_file(job, path, self._setting)
        features = 0
        for bundle in _bundles(shapes, job):
            for batch in parts_on_raster(self._grid, on_grid(self._grid, bundle, features, self._setting, kinds)):
                self._files.append(job.local_scratch / f"{keyword}{len(self._files)}.npz")
                with disk_errors(job.local_scratch.parent):
                    np.savez(self._files[-1], *batch)
            features += len(bundle)
        if not self._files:
            job.warn(
                f"Nothing in {self._setting} lies on the raster, so it changes nothing. ⟦→⟧ Check the layer and its "
                "CRS."
            )

    def batches(self) -> Iterator[GridShapes]:
        for file in self._files:
            with np.load(file) as stored:
                yield GridShapes(*stored.values())

    def whole(self) -> GridShapes | None:
        """Read all the batches as one. None if nothing lies on the raster."""
        batches = list(self.batches())
        if not batches:
            return None
        sizes = np.concatenate([np.diff(batch.starts) for batch in batches])
        together = GridShapes._make(map(np.concatenate, zip(*batches)))
        return together._replace(starts=np.append(0, np.cumsum(sizes, dtype=np.int64)))
