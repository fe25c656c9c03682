"""What the engine hands over to be stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from raydispatch.results.manifest import Stage

MAX_SEED = 2**63 - 1
WALKER = "walker"
"""The key in `Run.notes` on which the runs of one variant and seed agree, in all periods of a walk."""
UNUSED = "unused"
"""The key in `Run.notes` of the settings that the run doesn't depend on, with spaces between them."""
FORESIGHT = "foresight"
"""The key in `Run.notes` of what the run knew of the future, in its system's words."""


@dataclass(frozen=True, kw_only=True)
class Episode:
    """A row of `episodes`, with its rows of `steps` if they are to be kept."""

    split: str
    data: str
    env_steps: int = 0
    final: bool = True
    checkpoint_steps: int | None = None
    """In a final episode, the point of the learning curve whose policy was saved."""
    metrics: Mapping[str, float]
    """NaN and infinity are stored as no value."""
    steps: Mapping[str, np.ndarray] | None = None
    """Columns of one length; `time` is datetime64 in UTC."""


class LogEntry(NamedTuple):
    """A row of `logs`: all that a run wrote to one stream, one of its warnings, or its traceback."""

    stream: Literal["stdout", "stderr", "warning", "traceback"]
    text: str


@dataclass(frozen=True, kw_only=True)
class Run:
    """A row of `runs`, and all that belongs to it."""

    run_id: str
    stage: Stage
    status: Literal["done", "pruned", "failed"] = "done"
    search: str | None = None
    """Which of the study's searches the trial belongs to."""
    trial: int | None = None
    variant: str | None = None
    algorithm: str | None = None
    seed: int | None = None
    """Up to `MAX_SEED`."""
    fold: str | None = None
    """The fold whose data it was given, in a study that has folds."""
    error: str | None = None
    env_steps: int = 0
    seconds: float = 0.0
    node: str | None = None
    problem: str | None = None
    """`manifest.problem_key(system.problem(settings))`. A run meets its baselines on it."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Every setting under its dotted name, as JSON values. The typed columns are drawn from here."""
    notes: Mapping[str, Any] = field(default_factory=dict)
    """Anything else that the engine needs when it resumes, as JSON values."""
    varied: Sequence[str] = ()
    """Settings that get a typed column although the manifest doesn't name them, as after `train --set`."""
    episodes: Sequence[Episode] = ()
    policy: bytes = b""
    diagnostics: Sequence[Mapping[str, float]] = ()
    """Its rows of `diagnostics`, each with `env_steps`."""
    log: Sequence[LogEntry] = ()
