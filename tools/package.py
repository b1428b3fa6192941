"""Write the plugin's zip: ``package.py FOLDER``. Prints its path."""

from __future__ import annotations

import configparser
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHIPPED = (
    "LICENSE",
    "README.md",
    "metadata.txt",
    "__init__.py",
    "algorithms/**/*.py",
    "core/**/*.py",
    "provider/**/*.py",
    "icons/*.svg",
    "i18n/*.qm",
    "docs/**/*.md",
    "docs/images/*",
)


def build(folder: Path) -> Path:
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"flowtile-{metadata['general']['version']}.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for file in sorted(file for pattern in SHIPPED for file in ROOT.glob(pattern)):
            # A fixed date and mode make the same sources give the same bytes.
            entry = zipfile.ZipInfo(f"flowtile/{file.relative_to(ROOT).as_posix()}", (2020, 1, 1, 0, 0, 0))
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, file.read_bytes(), zipfile.ZIP_DEFLATED)
    return path


if __name__ == "__main__":
    print(build(Path(sys.argv[1])))
