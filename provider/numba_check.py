"""Telling the user how to get Numba. Nothing is ever installed from here."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from qgis.core import QgsProcessingException

from ..algorithms.plumbing.resources import tr

OLDEST_NUMBA = (0, 55)


class System(NamedTuple):
    platform: str
    prefix: Path
    python: str
    families: tuple[str, ...] = ()
    flatpak: bool = False
    osgeo4w: bool = False

    @classmethod
    def here(cls) -> System:
        release = ""
        with suppress(OSError):
            release = Path("/etc/os-release").read_text(encoding="utf-8")
        names = [line.partition("=")[2] for line in release.splitlines() if line.startswith(("ID=", "ID_LIKE="))]
        families = tuple(" ".join(names).replace('"', "").split())
        flatpak, osgeo4w = Path("/.flatpak-info").exists(), "OSGEO4W_ROOT" in os.environ
        return cls(sys.platform, Path(sys.prefix), _python(), families, flatpak, osgeo4w)


def _python() -> str:
    """Inside QGIS, sys.executable may be QGIS itself."""
    prefix, beside = Path(sys.prefix), Path(sys.executable).parent
    versioned = "python{}.{}".format(*sys.version_info)
    places = prefix / "python.exe", prefix / "bin" / versioned, beside / "bin" / "python3", beside / "python"
    return next((str(place) for place in places if place.exists()), "python3")


def install_step(system: System, numpy_version: str) -> str:
    # Unpinned, pip would replace the NumPy that QGIS's GDAL was built against.
    packages = f"numba numpy=={numpy_version}"
    if (system.prefix / "conda-meta").is_dir():
        return tr("In the environment of QGIS, run: {}").format("conda install -c conda-forge numba")
    if system.flatpak:
        return tr("In a terminal, run: {}").format(
            f"flatpak run --command=pip3 org.qgis.qgis install --user {packages}"
        )
    if system.osgeo4w:
        return tr(
            "Start OSGeo4W Setup from the Start menu, choose Advanced Install, and select python3-numba under Libs"
        )
    if {"debian", "ubuntu"} & set(system.families):
        return tr("In a terminal, run: {}").format("sudo apt install python3-numba")
    pip = f'"{system.python}" -m pip install --user {packages}'
    if {"fedora", "rhel"} & set(system.families):
        return tr("In a terminal, run: {}\nIf there is no such package, run: {}").format(
            "sudo dnf install python3-numba", pip
        )
    return tr("In a terminal, run: {}").format(pip)


def require_numba() -> None:
    try:
        numba = import_module("numba")
        if tuple(map(int, numba.__version__.split(".")[:2])) >= OLDEST_NUMBA:
            return
        problem = tr("is too old ({})").format(numba.__version__)
    except Exception as error:  # Built for another NumPy, it raises SystemError, AttributeError and more.
        if isinstance(error, ModuleNotFoundError) and error.name == "numba":
            problem = tr("is not installed")
        else:
            problem = tr("does not load ({}); if pip installed it, remove that copy first").format(
                f"{type(error).__name__}: {error}"
            )
    step = install_step(System.here(), import_module("numpy").__version__)
    raise QgsProcessingException(
        tr("Flowtile needs the Python package Numba, which {}.\n{}\nThen restart QGIS.").format(problem, step)
    )
