"""From the `agent.*` settings to an RLlib config, with whatever is wrong in them named."""

import copy
import dataclasses
from functools import cache
from math import inf
from typing import Any

import torch
from gymnasium import spaces
from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.algorithms.dqn import DQNConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.core.rl_module.rl_module import RLModule

import raydispatch.agents.rllib  # noqa: F401 (it filters the notices that RLlib gives everyone)
from raydispatch.agents.settings import RLLIB_CONFIGS, Agent
from raydispatch.agents.stock import keys
from raydispatch.core.errors import SettingError, suggestion
from raydispatch.core.own_code import load
from raydispatch.core.settings import flatten

_DEPRECATED = -1
_REFUSED = {
    "raydispatch sets this.": (
        *("env", "env_config", "observation_space", "action_space", "gym_env_vectorize_mode", "seed"),
        *("normalize_actions", "framework_str", "algo_class", "create_local_env_runner", "in_evaluation"),
        *("enable_rl_module_and_learner", "enable_env_runner_and_connector_v2"),
    ),
    "give resources.cpus and resources.gpus instead.": (
        *("num_gpus", "num_gpus_per_learner", "num_gpus_per_env_runner", "num_cpus_per_learner"),
        *("num_cpus_per_env_runner", "num_cpus_for_main_process"),
    ),
    "only RLlib's old API stack reads this. The network is under agent.rllib.model_config.": (
        *("model", "hiddens", "q_model_config", "policy_model_config", "optimization", "optimizer"),
        *("exploration_config", "observation_filter", "preprocessor_pref", "noisy", "sigma0"),
    ),
    "a run learns online, and its episodes go to OUT.": ("input_", "output", "num_offline_eval_runners"),
    "a stored policy is given the observation alone.": ("lstm_use_prev_action", "lstm_use_prev_reward"),
}


