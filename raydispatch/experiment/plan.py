"""Plans an experiment: its ablation's cells, the searches that they start from, and the runs it takes."""

import json
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice, product
from typing import Any

from raydispatch.core.errors import SettingError
from raydispatch.core.settings import dotted
from raydispatch.core.space import Choice, Dimension, holds
from raydispatch.experiment.folds import Inputs
from raydispatch.experiment.model import SCORED_ROLES, Ablation, Changes, Experiment

_MOST_BRANCHES_COUNTED = 10_000


@dataclass(frozen=True)
class Cell:
    """One variant at one point of the grid."""

    variant: str
    grid: Changes
    changes: Changes
    """The variant's settings apply first, and then the grid's."""
    search: str | None = None
    """It starts from the winner of the search of this name."""

    @property
    def name(self) -> str:
        return ", ".join([self.variant, *(f"{key}={shown(value)}" for key, value in self.grid.items())])


@dataclass(frozen=True)
class SearchPlan:
    """One search. A trial's settings are the experiment's, then `fixed`, then a point of `space`."""

    name: str
    """A search is named after its algorithm or, under `retune`, its cell. A new variant renames none."""
    algorithm: str | None
    """This is None where the system has no algorithms, or where the search chooses among them."""
    fixed: Changes
    space: dict[str, Dimension]
    start: tuple[Changes, ...]
    branch_key: str | None = None
    """This is the algorithm's key, if the search chooses the algorithm."""
    branches: Mapping[Any, tuple[str, ...]] | None = None
    """Each of those algorithms then maps to the other keys that apply to it."""
    held: Changes = field(default_factory=dict)
    """The value of each setting that a `when` names, in a trial that doesn't draw it."""
    temporary: tuple[str, ...] = ()
    """The keys of `fixed` that the ablation doesn't take over, from `ablation.searched_with`."""

    def propose(self, suggest: Callable[[str, Dimension], Any]) -> Changes:
        """Builds a point, asking `suggest` only for the keys that have an effect."""
        point: Changes = {}
        for key in self._order:
            if self._is_drawn(key, point):
                point[key] = suggest(key, self.space[key])
        return point

    def points(self) -> Iterator[Changes]:
        """Yields every point of a space that has a `size`."""
        return self._completions({}, self._order)

    @cached_property
    def size(self) -> int | None:
        """The number of different points, or None if there is no end to them."""
        deciding = [key for key in self._order if key in (self.branch_key, *self.held)]
        branches = list(islice(self._completions({}, deciding), _MOST_BRANCHES_COUNTED))
        others = [key for key in self.space if key not in deciding]
        sizes = [math.prod(self.space[k].size or 0 for k in others if self._is_drawn(k, b)) for b in branches]
        return sum(sizes) if all(sizes) and len(branches) < _MOST_BRANCHES_COUNTED else None

    @cached_property
    def _order(self) -> list[str]:
        """The keys as they are written, except that each follows those that decide whether it is drawn."""
        order = dict.fromkeys([self.branch_key] if self.branch_key else [])

        def place(key: str) -> None:
            if key in self.space and key not in order:
                for parent in self.space[key].when:
                    place(parent)
                order[key] = None

        for key in self.space:
            place(key)
        return list(order)

    def _is_drawn(self, key: str, earlier: Changes) -> bool:
        if (
            self.branches
            and self.branch_key in earlier
            and key not in self.branches[earlier[self.branch_key]]
        ):
            return False
        return not (when := self.space[key].when) or holds(when, self.held | earlier)

    def _completions(self, point: Changes, keys: Sequence[str]) -> Iterator[Changes]:
        if not keys:
            yield point
        elif not self._is_drawn(keys[0], point):
            yield from self._completions(point, keys[1:])
        else:
            for value in self.space[keys[0]].values:
                yield from self._completions(point | {keys[0]: value}, keys[1:])


