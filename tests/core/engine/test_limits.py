from functools import partial

import pytest
from grids import UTM, Log
from osgeo import gdal

from flowtile import core


class UntilTiled(Log):
    def cancelled(self):
        return any("tiles of" in line for line in self.lines)


@pytest.mark.parametrize(
    ("algorithm", "side", "threads", "tile_size"),
    [
        (core.drainage_from_dem, 7000, 2, 512),
        (core.drainage_from_dem, 8000, 2, 1024),
        (core.fill_depressions, 8000, 4, 512),
        (core.prepare_dem, 8000, 2, 512),
        (partial(core.flow_accumulation, encoding="flowtile"), 8000, 2, 512),
        (partial(core.flow_accumulation, encoding="flowtile", tiled=False), 8000, 2, 1024),
        (core.fill_depressions, 8000, 5, 1024),
        (core.fill_depressions, 16000, 2, 1024),
    ],
)
def test_the_automatic_tile_size_is_the_manuals(algorithm, side, threads, tile_size):
    dem = gdal.GetDriverByName("GTiff").Create("z.tif", side, side, 1, gdal.GDT_Float32, ["SPARSE_OK=YES", "TILED=YES"])
    dem.SetGeoTransform(UTM)
    del dem
    log = UntilTiled()
    with pytest.raises(core.Cancelled):
        algorithm("z.tif", "out.tif", options=core.Options(feedback=log, threads=threads))
    assert any(f"tiles of {tile_size} × {tile_size} " in line for line in log.lines)
