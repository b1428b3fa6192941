"""A .vrt result: whoever finishes a tile writes it as a GeoTIFF of its own."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import Callable
from xml.etree import ElementTree  # nosec B405

import numpy as np

from ..engine import outbox
from ..engine.scratch import disk_errors
from ..engine.tiling import Tile
from .companions import PIECES_MARKER
from .content import Content
from .destination import Destination
from .gdal_calls import writing
from .geotiff import GeoTiff, TiffLayout, create
from .outputs import DiskOutput, Sink, Writing


def _piece_name(tile: Tile) -> str:
    return f"{tile.top}_{tile.left}.tif"


def _write_piece(
    address: str, folder: Path, name: Path, how: Writing, content: Content, tile: Tile, values: np.ndarray
) -> None:
    # A task that runs twice writes two files, and either may take the name.
    draft = folder.parent.parent / f"{os.urandom(8).hex()}.tif"
    piece = GeoTiff(draft, name, how.grid.part(*tile[1:]), content, TiffLayout(how.creation_options, 1, how.overviews))
    try:
        piece.write(piece.encoder.tile(0, 0, values))
        piece.complete()
    finally:
        piece.abandon()
    with disk_errors(name):
        os.replace(draft, folder / _piece_name(tile))
    outbox.post(address, tile)


class MosaicOutput(DiskOutput):
    def __init__(self, destination: Destination, writing: Writing) -> None:
        super().__init__(destination, "GTiff", writing)
        self._tiles: list[Tile] = []
        # A new name each time, so that the earlier mosaic stays whole until the new one replaces it.
        self._folder = destination.draft.with_name(f"{destination.path.stem}-{os.urandom(4).hex()}")

    def sink(self) -> Sink:
        name = self.destination.path
        with disk_errors(name):
            self._folder.mkdir()
            note = f"These are the pieces of {name.name}. Replacing that file with Flowtile removes this folder.\n"
            (self._folder / PIECES_MARKER).write_text(note, encoding="utf-8")
        return self._prepared(partial(_write_piece, self.address, self._folder, name, self._writing, self.stored))

    def receive(self, posted: Tile) -> None:
        self._tiles.append(posted)

    def complete(self, advance: Callable[[float], None]) -> None:
        with writing(self.destination.path):
            empty = create("VRT", "", self._writing.grid, self.stored).GetMetadata("xml:VRT")[0]
        # Safe to parse: GDAL has just written it.
        mosaic = ElementTree.fromstring(empty)  # nosec B314
        for band in mosaic.iter("VRTRasterBand"):
            band.extend([self._source(tile, band.attrib["dataType"]) for tile in self._tiles])
        with disk_errors(self.destination.path):
            self.destination.draft.write_text(ElementTree.tostring(mosaic, encoding="unicode"), encoding="utf-8")

    def _source(self, tile: Tile, data_type: str) -> ElementTree.Element:
        row, column = self._writing.grid.stored_corner(*tile[1:])
        width, height = str(tile.width), str(tile.height)
        source = ElementTree.Element("SimpleSource")
        add = partial(ElementTree.SubElement, source)
        add("SourceFilename", relativeToVRT="1").text = f"{self._folder.name}/{_piece_name(tile)}"
        add("SourceBand").text = "1"
        add("SourceProperties", RasterXSize=width, RasterYSize=height, DataType=data_type)
        add("SrcRect", xOff="0", yOff="0", xSize=width, ySize=height)
        add("DstRect", xOff=str(column), yOff=str(row), xSize=width, ySize=height)
        return source
