"""What models and scripts rely on. A release may add to these tables, and never change them."""

import configparser
import inspect
import re
from pathlib import Path

import pytest
from qgis.core import QgsApplication, QgsProcessingParameterDefinition
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtSvg import QSvgRenderer

from flowtile import core
from flowtile.algorithms.plumbing.parameters import plain_label
from flowtile.core import arrays

DEM = {"INPUT": None, "BAND": 1, "ADJOINING": None}
DIRECTIONS = {"INPUT": None, "BAND": 1, "ENCODING": 0}
SHARES = {"WEIGHTS": None, "WEIGHTS_BAND": 1, "UNITS": 0, "INCLUDE_SELF": True}
ENGINE = {"THREADS": 0, "CREATION_OPTIONS": None}
TILED = {**ENGINE, "TILE_SIZE": 0, "SCHEDULER": None}
WALLS_AND_REACH = {"CULVERT_REACH": 0, "WALLS": None, "WALL_HEIGHT": 5}
PREPARING = {
    **WALLS_AND_REACH,
    "GAP_WIDTH": 0,
    "BURN_DEPTH": 5,
    "BREACH_DISTANCE": 100,
    "BARRIER_WIDTH": 200,
    **dict.fromkeys(["RIVERS", "CULVERTS", "SINKS", "MAX_CUT"]),
}
PREPARATION = {**PREPARING, "SEA_LEVEL": None}
POINTS = {"POINT": None, "OUTLETS": None, "AREA_FIELD": None, "NAME_FIELD": None}
SPLIT_FLOW = {**DEM, "ROUTING": 0, "EXPONENT": 1.1, **PREPARATION, **TILED}
CONTRACT = {
    "catchments": (
        {
            **DEM,
            **POINTS,
            "SPLIT": 0,
            "DIRECTIONS": None,
            "ENCODING": 0,
            "ACCUMULATION": None,
            "KEEP_CLOSED": False,
            "MEANS": None,
            "CLASSES": None,
            "TITLE": None,
            "REPORT_UNITS": 0,
            "TRIALS": 0,
            "DEM_ERROR": None,
            "STREAM_AREA": None,
            "SNAP_DISTANCE": None,
            "Z_FACTOR": 1,
            **PREPARATION,
            **TILED,
        },
        "OUTPUT OUTPUT_STREAMS OUTPUT_OUTLETS OUTPUT_PATHS OUTPUT_REPORT OUTPUT_DIRECTION OUTPUT_ACCUMULATION "
        "OUTPUT_DOWNSTREAM OUTPUT_CROSSINGS",
    ),
    "depressions": (
        {
            **DEM,
            "MIN_DEPTH": 0.1,
            "Z_FACTOR": 1,
            "GAP_WIDTH": 0,
            "RAIN": None,
            "CULVERTS": None,
            **WALLS_AND_REACH,
            "SEA_LEVEL": None,
            **TILED,
        },
        "OUTPUT OUTPUT_DEPTH",
    ),
    "flowlength": (
        {
            **DIRECTIONS,
            "MEASURE": 0,
            "ACCUMULATION": None,
            "THRESHOLD": 1000,
            "WEIGHTS": None,
            "WEIGHTS_BAND": 1,
            **TILED,
        },
        "OUTPUT MAXIMUM",
    ),
    "hand": (
        {
            **DEM,
            "ENCODING": 0,
            "DIRECTIONS": None,
            "STREAM_AREA": None,
            "RISE": None,
            "Z_FACTOR": 1,
            "MAPPED_ONLY": False,
            **PREPARATION,
            **TILED,
        },
        "OUTPUT OUTPUT_DISTANCE OUTPUT_DEPTH",
    ),
    "multiflow": ({**SPLIT_FLOW, **SHARES}, "OUTPUT MAXIMUM"),
    "wetness": (
        {**SPLIT_FLOW, "Z_FACTOR": 1, "MIN_SLOPE": 0.001, "MAX_LENGTH": None},
        "OUTPUT OUTPUT_SCA OUTPUT_SLOPE OUTPUT_SPI OUTPUT_LS",
    ),
    "preparedem": ({**DEM, **PREPARING, **TILED}, "OUTPUT OUTPUT_CHANGE"),
    "flowdirection": ({**DEM, "RESOLVE_FLATS": True, "OUTPUT_ENCODING": 0, **TILED}, "OUTPUT UNDEFINED_CELLS"),
    "flowaccumulation": ({**DIRECTIONS, **SHARES, **ENGINE}, "OUTPUT MAXIMUM"),
    "tiledaccumulation": ({**DIRECTIONS, **SHARES, **TILED}, "OUTPUT MAXIMUM"),
    "filldepressions": ({**DEM, **TILED}, "OUTPUT OUTPUT_DEPTH"),
    "drainage": (
        {**DEM, **SHARES, "OUTPUT_ENCODING": 0, **PREPARATION, "BREACH_DISTANCE": 0, **TILED},
        "OUTPUT OUTPUT_DIRECTION OUTPUT_FILLED MAXIMUM",
    ),
    "streams": (
        {**DIRECTIONS, "ACCUMULATION": None, "THRESHOLD": 1000, **TILED},
        "OUTPUT OUTPUT_ORDER OUTPUT_CATCHMENTS",
    ),
    "basins": (
        {**DIRECTIONS, **POINTS, "ACCUMULATION": None, "SNAP_DISTANCE": 0, "SNAP_RULE": 0, "THRESHOLD": 1000, **TILED},
        "OUTPUT OUTPUT_POLYGONS OUTPUT_OUTLETS OUTPUT_DOWNSTREAM",
    ),
}
# Each parameter with its default. Those after * can be given only by name.
API = {
    "fill_depressions": "dem output * depth=None options=None",
    "flow_direction": "dem output * resolve_flats=True output_encoding='flowtile' options=None",
    "flow_accumulation": "directions output * encoding=None weights=None units='cells' include_self=True tiled=True "
    "options=None",
    "drainage_from_dem": "dem output * directions=None filled=None output_encoding='flowtile' weights=None "
    "units='cells' include_self=True preparation=None options=None",
    "prepare_dem": "dem output * change=None preparation=None options=None",
    "stream_network": "directions accumulation output * threshold order=None catchments=None encoding=None "
    "options=None",
    "label_basins": "directions output * outlets=None outlet_names=() outlet_areas=() accumulation=None "
    "snap_distance=0.0 snap_rule='greatest' threshold=1000.0 polygons=None encoding=None options=None downstream=None",
    "catchments_from_dem": "dem output * outlets=None outlet_names=() outlet_areas=() split='whole' stream_area=None "
    "snap_distance=None z_factor=1.0 streams=None paths=None report=None directions=None accumulation=None "
    "preparation=None options=None keep_closed=False given_directions=None encoding=None given_accumulation=None "
    "downstream=None crossings=None trials=0 dem_error=None means=() classes=None title=None "
    "report_units='metric'",
    "depressions_from_dem": "dem output * depth=None rain=None min_depth=0.1 z_factor=1.0 preparation=None "
    "options=None",
    "flow_length": "directions output * measure='down' accumulation=None threshold=1000.0 weights=None encoding=None "
    "options=None",
    "height_above_drainage": "dem output * distance=None directions=None encoding=None stream_area=None "
    "preparation=None options=None z_factor=1.0 mapped_only=False rise=None depth=None",
    "multiflow_accumulation": "dem output * routing='mfd' exponent=1.1 weights=None units='cells' include_self=True "
    "preparation=None options=None",
    "wetness_indices": "dem output * sca=None slope=None spi=None ls=None routing='mfd' exponent=1.1 z_factor=1.0 "
    "min_slope=0.001 preparation=None options=None max_length=None",
    "Preparation": "gap_width=0 rivers=None burn_depth=5.0 culverts=None sinks=None breach_distance=None max_cut=None "
    "sea_level=None barrier_width=200.0 culvert_reach=0.0 walls=None wall_height=5.0",
    "Options": "threads=0 tile_size=0 creation_options=() overviews=False scheduler=None scratch_folder=None "
    "feedback=<factory>",
    "Raster": "path band=1 nodata=() use_declared_nodata=True crs=None",
    "Basins": "highest_label outlets",
    "Catchments": "polygon_count stream_area outlets",
    "Changes": "raised lowered bridged greatest_rise deepest_cut",
    "Depressions": "polygon_count volume_m3 stored_m3 outflow_m3",
    "Hand": "stream_area greatest_height greatest_distance flooded_km2=None",
    "Outlet": "name x y basin=None moved_m=None upstream_cells=None total_km2=None downstream=None edge_cells=None",
}
ARRAY_API = {
    "fill_depressions": "dem * nodata=None options=None",
    "flow_direction": "dem * nodata=None cell_size=(1.0, 1.0) resolve_flats=True output_encoding='flowtile' "
    "options=None",
    "flow_accumulation": "directions * encoding='flowtile' nodata=None weights=None include_self=True tiled=True "
    "options=None",
}
ENCODINGS = [
    *("ESRI, HydroSHEDS, MERIT", "GRASS drainage", "TauDEM", "SAGA, QGIS native", "Whitebox", "PCRaster LDD"),
    *("RichDEM", "Degrees"),
]
ROUTINGS = ["MFD (to all lower neighbours)", "D-infinity (to at most two)", "D8 (to one)"]
# In the order of their numbers.
CHOICES = {
    "ENCODING": ["Detect", *ENCODINGS, "Flowtile, overflow", "VIC, AGNPS"],
    "OUTPUT_ENCODING": ["Flowtile (0 to 7, anticlockwise from east)", *ENCODINGS, "VIC, AGNPS"],
    "ROUTING": ROUTINGS,
    "REPORT_UNITS": ["Metric (hectares, km², metres)", "US (acres, square miles, feet)"],
    "SPLIT": ["Each outlet's whole catchment", "The land between outlets", "One for each stream link"],
    "SNAP_RULE": ["Greatest accumulation", "Nearest stream", "Closest to the area in a field"],
    "MEASURE": ["Down to the outlet or the stream", "The longest path from upstream"],
    "UNITS": ["cells", "m²", "ha", "km²"],
}


