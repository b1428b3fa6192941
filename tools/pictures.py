"""The manual's maps, made by the plugin that `make demo` installed: ``pictures.py DEMO_FOLDER IMAGE_FOLDER``."""

from __future__ import annotations

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
from drawing import hillshade, render, save_small
from osgeo import gdal
from qgis.core import QgsApplication, QgsFeature, QgsGeometry, QgsLineSymbol, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QFont, QImage, QPainter

PANEL, CAPTION, GUTTER = 420, 26, 8
SIDE, CELL = 160, 30
ROW, COLUMN = np.mgrid[:SIDE, :SIDE]
names = (f"{number}" for number in itertools.count())


def place(row: float, column: float) -> str:
    return f"{500000 + CELL * (column + 0.5)} {5000000 - CELL * (row + 0.5)}"


def shapes(kind: str, cells: list[tuple[float, float]]) -> QgsVectorLayer:
    layer = QgsVectorLayer(f"{kind}?crs=EPSG:32632", "", "memory")
    feature = QgsFeature()
    feature.setGeometry(QgsGeometry.fromWkt(f"{kind} ({', '.join(place(*cell) for cell in cells)})"))
    layer.dataProvider().addFeature(feature)
    if kind == "LineString":
        layer.renderer().setSymbol(QgsLineSymbol.createSimple({"color": "#ff7f00", "width": "1.3"}))
    return layer


