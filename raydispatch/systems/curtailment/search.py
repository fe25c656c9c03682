"""Branch and bound over a zone's two sizes, with dynamic programming for each scenario.

The bound on a box of sizes rests on four facts. Without a battery, worth is concave in the electrolyser's
size. A battery's gain never grows with the electrolyser. It never falls with the battery's own size, since a
larger one can copy a smaller. And its gain for each MWh never grows with its size, since a smaller one can
copy a larger to scale.

A minimum load breaks the first two, since a larger electrolyser is off in more hours. Then every size at
which worth bends or drops is tried, and the battery is offered all of each hour in which the box's largest
electrolyser is off.
"""

import heapq
import time
from functools import cache
from itertools import product
from math import inf, nextafter

import numpy as np

from raydispatch.systems.curtailment.economics import Sizes
from raydispatch.systems.curtailment.zone import Solution, Zone

Box = tuple[Sizes, Sizes]


def search_sizes(zone: Zone, seconds: float) -> Solution:
    deadline = time.monotonic() + seconds
    search = _Search(zone)
    boxes = [(-search.bound(zone.limits), zone.limits)]
    while True:
        bound, box = -boxes[0][0], boxes[0][1]
        allowed = zone.settings.solver.gap * max(abs(search.best_worth), 1.0)
        if bound - search.best_worth <= allowed or time.monotonic() > deadline:
            return Solution(search.best, max(bound, search.best_worth))
        heapq.heappop(boxes)
        for half in search.halves(box):
            heapq.heappush(boxes, (-search.bound(half), half))


def _sole_electrolysers(zone: Zone) -> tuple[np.ndarray, np.ndarray]:
    """Each size at which worth bends or drops, in order, and its worth."""
    order = np.argsort(zone.curtailed_mw, axis=None)
    mw, stops = zone.curtailed_mw.ravel()[order], zone.largest_running_mw.ravel()[order]
    weights = np.repeat(zone.weights, zone.curtailed_mw.shape[1])[order]
    hours_below, mwh_below = (np.append(0, each.cumsum()) for each in (weights, weights * mw))
    sizes = np.union1d(mw, stops[np.isfinite(stops)])
    off, not_full = np.searchsorted(stops, sizes), np.searchsorted(mw, sizes)
    mwh = mwh_below[not_full] - mwh_below[off] + sizes * (hours_below[-1] - hours_below[not_full])
    return sizes, zone.worth.electrolysed_mwh * mwh + zone.worth.electrolyser_mw * sizes


class _Search:
    """Bounds boxes, and remembers the best sizes that it has tried on the way."""

    def __init__(self, zone: Zone) -> None:
        self.best, self.best_worth = zone.limits[0], -np.inf
        self._corners = _sole_electrolysers(zone)
        self._stops_mw = np.unique(zone.largest_running_mw)
        self._battery_cost = -zone.worth.battery_mwh
        self._without_battery = cache(zone.worth_without_battery)
        self._gain = cache(zone.battery_gain)

    def bound(self, box: Box) -> float:
        low, high = box
        mw = self._best_mw(box)
        for sizes in product((mw, low.electrolyser_mw), (low.battery_mwh, high.battery_mwh)):
            self._try(Sizes(*sizes))
        return self._without_battery(mw) + self._battery_bound(box)

    def halves(self, box: Box) -> tuple[Box, Box]:
        """Cuts the side that does most to loosen the bound."""
        low, high = box
        along_battery = self._without_battery(self._best_mw(box)) + max(
            self._battery_bound((low._replace(battery_mwh=mwh), high._replace(battery_mwh=mwh)))
            for mwh in (low.battery_mwh, high.battery_mwh)
        )
        tried = max(self._try(Sizes(self._best_mw(box), mwh)) for mwh in (low.battery_mwh, high.battery_mwh))
        if along_battery - tried > self.bound(box) - along_battery:
            below = above = (low.electrolyser_mw + high.electrolyser_mw) / 2
            if len(stops := self._stops_within(box)):  # No box that spans a drop has a tight bound.
                below = float(stops[abs(stops - below).argmin()])
                above = nextafter(below, inf)
            return (low, high._replace(electrolyser_mw=below)), (low._replace(electrolyser_mw=above), high)
        mwh = (low.battery_mwh + high.battery_mwh) / 2
        return (low, high._replace(battery_mwh=mwh)), (low._replace(battery_mwh=mwh), high)

    def _best_mw(self, box: Box) -> float:
        """The box's best electrolyser if there were no battery."""
        low, high = box[0].electrolyser_mw, box[1].electrolyser_mw
        sizes, worths = self._corners
        inside = slice(*np.searchsorted(sizes, [low, high]))
        best = [float(sizes[inside][worths[inside].argmax()])] if len(sizes[inside]) else []
        return max(low, *best, high, key=self._without_battery)

    def _stops_within(self, box: Box) -> np.ndarray:
        """The sizes just above which the electrolyser is off in one more hour."""
        return self._stops_mw[slice(*np.searchsorted(self._stops_mw, [end.electrolyser_mw for end in box]))]

    def _battery_bound(self, box: Box) -> float:
        """The most that a battery in the box adds, after its own cost."""
        low, most_mwh = box[0], box[1].battery_mwh
        if most_mwh == 0:
            return 0.0
        up_to_mw = box[1].electrolyser_mw if len(self._stops_within(box)) else 0.0
        steepest = self._gain(low, up_to_mw)[1]
        highest = self._gain(low._replace(battery_mwh=most_mwh), up_to_mw)[1] * most_mwh
        if steepest <= self._battery_cost:
            return (steepest - self._battery_cost) * low.battery_mwh
        return (steepest - self._battery_cost) * min(highest / steepest, most_mwh)

    def _try(self, sizes: Sizes) -> float:
        worth = self._without_battery(sizes.electrolyser_mw)
        if sizes.battery_mwh > 0:
            worth += (self._gain(sizes, 0.0)[0] - self._battery_cost) * sizes.battery_mwh
        if worth > self.best_worth:
            self.best, self.best_worth = sizes, worth
        return worth
