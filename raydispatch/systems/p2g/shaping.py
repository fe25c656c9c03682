"""The reward that training sees: the hour's profit plus every shaping that is on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raydispatch.compiled import exact
from raydispatch.series.model import Series
from raydispatch.systems.p2g import settings
from raydispatch.systems.p2g.plant import Hour, Plant, State
from raydispatch.systems.p2g.values import HourlyValues, hourly_values, locate_charge, locate_gas, gas_levels, mean_values


class Shaping(NamedTuple):
    soc_weight: float
    soc_limit: float
    inactivity_weight: float
    cost_attribution: bool
    subtract_wind_revenue: bool
    gas_per_lb: float
    battery_per_mwh: float
    auto: bool
    hindsight: bool
    gas_levels_lb: np.ndarray
    values: HourlyValues
    """With hindsight, a row for each row of the market. Otherwise one row, for all hours."""


def build_shaping(
    shaping: settings.Shaping, plant: Plant, train: Sequence[Series], played: Sequence[tuple[Series, bool]]
) -> Shaping:
    """`played` is each series of the market, and whether it wraps round."""
    stored, levels = shaping.stored_energy, gas_levels(plant)
    hindsight = stored.auto and stored.hindsight
    battery_per_mwh = stored.battery_value
    values = HourlyValues(
        np.zeros((1, 2, len(levels)), np.float32), np.zeros((1, 1), np.float32), np.zeros(1, np.float32)
    )
    if hindsight:
        each = [hourly_values(plant, series["price"], series["wind_mw"], wrap) for series, wrap in played]
        values = HourlyValues(*map(np.concatenate, zip(*each, strict=True)))
    elif stored.auto:
        mean = mean_values(plant, tuple(train))
        values.gas[:] = mean.gas
        battery_per_mwh += mean.battery_per_mwh
    return Shaping(
        shaping.soc_penalty.weight,
        shaping.soc_penalty.limit,
        shaping.inactivity_penalty.weight,
        shaping.cost_attribution,
        shaping.subtract_wind_revenue,
        stored.gas_value,
        float(battery_per_mwh),
        stored.auto,
        hindsight,
        levels,
        values,
    )


@exact
def cheap_hours(price: np.ndarray, rate: float, threshold: float) -> np.ndarray:
    """The hours in which the inactivity penalty can fall due."""
    cheap, mean = np.empty(len(price), np.bool_), price[0]
    for hour in range(len(price)):
        mean += rate * (price[hour] - mean)
        cheap[hour] = price[hour] <= threshold * mean
    return cheap


@exact
def _gas_worth(shaping: Shaping, row: int, state: State) -> float:
    gas, on = shaping.values.gas, int(state.turbine_hours > 0)
    below, part = locate_gas(shaping.gas_levels_lb, state.gas_lb)
    return (1 - part) * gas[row, on, below] + part * gas[row, on, below + 1]


@exact
def _worth_in_hindsight(shaping: Shaping, plant: Plant, row: int, state: State) -> float:
    battery = shaping.values.battery
    below, part = locate_charge(plant, state.battery_soc)
    return _gas_worth(shaping, row, state) + (1 - part) * battery[row, below] + part * battery[row, below + 1]


@exact
def shaped_reward(
    shaping: Shaping,
    plant: Plant,
    row: int,
    price: float,
    wind_mw: float,
    cheap: bool,
    before: State,
    hour: Hour,
    ledger: float,
) -> tuple[float, float]:
    """The reward, and cost attribution's ledger afterwards."""
    reward, after = hour.profit, hour.state

    fill = after.gas_lb / plant.p2g.store_lb
    reward -= shaping.soc_weight * max((shaping.soc_limit - fill) / shaping.soc_limit, 0.0)

    if cheap and hour.p2g_mw == 0 and wind_mw >= plant.p2g.min_mw:
        reward -= shaping.inactivity_weight

    if shaping.cost_attribution:
        handed_back = hour.p2g_cost + hour.p2g_mw * price
        charged = ledger * hour.fuel_lb / before.gas_lb if hour.fuel_lb > 0 else 0.0
        reward += handed_back - charged
        ledger += handed_back - charged

    reward += shaping.gas_per_lb * (after.gas_lb - before.gas_lb)
    reward += shaping.battery_per_mwh * (after.battery_soc - before.battery_soc) * plant.battery.capacity_mwh
    if shaping.hindsight:
        reward += _worth_in_hindsight(shaping, plant, row + 1, after) - shaping.values.expected[row]
        reward -= _worth_in_hindsight(shaping, plant, row, before)
    elif shaping.auto and after.gas_lb != before.gas_lb:
        reward += _gas_worth(shaping, 0, after) - _gas_worth(shaping, 0, before)

    if shaping.subtract_wind_revenue:
        reward -= wind_mw * price
    return reward, ledger
