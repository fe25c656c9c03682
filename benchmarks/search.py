"""The regret of the default search and of other tuners, at equal steps, on models of stored RL searches.

    python benchmarks/search.py FOLDER [--tuners A,B] [--searches N] [--budgets 30,100] [--files A,B]

FOLDER has the searches as Parquet files, and `landscape.py`, which makes a problem of each. A regret is 0 at
the best of 20,000 random points and 100 at their median. A tuner pays a tenth of a run for each checkpoint.
"""

import argparse
import math
import sys
import tempfile
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import optuna
from pydantic import create_model
from threadpoolctl import threadpool_limits

from raydispatch.core.display import Objective
from raydispatch.core.settings import Section
from raydispatch.experiment.model import Experiment, Search
from raydispatch.experiment.plan import SearchPlan
from raydispatch.search.cube import Cube
from raydispatch.study.search.curve_search import CurveSearch
from raydispatch.study.search.optuna_search import OptunaSearch
from raydispatch.study.search.trials import Attempt, Ending, SearchState
from raydispatch.systems.contract import System

CHECKPOINTS = 10
Tuner = Callable[[Any, Sequence[int], int], list[dict[str, Any]]]
"""Takes a landscape, the budgets and a seed, and returns its winner at each budget."""
PROBLEMS = sys.modules["problems"] = SimpleNamespace()  # type: ignore[assignment]


class Problem(System[Any]):
    """Gives the engine a landscape's settings. The benchmark does the runs itself."""

    schemas = metrics = display = run = evaluate = None  # type: ignore[assignment]

    def __init__(self, space: dict[str, Any]) -> None:
        self.settings = create_model("Settings", __base__=Section, **dict.fromkeys(space, (Any, None)))

    def objective(self, settings: Any) -> Objective:
        return Objective(metric="score")

    def planned_steps(self, settings: Any) -> int:
        return CHECKPOINTS


def engine_search(landscape: Any, seed: int, **keys: Any) -> SearchState:
    setattr(PROBLEMS, f"p{id(landscape)}", getattr(PROBLEMS, f"p{id(landscape)}", Problem(landscape.space)))
    asked = Search(space=landscape.space, **keys)
    experiment = Experiment(name="", system=f"problems:p{id(landscape)}", data={}, seed=seed, search=asked)
    kind = OptunaSearch if asked.uses_optuna else CurveSearch
    return kind(experiment, SearchPlan("", None, {}, asked.space, ()))


def drive(search: SearchState, landscape: Any, seed: int, at_once: int = 1) -> None:
    """Runs a search to its end. The runs under way take a checkpoint each in turn."""

    def run(attempt: Attempt, index: int) -> Iterator[bool]:
        luck = 2 * (1_000_000 * seed + index) + (attempt.stage == "confirm")
        scores, status = landscape.run(attempt.trial.point, luck).tolist(), "done"
        for steps in range(1, CHECKPOINTS + 1):
            yield True
            rungs = search.rung_scores([(at + 1, (scores[at],)) for at in range(steps)], CHECKPOINTS)
            if steps < CHECKPOINTS and not search.should_continue(attempt, index, rungs):
                status = "pruned"
                break
        search.end(attempt, Ending(index, status, scores[steps - 1], rungs, share=steps / CHECKPOINTS))

    running: deque[Iterator[bool]] = deque()
    while True:
        attempts = search.confirming()
        while len(running) + len(attempts) < at_once and search.startable:
            attempts += filter(None, [search.propose()])
        running += [run(attempt, index) for attempt in attempts for index in attempt.seeds]
        if not running:
            return
        if next(first := running.popleft(), False):
            running.append(first)


def ours(
    landscape: Any, budgets: Sequence[int], seed: int, at_once: int = 1, **keys: Any
) -> list[dict[str, Any]]:
    searches = [engine_search(landscape, seed, budget=budget, **keys) for budget in budgets]
    for search in searches:
        drive(search, landscape, seed, at_once)
    return [search.winner().point for search in searches]


def with_optuna(
    sampler: Callable[..., Any], pruner: Callable[[], Any], landscape: Any, budgets: Sequence[int], seed: int
) -> list[dict[str, Any]]:
    def suggest(trial: optuna.Trial, key: str, span: Any) -> Any:
        if isinstance(span, list):
            return trial.suggest_categorical(key, span)
        whole = isinstance(span["low"], int) and isinstance(span["high"], int)
        ask = trial.suggest_int if whole else trial.suggest_float
        return ask(key, span["low"], span["high"], log=span.get("scale") == "log")

    study = optuna.create_study(
        study_name=str(seed), direction="maximize", sampler=sampler(seed=seed), pruner=pruner()
    )
    spent, winners = 0, []
    while len(winners) < len(budgets):
        trial = study.ask()
        point = {key: suggest(trial, key, span) for key, span in landscape.space.items()}
        for steps, score in enumerate(landscape.run(point, 1_000_000 * seed + trial.number), 1):
            trial.report(score, steps)
            if steps < CHECKPOINTS and trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(trial, score)
        if (spent := spent + steps) >= budgets[len(winners)] * CHECKPOINTS:
            winners.append(study.best_params)
    return winners


