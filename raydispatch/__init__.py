"""Hyperparameter searches and ablations for energy dispatch, on Ray."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from raydispatch.core import bundled

if TYPE_CHECKING:
    from raydispatch.api import Results, resume, run, train
    from raydispatch.api.controller import Controller
    from raydispatch.core.display import Display, Objective, Quantity
    from raydispatch.core.errors import InputError, WorkError
    from raydispatch.core.settings import Section
    from raydispatch.series.model import Column, Schema, Series
    from raydispatch.systems.contract import Data, Evaluation, Job, Outcome, System

__all__ = [
    "Column", "Controller", "Data", "Display", "Evaluation", "InputError", "Job", "Objective", "Outcome",
    "Quantity", "Results", "Schema", "Section", "Series", "System", "WorkError", "resume", "run", "train",
]  # fmt: skip
__version__ = "0.1.0"

bundled.finders.append(lambda name: import_module(f"{__name__}.systems.registry").find_bundled(name))

# Gymnasium finds an environment only once it is registered, so this import can't wait.
gymnasium.register(
    "raydispatch/P2G-v0",
    entry_point="raydispatch.systems.p2g.env:P2GEnv",
    vector_entry_point="raydispatch.systems.p2g.env:P2GVectorEnv",
)
gymnasium.register(
    "raydispatch/Microgrid-v0",
    entry_point="raydispatch.systems.microgrid.env:MicrogridEnv",
    vector_entry_point="raydispatch.systems.microgrid.env:MicrogridVectorEnv",
)

# Loaded on first use, so that importing the package never waits for Ray or DuckDB.
_HOMES = {
    "api": ("Results", "resume", "run", "train"),
    "api.controller": ("Controller",),
    "core.display": ("Display", "Objective", "Quantity"),
    "core.errors": ("InputError", "WorkError"),
    "core.settings": ("Section",),
    "series.model": ("Column", "Schema", "Series"),
    "systems.contract": ("Data", "Evaluation", "Job", "Outcome", "System"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
