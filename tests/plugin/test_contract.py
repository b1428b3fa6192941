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

DEM = {"INPUT": None, "BAND": 1, "ADJOINING": None}
DIRECTIONS = {"INPUT": None, "BAND": 1, "ENCODING": 0}
SHARES = {"WEIGHTS": None, "WEIGHTS_BAND": 1, "UNITS": 0, "INCLUDE_SELF": True}
ENGINE = {"THREADS": 0, "CREATION_OPTIONS": None}
TILED = {**ENGINE, "TILE_SIZE": 0, "SCHEDULER": None}
PREPARING = {
    "GAP_WIDTH": 0,
    "BURN_DEPTH": 5,
    "BREACH_DISTANCE": 100,
    "BARRIER_WIDTH": 200,
    **dict.fromkeys(["RIVERS", "CULVERTS", "SINKS", "MAX_CUT"]),
}
PREPARATION = {**PREPARING, "SEA_LEVEL": None}
POINTS = {"POINT": None, "OUTLETS": None, "AREA_FIELD": None}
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
            "STREAM_AREA": None,
            "SNAP_DISTANCE": None,
            "Z_FACTOR": 1,
            **PREPARATION,
            **TILED,
        },
        "OUTPUT OUTPUT_STREAMS OUTPUT_OUTLETS OUTPUT_PATHS OUTPUT_REPORT OUTPUT_DIRECTION OUTPUT_ACCUMULATION "
        "OUTPUT_DOWNSTREAM",
    ),
    "depressions": (
        {
            **DEM,
            "MIN_DEPTH": 0.1,
            "Z_FACTOR": 1,
            "GAP_WIDTH": 0,
            "RAIN": None,
            "CULVERTS": None,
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
API = {
    "fill_depressions": "dem output depth options",
    "flow_direction": "dem output resolve_flats output_encoding options",
    "flow_accumulation": "directions output encoding weights units include_self tiled options",
    "drainage_from_dem": "dem output directions filled output_encoding weights units include_self preparation options",
    "prepare_dem": "dem output change preparation options",
    "Preparation": "gap_width rivers burn_depth culverts sinks breach_distance max_cut sea_level barrier_width",
    "stream_network": "directions accumulation output threshold order catchments encoding options",
    "label_basins": "directions output outlets outlet_names outlet_areas accumulation snap_distance snap_rule "
    "threshold polygons encoding options downstream",
    "catchments_from_dem": "dem output outlets outlet_names outlet_areas split stream_area snap_distance z_factor "
    "streams paths report directions accumulation preparation options keep_closed "
    "given_directions encoding given_accumulation downstream",
    "depressions_from_dem": "dem output depth rain min_depth z_factor preparation options",
    "flow_length": "directions output measure accumulation threshold weights encoding options",
    "height_above_drainage": "dem output distance directions encoding stream_area preparation options "
    "z_factor mapped_only rise depth",
    "multiflow_accumulation": "dem output routing exponent weights units include_self preparation options",
    "wetness_indices": "dem output sca slope spi ls routing exponent z_factor min_slope preparation options max_length",
    "Options": "threads tile_size creation_options overviews scheduler scratch_folder feedback",
    "Raster": "path band nodata use_declared_nodata crs",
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


def test_enum_numbers():
    shared = ["ESRI", "GRASS", "TauDEM", "SAGA", "Whitebox", "PCRaster", "RichDEM", "Degrees"]
    for name, parameter, expected in (
        ("streams", "ENCODING", ["Detect", *shared, "Flowtile", "VIC"]),
        ("drainage", "OUTPUT_ENCODING", ["Flowtile", *shared, "VIC"]),
        ("wetness", "ROUTING", ["MFD", "D-infinity", "D8"]),
        ("multiflow", "ROUTING", ["MFD", "D-infinity"]),
        ("catchments", "SPLIT", ["Each", "The", "One"]),
        ("basins", "SNAP_RULE", ["Greatest", "Nearest", "Closest"]),
        ("flowlength", "MEASURE", ["Down", "The"]),
        ("drainage", "UNITS", ["cells", "m²", "ha", "km²"]),
    ):
        assert [
            text.split()[0].strip(",") for text in algorithm(name).parameterDefinition(parameter).options()
        ] == expected


@pytest.mark.parametrize("name", API)
def test_the_python_api(name):
    assert list(inspect.signature(getattr(core, name)).parameters) == API[name].split()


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
    assert preselected("catchments") == ["OUTPUT", "OUTPUT_STREAMS", "OUTPUT_OUTLETS", "OUTPUT_REPORT"]


def test_all_dialogs_preselect_the_same_breaching():
    settings = [algorithm(name).parameterDefinition("BREACH_DISTANCE") for name in CONTRACT]
    assert [setting.defaultValueForGui() for setting in settings if setting] == [100] * 6


def test_the_dialog_preselects_a_greatest_slope_length():
    assert algorithm("wetness").parameterDefinition("MAX_LENGTH").defaultValueForGui() == 305


def test_the_plugin_and_the_pip_package_have_one_version(checkout):
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(checkout / "metadata.txt", encoding="utf-8")
    assert f'\nversion = "{metadata["general"]["version"]}"' in (checkout / "pyproject.toml").read_text(
        encoding="utf-8"
    )
