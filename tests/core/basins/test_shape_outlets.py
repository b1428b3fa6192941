"""Lines and polygons as outlets, and the way downstream."""

import numpy as np
import plain
import pytest
from grids import Features, Log, centre, dems, networks, read, snake, stored, tile_sizes, tiles, vee, wkb, write
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal, assert_equal
from osgeo import ogr

from flowtile import core
from flowtile.core.streams import flow_paths


def box(top, left, bottom, right):
    """Round those cells, along their borders."""
    top, left, bottom, right = top - 0.5, left - 0.5, bottom + 0.5, right + 0.5
    return wkb("POLYGON", (top, left), (top, right), (bottom, right), (bottom, left), (top, left))


def random_outlets(shape, seed):
    """Boxes, straight lines and points that may overlap, each with its cells."""
    random = np.random.default_rng(seed)
    outlets, points = [], set()
    for kind in random.choice(["box", "box", "line", "point"], random.integers(1, 6)):
        (top, bottom), (left, right) = (np.sort(random.integers(0, size, 2)).tolist() for size in shape)
        if kind == "box":
            cells = {(row, column) for row in range(top, bottom + 1) for column in range(left, right + 1)}
            outlets.append((box(top, left, bottom, right), cells))
        elif kind == "line":
            line = wkb("LINESTRING", (top, left - 0.2), (top, right + 0.2))
            outlets.append((line, {(top, column) for column in range(left, right + 1)}))
        elif (top, left) not in points:
            points.add((top, left))
            outlets.append((centre(top, left), {(top, left)}))
    return outlets


def plain_land(codes, outlets):
    """All that drains to each outlet, and the part of that which leaves no other outlet first."""
    below = plain.network(codes)

    def outflows(place, cells):
        inside = {cell for cell in cells if cell in below}
        if not isinstance(place, bytes):
            return inside
        into_nodata = {cell for cell in below if codes[cell] < 8 and plain.towards(cell, codes[cell]) in cells - inside}
        return {cell for cell in inside if below[cell] not in cells} | into_nodata

    exits = [outflows(*outlet) for outlet in outlets]
    points_first = sorted(range(len(outlets)), key=lambda index: isinstance(outlets[index][0], bytes))
    whole = [{cell for cell in below if own & set(plain.path(below, cell))} for own in exits]
    between = [set() for _ in outlets]
    for cell in below:
        reached = (index for on_way in plain.path(below, cell) for index in points_first if on_way in exits[index])
        if (index := next(reached, None)) is not None:
            between[index].add(cell)
    return whole, between


def cells_in(polygon, shape):
    def point(cell):
        return ogr.CreateGeometryFromWkb(wkb("POINT", cell))

    assert polygon.IsValid()
    return {cell for cell in np.ndindex(shape) if polygon.Contains(point(cell))}


@given(networks(), tile_sizes, st.integers(0, 2**32))
@example(np.array([[7, 9], [3, 4], [9, 9], [0, 3]], np.uint8), 2, 0)
def test_basins_of_shapes_equal_the_plain_ones(codes, size, seed):
    outlets, polygons = random_outlets(codes.shape, seed), Features()
    whole, between = plain_land(codes, outlets)
    settings = {"outlets": [place for place, _ in outlets], "encoding": "flowtile", "options": tiles(size)}
    found = core.label_basins(write("d.tif", codes, nodata=9), "b.tif", polygons=polygons, **settings)
    assert [outlet.upstream_cells or 0 for outlet in found.outlets] == list(map(len, whole))
    labels = np.zeros(codes.shape, np.int32)
    for number, cells in enumerate(between, start=1):
        for cell in cells:
            labels[cell] = number
    assert_array_equal(stored("b.tif"), labels)
    expected = [(number, cells) for number, cells in enumerate(between, start=1) if cells]
    assert [(number, cells_in(shape, codes.shape)) for shape, number, *_ in polygons] == expected
    assert [km2 for _, _, km2, *_ in polygons] == pytest.approx([len(cells) * 1e-4 for _, cells in expected])
    without_raster = core.label_basins("d.tif", None, **settings)
    # A shape on nodata is at NaN, which == tells from itself.
    assert_equal(list(map(vars, without_raster.outlets)), list(map(vars, found.outlets)))


