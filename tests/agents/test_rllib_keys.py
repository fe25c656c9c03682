"""Changes every key of every bundled RLlib algorithm, and compares the weights that a tiny run ends on."""

import dataclasses
import hashlib
import re
from pathlib import Path

import numpy as np
import pytest
import ray.rllib
from ray.rllib.algorithms.impala.impala_learner import _LearnerThread
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig

from raydispatch.agents.environments import FlatEnvs, vector_envs
from raydispatch.agents.settings import RLLIB_CONFIGS, Agent
from raydispatch.agents.stock import config, keys
from raydispatch.agents.stock.trainer import StockTrainer
from raydispatch.core.errors import SettingError
from raydispatch.core.settings import build, flatten
from raydispatch.study.cluster.connect import private_ray

TINY = {"num_envs_per_env_runner": 2, "train_batch_size": 16, "min_sample_timesteps_per_iteration": 48}
REPLAY = {"num_steps_sampled_before_learning_starts": 24, "rollout_fragment_length": 4}
REPLAY |= {"replay_buffer_config.capacity": 500}
ASYNCHRONOUS = {"rollout_fragment_length": 8, "min_sample_timesteps_per_iteration": 96}
TARGET_FALLS_BEHIND = {"target_network_update_freq": 32, "lr": 0.1, "model_config.fcnet_activation": "tanh"}
TARGET_FALLS_BEHIND["num_steps_sampled_before_learning_starts"] = 8
TARGET_FALLS_BEHIND["min_sample_timesteps_per_iteration"] = 80
SMALL = {
    "rllib-ppo": {"minibatch_size": 8, "num_epochs": 2},
    "rllib-dqn": REPLAY | TARGET_FALLS_BEHIND,
    "rllib-sac": REPLAY | {"train_batch_size_per_learner": 16, "model_config.fusionnet_hiddens": [4]},
    "rllib-appo": ASYNCHRONOUS | {"circular_buffer_num_batches": 1, "target_network_update_freq": 1},
    "rllib-impala": ASYNCHRONOUS,
}
LAYERS = {"model_config.head_fcnet_hiddens": [4], "grad_clip": 0.01}
LSTM = {"model_config.use_lstm": True, "model_config.lstm_cell_size": 4, "model_config.max_seq_len": 4}
STARTS = {
    f"model_config.{part}_{kind}_initializer": "normal_"
    for part in ("fcnet", "head_fcnet", "lstm", "conv", "fusionnet")
    for kind in ("kernel", "bias")
}
SWITCHED_ON = LAYERS | STARTS | {"use_kl_loss": True, "num_atoms": 5, "minibatch_size": 8, "num_epochs": 2}
WHOLE_EPISODES = {"batch_mode": "complete_episodes", "replay_buffer_config.type": "EpisodeReplayBuffer"}
SCENES = [(False, {}), (True, SWITCHED_ON), (False, STARTS | LSTM | WHOLE_EPISODES)]
"""Whether the actions are continuous, and the keys that others may need. A key must matter in one scene."""

OTHER = {
    **dict.fromkeys(("lr", "gamma", "lambda_", "tau", "momentum", "entropy_coeff", "replay_proportion"), 0.3),
    **dict.fromkeys(("clip_param", "vf_clip_param", "grad_clip", "model_config.log_std_clip_param"), 1e-4),
    **{key: [[0, 0.3], [10, 0.2]] for key in ("lr_schedule", "entropy_coeff_schedule")},
    **dict.fromkeys(("train_batch_size", "train_batch_size_per_learner"), 32),
    **dict.fromkeys(("replay_sequence_length", "burn_in_len"), 2),
    "minibatch_size": 16,
    "min_sample_timesteps_per_iteration": 140,
    "target_network_update_freq": 48,
    "num_steps_sampled_before_learning_starts": 40,
    **dict.fromkeys(STARTS, "uniform_"),
    **{f"{key}_kwargs": {"std": 3.0} for key in STARTS},
    **{f"model_config.{part}_hiddens": [3] for part in ("fcnet", "head_fcnet", "fusionnet")},
    **{f"model_config.{part}_activation": "silu" for part in ("fcnet", "head_fcnet", "fusionnet", "conv")},
    "rollout_fragment_length": 2,
    "clip_rewards": True,
    "batch_mode": "complete_episodes",
    "count_steps_by": "agent_steps",
    "grad_clip_by": "value",
    "kl_target": 1e-9,
    "td_error_loss_fn": "mse",
    "opt_type": "rmsprop",
    "training_intensity": 8,
    "target_entropy": 5.0,
    "target_worker_clipping": 0.5,
    "merge_env_runner_states": True,
    "policies_to_train": ["default_policy"],
    "replay_buffer_config.type": "EpisodeReplayBuffer",
    "replay_buffer_config.capacity": 20,
    "model_config.conv_filters": [[4, 2, 2]],
}
"""Another value for each key whose own value doesn't suggest one."""
CANNOT_BE_CHANGED = {
    *(f"add_default_connectors_to_{each}_pipeline" for each in ("env_to_module", "module_to_env", "learner")),
    *("env_runner_cls", "policies", "remote_worker_envs", "merge_env_runner_states"),
    *("off_policy_estimation_methods", "offline_data_class", "offline_evaluation_interval"),
    *("prelearner_class", "prelearner_buffer_class", "lr_schedule", "entropy_coeff_schedule"),
    *("use_gae", "vtrace", "replay_proportion", "minibatch_buffer_size", "num_multi_gpu_tower_stacks"),
}
"""RLlib's new API stack rejects another value, in some scene at least, or they take no JSON."""
CANNOT_BE_CHANGED_IN = {"rllib-sac": {"lr", "model_config.use_lstm", "model_config.free_log_std"}}


