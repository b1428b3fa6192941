"""Flowtile and its peers against the ground: the published areas of gauges, and rivers under made-up roads."""

from __future__ import annotations

import csv
import sys
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any, Callable, NamedTuple

import numpy as np
from harness import HERE, Bench, table
from osgeo import gdal

REACH_METRES = 500
SEARCHED_CELLS = 20  # More than that reach, and than the ten cells within which a stream is sought.
ROAD_SPACING, ROAD_HEIGHT, ROAD_METRES = 70, 3, 20
RIVER_CELLS = 1000
TRIALS = 4
VAST_SIDE, GAP = 8500, 50  # In cells.
ROAD_DEMS = (
    "dems/bigtujunga.tif",
    "dems/N44W072.hgt",
    "dems/dem.sdat",
    "dems/nonsquare.tif",
    "taudem/enogeo.tif",
    "karst/sitter_25m.tif",
    "embankments/dem_lrg.tif",
    "gauges/N50E007.tif",
    "rivers/meras_100m_dem.tif",
)
Counter = Callable[[Path], np.ndarray]  # From a DEM to the number of cells that drain through each cell.


class Gauge(NamedTuple):
    place: tuple[float, float]
    km2: float


def _sheets(folder: Path) -> dict[Path, list[Gauge]]:
    sheets = defaultdict(list)
    with open(folder / "gauges.csv", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            sheets[folder / row["dem"]].append(Gauge((float(row["lon"]), float(row["lat"])), float(row["area_km2"])))
    return sheets


def _read(path: Path) -> np.ndarray:
    dataset = gdal.Open(str(path))
    band = dataset.GetRasterBand(1)
    return np.where(band.GetMaskBand().ReadAsArray() == 0, np.nan, band.ReadAsArray())


def _grid_of(dem: Path) -> Any:
    from flowtile.core.rasters.grid import Grid

    dataset = gdal.Open(str(dem))
    return Grid(dataset.RasterYSize, dataset.RasterXSize, dataset.GetGeoTransform(), dataset.GetProjection())


def quiet() -> Any:
    from flowtile import core

    class Silent(core.Feedback):
        def warning(self, text: str) -> None:
            """The doubts say the same."""

    return core.Options(feedback=Silent())


def _by_flowtile(bench: Bench, breach_distance: int, dem: Path) -> np.ndarray:
    from flowtile import core

    output = bench.work / "counts.tif"
    core.drainage_from_dem(dem, output, preparation=core.Preparation(breach_distance=breach_distance), options=quiet())
    return _read(output)


def _by_peer(bench: Bench, peer: str, job: str, dem: Path) -> np.ndarray:
    # Whitebox 2.0.6 misreads a GeoTIFF that is compressed with a predictor.
    plain = bench.made(f"plain-{dem.name}", lambda path: gdal.Translate(str(path), str(dem)))
    bench.measure(bench.peers / "bin" / "python", HERE / "peers.py", peer, job, plain, bench.output)
    return _read(bench.output)


def _ratios(dem: Path, counts: np.ndarray, gauges: list[Gauge]) -> list[tuple[float, float]]:
    """Each gauge's area over the published one: at the best cell in reach, and at the nearest stream."""
    grid = _grid_of(dem)
    stream_cells = 3 * np.sqrt(np.count_nonzero(counts > 0))  # Where Catchments from DEM would draw streams.
    found = []
    for gauge in gauges:
        row, column = grid.locate(*gauge.place)
        rows, columns = np.ogrid[: grid.rows, : grid.columns]
        rows = rows[np.abs(rows[:, 0] - row) <= SEARCHED_CELLS]
        columns = columns[:, np.abs(columns[0] - column) <= SEARCHED_CELLS]
        metres = grid.distance(row, column, rows, columns)
        cells = np.nan_to_num(counts[rows, columns])
        ratios = cells * grid.cell_areas(round(row), 1)[0] / 1e6 / gauge.km2
        best = np.where(metres <= REACH_METRES, np.abs(ratios - 1), np.inf).argmin()
        in_reach = (cells >= stream_cells) & (metres <= 10 * grid.distance(row, 0, row + 1, 0))
        nearest = np.where(in_reach if in_reach.any() else True, metres, np.inf).argmin()
        found.append((ratios.flat[best], ratios.flat[nearest]))
    return found


def _within_a_tenth(ratios: Any) -> int:
    return int(np.count_nonzero(np.abs(np.asarray(ratios) - 1) <= 0.1))


def _off_by_2(ratios: Any) -> int:
    return int(np.count_nonzero((np.asarray(ratios) <= 0.5) | (np.asarray(ratios) >= 2)))


def _tools(bench: Bench, sheets: dict[Path, list[Gauge]]) -> None:
    tools: dict[str, Counter] = {
        "Flowtile at its defaults": partial(_by_flowtile, bench, 100),
        "Flowtile, fill alone": partial(_by_flowtile, bench, 0),
        "GRASS `r.watershed`": partial(_by_peer, bench, "grass", "drainage"),
        "Whitebox, fill": partial(_by_peer, bench, "whitebox", "filled"),
    }
    rows = []
    for name, count in tools.items():
        if not any(peer in name.lower() for peer in bench.without):
            by_area, nearest = zip(*(pair for dem in sheets for pair in _ratios(dem, count(dem), sheets[dem])))
            rows.append([name, _within_a_tenth(by_area), _within_a_tenth(nearest), _off_by_2(nearest)])
    total = sum(map(len, sheets.values()))
    table([f"Of {total} gauges", "By area: within 10%", "Nearest stream: within 10%", "Off by a factor of 2"], rows)


def _catchments(dem: Any, gauges: list[Gauge], **settings: Any) -> list[dict[str, Any]]:
    """Run Catchments from DEM as a user does, with the points alone. Returns the fields for each gauge."""
    from flowtile import core
    from flowtile.core.basins.measures import OF_CATCHMENTS

    names = [measure.field for measure in OF_CATCHMENTS]
    found: list[dict[str, Any]] = []
    places = [gauge.place for gauge in gauges]
    outlets = core.catchments_from_dem(
        dem, lambda _, values: found.append(dict(zip(names, values))), outlets=places, options=quiet(), **settings
    ).outlets
    # Gauges in one cell share its catchment.
    by_place = {(outlets[fields["basin"] - 1].x, outlets[fields["basin"] - 1].y): fields for fields in found}
    return [by_place[outlet.x, outlet.y] for outlet in outlets]


def _doubts(sheets: dict[Path, list[Gauge]]) -> None:
    groups = defaultdict(list)
    ranges_hold = []
    for dem, gauges in sheets.items():
        for gauge, fields in zip(gauges, _catchments(dem, gauges, outlet_areas=[gauge.km2 for gauge in gauges])):
            groups["All, given their areas too"].append(fields["total_km2"] / gauge.km2)
        for gauge, fields, tried in zip(gauges, _catchments(dem, gauges), _catchments(dem, gauges, trials=TRIALS)):
            ratio = fields["total_km2"] / gauge.km2
            groups["All"].append(ratio)
            for word in (fields["doubts"] or "none").split():
                groups[f"Doubt: {word}"].append(ratio)
            for word in {"none", "unsteady"}.intersection((tried["doubts"] or "none").split()):
                groups[f"With {TRIALS} trials, doubt: {word}"].append(ratio)
            if not fields["edge_cells"]:
                band = np.searchsorted([0.1, 0.3], fields["flat_share"], "right")
                groups[f"No edge, flat share {('0 to 0.1', '0.1 to 0.3', '0.3 to 1')[band]}"].append(ratio)
                if abs(ratio - 1) > 0.1:
                    ranges_hold.append(tried["least_km2"] <= gauge.km2 <= tried["most_km2"])
    rows = [[name, len(ratios), _within_a_tenth(ratios), _off_by_2(ratios)] for name, ratios in sorted(groups.items())]
    table(["Catchments from DEM", "Gauges", "Within 10%", "Off by a factor of 2"], rows)
    print(f"The range holds the published area for {sum(ranges_hold)} of {len(ranges_hold)} wrong ones with no edge.\n")


def _vast_neighbour(sheet: Path, path: Path) -> None:
    """Write mirror images of a sheet, as a DEM with fifty times its cells."""
    source = gdal.Open(str(sheet))
    elevations = np.pad(source.ReadAsArray(), (0, VAST_SIDE - source.RasterXSize), "symmetric")
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), VAST_SIDE, VAST_SIDE, 1, gdal.GDT_Int16, ["TILED=YES"])
    dataset.SetProjection(source.GetProjection())
    dataset.GetRasterBand(1).SetNoDataValue(source.GetRasterBand(1).GetNoDataValue())
    dataset.GetRasterBand(1).WriteArray(elevations)


