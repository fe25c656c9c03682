"""What surrounds training: evaluation, longer data, and the command line's answers.

python benchmarks/overheads.py
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import median

import numpy as np
import stacks

from raydispatch.agents.policy import Policy
from raydispatch.series.model import Series
from raydispatch.systems.contract import Data, Job
from raydispatch.systems.p2g.generate import spiky_year
from raydispatch.systems.p2g.learning import Evaluator
from raydispatch.systems.p2g.observations import Observer
from raydispatch.systems.p2g.system import P2G


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return median(times)


def command(*words: str, **environment: str) -> None:
    call = [sys.executable, "-m", "raydispatch", *words]
    subprocess.run(call, check=True, capture_output=True, env=os.environ | environment)


def evaluation(year: Series) -> None:
    job = Job(stacks.task({}), Data({"train": (year,)}), seed=0)
    policy = Policy.from_bytes(P2G().run(job).policy)
    evaluator = Evaluator(job.settings, Observer.stored(job.settings.observation, policy), year)
    once, run = seconds(lambda: evaluator(policy), 9), seconds(lambda: P2G().run(job), 3)
    share = (job.settings.agent.evaluations + 1) * once / run
    print(f"a year's evaluation: {once * 1e3:.0f} ms; all of them, {share:.1%} of a {run:.1f} s run")


def longer_data(year: Series) -> None:
    years = [spiky_year(2030 + offset) for offset in range(10)]
    columns = {name: np.concatenate([each[name] for each in years]) for name in year.columns}
    hours = year.time[0] + np.arange(10 * len(year)) * np.timedelta64(1, "h")
    decade = replace(year, time=hours, columns=columns)
    for algorithm in ("ppo", "dqn"):
        settings = stacks.task({"agent.algorithm": algorithm, "agent.steps": 500_000})
        pairs = [[stacks.train_ours(settings, data, 0).seconds for data in (year, decade)] for _ in range(3)]
        ratio = median(ten / one for one, ten in pairs)
        print(f"{algorithm}: a step on ten years takes {ratio:.2f} times as long as on one")


def main() -> None:
    year = spiky_year(2030)
    evaluation(year)
    longer_data(year)
    for words in (["--help"], ["check", "alberta", "--no-estimate"]):
        print(f"{' '.join(words)}: {seconds(partial(command, *words), 5):.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        for state in ("first", "later"):
            run = partial(command, "run", "quickstart", "--out", f"{folder}/{state}", NUMBA_CACHE_DIR=folder)
            print(f"quickstart, a {state} run (the first compiles): {seconds(run):.0f} s")


if __name__ == "__main__":
    main()
