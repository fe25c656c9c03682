"""Checks all that can be checked without an experiment's data, and traces a refusal to its line."""

import json
import math
import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import cycle, islice, product
from typing import Any

from raydispatch.core.display import SHARE_OF_GAIN
from raydispatch.core.errors import InputError, SettingError, suggestion
from raydispatch.core.secret import as_stored
from raydispatch.core.settings import refuse_literal_secret
from raydispatch.core.space import Choice, holds
from raydispatch.experiment.clashes import error_of, find_clashes
from raydispatch.experiment.folds import Inputs
from raydispatch.experiment.model import Changes, Confirm, Experiment
from raydispatch.experiment.own_files import with_included_named
from raydispatch.experiment.plan import Cell, Plan, SearchPlan, cells_of, count_runs, make_plan, shown

MAX_CELLS = 10_000
MAX_RUNS = 1_000_000
_COMBINATIONS_TRIED = 3_000


Combination = dict[str, tuple[Any, str]]
"""Each setting that the user gave maps to its value, and the key of the file that gave it."""


def checked_plan(experiment: Experiment) -> Plan:
    """Checks an experiment and plans it. Each value takes its setting's type, so that 1e3 is 1000."""
    _check_size(experiment)
    _check_secrets(experiment)
    typed: dict[tuple[str, str], Any] = {}

    def try_all(combinations: Iterable[Combination]) -> None:
        for combination in combinations:
            settings = attempt(experiment, combination, experiment.from_defaults)
            for key, (value, _) in combination.items():
                if (key, repr(value)) not in typed:
                    typed[key, repr(value)] = _json_value(settings, key)

    def retyped(key: str, value: Any) -> Any:
        if isinstance(value, Choice):
            return Choice(retyped(key, value.values)).only_when(value.when)
        if isinstance(value, tuple):  # A setting's own list is a list, so these are a grid's or a choice's.
            return tuple(retyped(key, each) for each in value)
        return typed.get((key, repr(value)), value)

    def all_retyped(values: Mapping[str, Any]) -> Changes:
        return {key: retyped(key, value) for key, value in values.items()}

    try_all(unsearched(experiment))
    experiment = _with_typed_conditions(experiment.with_keys(all_retyped))
    _check_names(experiment)
    experiment = with_included_named(experiment)
    if experiment.has_folds:  # Only the share of gain adds up over folds, and it rests on these.
        needed = [name for name in experiment.gain_baselines() if name not in experiment.baselines]
        experiment = experiment.model_copy(update={"baselines": (*experiment.baselines, *needed)})
    plan = make_plan(experiment)
    if experiment.search and not plan.searches:
        raise experiment.error(
            "search.space",
            "nothing in it is left to search: each key is fixed by the ablation, has no effect with this "
            "algorithm, or has a `when` that never holds. Add another, or take the search out (search=null).",
        )
    searches = [(plan.search_of(cell), cell) for cell in plan.cells]
    takes_a_winner = any(search and search.space.keys() - cell.changes.keys() for search, cell in searches)
    if plan.searches and plan.cells and not takes_a_winner and experiment.revision > 1:
        raise experiment.error(
            "search.space",
            "the ablation's grid or variants set every key of it, so nothing would use the search's winner. "
            "Search another setting, or take the search out (search=null).",
        )
    check_run_count(plan)
    try:
        try_all(searched(experiment, plan, _COMBINATIONS_TRIED))
    except InputError:
        try_all(searched(experiment, plan, _COMBINATIONS_TRIED, experiment.from_defaults))
    experiment = experiment.with_keys(all_retyped)
    _check_lists(experiment)
    _check_starts(experiment)
    # The searched values get their types only from the plan's points, which may have changed some.
    return plan if repr(experiment.search) == repr(plan.experiment.search) else make_plan(experiment)


