"""Renames that all happen or all do not."""

from __future__ import annotations

import os
import time
from contextlib import suppress
from pathlib import Path

# Virus scanners and sync clients hold a new file open for a moment.
PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)


def rename_patiently(old: Path, new: Path) -> None:
    for pause in PAUSES:
        with suppress(OSError):
            return os.replace(old, new)
        time.sleep(pause)
    return os.replace(old, new)


class Renames:
    def __init__(self) -> None:
        self._moved: list[tuple[Path, Path, Path | None]] = []

    def move(self, file: Path, name: Path, spare: Path) -> None:
        """Give a file a name. What has that name already goes to ``spare``."""
        if not os.path.lexists(name):
            rename_patiently(file, name)
            self._moved.append((file, name, None))
            return
        try:
            # With a second name for the old file, its own is never missing, even if the process is killed.
            os.link(name, spare, follow_symlinks=False)
        except (OSError, NotImplementedError):
            self.move(name, spare, spare)
            self.move(file, name, spare)
        else:
            rename_patiently(file, name)
            self._moved.append((file, name, spare))

    def undo(self) -> list[Path]:
        """Move every file back, and return the names that could not be put right."""
        failed = []
        for file, name, spare in reversed(self._moved):
            try:
                rename_patiently(name, file)
                if spare:
                    rename_patiently(spare, name)
            except OSError:
                failed.append(name)
        return failed
