"""Line charts of elevation, in SVG."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..common.colours import GROUND, RIVER

WIDTH, HEIGHT, LEFT, TOP, RIGHT, BOTTOM = 340, 230, 58, 28, 14, 42


def round_step(rough: float) -> float:
    """Return the first of 1, 2, 5, 10 and so on that is no less."""
    power = 10.0 ** math.floor(math.log10(rough))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)


def _ticks(values: np.ndarray) -> np.ndarray:
    """Choose about five round numbers that span the values."""
    low, high = float(values.min()), float(values.max())
    interval = round_step(max(high - low, 1e-4 * abs(high)) / 5 or 1)
    first = math.floor(low / interval)
    return np.arange(first, max(math.ceil(high / interval - 1e-9), first + 1) + 1) * interval


def chart(
    title: str, across: str, unit: str, x: np.ndarray, ground: np.ndarray | None, bed: np.ndarray | None = None
) -> Iterator[str]:
    """Draw the ground, a stream's bed, or both."""
    x_ticks = _ticks(x)
    y_ticks = _ticks(np.concatenate([line for line in (ground, bed) if line is not None]))
    floor = HEIGHT - BOTTOM

    def right(values: Any) -> Any:
        return np.interp(values, x_ticks[[0, -1]], [LEFT, WIDTH - RIGHT])

    def down(values: Any) -> Any:
        return np.interp(values, y_ticks[[0, -1]], [floor, TOP])

    def points(elevations: np.ndarray) -> str:
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(right(x), down(elevations)))

    yield f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{title}">'
    yield f'<text x="{LEFT}" y="16" font-weight="bold">{title}</text>'
    for tick in y_ticks:
        yield f'<path d="M{LEFT} {down(tick):.1f}H{WIDTH - RIGHT}" stroke="#ddd"/>'
        yield f'<text x="{LEFT - 6}" y="{down(tick) + 4:.1f}" text-anchor="end">{tick:,.7g}</text>'
    for tick in x_ticks:
        yield f'<path d="M{right(tick):.1f} {TOP}V{floor}" stroke="#ddd"/>'
        yield f'<text x="{right(tick):.1f}" y="{floor + 16}" text-anchor="middle">{tick:,.7g}</text>'
    yield f'<text x="{(LEFT + WIDTH - RIGHT) / 2}" y="{HEIGHT - 8}" text-anchor="middle">{across}</text>'
    upright = f"translate(12 {(TOP + floor) / 2}) rotate(-90)"
    yield f'<text transform="{upright}" text-anchor="middle">Elevation ({unit})</text>'
    if ground is not None:
        yield f'<polyline class="ground" points="{points(ground)}" fill="none" stroke="{GROUND}" stroke-width="1.5"/>'
    if bed is not None:
        yield f'<polyline points="{points(bed)}" fill="none" stroke="{RIVER}" stroke-width="2"/>'
    yield "</svg>"
