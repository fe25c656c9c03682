"""Hands the run queue's tasks to Ray Tune as trials. The queue picks them, and decides on their pruning."""

import logging
import os
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import ray
from ray import tune
from ray.tune.schedulers import FIFOScheduler

from raydispatch.core.errors import WorkError
from raydispatch.experiment.data import Inputs
from raydispatch.experiment.model import Experiment
from raydispatch.results.records import LogEntry
from raydispatch.study.checkpoints import Checkpoints
from raydispatch.study.cluster import notebook
from raydispatch.study.ray_internals import extends_ray
from raydispatch.study.ray_internals.tune import BareTrial, TuneLoop
from raydispatch.study.run_queue import RunQueue
from raydispatch.study.tasks import ONE_THREAD, Task, TaskResult
from raydispatch.study.tune.postmortem import Postmortems, Remains
from raydispatch.study.tune.worker import Worker

_TUNE_LOG = logging.getLogger("ray.tune")
_CRASHES_PER_RUN = 3
"""A run that takes its process down so often has failed. Losing its node is not held against it."""
_NODE_LOSSES_PER_RUN = 25
"""Unless it is lost so often between two checkpoints, since it would then hold the study for ever."""
_FAILED_STARTS = 3
_STACK_LINES = 8
_IDLE_SECONDS = 60
"""After so long a worker with nothing to do gives its core back to the cluster."""
_STANDING_REQUESTS = 200
_REPORTS_PER_SECOND = 10
"""This limits the reports that only serve to show progress, over all workers together."""


