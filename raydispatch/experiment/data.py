"""Reads an experiment's files and DataFrames, and checks them against its settings."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain, product
from pathlib import Path
from typing import Any, cast

from raydispatch.core.display import WHOLE
from raydispatch.core.errors import InputError, SettingError, suggestion
from raydispatch.experiment.checking import (
    Combination,
    attempt,
    check_run_count,
    searched,
    unsearched,
    values_of,
)
from raydispatch.experiment.earlier import fetch_trials, role_of
from raydispatch.experiment.folds import Inputs, periods, walks_of
from raydispatch.experiment.model import FOLD_KEYS, SCORED_ROLES, Changes, Experiment, WalkForward
from raydispatch.experiment.no_effect import without_effect
from raydispatch.experiment.plan import Plan, make_plan
from raydispatch.experiment.reading import data_files
from raydispatch.experiment.starting import fetch_policy
from raydispatch.experiment.tree import Frame, Node
from raydispatch.series.model import Schema, Series
from raydispatch.series.overlap import describe_overlap, shared_steps
from raydispatch.series.read import DataSource, read_series
from raydispatch.series.text import read_bytes
from raydispatch.systems.contract import STARTING_POLICY, Data

DataByRole = Mapping[str, DataSource | Sequence[DataSource | Mapping[str, Any]] | Mapping[str, Any]]
"""Each role, such as `train` or `test`, takes a file or a DataFrame, or a list of them. `folds` and
`walk_forward` take what they do in the file, with a DataFrame wherever a file may stand."""

MAX_FILE_BYTES = 50 * 2**20
MAX_FOLDS = 500
_COMBINATIONS_TRIED = 200
_FRAME_LABEL = "<DataFrame {}>"
_ByRole = dict[str, tuple[Series, ...]]
_Split = tuple[str, str | None, _ByRole]
"""A fold's key in the file, the name that it is given there, and its series."""


def take_frames(root: Node) -> dict[str, Any]:
    """Replaces each DataFrame under the tree's `data` with a label, and returns them by label.

    A frame is named by its `attrs["name"]`, or else by its role and position: `test`, `test-2` and so on.
    """
    frames: dict[str, Any] = {}
    labels: dict[int, str] = {}
    positions: Counter[str] = Counter()
    for (*above, role), node in data_files(root):
        frame = node.value.table if isinstance(node.value, Frame) else None
        if not (above and id(frame) in labels):  # A frame keeps its name from fold to fold.
            positions[role] += 1
        if frame is not None:
            name = frame.attrs.get("name") or (f"{role}-{positions[role]}" if positions[role] > 1 else role)
            node.value = node.text = labels.setdefault(id(frame), _FRAME_LABEL.format(name))
            if frames.setdefault(node.text, frame) is not frame:
                raise node.error(
                    f"data.{role}", f"two DataFrames are called {name}. Change one's attrs['name']."
                )
    return frames


@dataclass(frozen=True)
class StoredData:
    """The copies that a study keeps, which stand in for the files that its experiment names."""

    series: Mapping[str, Series] = field(default_factory=dict)
    """By the path that the experiment gives."""
    files: Mapping[str, bytes] = field(default_factory=dict)
    """By role."""
    walked: Sequence[dict[str, tuple[Series, ...]]] = ()
    """The folds of `walk_forward`, whose files are kept only as periods."""
    sources: Mapping[str, str] = field(default_factory=dict)


def load_data(experiment: Experiment, plan: Plan | None = None, stored: StoredData | None = None) -> Inputs:
    """Reads an experiment's files and DataFrames, and checks them against the settings that it can reach.

    Args:
        experiment: A checked experiment.
        plan: Its plan, if the caller has it.
        stored: What need not be read, when a study is resumed.

    Returns:
        The series and files, with the test data kept apart.

    Example:
        >>> inputs = load_data(load_experiment("quickstart"))
    """
    plan = plan or make_plan(experiment)
    inputs = _Reader(experiment, _schemas(experiment, plan), stored or StoredData()).inputs()
    if inputs.folds:
        _check_search(plan, inputs)
        check_run_count(plan, inputs)
    inputs = _tried_with_settings(experiment, plan, inputs)

    pairs = (pair for fold in inputs.by_fold().values() for pair in product(fold.data.scored(), fold.test))
    overlaps = [describe_overlap(seen, test) for (_, seen), test in pairs]
    for warning in dict.fromkeys(filter(None, [*inputs.without_effect, *overlaps])):
        logging.getLogger(__name__).warning("Warning: %s", warning)
    for note in inputs.clashes if plan.searching else ():
        logging.getLogger(__name__).warning("Note: %s", note)
    return inputs


