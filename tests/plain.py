"""The rules, written as slowly and plainly as possible. Nothing here shares code with the product."""

import heapq
import math
from collections import defaultdict, deque

import numpy as np

STEPS = [(0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1)]
STRAIGHT_FIRST = [0, 2, 4, 6, 1, 3, 5, 7]
UNDEFINED, NODATA = 8, 9
# E, NE, N, NW, W, SW, S, SE, no flow.
ENCODINGS = {
    "flowtile": [0, 1, 2, 3, 4, 5, 6, 7, 8],
    "esri": [1, 128, 64, 32, 16, 8, 4, 2, 0],
    "grass": [8, 1, 2, 3, 4, 5, 6, 7, 0],
    "taudem": [1, 2, 3, 4, 5, 6, 7, 8, None],
    "saga": [2, 1, 0, 7, 6, 5, 4, 3, None],
    "whitebox": [2, 1, 128, 64, 32, 16, 8, 4, 0],
    "ldd": [6, 9, 8, 7, 4, 1, 2, 3, 5],
    "richdem": [5, 4, 3, 2, 1, 8, 7, 6, 0],
    "degrees": [360, 45, 90, 135, 180, 225, 270, 315, None],
    "vic": [3, 2, 1, 8, 7, 6, 5, 4, 0],
}


def towards(cell, code):
    return cell[0] + STEPS[code][0], cell[1] + STEPS[code][1]


def _heights(dem):
    return {cell: float(height) for cell, height in np.ndenumerate(dem) if not math.isnan(height)}


def fill(dem, sinks=()):
    """Priority-Flood."""
    heights, filled = _heights(dem), np.full(dem.shape, np.nan)
    open_cells = {cell for cell in heights if cell in sinks or any(towards(cell, k) not in heights for k in range(8))}
    queue = [(heights[cell], cell) for cell in open_cells]
    seen = {cell for _, cell in queue}
    heapq.heapify(queue)
    while queue:
        level, cell = heapq.heappop(queue)
        filled[cell] = level
        for other in (towards(cell, code) for code in range(8)):
            if other in heights and other not in seen:
                seen.add(other)
                heapq.heappush(queue, (max(level, heights[other]), other))
    return filled


def _steps_from(seeds, flat):
    distance, queue = dict.fromkeys(seeds, 1), deque(seeds)
    while queue:
        cell = queue.popleft()
        for other in (towards(cell, code) for code in range(8)):
            if other in flat and other not in distance:
                distance[other] = distance[cell] + 1
                queue.append(other)
    return distance


def direction(dem, resolve_flats, width=1, height=1, sinks=(), sea=()):
    heights, codes = _heights(dem), np.full(dem.shape, NODATA, np.uint8)
    for cell, z in heights.items():
        best, codes[cell] = 0, UNDEFINED
        for code, (down, across) in enumerate(STEPS):
            slope = (z - heights.get(towards(cell, code), math.inf)) / math.hypot(down * height, across * width)
            if slope > best:
                best, codes[cell] = slope, code
        if resolve_flats and codes[cell] == UNDEFINED:
            codes[cell] = next((k for k in STRAIGHT_FIRST if towards(cell, k) not in heights), UNDEFINED)
    if not resolve_flats:
        return codes
    for cell in heights:
        if codes[cell] == UNDEFINED or towards(cell, codes[cell]) not in heights:
            codes[cell] = next((k for k in STRAIGHT_FIRST if towards(cell, k) in sea), codes[cell])
        codes[cell] = NODATA if cell in sea else UNDEFINED if cell in sinks else codes[cell]
    flat = {cell for cell in heights if codes[cell] == UNDEFINED and cell not in sinks}
    exits = {
        cell: [k for k in STRAIGHT_FIRST if towards(cell, k) not in flat and heights[towards(cell, k)] == heights[cell]]
        for cell in flat
    }
    low = _steps_from([cell for cell in flat if exits[cell]], flat)
    high = _steps_from([c for c in flat if any(heights[towards(c, k)] > heights[c] for k in range(8))], flat)
    for cell in low:
        ways = {k: towards(cell, k) for k in STRAIGHT_FIRST if towards(cell, k) in flat}
        rank = {k: 2 * low[other] - high.get(other, 0) for k, other in ways.items()}
        codes[cell] = exits[cell][0] if exits[cell] else min(rank, key=rank.get)
    return codes


def network(codes):
    """Each valid cell, in row-major order, with the one below it or None."""
    valid = {cell: int(code) for cell, code in np.ndenumerate(codes) if code != NODATA}
    return {cell: towards(cell, k) if k < 8 and towards(cell, k) in valid else None for cell, k in valid.items()}


def path(below, cell):
    while cell is not None:
        yield cell
        cell = below[cell]


def accumulation(codes, shares=None):
    below, totals = network(codes), np.where(codes == NODATA, np.nan, 0)
    for source in below:
        for cell in path(below, source):
            totals[cell] += 1 if shares is None else shares[source]
    return totals


def basins(codes, outlets=None):
    below, labels = network(codes), np.zeros(codes.shape, int)
    seeds = {}
    for number, cell in enumerate([c for c in below if below[c] is None] if outlets is None else outlets, start=1):
        seeds.setdefault(cell, number)
    for source in below:
        labels[source] = next((seeds[cell] for cell in path(below, source) if cell in seeds), 0)
    return labels


