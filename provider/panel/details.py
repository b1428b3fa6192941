"""The part of the panel that shows what is selected: its name, its numbers and the warnings."""

from __future__ import annotations

from qgis.core import QgsPointXY
from qgis.PyQt.QtCore import QUrl, pyqtSignal
from qgis.PyQt.QtWidgets import QLabel, QLineEdit, QTextBrowser, QVBoxLayout, QWidget

from ...algorithms.plumbing.given_outlets import LONGEST_NAME
from ...algorithms.plumbing.resources import tr
from . import summary
from .editor import Editor
from .edits import Edit
from .widgets import button, row


class Details(QWidget):
    place_clicked = pyqtSignal(QgsPointXY)  # In the DEM's CRS.

    def __init__(self, editor: Editor) -> None:
        super().__init__()
        self._editor = editor
        self._named: Edit | None = None  # The one whose name is shown.
        self._html = ""
        self.title = QLabel()
        self.name = QLineEdit(placeholderText=tr("Name"), maxLength=LONGEST_NAME)
        self.name.editingFinished.connect(self._rename)
        self.delete_button = button("", tr("Delete it"), "mActionDeleteSelected.svg", editor.delete)
        self.text = QTextBrowser(openLinks=False)
        self.text.anchorClicked.connect(self.follow)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addLayout(row(self.title, self.name, self.delete_button, stretching=self.name))
        column.addWidget(self.text, 1)

    def _rename(self) -> None:
        if self._named and self.name.isModified():
            self.name.setModified(False)
            self._editor.rename(self._named, self.name.text())

    def follow(self, link: QUrl) -> None:
        """Zoom to a warning's place, or change the setting that mends it."""
        if link.scheme() == summary.ZOOM:
            self.place_clicked.emit(QgsPointXY(*map(float, link.path().split(","))))
        elif link.scheme() == summary.SET:
            name, text = link.path().split("=")
            kind = {"GAP_WIDTH": int, "KEEP_CLOSED": bool}.get(name, float)
            self._editor.session.set({name: kind(float(text))})

    def refresh(self) -> None:
        edit = self._editor.edit
        if edit is not self._named:
            self._named = edit
            self.name.setText(edit.name if edit else "")
        self.title.setText(edit.numbered if edit else "")
        for widget in (self.title, self.name, self.delete_button):
            widget.setVisible(edit is not None)
        html = summary.as_html(self._editor)
        if html != self._html:  # Or it would scroll back to the top.
            self._html = html
            self.text.setHtml(html)
