"""Gives more seeds, under `ablation.max_seeds`, to the variants whose verdict is still open."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from raydispatch.core.statistics import Sample, contrast, on_shared_seeds, seed_counts, verdict, weigh_markets
from raydispatch.experiment.folds import Inputs
from raydispatch.experiment.plan import Plan
from raydispatch.results.manifest import PlannedRun
from raydispatch.results.records import Run


class SeedCounts:
    """Looks at a verdict only once the variant and its reference have finished all the seeds of a look.

    The counts follow from the runs' scores alone, so a resumed study comes to the same ones.
    """

    def __init__(self, plan: Plan, inputs: Inputs) -> None:
        experiment, ablation = plan.experiment, plan.experiment.ablation
        self._looks = seed_counts(ablation.seeds, ablation.max_seeds) if ablation else [1]
        self._cells, self._variants = plan.cells, len(ablation.variants) if ablation else 1
        self._folds = len(inputs.by_fold())
        self._markets = {fold: market for market, folds in inputs.walks.items() for fold in folds}
        roles = {role for fold in inputs.by_fold().values() for role, _ in fold.splits()}
        self._split = next(role for role in ("test", "validate", "train") if role in roles)
        self._ends = experiment.gain_baselines() if inputs.folds else ()
        self.metric = experiment.find_system().objective(experiment.build()).metric
        self.of_cell = {cell.name: self._looks[0] for cell in plan.cells}
        self._runs: dict[str, list[str | None]] = defaultdict(list)
        self._baselines: dict[tuple[str | None, str, str | None], list[str | None]] = defaultdict(list)
        self._ended: dict[str | None, tuple[Run, dict[str, float]]] = {}
        self._settled: set[str] = set()

    def expect(self, planned: Sequence[PlannedRun]) -> None:
        """Takes the ablation's runs, cell by cell and seed by seed, and the baselines."""
        self._runs.clear()
        self._baselines.clear()
        ablation = (run.run_id for run in planned if run.stage == "ablation")
        for name, seeds in self.of_cell.items():
            self._runs[name] = [next(ablation) for _ in range(seeds * self._folds)]
        for run in (run for run in planned if run.stage == "baseline" and run.variant in self._ends):
            for problem in run.problems:
                self._baselines[run.variant, problem, run.fold].append(run.run_id)

    def end(self, run: Run) -> None:
        if len(self._looks) > 1 and run.stage in ("ablation", "baseline"):
            finals = (
                e for e in run.episodes if e.final and e.split == self._split and self.metric in e.metrics
            )
            bare = Run(run_id=run.run_id, stage=run.stage, seed=run.seed, fold=run.fold, problem=run.problem)
            self._ended[run.run_id] = bare, {episode.data: episode.metrics[self.metric] for episode in finals}

    def extend(self) -> bool:
        """Raises the count of each open variant and of its reference. Returns whether any rose."""
        before = dict(self.of_cell)
        comparisons = len(self._looks) * (len(self._cells) - len(self._cells) // self._variants)
        for index, cell in enumerate(self._cells if len(self._looks) > 1 else ()):
            reference, seeds = self._cells[index - index % self._variants], self.of_cell[cell.name]
            if cell is reference or cell.name in self._settled or seeds == self._looks[-1]:
                continue
            ours, theirs = (self._samples(each.name, seeds) for each in (cell, reference))
            if ours is None or theirs is None:
                continue
            if any(_is_open(ours[data], theirs[data], comparisons) for data in ours.keys() & theirs.keys()):
                self.of_cell[cell.name] = seeds = self._looks[self._looks.index(seeds) + 1]
                self.of_cell[reference.name] = max(self.of_cell[reference.name], seeds)
            else:
                self._settled.add(cell.name)
        return self.of_cell != before

    def _samples(self, cell: str, seeds: int) -> dict[str, Sample] | None:
        """Returns the scores that `table` gives verdicts on, by data set, or None while some are to come."""
        samples: dict[str, dict[Any, float]] = defaultdict(dict)
        parts = {}
        for run_id in self._runs[cell][: seeds * self._folds]:
            if run_id not in self._ended:
                return None
            run, scores = self._ended[run_id]
            if run.fold is None:
                for data, score in scores.items():
                    samples[data][run.seed] = score
            elif (gains := self._gains(run, scores)) is None:
                return None
            elif gains and run.fold in self._markets:
                parts[run.fold, run.seed] = gains[0]
            elif shares := [gain / possible for gain, possible in gains if possible]:
                parts[run.fold, run.seed] = fmean(shares), 1.0
        return (
            {"whole": weigh_markets(parts, self._markets if self._ends else {})} if parts else dict(samples)
        )

    def _gains(self, run: Run, scores: dict[str, float]) -> list[tuple[float, float]] | None:
        """Returns what was gained on each data set, and what could have been."""
        if not self._ends:
            return [(score, 1.0) for score in scores.values()]
        run_ids = [self._baselines[name, run.problem or "", run.fold] for name in self._ends]
        if not all(own and all(each in self._ended for each in own) for own in run_ids):
            return None
        floor, best = ({d: v for each in own for d, v in self._ended[each][1].items()} for own in run_ids)
        return [(scores[d] - floor[d], best[d] - floor[d]) for d in scores if d in floor and d in best]


def _is_open(ours: Sample, theirs: Sample, comparisons: int) -> bool:
    if not ours.keys() & theirs.keys():
        return False
    difference = contrast([1, -1], on_shared_seeds([ours, theirs]))
    return verdict(difference, comparisons, maximise=True) in ("not distinguishable", "")
