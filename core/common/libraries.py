"""Saying in one sentence why GDAL's bindings cannot be used."""

from __future__ import annotations

import io
from contextlib import redirect_stderr
from importlib import import_module
from importlib.util import find_spec


def require_gdal() -> None:
    if find_spec("osgeo") is None:
        raise ModuleNotFoundError(
            "Flowtile needs GDAL's Python bindings. Install them (python3-gdal in Debian, gdal in conda), "
            "and make any venv with --system-site-packages.",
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
