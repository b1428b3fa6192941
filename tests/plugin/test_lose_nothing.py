"""Files, layers and texts that a run must neither lose nor misread."""

import csv
import html
import json
import os
import threading
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from urllib.parse import quote

import pytest
from desktop import wait_for_tasks, wait_until
from disks import leaving_free, room_for
from grids import centre, hills, read, vee, wkb, write, write_lines, write_vector_vrt
from numpy.testing import assert_array_equal
from osgeo import ogr
from qgis.core import (
    QgsApplication,
    QgsFeatureRequest,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
    QgsRasterLayer,
    QgsRemappingSinkDefinition,
    QgsVectorLayer,
)
from toolbox import gauges, rows, run, run_and_load

from flowtile.algorithms.plumbing.call import Call

TEMPORARY = "TEMPORARY_OUTPUT"
RIVERS = [wkb("LINESTRING", (row, 1), (row, 28)) for row in range(2, 42, 2)]
table = "ogr:dbname='{}' table=\"{}\" (geom)".format


@pytest.fixture
def drained():
    run("drainage", INPUT=write("z.tif", hills(90, 90)), OUTPUT="a.tif", OUTPUT_DIRECTION="d.tif")
    return {"INPUT": "d.tif", "ACCUMULATION": "a.tif"}


def provider():
    return QgsApplication.processingRegistry().providerById("flowtile")


def contents(folder):
    # GDAL 3.10 copies a GeoPackage's tags to such a file whenever anything opens it.
    files = [file for file in Path(folder).rglob("*") if file.is_file() and not file.name.endswith(".gpkg.aux.xml")]
    return {file.relative_to(folder): file.read_bytes() for file in files}


def assert_failed_writes_change_nothing(folder, write_file, disk):
    write_file()
    before = contents(folder)
    sizes = [len(data) for name, data in before.items() if name.suffix != ".qml"]
    for share in (0.3, 0.7, 0.99):
        shortage = leaving_free(disk, int(share * sum(sizes)) - 4096) if disk else room_for(int(share * max(sizes)))
        with shortage, pytest.raises(QgsProcessingException) as error:
            write_file()
        assert "Traceback" not in str(error.value)
        assert contents(folder) == before


@pytest.fixture(params=["a full disk", "a limit on the size"])
def disk(request):
    if request.param != "a full disk":
        return None
    mounted = request.getfixturevalue("small_disk")
    with leaving_free(mounted, 0):  # It is large afterwards.
        return mounted


def test_a_failed_write_of_every_vector_format_leaves_the_earlier_file(drained, folder, disk):
    for extension in provider().supportedOutputVectorLayerExtensions():
        path = (disk or folder) / extension / f"s.{extension}"
        path.parent.mkdir()
        values = {**drained, "THRESHOLD": 8, "OUTPUT": str(path)}
        assert_failed_writes_change_nothing(path.parent, partial(run, "streams", **values), disk)


def test_a_failed_write_of_every_raster_format_leaves_the_earlier_file(drained, folder, disk):
    written = set()
    for extension in provider().supportedOutputRasterLayerExtensions():
        path = (disk or folder) / extension / f"f.{extension}"
        path.parent.mkdir()
        write_file = partial(run, "filldepressions", INPUT="z.tif", OUTPUT=str(path))
        with suppress(QgsProcessingException):  # It cannot hold the heights at all.
            write_file()
            written.add(extension)
        if extension in written:
            assert_failed_writes_change_nothing(path.parent, write_file, disk)
    assert written > {"tif", "asc", "img", "nc", "sdat", "vrt", "map", "bil", "gpkg"}


def appending_to(target, like):
    layer = QgsVectorLayer(os.path.abspath(like))
    mapping = QgsRemappingSinkDefinition()
    mapping.setDestinationFields(layer.fields())
    mapping.setDestinationWkbType(layer.wkbType())
    mapping.setDestinationCrs(layer.crs())
    mapping.addMappedField("link", QgsProperty.fromField("link"))
    output = QgsProcessingOutputLayerDefinition(target)
    output.setRemappingDefinition(mapping)
    return output


