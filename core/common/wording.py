"""The marks in messages, which go just before one is shown; and numbers as text.

A setting is named as ⟦keyword⟧, which becomes what the user knows it as. Where one value of it mends the fault, it is
⟦keyword=value⟧, and the panel offers to set that. ⟦→⟧ parts what was found from the remedy. A report has no remedy.
"""

from __future__ import annotations

import math
import re
from typing import Callable

Labels = Callable[[str], str]
COMPILING = "Compiling for this computer. It takes up to half a minute, and later runs of this kind skip it."
_SETTING = re.compile(r"(?<![\w/\\])⟦(\w+)(?:=(-?[\d.]+(?:e[-+]\d+)?))?⟧")  # Not where it is part of a path.
_BEFORE_REMEDY = " ⟦→⟧"
PLACE = re.compile(r"\bx (-?[\d.]+(?:e[-+]\d+)?), y (-?\d+(?:\.\d+)?(?:e[-+]\d+)?)")  # As ``place_text`` writes it.
_APART = "\u2060"  # It has no width.
_SECRETS = re.compile(
    r"(?<=://)[^/\s@]+(?=@)"  # user:password in an address
    r"|(?<=\|credential:)[^|\s]+"
    r"|(?<=password=)(?:'[^']*'|[^\s&|]+)",
    re.IGNORECASE,
)
# A signed address carries its secret in the query.
_QUERY = re.compile(r"((?:://[^\s?]*|/vsi\w+)\?)[^\s)]*[^\s).,:'`]")


def keyword(name: str) -> str:
    return name


def without_secrets(text: str) -> str:
    return _SECRETS.sub("…", _QUERY.sub(r"\1…", text))


def worded(message: str, labels: Labels = keyword) -> str:
    labelled = _SETTING.sub(lambda setting: labels(setting[1]), message.replace(_BEFORE_REMEDY, ""))
    return without_secrets(labelled).replace(_APART, "")


def settings_in(message: str) -> dict[str, float | None]:
    """List the settings that a message names, each with the value that mends the fault, or None."""
    return {name: float(value) if value else None for name, value in _SETTING.findall(message)}


def finding_and_remedy(warning: str) -> tuple[str, str]:
    """Part a warning in two. One that has no mark for that is all remedy if it names a setting."""
    finding, mark, remedy = warning.partition(_BEFORE_REMEDY)
    return ("", warning) if settings_in(warning) and not mark else (finding, remedy.strip())


def place_text(x: float, y: float) -> str:
    return f"x {x:.10g}, y {y:.10g}"


def verbatim(text: str) -> str:
    """Prepare a user's text for a message, such that ``worded`` gives it back as it is."""
    return text if worded(text) == text else _APART.join(text)


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}" if size < 999 else f"999 {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def amount(value: float, digits: int = 4) -> str:
    """Write a number with so many significant digits, or all those before the point, and no exponent if it is large."""
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:,.{digits}g}"


def significant(value: float, digits: int) -> str:
    """Write a number with just so many significant digits, and no exponent."""
    if value == 0:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    places = digits - 1 - math.floor(math.log10(abs(rounded)))
    return f"{rounded:,.{max(places, 0)}f}"


def to_within(value: float, step: float, separator: str = ",") -> str:
    """Write a number with the decimals that it takes to tell such a step."""
    places = max(0, math.ceil(-math.log10(step)))
    return f"{round(value, places) + 0.0:{separator}.{places}f}"  # Adding 0 takes the sign off -0.
