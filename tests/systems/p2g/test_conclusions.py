"""Set-ups of the plant that would decide a finding, or leave it empty."""

from dataclasses import replace

import numpy as np
import pytest

import raydispatch
from raydispatch.analysis.table import table_rows
from raydispatch.core.errors import InputError
from raydispatch.core.settings import build
from raydispatch.experiment.data import load_data
from raydispatch.experiment.load import load_plan
from raydispatch.study.cluster.connect import private_ray
from raydispatch.systems.p2g.checks import _can_fire
from raydispatch.systems.p2g.env import P2GVectorEnv
from raydispatch.systems.p2g.generate import spike_day, spike_week
from raydispatch.systems.p2g.replay import replay
from raydispatch.systems.p2g.settings import Settings
from raydispatch.systems.p2g.shaping import cheap_hours
from tests.conftest import ROOT

DAY, WEEK = (str(ROOT / "data" / f"{name}.csv") for name in ("day", "week"))
SMALL_BATCH = {"agent": {"steps": 4000, "ppo": {"num_envs": 4, "rollout_steps": 16}}}


def warnings(train=WEEK, **keys):
    plan = load_plan({"data": {"train": train}} | keys)
    return load_data(plan.experiment, plan).without_effect


@pytest.mark.parametrize(
    "keys",
    [
        {"settings": {"agent": {"algorithm": "dqn", "steps": 4000}}},
        {"settings": {"agent.steps": 4000}, "ablation": {"grid": {"agent.algorithm": ["ppo", "dqn"]}}},
        {
            "settings": {"agent.algorithm": "dqn"},
            "search": {"space": {"agent.steps": {"low": 99, "high": 1e6}}},
        },
    ],
)
def test_a_learner_that_would_never_update_is_refused(keys):
    with pytest.raises(InputError, match=r"agent\.dqn\.learning_starts: is 4,096 and agent\.steps is"):
        warnings(**keys)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (
            {"settings": SMALL_BATCH, "search": {"space": {"agent.ppo.minibatch_size": [32, 64, 65]}}},
            "minibatch_size=65 (the experiment) has no effect: it is cut to the batch, which is 64",
        ),
        ({"settings": {"agent.dqn.n_step": 3}}, "agent.dqn.n_step=3 (the experiment) has no effect"),
        ({"search": {"space": {"agent.gamma": [0.9], "agent.dqn.n_step": [1, 3]}}}, "n_step is not searched"),
        ({"settings": {"shaping.soc_penalty.limit": 0.5}}, "only with shaping.soc_penalty.weight"),
        ({"train": DAY, "settings": {"shaping.inactivity_penalty.weight": 9}}, "both cheap and windy"),
    ],
)
def test_a_value_without_effect_is_named(keys, said):
    [warning] = warnings(**keys)
    assert said in warning


def test_a_value_that_some_run_uses_is_not_named():
    settings = {"agent.dqn.n_step": 3, "agent.cem.num_envs": 1, "shaping.soc_penalty.limit": 0.5}
    variants = {"base": {}, "other": {"agent.algorithm": "dqn", "shaping.soc_penalty.weight": 5}}
    assert not warnings(settings=settings, ablation={"variants": variants}, baselines=["cem"])


def test_check_and_the_reward_agree_on_whether_the_penalty_can_fire():
    day, thresholds = spike_day(), np.linspace(0.5, 1, 26)
    fires = [(cheap_hours(day["price"], 0.02, t) & (day["wind_mw"] >= 12)).any() for t in thresholds]
    assert [_can_fire(day, 0.02, t, 12) for t in thresholds] == fires and 0 < sum(fires) < 26


def test_a_value_that_was_cut_had_no_effect(tmp_path):
    settings = SMALL_BATCH | {"observation": {"forecast_hours": [1], "forecasts": "perfect"}}
    ablation = {"seeds": 2, "grid": {"agent.ppo.minibatch_size": [64, 256]}}
    experiment = {"data": {"train": WEEK}, "settings": settings, "ablation": ablation}
    with private_ray():
        results = raydispatch.run(experiment, tmp_path, overrides=["resources.max_concurrent=1"])
    assert list(results.table("effects").verdict) == ["had no effect"]
    kinds = {row["kind"] for row in table_rows(tmp_path, "cautions")}
    assert kinds >= {"no-effect", "no-test", "perfect-forecasts"}


def test_the_curve_keeps_its_last_point_and_the_saved_policy_is_marked_apart(tmp_path):
    agent = {"algorithm": "dqn", "steps": 8000, "dqn": {"learning_starts": 256, "target_update_every": 256}}
    experiment = {"data": {"train": WEEK}, "settings": {"agent": agent, "observation.forecasts": "fitted"}}
    for seed in range(4):
        results = raydispatch.train(experiment, tmp_path, seed=seed, progress=False)
    saved = []
    for _, run in results.query("FROM episodes ORDER BY env_steps").groupby("run_id"):
        curve, final = run[~run.final].set_index("env_steps").profit, run[run.final].iloc[0]
        assert len(curve) == 10 and curve.index[-1] == final.env_steps == 8000
        assert curve[final.checkpoint_steps] == final.profit == curve.max()
        saved.append(final.checkpoint_steps)
    assert min(saved) < 8000
    line, star = (trace for trace in results.figures()["learning-curves"].data if trace.name)
    assert line.y[-1] < star.y[0] and star.x[0] == np.mean(saved)
    assert "perfect-forecasts" not in set(results.cautions().kind)


def test_cost_attribution_charges_for_the_gas_that_an_episode_starts_with():
    week, burn, rewards = spike_week(), np.full(64, 7), []
    for attributed in (False, True):
        settings = {"training.random_store": 1, "shaping.cost_attribution": attributed}
        env = P2GVectorEnv(week, settings, num_envs=64, training=True)
        env.reset(seed=0)
        before = env._episodes["gas_lb"].copy()
        rewards.append(env.step(burn)[1])
        burnt = before - env._episodes["gas_lb"]
    per_lb = (np.median(week["price"]) + 300 / 30) / (0.56 * 158.73) + 0.03375 * 0.45359237
    assert burnt.max() > 0 and rewards[0] - rewards[1] == pytest.approx(per_lb * burnt, rel=1e-4)


@pytest.mark.parametrize(
    ("shaping", "p2g_mw"), [({"cost_attribution": True}, 30), ({"subtract_wind_revenue": True}, 0)]
)
def test_a_plant_that_curtails_is_handed_back_no_sale_at_a_negative_price(shaping, p2g_mw):
    day = replace(spike_day(), columns={"price": np.full(24, -50.0), "wind_mw": np.full(24, 30.0)})
    settings = build(Settings, {"plant.curtail": True, "shaping": shaping})
    assert replay(settings, day, np.tile([0, p2g_mw, 0], (24, 1))).steps["reward"] == pytest.approx(0)
