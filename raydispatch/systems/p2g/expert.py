"""The environment for imitation: an expert that knows the whole series prices every action."""

from collections.abc import Sequence
from functools import lru_cache, partial
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from raydispatch.core.compiled import exact
from raydispatch.series.model import Series
from raydispatch.systems.environment import ArrayVectorEnv, Transition
from raydispatch.systems.p2g.actions import action_space, controlled_plant
from raydispatch.systems.p2g.augmentation import MAX_AUGMENTED_HOURS, augment
from raydispatch.systems.p2g.episodes import (
    EPISODE,
    EnvParams,
    EpisodeStarts,
    advance,
    build_params,
    observe_all,
)
from raydispatch.systems.p2g.lookahead import Lookahead, action_values
from raydispatch.systems.p2g.observations import Observer
from raydispatch.systems.p2g.plant import state_of
from raydispatch.systems.p2g.settings import Settings
from raydispatch.systems.p2g.values import gas_levels, state_values

AUGMENTED_HOURS = MAX_AUGMENTED_HOURS // 2
"""Planning takes time by the hour, and many markets teach more than long ones."""
GAS_GRID_GROWTH = 1.15
"""The grid is coarse, for the same reason."""


class SolvedSeries(NamedTuple):
    params: EnvParams
    starts: EpisodeStarts
    ahead: Lookahead


class ExpertEnv(ArrayVectorEnv):
    """All plants play one series for `training.expert_steps`, then another, real or newly augmented.

    `info["regrets"]` is, for each action, how much less the expert could have earned after it than after
    the best. The first series is a real one. `noise_seed` seeds the forecast noise of the real series.
    """

    def __init__(
        self, train: Sequence[Series], settings: Settings, observer: Observer, num_envs: int, noise_seed: int
    ) -> None:
        self._settings = settings
        self._years = [year for series in observer.forecaster.held_out(train) for year in _years(series)]
        self._solve = partial(_solve, settings.unshaped(), observer)
        # A year's values take 35 MB, so with many years they are worked out again.
        self._solve_real = lru_cache(maxsize=2)(partial(self._solve, settings.agent.gamma, noise_seed))
        self._episodes = np.zeros(num_envs, EPISODE)
        limit = observer.scaling.limit.astype(np.float32)
        super().__init__(num_envs, spaces.Box(-limit, limit), action_space(settings), AutoresetMode.SAME_STEP)

    def reset(self, **arguments: Any) -> tuple[np.ndarray, dict[str, Any]]:
        self._solved = self._solve_real(max(self._years, key=len))
        self._steps_left = self._settings.training.expert_steps
        return super().reset(**arguments)

    def _advance(self, actions: Any) -> Transition:
        params, _, ahead = self._solved
        regrets = _regrets(ahead, params.market.price, params.market.wind_mw, self._episodes)
        actions = np.array(actions, np.float32).reshape(self.num_envs, 1)
        observations, rewards, profits, terminated, truncated = advance(params, self._episodes, actions)
        self._steps_left -= self.num_envs
        if self._steps_left <= 0:
            self._solved, self._steps_left = self._solve_next(), self._settings.training.expert_steps
            truncated = ~terminated
        return observations, rewards, terminated, truncated, {"profit": profits, "regrets": regrets}

    def _begin(self, picked: np.ndarray, observations: np.ndarray, stagger: bool = False) -> None:
        # Each plant plays only some hours of a series, so the plants must spread over it.
        self._solved.starts.begin(self._episodes, picked, self.np_random, stagger=True)
        observe_all(self._solved.params, self._episodes, picked, observations)

    def _solve_next(self) -> SolvedSeries:
        training, random = self._settings.training, self.np_random
        hours = np.array([len(year) for year in self._years])
        series = self._years[random.choice(len(hours), p=hours / hours.sum())]
        if random.random() >= training.augmentation_share:
            return self._solve_real(series)
        augmented = augment(training, series, random.uniform(-1, 1), random)
        first = random.integers(max(len(augmented) - AUGMENTED_HOURS, 0) + 1)
        gamma = (
            self._settings.agent.gamma if training.augmentation_gamma is None else training.augmentation_gamma
        )
        noise_seed = int(random.integers(1, 2**31))
        part = augmented.part(slice(first, first + AUGMENTED_HOURS))
        return self._solve(gamma, noise_seed, part, wraps=training.wraps(len(series)))


def _solve(
    settings: Settings, observer: Observer, gamma: float, noise_seed: int, series: Series, wraps: bool = False
) -> SolvedSeries:
    wraps = wraps or settings.training.wraps(len(series))
    plant = controlled_plant(settings)
    levels = gas_levels(plant, GAS_GRID_GROWTH)
    params = build_params(settings, observer, (), [(series, wraps)], noise_seed)
    values = state_values(plant, levels, series, gamma, wraps)
    return SolvedSeries(
        params,
        EpisodeStarts.of(settings, [(series, wraps)], originals=1, for_training=True),
        Lookahead(params.plant, params.requests, settings.actions.battery, levels, values),
    )


def _years(series: Series) -> list[Series]:
    """Equal parts of at most a year."""
    count = ceil(len(series) / MAX_AUGMENTED_HOURS)
    hours = ceil(len(series) / count)
    return [series.part(slice(first, first + hours)) for first in range(0, len(series), hours)]


@exact
def _regrets(ahead: Lookahead, price: np.ndarray, wind_mw: np.ndarray, episodes: np.ndarray) -> np.ndarray:
    actions = len(ahead.requests)
    regrets, values = np.empty((len(episodes), actions), np.float32), np.empty(actions)
    for i in range(len(episodes)):
        row = episodes[i].row
        action_values(ahead, row, state_of(episodes[i]), price[row], wind_mw[row], values)
        best = values.max()
        for action in range(actions):
            regrets[i, action] = best - values[action]
    return regrets