def joined(bench: Bench) -> None:
    """Count the gauges that get the same catchment when their sheet is joined, across a gap, to a far larger DEM."""
    sheets = _sheets(bench.data / "gauges")
    vast = bench.made("vast.tif", partial(_vast_neighbour, bench.data / "gauges" / "N48E008.tif"))
    same = 0
    for dem, gauges in sheets.items():
        west, width, _, north, _, height = gdal.Open(str(dem)).GetGeoTransform()
        beside = gdal.Translate(str(bench.work / "beside.vrt"), str(vast))
        beside.SetGeoTransform((west - (VAST_SIDE + GAP) * width, width, 0, north - 3000 * height, 0, height))
        del beside
        areas = (
            [fields["total_km2"] for fields in _catchments(dems, gauges)]
            for dems in (dem, [dem, bench.work / "beside.vrt"])
        )
        same += np.count_nonzero(np.isclose(*areas, rtol=1e-7, atol=0))
    table(["Gauges", "With the same catchment"], [[sum(map(len, sheets.values())), same]])


def _with_roads(dem: Path, path: Path) -> Path:
    """Both ways across the DEM, a cell wide at least."""
    heights = _read(dem)
    width = max(1, int(ROAD_METRES / _grid_of(dem).distance(0, 0, 1, 0)))
    rows, columns = np.ogrid[: heights.shape[0], : heights.shape[1]]
    is_road = ((rows + ROAD_SPACING // 2) % ROAD_SPACING < width) | (
        (columns + ROAD_SPACING // 2) % ROAD_SPACING < width
    )
    dataset = gdal.Translate(str(path), str(dem), outputType=gdal.GDT_Float32, noData=np.nan)
    dataset.GetRasterBand(1).WriteArray(heights + ROAD_HEIGHT * is_road)
    return path


def _roads(bench: Bench) -> None:
    rows = []
    for name in ROAD_DEMS:
        dem = bench.data / name
        roads = _with_roads(dem, bench.work / "roads.tif")
        row = [name]
        for breach_distance in (100, 0):
            before = _by_flowtile(bench, breach_distance, dem)
            rivers = before >= RIVER_CELLS
            change = _by_flowtile(bench, breach_distance, roads)[rivers] / before[rivers] - 1
            row.append(f"{np.mean(np.abs(change) <= 0.2):.0%}")
        rows.append(row)
    table(["River cells that keep their area under roads", "At the defaults", "Fill alone"], rows)


def score(bench: Bench) -> None:
    if not (bench.data / "gauges" / "gauges.csv").exists():
        print(f"{bench.data} holds no gauges. Name the folder of published rasters with --data.", file=sys.stderr)
        return
    sheets = _sheets(bench.data / "gauges")
    _tools(bench, sheets)
    _doubts(sheets)
    _roads(bench)