def _combinations(
    experiment: Experiment, plan: Plan, test: Callable[[Changes], Any], clashes: list[str] | None = None
) -> Iterator[Combination]:
    """Yields a sample of the settings that runs can have, without searched ones that clash under `test`."""
    yield from unsearched(experiment)
    yield from searched(experiment, plan, _COMBINATIONS_TRIED, test, clashes)


def _schemas(experiment: Experiment, plan: Plan) -> dict[str, Schema]:
    """Each file is read once, with every column that any run needs."""
    system, build = experiment.find_system(), experiment.from_defaults
    schemas: dict[str, Schema] = {}
    for combination in _combinations(experiment, plan, build):
        for role, schema in system.schemas(build(values_of(combination))).items():
            schemas[role] = _joined(schemas.get(role, schema), schema)
    return schemas | {role: schemas["train"] for role in SCORED_ROLES if role not in schemas}


def _joined(one: Schema, other: Schema) -> Schema:
    columns = {column.name: column for column in one.columns}
    columns |= {each.name: each for each in other.columns if each.required or each.name not in columns}
    if other.optional and other.optional not in (one.optional or ""):
        one = replace(one, optional="|".join(filter(None, [one.optional, other.optional])))
    return replace(one, columns=tuple(columns.values()))


class _Reader:
    """Reads each of an experiment's files once, and deals the series out to their roles and folds."""

    def __init__(self, experiment: Experiment, schemas: Mapping[str, Schema], stored: StoredData) -> None:
        self.experiment, self.schemas, self.stored = experiment, schemas, stored
        self.sources = dict(stored.sources)
        self.series = cache(self._series)

    def inputs(self) -> Inputs:
        experiment, stored = self.experiment, self.stored
        # A submitted job brings the policies that it goes on from as files: their study may be out of reach.
        policies = [role for role in experiment.files if role.startswith(STARTING_POLICY)]
        file_roles = [*experiment.find_system().file_roles, *policies]
        _check_paths(experiment, [*self.schemas, *file_roles], stored)
        unread = (role for role in file_roles if role in experiment.data and role not in stored.files)
        files = {**stored.files, **{role: _bytes(experiment, role) for role in unread}}

        shared = self.by_role(
            {role: own for role, own in experiment.files.items() if role not in files}, "data"
        )
        if not experiment.has_folds:
            shared = _default_series(experiment) | shared
            if experiment.revision > 1:  # An older study goes on, and its report has a caution.
                _refuse_repeats(experiment, "data.test", shared)
        splits = _named_folds(experiment, [*self.listed_folds(), *self.walked_folds()])
        folds = {name: inputs_of(shared | own, files) for name, own in splits.items()}
        walked = dict(list(folds.items())[len(experiment.folds) :])
        walks = walks_of(walked) if experiment.revision > 1 else {}
        return replace(inputs_of(shared, files), folds=folds, walks=walks, sources=self.sources)

    def listed_folds(self) -> Iterator[_Split]:
        for index, fold in enumerate(self.experiment.folds):
            yield f"data.folds.{index}", fold.name, self.by_role(fold.files, f"data.folds.{index}")

    def walked_folds(self) -> Iterator[_Split]:
        yield from (("data.walk_forward", None, own) for own in self.stored.walked)
        for index, walk in enumerate(() if self.stored.walked else self.experiment.walks):
            where = f"data.walk_forward.{index}"
            files = [self.series(path, self.schemas["train"]) for path in walk.files]
            pieces = _periods(walk, files, self.experiment.place(where))
            for number in range(1, len(pieces)):
                before = tuple(pieces[max(0, number - walk.train) : number])
                yield where, None, {"train": before, "test": (pieces[number],)}

    def by_role(self, paths: Mapping[str, Sequence[str]], where: str) -> _ByRole:
        series = {
            role: tuple(self.series(path, self.schemas[role]) for path in paths[role]) for role in paths
        }
        _check_distinct(self.experiment, series, paths, where)
        return series

    def _series(self, path: str, schema: Schema) -> Series:
        if (series := self.stored.series.get(path)) is None:
            name = path.removeprefix("<DataFrame ").removesuffix(">")
            series = read_series(self.experiment._frames.get(path, path), schema, name=name)
        for name in (c.name for c in schema.columns if c.required and c.name not in series.columns):
            raise InputError(f"The study's copy of {series.name} has no column {name}. Start another study.")
        self.sources.setdefault(series.name, path)
        return series


