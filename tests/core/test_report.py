"""The report can be handed on."""

import base64
import datetime
import html
import re
from pathlib import Path

import plain
import pytest
from grids import Log, centre, edit, vee, write
from osgeo import gdal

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


def test_it_opens_with_every_outlet_and_has_all_the_warnings():
    outlets = {"outlets": [centre(119, 20), centre(-90, 0), centre(59, 22)], "outlet_names": ["Mill", "<Far>", "Ford"]}
    text, warnings = report(write("z.tif", vee()), outlet_areas=[0.47, 12, None], **outlets)
    assert tables(text)[0] == [
        ["Outlet", "Catchment", "Area upstream (km²)", "Published (km²)", "Difference", "Moved (m)", "Doubts"],
        ["Mill", "1", "0.492", "0.47", "+5%", "0", "edge"],
        ["<Far>", "", "", "12", "", "", "no catchment: see the warnings"],
        ["Ford", "3", f"{plain.accumulation(plain.direction(vee(), True))[59, 20] / 1e4:.3f}", "", "", "20", "edge"],
    ]
    assert len(warnings) == 2
    assert list(map(html.unescape, re.findall("<li>(.*)</li>", text))) == warnings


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
        "Stream area (km²)": "0.01",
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
    assert (numbers["Outlet (x, y)"], numbers["In WGS 84"]) == ("500205, 4998805", "9.00261, 45.14272")
    assert (numbers["Highest elevation (ft)"], numbers["Time of concentration (h)"]) == ("589", "0.24*")


@pytest.mark.parametrize(
    "grid", [{}, {"transform": (9, 0.0002, 0, 60, 0, -0.0001), "crs": "EPSG:4326"}], ids=["UTM", "lat/lon"]
)
def test_the_map_is_true_to_its_scale_bar_and_has_the_outlet_at_the_mouth(grid):
    text, _ = report(write("z.tif", vee(), **grid))
    x, y = zip(*re.findall(r"([\d.]+) ([\d.]+)", re.search('<clipPath.*? d="(.*?)"', text)[1]))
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
