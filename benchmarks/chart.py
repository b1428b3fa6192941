"""The README's chart."""

from __future__ import annotations

from pathlib import Path

NAMES = {
    "Flowtile, compressed": "Flowtile, defaults",
    "Flowtile": "Flowtile, uncompressed",
    "whitebox": "Whitebox",
    "topotoolbox": "TopoToolbox",
    "grass": "GRASS",
    "saga": "SAGA",
}
LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT = 180, 380, 28


def draw_chart(rows: list[dict], cells: int, path: Path) -> None:
    ours = ["Flowtile, compressed", "Flowtile"]
    rows = sorted(
        (row for row in rows if row["agrees"]),
        key=lambda row: (ours.index(row["name"]) if row["name"] in ours else 2, row["seconds"]),
    )
    height = 50 + ROW_HEIGHT * len(rows)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="640" height="{height}">',
        "<style>text { font: 14px sans-serif }</style>",
        f'<rect width="640" height="{height}" fill="#fff"/>',
        f'<text x="10" y="24" style="font-weight: bold">DEM to accumulation, {cells / 1e6:,.0f} million cells</text>',
    ]
    for number, row in enumerate(rows):
        top = 40 + ROW_HEIGHT * number
        width = BAR_WIDTH * row["seconds"] / rows[-1]["seconds"]
        name = NAMES.get(row["name"], row["name"])
        colour = "#0b4fa0" if row["name"] in ours else "#b8c2cc"
        parts += [
            f'<text x="{LABEL_WIDTH - 8}" y="{top + 15}" text-anchor="end">{name}</text>',
            f'<rect x="{LABEL_WIDTH}" y="{top}" width="{width:.1f}" height="20" fill="{colour}"/>',
            f'<text x="{LABEL_WIDTH + width + 6:.1f}" y="{top + 15}">{row["seconds"]:.1f} s</text>',
        ]
    path.write_text("\n".join([*parts, "</svg>\n"]))
