"""The files beside a dataset: which are its own, and which it shares with another dataset of the same name."""

from __future__ import annotations

import glob
from pathlib import Path

from osgeo import gdal, osr

from ..common.errors import FlowtileError
from .gdal_calls import complaints, try_open

PIECES_MARKER = "flowtile-pieces.txt"
DOUBTS_ENDING = ".doubts"
_APPENDED = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".vat.dbf", DOUBTS_ENDING, "-wal", "-shm")
_REPLACING_THE_EXTENSION = (".prj", ".aux", ".rrd", ".tfw", ".wld", ".qix", ".sbn", ".sbx", ".cpg", ".qpj")


def _files_of(path: Path) -> set[Path]:
    dataset = try_open(str(path), gdal.OF_RASTER | gdal.OF_VECTOR) if path.is_file() else None
    return set(map(Path, (dataset and dataset.GetFileList()) or ()))


def used_by_namesakes(path: Path) -> dict[Path, Path]:
    """List the files of datasets such as rivers.shp beside rivers.asc, each with its dataset."""
    namesakes = {other for other in path.parent.glob(glob.escape(path.stem) + ".*") if other.stem == path.stem}
    namesakes = {other for other in namesakes if other.suffix not in _REPLACING_THE_EXTENSION}
    lists = {other: _files_of(other) for other in sorted(namesakes - _files_of(path) - {path})}
    return {file: other for other, files in lists.items() if path not in files for file in files}


def _same_crs(one: Path, other: Path) -> bool:
    first = osr.SpatialReference()
    second = osr.SpatialReference()
    with complaints():
        first.ImportFromESRI(one.read_text(errors="replace").splitlines())
        second.ImportFromESRI(other.read_text(errors="replace").splitlines())
        return bool(first.IsSame(second))
    return False


def check_companions(path: Path, written: Path) -> None:
    """Refuse if a file in the folder ``written`` would, beside ``path``, replace one that another dataset needs."""
    clashing = [file for file in written.iterdir() if file.name != path.name and path.with_name(file.name).is_file()]
    needed = used_by_namesakes(path) if clashing else {}
    for file in clashing:
        existing = path.with_name(file.name)
        if existing in needed and not (file.suffix == ".prj" and _same_crs(file, existing)):
            raise FlowtileError(
                f"Writing {path} would replace {existing.name}, which {needed[existing].name} needs. "
                "Choose another output name."
            )


def stale_companions(path: Path) -> set[Path]:
    """List the statistics, overviews, CRS and mosaic pieces that must go when a file is replaced."""
    files = _files_of(path)
    stale = {file for file in files if file.suffix in _REPLACING_THE_EXTENSION and file.stem == path.stem}
    if stale:
        stale -= set(used_by_namesakes(path))
    for folder in {file.parent for file in files} - {path.parent}:
        ours = folder.parent == path.parent and folder.name.rpartition("-")[0] == path.stem
        if ours and (folder / PIECES_MARKER).exists():
            stale.add(folder)
    return stale | {Path(f"{path}{ending}") for ending in _APPENDED}
