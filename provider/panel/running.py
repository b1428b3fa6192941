"""One algorithm at work in the background."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable, NamedTuple

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgorithm,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
)
from qgis.PyQt.QtCore import pyqtSignal

from ...core.common.wording import COMPILING


class Outcome(NamedTuple):
    results: dict[str, Any] | None  # None if it failed or was cancelled.
    context: QgsProcessingContext  # It holds the layers that the results name.
    warnings: list[str]
    error: str


class Listener(QgsProcessingFeedback):
    compiling = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__(False)
        self.warnings: list[str] = []
        self.error = ""

    def pushInfo(self, text: str) -> None:
        if text == COMPILING:
            self.compiling.emit(text)

    def pushWarning(self, text: str) -> None:
        self.warnings.append(text)

    def reportError(self, text: str, fatalError: bool = False) -> None:
        # Some versions of QGIS put a traceback before the message.
        self.error = self.error or text.rpartition("QgsProcessingException: ")[2].strip()


def _finish(
    context: QgsProcessingContext, listener: Listener, then: Callable[[Outcome], None], succeeded: bool, results: Any
) -> None:
    is_wanted = succeeded and not listener.isCanceled()
    error = "" if listener.isCanceled() else listener.error
    then(Outcome(results if is_wanted else None, context, listener.warnings, error))


def start(
    algorithm: QgsProcessingAlgorithm, values: dict[str, Any], listener: Listener, then: Callable[[Outcome], None]
) -> None:
    """Run an algorithm as a task. ``then`` is called however it ends. Cancel it through the listener."""
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    task = QgsProcessingAlgRunnerTask(algorithm, values, context, listener)
    if task.isCanceled():  # It could not be prepared, and will never report.
        then(Outcome(None, context, listener.warnings, listener.error))
        return
    # The connection keeps the context and the listener while the task uses them, whatever becomes of the panel.
    task.executed.connect(partial(_finish, context, listener, then))
    QgsApplication.taskManager().addTask(task)