class Dispatcher:
    """Keeps every core busy with the run queue's tasks, and does a task again if its worker is lost."""

    def __init__(
        self,
        queue: RunQueue,
        experiment: Experiment,
        inputs: Inputs,
        most: int | None,
        checkpoints: Checkpoints,
    ) -> None:
        self._limits = resources = experiment.resources
        self._queue, self._most, self._checkpoints = queue, most, checkpoints
        # RLlib puts each of its actors in a bundle of its own. A run's bundles all lie on one node.
        spare = max(int(resources.cpus) - 1, 0)
        bundles = [{"CPU": resources.cpus - spare, "GPU": resources.gpus}, *[{"CPU": 1.0}] * spare]
        self._resources = tune.PlacementGroupFactory(bundles, "STRICT_PACK")
        self._trainable = tune.with_parameters(
            Worker,
            system=experiment.system,
            inputs=inputs,
            limits=resources,
            code=notebook.packed(experiment),
            secrets={name: os.environ[name] for name in experiment.secret_variables() if name in os.environ},
        )
        self._ended: deque[BareTrial] = deque()
        self._taken: deque[tuple[Task, bytes]] = deque()
        """Checkpoints wait here to be kept, since Tune would garble an error of the storage."""
        self._again: deque[Task] = deque()
        self._crashes: Counter[str] = Counter()
        self._node_losses: Counter[str] = Counter()
        self._postmortems: Postmortems[BareTrial] = Postmortems()
        self._failed_starts = 0
        self._busy = 0
        """The tasks that are under way, or whose worker's death is not explained yet."""

    def run(self, should_continue: Callable[[], bool]) -> None:
        """Works until the queue is empty, or `should_continue` says no."""
        level = _TUNE_LOG.level
        _TUNE_LOG.setLevel(logging.CRITICAL)
        actor_class = ray.remote(runtime_env={"env_vars": ONE_THREAD})(self._trainable)
        scheduler = _Scheduler(self._on_result, self._ended)
        self._loop = loop = TuneLoop(self._trainable, actor_class, scheduler, self._resources, _IDLE_SECONDS)
        try:
            while (self._busy or self._again or self._queue.ready()) and should_continue():
                loop.start_trials(self._next_config)
                self._step(self._room_wanted(), timeout=0.25)
            # When interrupted, collect what has finished meanwhile.
            deadline = time.monotonic() + 1
            while self._busy and time.monotonic() < deadline and self._step(0, timeout=0.05):
                pass
        finally:
            loop.close()
            _TUNE_LOG.setLevel(level)

    def _step(self, room: int, timeout: float) -> bool:
        self._loop.reserve(room)
        handled = self._loop.process_events(timeout)
        while self._taken:
            self._checkpoints.keep(*self._taken.popleft())
        while self._ended:
            self._on_end(self._ended.popleft())
        for trial, remains in self._postmortems.concluded():
            self._on_death(trial, remains)
        self._loop.forget_ended()
        return handled

    def _room_wanted(self) -> int:
        """Counts the tasks that no idle worker will take, and those whose worker is about to start."""
        loop = self._loop
        tasks = self._queue.ready() + len(self._again) - loop.idle_workers
        allowed = tasks if self._most is None else self._most - self._busy - loop.idle_workers
        return max(0, min(tasks, allowed, _STANDING_REQUESTS)) + loop.unplaced

    def _next_config(self) -> dict[str, Any] | None:
        if self._most is not None and self._busy >= self._most:
            return None
        task = self._again.popleft() if self._again else self._queue.next_task()
        if task is None:
            return None
        self._busy += 1
        return {
            "task": task,
            "attempt": secrets.token_hex(8),
            "checkpoint": self._checkpoints.latest(task),
            "quiet_seconds": max(1, self._busy / _REPORTS_PER_SECOND),
        }

    def _on_result(self, task: Task, news: dict[str, Any]) -> bool:
        """Returns whether the run should continue."""
        if (checkpoint := news["checkpoint"]) is None:
            return self._queue.report(task, news["result"])
        self._node_losses.pop(task.run_id, None)
        self._taken.append((task, checkpoint))
        return True

    def _on_end(self, trial: BareTrial) -> None:
        if trial.exception is None:
            self._failed_starts = 0
            result: TaskResult = trial.last_result["result"]
            self._finish(trial, replace(result, status="pruned") if result.status == "running" else result)
        elif getattr(trial.exception, "preempted", False):
            self._on_death(trial, None)
        elif trial.node_id:
            self._postmortems.begin(trial, trial.node_id, trial.config["attempt"])
        else:
            self._on_death(trial, Remains([]) if _failed_to_start(trial) else None)

    def _on_death(self, trial: BareTrial, remains: Remains | None) -> None:
        """Does the task again, unless it has failed. Without `remains`, its node was lost."""
        run_id, cause = trial.config["task"].run_id, str(trial.exception).strip()
        if remains is None:
            self._node_losses[run_id] += 1
            if self._node_losses[run_id] >= _NODE_LOSSES_PER_RUN:
                error = (
                    f"Its node was lost {_NODE_LOSSES_PER_RUN} times before it got any further. Either it "
                    "takes its node down, or it needs a shorter resources.checkpoint_minutes."
                )
                return self._fail(trial, error, [])
        elif remains.timeout_stack is not None:
            minutes, stack = self._limits.timeout_minutes or 0, remains.timeout_stack.rstrip()
            error = f"It timed out: resources.timeout_minutes is {minutes:g}."
            log = [*remains.log, LogEntry("traceback", f"{error} It was here:\n{stack}\n")]
            innermost = "\n".join(stack.splitlines()[-_STACK_LINES:])
            return self._fail(trial, f"{error}\n{innermost}", log, seconds=60 * minutes)
        elif _failed_to_start(trial):
            self._failed_starts += 1
            if self._failed_starts >= _FAILED_STARTS:
                raise WorkError(
                    f"The workers can't start: {cause.splitlines()[-1]}\n"
                    "Every node needs this version of raydispatch, and whatever the system imports."
                )
        else:
            self._crashes[run_id] += 1
            if self._crashes[run_id] >= _CRASHES_PER_RUN:
                error = (
                    f"Its worker died {_CRASHES_PER_RUN} times: it crashed, or ran out of memory.\n{cause}"
                )
                return self._fail(trial, error, remains.log)
        self._busy -= 1
        self._again.append(trial.config["task"])

    def _fail(self, trial: BareTrial, error: str, log: list[LogEntry], seconds: float = 0) -> None:
        """Stores the run with its curve, as far as it had reported."""
        last: TaskResult = trial.last_result.get("result") or TaskResult()
        log = log + [entry for entry in last.log if entry.stream not in {each.stream for each in log}]
        self._finish(
            trial, replace(last, status="failed", error=error, log=log, seconds=seconds or last.seconds)
        )

    def _finish(self, trial: BareTrial, result: TaskResult) -> None:
        self._busy -= 1
        self._queue.finish(task := trial.config["task"], result)
        self._checkpoints.discard(task.run_id)


def _failed_to_start(trial: BareTrial) -> bool:
    error = trial.exception
    return getattr(error, "actor_init_failed", False) or "runtime env" in str(error).lower().replace("_", " ")


@extends_ray()
class _Scheduler(FIFOScheduler):
    """Tune swallows errors in these hooks, so ended trials are only noted here, and handled outside."""

    def __init__(self, on_result: Callable[[Task, dict[str, Any]], bool], ended: deque[BareTrial]) -> None:
        super().__init__()
        self._on_result, self._ended = on_result, ended

    def on_trial_result(self, tune_controller: Any, trial: BareTrial, result: dict[str, Any]) -> str:
        return str(self.CONTINUE if self._on_result(trial.config["task"], result) else self.STOP)

    def on_trial_complete(self, tune_controller: Any, trial: BareTrial, result: dict[str, Any]) -> None:
        self._ended.append(trial)

    def on_trial_error(self, tune_controller: Any, trial: BareTrial) -> None:
        self._ended.append(trial)
