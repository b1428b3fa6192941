"""The list in which the user ticks the DEM, and the choice of one from the selected layers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import QgsRasterLayer
from qgis.gui import QgsCheckableComboBox
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QSizePolicy

from ...algorithms.plumbing.kinds import FROM_A_DEM, PICTURE, could_join, holds_elevations, kind_of, likeliest
from ...algorithms.plumbing.resources import tr
from ...core.rasters.content import DIRECTION
from .map_layers import is_ours
from .session import Session
from .state import OF_LAND


def _on_one_grid(one: QgsRasterLayer, other: QgsRasterLayer) -> bool:
    return (one.width(), one.height(), one.extent()) == (other.width(), other.height(), other.extent())


class DemList(QgsCheckableComboBox):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.setDefaultText(tr("Choose a DEM"))
        self.setToolTip(tr("Tick several tiles to join them as one mosaic."))
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.checkedItemsChanged.connect(self._take_ticked)

    def sources_in(self, layers: Sequence[Any]) -> tuple[list[str], str | None]:
        """Choose the DEMs and any directions. A selection that brings nothing new changes nothing."""
        state = self._session.state
        selected = [layer for layer in layers if not is_ours(layer)]
        dems = [layer for layer in selected if holds_elevations(layer)]
        if state.sources:  # A hillshade or land cover that happens to be selected must not take the place of the DEM.
            dems = [layer for layer in dems if kind_of(layer) != PICTURE and layer.id() not in state.layers_in(OF_LAND)]
        directions = next((layer for layer in selected if kind_of(layer) == DIRECTION), None)
        if state.sources and {layer.id() for layer in (*dems, directions) if layer is not None} <= set(state.sources):
            return state.dems, state.directions
        if not dems and directions is None:
            likely = likeliest(self._session.project, None, (*FROM_A_DEM["INPUT"], DIRECTION))
            return ([], None) if likely is None or is_ours(likely) else self.sources_in([likely])
        if directions is None:
            return [layer.id() for layer in dems], None
        fitting = dems or [layer for layer in self._dems_in_project() if _on_one_grid(layer, directions)][:1]
        return [layer.id() for layer in fitting], directions.id()

    def _dems_in_project(self) -> list[QgsRasterLayer]:
        layers = sorted(self._session.project.mapLayers().values(), key=lambda layer: layer.name())
        return [layer for layer in layers if not is_ours(layer) and holds_elevations(layer)]

    def fill(self) -> None:
        self.blockSignals(True)
        self.clear()
        for layer in self._dems_in_project():
            self.addItem(layer.name(), layer.id())
        self.blockSignals(False)
        self.tick()

    def tick(self) -> None:
        self.blockSignals(True)
        for index in range(self.count()):
            is_used = self.itemData(index) in self._session.state.dems
            self.setItemCheckState(index, Qt.CheckState.Checked if is_used else Qt.CheckState.Unchecked)
        self.blockSignals(False)

    def _take_ticked(self, *_: Any) -> None:
        session = self._session
        ticked = self.checkedItemsData()
        kept = [dem for dem in session.state.dems if dem in ticked]
        added = [dem for dem in ticked if dem not in session.state.dems]
        used = [session.project.mapLayer(dem) for dem in kept]
        if used and not all(could_join(session.project.mapLayer(dem), used) for dem in added):
            session.choose(added, None)  # It is another DEM, and no tile of this one.
        elif kept + added != session.state.dems:
            session.choose(kept + added, session.state.directions)
