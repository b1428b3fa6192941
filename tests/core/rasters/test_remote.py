import os

import pytest
from grids import Log, hills, stored, write
from numpy.testing import assert_array_equal
from osgeo import gdal
from server import requests

from flowtile import core


@pytest.mark.parametrize("name", ["z.tif", "z.vrt"])
@pytest.mark.parametrize("layout", ["", "-co TILED=YES", "-co COMPRESS=LZW", "-of COG"])
def test_a_remote_dem_takes_tens_of_requests_and_each_byte_once(host, layout, name):
    gdal.Translate("z.tif", write("local.tif", hills(3000, 3000)), options=layout)
    gdal.Translate("z.vrt", "z.tif")
    core.drainage_from_dem(f"/vsicurl/http://{host}/{name}", "remote.tif")
    core.drainage_from_dem("local.tif", "a.tif")
    assert_array_equal(stored("remote.tif"), stored("a.tif"))
    sizes = [size for size, _ in requests()]
    assert len(sizes) < 100
    assert sum(sizes) < 1.1 * os.path.getsize("z.tif")


@pytest.mark.parametrize(
    "address",
    [
        "/vsicurl/http://{}/{}?token=hunter2",
        "http://me:hunter2@{}/{}",
        "/vsicurl/http://{}/{}|credential:AWS_SECRET_ACCESS_KEY=hunter2",
    ],
)
def test_no_secret_reaches_a_message_or_the_metadata(host, address):
    log = Log()
    write("z.tif", [[1, 2, -9999]])
    core.fill_depressions(address.format(host, "z.tif"), "f.tif", options=log.options())
    with pytest.raises(core.FlowtileError, match="missing.tif.*credentials") as error:
        core.fill_depressions(address.format(host, "missing.tif"), "f.tif")
    assert "z.tif" in log.warnings[0]
    assert "hunter2" not in f"{error.value} {error.value!r} {log.warnings} {log.lines} {gdal.Info('f.tif')}"
    assert not [path for _, path in requests() if "credential" in path]


def test_credentials_in_the_path_are_used(host):
    write("locked.tif", [[3, 2, 1]])
    store = f"AWS_S3_ENDPOINT={host} AWS_HTTPS=NO AWS_VIRTUAL_HOSTING=FALSE"
    store += " AWS_SECRET_ACCESS_KEY=x AWS_ACCESS_KEY_ID=hunter2"
    path = "|credential:".join(["/vsis3/bucket/locked.tif", *store.split()])
    assert core.drainage_from_dem(path, "a.tif") == 3


def test_a_login_that_only_qgis_knows_is_refused(host):
    with pytest.raises(core.FlowtileError, match="needs a login that QGIS keeps"):
        core.fill_depressions(f"/vsicurl/http://{host}/z.tif authcfg='abc1234'", "f.tif")
