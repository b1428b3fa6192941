"""The fields of an output: Flowtile's own, then those of the user's points, then those added since."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import Qgis, QgsField, QgsFields, QgsProcessingUtils
from qgis.PyQt import QtCore

Columns = Sequence[tuple[str, type]]
_KINDS = QtCore.QMetaType.Type if Qgis.QGIS_VERSION_INT >= 33800 else QtCore.QVariant.Type
_TEXT = _KINDS.QString if hasattr(_KINDS, "QString") else _KINDS.String
PREFIX = "src_"
TEXT_LENGTH = 80  # With none, QGIS asks for more than a shapefile holds.


def _fields(columns: Columns) -> QgsFields:
    fields = QgsFields()
    for name, kind in columns:
        field = QgsField(name, {int: _KINDS.LongLong, float: _KINDS.Double, str: _TEXT}[kind])
        field.setLength(TEXT_LENGTH if kind is str else 0)
        fields.append(field)
    return fields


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
        kept = QgsFields()
        for index, original in enumerate(theirs or ()):
            field = QgsField(original)
            if field.name().lower() == "fid" and field.type() in (_KINDS.Int, _KINDS.LongLong):
                self._key = index
            elif field.name().lower() in ("fid", "geom"):
                field.setName(PREFIX + field.name())
            one = QgsFields()
            one.append(field)
            kept = QgsProcessingUtils.combineFields(kept, one)
        self.name_field = next((field.name() for field in kept if field.type() == _TEXT), None)
        copied_key = [] if self._key is None else [(f"{PREFIX}fid", int)]
        for more in (kept, _fields([*added, *copied_key, *last])):
            self.fields = QgsProcessingUtils.combineFields(self.fields, more)

    def name_of_added(self, name: str) -> str:
        """It has another if the user's points have a field of that name."""
        return self.fields[self._first + self._theirs + self._added.index(name)].name()

    def row(self, ours: Sequence[Any], theirs: Sequence[Any] = ()) -> list[Any]:
        """``ours`` are the values of the first, the added and the last columns."""
        theirs = theirs or [None] * self._theirs
        return [
            *ours[: self._first],
            *theirs,
            *ours[self._first : self._before_last],
            *([] if self._key is None else [theirs[self._key]]),
            *ours[self._before_last :],
        ]
