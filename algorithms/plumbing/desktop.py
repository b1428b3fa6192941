"""What an algorithm does only in a desktop: choosing layers for its dialog, and showing its warnings."""

from __future__ import annotations

import html
import threading
from collections.abc import Mapping, Sequence
from typing import Any, Callable

import qgis.utils
from qgis.core import Qgis, QgsMapLayer, QgsProcessingAlgorithm, QgsProcessingParameterNumber, QgsProject
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QApplication, QWidget

from ...core import FlowtileError
from ...core.common.options import AUTOMATIC
from .kinds import likeliest
from .parameters import plain_label
from .resources import tr

# The panel adds a function here. From a dialog's algorithm and the selected layer, it gives values to preselect.
OFFERS: list[Callable[[QgsProcessingAlgorithm, QgsMapLayer | None], dict[str, Any]]] = []


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def dialog_of(feedback: Any) -> QWidget | None:
    if feedback is None or not _on_main_thread():
        return None
    # From QGIS 4.2 on, it may be docked, and so no window of its own.
    return next((widget for widget in QApplication.allWidgets() if getattr(widget, "feedback", None) is feedback), None)


def open_dialogs() -> list[QWidget]:
    """List the dialogs of Processing that can be seen."""
    return [
        widget for widget in QApplication.allWidgets() if hasattr(widget, "algorithmFinished") and widget.isVisible()
    ]


def preselect(algorithm: QgsProcessingAlgorithm, kinds: Mapping[str, Sequence[str]]) -> None:
    """Choose for each parameter a layer of the kinds that it takes. QGIS would offer whichever is selected."""
    selected = qgis.utils.iface.activeLayer() if qgis.utils.iface else None
    for name, wanted in kinds.items():
        if layer := likeliest(QgsProject.instance(), selected, wanted):
            algorithm.parameterDefinition(name).setGuiDefaultValueOverride(layer.id())
    for offer in OFFERS:
        try:
            _take_offer(algorithm, offer(algorithm, selected))
        except FlowtileError as error:
            _say_in_dialog(algorithm, tr("Nothing is taken from the panel"), str(error), Qgis.MessageLevel.Warning)


def _take_offer(algorithm: QgsProcessingAlgorithm, values: Mapping[str, Any]) -> None:
    """Preselect the panel's values, and say so, since most lie hidden among the advanced parameters."""
    changed = []
    for name, value in values.items():
        parameter = algorithm.parameterDefinition(name)
        if name != "INPUT" and value != parameter.defaultValueForGui():
            changed.append(plain_label(parameter).partition(" (")[0])
        parameter.setGuiDefaultValueOverride(value)
    if changed:
        _say_in_dialog(algorithm, tr("From the panel"), ", ".join(changed), Qgis.MessageLevel.Info)


def _say_in_dialog(algorithm: QgsProcessingAlgorithm, title: str, text: str, level: Qgis.MessageLevel) -> None:
    """Put a lasting message in the dialog that is about to open."""

    def say() -> None:
        for dialog in QApplication.allWidgets():
            if hasattr(dialog, "algorithmFinished") and dialog.algorithm() is algorithm:
                dialog.messageBar().pushMessage(title, html.escape(text), level, 0)

    QTimer.singleShot(0, say)


def allow_automatic(distance: QgsProcessingParameterNumber) -> None:
    """Make "automatic" the least value of a breach distance's spin box. An optional one's least is "Not set"."""
    distance.setFlags(distance.flags() & ~QgsProcessingParameterNumber.Flag.FlagOptional)
    distance.setMinimum(AUTOMATIC)


def name_automatic(wrapper: Any) -> None:
    wrapper.wrappedWidget().setSpecialValueText(tr("Automatic"))


def name_automatic_distance(algorithm: QgsProcessingAlgorithm) -> None:
    """Have the dialog that is about to open show an automatic breach distance as a word."""

    def name_it() -> None:
        for panel in QApplication.allWidgets():
            if hasattr(panel, "wrappers") and hasattr(panel, "algorithm") and panel.algorithm() is algorithm:
                name_automatic(panel.wrappers["BREACH_DISTANCE"])

    if distance := algorithm.parameterDefinition("BREACH_DISTANCE"):
        allow_automatic(distance)
        QTimer.singleShot(0, name_it)


def select(layer: QgsMapLayer | None) -> None:
    if qgis.utils.iface and layer is not None:
        qgis.utils.iface.setActiveLayer(layer)


def log_when_finished(dialog: QWidget, warnings: Sequence[str]) -> None:
    """Log the warnings after the dialog's own last lines, which would push them out of sight."""

    def log() -> None:
        dialog.algorithmFinished.disconnect(log)
        for text in warnings:
            feedback.pushWarning(text)

    feedback = dialog.feedback
    dialog.algorithmFinished.connect(log, Qt.ConnectionType.QueuedConnection)


def show_in_message_bar(title: str, warnings: Sequence[str]) -> None:
    """Show the start of the first warning in the message bar, with a button for all."""
    if not (qgis.utils.iface and _on_main_thread()):
        return
    first = warnings[0] if len(warnings) == 1 else tr("{} warnings. {}").format(len(warnings), warnings[0])
    everything = "".join(f"<p>{html.escape(text)}</p>" for text in warnings)
    qgis.utils.iface.messageBar().pushMessage(title, html.escape(first), everything, Qgis.MessageLevel.Warning, 0)
