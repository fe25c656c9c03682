"""Estimates a study's core-hours and storage, from short timed probes of a sample of its runs."""

import multiprocessing
import os
import random
import signal
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import accumulate
from statistics import fmean
from typing import Any

from raydispatch.core.errors import SettingError, WorkError
from raydispatch.core.settings import build
from raydispatch.estimate import probe
from raydispatch.experiment.clashes import random_point
from raydispatch.experiment.folds import Inputs
from raydispatch.experiment.model import Changes
from raydispatch.experiment.plan import Plan, SearchPlan
from raydispatch.results.records import Run
from raydispatch.results.store.inputs import encode_series
from raydispatch.series.model import Series
from raydispatch.study.runs import RunMaker, baseline_data, keeps_steps
from raydispatch.study.search import pruning
from raydispatch.study.single import use_one_thread
from raydispatch.systems.registry import find_system

LONGEST_PROBE_SECONDS = 120
"""This leaves time to compile, which the study then doesn't have to."""
_SECONDS_FOR_EACH_ALGORITHM = 3
_PLACES = (0.5, 0.17, 0.83, 0.33, 0.67, 0.05, 0.95)
"""Where among an algorithm's runs the probes are taken, so that the first few are spread evenly."""
_DRAWS = 24
_ROW_BYTES = 3_000
"""A run's rows in the small tables: its settings, its learning curve and its diagnostics."""
_REPORT_BYTES = 5_500_000


@dataclass(frozen=True)
class AlikeRuns:
    """A run that stands for `count` of a study's."""

    run: Run
    count: float
    share: float = 1
    """The part of its training that pruning is expected to leave."""


@dataclass(frozen=True)
class Estimate:
    core_hours: dict[str, float]
    """By stage, and in all under `total`."""
    megabytes: dict[str, float]
    """The same. The total includes the copy of the data, and the report."""


def estimate(plan: Plan, inputs: Inputs) -> Estimate:
    """Raises `WorkError` if a probe fails, or takes too long."""
    system = plan.experiment.find_system()
    hours, stored = defaultdict[str, float](float), defaultdict[str, float](float)
    with _prober(plan.experiment.system) as call:
        for alike in by_kind(planned_runs(plan, inputs)).values():
            is_baseline = baseline_data(alike[0].run) is not None
            costs = (_baseline_costs if is_baseline else _training_costs)(alike, inputs, call)
            for each in alike:
                stage, settings = each.run.stage, build(system.settings, each.run.settings)
                count = each.count * (len(_series_of(each.run, inputs)) if is_baseline else 1)
                hours[stage] += (
                    count * fmean(c.total_seconds(system, settings, each.share) for c in costs) / 3600
                )
                own = fmean(
                    c.policy_bytes * each.share + c.steps_bytes * keeps_steps(each.run) for c in costs
                )
                stored[stage] += (count * own + each.count * _ROW_BYTES) / 1e6
    for name in hours:
        hours[name] *= plan.experiment.resources.cpus
    hours["total"] = sum(hours.values())
    stored["total"] = sum(stored.values()) + (_data_bytes(inputs) + _REPORT_BYTES) / 1e6
    return Estimate(hours, stored)