def tables_of(path):
    dataset = ogr.Open(str(path))
    return {layer.GetName(): len(list(layer)) for layer in dataset if layer.GetName() != "layer_styles"}


@pytest.mark.parametrize("name", ["s.gpkg", "s.sqlite"])
def test_a_table_is_replaced_whole_or_not_at_all_and_the_others_stay(drained, folder, disk, name):
    path = (disk or folder) / name
    for layer in ("mine", "streams"):
        few = len(rows(run("streams", **drained, THRESHOLD=500, OUTPUT=table(path, layer))["OUTPUT"]))
    many = len(rows(run("streams", **drained, THRESHOLD=2, OUTPUT=TEMPORARY)["OUTPUT"]))
    size = path.stat().st_size
    for room in (int(size / 2 * 1.3**step) for step in range(30)):
        try:
            with leaving_free(disk, room) if disk else room_for(room):
                run("streams", **drained, THRESHOLD=2, OUTPUT=table(path, "streams"))
            break
        except QgsProcessingException:
            assert tables_of(path) == {"mine": few, "streams": few}
    assert room > size
    assert tables_of(path) == {"mine": few, "streams": many}


@pytest.mark.parametrize(
    ("name", "target"),
    [("s.gpkg", "s.gpkg"), ("s.gpkg", table("s.gpkg", "s")), ("s.shp", "s.shp"), ("s.geojson", "s.geojson")],
)
def test_features_are_appended_all_or_not_at_all(drained, name, target):
    values = {**drained, "THRESHOLD": 8}
    count = len(rows(run("streams", **values, OUTPUT=name)["OUTPUT"]))
    styles = ogr.Open(name).GetLayerCount()
    with room_for(os.path.getsize(name) + 20_000), pytest.raises(QgsProcessingException):
        run("streams", **values, OUTPUT=appending_to(target, name))
    assert tables_of(name) == {"s": count}
    run("streams", **values, OUTPUT=appending_to(target, name))
    assert [row["link"] for row in rows(name)] == 2 * list(range(1, count + 1))
    assert ogr.Open(name).GetLayerCount() == styles


@pytest.mark.parametrize("exists", [False, True])
def test_two_outputs_share_a_geopackage_but_never_a_table(project, exists):
    values = {"INPUT": write("z.tif", vee()), "OUTLETS": gauges("field=name:string", ["A"])}
    if exists:
        write_lines("c.gpkg", RIVERS)
    feedback = QgsProcessingFeedback()
    with pytest.raises(QgsProcessingException, match="layer Same of .*c.gpkg is another output"):
        run("catchments", feedback, **values, OUTPUT_OUTLETS=table("c.gpkg", "same"), OUTPUT=table("c.gpkg", "Same"))
    assert feedback.progress() == 0
    outputs = {"OUTPUT_OUTLETS": table("c.gpkg", "points"), "OUTPUT": table("c.gpkg", "areas")}
    loaded = run_and_load("catchments", outputs, **values)
    assert tables_of("c.gpkg") == {"areas": 1, "points": 1, **({"r": 20} if exists else {})}
    assert [len(layer) for layer in loaded.values()] == [1, 1]


