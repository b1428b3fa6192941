"""Beds, crossings, walls and the reach of culverts, as plainly as possible. Cells are 10 m unless stated."""

import itertools
import math

import numpy as np
import plain
from plain_terrain import around, cell_at

TOLERANCE = 1 + 1e-6


def bed_along(dem, way, width=200, distance=plain.stride):
    """Each cell's lowest level at which there is ground on both sides of it, at most the width apart."""
    heights = [float(dem[cell]) for cell in way]
    travelled = np.cumsum([0, *map(distance, way, way[1:])])
    bed = list(heights)
    for above, below in itertools.combinations(range(len(way)), 2):
        if travelled[below] - travelled[above] <= width * TOLERANCE and not np.isnan(heights[above] + heights[below]):
            for between in range(above, below):
                bed[between] = min(bed[between], max(heights[above], heights[below]))
    return bed


def stems(codes, totals, wet):
    """For each source, the way down from it, and how many of those cells have it as their main source."""
    below = plain.network(np.where(wet, codes, plain.NODATA))
    main = {}
    for cell in sorted(below, key=lambda cell: (-np.float32(totals[cell]), cell)):
        main.setdefault(below[cell], cell)
    for source in sorted(below.keys() - main.keys()):
        way = list(plain.path(below, source))
        yield way, next((place for place in range(1, len(way)) if main[way[place]] != way[place - 1]), len(way))


def bed(dem, codes, totals, wet, width=200, distance=plain.stride):
    """The DEM, with the bed in place of the ground along the streams."""
    out = dem.astype(np.float64)
    for way, own in stems(codes, totals, wet):
        for cell, level in zip(way[:own], bed_along(dem, way, width, distance)):
            out[cell] = level
    return out


def _runs(truths, first=0):
    """The places of each run of true values."""
    groups = itertools.groupby(enumerate(truths, first), lambda pair: pair[1])
    return [[place for place, _ in group] for truth, group in groups if truth]


def _toe(heights, travelled, crest, foot, width):
    way = 1 if foot > crest else -1

    def slope(place):
        return (heights[place] - heights[place + way]) / abs(travelled[place + way] - travelled[place])

    steepest = max(0, *map(slope, range(crest, foot, way)))
    while 0 <= foot + way < len(heights) and abs(travelled[foot + way] - travelled[crest]) <= width:
        if slope(foot) < steepest / 2:
            return foot + way if slope(foot) > 0 else foot
        foot += way
    return foot


def crossings(dem, breached, codes, stream_cells, width=200):
    """The inlet, the outlet, the kind, the cells that drain through the crest, the crest and the cover, by rank."""
    filled, totals, below = plain.fill(breached), plain.accumulation(codes), plain.network(codes)
    found = []
    for way, own in stems(codes, totals, totals >= stream_cells):
        heights, levels = np.array([float(dem[cell]) for cell in way]), np.array(bed_along(dem, way, width))
        travelled = np.cumsum([0, *map(plain.stride, way, way[1:])])
        places = []
        for hump in _runs(heights > levels):
            covers = (heights - levels)[hump]
            for body in _runs(covers > covers.max() / 4, hump[0]):
                crest = max(body, key=heights.__getitem__)
                inlet, outlet = (_toe(heights, travelled, crest, foot, width) for foot in (body[0] - 1, body[-1] + 1))
                slopes = [
                    below[cell] is None
                    or any(other in below and filled[other] < filled[cell] for other in around(cell))
                    for cell in way[inlet + 1 : outlet + 1]
                ]
                is_drowned = not any(slopes) and breached[way[crest]] == dem[way[crest]]
                if crest < own and heights[crest] - levels[crest] >= 0.5 and not is_drowned:
                    places.append((inlet, crest, outlet, levels[crest]))
        if own == len(way):
            pond = _runs(levels <= levels[-1])[-1]
            lowest = min(reversed(pond), key=levels.__getitem__)
            if levels[-1] - levels[lowest] >= 0.3 and own - 1 - lowest >= 20:
                places.append((lowest, own - 1, own - 1, levels[lowest]))
        for inlet, crest, outlet, level in places:
            kind = "cut" if breached[way[crest]] < dem[way[crest]] else "spill"
            found.append((way[inlet], way[outlet], kind, totals[way[crest]], heights[crest], heights[crest] - level))
    return found


