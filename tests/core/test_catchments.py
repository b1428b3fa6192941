import math
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import plain
import plain_roads
import plain_terrain
import pytest
from disks import file_name
from grids import UTM, Features, Log, centre, dems, hills, read, stored, tile_sizes, tiles, valley_dem, write
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal, ogr

from flowtile import core

FIELDS = [
    "basin",
    "downstream",
    "area_km2",
    "total_km2",
    "edge_cells",
    "elev_min",
    "elev_mean",
    "elev_max",
    "slope_mean",
    "path_m",
    "path_slope",
    "tc_hours",
    "stream_km",
    "density",
    "strahler",
    "doubts",
    "flat_share",
    "closed_km2",
    "area_ratio",
]
LAT_LON = (10, 0.001, 0, 60, 0, -0.001)


class Ground:
    """Distances and areas, from the radii of WGS 84 if the grid is lat/lon."""

    def __init__(self, transform):
        self.transform = transform

    def sides(self, row):
        if self.transform == UTM:
            return 10, 10
        latitude, e2 = math.radians(60 - 0.001 * (row + 0.5)), 0.00669437999014
        normal = 6378137 / math.sqrt(1 - e2 * math.sin(latitude) ** 2) * math.radians(0.001)
        return normal * math.cos(latitude), normal * (1 - e2) / (1 - e2 * math.sin(latitude) ** 2)

    def distance(self, cell, other):
        return plain.stride(cell, other, *self.sides((cell[0] + other[0]) / 2))

    def km2(self, cell):
        return math.prod(self.sides(cell[0])) / 1e6

    def slope(self, dem, cell):
        return plain.steepest_facet(
            dem, cell, self.sides(cell[0])[0], self.sides(cell[0] - 0.5)[1], self.sides(cell[0] + 0.5)[1]
        )[0]

    def centre(self, cell):
        return gdal.ApplyGeoTransform(self.transform, cell[1] + 0.5, cell[0] + 0.5)


def plain_links(codes, totals, stream_area, outlets):
    """Each as its own cells and the cell that it runs on to."""
    below = plain.network(np.where(totals >= stream_area, codes, plain.NODATA))
    if outlets is not None:
        inside = {cell for cell in below if set(plain.path(below, cell)) & set(outlets)}
        below = {cell: below[cell] if below[cell] in inside else None for cell in below if cell in inside}
    donors = {cell: [other for other in below if below[other] == cell] for cell in below}
    heads = [cell for cell in below if len(donors[cell]) != 1 or donors[cell][0] in (outlets or ())]
    links = []
    for head in heads:
        cells = [head]
        while below[cells[-1]] not in (None, *heads):
            cells.append(below[cells[-1]])
        links.append((cells, below[cells[-1]]))
    return links


def plain_catchments(dem, filled, codes, ground, stream_area, outlets, split):
    totals = plain.accumulation(codes, {cell: ground.km2(cell) for cell in np.ndindex(dem.shape)})
    links, below = plain_links(codes, totals, stream_area * (1 - 1e-9), outlets), plain.network(codes)
    orders = plain.streams(codes, totals, stream_area * (1 - 1e-9))[1]
    seeds = sorted(cells[-1] for cells, after in links if after is None) if outlets is None else outlets
    if split == "links":
        seeds = [cells[-1] for cells, _ in links] + [cell for cell in outlets or () if not orders[cell]]
    labels, rows = plain.basins(codes, seeds), []
    for label, seed in enumerate(seeds, start=1):
        upstream = [cell for cell in below if seed in plain.path(below, cell)]
        land = upstream if split == "whole" else [cell for cell in upstream if labels[cell] == label]
        areas, heights = [ground.km2(cell) for cell in land], [float(dem[cell]) for cell in land]
        ways = [list(plain.path({**below, seed: None}, cell)) for cell in land]
        travelled = [np.cumsum([0, *map(ground.distance, way, way[1:])]) for way in ways]
        longest = next(
            i for i, way in enumerate(travelled) if way[-1] >= max(way[-1] for way in travelled) * (1 - 1e-9)
        )
        length, slope = travelled[longest][-1], None
        if length:
            bed = plain_roads.bed_along(dem, list(plain.path(below, land[longest])), distance=ground.distance)
            upper, lower = np.interp([0.15 * length, 0.9 * length], travelled[longest], bed[: len(ways[longest])])
            slope = 2 * max(upper - lower, 0) / (0.75 * length)
        stream_m = 0
        for cells, after in links:
            line = [*cells, after] if after else cells
            if cells[0] in land and len(line) == 1:
                stream_m += ground.distance(line[0], np.add(line[0], np.divide(plain.STEPS[codes[line[0]] % 8], 2)))
            stream_m += sum(map(ground.distance, line, line[1:])) if cells[0] in land else 0
        edge_cells = sum(any(plain.towards(cell, code) not in below for code in range(8)) for cell in upstream)
        level = [
            cell
            for cell in upstream
            if not any(other in below and filled[other] < filled[cell] for other in plain_terrain.around(cell))
        ]
        flat_share = sum(map(ground.km2, level)) / totals[seed]
        rows.append(
            (
                label,
                (labels[below[seed]] or None) if below[seed] else None,
                sum(areas),
                totals[seed],
                edge_cells,
                min(heights),
                np.average(heights, weights=areas),
                max(heights),
                2 * np.average([ground.slope(dem, cell) for cell in land], weights=areas),
                length,
                slope,
                0.0195 * length**0.77 * slope**-0.385 / 60 if slope and slope > 1e-12 else None,
                stream_m / 1000,
                stream_m / 1000 / sum(areas),
                orders[seed] or None,
                [word for word, holds in (("edge", edge_cells), ("flat", round(flat_share, 9) >= 0.1)) if holds],
                flat_share,
                "tested with the hollows",
                None,
            )
        )
    bed = plain_roads.bed(dem, codes, totals, totals >= stream_area * (1 - 1e-9), distance=ground.distance)
    return rows, links, labels, bed


