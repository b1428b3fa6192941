"""Statements for SQLite, in which a user's names stay names."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable


def quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


def insert(database: sqlite3.Connection, table: str, rows: Iterable[tuple[object, ...]], columns: int) -> None:
    places = ", ".join("?" * columns)
    # The name is quoted, and all values are parameters.
    database.executemany(f"INSERT INTO {quoted(table)} VALUES ({places})", rows)  # nosec B608
