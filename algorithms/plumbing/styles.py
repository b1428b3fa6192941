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
    QgsExpression,
    QgsFeatureRequest,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsLineSymbol,
    QgsMarkerLineSymbolLayer,
    QgsMarkerSymbol,
    QgsPalettedRasterRenderer,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererCategory,
    QgsRuleBasedRenderer,
    QgsSimpleLineSymbolLayer,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsSymbolLayer,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
    QgsWkbTypes,
)
from qgis.PyQt.QtGui import QColor

from ...core.common.colours import CROSSINGS, GOLDEN_ANGLE, OUTLET, RIVER, WAY_DOWNSTREAM
from ...core.common.options import METRIC
from ...core.common.units import SMALL_SITE, Units
from .resources import tr

Style = Callable[[Any], None]
Classes = Sequence[tuple[float, QColor, str]]
WATER, DEEP_WATER = ("#a6d9f5", "#6db8e8", "#3a92d4", "#1769b5", "#0a478f"), "#06265c"
CLEAR = QColor(255, 255, 255, 0)
LEADING_CROSSINGS = 20
LEAST_ON_SCREEN = 0.002  # In metres: the length from which any other crossing gets its dot.
BASINS_IN_LEGEND = 250
BASIN_RAMP_STOPS = 4000


def _blue(fraction: float) -> QColor:
    middle = [QgsGradientStop(0.35, QColor("#c6dbef")), QgsGradientStop(0.65, QColor("#2f7fc1"))]
    return QgsGradientColorRamp(QColor("#f9fcff"), QColor("#08245e"), False, middle).color(fraction)


def _distinct(number: int) -> QColor:
    return QColor.fromHslF(number * GOLDEN_ANGLE % 360 / 360, 0.55, 0.5 + 0.1 * (number % 4))


def ramp(layer: QgsRasterLayer, stops: Classes, listed: bool, stepped: bool = False, suffix: str = "") -> None:
    function = QgsColorRampShader(stops[0][0], stops[-1][0])
    function.setColorRampItemList([QgsColorRampShader.ColorRampItem(*stop) for stop in stops])
    function.setColorRampType(function.Type.Discrete if stepped else function.Type.Interpolated)
    function.setSourceColorRamp(function.createColorRamp())
    legend = QgsColorRampLegendNodeSettings()
    legend.setUseContinuousLegend(not listed)
    legend.setSuffix(suffix)
    function.setLegendSettings(legend)
    shader = QgsRasterShader(stops[0][0], stops[-1][0])
    shader.setRasterShaderFunction(function)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1)
    renderer.setClassificationMin(stops[0][0])
    renderer.setClassificationMax(stops[-1][0])
    renderer.setShader(shader)
    layer.setRenderer(renderer)


def _palette(layer: QgsRasterLayer, classes: Classes) -> None:
    entries = [QgsPalettedRasterRenderer.Class(*entry) for entry in classes]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, entries))


def keep_thin_lines(layer: QgsRasterLayer) -> None:
    """Resample so that a river stays whole between two overviews. The nearest cell would break it into dots."""
    layer.resampleFilter().setZoomedOutResampler(QgsBilinearRasterResampler())
    layer.resampleFilter().setMaxOversampling(2.5)


def accumulation(greatest: float, cells: int, units: str) -> Style:
    """Style an accumulation on a logarithmic scale, from about one cell's share to the largest river."""
    top = math.log10(greatest) if greatest > 0 else 0
    bottom = max(math.floor(top - math.log10(cells)) + 1, 0 if units == "cells" else -math.inf)
    powers = [*range(int(min(bottom, math.ceil(top) - 1)), math.ceil(top)), top]

    def apply(layer: QgsRasterLayer) -> None:
        shade = [(power - powers[0]) / (top - powers[0]) for power in powers]
        values = [10.0**power for power in powers]
        labels = [f"{value:,.0f} {units}" if value >= 100 else f"{value:.3g} {units}" for value in values]
        labels = [tr("1 cell") if label == "1 cells" else label for label in labels]
        ramp(layer, list(zip(values, map(_blue, shade), labels)), listed=True)
        keep_thin_lines(layer)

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


def depth(deepest: float, symbol: str) -> Style:
    deepest = deepest or 1
    colours = {0: QColor(255, 237, 160, 0), 1e-4: QColor("#ffeda0"), 0.25: QColor("#fd8d3c"), 1: QColor("#800026")}
    stops = [(share * deepest, colour, f"{share * deepest:.3g} {symbol}") for share, colour in colours.items()]
    return partial(ramp, stops=stops, listed=False, suffix=f" {symbol}")


