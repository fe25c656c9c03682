import gc
import json
import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import onnxruntime
import pytest

from raydispatch.agents.learner import Trainer
from raydispatch.core.errors import InputError
from raydispatch.core.settings import build
from raydispatch.experiment.load import load_experiment
from raydispatch.systems.contract import Data, Job
from raydispatch.systems.p2g.generate import spike_day, spike_week, spiky_year
from raydispatch.systems.p2g.replay import replay
from raydispatch.systems.p2g.settings import Settings
from raydispatch.systems.p2g.system import P2G

WEEK = Data({"train": (spike_week(),)})
SHAPED = {
    "observation": {"forecast_hours": [1, 2, 6, 24], "time": ["hour"], "price_history_hours": [24]},
    "observation.forecasts": "perfect",
    "shaping": {"subtract_wind_revenue": True, "stored_energy": {"auto": True, "window_hours": 1}},
    "agent.gamma": 0.5,
}
CEM = {"agent": {"algorithm": "cem", "cem.num_envs": 1, "hidden": [16]}, "shaping": {}}
IMITATION = {
    "agent": {"algorithm": "imitation", "gamma": 1, "imitation.num_envs": 256},
    "training.expert_steps": 4096,
}
AGENTS = {
    "ppo": {},
    "continuous-ppo": {"actions.continuous": True},
    "dqn": {"agent.algorithm": "dqn"},
    "n-step-relu-dqn": {"agent": {"algorithm": "dqn", "dqn.n_step": 3, "activation": "relu", "hidden": [40]}},
    "imitation": IMITATION,
    "cem": CEM,
    "continuous-cem": CEM | {"actions.continuous": True},
}


def job(chosen, steps, data=WEEK, seed=0):
    return Job(build(Settings, SHAPED | chosen | {"agent.steps": steps}), data, seed)


@pytest.mark.parametrize("agent", AGENTS)
def test_one_seed_gives_one_policy_and_another_gives_another(agent):
    noisy = AGENTS[agent] | {"observation.forecast_noise": 0.1}
    first, again, other = (P2G().run(job(noisy, 20_000, seed=seed)) for seed in (0, 0, 1))
    assert first.policy == again.policy
    assert first.policy != other.policy


@pytest.mark.parametrize("agent", AGENTS)
def test_every_agent_learns_and_its_export_earns_the_same(agent):
    task = job(AGENTS[agent], 200_000)
    outcome, week = P2G().run(task), spike_week()
    profit = outcome.scores["week"].metrics["profit"]
    # The battery alone can add 24% to the wind's revenue, which is as far as CEM gets. More takes gas.
    assert profit > (1.2 if "cem" in agent else 1.3) * week["price"] @ week["wind_mw"]
    assert P2G().evaluate(task.settings, outcome.policy, week, WEEK).metrics["profit"] == profit

    session = onnxruntime.InferenceSession(P2G().export(task.settings, outcome.policy))
    described = {key: json.loads(text) for key, text in session.get_modelmeta().custom_metadata_map.items()}
    env = gymnasium.make("raydispatch/P2G-v0", data=week, settings=described["settings"], raw=True)
    seen, _ = env.reset()
    named = dict(zip((feature["name"] for feature in described["observation"]), seen, strict=True))
    assert named["price_in_6h"] == np.float32(week["price"][6])
    earned, requests = 0.0, []
    for _ in range(len(week)):
        request, action = session.run(["requests_mw", "action"], {"observation": seen[None]})
        seen, _, _, _, info = env.step(action[0])
        earned += info["profit"]
        requests.append(request[0])
    assert earned == pytest.approx(profit, rel=1e-5)
    assert replay(task.settings, week, np.array(requests)).metrics["profit"] == pytest.approx(earned)


@pytest.mark.parametrize("agent", [{}, IMITATION], ids=["ppo", "imitation"])
def test_the_currency_changes_nothing_that_is_learned(agent):
    week = spike_week()
    dearer = replace(week, columns={**week.columns, "price": week["price"] * 1024})
    costs = {
        "plant.battery.cost_per_mwh": 300_000 * 1024,
        "plant.turbine.maintenance_cost": 33e6 * 1024,
        "plant.p2g": {"cost_per_hour": 300 * 1024, "cost_per_kg": 0.03375 * 1024},
    }
    plain = P2G().run(job(agent, 50_000))
    scaled = P2G().run(job(agent | costs, 50_000, Data({"train": (dearer,)})))
    assert scaled.scores["week"].metrics["profit"] == pytest.approx(
        1024 * plain.scores["week"].metrics["profit"]
    )


@pytest.mark.parametrize(("keep", "pick"), [("best", max), ("last", lambda curve: curve[-1])])
def test_validation_data_picks_the_checkpoint(keep, pick):
    data, curve = Data({"train": (spike_week(),), "validate": (spike_day(),)}), []
    task = job({"agent.keep": keep, "agent.evaluations": 5}, 60_000, data)
    outcome = P2G().run(replace(task, report=lambda _, scores: curve.append(scores["day"].metrics["profit"])))
    assert len(curve) == 5
    assert outcome.scores["day"].metrics["profit"] == pick(curve)


def test_a_policy_trained_on_one_year_uses_gas_in_another():
    """On most seeds. About one in five finds no gas so soon, and which one depends on the rounding."""
    chosen, other = {"shaping.stored_energy.window_hours": 0, "agent.gamma": 0.9}, spiky_year(2031)
    tasks = [job(chosen, 400_000, Data({"train": (spiky_year(2030),)}), seed) for seed in range(3)]
    found = [P2G().evaluate(t.settings, P2G().run(t).policy, other, t.data).metrics for t in tasks]
    metrics = sorted(found, key=lambda each: each["profit"])[1]
    assert metrics["turbine_hours"] > 100
    assert metrics["profit"] > 1.3 * other["price"] @ other["wind_mw"]


@pytest.mark.slow
def test_the_best_recipe_beats_the_tuned_rule_on_an_unseen_year_even_briefly_trained():
    settings = load_experiment("best", ["agent.steps=2_000_000"]).build()
    data, other = Data({"train": (spiky_year(2030),)}), spiky_year(2031)
    policy = P2G().run(Job(settings, data, seed=0)).policy
    rule = P2G().baseline("rule", settings, other, data)
    assert P2G().evaluate(settings, policy, other, data).metrics["profit"] > rule.metrics["profit"]


@pytest.mark.parametrize("algorithm", ["ppo", "dqn", "imitation"])
def test_training_that_goes_nan_raises(algorithm):
    with pytest.raises(FloatingPointError, match="NaN"), np.errstate(all="ignore"):
        P2G().run(
            job({"agent": {"algorithm": algorithm, "learning_rate": 1e38, "activation": "relu"}}, 30_000)
        )


def test_a_pickle_is_not_opened_as_a_policy():
    with pytest.raises(InputError, match="damaged"):
        P2G().evaluate(Settings(), pickle.dumps({"format": 1}), spike_day(), WEEK)


@pytest.mark.parametrize("algorithm", ["ppo", "dqn", "adp"])
def test_a_finished_run_frees_its_buffers_without_waiting_for_the_garbage_collector(algorithm):
    def learners():
        return sum(issubclass(type(each), Trainer) for each in gc.get_objects())

    brief = Job(build(Settings, {"agent": {"algorithm": algorithm, "steps": 5000}}), WEEK, 0)
    P2G().run(brief)  # Compiling keeps its callers' frames.
    gc.collect()
    gc.disable()
    try:
        before = learners()
        P2G().run(brief)
        assert learners() == before
    finally:
        gc.enable()
