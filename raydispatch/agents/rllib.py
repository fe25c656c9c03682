"""The compiled learners as RLlib Algorithms, with RLlib's configs, callbacks, evaluation and checkpoints.

Stock RLlib spends most of its time on per-episode objects and connectors, and torch most of the rest on
dispatching small operations. So the learner samples and updates by itself, and RLlib is given its results
and an RLModule whose torch parameters share their memory with the learner's networks.
"""

import copy
import logging
import re
from collections import deque
from collections.abc import Callable, Collection, Sequence
from functools import cache, partial, partialmethod
from typing import Any, NoReturn, cast

import numpy as np
import torch
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.callbacks.utils import make_callback
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.torch import TorchRLModule
from ray.rllib.env.env_context import EnvContext
from ray.rllib.utils import force_list
from ray.rllib.utils.debug import update_global_seed_if_necessary
from ray.rllib.utils.metrics import (
    ENV_RUNNER_RESULTS,
    EVALUATION_RESULTS,
    LEARNER_RESULTS,
    NUM_ENV_STEPS_SAMPLED_LIFETIME,
)
from ray.tune import PlacementGroupFactory

from raydispatch.agents import cem, checkpoint, dqn, ppo
from raydispatch.agents.callbacks import KEY, callback_class, hooks_of, noting, own_figures
from raydispatch.agents.environments import FlatEnvs, vector_envs
from raydispatch.agents.learner import EnvMaker, Learner, Trainer
from raydispatch.agents.network import layers
from raydispatch.agents.policy import Policy
from raydispatch.agents.settings import COMPILED, Agent
from raydispatch.core.declarations import applies
from raydispatch.core.errors import InputError, SettingError
from raydispatch.core.settings import build, dotted, flatten

# What RLlib tells every user, about its own code and about our first compilation.
_NOISE = re.compile("RLModuleConfig|on the new API stack!|Trainable.setup took")
_NOISY = ("rllib.algorithms.algorithm_config", "rllib.algorithms.sac.sac", "tune.trainable.trainable")
for _name in ("_common.deprecation", *_NOISY):
    logging.getLogger(f"ray.{_name}").addFilter(lambda record: not _NOISE.search(record.getMessage()))

AGENT_KEYS = {
    "lr": "learning_rate",
    "gamma": "gamma",
    "grad_clip": "max_grad_norm",
    "num_envs_per_env_runner": "ppo.num_envs dqn.num_envs cem.num_envs imitation.num_envs",
    "train_batch_size": "ppo.rollout_steps dqn.batch_size imitation.batch_size",
    "_train_batch_size_per_learner": "ppo.rollout_steps dqn.batch_size imitation.batch_size",
    "minibatch_size": "ppo.minibatch_size",
    "num_epochs": "ppo.epochs",
    "lambda_": "ppo.gae_lambda",
    "clip_param": "ppo.clip",
    "entropy_coeff": "ppo.entropy imitation.entropy",
    "vf_loss_coeff": "ppo.value_weight",
    "n_step": "dqn.n_step",
    "double_q": "dqn.double",
    "dueling": "dqn.dueling",
    "target_network_update_freq": "dqn.target_update_every",
    "num_steps_sampled_before_learning_starts": "dqn.learning_starts",
}
"""For each of RLlib's names that is honoured, the `agent.*` settings that it stands for."""
_MODEL_KEYS = {"fcnet_hiddens": "hidden", "fcnet_activation": "activation"}
_HOOKS = (
    "on_algorithm_init",
    "on_train_result",
    "on_evaluate_start",
    "on_evaluate_end",
    "on_checkpoint_loaded",
)
_ALSO_HONOURED = {
    *(
        "learner_type",
        "agent",
        "make_env",
        "run_seed",
        "env",
        "env_config",
        "seed",
        "_model_config",
        "callbacks",
    ),
    *("evaluation_interval", "evaluation_duration", "metrics_num_episodes_for_smoothing", "log_level"),
    *(
        "log_sys_usage",
        "num_cpus_for_main_process",
        "lambda",
        "policies",
        "class",
        *(f"callbacks_{hook}" for hook in _HOOKS),
    ),
}
_LONGEST_EPISODE = 1_000_000


