"""Describes one piece of work, and does it. The same code runs in a Ray worker and under a debugger."""

import json
import math
import socket
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from raydispatch.core.declarations import applies
from raydispatch.core.display import SHARE_OF_GAIN
from raydispatch.core.errors import InputError, WorkError
from raydispatch.core.secret import hidden
from raydispatch.core.settings import build
from raydispatch.experiment.data import Inputs
from raydispatch.results.records import FORESIGHT, UNUSED, Episode, LogEntry
from raydispatch.results.store.columns import step_rows
from raydispatch.series.model import Series
from raydispatch.study.capture import DiagnosticRows, RunLog
from raydispatch.systems.contract import Evaluation, Job, Period, Scores, System

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
        "NUMEXPR_NUM_THREADS",
    ),
    "1",
)
"""Sums come out in the same order on one thread, and a core each beats threads that fight."""

_LONGEST_ERROR = 4000


@dataclass(frozen=True)
class Task:
    """A training, a solve, a baseline, or a stored policy's pass over new test files."""

    run_id: str
    settings: Mapping[str, Any]
    seed: int = 0
    baseline: str | None = None
    policy: bytes | None = None
    env_steps: int = 0
    """The given policy was trained for this many steps."""
    checkpoint_steps: int | None = None
    """And it was saved after this many."""
    evaluate_on: tuple[str, ...] = ()
    """The baseline or policy is scored on these series, besides those that a run scores itself on."""
    keep_steps: bool = True
    metric: str | None = None
    """A search chooses by this metric. Like the objective, it must be a finite number."""
    rungs: tuple[int, ...] = ()
    """Past each of these environment steps, the run asks whether to continue."""
    gpus: float = 0
    fold: str | None = None
    earlier: "tuple[Task, ...] | None" = None
    """In a walk, the tasks that score the periods before this one. None if it stands alone."""


@dataclass
class TaskResult:
    """What a task has come to, so far or in the end."""

    status: Literal["running", "done", "pruned", "failed"] = "running"
    episodes: list[Episode] = field(default_factory=list)
    policy: bytes = b""
    env_steps: int = 0
    seconds: float = 0.0
    node: str = ""
    error: str | None = None
    diagnostics: list[dict[str, float]] = field(default_factory=list)
    log: list[LogEntry] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)
    """What the system says of the run, for `Run.notes`."""
    earlier: "list[TaskResult]" = field(default_factory=list)
    """A result for each of `Task.earlier`."""


class Checkpoint(NamedTuple):
    """All that a run needs to go on: its system's own state, and what it has come to."""

    state: bytes
    result: TaskResult
    diagnostics: DiagnosticRows


class Checkpointing(NamedTuple):
    """How often a run takes a checkpoint, who gets it, and which one the run begins from."""

    seconds: float = math.inf
    keep: Callable[[Checkpoint], None] = lambda checkpoint: None
    """It must copy the checkpoint, which shares its lists with the run. It may raise `Pruned`."""
    latest: Checkpoint | None = None


_NO_CHECKPOINTS = Checkpointing()


class Pruned(BaseException):
    """Ends a run from inside `Job.report`. No `except Exception` in a system can swallow it."""


