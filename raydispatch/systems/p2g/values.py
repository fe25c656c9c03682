"""What stored gas and battery charge are worth, by dynamic programming backwards over a series."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from raydispatch.series.model import Series
from raydispatch.systems.p2g.dynamic_program import Grid, new_tables, sweep
from raydispatch.systems.p2g.plant import Plant, full_load_lb, usable_mwh

BATTERY_LEVELS = 9
GAS_GRID_GROWTH = 1.06
SETTLING_HOURS = 8760
"""What follows a series is at least this long, so that no end is in sight."""
HOURS_AT_ONCE = 256
"""Whole tables take 8 kB an hour, so a long series is summarised in pieces."""
Continuation = Literal["repeated", "mirrored", "nothing"]


class HourlyValues(NamedTuple):
    """The best future profit from a store, over that from an empty one, at the end of each hour."""

    gas: np.ndarray
    """By hour and gas level."""
    battery_per_mwh: np.ndarray


class MeanValues(NamedTuple):
    """The same, averaged over the hours: the values of `stored_energy.auto`."""

    gas_levels_lb: np.ndarray
    gas: np.ndarray
    """The worth of a store at each of those levels; concave, but for the first few thousand lb."""
    battery_per_mwh: float


def gas_levels(plant: Plant, growth: float = GAS_GRID_GROWTH) -> np.ndarray:
    """Levels are close near empty, where the worth bends most, but at least an hour of P2G apart."""
    p2g = plant.p2g
    spacing = max(full_load_lb(plant), p2g.store_lb / 10_000)
    levels = [0.0]
    while levels[-1] + spacing * (1 + growth) < p2g.store_lb:
        levels.append(levels[-1] + spacing)
        spacing *= growth
    return np.array([*levels, p2g.store_lb])


@lru_cache(maxsize=4)
def hourly_values(plant: Plant, series: Series, continuation: Continuation = "repeated") -> HourlyValues:
    """`continuation` is what follows the series. Only if nothing does is a store worthless at its end."""
    levels, price, wind_mw = gas_levels(plant), series["price"], series["wind_mw"]
    grid = _on_off_grid(levels)
    future, no_tables = new_tables(grid, 1)[0], new_tables(grid, 0)
    later = (price[::-1].copy(), wind_mw[::-1].copy()) if continuation == "mirrored" else (price, wind_mw)
    for _ in range(0 if continuation == "nothing" else -(-SETTLING_HOURS // len(series))):
        sweep(plant, grid, *later, 1.0, future, no_tables)

    values = HourlyValues(np.zeros((len(series), len(levels)), np.float32), np.zeros(len(series), np.float32))
    for first in reversed(range(0, len(series), HOURS_AT_ONCE)):
        hours = slice(first, first + HOURS_AT_ONCE)
        tables = new_tables(grid, len(price[hours]))
        sweep(plant, grid, price[hours], wind_mw[hours], 1.0, future, tables)
        half_charged, filling = tables[:, 0, BATTERY_LEVELS // 2], tables[:, 0, -1] - tables[:, 0, 0]
        values.gas[hours] = half_charged - half_charged[:, :1]
        values.battery_per_mwh[hours] = filling.mean(axis=1) / (usable_mwh(plant) or np.inf)
    return values


def state_values(plant: Plant, levels: np.ndarray, series: Series, gamma: float, wraps: bool) -> np.ndarray:
    """Returns the worth of every state at the end of every hour.

    A series that `wraps` round is followed by its mirror image, for as far as the discount `gamma` looks.
    """
    later_hours = round(1 / max(1 - gamma, 1 / SETTLING_HOURS)) if wraps else 0
    price, wind_mw = (np.pad(series[name], (0, later_hours), "symmetric") for name in ("price", "wind_mw"))
    grid = _on_off_grid(levels)
    tables = new_tables(grid, len(series))
    sweep(plant, grid, price, wind_mw, gamma, new_tables(grid, 1)[0], tables)
    return tables


def mean_values(plant: Plant, train: Sequence[Series]) -> MeanValues:
    each = [hourly_values(plant, series) for series in train]
    hours = sum(map(len, train))
    gas = np.sum([values.gas.sum(axis=0, dtype=float) for values in each], axis=0)
    battery = sum(values.battery_per_mwh.sum(dtype=float) for values in each)
    return MeanValues(gas_levels(plant), gas / hours, float(battery / hours))


def _on_off_grid(levels: np.ndarray) -> Grid:
    """Each device is off or at full power."""
    return Grid(stages=2, charges=BATTERY_LEVELS, gas_lb=levels)
