"""What the user has put on the map: outlets, culverts and walls."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from qgis.core import QgsGeometry, QgsPointXY

from ...algorithms.plumbing.resources import tr

KINDS = OUTLET, CULVERT, WALL = "outlet", "culvert", "wall"
Points = tuple[tuple[float, float], ...]
Key = tuple[str, int]  # An edit's kind and its number.


class Place(NamedTuple):
    """Where an edit is, and for an outlet how it finds its river. A gauge has no aim and no river, and snaps."""

    crs: str  # Empty if the DEM had none.
    points: Points
    aim: tuple[float, float] | None = None  # Of a click that has yet to find its river: see ``Aim``.
    river: tuple[float, float] | None = None  # The km² and the reach of what it then found: see ``Spot``.
    published_km2: float | None = None

    @property
    def snaps(self) -> bool:
        return not (self.aim or self.river)


@dataclass(eq=False)
class Edit:
    """Only a click that finds its river is changed in place, so that Undo and Redo bring it back there."""

    kind: str
    number: int
    place: Place
    name: str = ""

    @property
    def key(self) -> Key:
        return self.kind, self.number

    @property
    def numbered(self) -> str:
        kinds = {OUTLET: tr("Catchment {}"), CULVERT: tr("Culvert {}"), WALL: tr("Wall {}")}
        return kinds[self.kind].format(self.number)

    @property
    def title(self) -> str:
        return f"{self.numbered}, {self.name}" if self.name else self.numbered


def geometry_of(points: Points) -> QgsGeometry:
    vertices = [QgsPointXY(*point) for point in points]
    return QgsGeometry.fromPointXY(vertices[0]) if len(vertices) == 1 else QgsGeometry.fromPolylineXY(vertices)
