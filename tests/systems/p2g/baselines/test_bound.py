import numpy as np
import pytest

from raydispatch.systems.p2g import baselines
from raydispatch.systems.p2g.baselines import bound
from raydispatch.systems.p2g.baselines.model import least_wear
from raydispatch.systems.p2g.plant import battery_cost, build_plant, empty
from raydispatch.systems.p2g.replay import play
from tests.systems.p2g.baselines.markets import odd_plant, score, settings_with, spiky_market


def climb_at_random(plant, series, requests, generator, tries=400):
    """The profit reached by keeping each random change that pays."""
    limits = np.array([plant.turbine.max_mw, plant.p2g.max_mw, plant.battery.max_mw])
    best = -np.inf
    for _ in range(tries):
        changed = requests.copy()
        for hour, device in generator.integers([len(series), 3], size=(generator.integers(1, 4), 2)):
            changed[hour, device] = limits[device] * generator.choice(
                [0, 1e-9, 1, -1, generator.uniform(-1, 1)]
            )
        profit = play(plant, empty(plant), series["price"], series["wind_mw"], changed)[0]["profit"].sum()
        if profit > best:
            best, requests = profit, changed
    return best


@pytest.mark.parametrize("seed", range(24))
def test_no_schedule_of_any_plant_exceeds_the_bound(seed):
    generator = np.random.default_rng(seed)
    settings = settings_with(odd_plant(seed) | {"baseline.idle_turbine": seed % 3 > 0})
    series, plant = spiky_market([1, 6, 10, 60][seed % 4], seed), build_plant(settings.plant)
    schedule = baselines.plan("optimum", settings, series, [])
    for start in (schedule.requests, generator.uniform(-40, 40, (len(series), 3))):
        assert climb_at_random(plant, series, start, generator) <= schedule.bound


@pytest.mark.parametrize("seed", range(100, 104))
def test_no_baseline_exceeds_the_bound(seed):
    settings, series = settings_with(odd_plant(seed)), spiky_market(72, seed)
    scores = {name: score(name, settings, series) for name in baselines.NAMES}
    assert max(profit for profit, _ in scores.values()) <= scores["optimum"][1]
    assert scores["wind-only"][0] <= scores["battery-only"][0] <= scores["battery-only"][1]
    assert scores["wind-only"][0] <= scores["rule"][0]


@pytest.mark.parametrize("seed", range(200, 206))
@pytest.mark.parametrize("deadline", [0, np.inf])
def test_any_prices_between_windows_give_a_bound(seed, deadline, monkeypatch):
    monkeypatch.setattr(bound, "WINDOW_BLOCKS", 1)
    settings = settings_with(odd_plant(seed) | {"plant.curtail": False, "baseline.time_limit_seconds": 1e-9})
    series = spiky_market(200, seed)
    prices = np.random.default_rng(seed).uniform(-0.2, 1, (3, 2)) * [2, 300]
    limit = bound.upper_bound(
        build_plant(settings.plant), series["price"], series["wind_mw"], prices, 2, deadline
    )
    assert score("optimum", settings, series)[0] <= limit + series["price"] @ series["wind_mw"] + 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_no_slice_of_the_battery_wears_more_than_it_truly_does(seed):
    plant = build_plant(settings_with(odd_plant(seed)).plant)
    battery = plant.battery
    socs = np.linspace(battery.min_soc, battery.max_soc, 41)
    step_mwh = (socs[1] - socs[0]) * battery.capacity_mwh
    for index, per_mwh in enumerate(np.repeat(least_wear(plant, 4), 10)):
        assert per_mwh * step_mwh <= battery_cost(battery, socs[index], socs[index + 1]) + 1e-9
