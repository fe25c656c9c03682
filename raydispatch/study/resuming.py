"""Creates a study in its OUT, or checks that an experiment continues the study that is there."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from raydispatch.core.errors import InputError
from raydispatch.core.settings import dotted, flatten
from raydispatch.core.space import Dimension, Range, covers
from raydispatch.experiment.data import Inputs, StoredData, inputs_of
from raydispatch.experiment.model import DEFAULT_SAMPLER, SCORED_ROLES, Ablation, Experiment
from raydispatch.experiment.own_files import changed_files, code_hashes
from raydispatch.experiment.plan import Plan, shown
from raydispatch.results.manifest import EARLIER_CODE, DataFile, Manifest
from raydispatch.results.ranking import Criteria
from raydispatch.results.reader import Results
from raydispatch.results.store import Location
from raydispatch.results.store.inputs import describe_file, describe_series
from raydispatch.results.writer import Writer
from raydispatch.series.model import Series
from raydispatch.study.cluster.notebook import fingerprints
from raydispatch.study.own_code import keep_code
from raydispatch.systems.contract import STARTING_POLICY

PROGRESS = "progress"
"""The driver keeps its counts in the document of this name."""
_FREE = (
    "resources.",
    *(f"search.{key}" for key in ("hours", "sampler", "learn_from", "constraints.", "space.")),
)
_SIZES = ("search.trials", "search.budget")
"""Either may take the place of the other."""
_MAY_RISE = (*_SIZES, "ablation.seeds", "ablation.max_seeds")
_ABSENT = object()


def holds_study(results: Results) -> bool:
    """Says whether a driver has started a run in OUT. Single runs don't count."""
    return results.document(PROGRESS) is not None


def stored_manifest(out: Location) -> Manifest | None:
    """Returns None if OUT is new, or if it is unfit, which the writer will say."""
    with suppress(InputError):
        return Results(out).manifest
    return None


def with_stored_name(plan: Plan, stored: Manifest | None) -> Plan:
    """An experiment without a name of its own is named after its file, which may be renamed or copied."""
    experiment = plan.experiment
    if stored is None or not experiment._places or "name" in experiment._places:
        return plan
    return replace(plan, experiment=experiment.model_copy(update={"name": stored.name}))


def with_stored_defaults(plan: Plan, stored: Manifest | None, say: Callable[[str], None]) -> Plan:
    """A study keeps the defaults that it began with, so that all its runs can be compared."""
    experiment = plan.experiment.continuing(stored)
    if kept := ", ".join(f"{key}={shown(value)}" for key, value in experiment._former_defaults.items()):
        say(f"This study keeps defaults that have since been corrected ({kept}). A new --out gets today's.")
    return replace(plan, experiment=experiment)


def with_sampler(plan: Plan, results: Results | None) -> Plan:
    """A study keeps the sampler and the size of search that it began with, where the file leaves them out."""
    experiment = plan.experiment
    if not (search := experiment.search):
        return plan
    kept: dict[str, Any] = {"sampler": search.sampler or DEFAULT_SAMPLER}
    if (
        results
        and holds_study(results)
        and (begun := Experiment.from_json(results.manifest.experiment).search)
    ):
        kept = {
            "sampler": search.sampler or begun.sampler or "tpe",
            "confirm": search.confirm or begun.confirm,
        }
        kept["seeds"] = search.seeds or begun.seeds
        kept |= {} if search.trials or search.budget else {"trials": begun.trials, "budget": begun.budget}
    return replace(plan, experiment=experiment.model_copy(update={"search": search.model_copy(update=kept)}))


