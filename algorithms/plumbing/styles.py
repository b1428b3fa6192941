"""How results look when they load. No style reads a raster's statistics: the run already knows the range."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Callable

from qgis.core import (
    QgsBilinearRasterResampler,
    QgsCategorizedSymbolRenderer,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsPalettedRasterRenderer,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProperty,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererCategory,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsSymbolLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

from .resources import tr

Style = Callable[[Any], None]
Classes = Sequence[tuple[float, QColor, str]]
RIVER = "#0b4fa0"
GOLDEN_ANGLE = 137.508
BASINS_IN_LEGEND = 250
BASIN_RAMP_STOPS = 4000


class _Styler(QgsProcessingLayerPostProcessorInterface):
    waiting: set[_Styler] = set()  # noqa: RUF012 - QGIS keeps no Python reference to a post-processor.

    def __init__(self, style: Style) -> None:
        super().__init__()
        self._style = style
        self.waiting.add(self)

    def postProcessLayer(self, layer: Any, context: QgsProcessingContext, feedback: Any) -> None:
        self._style(layer)
        layer.triggerRepaint()
        self.waiting.discard(self)


def apply_when_loaded(context: QgsProcessingContext, result: str, style: Style) -> None:
    if context.willLoadLayerOnCompletion(result):
        context.layerToLoadOnCompletionDetails(result).setPostProcessor(_Styler(style))


def _blue(fraction: float) -> QColor:
    middle = [QgsGradientStop(0.35, QColor("#c6dbef")), QgsGradientStop(0.65, QColor("#2f7fc1"))]
    return QgsGradientColorRamp(QColor("#f9fcff"), QColor("#08245e"), False, middle).color(fraction)


def _distinct(number: int) -> QColor:
    return QColor.fromHslF(number * GOLDEN_ANGLE % 360 / 360, 0.55, 0.5 + 0.1 * (number % 4))


def _ramp(layer: QgsRasterLayer, stops: Classes, listed: bool) -> None:
    ramp = QgsColorRampShader(stops[0][0], stops[-1][0])
    ramp.setColorRampItemList([QgsColorRampShader.ColorRampItem(*stop) for stop in stops])
    ramp.setSourceColorRamp(ramp.createColorRamp())
    legend = QgsColorRampLegendNodeSettings()
    legend.setUseContinuousLegend(not listed)
    ramp.setLegendSettings(legend)
    shader = QgsRasterShader(stops[0][0], stops[-1][0])
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1)
    renderer.setClassificationMin(stops[0][0])
    renderer.setClassificationMax(stops[-1][0])
    renderer.setShader(shader)
    layer.setRenderer(renderer)


def _palette(layer: QgsRasterLayer, classes: Classes) -> None:
    entries = [QgsPalettedRasterRenderer.Class(*entry) for entry in classes]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, entries))


def _keep_thin_lines(layer: QgsRasterLayer) -> None:
    """Between two overviews, picking the nearest cell would break a river into dots."""
    layer.resampleFilter().setZoomedOutResampler(QgsBilinearRasterResampler())
    layer.resampleFilter().setMaxOversampling(2.5)


def accumulation(greatest: float, cells: int, units: str) -> Style:
    """Logarithmic, from about one cell's share to the largest river."""
    top = math.log10(greatest) if greatest > 0 else 0
    bottom = max(math.floor(top - math.log10(cells)) + 1, 0 if units == "cells" else -math.inf)
    powers = [*range(int(min(bottom, math.ceil(top) - 1)), math.ceil(top)), top]

    def apply(layer: QgsRasterLayer) -> None:
        shade = [(power - powers[0]) / (top - powers[0]) for power in powers]
        values = [10.0**power for power in powers]
        labels = [f"{value:,.0f} {units}" if value >= 100 else f"{value:.3g} {units}" for value in values]
        labels = [tr("1 cell") if label == "1 cells" else label for label in labels]
        _ramp(layer, list(zip(values, map(_blue, shade), labels)), listed=True)
        _keep_thin_lines(layer)

    return apply


