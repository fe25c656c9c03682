"""The contract between the engine and the systems that it studies."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np

from raydispatch.core.display import Display, Objective
from raydispatch.core.errors import InputError, SettingError
from raydispatch.core.settings import S
from raydispatch.series.model import Schema, Series


@dataclass(frozen=True)
class Period:
    """Where a test series lies in a market of `data.walk_forward`, whose periods are scored in time order.

    A system with stores begins in `start`, and returns where it ended as `Evaluation.end`. A baseline that
    knows the future plans once for `whole`, and plays the `rows` of that plan.
    """

    whole: Series
    """All the market's tested periods, joined. Its rows before `rows` are the past."""
    rows: slice
    """The rows of `whole` that are being scored."""
    start: Any = None
    """The `Evaluation.end` of the period before, under the same settings and seed. None in the first."""


@dataclass(frozen=True)
class Data:
    """The files under an experiment's `data`, by their key there.

    Example:
        >>> data = Data({"train": (this_year,), "validate": (next_year,)})
        >>> [split for split, series in data.scored()]
        ['train', 'validate']
    """

    series: Mapping[str, tuple[Series, ...]]
    """The series under each key, read by the system's `schemas`."""
    files: Mapping[str, bytes] = field(default_factory=dict)
    """The content of each file under one of the system's `file_roles`."""
    period: Period | None = None
    """Set only while `System.evaluate` or `System.baseline` scores a period of `data.walk_forward`."""

    @property
    def train(self) -> tuple[Series, ...]:
        return self.series["train"]

    @property
    def validate(self) -> tuple[Series, ...]:
        return self.series.get("validate", ())

    def scored(self) -> list[tuple[str, Series]]:
        """Returns the split and series of everything that a run evaluates itself on."""
        return [("train", s) for s in self.train] + [("validate", s) for s in self.validate]


STARTING_POLICY = "start_from-"
"""The role in `Data.files` of each policy that runs go on from begins with this."""


class StoredRun(NamedTuple):
    """A run of another study. The engine copies its settings and policy into `Data.files`."""

    out: str
    run: str

    @property
    def role(self) -> str:
        return STARTING_POLICY + hashlib.sha256(json.dumps(self).encode()).hexdigest()[:12]

    @staticmethod
    def pack(settings: Mapping[str, Any], policy: bytes) -> bytes:
        return json.dumps(settings).encode() + b"\n" + policy

    def read(self, data: Data) -> tuple[dict[str, Any], bytes]:
        """Returns the run's dotted settings and its policy."""
        if self.role not in data.files:
            raise SettingError("agent.start_from.run", f"this study has no copy of {self.run}. Use `train`.")
        settings, _, policy = data.files[self.role].partition(b"\n")
        return json.loads(settings), policy


@dataclass(frozen=True)
class Evaluation:
    """The result of one pass over one series: a row of `episodes`, and its rows of `steps`.

    Example:
        >>> Evaluation({"profit": profit.sum()}, {"time": series.time, "profit": profit})
    """

    metrics: Mapping[str, float]
    """Numbers by name. NaN or infinity fails the run in the objective, and is stored as null elsewhere."""
    steps: Mapping[str, np.ndarray] | None = None
    """Columns that all have one length, with `time` among them."""
    end: Any = None
    """What the next period begins from, such as the stores' levels. It is never stored, so any value does."""


Scores = Mapping[str, Evaluation]
"""An evaluation for each of `Data.scored()`, by the series' name."""


def _ignore(env_steps: int, found: Mapping[str, Any]) -> None:
    pass


def _keep_nothing(state: Callable[[], bytes | None]) -> None:
    pass


@dataclass(frozen=True)
class Job(Generic[S]):
    """What `System.run` is given. A run's numbers must depend on the settings, data and seed alone."""

    settings: S
    """The run's settings, already checked."""
    data: Data
    """The run's data. It never holds test data, so that test data can't pick anything."""
    seed: int
    """The seed for every random number of the run."""
    report: Callable[[int, Scores], None] = _ignore
    """Takes the steps and scores of each point of a learning curve. Let pass what it raises to prune the
    run."""
    gpus: float = 0
    """The GPUs that are reserved for the run."""
    diagnose: Callable[[int, Mapping[str, float]], None] = _ignore
    """Takes the steps so far and any figures of training, such as a loss, for the table `diagnostics`."""
    checkpoint: Callable[[Callable[[], bytes | None]], None] = _keep_nothing
    """Takes a function that gives the run's whole state, and calls it if `resources.checkpoint_minutes` have
    passed. Offer one wherever the run could go on from. If it gives None, it is not asked again."""
    restored: bytes | None = None
    """The state to go on from, if the run was cut off. All that it had reported by then is kept."""


@dataclass(frozen=True)
class Outcome:
    """What `System.run` returns.

    Example:
        >>> Outcome({series.name: Evaluation({"profit": 12.5}) for _, series in job.data.scored()})
    """

    scores: Scores
    """The final evaluation of `policy` on each of `Data.scored()`, by the series' name."""
    policy: bytes = b""
    """Whatever `System.evaluate` needs to do the same on other data. Never a pickle."""
    env_steps: int = 0
    """The environment steps that training took."""


