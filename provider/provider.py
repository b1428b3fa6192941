"""Flowtile's entry in the Processing toolbox."""

from __future__ import annotations

from typing import Any

from osgeo import gdal
from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..algorithms import ALGORITHMS
from ..algorithms.plumbing.resources import icon, icon_path
from ..core.common.version import version
from .numba_check import require_libraries

# QGIS lists only the formats that can be written block by block. Flowtile converts to the others at the end.
CONVERTED_FORMATS = {"asc": "AAIGrid", "map": "PCRaster", "nc": "netCDF", "sdat": "SAGA", "vrt": "VRT"}
# These take no fields but their own.
FIXED_SCHEMAS = ("000", "dgn", "dxf", "gpx", "itf", "xtf", "txt")


def _converted_formats() -> dict[str, str]:
    """List the formats that are converted to, as far as this GDAL was built with them."""
    return {extension: driver for extension, driver in CONVERTED_FORMATS.items() if gdal.GetDriverByName(driver)}


class FlowtileProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "flowtile"

    def name(self) -> str:
        return "Flowtile"

    def versionInfo(self) -> str:
        return version()

    def icon(self) -> QIcon:
        return icon("flowtile")

    def svgIconPath(self) -> str:
        return icon_path("flowtile")

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm(require_libraries))

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        # The last extension chooses the format, which rules out gpkg.zip.
        known = super().supportedOutputVectorLayerExtensions()
        return [name for name in known if name not in FIXED_SCHEMAS and "." not in name]

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return list(dict.fromkeys([*super().supportedOutputRasterLayerExtensions(), *_converted_formats()]))

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[Any]:
        """List the formats as QGIS 4 asks for them. Its releases differ in whether a pair is a tuple or a class."""
        return offered_formats(super().supportedOutputRasterLayerFormatAndExtensions())


def offered_formats(known: list[Any]) -> list[Any]:
    """List the formats to offer. The extension chooses one, so a COG, which shares .tif, is left out."""
    pairs = [pair for pair in known if (pair[0] if isinstance(pair, tuple) else pair.format) != "COG"]
    for extension, driver in _converted_formats().items():
        pair = (driver, extension) if isinstance(known[0], tuple) else type(known[0])()
        if not isinstance(pair, tuple):
            pair.format = driver
            pair.extension = extension
        if pair not in pairs:
            pairs.append(pair)
    return pairs