@pytest.mark.parametrize("split", ["whole", "between", "links"])
@given(dems(), tile_sizes, st.sampled_from([UTM, LAT_LON]), st.sampled_from([0, 1, 4]), st.sampled_from([2.5, 9.5]))
def test_every_field_equals_a_plain_computation(split, dem, size, transform, count, stream_cells):
    dem, ground, random = dem[:14, :14], Ground(transform), np.random.default_rng(count)
    dem = dem + random.random(dem.shape).astype(dem.dtype) * (count != 1)
    path = write("z.tif", dem, transform=transform, crs="EPSG:32632" if transform == UTM else "EPSG:4326")
    core.drainage_from_dem(
        path, "a.tif", directions="d.tif", filled="f.tif", preparation=core.Preparation(breach_distance=100)
    )
    codes, area = stored("d.tif"), stream_cells * ground.km2((0, 0))
    # Not on ridges, so that outlets nest.
    large = [tuple(cell) for cell in np.argwhere(read("a.tif") >= 2).tolist()]
    outlets = [large[i] for i in random.permutation(len(large))[: 3 * count]] or None
    polygons, streams, paths = Features(), Features(), Features()
    settings = {"outlets": outlets and list(map(ground.centre, outlets)), "split": split}
    settings.update(stream_area=area, snap_distance=0)
    found = core.catchments_from_dem(
        path,
        polygons,
        z_factor=2,
        streams=streams,
        paths=paths,
        report="r.html",
        options=tiles(size),
        **settings,
    )
    rows, links, labels, bed = plain_catchments(dem, read("f.tif"), codes, ground, area, outlets, split)
    core.catchments_from_dem(path, (in_one_tile := Features()), options=tiles(64), **settings)
    untiled = iter(in_one_tile)
    assert found.polygon_count == len(polygons) == len(rows)
    for (outline, *values), expected in zip(polygons, rows):
        ours, theirs = dict(zip(FIELDS, values)), dict(zip(FIELDS, expected))
        doubts = (ours.pop("doubts") or "").split()
        assert [word for word in doubts if word in ("edge", "flat")] == theirs.pop("doubts")
        del ours["closed_km2"], theirs["closed_km2"]
        if abs(theirs["path_slope"] or 0) < 1e-9:
            del ours["tc_hours"], theirs["tc_hours"]
        assert ours == {
            name: None if value is None else pytest.approx(value, rel=1e-6, abs=1e-9) for name, value in theirs.items()
        }
        assert outline.IsValid()
        assert outline.ExportToWkb() == next(untiled)[0].ExportToWkb()
        assert outline.GetGeometryType() == ogr.wkbMultiPolygon
        assert outline.Area() / (transform[1] ** 2) * ground.km2((0, 0)) == pytest.approx(theirs["area_km2"], rel=1e-3)
    assert [(label, length) for _, label, length, *_ in paths] == [(row[1], row[10]) for row in polygons if row[10]]
    assert len(streams) == len(links)
    for (line, *_, length, _, basin, total, slope), (cells, after) in zip(streams, links):
        assert line.GetPoints()[: len(cells)] == [pytest.approx(ground.centre(cell)) for cell in cells]
        assert basin == labels[cells[0]]
        fall = bed[cells[0]] - bed[after or cells[-1]]
        assert slope == (pytest.approx(2 * max(fall, 0) / length) if after or cells[1:] else None)
        assert total >= area
    assert [outlet.basin for outlet in found.outlets] == [
        labels[cell] for cell in outlets or sorted(c[-1] for c, after in links if not after)
    ]