def test_outputs_in_place_of_the_files_behind_a_layer_are_refused(project, folder):
    run("catchments", INPUT=write("z.tif", vee()), OUTPUT=TEMPORARY, OUTPUT_DIRECTION="d.tif")
    for name in ("r.shp", "r.csv"):
        write_lines(name, RIVERS)
    write_vector_vrt("r.vrt", "r.csv")
    write_vector_vrt("driver.vrt", "CSV:r.csv")
    union = Path("r.vrt").read_text().replace("<OGRVRTLayer", '<OGRVRTUnionLayer name="u"><OGRVRTLayer')
    Path("union.vrt").write_text(union.replace("</OGRVRTLayer>", "</OGRVRTLayer></OGRVRTUnionLayer>"))
    Path("case.vrt").write_text(Path("r.vrt").read_text().replace("SrcDataSource", "srcdatasource"))
    write_vector_vrt("table.vrt", f"GPKG:{folder}/{write_lines('r.gpkg', RIVERS)}:r")
    Path("table.vrt").write_text(Path("table.vrt").read_text().replace('relativeToVRT="1"', ""))
    virtual = QgsVectorLayer(f"?layer=ogr:{folder}/r.shp:r&query=select * from r", "v", "virtual")
    Path("named.ovf").write_text("<!-- İzmir -->" + Path("r.vrt").read_text(), encoding="utf-8")
    query = f"select r.* from r left join '{folder}/r.csv'.r c on r.name = c.name"
    join = f'<SrcSQL dialect="OGRSQL">{query}</SrcSQL><GeometryType>'
    Path("join.vrt").write_text(Path("table.vrt").read_text().replace("<GeometryType>", join))
    embedding = f"?layer=virtual:{quote(virtual.source(), safe='')}:e&query=select * from e"
    project.addMapLayer(virtual)
    context = QgsProcessingContext()
    context.setProject(project)
    before = contents(folder)
    for values in (
        {"RIVERS": str(folder / "union.vrt"), "OUTPUT_STREAMS": "r.csv"},
        {"RIVERS": str(folder / "driver.vrt"), "OUTPUT_STREAMS": "r.csv"},
        {"RIVERS": str(folder / "case.vrt"), "OUTPUT_STREAMS": "r.csv"},
        {"RIVERS": str(folder / "table.vrt"), "OUTPUT_STREAMS": "r.gpkg"},
        {"RIVERS": str(folder / "named.ovf"), "OUTPUT_STREAMS": "r.csv"},
        {"RIVERS": str(folder / "join.vrt"), "OUTPUT_STREAMS": "r.csv"},
        {"RIVERS": QgsVectorLayer(embedding, "e", "virtual"), "OUTPUT_STREAMS": "r.shp"},
        {"RIVERS": virtual, "OUTPUT_STREAMS": "r.shp"},
        {"RIVERS": QgsVectorLayer("?query=select * from v", "w", "virtual"), "OUTPUT_STREAMS": "r.shp"},
        {"RIVERS": str(folder / "r.vrt"), "OUTPUT_STREAMS": "r.csv"},
        {"OUTLETS": str(folder / "r.dbf"), "OUTPUT_STREAMS": "r.shp"},
        {"DIRECTIONS": "d.tif", "OUTPUT_REPORT": "d.tif.doubts"},
    ):
        with pytest.raises(QgsProcessingException, match="is an input of this run"):
            run("catchments", None, context, INPUT="z.tif", OUTPUT=TEMPORARY, **values)
    assert {name: data for name, data in contents(folder).items() if name in before} == before


@pytest.mark.parametrize("parameter", ["RIVERS", "OUTLETS"])
@pytest.mark.parametrize(("name", "part"), [("r.shp", "r.shp"), ("r.shp", "r.dbf"), ("r.fgb", "r.fgb"), ("r.gpkg", "")])
def test_a_layer_whose_file_is_cut_short_or_gone_stops_the_run(folder, parameter, name, part):
    layer = QgsVectorLayer(write_lines(folder / name, RIVERS))
    os.truncate(part, int(0.7 * os.path.getsize(part))) if part else os.remove(name)
    with pytest.raises(QgsProcessingException, match="cut short|is gone"):
        run("catchments", INPUT=write("z.tif", vee()), OUTPUT=TEMPORARY, **{parameter: layer})