class ArrayConfig(AlgorithmConfig):
    """The config of a compiled learner. `PPOConfig`, `DQNConfig` and `CEMConfig` each name one.

    RLlib's names in `AGENT_KEYS` are None until they are set, and then win over `agent`. Any other setting
    that differs from its default is refused by `validate`.

    Example:
        >>> config = PPOConfig().environment("CartPole-v1").training(lr=0.001, agent={"steps": 50_000})
        >>> result = config.debugging(seed=1).build_algo().train()
    """

    def __init__(self, algo_class: type | None = None, learner_type: type[Learner] | None = None) -> None:
        super().__init__(algo_class or ArrayAlgorithm)
        for name in AGENT_KEYS:
            setattr(self, name, None)
        self.learner_type = learner_type
        self.agent: Agent | dict[str, Any] = Agent()
        self.make_env: EnvMaker | None = None
        self.run_seed = 0
        """The seed, unless RLlib's `seed` is set. Only that also seeds the global generators."""
        self.log_sys_usage = False

    def training(self, *, agent: Agent | dict[str, Any] | None = None, **settings: Any) -> "ArrayConfig":
        """Takes RLlib's names, and under `agent` any of our own, nested or dotted."""
        if isinstance(agent, dict):
            before = self.agent if isinstance(self.agent, dict) else dotted(self.agent)
            agent = before | flatten(agent)
        self.agent = self.agent if agent is None else agent
        for name, value in settings.items():
            setattr(self, name, value)
        return self

    def validate(self) -> None:
        usual = _defaults()
        for name, value in self.to_dict().items():
            is_honoured = name in _ALSO_HONOURED or name in AGENT_KEYS or name.startswith("__")
            if not is_honoured and (name not in usual or value != usual[name]):
                _refuse(name)
        if self.is_multi_agent:
            _refuse("policies")
        for kind in (each for each in force_list(self.callbacks_class) if isinstance(each, type)):
            _refuse_other_hooks(kind)
        if self.learner_type is not None and self.build_agent().callbacks:
            raise SettingError(KEY, "is for a study. Here, give the class to the config's `callbacks()`.")

    def build_agent(self) -> Agent:
        """Returns the settings that the learner is given."""
        assert self.learner_type is not None
        values = flatten(self.agent) if isinstance(self.agent, dict) else dotted(self.agent)
        name = self.learner_type.__name__.lower()
        values |= {"algorithm": name} if name in COMPILED else {}
        agent = build(Agent, values)
        for theirs, candidates in AGENT_KEYS.items():
            if (value := getattr(self, theirs)) is not None:
                ours = [key for key in candidates.split() if applies(agent, key)]
                if not ours:
                    _refuse(theirs)
                if ours == ["ppo.rollout_steps"]:
                    value, rest = divmod(value, count := values.get("ppo.num_envs", agent.ppo.num_envs))
                    if rest:
                        raise SettingError(
                            theirs.lstrip("_"), f"should be a multiple of the {count} environments."
                        )
                values[ours[0]] = value
        model = self._model_config
        if not isinstance(model, dict):  # A DefaultModelConfig has every key, changed or not.
            usual = vars(type(model)())
            model = {
                key: value for key, value in vars(model).items() if key in _MODEL_KEYS or value != usual[key]
            }
        for key in model.keys() - _MODEL_KEYS.keys():
            _refuse(f"model_config.{key}")
        return build(Agent, values | {_MODEL_KEYS[key]: value for key, value in model.items()})


class PPOConfig(ArrayConfig):
    """Configures the compiled PPO."""

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class, ppo.PPO)


class DQNConfig(ArrayConfig):
    """Configures the compiled DQN."""

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class, dqn.DQN)


class CEMConfig(ArrayConfig):
    """Configures the compiled cross-entropy method."""

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class, cem.CEM)


@cache
def _defaults() -> dict[str, Any]:
    return ArrayConfig().to_dict()