def test_the_defaults_breach_snap_and_log_the_area():
    dem, log = hills(60, 70), Log()
    totals = plain.accumulation(plain.direction(plain.fill(plain_terrain.breach(dem, 100)), True))
    mouth = np.unravel_index(totals.argmax(), totals.shape)
    (outlet,) = core.catchments_from_dem(
        write("z.tif", dem), "c.gpkg", outlets=[centre(*mouth)], options=log.options()
    ).outlets
    assert outlet.upstream_cells == totals.max()
    assert f"Outlet 1 drains {totals.max() * 1e-4:.6g} km²." in log.lines
    (outlet,) = core.catchments_from_dem(write("z.tif", valley_dem(60)), "c.gpkg", outlets=[centre(50, 23)]).outlets
    assert (outlet.moved_m, outlet.upstream_cells) == (
        30,
        plain.accumulation(plain.direction(valley_dem(60), True))[50, 20],
    )


def test_the_sea_is_no_edge():
    row, column = np.ogrid[:61, :61]
    polygons, island = Features(), write("z.tif", 25 - np.hypot(row - 30, column - 30))
    core.catchments_from_dem(island, polygons, stream_area=0.002, preparation=core.Preparation(sea_level=0))
    assert {row[5] for row in polygons} == {0}


@pytest.mark.many_formats
def test_the_moselle(data):
    published, directions = read(data / "mhm/test_domain_facc.asc"), data / "mhm/test_domain_fdir.asc"
    row, column = np.unravel_index(np.nanargmax(published), published.shape)
    transform = gdal.Open(str(directions)).GetGeoTransform()
    mouth = gdal.ApplyGeoTransform(transform, column + 0.5, row + 0.5)
    # Heights that fall along the published directions and no other way.
    core.flow_length(directions, "l.tif")
    (outlet,) = core.catchments_from_dem("l.tif", "c.gpkg", outlets=[mouth], options=Log().options()).outlets
    (labelled,) = core.label_basins(directions, None, outlets=[mouth]).outlets
    assert outlet.total_km2 == labelled.total_km2 == 46_545 * transform[1] ** 2 / 1e6


class Tags(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.found = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.found.append((tag, dict(attributes)))


def report(dem, size, **settings):
    core.catchments_from_dem(write(file_name("<i>z.tif"), dem), None, report="r.html", options=tiles(size), **settings)
    return Path("r.html").read_text(encoding="utf-8")


def test_the_report_stands_alone_keeps_names_as_text_and_ignores_the_tiles():
    points = {"outlets": [centre(59, 20), centre(30, 20)], "outlet_names": ["<script>alert(1)</script> & co"]}
    text = report(valley_dem(60), 7, **points)
    assert text == report(valley_dem(60), 64, **points)
    tags = Tags(text).found
    assert "Catchment 1: &lt;script&gt;alert(1)&lt;/script&gt; &amp; co" in text
    assert not [tag for tag, attributes in tags if tag in ("script", "i", "link") or "src" in attributes]
    assert [attributes["href"][:15] for _, attributes in tags if "href" in attributes] == ["data:image/png;"] * 3
    assert "<th>Area (ha)</th><td>24.6</td>" in text
    curve, profile = [
        np.array([p.split(",") for p in found["points"].split()], float) for tag, found in tags if tag == "polyline"
    ][:2]
    # The chart spans 58 to 326 for 0 to 100%, and 188 to 28 for heights of 100 to 150.
    shares, heights = (curve[:, 0] - 58) / 268, 100 + (188 - curve[:, 1]) / 160 * 50
    assert shares[:-1] == pytest.approx([np.mean(valley_dem(60) >= height - 0.03) for height in heights[:-1]], abs=1e-3)
    assert 100 + (188 - profile[[0, -1], 1]) / 160 * 50 == pytest.approx([100, 149.5], abs=0.02)


def test_the_report_stops_at_twenty_catchments():
    text = report(hills(80, 80), 0, split="links", stream_area=0.002)
    assert text.count("<section>") == 20
    assert re.search(r"Of \d+ catchments, 20 are shown", text)


@pytest.mark.parametrize(
    ("dem", "settings", "warning"),
    [
        (valley_dem(9), {"stream_area": 5}, "No cell reaches stream_area: the greatest accumulation is 0.0369 km²"),
        (valley_dem(9), {"outlets": [(0, 0)]}, "Outlet 1 lies off the raster"),
        (np.full((4, 4), np.nan), {}, "Every cell"),
    ],
)
def test_no_catchment_gives_empty_layers_and_says_why(dem, settings, warning):
    log, outputs = Log(), {"streams": "s.gpkg", "paths": "p.gpkg", "report": "r.html"}
    assert (
        core.catchments_from_dem(
            write("z.tif", dem), "c.gpkg", options=log.options(), **outputs, **settings
        ).polygon_count
        == 0
    )
    assert [text[: len(warning)] for text in log.warnings] == [warning]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"z_factor": 0}, "z_factor is 0"),
        ({"split": "all"}, "not a split"),
        ({"stream_area": -1}, "stream_area is -1"),
        ({"outlets": []}, "no points"),
    ],
)
def test_mistakes(settings, cause):
    with pytest.raises(core.FlowtileError, match=cause):
        core.catchments_from_dem(write("z.tif", valley_dem(9)), None, **settings)
