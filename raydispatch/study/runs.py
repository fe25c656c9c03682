"""Makes the runs that an experiment asks for, with their seeds and ids, and the task that fills each.

Seeds and ids are functions of the experiment alone, so that a study can be resumed.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from raydispatch.core.declarations import hashed_values
from raydispatch.core.errors import SettingError
from raydispatch.core.settings import dotted
from raydispatch.experiment.data import Inputs, check_settings, warnings_withheld
from raydispatch.experiment.model import Changes
from raydispatch.experiment.plan import Cell, Plan, SearchPlan, shown
from raydispatch.results.manifest import PlannedRun, Stage, problem_key
from raydispatch.results.records import WALKER, Run
from raydispatch.study.tasks import Task, TaskResult

_STREAMS = ("search", "confirm", "ablation", "sampler")
_SEEDS_PER_STREAM = 2**31 // len(_STREAMS)


def derived_seed(seed: int, stream: str, index: int) -> int:
    """Returns a seed below 2**31. No two streams share one, and none repeats within a stream."""
    start, stride = (int(_digest(seed, stream, part), 16) for part in ("start", "stride"))
    return (start + index * (stride | 1)) % _SEEDS_PER_STREAM * len(_STREAMS) + _STREAMS.index(stream)


def run_id(stage: str, *what: Any) -> str:
    """Joins the stage and a hash of whatever tells this run from its others."""
    return f"{stage}-{_digest(*what)[:12]}"


def _digest(*what: Any) -> str:
    return hashlib.sha256(json.dumps(what, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class ComparisonRuns:
    """The ablation and the baselines, as far as the winners so far decide them."""

    runs: list[Run]
    planned: list[PlannedRun]
    """There is an entry, but no id, for each ablation run that still waits for a winner."""


class RunMaker:
    """Ids rest on what the user wrote, not on defaults, so that a study resumes under a later version."""

    def __init__(self, plan: Plan, inputs: Inputs) -> None:
        self._plan, self._experiment, self._inputs = plan, plan.experiment, inputs
        self._system = plan.experiment.find_system()
        folds = inputs.searched_folds
        self.pruning_folds = folds[:-1:2] + folds[-1:]
        """Trials are pruned by their mean over these folds: just over half, taken evenly, and run first."""
        self.searched_folds = list(dict.fromkeys([*self.pruning_folds, *folds]))

    def check(self, settings: Any) -> None:
        """Raises `SettingError` if a trial's settings don't go with the data."""
        with warnings_withheld():
            for fold in self._inputs.by_fold().values():
                check_settings(self._experiment, settings, fold)

    def single(self, seed: int, variant: str | None = None, fold: str | None = None) -> Run:
        changes = self._experiment.single_run(variant)
        return self._copy(self._run("train", changes, variant=variant), fold, seed, variant, changes, seed)

    def of_trial(
        self, stage: Stage, search: SearchPlan, variant: str | None, number: int, point: Changes, seeds: range
    ) -> list[Run]:
        """`seeds` says which of the stage's seeds the runs have."""
        first = self._run(stage, search.fixed | point, search=search.name, variant=variant, trial=number)
        return [
            self._copy(first, fold, seed, search.name, number, seed)
            for seed in (derived_seed(self._experiment.seed, stage, index) for index in seeds)
            for fold in self.searched_folds
        ]

    def comparison(
        self, winners: Mapping[str, Changes], seed_counts: Mapping[str, int] | None = None
    ) -> ComparisonRuns:
        """Makes the ablation and the baselines, from the settings of each search that has a winner.

        A cell has `ablation.seeds`, unless `seed_counts` gives another number under its name.
        """
        plan, experiment, ablation = self._plan, self._experiment, self._experiment.ablation
        single = not ablation and not plan.searches
        seeds = [experiment.seed] if single else self._seeds("ablation", ablation.seeds if ablation else 1)
        folds = list(self._inputs.by_fold())
        runs = [self.single(experiment.seed, fold=fold) for fold in folds] if single else []
        planned = [PlannedRun(stage="train", run_id=r.run_id, seed=r.seed, fold=r.fold) for r in runs]
        baselines: dict[str, tuple[Run, set[str]]] = {}
        for cell in plan.cells or [Cell("", {}, {}, search.name) for search in plan.searches or [_NO_SEARCH]]:
            search = plan.search_of(cell) or _NO_SEARCH
            undecided = set() if search.name in winners else set(search.space) - set(cell.changes)
            waits = search is not _NO_SEARCH and search.name not in winners
            won = search.fixed | winners.get(search.name, {})
            changes = {key: won[key] for key in won if key not in search.temporary} | cell.changes
            if ablation:
                entry = PlannedRun(stage="ablation", variant=cell.variant, cell=cell.grid)
                first = None if waits else self._of_cell(cell, changes)
                own = self._seeds("ablation", seed_counts[cell.name]) if seed_counts else seeds
                for seed, fold in product(own, folds):
                    run = first and self._copy(first, fold, seed, cell.variant, changes, seed)
                    names = {"run_id": run and run.run_id, "seed": seed, "fold": fold}
                    planned.append(entry.model_copy(update=names))
                    runs += [run] if run else []
            for run, problem in self._baselines(changes, undecided, seeds):
                baselines.setdefault(run.run_id, (run, set()))[1].add(problem)
        planned += [
            PlannedRun(
                stage="baseline",
                run_id=name,
                variant=run.variant,
                seed=run.seed,
                fold=run.fold,
                problems=(*sorted(served),),
            )
            for name, (run, served) in baselines.items()
        ]
        return ComparisonRuns([run for run, _ in baselines.values()] + runs, planned)

    def _of_cell(self, cell: Cell, changes: Changes) -> Run:
        try:
            return self._run("ablation", changes, variant=cell.variant)
        except SettingError:
            # A winner that the checks didn't foresee clashes with this cell. Its runs will fail, saying how.
            settings = dotted(self._experiment.build()) | changes
            return Run(run_id="", stage="ablation", variant=cell.variant, settings=settings)

    def _baselines(
        self, changes: Changes, undecided: set[str], seeds: list[int]
    ) -> Iterator[tuple[Run, str]]:
        """Yields a cell's baselines, but for those that depend on a setting that is still being searched."""
        experiment, system = self._experiment, self._system
        if not experiment.baselines:
            return
        try:
            settings = experiment.build(changes)
        except SettingError:
            return
        problem = system.problem(settings)
        for name in experiment.baselines:
            own = system.trained_baselines.get(name)
            inputs = dict(problem if own is not None else system.baseline_inputs(name, settings))
            if undecided & set(inputs):
                continue
            what = (name, self._key(inputs))
            # An input that is left out for doing nothing here must not fall back to the experiment's value.
            inherited = system.baseline_inputs(name, experiment.build()) if own is None else {}
            reset = {key: changes[key] for key in inherited if key in changes}
            try:
                first = self._run("baseline", reset | inputs | dict(own or {}), variant=name)
            except SettingError:  # These inputs go only with the cell's other settings.
                first = self._run("baseline", changes | dict(own or {}), variant=name)
            folds = self._inputs.by_fold()
            if own is not None:
                runs = [self._copy(first, fold, seed, *what, seed) for seed, fold in product(seeds, folds)]
            else:
                everywhere = not self._inputs.folds or name in experiment.gain_baselines()
                runs = [
                    self._copy(replace(first, algorithm=None), fold, None, *what, data=s.name)
                    for fold, given in folds.items()
                    for s in given.baseline_series(on_training_data=everywhere)
                ]
            yield from ((run, self._key(problem)) for run in runs)

    def _key(self, values: Mapping[str, Any]) -> str:
        return problem_key(hashed_values(self._system.settings, values))

    def _seeds(self, stream: str, count: int) -> list[int]:
        return [derived_seed(self._experiment.seed, stream, index) for index in range(count)]

    def _copy(self, run: Run, fold: str | None, seed: int | None, *what: Any, data: str | None = None) -> Run:
        """Gives a run its fold, its seed, and an id from the fold and from `what` tells it from others."""
        experiment = self._experiment
        parts = [experiment.released(p) if isinstance(p, dict) else p for p in (experiment.settings, *what)]
        name = run_id(
            run.stage, experiment.name, *parts, *(each for each in (data, fold) if each is not None)
        )
        notes = {} if data is None else {"data": data}
        if self._inputs.walks and run.search is None:
            notes[WALKER] = run_id(run.stage, *parts)
        return replace(run, run_id=name, seed=seed, fold=fold, notes=notes)

    def _run(self, stage: Stage, changes: Changes, **columns: Any) -> Run:
        settings = self._experiment.build(changes)
        values, key = dotted(settings), self._system.algorithm_key
        return Run(
            run_id="",
            stage=stage,
            algorithm=shown(values[key]) if key and self._experiment.applies(key, settings) else None,
            problem=self._key(self._system.problem(settings)),
            settings=values,
            **columns,
        )


