"""The processor time of a decision from `operate`: from a cold start, and in a running program.

python benchmarks/deciding.py
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import pandas as pd

import raydispatch

HISTORY = Path(__file__).parents[1] / "data" / "year-2031.csv"
STATE = {"battery_soc": 0.5, "gas_lb": 40_000, "turbine_hours": 0}


def clock() -> float:
    """The processor time of this process and its children, which other load hardly changes."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def seconds(work: Callable[[], object], repeats: int) -> float:
    work()  # The very first call may compile.
    taken = []
    for _ in range(repeats):
        started = clock()
        work()
        taken.append(clock() - started)
    return median(taken)


def python(*args: object) -> Callable[[], object]:
    return lambda: subprocess.run([sys.executable, *map(str, args)], check=True, capture_output=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as out:
        results = raydispatch.train("operate", out, overrides={"agent.steps": 100_000}, progress=False)
        run_id = results.query("select run_id from runs")["run_id"][0]
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in STATE.items()]
        cold = seconds(python("-m", "raydispatch", "decide", out, run_id, HISTORY, *flags), 5)
        peer = seconds(python("-c", f"import numba, pandas; pandas.read_csv({str(HISTORY)!r})"), 5)
        controller, history = results.controller(run_id), pd.read_csv(HISTORY, parse_dates=["time"])
        step = seconds(lambda: controller.decide(history, **STATE), 500)
        curve = seconds(lambda: controller.offers(history, **STATE), 3)
    print(f"decide, from a cold start: {cold:.2f} s (target 3)")
    print(f"  {cold / peer:.1f} times a Python that only imports numba and reads the history with pandas")
    print(f"Controller.decide: {step * 1000:.2f} ms (target 5)")
    print(f"Controller.offers: {curve:.2f} s")


if __name__ == "__main__":
    main()
