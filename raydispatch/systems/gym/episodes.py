"""Playing a policy's episodes, with the scalars of their `info` as columns."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers import TimeLimit

from raydispatch.agents.environments import FlatSpaces
from raydispatch.core.errors import WorkError
from raydispatch.systems.contract import Evaluation
from raydispatch.systems.gym.randomness import MAKING, seeded

MAX_STEPS = 100_000
RECORDED_EPISODES = 3
_PLAYED_TOGETHER = 20
_TAKEN = re.compile(
    "run_id|split|data|env_steps|checkpoint_steps|final|time|stage|search|trial|variant|algorithm|seed|fold|"
    "status|error|seconds|node|problem|policy|settings|notes|return|return_std|length|episode|step|reward|bound|"
    "cut_short"
)
"""The columns that the tables have already."""

MakeEnv = Callable[[], gymnasium.Env]
Episode = list[dict[str, float]]
"""The reward and the scalars of `info`, for each step."""


def evaluate(
    make_env: MakeEnv, new_player: Callable[[], Callable], seeds: Sequence[int], cut_at: int | None
) -> Evaluation:
    """Plays an episode from each seed. A player takes rows of flat observations, and gives their actions."""
    totals: dict[str, list[float]] = defaultdict(list)
    rows = []
    limited = (lambda: TimeLimit(make_env(), cut_at)) if cut_at else make_env
    for number, episode in enumerate(_episodes(limited, new_player, seeds)):
        if cut_at:
            totals["cut_short"].append(len(episode) == cut_at)
        for name, value in totals_of(episode).items():
            totals[name].append(value)
        if number < RECORDED_EPISODES:
            rows += [{"episode": number, "step": step, **scalars} for step, scalars in enumerate(episode)]
    metrics = {name: float(np.mean(values)) for name, values in totals.items()}
    names = dict.fromkeys(name for row in rows for name in row)
    steps = {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}
    return Evaluation(metrics | {"return_std": float(np.std(totals["return"]))}, steps)


def totals_of(episode: Episode) -> dict[str, float]:
    """Returns the return, the length, and each scalar's sum and last value."""
    totals: dict[str, float] = defaultdict(float, {"return": 0.0, "length": len(episode)})
    for scalars in episode:
        for name, value in scalars.items():
            totals["return" if name == "reward" else name] += value
            if name != "reward":
                totals[f"{name}_last"] = value
    return totals


def scalars_of(reward: Any, info: Mapping[Any, Any]) -> dict[str, float]:
    return {"reward": float(reward)} | {
        f"info_{name}" if _TAKEN.fullmatch(name) else name: value for name, value in _numbers(info, "")
    }


def _numbers(info: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, float]]:
    for key, value in info.items():
        name = prefix + re.sub(r"\W", "_", str(key)).lower()
        if isinstance(value, Mapping):
            yield from _numbers(value, f"{name}_")
        elif isinstance(value, int | float) or (
            isinstance(value, np.generic | np.ndarray) and value.ndim == 0 and value.dtype.kind in "biuf"
        ):
            yield name, float(value)


def _episodes(
    make_env: MakeEnv, new_player: Callable[[], Callable], seeds: Sequence[int]
) -> Iterator[Episode]:
    players = {first: new_player() for first in range(0, len(seeds), _PLAYED_TOGETHER)}
    with seeded(seeds[0]), ExitStack() as stack:
        with seeded(seeds[0], MAKING):
            envs = [stack.enter_context(make_env()) for _ in seeds[:_PLAYED_TOGETHER]]
        for first, player in players.items():
            yield from _play(envs, player, seeds[first : first + _PLAYED_TOGETHER])


def _play(envs: list[gymnasium.Env], player: Callable, seeds: Sequence[int]) -> list[Episode]:
    spaces = FlatSpaces(envs[0].observation_space, envs[0].action_space)
    observations = [env.reset(seed=seed)[0] for env, seed in zip(envs, seeds, strict=False)]
    episodes: list[Episode] = [[] for _ in seeds]
    playing = list(range(len(seeds)))
    for _ in range(MAX_STEPS):
        actions = spaces.for_env(player(spaces.flat(observations)))
        for i in playing.copy():
            observations[i], reward, terminated, truncated, info = envs[i].step(actions[i])
            episodes[i].append(scalars_of(reward, info))
            if terminated or truncated:
                playing.remove(i)
        if not playing:
            return episodes
    raise WorkError(f"An episode had not ended after {MAX_STEPS:,} steps. Set env.kwargs.max_episode_steps.")