def other(key, value):
    if key in OTHER:
        return OTHER[key]
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | float):
        return value + 1 if isinstance(value, int) else value / 2 or 0.5
    if key == "epsilon":
        return 0.1
    # Whatever reads one of these fails.
    return {"odd": 1} if isinstance(value, dict) else ["odd"] if isinstance(value, list) else "odd"


def agent_of(algorithm, values):
    given = {f"rllib.{key}": value for key, value in values.items()}
    return build(Agent, {"algorithm": algorithm, "hidden": [4], "reward_scale": 0.3, **given})


def values_of(algorithm, given):
    """Every key that a user could write, with the value that it has."""
    built = config.build_config(agent_of(algorithm, given))
    values = {name: getattr(built, name) for name in config._names(algorithm) if name != "lambda"}
    usual = dataclasses.asdict(DefaultModelConfig())
    values["model_config"] = {name: built.model_config.get(name, value) for name, value in usual.items()}
    groups = {name: values.pop(name) for name in ("model_config", "replay_buffer_config") if name in values}
    found = {}
    for key, value in (values | flatten(groups)).items():
        try:
            config._refuse_reserved(key.removeprefix("model_config."), key)
        except SettingError:
            continue
        found[key] = value
    return found


def outcome(algorithm, continuous, values):
    """Returns a digest of the weights, or None if the run fails."""

    def make_envs(num_envs, autoreset_mode):
        name = "Pendulum-v1" if continuous else "CartPole-v1"
        envs = vector_envs(name, {"max_episode_steps": 11}, min(num_envs, 3), autoreset_mode)
        return FlatEnvs(envs, autoreset_mode)

    try:
        trainer = StockTrainer(agent_of(algorithm, values), make_envs, seed=0)
        try:
            trainer.training_step()
            weights = trainer.greedy_policy().weights
        finally:
            trainer.close()
    except Exception:
        return None
    return hashlib.sha256(b"".join(array.tobytes() for array in weights.values())).hexdigest()


def findings(algorithm, alone):
    """Returns the keys that change the weights, and the others with which a run fails.

    Those in `alone` get a run each. The others change together, and are halved only if something happens.
    """
    matter, fail, names = set(), set(), values_of(algorithm, {})
    for continuous, switches in SCENES:
        continuous &= algorithm != "rllib-dqn"
        scene = TINY | SMALL[algorithm] | {key: value for key, value in switches.items() if key in names}
        if algorithm == "rllib-sac":  # It has no LSTM.
            scene = {key: value for key, value in scene.items() if key not in LSTM}
        if algorithm == "rllib-dqn" and scene.keys() >= LSTM.keys():  # Its LSTM fails with more.
            scene["num_envs_per_env_runner"] = 1
        usual = outcome(algorithm, continuous, scene)
        assert usual and usual == outcome(algorithm, continuous, scene), scene
        values = values_of(algorithm, scene)
        untold = [key for key in values if key not in keys.HOW_IT_RUNS | matter]
        groups = [[key] for key in untold if key in alone | fail]
        groups += [[key for key in untold if key not in alone | fail]]
        while groups:
            group = groups.pop()
            found = outcome(algorithm, continuous, scene | {key: other(key, values[key]) for key in group})
            if found != usual and len(group) > 1:
                groups += [group[: len(group) // 2], group[len(group) // 2 :]]
            elif found != usual:
                (matter if found else fail).update(group)
                assert not found or values.get(keys.NEEDS.get(group[0]), True), group
    return matter, fail - matter


@pytest.fixture(scope="module")
def on_ray():
    with private_ray():
        yield


@pytest.fixture
def learning_in_turn(monkeypatch):
    """APPO's and IMPALA's learner thread is stepped by the sampler instead, so that their runs repeat."""

    def start(thread):
        thread._in_queue.thread, thread._in_queue._rng = thread, np.random.default_rng(0)

    def enqueue(queue, batch, metrics):
        queue.put(batch)
        while queue.qsize():
            queue.thread.step()

    monkeypatch.setattr(_LearnerThread, "start", start)
    monkeypatch.setattr(_LearnerThread, "enqueue", staticmethod(enqueue))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("algorithm", RLLIB_CONFIGS)
def test_just_the_accepted_keys_change_the_weights(algorithm, on_ray, learning_in_turn):
    """A key that a new Ray brings is tried too. If its run fails, give it a value in `OTHER`."""
    matter, fail = findings(algorithm, keys.WHAT_IT_LEARNS[algorithm] | CANNOT_BE_CHANGED)
    unexpected = {
        "refused, but matter": matter - keys.WHAT_IT_LEARNS[algorithm],
        "accepted, but do nothing": keys.WHAT_IT_LEARNS[algorithm] - matter,
        "fail": fail - CANNOT_BE_CHANGED - CANNOT_BE_CHANGED_IN.get(algorithm, set()),
    }
    assert not any(unexpected.values()), str(unexpected)


def test_rllib_reads_each_key_that_says_how_a_run_is_done():
    files = (path for path in Path(ray.rllib.__file__).parent.rglob("*.py") if "examples" not in path.parts)
    read = {name for path in files for name in re.findall(r"config\.(\w+)", path.read_text())}
    assert read >= keys.HOW_IT_RUNS
