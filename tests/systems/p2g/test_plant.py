import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raydispatch.agents.export import Graph, Tensor
from raydispatch.core.errors import InputError, SettingError
from raydispatch.core.settings import build
from raydispatch.series.model import Series
from raydispatch.systems.p2g.adp import export
from raydispatch.systems.p2g.files import simulate
from raydispatch.systems.p2g.generate import bundled, spiky_year
from raydispatch.systems.p2g.plant import State, build_plant, empty, step, turbine_state
from raydispatch.systems.p2g.replay import play, replay
from raydispatch.systems.p2g.settings import Settings
from raydispatch.systems.p2g.values import mean_values
from tests.systems.p2g.baselines.markets import random_plant, random_requests, spiky_market

# 900 hours from a model that shares no code with the package.
TRACE = Path(__file__).with_name("plant-trace.csv")


def market(price, wind_mw):
    time = np.datetime64("2030-01-01", "s") + np.arange(len(price)) * np.timedelta64(1, "h")
    return Series("market", time, {"price": np.array(price, float), "wind_mw": np.array(wind_mw, float)})


def added_reward(settings):
    steps = simulate(build(Settings, settings), TRACE, TRACE)
    return steps["reward"] - steps["profit"], steps


def test_simulate_matches_every_row_of_the_reference_trace(cli):
    rows = pd.read_csv(io.StringIO(cli("simulate", TRACE, TRACE, "--format", "csv").stdout))
    trace = pd.read_csv(TRACE)
    assert list(rows["time"]) == list(trace["time"])
    for column in set(rows) - {"time", "reward"}:
        np.testing.assert_allclose(rows[column], trace[column], atol=2e-6, rtol=0, err_msg=column)
    assert rows["profit"].sum() == pytest.approx(630_306.82, abs=0.01)


def test_an_episodes_totals_match_the_reference_trace():
    trace = pd.read_csv(TRACE)
    requests = trace.filter(like="request").to_numpy()
    metrics = replay(Settings(), market(trace["price"], trace["wind_mw"]), requests).metrics
    for name in ("profit", "battery_cost", "turbine_cost", "p2g_cost"):
        assert metrics[name] == pytest.approx(trace[name].sum())
    assert metrics["turbine_starts"] == 88
    assert metrics["p2g_hours"] == (trace["p2g_mw"] > 0).sum()


def test_requests_go_by_their_times_or_else_by_their_order(tmp_path):
    trace, path = pd.read_csv(TRACE), tmp_path / "requests.csv"
    for requests in (trace[::-1], trace.filter(like="request")):
        requests.to_csv(path, index=False)
        assert simulate(Settings(), TRACE, path)["profit"].sum() == pytest.approx(630_306.82, abs=0.01)
    trace.assign(time=trace["time"].str.replace("2030", "2031")).to_csv(path, index=False)
    with pytest.raises(InputError, match="starts at 2031"):
        simulate(Settings(), TRACE, path)


def test_requests_of_another_length_are_refused(cli, tmp_path):
    pd.read_csv(TRACE).head(5).to_csv(tmp_path / "short.csv", index=False)
    assert "one row for each hour" in cli("simulate", TRACE, tmp_path / "short.csv", status=2).stderr


@pytest.mark.parametrize(
    ("column", "settings"),
    [
        ("soc_penalty", {"shaping.soc_penalty.weight": 1000}),
        ("inactivity_penalty", {"shaping.inactivity_penalty.weight": 1000}),
        ("cost_attribution", {"shaping.cost_attribution": True}),
    ],
)
def test_the_papers_shapings_match_the_reference_trace(column, settings):
    np.testing.assert_allclose(added_reward(settings)[0], pd.read_csv(TRACE)[column], atol=2e-6, rtol=0)


def test_our_shapings_add_up_and_leave_profit_alone():
    added, steps = added_reward(
        {"shaping": {"stored_energy": {"gas_value": 1.3, "battery_value": 90}, "subtract_wind_revenue": True}}
    )
    stored = 1.3 * np.diff(steps["gas_lb"], prepend=0) + 90 * 50 * np.diff(steps["battery_soc"], prepend=0.1)
    np.testing.assert_allclose(added, stored - steps["wind_mw"] * steps["price"], atol=1e-6)
    np.testing.assert_allclose(steps["profit"], pd.read_csv(TRACE)["profit"], atol=2e-6, rtol=0)


def test_a_window_values_gas_by_the_market_around_each_hour():
    year = spiky_year(2030)
    halves = market(year["price"] * np.repeat([1, 0.2], 4380), np.full(8760, 30))
    requests = np.zeros((8760, 3))
    requests[[2000, 6500], 1] = 30

    def paid(**stored):
        settings = build(Settings, {"shaping.stored_energy": {"auto": True, **stored}})
        steps = replay(settings, halves, requests).steps
        return (steps["reward"] - steps["profit"])[[2000, 6500]]

    (early, late), (dear, cheap) = paid(), paid(window_hours=168)
    assert early == pytest.approx(late, rel=0.1)
    assert dear > early > cheap
    assert paid(gas_share=0.5) == pytest.approx([early / 2, late / 2])