@dataclass(frozen=True)
class Plan:
    """An experiment with its searches and cells worked out. `load_plan` makes it, and it is handed down."""

    experiment: Experiment
    searches: tuple[SearchPlan, ...]
    cells: tuple[Cell, ...]
    """There are none without an ablation."""
    searching: bool = True
    """False for a command that does a single run."""

    def search_of(self, cell: Cell) -> SearchPlan | None:
        return self._by_name.get(cell.search)

    @cached_property
    def _by_name(self) -> dict[str | None, SearchPlan]:
        return {search.name: search for search in self.searches}


def shown(value: Any) -> str:
    """Formats a setting's value as users write it."""
    return value if isinstance(value, str) else json.dumps(value, default=str).removesuffix(".0")


def cells_of(ablation: Ablation | None) -> Iterator[Cell]:
    """Yields every variant at the grid's first point, then at its second, and so on."""
    if ablation:
        for values in product(*ablation.grid.values()):
            point = dict(zip(ablation.grid, values, strict=True))
            for variant, changes in ablation.variants.items():
                yield Cell(variant, point, changes | point)


def make_plan(experiment: Experiment) -> Plan:
    cells = list(cells_of(experiment.ablation))
    if experiment.search is None:
        return Plan(experiment, (), tuple(cells))
    key = experiment.find_system().algorithm_key
    # The algorithm of a cell that names none. It has none if the search is to choose it.
    usual = {} if key is None or key in experiment.search.space else {key: dotted(experiment.build())[key]}
    searches: dict[str, SearchPlan] = {}
    planned = []
    for cell in cells or [Cell("", {}, {})]:
        algorithm = {key: cell.changes[key]} if key and key in cell.changes else usual
        temporary = experiment.ablation.searched_with.get(cell.variant) if experiment.ablation else None
        if temporary is not None or (experiment.ablation and experiment.ablation.retune):
            # Run ids rest on the search's name.
            name, fixed = replace(cell, grid=experiment.released(cell.grid)).name, algorithm | cell.changes
        else:
            name, fixed = next(map(shown, algorithm.values()), "search"), algorithm
        if name not in searches:
            search = _search(experiment, name, _workable(experiment, fixed | (temporary or {}), cell))
            searches[name] = replace(search, temporary=tuple(temporary or ()))
        planned.append(replace(cell, search=name if searches[name].space else None))
    return Plan(experiment, tuple(s for s in searches.values() if s.space), tuple(planned) if cells else ())


def _workable(experiment: Experiment, fixed: Changes, cell: Cell) -> Changes:
    """An algorithm that can't run on the experiment's settings is searched on those of its first cell."""
    try:
        experiment.build(fixed)
    except SettingError:
        return fixed | cell.changes
    return fixed


def _search(experiment: Experiment, name: str, fixed: Changes) -> SearchPlan:
    assert experiment.search is not None
    system = experiment.find_system()
    key = system.algorithm_key
    space = {k: dimension for k, dimension in experiment.search.space.items() if k not in fixed}

    def applying(algorithm: Changes) -> tuple[str, ...]:
        try:
            settings = experiment.build(fixed, algorithm)
        except SettingError:
            # The checks of the whole space say what is wrong, and where.
            return tuple(k for k in space if k != key)
        return tuple(k for k in space if k != key and experiment.applies(k, settings))

    algorithms = space.get(key or "")
    branches = None
    if key and isinstance(algorithms, Choice):
        branches = {value: applying({key: value}) for value in algorithms.values}
        used = {key}.union(*branches.values())
    else:
        used = {key or "", *applying({})}
    parents = {parent for dimension in space.values() for parent in dimension.when}
    settings = dotted(experiment.build()) | fixed if parents else {}
    held = {parent: settings.get(parent) for parent in parents}
    space = {k: space[k] for k in _reachable(space, [k for k in space if k in used], held)}
    if branches:
        branches = {value: tuple(k for k in keys if k in space) for value, keys in branches.items()}

    start: list[Changes] = []
    for point in experiment.search.start:
        if key in fixed and point.get(key, fixed[key]) != fixed[key]:
            continue
        keys = (key, *branches.get(point[key], ())) if branches and key in point else space
        kept = {k: value for k, value in point.items() if k in keys}
        if kept and kept not in start:
            start.append(kept)
    algorithm = shown(fixed[key]) if key in fixed else None
    return SearchPlan(name, algorithm, fixed, space, tuple(start), key if branches else None, branches, held)


