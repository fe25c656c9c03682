"""Every baseline's replayed profit, bound and CPU seconds on some series, as a Markdown table.

python benchmarks/baselines.py FILE... [--train FILE] [--names NAME...] [--idle-turbine] [--perfect]
"""

import argparse
import time
from pathlib import Path

from raydispatch.core.settings import build
from raydispatch.series.model import Series
from raydispatch.series.read import read_series
from raydispatch.systems.p2g import baselines
from raydispatch.systems.p2g.replay import replay
from raydispatch.systems.p2g.settings import SCHEMA, Settings


def measure(name: str, settings: Settings, series: Series, train: Series) -> str:
    started = time.process_time()
    schedule = baselines.plan(name, settings, series, [train])
    seconds = time.process_time() - started
    profit = replay(settings, series, schedule.requests).metrics["profit"]
    bound = "" if schedule.bound is None else f" ≤ {schedule.bound:,.0f}"
    return f"{profit:,.0f}{bound}" + ("" if name == "wind-only" else f" ({seconds:.1f} s)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--train", type=Path, help="tunes the controllers, which are left out without it")
    parser.add_argument("--names", nargs="+", choices=baselines.NAMES, default=None)
    parser.add_argument("--idle-turbine", action="store_true")
    parser.add_argument("--perfect", action="store_true", help="shows mpc the true prices ahead")
    options = parser.parse_args()
    options.names = options.names or [
        n for n in baselines.NAMES if options.train or n not in baselines.CONTROLLERS
    ]
    if not options.train and set(options.names) & set(baselines.CONTROLLERS):
        parser.error("a controller needs --train")
    forecasts = "perfect" if options.perfect else "fitted"
    settings = build(
        Settings, {"baseline.idle_turbine": options.idle_turbine, "observation.forecasts": forecasts}
    )
    markets = [read_series(path, SCHEMA) for path in options.files]
    train = read_series(options.train, SCHEMA) if options.train else None

    # Loading and compiling are paid for here, not in the table.
    hours = markets[0].part(slice(10))
    for name in options.names:
        measure(name, settings, hours, hours)

    print("| series |", " | ".join(options.names), "|")
    print("|---" * (len(options.names) + 1) + "|")
    for series in markets:
        cells = [measure(name, settings, series, train or series) for name in options.names]
        print(f"| {series.name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
