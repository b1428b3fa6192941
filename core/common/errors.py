"""What a run raises, and the wording that its messages share."""


class FlowtileError(Exception):
    """Something the user can put right. The message names the cause and the remedy."""


class Cancelled(FlowtileError):
    """The run stopped because its feedback asked it to."""


class UnsoundDirections(FlowtileError):
    """A loop or an unknown code. Another encoding may explain either, so the job adds which one fits."""


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}" if size < 999 else f"999 {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
