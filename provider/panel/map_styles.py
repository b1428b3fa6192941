"""The styles of the panel's routing: shaded relief, and rivers that show at every zoom."""

from __future__ import annotations

from qgis.core import (
    Qgis,
    QgsHillshadeRenderer,
    QgsLineSymbol,
    QgsProperty,
    QgsRasterLayer,
    QgsRuleBasedRenderer,
    QgsSymbolLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

from ...algorithms.plumbing import styles
from ...algorithms.plumbing.resources import tr

# Light enough for the black valleys of a grey DEM, and dark enough for white ground.
BLUE = "#1e90ff"
# A river is drawn if its catchment would fill a square of this side on the screen.
SIDE_IN_METRES = 0.008
METRES_PER_PIXEL = 0.0254 / 96
SMALL_STREAM_CELLS, CELLS_PER_PIXEL = 100, 1.5
# Of the relief: enough to show a ditch, and light enough to go under lines.
EXAGGERATION, BRIGHTNESS, CONTRAST = 2, 40, -15


def drawn_km2(scale: float) -> float:
    return (scale * SIDE_IN_METRES / 1000) ** 2


def largest_of(rivers: QgsVectorLayer) -> float | None:
    return rivers.maximumValue(rivers.fields().indexOf("accumulation")) or None


def rivers(stream_area: float) -> styles.Style:
    """Style the rivers. However far out the map is, the largest river stays."""
    by_scale = f"(@map_scale * {SIDE_IN_METRES / 1000:.9f}) ^ 2"

    def apply(layer: QgsVectorLayer) -> None:
        largest = largest_of(layer) or stream_area
        least = f"max({stream_area:.12f}, min({by_scale}, {largest / 4:.12f}))"
        symbol = QgsLineSymbol.createSimple({"color": BLUE, "width": "0.5", "capstyle": "round", "joinstyle": "round"})
        width = QgsProperty.fromExpression(f'clamp(0.3, 0.3 + 0.3 * log10("accumulation" / {least}), 1.2)')
        symbol.symbolLayer(0).setDataDefinedProperty(QgsSymbolLayer.Property.PropertyStrokeWidth, width)
        rules = QgsRuleBasedRenderer.Rule(None)
        rules.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, f'"accumulation" >= 0.999 * {least}', tr("River")))
        layer.setRenderer(QgsRuleBasedRenderer(rules))

    return apply


def small_streams(stream_area: float, cell_metres: float) -> styles.Style:
    """Style the accumulation in km² as small streams. Farther out they would be only a haze."""
    least = min(SMALL_STREAM_CELLS * cell_metres**2 / 1e6, stream_area / 4)
    stops = []
    for km2, opacity in ((least, 0), (2 * least, 110), (stream_area, 220)):
        colour = QColor(BLUE)
        colour.setAlpha(opacity)
        stops.append((km2, colour, f"{km2:.2g} km²"))

    def apply(layer: QgsRasterLayer) -> None:
        styles.ramp(layer, stops, listed=True)
        styles.keep_thin_lines(layer)
        layer.setMinimumScale(CELLS_PER_PIXEL * cell_metres / METRES_PER_PIXEL)
        layer.setScaleBasedVisibility(True)

    return apply


def relief(z_factor: float) -> styles.Style:
    """Shade a DEM. ``z_factor`` is its unit of elevation in the units of its map."""

    def apply(layer: QgsRasterLayer) -> None:
        provider = layer.dataProvider()
        renderer = QgsHillshadeRenderer(provider, 1, 315, 45)
        renderer.setZFactor(EXAGGERATION * z_factor)
        layer.setRenderer(renderer)
        layer.brightnessFilter().setBrightness(BRIGHTNESS)
        layer.brightnessFilter().setContrast(CONTRAST)
        # The elevations are resampled before they are shaded, or each cell would show as a square.
        provider.setZoomedInResamplingMethod(provider.ResamplingMethod.Cubic)
        provider.setZoomedOutResamplingMethod(provider.ResamplingMethod.Bilinear)
        layer.setResamplingStage(Qgis.RasterResamplingStage.Provider)

    return apply