class Studio:
    def __init__(self, scratch: Path, images: Path) -> None:
        self._scratch = scratch
        self._images = images

    def dem(self, heights: np.ndarray, cell: float = CELL) -> str:
        path = str(self._scratch / f"{next(names)}.tif")
        dataset = gdal.GetDriverByName("GTiff").Create(path, *heights.shape[::-1], 1, gdal.GDT_Float32)
        dataset.SetGeoTransform((500000, cell, 0, 5000000, 0, -cell))
        dataset.SetProjection("EPSG:32632")
        dataset.GetRasterBand(1).SetNoDataValue(np.nan)
        dataset.GetRasterBand(1).WriteArray(heights)
        return path

    def run(self, algorithm: str, outputs: dict[str, str], **values: object) -> list:
        """The results as layers, with the styles that they were saved with."""
        import processing

        files = {name: str(self._scratch / f"{next(names)}.{kind}") for name, kind in outputs.items()}
        processing.run(f"flowtile:{algorithm}", {**files, **values})
        return [(QgsRasterLayer if file.endswith("tif") else QgsVectorLayer)(file) for file in files.values()]

    def save(self, name: str, panels: list[tuple[str, QImage]], across: int) -> None:
        width, height = panels[0][1].width() + GUTTER, panels[0][1].height() + CAPTION
        sheet = QImage(across * width - GUTTER, len(panels) // across * height, QImage.Format.Format_RGB32)
        sheet.fill(Qt.GlobalColor.white)
        painter = QPainter(sheet)
        painter.setFont(QFont("DejaVu Sans", 11))
        for number, (caption, image) in enumerate(panels):
            left, top = number % across * width, number // across * height
            painter.drawText(left, top + CAPTION - 7, caption)
            painter.drawImage(left, top + CAPTION, image)
        painter.end()
        save_small(sheet, self._images / f"{name}.png")

    def mend(
        self, name: str, heights: np.ndarray, caption: str, mended: dict, relief: float = 1, **common: object
    ) -> None:
        dem = self.dem(heights)
        panels = []
        outputs = {"OUTPUT_STREAMS": "gpkg", "OUTPUT": "gpkg"}
        given = [value for value in mended.values() if isinstance(value, QgsVectorLayer)]
        for title, settings in (("Before", {}), (f"With {caption}", mended)):
            streams, catchments = self.run(
                "catchments", outputs, INPUT=dem, **{"STREAM_AREA": 0.15, **common, **settings}
            )
            panels.append((title, render([streams, *given, catchments, hillshade(dem, relief)], PANEL)))
        self.save(f"wrong-{name}", panels, 2)


def wrong_rivers(studio: Studio, hills: np.ndarray) -> None:
    """Made-up landscapes, roughened with real hills."""
    rough = hills - hills.mean()
    mouth = place(SIDE - 3, 80).replace(" ", ",")
    valley = 100 + 2.5 * np.abs(COLUMN - 80 - 9 * np.sin((ROW - SIDE) / 14)) + 0.9 * (SIDE - ROW) + 0.06 * rough
    void = np.where(np.hypot(ROW - 95, (COLUMN - 88) / 2.5) < 4.5, np.nan, valley)
    studio.mend("gap", void, "Gap width 9", {"GAP_WIDTH": 9}, POINT=mouth)
    island = (260 - 4.6 * np.hypot(ROW - 80, COLUMN - 80) + 0.25 * rough).clip(0)
    studio.mend("sea", island, "Sea level 0", {"SEA_LEVEL": 0})
    beside = np.abs(COLUMN - 80) - 40
    twins = 100 + np.maximum(0.9 * beside, -0.35 * beside) + 0.25 * (SIDE - ROW) + 0.008 * rough
    road = np.where((np.abs(ROW - 90) < 2) & (COLUMN < 80), np.maximum(twins, 136), twins)
    left_mouth = place(SIDE - 3, 40).replace(" ", ",")
    studio.mend("road", road, "Breach distance 100", {"BREACH_DISTANCE": 100}, 4, BREACH_DISTANCE=0, POINT=left_mouth)
    ditch = 100 + 0.08 * np.abs(COLUMN - 80) - 0.004 * ROW - 2 * (np.abs(COLUMN - 80) < 2) + 0.0004 * rough
    bridge = np.where(np.abs(ROW - 100) < 3, ditch.max(), ditch)
    culvert = {"CULVERTS": shapes("LineString", [(95, 80), (105, 80)])}
    studio.mend("bridge", bridge, "a culvert", culvert, 15, BREACH_DISTANCE=0, POINT=mouth)
    with_pit = valley - 110 * np.exp(-((np.hypot(ROW - 60, COLUMN - 35) / 17) ** 2))
    lowest = np.unravel_index(with_pit[40:80, 20:55].argmin(), (40, 35))
    studio.mend(
        "sink", with_pit, "a sink", {"SINKS": shapes("Point", [(40 + lowest[0], 20 + lowest[1])])}, STREAM_AREA=0.3
    )
    meander = shapes("LineString", [(row, 80 + 35 * np.sin(row / 13)) for row in range(-2, SIDE + 2)])
    plain = 100 - 0.02 * ROW + 0.012 * np.abs(COLUMN - 80) + 0.002 * rough
    studio.mend("rivers", plain, "Rivers to burn", {"RIVERS": meander}, 30, STREAM_AREA=1)


def indices(studio: Studio, sample: str, hills: np.ndarray) -> None:
    routings = ("MFD", "D-infinity", "D8")
    panels = []
    for land, heights in (("a cone", -np.hypot(ROW - 80, COLUMN - 80)), ("hills", hills[:80, :80])):
        dem = studio.dem(heights)
        for number, routing in enumerate(routings):
            area, _ = studio.run("wetness", {"OUTPUT_SCA": "tif", "OUTPUT": "tif"}, INPUT=dem, ROUTING=number)
            first = panels[-number][2] if number else area
            area.setRenderer(first.renderer().clone())
            panels.append((f"{routing} on {land}", render([area], 280), area))
    studio.save("routings", [panel[:2] for panel in panels], 3)
    for name, algorithm, title, values in (
        ("wetness", "wetness", "Wetness index", {}),
        ("accumulation", "drainage", "Flow accumulation", {}),
    ):
        (layer,) = studio.run(algorithm, {"OUTPUT": "tif"}, INPUT=sample, **values)
        studio.save(name, [(title, render([layer, hillshade(sample)], 520))], 1)
    (heights,) = studio.run("hand", {"OUTPUT": "tif"}, INPUT=sample, STREAM_AREA=1)
    flood = studio.run("hand", {"OUTPUT_DEPTH": "tif", "OUTPUT": "tif"}, INPUT=sample, STREAM_AREA=1, RISE=10)
    panels = [("Height above drainage", [heights]), ("With a rise of 10", flood)]
    studio.save("hand", [(title, render([*layers, hillshade(sample)], PANEL)) for title, layers in panels], 2)


def ponding(studio: Studio, hills: np.ndarray) -> None:
    """A made-up plain with a few bowls, roughened with real hills."""
    plain = 50 - 0.01 * ROW + 0.003 * (hills - hills.mean())
    for row, column, radius, depth in ((40, 45, 16, 2.2), (75, 115, 22, 1.6), (120, 60, 13, 1.2)):
        plain -= depth * np.exp(-((np.hypot(ROW - row, COLUMN - column) / radius) ** 2))
    dem = studio.dem(plain)
    panels = []
    for title, rain in (("Every depression full", None), ("After 20 mm of rain", 20)):
        outputs = {"OUTPUT": "gpkg", "OUTPUT_DEPTH": "tif"}
        ponds = studio.run("depressions", outputs, INPUT=dem, RAIN=rain, MIN_DEPTH=0.3)
        panels.append((title, render([*ponds, hillshade(dem, 40)], PANEL)))
    studio.save("depressions", panels, 2)


def crossings(studio: Studio, hills: np.ndarray) -> None:
    """A made-up valley on cells of 2 m, with a road, a track and a tributary."""
    main = 0.12 * np.abs(COLUMN - 95 - 9 * np.sin(ROW / 14))
    tributary = 0.12 * np.abs(COLUMN - 95 + 0.7 * (130 - ROW)) + 0.01 * (130 - ROW).clip(0)
    land = 50 + 0.02 * (SIDE - ROW) + np.minimum(main, np.where(ROW < 130, tributary, main)) + 0.001 * hills
    for row, crest in ((60, 56.0), (140, 53.0)):
        land = np.maximum(land, crest + 0.02 * np.abs(COLUMN - 95) - (np.abs(ROW - row) - 2).clip(0))
    dem = studio.dem(land, cell=2)
    outputs = {"OUTPUT_CROSSINGS": "gpkg", "OUTPUT_STREAMS": "gpkg", "OUTPUT": "gpkg"}
    *lines, _ = studio.run("catchments", outputs, INPUT=dem, STREAM_AREA=0.004, BREACH_DISTANCE=-1)
    studio.save("crossings", [("Crossings", render([*lines, hillshade(dem, 2)], PANEL))], 1)


def main(demo: Path, images: Path) -> None:
    sys.path += [
        f"{QgsApplication.pkgDataPath()}/python/plugins",
        str(demo / "profile/profiles/default/python/plugins"),
    ]
    import flowtile

    gdal.UseExceptions()
    gdal.SetConfigOption("GDAL_PAM_ENABLED", "NO")
    plugin = flowtile.classFactory(None)
    sample = str(demo / "dem.tif")
    plugin.initProcessing()
    hills = gdal.Open(sample).ReadAsArray(20, 20, SIDE, SIDE).astype(float)
    with tempfile.TemporaryDirectory() as scratch:
        studio = Studio(Path(scratch), images)
        wrong_rivers(studio, hills)
        indices(studio, sample, hills)
        ponding(studio, hills)
        crossings(studio, hills)
    plugin.unload()


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]))
    application.exitQgis()