@pytest.mark.parametrize("by_id", [False, True])
@pytest.mark.parametrize("kind", ["memory", "virtual", "file"])
def test_layers_that_are_removed_in_mid_run_are_still_used(project, folder, monkeypatch, kind, by_id):
    lines = project.addMapLayer(QgsVectorLayer(write_lines(folder / "r.gpkg", RIVERS), "r"))
    rivers = {
        "memory": lines.materialize(QgsFeatureRequest()),
        "virtual": QgsVectorLayer("?query=select * from r", "v", "virtual"),
        "file": lines.clone(),
    }
    layers = {
        "INPUT": QgsRasterLayer(write(folder / "z.tif", vee())),
        "RIVERS": rivers.pop(kind),
        "CULVERTS": lines.clone(),
        "SINKS": gauges("field=name:string", ["A"]),
    }
    del rivers
    run("preparedem", **{**layers, "RIVERS": lines}, OUTPUT="expected.tif")
    project.addMapLayers(layers.values())
    values = {name: layer.id() if by_id else layer for name, layer in layers.items()}
    has_begun, are_removed, ends, preparation = threading.Event(), threading.Event(), [], Call.preparation

    def wait_for_the_user(call):
        has_begun.set()
        are_removed.wait()
        return preparation(call)

    monkeypatch.setattr(Call, "preparation", wait_for_the_user)
    context, feedback = QgsProcessingContext(), QgsProcessingFeedback()
    context.setProject(project)
    algorithm = QgsApplication.processingRegistry().algorithmById("flowtile:preparedem")
    task = QgsProcessingAlgRunnerTask(algorithm, {**values, "OUTPUT": "p.tif"}, context, feedback)
    task.executed.connect(lambda succeeded, _: ends.append(succeeded))
    QgsApplication.taskManager().addTask(task)
    wait_until(has_begun.is_set)
    project.removeAllMapLayers()
    are_removed.set()
    wait_for_tasks()
    assert ends == [True], feedback.textLog()
    assert_array_equal(read("p.tif"), read("expected.tif"))


def test_another_table_of_a_geopackage_behind_a_vrt_may_be_written(folder):
    write_lines("r.gpkg", RIVERS)
    write_vector_vrt("r.vrt", "r.gpkg")
    values = {"INPUT": write("z.tif", vee()), "RIVERS": str(folder / "r.vrt")}
    with pytest.raises(QgsProcessingException, match="is an input of this run"):
        run("catchments", **values, OUTPUT=table("r.gpkg", "r"))
    run("catchments", **values, OUTPUT=table("r.gpkg", "areas"))
    assert tables_of("r.gpkg")["r"] == len(RIVERS)


def test_a_geodatabase_is_never_replaced_and_no_table_is_written_twice(drained):
    Path("work.gdb").mkdir()
    with pytest.raises(QgsProcessingException, match="is a folder"):
        run("streams", **drained, OUTPUT="work.gdb")
    for target in ("new.gdb", table("new.gdb", "x"), "postgres:dbname='gis' table=\"x\" (geom)"):
        with pytest.raises(QgsProcessingException, match="is another output"):
            run("catchments", INPUT="z.tif", OUTPUT=target, OUTPUT_STREAMS=target)
    os.symlink("new.gdb", "link.gdb")
    for other in ("new.gdb", table(os.path.abspath("new.gdb"), "x"), table("link.gdb", "x")):
        with pytest.raises(QgsProcessingException, match="is another output"):
            run("catchments", INPUT="z.tif", OUTPUT=table("new.gdb", "x"), OUTPUT_STREAMS=other)


def test_a_file_that_is_cut_short_behind_a_virtual_layer_stops_the_run(folder):
    os.truncate(write_lines("r.shp", RIVERS), 1000)
    virtual = QgsVectorLayer(f"?layer=ogr:{folder}/r.shp:r&query=select * from r", "v", "virtual")
    with pytest.raises(QgsProcessingException, match="r.shp is cut short"):
        run("preparedem", INPUT=write("z.tif", vee()), RIVERS=virtual, OUTPUT="p.tif")


