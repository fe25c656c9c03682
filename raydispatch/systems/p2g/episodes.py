"""Many plants stepping through a market at once, compiled, and where their episodes begin."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from raydispatch.agents.lanes import prefetch
from raydispatch.agents.policy import Scaling, scale_one
from raydispatch.agents.stepping import Round
from raydispatch.core.compiled import exact, inlined, records, traceable, uncounted
from raydispatch.series.model import Series
from raydispatch.systems.contract import Period
from raydispatch.systems.p2g.actions import request_table
from raydispatch.systems.p2g.custom import STEP_COLUMNS
from raydispatch.systems.p2g.observations import BATTERY, GAS, TURBINE, Observer
from raydispatch.systems.p2g.plant import (
    Conditions,
    Plant,
    State,
    build_plant,
    full_load_lb,
    state_of,
    step,
    turbine_state,
)
from raydispatch.systems.p2g.settings import Settings
from raydispatch.systems.p2g.shaping import (
    ShapingParams,
    build_shaping,
    shaped_reward,
    usual_gas_cost,
)

traceable(__name__)

EPISODE = records(row=np.int64, hours_left=np.int64, **dict.fromkeys(State._fields, float), ledger=float)

_DRAWS = 6
"""The random numbers that an episode's start takes."""


class Market(NamedTuple):
    """The series laid end to end: a row for each hour, and one after each series for the last observation."""

    price: np.ndarray
    wind_mw: np.ndarray
    observations: np.ndarray
    next_row: np.ndarray
    """An episode is over on reaching a row that leads to itself."""


class EnvParams(NamedTuple):
    """Holds everything about an episode that never changes."""

    plant: Plant
    market: Market
    shaping: ShapingParams
    scaling: Scaling
    requests: np.ndarray
    continuous: bool


def build_params(
    settings: Settings,
    observer: Observer,
    train: Sequence[Series],
    played: Sequence[tuple[Series, bool]],
    noise_seed: int = 0,
    augmented: int = 0,
    period: Period | None = None,
) -> EnvParams:
    """`played` is each series, and whether its first hour follows its last.

    The last `augmented` of them were made from the others by data augmentation. If the one series is a
    `period` of a longer market, its observations are those of that market.
    """
    parts, first = [], 0
    for index, (series, wrap) in enumerate(played):
        hours = len(series)
        rows = np.append(np.arange(hours), hours - 1)
        next_row = first + np.append(np.arange(1, hours), [0 if wrap else hours, hours]).astype(np.int64)
        whole, seen = (period.whole, period.rows) if period else (series, slice(None))
        table = observer.table(whole, noise_seed and noise_seed + index, np.arange(len(whole))[seen])
        parts.append((series["price"][rows], series["wind_mw"][rows], table[rows], next_row))
        first += hours + 1
    plant, market = build_plant(settings.plant), Market(*map(np.concatenate, zip(*parts, strict=True)))
    shaping = build_shaping(settings, plant, train, [series for series, _ in played], augmented)
    return EnvParams(
        plant, market, shaping, observer.scaling, request_table(settings), settings.actions.continuous
    )


@uncounted
def observe(params: EnvParams, row: int, state: State, observations: np.ndarray, i: int) -> None:
    """Writes an observation into row `i` of `observations`."""
    for column in range(observations.shape[1]):
        observations[i, column] = params.market.observations[row, column]
    running = turbine_state(params.plant.turbine, state.turbine_hours)
    observations[i, BATTERY] = scale_one(params.scaling, BATTERY, state.battery_soc)
    observations[i, GAS] = scale_one(params.scaling, GAS, state.gas_lb / params.plant.p2g.store_lb)
    observations[i, TURBINE] = scale_one(params.scaling, TURBINE, running)


@uncounted
def request_mw(params: EnvParams, actions: np.ndarray, i: int, device: int) -> float:
    """What row `i` of `actions` asks of a device. A discrete action is its number, in the first column."""
    table = params.requests
    if params.continuous:
        share = (min(max(float(actions[i, device]), -1.0), 1.0) + 1) / 2
        return table[0, device] + share * (table[1, device] - table[0, device])
    return table[int(actions[i, 0]), device]


@uncounted
def _requests(params: EnvParams, actions: np.ndarray, i: int) -> tuple[float, float, float]:
    return (
        request_mw(params, actions, i, 0),
        request_mw(params, actions, i, 1),
        request_mw(params, actions, i, 2),
    )


@exact
def observe_all(
    params: EnvParams, episodes: np.ndarray, picked: np.ndarray, observations: np.ndarray
) -> None:
    for i in picked:
        observe(params, episodes[i].row, state_of(episodes[i]), observations, i)


