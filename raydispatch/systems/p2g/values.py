"""What stored gas and battery charge are worth, by dynamic programming backwards over a series."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from raydispatch.compiled import exact
from raydispatch.series.model import Series
from raydispatch.systems.p2g.plant import Plant, run_battery, run_p2g, run_turbine, selling_price

BATTERY_LEVELS = 9
GAS_GRID_GROWTH = 1.06
SETTLING_HOURS = 8760
"""What follows a series is at least this long, so that no end is in sight."""
Sequel = Literal["repeated", "mirrored", "nothing"]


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


def gas_levels(plant: Plant) -> np.ndarray:
    """Fine near empty, where the worth bends most, but never finer than an hour of P2G makes."""
    p2g = plant.p2g
    spacing = max(p2g.max_mw * p2g.efficiency * p2g.lb_per_mwh, p2g.store_lb / 10_000)
    levels = [0.0]
    while levels[-1] + spacing * (1 + GAS_GRID_GROWTH) < p2g.store_lb:
        levels.append(levels[-1] + spacing)
        spacing *= GAS_GRID_GROWTH
    return np.array([*levels, p2g.store_lb])


@lru_cache(maxsize=4)
def hourly_values(plant: Plant, series: Series, sequel: Sequel = "repeated") -> HourlyValues:
    """`sequel` is what follows the series' end. Only where nothing does is a store worthless there."""
    levels, price, wind_mw = gas_levels(plant), series["price"], series["wind_mw"]
    values = HourlyValues(np.zeros((len(series), len(levels)), np.float32), np.zeros(len(series), np.float32))
    future = np.zeros((2, BATTERY_LEVELS, len(levels)))
    later = (price[::-1].copy(), wind_mw[::-1].copy()) if sequel == "mirrored" else (price, wind_mw)
    for _ in range(0 if sequel == "nothing" else -(-SETTLING_HOURS // len(series))):
        _sweep(plant, *later, levels, future, values)
    _sweep(plant, price, wind_mw, levels, future, values)
    return values


def mean_values(plant: Plant, train: Sequence[Series]) -> MeanValues:
    each = [hourly_values(plant, series) for series in train]
    hours = sum(map(len, train))
    gas = np.sum([values.gas.sum(axis=0, dtype=float) for values in each], axis=0)
    battery = sum(values.battery_per_mwh.sum(dtype=float) for values in each)
    return MeanValues(gas_levels(plant), gas / hours, float(battery / hours))


@exact
def locate_gas(levels: np.ndarray, gas_lb: float) -> tuple[int, float]:
    """The level at or below an amount, and how far that lies towards the next."""
    below, above = 0, len(levels) - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if levels[middle] <= gas_lb else (below, middle)
    return below, (gas_lb - levels[below]) / (levels[above] - levels[below])


@exact
def locate_charge(plant: Plant, soc: float) -> tuple[int, float]:
    position = (soc - plant.battery.min_soc) / (plant.battery.max_soc - plant.battery.min_soc)
    below = min(int(position * (BATTERY_LEVELS - 1)), BATTERY_LEVELS - 2)
    return below, position * (BATTERY_LEVELS - 1) - below


@exact
def _sweep(
    plant: Plant,
    price: np.ndarray,
    wind_mw: np.ndarray,
    levels: np.ndarray,
    future: np.ndarray,
    values: HourlyValues,
) -> None:
    """Takes `future`, by turbine, charge and gas, back to the first hour, each device off or flat out."""
    battery, count = plant.battery, len(levels)
    burn_mw, burn_cost, burn_part = np.empty((2, count)), np.empty((2, count)), np.empty((2, count))
    burn_below = np.empty((2, count), np.int64)
    for on in range(2):
        for g in range(count):
            burn_mw[on, g], fuel_lb, cost = run_turbine(plant.turbine, np.inf, levels[g], float(on))
            burn_cost[on, g] = cost if burn_mw[on, g] > 0 else np.inf
            burn_below[on, g], burn_part[on, g] = locate_gas(levels, levels[g] - fuel_lb)
    per_lb = 1 / (levels[1:] - levels[:-1])
    resting, burning = np.empty((BATTERY_LEVELS, count)), np.empty((BATTERY_LEVELS, count))
    idle = np.empty(count)

    for hour in range(len(price) - 1, -1, -1):
        _record(plant, future, values, hour)
        worth = selling_price(plant, price[hour])
        for b in range(BATTERY_LEVELS):
            soc = battery.min_soc + (battery.max_soc - battery.min_soc) * b / (BATTERY_LEVELS - 1)
            resting[b], burning[b] = -np.inf, -np.inf
            for direction in range(-1, 2):
                battery_mw, after, wear = run_battery(battery, direction * battery.max_mw, soc, wind_mw[hour])
                below, part = locate_charge(plant, after)
                earned = battery_mw * worth - wear
                for g in range(count):
                    idle[g] = earned + (1 - part) * future[0, below, g] + part * future[0, below + 1, g]
                    resting[b, g] = max(resting[b, g], idle[g])
                    running = earned + (1 - part) * future[1, below, g] + part * future[1, below + 1, g]
                    burning[b, g] = max(burning[b, g], running)
                load_mw, made_lb, cost = run_p2g(plant.p2g, np.inf, 0.0, wind_mw[hour] + battery_mw)
                if load_mw > 0:
                    for g in range(count - 1):
                        gained = made_lb * per_lb[g] * (idle[g + 1] - idle[g]) - load_mw * worth - cost
                        resting[b, g] = max(resting[b, g], idle[g] + gained)

        empty_plant = resting[0, 0]
        for on in range(2):
            for b in range(BATTERY_LEVELS):
                for g in range(count):
                    below, part = burn_below[on, g], burn_part[on, g]
                    burnt = (1 - part) * burning[b, below] + part * burning[b, below + 1]
                    burnt += burn_mw[on, g] * worth - burn_cost[on, g]
                    future[on, b, g] = max(resting[b, g], burnt) - empty_plant


@exact
def _record(plant: Plant, future: np.ndarray, values: HourlyValues, hour: int) -> None:
    usable_mwh = (plant.battery.max_soc - plant.battery.min_soc) * plant.battery.capacity_mwh
    middle, full_battery = BATTERY_LEVELS // 2, 0.0
    for g in range(future.shape[2]):
        values.gas[hour, g] = future[0, middle, g] - future[0, middle, 0]
        full_battery += (future[0, -1, g] - future[0, 0, g]) / future.shape[2]
    values.battery_per_mwh[hour] = full_battery / usable_mwh if usable_mwh else 0.0
