"""Price thresholds that follow the recent prices, tuned on the training data alone."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from raydispatch.core.compiled import exact
from raydispatch.series.model import Series
from raydispatch.systems.contract import Period
from raydispatch.systems.p2g.actions import BATTERY, P2G, TURBINE
from raydispatch.systems.p2g.dynamic_program import SLIVER
from raydispatch.systems.p2g.forecasts import known_prices
from raydispatch.systems.p2g.plant import (
    Conditions,
    Plant,
    State,
    battery_ratings_mw,
    battery_request,
    build_plant,
    empty,
    first_state,
    full_burn_lb,
    full_load_lb,
    headroom_mw,
    run_battery,
    selling_price,
    step,
)
from raydispatch.systems.p2g.settings import Settings

POPULATION, GENERATIONS = 48, 150


class Rule(NamedTuple):
    """Thresholds hold as given while the trailing mean of the price's size is `usual_price`."""

    usual_price: float
    charge_below: float
    discharge_above: float
    p2g_below: float
    start_above: float
    run_on_above: float
    charge_follows: float
    """The share of the threshold that moves with the trailing mean."""
    discharge_follows: float
    p2g_follows: float
    turbine_follows: float
    battery_mean_hours: float
    gas_mean_hours: float
    p2g_easing: float
    """The share by which a store with plenty of gas lowers the threshold."""
    turbine_easing: float
    plenty_lb: float
    """Half of the easing is reached here."""
    start_from_lb: float
    top_up_mw: float
    """The battery makes up this much, at most, of what the wind lacks for P2G's least load."""


def control(settings: Settings, period: Period, train: Sequence[Series]) -> np.ndarray:
    """Returns each hour's requests. They depend on nothing later than their hour."""
    plant, delay_hours = build_plant(settings.plant), settings.observation.price_delay_hours
    rule = _tuned(plant, tuple(train), delay_hours)
    series = period.whole.part(period.rows)
    known = known_prices(period.whole, delay_hours)[: period.rows.stop]
    requests = np.empty((len(series), 3))
    _follow(plant, rule, first_state(plant, period), known, series["price"], series["wind_mw"], requests)
    return requests


@lru_cache(maxsize=8)
def _tuned(plant: Plant, train: tuple[Series, ...], delay_hours: int) -> Rule:
    """Seeded differential evolution for the most profit over the training files, each from an empty plant."""
    prices = np.sort(selling_price(plant, np.concatenate([series["price"] for series in train])))
    usual_price = float(np.abs(prices).mean()) or 1.0
    # Thresholds are searched by rank, so that any currency and any spread of prices is the same problem.
    never = 100 * max(np.abs(prices).max(), usual_price)
    ranks = np.concatenate([[0, 0.01], np.linspace(0.03, 0.97, len(prices)), [0.99, 1]])
    ranked = np.concatenate([[-never, prices[0] - usual_price], prices, [prices[-1] + usual_price, never]])
    hour_lb = min(full_load_lb(plant), plant.p2g.store_lb) or plant.p2g.store_lb

    def decode(shares: np.ndarray) -> Rule:
        battery_span, gas_span, p2g_easing, turbine_easing, plenty, reserve, top_up = shares[9:].tolist()
        return Rule._make(
            [
                usual_price,
                *np.interp(shares[:5], ranks, ranked).tolist(),
                *shares[5:9].tolist(),
                2 * 200**battery_span,
                12 * 200**gas_span,
                p2g_easing,
                turbine_easing,
                hour_lb * (plant.p2g.store_lb / hour_lb) ** plenty,
                reserve * min(3 * full_burn_lb(plant), plant.p2g.store_lb),
                top_up * plant.p2g.min_mw,
            ]
        )

    requests, start = np.empty((max(map(len, train)), 3)), empty(plant)
    markets = [(known_prices(series, delay_hours), series["price"], series["wind_mw"]) for series in train]

    def loss(shares: np.ndarray) -> float:
        rule = decode(shares)
        return -sum(_follow(plant, rule, start, *market, requests) for market in markets)

    generator = np.random.default_rng(0)
    first = generator.random((POPULATION, len(Rule._fields) - 1))
    # Half start out buying low and selling high, and one leaves everything off: the rule can't lose to that.
    first[::2, :5] = first[::2, :5] / 2 + [0, 0.5, 0, 0.5, 0.5]
    first[0, :14] = [0, 1, 0, 1, 1, *[0] * 9]
    found = differential_evolution(
        loss,
        [(0, 1)] * first.shape[1],
        maxiter=GENERATIONS,
        init=first,
        tol=0,
        polish=False,
        rng=generator,
        strategy="currenttobest1bin",
        recombination=0.9,
        mutation=(0.4, 0.9),
    )
    return decode(found.x)


