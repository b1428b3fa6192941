"""Running algorithms as scripts and dialogs do."""

import os

import numpy as np
from grids import centre
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize


def run(algorithm, feedback=None, context=None, **values):
    import processing

    name = f"flowtile:{algorithm}" if isinstance(algorithm, str) else algorithm
    return processing.run(name, values, feedback=feedback, context=context)


def run_and_load(algorithm, outputs, **values):
    """Returns the layers that reach the project, by name."""
    import processing
    from processing.gui import Postprocessing

    Postprocessing.iface = None  # As in QGIS without a window: pytest-qgis's stand-in has no layer tree.

    project, context = QgsProject.instance(), QgsProcessingContext()
    context.setProject(project)
    values.update({name: QgsProcessingOutputLayerDefinition(path, project) for name, path in outputs.items()})

    def load(algorithm, context, feedback):
        Postprocessing.handleAlgorithmResults(algorithm, context, feedback)

    name = f"flowtile:{algorithm}" if isinstance(algorithm, str) else algorithm
    processing.run(name, values, onFinish=load, feedback=QgsProcessingFeedback(), context=context)
    return {layer.name(): layer for layer in project.mapLayers().values()}


def rows(result):
    # QGIS 3.22 can crash if one relative name stands for two GeoPackages in turn.
    layer = result if isinstance(result, QgsVectorLayer) else QgsVectorLayer(os.path.abspath(result))
    names = layer.fields().names()
    return [{"geometry": f.geometry(), **dict(zip(names, f.attributes()))} for f in layer.getFeatures()]


def points(shapes, crs="EPSG:32632"):
    """A layer from names and WKT."""
    layer = QgsVectorLayer(f"MultiPoint?crs={crs}&field=name:string", "points", "memory")
    for name, wkt in shapes.items():
        feature = QgsFeature(layer.fields())
        feature.setAttributes([name])
        feature.setGeometry(QgsGeometry.fromWkt(wkt))
        assert layer.dataProvider().addFeature(feature)
    return layer


def picture(layer, width, height):
    """Red, green and blue for each pixel."""
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setExtent(layer.extent())
    settings.setOutputSize(QSize(width, height))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    return np.frombuffer(image.constBits().asstring(4 * width * height), np.uint8).reshape(height, width, 4)[..., 2::-1]


def gauges(fields, *values):
    layer = QgsVectorLayer(f"Point?crs=EPSG:32632&{fields}", "gauges", "memory")
    for number, attributes in enumerate(values):
        feature = QgsFeature(layer.fields())
        feature.setAttributes(attributes)
        feature.setGeometry(QgsGeometry.fromPointXY(QgsPointXY(*centre(10 + 10 * number, 20))))
        layer.dataProvider().addFeature(feature)
    return layer