def planned_runs(plan: Plan, inputs: Inputs) -> list[AlikeRuns]:
    """Stands for all that a study will run. Random points take the place of its trials and winners."""
    search, ablation = plan.experiment.search, plan.experiment.ablation
    maker, draw, found, winners = RunMaker(plan, inputs), random.Random(0), [], {}
    for each in plan.searches:
        assert search is not None
        trials = min(search.planned_trials, each.size or search.planned_trials)
        points = [_valid_point(plan, each, maker, draw) for _ in range(max(1, _DRAWS // len(plan.searches)))]
        winners[each.name] = each.fixed | points[0]
        share = (
            _share_after_pruning(trials, len(each.start))
            if search.prune and search.uses_optuna and not search.budget
            else 1
        )
        confirming = search.confirming_of(trials)
        for number, point in enumerate(points):
            for run in maker.of_trial("search", each, None, number, point, range(1)):
                found.append(AlikeRuns(run, trials * search.seed_count / len(points), share))
            for run in maker.of_trial("confirm", each, None, number, point, range(bool(confirming))):
                found.append(AlikeRuns(run, confirming / len(points)))
    seeds = (ablation.max_seeds or ablation.seeds) if ablation else 1
    compared = maker.comparison(winners, {cell.name: 1 for cell in plan.cells}).runs
    return found + [AlikeRuns(run, seeds if run.stage == "ablation" else 1) for run in compared]


def by_kind(runs: Sequence[AlikeRuns]) -> dict[str, list[AlikeRuns]]:
    """Groups the runs of each algorithm, and those of each baseline that trains nothing."""
    kinds = defaultdict(list)
    for each in runs:
        kinds[f"baseline {each.run.variant}" if baseline_data(each.run) else str(each.run.algorithm)].append(
            each
        )
    return kinds


def _valid_point(plan: Plan, search: SearchPlan, maker: RunMaker, draw: random.Random) -> Changes:
    for _ in range(3_000):
        with suppress(SettingError):
            maker.check(plan.experiment.build(search.fixed, point := random_point(search, draw)))
            return point
    raise WorkError("hardly any point of the search space is valid.")


def _share_after_pruning(trials: int, starts: int) -> float:
    schedule, share, going, reached = pruning.DEFAULT, 0.0, 1.0, 0.0
    for rung, keep in zip((*schedule.rungs, 1), (*schedule.keep, 0), strict=True):
        share, going, reached = share + going * (rung - reached), going * keep, rung
    whole = min(trials, max(starts, schedule.min_peers + 1))
    return (whole + share * (trials - whole)) / trials


def _training_costs(
    alike: Sequence[AlikeRuns], inputs: Inputs, call: Callable[..., probe.Cost]
) -> list[probe.Cost]:
    ends = list(accumulate(each.count * each.share for each in alike))
    rows = [next(row for row, end in enumerate(ends) if end >= place * ends[-1]) for place in _PLACES]
    costs: dict[int, probe.Cost] = {}
    steps, deadline = 0, None
    for row in dict.fromkeys(rows):
        run = alike[row].run
        costs[row] = call(probe.time_run, run.settings, inputs.of(run.fold), steps)
        steps, deadline = costs[row].probed_steps, deadline or time.monotonic() + _SECONDS_FOR_EACH_ALGORITHM
        if time.monotonic() > deadline:
            break
    return [costs[row] for row in rows if row in costs]


def _baseline_costs(
    alike: Sequence[AlikeRuns], inputs: Inputs, call: Callable[..., probe.Cost]
) -> list[probe.Cost]:
    """Returns the cost of one row of a series."""
    run = alike[len(alike) // 2].run
    series = _series_of(run, inputs)
    cost = call(probe.time_baseline, run.variant, run.settings, series, inputs.of(run.fold).data)
    return [probe.Cost(cost.seconds / len(series), steps_bytes=cost.steps_bytes / len(series))]


def _series_of(baseline: Run, inputs: Inputs) -> Series:
    return next(each for _, each in inputs.of(baseline.fold).splits() if each.name == baseline_data(baseline))


def _data_bytes(inputs: Inputs) -> int:
    folds = inputs.by_fold().values()
    series = {s.digest: s for f in folds for group in (*f.data.series.values(), f.test) for s in group}
    return sum(map(len, [*map(encode_series, series.values()), *inputs.data.files.values()]))


@contextmanager
def _prober(system: str) -> Iterator[Callable[..., probe.Cost]]:
    """Probes run in a process of their own, on one thread as in a worker, so that a hung one can be ended."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _be_quiet) as pool:

        def wait_for(*work: Any) -> Any:
            try:
                return pool.submit(*work).result(LONGEST_PROBE_SECONDS)
            except TimeoutError:
                raise WorkError(f"a probe was still running after {LONGEST_PROBE_SECONDS} s.") from None
            except BrokenProcessPool:
                raise WorkError("a probe's process died.") from None

        pid = wait_for(os.getpid)
        try:
            yield lambda work, *arguments: wait_for(_in_prober, work, system, *arguments)
        except BaseException:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
            raise


def _be_quiet() -> None:
    use_one_thread()
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)


def _in_prober(work: Callable[..., probe.Cost], system: str, *arguments: Any) -> probe.Cost:
    try:
        return work(find_system(system), *arguments)
    except (Exception, SystemExit) as error:
        raise WorkError(f"a probe failed with {type(error).__name__}: {error}") from None