def perform(
    system: System[Any],
    inputs: Inputs,
    task: Task,
    on_report: Callable[[TaskResult], None] = lambda result: None,
    on_error: Callable[[BaseException], None] = lambda error: None,
    log_files: Path | None = None,
    checkpointing: Checkpointing = _NO_CHECKPOINTS,
) -> TaskResult:
    """Does the task, and never raises for its sake. `on_report` may raise `Pruned`.

    A worker gives `log_files`, which `RunLog` explains.
    """

    def attempted(task: Task, period: Period | None, checkpointing: Checkpointing) -> _Attempt:
        attempt = _Attempt(system, inputs, task, period, on_report, RunLog(log_files), checkpointing)
        result = attempt.result
        restored_steps = result.env_steps
        try:
            with attempt.log.capturing():
                attempt.work()
            result.status = "done"
        except Pruned:
            result.status = "pruned"
        except (Exception, SystemExit) as error:
            if checkpointing.latest and result.env_steps == restored_steps:  # The checkpoint may be to blame.
                return attempted(task, period, checkpointing._replace(latest=None))
            result.status, result.error = "failed", _describe(error)
            result.episodes = [episode for episode in result.episodes if not episode.final]
            on_error(error)
        attempt.take_stock()
        return attempt

    if task.earlier is None:
        return attempted(task, None, checkpointing).result
    results, state = [], None
    for each in (*task.earlier, task):
        attempt = attempted(each, inputs.period(str(each.fold), state), _NO_CHECKPOINTS)
        results.append(attempt.result)
        state = attempt.end
    return replace(results.pop(), earlier=results)


