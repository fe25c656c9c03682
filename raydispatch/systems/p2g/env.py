"""The plant as Gymnasium environments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from raydispatch.agents.policy import Scaling
from raydispatch.core.compiled import DEBUGGING
from raydispatch.core.settings import build
from raydispatch.systems.environment import ArrayVectorEnv, SingleEnv, Sources, Transition, read_sources
from raydispatch.systems.p2g.actions import REQUESTS, action_space
from raydispatch.systems.p2g.augmentation import augmented_series
from raydispatch.systems.p2g.checks import checked_for
from raydispatch.systems.p2g.custom import STEP_COLUMNS, RewardTerm, check_features
from raydispatch.systems.p2g.episodes import (
    EPISODE,
    EpisodeStarts,
    PlantStepper,
    advance,
    build_params,
    describe,
    observe_all,
)
from raydispatch.systems.p2g.observations import Observer
from raydispatch.systems.p2g.settings import Settings


class P2GVectorEnv(ArrayVectorEnv):
    """Many plants in one compiled step. See `P2GEnv`, which takes the same arguments."""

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
        scaling: Scaling | None = None,
    ) -> None:
        if not isinstance(settings, Settings):
            settings = build(Settings, settings or {})
        schema = settings.observation.schema_of_data()
        given = read_sources(data, schema)
        train = given if fit_on is None else read_sources(fit_on, schema)
        settings = checked_for(settings, train, given)
        if scaling is None:  # A run that brings its scaling has checked its features already.
            check_features(settings.observation, train[0])
        observer = Observer.fit(settings.observation, train, scaling, settings.training.least_price_scale)
        if raw:
            observer = observer.unscaled(given[0])
        if training and fit_on is None:
            given = observer.forecaster.held_out(given)
        random = np.random.default_rng(data_seed)
        augmented = augmented_series(settings.training, given, random) if training else []
        played = [(s, training and settings.training.wraps(len(s))) for s in [*given, *augmented]]
        self._params = build_params(settings, observer, train, played, data_seed, len(augmented))
        self._starts = EpisodeStarts.of(settings, played, len(given), training)
        self._action_shape = (num_envs, len(REQUESTS) if settings.actions.continuous else 1)
        self._episodes = np.zeros(num_envs, EPISODE)
        self._term = RewardTerm(settings.shaping.custom) if settings.shaping.custom.function else None
        if self._term:
            self._times = np.concatenate([np.append(s.time, s.time[-1]) for s, _ in played])
        limit = observer.scaling.limit.astype(np.float32)
        super().__init__(num_envs, spaces.Box(-limit, limit), action_space(settings), autoreset_mode)

    def compiled_stepper(self) -> PlantStepper | None:
        """Returns what steps these plants in a compiled loop, unless a step must run as Python."""
        if self._term or DEBUGGING or type(self) is not P2GVectorEnv or not self._same_step:
            return None
        return PlantStepper(self._params, self._starts, self._episodes)

    def _advance(self, actions: Any) -> Transition:
        actions = np.array(actions, np.float32, order="C").reshape(self._action_shape)
        before = self._episodes.copy() if self._term else self._episodes
        observations, rewards, profits, terminated, truncated = advance(self._params, self._episodes, actions)
        if self._term:
            columns = dict(zip(STEP_COLUMNS, describe(self._params, before, actions), strict=True))
            totals = {"profit": profits.copy(), "reward": rewards.copy()}
            seen = np.empty_like(observations)
            observe_all(self._params, before, np.arange(self.num_envs), seen)
            chosen = actions if self._params.continuous else actions[:, 0].astype(np.int64)
            columns = {"time": self._times[before["row"]], **columns, **totals}
            rewards += self._term(columns, observation=seen, action=chosen)
        return observations, rewards, terminated, truncated, {"profit": profits}

    def _begin(self, picked: np.ndarray, observations: np.ndarray, stagger: bool = False) -> None:
        self._starts.begin(self._episodes, picked, self.np_random, stagger)
        observe_all(self._params, self._episodes, picked, observations)


class P2GEnv(SingleEnv):
    """A wind farm with a battery, power-to-gas and a gas turbine, selling at the hourly price.

    An episode is one pass over the data from an empty plant, and terminates after the last hour.

    Action: one combination of the devices' levels, the battery's changing fastest and the turbine's
    slowest; or with `actions.continuous`, turbine, P2G and battery in [-1, 1].
    Observation: wind, price, battery charge, gas fill, turbine state, then what `observation.*` adds; scaled.
    Reward: the hour's profit plus `shaping.*`, in the prices' currency. `info["profit"]` is the profit alone.

    Args:
        data: a file with `time`, `price` and `wind_mw`, or several, of which each episode plays one.
        settings: nested or dotted, as in an experiment file.
        training: play episodes as `training.*` says: windows from random hours, and augmented data.
        fit_on: the data that scaling, the forecaster and `stored_energy.auto` are fitted on, if not `data`.
        raw: give observations unscaled, as an exported policy takes them.
        data_seed: seeds the forecast noise and the data augmentation.
        scaling: a stored policy's scaling of observations, in place of fitting one.

    Example:
        >>> env = gymnasium.make("raydispatch/P2G-v0", data="data/week.csv")
        >>> observation, _ = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
    """

    def __init__(
        self, data: Sources, settings: Mapping[str, Any] | Settings | None = None, **options: Any
    ) -> None:
        super().__init__(P2GVectorEnv(data, settings, num_envs=1, **options))