def change(cut: float, rise: float, symbol: str) -> Style:
    """Clear where nothing changed, and at once strong where anything did."""
    cut = cut or 1
    rise = rise or 1
    stops = [
        (-cut, QColor("#08306b"), tr("{:.3g} {} lower").format(cut, symbol)),
        (-cut * 1e-4, QColor("#41a7f0"), tr("Just lower")),
        (0, CLEAR, tr("Unchanged")),
        (rise * 1e-4, QColor("#fec44f"), tr("Just higher")),
        (rise, QColor("#b10026"), tr("{:.3g} {} higher").format(rise, symbol)),
    ]
    return partial(ramp, stops=stops, listed=True)


def stream_orders(highest: int) -> Style:
    def apply(layer: QgsRasterLayer) -> None:
        _palette(layer, [(order, _blue(0.45 + 0.55 * order / highest), str(order)) for order in range(1, highest + 1)])
        keep_thin_lines(layer)

    return apply


def stream_lines(highest: int) -> Style:
    def apply(layer: QgsVectorLayer) -> None:
        categories = []
        for order in range(1, highest + 1):
            width = 0.3 + (order - 1) * min(0.25, 1.4 / highest)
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
    return partial(ramp, stops=[(label, _distinct(stop), "") for stop, label in enumerate(labels, 1)], listed=False)


def _rounded(number: str) -> str:
    """Write an expression for a number as text, with three significant digits."""
    places = f"2 - floor(log10(if({number} > 0, {number}, 100)))"
    return f"if({number} IS NULL, NULL, format_number(round({number}, {places}), max(0, {places})))"


def _area(field: str, system: str = METRIC) -> str:
    """Write an expression for a field of km² as text, in the unit that suits each value."""
    km2 = QgsExpression.quotedColumnRef(field)
    units = [Units(system).suiting(size).of("km²") for size in (0, math.inf)]
    small, large = (f"{_rounded(f'({km2} * {factor!r})')} || ' {symbol}'" for symbol, factor in units)
    return f"if({km2} < {SMALL_SITE[system]!r}, {small}, {large})"


def _label(layer: QgsVectorLayer, expression: str, colour: str, beside: bool) -> None:
    halo = QgsTextBufferSettings()
    text = QgsTextFormat()
    settings = QgsPalLayerSettings()
    halo.setEnabled(True)
    halo.setSize(0.8)
    text.setBuffer(halo)
    font = text.font()
    font.setBold(beside)
    text.setFont(font)
    text.setSize(10)
    text.setColor(QColor(colour))
    settings.setFormat(text)
    settings.fieldName = expression
    settings.isExpression = True
    settings.dist = 2 * beside
    settings.centroidInside = True
    if layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry:  # A line may be shorter than its label.
        settings.geometryGenerator = "centroid($geometry)"
        settings.geometryGeneratorType = QgsWkbTypes.GeometryType.PointGeometry
        settings.geometryGeneratorEnabled = True
    thinning = settings.thinningSettings()
    thinning.setMinimumFeatureSize(0 if beside else 20)  # Or small catchments would bury the map in text.
    settings.setThinningSettings(thinning)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(settings))
    layer.setLabelsEnabled(True)


def basin_polygons(with_areas: bool, opacity: int = 130) -> Style:
    def apply(layer: QgsVectorLayer) -> None:
        outline = {"outline_color": "#303030", "outline_width": "0.35"}
        symbol = QgsFillSymbol.createSimple({"color": "110,190,150", **outline})
        colour = f'color_hsla(("basin" * {GOLDEN_ANGLE}) % 360, 65, 50 + 10 * ("basin" % 3), {opacity})'
        symbol.symbolLayer(0).setDataDefinedProperty(
            QgsSymbolLayer.Property.PropertyFillColor, QgsProperty.fromExpression(colour)
        )
        renderer = QgsSingleSymbolRenderer(symbol)
        # A catchment that lies within another is drawn over it.
        renderer.setOrderBy(QgsFeatureRequest.OrderBy([QgsFeatureRequest.OrderByClause("area_km2", False)]))
        renderer.setOrderByEnabled(True)
        layer.setRenderer(renderer)
        _label(layer, _area("area_km2"), "#202020", beside=False)
        layer.setLabelsEnabled(with_areas)

    return apply