def streams(codes, totals, threshold):
    """The links as (cells, downstream, strahler, shreve, accumulation), and the order raster."""
    below = network(np.where(totals >= threshold, codes, NODATA))
    above = defaultdict(list)
    for cell in below:
        above[below[cell]].append(cell)
    number = {cell: n for n, cell in enumerate((c for c in below if len(above[c]) != 1), start=1)}
    strahler, shreve = np.zeros(codes.shape, int), np.zeros(codes.shape, int)
    for cell in sorted(below, key=lambda cell: -len(list(path(below, cell)))):
        orders = sorted((strahler[other] for other in above[cell]), reverse=True) or [1]
        strahler[cell] = orders[0] + (len(orders) > 1 and orders[0] == orders[1])
        shreve[cell] = sum(shreve[other] for other in above[cell]) or 1
    links = []
    for head in number:
        cells = [head]
        while below[cells[-1]] is not None and below[cells[-1]] not in number:
            cells.append(below[cells[-1]])
        last, junction = cells[-1], below[cells[-1]]
        cells += [junction] if junction else []
        links.append((cells, number.get(junction), strahler[head], shreve[head], totals[last]))
    return links, strahler


def stride(cell, other, width=10, height=10):
    return math.hypot((cell[0] - other[0]) * height, (cell[1] - other[1]) * width)


def length_down(codes, wet=None, weights=None, distance=stride):
    """Also returns the cell at which each path stops."""
    below, lengths, stops = network(codes), np.full(codes.shape, np.nan), {}
    for source in below:
        cell, length = source, 0
        while below[cell] is not None and not (wet is not None and wet[cell]):
            length += distance(cell, below[cell]) * (1 if weights is None else weights[cell])
            cell = below[cell]
        if wet is None or wet[cell]:
            lengths[source], stops[source] = length, cell
    return lengths, stops


def length_up(codes, weights=None):
    below, lengths = network(codes), np.where(codes == NODATA, np.nan, 0)
    for cell in below:
        length = 0
        while below[cell] is not None:
            length += stride(cell, below[cell]) * (1 if weights is None else weights[cell])
            cell = below[cell]
            lengths[cell] = max(lengths[cell], length)
    return lengths


def hand(dem, codes, wet, bed=None):
    heights = np.full(dem.shape, np.nan)
    for cell, stream in length_down(codes, wet)[1].items():
        heights[cell] = float(dem[cell]) - float((dem if bed is None else bed)[stream])
    return heights


def steepest_facet(dem, cell, width=10, north=10, south=10):
    """Tarboton's figure 2, with the angles. Returns the slope and the share of each receiver."""

    def height(code):
        other = towards(cell, code)
        return float(dem[other]) if 0 <= other[0] < dem.shape[0] and 0 <= other[1] < dem.shape[1] else math.nan

    best, shares, here = 0, {}, float(dem[cell])
    for straight, diagonal in ((0, 1), (2, 1), (2, 3), (4, 3), (4, 5), (6, 5), (6, 7), (0, 7)):
        upright = north if diagonal < 4 else south
        near, far = (width, upright) if straight in (0, 4) else (upright, width)
        along, across = (here - height(straight)) / near, (height(straight) - height(diagonal)) / far
        angle, widest = math.atan2(across, along), math.atan2(far, near)
        if 0 < angle < widest:
            slope, split = math.hypot(along, across), {straight: 1 - angle / widest, diagonal: angle / widest}
        else:
            edges = {straight: along, diagonal: (here - height(diagonal)) / math.hypot(near, far)}
            slope, code = max(((value, code) for code, value in edges.items() if value > 0), default=(0, None))
            split = {code: 1}
        if slope > best * (1 + 5e-13):
            best, shares = slope, split
    return best, shares


def split_flow(filled, codes, routing, exponent=1.1, shares=None, width=10, height=10):
    """Totals, and the sum of all that leaves or ends. Cells go from high to low, and across flats along D8."""
    below, totals, gone = network(codes), np.where(codes == NODATA, np.nan, 1.0 if shares is None else shares), 0
    for cell in sorted(below, key=lambda cell: (-filled[cell], -len(list(path(below, cell))))):
        slopes = {}
        for code in range(8):
            other = towards(cell, code)
            if 0 <= other[0] < codes.shape[0] and 0 <= other[1] < codes.shape[1] and filled[other] < filled[cell]:
                slopes[code] = (float(filled[cell]) - float(filled[other])) / stride(cell, other, width, height)
        weights = {code: (slope / max(slopes.values())) ** exponent for code, slope in slopes.items()}
        weights = steepest_facet(filled, cell, width, height, height)[1] if routing == "dinf" else weights
        if codes[cell] == UNDEFINED:
            weights = {None: 1}
        elif routing == "d8" or not weights:
            weights = {int(codes[cell]): 1}
        for code, weight in weights.items():
            part = totals[cell] * weight / sum(weights.values())
            if code is not None and towards(cell, code) in below:
                totals[towards(cell, code)] += part
            else:
                gone += part
    return totals, gone
