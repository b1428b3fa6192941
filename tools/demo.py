"""Run the built plugin on a real DEM and draw the result: ``demo.py FOLDER [DEM]``."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from osgeo import gdal
from qgis.core import (
    Qgis,
    QgsApplication,
    QgsHillshadeRenderer,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize
from qgis_profile import Profile

SAMPLE = "sample_data/jacksboro_fault_dem.npz"
CREDIT = "DEM: the Jacksboro fault, Tennessee, from matplotlib's sample data."
CELLS_PER_THRESHOLD_CELL = 1000
MAP_SIZE = 1000


def write_sample(path: Path) -> Path:
    source = Path("/usr/share/matplotlib/mpl-data", SAMPLE)
    if not source.exists():
        import matplotlib

        source = Path(matplotlib.get_data_path(), SAMPLE)
    sample = np.load(source)
    rows, columns = sample["elevation"].shape
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), columns, rows, 1, gdal.GDT_Int16)
    # The sample's "ymin" is its north edge.
    dataset.SetGeoTransform(
        [float(value) for value in (sample["xmin"], sample["dx"], 0, sample["ymin"], 0, -sample["dy"])]
    )
    dataset.SetProjection("EPSG:4326")
    dataset.GetRasterBand(1).WriteArray(sample["elevation"])
    return path


def run(profile: Profile, algorithm: str, **parameters: object) -> None:
    pairs = [f"{name}={value}" for name, value in parameters.items()]
    if profile.process("run", f"flowtile:{algorithm}", "--", *pairs).returncode:
        raise SystemExit(f"flowtile:{algorithm} failed; its message is above.")


def draw(dem: QgsRasterLayer, folder: Path) -> None:
    from flowtile.algorithms.plumbing import styles

    relief = QgsHillshadeRenderer(dem.dataProvider(), 1, 315, 45)
    relief.setZFactor(1e-5 if dem.crs().isGeographic() else 1)
    dem.setRenderer(relief)
    dem.dataProvider().setZoomedInResamplingMethod(dem.dataProvider().ResamplingMethod.Cubic)
    dem.setResamplingStage(Qgis.RasterResamplingStage.Provider)
    dem.brightnessFilter().setBrightness(30)
    basins, streams = QgsVectorLayer(str(folder / "basins.gpkg")), QgsVectorLayer(str(folder / "streams.gpkg"))
    styles.basin_polygons(basins)
    styles.stream_lines(streams.maximumValue(streams.fields().indexOf("strahler")) or 1)(streams)
    settings = QgsMapSettings()
    settings.setLayers([streams, basins, dem])
    settings.setExtent(dem.extent())
    scale = MAP_SIZE / max(dem.extent().width(), dem.extent().height())
    settings.setOutputSize(QSize(round(dem.extent().width() * scale), round(dem.extent().height() * scale)))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(str(folder / "map.png"))


def main(folder: Path, dem_path: Path | None) -> None:
    gdal.UseExceptions()
    gdal.SetConfigOption("GDAL_PAM_ENABLED", "NO")  # Or drawing would leave statistics beside the DEM.
    folder.mkdir(parents=True, exist_ok=True)
    path = dem_path or write_sample(folder / "dem.tif")
    profile = Profile(folder / "profile")
    sys.path.insert(0, str(profile.plugins))
    directions, totals = folder / "direction.tif", folder / "accumulation.tif"
    run(
        profile, "drainage", INPUT=path, OUTPUT=totals, OUTPUT_DIRECTION=directions, OUTPUT_FILLED=folder / "filled.tif"
    )
    dem = QgsRasterLayer(str(path))
    threshold = max(1, dem.width() * dem.height() // CELLS_PER_THRESHOLD_CELL)
    run(profile, "streams", INPUT=directions, ACCUMULATION=totals, THRESHOLD=threshold, OUTPUT=folder / "streams.gpkg")
    run(profile, "basins", INPUT=directions, OUTPUT=folder / "basins.tif", OUTPUT_POLYGONS=folder / "basins.gpkg")
    draw(dem, folder)
    print(f"\nThe rasters, the layers and map.png are in {folder}.", "" if dem_path else CREDIT)


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).expanduser().resolve() if len(sys.argv) > 2 else None)
    application.exitQgis()