@exact
def _follow(
    plant: Plant,
    rule: Rule,
    state: State,
    known: np.ndarray,
    price: np.ndarray,
    wind_mw: np.ndarray,
    requests: np.ndarray,
) -> float:
    """Fills in the requests from the `known` prices, and gives their profit.

    `known` may begin before the other arrays. Those earlier hours only feed the trailing means.
    """
    profit = battery_drift = gas_drift = 0.0
    most_taken_mw, most_drawn_mw = battery_ratings_mw(plant.battery)
    earlier = len(known) - len(price)
    for hour in range(-earlier, len(price)):
        worth = selling_price(plant, known[earlier + hour])
        drift = abs(worth) / rule.usual_price - 1
        battery_drift += (drift - battery_drift) / rule.battery_mean_hours
        gas_drift += (drift - gas_drift) / rule.gas_mean_hours
        if hour < 0:
            continue
        wind, plenty = wind_mw[hour], state.gas_lb / (state.gas_lb + rule.plenty_lb)

        running = state.turbine_hours > 0
        burn_above = (rule.run_on_above if running else rule.start_above) * (1 - rule.turbine_easing * plenty)
        burning = worth > burn_above * (1 + rule.turbine_follows * gas_drift)
        burning &= running or state.gas_lb >= rule.start_from_lb
        burning &= headroom_mw(plant, wind) > plant.turbine.low_load_mw
        # Spilled wind is free, so P2G pays for only the rest of its load.
        spilled_mw, load_mw = max(wind - plant.grid_limit_mw, 0.0), min(wind, plant.p2g.max_mw)
        paid = worth * max(1 - spilled_mw / load_mw, 0.0) if load_mw > 0 else worth
        making = paid < rule.p2g_below * (1 + rule.p2g_follows * gas_drift) * (1 - rule.p2g_easing * plenty)

        battery_mw, charge_below = 0.0, rule.charge_below * (1 + rule.charge_follows * battery_drift)
        lacking_mw = plant.p2g.min_mw * (1 + SLIVER) - wind
        if spilled_mw == 0 and worth > rule.discharge_above * (1 + rule.discharge_follows * battery_drift):
            battery_mw = most_drawn_mw
        elif (
            making
            and not burning
            and 0 < lacking_mw < rule.top_up_mw
            and lacking_mw <= run_battery(plant, Conditions(worth, wind), np.inf, state.battery_soc)[0]
        ):
            battery_mw = battery_request(plant, lacking_mw)
        elif worth < charge_below:
            battery_mw = -most_taken_mw
        elif spilled_mw > making * load_mw and charge_below > 0:
            battery_mw = making * load_mw - spilled_mw

        turbine_mw, p2g_mw = burning * plant.turbine.max_mw, making * plant.p2g.max_mw
        requests[hour, TURBINE], requests[hour, P2G], requests[hour, BATTERY] = turbine_mw, p2g_mw, battery_mw
        done = step(plant, state, price[hour], wind, turbine_mw, p2g_mw, battery_mw)
        state, profit = done.state, profit + done.profit
    return profit
