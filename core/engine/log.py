"""What a job says to its caller, and asks of it. Only the calling thread uses it."""

from __future__ import annotations

from ..common.errors import Cancelled
from ..common.options import Feedback
from ..common.wording import Labels, worded


class Log:
    def __init__(self, feedback: Feedback, labels: Labels) -> None:
        self.feedback = feedback
        self._labels = labels
        self._warned: dict[str, str] = {}

    @property
    def warnings(self) -> list[str]:
        """The warnings so far, as the user reads them."""
        return list(self._warned.values())

    def warn(self, text: str) -> None:
        """Warn once, however often it is said."""
        if text not in self._warned:
            self._warned[text] = worded(text, self._labels)
            self.feedback.warning(self._warned[text])

    def info(self, text: str) -> None:
        self.feedback.info(worded(text, self._labels))

    def check_cancel(self) -> None:
        if self.feedback.cancelled():
            raise Cancelled
