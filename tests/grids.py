"""Grids to test with, and files to hold them."""

import numpy as np
import plain
import pytest
from hypothesis import strategies as st
from osgeo import gdal, gdal_array, ogr, osr

from flowtile import core
from flowtile.core.basins.measures import OF_CATCHMENTS

UTM = (500000, 10, 0, 5000000, 0, -10)
METRE_CELLS = (500000, 1, 0, 5000000, 0, -1)
REAL_DEMS = ["mhm/test_domain_dem.asc", "taudem/enogeo.tif"] + [
    f"dems/{name}"
    for name in ("bigtujunga.tif", "N44W072.hgt", "lidar_1m.tif", "nz_elev.tif", "dem.sdat", "nonsquare.tif")
]

needs_int64 = pytest.mark.skipif(not hasattr(gdal, "GDT_Int64"), reason="GDAL has 64-bit integers from 3.5 on")


def write(path, values, nodata=None, transform=UTM, crs="EPSG:32632", dtype=None, options=()):
    values = np.asarray(values, dtype)
    values = values.astype(np.int32) if dtype is None and values.dtype == np.int64 else values
    bands = values.reshape(-1, *np.atleast_2d(values).shape[-2:])
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(values.dtype.type)
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), *bands.shape[::-1], kind, list(options))
    if transform:
        dataset.SetGeoTransform(transform)
    if crs:
        reference = osr.SpatialReference()
        reference.SetFromUserInput(crs)
        dataset.SetSpatialRef(reference)
    for number, band in enumerate(bands, start=1):
        dataset.GetRasterBand(number).WriteArray(band.copy())
        if nodata is not None:
            dataset.GetRasterBand(number).SetNoDataValue(nodata)
    return str(path)


def edit(path, method, *arguments):
    """Calls a method of the file's band."""
    dataset = gdal.Open(str(path), gdal.GA_Update)
    getattr(dataset.GetRasterBand(1), method)(*arguments)


def stored(path):
    dataset = gdal.Open(str(path))
    return dataset.GetRasterBand(1).ReadAsArray()


def read(path):
    """Float64, with NaN where GDAL says there is no data."""
    dataset = gdal.Open(str(path))
    band = dataset.GetRasterBand(1)
    return np.where(band.GetMaskBand().ReadAsArray() == 0, np.nan, band.ReadAsArray().astype(np.float64))


def unpacked(path):
    """As ``read``, times the band's scale."""
    dataset = gdal.Open(str(path))
    return read(path) * (dataset.GetRasterBand(1).GetScale() or 1)


def floats(masked):
    return masked.astype(np.float64).filled(np.nan)


def centre(row, column):
    return UTM[0] + (column + 0.5) * UTM[1], UTM[3] + (row + 0.5) * UTM[5]


class Log(core.Feedback):
    def __init__(self):
        self.lines, self.warnings, self.fractions = [], [], []

    def info(self, text):
        self.lines.append(text)

    def warning(self, text):
        self.warnings.append(text)

    def progress(self, fraction):
        self.fractions.append(fraction)

    def options(self, **settings):
        return core.Options(feedback=self, **settings)


def tiles(size, threads=2):
    return Log().options(tile_size=size, threads=threads)


def hills(rows, columns, seed=0):
    """Rough Float32 terrain with valleys, pits and flow in all directions."""
    random = np.random.default_rng(seed)
    y, x = np.ogrid[:rows, :columns]
    return (500 + 30 * np.sin(x / 17) * np.cos(y / 13) + 0.1 * y + 2 * random.random((rows, columns))).astype(
        np.float32
    )


def snake(rows, columns):
    """Codes for one path through every cell, and the cells' places along it."""
    codes = np.zeros((rows, columns), np.uint8)
    codes[1::2] = 4
    codes[::2, -1] = codes[1::2, 0] = 6
    places = np.arange(1, codes.size + 1).reshape(codes.shape)
    places[1::2] = places[1::2, ::-1].copy()
    return codes, places


tile_sizes = st.sampled_from([2, 3, 4, 5, 7, 8, 13, 64])


