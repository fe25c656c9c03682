"""Evaluates and exports a study's stored policies, retires its runs, and reads its winners."""

import json
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from raydispatch.core.errors import InputError, suggestion
from raydispatch.core.replacing import check_replaceable, unwritable
from raydispatch.experiment.bundled import with_statements_apart
from raydispatch.experiment.model import Experiment
from raydispatch.experiment.overrides import override_settings
from raydispatch.results.manifest import EARLIER_CODE, RETIRED
from raydispatch.results.ranking import Winner
from raydispatch.results.reader import Results
from raydispatch.results.records import Run
from raydispatch.results.store import Location
from raydispatch.results.writer import Writer
from raydispatch.series.read import DataSource, read_series
from raydispatch.study.own_code import kept_code
from raydispatch.study.policies import finished_run, stored_policy
from raydispatch.study.resuming import holds_study, stored_inputs
from raydispatch.study.runs import baseline_data
from raydispatch.study.single import say, warn_of_changed_code
from raydispatch.systems.registry import find_system

_STUDY_FILES = ("*.json", "code.zip", "*/*.json", "**/*.parquet", "policies/*.bin")


def evaluate(
    out: Location, run_id: str, source: DataSource, overrides: Iterable[str] = (), trust_code: bool = False
) -> dict[str, Any]:
    """Scores a stored run's policy, or its baseline, on other data."""
    results = Results(out)
    run = finished_run(results, run_id)
    with _code_of(results, run, trust_code):
        system = find_system(results.manifest.system)
        settings = override_settings(system.settings, overrides, run.settings)
        with suppress(ImportError):  # Another variant's module may be absent.
            warn_of_changed_code(results)
        schemas = system.schemas(settings)
        series = read_series(source, schemas.get("test", schemas["train"]))
        data = stored_inputs(results).of(run.fold).data
        system.check_test(settings, series, data)
        if baseline_data(run):
            evaluation = system.baseline(run.variant or "", settings, series, data)
        else:
            evaluation = system.evaluate(settings, results.policy(run_id), series, data)
    return {"data": series.name, **evaluation.metrics}


def export(out: Location, run_id: str, file: Path, force: bool = False, trust_code: bool = False) -> None:
    results = Results(out)
    with _code_of(results, finished_run(results, run_id), trust_code):
        system, settings, policy = stored_policy(results, run_id)
        content = system.export(settings, policy)
    inputs = [Path(each.source) for each in results.manifest.data if each.source]
    root = Path(results.storage.address)
    inputs += [path for name in _STUDY_FILES for path in root.glob(name)]
    check_replaceable(file, inputs, "an exported policy", partial(_is_like, content), force)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
    except OSError as error:
        raise unwritable(file, error) from None


def _is_like(exported: bytes, file: Path) -> bool:
    """An ONNX model is known by its graph. Any other export is known only if it is the same."""
    import onnx
    from google.protobuf.message import DecodeError

    content = file.read_bytes()
    with suppress(DecodeError):
        return content == exported or all(
            onnx.load_from_string(each).graph.node for each in (content, exported)
        )
    return False


def _code_of(results: Results, run: Run, trust: bool) -> AbstractContextManager[None]:
    named = json.dumps([results.manifest.system, *run.settings.values()])
    return kept_code(results.storage, say, trust, named)


def retire(out: Location, run_ids: Iterable[str], on_wait: Callable[[str], None] | None = None) -> int:
    """Takes runs out of the tables, all of them or none, and returns how many. No driver may be at work."""
    results = Results(out)
    chosen = {results.run(run_id).run_id for run_id in run_ids} & results.revisions().keys()
    with Writer(out, driver=True, on_wait=on_wait) as writer:
        writer.write_document(RETIRED, sorted(chosen.union(results.document(RETIRED) or ())))
        writer.retire(chosen)
        if earlier := results.document(EARLIER_CODE):
            writer.write_document(EARLIER_CODE, earlier | {"runs": sorted(set(earlier["runs"]) - chosen)})
    return len(chosen)


def winners(results: Results) -> list[Winner]:
    """Returns the winner of each search, the best first, or says why there is none."""
    if found := results.winners():
        return found
    if results.manifest.space and holds_study(results):
        raise InputError(f"The search in {results.out} has no winner yet. `raydispatch run` finishes it.")
    raise InputError(
        f"No search was run in {results.out}, so it has no winner. `raydispatch table` compares its runs."
    )


def winner_named(found: list[Winner], search: str | None) -> Winner:
    names = [each.search for each in found]
    if search is not None and search not in names:
        raise InputError(
            f"No search {search} has a winner. These have: {'; '.join(names)}.{suggestion(search, names)}"
        )
    return found[0 if search is None else names.index(search)]


def as_experiment(results: Results, winner: Winner) -> dict[str, Any]:
    """Returns an experiment of one run, with the winner's settings."""
    experiment = Experiment.from_json(results.manifest.experiment)
    data = experiment.to_json()["data"]
    data |= {role: paths[0] for role, paths in experiment.files.items() if len(paths) == 1}
    values = {
        "name": f"{experiment.name}-winner",
        "system": experiment.system,
        "data": data,
        "seed": experiment.seed,
        "settings": results.manifest.former_defaults | experiment.settings | winner.settings,
        "baselines": list(experiment.baselines),
    } | ({"include": list(experiment.include)} if experiment.include else {})
    return with_statements_apart(values)
