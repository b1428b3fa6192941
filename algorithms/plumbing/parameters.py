"""The parameters that several algorithms share. Their names, enum numbers and defaults are public."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBand,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterPoint,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...core.common.options import (
    AUTOMATIC,
    AUTOMATIC_METRES,
    BREACH_DISTANCE,
    CULVERT_REACH,
    MAX_REACH,
    MAX_THREADS,
    MAX_TILE_SIZE,
    UNIT_LABELS,
    Preparation,
)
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
GROUP_END = ": "
# For the core's keywords that are not simply a parameter's name in lower case.
PARAMETER_NAMES = {"outlet_areas": "AREA_FIELD", "given_directions": "DIRECTIONS", "given_accumulation": "ACCUMULATION"}
# What dialogs and the panel begin with, so that all give the same rivers whatever the defaults in scripts.
PRESELECTED = {"BREACH_DISTANCE": AUTOMATIC, "CULVERT_REACH": CULVERT_REACH}
VIC = "VIC, AGNPS"
INPUT_ENCODINGS = (None, *FOREIGN_ENCODINGS, "flowtile", "vic")
OUTPUT_ENCODINGS = ("flowtile", *FOREIGN_ENCODINGS, "vic")


def explained(parameter: Parameter, text: str, advanced: bool = False) -> Parameter:
    parameter.setHelp(text)
    if advanced:
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return parameter


def raster(name: str, label: str, text: str, optional: bool = False, advanced: bool = False) -> Parameter:
    return explained(QgsProcessingParameterRasterLayer(name, label, optional=optional), text, advanced)


def raster_output(name: str, label: str, text: str, optional: bool = False, preselected: bool = False) -> Parameter:
    """Define a raster output.

    Only the dialog heeds ``preselected``: a script gets the optional outputs that it names.
    """
    output = QgsProcessingParameterRasterDestination(name, label, None, optional, preselected or not optional)
    return explained(output, text)


def feature_output(
    name: str, label: str, text: str, kind: Any, optional: bool = False, preselected: bool = False
) -> Parameter:
    return explained(
        QgsProcessingParameterFeatureSink(name, label, kind, None, optional, preselected or not optional), text
    )


def number(
    name: str,
    label: str,
    text: str,
    default: float | None,
    advanced: bool = False,
    optional: bool = False,
    **limits: Any,
) -> Parameter:
    kinds = QgsProcessingParameterNumber.Type
    kind = kinds.Integer if isinstance(default, int) else kinds.Double
    optional = optional or advanced or default is None
    return explained(QgsProcessingParameterNumber(name, label, kind, default, optional, **limits), text, advanced)


def switch(name: str, label: str, text: str, advanced: bool = False) -> Parameter:
    """Define a checkbox that is off by default, and optional, so that it can be added to a released algorithm."""
    return explained(QgsProcessingParameterBoolean(name, label, False, optional=True), text, advanced)


def shapes(name: str, label: str, text: str, *kinds: Any, advanced: bool = False) -> Parameter:
    return explained(QgsProcessingParameterFeatureSource(name, label, list(kinds), optional=True), text, advanced)


def choice(
    name: str, label: str, text: str, options: list[str], advanced: bool = False, added: bool = False
) -> Parameter:
    """Define a choice.

    One that is ``added`` to a released algorithm is optional, or saved models would not validate.
    """
    return explained(QgsProcessingParameterEnum(name, label, options, defaultValue=0, optional=added), text, advanced)


def _band() -> Parameter:
    # QGIS 3.22 demands a band that is not optional, even though it has a default.
    band = QgsProcessingParameterBand("BAND", tr("Band number"), 1, "INPUT", optional=True)
    return explained(band, tr("The band to read; the first if none is set."), advanced=True)


def dem() -> list[Parameter]:
    text = tr(
        "Elevations in metres or a unit that the file names. Nodata, masks and the layer's own nodata are honoured."
    )
    rasters = QgsProcessing.SourceType.TypeRaster
    adjoining = QgsProcessingParameterMultipleLayers("ADJOINING", tr("Adjoining DEMs"), rasters, optional=True)
    more = tr("More tiles on the same grid, joined to the first as one mosaic. Where they overlap, the earlier counts.")
    return [raster("INPUT", tr("Elevation model (DEM)"), text), explained(adjoining, more), _band()]


def encoding(added: bool = False) -> Parameter:
    text = tr("How the directions are numbered. Detect reads it from the raster, and stops if two readings fit.")
    choices = [tr("Detect"), *FOREIGN_ENCODINGS.values(), "Flowtile, overflow", VIC]
    return choice("ENCODING", tr("Direction encoding"), text, choices, advanced=True, added=added)


def directions() -> list[Parameter]:
    return [
        raster("INPUT", tr("Flow directions"), tr("D8 directions from Flowtile or another tool.")),
        _band(),
        encoding(),
    ]


def output_encoding(advanced: bool = False) -> Parameter:
    text = tr("Choose the tool that will read the directions. Flowtile reads them all.")
    choices = [tr("Flowtile (0 to 7, anticlockwise from east)"), *FOREIGN_ENCODINGS.values(), VIC]
    return choice("OUTPUT_ENCODING", tr("Encoding of the directions"), text, choices, advanced)


def weights(text: str, advanced: bool = False) -> list[Parameter]:
    layer = QgsProcessingParameterRasterLayer("WEIGHTS", tr("Weights"), optional=True)
    band = QgsProcessingParameterBand("WEIGHTS_BAND", tr("Band of the weights"), 1, "WEIGHTS", optional=True)
    return [
        explained(layer, text + " " + tr("It must be on the same grid; nodata counts as 0."), advanced),
        explained(band, tr("The band of the weights to read."), advanced=True),
    ]


def shares(weights_are_rare: bool = False) -> list[Parameter]:
    units = tr("Count cells, or add up their areas. On a lat/lon grid, areas are those on the ellipsoid.")
    return [
        *weights(tr("Multiplies each cell's share, by rainfall for example."), weights_are_rare),
        choice("UNITS", tr("Units"), units, [tr("cells"), *UNIT_LABELS[1:]]),
        explained(
            QgsProcessingParameterBoolean("INCLUDE_SELF", tr("Count each cell itself"), True),
            tr("On, a ridge cell holds 1, as in GRASS and TauDEM. Off, it holds 0, as in ArcGIS."),
            advanced=True,
        ),
    ]


def threshold(text: str, advanced: bool = False, optional: bool = True) -> Parameter:
    label = tr("Threshold (cells, or the area's unit)")
    return number("THRESHOLD", label, text, 1000.0, advanced, optional)


def stream_area() -> Parameter:
    text = tr("A stream begins where this much land drains through a cell. Not set, it is chosen from the DEM's size.")
    return number("STREAM_AREA", tr("Stream area (km²; not set is automatic)"), text, None, minValue=0)


def routing(with_d8: bool) -> list[Parameter]:
    choices = [tr("MFD (to all lower neighbours)"), tr("D-infinity (to at most two)"), tr("D8 (to one)")]
    text = tr("MFD is the smoothest, and suits wetness. D-infinity spreads less, and suits erosion.")
    exponent = tr("For MFD. The larger it is, the more of the flow takes the steepest way.")
    return [
        choice("ROUTING", tr("Routing"), text, choices[: 2 + with_d8]),
        number("EXPONENT", tr("Exponent"), exponent, 1.1, advanced=True),
    ]


def land_cover() -> list[Parameter]:
    rasters = QgsProcessing.SourceType.TypeRaster
    means = QgsProcessingParameterMultipleLayers("MEANS", tr("Rasters to average"), rasters, optional=True)
    of_means = tr("Rainfall, curve numbers and the like, on any grid. Each catchment gets the mean of each.")
    of_classes = tr("Land cover or soils as whole numbers, on any grid. Each catchment gets the share of each class.")
    return [
        explained(means, of_means, advanced=True),
        raster("CLASSES", tr("Raster of classes"), of_classes, optional=True, advanced=True),
    ]


def report() -> list[Parameter]:
    title = QgsProcessingParameterString("TITLE", tr("Title"), optional=True)
    units = tr("Those of the report, which suit the size of each catchment. The fields of layers stay metric.")
    systems = [tr("Metric (hectares, km², metres)"), tr("US (acres, square miles, feet)")]
    return [
        explained(title, tr("The report's heading. Not set, it names the DEM."), advanced=True),
        choice("REPORT_UNITS", tr("Units"), units, systems, advanced=True, added=True),
    ]


def keep_closed() -> Parameter:
    text = tr("For karst and dry basins: water ends in each depression that 1,000 mm of rain would not fill.")
    return switch("KEEP_CLOSED", tr("Keep closed depressions as sinks"), text, advanced=True)


def z_factor() -> Parameter:
    text = tr("0.3048 for feet. At 1, the unit is the one that the DEM's band or CRS names, or else metres.")
    return number("Z_FACTOR", tr("Z factor (metres per DEM unit)"), text, 1.0, advanced=True)


def outlets(without: str) -> list[Parameter]:
    point = QgsProcessingParameterPoint("POINT", tr("Outlet (pick one on the map with …)"), optional=True)
    names = QgsProcessingParameterField("NAME_FIELD", tr("Name field"), None, "OUTLETS", optional=True)
    naming = tr("Names the outlets. Not set, it is a field called “name”, or else a text field that tells them apart.")
    return [
        explained(point, tr("One point on or near a river.") + " " + without),
        shapes(
            "OUTLETS",
            tr("Outlets (points, lines or polygons)"),
            tr("Gauges, roads, lakes or parcels, in any CRS. A line or a polygon gets all that drains to it."),
            QgsProcessing.SourceType.TypeVectorAnyGeometry,
        ),
        explained(names, naming, advanced=True),
    ]


def way_downstream() -> Parameter:
    text = tr("From each outlet's own cell, before it is snapped, to where the flow ends.")
    return feature_output(
        "OUTPUT_DOWNSTREAM", tr("Way downstream"), text, QgsProcessing.SourceType.TypeVectorLine, True
    )


def area_field(text: str) -> Parameter:
    numeric = QgsProcessingParameterField.DataType.Numeric
    field = QgsProcessingParameterField(
        "AREA_FIELD", tr("Area field (published km²)"), None, "OUTLETS", numeric, optional=True
    )
    return explained(field, text)


def preparation(breach_distance: int = BREACH_DISTANCE, advanced: bool = True) -> list[Parameter]:
    """Define the preparation. The core checks its numbers, since its messages say more than those of QGIS."""
    amount = partial(number, advanced=advanced, optional=True)
    layer = partial(shapes, advanced=advanced)
    kinds = QgsProcessing.SourceType
    gaps = tr("Nodata up to this wide, with data on both sides, is interpolated. 0 to {}.").format(MAX_REACH)
    rivers = tr("Mapped rivers. Their cells are lowered by the burn depth, so that flow follows them.")
    culverts = tr(
        "Lines from one side of a road or dam to the other. Each is cut to a straight grade between its ends."
    )
    sinks = tr("Water leaves at each point, and at the lowest cell of each polygon: sinkholes and closed lakes.")
    breach = tr(
        "A pit looks this far for lower ground to cut through to. 0 only fills, and automatic is {} m. At most {}."
    ).format(AUTOMATIC_METRES, MAX_REACH)
    barrier = tr("The widest road or dam: a cut may cross so much high ground, and a stream's bed goes under it.")
    reach = tr("Each end of a culvert goes on to the lowest ground beyond it within this, to find the ditch.")
    walls = tr("Levees, kerbs and buildings. Water goes round them, unless a culvert leads through.")
    height = tr("How far walls are raised above the ground.")
    defined = [
        amount("GAP_WIDTH", tr("Gap width (cells)"), gaps, 0),
        layer("RIVERS", tr("Rivers to burn"), rivers, kinds.TypeVectorLine),
        amount("BURN_DEPTH", tr("Burn depth (DEM units)"), tr("How far rivers are lowered."), Preparation.burn_depth),
        layer("CULVERTS", tr("Culverts"), culverts, kinds.TypeVectorLine),
        layer("SINKS", tr("Sinks"), sinks, kinds.TypeVectorPoint, kinds.TypeVectorPolygon),
        amount("BREACH_DISTANCE", tr("Breach distance (cells; -1 auto)"), breach, breach_distance),
        amount("BARRIER_WIDTH", tr("Barrier width (metres)"), barrier, Preparation.barrier_width, advanced=True),
        amount(
            "MAX_CUT",
            tr("Deepest cut (DEM units)"),
            tr("A pit that needs a deeper breach is filled."),
            None,
            advanced=True,
        ),
        amount("CULVERT_REACH", tr("Culvert reach (metres)"), reach, Preparation.culvert_reach, advanced=True),
        layer("WALLS", tr("Walls"), walls, kinds.TypeVectorLine, kinds.TypeVectorPolygon, advanced=True),
        amount("WALL_HEIGHT", tr("Wall height (DEM units)"), height, Preparation.wall_height, advanced=True),
    ]
    for parameter in defined:
        if parameter.name() in PRESELECTED:
            parameter.setGuiDefaultValueOverride(PRESELECTED[parameter.name()])
    return defined


def _sea_level() -> Parameter:
    text = tr("Ground this low that is open to the edge is sea: rivers end in it, and it is nodata in the results.")
    return number("SEA_LEVEL", tr("Sea level"), text, None, advanced=True)


def whole_preparation(breach_distance: int = BREACH_DISTANCE) -> list[Parameter]:
    return [*preparation(breach_distance), _sea_level()]


def engine(tiled: bool) -> list[Parameter]:
    def text(name: str, label: str, explanation: str) -> Parameter:
        return explained(QgsProcessingParameterString(name, label, optional=True), explanation, advanced=True)

    everywhere = [
        number(
            "THREADS",
            tr("Threads (0 is all cores)"),
            tr("0 uses all cores. At most {}.").format(MAX_THREADS),
            0,
            True,
            minValue=0,
        ),
        text(
            "CREATION_OPTIONS",
            tr("Creation options"),
            tr("GDAL options for the rasters written, separated by |. With none, a GeoTIFF is compressed fastest."),
        ),
    ]
    for_tiles = [
        number(
            "TILE_SIZE",
            tr("Tile size (0 is automatic)"),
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


def _groups() -> dict[str, tuple[str, ...]]:
    return {
        tr("Input"): ("BAND", "Z_FACTOR", "GAP_WIDTH", "SEA_LEVEL"),
        tr("Outlets"): ("NAME_FIELD",),
        tr("Land"): ("MEANS", "CLASSES"),
        tr("Report"): ("TITLE", "REPORT_UNITS"),
        tr("Check"): ("TRIALS", "DEM_ERROR"),
        tr("Rivers"): ("RIVERS", "BURN_DEPTH", "MAPPED_ONLY"),
        tr("Roads"): ("CULVERTS", "CULVERT_REACH", "BREACH_DISTANCE", "BARRIER_WIDTH", "MAX_CUT"),
        tr("Walls"): ("WALLS", "WALL_HEIGHT"),
        tr("Karst"): ("SINKS", "KEEP_CLOSED"),
        tr("Given"): ("DIRECTIONS", "ENCODING", "ACCUMULATION"),
        tr("Method"): ("EXPONENT", "MIN_SLOPE", "WEIGHTS", "WEIGHTS_BAND", "INCLUDE_SELF"),
        tr("Output"): ("OUTPUT_ENCODING", "CREATION_OPTIONS"),
        tr("Speed"): ("THREADS", "TILE_SIZE", "SCHEDULER"),
    }


def in_groups(parameters: list[Parameter]) -> list[Parameter]:
    """Order the advanced parameters by group, and begin each label with its group, since a dialog has no headings."""
    advanced = {one.name(): one for one in parameters if one.flags() & Parameter.Flag.FlagAdvanced}
    ordered = [one for one in parameters if one.name() not in advanced and not one.isDestination()]
    for group, names in _groups().items():
        for parameter in (advanced.pop(name) for name in names if name in advanced):
            parameter.setDescription(f"{group}{GROUP_END}{parameter.description()}")
            ordered.append(parameter)
    return [*ordered, *advanced.values(), *(one for one in parameters if one.isDestination())]


def plain_label(definition: Parameter) -> str:
    """Return a parameter's label without its group."""
    return definition.description().rpartition(GROUP_END)[2]


def label_of(algorithm: Any, keyword: str) -> str:
    """Return what the dialog calls one of the core's settings. It may be in another algorithm's dialog."""
    definition = algorithm.parameterDefinition(PARAMETER_NAMES.get(keyword, keyword.upper()))
    label = plain_label(definition).partition(" (")[0] if definition else keyword.replace("_", " ").capitalize()
    return f"“{label}”"