def worth_per_lb(series):
    values = mean_values(build_plant(Settings().plant), (series,))
    return np.diff(values.gas) / np.diff(values.gas_levels_lb)


def test_gas_is_worth_less_in_a_fuller_store_and_a_cheaper_market():
    year = spiky_year(2030)
    dear, cheap = worth_per_lb(year), worth_per_lb(market(year["price"] / 2, year["wind_mw"]))
    # The first few thousand pounds are worth a little less, since they can barely run the turbine.
    assert (np.diff(dear[6::6]) < 0).all()
    assert (cheap < 0.6 * dear).all()


@pytest.mark.parametrize(("year", "empty", "full"), [(2022, 1.75, 1.13), (2018, 0.92, 0.44)])
def test_gas_values_agree_with_an_independent_calculation(shared, year, empty, full):
    frame = pd.read_csv(shared(f"data/alberta-{year}.csv"))
    worth = worth_per_lb(market(frame["price"], frame["wind_mw"]))
    assert (worth[:6].mean(), worth[-2:].mean()) == pytest.approx((empty, full), rel=0.06)


def test_the_battery_breaks_even_where_the_paper_says():
    def gain(price):
        requests = np.array([[0, 0, -20], [0, 0, 20]])
        return replay(Settings(), market([84, price], [20, 0]), requests).metrics["profit"] - 84 * 20

    assert gain(157) < 0 < gain(159)


def test_curtailing_spills_only_at_negative_prices():
    settings = build(Settings, {"plant.curtail": True})
    assert list(replay(settings, market([-5, 5], [10, 10]), np.zeros((2, 3))).steps["profit"]) == [0, 50]


@given(
    seed=st.integers(0, 2**32),
    store_lb=st.floats(1e3, 1e5),
    capacity_mwh=st.sampled_from([0, 7, 50, 400]),
    start_lb_per_hour=st.sampled_from([0, 1200, 30_000]),
)
def test_power_balances_and_no_limit_is_broken(seed, store_lb, capacity_mwh, start_lb_per_hour):
    random = np.random.default_rng(seed)
    plant = {
        "p2g.store_lb": store_lb,
        "battery.capacity_mwh": capacity_mwh,
        "turbine.start_lb_per_hour": start_lb_per_hour,
    }
    price, wind = random.uniform(-50, 900, 300), random.uniform(0, 40, 300)
    requests = random.uniform([-120, -10, -40], [50, 50, 40], (300, 3))
    played = replay(build(Settings, {"plant": plant}), market(price, wind), requests)
    s, tiny = played.steps, 1e-9

    sold = wind + s["battery_mw"] + s["turbine_mw"] - s["p2g_mw"]
    assert (sold >= -tiny).all()
    assert played.metrics["revenue"] == pytest.approx(sold @ price)
    assert ((s["turbine_mw"] >= 0) & (s["turbine_mw"] <= requests[:, 0].clip(0, 32.6))).all()
    assert ((s["p2g_mw"] == 0) | ((s["p2g_mw"] >= 12) & (s["p2g_mw"] <= requests[:, 1].clip(0, 30)))).all()
    assert not (s["p2g_mw"] * s["turbine_mw"]).any()
    assert ((s["battery_mw"] >= -20) & (s["battery_mw"] <= 20 * 0.92 + tiny)).all()
    assert ((s["battery_soc"] >= 0.1) & (s["battery_soc"] <= 0.9)).all()
    assert ((s["gas_lb"] >= 0) & (s["gas_lb"] <= store_lb)).all()
    stored = np.where(s["battery_mw"] < 0, -s["battery_mw"] * 0.92, -s["battery_mw"] / 0.92)
    np.testing.assert_allclose(np.diff(s["battery_soc"], prepend=0.1) * capacity_mwh, stored, atol=1e-7)
    burnt = s["p2g_mw"] * 0.56 * 158.73 - np.diff(s["gas_lb"], prepend=0)
    assert (burnt >= 360 * s["turbine_mw"] - 1e-6).all()
    np.testing.assert_allclose(burnt[s["turbine_mw"] == 0], 0, atol=1e-6)


@pytest.mark.parametrize("minutes", [5, 15, 30])
def test_a_schedule_earns_the_same_in_shorter_steps_where_no_store_runs_out(minutes):
    random, parts = np.random.default_rng(minutes), 60 // minutes
    plant = build(Settings, {"plant": {"battery.capacity_mwh": 1000, "turbine.life_hours": 77_999}}).plant
    price, wind_mw = random.uniform(-50, 900, 60), random.uniform(0, 40, 60)
    requests, start = random.uniform([-25, 0, -25], [40, 40, 25], (60, 3)), State(0.5, 500_000.0, 0.0)
    hourly, end = play(build_plant(plant), start, price, wind_mw, requests)
    cut = (np.repeat(each, parts, axis=0) for each in (price, wind_mw, requests))
    shorter, same_end = play(build_plant(plant, step_hours=1 / parts), start, *cut)
    assert hourly["turbine_hours"].max() > 3 and hourly["p2g_mw"].any()
    assert same_end == pytest.approx(end)
    for name in ("revenue", "fuel_lb", "battery_cost", "turbine_cost", "p2g_cost"):
        np.testing.assert_allclose(shorter[name].reshape(-1, parts).sum(axis=1), hourly[name], atol=1e-6)


