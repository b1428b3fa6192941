import sqlite3

import pytest
from disks import file_name
from grids import Features, Log, centre, hills, write
from osgeo import gdal, ogr

from flowtile import core
from flowtile.core.vectors import geopackage, rtree


@pytest.fixture
def flow():
    core.drainage_from_dem(write("z.tif", hills(150, 150)), "a.tif", directions="d.tif")
    return "d.tif", "a.tif"


@pytest.mark.parametrize("threshold", [1, 30, 900, 10**6], ids=["three levels", "two", "one", "none"])
def test_features_index_and_extent_are_sound_and_gdal_can_add_to_them(flow, threshold):
    expected, name = Features(), file_name('it\'s "x"')
    core.stream_network(*flow, expected, threshold=threshold, options=Log().options())
    core.stream_network(*flow, f"{name}.gpkg", threshold=threshold, options=Log().options())
    dataset = gdal.OpenEx(f"{name}.gpkg", gdal.OF_VECTOR | gdal.OF_UPDATE)
    layer = dataset.GetLayer(0)
    assert layer.GetFeatureCount() == len(expected)
    assert [(f.GetGeometryRef().ExportToWkb(), *f.items().values()) for f in layer] == [
        (line.ExportToWkb(), *rest) for line, *rest in expected
    ]
    added = ogr.Feature(layer.GetLayerDefn())
    added.SetGeometry(ogr.CreateGeometryFromWkt("LINESTRING ({} {}, {} {})".format(*centre(40, 40), *centre(41, 41))))
    layer.CreateFeature(added)
    window = ogr.CreateGeometryFromWkt("POINT ({} {})".format(*centre(50, 50))).Buffer(333)
    layer.SetSpatialFilter(window)
    assert sorted(f["link"] or 0 for f in layer) == [
        0,
        *(link for line, link, *_ in expected if line.Intersects(window)),
    ]
    if expected:
        assert layer.GetExtent()[0] == min(line.GetEnvelope()[0] for line, *_ in expected)
    del added, layer, dataset
    database = sqlite3.connect(f"{name}.gpkg")
    assert database.execute("SELECT rtreecheck(?)", [f"rtree_{name}_geom"]).fetchall() == [("ok",)]
    database.close()


def test_where_sqlite_guards_its_index_ogr_writes_the_same_layer(flow, monkeypatch):
    core.stream_network(*flow, "packed.gpkg", threshold=30)
    monkeypatch.setattr(rtree, "can_be_packed", lambda: False)
    monkeypatch.delattr(geopackage, "fill")
    core.stream_network(*flow, "plain.gpkg", threshold=30)
    found = []
    for name in ("packed.gpkg", "plain.gpkg"):
        dataset = ogr.Open(name)
        layer = dataset.GetLayer(0)
        layer.SetSpatialFilter(ogr.CreateGeometryFromWkt("POINT ({} {})".format(*centre(50, 50))).Buffer(333))
        found.append({f.GetFID(): (f.GetGeometryRef().ExportToWkb(), f.items()) for f in layer})
    assert found[0] == found[1] != {}


def test_progress_and_cancel_reach_to_the_very_end(flow, folder):
    log, polls = Log(), []
    log.cancelled = lambda: polls.append(1)
    core.stream_network(*flow, "whole.gpkg", threshold=1, options=log.options())
    for last in range(len(polls) - 8, len(polls)):
        log.cancelled = lambda left=iter(range(last)): next(left, None) is None  # noqa: B008
        with pytest.raises(core.Cancelled):
            core.stream_network(*flow, "s.gpkg", threshold=1, options=log.options())
        assert not (folder / "s.gpkg").exists()
