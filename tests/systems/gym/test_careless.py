"""Environments as people really write them either work or are refused."""

from pathlib import Path

import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from raydispatch.agents.environments import FlatEnvs, vector_envs
from raydispatch.core.errors import SettingError
from raydispatch.core.settings import build
from raydispatch.systems.contract import Data, Job
from raydispatch.systems.gym.system import Gymnasium

SYSTEM = Gymnasium()
DATA = Data({"train": (SYSTEM.default_data()["train"],)})
AGENT = {"steps": 2048, "evaluations": 2, "keep": "last", "ppo": {"num_envs": 8, "minibatch_size": 64}}


@pytest.fixture(autouse=True)
def toys(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)


def coin(source, **env):
    env = {"id": "toys:Coin-v0", "kwargs": {"source": source}} | env
    return build(SYSTEM.settings, {"env": env, "agent": AGENT})


def test_a_reset_does_not_overwrite_the_last_observation():
    mode = AutoresetMode.SAME_STEP
    envs = FlatEnvs(vector_envs("toys:Rooms-v0", {}, 2, mode), mode)
    envs.reset(seed=0)
    observations, *_, info = envs.step(np.zeros(2, int))
    assert (info["final_obs"].tolist(), observations.tolist()) == ([[1], [1]], [[0], [0]])


@pytest.mark.parametrize("source", ["numpy", "random", "torch", "space", "reseeded", "seeded-once"])
def test_a_run_repeats_wherever_its_environment_draws_from(source):
    if source == "torch":
        pytest.importorskip("torch")
    settings = coin(source)
    SYSTEM.check(settings, DATA)
    first, again = (SYSTEM.run(Job(settings, DATA, seed=0)) for _ in range(2))
    assert first.policy == again.policy
    train, test = (SYSTEM.evaluate(settings, first.policy, s, DATA) for s in SYSTEM.default_data().values())
    assert train.metrics == first.scores["train-seeds"].metrics
    assert train.steps["reward"].tolist() != test.steps["reward"].tolist()


def test_a_run_leaves_the_callers_generator_alone_and_a_checkpoint_holds_its_own():
    settings, states = coin("numpy"), []
    np.random.seed(5)
    whole = SYSTEM.run(Job(settings, DATA, seed=0, checkpoint=lambda state: states.append(state())))
    assert np.random.rand() == np.random.RandomState(5).rand()
    assert SYSTEM.run(Job(settings, DATA, seed=0, restored=states[0])).policy == whole.policy


@pytest.mark.parametrize(
    ("name", "source"),
    [
        *(("Coin", source) for source in ("own", "unseeded", "forgotten", "made-once", "next-day")),
        ("VectorCoin", "numpy"),
    ],
)
def test_an_environment_that_ignores_its_seed_is_refused_with_the_cure(name, source):
    with pytest.raises(SettingError, match=r"super\(\)\.reset\(seed=seed\)"):
        SYSTEM.check(coin(source, id=f"toys:{name}-v0"), DATA)
    SYSTEM.check(coin(source, id=f"toys:{name}-v0", follows_seed=False), DATA)


def test_an_environment_without_chance_needs_no_seed():
    SYSTEM.check(build(SYSTEM.settings, {"env.id": "toys:Wait-v0"}), DATA)


@pytest.mark.parametrize(("limit", "cut_at"), [(-1, None), (None, 500), (20, 20)])
def test_the_limit_on_steps_means_what_it_does_to_gymnasium_make(limit, cut_at):
    mode = AutoresetMode.SAME_STEP
    envs = FlatEnvs(vector_envs("CartPole-v1", {"max_episode_steps": limit}, 1, mode), mode)
    observations, cuts = envs.reset(seed=0)[0], []
    for step in range(1, 600):
        observations, _, fell, cut, _ = envs.step((observations @ [0.1, 0.5, 3, 1] > 0).astype(int))
        assert not fell.any()
        cuts += [step] * int(cut[0])
    assert next(iter(cuts), None) == cut_at


def test_a_policy_that_would_never_be_done_is_scored_and_said_to_be_cut_short():
    env = {"id": "toys:Ledge-v0", "kwargs": {"max_episode_steps": -1}, "episodes": 1}
    settings = build(SYSTEM.settings, {"env": env, "agent": AGENT})
    metrics = SYSTEM.run(Job(settings, DATA, seed=0)).scores["train-seeds"].metrics
    assert (metrics["return"], metrics["cut_short"]) == (10_000, 1)
    assert set(metrics) == set(SYSTEM.metrics(settings))
