"""Run the built plugin on a real DEM and draw the result: ``demo.py FOLDER [DEM]``."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from drawing import hillshade, render, save_small
from osgeo import gdal
from qgis.core import QgsApplication, QgsVectorLayer
from qgis_profile import Profile

SAMPLE = "sample_data/jacksboro_fault_dem.npz"
CREDIT = "DEM: the Jacksboro fault, Tennessee, from matplotlib's sample data."
MAP_SIZE = 800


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


def main(folder: Path, dem_path: Path | None) -> None:
    gdal.UseExceptions()
    gdal.SetConfigOption("GDAL_PAM_ENABLED", "NO")  # Or drawing would leave statistics beside the DEM.
    folder.mkdir(parents=True, exist_ok=True)
    path = dem_path or write_sample(folder / "dem.tif")
    profile = Profile(folder / "profile")
    layers = {"OUTPUT_OUTLETS": "outlets.gpkg", "OUTPUT_STREAMS": "streams.gpkg", "OUTPUT": "catchments.gpkg"}
    outputs = {**layers, "OUTPUT_REPORT": "report.html"}
    run(profile, "catchments", INPUT=path, **{name: folder / file for name, file in outputs.items()})
    # Each layer finds its style in its file.
    drawn = [QgsVectorLayer(str(folder / file)) for file in layers.values()]
    save_small(render([*drawn, hillshade(path)], MAP_SIZE), folder / "map.png")
    print(f"\nThe layers, report.html and map.png are in {folder}.", "" if dem_path else CREDIT)


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).expanduser().resolve() if len(sys.argv) > 2 else None)
    application.exitQgis()
