"""Hollows and ponds, as slowly and plainly as possible. Every cell has an area of 1, and rain is in height units."""

import math
from typing import NamedTuple

import numpy as np
import plain

OCEAN = None


def patches(cells):
    """Groups that are joined over 8 neighbours."""
    left, found = set(cells), []
    while left:
        patch = [left.pop()]
        for cell in patch:
            beside = {plain.towards(cell, code) for code in range(8)} & left
            left -= beside
            patch += beside
        found.append(frozenset(patch))
    return found


class Hollow(NamedTuple):
    cells: frozenset
    level: float
    bottom: tuple
    volume: float
    pits: frozenset
    inlet: tuple  # The pit that it overflows to, or OCEAN.


class Terrain:
    def __init__(self, dem, sea=frozenset(), width=1, height=1):
        self.dem = dem = dem.astype(float)
        codes = plain.direction(dem, True, width, height, sea=sea)
        below = plain.network(codes)
        floors = patches(cell for cell in below if codes[cell] == plain.UNDEFINED)
        pit_at = {cell: min(floor) for floor in floors for cell in floor}
        self.pit_of = {cell: pit_at.get(list(plain.path(below, cell))[-1]) for cell in below}
        self.passes = self._spanning_tree()
        filled = plain.fill(dem)
        hollows = [self._hollow(cells, filled) for cells in patches(cell for cell in below if filled[cell] > dem[cell])]
        self.hollows = sorted(hollows, key=lambda hollow: hollow.bottom)

    def _spanning_tree(self):
        """Kruskal's. Each pass is its height and its two pits, lowest first."""
        passes = set()
        for cell in self.pit_of:
            for other in (plain.towards(cell, code) for code in range(8)):
                top = max(self.dem[cell], self.dem[other]) if other in self.pit_of else self.dem[cell]
                passes.add((top, *sorted((cell, other))))
        group = {pit: {pit} for pit in (OCEAN, *self.pit_of.values())}
        tree = []
        for top, *cells in sorted(passes):
            one, other = map(self.pit_of.get, cells)
            if group[one] is not group[other]:
                group.update(dict.fromkeys(joined := group[one] | group[other], joined))
                tree.append((top, one, other))
        return tree

    def _hollow(self, cells, filled):
        pits = frozenset(map(self.pit_of.get, cells))
        reached = {OCEAN}  # From the ocean, the first pass into the hollow is its way out.
        while True:
            for _, *sides in self.passes:
                for near, far in (sides, sides[::-1]):
                    if near in reached and far in pits:
                        bottom = min(cells, key=lambda cell: (self.dem[cell], cell))
                        volume = sum(filled[cell] - self.dem[cell] for cell in cells)
                        return Hollow(cells, filled[bottom], bottom, volume, pits, near)
                    if near in reached:
                        reached.add(far)

    def below(self, hollow):
        return next((other for other in self.hollows if hollow.inlet in other.pits), None)

    def land(self, pits):
        return sum(pit in pits for pit in self.pit_of.values())

    def total_land(self, hollow):
        return self.land(hollow.pits) + sum(self.total_land(up) for up in self.hollows if up.inlet in hollow.pits)

    def inflow(self, hollow, rain):
        above = (up for up in self.hollows if up.inlet in hollow.pits)
        return rain * self.land(hollow.pits) + sum(max(self.inflow(up, rain) - up.volume, 0) for up in above)

    def _heights(self, pits):
        return np.array([self.dem[cell] for cell, pit in self.pit_of.items() if pit in pits])

    def ponds(self, rain):
        """Pours the rain into one pit after another. Returns the depths, and what has left."""
        pond_of = {pit: frozenset([pit]) for hollow in self.hollows for pit in hollow.pits}
        water = dict.fromkeys(pond_of.values(), 0.0)
        full, gone = set(), rain * self.land({OCEAN})

        def way_out(pond):
            """Its height, the pit beyond it, and whether that is in the same hollow."""
            hollow = next(hollow for hollow in self.hollows if pond <= hollow.pits)
            if pond == hollow.pits:
                return hollow.level, hollow.inlet, False
            top, *sides = next(way for way in self.passes if len({*way[1:]} & pond) == 1 and way[0] < hollow.level)
            return top, next(pit for pit in sides if pit not in pond), True

        for pit in list(pond_of):
            amount = rain * self.land({pit})
            while pit is not OCEAN and amount > 0:
                pond = pond_of[pit]
                top, beyond, is_inside = way_out(pond)
                taken = min(amount, (top - self._heights(pond)).clip(0).sum() - water[pond])
                water[pond] += taken
                amount -= taken
                if amount > 0:
                    full.add(pond)
                    other = pond_of.get(beyond)
                    if is_inside and other in full and way_out(other)[1] in pond:
                        water[pond | other] = water.pop(pond) + water.pop(other)
                        pond_of.update(dict.fromkeys(pond | other, pond | other))
                    pit = beyond
            gone += amount
        depths = np.full(self.dem.shape, np.nan)
        levels = {pond: _level(np.sort(self._heights(pond)), volume) for pond, volume in water.items()}
        for cell, pit in self.pit_of.items():
            depths[cell] = 0 if pit is OCEAN else max(levels[pond_of[pit]] - self.dem[cell], 0)
        return depths, gone


def _level(heights, volume):
    for count, next_height in enumerate([*heights[1:], math.inf], start=1):
        level = (volume + heights[:count].sum()) / count
        if level <= next_height:
            return level