def _refuse(name: str) -> NoReturn:
    raise SettingError(
        name.lstrip("_"),
        "this compiled learner can't honour that. It samples whole arrays in one process, with no "
        "EnvRunners, Learners or episode objects. RLlib's own algorithms have those.",
    )


def _refuse_other_hooks(callbacks: type) -> None:
    for hook in (name for name in hooks_of(callbacks) if name not in _HOOKS):
        _refuse(f"{callbacks.__name__}.{hook}")


class ArrayModule(TorchRLModule):
    """Runs the compiled networks in `model_config["networks"]` with torch, each for one output."""

    def setup(self) -> None:
        self.networks = self.model_config["networks"]
        self.weights = torch.nn.ParameterDict(
            {name: torch.nn.Parameter(torch.from_numpy(net.weights)) for name, net in self.networks.items()}
        )

    def _forward(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Any]:
        outputs = {}
        for name, network in self.networks.items():
            x = batch[Columns.OBS]
            for depth, (matrix, biases) in enumerate(layers(network, self.weights[name])):
                if depth:
                    x = torch.relu(x) if network.relu else torch.tanh(x)
                x = x @ matrix + biases
            outputs[name] = x
        return outputs


class Folderless:
    """Outside Tune nothing is logged, so an Algorithm with this leaves no folder in the user's home."""

    def _setup_logdir(self: Any) -> None:
        self._logdir = ""
        if self._storage:
            super()._setup_logdir()  # type: ignore[misc]


