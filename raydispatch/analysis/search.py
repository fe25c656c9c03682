"""What a search's trials say: its winner, how that held up, and which settings mattered."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from raydispatch.analysis import additive
from raydispatch.analysis.groups import Record, setting_of
from raydispatch.analysis.wording import setting_text
from raydispatch.core.display import Objective
from raydispatch.core.space import Choice, Range, holds
from raydispatch.results.manifest import Manifest
from raydispatch.results.ranking import Criteria, ScoredTrial
from raydispatch.results.reader import Results
from raydispatch.results.sql import literal, quoted

EDGE = 0.05
"""The share of a range, at each end, that counts as its edge."""
FEWEST_TRIALS = 8
MOST_SEARCHES_TOLD = 6
"""Of how many searches the findings and the cautions speak."""


@dataclass(frozen=True)
class SearchedSetting:
    """A searched setting: a range, or else choices."""

    key: str
    span: Range | None = None
    choices: Sequence[Any] = ()

    def position(self, value: Any) -> float:
        """A choice's number, or the share of the way along the range as it was sampled."""
        if not (span := self.span):
            return self._numbers[_choice_key(value)]
        low, high = _stretched(span, span.low), _stretched(span, span.high)
        return (_stretched(span, value) - low) / (high - low)

    def value(self, position: float) -> Any:
        if not (span := self.span):
            return self.choices[round(position)]
        stretched = (1 - position) * _stretched(span, span.low) + position * _stretched(span, span.high)
        return stretched if span.scale == "linear" else float(span.from_axis(math.exp(stretched)))

    def text(self, value: Any) -> str:
        """To three digits: for a discount factor, three digits of its distance from one."""
        if not self.span or isinstance(value, int):
            return setting_text(value)
        near_one = self.span.scale == "horizon" and value < 1
        return setting_text(1 - float(f"{1 - value:.3g}") if near_one else float(f"{value:.3g}"))

    def text_in(self, trial: ScoredTrial) -> str:
        """Its value in a trial, or nothing where its condition kept it from being drawn."""
        return self.text(trial.point[self.key]) if self.key in trial.point else ""

    def edge_in(self, trial: ScoredTrial) -> str:
        return self.edge(trial.point[self.key]) if self.key in trial.point else ""

    def edge(self, value: Any) -> str:
        """low or high, if a better value may lie beyond. Nothing lies below a setting that is off, at 0."""
        if self.span:
            at_low, at_high = (
                self.span.low != 0 and self.position(value) <= EDGE,
                self.position(value) >= 1 - EDGE,
            )
        elif len(self.choices) > 2 and all(type(choice) in (int, float) for choice in self.choices):
            at_low, at_high = value == min(self.choices) != 0, value == max(self.choices)
        else:
            return ""
        return "low" if at_low else "high" if at_high else ""

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {_choice_key(choice): number for number, choice in enumerate(self.choices)}


def _stretched(span: Range, value: float) -> float:
    # A starting point may lie outside the range, even where its scale has no place for it.
    value = min(max(value, span.low), span.high)
    return value if span.scale == "linear" else math.log(span.to_axis(value))


