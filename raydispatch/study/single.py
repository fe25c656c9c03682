"""Does one run in this process, without Ray, so that breakpoints and profilers work."""

import os
import pdb
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from raydispatch.core.declarations import hashed_values
from raydispatch.core.errors import InputError, SettingError, WorkError
from raydispatch.core.secret import hidden
from raydispatch.core.settings import build, dotted, refuse_literal_secret
from raydispatch.experiment.data import DataByRole, Inputs, load_data
from raydispatch.experiment.load import Source, load_plan
from raydispatch.experiment.model import Experiment
from raydispatch.experiment.overrides import override_settings
from raydispatch.experiment.own_files import code_hashes
from raydispatch.experiment.plan import shown
from raydispatch.results.diagnosis import faults
from raydispatch.results.manifest import Manifest, package_versions, problem_key
from raydispatch.results.reader import Results
from raydispatch.results.records import MAX_SEED, Run
from raydispatch.results.store import Location, open_storage
from raydispatch.results.writer import Writer
from raydispatch.study.cluster.needs import check_needs
from raydispatch.study.own_code import kept_code
from raydispatch.study.process import environment, has_gpu, interrupts_raised
from raydispatch.study.resuming import (
    changed_code,
    describe,
    open_for_single_run,
    stored_inputs,
    stored_manifest,
    with_stored_defaults,
)
from raydispatch.study.runs import RunMaker, baseline_data, filled, run_id, task_of
from raydispatch.study.tasks import ONE_THREAD, Pruned, TaskResult, perform
from raydispatch.study.walks import Walks
from raydispatch.systems.contract import System
from raydispatch.systems.registry import find_system


def say(text: str) -> None:
    print(text, file=sys.stderr)


def use_one_thread() -> None:
    """Keeps this process to one thread, as a worker is, in libraries already loaded and yet to load."""
    os.environ.update(ONE_THREAD)
    threadpool_limits(1)


@contextmanager
def one_thread() -> Iterator[None]:
    """Does the same for a while. Numba is left out: it refuses a new count once its threads have started."""
    variables = {name: value for name, value in ONE_THREAD.items() if not name.startswith("NUMBA")}
    with environment(variables), threadpool_limits(1):
        yield


def ray_if_needed(system: System[Any], settings: Any) -> AbstractContextManager[None]:
    """RLlib's own algorithms need a running Ray even in this process."""
    if not (cpus := system.ray_cpus(settings)):
        return nullcontext()
    from raydispatch.study.cluster.connect import ray_for_one_run

    return ray_for_one_run(cpus)


def train(
    source: Source,
    out: Location,
    overrides: Iterable[str],
    variant: str | None,
    seed: int | None,
    *,
    data: DataByRole | None = None,
    progress: bool = True,
    fold: str | None = None,
) -> tuple[Run, Manifest]:
    if seed is not None and not 0 <= seed <= MAX_SEED:
        raise InputError(f"--seed {seed}: give a whole number from 0 to {MAX_SEED}.")
    stored = stored_manifest(out)
    plan = load_plan(source, overrides, data=data, searching=False, stored=stored)
    plan = with_stored_defaults(plan, stored, say)
    experiment = plan.experiment
    experiment.single_run(variant)
    inputs = load_data(experiment, plan)
    check_needs(plan, inputs, here=True)
    if fold is not None and fold not in inputs.folds:
        known = f"Its folds are {', '.join(inputs.folds)}." if inputs.folds else "It has no folds."
        raise InputError(f"{experiment.name} has no fold {fold}. {known}")
    if fold is None and inputs.folds:
        *_, fold = inputs.folds
        if progress:
            say(f"Training on the last fold, {fold}. --fold picks another; `run` does all.")
    try:
        run = RunMaker(plan, inputs).single(experiment.seed if seed is None else seed, variant, fold)
    except SettingError as error:
        raise InputError(f"{experiment.place(f'settings.{error.key}')}: {error}") from None
    grid = experiment.ablation.grid if experiment.ablation else {}
    if taken := [
        f"{key}={shown(run.settings.get(key))}" for key in grid if key not in experiment._overridden
    ]:
        tell = say if progress else warnings.warn
        tell(f"`train` does one run, not the grid: it has {', '.join(taken)}. --set picks other values.")
    run = replace(run, varied=experiment._overridden)
    manifest = describe(plan, inputs)
    return _perform(run, manifest, inputs, out, progress, gpus=experiment.resources.gpus), manifest


def rerun(
    source: Location, name: str, out: Location, overrides: list[str], trust_code: bool = False
) -> tuple[Run, Manifest]:
    results = Results(source)
    run = results.run(name)
    if open_storage(out).address == results.storage.address:
        raise InputError(f"--out {out} is where the run is stored. Give another, so the two can be compared.")
    with kept_code(results.storage, say, trust_code):
        return _repeat(results, run, out, overrides)


