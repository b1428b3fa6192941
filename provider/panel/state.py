"""What the user has chosen and done in the panel. It is saved with the project, and all else follows from it."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from qgis.core import QgsGeometry, QgsProject

from ...algorithms.plumbing.parameters import PRESELECTED
from ...core.common.options import Aim

ENTRY = "flowtile", "panel"
SETTINGS = (
    "STREAM_AREA",
    "Z_FACTOR",
    "GAP_WIDTH",
    "SEA_LEVEL",
    "RIVERS",
    "BURN_DEPTH",
    "CULVERTS",
    "CULVERT_REACH",
    "BREACH_DISTANCE",
    "BARRIER_WIDTH",
    "MAX_CUT",
    "WALLS",
    "WALL_HEIGHT",
    "SINKS",
    "KEEP_CLOSED",
    "DIRECTIONS",
    "ENCODING",
)


def _is_setting(name: str, value: Any) -> bool:
    is_layer = name in ("RIVERS", "CULVERTS", "WALLS", "SINKS", "DIRECTIONS")
    return name in SETTINGS and isinstance(value, str if is_layer else (int, float))


@dataclass
class State:
    dems: list[str] = field(default_factory=list)  # The ids of layers.
    # Values for the algorithms' parameters. What is preselected is stored too, so an older project keeps its rivers.
    settings: dict[str, Any] = field(default_factory=PRESELECTED.copy)
    edits: list[Aim | str] = field(default_factory=list)  # Clicks, and the WKT of culverts, in the order of Undo.
    # Of the routing on the map:
    fingerprint: str = ""
    stream_area: float = 0.0
    warnings: list[str] = field(default_factory=list)

    @property
    def directions(self) -> str | None:
        return self.settings.get("DIRECTIONS")

    @property
    def sources(self) -> list[str]:
        return [*self.dems, *([self.directions] if self.directions else [])]

    @property
    def layers(self) -> list[str]:
        """The ids or the paths of all that the routing reads."""
        return [*self.dems, *(value for value in self.settings.values() if isinstance(value, str))]

    @property
    def clicks(self) -> list[Aim]:
        return [edit for edit in self.edits if isinstance(edit, Aim)]

    @property
    def culverts(self) -> list[str]:
        return [edit for edit in self.edits if isinstance(edit, str)]

    def save(self, project: QgsProject) -> None:
        text = json.dumps(asdict(self)) if self.sources else ""
        if text != project.readEntry(*ENTRY)[0]:
            project.writeEntry(*ENTRY, text)

    @classmethod
    def saved_in(cls, project: QgsProject) -> State | None:
        """Read a project's state: empty if it has none, and None if this version cannot read it whole."""
        try:
            state = cls(**json.loads(project.readEntry(*ENTRY)[0] or "{}"))
            state.edits = [edit if isinstance(edit, str) else Aim(*edit) for edit in state.edits]
            return state if state._is_sound() else None
        except (ValueError, TypeError, AttributeError):
            return None

    def _is_sound(self) -> bool:
        texts = [self.fingerprint, *self.dems, *self.warnings]
        numbers = [self.stream_area, *(number for click in self.clicks for number in click)]
        return (
            isinstance(self.dems, list)
            and all(isinstance(text, str) for text in texts)
            and all(isinstance(number, (int, float)) for number in numbers)
            and all(_is_setting(name, value) for name, value in self.settings.items())
            and not any(QgsGeometry.fromWkt(line).isNull() for line in self.culverts)
        )