def _with_typed_conditions(experiment: Experiment) -> Experiment:
    """Checks each `when`. Its values take their settings' types, as do the choices that they must equal."""
    if not (search := experiment.search) or not any(each.when for each in search.space.values()):
        return experiment
    try:
        TopologicalSorter({key: each.when for key, each in search.space.items()}).prepare()
    except CycleError as error:
        circle = error.args[1]
        problem = f"the conditions go round in a circle ({' → '.join(circle)}). Remove one."
        raise experiment.error(f"search.space.{circle[0]}.when", problem) from None

    def typed(key: str, value: Any, where: str = "") -> Any:
        try:
            return _json_value(experiment.build({key: value}), key)
        except SettingError as error:
            if isinstance(value, list) and value:
                return [typed(key, each, where) for each in value]
            # A searched value may be valid only together with others.
            if where and not (key in search.space and value in search.space[key]):
                raise experiment.error(where, str(error)) from None
            return value

    space = dict(search.space)
    for key, dimension in search.space.items():
        where = f"search.space.{key}.when"
        if dimension.when and key == experiment.find_system().algorithm_key:
            raise experiment.error(where, "the algorithm is drawn first, so it can't have a condition.")
        for parent in (parent for parent in dimension.when if parent in space):
            if isinstance(drawn := space[parent], Choice):
                space[parent] = Choice(tuple(typed(parent, v) for v in drawn.values)).only_when(drawn.when)
            elif not drawn.size or drawn.size > MAX_CELLS:
                problem = f"{parent} has too many values to meet a condition. List its values, or add a step."
                raise experiment.error(where, problem)
        space[key] = space[key].only_when({k: typed(k, v, where) for k, v in dimension.when.items()})
    return experiment.model_copy(update={"search": search.model_copy(update={"space": space})})


def _json_value(settings: Any, key: str) -> Any:
    name, _, rest = key.partition(".")
    if isinstance(settings, dict):  # These are options.
        return _json_value(settings[name], rest) if rest else as_stored(settings[name])
    if rest:
        return _json_value(getattr(settings, name), rest)
    return settings.model_dump(mode="json", include={name})[name]


def _check_secrets(experiment: Experiment) -> None:
    """A study from before secrets were refused keeps those that it has, since its run ids rest on them."""
    section = experiment.find_system().settings
    stored = json.dumps(experiment._begun.experiment) if experiment._begun else ""

    def checked(values: Mapping[str, Any]) -> Changes:
        for key, value in values.items():
            given = value.values if isinstance(value, Choice) else value
            if (
                experiment.revision > 1
                or f"{json.dumps(key)}: {json.dumps(given, default=str)}" not in stored
            ):
                refuse_literal_secret(section, key, given)
        return dict(values)

    try:
        experiment.with_keys(checked)
    except SettingError as error:
        written = next((each for each in experiment._places if each.endswith(f".{error.key}")), "settings")
        raise InputError(f"{experiment.place(written).partition('=')[0]}: {error}") from None


def _check_size(experiment: Experiment) -> None:
    """Checks the limits by arithmetic alone, before anything is listed."""
    search, ablation = experiment.search, experiment.ablation
    cells = len(ablation.variants) * math.prod(map(len, ablation.grid.values())) if ablation else 0
    if cells > MAX_CELLS:
        raise experiment.error(
            "ablation.grid",
            f"the variants and the grid make {cells:,} cells, over the limit of {MAX_CELLS:,}. "
            "Use fewer values, or search these settings instead.",
        )
    searches = cells if ablation and (ablation.retune or ablation.searched_with) else 1
    runs = cells * (ablation.max_seeds or ablation.seeds) if ablation else 0
    if search:
        runs += searches * (search.planned_trials * search.seed_count + search.confirming_runs)
    _refuse_above(experiment, runs)


def check_run_count(plan: Plan, inputs: Inputs | None = None) -> None:
    _refuse_above(plan.experiment, sum(stage.runs for stage in count_runs(plan.experiment, plan, inputs)))


def _refuse_above(experiment: Experiment, runs: int) -> None:
    if runs > MAX_RUNS:
        ablation = experiment.ablation
        counts = (
            {"ablation.seeds": ablation.seeds, "ablation.max_seeds": ablation.max_seeds or 0}
            if ablation
            else {}
        )
        if search := experiment.search:
            counts |= {"search.budget" if search.budget else "search.trials": search.planned_trials}
            counts |= {
                "search.seeds": search.seed_count,
                "search.confirm.seeds": (search.confirm or Confirm()).seeds,
            }
        raise experiment.error(
            max(counts, key=counts.__getitem__, default="baselines"),
            f"the experiment plans {runs:,} runs, over the limit of {MAX_RUNS:,}. "
            "Use fewer trials, seeds or cells.",
        )