def open_study(
    writer: Writer,
    manifest: Manifest,
    inputs: Inputs,
    say: Callable[[str], None],
    accept_code_change: bool = False,
) -> Manifest:
    """Checks that OUT is new or holds this experiment, and brings its manifest and its data up to date."""
    if stored := writer.manifest:
        check_continues(Results(writer.storage.address), manifest, accept_code_change)
        _note_earlier_code(writer, manifest)
        if moved := [f"{n} {v}" for n, v in stored.versions.items() if manifest.versions.get(n) != v]:
            say(f"This study began with other versions ({', '.join(moved)}); numbers may differ.")
        if _is_only_wider(stored, manifest):
            size = "trials" if manifest.experiment["search"]["trials"] else "budget"
            say(f"The space is wider, but search.{size} is the same. Raise it for new trials to run.")
        kept = {name: getattr(stored, name) for name in ("planned", "planned_counts", "versions")}
        manifest = manifest.model_copy(update=kept | {"code": _joined_code(stored, manifest)})
    _store(writer, manifest, inputs)
    keep_code(writer.storage, Experiment.from_json(manifest.experiment), say)
    return manifest


def _is_only_wider(stored: Manifest, new: Manifest) -> bool:
    if not (stored.space and new.space) or stored.space == new.space:
        return False
    was, now = (Experiment.from_json(each.experiment).search for each in (stored, new))
    assert was and now
    is_spent = stored.planned_count("search") >= now.planned_trials * now.seed_count
    return is_spent and now.planned_trials == was.planned_trials


def open_for_single_run(writer: Writer, manifest: Manifest, inputs: Inputs, run_id: str = "") -> None:
    """Checks that OUT is new or has the same data, and adds any test files that it lacks."""
    out, stored = writer.storage.address, writer.manifest
    is_study = stored and holds_study(Results(out))
    experiment = Experiment.from_json(manifest.experiment)
    if stored:
        check_shareable(out, stored, manifest, new_tests=not is_study)
        if keys := sorted(stored.former_defaults.keys() ^ manifest.former_defaults.keys()):
            raise InputError(
                f"This run and those in {out} lie on either side of a correction to the default of "
                f"{', '.join(keys)}. Choose another --out."
            )
        if is_study:
            _check_code(Results(out), manifest, "Choose another --out.")
        _note_earlier_code(writer, manifest, replaced=run_id)
        code = _joined_code(stored, manifest)
        known = {(file.fold, file.name) for file in stored.data}
        added = tuple(file for file in manifest.data if (file.fold, file.name) not in known)
        manifest = stored.model_copy(update={"data": stored.data + added, "code": code})
    if manifest != stored:
        _store(writer, manifest, inputs)
    if not is_study:
        keep_code(writer.storage, experiment, lambda _: None)


def changed_code(stored: Manifest, hashes: Mapping[str, str]) -> list[str]:
    """The first releases hashed Python files alone, so no other file of their studies counts as new."""
    return changed_files(stored.code, hashes, added=stored.revision > 1)


def _joined_code(stored: Manifest, new: Manifest) -> dict[str, str]:
    changed = changed_code(stored, new.code)
    return {name: digest for name, digest in stored.code.items() if name not in changed} | new.code


def _runs_of_other_code(results: Results, new: Manifest) -> tuple[list[str], list[str]]:
    """Returns the user's files that have changed, and then the runs that their old code has given scores."""
    files = changed_code(results.manifest, new.code)
    return files, [run.run_id for run in results.runs() if run.status != "failed"] if files else []


def _check_code(results: Results, new: Manifest, cure: str) -> None:
    files, runs = _runs_of_other_code(results, new)
    if runs:
        raise InputError(
            f"{', '.join(files)} changed since the runs in {results.storage.address} were done, so new runs "
            f"would be compared with those of other code. {cure}"
        )


def _note_earlier_code(writer: Writer, new: Manifest, replaced: str = "") -> None:
    results = Results(writer.storage.address)
    files, runs = _runs_of_other_code(results, new)
    earlier = results.document(EARLIER_CODE) or {"files": [], "runs": []}
    if runs or replaced in earlier["runs"]:
        runs = sorted({*earlier["runs"], *runs} - {replaced})
        writer.write_document(EARLIER_CODE, {"files": sorted({*earlier["files"], *files}), "runs": runs})


