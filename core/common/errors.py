"""What a run raises."""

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