class ArrayAlgorithm(Folderless, Algorithm):
    """Each `train()` goes on to the next of the `agent.evaluations` points of the learning curve."""

    config: ArrayConfig

    @classmethod
    def get_default_config(cls) -> ArrayConfig:
        return ArrayConfig(cls)

    @classmethod
    def default_resource_request(cls, config: Any) -> PlacementGroupFactory:
        config = cls.get_default_config().update_from_dict(config)
        config.validate()
        return PlacementGroupFactory([{"CPU": config.num_cpus_for_main_process}])

    def setup(self, config: ArrayConfig) -> None:
        if config.learner_type is None or (config.make_env is None) == (config.env is None):
            raise InputError(
                "The config needs a learner and one environment, as PPOConfig().environment(ID) has."
            )
        self.env_runner_group, self._env = None, config.env
        self.callbacks = [kind() for kind in force_list(config.callbacks_class)]
        self._seed = config.run_seed if config.seed is None else config.seed
        update_global_seed_if_necessary(seed=config.seed)  # An environment may draw from those generators.
        self._make_env = config.make_env or self._make_named_env
        window = config.metrics_num_episodes_for_smoothing
        self.learner: Any = config.learner_type(
            config.build_agent(), lambda count: _Recorded(self._make_env(count), window), self._seed
        )
        cast(
            _Recorded, self.learner.envs
        ).episodes.clear()  # Those were played at random, to find the scale of rewards.
        self._share_weights()
        self._call("on_algorithm_init", metrics_logger=self.metrics)

    def _share_weights(self) -> None:
        if isinstance(self.learner, Learner):  # Any other trainer's networks give no actions.
            names = (Columns.ACTION_DIST_INPUTS, Columns.VF_PREDS)
            self.module = ArrayModule(
                observation_space=self.learner.envs.single_observation_space,
                action_space=self.learner.envs.single_action_space,
                model_config={"networks": dict(zip(names, self.learner.networks, strict=False))},
            )

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """Under Tune's `reuse_actors`, starts the next trial in this process, which has RLlib loaded."""
        config = self.get_default_config().update_from_dict(new_config)
        if config.env != self._env:  # RLlib finds an environment's creator only at the start.
            return False
        self.cleanup()
        self.config = config
        self.config.validate()
        self.config.freeze()
        self.metrics.reset()
        self.setup(self.config)
        return True

    def step(self) -> dict[str, Any]:
        if self.learner.progress >= 1:
            raise SettingError(
                "agent.steps", "training is done. Restore its checkpoint with more steps to go on."
            )
        done, interval = self.learner.train(), self.config.evaluation_interval
        steps = {NUM_ENV_STEPS_SAMPLED_LIFETIME: self.env_steps}
        result = steps | {"done": done, ENV_RUNNER_RESULTS: _summary(self.learner.envs.episodes) | steps}
        if interval and (self.iteration + 1) % interval == 0:
            result[EVALUATION_RESULTS] = self.evaluate()
        return self.metrics.compile() | result

    def evaluate(self, parallel_train_future: None = None) -> dict[str, Any]:
        """Plays `evaluation_duration` episodes greedily: the same ones each time, apart from the training."""
        self._call("on_evaluate_start", metrics_logger=self.metrics)
        policy, envs = self.greedy_policy(), self._make_env(self.config.evaluation_duration)
        observations, _ = envs.reset(seed=self._seed)
        returns, lengths = np.zeros((2, envs.num_envs))
        playing = np.ones(envs.num_envs, bool)
        while playing.any():
            observations, rewards, terminated, truncated, _ = envs.step(policy.act(observations))
            returns += rewards * playing
            lengths += playing
            playing &= ~(terminated | truncated)
            if lengths.max() > _LONGEST_EPISODE:
                raise InputError("The environment's episodes don't end. Give it max_episode_steps.")
        envs.close()
        result = {ENV_RUNNER_RESULTS: _summary(list(zip(returns, lengths, strict=True)))}
        self._call("on_evaluate_end", metrics_logger=self.metrics, evaluation_metrics=result)
        return result

    @property
    def env_steps(self) -> int:
        return self.learner.env_steps

    def greedy_policy(self) -> Policy:
        """Returns a copy of the policy as it stands."""
        return self.learner.greedy_policy()

    def get_module(self, module_id: str = DEFAULT_MODULE_ID) -> ArrayModule:
        return self.module

    def get_weights(self, policies: Sequence[str] | None = None) -> dict[str, Any]:
        return {DEFAULT_MODULE_ID: copy.deepcopy(self.module.get_state())}

    def set_weights(self, weights: dict[str, Any]) -> None:
        self.module.load_state_dict({k: torch.tensor(v) for k, v in weights[DEFAULT_MODULE_ID].items()})
        if isinstance(self.learner, dqn.DQN):
            self.learner.target.weights[:] = self.learner.online.weights

    def get_state(
        self, components: Any = None, *, not_components: Collection[str] | None = None, **_: Any
    ) -> dict[str, Any]:
        """Returns all that training depends on, the replay buffer and the episodes under way included."""
        if components or not_components:
            _refuse("get_state(components)")
        learner, metrics = checkpoint.state_of(self.learner), self.metrics.get_state()
        return {"learner": learner, "metrics_logger": metrics, "training_iteration": self.iteration}

    def set_state(self, state: dict[str, Any]) -> None:
        checkpoint.restore(self.learner, state["learner"])
        self.metrics.set_state(state["metrics_logger"])
        self._iteration = state["training_iteration"]

    def get_checkpointable_components(self) -> list[Any]:
        return []

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        self.save_to_path(checkpoint_dir)

    def load_checkpoint(self, checkpoint_dir: str) -> None:
        self.restore_from_path(checkpoint_dir)
        self._call("on_checkpoint_loaded")

    def restore_from_path(self, path: Any, **options: Any) -> None:
        super(Algorithm, self).restore_from_path(path, **options)  # There are no EnvRunners to tell.

    def log_result(self, result: dict[str, Any]) -> None:
        self._call("on_train_result", metrics_logger=self.metrics, result=result)

    def cleanup(self) -> None:
        self.learner.envs.close()

    def _call(self, hook: str, **arguments: Any) -> None:
        functions = getattr(self.config, f"callbacks_{hook}")
        make_callback(hook, self.callbacks, functions, kwargs={"algorithm": self, **arguments})

    def _make_named_env(self, count: int) -> VectorEnv:
        env, arguments, mode = self.config.env, self.config.env_config, AutoresetMode.SAME_STEP
        # RLlib's creator carries the name only if it is Gymnasium's, and not one that Tune has registered.
        if isinstance(env, str) and getattr(self.env_creator, "keywords", {}).get("env_descriptor") == env:
            return FlatEnvs(vector_envs(env, arguments, count, mode), mode)
        make_one = partial(self.env_creator if isinstance(env, str) else env, EnvContext(arguments, 0))
        return FlatEnvs(SyncVectorEnv([make_one] * count, autoreset_mode=mode), mode)

    def _lacks(self, method: str, *_: Any, **__: Any) -> NoReturn:
        _refuse(method)


