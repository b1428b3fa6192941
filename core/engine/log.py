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

    def warn(self, text: str) -> None:
        """Once, however often it is said."""
        if text not in self._warned:
            self._warned.add(text)
            self.feedback.warning(worded(text, self._labels))

    def info(self, text: str) -> None:
        self.feedback.info(worded(text, self._labels))

    def check_cancel(self) -> None:
        if self.feedback.cancelled():
            raise Cancelled