class _Attempt:
    def __init__(
        self,
        system: System[Any],
        inputs: Inputs,
        task: Task,
        period: Period | None,
        on_report: Callable[[TaskResult], None],
        log: RunLog,
        checkpointing: Checkpointing,
    ) -> None:
        self.system, self.inputs, self.task, self.on_report = system, inputs.of(task.fold), task, on_report
        self.baseline_scores, self.checkpoint_steps = inputs.baseline_scores, task.checkpoint_steps
        self.result = TaskResult(env_steps=task.env_steps, node=socket.gethostname())
        self.period, self.end = (
            period,
            period and period.start,
        )  # A period that fails leaves the stores alone.
        self.log, self.diagnostics = log, DiagnosticRows()
        self.checkpointing, self.restored = checkpointing, None
        if checkpointing.latest:
            self.restored, self.result, self.diagnostics = checkpointing.latest
        self.result.diagnostics, self.earlier_log = self.diagnostics.rows, self.result.log
        self.started = time.perf_counter() - self.result.seconds
        self.checkpoint_due = time.perf_counter() + checkpointing.seconds

    def take_stock(self) -> None:
        """At each report too, since a pruned run is stored as it last reported."""
        self.result.log = list(dict.fromkeys(self.earlier_log + self.log.entries()))
        self.result.seconds = time.perf_counter() - self.started

    def work(self) -> None:
        system, task, data = self.system, self.task, self.inputs.data
        self.settings = settings = build(system.settings, task.settings)
        self.objective = system.objective(settings).metric
        self.result.notes = {FORESIGHT: system.foresight(settings, task.baseline), UNUSED: self._unused()}
        policy = task.policy
        if task.baseline is None and policy is None:
            job = Job(settings, data, task.seed, self._report, task.gpus, self.diagnostics.add)
            outcome = system.run(replace(job, checkpoint=self._checkpoint_if_due, restored=self.restored))
            self.result.policy = policy = bytes(outcome.policy)
            self.result.env_steps = int(outcome.env_steps)
            self.checkpoint_steps = self._checkpoint_of(outcome.scores)
            self._add_scores(outcome.scores, final=True)
        data = replace(data, period=self.period)
        for split, series in self.inputs.splits():
            if series.name not in task.evaluate_on:
                continue
            if task.baseline is not None:
                evaluation = system.baseline(task.baseline, settings, series, data)
            else:
                evaluation = system.evaluate(settings, policy or b"", series, data)
            self._add(split, series, evaluation, final=True)
            self.end = evaluation.end

    def _unused(self) -> str:
        system, settings, keys = self.system, self.settings, self.task.settings
        if self.task.baseline is None:
            return " ".join(
                key for key in keys if not (applies(settings, key) and system.applies(key, settings))
            )
        inputs = system.baseline_inputs(self.task.baseline, settings)
        return " ".join(key for key in keys if key not in inputs)

    def _checkpoint_of(self, scores: Scores) -> int | None:
        """The saved policy is the last on the learning curve that scores as it does, on every series."""
        matches: dict[int, bool] = {}
        for point in self.result.episodes:
            final = scores[point.data].metrics.get(self.objective) if point.data in scores else None
            alike = final is not None and math.isclose(final, point.metrics[self.objective], rel_tol=1e-12)
            matches[point.env_steps] = alike and matches.get(point.env_steps, True)
        return max((steps for steps, alike in matches.items() if alike), default=None)

    def _report(self, env_steps: int, scores: Scores) -> None:
        self.result.env_steps = int(env_steps)
        self._add_scores(scores, final=False)
        self.take_stock()
        self.on_report(self.result)

    def _checkpoint_if_due(self, state_of_run: Callable[[], bytes | None]) -> None:
        if time.perf_counter() < self.checkpoint_due:
            return
        if (state := state_of_run()) is None:
            self.checkpoint_due = math.inf
            return
        self.take_stock()
        self.checkpointing.keep(Checkpoint(state, self.result, self.diagnostics))
        self.checkpoint_due = time.perf_counter() + self.checkpointing.seconds

    def _add_scores(self, scores: Scores, final: bool) -> None:
        for split, series in self.inputs.data.scored():
            if series.name not in scores:
                raise WorkError(f"The system gave no evaluation of {series.name}, only of {list(scores)}.")
            self._add(split, series, scores[series.name], final)

    def _share_of_gain(self, series: Series, value: float) -> float:
        """Where the optimum gains nothing, no trial can, and all get the same share."""
        system, settings, data = self.system, self.settings, self.inputs.data
        display, ends = system.display(settings), []
        for name in map(str, (display.floor, display.ceiling)):
            tuned_on = () if name == display.ceiling else tuple(each.digest for each in data.train)
            key = name, json.dumps(dict(system.baseline_inputs(name, settings))), series.digest, tuned_on
            if key not in self.baseline_scores:
                self.baseline_scores[key] = system.baseline(name, settings, series, data).metrics[
                    self.objective
                ]
            ends.append(float(self.baseline_scores[key]))
        floor, optimum = ends
        return (value - floor) / (optimum - floor) if optimum != floor else 0.0

    def _add(self, split: str, series: Series, evaluation: Evaluation, final: bool) -> None:
        name, metrics = series.name, {key: float(value) for key, value in evaluation.metrics.items()}
        chosen_by = self.task.metric if split != "test" else None
        if chosen_by == SHARE_OF_GAIN and chosen_by not in metrics:
            if split == "train" and self.inputs.data.validate:
                chosen_by = None  # It would cost an optimum, and choose nothing.
            else:
                metrics[SHARE_OF_GAIN] = self._share_of_gain(series, metrics.get(self.objective, math.nan))
        for metric in filter(None, (self.objective, chosen_by)):
            if not math.isfinite(metrics.get(metric, math.nan)):
                value = str(metrics.get(metric, "missing")).replace("nan", "NaN")
                raise WorkError(f"{metric} is {value} on {name} after {self.result.env_steps:,} steps.")
        steps = evaluation.steps if final and self.task.keep_steps else None
        if steps is not None:
            step_rows(self.task.run_id, name, steps)  # What can't be stored fails this run, not the study.
        self.result.episodes.append(
            Episode(
                split=split,
                data=name,
                env_steps=self.result.env_steps,
                final=final,
                checkpoint_steps=self.checkpoint_steps if final else None,
                metrics=metrics,
                steps=steps,
            )
        )


def _describe(error: BaseException) -> str:
    """Gives the message first, since tables show one line, and then for a bug where it happened."""
    if isinstance(error, InputError | WorkError):
        return hidden(str(error))[:_LONGEST_ERROR]
    where = "".join(traceback.format_tb(error.__traceback__, limit=-4))
    return hidden(f"{type(error).__name__}: {error}")[:_LONGEST_ERROR] + f"\n{where.rstrip()}"
