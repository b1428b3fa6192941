"""The map of a catchment, in SVG: its relief, its streams, its longest flow path and its outlet.

Positions are rows and columns, whole at cell centres.
"""

from __future__ import annotations

import base64
import math
import uuid
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal

from ..basins.labelling import Land
from ..basins.paths import LongestPaths
from ..basins.sub_basins import SubBasins
from ..engine.cell_records import cells_of_runs
from ..engine.lists import batches, starts_of
from ..engine.tiling import Tiling
from ..jobs.run import Run
from ..rasters.gdal_calls import checked, closing, require
from ..rasters.grid import Grid
from ..shapes.cells import runs_inside
from ..shapes.layer import GridShapes, on_grid
from ..streams.lines import Lines, link_lines
from ..terrain.surface import Surface, sample
from ..vectors.wkb import POLYGON
from .charts import round_step

MOST_SAMPLES_ACROSS = 300
MOST_LINKS = 400
SAMPLES_PER_BATCH = 2**20
SIDE, MARGIN, FOOT = 380, 14, 26  # In pixels.
LEVEL_GREY, GREYS_PER_SLOPE, GREY_STEP = 224, 24, 4
RIVER, OUTLET = "#0b4fa0", "#c2230f"


class Backdrop(NamedTuple):
    """Elevations at even intervals from a first row and column. They are NaN outside the catchment."""

    top: int
    left: int
    interval: int
    elevations: np.ndarray


class Sketch(NamedTuple):
    outline: GridShapes
    backdrop: Backdrop
    streams: list[tuple[Lines, np.ndarray]]  # With the km² that drain through each.
    longest_path: Lines | None
    outlet: tuple[int, int]


def _blank_backdrop(outline: GridShapes) -> tuple[Backdrop, np.ndarray]:
    """Make an empty backdrop, and list its places inside the catchment. Nothing else need be read."""
    top, left = (math.ceil(axis.min()) for axis in (outline.rows, outline.columns))
    rows, columns = math.ceil(outline.rows.max()) - top, math.ceil(outline.columns.max()) - left
    interval = math.ceil(max(rows, columns) / MOST_SAMPLES_ACROSS)
    shape = math.ceil(rows / interval), math.ceil(columns / interval)
    thinned = outline._replace(rows=(outline.rows - top) / interval, columns=(outline.columns - left) / interval)
    (runs,) = runs_inside(Tiling.of(*shape, *shape), thinned, thinned.vertex_features())
    inside = cells_of_runs(runs, shape[1])
    return Backdrop(top, left, interval, np.full(shape, np.nan, np.float32)), inside


def _backdrops(run: Run, raw: Surface, outlines: list[GridShapes]) -> Iterator[Backdrop]:
    """Read the backdrops, several at once, so that nested catchments do not read the same tiles one after another."""
    blanks = [_blank_backdrop(outline) for outline in outlines]
    sizes = np.array([inside.size for _, inside in blanks], np.int64)
    for batch in batches(sizes, SAMPLES_PER_BATCH):
        rows, columns = [], []
        for backdrop, inside in blanks[batch]:
            down, across = np.divmod(inside, backdrop.elevations.shape[1])
            rows.append(backdrop.top + down * backdrop.interval)
            columns.append(backdrop.left + across * backdrop.interval)
        elevations = sample(run, raw, np.concatenate(rows), np.concatenate(columns))
        for (backdrop, inside), own in zip(blanks[batch], np.split(elevations, np.cumsum(sizes[batch]))):
            backdrop.elevations.ravel()[inside] = own
            yield backdrop


def _largest_streams(run: Run, basins: SubBasins, members: np.ndarray) -> list[tuple[Lines, np.ndarray]]:
    km2 = basins.links.accumulation
    inside = np.flatnonzero(members[basins.label_of_link])
    is_drawn = np.zeros(km2.size, np.bool_)
    is_drawn[inside[np.argsort(-km2[inside].round(9), kind="stable")[:MOST_LINKS]]] = True
    links = basins.links.only(is_drawn)
    drawn = link_lines(run.grid, links, lambda _: run.check_cancel())
    return [(lines, links.accumulation[batch]) for batch, lines in drawn]


def sketches(
    run: Run, basins: SubBasins, land: Land, paths: LongestPaths, shapes: Mapping[int, bytes]
) -> Iterator[Sketch]:
    """Yield what the map shows, for each label that has its shape given in WKB."""
    outlines = [on_grid(run.grid, [shape], 0, "A catchment", (POLYGON,)) for shape in shapes.values()]
    for done, (label, outline, backdrop) in enumerate(
        zip(shapes, outlines, _backdrops(run, land.routed.surface.raw, outlines))
    ):
        run.advance(done / len(shapes))
        streams = _largest_streams(run, basins, land.grouping.members(label))
        longest = next(paths.lines(run, np.array([label])))[1] if paths.metres[label] else None
        outlet = int(basins.pour_points.last_cell[land.main_outflow[label]])
        yield Sketch(outline, backdrop, streams, longest, divmod(outlet, run.grid.columns))


