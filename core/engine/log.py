"""What a job says to its caller, and asks of it. Only the calling thread uses it."""

from __future__ import annotations

from ..common.errors import Cancelled
from ..common.options import Feedback
from ..common.wording import Labels, worded


class Log:
    def __init__(self, feedback: Feedback, labels: Labels) -> None:
        self.feedback = feedback
        self._labels = labels
        self._warned: set[str] = set()
        self.general_warnings: list[str] = []  # With their marks.

    def warn(self, text: str, of_catchments: bool = False) -> None:
        """Warn once, however often it is said. The report and the panel tell of catchments in their own way."""
        if text not in self._warned:
            self._warned.add(text)
            self.general_warnings += [] if of_catchments else [text]
            self.feedback.warning(worded(text, self._labels))

    def info(self, text: str) -> None:
        self.feedback.info(worded(text, self._labels))

    def check_cancel(self) -> None:
        if self.feedback.cancelled():
            raise Cancelled