def _tried_with_settings(experiment: Experiment, plan: Plan, inputs: Inputs) -> Inputs:
    """Checks the settings against every fold, and adds what the runs take from other studies."""
    system, folds = experiment.find_system(), inputs.by_fold().values()
    files = cast(dict[str, bytes], inputs.data.files)  # Every fold's `Data` has this one dict.
    tests = [test for fold in folds for test in fold.test]
    for out in experiment.search.learn_from if experiment.search and plan.searching else ():
        if role_of(out) not in files:
            files[role_of(out)] = fetch_trials(out, experiment, tests)
    passed: set[str] = set()

    def check(values: Changes) -> None:
        if repr(values) in passed:
            return
        settings = experiment.from_defaults(values)
        if (source := system.starts_from(settings)) and source.role not in files:
            files[source.role] = fetch_policy(source, experiment.system, tests)
        for fold in folds:
            check_settings(experiment, settings, fold)
        passed.add(repr(values))

    combinations, clashes = [], list[str]()
    with _each_warning_once():
        for combination in _combinations(experiment, plan, check, clashes):
            attempt(experiment, combination, check)
            combinations.append(combination)
    idle = without_effect(plan, inputs, combinations)
    return replace(inputs, without_effect=tuple(idle), clashes=tuple(dict.fromkeys(clashes)))


def _default_series(experiment: Experiment) -> dict[str, tuple[Series, ...]]:
    """A system's own series all go when one is replaced. Plain rows, such as seeds, go with any data."""
    defaults = experiment.find_system().default_data()
    replaced = [role for role in defaults if role in experiment.files]
    kept: dict[str, tuple[Series, ...]] = {
        role: (series,)
        for role, series in defaults.items()
        if not (replaced and len(series.time)) or experiment.revision == 1
    }
    if "train" not in {*kept, *experiment.files}:
        problem = f"this replaces all the data that comes with {experiment.system}. Give data.train too."
        raise experiment.error(f"data.{replaced[0]}", problem)
    return kept


def check_settings(experiment: Experiment, settings: Any, fold: Inputs) -> None:
    """Raises `SettingError` if a run's settings don't go with a fold's data, or with the resources."""
    system = experiment.find_system()
    system.check(settings, fold.data)
    if search := experiment.search:
        for metric in (*(each.metric for each in search.objectives), *search.constraints):
            system.check_metric(metric, settings, fold.data)
    if (cpus := system.ray_cpus(settings)) > max(experiment.resources.cpus, 1):
        raise SettingError(
            "resources.cpus",
            f"a run with its env runners and learners needs {cpus}, not {experiment.resources.cpus:g}.",
        )
    for test in fold.test:
        system.check_test(settings, test, fold.data)


def inputs_of(series: Mapping[str, tuple[Series, ...]], files: Mapping[str, bytes]) -> Inputs:
    """Keeps the test series apart from what a run is given."""
    given = {role: own for role, own in series.items() if role != "test"}
    return Inputs(Data(given, files), series.get("test", ()))


def _periods(walk: WalkForward, files: list[Series], place: str) -> list[Series]:
    try:
        pieces = periods(files, walk.period, walk.name)
    except SettingError as error:
        raise InputError(f"{place}: data.walk_forward.{error}") from None
    if len(pieces) < 2:
        raise InputError(
            f"{place}: data.walk_forward: the files hold only one {walk.period}, so there is none to test "
            f"on. Add data{', or choose a shorter period' * (walk.period != 'month')}."
        )
    return pieces


def _named_folds(experiment: Experiment, splits: Sequence[_Split]) -> dict[str, _ByRole]:
    """Names each fold, and checks that it is a fair test and that a name means one thing in the results."""
    if len(splits) > MAX_FOLDS:
        raise experiment.error("data", f"{len(splits):,} folds are over the limit of {MAX_FOLDS}. Use fewer.")
    folds: dict[str, _ByRole] = {}
    digests: dict[str, str] = {}
    for where, name, series in splits:
        name = name or (series.get("test") or series.get("validate") or series["train"])[0].name
        if name in folds or name == WHOLE:
            taken = "another fold" if name in folds else "the whole"
            raise experiment.error(where, f"{taken} is called {name}. Give this one a name of its own.")
        folds[name] = series
        for each in chain.from_iterable(series.values()):
            if digests.setdefault(each.name, each.digest) != each.digest:
                problem = f"two different series would both be called {each.name} in the results. Rename one."
                raise experiment.error(where, problem)
        _refuse_repeats(experiment, where, series)
    return folds


