"""The report's style, and its tables and lists. Whatever goes into them is text."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from html import escape

STYLE = """@page { margin: 16mm }
body { font: 13px/1.4 sans-serif; color: #222; background: #fff; margin: 2em auto; max-width: 760px; padding: 0 1em }
h1, h2, li, .words { overflow-wrap: anywhere } h1 { font-size: 22px } h2 { font-size: 17px; break-after: avoid }
table { border-collapse: collapse; width: 100% } tr, li, section, figure, table.words { break-inside: avoid }
figure { margin: 0 }
th, td { padding: 2px 4px; border-bottom: 1px solid #ddd; vertical-align: top }
th { text-align: left; font-weight: normal } thead th { font-weight: bold; border-color: #222; vertical-align: bottom }
td, thead th + th { text-align: right } .words, .words td, thead th.words { text-align: left }
td.words, th.words { padding-left: 12px; min-width: 6em } section td { white-space: nowrap }
section { margin-top: 2em } section div { display: grid; grid-template-columns: 1fr 1fr; gap: 1em; align-items: start }
body > svg, div > svg, figure > svg { width: 100%; overflow: visible } svg text { font-size: 12px }
.catchment { fill-opacity: 0.3; fill-rule: evenodd; stroke: #222; stroke-width: 1.1 }
.tag { font-weight: bold; stroke: #fff; stroke-width: 3; paint-order: stroke }
.small { color: #555; font-size: 12px } .legend { margin-top: 0 }
.legend span { white-space: nowrap; margin-right: 1em }
.legend svg { width: 20px; height: 14px; vertical-align: middle }
@media print { body { margin: 0 auto } section { break-before: page; margin: 0 } }"""


def pairs_table(pairs: Iterable[tuple[str, str | None]], style: str = "") -> Iterator[str]:
    """Write a table of names and values. A pair with no value is left out."""
    yield f'<table class="{style}">'
    yield from (f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in pairs if text is not None)
    yield "</table>"


def table(rows: Sequence[Sequence[str]], word_columns: Sequence[int]) -> Iterator[str]:
    """Write a table whose first row has the headings. A column that is empty below them is left out."""
    headings, *body = rows
    columns = [column for column in range(1, len(headings)) if any(row[column] for row in body)]
    are_words = {column % len(headings) for column in word_columns}

    def cells(row: Sequence[str], element: str) -> str:
        styles = {column: ' class="words"' if column in are_words else "" for column in columns}
        rest = "".join(f"<{element}{styles[column]}>{escape(row[column])}</{element}>" for column in columns)
        return f"<tr><th>{escape(row[0])}</th>{rest}</tr>"

    yield f"<table><thead>{cells(headings, 'th')}</thead>"
    yield from (cells(row, "td") for row in body)
    yield "</table>"


def bullets(texts: Sequence[str]) -> list[str]:
    return ["<ul>", *(f"<li>{escape(text)}</li>" for text in texts), "</ul>"] if texts else []
