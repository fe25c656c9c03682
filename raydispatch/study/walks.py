"""Scores the periods of `walk_forward` in time order, each from the state in which the one before ended.

The periods' policies are trained apart, in any order. Once a variant and seed has all those of a market, one
task scores them. It always begins at the first period, so no state is stored, and a resumed study, or one
that has gained or repeated a period, comes to the numbers of an unbroken one.
"""

from collections import defaultdict, deque
from collections.abc import Collection
from dataclasses import replace

from raydispatch.experiment.folds import Inputs
from raydispatch.results.reader import Results
from raydispatch.results.records import WALKER, Run
from raydispatch.study.runs import baseline_data, task_of, testing_task
from raydispatch.study.tasks import Task, TaskResult


class Walks:
    """Gathers the runs of each walk: one variant and seed, or one baseline, through one market."""

    def __init__(self, inputs: Inputs, results: Results, stored: Collection[str] = ()) -> None:
        self._inputs, self._results, self._stored = inputs, results, set(stored)
        self._markets = {fold: folds for folds in inputs.walks.values() for fold in folds}
        self._gathering: dict[object, list[Run]] = defaultdict(list)
        self._under_way: dict[str, list[Run]] = {}
        self.ready: deque[list[Run]] = deque()

    def holds(self, run: Run) -> bool:
        """Says whether a run's test period is scored in a walk. A trial has one period, and so no walk."""
        if run.fold not in self._markets or WALKER not in run.notes:
            return False
        return baseline_data(run) in (None, self._period_of(run))

    def add(self, run: Run) -> list[Run]:
        """Takes a run that has ended, or a baseline to do. Returns the runs whose scores are final by it."""
        folds = self._markets[str(run.fold)]
        runs = self._gathering[key := (run.notes[WALKER], folds)]
        runs.append(run)
        if len(runs) < len(folds):
            return []
        del self._gathering[key]
        if all(each.status != "done" or self._is_scored(each) for each in runs):
            return runs
        self.ready.append(
            sorted((r for r in runs if r.status == "done"), key=lambda r: folds.index(str(r.fold)))
        )
        return [each for each in runs if each.status != "done"]

    def start(self) -> tuple[Run, Task]:
        """Returns the last run of a walk that is ready, and the task that scores the whole walk."""
        *earlier, last = runs = self.ready.popleft()
        self._under_way[last.run_id] = runs
        return last, replace(self._scoring(last), earlier=tuple(map(self._scoring, earlier)))

    def finish(self, task: Task, result: TaskResult) -> list[tuple[Run, TaskResult]]:
        """Pairs each run with its period's result, in the order in which to store them.

        Those without a score come last: if the driver dies halfway, the next one sees the walk as not done.
        """
        runs = self._under_way.pop(task.run_id)
        results = [*(result.earlier or [result] * (len(runs) - 1)), result]  # A dead worker fails them all.
        return sorted(zip(runs, results, strict=True), key=lambda pair: not self._is_scored(pair[0]))

    def before(self, run: Run) -> tuple[Task, ...] | None:
        """Returns the `Task.earlier` with which a stored run gets its test score again."""
        runs = self._results.runs() if self.holds(run) else []
        self._stored.update(each.run_id for each in runs)
        if not runs or run.run_id not in self._stored:  # Under other settings it is a run of its own.
            return None
        folds = self._markets[str(run.fold)]
        walked = (each for each in runs if each.notes.get(WALKER) == run.notes[WALKER] and self.holds(each))
        done = {each.fold: each for each in walked if each.status == "done"}
        return tuple(
            self._scoring(done[fold]) for fold in folds[: folds.index(str(run.fold))] if fold in done
        )

    def _scoring(self, run: Run) -> Task:
        if baseline_data(run):
            return task_of(run, self._inputs)
        policy = run.policy or (self._results.policy(run.run_id) if run.run_id in self._stored else b"")
        return testing_task(run, self._inputs, policy)

    def _period_of(self, run: Run) -> str:
        return self._inputs.of(run.fold).test[0].name

    def _is_scored(self, run: Run) -> bool:
        return any(episode.data == self._period_of(run) for episode in run.episodes)
