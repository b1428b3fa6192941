"""A scratch QGIS profile with the built zip installed, driven through qgis_process."""

from __future__ import annotations

import os
import shutil
import subprocess
import zipfile
from pathlib import Path

from package import build


class Profile:
    def __init__(self, folder: Path, package: Path | None = None) -> None:
        """``package`` is another zip than that of this source."""
        self.folder = folder.resolve()
        self.plugins = self.folder / "profiles" / "default" / "python" / "plugins"
        self.environment = {"QT_QPA_PLATFORM": "offscreen", **os.environ, "QGIS_CUSTOM_CONFIG_PATH": str(self.folder)}
        # QGIS must find the installed plugin, and the Python that it was built with.
        for name in ("PYTHONPATH", "VIRTUAL_ENV"):
            self.environment.pop(name, None)
        self.environment["PATH"] = os.pathsep.join([str(Path(_qgis_process()).parent), os.environ["PATH"]])
        shutil.rmtree(self.plugins, ignore_errors=True)
        with zipfile.ZipFile(package or build(self.folder)) as archive:
            archive.extractall(self.plugins)
        self.process("plugins", "enable", "flowtile", capture_output=True)

    def process(self, *arguments: str | Path, **settings: object) -> subprocess.CompletedProcess[str]:
        return subprocess.run([_qgis_process(), *arguments], env=self.environment, text=True, **settings)


def _qgis_process() -> str:
    # Debian 12's wrapper script passes an option that its qgis_process does not know.
    path = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
    if not path:
        raise SystemExit("qgis_process is not on PATH. Install QGIS 3.22 or later.")
    return path