def _check_names(experiment: Experiment) -> None:
    system = experiment.find_system()
    known = [*system.baselines, *system.trained_baselines]
    for index, name in enumerate(experiment.baselines):
        if name not in known:
            listed = f"Its baselines are {', '.join(known)}." if known else "It has none."
            problem = f"{experiment.system} has no baseline {name}. {listed}{suggestion(name, known)}"
            raise experiment.error("baselines", problem, index)
    if (search := experiment.search) and (search.objectives or search.constraints):
        own = _layer(experiment.settings, "settings")
        metrics = [*attempt(experiment, own, lambda values: system.metrics(experiment.build(values)))]
        metrics += [SHARE_OF_GAIN] if experiment.gain_baselines() else []
        named = [("search.objective", each.metric) for each in search.objectives]
        named += [(f"search.constraints.{metric}", metric) for metric in search.constraints]
        for index, (key, metric) in enumerate(named):
            if metric not in metrics:
                problem = f"no metric {metric}. There are {', '.join(metrics)}.{suggestion(metric, metrics)}"
            elif (key, metric) in named[:index]:
                problem = f"{metric} is listed twice. Remove one."
            elif metric == SHARE_OF_GAIN != experiment.objective().metric:
                problem = f"{metric} is worked out only where it is the first objective. Make it that."
            else:
                continue
            raise experiment.error(key, problem, index if key == "search.objective" else None)


def _check_lists(experiment: Experiment) -> None:
    lists: dict[str, Iterable[Any]] = {"baselines": experiment.baselines}
    if experiment.search:
        space = experiment.search.space
        lists |= {f"search.space.{key}": d.values for key, d in space.items() if isinstance(d, Choice)}
    if experiment.ablation:
        lists |= {f"ablation.grid.{key}": values for key, values in experiment.ablation.grid.items()}
    for key, values in lists.items():
        seen = set()
        for index, value in enumerate(values):
            if (text := json.dumps(value, default=str)) in seen:
                raise experiment.error(key, f"{shown(value)} is listed twice. Remove one.", index)
            seen.add(text)


def _check_starts(experiment: Experiment) -> None:
    if experiment.search is None:
        return
    space, system = experiment.search.space, experiment.find_system()
    for index, point in enumerate(experiment.search.start):
        for key, value in point.items():
            if key in space and value not in space[key]:
                problem = f"{shown(value)} is outside search.space.{key}. Change it, or widen the space."
            elif key not in space and key != system.algorithm_key:
                problem = "this setting isn't searched. Add it to search.space, or move it to settings."
            elif key in space and not holds({k: v for k, v in space[key].when.items() if k in point}, point):
                problem = f"this point doesn't meet search.space.{key}.when. Take the setting out of it."
            else:
                continue
            raise experiment.error(f"search.start.{index}.{key}", problem)


def _layer(changes: Mapping[str, Any], where: str) -> Combination:
    return {key: (value, f"{where}.{key}") for key, value in changes.items()}


def _cell_layer(experiment: Experiment, cell: Cell) -> Combination:
    grid = experiment.ablation.grid if experiment.ablation else {}
    points = {k: (value, f"ablation.grid.{k}.{grid[k].index(value)}") for k, value in cell.grid.items()}
    return _layer(cell.changes, f"ablation.variants.{cell.variant}") | points


def unsearched(experiment: Experiment) -> Iterator[Combination]:
    """Yields the experiment's own settings, and each cell's."""
    base = _layer(experiment.settings, "settings")
    yield base
    for cell in cells_of(experiment.ablation):
        yield base | _cell_layer(experiment, cell)