@st.composite
def _canvas(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = tuple(random.integers(1, draw(st.sampled_from([5, 28, 28, 28])), 2))
    return random, random.random(shape) < draw(st.sampled_from([0, 0, 0.02, 0.2]))


@st.composite
def dems(draw):
    """Rich in ties, wide flats and holes."""
    random, holes = draw(_canvas())
    patch = draw(st.sampled_from([1, 1, 3, 6]))
    heights = random.integers(0, draw(st.sampled_from([2, 3, 6, 1000])), holes.shape)
    heights = heights.repeat(patch, 0).repeat(patch, 1)[: holes.shape[0], : holes.shape[1]]
    return np.where(holes, np.nan, heights - 1).astype(draw(st.sampled_from([np.float32, np.float64])))


@st.composite
def networks(draw):
    """Codes of a random forest, whose paths wander freely over tile borders and corners."""
    random, holes = draw(_canvas())
    codes = np.full(holes.shape, plain.NODATA, np.uint8)
    free = {cell for cell, hole in np.ndenumerate(holes) if not hole}
    winding = draw(st.booleans())
    while free:
        root = sorted(free)[random.integers(len(free))]
        ways_out = [k for k in range(8) if plain.towards(root, k) not in free]
        codes[root] = random.choice([*ways_out, plain.UNDEFINED])
        free.remove(root)
        growing, room = [root], random.integers(1, holes.size + 1)
        while growing and room:
            cell = growing[-1 if winding else random.integers(len(growing))]
            ways = [k for k in range(8) if plain.towards(cell, k) in free]
            if not ways:
                growing.remove(cell)
                continue
            way = random.choice(ways)
            growing.append(plain.towards(cell, way))
            free.remove(growing[-1])
            codes[growing[-1]], room = (way + 4) % 8, room - 1
    return codes


def flow_files(codes):
    return write("d.tif", codes, nodata=9), write("a.tif", plain.accumulation(codes))


class Features(list):
    def __call__(self, wkb, values):
        self.append((ogr.CreateGeometryFromWkb(wkb), *values))


def by_field(catchment):
    """The values of one of some ``Features``, by name."""
    return dict(zip((measure.field for measure in OF_CATCHMENTS), catchment[1:]))


def lake(side):
    dem = np.full((side, side), 5, np.int16)
    dem[1:-1, 1:-1], dem[0, 3] = 1, 3
    return dem


def valley_dem(rows):
    """It drains south along column 20."""
    row, column = np.ogrid[:rows, :41]
    return (100 + abs(column - 20) + 0.5 * (rows - 1 - row)).astype(np.float32)


def vee(columns=41, side_slope=1, fall=0.5):
    """A valley of 120 rows that drains south along its middle column."""
    row, column = np.ogrid[:120, :columns]
    return 100 + side_slope * abs(column - columns // 2) + fall * (119.0 - row)


def road():
    """For METRE_CELLS: a valley with a road along row 60, which is 3 above the stream and 9 wide on top."""
    row, column = np.ogrid[:120, :161]
    valley = vee(161, 0.04, 0.01)
    crest = valley[60, 80] + 3 + 0.005 * abs(column - 80)
    return np.maximum(valley, crest - np.maximum(abs(row - 60) - 4, 0) / 2)


def perched_valley(side_slope, fall):
    """The land beyond its divides is 30 lower, so a cut through one takes the river away from (115, 25)."""
    row, column = np.ogrid[:120, :51]
    return vee(51, side_slope, fall) - 30 * ((row < 5) | (column < 5) | (column > 45))


def wkb(kind, *cells):
    """A point, line or polygon through rows and columns of the UTM grid."""
    vertices = ", ".join("{!r} {!r}".format(*map(float, centre(*cell))) for cell in cells)
    return bytes(
        ogr.CreateGeometryFromWkt(
            f"{kind} (({vertices}))" if kind == "POLYGON" else f"{kind} ({vertices})"
        ).ExportToWkb(ogr.wkbNDR)
    )


def write_lines(path, lines):
    """Lines in WKB on the UTM grid, in the format that the name asks for. They are in a layer named "r"."""
    dataset = gdal.GetDriverByName("Memory").Create("", 0, 0, 0, gdal.GDT_Unknown)
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(32632)
    layer = dataset.CreateLayer("r", crs, ogr.wkbLineString)
    layer.CreateField(ogr.FieldDefn("name"))
    for number, line in enumerate(lines):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetField("name", f"River {number}")
        feature.SetGeometry(ogr.CreateGeometryFromWkb(line))
        layer.CreateFeature(feature)
    options = ["GEOMETRY=AS_WKT"] if str(path).endswith(".csv") else []
    gdal.VectorTranslate(str(path), dataset, layerCreationOptions=options)
    return str(path)


def write_vector_vrt(path, source):
    with open(path, "w", encoding="utf-8") as file:
        file.write(
            f'<OGRVRTDataSource><OGRVRTLayer name="r"><SrcDataSource relativeToVRT="1">{source}</SrcDataSource>'
            "<GeometryType>wkbLineString</GeometryType><LayerSRS>EPSG:32632</LayerSRS></OGRVRTLayer></OGRVRTDataSource>"
        )
