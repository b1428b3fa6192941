"""The preparation, as plainly as possible."""

import heapq
import math

import numpy as np
from plain import towards


def bridge(dem, widest):
    out = dem.copy()
    for row, column in np.argwhere(np.isnan(dem)):
        levels = []
        for line, at in ((dem[row], column), (dem[:, column], row)):
            before = max((i for i in range(at) if not np.isnan(line[i])), default=None)
            after = min((i for i in range(at, line.size) if not np.isnan(line[i])), default=None)
            if before is not None and after is not None and after - before - 1 <= widest:
                first, last = float(line[before]), float(line[after])
                levels.append(first + (last - first) * (at - before) / (after - before))
        out[row, column] = min(levels, default=np.nan)
    return out


def cells_along(line, shape):
    """Each cell of a line of (row, column) vertices, with the share of the line's length at which it is met."""
    lengths = [math.dist(a, b) for a, b in zip(line, line[1:])]
    met = [(vertex, sum(lengths[:i])) for i, vertex in enumerate(line)]
    for i, (a, b) in enumerate(zip(line, line[1:])):
        axis = 0 if abs(b[0] - a[0]) > abs(b[1] - a[1]) else 1
        for whole in range(math.ceil(min(a[axis], b[axis])), math.floor(max(a[axis], b[axis])) + 1):
            share = (whole - a[axis]) / (b[axis] - a[axis])
            met.append(([p + share * (q - p) for p, q in zip(a, b)], sum(lengths[:i]) + share * lengths[i]))
    cells = [(tuple(math.floor(p + 0.5) for p in place), way / sum(lengths)) for place, way in met]
    return [(cell, share) for cell, share in cells if 0 <= cell[0] < shape[0] and 0 <= cell[1] < shape[1]]


def burn(dem, lines, depth):
    out = dem.copy()
    for cell in {cell for line in lines for cell, _ in cells_along(line, dem.shape)}:
        out[cell] -= depth
    return out


def open_culverts(dem, lines):
    out, heights = dem.copy(), dict(np.ndenumerate(dem))
    for line in lines:
        first, last = (float(heights.get(tuple(math.floor(p + 0.5) for p in line[end]), np.nan)) for end in (0, -1))
        for cell, share in cells_along(line, dem.shape):
            if first + share * (last - first) < out[cell]:
                out[cell] = first + share * (last - first)
    return out


def _path_out(heights, pit, distance, max_cut, sinks):
    level, came_from, queue = heights[pit], {pit: None}, [(0, pit)]
    while queue:
        cost, cell = heapq.heappop(queue)
        around = [towards(cell, code) for code in range(8)]
        if any(
            heights.get(other, -math.inf) < level or (other in sinks and heights[other] == level) for other in around
        ):
            while cell:
                yield cell
                cell = came_from[cell]
            return
        for other in around:
            total = cost + (heights[other] - level)
            if max(abs(other[0] - pit[0]), abs(other[1] - pit[1])) >= distance:
                if total == 0:
                    return  # A lake that is wider than the search.
            elif other not in came_from and other not in sinks and heights[other] - level <= max_cut:
                came_from[other] = cell
                heapq.heappush(queue, (total, other))


def breach(dem, distance, max_cut=None, sinks=(), sea_level=-math.inf):
    out, heights = dem.copy(), {cell: float(z) for cell, z in np.ndenumerate(dem) if not np.isnan(z)}
    for pit, level in heights.items():
        around = [towards(pit, code) for code in range(8)]
        lowest = all((heights.get(other, -math.inf), other) > (level, pit) for other in around)
        if lowest and distance and pit not in sinks and level > sea_level:
            for cell in _path_out(heights, pit, distance, math.inf if max_cut is None else max_cut, sinks):
                out[cell] = min(out[cell], level)
    return out
