import json
import math
from pathlib import Path

import numpy as np
import pytest

from raydispatch.core.errors import SettingError
from raydispatch.core.settings import build
from raydispatch.series.model import Series
from raydispatch.series.read import read_series
from raydispatch.systems.contract import Data, Job
from raydispatch.systems.trucks.generate import bundled, generate
from raydispatch.systems.trucks.operation import design_for, yearly_profit
from raydispatch.systems.trucks.settings import Settings
from raydispatch.systems.trucks.system import Trucks

WEEK = generate()
FREE = {"compressor.enabled": False, "co2.price_per_t": None}


def solve(changes, series=WEEK, seed=0):
    return Trucks().run(Job(build(Settings, changes), Data({"train": (series,)}), seed))


def metrics_of(changes, series=WEEK):
    return solve(changes, series).scores[series.name].metrics


def flat(curtailed_mw, price):
    columns = {"curtailed_mw": np.full(288, float(curtailed_mw)), "price": np.full(288, float(price))}
    return Series("flat", WEEK.time[:288], columns)


@pytest.mark.parametrize(
    ("days", "seed", "changes"),
    [
        (7, 9, {}),
        (1, 11, {"fleet.distance_km": 120}),
        (2, 12, FREE | {"fleet.distance_km": 130, "tank.enabled": True}),
        (1, 13, {"plant.min_load": 0.5, "plant.ramp_down_minutes": 30}),
        (3, 14, {"fleet.cab_price": 400_000, "fleet.distance_km": 50}),
    ],
)
def test_the_swarm_does_as_well_as_an_exhaustive_grid(days, seed, changes):
    series, settings = generate(days, seed), build(Settings, changes | {"sizing.max_mw": 15})
    grid = max(
        yearly_profit(settings, design_for(settings, hundredths / 100, trucks, [series]), series)
        for hundredths in range(1, 1501)
        for trucks in range(1, 7)
    )
    assert metrics_of(changes | {"sizing.max_mw": 15}, series)["net_profit"] >= 0.999 * 20 * grid > 0


def test_the_fleet_grows_with_distance_unless_trucks_are_always_back():
    fleets = [metrics_of({"plant.p2g_mw": 10, "fleet.distance_km": km})["trucks"] for km in (10, 100, 190)]
    assert fleets[0] == 2 and fleets[0] < fleets[1] <= fleets[2]
    assert metrics_of(FREE | {"fleet.distance_km": 150, "accounting.upkeep_of": "annualised"})["trucks"] > 2
    assert (
        metrics_of({"plant.p2g_mw": 10, "fleet.distance_km": 190, "fleet.always_back": True})["trucks"] == 2
    )


def test_with_no_curtailment_and_dear_power_no_size_pays():
    outcome = solve({}, flat(0, 100))
    metrics = outcome.scores["flat"].metrics
    assert [metrics[name] for name in ("no_size_pays", "p2g_mw", "trucks", "net_profit")] == [1, 0, 0, 0]
    assert math.isnan(metrics["payback_years"])
    assert json.loads(outcome.policy)["max_price"] is None


def test_a_plant_at_the_size_limit_says_so():
    metrics = metrics_of({"sizing.max_mw": 25}, flat(0, 5))
    assert (metrics["p2g_mw"], metrics["at_size_limit"], metrics["bought_share"]) == (25, 1, 1)


def test_a_given_plant_and_fleet_are_kept_even_at_a_loss():
    metrics = metrics_of({"plant.p2g_mw": 9.9, "fleet.trucks": 7}, flat(0, 100))
    assert (metrics["p2g_mw"], metrics["trucks"], metrics["no_size_pays"]) == (9.9, 7, 0)
    assert metrics["net_profit"] < 0
    assert metrics_of({"fleet.trucks": 1, "sizing.iterations": 5})["trucks"] == 1


@pytest.mark.parametrize(
    ("key", "value"), [("plant.p2g_mw", True), ("fleet.trucks", 1.5), ("fleet.trucks", 0)]
)
def test_a_size_that_is_none_is_refused(key, value):
    with pytest.raises(SettingError, match=key):
        build(Settings, {key: value})


def test_one_seed_gives_one_design_which_other_data_does_not_change():
    changes = {"tank.enabled": True, "sizing.iterations": 3}
    outcome = solve(changes, seed=2**62)
    assert outcome.policy == solve(changes, seed=2**62).policy
    elsewhere = Trucks().evaluate(build(Settings, changes), outcome.policy, flat(3, 100), Data({})).metrics
    for name in ("p2g_mw", "trucks", "tank_m3", "max_price"):
        assert elsewhere[name] == outcome.scores[WEEK.name].metrics[name]


def test_wind_above_the_export_limit_is_curtailed():
    farm = Series(WEEK.name, WEEK.time, {"wind_mw": np.arange(len(WEEK)) % 30.0, "price": WEEK["price"]})
    changes = {"plant.p2g_mw": 5, "farm.export_limit_mw": 20}
    steps = solve(changes, farm).scores[WEEK.name].steps
    assert steps["curtailed_mw"][:30].tolist() == [0] * 21 + list(range(1, 10))
    assert [column.name for column in Trucks().schemas(build(Settings, changes))["train"].columns] == [
        *farm.columns
    ]
    with pytest.raises(SettingError, match=r"farm\.export_limit_mw: .*wind_mw"):
        solve(changes)


def test_a_profit_that_leaves_out_co2_or_compression_says_so():
    plant, co2, compressor = FREE | {"plant.p2g_mw": 5}, {"co2.price_per_t": 0}, {"compressor.enabled": True}
    said = [metrics_of(plant | costs)["costs_left_out"] for costs in (co2, compressor, co2 | compressor)]
    assert said == [1, 1, 0]


def test_every_figure_has_its_columns():
    score = solve({"plant.p2g_mw": 5}).scores[WEEK.name]
    *_, timeline = Trucks().display(Settings()).figures
    assert {column.name for panel in timeline.panels for column in panel.columns} <= set(score.steps)


def test_the_bundled_week_is_what_the_code_generates():
    schema = Trucks().schemas(Settings())["train"]
    for week in bundled():
        assert read_series(Path(__file__).parents[3] / f"data/{week.name}.csv", schema).digest == week.digest