_NO_SEARCH = SearchPlan("", None, {}, {}, ())


def baseline_data(run: Run) -> str | None:
    """Names the one series that a baseline was run on. It is None for a training or a solve."""
    return run.notes.get("data")


def keeps_steps(run: Run) -> bool:
    return run.stage not in ("search", "confirm")


def task_of(run: Run, inputs: Inputs, **options: Any) -> Task:
    data = baseline_data(run)
    return Task(
        run.run_id,
        run.settings,
        seed=run.seed or 0,
        baseline=run.variant if data else None,
        evaluate_on=(data,) if data else tuple(series.name for series in inputs.of(run.fold).test),
        fold=run.fold,
        keep_steps=keeps_steps(run),
        **options,
    )


def testing_task(run: Run, inputs: Inputs, policy: bytes) -> Task:
    """Returns the task that scores a finished run's policy on its test data."""
    saved = next((episode.checkpoint_steps for episode in run.episodes if episode.final), None)
    return task_of(run, inputs, policy=policy, env_steps=run.env_steps, checkpoint_steps=saved)


def filled(run: Run, result: TaskResult) -> Run:
    assert result.status != "running"
    return replace(
        run,
        status=result.status,
        error=result.error,
        env_steps=result.env_steps,
        seconds=result.seconds,
        node=result.node or None,
        episodes=result.episodes,
        policy=result.policy,
        diagnostics=result.diagnostics,
        log=result.log,
        notes={**run.notes, **result.notes},
    )
