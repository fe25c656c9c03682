"""Takes each of a study's searches through its trials and its confirmation to a winner."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from raydispatch.core.settings import dotted
from raydispatch.experiment.earlier import earlier_trials
from raydispatch.experiment.model import Changes
from raydispatch.experiment.plan import Plan
from raydispatch.results.ranking import Winner
from raydispatch.results.records import Episode, Run
from raydispatch.results.scores import SplitObjective
from raydispatch.search.curves import Scores
from raydispatch.study.runs import RunMaker, derived_seed
from raydispatch.study.search.curve_search import CurveSearch
from raydispatch.study.search.optuna_search import OptunaSearch
from raydispatch.study.search.trials import Attempt, Ending, SearchState, Trial

_MOST_SEEDS_LOST = 64
"""A trial's stored repeats may have gaps, where its driver was cut off."""


class Searches:
    """`resume`, `propose` and `confirm` return the runs that are wanted, and `end` is told how each ended."""

    def __init__(
        self,
        plan: Plan,
        maker: RunMaker,
        objective: SplitObjective,
        seconds: float,
        earlier_winners: Mapping[str, Winner] | None = None,
        files: Mapping[str, bytes] | None = None,
    ) -> None:
        """`files` are those of the study's data, which hold the trials of `search.learn_from`."""
        experiment = self._experiment = plan.experiment
        self._earlier_winners = earlier_winners or {}
        self._maker, self._objective = maker, objective
        self._folds = len(maker.searched_folds)
        kind = OptunaSearch if experiment.search and experiment.search.uses_optuna else CurveSearch
        self._searches: dict[str, SearchState] = {
            each.name: kind(experiment, each, self._folds, maker.pruning_folds, maker.check)
            for each in plan.searches
        }
        for trials in earlier_trials(experiment, files or {}):
            for search in self._searches.values():
                if isinstance(search, CurveSearch):
                    search.learn_from(trials)
        self._attempts: dict[str, Attempt] = {}
        ablation = experiment.ablation
        retuned = (ablation.variants if ablation.retune else ablation.searched_with) if ablation else {}
        self._variants = {cell.search: cell.variant for cell in plan.cells if cell.variant in retuned}
        self._hours = experiment.search.hours if experiment.search else None
        self._clock: float | None = None
        self.seconds = seconds
        """The time spent searching, by this driver and earlier ones. `search.hours` is a cap on it."""
        self.decided: dict[str, Winner | None] = {}
        """Each search that is over is here, with its winner if it has one."""
        self.notices: list[str] = []

    @property
    def all_decided(self) -> bool:
        return len(self.decided) == len(self._searches)

    @property
    def winning_settings(self) -> dict[str, Changes]:
        return {name: won.settings for name, won in self.decided.items() if won}

    @property
    def unproposed_runs(self) -> int:
        return self._folds * sum(
            search.startable * search.asked.seed_count for search in self._searches.values()
        )

    @property
    def metrics(self) -> list[str]:
        """Names all that the searches read of a run."""
        further = (metric for search in self._searches.values() for metric in search.criteria.metrics)
        return list(dict.fromkeys([self._objective.metric, *further]))

    def without_winner(self) -> list[str]:
        """Says, of each search that has ended without a winner, why that is."""
        return [_why_no_winner(self._searches[name]) for name, won in self.decided.items() if won is None]

    def standings(self) -> list[Winner]:
        """Returns each search's winner or, until it has one, its leading trial."""
        return [
            self.decided.get(name) or self._standing(search, search.leader, final=False)
            for name, search in self._searches.items()
            if search.leader
        ]

    def planned_counts(self) -> dict[str, int]:
        counts = {"search": 0, "confirm": 0}
        for search in self._searches.values():
            counts["search"] += (
                (len(search.trials) + search.trials_left) * search.asked.seed_count * self._folds
            )
            counts["confirm"] += search.confirming_seeds * self._folds
        return counts if self._searches else {}

    def resume(self, stored: Iterable[Run]) -> list[Run]:
        """Takes up each stored trial, at the point that any one of its runs shows, and returns its runs."""
        wanted, defaults = [], dotted(self._experiment.build())
        confirmed: dict[tuple[str, int], set[int | None]] = defaultdict(set)
        for run in sorted(stored, key=lambda run: (run.trial or 0, run.stage != "search")):
            if (search := self._searches.get(run.search or "")) is None or run.trial is None:
                continue
            if run.stage == "confirm":
                confirmed[search.plan.name, run.trial].add(run.seed)
            if run.trial not in search.trials:
                values = defaults | dict(run.settings)  # A newly searched setting may be newer than the run.
                point = search.plan.propose(lambda key, _: values[key])  # noqa: B023 (called at once)
                own_seeds = run.seed not in self._seeds("search", search.asked.seed_count)
                wanted += self._runs(search, [search.add(run.trial, point, own_seeds)])
        for (name, number), seeds in confirmed.items():
            stream = self._seeds("confirm", len(seeds) + _MOST_SEEDS_LOST)
            used = max((index + 1 for index, seed in enumerate(stream) if seed in seeds), default=0)
            wanted += self._runs(self._searches[name], self._searches[name].confirmed_before(number, used))
        return wanted

    def propose(self) -> list[Run]:
        """Returns the runs of one more trial or repeat, for the search that has had fewest trials."""
        search = min((s for s in self._searches.values() if s.startable), key=lambda s: len(s.trials))
        return self._runs(search, filter(None, [search.propose()]))

    def confirm(self) -> list[Run]:
        """Returns the runs that confirm the finalists of each search that has just settled."""
        wanted = []
        for name, search in self._searches.items():
            if name in self.decided or not search.settled:
                continue
            if search.finalists is None and len(search.trials) < (search.asked.exact_trials or 0):
                why = "search.hours is up" if self._out_of_time() else "its space has no more points"
                self.notices.append(f"The search ({name}) ends at {len(search.trials)} trials, since {why}.")
            wanted += self._runs(search, search.confirming())
        return wanted

    def decide(self) -> bool:
        """Picks the winner of each search whose finalists are confirmed. Returns whether any search ended."""
        before = len(self.decided)
        for name, search in self._searches.items():
            if name not in self.decided and search.finalists is not None and search.settled:
                winner = search.winner()
                self.decided[name] = self._standing(search, winner, final=True) if winner else None
        return len(self.decided) > before

    def rungs(self, run: Run, planned_steps: int) -> tuple[int, ...]:
        search, attempt = self._attempt_of(run)
        if not search.may_prune(attempt):
            return ()
        # A seed of a trial already given up ends at its first report.
        return (0,) if attempt.given_up else search.rung_steps(planned_steps)

    def should_continue(self, run: Run, episodes: Sequence[Episode], planned_steps: int) -> bool:
        search, attempt = self._attempt_of(run)
        reached = self._rung_scores(search, episodes, planned_steps)
        return search.should_continue(attempt, run.seed or 0, reached, run.fold)

    def end(self, run: Run, planned_steps: int) -> None:
        search = self._searches[run.search or ""]
        finals = self._objective.others(search.criteria.metrics, run.episodes, final=True)
        ending = Ending(
            seed=run.seed or 0,
            status=run.status,
            score=self._objective.score(run.episodes),
            rungs=self._rung_scores(search, run.episodes, planned_steps),
            fold=run.fold,
            metrics=next(iter(finals.values()), None),
            share=(run.env_steps or 0) / planned_steps if planned_steps else 1,
        )
        search.end(self._attempts.pop(run.run_id), ending)

    def keep_time(self) -> bool:
        """Returns whether `search.hours` has just ended any proposals. Each search gets one trial first."""
        if all(search.settled for search in self._searches.values()):
            return False
        now = time.monotonic()
        self.seconds += now - (self._clock or now)
        self._clock = now
        late = [s for s in self._searches.values() if self._out_of_time() and s.trials_left and s.trials]
        for search in late:
            search.time_is_up()
        return bool(late)

    def _runs(self, search: SearchState, attempts: Iterable[Attempt]) -> list[Run]:
        wanted, variant = [], self._variants.get(search.plan.name)
        for attempt in attempts:
            number, point = attempt.trial.number, attempt.trial.point
            runs = self._maker.of_trial(attempt.stage, search.plan, variant, number, point, attempt.seeds)
            self._attempts |= {run.run_id: attempt for run in runs}
            wanted += runs
        return wanted

    def _seeds(self, stream: str, count: int) -> list[int]:
        return [derived_seed(self._experiment.seed, stream, index) for index in range(count)]

    def _out_of_time(self) -> bool:
        return self._hours is not None and self.seconds >= self._hours * 3600

    def _standing(self, search: SearchState, trial: Trial, final: bool) -> Winner:
        seeds = trial.seeds(confirmed=final and trial.confirmed.complete)
        # A winner that stays keeps its ablation, whose ids would change with any newly searched key.
        earlier = self._earlier_winners.get(search.plan.name)
        stays = earlier if earlier and earlier.trial == trial.number else None
        settings = search.plan.fixed | trial.point
        return Winner(
            search=search.plan.name,
            trial=trial.number,
            metric=self._objective.metric,
            split=self._objective.split,
            value=self._objective.signed(seeds.mean),
            seeds=math.ceil(len(seeds.scores) / self._folds),
            failed_seeds=seeds.failed,
            settings=stays.settings if stays and stays.settings.items() <= settings.items() else settings,
            final=final,
            expected_gain=search.expected_gain(trial) if final else None,
        )

    def _attempt_of(self, run: Run) -> tuple[SearchState, Attempt]:
        return self._searches[run.search or ""], self._attempts[run.run_id]

    def _rung_scores(
        self, search: SearchState, episodes: Sequence[Episode], planned_steps: int
    ) -> list[Scores]:
        others = self._objective.others(search.criteria.metrics, episodes)
        curve = [(at, search.scores(score, others[at])) for at, score in self._objective.curve(episodes)]
        return search.rung_scores(curve, planned_steps)


def _why_no_winner(search: SearchState) -> str:
    name, criteria = search.plan.name, search.criteria
    finished = [trial for trial in search.trials.values() if trial.searched.complete]
    if not finished or not all(map(criteria.violation, finished)):
        return f"No trial of the search ({name}) ran to the end, so it has no winner to go on from."
    return (
        f"No trial of the search ({name}) meets the constraints ({criteria.constraints_text}), so it has no "
        "winner. Loosen them, or widen the search, with `raydispatch resume OUT --set KEY=VALUE`."
    )
