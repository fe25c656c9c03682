"""Each group's scores on each data set, and how they stand against the first variant's."""

import io
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from raydispatch.analysis import groups as grouping
from raydispatch.analysis.groups import Group, Record
from raydispatch.analysis.search import SearchResult, read_searches
from raydispatch.analysis.wording import Scale, amount, percent, scale_for
from raydispatch.core.display import SHARE_OF_GAIN, SHARE_OF_OPTIMUM, WHOLE, Objective, Quantity
from raydispatch.core.statistics import (
    Estimate,
    Sample,
    chance_above,
    contrast,
    estimate_of,
    on_shared_seeds,
    seed_counts,
    two_modes,
    verdict,
    weigh_markets,
)
from raydispatch.results.reader import Results
from raydispatch.results.records import FORESIGHT
from raydispatch.results.sql import literal
from raydispatch.results.store.columns import RUNS

SPLITS = ("train", "validate", "test")
GAIN = Quantity(name=SHARE_OF_GAIN, label="Share of gain")
SHARES = (GAIN, Quantity(name=SHARE_OF_OPTIMUM, label="Share of optimum"))
_SHARE_NAMES = (SHARE_OF_GAIN, SHARE_OF_OPTIMUM)
_PERIOD_GAINS = ("period_gain", "period_possible_gain")
TRIALS_SHOWN = 5
NO_EFFECT = "had no effect"
NO_GAIN = 0.005
"""A policy this near the floor, as a share of the possible gain, does nothing to speak of."""
NEGLIGIBLE = 0.05
"""A seed with under this share of the largest seed's `Bimodality` metric counts as zero."""
RUN_COLUMNS = frozenset(RUNS.names)

# One query, so that a running study is seen at one moment. Trials are shown only until there is more.
_RUNS = """
    WITH final AS (
        SELECT COLUMNS(lambda name: name NOT IN ({of_runs}))
        FROM results WHERE stage <> 'search' OR NOT EXISTS (FROM runs WHERE stage IN ('confirm', 'ablation'))
    ),
    gathered AS (SELECT run_id, list(struct_pack(*COLUMNS(*))) AS "final episodes" FROM final GROUP BY run_id)
    SELECT * EXCLUDE (notes, node)
        REPLACE (if(stage IN ('train', 'baseline'), settings, NULL) AS settings),
        notes ->> '{foresight}' AS "what it knew"
    FROM runs LEFT JOIN gathered USING (run_id) ORDER BY seed, run_id
"""


class DataSet(NamedTuple):
    split: str
    name: str
    fold: str = ""

    @property
    def is_whole(self) -> bool:
        """Whether it stands for this split of all the folds."""
        return self.fold == WHOLE

    @property
    def whole(self) -> "DataSet":
        return DataSet(self.split, "all folds", WHOLE)

    def __str__(self) -> str:
        whose = "" if self.fold in ("", WHOLE, self.name) else f" in fold {self.fold}"
        return f"{self.name} ({self.split}{whose})"


