import itertools

import numpy as np
import pytest

from raydispatch.series.read import read_series
from raydispatch.systems.p2g import baselines
from raydispatch.systems.p2g.baselines import bound, optimum
from raydispatch.systems.p2g.baselines.optimum import polish
from raydispatch.systems.p2g.plant import build_plant, empty
from raydispatch.systems.p2g.replay import play, replay
from raydispatch.systems.p2g.settings import SCHEMA
from tests.systems.p2g.baselines.markets import market, profit_of, score, settings_with, spiky_market

IDLING = {"baseline.idle_turbine": True}


def test_the_spike_day_has_its_known_optimum_and_idling_earns_more(shared):
    day = read_series(shared("data/spike-day.csv"), SCHEMA)
    profit, limit = score("optimum", settings_with(), day)
    idling, _ = score("optimum", settings_with(IDLING), day)
    assert profit == pytest.approx(93_139, abs=1)
    assert profit * 1.005 < idling <= limit < idling * 1.001
    assert score("battery-only", settings_with(), day)[0] == pytest.approx(63_897, rel=1e-3)


@pytest.mark.slow
def test_four_real_months_reach_the_best_known_schedules(shared):
    months = read_series(shared("data/alberta-2023-jan-apr.csv"), SCHEMA)
    for name, known in {"optimum": 6_200_085, "battery-only": 4_633_491}.items():
        profit, limit = score(name, settings_with(), months)
        assert known * 0.9999 <= profit <= limit < profit * 1.01


def test_only_the_setting_lets_the_turbine_idle_before_a_spike():
    series = market([10] * 7 + [2000], [30] * 6 + [0, 0])
    delivered = {}
    for idle in (False, True):
        settings = settings_with({"baseline.idle_turbine": idle})
        schedule = baselines.plan("optimum", settings, series, [])
        done = replay(settings, series, schedule.requests)
        delivered[idle] = done.steps["turbine_mw"][6]
    assert 0 < delivered[True] < 1e-6
    assert delivered[False] == pytest.approx(2 / 3)
    assert done.metrics["profit"] <= score("optimum", settings_with(), series)[1]


def test_a_turbine_with_only_low_load_still_runs():
    settings, series = settings_with({"plant.turbine.low_load_mw": 40}), market([0] * 5 + [2000], 30)
    assert baselines.plan("optimum", settings, series, []).requests[-1, 0] > 10


def test_a_low_load_that_does_useful_work_is_used():
    settings = settings_with({"plant": {"turbine.low_load_mw": 15, "grid_limit_mw": 14, "battery.max_mw": 0}})
    series = market([0] * 10 + [2000] * 2, [30] * 10 + [0, 0])
    assert baselines.plan("optimum", settings, series, []).requests[-2:, 0].min() > 0


def test_a_battery_without_wear_earns_what_a_hand_sum_gives():
    settings = settings_with({"plant.battery.cost_per_mwh": 0})
    profit, limit = score("battery-only", settings, market([10, 10, 10, 100, 100], [20, 20, 20, 0, 0]))
    assert profit == pytest.approx((60 - 40 / 0.92) * 10 + 40 * 0.92 * 100)
    assert limit == pytest.approx(profit)


def test_no_schedule_of_on_and_off_actions_beats_it():
    settings = settings_with(IDLING | {"plant.turbine.max_mw": 8})
    series = market([-20, 15, 900, 700], [31, 9, 4, 0])
    actions = [(*gas, battery) for gas in [(0, 0), (8, 0), (0, 30)] for battery in (-20.0, 0.0, 20.0)]
    plant = build_plant(settings.plant)
    best = max(
        play(plant, empty(plant), series["price"], series["wind_mw"], np.array(requests))[0]["profit"].sum()
        for requests in itertools.product(actions, repeat=len(series))
    )
    assert score("optimum", settings, series)[0] >= best


def test_p2g_hours_at_exactly_the_least_load_survive_the_replay():
    settings = settings_with()
    series = market(([5.0] * 22 + [1500] * 2) * 4, np.tile([25.3, 7.1, 9.7], 32))
    requests = baselines.plan("optimum", settings, series, []).requests
    load_mw = replay(settings, series, requests).steps["p2g_mw"]
    assert np.isclose(load_mw, 12).any()
    assert np.array_equal(load_mw > 0, requests[:, 1] > 0)


def test_polishing_finds_powers_between_the_levels():
    settings = settings_with({"plant.battery.cost_per_mwh": 0})
    series = market([50, 10, 100], [20, 13, 0])
    requests = np.array([[0, 0, -20.0], [0, 0, -20.0], [0, 0, 20.0]])
    polished = polish(build_plant(settings.plant), series["price"], series["wind_mw"], requests, 1, np.inf)
    assert polished[:, 2] == pytest.approx([13 - 20 / 0.92, -13, 20])


def test_it_gives_the_same_numbers_twice(monkeypatch):
    monkeypatch.setattr(optimum, "optimise", optimum.optimise.__wrapped__)  # Past its cache.
    series = spiky_market(100)
    first, second = (baselines.plan("optimum", settings_with(), series, []) for _ in range(2))
    assert np.array_equal(first.requests, second.requests)
    assert first.bound == second.bound


@pytest.mark.parametrize("rate", [1e-5, 1e6])
def test_the_currency_makes_no_difference(rate):
    series, plant = spiky_market(100), settings_with().plant
    costs = {
        "plant.turbine.maintenance_cost": plant.turbine.maintenance_cost * rate,
        "plant.battery.cost_per_mwh": plant.battery.cost_per_mwh * rate,
        "plant.p2g.cost_per_hour": plant.p2g.cost_per_hour * rate,
        "plant.p2g.cost_per_kg": plant.p2g.cost_per_kg * rate,
    }
    converted = score("optimum", settings_with(costs), market(series["price"] * rate, series["wind_mw"]))
    assert np.array(converted) / rate == pytest.approx(score("optimum", settings_with(), series), rel=1e-4)


@pytest.mark.parametrize("name", ["optimum", "battery-only"])
@pytest.mark.parametrize("hours", [24, 300])
def test_no_time_at_all_still_gives_a_good_schedule_and_a_true_bound(name, hours, caplog):
    series, hurried = spiky_market(hours), settings_with({"baseline.time_limit_seconds": 1e-9})
    schedule = baselines.plan(name, hurried, series, [])
    best, limit = score(name, settings_with(), series)
    assert 0.9 * best < profit_of(schedule.requests, hurried, series) <= best
    assert limit < schedule.bound < np.inf
    assert "Raise baseline.time_limit_seconds" in caplog.text


def test_windows_loosen_the_bound_only_a_little(monkeypatch):
    series = spiky_market(400)
    profit, whole = score("optimum", settings_with(), series)
    monkeypatch.setattr(bound, "WINDOW_BLOCKS", 2)
    monkeypatch.setattr(optimum, "optimise", optimum.optimise.__wrapped__)  # Past its cache.
    assert profit < whole < score("optimum", settings_with(), series)[1] < 1.03 * whole
