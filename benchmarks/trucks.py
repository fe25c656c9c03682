"""Sizing on a year of five-minute data, beside an exhaustive grid of 0.05 MW and one to four trucks.

python benchmarks/trucks.py [DAYS]
"""

import sys
import time

import numpy as np

from raydispatch.core.settings import build
from raydispatch.systems.trucks.generate import generate
from raydispatch.systems.trucks.operation import design_for, yearly_profit
from raydispatch.systems.trucks.settings import Settings
from raydispatch.systems.trucks.sizing import size, size_limit_mw

AS_IN_THE_PAPER = {"compressor.enabled": False, "co2.price_per_t": None}


def main(days: int) -> None:
    series = generate(days)
    for name, changes in {"no tank": {}, "tank": {"tank.enabled": True}}.items():
        settings, began = build(Settings, AS_IN_THE_PAPER | changes), time.perf_counter()
        design = size(settings, [series], seed=0)
        seconds, began = time.perf_counter() - began, time.perf_counter()
        best = max(
            yearly_profit(settings, design_for(settings, p2g_mw, trucks, [series]), series)
            for p2g_mw in np.arange(0.05, size_limit_mw(settings, [series]), 0.05)
            for trucks in range(1, 5)
        )
        print(
            f"{name}, {len(series):,} steps: swarm {seconds:.1f} s, "
            f"grid {time.perf_counter() - began:.1f} s; "
            f"the swarm has {yearly_profit(settings, design, series) / best:.4%} of the grid's profit"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 365)
