import numpy as np
import pytest

from raydispatch.systems.p2g import baselines
from tests.systems.p2g.baselines.markets import market, score, settings_with, spiky_market

TRAIN = [spiky_market(400, seed=1), spiky_market(200, seed=2)]
TEST = spiky_market(300, seed=3)
NOW = 150
PERFECT = {"observation.forecasts": "perfect"}


def requests_of(name, series, values):
    return baselines.plan(name, settings_with(PERFECT | values), series, TRAIN).requests


@pytest.mark.parametrize(
    ("name", "values", "sees_hours"),
    [
        ("rule", {}, 0),
        ("sdp", {}, 0),
        ("mpc", {"observation.forecasts": "fitted"}, 0),
        ("mpc", {}, 24),
        ("mpc", {"observation.forecast_hours": [1, 4], "observation.forecast_noise": 0.3}, 4),
    ],
)
def test_it_reads_no_later_wind_no_price_past_its_forecasts_and_not_the_end(name, values, sees_hours):
    known = NOW + 1 + sees_hours
    other = spiky_market(known + 5, seed=4)
    price = np.concatenate([TEST["price"][:known], 10 * other["price"][known:]])
    wind_mw = np.concatenate([TEST["wind_mw"][: NOW + 1], other["wind_mw"][NOW + 1 :]])
    before, after = requests_of(name, TEST, values), requests_of(name, market(price, wind_mw), values)
    assert np.array_equal(before[: NOW + 1], after[: NOW + 1])
    assert not np.array_equal(before[: len(after)], after)


def test_mpc_keeps_its_battery_for_a_spike_only_if_it_is_forecast():
    series = market([0] * 4 + [1000] * 2 + [900] * 4 + [9000] * 2, [30] * 4 + [0] * 8)
    drawn_late = [
        requests_of("mpc", series, {"observation.forecast_hours": [lead]})[4:10, 2].max() <= 0
        for lead in (1, 12)
    ]
    assert drawn_late == [False, True]


def test_noise_costs_mpc_profit():
    noisy = settings_with(PERFECT | {"observation.forecast_noise": 3})
    assert score("mpc", noisy, TEST, TRAIN)[0] < score("mpc", settings_with(PERFECT), TEST, TRAIN)[0]


@pytest.mark.parametrize(("name", "least_share"), [("rule", 0.7), ("mpc", 0.8)])
def test_it_earns_most_of_the_uplift_on_fresh_data_and_uses_gas(name, least_share):
    settings = settings_with(PERFECT)
    wind, battery, best, profit = (
        score(each, settings, TEST, TRAIN)[0] for each in ("wind-only", "battery-only", "optimum", name)
    )
    assert profit > battery
    assert (profit - wind) / (best - wind) > least_share


@pytest.mark.parametrize("name", baselines.NAMES)
@pytest.mark.parametrize("price", [0, 40, -40])
def test_a_plant_with_no_devices_on_a_flat_market_earns_the_wind(name, price):
    nothing = {f"plant.{device}.max_mw": 0 for device in ("turbine", "p2g", "battery")}
    settings = settings_with(nothing | {"plant.battery.capacity_mwh": 0, "plant.curtail": True})
    profit, bound = score(name, settings, market([price] * 5, 10))
    assert profit == 50 * max(price, 0)
    assert bound is None or bound == pytest.approx(profit)
