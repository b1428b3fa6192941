import re

import numpy as np
import pytest
from grids import flow_files
from osgeo import gdal

# A case whose id has one of these extensions needs no mark.
RARER_FORMAT = re.compile(r"\[.*\b(asc|sdat|img|map|hgt|bil|dat|pix|fgb|kml|gml|csv|sql|bin)[-\]]")


@pytest.fixture(autouse=True)
def formats(request):
    """The only GDAL to be had for Windows with NumPy 2 is a small build. That for NumPy 1 runs these tests."""
    needs_more = request.node.get_closest_marker("many_formats") or RARER_FORMAT.search(request.node.name)
    if needs_more and not gdal.GetDriverByName("AAIGrid"):
        pytest.skip("this build of GDAL lacks a format that the test needs")


@pytest.fixture
def valley():
    """A river that runs south down column 5, with a hole at the top left."""
    codes = np.zeros((12, 11), np.uint8)
    codes[:, 5], codes[:, 6:], codes[0, 0] = 6, 4, 9
    return flow_files(codes)
