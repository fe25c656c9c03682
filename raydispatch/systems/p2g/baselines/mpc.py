"""Model predictive control: each hour, plan over the price forecasts, and carry out the plan's first hour."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from raydispatch.core.compiled import vectorised
from raydispatch.series.model import Series
from raydispatch.systems.contract import Period
from raydispatch.systems.p2g.baselines.beam import advance, one_path
from raydispatch.systems.p2g.baselines.model import allowed_plant
from raydispatch.systems.p2g.dynamic_program import Grid, gas_value, square_levels, sweep, turbine_stages
from raydispatch.systems.p2g.forecasts import Forecaster
from raydispatch.systems.p2g.plant import Plant, State, empty, first_state, full_load_lb, step, usable_mwh
from raydispatch.systems.p2g.settings import MAX_RECALLED_HOURS, Observation, Settings, given_leads
from raydispatch.systems.p2g.values import MeanValues, mean_values

CHARGES, GAS_LEVELS = 5, 16
GAS_DISCOUNTS = (1.0, 0.9, 0.8, 0.7, 0.5)


class Outlook(NamedTuple):
    """What is expected at each hour of a series, by hour and lead, from lead 0."""

    price: np.ndarray
    wind_mw: np.ndarray
    paid: np.ndarray
    """Each hour's true price, which no plan reads."""


def control(settings: Settings, period: Period, train: Sequence[Series], leads: Sequence[int]) -> np.ndarray:
    """Returns each hour's requests. They depend on no later wind, and on later prices only as forecast."""
    observation = settings.observation
    # Unless the leads are listed, given forecasts serve as far as they reach.
    told = Observation(
        forecasts=observation.forecasts,
        forecast_hours=tuple(leads or given_leads(period.whole, *train) or [1]),
        forecast_noise=observation.forecast_noise,
        price_delay_hours=observation.price_delay_hours,
    )
    return _tuned(allowed_plant(settings), tuple(train), told)(period)


@lru_cache(maxsize=4)
def _tuned(plant: Plant, train: tuple[Series, ...], told: Observation) -> Callable[[Period], np.ndarray]:
    stored = mean_values(plant, train)
    grid = Grid(turbine_stages(plant), CHARGES, square_levels(plant.p2g.store_lb, GAS_LEVELS), part_load=True)
    leads = range(min(max(told.forecast_hours), MAX_RECALLED_HOURS) + 1)
    most_made_lb = len(leads) * full_load_lb(plant)
    forecaster = Forecaster.fit(told, train, leads[0 if told.price_delay_hours else 1 :])

    def outlook(market: Series, rows: slice, seed: int) -> Outlook:
        paid = np.array(market["price"][rows])
        prices = {0: paid} | forecaster(market, np.arange(len(market))[rows], seed)
        ahead = np.column_stack([prices[lead] for lead in leads])
        return Outlook(ahead, _expected_wind(market["wind_mw"][rows], train, leads), paid)

    def run(expected: Outlook, discount: float, start: State) -> tuple[np.ndarray, float]:
        values = stored._replace(gas=discount * stored.gas)
        return _control(plant, grid, values, usable_mwh(plant), most_made_lb, expected, start)

    # The values assume perfect foresight, and a controller that takes them whole may hoard.
    past = [outlook(series, slice(None), seed=1) for series in forecaster.held_out(train)]
    best = max(GAS_DISCOUNTS, key=lambda discount: sum(run(each, discount, empty(plant))[1] for each in past))
    return lambda period: run(outlook(period.whole, period.rows, seed=0), best, first_state(plant, period))[0]


def _expected_wind(wind_mw: np.ndarray, train: Sequence[Series], leads: range) -> np.ndarray:
    """By hour and lead: the present wind, fading to the training mean as fast as it does there."""
    mean_mw = np.concatenate([series["wind_mw"] for series in train]).mean()
    swings = [series["wind_mw"] - mean_mw for series in train]
    covariance = np.array([sum(swing[lead:] @ swing[: -lead or None] for swing in swings) for lead in leads])
    kept = np.clip(covariance / covariance[0], 0, 1) if covariance[0] > 0 else np.ones(len(leads))
    return np.outer(wind_mw, kept) + mean_mw * (1 - kept)


@vectorised
def _control(
    plant: Plant,
    whole_store: Grid,
    stored: MeanValues,
    battery_mwh: float,
    most_made_lb: float,
    outlook: Outlook,
    state: State,
) -> tuple[np.ndarray, float]:
    """Returns the requests and their profit."""
    price, wind_mw = outlook.price, outlook.wind_mw
    stages, charges, store_levels, turbine_levels, part_load = whole_store
    store_lb = store_levels[-1]
    requests = np.empty((len(price), 1, 3))
    parents = np.empty((1, 1), np.int16)
    tables = np.empty((1, stages, charges, len(store_levels)))
    profit = 0.0
    for hour in range(len(price)):
        # The grid covers only the gas that the plan could reach.
        top_lb = min(state.gas_lb + most_made_lb, store_lb) or store_lb
        grid = Grid(stages, charges, store_levels * (top_lb / store_lb), turbine_levels, part_load)
        for gas, gas_lb in enumerate(grid.gas_lb):
            worth = gas_value(stored.gas_levels_lb, stored.gas, gas_lb)
            for stage in range(stages):
                for charge in range(charges):
                    charge_mwh = battery_mwh * charge / (charges - 1)
                    tables[0, stage, charge, gas] = worth + stored.battery_per_mwh * charge_mwh
        sweep(plant, grid, price[hour, 1:], wind_mw[hour, 1:], 1.0, tables[0], tables[:0])
        advance(
            plant, grid, price[hour, :1], wind_mw[hour, :1], tables, one_path(state), parents, requests[hour:]
        )
        asked = requests[hour, 0]
        done = step(plant, state, outlook.paid[hour], wind_mw[hour, 0], asked[0], asked[1], asked[2])
        state, profit = done.state, profit + done.profit
    return requests[:, 0].copy(), profit
