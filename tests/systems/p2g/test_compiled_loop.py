"""The learners' loops run compiled on the plant, and as Python on any other environment."""

import inspect
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from gymnasium.vector import VectorWrapper

from raydispatch.agents.algorithms import ALGORITHMS
from raydispatch.core.settings import build
from raydispatch.systems.p2g.env import P2GVectorEnv
from raydispatch.systems.p2g.generate import spiky_year
from raydispatch.systems.p2g.plant import step
from raydispatch.systems.p2g.settings import Settings
from tests.conftest import ROOT

YEAR = spiky_year(2030)
SMALL = {
    "agent": {"steps": 6000, "evaluations": 3, "hidden": [16], "ppo.num_envs": 7, "ppo.rollout_steps": 50},
    "agent.dqn": {"num_envs": 7, "train_every": 3, "batch_size": 70, "learning_starts": 100, "n_step": 3},
    "agent.dqn.buffer_size": 1000,
    "agent.dqn.target_update_every": 500,
    "training": {"episode_hours": 30, "random_store": 0.5},
    "shaping.cost_attribution": True,
}


def plants(kind, series, settings, count):
    return kind(series, settings, num_envs=count, training=True, autoreset_mode="SameStep")


@pytest.mark.parametrize("series", [YEAR, YEAR.part(slice(24))], ids=["truncated", "terminated"])
@pytest.mark.parametrize(("algorithm", "continuous"), [("ppo", False), ("ppo", True), ("dqn", False)])
def test_both_ways_give_the_same_numbers(series, algorithm, continuous):
    settings = build(Settings, SMALL | {"agent.algorithm": algorithm, "actions.continuous": continuous})

    def trained(wrap):
        learner = ALGORITHMS[algorithm](
            settings.agent, lambda count: wrap(plants(P2GVectorEnv, series, settings, count)), 0
        )
        untrained, steps = learner.greedy_policy().to_bytes(), []
        while not learner.train():
            steps.append(learner.env_steps)
        assert learner.greedy_policy().to_bytes() != untrained
        return learner, (steps, learner.greedy_policy().to_bytes(), learner.episode_returns.pop_mean())

    (compiled, found), (wrapped, expected) = trained(lambda envs: envs), trained(VectorWrapper)
    assert compiled.envs.compiled_stepper() and not hasattr(wrapped.envs, "compiled_stepper")
    assert found == expected
    if algorithm == "dqn":
        assert found[0] == [2002, 4004] and compiled.optimizers[0].steps == 6006 // 3 - 98 // 3


def test_a_subclass_is_stepped_through_its_own_method():
    class Unpaid(P2GVectorEnv):
        def step(self, actions):
            observations, rewards, *rest = super().step(actions)
            return observations, np.zeros_like(rewards), *rest

    settings = build(Settings, SMALL | {"agent.algorithm": "dqn"})
    learner = ALGORITHMS["dqn"](settings.agent, lambda count: plants(Unpaid, YEAR, settings, count), 0)
    learner.train()
    assert learner.replay.ended.any() and not learner.replay.rewards.any()


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_a_step_of_the_wrong_shape_is_refused(algorithm):
    class Doubled(VectorWrapper):
        def step(self, actions):
            observations, *rest = super().step(actions)
            return np.tile(observations, (2, 1)), *rest

    settings = build(Settings, SMALL | {"agent.algorithm": algorithm})
    learner = ALGORITHMS[algorithm](
        settings.agent, lambda count: Doubled(plants(P2GVectorEnv, YEAR, settings, count)), 0
    )
    with pytest.raises(ValueError, match=r"shapes \(\(14, "):
        learner.train()


@pytest.fixture
def brief_run(tmp_path):
    agent = "{steps: 300, evaluations: 1, hidden: [8], ppo: {num_envs: 4, rollout_steps: 25, epochs: 1}}"
    text = f"name: brief\ndata: {{train: {ROOT}/data/day.csv}}\nsettings: {{agent: {agent}}}\n"
    (tmp_path / "brief.yaml").write_text(text)
    return tmp_path / "brief.yaml", "--format", "json"


def python(*words, typed="", **env):
    options = {"input": typed, "text": True, "capture_output": True, "env": os.environ | env, "cwd": ROOT}
    return subprocess.run([sys.executable, *map(str, words)], **options).stdout


def profits(printed):
    return re.findall(r'"profit": *([\d.]+)', printed)


def test_under_debug_a_breakpoint_in_the_step_fires_and_the_profit_is_the_same(cli, brief_run, tmp_path):
    usual = cli("train", *brief_run, "--out", tmp_path / "usual").stdout
    lines, first = inspect.getsourcelines(step.py_func)
    line = first + next(i for i, text in enumerate(lines) if "return" in text)
    typed = (
        f"tbreak {inspect.getfile(step.py_func)}:{line}\ncontinue\np 'sold', net_mw\nwhere\ncontinue\nquit\n"
    )
    command = ("-m", "pdb", "-m", "raydispatch", "train", *brief_run, "--out", tmp_path / "traced", "--debug")
    printed = python(*command, typed=typed)
    assert "('sold', " in printed and "_play_hour()" in printed
    assert profits(printed) == profits(usual) != []


def test_under_debug_a_failure_opens_the_debugger_where_it_happened(brief_run, tmp_path):
    (tmp_path / "faulty.py").write_text(
        "def term(step):\n    plants = len(step.price)\n    return step.price * (1 // (plants - 4))\n"
    )
    term = ("--set", "shaping.custom.function=faulty:term")
    command = ("-m", "raydispatch", "train", *brief_run, *term, "--out", tmp_path / "out", "--debug")
    assert "('plants', 4)" in python(*command, typed="p 'plants', plants\nquit\n", PYTHONPATH=str(tmp_path))


def test_a_whole_run_works_without_the_compiler(brief_run, tmp_path):
    assert profits(
        python("-m", "raydispatch", "train", *brief_run, "--out", tmp_path / "out", NUMBA_DISABLE_JIT="1")
    )