def test_in_a_quarter_of_an_hour_a_store_allows_four_times_its_content():
    sizes = {"battery.capacity_mwh": 4, "p2g.store_lb": 500, "turbine.start_minutes": 0}
    plant = build_plant(build(Settings, {"plant": sizes}).plant, step_hours=0.25)
    requests = np.array([[0, 30, -20.0], [0, 0, 20]])
    steps, end = play(plant, empty(plant), np.zeros(2), np.full(2, 50.0), requests)
    assert steps["battery_mw"] == pytest.approx([-4 * 3.2 / 0.92, 4 * 3.2 * 0.92])
    assert steps["p2g_mw"][0] == pytest.approx(4 * 500 / (0.56 * 158.73))
    burnt, _ = play(plant, end, np.zeros(1), np.zeros(1), np.array([[30.0, 0, 0]]))
    assert burnt["turbine_mw"][0] == pytest.approx((4 * 500 - 1550) / 700)


@pytest.mark.parametrize("seed", range(30))
def test_the_onnx_graph_steps_as_the_simulator_does(seed):
    plant, random = random_plant(seed), np.random.default_rng(seed)
    series, requests, battery = spiky_market(40, seed), random_requests(random, 24), plant.battery
    soc = random.uniform(battery.min_soc - 0.1, battery.max_soc + 0.1, 40)
    gas_lb = np.where(random.random(40) < 0.7, random.uniform(0, 20_000, 40), plant.p2g.store_lb - 1500)
    hours_run = random.choice([0.0, 1, 3, 1000], 40)
    running = [turbine_state(plant.turbine, hours) for hours in hours_run]
    stores = soc.clip(battery.min_soc + 1e-6, battery.max_soc - 1e-6), gas_lb.clip(0, plant.p2g.store_lb)
    rows = np.column_stack([*stores, running, series["price"], series["wind_mw"]]).astype(np.float32)

    graph = Graph("step", {"rows": 5})
    found = export.step(plant, *(Tensor(graph, "rows").columns([i]).double() for i in range(5)), requests)
    for index, tensor in enumerate(found):
        graph.output(str(index), tensor.name, np.float64, len(requests))
    outputs = np.stack(onnxruntime.InferenceSession(graph.to_bytes("", {})).run(None, {"rows": rows}), axis=2)

    for (soc, gas_lb, _, *market), hours, output in zip(rows.tolist(), hours_run, outputs, strict=True):
        idle, *played = (
            step(plant, State(soc, gas_lb, hours), *market, *r) for r in [np.zeros(3), *requests]
        )
        expected = [(p.profit - idle.profit, *p.state[:2], p.state.turbine_hours > 0) for p in played]
        np.testing.assert_allclose(output, expected, rtol=1e-9, atol=1e-6)


def test_without_the_compiler_the_environment_plays_the_same():
    script = """
from raydispatch.systems.p2g.env import P2GEnv
from raydispatch.systems.p2g.generate import spike_day
env = P2GEnv(spike_day(), {"shaping.cost_attribution": True, "training.random_store": 1}, training=True)
numbers = [*env.reset(seed=3)[0]]
for action in (3, 4, 8, 7, 2):
    observation, reward, *_ = env.step(action)
    numbers += [*observation, reward]
"""
    plain = subprocess.check_output(
        [sys.executable, "-c", script + "print(*numbers)"], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    exec(script, compiled := {})
    assert [*map(float, plain.split())] == pytest.approx(compiled["numbers"], abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "key", "words"),
    [
        ({"actions.battery": 4}, "actions.battery", "odd"),
        ({"actions": {"turbine": 900, "p2g": 90}}, "actions.turbine", "limit"),
        ({"agent.algorithm": "dqn", "actions.continuous": True}, "actions.continuous", "discrete"),
        ({"agent.gama": 0.9}, "agent.gama", "Did you mean agent.gamma?"),
        ({"agent.gamma": 1.5}, "agent.gamma", "1.5"),
        ({"agent.steps": True}, "agent.steps", "number"),
        ({"plant.battery.min_soc": 0.95}, "plant.battery.min_soc", "below max_soc"),
    ],
)
def test_impossible_settings_are_refused_by_name(settings, key, words):
    with pytest.raises(SettingError) as refusal:
        build(Settings, settings)
    assert refusal.value.key == key
    assert words in refusal.value.problem


@pytest.mark.parametrize("series", bundled(), ids=lambda series: series.name)
def test_the_bundled_markets_are_what_the_generator_makes(series):
    stored = pd.read_csv(Path(__file__).parents[3] / "data" / f"{series.name}.csv")
    for column, values in series.columns.items():
        np.testing.assert_allclose(stored[column], values, atol=0.011)
    if len(series) == 8760:
        assert (stored["price"].mean(), stored["price"].median()) == pytest.approx((160, 85), rel=0.05)
    else:
        assert stored["price"].argmax() > 0.8 * len(series)
