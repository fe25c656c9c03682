"""A 30-trial search on a year: ours beside Optuna with Stable-Baselines3, on the same cores.

Both get the same plant, space, steps a trial and ten evaluations, and both prune: Optuna with its median
pruner. Times include start-up. Each winner is then trained on fresh seeds by its own stack.

    python benchmarks/whole_study.py [--trials N] [--steps N] [--seeds N]
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import stacks
from optuna.storages.journal import JournalFileBackend, JournalStorage

from raydispatch import Results
from raydispatch.core.settings import flatten
from raydispatch.series.write import write_series
from raydispatch.study.cluster.connect import usable_cpus
from raydispatch.systems.contract import Data, Job
from raydispatch.systems.p2g.generate import spiky_year
from raydispatch.systems.p2g.system import P2G

YEAR = spiky_year(2030)
RANGES = {"agent.learning_rate": (3e-4, 1e-2), "agent.ppo.entropy": (0.01, 0.3)}
CHOICES = {"agent.gamma": [0.9, 0.95, 0.98, 0.995], "actions.battery": [3, 5, 9]}


def our_search(folder: Path, trials: int, steps: int) -> dict[str, Any]:
    write_series(YEAR, folder / "year.csv")
    space = {key: {"low": low, "high": high, "scale": "log"} for key, (low, high) in RANGES.items()} | CHOICES
    settings = flatten(stacks.TASK) | {"agent.steps": steps}
    search = {"sampler": "tpe", "trials": trials, "seeds": 1, "confirm": None, "space": space}
    experiment = {"name": "race", "data": {"train": "year.csv"}, "settings": settings, "search": search}
    (folder / "race.yaml").write_text(json.dumps(experiment))
    command = [sys.executable, "-m", "raydispatch", "run", folder / "race.yaml", "--out", folder / "out"]
    subprocess.run(command, check=True, capture_output=True)
    columns = ", ".join(f'"{key}"' for key in space)
    best = Results(folder / "out").query(f"select {columns} from results order by profit desc limit 1")
    return best.to_dict("records")[0]


def our_profit(chosen: dict[str, Any], seed: int) -> float:
    outcome = P2G().run(Job(stacks.task(chosen), Data({"train": (YEAR,)}), seed))
    return outcome.scores[YEAR.name].metrics["profit"]


def peer_profit(chosen: dict[str, Any], seed: int, trial: optuna.Trial | None = None) -> float:
    """Of the best checkpoint, as ours is."""
    settings, curve = stacks.task(chosen), []

    def watch(point: int, policy: Any) -> None:
        curve.append(stacks.profit(settings, YEAR, policy))
        if trial:
            trial.report(curve[-1], point)
            if trial.should_prune():
                raise optuna.TrialPruned

    return max(stacks.profit(settings, YEAR, stacks.train_sb3(settings, YEAR, seed, watch).policy), *curve)


def peer_study(folder: Path) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return optuna.create_study(
        study_name="race",
        storage=JournalStorage(JournalFileBackend(str(folder / "optuna.log"))),
        pruner=optuna.pruners.MedianPruner(n_warmup_steps=3),
        direction="maximize",
        load_if_exists=True,
    )


def peer_worker(folder: Path, trials: int, steps: int) -> None:
    def objective(trial: optuna.Trial) -> float:
        chosen = {key: trial.suggest_float(key, *ends, log=True) for key, ends in RANGES.items()}
        chosen |= {key: trial.suggest_categorical(key, values) for key, values in CHOICES.items()}
        return peer_profit(chosen | {"agent.steps": steps}, 0, trial)

    study = peer_study(folder)
    while len(study.trials) < trials:
        study.optimize(objective, n_trials=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--steps", type=int, default=60 * 16_384)
    parser.add_argument("--seeds", type=int, default=4)
    options, cores = parser.parse_args(), usable_cpus()
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(cores, spawn) as pool:
        folder, start = Path(name), time.perf_counter()
        ours = our_search(folder, options.trials, options.steps)
        our_seconds, start = time.perf_counter() - start, time.perf_counter()
        study = peer_study(folder)
        for worker in [pool.submit(peer_worker, folder, options.trials, options.steps) for _ in range(cores)]:
            worker.result()
        peer_seconds = time.perf_counter() - start

        for stack, seconds, winner, train in (
            ("raydispatch", our_seconds, ours, our_profit),
            ("Optuna with Stable-Baselines3", peer_seconds, study.best_params, peer_profit),
        ):
            again = partial(train, winner | {"agent.steps": options.steps})
            profits = np.array(list(pool.map(again, range(101, 101 + options.seeds)))) / 1e6
            print(f"{stack}: {seconds:.0f} s; its winner {profits.mean():.2f}M ± {profits.std(ddof=1):.2f}")
    print(f"{peer_seconds / our_seconds:.1f} times sooner on {cores} cores")


if __name__ == "__main__":
    main()