def directions(encoding_name: str) -> Style:
    from ...core.rasters.encodings import GRASS, encoding_named

    encoding = encoding_named(encoding_name)
    points = tr("E,NE,N,NW,W,SW,S,SE").split(",")
    colours = [QColor.fromHsl(45 * code, 140, 150) for code in range(8)]
    classes = list(zip(encoding.directions, colours, points))
    if encoding is GRASS:
        classes += [(-value, colour.darker(), tr("{}, off the map").format(point)) for value, colour, point in classes]
    if encoding.no_flow is not None:
        classes.append((encoding.no_flow, QColor("black"), tr("No flow")))
    return partial(_palette, classes=classes)


def depth(deepest: float) -> Style:
    deepest = deepest or 1
    colours = {0: QColor(255, 237, 160, 0), 1e-4: QColor("#ffeda0"), 0.25: QColor("#fd8d3c"), 1: QColor("#800026")}
    stops = [(share * deepest, colour, f"{share * deepest:.3g}") for share, colour in colours.items()]
    return partial(_ramp, stops=stops, listed=False)


def change(cut: float, rise: float) -> Style:
    """Clear where nothing changed, and at once strong where anything did."""
    cut, rise = cut or 1, rise or 1
    stops = [
        (-cut, QColor("#08306b"), tr("{:.3g} lower").format(cut)),
        (-cut * 1e-4, QColor("#41a7f0"), tr("Just lower")),
        (0, QColor(255, 255, 255, 0), tr("Unchanged")),
        (rise * 1e-4, QColor("#fec44f"), tr("Just higher")),
        (rise, QColor("#b10026"), tr("{:.3g} higher").format(rise)),
    ]
    return partial(_ramp, stops=stops, listed=True)


def stream_orders(highest: int) -> Style:
    def apply(layer: QgsRasterLayer) -> None:
        _palette(layer, [(order, _blue(0.45 + 0.55 * order / highest), str(order)) for order in range(1, highest + 1)])
        _keep_thin_lines(layer)

    return apply


def stream_lines(highest: int) -> Style:
    def apply(layer: QgsVectorLayer) -> None:
        categories = []
        for order in range(1, highest + 1):
            width = 0.2 + (order - 1) * min(0.25, 1.4 / highest)
            line = QgsLineSymbol.createSimple(
                {"color": RIVER, "width": str(width), "capstyle": "round", "joinstyle": "round"}
            )
            categories.append(QgsRendererCategory(order, line, tr("Order {}").format(order)))
        layer.setRenderer(QgsCategorizedSymbolRenderer("strahler", categories))

    return apply


def basin_labels(highest: int) -> Style:
    if highest <= BASINS_IN_LEGEND:
        return partial(_palette, classes=[(label, _distinct(label), str(label)) for label in range(1, highest + 1)])
    # A legend with a line for each of a million basins would freeze QGIS; a ramp through all hues has one.
    count = min(highest, BASIN_RAMP_STOPS)
    labels = [1 + (highest - 1) * stop / (count - 1) for stop in range(count)]
    return partial(_ramp, stops=[(label, _distinct(stop), "") for stop, label in enumerate(labels, 1)], listed=False)


def basin_polygons(layer: QgsVectorLayer) -> None:
    symbol = QgsFillSymbol.createSimple({"color": "110,190,150", "outline_color": "#404040", "outline_width": "0.3"})
    colour = QgsProperty.fromExpression(f'color_hsl(("basin" * {GOLDEN_ANGLE}) % 360, 55, 50 + 10 * ("basin" % 4))')
    symbol.symbolLayer(0).setDataDefinedProperty(QgsSymbolLayer.Property.PropertyFillColor, colour)
    symbol.setOpacity(0.55)
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))


def outlets(layer: QgsVectorLayer) -> None:
    marker = QgsMarkerSymbol.createSimple({"color": "#d7301f", "outline_color": "white", "size": "3"})
    layer.setRenderer(QgsSingleSymbolRenderer(marker))
