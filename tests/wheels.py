"""Packages for pip to install, made on the spot."""

import os
import zipfile
from importlib.util import find_spec
from pathlib import Path


def wheel(name, version, source="", needs=(), padding=0):
    path = f"{name}-{version}-py3-none-any.whl"
    requires = "".join(f"Requires-Dist: {one}\n" for one in needs)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{name}/__init__.py", source)
        archive.writestr(f"{name}/padding", bytes(padding))
        info = f"{name}-{version}.dist-info"
        archive.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{requires}")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        archive.writestr(f"{info}/RECORD", "")
    return path


def handing_on_to(package):
    """Source for a package that works, by running the one that is installed."""
    found = find_spec(package)
    source = Path(found.origin).read_text(encoding="utf-8")
    # On Windows, llvmlite finds its libraries by its own file.
    as_installed = f"_own_file, __file__ = __file__, {found.origin!r}\nexec({source!r})\n__file__ = _own_file"
    return f"__path__ = {found.submodule_search_locations!r}\n{as_installed}"


def offer_only(monkeypatch, *links):
    """pip finds these, and knows of no index and no proxy."""
    for name in [name for name in os.environ if name.upper().startswith("PIP_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", " ".join(links))