def label_outlets(layer: QgsVectorLayer, name_field: str | None, area_field: str | None, system: str = METRIC) -> None:
    name = QgsExpression.quotedColumnRef(name_field or "basin")
    area = f"': ' || {_area(area_field, system)}" if area_field else "NULL"
    _label(layer, f'concat(coalesce({name}, "basin"), {area})', OUTLET, beside=True)


def outlets(name_field: str | None, area_field: str | None) -> Style:
    def apply(layer: QgsVectorLayer) -> None:
        marker = QgsMarkerSymbol.createSimple({"color": OUTLET, "outline_color": "white", "size": "3"})
        layer.setRenderer(QgsSingleSymbolRenderer(marker))
        label_outlets(layer, name_field, area_field)

    return apply


def line(colour: str, width: float, dashes: str = "solid") -> Style:
    def apply(layer: QgsVectorLayer) -> None:
        properties = {"color": colour, "width": str(width), "line_style": dashes, "joinstyle": "round"}
        layer.setRenderer(QgsSingleSymbolRenderer(QgsLineSymbol.createSimple(properties)))

    return apply


flow_paths = line(OUTLET, 0.5, "dash")
way_downstream = line(WAY_DOWNSTREAM, 0.6)


def _crossing_symbol(colour: str) -> QgsLineSymbol:
    """Draw a line with a dot on it, since at most scales the line alone is too short to see."""
    symbol = QgsLineSymbol.createSimple({"color": colour, "width": "0.9", "capstyle": "flat"})
    dot = QgsMarkerSymbol.createSimple({"color": colour, "outline_color": "white"})
    if_close_up = f'if("length_m" >= {LEAST_ON_SCREEN} * @map_scale, 2, 0.7)'
    dot.setDataDefinedSize(QgsProperty.fromExpression(f'if("crossing" <= {LEADING_CROSSINGS}, 3, {if_close_up})'))
    at_middle = QgsMarkerLineSymbolLayer.create({"placement": "centralpoint"})
    at_middle.setSubSymbol(dot)
    symbol.appendSymbolLayer(at_middle)
    return symbol


def crossings(layer: QgsVectorLayer, shows_culverts: bool = True) -> None:
    """Colour crossings by their kind. The leading ones are larger, and labelled with their rank."""
    labels = {"culvert": tr("Culvert, as given"), "cut": tr("Cut through"), "spill": tr("Spills over")}
    categories = []
    for kind, colour in CROSSINGS.items():
        label = labels.get(kind or "", tr("Not known"))
        categories.append(
            QgsRendererCategory(kind, _crossing_symbol(colour), label, shows_culverts or kind != "culvert")
        )
    layer.setRenderer(QgsCategorizedSymbolRenderer("kind", categories))
    _label(layer, f'if("crossing" <= {LEADING_CROSSINGS}, "crossing", NULL)', "#7a2d00", beside=True)


def drawn_lines(colour: str, tag: str) -> Style:
    """Style the panel's culverts or walls. Each is labelled with its name, or else a tag and its number."""

    def apply(layer: QgsVectorLayer) -> None:
        symbol = QgsLineSymbol.createSimple({"color": "white", "width": "1.8", "capstyle": "round"})
        symbol.appendSymbolLayer(QgsSimpleLineSymbolLayer(QColor(colour), 1.1))
        layer.setRenderer(QgsSingleSymbolRenderer(symbol))
        _label(layer, f"""coalesce("name", '{tag}' || "number")""", colour, beside=True)

    return apply


def _spread(colours: Sequence[str], values: Sequence[float], unit: str = "") -> Style:
    stops = [
        (value, QColor(colour), f"{value:,.4g}" if value < 1e3 else f"{value:,.0f}")
        for value, colour in zip(values, colours)
    ]
    return partial(
        ramp, stops=[(value, colour, f"{text} {unit}".strip()) for value, colour, text in stops], listed=True
    )


def lengths(longest: float, unit: str, skewed: bool = False) -> Style:
    """Style flow lengths. Most paths from upstream are short, so their colours change sooner."""
    shares = (0, 0.01, 0.04, 0.2, 1) if skewed else (0, 0.25, 0.5, 0.75, 1)
    return _spread(
        ("#fffde0", "#b4e0b6", "#41b6c4", "#2b62ab", "#2a0f5e"), [share * (longest or 1) for share in shares], unit
    )


