"""What a study does next. It knows nothing of Ray, and a new driver rebuilds it from the stored runs.

There is no barrier between stages: a search that has settled is confirmed and ablated while others go on,
and baselines fill the gaps.
"""

import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from raydispatch.experiment.model import Changes, Experiment
from raydispatch.experiment.plan import make_plan
from raydispatch.results.manifest import Stage
from raydispatch.results.reader import Results
from raydispatch.results.records import Episode, Run
from raydispatch.settings import build
from raydispatch.study import pruning
from raydispatch.study.history import Scorer, stored_runs
from raydispatch.study.ledger import Ledger
from raydispatch.study.opening import PROGRESS, WINNERS
from raydispatch.study.runs import RunMaker, filled, task_of, yardstick_data
from raydispatch.study.search import Search, Trial
from raydispatch.study.tally import STAGES, Tally
from raydispatch.study.tasks import Inputs, Result, Task

_ORDER = ("search", "confirm", "baseline", "ablation", "train")


@dataclass(frozen=True)
class _UnderWay:
    run: Run
    planned_steps: int


class Agenda:
    def __init__(
        self, experiment: Experiment, inputs: Inputs, results: Results, ledger: Ledger, retry_failed: bool
    ) -> None:
        self._experiment, self._inputs, self._results, self._ledger = experiment, inputs, results, ledger
        self._retry_failed = retry_failed
        self._system, self._plan = experiment.find_system(), make_plan(experiment)
        self._maker = RunMaker(experiment, inputs)
        self._scorer = Scorer(experiment.objective(), "validate" if inputs.data.validate else "train")
        self._searches = {plan.name: Search(experiment, plan) for plan in self._plan.searches}
        self._decided: dict[str, Changes | None] = {}
        self._winners = {each["search"]: each for each in results.document(WINNERS) or ()}
        self._waiting: dict[str, deque[Run]] = {stage: deque() for stage in STAGES}
        self._untested: deque[Run] = deque()
        self._under_way: dict[str, _UnderWay] = {}
        self._compared: set[str] = set()
        self._stored = stored_runs(results, self._scorer.objective.metric)
        """Those that nothing has asked for yet."""
        self.tally = Tally(search_seconds=(results.document(PROGRESS) or {}).get("search_seconds", 0))
        self._clock: float | None = None
        self._resume()

    @property
    def without_winner(self) -> list[str]:
        return [name for name, point in self._decided.items() if point is None]

    def ready(self) -> int:
        """The number of tasks that could start now."""
        proposals = sum(search.unproposed * search.asked.seeds for search in self._searches.values())
        return proposals + len(self._untested) + sum(map(len, self._waiting.values()))

    def next_task(self) -> Task | None:
        self._keep_time()
        while not self._waiting["search"] and (short := [s for s in self._searches.values() if s.unproposed]):
            self._propose(min(short, key=lambda search: len(search.trials)))
        if waiting := next((self._waiting[stage] for stage in _ORDER if self._waiting[stage]), None):
            return self._start(waiting.popleft())
        return self._start_test(self._untested.popleft()) if self._untested else None

    def report(self, task: Task, result: Result) -> bool:
        """Whether a run should go on."""
        entry = self._under_way[task.run_id]
        share = result.env_steps / entry.planned_steps if entry.planned_steps else 0
        self.tally.under_way[task.run_id] = (entry.run.stage, result.seconds, share)
        if not task.rungs or share >= 1:
            return True
        search, trial = self._trial_of(entry.run)
        return search.goes_on(trial, task.seed, self._rung_scores(result.episodes, entry.planned_steps))

    def finish(self, task: Task, result: Result) -> None:
        self._keep_time()
        run = self._under_way.pop(task.run_id).run
        del self.tally.under_way[task.run_id]
        if task.policy is None:
            self._ledger.store(run := filled(run, result))
            self._settle(run)
            if run.search is not None:
                self._advance(self._searches[run.search])
        elif result.status == "done":
            self._ledger.add_episodes(run.run_id, result.episodes)
        else:
            self.tally.fail(run.run_id, f"On the new test data: {result.error}")

    def _resume(self) -> None:
        for run in sorted(self._stored.values(), key=lambda run: run.trial or 0):
            search = self._searches.get(run.search or "")
            if run.stage == "search" and search and run.trial is not None and run.trial not in search.trials:
                self._want_trial("search", search, search.add(run.trial, _point_of(search, run.settings)))
        self._check_hours()
        for search in self._searches.values():
            self._advance(search, compare=False)
        self._compare()

    def _propose(self, search: Search) -> None:
        if trial := search.propose():
            self._want_trial("search", search, trial)
        else:
            self._advance(search)

    def _trial_runs(self, stage: Stage, search: Search, trial: Trial) -> list[Run]:
        seeds = search.asked.seeds if stage == "search" else search.asked.confirm.seeds
        retuned = self._experiment.ablation and self._experiment.ablation.retune
        variant = (
            next(c.variant for c in self._plan.cells if c.search == search.plan.name) if retuned else None
        )
        return self._maker.of_trial(stage, search.plan, variant, trial.number, trial.point, seeds)

    def _want_trial(self, stage: Stage, search: Search, trial: Trial) -> None:
        self._want(self._trial_runs(stage, search, trial))

    def _want(self, runs: Iterable[Run]) -> None:
        for run in runs:
            stored = self._stored.pop(run.run_id, None)
            if stored is None or (stored.status == "failed" and self._retry_failed):
                self._waiting[run.stage].append(run)
                continue
            self._settle(stored)
            if stored.status == "done" and self._missing_tests(stored):
                self._untested.append(stored)

    def _missing_tests(self, run: Run) -> tuple[str, ...]:
        tested = {episode.data for episode in run.episodes}
        return () if yardstick_data(run) else (*(s.name for s in self._inputs.tests if s.name not in tested),)

    def _start(self, run: Run) -> Task:
        planned_steps = 0 if yardstick_data(run) else self._planned_steps(run)
        options: dict[str, Any] = {"gpus": self._experiment.resources.gpus}
        if run.search is not None:
            search, trial = self._trial_of(run)
            options["metric"] = self._scorer.objective.metric
            if run.stage == "search" and search.may_prune(trial):
                # A seed of a trial already given up ends at its first report.
                options["rungs"] = (0,) if trial.given_up else pruning.DEFAULT.rung_steps(planned_steps)
        self._note_start(run, planned_steps)
        return task_of(run, self._inputs, **options)

    def _start_test(self, run: Run) -> Task:
        self._note_start(run, 0)
        task = task_of(run, self._inputs, policy=self._results.policy(run.run_id), env_steps=run.env_steps)
        return replace(task, evaluate_on=self._missing_tests(run))

    def _note_start(self, run: Run, planned_steps: int) -> None:
        self._under_way[run.run_id] = _UnderWay(run, planned_steps)
        self.tally.under_way[run.run_id] = (run.stage, 0, 0)

    def _settle(self, run: Run) -> None:
        self.tally.count(run)
        if run.search is None:
            return
        search, trial = self._trial_of(run)
        score = self._scorer.score(run.episodes)
        if run.stage == "confirm":
            trial.confirmed.add(run.status, score)
        else:
            rung_scores = self._rung_scores(run.episodes, self._planned_steps(run))
            search.end(trial, run.seed or 0, run.status, score, rung_scores)

    def _advance(self, search: Search, compare: bool = True) -> None:
        """Moves a search on to confirmation, and then to its winner, when it has come so far."""
        name, confirm = search.plan.name, search.asked.confirm
        if name in self._decided:
            return
        if search.leader:
            self.tally.best[name] = self._standing(search, search.leader, search.leader.searched.scores)
        if not search.settled:
            return
        if search.finalists is None:
            self._pick_finalists(search)
        if any(trial.confirmed.ended < confirm.seeds for trial in search.finalists or ()):
            return
        winner = search.winner()
        self._decided[name] = winner and winner.point
        self._winners.pop(name, None)
        if winner:
            seeds = winner.confirmed if confirm.top else winner.searched
            standing = self._standing(search, winner, seeds.scores) | {"failed_seeds": seeds.failed}
            self.tally.best[name] = self._winners[name] = standing | {"final": True}
        if compare:
            self._compare()

    def _pick_finalists(self, search: Search) -> None:
        """The best trials, and any that were confirmed before the search was extended."""
        finalists = {trial.number: trial for trial in search.best(search.asked.confirm.top)}
        for run in self._stored.values():
            if run.stage == "confirm" and run.search == search.plan.name and run.trial is not None:
                finalists.setdefault(run.trial, search.trials[run.trial])
        search.finalists = list(finalists.values())
        for trial in search.finalists:
            self._want_trial("confirm", search, trial)
        if len(search.trials) < search.asked.trials:
            why = "search.hours is up" if self._out_of_time() else "its space has no more points"
            self.tally.notices.append(f"{search.plan.name}: {len(search.trials)} trials, since {why}.")
        self._count_searches()

    def _compare(self) -> None:
        """Asks for the ablation and baselines that are now known, and retires those of an earlier winner."""
        winners = {name: point for name, point in self._decided.items() if point is not None}
        comparison = self._maker.comparison(self._plan, winners)
        self._want(run for run in comparison.runs if run.run_id not in self._compared)
        self._compared.update(run.run_id for run in comparison.runs)
        outdated = [run_id for run_id, run in self._stored.items() if self._is_outdated(run)]
        for run_id in outdated:
            del self._stored[run_id]
        for stage in ("ablation", "baseline", "train"):
            self.tally.stages[stage].planned = sum(run.stage == stage for run in comparison.planned)
        self._ledger.retire(outdated)
        self._ledger.plan(comparison.planned, self._count_searches())
        self._ledger.document(WINNERS, list(self._winners.values()))

    def _is_outdated(self, unwanted: Run) -> bool:
        if unwanted.stage == "baseline":
            return len(self._decided) == len(self._searches)
        return unwanted.stage == "ablation" and not any(
            cell.variant == unwanted.variant and cell.grid.items() <= unwanted.settings.items()
            for cell in self._plan.cells
            if cell.search is not None and cell.search not in self._decided
        )

    def _count_searches(self) -> dict[str, int]:
        counts = {"search": 0, "confirm": 0}
        for search in self._searches.values():
            confirm = search.asked.confirm
            finalists = min(confirm.top, search.target) if search.finalists is None else len(search.finalists)
            counts["search"] += max(search.target, len(search.trials)) * search.asked.seeds
            counts["confirm"] += finalists * confirm.seeds
        for stage, count in counts.items():
            self.tally.stages[stage].planned = count
        return counts if self._searches else {}

    def _keep_time(self) -> None:
        if all(search.settled for search in self._searches.values()):
            return
        now = time.monotonic()
        self.tally.search_seconds += now - (self._clock or now)
        self._clock = now
        if self._check_hours():
            # At once, so that no later driver takes up a search whose winner has been used.
            self._ledger.document(PROGRESS, self.tally.as_json() | {"state": "running"})
            self._count_searches()
            for search in self._searches.values():
                self._advance(search)

    def _check_hours(self) -> bool:
        """Ends the proposals once time is up, but lets each search have one trial."""
        late = (
            [s for s in self._searches.values() if s.unproposed and s.trials] if self._out_of_time() else []
        )
        for search in late:
            search.stop_proposing()
        return bool(late)

    def _out_of_time(self) -> bool:
        hours = self._experiment.search and self._experiment.search.hours
        return bool(hours and self.tally.search_seconds >= hours * 3600)

    def _standing(self, search: Search, trial: Trial, scores: list[float]) -> dict[str, Any]:
        return {
            "search": search.plan.name,
            "trial": trial.number,
            "metric": self._scorer.objective.metric,
            "split": self._scorer.split,
            "value": self._scorer.signed(fmean(scores)),
            "seeds": len(scores),
            "settings": search.plan.fixed | trial.point,
            "final": False,
        }

    def _trial_of(self, run: Run) -> tuple[Search, Trial]:
        search = self._searches[run.search or ""]
        return search, search.trials[run.trial or 0]

    def _planned_steps(self, run: Run) -> int:
        return self._system.planned_steps(build(self._system.settings, run.settings))

    def _rung_scores(self, episodes: Iterable[Episode], planned_steps: int) -> list[float]:
        return pruning.rung_scores(self._scorer.curve(episodes), pruning.DEFAULT.rung_steps(planned_steps))


def _point_of(search: Search, settings: Mapping[str, Any]) -> Changes:
    return search.plan.propose(lambda key, _: settings[key])
