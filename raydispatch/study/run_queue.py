"""Decides what a study does next. It knows nothing of Ray, and a new driver rebuilds it from the stored runs.

There is no barrier between stages: a search that has settled is confirmed and ablated while others go on,
and baselines fill the gaps.
"""

from collections import Counter, deque
from collections.abc import Iterable, Sized
from dataclasses import replace

from raydispatch.core.errors import SettingError
from raydispatch.core.settings import build
from raydispatch.experiment.data import Inputs
from raydispatch.experiment.plan import Plan
from raydispatch.results.reader import Results
from raydispatch.results.records import Run
from raydispatch.results.scores import SplitObjective, stored_runs
from raydispatch.study.progress import RunUnderWay, StudyCounts
from raydispatch.study.resuming import PROGRESS
from raydispatch.study.runs import RunMaker, baseline_data, filled, task_of, testing_task
from raydispatch.study.search.searches import Searches
from raydispatch.study.seeds import SeedCounts
from raydispatch.study.tasks import Task, TaskResult
from raydispatch.study.walks import Walks
from raydispatch.study.write_queue import WriteQueue

_MOST_URGENT_FIRST = ("search", "confirm", "baseline", "ablation", "train")


class RunQueue:
    """Hands out tasks by urgency, and passes what they return to the searches and the write queue."""

    def __init__(
        self, plan: Plan, inputs: Inputs, results: Results, writes: WriteQueue, retry_failed: bool
    ) -> None:
        self._plan, self._experiment, self._system = plan, plan.experiment, plan.experiment.find_system()
        self._inputs, self._results, self._writes, self._retry_failed = inputs, results, writes, retry_failed
        self._maker = RunMaker(plan, inputs)
        validated = any(inputs.of(fold).data.validate for fold in inputs.searched_folds)
        self._objective = SplitObjective(plan.experiment.objective(), "validate" if validated else "train")
        self._waiting: dict[str, deque[Run]] = {stage: deque() for stage in _MOST_URGENT_FIRST}
        self._untested: deque[Run] = deque()
        self._under_way: dict[str, RunUnderWay] = {}
        self._ended = StudyCounts()
        self._compared: set[str] = set()
        self._earlier_winners = {winner.search: winner for winner in results.winners()}
        self._seeds = SeedCounts(plan, inputs)
        search_seconds = (results.document(PROGRESS) or {}).get("search_seconds", 0)
        self.searches = Searches(
            plan, self._maker, self._objective, search_seconds, self._earlier_winners, inputs.data.files
        )
        self._unclaimed = stored_runs(results, *self.searches.metrics, self._seeds.metric)
        self._walks = Walks(inputs, results, self._unclaimed)
        self._want(self.searches.resume(self._unclaimed.values()))
        self.searches.keep_time()
        self._want(self.searches.confirm())
        self.searches.decide()
        self._compare()
        untested = len(self._untested)
        self._notices = [f"Scoring {untested} stored runs on the new test data."] if untested else []

    def ready(self) -> int:
        """Counts the tasks that could start now."""
        queues: tuple[Sized, ...] = (self._untested, self._walks.ready, *self._waiting.values())
        return self.searches.unproposed_runs + sum(map(len, queues))

    def next_task(self) -> Task | None:
        self._advance()
        while not (self._waiting["search"] or self._waiting["confirm"]) and self.searches.unproposed_runs:
            self._want(self.searches.propose())
            self._advance()
        if self._walks.ready and not (self._waiting["search"] or self._waiting["confirm"]):
            run, task = self._walks.start()
            self._under_way[run.run_id] = RunUnderWay(run, 0)
            return task
        if waiting := next(filter(None, self._waiting.values()), None):
            return self._start(waiting.popleft())
        return self._start_test(self._untested.popleft()) if self._untested else None

    def place(self, task: Task, node: str, pid: int) -> Run:
        """Notes where a task is being done, and returns its run."""
        state = self._under_way[task.run_id]
        state.node, state.pid = node, pid
        return state.run

    def report(self, task: Task, result: TaskResult) -> bool:
        """Notes how far a run has come, and returns whether it should continue."""
        state = self._under_way[task.run_id]
        state.seconds = result.seconds
        state.share = result.env_steps / state.planned_steps if state.planned_steps else 0
        state.curve = [
            (steps, self._objective.signed(score)) for steps, score in self._objective.curve(result.episodes)
        ]
        if not task.rungs or state.share >= 1:
            return True
        return self.searches.should_continue(state.run, result.episodes, state.planned_steps)

    def finish(self, task: Task, result: TaskResult) -> None:
        """Stores what a task returned, and queues the runs that follow from it."""
        state = self._under_way.pop(task.run_id)
        if task.earlier is not None:
            for run, own in self._walks.finish(task, result):
                self._store_period(run, own)
            self._advance()
        elif task.policy is None:
            self._writes.store(run := filled(state.run, result))
            self._settle(run, state.planned_steps)
            self._advance()
        elif result.status == "done":
            self._writes.add_episodes(task.run_id, result.episodes)
            self._seeds.end(replace(state.run, episodes=[*state.run.episodes, *result.episodes]))
            self._advance()
        else:
            self._ended.add_failure(task.run_id, f"On the new test data: {result.error}")

    def abandon(self) -> None:
        """Forgets the runs under way, whose workers have gone. The next driver starts them again."""
        self._under_way.clear()

    def counts(self) -> StudyCounts:
        """Returns how far the study has come."""
        planned = self._compared_by_stage + Counter(self.searches.planned_counts())
        return replace(
            self._ended,
            stages={
                name: replace(stage, planned=planned[name]) for name, stage in self._ended.stages.items()
            },
            under_way=list(self._under_way.values()),
            best=self.searches.standings(),
            notices=self._notices + self.searches.notices,
            search_seconds=self.searches.seconds,
        )

    def save_progress(self, state: str) -> None:
        self._writes.document(PROGRESS, {"state": state} | self.counts().as_json())

    def _want(self, runs: Iterable[Run]) -> None:
        """Queues each run, unless it is stored already, in which case it counts as having just ended."""
        for run in runs:
            stored = self._unclaimed.pop(run.run_id, None)
            if stored is None or (stored.status == "failed" and self._retry_failed):
                if baseline_data(run) and self._walks.holds(run):
                    self._add_to_walk(run)
                else:
                    self._waiting[run.stage].append(run)
                continue
            self._settle(stored, self._planned_steps(stored) if run.search is not None else 0)
            if stored.status == "done" and self._missing_tests(stored):
                self._untested.append(stored)

    def _start(self, run: Run) -> Task:
        planned_steps = 0 if baseline_data(run) else self._planned_steps(run)
        self._under_way[run.run_id] = RunUnderWay(run, planned_steps)
        task = task_of(run, self._inputs, gpus=self._experiment.resources.gpus)
        if run.search is None:
            return replace(task, evaluate_on=()) if self._walks.holds(run) else task
        return replace(task, metric=self._objective.metric, rungs=self.searches.rungs(run, planned_steps))

    def _start_test(self, run: Run) -> Task:
        self._under_way[run.run_id] = RunUnderWay(run, 0)
        task = testing_task(run, self._inputs, self._results.policy(run.run_id))
        return replace(task, evaluate_on=self._missing_tests(run))

    def _add_to_walk(self, run: Run) -> None:
        for scored in self._walks.add(run):
            self._seeds.end(scored)

    def _store_period(self, run: Run, result: TaskResult) -> None:
        """A run was stored and counted when it had been trained. A baseline may be new."""
        if baseline_data(run):
            self._writes.store(scored := filled(run, result))
            if not run.episodes:
                self._ended.add(scored)
        elif result.status == "done":
            self._writes.add_episodes(run.run_id, result.episodes)
            scored = replace(run, episodes=result.episodes)
        else:
            curve = [episode for episode in run.episodes if not episode.final]
            self._writes.store(scored := replace(run, status="failed", error=result.error, episodes=curve))
            self._ended.add_failure(run.run_id, result.error or "")
        self._seeds.end(scored)

    def _settle(self, run: Run, planned_steps: int) -> None:
        self._ended.add(run)
        if run.search is not None:
            self.searches.end(run, planned_steps)
        elif self._walks.holds(run):
            self._add_to_walk(run)
        elif run.status != "done" or not self._missing_tests(run):
            self._seeds.end(run)

    def _advance(self) -> None:
        if self.searches.keep_time():
            # At once, so that no later driver takes up a search whose winner has been used.
            self.save_progress("running")
        self._want(self.searches.confirm())
        if self.searches.decide() or self._seeds.extend():
            self._compare()

    def _compare(self) -> None:
        """Asks for the ablation and baselines that are now known, and retires those of an earlier winner."""
        winners, seeds = self.searches.winning_settings, self._seeds
        while True:  # Stored runs may call for more seeds at once.
            comparison = self._maker.comparison(winners, seeds.of_cell)
            seeds.expect(comparison.planned)
            self._want(run for run in comparison.runs if run.run_id not in self._compared)
            self._compared.update(run.run_id for run in comparison.runs)
            if not seeds.extend():
                break
        outdated = [run_id for run_id, run in self._unclaimed.items() if self._is_outdated(run)]
        if outdated and (ablation := self._experiment.ablation) and ablation.max_seeds:
            later = self._maker.comparison(winners, dict.fromkeys(seeds.of_cell, ablation.max_seeds))
            outdated = sorted(set(outdated) - {run.run_id for run in later.runs})
        for run_id in outdated:
            del self._unclaimed[run_id]
        self._compared_by_stage: Counter[str] = Counter(run.stage for run in comparison.planned)
        self._writes.retire(outdated)
        self._writes.plan(comparison.planned, self.searches.planned_counts())
        self._writes.winners([*filter(None, (self._earlier_winners | self.searches.decided).values())])

    def _is_outdated(self, unclaimed: Run) -> bool:
        """A run that nothing has asked for is kept while a search that might ask for it goes on."""
        if unclaimed.stage == "baseline":
            return self.searches.all_decided
        return unclaimed.stage == "ablation" and not any(
            cell.variant == unclaimed.variant and cell.grid.items() <= unclaimed.settings.items()
            for cell in self._plan.cells
            if cell.search is not None and cell.search not in self.searches.decided
        )

    def _missing_tests(self, run: Run) -> tuple[str, ...]:
        tested = {episode.data for episode in run.episodes}
        tests = () if baseline_data(run) or self._walks.holds(run) else self._inputs.of(run.fold).test
        return tuple(series.name for series in tests if series.name not in tested)

    def _planned_steps(self, run: Run) -> int:
        try:
            return self._system.planned_steps(build(self._system.settings, run.settings))
        except SettingError:
            return 0