class _Frame(NamedTuple):
    """A cell's size on the map, and where the middle of the catchment is."""

    middle_row: float
    middle_column: float
    cell_width: float
    cell_height: float
    metres_per_pixel: float

    @classmethod
    def round(cls, grid: Grid, rows: np.ndarray, columns: np.ndarray) -> _Frame:
        row = (rows.min() + rows.max()) / 2
        width, height = grid.cell_sides(row).tolist()
        scale = max(np.ptp(columns) * width, np.ptp(rows) * height) / (SIDE - 2 * MARGIN)
        return cls(row, (columns.min() + columns.max()) / 2, width / scale, height / scale, scale)

    def pixels(self, rows: Any, columns: Any) -> tuple[Any, Any]:
        x = SIDE / 2 + (columns - self.middle_column) * self.cell_width
        y = SIDE / 2 + (rows - self.middle_row) * self.cell_height
        return x, y

    def traces(self, rows: np.ndarray, columns: np.ndarray, starts: np.ndarray) -> Iterator[tuple[int, str]]:
        """Yield the number and the path data of each line that is larger than a dot, to half a pixel."""
        x, y = np.round(2 * np.array(self.pixels(rows, columns))) / 2
        is_new = (np.diff(x, prepend=np.nan) != 0) | (np.diff(y, prepend=np.nan) != 0)
        is_new[starts] = True
        sizes = np.add.reduceat(is_new.astype(np.int64), starts)
        vertices = np.column_stack([x, y])[is_new]
        firsts = starts_of(sizes)
        for line in np.flatnonzero(sizes > 1).tolist():
            own = vertices[firsts[line] : firsts[line] + sizes[line]]
            yield line, "M" + " ".join(f"{value:g}" for value in own.ravel().tolist())


def _shaded(elevations: np.ndarray) -> np.ndarray:
    """Shade the relief from the north-west.

    The contrast goes by the catchment's own slopes, so that a plain shows too.
    """
    padded = np.pad(elevations.astype(np.float64), 1, constant_values=np.nan)
    facing_west = np.nan_to_num(padded[1:-1, 2:] - padded[1:-1, :-2])
    facing_north = np.nan_to_num(padded[2:, 1:-1] - padded[:-2, 1:-1])
    light = facing_west + facing_north
    typical = np.abs(light[light != 0]).mean() if light.any() else 1.0
    greys = (LEVEL_GREY + GREYS_PER_SLOPE * light / typical).clip(128, 252)
    return (greys // GREY_STEP * GREY_STEP).astype(np.uint8)  # Fewer greys make a smaller file.


def _as_png(greys: np.ndarray) -> bytes:
    name = f"/vsimem/flowtile-{uuid.uuid4().hex}.png"
    with checked("Cannot draw the report's map", "Leave the report out."):
        driver = gdal.GetDriverByName("PNG")
        require(driver)
        with closing(gdal.GetDriverByName("MEM").Create("", *greys.shape[::-1])) as image:
            image.GetRasterBand(1).WriteArray(greys)
            with closing(driver.CreateCopy(name, image)):
                pass
        file = gdal.VSIFOpenL(name, "rb")
        png = gdal.VSIFReadL(1, gdal.VSIStatL(name).size, file)
        gdal.VSIFCloseL(file)
        gdal.Unlink(name)
    return bytes(png)


def _relief(frame: _Frame, backdrop: Backdrop, clip: str) -> str:
    top, left, interval, elevations = backdrop
    x, y = frame.pixels(top - interval / 2, left - interval / 2)
    width = elevations.shape[1] * interval * frame.cell_width
    height = elevations.shape[0] * interval * frame.cell_height
    png = base64.b64encode(_as_png(_shaded(elevations))).decode()
    return (
        f'<image x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" preserveAspectRatio="none" '
        f'clip-path="url(#{clip})" href="data:image/png;base64,{png}"/>'
    )


def _streams(frame: _Frame, sketch: Sketch) -> Iterator[str]:
    greatest = max((km2.max() for _, km2 in sketch.streams), default=1)
    yield f'<g fill="none" stroke="{RIVER}" stroke-linecap="round" stroke-linejoin="round">'
    for lines, km2 in sketch.streams:
        for line, data in frame.traces(lines.rows, lines.columns, starts_of(lines.sizes)):
            yield f'<path d="{data}" stroke-width="{0.6 + 2 * (km2[line] / greatest) ** 0.5:.1f}"/>'
    yield "</g>"


def _scale_bar(metres_per_pixel: float) -> Iterator[str]:
    metres = round_step(metres_per_pixel * SIDE / 8)
    end = MARGIN + metres / metres_per_pixel
    text = f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"
    base = SIDE + FOOT / 2
    yield f'<path class="scale" d="M{MARGIN} {base - 6}V{base}H{end:.1f}V{base - 6}" fill="none" stroke="#222"/>'
    yield f'<text x="{end + 5:.1f}" y="{base + 1}">{text}</text>'
    yield f'<text x="{SIDE - MARGIN}" y="{base + 1}" text-anchor="end">↑ N</text>'


def drawn(grid: Grid, sketch: Sketch, label: int) -> Iterator[str]:
    outline = sketch.outline
    frame = _Frame.round(grid, outline.rows, outline.columns)
    rings = "".join(data + "Z" for _, data in frame.traces(outline.rows, outline.columns, outline.starts[:-1]))
    clip = f"outline{label}"
    yield f'<svg viewBox="0 0 {SIDE} {SIDE + FOOT}" role="img" aria-label="Map of catchment {label}">'
    yield f'<clipPath id="{clip}"><path d="{rings}" clip-rule="evenodd"/></clipPath>'
    yield _relief(frame, sketch.backdrop, clip)
    yield f'<path d="{rings}" fill="none" stroke="#222" stroke-width="1.2" stroke-linejoin="round"/>'
    if longest := sketch.longest_path:
        for _, data in frame.traces(longest.rows, longest.columns, starts_of(longest.sizes)):
            yield f'<path d="{data}" fill="none" stroke="#ffb84d" stroke-width="5" stroke-linejoin="round"/>'
    yield from _streams(frame, sketch)
    x, y = frame.pixels(*sketch.outlet)
    yield f'<circle cx="{x:.1f}" cy="{y:.1f}" r="5" fill="{OUTLET}" stroke="#fff" stroke-width="1.5"/>'
    yield from _scale_bar(frame.metres_per_pixel)
    yield "</svg>"
