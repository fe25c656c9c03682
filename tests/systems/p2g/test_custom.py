"""A user's own reward term and features."""

import json
from importlib import import_module
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import onnx
import pandas as pd
import pytest

import raydispatch
from raydispatch.experiment.data import load_data
from raydispatch.experiment.load import load_experiment
from raydispatch.study import api, stored
from raydispatch.study.jobs.package import pack
from raydispatch.systems.p2g.actions import REQUESTS, requests_of
from raydispatch.systems.p2g.env import P2GEnv
from raydispatch.systems.p2g.replay import replay
from raydispatch.systems.p2g.settings import Settings
from tests.conftest import ROOT

WEEK = ROOT / "data" / "week.csv"


@pytest.fixture(autouse=True)
def terms(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    return import_module("terms")


def experiment(settings):
    return {"data": {"train": WEEK}, "settings": {"agent.steps": 30_000} | settings}


def test_the_term_sees_the_rows_of_steps_and_is_added_to_the_reward(terms):
    shaping = {"subtract_wind_revenue": True}
    custom = Settings(shaping=shaping | {"custom": {"function": "terms:record", "weight": 3}})
    env, actions = P2GEnv(WEEK, custom), np.random.default_rng(0).integers(12, size=168)
    env.reset(seed=0)
    terms.SEEN.clear()
    rewards = [env.step(action)[1] for action in actions]
    seen = {name: np.concatenate([step[name] for step in terms.SEEN]) for name in terms.SEEN[0]}

    week, requests = load_data(load_experiment(experiment({}))).data.train[0], requests_of(custom, actions)
    plain = replay(Settings(shaping=shaping), week, requests).steps
    np.testing.assert_equal(seen, plain)
    np.testing.assert_allclose(rewards, plain["reward"] + 3 * plain["battery_mw"])
    np.testing.assert_equal(replay(custom, week, requests).steps, plain | {"reward": np.array(rewards)})


@pytest.mark.parametrize("continuous", [False, True])
def test_the_term_sees_the_observation_and_the_action_in_the_environment_and_in_a_stored_run(
    terms, tmp_path, continuous
):
    values = {"shaping.custom.function": "terms:watch", "actions.continuous": continuous, "agent.steps": 8192}
    assert api.train(experiment(values), tmp_path, progress=False).status == "done"
    observations, actions = terms.SEEN[-1]
    env = P2GEnv(WEEK, values)
    shown = [env.reset()[0], *(env.step(action)[0] for action in actions[:-1])]
    assert observations == pytest.approx(np.array(shown), abs=1e-5) and np.ptp(observations[:, 2]) > 0
    for seen, expected in zip(zip(*terms.SEEN[-167:], strict=True), (shown, actions), strict=True):
        np.testing.assert_equal(np.concatenate(seen), np.array(expected)[:-1])


def test_the_agent_follows_the_term_and_at_weight_zero_nothing_changes(tmp_path):
    def trained(**custom):
        settings = {"shaping.custom": custom, "agent.keep": "last"}
        return api.train(experiment(settings), tmp_path, progress=False)

    paid, fined = (trained(function="terms:bonus", options={"per_mw": pay}) for pay in (1e4, -1e4))
    assert paid.episodes[-1].metrics["p2g_hours"] > 50 and fined.episodes[-1].metrics["p2g_hours"] == 0
    assert trained(function="terms:bonus", weight=0).policy == trained().policy


@pytest.mark.parametrize(
    ("key", "name", "message"),
    [
        (
            "shaping.custom.function",
            "misspelt",
            r"raised AttributeError at line \d+: the step has no battery, ",
        ),
        ("shaping.custom.function", "total", r"returned .* should give numbers of shape \(168,\)"),
        ("observation.custom", "next_hour", "looks ahead: price"),
        ("observation.custom", "spike_warning", "looks ahead"),
        ("observation.custom", "daily_mean", "looks ahead"),
        ("observation.custom", "standardised", "looks ahead"),
        ("observation.custom", "unfilled", "returned NaN in price .* min_periods=1"),
        ("observation.custom", "shortened", "returned 166 rows for 168 hours"),
        ("observation.custom", "column", "returned a Series"),
        ("observation.custom", "broken", "raised KeyError"),
    ],
)
def test_a_fault_is_found_before_any_run_and_names_the_function(key, name, message):
    with pytest.raises(raydispatch.InputError, match=f"{key}: terms:{name} {message}"):
        load_data(load_experiment(experiment({key: f"terms:{name}"})))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shaping.custom.function": "terms:bonnus"}, "Did you mean bonus"),
        ({"shaping.custom.function": "terms.py"}, "should be module:name"),
        ({"observation.custom": "nowhere:features"}, "PYTHONPATH"),
        ({"shaping.custom": {"function": "terms:bonus", "options": {"per": 1}}}, "keyword argument 'per'"),
        ({"shaping.custom.function": "terms:bonus", "agent.algorithm": "adp"}, "function: ADP learns from"),
    ],
)
def test_a_wrong_setting_is_refused(settings, message):
    with pytest.raises(raydispatch.InputError, match=message):
        load_data(load_experiment(experiment(settings)))


