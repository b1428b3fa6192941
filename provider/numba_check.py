"""Telling the user how to get Numba. Nothing is ever installed from here."""

from __future__ import annotations

import os
import platform
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from qgis.core import QgsProcessingException

from ..algorithms.plumbing.resources import tr
from ..core.common.libraries import require_gdal
from ..core.common.system import compiling_is_forbidden, python_program

OLDEST_NUMBA = (0, 55)
CONDA_QGIS = "conda create -n qgis -c conda-forge qgis numba"


class System(NamedTuple):
    platform: str
    prefix: Path
    python: str
    families: tuple[str, ...] = ()
    flatpak: bool = False
    osgeo4w: bool = False
    machine: str = ""

    @classmethod
    def here(cls) -> System:
        release = ""
        with suppress(OSError):
            release = Path("/etc/os-release").read_text(encoding="utf-8")
        names = [line.partition("=")[2] for line in release.splitlines() if line.startswith(("ID=", "ID_LIKE="))]
        families = tuple(" ".join(names).replace('"', "").split())
        flatpak = Path("/.flatpak-info").exists()
        osgeo4w = "OSGEO4W_ROOT" in os.environ
        python = python_program() or "python3"
        return cls(sys.platform, Path(sys.prefix), python, families, flatpak, osgeo4w, platform.machine())


def install_step(system: System, numpy_version: str) -> str:
    # Unpinned, pip would replace the NumPy that QGIS's GDAL was built against, and be content with an old Numba.
    install = f'install --user --only-binary :all: "numba>={OLDEST_NUMBA[0]}.{OLDEST_NUMBA[1]}" numpy=={numpy_version}'
    pip = f'"{system.python}" -m pip {install}'
    run = tr("In a terminal, run: {}").format
    otherwise = tr("If there is no such package, run: {}").format
    if (system.prefix / "conda-meta").is_dir():
        return tr("In the environment of QGIS, run: {}").format("conda install -c conda-forge numba")
    if system.flatpak:
        return run(f"flatpak run --command=pip3 org.qgis.qgis {install}")
    if system.osgeo4w:
        return tr(
            "Open OSGeo4W Shell from the QGIS folder of the Start menu, and run: {}\nIf you installed QGIS with the "
            "OSGeo4W network installer, you can instead start Setup there and select python3-numba."
        ).format(f"python -m pip {install}")
    if system.platform == "darwin" and system.machine == "x86_64":
        return tr("Numba's builds for Intel Macs end at 0.62, so use the QGIS of conda-forge: {}").format(CONDA_QGIS)
    if {"debian", "ubuntu"} & set(system.families):
        # The variable does what --break-system-packages does, and an older pip ignores it.
        return f"{run('sudo apt install python3-numba')}\n{otherwise(f'PIP_BREAK_SYSTEM_PACKAGES=1 {pip}')}"
    if {"fedora", "rhel"} & set(system.families):
        return f"{run('sudo dnf install python3-numba')}\n{otherwise(pip)}"
    return run(pip)


@cache
def require_libraries() -> None:
    if compiling_is_forbidden():
        raise QgsProcessingException(
            tr(
                "This QGIS app is signed so that macOS would close it as soon as Flowtile ran its compiled code. "
                "Use the QGIS of conda-forge instead: {}"
            ).format(CONDA_QGIS)
        )
    try:
        require_gdal()
    except ImportError as error:
        raise QgsProcessingException(str(error)) from None
    _require_numba()


def _require_numba() -> None:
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