@exact
def advance(
    params: EnvParams, episodes: np.ndarray, actions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Plays an hour of every episode. Returns observations, rewards, profits, terminated and truncated."""
    count = len(episodes)
    for i in range(count):
        _prefetch_next(params.market.observations, episodes[i].row)
        for column in range(actions.shape[1]):
            action = actions[i, column]
            if np.isnan(action) or not (params.continuous or 0 <= action < len(params.requests)):
                raise ValueError("An action is NaN, or not in the action space.")

    observations = np.empty((count, params.market.observations.shape[1]), np.float32)
    rewards, profits = np.empty(count), np.empty(count)
    terminated, truncated = np.empty(count, np.bool_), np.empty(count, np.bool_)
    results = observations, rewards, profits, terminated, truncated
    _play_hour(params, episodes, actions, results)
    return results


@inlined
def _prefetch_next(observations: np.ndarray, row: int) -> None:
    """Python can't call `prefetch` itself."""
    prefetch(observations, row + 1)


@uncounted
def _play_hour(params: EnvParams, episodes: np.ndarray, actions: np.ndarray, results: tuple) -> None:
    market, (observations, rewards, profits, terminated, truncated) = params.market, results
    for i in range(len(episodes)):
        episode = episodes[i]
        row, before = episode.row, state_of(episode)
        now = Conditions(market.price[row], market.wind_mw[row])
        done = step(params.plant, before, now.price, now.wind_mw, *_requests(params, actions, i))
        profits[i], after = done.profit, done.state
        rewards[i], episode.ledger = shaped_reward(
            params.shaping, params.plant, row, now, before, done, episode.ledger
        )
        episode.battery_soc, episode.gas_lb, episode.turbine_hours = after
        episode.row = market.next_row[row]
        episode.hours_left -= 1
        observe(params, episode.row, after, observations, i)
        terminated[i] = market.next_row[episode.row] == episode.row
        truncated[i] = episode.hours_left == 0 and not terminated[i]


@exact
def describe(params: EnvParams, episodes: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """Returns a row for each of `STEP_COLUMNS`: the hour that `advance` played from this copy of episodes.

    Playing it again costs little, and spares every run without a reward term of its own the bookkeeping.
    """
    table, market = np.empty((len(STEP_COLUMNS), len(episodes))), params.market
    for i in range(len(episodes)):
        asked = (
            market.price[episodes[i].row],
            market.wind_mw[episodes[i].row],
            *_requests(params, actions, i),
        )
        done = step(params.plant, state_of(episodes[i]), *asked)
        powers = (done.turbine_mw, done.p2g_mw, done.battery_mw)
        for column, value in enumerate((*asked, *powers, done.state.battery_soc, done.state.gas_lb)):
            table[column, i] = value
    return table


class EpisodeStarts(NamedTuple):
    """Where episodes begin. A series that wraps round is played in windows, and any other to its end."""

    chance_edges: np.ndarray
    first_rows: np.ndarray
    hours: np.ndarray
    wraps: np.ndarray
    window_hours: int
    random_store: float
    min_soc: float
    max_soc: float
    store_lb: float
    lb_per_hour: float
    gas_cost: float
    """For cost attribution: the gas that an episode starts with was not free either."""

    @classmethod
    def of(
        cls, settings: Settings, played: Sequence[tuple[Series, bool]], originals: int, for_training: bool
    ) -> Self:
        hours = np.array([len(series) for series, _ in played])
        chances = hours / hours[:originals].sum()
        if originals < len(played):
            share = settings.training.augmentation_share
            chances[:originals] *= 1 - share
            chances[originals:] *= share / chances[originals:].sum()
        training, plant, gas_cost = settings.training, settings.plant, 0.0
        if settings.shaping.cost_attribution:
            gas_cost = usual_gas_cost(build_plant(plant), [series for series, _ in played[:originals]])
        return cls(
            np.cumsum(chances)[:-1],
            np.cumsum(hours + 1) - (hours + 1),
            hours,
            np.array([wrap for _, wrap in played]),
            training.episode_hours,
            training.random_store if for_training else 0.0,
            plant.battery.min_soc,
            plant.battery.max_soc,
            plant.p2g.store_lb,
            full_load_lb(build_plant(plant)),
            gas_cost,
        )

    def begin(
        self, episodes: np.ndarray, picked: np.ndarray, random: np.random.Generator, stagger: bool = False
    ) -> None:
        """With `stagger`, each starts part of the way through, so that they don't all end together."""
        _begin(self, episodes, picked, random.random(len(picked) * _DRAWS), stagger)


@exact
def _begin(
    starts: EpisodeStarts, episodes: np.ndarray, picked: np.ndarray, draws: np.ndarray, stagger: bool
) -> None:
    for i in range(len(picked)):
        episode = episodes[picked[i]]
        which, when, how_long, stocked, charge, gas = draws[i * _DRAWS : (i + 1) * _DRAWS]
        series = 0
        while series < len(starts.chance_edges) and which >= starts.chance_edges[series]:
            series += 1
        wrap, stock = starts.wraps[series], stocked < starts.random_store
        hour = int(when * starts.hours[series]) if wrap or stock or stagger else 0
        episode.row = starts.first_rows[series] + hour
        episode.hours_left = -1
        if wrap:
            episode.hours_left = 1 + int(how_long * starts.window_hours) if stagger else starts.window_hours
        episode.battery_soc, episode.gas_lb, episode.turbine_hours = starts.min_soc, 0.0, 0.0
        if stock:
            episode.battery_soc += charge * (starts.max_soc - starts.min_soc)
            # Over a long series a store is more often low than high. In a short one, it takes time to fill.
            reachable_lb = min(hour * starts.lb_per_hour, starts.store_lb)
            episode.gas_lb = gas**2 * starts.store_lb if wrap else gas * reachable_lb
        episode.ledger = episode.gas_lb * starts.gas_cost


class PlantStepper(NamedTuple):
    """Does what `P2GVectorEnv.step` does with same-step autoreset, for a compiled training loop."""

    params: EnvParams
    starts: EpisodeStarts
    episodes: np.ndarray

    def step(self, actions: np.ndarray, random: np.random.Generator) -> Round:
        reached, rewards, _, terminated, truncated = advance(self.params, self.episodes, actions)
        observations = reached.copy()
        for i in range(len(actions)):
            if terminated[i] or truncated[i]:
                picked = np.arange(i, i + 1)
                _begin(self.starts, self.episodes, picked, random.random(_DRAWS), False)
                observe_all(self.params, self.episodes, picked, observations)
        return Round(observations, reached, rewards, terminated, truncated, terminated[:0])