def test_the_module_travels_with_a_job(tmp_path):
    source = experiment({}) | {
        "ablation": {"variants": {"a": {}, "b": {"observation.custom": "terms:recent"}}}
    }
    assert "terms.py" in ZipFile(pack(load_experiment(source), {}, {}, tmp_path)["working_dir"]).namelist()


def test_a_nan_in_training_fails_the_run_and_names_the_function(tmp_path):
    run = api.train(experiment({"shaping.custom.function": "terms:nan_when_burning"}), tmp_path)
    assert run.status == "failed" and "terms:nan_when_burning returned NaN where time=" in run.error


def test_a_feature_is_told_only_the_price_that_is_known():
    env = P2GEnv(WEEK, {"observation": {"custom": "terms:recent", "price_delay_hours": 2}}, raw=True)
    seen = [env.reset(seed=0)[0], *(env.step(0)[0] for _ in range(20))]
    np.testing.assert_allclose([row[-1] for row in seen], [0, 0, *pd.read_csv(WEEK)["price"][:19]], rtol=1e-6)


@pytest.mark.parametrize("algorithm", ["ppo", "adp"])
def test_a_controller_with_own_features_acts_as_its_evaluation_did(algorithm, tmp_path):
    observation = {"custom": "terms:recent", "price_delay_hours": 1, "forecasts": "fitted"}
    settings = {"agent.algorithm": algorithm, "observation": observation, "shaping.stored_energy.auto": True}
    run = api.train(experiment(settings | {"agent.keep": "last"}), tmp_path, progress=False)
    steps, controller = pd.DataFrame(run.episodes[-1].steps), raydispatch.Controller(tmp_path, run.run_id)
    assert 20 < controller.history_hours <= 31
    running, decided = 0, []
    for hour in range(1, 168):
        before = steps.iloc[hour - 1]
        running = running + 1 if before["turbine_mw"] > 0 else 0
        if hour >= 31:
            state = {
                "battery_soc": before["battery_soc"],
                "gas_lb": before["gas_lb"],
                "turbine_hours": running,
            }
            decided.append(controller.decide(steps[: hour + 1], **state))
    assert len(pd.DataFrame(decided).drop_duplicates()) > 1
    np.testing.assert_array_equal(pd.DataFrame(decided), steps[list(REQUESTS)][31:])

    stored.export(tmp_path, run.run_id, tmp_path / "policy.onnx")
    notes = {note.key: note.value for note in onnx.load(tmp_path / "policy.onnx").metadata_props}
    assert [each["name"] for each in json.loads(notes["observation"])][-2:] == ["peak", "price"]
