"""What a new study is refused for asking, before any run."""

from pathlib import Path

import pytest

from raydispatch.core.errors import InputError
from raydispatch.experiment import model
from raydispatch.experiment.data import load_data
from raydispatch.experiment.load import load_plan
from raydispatch.study import api
from raydispatch.study.cluster import needs
from tests.conftest import ROOT
from tests.study.conftest import without_workers

DAY = {"data": {"train": ROOT / "data" / "day.csv"}}


def check(settings, here=True, **keys):
    plan = load_plan(DAY | {"settings": settings} | keys)
    inputs = load_data(plan.experiment, plan)
    needs.check_needs(plan, inputs, here)
    return inputs.without_effect


@pytest.mark.parametrize(
    ("algorithm", "key", "value"),
    [
        ("rllib-ppo", "clip_rewards", True),
        ("rllib-ppo", "use_gae", True),
        ("rllib-dqn", "adam_epsilon", 0.1),
        ("rllib-dqn", "categorical_distribution_temperature", 2.0),
        ("rllib-appo", "lambda", 0.5),
        ("rllib-sac", "model_config.vf_share_layers", False),
        ("own_config:Small", "clip_rewards", True),
    ],
)
def test_a_key_that_rllib_ignores_is_refused(algorithm, key, value, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    with pytest.raises(InputError, match=rf"agent.rllib.{key}: .* under {algorithm} it does nothing"):
        check({"agent.algorithm": algorithm, f"agent.rllib.{key}": value})


def test_it_is_refused_wherever_it_is_given_unless_some_algorithm_reads_it():
    for keys in (
        {"ablation": {"grid": {"agent.rllib.clip_rewards": [True, False]}}},
        {"search": {"space": {"agent.rllib.clip_rewards": [True, False]}}},
    ):
        with pytest.raises(InputError, match="clip_rewards: RLlib accepts this and then ignores it"):
            check({"agent.algorithm": "rllib-ppo"}, **keys)
    both = {"grid": {"agent.algorithm": ["rllib-ppo", "rllib-dqn"]}}
    assert not check({"agent.rllib.num_epochs": 2}, ablation=both)


def test_a_key_that_another_switches_off_is_reported():
    settings = {"agent.algorithm": "rllib-ppo", "agent.rllib.model_config.lstm_cell_size": 8}
    [said] = check(settings)
    assert "acts only with agent.rllib.model_config.use_lstm" in said
    assert not check(settings | {"agent.rllib.model_config.use_lstm": True})


def test_rllibs_dqn_is_refused_an_lstm_on_several_environments():
    settings = {"agent.algorithm": "rllib-dqn", "agent.rllib.model_config.use_lstm": True}
    check(settings)
    with pytest.raises(InputError, match=r"num_envs_per_env_runner: .* takes only 1"):
        check(settings | {"agent.rllib.num_envs_per_env_runner": 2})


def test_a_gpu_is_refused_unless_some_run_would_use_it():
    with pytest.raises(InputError, match=r"resources.gpus: no run would use a GPU"):
        check({}, resources={"gpus": 1})
    check({}, resources={"gpus": 1}, ablation={"grid": {"agent.algorithm": ["ppo", "rllib-ppo"]}})


@pytest.mark.parametrize(
    ("algorithm", "key", "value"),
    [
        ("dqn", "dqn.buffer_size", 20_000_000),
        ("ppo", "ppo.rollout_steps", 70_000),
        ("imitation", "imitation.buffer_size", 5_000_000),
        ("cem", "cem.population", 10_000),
        ("ppo", "hidden", [4096] * 2),
        ("rllib-dqn", "rllib.replay_buffer_config.capacity", 20_000_000),
    ],
)
def test_a_run_that_cannot_fit_in_memory_is_refused_by_the_key_that_fills_it(
    algorithm, key, value, monkeypatch
):
    monkeypatch.setattr(needs, "machine_bytes", lambda: 2**28)
    settings = {"agent.algorithm": algorithm, "agent.steps": 20_000_000}
    check(settings)
    with pytest.raises(
        InputError, match=rf"agent.{key}: .* a run needs [\d.]+ GiB, and this machine has 0.2"
    ):
        check(settings := settings | {f"agent.{key}": value})
    check(settings, here=False)


def test_a_buffer_counts_only_as_far_as_the_run_fills_it(monkeypatch):
    monkeypatch.setattr(needs, "machine_bytes", lambda: 2**28)
    check({"agent.algorithm": "dqn", "agent.dqn.buffer_size": 20_000_000, "agent.steps": 100_000})


def test_a_study_that_was_begun_with_what_is_now_refused_goes_on(tmp_path, monkeypatch):
    without_workers(monkeypatch)
    source = DAY | {"settings": {"agent.steps": 100, "agent.evaluations": 1}, "resources": {"gpus": 1}}
    with pytest.raises(InputError, match="GPU"):
        api.run(source, tmp_path / "new", progress=False)
    assert not (tmp_path / "new").exists()
    with monkeypatch.context() as earlier:
        earlier.setattr(model, "REVISION", 1)
        api.run(source, tmp_path, progress=False)
    assert api.run(source, tmp_path, progress=False) is api.resume(tmp_path, progress=False) is None
