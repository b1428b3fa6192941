"""Maps for the demo and the manual, drawn by QGIS."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from qgis.core import (
    Qgis,
    QgsHillshadeRenderer,
    QgsMapLayer,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QSize, Qt
from qgis.PyQt.QtGui import QImage


def hillshade(path: Path | str, exaggeration: float = 1) -> QgsRasterLayer:
    dem = QgsRasterLayer(str(path))
    relief = QgsHillshadeRenderer(dem.dataProvider(), 1, 315, 45)
    relief.setZFactor(exaggeration * (1e-5 if dem.crs().isGeographic() else 1))
    dem.setRenderer(relief)
    dem.dataProvider().setZoomedInResamplingMethod(dem.dataProvider().ResamplingMethod.Cubic)
    dem.setResamplingStage(Qgis.RasterResamplingStage.Provider)
    dem.brightnessFilter().setBrightness(35)
    return dem


def render(layers: Sequence[QgsMapLayer], size: int) -> QImage:
    """The top layer first. The last one gives the extent."""
    settings = QgsMapSettings()
    extent = layers[-1].extent()
    settings.setLayers(list(layers))
    settings.setDestinationCrs(layers[-1].crs())
    settings.setExtent(extent)
    labels = settings.labelingEngineSettings()
    labels.setFlag(labels.Flag.UsePartialCandidates, False)  # Half a number would mislead.
    settings.setLabelingEngineSettings(labels)
    scale = size / max(extent.width(), extent.height())
    settings.setOutputSize(QSize(round(extent.width() * scale), round(extent.height() * scale)))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()


def save_small(image: QImage, path: Path) -> None:
    """The pictures ship in the zip, so they keep five bits of each colour."""
    image.convertToFormat(QImage.Format.Format_RGB555, Qt.ImageConversionFlag.AvoidDither).save(str(path), "png", 0)