def _repeat(results: Results, run: Run, out: Location, overrides: list[str]) -> tuple[Run, Manifest]:
    inputs, system = stored_inputs(results), find_system(results.manifest.system)
    if overrides:
        run = _with_settings(system, run, inputs, overrides)
    code = warn_of_changed_code(results)
    fresh = {"planned": (), "planned_counts": {}, "versions": package_versions(), "code": code}
    manifest = results.manifest.model_copy(update=fresh)
    chosen_by = manifest.search_objective if run.search is not None else None
    gpus = manifest.experiment["resources"]["gpus"]
    if gpus and not has_gpu():
        say("The study had a GPU, and there is none here. This runs on the CPU; numbers may differ.")
        gpus = 0
    metric, earlier = chosen_by.metric if chosen_by else None, Walks(inputs, results).before(run)
    return _perform(run, manifest, inputs, out, gpus=gpus, metric=metric, earlier=earlier), manifest


def warn_of_changed_code(results: Results) -> dict[str, str]:
    """Returns the hashes of the user's code as it is now."""
    code = code_hashes(Experiment.from_json(results.manifest.experiment))
    if changed := changed_code(results.manifest, code):
        say(f"Warning: {', '.join(changed)} changed since the study ran; numbers may differ.")
    return code


def summary(run: Run, manifest: Manifest) -> dict[str, Any]:
    """Returns the run's row, its first final episode, and its objective on any other data."""
    columns = ("run_id", "status", "variant", "algorithm", "seed", "fold", "env_steps", "seconds", "error")
    row = {name: value for name in columns if (value := getattr(run, name)) is not None}
    finals = [episode for episode in run.episodes if episode.final]
    if not finals:
        return row
    first, *others = finals
    metric = manifest.objective.metric
    row |= {"data": first.data} | {name: value for name, value in first.metrics.items() if name not in row}
    return row | {f"{metric} on {each.data}": each.metrics.get(metric) for each in others}


def _with_settings(system: System[Any], run: Run, inputs: Inputs, overrides: list[str]) -> Run:
    """Other settings make it another run."""
    settings = override_settings(system.settings, overrides, run.settings)
    system.check(settings, inputs.of(run.fold).data)
    values, key = dotted(settings), system.algorithm_key
    varied = [key for key, value in values.items() if run.settings.get(key) != value]
    for name in varied:
        refuse_literal_secret(system.settings, name, values[name])
    released = hashed_values(system.settings, values)
    stage: Any = "baseline" if baseline_data(run) else "train"
    return replace(
        run,
        run_id=run_id(stage, run.run_id, released),
        stage=stage,
        status="done",
        search=None,
        trial=None,
        algorithm=shown(values[key]) if key and run.algorithm else None,
        problem=problem_key(hashed_values(system.settings, system.problem(settings))),
        settings=values,
        varied=[name for name in varied if name in run.settings],
    )


def _perform(
    run: Run, manifest: Manifest, inputs: Inputs, out: Location, progress: bool = True, **options: Any
) -> Run:
    system, task = find_system(manifest.system), task_of(run, inputs, **options)
    metric, terminal = manifest.objective.metric, sys.stderr  # Our own lines stay out of the run's log.
    debugging = os.environ.get("RAYDISPATCH_DEBUG")

    def on_report(result: TaskResult) -> None:
        latest = [episode for episode in result.episodes if episode.env_steps == result.env_steps]
        scores = ", ".join(f"{e.metrics.get(metric, float('nan')):,.2f} on {e.data}" for e in latest)
        if progress:
            print(f"{result.env_steps:,} steps, {result.seconds:.1f} s: {metric} {scores}", file=terminal)
        if run.status == "pruned" and result.env_steps >= run.env_steps:
            raise Pruned

    def on_error(error: BaseException) -> None:
        if not isinstance(error, InputError | WorkError):
            say(hidden("".join(traceback.format_exception(error)).rstrip()))
        if debugging:
            say(hidden(f"The run failed, so here is the debugger: {error}"))
            pdb.post_mortem((error.__cause__ or error).__traceback__)

    settings = build(system.settings, run.settings)
    with interrupts_raised(), Writer(out) as writer:
        open_for_single_run(writer, manifest, inputs, run.run_id)
        with ray_if_needed(system, settings):
            if task.baseline is None and not debugging:
                system.warm_up()  # So that `seconds` means what it does in a study.
            run = filled(run, perform(system, inputs, task, on_report, on_error))
        writer.write_run(run)
    for fault in faults(run.diagnostics) if progress else ():
        print(fault, file=terminal)
    return run
