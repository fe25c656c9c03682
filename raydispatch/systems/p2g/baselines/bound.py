"""An upper bound on the profit of any schedule, less wind revenue."""

import time

import numpy as np

from raydispatch.systems.p2g.baselines.beam import BLOCK_HOURS
from raydispatch.systems.p2g.baselines.model import PlantProgram, least_wear
from raydispatch.systems.p2g.plant import Plant, usable_mwh

WINDOW_BLOCKS = 23


def upper_bound(
    plant: Plant,
    price: np.ndarray,
    wind_mw: np.ndarray,
    store_prices: np.ndarray,
    layers: int,
    deadline: float,
) -> float:
    """The linear relaxation, in windows that trade what is stored with their neighbours.

    The trades cancel out in a real schedule, so any `store_prices` give a bound, and good ones a tight one.
    """
    total = 0.0
    for block in range(0, len(store_prices), WINDOW_BLOCKS):
        window = slice(block * BLOCK_HOURS, (block + WINDOW_BLOCKS) * BLOCK_HOURS)
        buying = store_prices[block - 1] if block else np.full(2, np.inf)
        selling = store_prices[block + WINDOW_BLOCKS - 1] if window.stop < len(price) else np.zeros(2)
        model = PlantProgram(plant, price[window], wind_mw[window], layers)
        model.price_stores(-1, *selling)
        if block:
            model.price_stores(0, *-buying)
        else:
            model.start_empty()
        proved = model.program.solve(deadline).bound
        total += min(proved, _hourly_bound(model, buying, selling))
    if time.monotonic() < deadline:
        return total
    return min(total, _hourly_bound(PlantProgram(plant, price, wind_mw, 1), np.full(2, np.inf), np.zeros(2)))


def _hourly_bound(model: PlantProgram, buying: np.ndarray, selling: np.ndarray) -> float:
    """Needs no solver: each hour trades with stores that have one price throughout, and no limits."""
    plant, price = model.plant, model.price
    # A grid limit can only cost money, except where it spills wind at a negative price.
    spared = float((-price).clip(0) @ (model.wind_mw - plant.grid_limit_mw).clip(0))
    battery, wear = plant.battery, least_wear(plant, 1)[0]
    gas_moves = [
        (end.sold_mw * price - end.cost, end.added_lb)
        for mode in model.modes
        for end in (mode.least, mode.most)
    ]
    added_mwh, drawn_mwh = model.most_taken_mw * battery.charge_efficiency, model.most_drawn_mw
    battery_moves = [
        (-added_mwh * (price / battery.charge_efficiency + wear), added_mwh),
        (drawn_mwh * (price * battery.discharge_efficiency - wear), -drawn_mwh),
    ]
    store_lb = plant.p2g.store_lb if gas_moves else 0.0
    mwh_prices = np.append(np.geomspace(1e-3, 3, 30) * np.abs(price).max(), 0.0)
    gas = _at_best_price(
        gas_moves, store_lb, buying[0], selling[0], mwh_prices / plant.turbine.fuel_lb_per_mwh
    )
    return spared + gas + _at_best_price(battery_moves, usable_mwh(plant), buying[1], selling[1], mwh_prices)


def _at_best_price(
    moves: list[tuple], size: float, buying: float, selling: float, prices: np.ndarray
) -> float:
    """`moves` are what an hour may earn and add to a store of this `size`."""

    def bound(worth: float) -> float:
        hourly = np.max([earned + worth * added for earned, added in moves], axis=0, initial=0.0)
        return float(hourly.sum() + size * (max(worth - buying, 0.0) + max(selling - worth, 0.0)))

    return min(map(bound, prices))
