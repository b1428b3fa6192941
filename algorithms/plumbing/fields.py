"""The fields of an output: Flowtile's own, then those of the user's points, then those added since."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any

from qgis.core import NULL, Qgis, QgsField, QgsFields, QgsProcessingUtils
from qgis.PyQt import QtCore

Columns = Sequence[tuple[str, type]]
_KINDS = QtCore.QMetaType.Type if Qgis.QGIS_VERSION_INT >= 33800 else QtCore.QVariant.Type
_TEXT = _KINDS.QString if hasattr(_KINDS, "QString") else _KINDS.String
PREFIX = "src_"
TEXT_LENGTH = 80  # With none, QGIS asks for more than a shapefile holds.
_MAP = _KINDS.QVariantMap if hasattr(_KINDS, "QVariantMap") else _KINDS.Map
# How a text begins that a spreadsheet would run, by the extension of the file. A signed number is none.
_FORMULAS = {".csv": re.compile(r"\s*([=@]|[+-](?![\d.,]*([eE][+-]?\d+)?$))"), ".ods": re.compile("of:=")}


def _fields(columns: Columns) -> QgsFields:
    fields = QgsFields()
    for name, kind in columns:
        field = QgsField(name, {int: _KINDS.LongLong, float: _KINDS.Double, str: _TEXT}[kind])
        field.setLength(TEXT_LENGTH if kind is str else 0)
        fields.append(field)
    return fields


def without_formula(value: Any, extension: str) -> Any:
    """Put an apostrophe before a text that a spreadsheet would run as a formula. Other values stay."""
    is_formula = extension in _FORMULAS and isinstance(value, str) and _FORMULAS[extension].match(value)
    return f"'{value}" if is_formula else value


def _as_json(value: Any) -> str | None:
    return None if value is None or value == NULL else json.dumps(value, ensure_ascii=False, default=lambda _: None)


class Layout:
    """A GeoPackage takes "geom" and "fid" for itself, and numbers "fid" anew. So the user's get a prefix.

    A whole-number "fid" also stays where it was, for scripts that read it from a temporary layer. Its copy comes
    between the ``added`` columns and the ``last``, which are newer than it.
    """

    def __init__(
        self, first: Columns, theirs: QgsFields | None = None, added: Columns = (), last: Columns = ()
    ) -> None:
        self._first = len(first)
        self._theirs = 0 if theirs is None else theirs.count()
        self._added = [name for name, _ in added]
        self._key = None
        self._before_last = len(first) + len(added)
        self.own_columns = () if self._theirs else (*first, *added, *last)  # If those are all.
        self.fields = _fields(first)
        self._objects = set()  # The user's fields that hold JSON, which QGIS writes to few formats. They become text.
        kept = QgsFields()
        for index, original in enumerate(theirs or ()):
            field = QgsField(original)
            if field.type() == _MAP:
                self._objects.add(index)
                field = QgsField(field.name(), _TEXT)
            if field.name().lower() == "fid" and field.type() in (_KINDS.Int, _KINDS.LongLong):
                self._key = index
            elif field.name().lower() in ("fid", "geom"):
                field.setName(PREFIX + field.name())
            one = QgsFields()
            one.append(field)
            kept = QgsProcessingUtils.combineFields(kept, one)
        copied_key = [] if self._key is None else [(f"{PREFIX}fid", int)]
        for more in (kept, _fields([*added, *copied_key, *last])):
            self.fields = QgsProcessingUtils.combineFields(self.fields, more)

    def append(self, columns: Columns) -> None:
        """Add columns after all the others."""
        self.fields = QgsProcessingUtils.combineFields(self.fields, _fields(columns))
        self.own_columns = (*self.own_columns, *columns) if self.own_columns else ()

    def fields_without_formulas(self, extension: str) -> QgsFields:
        """Return the fields with harmless names, since a spreadsheet has those in its first row."""
        fields = QgsFields()
        for original in self.fields:
            field = QgsField(original)
            field.setName(without_formula(field.name(), extension))
            fields.append(field)
        return fields

    def name_of_theirs(self, column: int) -> str:
        """Return the name of one of the user's fields, which changes if it is taken."""
        return self.fields[self._first + column].name()

    def name_of_added(self, name: str) -> str:
        """Return the name of an added field, which changes if the user's points have a field of that name."""
        return self.fields[self._first + self._theirs + self._added.index(name)].name()

    def row(self, ours: Sequence[Any], theirs: Sequence[Any] = ()) -> list[Any]:
        """Put a feature's values in order. ``ours`` are the values of the first, the added and the last columns."""
        theirs = list(theirs or [None] * self._theirs)
        for index in self._objects:
            theirs[index] = _as_json(theirs[index])
        return [
            *ours[: self._first],
            *theirs,
            *ours[self._first : self._before_last],
            *([] if self._key is None else [theirs[self._key]]),
            *ours[self._before_last :],
        ]
