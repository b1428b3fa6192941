"""The name that a result will take, and the hidden place where it waits until then."""

from __future__ import annotations

import os
import re
from pathlib import Path

from ..common.errors import FlowtileError
from ..engine.scratch import disk_errors
from .companions import check_companions, stale_companions

# More than a block of most file systems, so that it cannot fit into the end of a file's last one.
SPARE_BYTES = 2**13


class Destination:
    """A name that a result will take. Until then it is ``draft``, in a hidden folder on the same disk."""

    def __init__(self, path: Path, workspace: Path) -> None:
        self.path = path
        self.workspace = workspace
        self.draft = workspace / "result" / path.name
        self.draft.parent.mkdir()

    def check_room(self) -> None:
        """Raise unless the draft's largest file could still grow. Call it when they are all closed.

        Many of GDAL's drivers say nothing of a write that a full disk, a quota or a limit on the size has refused.
        """
        with disk_errors(self.path):
            # A cluster's workers may write as another user.
            files = [file for file in self.draft.parent.rglob("*") if file.is_file() and os.access(file, os.W_OK)]
            if files:
                _lengthen_and_restore(max(files, key=os.path.getsize))

    def check(self) -> None:
        self.check_room()
        if not self.draft.exists():
            raise FlowtileError(f"GDAL did not write the format of {self.path} under that name. Choose another.")
        check_companions(self.path, self.draft.parent)

    def finished(self) -> list[Path]:
        """List the draft's files, the main one last. macOS moves its ._ files along by itself."""
        others = [file for file in self.draft.parent.iterdir() if file != self.draft and not file.name.startswith("._")]
        return [*others, self.draft]

    def stale(self) -> set[Path]:
        """List what belongs to the earlier result, and is not replaced by a file of the new one."""
        replaced = {self.path.with_name(file.name) for file in self.finished()}
        return {old for old in stale_companions(self.path) - replaced if os.path.lexists(old)}


def _lengthen_and_restore(path: Path) -> None:
    size = path.stat().st_size
    with open(path, "ab") as file:
        file.write(os.urandom(SPARE_BYTES))  # Zeros would take no room on a disk that compresses.
    os.truncate(path, size)


_RESERVED_LAYER_NAMES = r"\W|gpkg|sqlite_|rtree_|(layer_styles|ogr_empty_table|geometry_columns|spatial_ref_sys)$"


def layer_name(path: Path) -> str:
    """Choose a name for the only layer of a vector file: the file's own name, unless a database would refuse that."""
    is_reserved = re.match(_RESERVED_LAYER_NAMES, path.stem, re.IGNORECASE)
    return f"layer {path.stem}" if is_reserved and path.suffix in (".gpkg", ".sqlite") else path.stem