def stored_inputs(results: Results) -> Inputs:
    """Reads the copies in OUT, so that the user's files may have moved or changed."""
    series: dict[str | None, dict[str, tuple[Series, ...]]] = defaultdict(lambda: defaultdict(tuple))
    read: dict[tuple[str, str], Series] = {}
    files = {}
    for file in results.manifest.data:
        if file.kind == "file":
            files[file.role] = results.file(file)
            continue
        if (file.name, file.digest) not in read:
            read[file.name, file.digest] = results.series(file)
        series[file.fold][file.role] += (read[file.name, file.digest],)
    shared = dict(series.pop(None, {}))
    folds = {str(name): inputs_of(shared | own, files) for name, own in series.items()}
    return replace(inputs_of(shared, files), folds=folds, walks=results.manifest.walks)


def stored_data(results: Results, experiment: Experiment) -> StoredData:
    """Finds the study's copy of each file that `experiment` still names. A test file may go by its name."""
    manifest, inputs = results.manifest, stored_inputs(results)
    begun, folds = Experiment.from_json(manifest.experiment), list(inputs.folds.values())
    series: dict[str, Series] = {}
    for files, own in [(begun.files, inputs), *zip((f.files for f in begun.folds), folds, strict=False)]:
        for role, paths in files.items():
            series.update(
                zip(paths, own.test if role == "test" else own.data.series.get(role, ()), strict=False)
            )
    tests = {each.name: each for each in inputs.test}
    for path in map(Path, experiment.files.get("test", ())):
        if path.name in tests and not path.exists():
            series[str(path)] = tests[path.name]
    walked = [{"train": fold.data.train, "test": fold.test} for fold in folds[len(begun.folds) :]]
    return StoredData(
        series,
        {r: held for r, held in inputs.data.files.items() if begun.files.get(r) == experiment.files.get(r)},
        walked if begun.walks == experiment.walks else (),
        {file.name: file.source for file in manifest.data if file.kind == "series"},
    )


def describe(plan: Plan, inputs: Inputs) -> Manifest:
    """Returns the manifest of a study that has yet to start."""
    experiment = plan.experiment
    system, settings = experiment.find_system(), experiment.build()
    search, ablation, objective = experiment.search, experiment.ablation, system.objective(settings)
    cells = (experiment.build(cell.changes) for cell in plan.cells)
    metrics = [*system.metrics(settings), *(name for cell in cells for name in system.metrics(cell))]
    ranked_by = experiment.objective()
    return Manifest(
        name=experiment.name,
        system=experiment.system,
        experiment=experiment.to_json(),
        display=system.display(settings),
        objective=objective,
        search_objective=None if ranked_by == objective else ranked_by,
        criteria=Criteria(objectives=search.objectives, constraints=search.constraints)
        if search
        else Criteria(),
        metrics=tuple(dict.fromkeys([*metrics, ranked_by.metric])),
        data=_data_files(experiment, inputs),
        variants=ablation.variants if ablation else {},
        grid={key: list(values) for key, values in ablation.grid.items()} if ablation else {},
        space=search.space if search else {},
        baselines=experiment.baselines,
        code=code_hashes(experiment) | fingerprints(experiment),
        revision=experiment.revision,
        corrected=experiment.corrected(),
        without_effect=inputs.without_effect,
        searched_folds=tuple(filter(None, inputs.searched_folds)) if search else (),
        walks=dict(inputs.walks) if experiment.revision > 1 else {},
    )


def _store(writer: Writer, manifest: Manifest, inputs: Inputs) -> None:
    """Copies the data that OUT does not hold yet, and then writes the manifest."""
    held = {file.digest for file in writer.manifest.data} if writer.manifest else set()
    series = {each.digest: each for _, _, each in _every_series(inputs)}
    for file in {file.digest: file for file in manifest.data if file.digest not in held}.values():
        if file.kind == "series":
            writer.store_series(file.role, series[file.digest], file.source)
        else:
            writer.store_file(file.role, file.name, inputs.data.files[file.role], file.source)
    writer.write_manifest(manifest)


