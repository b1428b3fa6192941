"""The preparation, as plainly as possible."""

import heapq
import math

import numpy as np
from plain import fill, towards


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


def cell_at(place):
    return tuple(math.floor(p + 0.5) for p in place)


def cells_along(line, shape):
    """Each cell of a line of (row, column) vertices, with the share of the line's length at which it is met."""
    lengths = [math.dist(a, b) for a, b in zip(line, line[1:])]
    met = [(vertex, sum(lengths[:i])) for i, vertex in enumerate(line)]
    for i, (a, b) in enumerate(zip(line, line[1:])):
        axis = 0 if abs(b[0] - a[0]) > abs(b[1] - a[1]) else 1
        for whole in range(math.ceil(min(a[axis], b[axis])), math.floor(max(a[axis], b[axis])) + 1):
            share = (whole - a[axis]) / (b[axis] - a[axis])
            met.append(([p + share * (q - p) for p, q in zip(a, b)], sum(lengths[:i]) + share * lengths[i]))
    cells = [(cell_at(place), way / sum(lengths)) for place, way in met]
    return [(cell, share) for cell, share in cells if 0 <= cell[0] < shape[0] and 0 <= cell[1] < shape[1]]


def around(cell):
    return [towards(cell, code) for code in range(8)]


def edge(dem):
    valid = {cell for cell, height in np.ndenumerate(dem) if not np.isnan(height)}
    return {cell for cell in valid if not valid.issuperset(around(cell))}


def sea(dem, level):
    """For DEMs with no polder at their edge."""
    return set() if level is None else {cell for cell, height in np.ndenumerate(fill(dem)) if height <= level}


def _rises_towards(dem, trench, place):
    along = (np.array(trench) - np.mean(trench, axis=0)) @ (place - np.mean(trench, axis=0))
    heights = [float(dem[cell]) for cell in trench]
    return np.var(along) > 0.01 and np.ptp(heights) > 0 and np.corrcoef(along, heights)[0, 1] > 0.500001


def burn(dem, lines, depth, sea=frozenset(), unbreached=None):
    out, own = dem.copy(), dem if unbreached is None else unbreached
    drawn = {cell for line in lines for cell, _ in cells_along(line, dem.shape) if not np.isnan(dem[cell])}
    inland = drawn - edge(dem) - sea
    burnt = set(inland)
    while inland:
        trench = [inland.pop()]
        for cell in trench:
            trench += inland.intersection(around(cell))
            inland.difference_update(around(cell))
        beside = {other for cell in trench for other in around(cell)}
        exits = [cell for cell in beside & drawn & edge(dem) if not _rises_towards(own, trench, cell)]
        if exits and not beside & sea:
            burnt.add(min(exits, key=lambda cell: (own[cell], cell)))
    for cell in burnt:
        out[cell] -= depth
    return out


def open_culverts(dem, lines):
    out, heights, spared = dem.copy(), dict(np.ndenumerate(dem)), edge(dem)
    for line in lines:
        first, last = (float(heights.get(cell_at(line[end]), np.nan)) for end in (0, -1))
        for cell, share in cells_along(line, dem.shape):
            if first + share * (last - first) < out[cell] and cell not in spared:
                out[cell] = first + share * (last - first)
    return out


