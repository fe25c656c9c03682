"""A user's RLlibCallback in a run."""

import pytest
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.callbacks.callbacks import RLlibCallback

import raydispatch
from raydispatch.study import api
from tests.conftest import ROOT


class Watch(RLlibCallback):
    def on_train_result(self, *, algorithm, metrics_logger, result, **_):
        assert isinstance(algorithm, Algorithm)
        steps = result["num_env_steps_sampled_lifetime"]
        metrics_logger.log_dict({"steps": steps}, key="logged", window=1)
        result["halved"] = steps / 2


class Episodes(Watch):
    def on_episode_end(self, *, episode, metrics_logger, **_):
        metrics_logger.log_value("hours", len(episode), reduce="max")


def train(out, algorithm, callbacks=None, **settings):
    agent = {"algorithm": algorithm, "steps": 8192, "evaluations": 2, "hidden": [8]}
    agent |= {"callbacks": f"{__name__}:{callbacks}"} if callbacks else {}
    source = {"data": {"train": ROOT / "data" / "day.csv"}, "settings": {"agent": agent | settings}}
    run = api.train(source, out, progress=False)
    assert run.status == "done", run.error
    return run


@pytest.mark.parametrize("algorithm", ["dqn", "adp"])
def test_its_numbers_reach_the_diagnostics_and_change_no_result(algorithm, tmp_path):
    watched, plain = train(tmp_path, algorithm, "Watch"), train(tmp_path / "plain", algorithm)
    assert watched.policy == plain.policy
    rows = raydispatch.Results(tmp_path).query("FROM diagnostics ORDER BY env_steps")
    assert list(rows.env_steps) == [row["env_steps"] for row in plain.diagnostics]
    assert list(rows.env_steps) == list(rows["logged/steps"]) == list(2 * rows.halved)
    assert rows.steps_per_second.notna().all()


@pytest.mark.slow
def test_rllibs_own_algorithms_also_give_it_their_episodes(tmp_path):
    small = {"train_batch_size_per_learner": 64, "minibatch_size": 64, "num_epochs": 1}
    last = train(tmp_path, "rllib-ppo", "Episodes", steps=128, rllib=small).diagnostics[-1]
    assert (last["hours"], last["logged/steps"], last["halved"]) == (24, 128, 64)


@pytest.mark.parametrize(
    ("name", "message"),
    [("Episodes", "Episodes.on_episode_end would never be called"), ("Algorithm", "not a subclass")],
)
def test_one_that_would_not_work_is_refused_before_the_run(name, message, tmp_path):
    with pytest.raises(raydispatch.InputError, match=f"agent.callbacks: .*{message}"):
        train(tmp_path, "ppo", name)
