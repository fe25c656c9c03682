"""Describing a study to its OUT, and reading that back."""

from collections import defaultdict
from pathlib import Path

from raydispatch.experiment.data import load_data
from raydispatch.experiment.model import Experiment
from raydispatch.experiment.plan import cells_of
from raydispatch.results.inputs import describe_file, describe_series
from raydispatch.results.manifest import DataFile, Manifest
from raydispatch.results.reader import Results
from raydispatch.results.writer import Writer
from raydispatch.series.model import Series
from raydispatch.study.tasks import Inputs
from raydispatch.systems.contract import Data

PROGRESS, WINNERS = "progress", "winners"
"""The names of the documents that the driver keeps in OUT."""


def holds_study(results: Results) -> bool:
    """False for an OUT with nothing but single runs, or where the driver never started a run."""
    return results.document(PROGRESS) is not None


def read_inputs(experiment: Experiment) -> Inputs:
    loaded = load_data(experiment)
    return Inputs(experiment.system, loaded.data, loaded.test)


def stored_inputs(results: Results) -> Inputs:
    """From the copies in OUT, so that the user's files may have moved or changed."""
    series: dict[str, tuple[Series, ...]] = defaultdict(tuple)
    files = {}
    for file in results.manifest.data:
        if file.kind == "series":
            series[file.role] += (results.series(file),)
        else:
            files[file.role] = results.file(file)
    tests = series.pop("test", ())
    return Inputs(results.manifest.system, Data(dict(series), files), tests)


def describe(experiment: Experiment, inputs: Inputs) -> Manifest:
    system, settings = experiment.find_system(), experiment.build()
    written = experiment.to_json()
    search, ablation = written["search"] or {}, written["ablation"] or {}
    objective = system.objective(settings)
    cells = (experiment.build(cell.changes) for cell in cells_of(experiment.ablation))
    metrics = [*system.metrics(settings), *(name for cell in cells for name in system.metrics(cell))]
    return Manifest(
        name=experiment.name,
        system=experiment.system,
        experiment=written,
        display=system.display(settings),
        objective=objective,
        search_objective=None if experiment.objective() == objective else experiment.objective(),
        metrics=tuple(dict.fromkeys([*metrics, experiment.objective().metric])),
        data=_data_files(experiment, inputs),
        variants=ablation.get("variants", {}),
        grid=ablation.get("grid", {}),
        space=search.get("space", {}),
        baselines=experiment.baselines,
    )


def store_data(writer: Writer, manifest: Manifest, inputs: Inputs) -> None:
    """Copies whatever the OUT does not hold yet."""
    held = {file.digest for file in writer.manifest.data} if writer.manifest else set()
    series = {each.name: each for _, group in _series_by_role(inputs) for each in group}
    for file in (file for file in manifest.data if file.digest not in held):
        if file.kind == "series":
            writer.store_series(file.role, series[file.name])
        else:
            writer.store_file(file.role, file.name, inputs.data.files[file.role])


def _series_by_role(inputs: Inputs) -> list[tuple[str, tuple[Series, ...]]]:
    return [*inputs.data.series.items(), ("test", inputs.tests)]


def _data_files(experiment: Experiment, inputs: Inputs) -> tuple[DataFile, ...]:
    files = [
        describe_series(role, series, path)
        for role, group in _series_by_role(inputs)
        for series, path in zip(group, experiment.data.get(role, ()), strict=True)
    ]
    for role, content in inputs.data.files.items():
        [path] = experiment.data[role]
        files.append(describe_file(role, Path(path).stem, content, path))
    return tuple(files)
