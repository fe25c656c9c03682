"""The reward that training sees: the hour's profit plus every shaping that is on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raydispatch.core.compiled import exact, traceable, uncounted
from raydispatch.series.model import Series
from raydispatch.systems.p2g.dynamic_program import gas_value
from raydispatch.systems.p2g.plant import Conditions, Dispatch, Plant, State, run_p2g, sale
from raydispatch.systems.p2g.settings import Settings
from raydispatch.systems.p2g.values import gas_levels, hourly_values, mean_values

traceable(__name__)


class ShapingParams(NamedTuple):
    soc_weight: float
    soc_limit: float
    inactivity_weight: float
    cheap: np.ndarray
    """For each row of the market, whether the inactivity penalty can fall due."""
    cost_attribution: bool
    subtract_wind_revenue: bool
    gas_levels_lb: np.ndarray
    gas_worth: np.ndarray
    """A store's worth at each level: a row for each row of the market, or one row for all."""
    battery_per_mwh: np.ndarray
    """Rows likewise."""


def build_shaping(
    settings: Settings, plant: Plant, train: Sequence[Series], played: Sequence[Series], augmented: int = 0
) -> ShapingParams:
    """The last `augmented` of the series played were made from the others by data augmentation."""
    shaping, stored, levels = settings.shaping, settings.shaping.stored_energy, gas_levels(plant)
    gas, battery = np.zeros((1, len(levels))), np.zeros(1)
    if stored.auto and stored.window_hours:
        each = [_local_values(settings, plant, s, i >= len(played) - augmented) for i, s in enumerate(played)]
        gas, battery = map(np.concatenate, zip(*each, strict=True))
    elif stored.auto:
        mean = mean_values(plant, train)
        gas[0], battery[0] = mean.gas, mean.battery_per_mwh
    gas *= stored.gas_share
    gas += stored.gas_value * levels
    penalty = shaping.inactivity_penalty
    cheap = [np.append(cheap_hours(s["price"], penalty.rate, penalty.threshold), False) for s in played]
    return ShapingParams(
        shaping.soc_penalty.weight,
        shaping.soc_penalty.limit,
        penalty.weight,
        np.concatenate(cheap),
        shaping.cost_attribution,
        shaping.subtract_wind_revenue,
        levels,
        gas,
        battery + stored.battery_value,
    )


def usual_gas_cost(plant: Plant, series: Sequence[Series]) -> float:
    """What cost attribution would put on the ledger for a lb made at full load and at the median price."""
    now = Conditions(float(np.median(np.concatenate([each["price"] for each in series]))), np.inf)
    load_mw, made_lb, cost = run_p2g(plant, now, plant.p2g.max_mw, 0.0, 0.0)
    return (cost - sale(plant, now, 0.0, -load_mw)) / made_lb if made_lb else 0.0


def _local_values(
    settings: Settings, plant: Plant, series: Series, is_augmented: bool
) -> tuple[np.ndarray, np.ndarray]:
    # If the series repeated, gas in December would be valued by the previous January's spikes.
    # Mirrored, it is valued as if the recent market went on.
    hourly = hourly_values(plant, series, "mirrored" if settings.training.wraps(len(series)) else "nothing")
    gas, battery = (_smoothed(part, settings.shaping.stored_energy.window_hours) for part in hourly)
    caution = settings.training.augmentation_caution if is_augmented else 0
    shares = 1 - caution * np.sqrt(gas_levels(plant)[:-1] / plant.p2g.store_lb)
    gas[:, 1:] = np.cumsum(np.diff(gas) * shares, axis=1)
    return gas, battery


def _smoothed(hourly: np.ndarray, window_hours: int) -> np.ndarray:
    """Centred means, with the market's extra row for the end."""
    hours, window = len(hourly), min(window_hours, len(hourly))
    rows = np.clip(np.arange(-1, hours + window) - window // 2, 0, hours - 1)
    totals = np.cumsum(hourly[rows], axis=0, dtype=float)
    return (totals[window:] - totals[:-window]) / window


@exact
def cheap_hours(price: np.ndarray, rate: float, threshold: float) -> np.ndarray:
    """The hours whose price is at most `threshold` times its running mean."""
    cheap, mean = np.empty(len(price), np.bool_), price[0]
    for hour in range(len(price)):
        mean += rate * (price[hour] - mean)
        cheap[hour] = price[hour] <= threshold * mean
    return cheap


@uncounted
def shaped_reward(
    shaping: ShapingParams,
    plant: Plant,
    row: int,
    now: Conditions,
    before: State,
    done: Dispatch,
    ledger: float,
) -> tuple[float, float]:
    """The reward, and cost attribution's ledger afterwards."""
    reward, after = done.profit, done.state

    fill = after.gas_lb / plant.p2g.store_lb
    reward -= shaping.soc_weight * max((shaping.soc_limit - fill) / shaping.soc_limit, 0.0)

    if shaping.cheap[row] and done.p2g_mw == 0 and now.wind_mw >= plant.p2g.min_mw:
        reward -= shaping.inactivity_weight

    if shaping.cost_attribution:
        handed_back = done.p2g_cost - sale(plant, now, now.wind_mw + done.battery_mw, -done.p2g_mw)
        charged = ledger * done.fuel_lb / before.gas_lb if done.fuel_lb > 0 else 0.0
        reward += handed_back - charged
        ledger += handed_back - charged

    row = min(row, len(shaping.gas_worth) - 1)
    if after.gas_lb != before.gas_lb:
        levels, worth = shaping.gas_levels_lb, shaping.gas_worth[row]
        reward += gas_value(levels, worth, after.gas_lb) - gas_value(levels, worth, before.gas_lb)
    stored_mwh = (after.battery_soc - before.battery_soc) * plant.battery.capacity_mwh
    reward += shaping.battery_per_mwh[row] * stored_mwh

    if shaping.subtract_wind_revenue:
        reward -= sale(plant, now, 0.0, now.wind_mw)
    return reward, ledger