@pytest.mark.parametrize("split", ["whole", "between"])
@given(dems(), tile_sizes, st.integers(0, 2**32))
def test_catchments_of_shapes_equal_the_plain_ones(split, dem, size, seed):
    dem = dem[:14, :14]
    outlets, polygons = random_outlets(dem.shape, seed), Features()
    settings = {"outlets": [place for place, _ in outlets], "split": split, "snap_distance": 0, "report": "r.html"}
    core.catchments_from_dem(write("z.tif", dem), polygons, directions="d.tif", options=tiles(size), **settings)
    below = plain.network(stored("d.tif"))
    lands = plain_land(stored("d.tif"), outlets)[split == "between"]
    assert [row[1] for row in polygons] == [number for number, cells in enumerate(lands, start=1) if cells]
    for shape, number, _, km2, _, _, lowest, mean, highest, _, path_m, *_ in polygons:
        cells = lands[number - 1]
        heights = [float(dem[cell]) for cell in cells]
        within = {cell: below[cell] if below[cell] in cells else None for cell in cells}
        ways = [list(plain.path(within, cell)) for cell in cells]
        longest = max(sum(plain.stride(one, other, 10, 10) for one, other in zip(way, way[1:])) for way in ways)
        assert cells_in(shape, dem.shape) == cells
        expected = len(cells) * 1e-4, min(heights), np.mean(heights), max(heights), longest
        assert (km2, lowest, mean, highest, path_m) == pytest.approx(expected, abs=1e-6)


@given(dems(), tile_sizes, st.integers(0, 2**32))
def test_split_by_link_the_land_of_shapes_is_shared_out_once(dem, size, seed):
    outlets, polygons = random_outlets(dem.shape, seed), Features()
    settings = {"outlets": [place for place, _ in outlets], "snap_distance": 0, "stream_area": 4.5e-4, "split": "links"}
    found = core.catchments_from_dem(write("z.tif", dem), polygons, directions="d.tif", options=tiles(size), **settings)
    whole, _ = plain_land(stored("d.tif"), outlets)
    assert [outlet.upstream_cells or 0 for outlet in found.outlets] == list(map(len, whole))
    drawn = [cell for shape, *_ in polygons for cell in cells_in(shape, dem.shape)]
    assert sorted(drawn) == sorted(set().union(*whole))


def upstream_cells(codes, shape):
    log = Log()
    path = write("d.tif", codes, nodata=9)
    (outlet,) = core.label_basins(path, None, outlets=[shape], encoding="flowtile", options=log.options()).outlets
    return outlet.upstream_cells, log.warnings


@pytest.mark.parametrize("shift", [0, 0.25, 0.5])
@pytest.mark.parametrize("kind", ["a line", "a strip"])
def test_no_river_slips_through_a_slanting_road(kind, shift):
    south_east = np.full((20, 20), 7, np.uint8)
    ends = (21 + shift, -2), (-2 + shift, 21)
    strip = [*ends, (ends[1][0] + 0.3, 21), (ends[0][0] + 0.3, -2), ends[0]]
    road = wkb("LINESTRING", *ends) if kind == "a line" else wkb("POLYGON", *strip)
    write("d.tif", south_east, nodata=9)
    core.label_basins("d.tif", "b.tif", outlets=[road], encoding="flowtile", options=Log().options())
    rows, columns = np.indices((20, 20))
    assert (read("b.tif")[(rows + columns <= 19) & (abs(rows - columns) < 19)] == 1).all()
    assert np.isnan(read("b.tif")[rows + columns > 21]).all()


def test_a_polygon_takes_the_cells_whose_centres_it_holds_or_if_tiny_its_own():
    pits = np.full((9, 9), 8, np.uint8)
    assert upstream_cells(pits, wkb("POLYGON", (0.8, 0.8), (0.8, 5.3), (5.3, 5.3), (5.3, 0.8), (0.8, 0.8)))[0] == 25
    assert upstream_cells(pits, wkb("POLYGON", (2.1, 2.1), (2.1, 2.3), (2.3, 2.3), (2.1, 2.1)))[0] == 1
    assert upstream_cells(pits, wkb("POINT", (3, 3)))[0] == 1


