"""What the plant's devices cost to own, and whether they pay. The wind farm is there already."""

import math
from typing import NamedTuple

import numpy as np

from raydispatch.core.errors import SettingError
from raydispatch.series.model import Series
from raydispatch.systems.finance import (
    HOURS_PER_YEAR,
    Purchase,
    covers_a_year,
    net_present_value,
    payback_years,
)
from raydispatch.systems.p2g.settings import Settings

DEVICE_COSTS = {name: f"{name}_capital_cost" for name in ("battery", "p2g", "store", "turbine")}
LIFETIME_METRICS = ("net_present_value", "payback_years")
CAPITAL_METRICS = (
    *("capital_cost", "net_profit", "net_gain", "investment", "cash_flow"),
    *LIFETIME_METRICS,
    *DEVICE_COSTS.values(),
)


class Part(NamedTuple):
    """Something with a price of its own."""

    device: str
    group: str
    """Its group of settings under `economics`."""
    price_name: str
    size: float
    """In the unit that the price is for."""


def parts(settings: Settings) -> list[Part]:
    """A battery needs both energy and power to be one, and a store needs a device to connect to."""
    battery, p2g, turbine_mw = settings.plant.battery, settings.plant.p2g, settings.plant.turbine.max_mw
    return [
        Part("battery", "battery", "capital_per_kwh", 1000 * battery.capacity_mwh * battery.is_built),
        Part("battery", "inverter", "capital_per_kw", 1000 * battery.max_mw * battery.is_built),
        Part("p2g", "p2g", "capital_per_kw", 1000 * p2g.max_mw),
        Part("store", "store", "capital_per_lb", p2g.store_lb if p2g.max_mw or turbine_mw else 0.0),
        Part("turbine", "turbine", "capital_per_kw", 1000 * turbine_mw),
    ]


def missing_prices(settings: Settings) -> list[str]:
    """Lists the prices that are still in euros, with no exchange rate to turn them into the market's."""
    economics, listed = settings.economics, parts(settings)
    if economics.exchange_rate is not None:
        return []
    left = [part for part in listed if getattr(economics, part.group).is_default(part.price_name)]
    # Who has asked for nothing gets no capital figure, even the zeros of a plant with no device.
    asked = left != listed or economics.objective == "net_profit"
    return [f"economics.{part.group}.{part.price_name}" for part in left if part.size or not asked]


def check_priced(settings: Settings) -> None:
    """For a study that needs capital figures."""
    if missing := missing_prices(settings):
        raise SettingError(
            "economics.exchange_rate",
            "the devices' default prices are in euros, and can't be taken from profits in another currency. "
            "Set this to the units of your market's currency that a euro buys (1 for euros), or give "
            f"{', '.join(missing)} in that currency.",
        )


def accounts(settings: Settings, series: Series, profit: float) -> dict[str, float]:
    """Returns `hours`, and those of `CAPITAL_METRICS` that can be known for this profit on these hours."""
    if missing_prices(settings):
        return {"hours": len(series)}
    economics, years = settings.economics, len(series) / HOURS_PER_YEAR
    costs, investment, upkeep = dict.fromkeys(DEVICE_COSTS.values(), 0.0), 0.0, 0.0
    for part in parts(settings):
        asset = getattr(economics, part.group)
        price = part.size * getattr(asset, part.price_name) * (economics.exchange_rate or 1.0)
        bought = Purchase(price, economics.discount_rate, asset.life_years, asset.fixed_share)
        costs[DEVICE_COSTS[part.device]] += years * (bought.yearly_capital + bought.yearly_upkeep)
        investment += price
        upkeep += years * bought.yearly_upkeep

    capital_cost, gain = sum(costs.values()), profit - _wind_revenue(settings, series)
    net_gain, cash_flow = gain - capital_cost, gain - upkeep
    found = {
        "capital_cost": capital_cost,
        "net_profit": profit - capital_cost,
        "net_gain": net_gain,
        "investment": investment,
        "cash_flow": cash_flow,
    }
    if economics.stands_for_a_year or covers_a_year(series):
        found["net_present_value"] = net_present_value(
            net_gain / years, economics.discount_rate, economics.horizon_years
        )
        if investment and math.isfinite(payback := payback_years(investment, cash_flow / years)):
            found["payback_years"] = payback
    return found | costs | {"hours": len(series)}


def _wind_revenue(settings: Settings, series: Series) -> float:
    """Summed as a replay sums it, so that an idle plant gains exactly nothing."""
    price = series["price"].clip(0.0 if settings.plant.curtail else -np.inf)
    return float((np.minimum(series["wind_mw"], settings.plant.most_sold_mw) * price).sum())