class System(ABC, Generic[S]):
    """Something to study: its settings, its data, and how to run and score it.

    A subclass sets `settings` and writes the six abstract methods, and an experiment names it as
    `system: package.module:Name`. Keep its module quick to import: load numba, torch and solvers inside
    the methods.

    Example:
        >>> from raydispatch.systems.p2g.generate import spike_day
        >>> from raydispatch.systems.p2g.system import P2G
        >>> system, day = P2G(), spike_day()
        >>> settings, data = system.settings(agent={"steps": 10_000}), Data({"train": (day,)})
        >>> outcome = system.run(Job(settings, data, seed=0))
        >>> profit = system.evaluate(settings, outcome.policy, day, data).metrics["profit"]
    """

    settings: type[S]
    """The `Section` that holds all of the system's settings."""
    baselines: ClassVar[Sequence[str]] = ()
    """Names that `baseline` takes. Each is run once for each data set and `baseline_inputs`."""
    trained_baselines: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """Baselines that are ordinary runs, one for each seed, with these dotted settings changed."""
    file_roles: ClassVar[Sequence[str]] = ()
    """Keys of `data` whose files reach `Data.files` as bytes, such as a fitted model."""
    algorithm_key: ClassVar[str | None] = None
    """The setting that fills the `algorithm` column. Each of its values gets a search of its own."""
    code_keys: ClassVar[Sequence[str]] = ()
    """Settings whose value may be `module:name`. Those modules travel to a cluster with the job."""

    @abstractmethod
    def schemas(self, settings: S) -> Mapping[str, Schema]:
        """Returns the schema for each key of `data` with series. `validate` and `test` default to
        `train`'s."""

    @abstractmethod
    def objective(self, settings: S) -> Objective:
        """Returns the metric by which runs are ranked, and whether more is better."""

    @abstractmethod
    def metrics(self, settings: S) -> Sequence[str]:
        """Returns the names in an evaluation's `metrics`, any of which `search.objective` may name."""

    @abstractmethod
    def display(self, settings: S) -> Display:
        """Returns the columns and figures that tables and reports show."""

    @abstractmethod
    def run(self, job: Job[S]) -> Outcome:
        """Trains or solves once.

        Args:
            job: The settings, data and seed, and where to report a learning curve.

        Returns:
            The policy, and its score on each of `job.data.scored()`.
        """

    @abstractmethod
    def evaluate(self, settings: S, policy: bytes, series: Series, data: Data) -> Evaluation:
        """Scores a stored policy on any series.

        Args:
            settings: The settings of the run that made the policy.
            policy: That run's `Outcome.policy`.
            series: The series to score on, which may be test data.
            data: The data that the run was given.

        Returns:
            The metrics, and the steps if the system records any.
        """

    def check(self, settings: S, data: Data) -> None:
        """Raises `InputError` or `SettingError`, before any long work, if the two don't go together."""

    def check_test(self, settings: S, series: Series, data: Data) -> None:
        """Raises `InputError` or `SettingError` if a policy from `data` can't be scored on this series."""

    def check_metric(self, metric: str, settings: S, data: Data) -> None:
        """Raises `SettingError` if a search ranks or constrains by this metric, and no run can give it."""

    def applies(self, key: str, settings: S) -> bool:
        """Says whether a dotted setting has any effect under this algorithm. If not, it isn't searched."""
        return True

    def without_effect(self, settings: S, data: Data) -> Mapping[str, str]:
        """Returns each dotted key whose value can do nothing here, with why and what to do, for a warning."""
        return {}

    def foresight(self, settings: S, baseline: str | None = None) -> str:
        """Says what a run knows of the future that no real plant would, or returns "" if nothing.

        Args:
            settings: The run's settings.
            baseline: One of `baselines`, if that is what runs. One that is only a bound, as the optimum is,
                returns "", since nobody takes it for a controller.

        Returns:
            Words to follow "NAME knows", and then any cure as a sentence of its own: "the true prices
            ahead, which no real plant does. For what a plant could earn, set forecasts=fitted."
        """
        return ""

    def planned_steps(self, settings: S) -> int:
        """Returns the environment steps that a run will take, or 0 for a solve."""
        return 0

    def cost(self, settings: S) -> float:
        """Returns about what a run costs, in any unit above 0. A search explores most where it is cheap."""
        return self.planned_steps(settings) or 1

    def default_data(self) -> Mapping[str, Series]:
        """Returns a series for each key of `data` that an experiment may leave out."""
        return {}

    def ray_cpus(self, settings: S) -> int:
        """Returns 0, or if a run needs a running Ray, the CPUs of its own process and its actors."""
        return 0

    def starts_from(self, settings: S) -> StoredRun | None:
        """Names the stored run whose policy this one goes on from."""
        return None

    def warm_up(self) -> None:
        """Pays for imports and compilation, once in each worker."""

    def problem(self, settings: S) -> Mapping[str, Any]:
        """Returns the dotted settings that decide what is possible. Runs that agree share baselines."""
        return {}

    def baseline_inputs(self, name: str, settings: S) -> Mapping[str, Any]:
        """Returns the dotted settings that a baseline's result depends on."""
        return self.problem(settings)

    def baseline(self, name: str, settings: S, series: Series, data: Data) -> Evaluation:
        """Scores a baseline on one series.

        Args:
            name: One of `baselines`.
            settings: The settings, of which only those in `baseline_inputs` may matter.
            series: The series to score on.
            data: The study's data. A baseline that is tuned uses `data.train` alone.

        Returns:
            The evaluation. A proven bound on the objective is its metric `bound`.
        """
        raise InputError(f"This system has no baseline named {name}.")

    def export(self, settings: S, policy: bytes) -> bytes:
        """Returns the content of a file with which the policy works without raydispatch."""
        raise InputError("This run has no policy to export.")

    def controller(self, settings: S, policy: bytes) -> Any:
        """Returns what `decide` and `raydispatch.Controller` run a real plant with."""
        raise InputError("This system's policies can't decide for a real plant.")