def _meets(start, end, cell):
    """Whether a straight line passes through the inside of a cell."""
    shares = [0, 1]
    for first, last, middle in zip(start, end, cell):
        entry, leaving = sorted((side - first) / (last - first) for side in (middle - 0.5, middle + 0.5))
        shares = [max(shares[0], entry), min(shares[1], leaving)]
    return shares[0] < shares[1]


def wall(shape, line):
    """The cells of a line of (row, column) vertices, of which no stretch runs along a row or a column."""
    return {cell for cell in np.ndindex(shape) if any(_meets(a, b, cell) for a, b in zip(line, line[1:]))}


def with_walls(dem, walls, height):
    """Each wall is a set of cells. Its nodata gets the highest ground beside any of that."""
    heights = {cell: z for cell, z in np.ndenumerate(dem) if not np.isnan(z)}
    out = dem.copy()
    for cells in walls:
        gaps = cells - heights.keys()
        beside = [heights[other] for cell in gaps for other in around(cell) if other in heights]
        for cell in gaps if beside else ():
            out[cell] = np.fmax(out[cell], max(beside))
    for cell in set().union(*walls):
        out[cell] += dem.dtype.type(height)
    return out


def reaching(dem, line, reach):
    """A line of (row, column) vertices, with each end taken on to the lowest cell beyond it."""
    added = []
    for end, other in ((line[0], line[-1]), (line[-1], line[0])):
        own = cell_at(end)
        beyond = [
            (height, math.dist(cell, own), cell)
            for cell, height in np.ndenumerate(dem)
            if 10 * math.dist(cell, own) <= reach
            and np.dot(np.subtract(cell, own), np.subtract(end, other)) >= 0
            and not np.isnan(height)
        ]
        is_on_raster = all(0 <= place < size for place, size in zip(own, dem.shape))
        added.append([cell for *_, cell in sorted(beyond)[:1] if cell != own and is_on_raster])
    return [*added[0], *line, *added[1]]


def _joints_on_roads(dem, lines):
    """Each end that is joined, as a line's number and 0 or -1, and the end that it is joined to."""
    heights, by_cell, partner = dict(np.ndenumerate(dem)), {}, {}

    def place(end):
        return lines[end[0]][end[1]]

    def far(end):
        return lines[end[0]][-1 - end[1]]

    def is_high(one, other):
        lengths = [math.dist(place(one), far(end)) for end in (one, other)]
        joint, first, last = (float(heights.get(cell_at(at), np.nan)) for at in (place(one), far(one), far(other)))
        grade = first + (last - first) * lengths[0] / sum(lengths)
        return joint - grade > 0.25 and math.dist(far(one), far(other)) > max(lengths)

    def bend(pair):
        one, other = (np.subtract(far(end), place(end)) for end in pair)
        return one @ other / math.hypot(*one) / math.hypot(*other)

    for end in itertools.product(range(len(lines)), (0, -1)):
        by_cell.setdefault(cell_at(place(end)), []).append(end)
    for ends in by_cell.values():
        pairs = [pair for pair in itertools.combinations(ends, 2) if pair[0][0] != pair[1][0] and is_high(*pair)]
        if pairs:
            one, other = min(pairs, key=bend)
            partner.update({one: other, other: one})
    return partner


def joined_on_roads(dem, lines):
    """Lines of (row, column) vertices, joined where they meet well above the grade between their far ends."""
    while True:
        partner, left, chains = _joints_on_roads(dem, lines), dict(enumerate(lines)), []
        for end in itertools.product(range(len(lines)), (0, -1)):
            if end[0] in left and end not in partner:
                chains.append([])
                while end:
                    chains[-1] += left.pop(end[0])[:: -1 if end[1] else 1]
                    end = partner.get((end[0], -1 - end[1]))
        if len(chains) + len(left) == len(lines):
            return lines
        lines = [*chains, *left.values()]