for _name in (
    *("add_module", "remove_module", "get_policy", "add_policy", "remove_policy", "training_step"),
    *("compute_single_action", "compute_actions", "evaluate_offline", "export_policy_model"),
    *("export_policy_checkpoint", "export_model", "restore_env_runners"),
):
    setattr(ArrayAlgorithm, _name, partialmethod(ArrayAlgorithm._lacks, _name))


def check_callbacks(agent: Agent) -> type:
    """Returns the class that `agent.callbacks` names, unless the run would never call one of its hooks."""
    kind = callback_class(str(agent.callbacks))
    for hook in () if agent.is_rllib else hooks_of(kind):
        if hook not in ("on_algorithm_init", "on_train_result"):
            raise SettingError(
                KEY,
                f"{agent.algorithm} samples whole arrays, with no episode objects, so {kind.__name__}.{hook} "
                "would never be called. Use on_train_result, or one of RLlib's own algorithms.",
            )
    return kind


def stepped_by_rllib(learner: Trainer) -> Callable[[], bool]:
    """Returns what does `learner.train` as an Algorithm's `train`, with `agent.callbacks`."""
    diagnose, latest = learner.on_diagnostics or (lambda *_: None), {}

    def note(env_steps: int, figures: dict[str, float]) -> None:
        latest.update(figures)
        diagnose(env_steps, figures)

    class RunAlgorithm(ArrayAlgorithm):
        def setup(self, config: ArrayConfig) -> None:
            self.env_runner_group, self.learner = None, learner
            self.callbacks = [config.callbacks_class()]
            self._share_weights()
            self._call("on_algorithm_init", metrics_logger=self.metrics)

        def step(self) -> dict[str, Any]:
            done, steps = learner.train(), {NUM_ENV_STEPS_SAMPLED_LIFETIME: learner.env_steps}
            sampled = steps | {"episode_return_mean": latest.get("train_return", np.nan)}
            figures = {ENV_RUNNER_RESULTS: sampled, LEARNER_RESULTS: {DEFAULT_MODULE_ID: dict(latest)}}
            return self.metrics.compile() | steps | figures | {"done": done}

    config = ArrayConfig(RunAlgorithm).training(agent=learner.agent)
    learner.on_diagnostics = note
    algorithm = config.callbacks(noting(check_callbacks(learner.agent))).build_algo()

    def train() -> bool:
        result = algorithm.train()
        diagnose(learner.env_steps, own_figures(result))
        return learner.progress >= 1

    return train


class _Recorded(VectorWrapper):
    """Keeps the return and length of the latest episodes."""

    def __init__(self, envs: VectorEnv, window: int) -> None:
        super().__init__(envs)
        self.episodes: deque[tuple[float, float]] = deque(maxlen=window)
        self._returns, self._lengths = np.zeros((2, envs.num_envs))

    def reset(self, **arguments: Any) -> Any:
        self._returns[:] = self._lengths[:] = 0
        return self.env.reset(**arguments)

    def step(self, actions: Any) -> Any:
        _, rewards, terminated, truncated, info = transition = self.env.step(actions)
        self._returns += rewards
        self._lengths += ~info["resetting"] if "resetting" in info else 1
        if "final_obs" in info:
            ended = terminated | truncated
            self.episodes.extend(zip(self._returns[ended], self._lengths[ended], strict=True))
            self._returns[ended] = self._lengths[ended] = 0
        return transition


def _summary(episodes: Collection[tuple[float, float]]) -> dict[str, float]:
    returns, lengths = np.array(episodes or [(np.nan, np.nan)]).T
    figures = {f"episode_return_{how}": float(getattr(returns, how)()) for how in ("mean", "min", "max")}
    return figures | {"episode_len_mean": float(lengths.mean())}
