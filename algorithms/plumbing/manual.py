"""The manual that ships as Markdown, as pages that a browser shows."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from qgis.core import QgsProcessingUtils
from qgis.PyQt.QtGui import QTextDocument

from .resources import PLUGIN_FOLDER

STYLE = """<meta charset="utf-8"><style>
body { font: 15px/1.45 sans-serif; color: #222; max-width: 56em; margin: 2em auto; padding: 0 1em }
p, li { white-space: normal } td p { margin: 0 } p, ul, ol, table { margin: 0.7em 0 } img { max-width: 100% }
h1, h2, h3 { margin: 1.2em 0 0.4em } table { border-collapse: collapse; border: 0 } pre { margin: 0 1em }
td { border: 1px solid #ccc; padding: 3px 8px; vertical-align: top } code { font: 90% monospace }
</style>"""


def _as_html(page: Path) -> str:
    document = QTextDocument()
    document.setMarkdown(page.read_text(encoding="utf-8"))
    html = document.toHtml().partition("<body")[2].partition(">")[2]
    # Qt spells out its own fonts and margins on every element, and gives headings no anchors.
    html = re.sub(r"<span style=\"[^\"]*font-family[^\"]*\">(.*?)</span>", r"<code>\1</code>", html)
    html = re.sub(r"<(p|h\d|li|ul|ol|td|table|pre) [^>]*>", r"<\1>", html)
    html = re.sub(
        r"<(h\d)><span[^>]*>([^<]*)</span>", lambda h: f'<{h[1]} id="{h[2].lower().replace(" ", "-")}">{h[2]}', html
    )
    html = re.sub(r'(href="[^":#]*)\.md', r"\1.html", html)
    html = re.sub(r'src="([^"]*)"', lambda image: f'src="{(page.parent / image[1]).resolve().as_uri()}"', html)
    return f"<!DOCTYPE html><html><head>{STYLE}<title>Flowtile</title></head><body>{html}"


@cache
def _converted() -> Path:
    folder = Path(QgsProcessingUtils.tempFolder(), "flowtile-manual")
    for page in (PLUGIN_FOLDER / "README.md", *(PLUGIN_FOLDER / "docs").rglob("*.md")):
        converted = folder / page.relative_to(PLUGIN_FOLDER).with_suffix(".html")
        converted.parent.mkdir(parents=True, exist_ok=True)
        converted.write_text(_as_html(page), encoding="utf-8")
    return folder / "docs"


def address(page: str) -> str:
    with suppress(OSError):
        return (_converted() / page).with_suffix(".html").as_uri()
    return (PLUGIN_FOLDER / "docs" / page).as_uri()
