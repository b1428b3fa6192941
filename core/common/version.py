"""Which Flowtile this is."""

import configparser
import hashlib
from functools import cache
from pathlib import Path

CORE = Path(__file__).parent.parent


@cache
def version() -> str:
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(CORE.parent / "metadata.txt", encoding="utf-8")
    return metadata["general"]["version"]


@cache
def fingerprint() -> str:
    """Return a digest that changes with any line of the core, and so tells apart builds of one version."""
    digest = hashlib.sha256(__name__.encode())
    for name in sorted(path.relative_to(CORE).as_posix() for path in CORE.rglob("*.py")):
        digest.update((CORE / name).read_text(encoding="utf-8").encode())
    return f"{version()}-{digest.hexdigest()[:12]}"
