"""Follows each attempt at a task, and has the task done again if its worker is lost."""

import secrets
from collections import Counter, deque
from dataclasses import dataclass, field, replace

from raydispatch.experiment.model import Resources
from raydispatch.results.records import LogEntry, Run
from raydispatch.study.checkpoints import Checkpoints
from raydispatch.study.run_queue import RunQueue
from raydispatch.study.tasks import Task, TaskResult
from raydispatch.study.tune.postmortem import Postmortems, Remains
from raydispatch.study.tune.worker import News, Order

_CRASHES_PER_RUN = 3
"""A run that takes its process down so often has failed. Losing its node is not held against it."""
_NODE_LOSSES_PER_RUN = 25
"""Unless it is lost so often between two checkpoints, since it would then hold the study for ever."""
_STACK_LINES = 8
_REPORTS_PER_SECOND = 10
"""This limits the reports that only serve to show progress, over all workers together."""


@dataclass
class Attempt:
    task: Task
    run: Run
    name: str = field(default_factory=lambda: secrets.token_hex(8))
    result: TaskResult = field(default_factory=TaskResult)
    """As it last reported."""
    cause_of_death: str = ""


class Attempts:
    """Tune's own retries won't serve: they count a lost node against a run, and repeat one that timed out."""

    def __init__(self, queue: RunQueue, limits: Resources, checkpoints: Checkpoints) -> None:
        self._queue, self._limits, self._checkpoints = queue, limits, checkpoints
        self._again: deque[Task] = deque()
        self._crashes: Counter[str] = Counter()
        self._node_losses: Counter[str] = Counter()
        self._postmortems: Postmortems[Attempt] = Postmortems()
        self.under_way = 0
        """This includes those whose worker's death is not explained yet."""

    def ready(self) -> int:
        """Counts the tasks that could start now."""
        return len(self._again) + self._queue.ready()

    def begin(self, node: str, pid: int) -> tuple[Attempt, Order] | None:
        """Gives the most urgent task to the worker with this node and process."""
        if (task := self._again.popleft() if self._again else self._queue.next_task()) is None:
            return None
        self.under_way += 1
        attempt = Attempt(task, run := self._queue.place(task, node, pid))
        label = f"{run.run_id} ({run.variant or run.search or run.stage})"
        quiet_seconds = max(1, self.under_way / _REPORTS_PER_SECOND)
        return attempt, Order(task, label, attempt.name, self._checkpoints.latest(task), quiet_seconds)

    def hear(self, attempt: Attempt, news: News) -> bool:
        """Returns whether the run goes on. If it doesn't, the attempt has ended."""
        task, attempt.result = attempt.task, news.result
        if news.checkpoint is not None:
            self._node_losses.pop(task.run_id, None)
            self._checkpoints.keep(task, news.checkpoint)
        elif news.result.status != "running":
            self._finish(attempt, news.result)
        elif not self._queue.report(task, news.result):
            self._finish(attempt, replace(news.result, status="pruned"))
        return attempt.result.status == "running"

    def lose(self, attempt: Attempt, node_id: str, error: Exception | None) -> None:
        """Notes that an attempt's worker has died. `conclude` acts on it, once the cause is known."""
        attempt.cause_of_death = str(error).strip()
        if getattr(error, "preempted", False):
            self._on_death(attempt, None)
        else:
            self._postmortems.begin(attempt, node_id, attempt.name)

    def conclude(self) -> None:
        for attempt, remains in self._postmortems.concluded():
            self._on_death(attempt, remains)

    def _on_death(self, attempt: Attempt, remains: Remains | None) -> None:
        """Does the task again, unless it has failed. Without `remains`, its node was lost."""
        run_id = attempt.task.run_id
        if remains is None:
            self._node_losses[run_id] += 1
            if self._node_losses[run_id] >= _NODE_LOSSES_PER_RUN:
                error = (
                    f"Its node was lost {_NODE_LOSSES_PER_RUN} times before it got any further. Either it "
                    "takes its node down, or it needs a shorter resources.checkpoint_minutes."
                )
                return self._fail(attempt, error, [])
        elif remains.timeout_stack is not None:
            minutes, stack = self._limits.timeout_minutes or 0, remains.timeout_stack.rstrip()
            error = f"It timed out: resources.timeout_minutes is {minutes:g}."
            log = [*remains.log, LogEntry("traceback", f"{error} It was here:\n{stack}\n")]
            innermost = "\n".join(stack.splitlines()[-_STACK_LINES:])
            return self._fail(attempt, f"{error}\n{innermost}", log, seconds=60 * minutes)
        else:
            self._crashes[run_id] += 1
            if self._crashes[run_id] >= _CRASHES_PER_RUN:
                error = f"Its worker died {_CRASHES_PER_RUN} times: it crashed, or ran out of memory."
                return self._fail(attempt, f"{error}\n{attempt.cause_of_death}", remains.log)
        self.under_way -= 1
        self._again.append(attempt.task)

    def _fail(self, attempt: Attempt, error: str, log: list[LogEntry], seconds: float = 0) -> None:
        """Stores the run with its curve, as far as it had reported."""
        last = attempt.result
        log = log + [entry for entry in last.log if entry.stream not in {each.stream for each in log}]
        self._finish(
            attempt, replace(last, status="failed", error=error, log=log, seconds=seconds or last.seconds)
        )

    def _finish(self, attempt: Attempt, result: TaskResult) -> None:
        self.under_way, attempt.result = self.under_way - 1, result
        self._queue.finish(attempt.task, result)
        self._checkpoints.discard(attempt.task.run_id)