@dataclass
class SearchResult:
    name: str
    objective: Objective
    trials: list[ScoredTrial]
    """Those that have a score. A pruned seed's is where it was heading."""
    dimensions: list[SearchedSetting]
    """Those that it moved."""
    decided: int | None = None
    """The trial that the engine picked, once it has."""
    criteria: Criteria = field(default_factory=Criteria)
    expected_gain: float | None = None
    """What twice the budget would probably add to the winner's score."""
    has_ended: bool = True

    def ranked(self, confirmed: bool = False) -> list[ScoredTrial]:
        return self.criteria.ranked(self.trials, maximise=self.objective.maximise, confirmed=confirmed)

    @cached_property
    def front(self) -> list[ScoredTrial]:
        """The Pareto front, from the best in the first objective. It is empty if that is the only one."""
        several = len(self.criteria.objectives) > 1
        return self.criteria.front(self.trials, maximise=self.objective.maximise) if several else []

    @cached_property
    def infeasible(self) -> list[ScoredTrial]:
        """The trials that ran to the end and break a constraint, the nearest to meeting them first."""
        violation = self.criteria.violation
        return sorted((t for t in self.trials if t.searched.complete and violation(t)), key=violation)

    def means(self, trial: ScoredTrial, confirmed: bool = False) -> dict[str, float]:
        """The objectives and the constrained metrics."""
        seeds = trial.seeds(confirmed)
        return {self.objective.metric: seeds.mean} | seeds.means

    @cached_property
    def leader(self) -> ScoredTrial | None:
        picked = [t for t in self.trials if t.number == self.decided and not self.criteria.violation(t)]
        return next(iter(picked or self.ranked(confirmed=True) or self.ranked()), None)

    @property
    def winner(self) -> ScoredTrial | None:
        return self.leader if self.has_ended else None

    @property
    def fall(self) -> float:
        """How much worse the winner did on fresh seeds than in the search."""
        if not (self.winner and self.winner.confirmed.scores):
            return math.nan
        searched, confirmed = self.winner.searched.mean, self.winner.confirmed.mean
        return searched - confirmed if self.objective.maximise else confirmed - searched

    @cached_property
    def fit(self) -> additive.Fit | None:
        """Pruned trials count too: without them, a setting that ruins a run would seem not to matter."""
        if not self.dimensions or len(self.trials) < max(FEWEST_TRIALS, 2 * len(self.dimensions) + 2):
            return None
        axes = [additive.Axis(self.positions(each), len(each.choices)) for each in self.dimensions]
        return additive.fit(axes, np.array([trial.searched.mean for trial in self.trials]))

    @property
    def is_explained(self) -> bool:
        return self.fit is not None and self.fit.beats_chance

    def curves(self) -> list[tuple[SearchedSetting, additive.EffectCurve | None]]:
        """The most important first."""
        if self.fit is None:
            return [(dimension, None) for dimension in self.dimensions]
        pairs = zip(self.dimensions, self.fit.curves, strict=True)
        return [*sorted(pairs, key=lambda pair: -pair[1].importance)]

    def edges(self) -> list[str]:
        """Says of each setting that the winner has at an edge which end it is."""
        winner = self.winner
        if not (winner and any(each.edge_in(winner) for each in self.dimensions)):
            return []  # Without the cost of a fit.
        return [
            f"{each.key} = {each.text_in(winner)} ({side} end)"
            for each, curve in self.curves()
            if (side := each.edge_in(winner))
            # Most of a short list is edge, so a choice that is known not to matter doesn't count.
            if not (each.choices and curve and self.is_explained and curve.importance < 0.05)
        ]

    def positions(self, dimension: SearchedSetting) -> np.ndarray:
        key, points = dimension.key, (trial.point for trial in self.trials)
        return np.array(
            [dimension.position(each[key]) if key in each else math.nan for each in points], float
        )


# A pruned run is credited with what finished runs went on to gain from the step where it stopped.
_SCORES = """
    WITH points AS MATERIALIZED (
        SELECT run_id, coalesce(search, '') AS search, coalesce(fold, '') AS fold, status, e.env_steps, final,
            avg(e.{metric}) AS score
        FROM episodes e JOIN runs USING (run_id)
        WHERE split = if(coalesce(fold, '') IN ({validated}), 'validate', 'train')
            AND stage IN ('search', 'confirm')
        GROUP BY ALL
    ),
    lasts AS (
        SELECT run_id, search, fold, status, max(env_steps) AS env_steps,
            arg_max(score, 2 * env_steps + final::INT) AS score
        FROM points GROUP BY ALL
    ),
    gains AS (
        SELECT p.search, p.fold, p.env_steps, avg(l.score - p.score) AS gain
        FROM points p JOIN lasts l USING (run_id) WHERE p.status = 'done' AND NOT p.final
        GROUP BY ALL
    )
    SELECT run_id, score + if(status = 'pruned', coalesce(gain, 0), 0) AS score
    FROM lasts ASOF LEFT JOIN gains USING (search, fold, env_steps)
"""
_FINAL_MEANS = """
    SELECT run_id, {means} FROM episodes e JOIN runs USING (run_id)
    WHERE split = if(coalesce(fold, '') IN ({validated}), 'validate', 'train')
        AND stage IN ('search', 'confirm') AND final
    GROUP BY run_id
"""