@dataclass(eq=False)
class Row:
    """One group on one data set."""

    study: "Comparison"
    group: Group
    data: DataSet
    folds: Sequence[str]
    """Those whose runs belong here."""
    finals: dict[Any, Record] = field(default_factory=dict)
    """Rows of `results` by seed. The whole has each fold's means instead, by fold and seed."""
    reference: "Row | None" = None
    comparisons: int = 1
    """How many differences on this data set share one 5% chance of a false verdict, each look counted."""

    @cached_property
    def in_shares(self) -> bool:
        return self.study.measure(self.data) == GAIN

    @cached_property
    def objective(self) -> Objective:
        return Objective(metric=GAIN.name) if self.in_shares else self.study.manifest.objective

    def sample(self, metric: str) -> Sample:
        column = f"final_{metric}" if metric in RUN_COLUMNS else metric
        return {seed: final[column] for seed, final in self.finals.items() if final.get(column) is not None}

    def mean(self, metric: str) -> Estimate:
        return estimate_of(self._weighed(metric))

    @cached_property
    def scores(self) -> Sample:
        """What the mean, intervals and differences are taken of."""
        return self._weighed(self.objective.metric)

    @cached_property
    def outcomes(self) -> list[float]:
        """The scores as they fell. A seed has one share for all the periods of a market."""
        sample, markets = self.sample(self.objective.metric), self.study.markets
        if self.data.is_whole and self.in_shares:
            sample = {(markets.get(fold, fold), seed): share for (fold, seed), share in sample.items()}
        return list(sample.values())

    def within(self, folds: Sequence[str]) -> "Row":
        """The part of the whole that these folds make up."""
        return replace(self, folds=folds, finals={k: v for k, v in self.finals.items() if k[0] in folds})

    def _weighed(self, metric: str) -> Sample:
        sample, markets = self.sample(metric), self.study.markets
        if not (markets and self.data.is_whole and metric in _SHARE_NAMES):
            return sample
        gains, possible = map(self.sample, _PERIOD_GAINS)
        periods = {key for key in possible if key[0] in markets and metric == SHARE_OF_GAIN}
        parts = {key: (gains[key], possible[key]) if key in periods else (sample[key], 1.0) for key in sample}
        return weigh_markets(parts, markets)

    @cached_property
    def score(self) -> Estimate:
        return estimate_of(self.scores)

    def text(self, value: float, sign: str = "") -> str:
        """A score for a sentence, or with a `sign` a change in it."""
        if not self.in_shares:
            return amount(value, sign=sign)
        return f"{100 * value:{sign}z.1f} points" if sign else percent(value)

    @property
    def signed_score(self) -> float:
        """Higher is better, whichever way the objective runs."""
        return self.score.value * (1 if self.objective.maximise else -1) if self.scores else -math.inf

    @cached_property
    def failed(self) -> int:
        return len({self._key(run) for run in self.runs if run["status"] == "failed"} - self.finals.keys())

    @cached_property
    def missing(self) -> int:
        expected = max(self.group.planned_seeds * len(self.folds), len({*map(self._key, self.runs)}))
        return expected - len(self.finals) - self.failed

    @cached_property
    def runs(self) -> list[Record]:
        return [run for run in self.group.runs if (run["fold"] or "") in self.folds]

    def _key(self, run: Record) -> Any:
        return (run["fold"], _seed(run)) if self.data.is_whole else _seed(run)

    def has_policies_of(self, other: "Row") -> bool:
        """Whether each seed learned the same weights in both."""
        ours, theirs = ({row._key(run): run for run in row.runs if run["policy"]} for row in (self, other))
        pairs = [(ours[key], theirs[key]) for key in ours.keys() & theirs.keys()]
        # A policy's file is named by its hash.
        return bool(pairs) and all(
            one["policy"] == two["policy"]
            or _weights(self.study.results, one) == _weights(other.study.results, two)
            for one, two in pairs
        )

    @cached_property
    def does_nothing(self) -> bool:
        if gains := self.sample(GAIN.name):
            return all(abs(gain) < NO_GAIN for gain in gains.values())
        counts = [
            count for metric in self.study.manifest.display.activity for count in self.sample(metric).values()
        ]
        return bool(counts) and not any(counts)

    @cached_property
    def seed_split(self) -> str:
        """How the seeds divide, if they do."""
        if len(self.scores) < 2 or self.data.is_whole:
            return ""
        if declared := self.study.manifest.display.camp:
            values = self.sample(declared.metric).values()
            least = NEGLIGIBLE * max(values, default=0)
            if 0 < (inside := sum(value > least for value in values)) < len(values):
                return f"{inside} of {len(values)} seeds {declared.meaning}"
        if modes := two_modes(list(self.scores.values())):
            lower, upper = (f"{len(mode)} near {amount(sum(mode) / len(mode))}" for mode in modes)
            return f"seeds end {lower} and {upper}"
        return ""

    @cached_property
    def difference(self) -> Estimate | None:
        """How much higher it scores. A baseline without seeds meets each of ours with its one score."""
        if not (self.reference and self.scores and (theirs := self.reference.scores)):
            return None
        samples, group = [self.scores, theirs], self.reference.group
        if group.is_baseline and all(run["seed"] is None for run in group.runs):
            keys = {key: (key[0], 0) if self.data.is_whole else 0 for key in self.scores}
            samples[1] = {key: theirs[own] for key, own in keys.items() if own in theirs}
        elif (
            self.study.looks > 1 and self.reference.study is self.study and self.scores.keys() & theirs.keys()
        ):
            samples = on_shared_seeds(samples)
        difference = contrast([1, -1], samples)
        return difference if difference.seeds else None

    @cached_property
    def verdict(self) -> str:
        """There is none between two policies that both do nothing, since neither has been tried."""
        if not (self.difference and self.reference):
            return ""
        if not self.difference.value and self.has_policies_of(self.reference):
            return NO_EFFECT
        if self.both_idle:
            return ""
        return verdict(self.difference, self.comparisons, self.objective.maximise)

    @property
    def rows(self) -> "list[Row]":
        """Those that its verdict rests on."""
        return [self, self.reference] if self.reference else []

    @property
    def both_idle(self) -> bool:
        return self.does_nothing and self.reference is not None and self.reference.does_nothing

    @property
    def seeds_needed(self) -> float:
        if self.difference and self.verdict == "not distinguishable":
            return self.difference.seeds_to_settle(self.comparisons)
        return math.nan

    @property
    def chance_of_improving(self) -> float:
        if not (self.reference and self.verdict):
            return math.nan
        above = chance_above(*(row.sample(self.objective.metric) for row in (self, self.reference)))
        return above if self.objective.maximise else 1 - above

    @property
    def typical_run(self) -> str:
        """The run of the median seed; of two, the worse."""
        ranked = sorted(self.scores, key=self.scores.__getitem__, reverse=not self.objective.maximise)
        return self.finals[ranked[(len(ranked) - 1) // 2]]["run_id"]


class Comparison:
    """All that `table` and `report` know of a study's final scores, as they are at this moment."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.manifest = manifest = results.manifest
        self.has_ended = (results.document("progress") or {}).get("state", "finished") == "finished"
        """False while a driver is at work, or has left work undone."""
        self.runs: dict[str, list[Record]] = defaultdict(list)
        """By stage."""
        of_runs = RUN_COLUMNS.union(key for key in manifest.column_keys if "." in key) - {"run_id"}
        sql = _RUNS.format(of_runs=", ".join(map(literal, of_runs)), foresight=FORESIGHT)
        for run in results.query_arrow(sql).to_pylist():
            self.runs[run["stage"]].append(run)

        contenders = grouping.ablation_groups(manifest, self.runs["ablation"])
        if not self.runs["ablation"]:
            contenders += grouping.trial_groups(self.runs["confirm"] or self._best_trials())
        contenders += grouping.train_groups(manifest, self.runs["train"])
        self.groups = contenders + grouping.baseline_groups(manifest, self.runs["baseline"])
        grouping.name_groups(manifest, self.groups)
        ablation = manifest.experiment.get("ablation") or {}
        self.looks = len(seed_counts(ablation.get("seeds", 1), ablation.get("max_seeds")))
        """How often `ablation.max_seeds` lets a verdict be looked at."""
        self.markets = {fold: market for market, folds in manifest.walks.items() for fold in folds}
        """The market of each period of `walk_forward`."""
        self.rows = self._rows()

    def quantity(self, metric: str) -> Quantity:
        declared = (column for column in self.manifest.display.columns if column.name == metric)
        return next(declared, Quantity(name=metric, label=metric.replace("_", " ").capitalize()))

    def measure(self, data: DataSet) -> Quantity:
        """What rows on this data are scored in. Folds may differ in currency, so the whole is in shares."""
        named = {self.manifest.display.floor, self.manifest.display.ceiling}
        return (
            GAIN
            if data.is_whole and named <= set(self.manifest.baselines) and self._has_gain
            else self.objective
        )

    @cached_property
    def _has_gain(self) -> bool:
        """Single runs have no baselines beside them, and can be averaged only within one fold."""
        return bool(self.runs["baseline"]) or len({run["fold"] for g in self.groups for run in g.runs}) > 1

    def scale(self, data: DataSet, values: Iterable[float], digits: int = 4) -> Scale:
        return Scale(0.01, 1) if self.measure(data) == GAIN else scale_for(values, digits)

    @property
    def overview(self) -> list[DataSet]:
        """The data sets that tables lead with: all of them, or with folds the whole of each split."""
        return [data for data in self.rows if data.is_whole or not data.fold]

    def parts_of(self, whole: DataSet) -> list[DataSet]:
        return [data for data in self.rows if whole.is_whole and data.split == whole.split and data != whole]

    @property
    def objective(self) -> Quantity:
        return self.quantity(self.manifest.objective.metric)

    @property
    def choosing_split(self) -> str:
        """What the search chose by. Findings name their best by it too, and never by test data."""
        return "validate" if any(file.role == "validate" for file in self.manifest.data) else "train"

    @property
    def main_data(self) -> DataSet | None:
        if self.manifest.folds:  # They exist to judge by what was held out.
            return next((data for data in self.overview if self.contenders(data)), None)
        return min(self.rows, key=lambda data: data.split != self.choosing_split, default=None)

    @property
    def best(self) -> Row | None:
        """The variant with the best mean on `main_data`."""
        return max(self.contenders(self.main_data), key=lambda row: row.signed_score, default=None)

    @property
    def learns(self) -> bool:
        """Whether anything was fitted to the data, by training or by a search, and so may do worse on new."""
        trained = (run["env_steps"] for group in self.groups if not group.is_baseline for run in group.runs)
        return bool(self.runs["search"]) or any(trained)

    @property
    def judged(self) -> Row | None:
        """The best variant on the data that should judge it: any test data, if it has learned."""
        if (best := self.best) and self.learns and not self.manifest.folds:
            tests = (row for data in self.rows if data.split == "test" for row in self.contenders(data))
            return next((row for row in tests if row.group is best.group), best)
        return best

    @property
    def failed_runs(self) -> list[Record]:
        return [run for runs in self.runs.values() for run in runs if run["status"] == "failed"]

    @cached_property
    def searches(self) -> list[SearchResult]:
        return read_searches(self.results, self.runs, self.has_ended) if self.runs["search"] else []

    def contenders(self, data: DataSet | None) -> list[Row]:
        """The rows that have a score and aren't baselines."""
        return [row for row in self.rows[data] if row.scores and not row.group.is_baseline] if data else []

    def baselines_of(self, row: Row) -> list[Row]:
        """Those for the same data and the same problem: another plant's optimum is no measure."""
        return self._baselines.get((row.data, row.group.problem), [])

    def standings(self, data: DataSet) -> list[tuple[Row, Row]]:
        """Each variant, with each of its baselines as its reference, and that baseline.

        All but the optimum share one 5% chance of error.
        """
        pairs = [(row, other) for row in self.contenders(data) for other in self.baselines_of(row)]
        count = self.looks * max(1, sum(b.group.variant != self.manifest.display.ceiling for _, b in pairs))
        found = ((replace(row, reference=other, comparisons=count), other) for row, other in pairs)
        return [(row, other) for row, other in found if row.difference]

    @cached_property
    def _baselines(self) -> dict[tuple[DataSet, str | None], list[Row]]:
        served = {run.run_id: run.problems for run in self.manifest.planned if run.problems}
        found = defaultdict(list)
        for data, rows in self.rows.items():
            for row in (row for row in rows if row.scores and row.group.is_baseline):
                others = (problem for run in row.group.runs for problem in served.get(run["run_id"], ()))
                for problem in {row.group.problem, *others}:
                    found[data, problem].append(row)
        return found

    def _best_trials(self) -> list[Record]:
        leaders = {
            (search.name, trial.number)
            for search in self.searches
            for trial in search.ranked()[:TRIALS_SHOWN]
        }
        return [run for run in self.runs["search"] if (run["search"] or "", run["trial"]) in leaders]

    def _rows(self) -> dict[DataSet, list[Row]]:
        finals = [
            (group, DataSet(final["split"], final["data"], run["fold"] or ""), _seed(run), final)
            for group in self.groups
            for run in group.runs
            for final in run["final episodes"] or ()
        ]
        named = [DataSet(f.role, f.name, f.fold or "") for f in self.manifest.data if f.role in SPLITS]
        found = sorted({data for _, data, _, _ in finals})
        data_sets = sorted(dict.fromkeys([*named, *found]), key=lambda data: SPLITS.index(data.split))
        folds = {data: [data.fold] for data in data_sets}
        wholes: dict[DataSet, list[str]] = defaultdict(list)
        for data in (data for data in data_sets if data.fold and data.fold not in wholes[data.whole]):
            wholes[data.whole].append(data.fold)
        folds = dict(reversed(wholes.items())) | folds
        rows = {
            data: {g: Row(self, g, data, own) for g in self._scored_on(data)} for data, own in folds.items()
        }

        in_folds = defaultdict(list)
        for group, data, seed, final in finals:
            row = rows[data].setdefault(group, Row(self, group, data, [data.fold]))
            row.finals[seed] = _of_period(final) if data.fold in self.markets else final
            in_folds[group, data.whole, data.fold, seed].append(final)
        for (group, whole, fold, seed), own in in_folds.items():
            if fold and (summed := rows[whole].get(group)):
                summed.finals[fold, seed] = _means(own, only_shares=summed.in_shares)
        # Counted as planned, so that an interval doesn't widen as other variants finish.
        comparisons = self.looks * sum(group.reference is not None for group in self.groups)
        for data, by_group in rows.items():
            for group, row in by_group.items():
                if group.reference:
                    row.reference, row.comparisons = rows[data][group.reference], comparisons
        return {data: list(by_group.values()) for data, by_group in rows.items()}

    def _scored_on(self, data: DataSet) -> list[Group]:
        """Of the solved baselines, only the floor and the optimum are scored on a fold's training data."""
        ends = self.manifest.display.floor, self.manifest.display.ceiling
        held_out = any(file.role in SPLITS[1:] for file in self.manifest.data)
        if not (data.fold and data.split == "train" and held_out):
            return self.groups
        return [g for g in self.groups if not g.is_baseline or g.variant in ends or g.algorithm]


def _weights(results: Results, run: Record) -> object:
    """Of an .npz file, only the numbers count, since its text may hold the very settings that are varied."""
    policy = results.policy(run["run_id"])
    with suppress(ValueError, TypeError, EOFError, BadZipFile), np.load(io.BytesIO(policy)) as arrays:
        found = {name: np.asarray(array) for name, array in arrays.items()}
        return {name: array.tobytes() for name, array in found.items() if array.dtype.kind != "U"} or policy
    return policy


def _of_period(final: Record) -> Record:
    return final | {name: final[f"period_{name}"] for name in _SHARE_NAMES}


def _means(finals: Sequence[Record], only_shares: bool) -> Record:
    """One run's means over the series of a split."""
    names = [name for name in finals[0] if not only_shares or name in (*_SHARE_NAMES, *_PERIOD_GAINS)]
    numeric = [name for name in names if all(isinstance(final[name], float) for final in finals)]
    return {name: fmean(final[name] for final in finals) for name in numeric} | {
        "run_id": finals[0]["run_id"]
    }


def _seed(run: Record) -> int:
    return run["seed"] or 0
