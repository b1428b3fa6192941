"""Tasks in QGIS's list: what follows one, and work of the core's that is no algorithm."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

from qgis.core import Qgis, QgsApplication, QgsMessageLog, QgsTask
from qgis.PyQt.QtCore import QThreadPool, QTimer

from ..core import Cancelled, Feedback, FlowtileError


def after_task(then: Callable[..., None], *arguments: Any) -> None:
    """Call ``then`` once QGIS has done with the task that is reporting its end.

    QGIS takes that task off the queue by an address that is already free. A task begun meanwhile may have been given
    the same address, and would then never run.
    """
    QTimer.singleShot(0, partial(then, *arguments))


class _Listener(Feedback):
    def __init__(self, task: QgsTask) -> None:
        self._task = task

    def info(self, text: str) -> None:
        QgsMessageLog.logMessage(text, "Flowtile", Qgis.MessageLevel.Info, False)

    def progress(self, fraction: float) -> None:
        self._task.setProgress(100 * fraction)

    def cancelled(self) -> bool:
        return self._task.isCanceled()


class WaitingTask(QgsTask):
    """Runs work that only waits for another process. ``then`` gets its error, or None, on the main thread."""

    def __init__(
        self, name: str, work: Callable[[Feedback], object], then: Callable[[FlowtileError | None], None]
    ) -> None:
        flags = QgsTask.Flag.CanCancel | QgsTask.Flag.CancelWithoutPrompt
        if hasattr(QgsTask.Flag, "Silent"):  # From QGIS 3.26 on.
            flags |= QgsTask.Flag.Silent
        super().__init__(name, flags)
        self._work = work
        self._then = then
        self._error: FlowtileError | None = Cancelled()  # If it never begins.
        manager = QgsApplication.taskManager()
        self._pool = manager.threadPool() if hasattr(manager, "threadPool") else QThreadPool.globalInstance()

    def run(self) -> bool:
        # QGIS has a thread for each core, and needs them for its runs and its map.
        self._pool.releaseThread()
        try:
            self._work(_Listener(self))
            self._error = None
        except FlowtileError as error:
            self._error = type(error)(*error.args)  # Without the frames, which hold this task.
        except Exception as error:  # It must not pass for a Cancel.
            self._error = FlowtileError(f"{type(error).__name__}: {error}")
        finally:
            self._pool.reserveThread()
        return self._error is None

    def finished(self, result: bool) -> None:
        after_task(self._then, self._error)
        del self._then, self._work
