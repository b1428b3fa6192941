"""Imports run one way."""

import ast

import pytest

# Each may import those after it. "chains" are the modules and packages of core/ that are not named here.
LAYERS = [
    "provider",
    "algorithms",
    "face",
    "installing",
    "chains",
    "report",
    "checks",
    "basins",
    "streams",
    "routed_grid",
    "depressions",
    "flow",
    "routing",
    "terrain",
    "shapes",
    "walks",
    "jobs",
    "vectors",
    "rasters",
    "engine",
    "common",
]
FACE = ("__init__", "api", "arrays", "for_panel", "rehearsals")


def layer_of(module):
    if module[0] != "core":
        return module[0]
    name = module[1] if len(module) > 1 else "__init__"
    return "face" if name in FACE else name if name in LAYERS else "chains"


def imported(module, source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.level:
            package = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            yield from [package] if node.module else [(*package, name.name) for name in node.names]


def upward(module, source):
    own = LAYERS.index(layer_of(module))
    return [".".join(other) for other in imported(module, source) if LAYERS.index(layer_of(other)) < own]


@pytest.mark.parametrize("folder", ["core", "algorithms"])
def test_no_import_runs_upwards(checkout, folder):
    files = {file.relative_to(checkout).with_suffix("").parts: file for file in (checkout / folder).rglob("*.py")}
    assert len(files) > 10
    found = {module: upward(module, file.read_text(encoding="utf-8")) for module, file in files.items()}
    assert {module: names for module, names in found.items() if names} == {}


def test_an_upward_import_is_seen():
    source = "from ..jobs.job import Job\nfrom .. import drainage\nfrom . import grid"
    assert upward(("core", "rasters", "x"), source) == ["core.jobs.job", "core.drainage"]


def libraries_in(source):
    nodes = list(ast.walk(ast.parse(source)))
    names = [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    return {name.partition(".")[0] for name in names}


def test_the_core_needs_no_qgis(checkout):
    used = set().union(*(libraries_in(file.read_text(encoding="utf-8")) for file in (checkout / "core").rglob("*.py")))
    assert "numba" in used
    assert not used & {"qgis", "processing", "PyQt5", "PyQt6"}


@pytest.mark.parametrize(
    "source", ["import qgis", "import os, qgis.core as q", "def f():\n    from qgis.core import Qgis"]
)
def test_every_way_of_importing_qgis_is_seen(source):
    assert "qgis" in libraries_in(source)