def build_config(agent: Agent) -> AlgorithmConfig:
    """Returns RLlib's defaults or the user's, then ours, then `agent.rllib.*`. It has no environment yet."""
    config = _new_config(agent.algorithm)
    if agent.algorithm in RLLIB_CONFIGS:
        rates = ("actor_lr", "critic_lr", "alpha_lr") if agent.algorithm == "rllib-sac" else ("lr",)
        config.update_from_dict({"gamma": agent.gamma} | dict.fromkeys(rates, agent.learning_rate))
        config.rl_module(
            model_config={"fcnet_hiddens": [*agent.hidden], "fcnet_activation": agent.activation}
        )
        if agent.algorithm == "rllib-ppo":
            config.vf_clip_param = inf  # The default of 10 stops the critic learning from large errors.
    config.num_env_runners = config.num_learners = 0
    # An iteration that ends by the clock would differ from one run to the next.
    config.min_time_s_per_iteration = 0
    config.min_sample_timesteps_per_iteration = max(min(agent.steps // agent.evaluations, 500), 1)
    config.restart_failed_env_runners = config.log_sys_usage = False
    config.log_level, config.log_gradients = "ERROR", True
    for name, value in agent.rllib.items():
        _set(config, agent.algorithm, "lambda_" if name == "lambda" else name, value, f"agent.rllib.{name}")
    return config


def check(agent: Agent, inputs: int, actions: spaces.Space) -> None:
    """Raises `SettingError` unless RLlib accepts the config, and can build a network for these spaces."""
    config = build_config(agent)
    if isinstance(actions, spaces.Box) and isinstance(config, DQNConfig):
        raise SettingError("agent.algorithm", f"{agent.algorithm} needs discrete actions, not {actions}.")
    waits = getattr(config, "num_steps_sampled_before_learning_starts", 0)
    if waits > agent.steps and not agent.cpu_seconds:
        raise SettingError(
            "agent.rllib.num_steps_sampled_before_learning_starts",
            f"is {waits:,} and agent.steps is {agent.steps:,}, so the run would learn nothing.",
        )
    if config.is_multi_agent or config.is_offline or not config.enable_env_runner_and_connector_v2:
        raise SettingError("agent.algorithm", "must be single-agent, online and on RLlib's new API stack.")
    if config._env_to_module_connector or config._module_to_env_connector:
        raise SettingError(
            "agent.algorithm",
            "its env_to_module or module_to_env connector would be missing from the stored policy. "
            "Do that work in the environment or in the RLModule.",
        )
    try:
        config.validate()
        module = build_module(config, inputs, actions)
    except Exception as error:
        said = str(error).partition("\nTo suppress")[0]
        named = [f"agent.rllib.{name}" for name in agent.rllib if name in said or len(agent.rllib) == 1]
        raise SettingError((*named, "agent.algorithm")[0], f"RLlib refuses this config: {said}") from None
    if config.model_config.get("use_lstm") and not module.is_stateful():
        raise SettingError("agent.rllib.model_config.use_lstm", f"{agent.algorithm} has no LSTM in RLlib.")
    if module.is_stateful() and isinstance(config, DQNConfig) and config.num_envs_per_env_runner > 1:
        raise SettingError("agent.rllib.num_envs_per_env_runner", "RLlib's DQN with an LSTM takes only 1.")


def build_module(config: AlgorithmConfig, inputs: int, actions: spaces.Space) -> RLModule:
    observations = spaces.Box(-inf, inf, (inputs,))
    spec = config.get_rl_module_spec(spaces={"default_policy": (observations, actions)}, inference_only=False)
    with torch.random.fork_rng(devices=[]):  # Or each evaluation would change the training's draws.
        return spec.build()


def idle_keys(agent: Agent) -> set[str]:
    """Returns each given `agent.rllib.*` that RLlib would accept and ignore."""
    if (bundled := _bundled_kind(agent.algorithm)) is None:
        return set()
    read = {"lambda" if key == "lambda_" else key for key in keys.WHAT_IT_LEARNS[bundled]}
    read |= keys.WHAT_IT_LEARNS[bundled] | keys.HOW_IT_RUNS
    return {
        f"agent.rllib.{key}"
        for key in flatten(agent.rllib)
        if key.partition(".")[0] in _names(bundled)
        and not any(f"{key}.".startswith(f"{name}.") for name in read)
    }


def switched_off(agent: Agent) -> dict[str, str]:
    """Returns each given `agent.rllib.*` that does nothing while another is off, with the reason."""
    given = [key for key in flatten(agent.rllib) if key in keys.NEEDS]
    if not given or _bundled_kind(agent.algorithm) is None:
        return {}
    config = build_config(agent)
    values = vars(config) | flatten(config.model_config, "model_config.")
    return {
        f"agent.rllib.{key}": f"it acts only with agent.rllib.{keys.NEEDS[key]}, which is off. Set that too."
        for key in given
        if not values.get(keys.NEEDS[key])
    }


def stored_steps(agent: Agent) -> dict[str, float]:
    """Counts the steps that training keeps at once, under the key that decides it."""
    config = build_config(agent)
    sizes = {"train_batch_size_per_learner": config.train_batch_size_per_learner}
    if capacity := getattr(config, "replay_buffer_config", {}).get("capacity"):
        sizes["replay_buffer_config.capacity"] = min(capacity, agent.most_steps)
    return {f"agent.rllib.{key}": steps for key, steps in sizes.items()}


@cache
def _bundled_kind(algorithm: str) -> str | None:
    """Names the bundled algorithm whose code a config trains with. A user's own code may read any key."""
    own = _new_config(algorithm)
    if own._rl_module_spec or own._learner_connector or own.env_runner_cls:
        return None
    code = ("algo_class", "learner_class")
    for name in RLLIB_CONFIGS:
        stock = _new_config(name)
        if all(getattr(own, part) is getattr(stock, part) for part in code):
            return name if own.get_default_rl_module_spec() == stock.get_default_rl_module_spec() else None
    return None


def is_for_others(algorithm: str, name: str) -> bool:
    """Says whether a name under `agent.rllib` is unknown to this algorithm, but known to another."""
    return name not in _names(algorithm) and any(name in _names(other) for other in RLLIB_CONFIGS)


def _new_config(algorithm: str) -> AlgorithmConfig:
    kind = load(RLLIB_CONFIGS.get(algorithm, algorithm), "agent.algorithm")
    if not (isinstance(kind, type) and issubclass(kind, AlgorithmConfig)):
        raise SettingError("agent.algorithm", f"{algorithm} is not a subclass of RLlib's AlgorithmConfig.")
    try:
        config = kind()
    except Exception as error:
        raise SettingError("agent.algorithm", f"{algorithm}() raised {error!r}.") from None
    if config.algo_class is None:
        raise SettingError("agent.algorithm", f"{algorithm} has no algo_class. Subclass PPOConfig or such.")
    return config


@cache
def _names(algorithm: str) -> list[str]:
    found = vars(_new_config(algorithm))
    live = [name for name, value in found.items() if not (type(value) is int and value == _DEPRECATED)]
    return [
        *(name for name in live if name[0] != "_"),
        "train_batch_size_per_learner",
        "model_config",
        "lambda",
    ]


def _set(config: AlgorithmConfig, algorithm: str, name: str, value: Any, key: str) -> None:
    _refuse_reserved(name, key)
    if name not in _names(algorithm):
        others = [other for other in RLLIB_CONFIGS if name in _names(other)]
        hint = f" It is for {', '.join(others)}." if others else suggestion(name, _names(algorithm))
        raise SettingError(_first_leaf(key, value), f"{algorithm} has no such setting.{hint}")
    if name == "model_config":
        present = config._model_config
        present = present if isinstance(present, dict) else dataclasses.asdict(present)
        known = dataclasses.asdict(DefaultModelConfig()) | present
        # A user's own RLModule may read any key.
        config.rl_module(model_config=present | _entries(value, known, key, config._rl_module_spec is None))
    elif isinstance(default := getattr(config, name), dict):
        setattr(config, name, default | _entries(value, default, key, name == "replay_buffer_config"))
    else:
        value = _like(default, value, key)
        setattr(config, name, tuple(value) if name == "n_step" and isinstance(value, list) else value)


def _refuse_reserved(name: str, key: str) -> None:
    if name.startswith("evaluation_"):
        raise SettingError(key, "raydispatch evaluates the policy, as often as agent.evaluations says.")
    if name.startswith("callbacks"):
        raise SettingError(key, "name your RLlibCallback in agent.callbacks.")
    for reason, names in _REFUSED.items():
        if name in names:
            raise SettingError(key, reason)


def _entries(given: Any, known: dict[str, Any], key: str, closed: bool) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise SettingError(
            key, f"this is a group of settings; set one such as {key}.{next(iter(known), 'x')}."
        )
    for name in given:
        if name.startswith("lstm_use_prev") and given[name]:
            _refuse_reserved(name, f"{key}.{name}")
        if closed and name not in known:
            raise SettingError(f"{key}.{name}", f"no such setting.{suggestion(name, known)}")
    return {name: _like(known.get(name), value, f"{key}.{name}") for name, value in given.items()}


def _like(default: Any, value: Any, key: str) -> Any:
    """Checks a value's type by its default's, since RLlib would fail only during training, if at all."""
    is_number = type(value) in (int, float)
    if isinstance(default, bool):
        wanted = "" if isinstance(value, bool) else "true or false"
    elif isinstance(default, int | float):  # A list is a schedule, or a range.
        wanted = "" if is_number or value in (None, "auto") or isinstance(value, list) else "a number"
    elif isinstance(default, str) and default != "auto":
        wanted = "" if isinstance(value, str) else "a word"
    else:
        wanted = (
            "a list" if isinstance(default, list) and default and not isinstance(value, list | float) else ""
        )
    if wanted:
        raise SettingError(_first_leaf(key, value), f"should be {wanted} (got {value!r}).")
    counts = key.rpartition(".")[2].startswith("num_") or key.endswith(("_size", "_per_learner", "capacity"))
    if counts and is_number:
        if value < 0 or value != int(value):
            raise SettingError(key, f"should be a whole number, and not negative (got {value!r}).")
        return int(value)
    return copy.deepcopy(value)


def _first_leaf(key: str, value: Any) -> str:
    """The key as it was written, so that the error finds its line."""
    while isinstance(value, dict) and value:
        name, value = next(iter(value.items()))
        key = f"{key}.{name}"
    return key
