"""RLlib's Algorithm, RLModule and Learner, fed whole arrays from a vector environment.

Stock RLlib spends most of its time on per-episode objects and connectors, and torch most of the rest on
dispatching small operations. So there are no EnvRunners here, and the module's torch parameters share
their memory with compiled networks, which do the arithmetic.
"""

import logging
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.core.learner.torch.torch_learner import TorchLearner
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.core.rl_module.torch import TorchRLModule
from ray.rllib.utils.metrics import NUM_ENV_STEPS_SAMPLED_LIFETIME

from raydispatch.agents.adam import Adam
from raydispatch.agents.network import Network, blank_network, initialise, layers
from raydispatch.agents.policy import Policy
from raydispatch.agents.settings import Agent

EnvMaker = Callable[[int], VectorEnv]
"""Makes that many environments: same-step autoreset, flat observations, discrete or [-1, 1] actions."""
PROBE_HORIZON = 64

# What RLlib tells every user, about its own code and about our first compilation.
_NOISE = re.compile("RLModuleConfig|on the new API stack!|Trainable.setup took")
for _name in ("_common.deprecation", "rllib.algorithms.algorithm_config", "tune.trainable.trainable"):
    logging.getLogger(f"ray.{_name}").addFilter(lambda record: not _NOISE.search(record.getMessage()))


class ArrayConfig(AlgorithmConfig):
    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class)
        self.agent = Agent()
        self.make_env: EnvMaker | None = None
        self.run_seed = 0
        """In place of RLlib's `seed`, which reseeds the whole process."""
        self.log_sys_usage = False


class ArrayModule(TorchRLModule):
    """A network for each of `model_config["outputs"]`, given as its size and its last layer's gain."""

    def setup(self) -> None:
        model, self.networks = self.model_config, {}
        random = np.random.default_rng(model["seed"])
        for name, (size, gain) in model["outputs"].items():
            sizes = [*self.observation_space.shape, *model["hidden"], size]
            self.networks[name] = blank_network(sizes, model["relu"])
            initialise(self.networks[name], gain, random)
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


class ArrayLearner(TorchLearner):
    """A subclass's `update` works out the networks' gradients, and calls `descend`."""

    def configure_optimizers(self) -> None:
        self.agent: Agent = self.config.agent
        self.networks: dict[str, Network] = self.module[DEFAULT_MODULE_ID].networks
        self._optimizers = [Adam(network, self.agent.max_grad_norm) for network in self.networks.values()]

    def descend(self, progress: float) -> None:
        rate = fade(self.agent.learning_rate, self.agent.final_learning_rate_share, progress)
        for optimizer in self._optimizers:
            optimizer.step(rate)

    def compute_loss_for_module(self, **kwargs: Any) -> Any:
        raise TypeError("This learner's gradients are compiled: call update.")


def fade(start: float, final_share: float, progress: float) -> float:
    return start * (1 - (1 - final_share) * min(progress, 1.0))


class ArrayAlgorithm(Algorithm):
    """Each `train()` goes on to the next of the `agent.evaluations` points of the learning curve."""

    @classmethod
    def get_default_config(cls) -> ArrayConfig:
        return ArrayConfig(cls)

    def setup(self, config: ArrayConfig) -> None:
        self.agent: Agent = config.agent
        self.random = np.random.default_rng(config.run_seed)
        self.env_steps = 0
        self.envs: VectorEnv = config.make_env(getattr(self.agent, self.agent.algorithm).num_envs)  # type: ignore[misc]
        if self.envs.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise ValueError("The vector environment must use same-step autoreset.")
        actions = self.envs.single_action_space
        self.continuous = not isinstance(actions, spaces.Discrete)
        self.action_size = int(
            actions.n if isinstance(actions, spaces.Discrete) else np.prod(actions.shape or 1)
        )
        self.prepare()

    def prepare(self) -> None:
        """Builds `self.module`, and whatever else training needs."""
        raise NotImplementedError

    def step(self) -> dict[str, Any]:
        steps, points = self.agent.steps, self.agent.evaluations
        until = steps * (self.env_steps * points // steps + 1) / points
        while self.env_steps < until:
            self.training_step()
        return {NUM_ENV_STEPS_SAMPLED_LIFETIME: self.env_steps, "done": self.env_steps >= steps}

    def greedy_policy(self) -> Policy:
        """A copy of the policy as it stands."""
        network = self.module.networks[Columns.ACTION_DIST_INPUTS]
        *hidden, (matrix, biases) = layers(network)
        # A continuous actor's further outputs are its spread, and a dueling network's the state's value.
        # Acting greedily needs neither.
        head = matrix[:, : self.action_size], biases[: self.action_size]
        return Policy.of([*hidden, head], network.relu, self.continuous)

    def get_module(self, module_id: str = DEFAULT_MODULE_ID) -> ArrayModule:
        return self.module

    def module_spec(self, outputs: dict[str, tuple[int, float]]) -> RLModuleSpec:
        model_config = {
            "outputs": outputs,
            "hidden": self.agent.hidden,
            "relu": self.agent.activation == "relu",
            "seed": int(self.random.integers(2**62)),
        }
        return RLModuleSpec(
            module_class=ArrayModule,
            observation_space=self.envs.single_observation_space,
            action_space=self.envs.single_action_space,
            model_config=model_config,
        )

    def build_learner(self, learner_class: type[ArrayLearner], module_spec: RLModuleSpec) -> None:
        """Also starts the environments and scales the rewards. The module's last network gives values."""
        self.learner = learner_class(config=self.config, module_spec=module_spec)
        self.learner.build()
        self.module = self.learner.module[DEFAULT_MODULE_ID]
        self.reward_scale = self.agent.reward_scale or self.fit_reward_scale()
        self.observations = self.reset_envs()

    def rounds_left(self) -> int:
        return -(-(self.agent.steps - self.env_steps) // self.envs.num_envs)

    def buffer_rows(self, wanted: int) -> int:
        """Whole steps of all environments, and no more than the run will take."""
        count = self.envs.num_envs
        return count * min(-(-wanted // count), self.rounds_left())

    def reset_envs(self) -> np.ndarray:
        return self.envs.reset(seed=int(self.random.integers(2**62)), options={"stagger": True})[0]

    def fit_reward_scale(self) -> float:
        """The deviation of random returns. Values start at their mean, so updates go to what differs."""
        returns = self._random_returns()
        scale = float(returns.std() or abs(returns.mean()) or 1.0)
        _, value_biases = layers(list(self.module.networks.values())[-1])[-1]
        value_biases[:] = returns.mean() / scale
        return scale

    def _random_returns(self) -> np.ndarray:
        """Discounted returns under random actions, by time and environment."""
        self.reset_envs()
        count = self.envs.num_envs
        rewards, ended = [], []
        actions: np.ndarray
        for _ in range(2 * PROBE_HORIZON):
            if self.continuous:
                actions = self.random.uniform(-1, 1, (count, self.action_size)).astype(np.float32)
            else:
                actions = self.random.integers(self.action_size, size=count)
            _, reward, terminated, _, _ = self.envs.step(actions)
            rewards.append(reward)
            ended.append(terminated)
        returns = np.array(rewards)
        for t in range(len(returns) - 2, -1, -1):
            returns[t] += self.agent.gamma * returns[t + 1] * ~ended[t]
        return returns[:PROBE_HORIZON]

    def _setup_logdir(self) -> None:
        """Nothing is logged, so no folder is left in the user's home."""
        self._logdir = ""

    def log_result(self, result: dict[str, Any]) -> None:
        """The caller stores the learning curve."""

    def cleanup(self) -> None:
        self.envs.close()
