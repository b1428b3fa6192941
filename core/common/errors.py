"""What a run raises."""

import re
from pathlib import Path

from .system import disk_is_full
from .wording import Labels, keyword, worded


class FlowtileError(Exception):
    """Something the user can put right. The message names the cause and the remedy."""

    def worded(self, labels: Labels) -> str:
        return worded(super().__str__(), labels)

    def __str__(self) -> str:
        return self.worded(keyword)


class Cancelled(FlowtileError):
    """The run stopped because its feedback asked it to."""

    def __init__(self, message: str = "Cancelled. No file was changed.") -> None:
        super().__init__(message)


class UnsoundDirections(FlowtileError):
    """A loop or an unknown code. Another encoding may explain either, so the job adds which one fits."""


def cannot_write(path: object, reason: str) -> FlowtileError:
    """Word a failed write. Libraries seldom say that a disk is full, so the disk itself is asked."""
    is_full = re.search(r"(?i)no space|not enough space|disk (is )?full|quota", reason) or disk_is_full(Path(str(path)))
    remedy = "The disk is full: free some space, or choose another." if is_full else "Choose another folder or format."
    return FlowtileError(f"Cannot write {path} ({reason.strip().rstrip('.')}). {remedy}")
