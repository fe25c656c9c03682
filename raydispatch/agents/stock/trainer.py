"""Trains one of RLlib's own algorithms on the same environments as the compiled learners."""

import random
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import ray
import torch
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.utils import force_list
from ray.rllib.utils.metrics import NUM_ENV_STEPS_SAMPLED_LIFETIME

from raydispatch.agents.callbacks import callback_class, noting, own_figures
from raydispatch.agents.diagnostics import Diagnostics
from raydispatch.agents.learner import EnvFactory, Trainer, random_returns, spread_of
from raydispatch.agents.policy import BasePolicy
from raydispatch.agents.rllib import Folderless
from raydispatch.agents.settings import Agent
from raydispatch.agents.stock.config import build_config
from raydispatch.agents.stock.policy import ModulePolicy
from raydispatch.core.errors import InputError, WorkError

_PROBE_ENVS = 64
_FIGURES = {
    "policy_loss": "policy_loss",
    "mean_pi_loss": "policy_loss",
    "vf_loss": "value_loss",
    "mean_vf_loss": "value_loss",  # IMPALA's vf_loss is a sum over the batch.
    "entropy": "entropy",
    "mean_kl_loss": "approx_kl",
    "vf_explained_var": "explained_variance",
    "qf_loss": "td_loss",
    "qf_mean": "mean_q",
    "gradients_default_optimizer_global_norm": "grad_norm",
    "gradients_policy_global_norm": "grad_norm",
    "episode_return_mean": "train_return",
}
"""The column of `diagnostics` for each of RLlib's figures. Of two for one column, the later wins."""


