"""The plant as Gymnasium environments."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from raydispatch.series.model import Series
from raydispatch.series.read import read_series
from raydispatch.settings import build
from raydispatch.systems.p2g.actions import REQUESTS, action_space
from raydispatch.systems.p2g.episodes import EPISODE, advance, build_world, observe_all
from raydispatch.systems.p2g.market import variations
from raydispatch.systems.p2g.observations import fit_scaling, no_scaling
from raydispatch.systems.p2g.settings import Settings
from raydispatch.systems.p2g.starts import Starts
from raydispatch.systems.p2g.system import SCHEMA

Source = str | os.PathLike | Series
Sources = Source | Sequence[Source]


def _read(sources: Sources) -> list[Series]:
    listed = [sources] if isinstance(sources, Source) else sources
    return [source if isinstance(source, Series) else read_series(Path(source), SCHEMA) for source in listed]


class P2GVectorEnv(VectorEnv):
    """Many plants in one compiled step. See `P2GEnv`, which takes the same arguments.

    `autoreset_mode` is Gymnasium's: next step (the default) or same step. `reset` takes the option
    `stagger`, which starts the first episodes part of the way through.
    """

    def __init__(
        self,
        data: Sources,
        settings: Mapping[str, Any] | Settings | None = None,
        *,
        num_envs: int = 1,
        training: bool = False,
        fit_on: Sources | None = None,
        raw: bool = False,
        data_seed: int = 0,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
    ) -> None:
        if not isinstance(settings, Settings):
            settings = build(Settings, settings or {})
        mode = AutoresetMode(autoreset_mode)
        if mode is AutoresetMode.DISABLED:
            raise ValueError("autoreset_mode must be next step or same step.")
        self.metadata = {"autoreset_mode": mode, "render_modes": []}
        self._same_step = mode is AutoresetMode.SAME_STEP

        given = _read(data)
        train = given if fit_on is None else _read(fit_on)
        copies = variations(settings.training, given, np.random.default_rng(data_seed)) if training else []
        played = [(s, training and len(s) > settings.training.episode_hours) for s in [*given, *copies]]
        scaling = fit_scaling(settings.observation, train)
        if raw:
            scaling = no_scaling(len(scaling.knee))
        self._world = build_world(settings, scaling, train, played, data_seed)
        self._starts = Starts(settings, played, len(given))

        self.num_envs = num_envs
        limit = scaling.limit.astype(np.float32)
        self.single_observation_space = spaces.Box(-limit, limit)
        self.single_action_space = action_space(settings)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._action_shape = (num_envs, len(REQUESTS) if settings.actions.continuous else 1)
        self._episodes = np.zeros(num_envs, EPISODE)
        self._ended: np.ndarray | None = None
        self._started = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        # RLlib and Gymnasium's own vector environments may pass a seed for each plant.
        super().reset(seed=seed[0] if isinstance(seed, list) else seed)
        seen = np.empty((self.num_envs, self._world.market.observations.shape[1]), np.float32)
        self._begin(np.arange(self.num_envs), seen, bool(options and options.get("stagger")))
        self._ended, self._started = None, True
        return seen, {}

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if not self._started:
            raise gymnasium.error.ResetNeeded("Call reset before step.")
        actions = np.array(actions, np.float32, order="C").reshape(self._action_shape)
        seen, rewards, profits, terminated, truncated, ended = advance(self._world, self._episodes, actions)
        info = {"profit": profits}
        if self._ended is not None:
            self._begin(self._ended, seen)
            for values in (rewards, profits, terminated, truncated):
                values[self._ended] = 0
            self._ended = None
        if ended:
            over = terminated | truncated
            if self._same_step:
                info |= {"final_obs": seen.copy(), "_final_obs": over}
                self._begin(over.nonzero()[0], seen)
            else:
                self._ended = over.nonzero()[0]
        return seen, rewards, terminated, truncated, info

    def _begin(self, picked: np.ndarray, seen: np.ndarray, stagger: bool = False) -> None:
        self._starts.begin(self._episodes, picked, self.np_random, stagger)
        observe_all(self._world, self._episodes, picked, seen)


class P2GEnv(gymnasium.Env):
    """A wind farm with a battery, power-to-gas and a gas turbine, selling at the hourly price.

    An episode is one pass over the data from an empty plant, and terminates after the last hour.

    Action: one combination of the devices' levels, the battery's changing fastest and the turbine's
    slowest; or with `actions.continuous`, turbine, P2G and battery in [-1, 1].
    Observation: wind, price, battery charge, gas fill, turbine state, then what `observation.*` adds; scaled.
    Reward: the hour's profit plus `shaping.*`, in the prices' currency. `info["profit"]` is the profit alone.

    Args:
        data: a file with `time`, `price` and `wind_mw`, or several, of which each episode plays one.
        settings: nested or dotted, as in an experiment file.
        training: play episodes as `training.*` says: windows from random hours, and varied copies.
        fit_on: the data that scaling and `stored_energy.auto` are fitted on, if not `data`.
        raw: give observations unscaled, as an exported policy takes them.
        data_seed: seeds the forecast noise and the varied copies.
    """

    def __init__(self, data: Sources, settings: Mapping[str, Any] | Settings | None = None, **options: Any) -> None:
        self._plants = P2GVectorEnv(data, settings, num_envs=1, **options)
        self.observation_space = self._plants.single_observation_space
        self.action_space = self._plants.single_action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self._plants.np_random = self.np_random
        return self._plants.reset(options=options)[0][0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        seen, rewards, terminated, truncated, info = self._plants.step(action)
        profit = float(info["profit"][0])
        return seen[0], float(rewards[0]), bool(terminated[0]), bool(truncated[0]), {"profit": profit}
