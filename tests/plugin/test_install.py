"""The built zip in a new profile, and the pip package."""

import configparser
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from grids import hills, stored, write
from numpy.testing import assert_array_equal
from package import build
from qgis_profile import Profile

from flowtile.algorithms import ALGORITHMS
from flowtile.core import arrays
from flowtile.provider.numba_check import System, install_step


@pytest.fixture
def profile(folder):
    installed = Profile(folder / "profile")
    installed.environment["XDG_CACHE_HOME"] = str(folder / "cache")
    installed.environment.pop("NUMBA_CACHE_DIR", None)
    return installed


def accumulate(profile):
    directions = os.path.abspath(write("d.tif", [1, 1, 1], dtype="uint8"))
    values = [f"INPUT={directions}", "ENCODING=1", f"OUTPUT={os.path.abspath('a.tif')}"]
    return profile.process("run", "flowtile:tiledaccumulation", "--", *values, capture_output=True)


def test_the_zip_meets_the_rules_of_the_plugin_repository(folder):
    archive = zipfile.ZipFile(build(folder))
    names = archive.namelist()
    assert {"flowtile/__init__.py", "flowtile/LICENSE", "flowtile/docs/algorithms/catchments.md"} <= set(names)
    assert not [name for name in names if not name.startswith("flowtile/") or re.search(r"test|_cache_|/\.", name)]
    parser = configparser.ConfigParser(interpolation=None)
    parser.read_string(archive.read("flowtile/metadata.txt").decode())
    metadata = parser["general"]
    for key in ("name", "description", "version", "email", "repository", "tracker", "homepage", "tags"):
        assert metadata[key]
    assert "Numba" in metadata["about"]
    assert "supportsQt6" not in metadata
    assert (metadata["qgisMinimumVersion"], metadata["qgisMaximumVersion"]) == ("3.22", "4.99")
    assert f"flowtile/{metadata['icon']}" in names


def test_kernels_are_compiled_once_outside_the_plugin_and_again_after_an_upgrade(profile):
    first, second = accumulate(profile), accumulate(profile)
    assert stored("a.tif").tolist() == [[1, 2, 3]]
    assert "Compiling" in first.stdout
    assert "Compiling" not in second.stdout
    assert "MAXIMUM:\t3" in second.stdout
    assert not list(profile.plugins.rglob("*.nb[ic]"))
    # A change in a file that defines no kernel, which Numba's own check would miss.
    helpers = profile.plugins / "flowtile/core/engine/neighbours.py"
    helpers.write_text(helpers.read_text() + "\nUPGRADED = True\n")
    assert "Compiling" in accumulate(profile).stdout


def test_it_runs_with_nowhere_to_keep_compiled_code(profile):
    profile.environment["XDG_CACHE_HOME"] = write("not-a-folder.tif", [1])
    assert accumulate(profile).returncode == 0
    assert not list(profile.plugins.rglob("*.nb[ic]"))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("raise ModuleNotFoundError('no', name='numba')", "is not installed"),
        ("raise SystemError('initialization of _internal failed')", "does not load (SystemError"),
        ("import numpy; numpy.MachArrr", "does not load (AttributeError"),
        ("__version__ = '0.48.0'", "is too old"),
    ],
)
def test_without_a_working_numba_the_algorithms_appear_and_say_what_to_do(profile, folder, source, cause):
    (folder / "broken").mkdir()
    (folder / "broken/numba.py").write_text(source)
    profile.environment["PYTHONPATH"] = str(folder / "broken")
    assert profile.process("list", capture_output=True).stdout.count("flowtile:") == len(ALGORITHMS)
    result = accumulate(profile)
    assert result.returncode
    assert cause in result.stderr
    assert install_step(System.here(), "").splitlines()[0].partition("==")[0] in result.stderr
    assert "Traceback" not in result.stderr


PINNED = 'install --user --only-binary :all: "numba>=0.55" numpy==1.26.4'


