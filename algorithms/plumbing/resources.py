"""Icons and translations."""

from pathlib import Path

from qgis.PyQt.QtCore import QCoreApplication
from qgis.PyQt.QtGui import QIcon

PLUGIN_FOLDER = Path(__file__).parents[2]


def tr(text: str) -> str:
    # The context under which pylupdate files the calls of a plain function.
    return QCoreApplication.translate("@default", text)


def icon_path(name: str) -> str:
    return str(PLUGIN_FOLDER / "icons" / f"{name}.svg")


def icon(name: str) -> QIcon:
    return QIcon(icon_path(name))
