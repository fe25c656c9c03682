"""The global generators of `random`, NumPy and torch, from which hand-written environments often draw."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium
import numpy as np

from raydispatch.agents.environments import FlatEnvs

TRAINING, MAKING = 1, 2
"""Set streams apart from an episode's. Making has its own, since `__init__` may seed a global generator."""


@contextmanager
def seeded(*entropy: int) -> Iterator[None]:
    """Seeds the global generators, and afterwards puts them back as they were."""
    before, seed = _global_state(), int(np.random.SeedSequence(entropy).generate_state(1)[0])
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed)
    try:
        yield
    finally:
        _restore(*before)


def _global_state() -> tuple[Any, ...]:
    torch = sys.modules.get("torch")  # Slow to import, and an environment that draws from it has done so.
    return random.getstate(), np.random.get_state(), torch and torch.get_rng_state()


def _restore(python: Any, numpy: Any, torch: Any) -> None:
    random.setstate(python)
    np.random.set_state(numpy)
    if torch is not None:
        sys.modules["torch"].set_rng_state(torch)


class TrainingEnvs(FlatEnvs):
    """Takes the global generators into a checkpoint, so that a restored run goes on with the same draws."""

    def __getstate__(self) -> tuple[dict[str, Any], tuple[Any, ...]]:
        return vars(self), _global_state()

    def __setstate__(self, state: tuple[dict[str, Any], tuple[Any, ...]]) -> None:
        vars(self).update(state[0])
        _restore(*state[1])


class AlwaysSeeded(gymnasium.Wrapper):
    """Gives every reset a seed, which follows from the last that was given, and seeds the spaces with it.

    It is for an environment that calls `default_rng(seed)` even if `seed` is None, or that samples a space.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        self._seeds = np.random.default_rng(0)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._seeds = np.random.default_rng(seed)
        own, of_observations, of_actions = self._seeds.integers(2**31, size=3).tolist()
        self.unwrapped.observation_space.seed(of_observations)
        self.unwrapped.action_space.seed(of_actions)
        return self.env.reset(seed=own if seed is None else seed, options=options)
