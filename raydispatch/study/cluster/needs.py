"""Refuses, before any run, what would be spent in vain: idle keys of RLlib's, idle GPUs, and runs too large.

A study that was begun before these were refused goes on as it began.
"""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from gymnasium import spaces

from raydispatch.agents.settings import Agent
from raydispatch.core.errors import InputError, SettingError
from raydispatch.experiment.checking import Combination, attempt, searched, unsearched, values_of
from raydispatch.experiment.data import Inputs
from raydispatch.experiment.model import Changes, Experiment
from raydispatch.experiment.plan import Plan
from raydispatch.systems.agent_system import AgentSystem
from raydispatch.systems.registry import BUILT_IN

_COMBINATIONS_TRIED = 200
_COPIES_OF_WEIGHTS = 8
"""Two networks, each with its gradient and Adam's two moments."""


def check_needs(plan: Plan, inputs: Inputs, here: bool = True) -> None:
    """Raises `InputError`. With `here`, the runs must also fit in this machine's memory."""
    experiment, system = plan.experiment, plan.experiment.find_system()
    if experiment.callbacks:
        from raydispatch.study.tune.callbacks import built_callbacks  # It loads Ray.

        built_callbacks(experiment)
    if experiment.revision == 1:
        return
    agents: list[tuple[Combination, Agent]] = []
    if isinstance(system, AgentSystem):
        tried = searched(experiment, plan, _COMBINATIONS_TRIED, experiment.from_defaults)
        first, *others = *unsearched(experiment), *tried
        # Beside others, the experiment's own settings are those of no run, but `train` may take them.
        for combination in others if others and plan.searching else [first, *others]:
            if agent := system.agent(experiment.from_defaults(values_of(combination))):
                agents.append((combination, agent))
    of_rllib = [(combination, agent) for combination, agent in agents if agent.is_rllib]
    if experiment.resources.gpus and experiment.system in BUILT_IN and not of_rllib:
        problem = "no run would use a GPU, since only RLlib's own algorithms do. Set it to 0."
        raise experiment.error("resources.gpus", problem)
    if of_rllib:
        _refuse_idle_keys(experiment, of_rllib)
    for combination, _ in agents if here else ():
        attempt(experiment, combination, partial(_check_memory, experiment, inputs))


def machine_bytes() -> int:
    """Returns the memory of this machine, or its container's limit."""
    limits = [psutil.virtual_memory().total]
    for path in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", path).read_text()))
    return min(limits)


def _refuse_idle_keys(experiment: Experiment, runs: list[tuple[Combination, Agent]]) -> None:
    """A key that one algorithm of several reads may stand in the settings of all."""
    from raydispatch.agents.stock.config import idle_keys

    ignored_by: dict[tuple[str, str], str] = {}
    read = set()
    for combination, agent in runs:
        idle = idle_keys(agent)
        for key, (_, origin) in combination.items():
            if key in idle:
                ignored_by.setdefault((key, origin), agent.algorithm)
            else:
                read.add((key, origin))
    for (key, origin), algorithm in ignored_by.items():
        if (key, origin) not in read:
            problem = f"RLlib accepts this and then ignores it: under {algorithm} it does nothing. Remove it."
            raise InputError(f"{experiment.place(origin)}: {key}: {problem}")


def _check_memory(experiment: Experiment, inputs: Inputs, values: Changes) -> None:
    system: Any = experiment.find_system()
    if not (agent := system.agent(settings := experiment.from_defaults(values))):
        return
    width, actions = system.spaces(settings, next(iter(inputs.by_fold().values())).data)
    outputs = spaces.flatdim(actions)
    if agent.is_rllib:
        from raydispatch.agents.stock.config import stored_steps

        numbers = {key: steps * width for key, steps in stored_steps(agent).items()}
    else:
        numbers = agent.method.stored_numbers(agent, width, outputs)
    numbers["agent.hidden"] = _COPIES_OF_WEIGHTS * agent.weight_count(width, outputs)
    if (needed := 4 * sum(numbers.values())) > (present := machine_bytes()):
        raise SettingError(
            max(numbers, key=numbers.__getitem__),
            f"with observations of {width:,} numbers, a run needs {needed / 2**30:,.1f} GiB, and this "
            f"machine has {present / 2**30:,.1f}. Lower it, or `submit` the study to larger nodes.",
        )
