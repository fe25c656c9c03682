"""Time and memory of sizing on five scenarios of a year, and the search beside the MILP on a week.

python benchmarks/curtailment.py [YEAR.csv HISTORY.csv]
"""

import resource
import sys
import time
from dataclasses import replace

from raydispatch.core.settings import build
from raydispatch.series.read import read_series
from raydispatch.systems.contract import Data, Job
from raydispatch.systems.curtailment.generated import generate
from raydispatch.systems.curtailment.hours import SCHEMA
from raydispatch.systems.curtailment.settings import Settings
from raydispatch.systems.curtailment.system import Curtailment

YEARS = {
    "battery": {"equipment": "battery"},
    "electrolyser": {"equipment": "electrolyser"},
    "hybrid": {"equipment": "hybrid"},
    "hybrid, both sizes free": {"objective": "profit", "prices.electricity_per_mwh": 300},
}


def timed(label: str, values: dict, data: Data) -> float:
    settings = build(Settings, values)
    Curtailment().check(settings, data)
    start, cpu_start = time.perf_counter(), time.process_time()
    metrics = Curtailment().run(Job(settings, data, seed=0)).scores[data.train[0].name].metrics
    seconds = time.perf_counter() - start
    print(
        f"{label:30} {seconds:7.2f} s ({time.process_time() - cpu_start:.2f} of CPU)  "
        f"cost {metrics['annual_cost'] / 1e6:8.2f}M  gap {metrics['gap']:.2%}  "
        f"{metrics['electrolyser_mw']:.0f} MW  {metrics['battery_mwh']:.0f} MWh",
        flush=True,
    )
    return seconds


def main(paths: list[str]) -> None:
    history, year = [read_series(path, SCHEMA) for path in reversed(paths)] or generate()[:2]
    print("Five of the paper's scenarios of a year, forecaster included. The target is 300 s and 4 GB.")
    for label, values in YEARS.items():
        timed(label, values | {"scenarios.errors": "normal"}, Data({"train": (year,), "history": (history,)}))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"peak memory {peak / 1e9:.2f} GB")

    rows = slice(110 * 24, 117 * 24)
    week = replace(year, time=year.time[rows], columns={k: v[rows] for k, v in year.columns.items()})
    values = {"equipment": "battery", "scenarios.count": 0, "solver.time_limit_s": 60}
    values["economics.stands_for_a_year"] = True
    search, highs = (
        timed(
            f"battery, an April week, {method}", values | {"solver.method": method}, Data({"train": (week,)})
        )
        for method in ("search", "highs")
    )
    print(f"HiGHS takes {highs / search:.0f} times as long as the search")


if __name__ == "__main__":
    main(sys.argv[1:])