def algorithm(name):
    return QgsApplication.processingRegistry().algorithmById(f"flowtile:{name}")


@pytest.mark.parametrize("name", CONTRACT)
def test_names_and_defaults(name):
    inputs, outputs = CONTRACT[name]
    definitions = algorithm(name).parameterDefinitions()
    assert {p.name(): p.defaultValue() for p in definitions if not p.isDestination()} == inputs
    assert {output.name() for output in algorithm(name).outputDefinitions()} == set(outputs.split())
    optional = QgsProcessingParameterDefinition.Flag.FlagOptional
    assert {p.name() for p in definitions if p.isDestination() and not p.flags() & optional} <= {"OUTPUT"}


@pytest.mark.parametrize("name", CONTRACT)
def test_the_labels_and_numbers_of_choices(name):
    found = {p.name(): p.options() for p in algorithm(name).parameterDefinitions() if p.type() == "enum"}
    expected = {**CHOICES, "ROUTING": ROUTINGS[:2]} if name == "multiflow" else CHOICES
    assert found == {parameter: expected[parameter] for parameter in CONTRACT[name][0] if parameter in CHOICES}


def signature_of(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return re.sub(r", (?=[a-z*])", " ", str(inspect.Signature(parameters))[1:-1])


def test_the_python_api():
    without_signature = {"Cancelled", "Feedback", "FlowtileError"}
    assert {name: signature_of(getattr(core, name)) for name in set(core.__all__) - without_signature} == API
    assert {name: signature_of(getattr(arrays, name)) for name in arrays.__all__} == ARRAY_API


@pytest.mark.parametrize("name", CONTRACT)
def test_each_algorithm_explains_itself(checkout, name):
    found = algorithm(name)
    page = Path(QUrl(found.helpUrl()).toLocalFile()).read_text(encoding="utf-8")
    assert re.search(f"<h1 [^>]*>[^<]*{found.displayName()}", page)
    assert "../algorithms.html#on-every-algorithm" in page
    assert all(Path(QUrl(image).toLocalFile()).exists() for image in re.findall('src="([^"]*)"', page))
    reference = page + (checkout / "docs/algorithms.md").read_text(encoding="utf-8")
    assert QSvgRenderer(found.svgIconPath()).isValid()
    assert len(found.tags()) >= 10
    assert len(found.shortHelpString().splitlines()) >= 3
    for parameter in found.parameterDefinitions():
        assert parameter.help()
        assert len(parameter.description()) <= 40  # A longer label pushes the … buttons out of the dialog.
        assert re.search(rf"\b{parameter.name()}\b", reference)
        label = plain_label(parameter).partition(" (")[0]
        assert label in " ".join(reference.split()) or parameter.name() == "WEIGHTS_BAND"
    advanced = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    plain = {p.name() for p in found.parameterDefinitions() if not p.isDestination() and not p.flags() & advanced}
    assert not plain & {*TILED, "BAND", "WEIGHTS_BAND", "ENCODING", *(() if name == "preparedem" else PREPARATION)}
    assert len(plain) <= 8


def test_dialogs_preselect_what_the_next_step_needs():
    def preselected(name):
        return [p.name() for p in algorithm(name).destinationParameterDefinitions() if p.createByDefault()]

    assert preselected("drainage") == ["OUTPUT", "OUTPUT_DIRECTION"]
    assert preselected("basins") == ["OUTPUT_POLYGONS"]
    assert preselected("catchments") == [
        "OUTPUT",
        "OUTPUT_STREAMS",
        "OUTPUT_OUTLETS",
        "OUTPUT_REPORT",
        "OUTPUT_CROSSINGS",
    ]


@pytest.mark.parametrize(("parameter", "expected"), [("BREACH_DISTANCE", [-1] * 6), ("CULVERT_REACH", [10] * 7)])
def test_all_dialogs_preselect_the_same_preparation(parameter, expected):
    settings = [algorithm(name).parameterDefinition(parameter) for name in CONTRACT]
    assert [setting.defaultValueForGui() for setting in settings if setting] == expected


def test_the_dialog_preselects_a_greatest_slope_length():
    assert algorithm("wetness").parameterDefinition("MAX_LENGTH").defaultValueForGui() == 305


def test_the_plugin_and_the_pip_package_have_one_version(checkout):
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(checkout / "metadata.txt", encoding="utf-8")
    assert f'\nversion = "{metadata["general"]["version"]}"' in (checkout / "pyproject.toml").read_text(
        encoding="utf-8"
    )
