"""Which cells of a VRT its sources cover. Unless it has a nodata value, GDAL reads all the others as 0."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from osgeo import gdal

from .gdal_calls import try_open
from .integrity import MOSAIC_DEPTH

_SIDES = ("xOff", "yOff", "xSize", "ySize")
_NO_BOXES = np.empty((0, 4))


def xml_children(element: list[Any], kind: int = gdal.CXT_Element) -> dict[str, list[Any]]:
    """List an element's children of one kind. GDAL parses an element into its kind, its name and its children."""
    return {child[1]: child for child in element[2:] if child[0] == kind}


def xml_attributes(element: list[Any]) -> dict[str, str]:
    return {name: child[2][1] for name, child in xml_children(element, gdal.CXT_Attribute).items() if child[2:]}


def xml_text(element: list[Any], default: str = "") -> str:
    return next(iter(xml_children(element, gdal.CXT_Text)), default)


def _box(rectangle: list[Any]) -> np.ndarray:
    attributes = xml_attributes(rectangle)
    left, top, width, height = (float(attributes[name]) for name in _SIDES)
    return np.array([left, top, left + width, top + height])


def _boxes_of_source(source: list[Any], folder: str, depth: int) -> np.ndarray | None:
    parts = xml_children(source)
    if not {"SourceFilename", "SrcRect", "DstRect"} <= set(parts):
        return None
    taken = _box(parts["SrcRect"])
    placed = _box(parts["DstRect"])
    name = xml_text(parts["SourceFilename"])
    if xml_attributes(parts["SourceFilename"]).get("relativeToVRT") == "1":
        name = os.path.join(folder, name)
    band = xml_text(parts.get("SourceBand", []), default="1")
    inner = try_open(name) if name.lower().endswith(".vrt") and band.isdigit() and depth < MOSAIC_DEPTH else None
    boxes = covered_boxes(inner, int(band), depth + 1) if inner else None
    if boxes is None:
        return placed[None]
    corners = boxes.reshape(-1, 2, 2).clip(taken[:2], taken[2:])
    scale = (placed[2:] - placed[:2]) / (taken[2:] - taken[:2])
    return (placed[:2] + (corners - taken[:2]) * scale).reshape(-1, 4)


def covered_boxes(dataset: gdal.Dataset, band: int, depth: int = 0) -> np.ndarray | None:
    """List the left, top, right and bottom of each source, in stored cells. None for all but a plain mosaic."""
    if dataset.GetDriver().ShortName != "VRT" or band > dataset.RasterCount:
        return None
    root = gdal.ParseXMLString(dataset.GetMetadata("xml:VRT")[0])
    element = [child for child in root[2:] if child[1] == "VRTRasterBand"][band - 1]
    if xml_attributes(element).get("subClass", "VRTSourcedRasterBand") != "VRTSourcedRasterBand":
        return None
    folder = os.path.dirname(dataset.GetDescription())
    sources = [child for child in element[2:] if child[0] == gdal.CXT_Element and child[1].endswith("Source")]
    boxes = [_boxes_of_source(source, folder, depth) for source in sources]
    return None if any(found is None for found in boxes) else np.vstack([_NO_BOXES, *boxes])


def uncovered(boxes: np.ndarray, row: int, column: int, height: int, width: int) -> np.ndarray:
    """Tell for each cell of a stored window whether its centre is outside all the boxes."""
    in_window = np.ceil(boxes - (column, row, column, row) - 0.5).clip(0, (width, height, width, height))
    has_cells = (in_window[:, :2] < in_window[:, 2:]).all(axis=1)
    outside = np.ones((height, width), np.bool_)
    for left, top, right, bottom in in_window[has_cells].astype(np.int64).tolist():
        outside[top:bottom, left:right] = False
    return outside
