"""The report can be handed on."""

import base64
import datetime
import html
import re
from pathlib import Path

import numpy as np
import plain
import pytest
from grids import Log, centre, edit, road, vee, wkb, write
from osgeo import gdal, ogr

from flowtile import core
from flowtile.core.common.wording import significant, to_within


def report(dem, **settings):
    log = Log()
    core.catchments_from_dem(dem, None, report="r.html", options=log.options(), **settings)
    return Path("r.html").read_text(encoding="utf-8"), log.warnings


def tables(text):
    return [
        [
            [html.unescape(cell) for cell in re.findall("<t[hd](?: [^>]*)?>(.*?)</t[hd]>", row)]
            for row in table.split("<tr>")[1:]
        ]
        for table in re.findall("<table.*?</table>", text, re.DOTALL)
    ]


def test_it_opens_with_its_title_and_every_outlet():
    outlets = {"outlets": [centre(119, 20), centre(-90, 0), centre(59, 22)], "outlet_names": ["Mill", "<Far>", "Ford"]}
    text, _ = report(write("z.tif", vee()), outlet_areas=[0.47, 12, None], title="A & B", **outlets)
    assert "<h1>A &amp; B</h1>" in text
    ford = f"{plain.accumulation(plain.direction(vee(), True))[59, 20] / 100:.1f}"
    assert [row[:3] + row[4:] for row in tables(text)[0]] == [
        ["No.", "Name", "Area upstream (ha)", "Published (ha)", "Difference", "Moved to the stream (m)", "Notes"],
        ["1", "Mill", "49.2", "47.00", "+5%", "", "may be larger"],
        ["", "<Far>", "", "1,200", "", "", "no catchment"],
        ["3", "Ford", ford, "", "", "20", "may be larger"],
    ]
    assert "<li>“&lt;Far&gt;” lies off the raster, so it gets no basin.</li>" in text


def test_it_says_what_cannot_be_told_from_given_directions():
    dem, outlets = write("z.tif", vee()), [centre(119, 20)]
    assert "not assessed" not in report(dem, outlets=outlets)[0]
    core.drainage_from_dem(dem, "a.tif", directions="d.tif")
    rows = [row for table in tables(report(dem, outlets=outlets, given_directions="d.tif")[0]) for row in table]
    assert [row[0] for row in rows if row[-1] == "not assessed"] == [
        "Flat or filled land (%)",
        "Above closed depressions (ha)",
    ]


def test_it_has_what_the_warnings_found_and_none_of_their_advice():
    dem = vee()
    dem[60] = np.nan
    dem[20:40, 5:35] -= 60
    culverts = [wkb("LINESTRING", (100, 20), (102, 20))]
    settings = {"preparation": core.Preparation(culverts=culverts), "dem_error": 1, "snap_distance": 0}
    text, warnings = report(write("z.tif", dem), outlets=[centre(59, 20), centre(119, 0)], **settings)
    notes = html.unescape(" ".join(re.findall("<li>(.*)</li>", text)))
    for finding in ("ends at a gap in the DEM", "through closed depressions", "lowered nothing", "drains only 1 cell"):
        assert finding in notes
        assert finding in " ".join(warnings)
    assert "gap_width" in " ".join(warnings)
    assert not re.search(r"\w_\w|⟦|\b(Set|Move|Draw|Check|Use|Raise|turn on)\b", notes)


def test_us_units_and_those_of_a_large_site():
    def numbers(cell, units):
        dem = write("z.tif", vee(), transform=(500000, cell, 0, 5000000, 0, -cell))
        return dict(tables(report(dem, report_units=units)[0])[-1])

    small, large, metric = numbers(10, "us"), numbers(100, "us"), numbers(100, "metric")
    assert (small["Area (acres)"], small["Highest elevation (ft)"]) == ("122", "588.9")
    assert (large["Area (mi²)"], metric["Area (km²)"], metric["Highest elevation (m)"]) == ("19.0", "49.2", "180")
    metres = 1000 * float(metric["Longest flow path (km)"])
    assert float(large["Longest flow path (mi)"]) == pytest.approx(metres / 1609.344, rel=0.01)
    assert float(small["Longest flow path (ft)"].replace(",", "")) == pytest.approx(metres / 3.048, rel=0.01)
    with pytest.raises(core.FlowtileError, match="'imperial' is not a system of units"):
        numbers(10, "imperial")