def test_a_shape_off_the_raster_and_a_damaged_one():
    south = np.full((9, 9), 6, np.uint8)
    cells, warnings = upstream_cells(south, box(30, 30, 40, 40))
    assert cells is None
    assert warnings == ["Outlet 1 covers no cell with data, so it gets no basin. Check its position and CRS."]
    with pytest.raises(core.FlowtileError, match="outlets holds a damaged geometry"):
        upstream_cells(south, box(1, 1, 2, 2)[:30])


@given(networks(), tile_sizes, st.integers(0, 2**32))
def test_the_way_downstream_equals_the_plain_one(codes, size, seed):
    random, below, lines = np.random.default_rng(seed), plain.network(codes), Features()
    cells = sorted({tuple(random.integers(0, codes.shape).tolist()) for _ in range(4)})
    settings = {"outlets": [centre(*cell) for cell in cells], "encoding": "flowtile", "options": tiles(size)}
    core.label_basins(write("d.tif", codes, nodata=9), None, downstream=lines, **settings)
    ways = [(number, list(plain.path(below, cell))) for number, cell in enumerate(cells, start=1) if below.get(cell)]
    assert [(basin, line.GetPoints()) for line, basin, _ in lines] == [
        (number, [centre(*cell) for cell in way]) for number, way in ways
    ]
    assert [length for *_, length in lines] == pytest.approx([line.Length() for line, *_ in lines])


def test_the_way_down_starts_before_snapping_and_has_a_fall():
    lines = Features()
    outlets = [centre(100, 24), box(50, 15, 52, 25)]
    core.catchments_from_dem(write("z.tif", vee()), None, outlets=outlets, downstream=lines, options=Log().options())
    (from_point, *numbers), (from_box, *_) = lines
    assert (from_point.GetPoints()[0], from_point.GetPoints()[-1]) == (centre(100, 24), centre(119, 20))
    assert numbers == pytest.approx([1, 150 + 40 * 2**0.5, 4 + 0.5 * 19])
    assert from_box.GetPoints()[0] == centre(52, 20)


def test_a_long_way_through_more_tiles_than_are_at_hand_and_one_that_loops(monkeypatch):
    monkeypatch.setattr(flow_paths, "BYTES_AT_HAND", 0)
    codes, _ = snake(800, 800)
    lines = Features()
    settings = {"outlets": [centre(0, 0)], "encoding": "flowtile", "options": tiles(300)}
    core.label_basins(write("d.tif", codes), None, downstream=lines, **settings)
    assert lines[0][2] == 10 * (codes.size - 1)
    codes[700, 700] = 4
    with pytest.raises(core.FlowtileError, match="loop at row 700, column (699|700)"):
        core.label_basins(write("d.tif", codes), None, downstream=lines, **settings)


def collected(*squares):
    """As Collect geometries makes it, from the top left cell and the side of each."""
    shape = ogr.Geometry(ogr.wkbMultiPolygon)
    ring = (0, 0), (0, 1), (1, 1), (1, 0), (0, 0)
    for row, column, side in squares:
        corners = [(row - 0.5 + side * down, column - 0.5 + side * across) for down, across in ring]
        shape.AddGeometry(ogr.CreateGeometryFromWkb(wkb("POLYGON", *corners)))
    return bytes(shape.ExportToWkb(ogr.wkbNDR))


def test_polygons_of_one_feature_that_overlap_count_as_their_union():
    ends = write("d.tif", np.full((30, 30), 8, np.uint8))  # No cell drains into another.
    for squares, cells in ((((2, 2, 10), (4, 4, 10)), 136), (((2, 2, 10),) * 2, 100), (((2, 2, 10), (4, 4, 3)), 100)):
        (outlet,) = core.label_basins(ends, None, outlets=[collected(*squares)], encoding="flowtile").outlets
        assert outlet.upstream_cells == cells
    dem = vee()
    dem[30, 8] -= 50
    sinks = core.Preparation(sinks=[collected((22, 2, 10), (24, 4, 10))])
    core.drainage_from_dem(write("z.tif", dem), "a.tif", directions="d.tif", preparation=sinks)
    assert np.argwhere(stored("d.tif") == 8).tolist() == [[30, 8]]