def _every_series(inputs: Inputs) -> Iterator[tuple[str | None, str, Series]]:
    """Yields each series with its fold and its role there. What all the folds share has no fold."""
    for fold, given in [(None, inputs), *inputs.folds.items()]:
        for role, group in [*given.data.series.items(), ("test", given.test)]:
            yield from ((fold, role, series) for series in group if fold is None or role in SCORED_ROLES)


def _data_files(experiment: Experiment, inputs: Inputs) -> tuple[DataFile, ...]:
    files = [
        describe_series(role, series, inputs.sources.get(series.name, "")).model_copy(update={"fold": fold})
        for fold, role, series in _every_series(inputs)
    ]
    for role, content in inputs.data.files.items():
        [path] = experiment.files.get(role, [role])
        files.append(describe_file(role, Path(path).stem, content, path))
    return tuple(files)


def check_continues(results: Results, new: Manifest, accept_code_change: bool = False) -> None:
    """Raises `InputError`, with the differences, unless a driver may run `new` in this OUT."""
    out, stored = results.storage.address, results.manifest
    if not holds_study(results):
        return check_shareable(out, stored, new, new_tests=True)
    before, after = (Experiment.from_json(each.experiment).continuing(stored) for each in (stored, new))
    differences = [*_experiment_differences(before, after), *_data_differences(stored.data, new.data)]
    if not differences and set(stored.searched_folds) != set(new.searched_folds):
        differences.append(_difference("the searched folds", stored.searched_folds, new.searched_folds))
    _refuse(
        differences,
        f"{out} holds a different experiment",
        "Undo that, choose another --out, or go on with it as it is by `raydispatch resume`. A study can "
        "take a wider search.space, more search.trials or ablation.seeds, more variants, baselines, folds "
        "or test files, and other resources, search.constraints or search.hours.",
    )
    if not accept_code_change:
        _check_code(results, new, "Undo the change, choose another --out, or add --accept-code-change.")


def check_shareable(out: str, stored: Manifest, new: Manifest, *, new_tests: bool) -> None:
    """Single runs may differ in any setting, but the data must be the same. They may skip test files."""
    given, known = ({(file.fold, file.name) for file in each.data} for each in (new, stored))
    before = [file for file in stored.data if file.role != "test" or (file.fold, file.name) in given]
    added = [
        f"data.test: {file.name} is new"
        for file in new.data
        if file.role == "test" and (file.fold, file.name) not in known
    ]
    names = [
        _difference(key, getattr(stored, key), getattr(new, key))
        for key in ("name", "system")
        if getattr(stored, key) != getattr(new, key)
    ]
    _refuse(
        [*names, *_data_differences(before, new.data), *([] if new_tests else added)],
        f"{out} holds a different experiment",
        "Runs that share an OUT must share their data. Choose another --out.",
    )


def _refuse(differences: list[str], problem: str, cure: str) -> None:
    if differences:
        raise InputError("\n  ".join([f"{problem}:", *differences]) + f"\n{cure}")


def _experiment_differences(before: Experiment, after: Experiment) -> Iterator[str]:
    if before.ablation is None and after.ablation:
        before = before.model_copy(update={"ablation": Ablation(seeds=1, variants={})})
    for part in ("search", "ablation"):
        if (getattr(before, part) is None) != (getattr(after, part) is None):
            yield f"{part}: was {'added' if getattr(after, part) else 'removed'}"
            before, after = (each.model_copy(update={part: None}) for each in (before, after))
    old, new = _comparable(before), _comparable(after)
    yield from _space_differences(before, after)
    if before.ablation and after.ablation:
        yield from _variant_differences(before.ablation, after.ablation)
    yield from (f"baselines: {name} was removed" for name in before.baselines if name not in after.baselines)
    for key in dict.fromkeys([*old, *new]):
        was, now = old.get(key, _ABSENT), new.get(key, _ABSENT)
        if key in _SIZES and now is None:
            continue
        if was != now and not key.startswith(_FREE) and not (key in _MAY_RISE and (now or 0) > (was or 0)):
            yield _difference(key, was, now)