def with_dehb(landscape: Any, budgets: Sequence[int], seed: int) -> list[dict[str, Any]]:
    """Its winner is the best at the full length, or at the greatest that it has reached."""
    from dehb import DEHB

    cube, spent, best, winners = Cube(Search(space=landscape.space).space), 0, (0, -math.inf, {}), []
    with tempfile.TemporaryDirectory() as folder:
        sizes = {"min_fidelity": 1, "max_fidelity": CHECKPOINTS, "dimensions": len(cube.keys), "n_workers": 1}
        quiet = {"output_path": folder, "save_freq": "end", "log_level": "ERROR"}
        tuner = DEHB(f=None, configspace=False, seed=seed, **sizes, **quiet)
        while len(winners) < len(budgets):
            job = tuner.ask()
            point, steps = cube.point(np.asarray(job["config"])), round(job["fidelity"])
            score = landscape.run(point, 1_000_000 * seed + spent)[steps - 1]
            tuner.tell(job, {"fitness": -score, "cost": steps})
            best = max(best, (steps, score, point), key=lambda each: each[:2])
            if (spent := spent + steps) >= budgets[len(winners)] * CHECKPOINTS:
                winners.append(best[2])
    return winners


_TPE = partial(optuna.samplers.TPESampler, multivariate=True)
_MEDIAN = partial(optuna.pruners.MedianPruner, n_warmup_steps=3)  # Without a warm-up, TPE loses to random.
_HYPERBAND = partial(optuna.pruners.HyperbandPruner, min_resource=1, max_resource=CHECKPOINTS)
TUNERS: dict[str, Tuner] = {
    "ours": ours,
    "ours-16-at-once": partial(ours, at_once=16),
    "sampler-tpe": partial(ours, sampler="tpe"),
    "random": partial(with_optuna, optuna.samplers.RandomSampler, optuna.pruners.NopPruner),
    "tpe-median": partial(with_optuna, _TPE, _MEDIAN),
    "tpe-hyperband": partial(with_optuna, _TPE, _HYPERBAND),
    "gp-median": partial(with_optuna, optuna.samplers.GPSampler, _MEDIAN),
    "dehb": with_dehb,
}


def driver_time(landscape: Any, trials: int) -> None:
    started = time.process_time()
    drive(engine_search(landscape, 0, trials=trials), landscape, 0)
    print(f"{1e3 * (time.process_time() - started) / trials:.0f} ms for each of {trials:,} trials")


def main() -> None:
    def listed(text: str) -> list[str]:
        return text.split(",")

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tuners", type=listed, default=list(TUNERS))
    parser.add_argument("--searches", type=int, default=20, help="of each file")
    parser.add_argument("--first-seed", type=int, default=1_000, help="those below 1,000 are for tuning")
    parser.add_argument("--budgets", type=listed, default=["30", "100"])
    parser.add_argument("--files", type=listed, default=[""], help="parts of the files' names")
    parser.add_argument("--time", type=int, metavar="TRIALS", help="only time the driver over so many")
    options = parser.parse_args()
    sys.path.insert(0, str(options.folder))
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    threadpool_limits(1)
    paths = [p for p in sorted(options.folder.glob("*.parquet")) if any(f in p.name for f in options.files)]
    landscapes = list(map(import_module("landscape").Landscape, paths))
    if options.time:
        return driver_time(landscapes[0], options.time)
    budgets, seeds = list(map(int, options.budgets)), range(options.searches)
    print("| tuner | budget | regret ± its standard error | in each file | processor seconds |")
    for name in options.tuners:
        started = time.process_time()
        regrets = np.array(
            [
                [list(map(each.regret, TUNERS[name](each, budgets, first + seed))) for seed in seeds]
                for number, each in enumerate(landscapes)
                for first in [options.first_seed + number * options.searches]
            ]
        )
        for budget, found in zip(budgets, regrets.transpose(2, 0, 1), strict=True):
            error = math.sqrt(found.var(axis=1, ddof=1).mean() / found.size)
            files = " ".join(f"{mean:.0f}" for mean in found.mean(axis=1))
            seconds = time.process_time() - started
            print(
                f"| {name} | {budget} | {found.mean():.1f} ± {error:.1f} | {files} | {seconds:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
