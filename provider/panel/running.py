"""One algorithm at work in the background."""

from __future__ import annotations

import json
from enum import Enum, auto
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
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...core.common.wording import COMPILING
from ..tasks import after_task


class Stop(Enum):
    """What it takes to stop a step."""

    BY_ANY_EDIT = auto()  # The water, which should keep no click waiting.
    BY_REROUTING = auto()
    BY_CANCEL = auto()  # A file for the user.


class Outcome(NamedTuple):
    results: dict[str, Any]
    context: QgsProcessingContext  # It holds the layers that the results name.
    has_succeeded: bool
    error: str  # Empty too if it was cancelled.

    @property
    def answer(self) -> dict[str, Any]:
        return json.loads(self.results["ANSWER"])


class _Listener(QgsProcessingFeedback):
    compiling = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__(False)
        self.error = ""

    def pushInfo(self, text: str) -> None:
        if text == COMPILING:
            self.compiling.emit(text)

    def pushWarning(self, text: str) -> None:
        """Drop a warning. The answer has them all, with their marks."""

    def reportError(self, text: str, fatalError: bool = False) -> None:
        # Some versions of QGIS put a traceback before the message.
        self.error = self.error or text.rpartition("QgsProcessingException: ")[2].strip()


def _finish(
    context: QgsProcessingContext, listener: _Listener, then: Callable[[Outcome], None], succeeded: bool, results: Any
) -> None:
    is_wanted = succeeded and not listener.isCanceled()
    error = "" if listener.isCanceled() else listener.error
    then(Outcome(results, context, is_wanted, error))


def _start(
    algorithm: QgsProcessingAlgorithm, values: dict[str, Any], listener: _Listener, then: Callable[[Outcome], None]
) -> None:
    """Run an algorithm as a task. ``then`` is called however it ends. Cancel it through the listener."""
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    task = QgsProcessingAlgRunnerTask(algorithm, values, context, listener)
    if task.isCanceled():  # It could not be prepared, and will never report.
        then(Outcome({}, context, False, listener.error))
        return
    # The connection keeps the context and the listener while the task uses them, whatever becomes of the panel.
    task.executed.connect(partial(after_task, _finish, context, listener, then))
    QgsApplication.taskManager().addTask(task)


class Worker(QObject):
    """Runs one step at a time. One that is stopped winds down by itself, unheeded."""

    said = pyqtSignal()  # That it is compiling.
    progressed = pyqtSignal(float)  # In per cent.
    cancelled = pyqtSignal()  # In QGIS's own list of tasks.

    def __init__(self) -> None:
        super().__init__()
        self._listener: _Listener | None = None
        self.doing = ""
        self.stop_by: Stop | None = None  # Of the step that is running.

    def start(
        self,
        doing: str,
        stop_by: Stop,
        algorithm: QgsProcessingAlgorithm,
        values: dict[str, Any],
        then: Callable[[Outcome], None],
        tidy: Callable[[], None],
    ) -> None:
        """Start a step. ``then`` is called unless it is stopped, and ``tidy`` if it is stopped or fails."""
        listener = self._listener = _Listener()
        listener.progressChanged.connect(self.progressed)
        listener.compiling.connect(self._say)
        self.doing = doing
        self.stop_by = stop_by
        self.progressed.emit(0)
        _start(algorithm, values, listener, partial(self._end, listener, then, tidy))

    def stop(self) -> None:
        if self._listener:
            self._listener.cancel()
        self._be_idle()

    def _be_idle(self) -> None:
        self._listener = None
        self.doing = ""
        self.stop_by = None

    def _say(self, text: str) -> None:
        if self._listener:
            self.doing = text
            self.said.emit()

    def _end(
        self, listener: _Listener, then: Callable[[Outcome], None], tidy: Callable[[], None], outcome: Outcome
    ) -> None:
        is_wanted = listener is self._listener
        if not (outcome.has_succeeded and is_wanted):
            tidy()
        if is_wanted and listener.isCanceled():
            self.cancelled.emit()
        elif is_wanted:
            self._be_idle()
            then(outcome)
