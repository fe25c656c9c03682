"""No baseline assumes a currency, or that the median price is a typical one."""

import numpy as np
import pytest

from tests.systems.p2g.baselines.markets import market, score, settings_with, spiky_market

TRAIN, TEST = spiky_market(400, seed=1), spiky_market(200, seed=3)
COSTS = {
    "plant.turbine.maintenance_cost": 33e6,
    "plant.battery.cost_per_mwh": 300_000,
    "plant.p2g.cost_per_hour": 300,
    "plant.p2g.cost_per_kg": 0.03375,
}


def gain(name, change, rate=1):
    """In dollars, on the markets with `change` made to their prices."""
    train, test = (market(rate * change(each["price"]), each["wind_mw"]) for each in (TRAIN, TEST))
    costs = {key: rate * cost for key, cost in COSTS.items()}
    settings = settings_with(costs | {"observation.forecasts": "fitted"})
    return (score(name, settings, test, [train])[0] - test["price"] @ test["wind_mw"]) / rate


@pytest.mark.parametrize("name", ["rule", "mpc", "sdp"])
def test_a_controller_gains_the_same_in_any_currency(name):
    gains = [gain(name, np.copy, rate) for rate in (1, 2**-10, 2**14)]
    assert gains == pytest.approx([gains[0]] * 3, rel=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        lambda price: (price - 75).clip(0.01),
        lambda price: np.where(np.arange(len(price)) // 60 % 2, price, -np.abs(price) / 10),
        lambda price: np.where(price > 500, 16_600, price),
    ],
    ids=["mostly-near-zero", "negative-for-days", "capped-at-16600"],
)
def test_each_controller_gains_most_of_what_is_possible_in_an_odd_market(change):
    possible = gain("optimum", change)
    shares = {name: gain(name, change) / possible for name in ("rule", "mpc", "sdp")}
    assert min(shares.values()) > 0.6, shares