def read_searches(
    results: Results, runs: Mapping[str, Sequence[Record]], has_ended: bool
) -> list[SearchResult]:
    manifest = results.manifest
    objective = manifest.ranking_objective
    validated = ", ".join(literal(file.fold or "") for file in manifest.data if file.role == "validate")
    last = results.query_arrow(_SCORES.format(metric=quoted(objective.metric), validated=validated or "NULL"))
    scores = dict(zip(last["run_id"].to_pylist(), last["score"].to_pylist(), strict=True))
    further = _final_means(results, manifest.criteria.metrics, validated or "NULL")
    conditions = _conditions(manifest)
    found: dict[str, dict[int, ScoredTrial]] = defaultdict(dict)
    for run in [*runs["search"], *runs["confirm"]]:
        trials, number = found[run["search"] or ""], run["trial"] or 0
        if number not in trials:
            drawn = (key for key, when in conditions.items() if not when or _meets(run, when))
            trials[number] = ScoredTrial(number, {key: setting_of(run, key) for key in drawn})
        seeds, score = trials[number].seeds(confirmed=run["stage"] == "confirm"), scores.get(run["run_id"])
        seeds.add(run["status"], score, further.get(run["run_id"]))
        if run["status"] == "pruned" and score is not None:
            seeds.scores.append(score)
    decided = {winner.search: winner.trial for winner in results.winners()}
    gains = {winner.search: winner.expected_gain for winner in results.winners()}
    searches = []
    for name, trials in sorted(found.items()):
        if scored := [trials[number] for number in sorted(trials) if trials[number].searched.scores]:
            moved = filter(None, (_dimension(*declared, scored) for declared in manifest.dimensions.items()))
            ended = has_ended or name in decided
            searches.append(
                SearchResult(
                    name,
                    objective,
                    scored,
                    [*moved],
                    decided.get(name),
                    manifest.criteria,
                    gains.get(name),
                    ended,
                )
            )
    return searches


def _final_means(results: Results, metrics: Sequence[str], validated: str) -> dict[str, dict[str, float]]:
    if not metrics:
        return {}
    means = ", ".join(f"coalesce(avg(e.{quoted(metric)}), 'nan'::DOUBLE)" for metric in metrics)
    table = results.query_arrow(_FINAL_MEANS.format(means=means, validated=validated))
    rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
    return {run_id: dict(zip(metrics, values, strict=True)) for run_id, *values in rows}


def _conditions(manifest: Manifest) -> dict[str, dict[str, Any]]:
    """A setting that has no column is alike in all trials, so it can't tell some from others."""
    varied = manifest.column_keys
    return {
        key: {parent: wanted for parent, wanted in dimension.when.items() if parent in varied}
        for key, dimension in manifest.dimensions.items()
    }


def _meets(run: Record, when: Mapping[str, Any]) -> bool:
    """Goes by text, as choices do, since a column may hold its values in another type."""
    wanted = {
        key: [_choice_key(each) for each in (value, *(value if isinstance(value, list) else ()))]
        for key, value in when.items()
    }
    return holds(wanted, {key: _choice_key(setting_of(run, key)) for key in when})


def _dimension(key: str, declared: Choice | Range, trials: Sequence[ScoredTrial]) -> SearchedSetting | None:
    tried = {_choice_key(trial.point[key]): trial.point[key] for trial in trials if key in trial.point}
    if len(tried) < 2:
        return None
    if isinstance(declared, Range) and all(type(value) in (int, float) for value in tried.values()):
        return SearchedSetting(key, declared)
    listed = (
        {_choice_key(choice): choice for choice in declared.values} if isinstance(declared, Choice) else {}
    )
    return SearchedSetting(key, choices=list((listed | tried | listed).values()))


def _choice_key(value: Any) -> str:
    """A column of mixed types holds JSON text, and one of mixed numbers holds floats."""
    if isinstance(value, list):
        return json.dumps(json.loads(json.dumps(value), parse_float=lambda text: _whole(float(text))))
    return setting_text(value)


def _whole(number: float) -> float:
    return int(number) if number.is_integer() else number
