"""What every system's Gymnasium environments do alike: read their data, reset themselves, and come singly."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from raydispatch.series.model import Schema, Series
from raydispatch.series.read import DataSource, read_series

Sources = DataSource | Series | Sequence[DataSource | Series]
Transition = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]


def read_sources(sources: Sources, schema: Schema) -> list[Series]:
    listed = sources if isinstance(sources, list | tuple) else [sources]
    return [source if isinstance(source, Series) else read_series(source, schema) for source in listed]


class ArrayVectorEnv(VectorEnv):
    """Many plants stepped as arrays.

    `autoreset_mode` is Gymnasium's: next step or same step. `reset` takes the option `stagger`, which starts
    the first episodes part of the way through.
    """

    def __init__(
        self, num_envs: int, observations: spaces.Box, actions: spaces.Space, mode: AutoresetMode | str
    ) -> None:
        mode = AutoresetMode(mode)
        if mode is AutoresetMode.DISABLED:
            raise ValueError("autoreset_mode must be next step or same step.")
        self.metadata = {"autoreset_mode": mode, "render_modes": []}
        self.num_envs = num_envs
        self.single_observation_space, self.single_action_space = observations, actions
        self.observation_space = batch_space(observations, num_envs)
        self.action_space = batch_space(actions, num_envs)
        self._observations_shape = (num_envs, *observations.shape)
        self._same_step = mode is AutoresetMode.SAME_STEP
        self._ended: np.ndarray | None = None
        self._started = False

    @abstractmethod
    def _begin(self, picked: np.ndarray, observations: np.ndarray, stagger: bool = False) -> None:
        """Starts an episode in each picked plant, and writes its observation into `observations`."""

    @abstractmethod
    def _advance(self, actions: Any) -> Transition:
        """A step of every plant, harmless in one whose episode has ended. `info` holds arrays of numbers."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        # RLlib and Gymnasium's own vector environments may pass a seed for each plant.
        super().reset(seed=seed[0] if isinstance(seed, list) else seed)
        observations = np.empty(self._observations_shape, np.float32)
        self._begin(np.arange(self.num_envs), observations, bool(options and options.get("stagger")))
        self._ended, self._started = None, True
        return observations, {}

    def step(self, actions: Any) -> Transition:
        if not self._started:
            raise gymnasium.error.ResetNeeded("Call reset before step.")
        observations, rewards, terminated, truncated, info = self._advance(actions)
        if self._ended is not None:
            self._begin(self._ended, observations)
            for values in (rewards, terminated, truncated, *info.values()):
                values[self._ended] = 0
            self._ended = None
        over = terminated | truncated
        if len(ended := over.nonzero()[0]):
            if self._same_step:
                info |= {"final_obs": observations.copy(), "_final_obs": over}
                self._begin(ended, observations)
            else:
                self._ended = ended
        return observations, rewards, terminated, truncated, info


class SingleEnv(gymnasium.Env):
    """A vector environment of one plant, as a plain environment."""

    def __init__(self, envs: ArrayVectorEnv) -> None:
        self._envs = envs
        self.observation_space = envs.single_observation_space
        self.action_space = envs.single_action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self._envs.np_random = self.np_random
        return self._envs.reset(options=options)[0][0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self._envs.step(action)
        numbers = {name: float(values[0]) for name, values in info.items()}
        return observations[0], float(rewards[0]), bool(terminated[0]), bool(truncated[0]), numbers
