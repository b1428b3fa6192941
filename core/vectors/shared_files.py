"""Layers that go into a file which keeps its other contents."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Callable

from osgeo import gdal, ogr

from ..common.errors import FlowtileError
from ..engine.scratch import disk_errors
from ..rasters.destination import Destination
from ..rasters.gdal_calls import closing, complaints, require, try_open, writing
from .integrity import DATABASES


class SharedFile(Destination):
    """A file in which some layers are replaced or added to.

    The draft of a database that exists holds only the new features, which go into it in one transaction: it may be
    large, and open in QGIS. The draft of any other file begins as its copy, and takes its name.
    """

    def __init__(self, path: Path, workspace: Path) -> None:
        super().__init__(path, workspace)
        self.is_merged = path.suffix.lower() in DATABASES and path.exists()
        self._appends: dict[str, bool] = {}  # By the name of each layer, in lower case.

    @property
    def layer_count(self) -> int:
        return len(self._appends)

    def claim_layer(self, name: str, appends: bool) -> None:
        if name.lower() in self._appends:
            raise FlowtileError(
                f"The layer {name} of {self.path} is another output of this run and would be lost. Choose another name."
            )
        self._appends[name.lower()] = appends

    def begin_layer(self, name: str) -> int:
        """Make the draft ready for a layer. Returns the number of features that it has already."""
        if self.is_merged and self._appends[name.lower()]:
            self._copy_empty_table(name)
        elif not self.is_merged and self.path.exists() and not self.draft.exists():
            self._copy_files()
        dataset = try_open(str(self.draft), gdal.OF_VECTOR) if self._appends[name.lower()] else None
        layer = dataset and dataset.GetLayerByName(name)
        return 0 if layer is None else layer.GetFeatureCount()

    def _copy_empty_table(self, name: str) -> None:
        mode = "update" if self.draft.exists() else None
        with writing(self.path):
            copy = gdal.VectorTranslate(str(self.draft), str(self.path), layers=[name], limit=0, accessMode=mode)
            with closing(copy):
                pass

    def _copy_files(self) -> None:
        with writing(self.path), closing(gdal.OpenEx(str(self.path), gdal.OF_VECTOR)) as dataset:
            files = dataset.GetFileList()
        with disk_errors(self.path):
            for file in files:
                shutil.copyfile(file, self.draft.with_name(Path(file).name))

    @contextmanager
    def merging(self, check_cancel: Callable[[], None]) -> Iterator[None]:
        """Copy the draft into the database. That counts only if the block ends well."""
        with writing(self.path):
            database = gdal.OpenEx(str(self.path), gdal.OF_VECTOR | gdal.OF_UPDATE | gdal.OF_VERBOSE_ERROR)
            require(database)
        try:
            with writing(self.path):
                require(database.StartTransaction() == ogr.OGRERR_NONE)
                self._copy_layers(database, check_cancel)
            yield
            with writing(self.path):
                require(database.CommitTransaction() == ogr.OGRERR_NONE)
        finally:
            with complaints(), closing(database):
                database.RollbackTransaction()  # After a commit there is nothing to take back.

    def _copy_layers(self, database: gdal.Dataset, check_cancel: Callable[[], None]) -> None:
        """Copy the layers feature by feature, since GDAL's own ways of copying commit as they go."""
        with closing(gdal.OpenEx(str(self.draft), gdal.OF_VECTOR)) as draft:
            for layer in map(draft.GetLayer, range(draft.GetLayerCount())):
                appends = self._appends.get(layer.GetName().lower())
                table = database.GetLayerByName(layer.GetName()) if appends else _emptied_like(layer, database)
                require(table is not None)
                for feature in layer:
                    check_cancel()
                    copy = ogr.Feature(table.GetLayerDefn())
                    copy.SetFrom(feature)
                    require(table.CreateFeature(copy) == ogr.OGRERR_NONE)
                require(table.SyncToDisk() == ogr.OGRERR_NONE)  # Or its spatial index would be made after the commit.


def _emptied_like(layer: ogr.Layer, database: gdal.Dataset) -> ogr.Layer:
    """Make a new table with the name and the columns of a layer, in place of any that has that name."""
    options = ["OVERWRITE=YES", f"GEOMETRY_NAME={layer.GetGeometryColumn()}", f"FID={layer.GetFIDColumn()}"]
    table = database.CreateLayer(layer.GetName(), layer.GetSpatialRef(), layer.GetGeomType(), options)
    require(table is not None)
    for field in layer.schema:
        table.CreateField(field)
    return table


def default_layer(path: Path, appends: bool) -> str:
    """Name the layer that an output means if it names none."""
    dataset = try_open(str(path), gdal.OF_VECTOR) if appends else None
    return dataset.GetLayer(0).GetName() if dataset and dataset.GetLayerCount() else path.stem
