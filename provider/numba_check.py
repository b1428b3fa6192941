"""Whether Numba is there and works, and if not, the written step that gets it."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module, invalidate_caches
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from qgis.core import QgsProcessingException
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..algorithms.plumbing.resources import tr
from ..core.common.libraries import OLDEST_NUMBA, installed_numba, require_gdal, version_of
from ..core.common.system import compiling_is_forbidden, python_program
from ..core.installing import own_numba

CONDA_QGIS = "conda create -n qgis -c conda-forge qgis numba"


class System(NamedTuple):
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
        flatpak = Path("/.flatpak-info").exists()
        osgeo4w = "OSGEO4W_ROOT" in os.environ
        return cls(Path(sys.prefix), python_program() or "python3", families, flatpak, osgeo4w)


def install_step(system: System, numpy_version: str) -> str:
    # Unpinned, pip would replace the NumPy that QGIS's GDAL was built against, and be content with an old Numba.
    install = f'install --user --only-binary :all: "numba>={OLDEST_NUMBA[0]}.{OLDEST_NUMBA[1]}" numpy=={numpy_version}'
    pip = f'"{system.python}" -m pip {install}'
    run = tr("In a terminal, run: {}").format
    otherwise = tr("If there is no such package, run: {}").format
    if own_numba.is_conda(system.prefix):
        return tr("In the environment of QGIS, run: {}").format("conda install -c conda-forge numba")
    if system.flatpak:
        return run(f"flatpak run --devel --command=pip3 org.qgis.qgis {install}")
    if system.osgeo4w:
        return tr(
            "Open OSGeo4W Shell from the QGIS folder of the Start menu, and run: {}\nIf you installed QGIS with the "
            "OSGeo4W network installer, you can instead start Setup there and select python3-numba."
        ).format(f"python -m pip {install}")
    if {"debian", "ubuntu"} & set(system.families):
        # The variable does what --break-system-packages does, and an older pip ignores it.
        return f"{run('sudo apt install python3-numba')}\n{otherwise(f'PIP_BREAK_SYSTEM_PACKAGES=1 {pip}')}"
    if {"fedora", "rhel"} & set(system.families):
        return f"{run('sudo dnf install python3-numba')}\n{otherwise(pip)}"
    return run(pip)


def written_step() -> str:
    return install_step(System.here(), np.__version__) + "\n" + tr("Then restart QGIS.")


is_forbidden = cache(compiling_is_forbidden)


def why_forbidden() -> str:
    return tr(
        "This QGIS app is signed so that macOS would close it as soon as Flowtile ran its compiled code. "
        "Use the QGIS of conda-forge instead: {}"
    ).format(CONDA_QGIS)


def can_install() -> bool:
    return own_numba.can_install() and not is_forbidden()


class NumbaCheck(QObject):
    missed = pyqtSignal()  # A run has failed for the lack of it. This comes from that run's thread.

    def __init__(self) -> None:
        super().__init__()
        self._failed_import = ""
        self._is_loaded = False
        self.is_being_installed = False
        self.awaits_restart = False  # A good copy is installed, but a bad one is loaded.

    def problem(self) -> str:
        """Say what is known to be wrong with Numba, if anything.

        It is not imported, so that another can take its place.
        """
        if self._is_loaded:
            return ""
        own_numba.activate()
        if "numba" not in sys.modules:
            invalidate_caches()
            if find_spec("numba") is None:
                return tr("is not installed")
            if version := installed_numba():
                return self._failed_import or _problem_of_version(version)
        return self._failed_import

    def complaint(self) -> str:
        """Word the problem as a sentence."""
        if self.awaits_restart:
            return tr("Numba is installed. Restart QGIS to use it, since the copy that failed is still loaded.")
        if self.is_being_installed:
            return tr("Numba is being installed. Try again when that has ended.")
        problem = self.problem()
        return problem and tr("Flowtile needs the Python package Numba, which {}.").format(problem)

    def forget_failure(self) -> None:
        self._failed_import = ""

    def _load(self) -> None:
        try:
            self._failed_import = _problem_of_version(import_module("numba").__version__)
        except Exception as error:  # Built for another NumPy, it raises SystemError, AttributeError and more.
            is_missing = isinstance(error, ModuleNotFoundError) and error.name == "numba"
            reason = f"{type(error).__name__}: {error}"
            self._failed_import = tr("is not installed") if is_missing else tr("does not load ({})").format(reason)
        self._is_loaded = not self._failed_import

    def require(self) -> None:
        """Raise unless Flowtile can run."""
        if self._is_loaded:
            return
        if is_forbidden():
            raise QgsProcessingException(why_forbidden())
        try:
            require_gdal()
        except ImportError as error:
            raise QgsProcessingException(str(error)) from None
        if not self.problem():
            self._load()
        if self.awaits_restart or self.is_being_installed:
            raise QgsProcessingException(self.complaint())
        if complaint := self.complaint():
            self.missed.emit()
            by_button = tr("In the QGIS window, choose Plugins > Flowtile > Install Numba. Or do it by hand:")
            lines = [complaint, *([by_button] if can_install() else []), written_step()]
            raise QgsProcessingException("\n".join(lines))


def _problem_of_version(version: str) -> str:
    return "" if version_of(version) >= OLDEST_NUMBA else tr("is too old ({})").format(version)


NUMBA = NumbaCheck()
require_libraries = NUMBA.require