@pytest.mark.parametrize(
    ("system", "step"),
    [
        (
            {"families": ("linuxmint", "ubuntu")},
            f"sudo apt install python3-numba\n.*BREAK_SYSTEM_PACKAGES=1 .*{PINNED}",
        ),
        ({"families": ("fedora",)}, f"sudo dnf install python3-numba\n.*{PINNED}"),
        ({"families": ("debian",), "prefix": Path("conda")}, "conda install -c conda-forge numba"),
        ({"flatpak": True}, f"flatpak run --devel .*org.qgis.qgis {PINNED}"),
        ({"osgeo4w": True}, f"^Open OSGeo4W Shell.*python -m pip {PINNED}\n.*python3-numba"),
        ({}, f'"/opt/python" -m pip {PINNED}'),
    ],
)
def test_the_step_for_each_platform(folder, system, step):
    (folder / "conda/conda-meta").mkdir(parents=True)
    assert re.search(step, install_step(System(folder, "/opt/python")._replace(**system), "1.26.4"))


@pytest.mark.parametrize(
    ("fault", "sentence"),
    [
        ("from osgeo import gdal; gdal.__version__ = '3.2.2'", "needs GDAL 3.3 or later, and this is 3.2.2"),
        # With no such module, importing gdal_array fails as it does under NumPy 2.
        ("import sys; sys.modules['osgeo._gdal_array'] = None", "pip uninstall numpy"),
    ],
)
def test_a_gdal_that_is_too_old_or_built_for_another_numpy_gets_one_sentence(profile, folder, fault, sentence):
    (folder / "broken").mkdir()
    (folder / "broken/sitecustomize.py").write_text(fault)
    profile.environment["PYTHONPATH"] = str(folder / "broken")
    result = accumulate(profile)
    assert sentence in result.stderr
    assert "Traceback" not in result.stderr


RELOADING = """
import json, sys
from qgis.core import QgsApplication
application = QgsApplication([], False)
application.initQgis()
import qgis.utils
sys.path += [sys.argv[1], QgsApplication.pkgDataPath() + "/python/plugins"]
qgis.utils.plugin_paths = [sys.argv[1]]
qgis.utils.updateAvailablePlugins()
registry, seen = QgsApplication.processingRegistry(), []
for _ in range(2):
    assert qgis.utils.loadPlugin("flowtile") and qgis.utils.startPlugin("flowtile")
    seen.append([len(registry.providerById("flowtile").algorithms()), "numba" in sys.modules])
    from flowtile import core
    core.Outlet
    assert qgis.utils.unloadPlugin("flowtile")
    left = [name for name in sys.modules if name.startswith("flowtile")]
    seen.append([registry.providerById("flowtile") is None, left])
print(json.dumps(seen))
application.exitQgis()
"""


def test_it_starts_without_numba_and_unloads_every_module(profile):
    result = subprocess.run(
        [sys.executable, "-c", RELOADING, profile.plugins], env=profile.environment, capture_output=True, text=True
    )
    assert result.stdout, result.stderr
    assert json.loads(result.stdout) == [[len(ALGORITHMS), False], [True, []], [len(ALGORITHMS), True], [True, []]]


def test_the_pip_package_works_outside_the_checkout_without_qgis(checkout, folder):
    ignored = shutil.ignore_patterns(".*", "build", "demo", "dist", "tests", "docs", "__pycache__")
    source = shutil.copytree(checkout, folder / "any name", ignore=ignored)
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", "site", source], check=True)
    script = (
        "import sys; sys.modules['qgis'] = None; from flowtile import core; core.fill_depressions('z.tif', 'f.tif')"
    )
    write("z.tif", hills(30, 30))
    environment = {**os.environ, "PYTHONPATH": str(folder / "site"), "NUMBA_CACHE_DIR": str(folder / "cache")}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    assert_array_equal(stored("f.tif"), arrays.fill_depressions(hills(30, 30)))
    shipped = {
        name for name in zipfile.ZipFile(build(folder)).namelist() if not re.search("LICENSE|README|/docs/", name)
    }
    assert all(Path("site", name).exists() for name in shipped)
