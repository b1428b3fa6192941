"""One valid multipolygon for each label of a raster."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
from osgeo import gdal, ogr

from ..jobs.features import Feature, create_layer
from ..jobs.job import Job
from ..rasters.gdal_calls import close, complaints, following, require, writing

ROWS_CACHED = 512


def outlines(job: Job, labels: Path, areas: np.ndarray) -> Iterator[Feature]:
    """Features in label order. ``areas`` are square metres by label."""
    path, parts = job.scratch / "parts.gpkg", None
    with writing(path):
        dataset, layer = create_layer("GPKG", path, "", ogr.wkbPolygon, [("basin", int)])
    try:
        with writing(path):
            _trace_parts(job, labels, layer)
            parts = dataset.ExecuteSQL("SELECT * FROM parts ORDER BY basin")
            require(parts is not None)
        for label, group in groupby(iter(parts.GetNextFeature, None), lambda part: part.GetField("basin")):
            job.advance(0.5 + 0.5 * label / areas.size)
            outline = ogr.Geometry(ogr.wkbMultiPolygon)
            for part in group:
                _add_valid(outline, part.GetGeometryRef())
            yield bytes(outline.ExportToWkb(ogr.wkbNDR)), (label, float(areas[label]) / 1e6)
    finally:
        with complaints():
            if parts is not None:
                dataset.ReleaseResultSet(parts)
            close(dataset)
            del layer, dataset


def _trace_parts(job: Job, labels: Path, layer: ogr.Layer) -> None:
    """Cells that meet only at a corner become separate parts, as a valid polygon needs."""
    grid = job.inputs.grid
    stored = gdal.Open(str(labels))
    require(stored)
    placed = gdal.GetDriverByName("VRT").CreateCopy("", stored)
    placed.SetGeoTransform(grid.transform)
    band, rows_read = placed.GetRasterBand(1), 0

    def advance(fraction: float) -> None:
        nonlocal rows_read
        job.advance(fraction / 2)
        rows_read += 1
        if rows_read % ROWS_CACHED == 0:
            stored.FlushCache()
            band.FlushCache()

    layer.StartTransaction()
    try:
        with following(advance) as progress:
            gdal.Polygonize(band, band.GetMaskBand(), layer, 0, callback=progress)
    finally:
        close(placed)
        close(stored)
    layer.CommitTransaction()


def _add_valid(outline: ogr.Geometry, polygon: ogr.Geometry) -> None:
    with complaints():  # GEOS remarks on every ring that touches itself.
        valid = polygon if polygon.IsValid() else polygon.MakeValid()
    for piece in [valid] if valid.GetGeometryType() == ogr.wkbPolygon else valid:
        outline.AddGeometry(piece)
