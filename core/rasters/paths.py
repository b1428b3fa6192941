"""From what the user typed to something that GDAL opens."""

from __future__ import annotations

import codecs
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

from osgeo import gdal

from ..common.errors import FlowtileError
from .gdal_calls import try_open

_NETWORK = re.compile(r"/vsi(curl|s3|gs|az|adls|oss|swift|hdfs|webhdfs)|(https?|ftp)://")
_CREDENTIAL = re.compile(r"\|credential:([^=|]*)=([^|]*)")
_ARCHIVES = {".zip": "/vsizip/", ".tar": "/vsitar/", ".tgz": "/vsitar/", ".tar.gz": "/vsitar/", ".gz": "/vsigzip/"}
_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_UNMARKED_UTF_16 = {rb"(?i)n\0c\0o\0": "utf-16-le", rb"(?i)\0n\0c\0o": "utf-16-be"}


def is_remote(path: str) -> bool:
    return bool(_NETWORK.search(path))


def split_credentials(path: str) -> tuple[str, dict[str, str]]:
    """Split off the credentials that QGIS appends to a cloud layer's path, which GDAL would take for its address."""
    return _CREDENTIAL.sub("", path), dict(_CREDENTIAL.findall(path))


def start_of(path: str, count: int) -> bytes:
    with suppress(OSError, ValueError), open(path, "rb") as file:
        return file.read(count)
    return b""


def openable(path: str) -> str:
    """Make a path that GDAL opens: an address is read in ranges, and an archive stands for its only raster."""
    if re.match(r"(https?|ftp)://", path):
        return f"/vsicurl/{path}"
    file = re.sub(r"^/vsi(zip|tar|gzip)/", "", path)
    prefix = next((prefix for ending, prefix in _ARCHIVES.items() if file.lower().endswith(ending)), None)
    if prefix is None or not os.path.isfile(file):
        return os.path.abspath(path) if os.path.exists(path) else path
    path = os.path.abspath(file)
    if prefix == "/vsigzip/":
        return prefix + path
    members = [f"{prefix}{path}/{name}" for name in gdal.ReadDirRecursive(prefix + path) or ()]
    rasters = [name for name in members if not name.lower().endswith(("/", ".ovr", ".msk")) and try_open(name)]
    if len(rasters) != 1 and try_open(path):  # A format that is itself an archive.
        return path
    if len(rasters) > 1:
        raise FlowtileError(f"{path} holds {len(rasters)} rasters. Choose one of them, such as {rasters[0]}.")
    return rasters[0] if rasters else path


def text_encoding(path: str) -> str | None:
    """Return the encoding of a text grid that GDAL cannot read as it was saved."""
    start = start_of(path, 6)
    marked = (encoding for mark, encoding in _MARKS.items() if start.startswith(mark))
    unmarked = (encoding for pattern, encoding in _UNMARKED_UTF_16.items() if re.match(pattern, start))
    return next(marked, None) or next(unmarked, None)


def plain_copy(path: str, folder: Path) -> Path:
    """Make a copy in plain ASCII, with the files that give its CRS and metadata."""
    original = Path(path)
    copy = folder / original.name
    folder.mkdir(exist_ok=True)
    with open(path, encoding=text_encoding(path), errors="replace") as text, open(copy, "w", encoding="utf-8") as plain:
        shutil.copyfileobj(text, plain)
    for companion in (original.with_suffix(".prj"), original.with_suffix(".PRJ"), Path(f"{path}.aux.xml")):
        if companion.is_file():
            shutil.copyfile(companion, folder / companion.name)
    return copy
