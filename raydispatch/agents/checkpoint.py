"""All that a learner needs to go on as if it had never stopped: not its settings, which may have changed."""

import copy
import io
import pickle
import warnings
from collections.abc import Callable
from functools import lru_cache
from types import GeneratorType
from typing import Any

import numpy as np
import psutil
from gymnasium.utils import EzPickle
from gymnasium.vector import VectorEnv

from raydispatch.agents.diagnostics import EpisodeReturns
from raydispatch.agents.dqn import DQN
from raydispatch.agents.learner import Adam, GradientLearner, Learner, Trainer
from raydispatch.agents.network import Network
from raydispatch.core.errors import InputError

_VALUES = (int, float, np.number, np.random.Generator, EpisodeReturns)
_COPIES = 4
"""A state is pickled, pickled again with its run, compressed, and sent."""
_CACHED_FUNCTION = type(lru_cache(print))


def state_of(learner: Learner) -> dict[str, Any]:
    """Returns a copy of the learner's weights, buffers, counters, optimizers, random state and episodes."""
    state = copy.deepcopy(_state(learner))
    if state["envs"] is None:
        warnings.warn("The environment can't be saved, so a restored run starts new episodes.", stacklevel=2)
    return state


def exact_state_of(trainer: Trainer) -> dict[str, Any] | None:
    """Returns the state itself, to be pickled at once. If a restored run would differ, it warns instead."""
    if trainer.agent.is_rllib:
        cause = "RLlib's own algorithms don't save their random state or their episodes"
    elif (state := _state(trainer))["envs"] is None and isinstance(trainer, Learner):
        cause = "its environment can't be pickled"
    elif _COPIES * sum(each.nbytes for each in state["arrays"].values()) > psutil.virtual_memory().available:
        cause = "there is too little memory to copy its buffers"
    else:
        return state
    warnings.warn(f"This run takes no checkpoints, since {cause}.", stacklevel=2)
    return None


def restore(learner: Trainer, state: dict[str, Any]) -> None:
    """Puts back what `state_of` gave. A state that doesn't fit raises `InputError`, and changes nothing."""
    own, saved = _arrays(learner), state["arrays"]
    if own.keys() != saved.keys():
        raise InputError(f"The checkpoint is of another algorithm than {learner.agent.algorithm}.")
    if isinstance(learner, Learner) and state["num_envs"] != learner.envs.num_envs:
        raise InputError(f"The checkpoint has num_envs={state['num_envs']}, not {learner.envs.num_envs}.")
    for name, array in own.items():
        # A longer run has a longer replay buffer, which takes a shorter one that has yet to wrap round.
        is_buffer = name.startswith(("replay.", "buffer."))
        extends = is_buffer and len(array) > len(saved[name]) >= state["values"]["env_steps"]
        if array.shape != saved[name].shape and not extends:
            raise InputError(
                f"The checkpoint's {name} has the shape {saved[name].shape}, not {array.shape}. "
                "The networks' sizes and the buffer's can't change."
            )
    for name, array in own.items():
        array[: len(saved[name])] = saved[name]  # In place, since an RLModule shares the weights.
    vars(learner).update(copy.deepcopy(state["values"]))
    for optimizer, steps in zip(_optimizers(learner), state["optimizer_steps"], strict=True):
        optimizer.steps = steps
    if isinstance(learner, Learner) and state["envs"] is not None:
        learner.envs.close()
        learner.envs = pickle.loads(state["envs"])
    elif isinstance(learner, GradientLearner):
        learner.observations = learner.reset_envs()
        if isinstance(learner, DQN):  # No sum of rewards may run on into the new episodes.
            newest = (learner.env_steps - learner.envs.num_envs) % len(learner.replay.ended)
            learner.replay.ended[newest : newest + learner.envs.num_envs] = True


def _state(learner: Trainer) -> dict[str, Any]:
    values: dict[str, Any] = {
        name: value
        for name, value in vars(learner).items()
        if isinstance(value, _VALUES) and name not in ("continuous", "action_size")
    }
    values["observations"] = getattr(learner, "observations", None)
    steps = [optimizer.steps for optimizer in _optimizers(learner)]
    state = {"arrays": _arrays(learner), "values": values, "optimizer_steps": steps, "envs": None}
    if isinstance(learner, Learner):
        return state | {"num_envs": learner.envs.num_envs, "envs": _pickled(learner.envs)}
    return state


def _optimizers(learner: Trainer) -> list[Adam]:
    alone = [value for value in vars(learner).values() if isinstance(value, Adam)]
    return getattr(learner, "optimizers", alone)


def _arrays(learner: Trainer) -> dict[str, np.ndarray]:
    found = {f"optimizer.{i}": each.moments for i, each in enumerate(_optimizers(learner))}
    for name, value in vars(learner).items():
        if isinstance(value, Network):
            found[name] = value.weights
        elif isinstance(value, np.ndarray) and name != "observations":
            found[name] = value
        elif name in ("replay", "buffer"):
            found |= {f"{name}.{part}": array for part, array in value._asdict().items()}
    return found


def _pickled(envs: VectorEnv) -> bytes | None:
    if isinstance(getattr(inner := envs.unwrapped, "env_fns", None), GeneratorType):
        inner.env_fns = []  # `make_vec` leaves a spent generator there, which alone can't be pickled.
    # MuJoCo's and Box2D's environments pickle only their arguments, and would come back unstarted.
    if any(isinstance(env.unwrapped, EzPickle) for env in getattr(inner, "envs", ())):
        return None
    from ray import cloudpickle  # Slow to import.

    class Pickler(cloudpickle.CloudPickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, _CACHED_FUNCTION) and not hasattr(value, "__qualname__"):
                return _cached, (value.__wrapped__, value.cache_parameters())  # type: ignore[attr-defined]
            return super().reducer_override(value)

    try:
        Pickler(content := io.BytesIO()).dump(envs)
    except Exception:
        return None
    return content.getvalue()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    """Pickle finds a cached function by its name, so one without a name is made anew, with an empty cache."""
    return lru_cache(**parameters)(function)
