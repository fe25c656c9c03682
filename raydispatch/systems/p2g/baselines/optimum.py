"""The best schedule with perfect foresight, and a bound on it.

The work is set by the plant and the length of the series, never by the clock, so the numbers repeat
unless a time limit is set and cuts it short.
"""

import logging
import time
from functools import lru_cache

import numpy as np

from raydispatch.series.model import Series
from raydispatch.systems.contract import Period
from raydispatch.systems.p2g.baselines.beam import BestPath, search
from raydispatch.systems.p2g.baselines.bound import upper_bound
from raydispatch.systems.p2g.baselines.model import PlantProgram, allowed_plant
from raydispatch.systems.p2g.dynamic_program import SLIVER, Grid, square_levels, turbine_stages
from raydispatch.systems.p2g.plant import (
    Plant,
    build_plant,
    empty,
    first_state,
    full_load_lb,
    selling_price,
)
from raydispatch.systems.p2g.replay import play
from raydispatch.systems.p2g.settings import Settings

BRANCHING_HOURS = 48
"""Up to here, branch and bound is quick enough to be worth it."""
MAX_NODES = 200
POLISH_HOURS = 730
# Covers the solver's tolerance on whole numbers, and the rounding of long sums.
BOUND_SLACK = 1e-7


def best_plan(settings: Settings, period: Period) -> tuple[np.ndarray, float]:
    """Returns the period's part of the whole market's best requests, and of the bound.

    That is its profit and its hours' share of the gap. Only the sum over the periods bounds anything.
    """
    plant, seconds = build_plant(settings.plant), settings.baseline.time_limit_seconds or np.inf
    requests, gap = optimise(plant, allowed_plant(settings), period.whole, seconds)
    requests, market = requests[period.rows], _market(period.whole.part(period.rows))
    profit = play(plant, first_state(plant, period), *market, requests)[0]["profit"].sum()
    return requests, profit + gap * len(requests) / len(period.whole)


@lru_cache(maxsize=64)  # A year comes up in several folds, and a market in each of its periods.
def optimise(
    plant: Plant, allowed: Plant, series: Series, time_limit_seconds: float
) -> tuple[np.ndarray, float]:
    """Returns requests that keep to what the `allowed` plant can do, and the most that `plant` could add."""
    price, wind_mw = _market(series)
    grid, width, layers = _effort(plant, len(price))

    def profit(requests: np.ndarray) -> float:
        return play(allowed, empty(allowed), price, wind_mw, requests)[0]["profit"].sum()

    path = rough_path(allowed, series)  # It compiles the code, so the clock starts after it.
    best = max(np.zeros_like(path.requests), path.requests, key=profit)
    deadline = time.monotonic() + time_limit_seconds

    path = search(allowed, grid, width, price, wind_mw, deadline) or path
    best = max(best, path.requests, key=profit)
    best = max(best, polish(allowed, price, wind_mw, best, max(layers // 2, 1), deadline), key=profit)
    bound = upper_bound(plant, price, wind_mw, path.store_prices, layers, deadline)

    for modelled in dict.fromkeys([allowed, plant]) if len(price) <= BRANCHING_HOURS else ():
        model = PlantProgram(modelled, price, wind_mw, layers)
        model.start_empty()
        model.make_modes_whole()
        solution = model.program.solve(deadline, MAX_NODES)
        if modelled == plant:
            bound = min(bound, solution.bound)
        if modelled == allowed and solution.values is not None:
            best = max(best, model.requests(solution.values), key=profit)

    if time.monotonic() > deadline:
        logging.getLogger(__name__).warning(
            "The search on %s reached its limit of %g s, so its bound may be loose and its schedule not the "
            "best. Raise baseline.time_limit_seconds, or leave it out.",
            series.name,
            time_limit_seconds,
        )
    wind_revenue = selling_price(plant, price) * wind_mw
    slack = BOUND_SLACK * (abs(bound) + np.abs(wind_revenue).sum())
    return best, float(bound + wind_revenue.sum() + slack - profit(best))


@lru_cache(maxsize=4)
def rough_path(plant: Plant, series: Series, charges: int = 5, width: int = 1) -> BestPath:
    """Plans on a coarse grid, in about a tenth of a second a year."""
    levels = _effort(plant, len(series))[0].gas_lb
    grid = Grid(2, charges, square_levels(levels[-1], min(len(levels), 24)), part_load=True)
    path = search(plant, grid, width, *_market(series), np.inf)
    assert path is not None
    return path


def _market(series: Series) -> tuple[np.ndarray, np.ndarray]:
    return series["price"].copy(), series["wind_mw"].copy()


def _effort(plant: Plant, hours: int) -> tuple[Grid, int, int]:
    """Chooses the grid, the number of paths to follow, and the slices of the battery's range."""
    has_gas = plant.p2g.max_mw > 0
    if hours <= 744:
        charges, gas_levels, turbine_levels, width, layers = 33, 256, 8, 128, 12
    elif hours <= 2 * 8784:
        charges, gas_levels, turbine_levels, width, layers = 25, 128, 2, 24, 3 if has_gas else 6
    else:
        charges, gas_levels, turbine_levels, width, layers = 13, 128, 2, 12, 2
    if plant.battery.capacity_mwh == 0 or plant.battery.max_mw == 0:
        charges, layers = 2, 1
    top_lb = min(plant.p2g.store_lb, hours * full_load_lb(plant)) or 1.0
    levels = square_levels(top_lb, gas_levels if has_gas else 2)
    return Grid(turbine_stages(plant), charges, levels, turbine_levels, part_load=True), width, layers


def polish(
    plant: Plant, price: np.ndarray, wind_mw: np.ndarray, requests: np.ndarray, layers: int, deadline: float
) -> np.ndarray:
    """Takes a schedule off the grid: HiGHS sets every power again, with each hour's modes as they are.

    It works window by window, between the same stores. A window changes only if the simulator pays more.
    """
    requests, state = requests.copy(), empty(plant)
    for first in range(0, len(price), POLISH_HOURS):
        window = slice(first, first + POLISH_HOURS)
        market = price[window], wind_mw[window]
        hours, end = play(plant, state, *market, requests[window])

        model = PlantProgram(plant, *market, layers, SLIVER)
        model.hold_modes(hours, state)
        for at, held in [(0, state), (-1, end)][: 1 + (window.stop < len(price))]:
            model.hold_stores(at, held)
        values = model.program.solve(deadline).values
        if values is not None:
            polished = model.requests(values)
            new_hours, new_end = play(plant, state, *market, polished)
            if new_hours["profit"].sum() > hours["profit"].sum():
                requests[window], end = polished, new_end
        state = end
    return requests