def _reachable(space: Mapping[str, Dimension], keys: Collection[str], held: Changes) -> Collection[str]:
    """Leaves out each key whose condition no trial of this search can meet."""

    def can_hold(parent: str, wanted: Any) -> bool:
        drawn = space[parent].values if parent in keys else ()
        unsearched = [] if drawn and not space[parent].when else [held[parent]]
        return any(holds({parent: wanted}, {parent: value}) for value in (*drawn, *unsearched))

    kept = [key for key in keys if all(can_hold(*pair) for pair in space[key].when.items())]
    return keys if len(kept) == len(keys) else _reachable(space, kept, held)


@dataclass(frozen=True)
class StageCount:
    stage: str
    runs: int
    env_steps: int
    """These are counted before pruning, with any searched setting at the value that `settings` gives it."""


def count_runs(
    experiment: Experiment, plan: Plan | None = None, inputs: Inputs | None = None
) -> list[StageCount]:
    """Returns a row for each stage that has work to do. Folds count only with the `inputs` that hold them."""
    folds = list(inputs.folds.values()) if inputs else []
    each_fold, each_searched = len(folds) or 1, len(inputs.searched_folds) if inputs else 1
    plan = plan or make_plan(experiment)
    system, search, ablation = experiment.find_system(), experiment.search, experiment.ablation

    def stage(name: str, groups: Iterable[tuple[Any, int]]) -> StageCount:
        """Counts a stage from pairs of settings and the number of runs that they get."""
        times = each_searched if name in ("search", "confirm") else each_fold
        counts = [(times * runs, times * runs * system.planned_steps(settings)) for settings, runs in groups]
        return StageCount(name, sum(runs for runs, _ in counts), sum(steps for _, steps in counts))

    stages = []
    cells = [experiment.build(cell.changes) for cell in plan.cells] or [experiment.build()]
    if search:
        # No point is tried twice, so a small space has fewer trials.
        trials = [
            (experiment.build(s.fixed), min(search.planned_trials, s.size or search.planned_trials))
            for s in plan.searches
        ]
        stages.append(stage("search", ((settings, n * search.seed_count) for settings, n in trials)))
        stages.append(stage("confirm", ((settings, search.confirming_of(n)) for settings, n in trials)))
    if ablation:
        stages.append(stage("ablation", ((cell, ablation.max_seeds or ablation.seeds) for cell in cells)))
    elif not search:
        stages.append(stage("train", [(cells[0], 1)]))

    runs = steps = 0
    defaults = system.default_data()
    data_sets = sum(len(experiment.data.get(role, ())) or role in defaults for role in SCORED_ROLES)
    for name in experiment.baselines:
        if name in system.trained_baselines:
            changes = system.trained_baselines[name]
            settings = [_trained(experiment, cell, changes) for cell in _distinct(cells, system.problem)]
            trained = stage(name, ((each, ablation.seeds if ablation else 1) for each in settings))
            runs, steps = runs + trained.runs, steps + trained.env_steps
        else:
            if folds:
                data_sets = sum(len(f.baseline_series(name in experiment.gain_baselines())) for f in folds)
            runs += data_sets * len(_distinct(cells, partial(system.baseline_inputs, name)))
    stages.append(StageCount("baseline", runs, steps))
    return [each for each in stages if each.runs]


def _distinct(cells: Iterable[Any], inputs_of: Callable[[Any], Mapping[str, Any]]) -> list[Any]:
    return list({json.dumps(dict(inputs_of(cell)), sort_keys=True): cell for cell in cells}.values())


def _trained(experiment: Experiment, cell: Any, changes: Mapping[str, Any]) -> Any:
    try:
        return experiment.build(experiment.find_system().problem(cell), changes)
    except SettingError as error:
        raise experiment.error("baselines", f"one of them can't run with these settings: {error}") from None
