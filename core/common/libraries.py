"""The oldest libraries that will do, and saying in one sentence why GDAL's bindings cannot be used."""

from __future__ import annotations

import io
import re
from contextlib import redirect_stderr
from importlib import import_module
from importlib.util import find_spec

OLDEST_GDAL = 3, 3
OLDEST_NUMBA = 0, 55


def version_of(text: str) -> tuple[int, ...]:
    """Return the first two numbers of a version."""
    return tuple(map(int, re.findall(r"\d+", text)[:2]))


def installed_numba() -> str:
    """Return the version that Python would import, found without importing it. Empty if that is unknown."""
    from importlib import metadata  # It would add a quarter to the plugin's loading.

    try:
        return metadata.version("numba")
    except metadata.PackageNotFoundError:
        return ""


def require_gdal() -> None:
    if find_spec("osgeo") is None:
        raise ModuleNotFoundError(
            "Flowtile needs GDAL's Python bindings. Install them (python3-gdal in Debian, gdal in conda), "
            "and make any venv with --system-site-packages.",
            name="osgeo",
        )
    found = import_module("osgeo.gdal").__version__
    if version_of(found) < OLDEST_GDAL:
        raise ImportError(
            "Flowtile needs GDAL {}.{} or later, and this is {}. Upgrade it, or use a newer QGIS.".format(
                *OLDEST_GDAL, found
            ),
            name="osgeo",
        )
    numpy = import_module("numpy")
    try:
        with redirect_stderr(io.StringIO()):  # NumPy 2 prints a traceback of its own.
            import_module("osgeo.gdal_array")
    except (ImportError, AttributeError, SystemError):
        raise ImportError(
            f"GDAL was not built for the NumPy {numpy.__version__} in {numpy.__path__[0]}: if pip put it there, "
            "remove it with 'pip uninstall numpy' and restart.",
            name="osgeo",
        ) from None
