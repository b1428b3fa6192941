"""The parameters that several algorithms share. Their names, enum numbers and defaults are public."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingParameterBand,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...core.common.options import MAX_THREADS, MAX_TILE_SIZE, UNIT_LABELS
from .resources import tr

FOREIGN_ENCODINGS = {
    "esri": "ESRI, HydroSHEDS, MERIT",
    "grass": "GRASS drainage",
    "taudem": "TauDEM",
    "saga": "SAGA, QGIS native",
    "whitebox": "Whitebox",
    "ldd": "PCRaster LDD",
    "richdem": "RichDEM",
    "degrees": "Degrees",
}
VIC = "VIC, AGNPS"
INPUT_ENCODINGS = (None, *FOREIGN_ENCODINGS, "flowtile", "vic")
OUTPUT_ENCODINGS = ("flowtile", *FOREIGN_ENCODINGS, "vic")


def explained(parameter: Parameter, text: str, advanced: bool = False) -> Parameter:
    parameter.setHelp(text)
    if advanced:
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return parameter


def raster(name: str, label: str, text: str, optional: bool = False) -> Parameter:
    return explained(QgsProcessingParameterRasterLayer(name, label, optional=optional), text)


def raster_output(name: str, label: str, text: str, optional: bool = False) -> Parameter:
    return explained(
        QgsProcessingParameterRasterDestination(name, label, optional=optional, createByDefault=not optional), text
    )


def feature_output(name: str, label: str, text: str, kind: Any, optional: bool = False) -> Parameter:
    sink = QgsProcessingParameterFeatureSink(name, label, kind, optional=optional, createByDefault=not optional)
    return explained(sink, text)


def number(name: str, label: str, text: str, default: float, advanced: bool = False, **limits: Any) -> Parameter:
    kinds = QgsProcessingParameterNumber.Type
    kind = kinds.Integer if isinstance(default, int) else kinds.Double
    return explained(QgsProcessingParameterNumber(name, label, kind, default, advanced, **limits), text, advanced)


def _band() -> Parameter:
    # QGIS 3.22 demands a band that is not optional, even though it has a default.
    band = QgsProcessingParameterBand("BAND", tr("Band number"), 1, "INPUT", optional=True)
    return explained(band, tr("The band to read; the first if none is set."))


def dem() -> list[Parameter]:
    text = tr("Heights in any unit. Nodata, masks and the nodata values set on the layer are honoured.")
    return [raster("INPUT", tr("Elevation model (DEM)"), text), _band()]


def directions() -> list[Parameter]:
    choices = [tr("Detect"), *FOREIGN_ENCODINGS.values(), "Flowtile, overflow", VIC]
    return [
        raster("INPUT", tr("Flow directions"), tr("D8 directions from Flowtile or another tool.")),
        _band(),
        explained(
            QgsProcessingParameterEnum("ENCODING", tr("Direction encoding"), choices, defaultValue=0),
            tr("How the directions are numbered. Detect reads it from the raster, and stops if two readings fit."),
        ),
    ]


def output_encoding() -> Parameter:
    choices = [tr("Flowtile (0 to 7, anticlockwise from east)"), *FOREIGN_ENCODINGS.values(), VIC]
    return explained(
        QgsProcessingParameterEnum("OUTPUT_ENCODING", tr("Encoding of the directions"), choices, defaultValue=0),
        tr("Choose the tool that will read the directions. Flowtile reads them all."),
    )


def shares() -> list[Parameter]:
    text = tr("Multiplies each cell's share, by rainfall for example. It must be on the same grid; nodata counts as 0.")
    return [
        raster("WEIGHTS", tr("Weights"), text, optional=True),
        explained(
            QgsProcessingParameterBand("WEIGHTS_BAND", tr("Band number of the weights"), 1, "WEIGHTS", optional=True),
            tr("The band of the weights to read."),
            advanced=True,
        ),
        explained(
            QgsProcessingParameterEnum("UNITS", tr("Units"), [tr("cells"), *UNIT_LABELS[1:]], defaultValue=0),
            tr("Count cells, or add up their areas. On a lat/lon grid, areas are those on the ellipsoid."),
        ),
        explained(
            QgsProcessingParameterBoolean("INCLUDE_SELF", tr("Count each cell itself"), True),
            tr("On, a ridge cell holds 1, as in GRASS and TauDEM. Off, it holds 0, as in ArcGIS."),
        ),
    ]


def engine(tiled: bool) -> list[Parameter]:
    def text(name: str, label: str, explanation: str) -> Parameter:
        return explained(QgsProcessingParameterString(name, label, optional=True), explanation, advanced=True)

    everywhere = [
        number("THREADS", tr("Threads"), tr("0 uses all cores. At most {}.").format(MAX_THREADS), 0, True, minValue=0),
        text(
            "CREATION_OPTIONS",
            tr("Creation options"),
            tr("GDAL options for the rasters written, separated by |. COMPRESS=NONE is the fastest."),
        ),
    ]
    for_tiles = [
        number(
            "TILE_SIZE",
            tr("Tile size"),
            tr("0 chooses it for you; otherwise 2 to {} cells. It never changes a result.").format(MAX_TILE_SIZE),
            0,
            advanced=True,
            minValue=0,
        ),
        text(
            "SCHEDULER",
            tr("Dask scheduler"),
            tr("The address of a Dask cluster that you trust and that sees your files. Empty works on this computer."),
        ),
    ]
    return everywhere + for_tiles if tiled else everywhere


def label_of(algorithm: Any, keyword: str) -> str:
    """What the dialog calls one of the core's settings. It may be in another algorithm's dialog."""
    definition = algorithm.parameterDefinition(keyword.upper())
    label = definition.description().partition(" (")[0] if definition else keyword.replace("_", " ").capitalize()
    return f"“{label}”"
