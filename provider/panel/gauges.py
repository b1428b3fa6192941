"""Loading a layer of points as outlets."""

from __future__ import annotations

from qgis.core import QgsFieldProxyModel, QgsMapLayerProxyModel, QgsProcessingContext, QgsProject, QgsVectorLayer
from qgis.gui import QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QWidget

from ...algorithms.plumbing.given_outlets import as_outlets, features_in_order, name_column
from ...algorithms.plumbing.resources import tr
from ...algorithms.plumbing.vector_inputs import VectorInput
from .dem_layers import DemLayers
from .editor import Gauge
from .map_layers import is_ours


def gauges_in(layer: QgsVectorLayer, name_field: str, area_field: str, dem: DemLayers) -> tuple[list[Gauge], int]:
    """Read the points that lie on the DEM, named as the dialog names them. Also returns how many do not."""
    project = QgsProject.instance()
    context = QgsProcessingContext()
    context.setProject(project)
    source = VectorInput(layer, project)
    source.check(lambda: None)
    features = features_in_order(source, dem.crs, context)
    outlets = as_outlets(features, name_column(source.fields, features, name_field))
    column = source.fields.lookupField(area_field)
    gauges = []
    for outlet in outlets:
        km2 = float(outlet.attributes[column] or 0) if column >= 0 else 0
        if isinstance(outlet.place, tuple) and dem.meets((outlet.place,)):
            gauges.append(Gauge(outlet.place, outlet.own_name, km2 if km2 > 0 else None))
    return gauges, len(outlets) - len(gauges)


class GaugesDialog(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Load gauges as outlets"))
        self.layer = QgsMapLayerComboBox()
        self.layer.setFilters(QgsMapLayerProxyModel.Filter.PointLayer)
        self.layer.setExceptedLayerList(list(filter(is_ours, QgsProject.instance().mapLayers().values())))
        self.names, self.areas = QgsFieldComboBox(), QgsFieldComboBox()
        self.names.setToolTip(tr("Not set, it is a field called “name”, or else a text field that tells them apart."))
        self.areas.setToolTip(tr("A gauge that has an area moves to the nearest cell that fits it."))
        self.areas.setFilters(QgsFieldProxyModel.Filter.Numeric)
        for fields in (self.names, self.areas):
            fields.setAllowEmptyFieldName(True)
            fields.setLayer(self.layer.currentLayer())
            self.layer.layerChanged.connect(fields.setLayer)
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        buttons.button(kinds.Ok).setEnabled(self.layer.count() > 0)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form = QFormLayout(self)
        form.addRow(tr("Layer of points"), self.layer)
        form.addRow(tr("Name field"), self.names)
        form.addRow(tr("Area field (published km²)"), self.areas)
        form.addRow(buttons)

    def gauges(self, dem: DemLayers) -> tuple[list[Gauge], int]:
        return gauges_in(self.layer.currentLayer(), self.names.currentField(), self.areas.currentField(), dem)
