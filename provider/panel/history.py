"""Undo and Redo, of the edits and of the settings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qgis.PyQt import QtGui, QtWidgets

# Qt 6 has moved them.
_UNDO: Any = QtGui if hasattr(QtGui, "QUndoStack") else QtWidgets


def _set(table: dict[Any, Any], values: Mapping[Any, Any]) -> None:
    for key, value in values.items():
        if value is None:
            table.pop(key, None)
        else:
            table[key] = value


class _Change(_UNDO.QUndoCommand):
    """Sets some items of a table. None stands for no item."""

    def __init__(self, text: str, table: dict[Any, Any], after: dict[Any, Any]) -> None:
        super().__init__(text)
        self.table = table
        self.before = {key: table.get(key) for key in after}
        self.after = after

    def redo(self) -> None:
        _set(self.table, self.after)

    def undo(self) -> None:
        _set(self.table, self.before)


class History:
    def __init__(self) -> None:
        self.stack = _UNDO.QUndoStack()

    def change(self, text: str, table: dict[Any, Any], values: Mapping[Any, Any]) -> bool:
        """Set some items of a table, as one step. Returns whether any was different."""
        different = {key: value for key, value in values.items() if table.get(key) != value}
        if different:
            self.stack.push(_Change(text, table, different))
        return bool(different)

    def undo(self) -> None:
        stack = self.stack
        while stack.canUndo() and stack.command(stack.index() - 1).isObsolete():
            stack.undo()  # Which only drops it.
        stack.undo()

    def redo(self) -> None:
        self.stack.redo()

    def withdraw(self, key: Any, value: Any) -> bool:
        """Take back the step that set an item, as if it had never been. Returns whether there was such a step."""
        done = [self.stack.command(index) for index in range(self.stack.index())]
        latest = next((change for change in reversed(done) if key in change.after), None)
        if latest is None or latest.after != {key: value}:
            return False
        latest.undo()
        latest.before = latest.after = {}
        latest.setObsolete(True)
        if latest is done[-1]:
            self.stack.undo()
        return True
