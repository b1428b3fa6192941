import math

import numpy as np
import plain
import pytest
from grids import Features, Log, centre, flow_files, networks, read, stored, tile_sizes, tiles
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from osgeo import ogr

from flowtile import core


@given(networks(), tile_sizes, st.sampled_from([1, 2, 5, 20]))
def test_streams_equal_the_plain_ones(codes, size, threshold):
    found = Features()
    count = core.stream_network(
        *flow_files(codes),
        found,
        threshold=threshold,
        order="o.tif",
        catchments="c.tif",
        encoding="flowtile",
        options=tiles(size),
    )
    links, orders = plain.streams(codes, plain.accumulation(codes), threshold)
    assert_array_equal(stored("o.tif"), orders)
    last_cells = [cells[-1 if below is None else -2] for cells, below, *_ in links]
    assert_array_equal(stored("c.tif"), plain.basins(codes, last_cells))
    assert count == len(links) == len(found)
    for number, ((line, link, *values, length, total), (cells, *expected)) in enumerate(zip(found, links), start=1):
        assert [link, *values, total] == [number, *expected]
        assert line.GetPoints()[: len(cells)] == [centre(*cell) for cell in cells]
        assert line.GetPointCount() == max(len(cells), 2)
        assert math.isclose(length, line.Length())
        assert line.IsValid()


def test_a_threshold_that_selects_nothing_gives_the_maximum(valley):
    log = Log()
    assert not core.stream_network(
        *valley, "s.gpkg", threshold=500, order="o.tif", encoding="flowtile", options=log.options()
    )
    assert "the greatest accumulation is 131" in log.warnings[0]
    assert np.isnan(read("o.tif")).all()


def test_lines_reach_a_file_and_the_log_gives_the_units(valley):
    log = Log()
    core.flow_accumulation(valley[0], "ha.tif", units="ha", encoding="flowtile")
    core.stream_network(valley[0], "ha.tif", "s.gpkg", threshold=0.095, encoding="flowtile", options=log.options())
    assert "Threshold: 0.095 ha." in log.lines
    dataset = ogr.Open("s.gpkg")
    (feature,) = dataset.GetLayer(0)
    expected = {"link": 1, "downstream": None, "strahler": 1, "shreve": 1, "length_m": 110, "accumulation": 1.31}
    assert feature.items() == pytest.approx(expected)
    assert dataset.GetLayer(0).GetSpatialRef().GetAuthorityCode(None) == "32632"


def test_the_catchments_of_links_are_those_of_taudem(data):
    directions, streams = data / "taudem/enogeop.tif", data / "taudem/enogeosrc.tif"
    core.stream_network(directions, streams, None, threshold=1, catchments="c.tif", options=tiles(100))
    published = read(data / "taudem/enogeow.tif")
    known = ~np.isnan(published)
    ours, theirs = stored("c.tif")[known], published[known]
    assert len(set(zip(ours, theirs))) == len(set(ours)) == len(set(theirs)) == 53
