"""Keeps one search's trials: what they scored, what they cost, and whether there is room for more.

Scores here are signed so that higher is better.
"""

import json
import math
import random
from abc import ABC, abstractmethod
from bisect import insort
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count
from statistics import fmean
from typing import Any, NamedTuple

from raydispatch.core.errors import SettingError
from raydispatch.experiment.clashes import random_point
from raydispatch.experiment.model import Changes, Confirm, Experiment
from raydispatch.experiment.plan import SearchPlan
from raydispatch.results.manifest import Stage
from raydispatch.results.ranking import Criteria, ScoredTrial, SeedScores
from raydispatch.search.curves import Scores
from raydispatch.search.shares import most_at_once

_RANDOM_TRIES = 3_000
_LARGEST_LISTED = 100_000
_DRAWS_FOR_A_WHOLE_RUN = 16
_ROUNDING = 1e-6


@dataclass(slots=True)
class Trial(ScoredTrial):
    steps: float = 1
    """What one of its runs takes, in whole runs of the search."""
    repeats: int = 0


@dataclass(eq=False)
class Attempt:
    """A trial's runs on one set of seeds, in every searched fold."""

    trial: Trial
    stage: Stage
    seeds: range
    """Which of the stage's seeds they have."""
    ended: SeedScores = field(default_factory=SeedScores)
    by_run: dict[str | None, dict[int, list[Scores]]] = field(default_factory=dict)
    """In each fold that pruning goes by, each seed maps to its score at each rung that it has reached."""
    rungs: list[Scores] = field(default_factory=list)
    """The means of those, at each rung that all those folds have reached."""
    finished_folds: set[str | None] = field(default_factory=set)
    given_up: bool = False


class Ending(NamedTuple):
    """How one run of an attempt ended."""

    seed: int
    status: str
    score: float | None
    rungs: Sequence[Scores] = ()
    fold: str | None = None
    metrics: Mapping[str, float] | None = None
    share: float = 1
    """The share of its steps that it took."""


