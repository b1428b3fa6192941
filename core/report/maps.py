"""The maps, in SVG: one of all the catchments, and one of each with its surroundings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..basins.sub_basins import SubBasins
from ..common import colours
from ..common.options import ListedCrossing
from ..common.units import Units
from ..engine.lists import starts_of
from ..jobs.run import Run
from ..rasters.grid import Grid
from ..shapes.layer import GridShapes, ShapeLayer
from ..streams.lines import Lines, link_lines
from .charts import round_step
from .crossings import KIND_NAMES, middles, tag_of
from .frame import Frame

MOST_LINKS = 400
MOST_WALL_VERTICES = 5000  # More are the houses of a town, which would bury the maps.
OVERVIEW_SIZE, CATCHMENT_SIZE = (760, 470), (380, 380)  # In pixels.
FOOT, MARGIN = 26, 6
LETTER_WIDTH, LINE_HEIGHT = 8, 13
Streams = list[tuple[Lines, np.ndarray]]  # With the km² that drain through each.
_OUTLET = f'r="4.5" fill="{colours.OUTLET}" stroke="#fff" stroke-width="1.5"'
_WALL = f'fill="none" stroke="{colours.WALL}" stroke-width="3"'
_LONGEST_PATH = f'fill="none" stroke="{colours.OUTLET}" stroke-width="1.6" stroke-dasharray="5 3"'


class Catchment(NamedTuple):
    number: int
    outline: GridShapes
    outlet: tuple[int, int]  # Its row and its column.


class Map(NamedTuple):
    frame: Frame
    relief: str
    catchments: Sequence[Catchment]  # The largest first.
    streams: Streams
    longest_path: Lines | None
    crossings: Sequence[ListedCrossing]
    walls: GridShapes | None


def largest_streams(run: Run, basins: SubBasins, members: np.ndarray) -> Streams:
    """Choose the streams to draw in the land of some labels."""
    km2 = basins.links.accumulation
    inside = np.flatnonzero(members[basins.label_of_link])
    is_drawn = np.zeros(km2.size, np.bool_)
    is_drawn[inside[np.argsort(-km2[inside].round(9), kind="stable")[:MOST_LINKS]]] = True
    links = basins.links.only(is_drawn)
    drawn = link_lines(run.grid, links, lambda _: run.check_cancel())
    return [(lines, links.accumulation[batch]) for batch, lines in drawn]


def walls_to_draw(layer: ShapeLayer | None) -> GridShapes | None:
    batches = list(islice(layer.batches(), 2)) if layer else []
    return batches[0] if len(batches) == 1 and batches[0].rows.size <= MOST_WALL_VERTICES else None


def _polygon(frame: Frame, catchment: Catchment) -> str:
    outline = catchment.outline
    rings = "".join(data + "Z" for _, data in frame.traces(outline.rows, outline.columns, outline.starts[:-1]))
    hue = catchment.number * colours.GOLDEN_ANGLE % 360
    return f'<path class="catchment" d="{rings}" fill="hsl({hue:.0f},65%,{50 + 10 * (catchment.number % 3)}%)"/>'


def _streams(frame: Frame, streams: Streams) -> Iterator[str]:
    greatest = max((km2.max() for _, km2 in streams), default=1)
    yield f'<g fill="none" stroke="{colours.RIVER}" stroke-linecap="round">'
    for lines, km2 in streams:
        for line, data in frame.traces(lines.rows, lines.columns, starts_of(lines.sizes)):
            yield f'<path d="{data}" stroke-width="{0.6 + 2 * (km2[line] / greatest) ** 0.5:.1f}"/>'
    yield "</g>"


def _diamond(x: float, y: float, kind: str | None) -> str:
    return f'<path d="M{x:.1f} {y - 5:.1f}l5 5-5 5-5-5z" fill="{colours.CROSSINGS[kind]}" stroke="#fff"/>'


class _Tag(NamedTuple):
    x: float  # Of its marker.
    y: float
    text: str
    colour: str


def _tags(frame: Frame, tags: Sequence[_Tag]) -> Iterator[str]:
    """Write each tag at the first corner of its marker where there is room. One that finds none is left out."""
    taken = [(tag.x - 4, tag.y - 4, tag.x + 4, tag.y + 4) for tag in tags]
    for x, y, text, colour in tags:
        width = LETTER_WIDTH * len(text)
        corners = [(left, top) for top in (y - 4 - LINE_HEIGHT, y + 4) for left in (x + 5, x - 5 - width)]
        for left, top in corners:
            right, bottom = left + width, top + LINE_HEIGHT
            fits = left >= 0 and top >= 0 and right <= frame.width and bottom <= frame.height
            if fits and not any(left < r and right > w and top < b and bottom > t for w, t, r, b in taken):
                taken.append((left, top, right, bottom))
                yield f'<text class="tag" x="{left:.1f}" y="{bottom - 2:.1f}" fill="{colour}">{text}</text>'
                break


def _markers(grid: Grid, shown: Map) -> Iterator[str]:
    """Draw the crossings and the outlets, with their tags."""
    frame = shown.frame
    tags = []
    for crossing, row, column in zip(shown.crossings, *middles(grid, shown.crossings)):
        if frame.shows(row, column):
            kind = crossing.values["kind"]
            yield _diamond(*frame.pixels(row, column), kind)
            tags.append(_Tag(*frame.pixels(row, column), tag_of(crossing), colours.CROSSINGS[kind]))
    for catchment in shown.catchments:
        x, y = frame.pixels(*catchment.outlet)
        yield f'<circle cx="{x:.1f}" cy="{y:.1f}" {_OUTLET}/>'
        tags.insert(0, _Tag(x, y, str(catchment.number), colours.OUTLET))
    yield from _tags(frame, tags)


def _scale_bar(frame: Frame, units: Units) -> Iterator[str]:
    rough = frame.metres_per_pixel * frame.width / 8
    symbol, factor = units.suiting((rough / 1000) ** 2).of("m")
    length = round_step(rough * factor)
    end = MARGIN + length / factor / frame.metres_per_pixel
    base = frame.height + FOOT * 0.65
    yield f'<path class="scale" d="M{MARGIN} {base - 6:g}V{base:g}H{end:.1f}V{base - 6:g}" fill="none" stroke="#222"/>'
    yield f'<text x="{end + 5:.1f}" y="{base + 1:g}">{length:,g} {symbol}</text>'
    yield f'<text x="{frame.width - MARGIN}" y="{base + 1:g}" text-anchor="end">↑ N</text>'


def drawn(grid: Grid, shown: Map, units: Units, title: str) -> Iterator[str]:
    frame = shown.frame
    size = f'width="{frame.width}" height="{frame.height}"'
    yield f'<svg viewBox="0 0 {frame.width} {frame.height + FOOT}" role="img" aria-label="{title}">'
    yield f'<svg {size} stroke-linejoin="round">{shown.relief}'
    yield from (_polygon(frame, catchment) for catchment in shown.catchments)
    yield from _streams(frame, shown.streams)
    if longest := shown.longest_path:
        for _, data in frame.traces(longest.rows, longest.columns, starts_of(longest.sizes)):
            yield f'<path d="{data}" {_LONGEST_PATH}/>'
    if walls := shown.walls:
        data = "".join(data for _, data in frame.traces(walls.rows, walls.columns, walls.starts[:-1]))
        yield f'<path class="walls" d="{data}" {_WALL}/>'
    yield from _markers(grid, shown)
    yield f'<rect {size} fill="none" stroke="#888"/></svg>'
    yield from _scale_bar(frame, units)
    yield "</svg>"


def legend(grid: Grid, shown: Map) -> str:
    """Explain those signs that a map has."""
    signs = {
        "Outlet": f'<circle cx="10" cy="7" {_OUTLET}/>',
        "Stream": f'<path d="M0 7H20" stroke="{colours.RIVER}" stroke-width="2"/>',
    }
    if shown.longest_path:
        signs["Longest flow path"] = f'<path d="M0 7H20" {_LONGEST_PATH}/>'
    if shown.walls and shown.frame.shows(shown.walls.rows, shown.walls.columns).any():
        signs["Wall"] = f'<path d="M0 7H20" {_WALL}/>'
    is_shown = shown.frame.shows(*middles(grid, shown.crossings))
    kinds = {crossing.values["kind"] for crossing, shows in zip(shown.crossings, is_shown) if shows}
    signs.update({name: _diamond(10, 7, kind) for kind, name in KIND_NAMES.items() if kind in kinds})
    items = [f'<span><svg viewBox="0 0 20 14">{sign}</svg> {name}</span>' for name, sign in signs.items()]
    return f'<p class="small legend">{" ".join(items)}</p>'