def test_the_table_of_culverts_has_lidars_digits():
    culvert = ogr.CreateGeometryFromWkt("LINESTRING (500080.5 4999951.5, 500080.5 4999927.5)").ExportToWkb(ogr.wkbNDR)
    dem = write("z.tif", road(), transform=(500000, 1, 0, 5000000, 0, -1))
    text, _ = report(dem, preparation=core.Preparation(culverts=[culvert]))
    (row,) = (dict(zip(table[0], table[1])) for table in tables(text) if table[1][0] == "X1")
    # The stream falls by 1 cm a row from 101.19 m, and the road is 3 m above it at row 60.
    assert [row[name] for name in ("Inlet (m)", "Outlet (m)", "Crest (m)", "Length (m)")] == [
        "100.71",
        "100.47",
        "103.59",
        "24.0",
    ]
    assert "<h2>Culverts</h2>" in text


def test_it_states_the_data_the_date_the_settings_and_kirpichs_limits():
    write("z.tif", vee() / 0.3048)
    edit("z.tif", "SetUnitType", "ft")
    before = datetime.date.today()
    settings = {"preparation": core.Preparation(gap_width=3, sea_level=2), "keep_closed": True, "stream_area": 0.01}
    text, _ = report("z.tif", outlets=[centre(119, 20)], **settings)
    stated = dict(tables(text)[1])
    assert stated.pop("DEM").endswith("z.tif, 41 × 120 cells")
    assert stated == {
        "CRS": "WGS 84 / UTM zone 32N (EPSG:32632)",
        "Cell size": "10 × 10 m",
        "Elevations": "feet (0.3048 m), as the DEM's band says",
        "Catchments": "Each outlet's whole catchment",
        "Stream area (ha)": "1",
        "Snap distance": "ten cells",
        "Gap width (cells)": "3",
        "Sea level (ft)": "2",
        "Breach distance (cells)": "100",
        "Barrier width (m)": "200",
        "Closed depressions kept as sinks": "yes",
    }
    assert re.search("Made on ([-0-9]+)", text)[1] in (str(before), str(datetime.date.today()))
    assert "up to 0.45 km²" in text
    numbers = dict(tables(text)[2])
    assert "at x 500205, y 4998805 (longitude 9.00261, latitude 45.14272 in WGS 84)." in text
    assert (numbers["Highest elevation (ft)"], numbers["Time of concentration (min)"]) == ("588.9", "15*")


@pytest.mark.parametrize(
    "grid", [{}, {"transform": (9, 0.0002, 0, 60, 0, -0.0001), "crs": "EPSG:4326"}], ids=["UTM", "lat/lon"]
)
def test_the_map_is_true_to_its_scale_bar_and_has_the_outlet_at_the_mouth(grid):
    text, _ = report(write("z.tif", vee(), **grid))
    text = text.partition("<section>")[2]
    x, y = zip(*re.findall(r"([\d.]+) ([\d.]+)", re.search('"catchment" d="(.*?)"', text)[1]))
    x, y = list(map(float, x)), list(map(float, y))
    start, end, metres = map(float, re.search(r'"scale" d="M(\S+) .*?H(\S+?)V.*?>(\d+) m<', text, re.DOTALL).groups())
    side = 11.15 if grid else 10
    per_pixel = metres / (end - start)
    assert (max(x) - min(x)) * per_pixel == pytest.approx(41 * side, rel=0.01)
    assert (max(y) - min(y)) * per_pixel == pytest.approx(120 * side, rel=0.01)
    dot = re.search('<circle cx="(.*?)" cy="(.*?)"', text).groups()
    assert list(map(float, dot)) == pytest.approx([(min(x) + max(x)) / 2, max(y)], abs=2)
    Path("relief.png").write_bytes(base64.b64decode(re.search('base64,(.*?)"', text)[1]))
    greys = gdal.Open("relief.png").ReadAsArray()
    assert greys[60, 30] > greys[60, 10]  # The slope that faces west is lit.


def test_digits():
    values = (46545.2, 87.362, 9.996, 0.000123456, 0)
    assert [significant(value, 3) for value in values] == ["46,500", "87.4", "10.0", "0.000123", "0"]
    assert [to_within(-0.004, 0.5), to_within(1234.56, 20), to_within(3.14159, 0.02)] == ["0.0", "1,235", "3.14"]