def searched(
    experiment: Experiment,
    plan: Plan,
    budget: int,
    test: Callable[[Changes], Any] | None = None,
    notes: list[str] | None = None,
) -> Iterator[Combination]:
    """Yields points of each search, alone and under each of its cells: about `budget` of them at most.

    Where the budget allows, that is every combination of the choices and the ends of the ranges.
    Otherwise it is each of those values at least once, in a seeded shuffle of combinations.
    Points that fail `test` because searched settings clash are left out, and `notes` is told of them.
    """
    base = _layer(experiment.settings, "settings")
    each = max(2, budget // (len(plan.searches) + len(plan.cells) or 1))
    cells: dict[str | None, list[Combination]] = {}
    for cell in plan.cells:
        cells.setdefault(cell.search, []).append(_cell_layer(experiment, cell))
    covered: set[str] = set()
    for search in plan.searches:
        own = cells.get(search.name, [])
        fixed = {k: (own[0] if own else {}).get(k, (v, f"settings.{k}")) for k, v in search.fixed.items()}
        fixed |= _layer({key: search.fixed[key] for key in search.temporary}, "ablation.searched_with")
        points = _points(search, each, every_value=not covered >= set(search.space))
        covered.update(search.space)

        def test_point(point: Changes, held: Changes = experiment.settings | search.fixed) -> None:
            if test:
                test(held | point)

        clashes = find_clashes(search, [*map(values_of, points)] if test else [], test_point)
        if notes is not None:
            notes += clashes.notes
        points = [point for index, point in enumerate(points) if index not in clashes.skipped]
        points += [_layer(point, "search.space") for point in clashes.valid[:each]]
        points += [_completed(start, points, test_point) for start in search.start]
        yield from (base | fixed | point for point in points)
        turns = cycle(points)
        for layer in own:
            if not layer.items() <= fixed.items():
                yield from (base | fixed | point | layer for point in islice(turns, min(each, len(points))))


def _completed(start: Changes, points: list[Combination], test: Callable[[Changes], Any]) -> Combination:
    """A starting point is tried with whatever the search might add to it."""
    written = _layer(start, "search.start")
    valid = (point for point in points if not error_of(test, values_of(point) | start))
    return next(valid, points[0] if points else {}) | written


def _points(search: SearchPlan, most: int, every_value: bool) -> list[Combination]:
    probes = {key: dimension.probes() for key, dimension in search.space.items()}
    if math.prod(map(len, probes.values())) <= most:
        rows = list(product(*(range(len(values)) for values in probes.values())))
    else:
        count = max(most, *map(len, probes.values())) if every_value else most
        shuffle = random.Random(0)
        columns = [shuffle.sample([i % len(v) for i in range(count)], count) for v in probes.values()]
        rows = list(zip(*columns, strict=True))

    def origin(key: str, index: int) -> str:
        if isinstance(search.space[key], Choice):
            return f"search.space.{key}.{index}"
        return f"search.space.{key}" + {0: ".low", len(probes[key]) - 1: ".high"}.get(index, "")

    points = []
    for row in rows:
        indices = dict(zip(probes, row, strict=True))
        point = search.propose(lambda key, _: probes[key][indices[key]])  # noqa: B023 (called at once)
        points.append({key: (value, origin(key, indices[key])) for key, value in point.items()})
    return points


def values_of(combination: Combination) -> Changes:
    return {key: value for key, (value, _) in combination.items()}


def attempt(experiment: Experiment, combination: Combination, test: Callable[[Changes], Any]) -> Any:
    """Returns what `test` makes of the settings. Its refusal gains the lines that led to it."""
    try:
        return test(values_of(combination))
    except SettingError as error:
        raise _traced(experiment, combination, test, error) from None


def _traced(
    experiment: Experiment, combination: Combination, test: Callable[[Changes], Any], error: SettingError
) -> InputError:
    if error.key.partition(".")[0] == "data" and error.key not in combination:
        return experiment.error(error.key, error.problem)

    def matters(key: str) -> bool:
        try:
            test({k: value for k, value in values_of(combination).items() if k != key})
        except InputError as other:
            return not isinstance(other, SettingError) or other.key != error.key
        return True

    culprits = [key for key in reversed(combination) if key == error.key or matters(key)]
    culprits.sort(key=lambda key: key != error.key)
    if not culprits:
        return InputError(f"{experiment.place('settings')}: {error}")
    origin = combination[culprits[0]][1]
    message = f"{experiment.place(origin)}: {error}"
    if isinstance(combination[culprits[0]][0], int | float | str) and "valid tuple" in message:
        listed = origin.startswith(("search.space", "ablation.grid"))
        example = "a list of lists here, such as [[1], [1, 2]]" if listed else "it as [1, 2]"
        message = f"{message.replace('a valid tuple', 'a list')} Write {example}."
    elif origin == f"search.space.{error.key}":
        message += " The range includes it: give the range a step, or list the values."
    others = [
        f"{key}={shown(combination[key][0])} ({experiment.place(combination[key][1]).rpartition(', ')[2]})"
        for key in culprits
        if key != error.key
    ]
    return InputError(f"{message} This arises with {' and '.join(others)}." if others else message)
