"""Presents any Gymnasium environment as the learners take one: flat observations, and plain actions."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space, iterate

from raydispatch.agents.policy import Scaling
from raydispatch.core.errors import InputError

MAX_INPUTS = 10_000


class FlatSpaces:
    """Translates between an environment's spaces and a network's. One that can't be raises `InputError`."""

    def __init__(self, observations: spaces.Space, actions: spaces.Space) -> None:
        self.env_observations, self.env_actions = observations, actions
        try:
            self.width = spaces.flatdim(observations)
        except (ValueError, NotImplementedError):
            raise InputError(
                f"its observation space, {observations}, has no fixed size. Wrap it so that it gives a Box."
            ) from None
        if self.width > MAX_INPUTS:
            raise InputError(
                f"its observation space, {observations}, has {self.width:,} numbers. "
                f"The networks are not convolutional, and take {MAX_INPUTS:,} at most."
            )
        self.actions: Any
        if isinstance(actions, spaces.Discrete):
            self.actions = spaces.Discrete(int(actions.n))
        elif isinstance(actions, spaces.Box) and actions.is_bounded() and actions.low.dtype.kind == "f":
            self.actions = spaces.Box(-1.0, 1.0, (actions.low.size,), np.float32)
        else:
            raise InputError(
                f"its action space is {actions}, but the algorithms take Discrete, or a Box of floats with "
                "finite bounds. Give it an ActionWrapper."
            )

    def flat(self, observations: Any) -> np.ndarray:
        """Returns a row for each of the environment's own observations."""
        if isinstance(self.env_observations, spaces.Box):
            return np.array(observations, np.float32, order="C").reshape(-1, self.width)
        return np.array([spaces.flatten(self.env_observations, each) for each in observations], np.float32)

    def for_env(self, actions: np.ndarray) -> np.ndarray:
        """Returns the environment's own action for each of a network's."""
        space = self.env_actions
        if isinstance(space, spaces.Discrete):
            return np.asarray(actions, np.int64) + int(space.start)
        assert isinstance(space, spaces.Box)
        share = (np.reshape(actions, (len(actions), *space.shape)).astype(float) + 1) / 2
        return (space.low + share * (space.high - space.low)).astype(space.dtype).clip(space.low, space.high)


class Copied(gymnasium.ObservationWrapper):
    """Many environments fill one array again and again, so that a reset overwrites the last observation."""

    def observation(self, observation: Any) -> Any:
        return observation.copy() if isinstance(observation, np.ndarray) else deepcopy(observation)


class FlatEnvs(VectorWrapper):
    """A vector environment with `FlatSpaces`, and with scaled observations if there is a `scaling`.

    Most vectorised environments spend a whole step on a reset. To a learner that asks for same-step
    autoreset, `info["resetting"]` marks those steps, in which the action did nothing.
    """

    def __init__(self, envs: VectorEnv, mode: AutoresetMode, scaling: Scaling | None = None) -> None:
        super().__init__(envs)
        if isinstance(singles := envs.unwrapped, SyncVectorEnv):
            singles.envs = [Copied(env) for env in singles.envs]
        self.spaces, self._scaling = (
            FlatSpaces(envs.single_observation_space, envs.single_action_space),
            scaling,
        )
        self._marks_resets = _mode_of(envs) is not mode
        self._ended = np.zeros(envs.num_envs, bool)
        self.metadata = {**envs.metadata, "autoreset_mode": mode}
        self.single_observation_space = spaces.Box(-np.inf, np.inf, (self.spaces.width,), np.float32)
        self.single_action_space = self.spaces.actions
        self.observation_space = batch_space(self.single_observation_space, envs.num_envs)
        self.action_space = batch_space(self.single_action_space, envs.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        # Each environment adds its number to the seed, so neighbouring seeds would share most episodes.
        seed = None if seed is None else int(np.random.default_rng(seed).integers(2**31))
        observations, info = self.env.reset(seed=seed)
        self._ended = np.zeros(self.num_envs, bool)
        return self._observe(self._rows(observations)), info

    def step(self, actions: Any) -> tuple[Any, ...]:
        observations, rewards, terminated, truncated, info = self.env.step(self.spaces.for_env(actions))
        observations = self._observe(self._rows(observations))
        terminated, truncated = np.array(terminated, bool), np.array(truncated, bool)
        ended = terminated | truncated
        if self._marks_resets:
            info, self._ended = {"final_obs": observations, "resetting": self._ended}, ended
        elif "final_obs" in info:
            final = observations.copy()
            final[ended] = self._observe(list(info["final_obs"][ended]))
            info = {"final_obs": final}
        return observations, np.array(rewards, float), terminated, truncated, info

    def _rows(self, batch: Any) -> Any:
        space = self.env.observation_space
        return batch if isinstance(space, spaces.Box) else list(iterate(space, batch))

    def _observe(self, rows: Any) -> np.ndarray:
        flat = self.spaces.flat(rows)
        return flat if self._scaling is None else self._scaling(flat)


def vector_envs(
    env_id: str, kwargs: Mapping[str, Any], count: int, mode: AutoresetMode, wrappers: Sequence[Any] = ()
) -> VectorEnv:
    """Makes the environment's own vectorised form if it has one that will do, and else single ones."""
    # Only `gymnasium.make` knows that None is the registered limit on steps, and -1 no limit.
    kwargs = {name: value for name, value in kwargs.items() if (name, value) != ("max_episode_steps", None)}
    if kwargs.get("max_episode_steps") != -1:
        # It may have none, or that one may lack an argument. Any real fault shows again below.
        with suppress(TypeError, gymnasium.error.Error):
            envs = gymnasium.make_vec(env_id, count, "vector_entry_point", **kwargs)
            if _mode_of(envs) in (AutoresetMode.NEXT_STEP, mode):
                return envs
            envs.close()
    return gymnasium.make_vec(
        env_id, count, "sync", {"autoreset_mode": mode}, wrappers, **{"disable_env_checker": True, **kwargs}
    )


def _mode_of(envs: VectorEnv) -> AutoresetMode:
    return AutoresetMode(envs.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