class _Pit:
    def __init__(self, heights, pit, outfalls, distance, metres):
        self.heights, self.pit, self.outfalls, self.distance, self.metres = heights, pit, outfalls, distance, metres

    def cells_to(self, cell):
        return max(abs(cell[0] - self.pit[0]), abs(cell[1] - self.pit[1]))

    def at_limit(self, cell):
        return self.cells_to(cell) >= self.distance

    def flood(self, ends):
        """The pond's cells as they are reached, its overflow level, whether it is endless, and where it ends."""
        queue, seen, flooded = [(self.heights[self.pit], self.pit)], {self.pit}, []
        while queue[0][0] >= self.heights[self.pit]:
            flooded.append(heapq.heappop(queue)[1])
            if flooded[-1] in ends or self.at_limit(flooded[-1]):
                break
            for other in set(around(flooded[-1])) - seen:
                seen.add(other)
                heapq.heappush(queue, (self.heights[other], other))
        levels = [self.heights[cell] for cell in flooded]
        pond = flooded[: levels.index(max(levels))]
        endless = self.at_limit(flooded[-1]) and flooded[-1] not in ends and len(pond) >= min(self.distance / 2, 50)
        return flooded if endless else pond, max(levels), endless, flooded[len(pond) :]

    def cut(self, level, pond, overflow, budget, max_cut, barrier):
        """Its volume, its cells and the cell that it drains to; or None."""
        queue, ways = [(0, self.pit)], {self.pit: ([], 0)}
        while queue:
            volume, cell = heapq.heappop(queue)
            path, crossed = ways[cell]
            for other in [] if self.at_limit(cell) else [other for other in around(cell) if other not in ways]:
                height = self.heights[other]
                if (other in self.outfalls and height <= level) or (height < level and other not in pond):
                    return volume, path, other
                in_barrier = (height > overflow) * math.dist(cell, other)
                depth, width = max(height - level, 0), crossed + self.metres * in_barrier
                total = volume + depth * (max(in_barrier, 1) if self.metres <= 5 else 1)
                if other not in self.outfalls and depth <= max_cut and total <= budget and width <= barrier:
                    ways[other] = [*path, other], width
                    heapq.heappush(queue, (total, other))
        return None


def _unless_round_a_wall(cut, pit, walls):
    """Drop a cut if its end is hidden from the pit, or from every fourth of its cells, counting back from the end."""
    if not cut or cut[2] in walls:
        return cut
    _, path, end = cut
    for cell in [*path[::-1][3::4], pit]:
        count = max(abs(end[0] - cell[0]), abs(end[1] - cell[1]))
        for step in range(1, count):
            if tuple(a + math.floor(step * (b - a) / count + 0.5) for a, b in zip(cell, end)) in walls:
                return None
    return cut


def breach(dem, distance, max_cut=None, sinks=(), sea=frozenset(), barrier_width=200, metres=10, walls=frozenset()):
    """``walls`` are the cells of lines, which are raised already."""
    out, heights = dem.copy(), {cell: float(z) for cell, z in np.ndenumerate(dem) if not np.isnan(z)}
    ends, limits = edge(dem) | sea, (math.inf if max_cut is None else max_cut, barrier_width)
    outfalls = ends | set(sinks) | walls
    for cell, bottom in heights.items():
        if distance < 2 or cell in outfalls or any((heights[other], other) < (bottom, cell) for other in around(cell)):
            continue
        pit = _Pit(heights, cell, outfalls, distance, metres)
        pond, overflow, endless, overflowed = pit.flood(ends)
        if not pond or set(pond) & set(sinks):
            continue
        filling = math.inf if endless else sum(overflow - heights[wet] for wet in pond)
        level, best = bottom, _unless_round_a_wall(pit.cut(bottom, (), overflow, filling, *limits), cell, walls - ends)
        lowest = pond[: len(pond) // 10]
        floor = max(heights[wet] for wet in pond[: len(lowest) + 1])
        if bottom < floor < overflow and not (endless and best):
            under_floor = sum(floor - heights[wet] for wet in lowest)
            budget = (best[0] - under_floor) / 2 if best else filling - under_floor
            if shallower := _unless_round_a_wall(
                pit.cut(floor, set(pond), overflow, budget, *limits), cell, walls - ends
            ):
                level, best = floor, shallower
        if not best and overflowed[-1] in ends - sea and pit.cells_to(overflowed[0]) >= 20:
            barrier = min(barrier_width, metres * pit.cells_to(overflowed[0]) / 4)
            best = _unless_round_a_wall(pit.cut(bottom, (), overflow, math.inf, limits[0], barrier), cell, walls - ends)
        for lowered in best[1] if best else ():
            out[lowered] = min(out[lowered], level)
    return out
