"""What models and scripts rely on. A release may add to these tables, and never change them."""

import configparser
import inspect

import pytest
from qgis.core import QgsApplication, QgsProcessingParameterDefinition
from qgis.PyQt.QtSvg import QSvgRenderer

from flowtile import core

DEM = {"INPUT": None, "BAND": 1}
DIRECTIONS = {**DEM, "ENCODING": 0}
SHARES = {"WEIGHTS": None, "WEIGHTS_BAND": 1, "UNITS": 0, "INCLUDE_SELF": True}
ENGINE = {"THREADS": 0, "CREATION_OPTIONS": None}
TILED = {**ENGINE, "TILE_SIZE": 0, "SCHEDULER": None}
PREPARING = {
    "GAP_WIDTH": 0,
    "BURN_DEPTH": 5,
    "BREACH_DISTANCE": 100,
    **dict.fromkeys(["RIVERS", "CULVERTS", "SINKS", "MAX_CUT"]),
}
PREPARATION = {**PREPARING, "SEA_LEVEL": None}
CONTRACT = {
    "preparedem": ({**DEM, **PREPARING, **TILED}, "OUTPUT OUTPUT_CHANGE"),
    "flowdirection": ({**DEM, "RESOLVE_FLATS": True, "OUTPUT_ENCODING": 0, **TILED}, "OUTPUT UNDEFINED_CELLS"),
    "flowaccumulation": ({**DIRECTIONS, **SHARES, **ENGINE}, "OUTPUT MAXIMUM"),
    "tiledaccumulation": ({**DIRECTIONS, **SHARES, **TILED}, "OUTPUT MAXIMUM"),
    "filldepressions": ({**DEM, **TILED}, "OUTPUT OUTPUT_DEPTH"),
    "drainage": (
        {**DEM, **SHARES, "OUTPUT_ENCODING": 0, **PREPARATION, "BREACH_DISTANCE": 0, **TILED},
        "OUTPUT OUTPUT_DIRECTION OUTPUT_FILLED MAXIMUM",
    ),
    "streams": ({**DIRECTIONS, "ACCUMULATION": None, "THRESHOLD": 1000, **TILED}, "OUTPUT OUTPUT_ORDER"),
    "basins": (
        {**DIRECTIONS, "OUTLETS": None, "ACCUMULATION": None, "SNAP_DISTANCE": 0, **TILED},
        "OUTPUT OUTPUT_POLYGONS OUTPUT_OUTLETS",
    ),
}
API = {
    "fill_depressions": "dem output depth options",
    "flow_direction": "dem output resolve_flats output_encoding options",
    "flow_accumulation": "directions output encoding weights units include_self tiled options",
    "drainage_from_dem": "dem output directions filled output_encoding weights units include_self preparation options",
    "prepare_dem": "dem output change preparation options",
    "Preparation": "gap_width rivers burn_depth culverts sinks breach_distance max_cut sea_level",
    "stream_network": "directions accumulation output threshold order encoding options",
    "label_basins": "directions output outlets outlet_names accumulation snap_distance polygons encoding options",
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
    found, reference = algorithm(name), (checkout / "docs/algorithms.md").read_text(encoding="utf-8")
    assert QSvgRenderer(found.svgIconPath()).isValid()
    assert len(found.tags()) >= 10
    assert len(found.shortHelpString().splitlines()) >= 3
    for parameter in found.parameterDefinitions():
        assert parameter.help()
        assert f"`{parameter.name()}`" in reference
        advanced = bool(parameter.flags() & QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        assert advanced == (
            parameter.name() in [*TILED, "WEIGHTS_BAND", *(PREPARATION if name != "preparedem" else ())]
        )


def test_the_plugin_and_the_pip_package_have_one_version(checkout):
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(checkout / "metadata.txt", encoding="utf-8")
    assert f'\nversion = "{metadata["general"]["version"]}"' in (checkout / "pyproject.toml").read_text(
        encoding="utf-8"
    )