def _refuse_repeats(experiment: Experiment, where: str, series: Mapping[str, tuple[Series, ...]]) -> None:
    whose = "the fold's" if experiment.has_folds else "the"
    for (role, seen), test in product(Data(series).scored(), series.get("test", ())):
        if steps := shared_steps(seen, test):
            raise experiment.error(
                where,
                f"{test.name} overlaps {seen.name}, which is in {whose} {role} data: they share {steps:,} "
                "rows, so it can't be a fair test. Cut those from one of them"
                + (", or go without with --set data.test=[]." if where == "data.test" else "."),
            )


def _check_search(plan: Plan, inputs: Inputs) -> None:
    if plan.searching and plan.searches and not inputs.searched_folds:
        raise plan.experiment.error(
            "search",
            "every fold trains or validates on data that another fold tests on, so a search would see test "
            "data. Add a fold to tune on, with train and validate data that no fold tests on, or take the "
            "search out (search=null).",
        )


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """A system's check runs for every cell, and would repeat its warnings as often."""
    first: dict[str, logging.LogRecord] = {}

    def is_first(record: logging.LogRecord) -> bool:
        return first.setdefault(record.getMessage(), record) is record

    handlers = [handler for handler in (*logging.root.handlers, logging.lastResort) if handler]
    for handler in handlers:
        handler.addFilter(is_first)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_first)


@contextmanager
def warnings_withheld() -> Iterator[None]:
    """For a system's check of further settings, whose warnings `load_data` has given already."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)


def _check_paths(experiment: Experiment, roles: Sequence[str], stored: StoredData) -> None:
    for role in (role for role in experiment.files if role not in roles):
        hint = suggestion(role, [*roles, *FOLD_KEYS])
        raise experiment.error(
            f"data.{role}", f"no such key. {experiment.system} takes {', '.join(roles)}.{hint}"
        )
    for key, paths in experiment.listed_files().items():
        if key.removeprefix("data.") in stored.files or (stored.walked and key.startswith("data.walk_")):
            continue
        for index, path in enumerate(map(Path, paths)):
            if paths[index] in experiment._frames or paths[index] in stored.series:
                continue
            if path.is_dir():
                raise experiment.error(key, f"{path} is a folder. List its files.", index)
            if not path.exists():
                cure = suggestion(path.name, (file.name for file in path.parent.glob("*"))) or (
                    " Paths start from the experiment's folder, or in --set from the current one."
                )
                raise experiment.error(key, f"no such file as {path}.{cure}", index)


def _bytes(experiment: Experiment, role: str) -> bytes:
    path, *others = map(Path, experiment.files[role])
    if experiment.files[role][0] in experiment._frames:
        raise experiment.error(f"data.{role}", "takes a file that is not a table. Give its path.")
    if others:
        raise experiment.error(f"data.{role}", "takes one file, not several.")
    try:
        return read_bytes(path, MAX_FILE_BYTES)
    except InputError as error:
        raise experiment.error(f"data.{role}", str(error)) from None


def _check_distinct(
    experiment: Experiment, series: _ByRole, paths: Mapping[str, Sequence[str]], where: str
) -> None:
    paths_by_name: dict[str, str] = {}
    scored: dict[str, tuple[str, str]] = {}
    roles = sorted(series, key=lambda role: (role != "train", role))
    for role, index, each in ((r, *pair) for r in roles for pair in enumerate(series[r])):
        path = paths[role][index]
        if role in SCORED_ROLES:
            if each.digest in scored:
                first_role, first = scored[each.digest]
                what = "is already" if first == path else f"holds the same data as {first}, which is"
                why = "" if role == first_role else f", so it can't be a fair {role} set"
                cure = "Remove one." if role == first_role else "Use other data."
                if role != first_role and where == "data":
                    cure = f"Use other data, or --set data.{role}=[]."
                raise experiment.error(
                    f"{where}.{role}", f"{path} {what} in {where}.{first_role}{why}. {cure}", index
                )
            scored[each.digest] = role, path
        if (first := paths_by_name.setdefault(each.name, path)) != path:
            problem = f"{path} and {first} would both be called {each.name} in the results. Rename one."
            raise experiment.error(f"{where}.{role}", problem, index)
