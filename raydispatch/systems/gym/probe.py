"""What random actions show of an environment: its spaces, its scale, its scalars, and whether it repeats."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from raydispatch.agents.environments import Copied, FlatEnvs, FlatSpaces, vector_envs
from raydispatch.agents.learner import random_actions
from raydispatch.agents.policy import Scaling
from raydispatch.core.errors import InputError, SettingError
from raydispatch.systems.gym.episodes import scalars_of, totals_of
from raydispatch.systems.gym.randomness import MAKING, AlwaysSeeded, TrainingEnvs, seeded
from raydispatch.systems.gym.settings import MAX_EPISODES, Env

_PROBE_STEPS, _REPEATED_STEPS = 2000, 300
ENDLESS_STEPS = 10_000
"""Where only a mistake ends an episode, a good policy would never be done, so it is scored on this many."""
_LIMIT = 100.0
"""A trained policy goes where random actions never did, so scaled observations are clipped only far out."""


def probe(env: Env) -> "Probe":
    # In a notebook, one id may be registered again for a changed environment.
    return _probe(env.id, json.dumps(env.kwargs), id(gymnasium.registry.get(env.id.rpartition(":")[2])))


@lru_cache(maxsize=256)
def _probe(env_id: str, kwargs: str, registration: int) -> "Probe":
    maker = Maker(env_id, json.loads(kwargs))
    with _errors_named(env_id):
        with seeded(0):  # The generators of libraries that it imports can be seeded only afterwards.
            maker.single().close()
        if not maker.repeats():
            maker = Maker(env_id, maker.kwargs, (AlwaysSeeded,))
        with seeded(0), maker.single() as env:
            flat = FlatSpaces(env.observation_space, env.action_space)
            seen, steps, ended = [env.reset(seed=2 * MAX_EPISODES)[0]], [], False
            for action in flat.for_env(random_actions(flat.actions, _PROBE_STEPS, np.random.default_rng(0))):
                observation, reward, terminated, truncated, info = env.step(action)
                seen.append(observation)
                steps.append(scalars_of(reward, info))
                if terminated or truncated:
                    env.reset()
                    ended = True
            table = flat.flat(seen).astype(float)
    if not (np.isfinite(table).all() and np.isfinite([step["reward"] for step in steps]).all()):
        raise SettingError("env.id", f"{env_id} gave an observation or a reward that is NaN or infinite.")
    # What random actions hardly move, such as a cart's position, is scaled by its bounds if it has real ones.
    box = spaces.flatten_space(flat.env_observations)
    assert isinstance(box, spaces.Box)
    span = box.high.astype(float) - box.low
    spread = np.maximum(table.std(axis=0), np.where(span < 1e6, span / 20, 0))
    scaling = Scaling.of(table.mean(axis=0), np.where(spread > 1e-8, spread, 1), _LIMIT)
    cut_at = ENDLESS_STEPS if ended and maker.kwargs.get("max_episode_steps") == -1 else None
    return Probe(maker, flat, scaling, [*totals_of(steps), *["cut_short"] * bool(cut_at)], cut_at)


@dataclass(frozen=True)
class Maker:
    """Makes an environment, singly to be scored and vectorised to be trained on."""

    env_id: str
    kwargs: dict[str, Any]
    wrappers: tuple[type[gymnasium.Wrapper], ...] = ()

    def single(self) -> gymnasium.Env:
        env = gymnasium.make(self.env_id, **{"disable_env_checker": True, **self.kwargs})
        for wrapper in (*self.wrappers, Copied):
            env = wrapper(env)
        return env

    def vector(self, num_envs: int, autoreset_mode: Any, scaling: Scaling | None = None) -> TrainingEnvs:
        with seeded(0, MAKING):
            envs = vector_envs(self.env_id, self.kwargs, num_envs, autoreset_mode, self.wrappers)
        return TrainingEnvs(envs, autoreset_mode, scaling)

    def repeats(self, vectorised: bool = False) -> bool:
        """Whether one seed gives the same episodes in a new environment, and again in a used one."""
        plays, mode = [], AutoresetMode.NEXT_STEP
        for times in (1, 2):
            with seeded(0, MAKING):
                envs = self.vector(1, mode) if vectorised else FlatEnvs(SyncVectorEnv([self.single]), mode)
                if times == 2:  # One that goes round its days might be back at the first after a whole play.
                    envs.reset(seed=0)
            actions = random_actions(envs.spaces.actions, _REPEATED_STEPS, np.random.default_rng(0))
            with closing(envs):
                for _ in range(times):
                    with seeded(0):
                        envs.env.reset(seed=0)
                        plays.append([np.append(*envs.step(action)[:2]) for action in actions[:, None]])
        return all(np.allclose(play, plays[0], equal_nan=True) for play in plays)


@dataclass(frozen=True)
class Probe:
    maker: Maker
    spaces: FlatSpaces
    scaling: Scaling
    metrics: list[str]
    cut_at: int | None

    @cached_property
    def follows_its_seed(self) -> bool:
        with _errors_named(self.maker.env_id):
            return self.maker.repeats() and self.maker.repeats(vectorised=True)


@contextmanager
def _errors_named(env_id: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        said = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise SettingError(
            "env.id", f"{env_id}: {str(said).partition(' was raised from the env')[0]}"
        ) from None