def wetness(mean: float, deviation: float) -> Style:
    values = [mean + (deviation or 1) * step for step in (-1.5, -0.6, 0.2, 1.5, 3.5)]
    colours = map(QColor, ("#a6611a", "#e8d39a", "#d5ecdf", "#4eb3d3", "#08306b"))
    labels = [f"{value:.1f}" for value in values]
    labels[0] = tr("{} (dry)").format(labels[0])
    labels[-1] = tr("{} (wet)").format(labels[-1])
    return partial(ramp, stops=list(zip(values, colours, labels)), listed=True)


def erosion(values: Sequence[float], unit: str = "") -> Style:
    return _spread(("#ffffe5", "#fee391", "#fe9929", "#cc4c02", "#58180a"), values, unit)


def _round_number(value: float) -> float:
    """Return the nearest of 1, 2, 5, 10, 20 and so on."""
    power = 10.0 ** math.floor(math.log10(value))
    return min((power * factor for factor in (1, 2, 5, 10)), key=lambda near: abs(math.log(near / value)))


def _round_numbers_from(first: float, count: int) -> list[float]:
    numbers = [_round_number(first)]
    while len(numbers) < count:
        numbers.append(_round_number(2.2 * numbers[-1]))
    return numbers


def _classes(limits: Sequence[float], colours: Sequence[str], symbol: str, beyond: tuple[QColor, str]) -> Style:
    stops = [
        (limit, QColor(colour), tr("up to {:.5g} {}").format(limit, symbol)) for limit, colour in zip(limits, colours)
    ]
    return partial(ramp, stops=[*stops, (1e30, *beyond)], listed=True, stepped=True)


def height_above_drainage(unit: Any, lies_under_a_flood: bool) -> Style:
    """Style HAND deep blue where it floods first, and clear on high ground. Under a flood, only that is blue."""
    blues = "#08306b", "#08519c", "#2b7bba", "#62a8d6", "#a9cfe8", "#90dcebf6"
    sands = "#b0a8782e", "#b0bd9148", "#b0d2ad68", "#a0e3c88f", "#80f0e0b8", "#50f9f1dc"
    limits = _round_numbers_from(0.5 / unit.metres, len(blues))
    return _classes(limits, sands if lies_under_a_flood else blues, unit.symbol, (CLEAR, tr("higher")))


def water_depth(deep: float, symbol: str) -> Style:
    """Style depths of water in fifths of ``deep``. Dry land is nodata."""
    limits = [deep * fifth / len(WATER) for fifth in range(1, len(WATER) + 1)]
    limits[-1] *= 1 + 1e-6  # The streams themselves are exactly that deep.
    return _classes(limits, WATER, symbol, (QColor(DEEP_WATER), tr("deeper")))


def ponds(unit: Any) -> Style:
    """Clear up to a centimetre or so, which would otherwise speckle all of a lidar DEM."""
    limits = [_round_number(0.01 / unit.metres), *_round_numbers_from(0.1 / unit.metres, len(WATER))]
    return _classes(limits, ("#00ffffff", *WATER), unit.symbol, (QColor(DEEP_WATER), tr("deeper")))


def depressions(large_volume: float, lies_over_water: bool) -> Style:
    """Style depressions. Those of at least ``large_volume`` are bold, and labelled with it and what a rain left."""
    is_large = f'"volume_m3" >= {large_volume!r}'
    fill = {"style": "no"} if lies_over_water else {"color": WATER[1]}

    def apply(layer: QgsVectorLayer) -> None:
        bold = QgsFillSymbol.createSimple({**fill, "outline_color": DEEP_WATER, "outline_width": "0.5"})
        faint = QgsFillSymbol.createSimple({**fill, "outline_color": "23,105,181,90", "outline_width": "0.1"})
        rules = QgsRuleBasedRenderer.Rule(None)
        rules.appendChild(QgsRuleBasedRenderer.Rule(bold, 0, 0, is_large, tr("The largest")))
        rules.appendChild(QgsRuleBasedRenderer.Rule(faint, 0, 0, "ELSE", tr("Others")))
        layer.setRenderer(QgsRuleBasedRenderer(rules))
        stored = f"coalesce({_rounded('stored_m3')} || ' {tr('of')} ', '')"
        _label(layer, f"if({is_large}, {stored} || {_rounded('volume_m3')} || ' m³', NULL)", DEEP_WATER, beside=True)

    return apply