def test_a_damaged_page_behind_a_virtual_layer_stops_the_run(project, folder):
    path = write_lines(folder / "r.gpkg", RIVERS * 200)
    content = Path(path).read_bytes()
    with open(path, "r+b") as file:
        file.seek(content.index(b"River 2000") // 4096 * 4096)
        file.write(bytes(4096))
    project.addMapLayer(QgsVectorLayer(path, "r"))
    virtual = QgsVectorLayer("?query=select * from r", "v", "virtual")
    with pytest.raises(QgsProcessingException, match="damaged"):
        run("preparedem", INPUT=write("z.tif", vee()), RIVERS=virtual, OUTPUT="p.tif")


def test_a_vrt_whose_source_is_gone_stops_the_run(folder):
    write_vector_vrt("r.vrt", "r.gpkg")
    with pytest.raises(QgsProcessingException, match="is gone: .*r.gpkg"):
        run("preparedem", INPUT=write("z.tif", vee()), RIVERS=str(folder / "r.vrt"), OUTPUT="p.tif")


def vrt_layer(name, source):
    return f'<OGRVRTLayer name="{name}"><SrcDataSource>{source}</SrcDataSource></OGRVRTLayer>'


@pytest.mark.parametrize("lost", [vrt_layer("south", "south.shp"), vrt_layer("renamed", "r.gpkg")])
def test_a_vrt_that_has_lost_a_source_stops_only_the_runs_that_need_it(folder, lost):
    whole = vrt_layer("r", write_lines("r.gpkg", RIVERS))
    union = f'<OGRVRTUnionLayer name="both">{whole}{lost}<FeatureCount>9</FeatureCount></OGRVRTUnionLayer>'
    Path("r.vrt").write_text(
        f"<OGRVRTDataSource>{whole}{vrt_layer('roads', folder / 'no.shp')}{union}</OGRVRTDataSource>"
    )
    dem = write("z.tif", vee())
    with pytest.raises(QgsProcessingException, match="Put its source back"):
        run("preparedem", INPUT=dem, RIVERS=f"{folder}/r.vrt|layername=both", OUTPUT="p.tif")
    run("preparedem", INPUT=dem, RIVERS="r.gpkg", OUTPUT="q.tif")
    for choice in ("|layername=r", "|layername=R", "|layerid=0", ""):
        run("preparedem", INPUT=dem, RIVERS=f"{folder}/r.vrt{choice}", OUTPUT="p.tif")
        assert (read("p.tif") == read("q.tif")).all()


def test_an_untidy_geometry_is_no_damage(folder):
    untidy = ogr.CreateGeometryFromWkt(
        "MULTILINESTRING (({} {}), ({} {}, {} {}))".format(*centre(-9, 5), *centre(60, -9), *centre(60, 5))
    )
    features = [ogr.ForceToMultiLineString(ogr.CreateGeometryFromWkb(line)) for line in RIVERS] + [untidy]
    write_lines("r.geojson", [feature.ExportToWkb() for feature in features])
    run(
        "preparedem",
        INPUT=write("z.tif", vee()),
        RIVERS=str(folder / "r.geojson"),
        OUTPUT="p.tif",
        OUTPUT_CHANGE="c.tif",
    )
    assert (read("c.tif")[2:42:2, 2] == -5).all()


@pytest.mark.parametrize("kind", ["ogr", "delimitedtext"])
def test_a_csv_that_is_cut_within_quotes_stops_the_run(folder, kind):
    whole = Path(write_lines("r.csv", RIVERS)).read_bytes()
    source = str(folder / "r.csv") if kind == "ogr" else f"{(folder / 'r.csv').as_uri()}?wktField=WKT"
    values = {"INPUT": write("z.tif", vee()), "OUTPUT": "p.tif"}
    Path("r.csv").write_bytes(whole.rstrip().replace(b"River 19", b'"a\nb\nc,"'))
    run("preparedem", RIVERS=QgsVectorLayer(source, "r", kind), **values)
    Path("r.csv").write_bytes(whole[: whole.rindex(b"LINESTRING") + 20])
    with pytest.raises(QgsProcessingException, match="cut short"):
        run("preparedem", RIVERS=QgsVectorLayer(source, "r", kind), **values)


def test_a_selection_and_a_limit_choose_the_rivers(project, folder):
    layer = project.addMapLayer(QgsVectorLayer(write_lines(folder / "r.gpkg", RIVERS)))
    layer.selectByIds([2, 5])
    for definition, burnt_rows in (((True,), [4, 10]), ((False, 3), [2, 4, 6]), ((True, 1), None)):
        rivers = QgsProcessingFeatureSourceDefinition(layer.id(), *definition)
        run("preparedem", INPUT=write("z.tif", vee()), RIVERS=rivers, OUTPUT="p.tif", OUTPUT_CHANGE="c.tif")
        found = (read("c.tif")[:, 2] == -5).nonzero()[0].tolist()
        assert found == burnt_rows if burnt_rows else found in ([4], [10])


def test_a_name_is_no_formula_in_a_spreadsheet(drained):
    names = ["=1+1", "@SUM(A1)", "-2+3", "of:=1+1", "-5.5e-3", "Ahr"]
    layer = gauges("field=%3Dtitle:string", *([name] for name in names))
    assert layer.fields().names() == ["=title"]
    for extension in ("csv", "ods", "xlsx"):
        run("basins", INPUT="d.tif", OUTLETS=layer, OUTPUT_OUTLETS=f"o.{extension}")
    with open("o.csv", encoding="utf-8") as file:
        assert [row["'=title"] for row in csv.DictReader(file)] == [f"'{name}" for name in names[:3]] + names[3:]
    assert [row["=title"] for row in rows("o.xlsx")] == names
    assert b"formula" not in zipfile.ZipFile("o.ods").read("content.xml")
    assert b"<f>" not in zipfile.ZipFile("o.xlsx").read("xl/worksheets/sheet1.xml")


@pytest.mark.parametrize("name", ["⟦threads⟧ & ⟦x⟧", "https://me@example.org/a?id=7"])
def test_a_name_stays_as_it_is_in_the_log_and_the_report(project, name):
    dem = project.addMapLayer(QgsRasterLayer(os.path.abspath(write("z.tif", vee() * 100)), "⟦band⟧"))
    feedback, context = QgsProcessingFeedback(), QgsProcessingContext()
    context.setProject(project)
    outlets = gauges("field=name:string", [name])
    run("catchments", feedback, context, INPUT=dem, OUTLETS=outlets, OUTPUT=TEMPORARY, OUTPUT_REPORT="r.html")
    log, report = feedback.textLog(), html.unescape(Path("r.html").read_text(encoding="utf-8"))
    assert f"“{name}”) drains land that runs along the edge" in log
    assert f"<h2>Catchment 1: {name}</h2>" in report
    for text in (log, report):
        assert "The elevations of “⟦band⟧” were taken" in text
        assert "\u2060" not in text
    with pytest.raises(QgsProcessingException, match="/⟦x⟧ does not exist"):
        run("drainage", INPUT="z.tif", OUTPUT="⟦x⟧/a.tif")


def test_a_field_that_holds_an_object_is_written_as_text(drained):
    value = {"agency": "Ämter", "ids": [1, None]}
    feature = {
        "type": "Feature",
        "properties": {"more": value},
        "geometry": {"type": "Point", "coordinates": [9, 45.15]},
    }
    Path("g.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}), encoding="utf-8")
    for output in (TEMPORARY, "o.gpkg", "o.shp", "o.csv"):
        (row,) = rows(run("basins", INPUT="d.tif", OUTLETS="g.geojson", OUTPUT_OUTLETS=output)["OUTPUT_OUTLETS"])
        assert json.loads(row["more"]) == value


def test_tiles_across_180_degrees_and_of_another_width_are_named_as_adjoining(project):
    def add(name, heights, west, north, width=0.001):
        path = write(f"{name}.tif", heights, transform=(west, width, 0, north, 0, -0.001), crs="EPSG:4326")
        return project.addMapLayer(QgsRasterLayer(os.path.abspath(path), name))

    dem = add("dem", vee()[:, :21], 179.979, 50)
    add("east", vee()[:, 21:], -180, 50)
    add("north", vee()[:, :14], 179.979, 50.12, 0.0015)
    feedback, context = QgsProcessingFeedback(), QgsProcessingContext()
    context.setProject(project)
    run("catchments", feedback, context, INPUT=dem, OUTPUT=TEMPORARY)
    assert "goes on in “east”, “north”" in feedback.textLog()
