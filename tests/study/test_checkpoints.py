"""Runs that go on from a checkpoint, without Ray."""

import pickle
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from raydispatch.experiment.data import load_data
from raydispatch.experiment.load import load_plan
from raydispatch.results.writer import Writer
from raydispatch.study.checkpoints import Checkpoints, signing_key
from raydispatch.study.runs import RunMaker, task_of
from raydispatch.study.tasks import Checkpointing, Task, perform
from raydispatch.study.write_queue import WriteQueue
from tests.results.studies import manifest

DATA = Path(__file__).parents[2] / "data"
P2G = {"data": {"train": str(DATA / "week.csv")}}
MICROGRID = {"system": "microgrid", "data": {"train": str(DATA / "microgrid-week.csv")}}
CARTPOLE = {"system": "gymnasium", "settings": {"env.id": "CartPole-v1"}}


def performer(experiment, *overrides):
    plan = load_plan({"name": "long"} | experiment, overrides, searching=False)
    inputs = load_data(plan.experiment, plan)
    task = task_of(RunMaker(plan, inputs).single(seed=3), inputs)

    def run(latest=None, seconds=0):
        taken = []
        keeping = Checkpointing(seconds, lambda each: taken.append(pickle.dumps(each)), latest)
        result = perform(plan.experiment.find_system(), inputs, task, checkpointing=keeping)
        assert result.status == "done", result.error
        return result, list(map(pickle.loads, taken))

    return run


def numbers(result):
    curve = [(each.env_steps, each.checkpoint_steps, each.metrics) for each in result.episodes]
    figures = [row | {"steps_per_second": 0} for row in result.diagnostics]
    return result.policy, result.env_steps, curve, repr(figures)


@pytest.mark.parametrize(
    ("experiment", "algorithm"),
    [
        *((P2G, name) for name in ("ppo", "dqn", "cem", "imitation", "adp")),
        (MICROGRID, "ppo"),
        (CARTPOLE, "dqn"),
    ],
)
def test_a_restored_run_ends_with_the_numbers_of_an_unbroken_one(experiment, algorithm, monkeypatch):
    monkeypatch.setattr("raydispatch.agents.learner.STEPS_BETWEEN_DIAGNOSES", 1500)
    steps = {"ppo": 40_000, "cem": 100_000}.get(algorithm, 9000)
    key = "controller" if experiment is MICROGRID else "agent.algorithm"
    ensemble = ["agent.adp.ensemble=2"] if algorithm == "adp" else []
    run = performer(
        experiment, f"{key}={algorithm}", f"agent.steps={steps}", "agent.evaluations=3", *ensemble
    )
    unbroken, none = run(seconds=3600)
    _, taken = run()
    assert not none and len(taken) > 2  # So some lie between the points of the curve.
    for index in (0, len(taken) - 2):
        restored, later = run(taken[index])
        assert numbers(restored) == numbers(unbroken)
        assert len(later) == len(taken) - index - 1


def test_a_checkpoint_that_cannot_be_used_costs_only_its_time():
    run = performer(P2G, "agent.algorithm=adp", "agent.steps=1000")
    unbroken, taken = run()
    assert numbers(run(taken[0]._replace(state=b"damaged"))[0]) == numbers(unbroken)


@pytest.mark.filterwarnings("default")
def test_a_run_whose_environment_cannot_be_saved_says_so_once(monkeypatch):
    monkeypatch.setattr("gymnasium.envs.classic_control.CartPoleEnv.__reduce_ex__", None, raising=False)
    monkeypatch.setattr("raydispatch.agents.environments.FlatEnvs.__reduce_ex__", None, raising=False)
    result, taken = performer(CARTPOLE, "agent.algorithm=dqn", "agent.steps=5000")()
    assert not taken
    assert sum("takes no checkpoints, since its environment" in entry.text for entry in result.log) == 1


@pytest.mark.filterwarnings("default")
def test_a_run_takes_no_checkpoint_that_would_use_up_its_memory(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=100_000))
    result, taken = performer(P2G, "agent.algorithm=dqn", "agent.steps=5000")()
    assert not taken and any("too little memory" in entry.text for entry in result.log)


def test_a_study_takes_checkpoints_unless_told_not_to():
    assert load_plan(P2G).experiment.resources.checkpoint_minutes == 10
    assert (
        load_plan(P2G, ["resources.checkpoint_minutes=null"]).experiment.resources.checkpoint_minutes is None
    )


def test_a_later_driver_opens_only_what_we_signed_for_that_run_and_that_code(tmp_path, monkeypatch):
    task = Task("a", {"x": 1})

    def driver(action, key="ours", **changes):
        monkeypatch.setenv("RAY_AUTH_TOKEN", key)
        study = manifest().model_copy(update=changes)
        with Writer(tmp_path, driver=True) as writer, WriteQueue(writer, study) as writes:
            return action(Checkpoints(writes))

    def take_two(checkpoints):
        checkpoints.keep(task, b"first")
        checkpoints.keep(task, b"second")
        return checkpoints.latest(task)

    def latest(checkpoints):
        return checkpoints.latest(task)

    assert driver(take_two) == driver(latest) == b"second"
    assert driver(latest, key="theirs") is driver(latest, code={"mine.py": "changed"}) is None
    assert driver(lambda checkpoints: checkpoints.latest(replace(task, settings={"x": 2}))) is None
    file = tmp_path / "checkpoints" / "a"
    file.write_bytes(file.read_bytes().replace(b"second", b"forged"))
    assert driver(latest) is None
    driver(Checkpoints.discard_all)
    assert not file.exists()


def test_the_key_is_the_clusters_token_or_else_a_lasting_secret(tmp_path, monkeypatch):
    for name in ("RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert signing_key() == signing_key()
    assert (tmp_path / ".cache/raydispatch/checkpoint-key").stat().st_mode & 0o077 == 0
    (tmp_path / "token").write_text("invented\n")
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", str(tmp_path / "token"))
    assert signing_key() == b"invented"