class StockTrainer(Trainer):
    """Runs RLlib's Algorithm, on a Ray that is already running.

    Args:
        agent: The `agent.*` settings.
        make_envs: Makes the vector environments, in this process or in RLlib's env runners.
        seed: Decides every random number. RLlib seeds this whole process with it, until `close`.
        gpus: The GPUs that the learner may use.
        start: The policy to begin from, critics and scale of rewards included.
    """

    def __init__(
        self, agent: Agent, make_envs: EnvFactory, seed: int, gpus: float = 0, start: BasePolicy | None = None
    ) -> None:
        if not ray.is_initialized():  # RLlib would start one, which listens on every interface.
            raise WorkError(f"{agent.algorithm} needs a running Ray. Use `train` or `run`, or call ray.init.")
        if gpus and not torch.cuda.is_available():
            raise WorkError("resources.gpus is set, but this torch finds no GPU. Install its CUDA build.")
        if gpus and agent.rllib.get("num_learners"):
            raise WorkError("resources.gpus serves the run's own learner. Set agent.rllib.num_learners to 0.")
        super().__init__(agent, seed)
        with ExitStack() as self._cleanup:
            self._cleanup.enter_context(_process_lent())
            self._build(make_envs, gpus, start)
            self._cleanup = self._cleanup.pop_all()

    def _build(self, make_envs: EnvFactory, gpus: float, start: BasePolicy | None) -> None:
        agent = self.agent
        probe = make_envs(num_envs=_PROBE_ENVS, autoreset_mode=AutoresetMode.SAME_STEP)
        self._observations, self._actions = probe.single_observation_space, probe.single_action_space
        given = agent.reward_scale or (float(start.extras["reward_scale"]) if start else None)
        self.reward_scale = scale = given or spread_of(random_returns(probe, self.random, agent.gamma))
        probe.close()

        class Envs:  # RLlib takes a class, or else a name in a registry that would outlive the run.
            def __new__(cls, context: dict[str, Any]) -> Any:
                envs = make_envs(num_envs=context["num_envs"], autoreset_mode=AutoresetMode.NEXT_STEP)
                return _Scaled(envs, scale)

        config = build_config(agent).environment(Envs, disable_env_checking=True, is_atari=False)
        config.env_runners(gym_env_vectorize_mode="vector_entry_point").learners(num_gpus_per_learner=gpus)
        # Each env runner adds its number to this, so the run's own seed would overlap with its neighbours'.
        config.debugging(seed=int(self.random.integers(2**30)))
        named = [callback_class(agent.callbacks)] if agent.callbacks else []
        kinds = [*force_list(config.callbacks_class), *named]
        config.callbacks([noting(kind) if isinstance(kind, type) else kind for kind in kinds])
        config.algo_class = type(config.algo_class.__name__, (Folderless, config.algo_class), {})
        with warnings.catch_warnings(action="ignore"):
            self.algorithm = config.build_algo()
        self._cleanup.callback(self.algorithm.stop)
        self._latest: Diagnostics = {}
        self._own: Diagnostics = {}
        if hasattr(buffer := self.algorithm.local_replay_buffer, "rng"):
            buffer.rng = self.random  # RLlib leaves it unseeded.
        if start:
            assert isinstance(start, ModulePolicy)
            self.algorithm.learner_group.set_weights({DEFAULT_MODULE_ID: dict(start.weights)})
            self.algorithm.env_runner_group.sync_weights(
                from_worker_or_learner_group=self.algorithm.learner_group, inference_only=True
            )

    def training_step(self) -> None:
        try:
            result = self.algorithm.train()
        except Exception as error:
            raise _users_error(error) or error  # noqa: B904
        self.env_steps = int(result[NUM_ENV_STEPS_SAMPLED_LIFETIME])
        figures = result.get("learners", {}).get(DEFAULT_MODULE_ID, {}) | result.get("env_runners", {})
        if "logps" in figures and isinstance(self._actions, spaces.Box):
            figures["entropy"] = -figures["logps"]  # SAC gives the mean log-probability of its draws.
        # APPO and IMPALA give their learner's figures only now and then, and NaN in between.
        for name, column in _FIGURES.items():
            if np.isfinite(value := figures.get(name, np.nan)):
                self._latest[column] = float(value)
        self._own |= {name: value for name, value in own_figures(result).items() if not np.isnan(value)}

    def diagnostics(self) -> Diagnostics:
        """Gives RLlib's latest figures, with returns and Q values in the reward's own unit."""
        return {
            name: value * (self.reward_scale if name in ("train_return", "mean_q") else 1)
            for name, value in self._latest.items()
        } | self._own

    def greedy_policy(self) -> ModulePolicy:
        state = self.algorithm.learner_group.get_weights()[DEFAULT_MODULE_ID]
        weights = {name: np.array(array) for name, array in state.items()}
        if any(np.isnan(array).any() for array in weights.values()):
            raise FloatingPointError("Training diverged: a weight is NaN. Try a lower learning rate.")
        continuous = isinstance(self._actions, spaces.Box)
        sizes = spaces.flatdim(self._observations), spaces.flatdim(self._actions)
        return ModulePolicy(
            self.agent, *sizes, continuous, weights, {"reward_scale": np.array(self.reward_scale)}
        )

    def close(self) -> None:
        self._cleanup.close()


@contextmanager
def _process_lent() -> Iterator[None]:
    """RLlib seeds the global generators and changes torch's modes, in a process that may be the user's."""
    generators, threads = (random.getstate(), np.random.get_state()), torch.get_num_threads()
    cudnn = torch.backends.cudnn
    modes = torch.are_deterministic_algorithms_enabled(), cudnn.deterministic, cudnn.benchmark
    torch.set_num_threads(1)  # Sums come out in the same order, wherever the run is repeated.
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(generators[0])
        np.random.set_state(generators[1])
        torch.set_num_threads(threads)
        torch.use_deterministic_algorithms(modes[0])
        cudnn.deterministic, cudnn.benchmark = modes[1:]


class _Scaled(VectorWrapper):
    """Divides the rewards by their scale, and staggers the first episodes, as our learners do."""

    def __init__(self, envs: VectorEnv, reward_scale: float) -> None:
        super().__init__(envs)
        self._reward_scale = reward_scale

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        return self.env.reset(seed=seed, options={"stagger": True})

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        return observations, rewards / self._reward_scale, terminated, truncated, info


def _users_error(error: BaseException | None) -> BaseException | None:
    """RLlib wraps an environment's error in its own, which hides the message that names the cause."""
    while error is not None and not isinstance(error, InputError | WorkError):
        error = error.__cause__ or error.__context__
    return error
