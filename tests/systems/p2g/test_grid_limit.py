import numpy as np
import onnxruntime
import pytest

from raydispatch.experiment.load import load_experiment
from raydispatch.systems.contract import Data, Job
from raydispatch.systems.p2g import baselines
from raydispatch.systems.p2g.actions import REQUESTS
from raydispatch.systems.p2g.adp.returns import lambda_returns
from raydispatch.systems.p2g.adp.values import PRICE, ValueGrid
from raydispatch.systems.p2g.env import P2GEnv
from raydispatch.systems.p2g.generate import spiky_year
from raydispatch.systems.p2g.plant import build_plant
from raydispatch.systems.p2g.replay import replay
from raydispatch.systems.p2g.system import P2G
from tests.systems.p2g.baselines.markets import (
    market,
    odd_plant,
    profit_of,
    score,
    settings_with,
    spiky_market,
)
from tests.systems.p2g.baselines.test_bound import climb_at_random

LIMIT = {"plant.grid_limit_mw": 18}
PERFECT = {"observation.forecasts": "perfect"}
TRAIN, TEST = spiky_market(2000, seed=1), spiky_market(400, seed=2)


def test_the_connection_serves_wind_then_turbine_then_battery():
    hours = [  # wind, requests, and then the turbine, P2G, battery and spill that follow
        (30, [0, 0, 20], [0, 0, 0, 12]),
        (40, [0, 30, -20], [0, 20, -20, 0]),
        (60, [0, 30, -20], [0, 30, -20, 0]),
        (30, [0, 30, 0], [0, 30, 0, 0]),
        (12, [30, 0, 20], [4, 0, 2, 0]),  # A start delivers two thirds of the 6 MW.
        (20, [30, 0, 0], [0, 0, 0, 2]),
        (25, [0, 12, 20], [0, 12, 5, 0]),  # What P2G takes needs no connection.
    ]
    wind_mw, requests, expected = map(np.array, zip(*hours, strict=True))
    played = replay(settings_with(LIMIT), market([100] * len(hours), wind_mw), requests)
    done = np.column_stack([played.steps[f"{name}_mw"] for name in ("turbine", "p2g", "battery", "spilled")])
    np.testing.assert_allclose(done, expected, atol=1e-9)
    assert played.metrics["revenue"] == pytest.approx(100 * (18 + 0 + 10 + 0 + 18 + 18 + 18))


@pytest.mark.parametrize("seed", range(12))
def test_no_schedule_of_any_limited_plant_exceeds_the_bound(seed):
    generator = np.random.default_rng(seed)
    limit = {"plant.grid_limit_mw": [0, 8, 18, 35][seed % 4], "baseline.idle_turbine": seed % 2 > 0}
    settings = settings_with(odd_plant(seed) | limit | {"baseline.time_limit_seconds": [90, 1e-9][seed > 9]})
    series, plant = spiky_market([6, 10, 60][seed % 3], seed), build_plant(settings.plant)
    schedule = baselines.plan("optimum", settings, series, [])
    for start in (schedule.requests, generator.uniform(-40, 40, (len(series), 3))):
        assert climb_at_random(plant, series, start, generator) <= schedule.bound


@pytest.fixture(scope="module")
def gain_share():
    settings = settings_with(LIMIT)
    (wind, _), (best, bound) = (score(name, settings, TEST) for name in ("wind-only", "optimum"))
    assert wind == pytest.approx(TEST["wind_mw"].clip(max=18) @ TEST["price"])
    assert best - wind > 0.95 * (bound - wind)
    return lambda requests: (profit_of(requests, settings, TEST) - wind) / (best - wind)


@pytest.mark.parametrize("name", ["rule", "mpc", "sdp"])
def test_a_controller_that_knows_the_limit_earns_more_under_it(name, gain_share):
    knowing, unaware = (
        gain_share(baselines.plan(name, settings_with(values), TEST, [TRAIN.part(slice(500))]).requests)
        for values in (PERFECT | LIMIT, PERFECT)
    )
    assert knowing > max(unaware, 0.7)


def test_adps_targets_stay_small_where_turbine_and_battery_share_the_connection():
    sizes = {"turbine.max_mw": 45, "battery.capacity_mwh": 195, "battery.max_mw": 45, "grid_limit_mw": 30}
    plant, year = build_plant(settings_with({"plant": sizes}).plant), spiky_year(2030)
    grid, price, wind_mw = ValueGrid.fit(plant, [year]), year["price"].copy(), year["wind_mw"].copy()
    for seed in range(30):
        untrained = np.random.default_rng(seed).normal(0, 0.01, PRICE + 1).astype(np.float32)
        estimates = np.tile(untrained, (len(year), 1))
        targets = lambda_returns(plant, grid, estimates, price, price, wind_mw, 0.9998, 0.999, True)
        assert np.abs(targets).max() < 1000


def test_adp_learns_under_the_limit_and_its_export_obeys_it(gain_share):
    settings = load_experiment("operate").build({"agent.steps": 150_000, "agent.adp.train_every": 256}, LIMIT)
    data = Data({"train": (TRAIN,)})
    policy = P2G().run(Job(settings, data, seed=0)).policy
    steps = P2G().evaluate(settings, policy, TEST, data).steps
    requests = np.column_stack([steps[name] for name in REQUESTS])
    assert gain_share(requests) > 0.75

    exported = onnxruntime.InferenceSession(P2G().export(settings, policy))
    env = P2GEnv(TEST, settings, fit_on=TRAIN, raw=True)
    (observation, _), profit = env.reset(), 0.0
    for _ in range(len(TEST)):
        observation, _, _, _, info = env.step(
            exported.run(["action"], {"observation": observation[None]})[0][0]
        )
        profit += info["profit"]
    assert profit == pytest.approx(steps["profit"].sum(), rel=1e-4)
