"""The examples in the manual run, and its links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from grids import hills, vee, write
from osgeo import gdal
from qgis_profile import Profile
from toolbox import rows

ROOT = Path(__file__).resolve().parents[2]


def examples(language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / "docs/scripting.md").read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def dem(folder):
    write("dem.tif", hills(80, 80))


@pytest.mark.parametrize(
    ("number", "printed"),
    [
        (0, r"[1-9]\d* links, and the largest river drains 0\.\d+"),
        (2, r"[1-9]\d+ links in \d+ basins"),
        (3, "12 cells"),
    ],
)
def test_python_examples(capsys, number, printed):
    assert len(examples("python")) == 4
    Path("example.py").write_text(examples("python")[number], encoding="utf-8")
    runpy.run_path("example.py")
    assert re.match(printed, capsys.readouterr().out)


def test_the_example_of_land_cover_and_rainfall(capsys):
    write("dem.tif", vee())
    write("land_cover.tif", np.indices((120, 41))[0] // 90 + 1, dtype=np.uint8)
    # On coarser cells, in another CRS.
    gdal.Warp(
        "rainfall.tif",
        write("rain.tif", 500.0 + 2 * np.indices((120, 41))[0]),
        dstSRS="EPSG:25832",
        xRes=20,
        yRes=20,
        resampleAlg="average",
    )
    Path("example.py").write_text(examples("python")[1], encoding="utf-8")
    runpy.run_path("example.py")
    assert capsys.readouterr().out == "Catchment 1: 619 mm; share_1 75%, share_2 25%\n"


def test_shell_example(folder):
    profile = Profile(folder / "profile")
    (script,) = examples("sh")
    for line in script.splitlines():
        profile.process(*shlex.split(line)[1:], check=True)
    assert sum(row["area_km2"] for row in rows("basins.gpkg")) == pytest.approx(0.64)


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda page: page.name)
def test_links(page):
    for file, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if heading:
            assert f"# {heading.replace('-', ' ')}\n" in target.read_text(encoding="utf-8").lower()
