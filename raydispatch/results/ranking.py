"""The one ranking of a search's trials. The search picks its winner by it, and the analysis reports by it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from raydispatch.core.display import Objective
from raydispatch.core.space import Limits

WINNERS = "winners"
"""The document that holds each search's winner."""
Rank = tuple[int, float]
"""Lower is better."""


def rank(failed_seeds: int, mean: float, maximise: bool = True) -> Rank:
    """A failed seed is not averaged away: settings that had one lose to any that had fewer."""
    return failed_seeds, -mean if maximise else mean


@dataclass(slots=True)
class SeedScores:
    """How the runs of one trial ended, in one stage."""

    scores: list[float] = field(default_factory=list)
    pruned: int = 0
    failed: int = 0
    metrics: list[Mapping[str, float]] = field(default_factory=list)
    """The `Criteria.metrics` of each run that finished."""

    def add(self, status: str, score: float | None, metrics: Mapping[str, float] | None = None) -> None:
        if status == "done" and score is not None:
            self.scores.append(score)
            self.metrics += [metrics] if metrics else []
        elif status == "pruned":
            self.pruned += 1
        else:
            self.failed += 1

    @property
    def ended(self) -> int:
        return len(self.scores) + self.pruned + self.failed

    @property
    def complete(self) -> bool:
        """Whether it can be ranked: some seed ran to the end, and none was pruned."""
        return bool(self.scores) and not self.pruned

    @property
    def mean(self) -> float:
        return fmean(self.scores)

    @property
    def means(self) -> dict[str, float]:
        return {name: fmean(run[name] for run in self.metrics) for name in next(iter(self.metrics), ())}


@dataclass(slots=True)
class ScoredTrial:
    """One point of a search, with its scores there and on the fresh seeds that confirm it."""

    number: int
    point: dict[str, Any]
    searched: SeedScores = field(default_factory=SeedScores)
    confirmed: SeedScores = field(default_factory=SeedScores)

    def seeds(self, confirmed: bool) -> SeedScores:
        return self.confirmed if confirmed else self.searched

    def order(self, *, maximise: bool = True, confirmed: bool = False) -> tuple[Rank, int]:
        """The key that `ranked` sorts by. The earlier trial wins a tie."""
        seeds = self.seeds(confirmed)
        return rank(seeds.failed, seeds.mean, maximise), self.number


T = TypeVar("T", bound=ScoredTrial)


def ranked(trials: Iterable[T], *, maximise: bool = True, confirmed: bool = False) -> list[T]:
    """The trials that ran to the end, best first: by the search's seeds, or by the confirming ones."""
    return Criteria().ranked(trials, maximise=maximise, confirmed=confirmed)


class Criteria(BaseModel):
    """A search's objectives, of which the first picks the winner, and its constraints."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    objectives: tuple[Objective, ...] = ()
    constraints: dict[str, Limits] = {}

    @property
    def metrics(self) -> tuple[str, ...]:
        """What is needed of a run besides its score."""
        return tuple(dict.fromkeys([*(each.metric for each in self.objectives[1:]), *self.constraints]))

    @property
    def constraints_text(self) -> str:
        return "; ".join(f"{metric} {limits}" for metric, limits in self.constraints.items())

    def further_scores(self, values: Mapping[str, float]) -> tuple[float, ...]:
        """The objectives after the first, signed so that higher is better."""
        return _nan_as_worst(
            values.get(each.metric, math.nan) * (1 if each.maximise else -1) for each in self.objectives[1:]
        )

    def margins(self, values: Mapping[str, float]) -> tuple[float, ...]:
        """How far inside each limit the values are. A metric without a value breaks its limits."""
        each = (limits.margins(values.get(name, math.nan)) for name, limits in self.constraints.items())
        return _nan_as_worst(margin for margins in each for margin in margins)

    def violation(self, trial: ScoredTrial) -> float:
        """How far the trial's means are outside the limits: when searched or when confirmed, at worst."""
        stages = (seeds for seeds in (trial.searched, trial.confirmed) if seeds.scores and not seeds.pruned)
        return max((sum(-min(m, 0) for m in self.margins(seeds.means)) for seeds in stages), default=0)

    def order(
        self, trial: ScoredTrial, *, maximise: bool = True, confirmed: bool = False
    ) -> tuple[Rank, list[float], int]:
        """Like the trial's own, but the further objectives break a tie in the first."""
        first, number = trial.order(maximise=maximise, confirmed=confirmed)
        return first, [-score for score in self.further_scores(trial.seeds(confirmed).means)], number

    def ranked(self, trials: Iterable[T], *, maximise: bool = True, confirmed: bool = False) -> list[T]:
        """The trials that ran to the end and meet the constraints, best first."""
        kept = (trial for trial in trials if trial.seeds(confirmed).complete and not self.violation(trial))
        return sorted(kept, key=lambda trial: self.order(trial, maximise=maximise, confirmed=confirmed))

    def front(self, trials: Iterable[T], *, maximise: bool = True) -> list[T]:
        """The Pareto front of the ranked trials that had no failed seed, by the search's own seeds."""
        sound = [trial for trial in self.ranked(trials, maximise=maximise) if not trial.searched.failed]
        sign = 1 if maximise else -1
        points = [(sign * t.searched.mean, *self.further_scores(t.searched.means)) for t in sound]
        return [sound[row] for row in pareto_front(np.array(points))] if sound else []


def _nan_as_worst(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(-math.inf if math.isnan(value) else value for value in values)


def pareto_front(points: np.ndarray) -> list[int]:
    """The rows that no other beats, where more is better in every column, from the best in the first."""
    front: list[int] = []
    for row in np.lexsort(-points.T[::-1]).tolist():
        point, earlier = points[row], points[front]
        beaten = ((earlier >= point).all(axis=1) & (earlier > point).any(axis=1)).any()
        if not beaten and not np.isnan(point).any():
            front.append(row)
    return front


class Winner(BaseModel):
    """A search's best trial, as `Writer.write_winners` stores it."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    search: str
    trial: int
    metric: str
    split: str
    value: float
    """The metric's mean over the seeds that finished."""
    seeds: int
    failed_seeds: int
    settings: dict[str, Any]
    final: bool
    """False for the leader of a search that is still running."""
    expected_gain: float | None = None
    """How much better the search's model expects the winner to be with twice the budget."""
