"""A study's searches, each taken through its trials and its confirmation to a winner."""

import time
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean
from typing import Any

from raydispatch.experiment.model import Changes, Experiment
from raydispatch.experiment.plan import Plan
from raydispatch.results.manifest import Stage
from raydispatch.results.records import Episode, Run
from raydispatch.study import pruning
from raydispatch.study.history import Scorer
from raydispatch.study.runs import RunMaker
from raydispatch.study.search import Search, Trial
from raydispatch.study.tally import Tally


class Searches:
    """Asks for runs through `want`, and hears of each through `end`, whether it is new or was stored."""

    def __init__(
        self,
        experiment: Experiment,
        plan: Plan,
        maker: RunMaker,
        scorer: Scorer,
        tally: Tally,
        want: Callable[[Iterable[Run]], None],
    ) -> None:
        self._maker, self._scorer, self._tally, self._want = maker, scorer, tally, want
        self._searches = {each.name: Search(experiment, each) for each in plan.searches}
        retuned = experiment.ablation and experiment.ablation.retune
        self._variants = {cell.search: cell.variant for cell in plan.cells if retuned}
        self._hours = experiment.search.hours if experiment.search else None
        self._clock: float | None = None
        self._confirmed_before: set[tuple[str, int]] = set()
        self.decided: dict[str, dict[str, Any] | None] = {}
        """For each search that is over, its winner if it has one."""

    @property
    def all_decided(self) -> bool:
        return len(self.decided) == len(self._searches)

    @property
    def winners(self) -> dict[str, Changes]:
        return {name: winner["settings"] for name, winner in self.decided.items() if winner}

    @property
    def unproposed_runs(self) -> int:
        return sum(search.unproposed * search.asked.seeds for search in self._searches.values())

    def planned_counts(self) -> dict[str, int]:
        counts = {"search": 0, "confirm": 0}
        for search in self._searches.values():
            confirm = search.asked.confirm
            finalists = min(confirm.top, search.target) if search.finalists is None else len(search.finalists)
            counts["search"] += max(search.target, len(search.trials)) * search.asked.seeds
            counts["confirm"] += finalists * confirm.seeds
        return counts if self._searches else {}

    def resume(self, stored: Iterable[Run]) -> None:
        """A trial's point is read from any one of its runs. One that has none is proposed afresh."""
        for run in sorted(stored, key=lambda run: run.trial or 0):
            if (search := self._searches.get(run.search or "")) is None or run.trial is None:
                continue
            if run.stage == "confirm":
                self._confirmed_before.add((search.plan.name, run.trial))
            if run.trial not in search.trials:
                point = search.plan.propose(lambda key, _, run=run: run.settings[key])  # type: ignore[misc]
                self._want_runs("search", search, search.add(run.trial, point))

    def propose(self) -> None:
        """One more trial, for the search that has had fewest."""
        search = min((s for s in self._searches.values() if s.unproposed), key=lambda s: len(s.trials))
        if trial := search.propose():
            self._want_runs("search", search, trial)

    def rungs(self, run: Run, planned_steps: int) -> tuple[int, ...]:
        search, trial = self._trial_of(run)
        if run.stage != "search" or not search.may_prune(trial):
            return ()
        # A seed of a trial already given up ends at its first report.
        return (0,) if trial.given_up else pruning.DEFAULT.rung_steps(planned_steps)

    def goes_on(self, run: Run, episodes: Sequence[Episode], planned_steps: int) -> bool:
        search, trial = self._trial_of(run)
        return search.goes_on(trial, run.seed or 0, self._rung_scores(episodes, planned_steps))

    def end(self, run: Run, planned_steps: int) -> None:
        search, trial = self._trial_of(run)
        score = self._scorer.score(run.episodes)
        if run.stage == "confirm":
            trial.confirmed.add(run.status, score)
            return
        search.end(trial, run.seed or 0, run.status, score, self._rung_scores(run.episodes, planned_steps))
        if leader := search.leader:
            self._tally.best[search.plan.name] = self._standing(search, leader, final=False)

    def keep_time(self) -> bool:
        """Whether `search.hours` has just ended any search's proposals. Each gets one trial, however late."""
        if all(search.settled for search in self._searches.values()):
            return False
        now = time.monotonic()
        self._tally.search_seconds += now - (self._clock or now)
        self._clock = now
        late = [s for s in self._searches.values() if self._out_of_time() and s.unproposed and s.trials]
        for search in late:
            search.stop_proposing()
        return bool(late)

    def advance(self) -> bool:
        """Moves searches on to confirmation, and then to their winners. Says whether any came to an end."""
        before = len(self.decided)
        for name, search in self._searches.items():
            if name in self.decided or not search.settled:
                continue
            if search.finalists is None:
                self._confirm(search)
            if all(trial.confirmed.ended == search.asked.confirm.seeds for trial in search.finalists or ()):
                self.decided[name] = None
                if winner := search.winner():
                    self._tally.best[name] = self.decided[name] = self._standing(search, winner, final=True)
        for stage, count in self.planned_counts().items():
            self._tally.stages[stage].planned = count
        return len(self.decided) > before

    def _confirm(self, search: Search) -> None:
        """The best trials, and any that were confirmed before the search was extended."""
        name, best = search.plan.name, search.best(search.asked.confirm.top)
        earlier = sorted(number for each, number in self._confirmed_before if each == name)
        numbers = dict.fromkeys([*(trial.number for trial in best), *earlier])
        search.finalists = [search.trials[number] for number in numbers]
        for trial in search.finalists:
            self._want_runs("confirm", search, trial)
        if len(search.trials) < search.asked.trials:
            why = "search.hours is up" if self._out_of_time() else "its space has no more points"
            self._tally.notices.append(
                f"The search ({name}) ends at {len(search.trials)} trials, since {why}."
            )

    def _want_runs(self, stage: Stage, search: Search, trial: Trial) -> None:
        seeds = search.asked.seeds if stage == "search" else search.asked.confirm.seeds
        variant = self._variants.get(search.plan.name)
        self._want(self._maker.of_trial(stage, search.plan, variant, trial.number, trial.point, seeds))

    def _out_of_time(self) -> bool:
        return self._hours is not None and self._tally.search_seconds >= self._hours * 3600

    def _standing(self, search: Search, trial: Trial, final: bool) -> dict[str, Any]:
        seeds = trial.confirmed if final and search.asked.confirm.top else trial.searched
        return {
            "search": search.plan.name,
            "trial": trial.number,
            "metric": self._scorer.objective.metric,
            "split": self._scorer.split,
            "value": self._scorer.signed(fmean(seeds.scores)),
            "seeds": len(seeds.scores),
            "failed_seeds": seeds.failed,
            "settings": search.plan.fixed | trial.point,
            "final": final,
        }

    def _trial_of(self, run: Run) -> tuple[Search, Trial]:
        search = self._searches[run.search or ""]
        return search, search.trials[run.trial or 0]

    def _rung_scores(self, episodes: Iterable[Episode], planned_steps: int) -> list[float]:
        return pruning.rung_scores(self._scorer.curve(episodes), pruning.DEFAULT.rung_steps(planned_steps))