class SearchState(ABC):
    """The trials of one search, from their proposal to its winner. A subclass makes the choices."""

    def __init__(
        self,
        experiment: Experiment,
        plan: SearchPlan,
        folds: int = 1,
        pruning_folds: Sequence[str | None] = (None,),
        check: Callable[[Any], None] = lambda settings: None,
    ) -> None:
        """`check` raises `SettingError` for settings that don't go with the data."""
        assert experiment.search is not None
        self.plan, self.asked, self._experiment, self._check = plan, experiment.search, experiment, check
        self._folds, self._pruning_folds = folds, set(pruning_folds)
        self.criteria = Criteria(objectives=self.asked.objectives, constraints=self.asked.constraints)
        self.trials: dict[int, Trial] = {}
        self.finalists: list[Trial] | None = None
        self._most_trials = min(
            self.asked.exact_trials or math.inf, (plan.size or math.inf) + self._starts_outside()
        )
        self._spent = 0.0
        """In whole runs. A run that is under way counts in full."""
        self._open: set[Attempt] = set()
        self._ranked: list[Trial] = []
        self._tried: set[str] = set()
        self._numbers: Iterator[int] = (n for n in count() if n not in self.trials)
        self._confirmed_before: set[int] = set()
        self._confirming, self._fewest_steps = 0, 1.0

    @property
    def confirm(self) -> Confirm | None:
        return self.asked.confirmation

    @property
    def trials_left(self) -> int:
        """Counts the further trials that there is room for, if none is pruned."""
        affordable = self._room() / (self.asked.seed_count * self._fewest_steps)
        # The user's own starting points always run, and so does one trial.
        owed = max(len(self.plan.start), 1) - len(self.trials)
        return int(max(0, min(max(affordable, owed), self._most_trials - len(self.trials))))

    @property
    def startable(self) -> int:
        """Counts the attempts that could be proposed now."""
        at_once = math.inf if self.asked.sampler == "random" else most_at_once(self.asked.planned_trials)
        return int(max(0, min(self.trials_left, at_once - len(self._open))))

    @property
    def confirming_seeds(self) -> int:
        """Counts the seeds of the stage `confirm`, as far as they are known."""
        return (
            self._confirming
            if self.finalists is not None
            else max(self._confirming, self.asked.confirming_runs)
        )

    @property
    def settled(self) -> bool:
        return not self._open and not self.startable

    @property
    def leader(self) -> Trial | None:
        return self._ranked[0] if self._ranked else None

    def time_is_up(self) -> None:
        self._most_trials = len(self.trials)

    def propose(self) -> Attempt | None:
        number = next(self._numbers)
        given = self.plan.start[number] if number < len(self.plan.start) else {}
        point = self._new_point(number, given)
        if point is None and given:
            point = self._new_point(number, {})
        if point is None:
            self._most_trials = len(self.trials)
            return None
        # On one seed for all its trials, a search could settle on what suits that seed.
        return self.add(number, point, own_seeds=not (self.asked.seeds or self.asked.uses_optuna))

    def add(self, number: int, point: Changes, own_seeds: bool = False) -> Attempt:
        first_seed = number if own_seeds else 0
        self._tried.add(_key(point))
        steps = self._steps(self._experiment.build(self.plan.fixed, point))
        trial = self.trials[number] = Trial(number, point, steps=steps)
        self._fewest_steps = min(self._fewest_steps, steps)
        return self._begin(Attempt(trial, "search", range(first_seed, first_seed + self.asked.seed_count)))

    def confirmed_before(self, number: int, seeds: int) -> list[Attempt]:
        """Notes that a trial has stored runs on so many of the confirming seeds. Returns any to take up."""
        self._confirmed_before.add(number)
        return []

    def confirming(self) -> list[Attempt]:
        """Once the trials have ended, returns the attempts that confirm the finalists.

        They are the best trials, and any that were confirmed before the search was extended. If each of
        them breaks a constraint on its fresh seeds, the next best join them.
        """
        if not self.settled:
            return []
        top, seeds = (self.confirm.top, self.confirm.seeds) if self.confirm else (0, 0)
        if self.finalists is None:
            self.finalists, best = [], self._best(top)
            earlier = [self.trials[number] for number in sorted(self._confirmed_before)] if top else []
            new = best + [trial for trial in earlier if trial not in best]
        else:
            new = self._best(top) if self.criteria.constraints and not self.winner() else []
        self.finalists += new
        return [self._begin(Attempt(trial, "confirm", range(seeds))) for trial in new]

    def may_prune(self, attempt: Attempt) -> bool:
        """Starting points are the user's references, so they are trained to the end."""
        return self.asked.prune and attempt.stage == "search" and attempt.trial.number >= len(self.plan.start)

    def should_continue(
        self, attempt: Attempt, seed: int, rungs: Sequence[Scores], fold: str | None = None
    ) -> bool:
        """Judges a trial, by the mean of those of its seeds that have come so far, at each new rung.

        Folds differ in their scores, so a rung counts only once all the pruning folds have reached it.
        """
        new_rungs = self._note_rungs(attempt, seed, rungs, fold)
        if self.may_prune(attempt) and not attempt.finished_folds >= self._pruning_folds:
            attempt.given_up = attempt.given_up or any(self._is_weak(attempt, rung) for rung in new_rungs)
        return not attempt.given_up

    def end(self, attempt: Attempt, run: Ending) -> None:
        trial = attempt.trial
        self._note_rungs(attempt, run.seed, run.rungs, run.fold)
        if run.status == "done":
            attempt.finished_folds.add(run.fold)
        elif run.status == "pruned":
            attempt.given_up = True
            self._spent -= (1 - min(run.share, 1)) * trial.steps / self._folds
        for seeds in (attempt.ended, trial.seeds(confirmed=attempt.stage == "confirm")):
            seeds.add(run.status, run.score, run.metrics)
        if attempt.ended.ended < len(attempt.seeds) * self._folds:
            return
        self._open.remove(attempt)
        if attempt.stage == "search" and trial.searched.complete and self._meets_limits(trial.searched):
            insort(self._ranked, trial, key=self.criteria.order)
        self._learn(attempt)

    def scores(self, score: float, metrics: Mapping[str, float]) -> Scores:
        return (score, *self.criteria.further_scores(metrics), *self.criteria.margins(metrics))

    def winner(self) -> Trial | None:
        """Returns the best confirmed trial, or None if nothing ran to the end within the constraints."""
        if not (self.confirm and self.confirm.top):
            return self.leader
        return next(iter(self.criteria.ranked(self.finalists or (), confirmed=True)), None)

    def expected_gain(self, winner: Trial) -> float | None:
        """Returns what twice the budget would probably add to the score, if the search can tell."""
        return None

    @abstractmethod
    def rung_steps(self, planned_steps: int) -> tuple[int, ...]:
        """Returns the steps past which a run that may be pruned asks whether to go on."""

    @abstractmethod
    def rung_scores(self, curve: Sequence[tuple[int, Scores]], planned_steps: int) -> list[Scores]:
        """Returns what a run's curve comes to at each rung that it has reached."""

    @abstractmethod
    def _candidates(self, number: int, given: Changes, invalid: Sequence[Changes]) -> Iterable[Changes]:
        """Yields points with the `given` values, the best first. Those that are `invalid` join that list."""

    @abstractmethod
    def _is_weak(self, attempt: Attempt, rung: int) -> bool: ...

    @abstractmethod
    def _learn(self, attempt: Attempt) -> None:
        """Is told of an attempt whose runs have all ended."""

    def _begin(self, attempt: Attempt) -> Attempt:
        self._open.add(attempt)
        self._confirming += len(attempt.seeds) * (attempt.stage == "confirm")
        self._spent += attempt.trial.steps * len(attempt.seeds)
        return attempt

    def _room(self) -> float:
        """Returns the whole runs that the budget has left for trials."""
        if self.asked.exact_trials:
            return math.inf
        return self.asked.whole_runs - self.asked.confirming_runs - self._spent + _ROUNDING

    def _new_point(self, number: int, given: Changes) -> Changes | None:
        """Returns a new, valid point with the `given` values, or None if the space has none left."""
        needed = {key for key in given if self.plan.space[key].when}
        invalid: list[Changes] = []
        for point in chain(self._candidates(number, given, invalid), self._any_points(number, given)):
            if (not given and _key(point) in self._tried) or not needed <= point.keys():
                continue
            try:
                settings = self._experiment.build(self.plan.fixed, point)
                if given or not self.trials or self._steps(settings) * self.asked.seed_count <= self._room():
                    self._check(settings)
                    return point
            except SettingError:
                invalid.append(point)
        return None

    def _any_points(self, number: int, given: Changes) -> Iterator[Changes]:
        if not given and (self.plan.size or math.inf) <= _LARGEST_LISTED:
            return self.plan.points()
        draw = random.Random(number)
        return (random_point(self.plan, draw, given) for _ in range(_RANDOM_TRIES))

    def _steps(self, settings: Any) -> float:
        steps = 0 if self.asked.exact_trials else self._experiment.find_system().planned_steps(settings)
        return steps / self._whole_run if steps and self._whole_run else 1

    @cached_property
    def _whole_run(self) -> float:
        """The steps of a run. If the search changes them, their mean over the space."""
        steps, draw, system = [], random.Random(0), self._experiment.find_system()
        for _ in range(_DRAWS_FOR_A_WHOLE_RUN):
            with suppress(SettingError):
                settings = self._experiment.build(self.plan.fixed, random_point(self.plan, draw))
                steps.append(system.planned_steps(settings))
        return fmean([*filter(None, steps)] or [0])

    def _meets_limits(self, seeds: SeedScores) -> bool:
        return min(self.criteria.margins(seeds.means), default=0) >= 0

    def _best(self, most: int) -> list[Trial]:
        """Returns the best trials that finished within the constraints, apart from the finalists. Any with a
        failed seed count only if all have one."""
        taken = {trial.number for trial in self.finalists or ()}
        top = [trial for trial in self._ranked if trial.number not in taken][:most]
        return [trial for trial in top if not trial.searched.failed] or top

    def _note_rungs(self, attempt: Attempt, seed: int, rungs: Sequence[Scores], fold: str | None) -> range:
        """Returns the rungs at which this gives the attempt a new score."""
        if fold not in self._pruning_folds:
            return range(0)
        known = len(attempt.by_run.setdefault(fold, {}).get(seed, ()))
        attempt.by_run[fold][seed] = list(rungs)
        for rung in range(len(rungs)):
            reached = [
                [s[rung] for s in seeds.values() if len(s) > rung] for seeds in attempt.by_run.values()
            ]
            if len(reached) == len(self._pruning_folds) and all(reached):
                attempt.rungs[rung : rung + 1] = [_mean(map(_mean, reached))]
        return range(known, min(len(rungs), len(attempt.rungs)))

    def _starts_outside(self) -> int:
        space = self.plan.space
        return sum(any(value not in space[key] for key, value in start.items()) for start in self.plan.start)


def _key(point: Changes) -> str:
    return json.dumps({k: float(v) if type(v) is int else v for k, v in point.items()}, sort_keys=True)


def _mean(scores: Iterable[Scores]) -> Scores:
    return tuple(map(fmean, zip(*scores, strict=True)))