def _space_differences(before: Experiment, after: Experiment) -> Iterator[str]:
    """Every stored trial must be a point of the new space."""
    if not (before.search and after.search):
        return
    old, new = before.search.space, after.search.space
    for key, was in old.items():
        name = f"search.space.{key}"
        if key not in new:
            yield f"{name}: was removed"
        elif was.when != new[key].when:
            yield _difference(f"{name}.when", was.when, new[key].when)
        elif not covers(new[key], was):
            yield from (f"{each}, which is narrower" for each in _narrowings(name, was, new[key]))
    held = dotted(before.build())
    for key in (key for key in new if key not in old):
        if key == after.find_system().algorithm_key or key not in held:
            yield f"search.space.{key}: was added"
        elif held[key] not in new[key]:
            yield f"search.space.{key}: was added without {shown(held[key])}, which the stored trials have"


def _narrowings(name: str, was: Dimension, now: Dimension) -> list[str]:
    old, new = (each.only_when({}).model_dump(mode="json", exclude_defaults=True) for each in (was, now))
    if isinstance(was, Range) and isinstance(now, Range):
        ends = ["low"] * (now.low > was.low) + ["high"] * (now.high < was.high)
        if ends:
            return [_difference(f"{name}.{end}", old[end], new[end]) for end in ends]
    return [_difference(name, old, new)]


def _comparable(experiment: Experiment) -> dict[str, Any]:
    apart: dict[str, Any] = {"data": True, "include": True, "callbacks": True, "baselines": True}
    return flatten(experiment.model_dump(mode="json", exclude=apart | {"ablation": {"variants"}}))


def _variant_differences(before: Ablation, after: Ablation) -> Iterator[str]:
    for name, old in before.variants.items():
        if (new := after.variants.get(name)) is None:
            yield f"ablation.variants: {name} was removed"
            continue
        for key in dict.fromkeys([*old, *new]):
            if (was := old.get(key, _ABSENT)) != (now := new.get(key, _ABSENT)):
                yield _difference(f"ablation.variants.{name}.{key}", was, now)
    kept = [name for name in after.variants if name in before.variants]
    if len(kept) == len(before.variants) and kept != list(before.variants):
        yield _difference("the order of ablation.variants", list(before.variants), kept)


def _data_differences(before: Sequence[DataFile], after: Sequence[DataFile]) -> Iterator[str]:
    """A file may move, or be saved another way. Its name and its values count. Folds may be added."""
    folds, later = ([*dict.fromkeys(file.fold for file in files if file.fold)] for files in (before, after))
    if bool(folds) != bool(later) or not set(folds) <= set(later):
        yield _difference("the folds", folds, later)
        return
    for fold, role in dict.fromkeys((f.fold, f.role) for f in (*before, *after) if f.fold in (None, *folds)):
        old, new = (
            {f.name: f for f in files if (f.fold, f.role) == (fold, role)} for files in (before, after)
        )
        if role.startswith(STARTING_POLICY) and not (old and new):
            continue  # Another variant, or another single run, goes on from that policy.
        key = f"data.{role}" if fold is None else f"{role} of the fold {fold}"
        if not (old.keys() <= new.keys() if role == "test" else list(old) == list(new)):
            yield _difference(key, list(old), list(new))
        for name in (name for name in old if name in new and old[name].digest != new[name].digest):
            hashes = f"hash {old[name].digest[:8]}, now {new[name].digest[:8]}"
            yield f"{key}: the values in {new[name].source or name} have changed ({hashes})"


def _difference(key: str, was: Any, now: Any) -> str:
    was, now = (
        "not set" if value is _ABSENT else json.dumps(value, ensure_ascii=False) for value in (was, now)
    )
    return f"{key}: was {was}, now {now}"
