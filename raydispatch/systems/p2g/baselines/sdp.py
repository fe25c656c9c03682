"""Stochastic dynamic programming on a Markov model of price and wind, after Zheng, Jaworski and Xu (2022).

The model's state is the hour of the day, a bin of the latest known price and a bin of the wind. Value
iteration on it gives what each state of the plant is worth. The controller needs no forecast.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from raydispatch.core.compiled import exact
from raydispatch.series.model import Series
from raydispatch.systems.contract import Period
from raydispatch.systems.forecasting import hour_of_day
from raydispatch.systems.p2g.actions import request_table
from raydispatch.systems.p2g.dynamic_program import Grid, new_tables, sweep, turbine_stages
from raydispatch.systems.p2g.forecasts import known_prices
from raydispatch.systems.p2g.lookahead import Lookahead, follow_values, geometric_levels
from raydispatch.systems.p2g.plant import Plant, build_plant, first_state, selling_price
from raydispatch.systems.p2g.settings import Actions, Settings

PRICE_QUANTILES = (0.02, 0.1, 0.25, 0.45, 0.65, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995, 0.9985)
"""The edges of the price bins. They crowd at the top, where the money is."""
WIND_QUANTILES = (0.35, 0.65, 0.85)
CHARGES, GAS_LEVELS = 5, 16
ACTIONS = Actions(battery=21)
POOLED_COUNTS = 4.0
"""An hour's own transitions are smoothed with this many from all hours, since some bins are rarely seen."""
MOST_DAYS, TOLERANCE = 366, 2e-4


class Chain(NamedTuple):
    """A Markov chain over bins of one quantity, with its own transitions for each hour of the day."""

    edges: np.ndarray
    transitions: np.ndarray
    """By hour of the day, bin, and the next hour's bin."""
    means: np.ndarray
    """The mean outcome in each bin."""

    def bins(self, values: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, values)


def control(settings: Settings, period: Period, train: Sequence[Series]) -> np.ndarray:
    """Returns each hour's requests. They depend on nothing later than their hour."""
    plant, delay_hours = build_plant(settings.plant), settings.observation.price_delay_hours
    requests = request_table(Settings(plant=settings.plant, actions=ACTIONS))
    price, wind, levels, tables = _solve(plant, tuple(train), delay_hours, settings.baseline.sdp_gamma)
    series = period.whole.part(period.rows)
    price_bins = price.bins(known_prices(period.whole, delay_hours)[period.rows])
    states = np.ravel_multi_index(
        (hour_of_day(series.time), price_bins, wind.bins(series["wind_mw"])), tables.shape[:3]
    )
    paid = np.array(series["price"])
    expected = price.means[price_bins] if delay_hours else paid
    ahead = Lookahead(plant, requests, ACTIONS.battery, levels, tables.reshape(-1, *tables.shape[3:]))
    return follow_values(
        ahead, states, first_state(plant, period), expected, paid, np.array(series["wind_mw"])
    )


@lru_cache(maxsize=2)
def _solve(
    plant: Plant, train: tuple[Series, ...], delay_hours: int, gamma: float
) -> tuple[Chain, Chain, np.ndarray, np.ndarray]:
    """Returns the chains, the gas levels, and the values after each hour, by hour of the day and bins."""
    hours = [hour_of_day(series.time) for series in train]
    paid = [selling_price(plant, np.array(series["price"])) for series in train]
    price = _fit_chain(hours, [known_prices(series, delay_hours) for series in train], paid, PRICE_QUANTILES)
    winds = [series["wind_mw"] for series in train]
    wind = _fit_chain(hours, winds, winds, WIND_QUANTILES)

    grid = Grid(turbine_stages(plant), CHARGES, geometric_levels(plant, GAS_LEVELS), part_load=True)
    shape = (len(price.means), len(wind.means))
    values = new_tables(grid, shape[0] * shape[1]).reshape(*shape, grid.stages, CHARGES, GAS_LEVELS)
    after = np.empty((24, *values.shape))
    for _ in range(MOST_DAYS):
        before = values
        for hour in reversed(range(24)):
            over_wind = wind.transitions[hour] @ values.reshape(*shape, -1)
            after[hour] = (price.transitions[hour] @ over_wind.reshape(shape[0], -1)).reshape(values.shape)
            values = after[hour].copy()
            _back_one_hour(plant, grid, price.means, wind.means, gamma, values)
        if np.abs(values - before).max() <= TOLERANCE * np.abs(values).max():
            break
    return price, wind, grid.gas_lb, after


def _fit_chain(
    hours: list[np.ndarray], seen: list[np.ndarray], outcomes: list[np.ndarray], quantiles: Sequence[float]
) -> Chain:
    """The lists hold an array for each series. `seen` decides the bins."""
    every = np.concatenate(seen)
    # Edges are values that occurred, and the highest is none, so that no bin is empty.
    edges = np.unique(np.quantile(every, quantiles, method="lower"))
    edges = edges[edges < every.max()]
    count = len(edges) + 1
    counts = np.zeros((24, count, count))
    for hour, values in zip(hours, seen, strict=True):
        bins = np.searchsorted(edges, values)
        np.add.at(counts, (hour[:-1], bins[:-1], bins[1:]), 1)
    pooled = counts.sum(axis=0) + 1e-9 * np.eye(count)
    counts += POOLED_COUNTS * pooled / pooled.sum(axis=1, keepdims=True)
    bins = np.searchsorted(edges, every)
    means = np.bincount(bins, np.concatenate(outcomes)) / np.bincount(bins)
    return Chain(edges, counts / counts.sum(axis=2, keepdims=True), means)


@exact
def _back_one_hour(
    plant: Plant, grid: Grid, prices: np.ndarray, winds_mw: np.ndarray, gamma: float, values: np.ndarray
) -> None:
    for p in range(len(prices)):
        for w in range(len(winds_mw)):
            sweep(plant, grid, prices[p : p + 1], winds_mw[w : w + 1], gamma, values[p, w], values[p, :0])
