"""Invented weeks of five-minute curtailment and prices.

python -m raydispatch.systems.trucks.generate data
"""

import sys
from pathlib import Path

import numpy as np

from raydispatch.series.model import Series
from raydispatch.series.noise import linger
from raydispatch.series.write import write_series

STEPS_PER_DAY = 288


def generate(days: int = 7, seed: int = 9) -> Series:
    """Wind is curtailed most at night, when power is also cheap; on still evenings the price spikes."""
    random = np.random.default_rng(seed)
    steps = np.arange(days * STEPS_PER_DAY)

    def drift(memory_steps: float) -> np.ndarray:
        return linger(np.append(0, random.standard_normal(len(steps))), 1 - 1 / memory_steps)[1:]

    night = np.cos(2 * np.pi * (steps / STEPS_PER_DAY - 4 / 24))
    surplus_mw = 5.5 + 2.5 * night + 3 * drift(150) + 1.2 * drift(6)
    spikes = 60 * (drift(4) - 1.8).clip(min=0) * (1 - night)
    price = 44 - 1.5 * surplus_mw + 10 * drift(24) + spikes
    time = np.datetime64("2030-04-01", "s") + steps * np.timedelta64(5, "m")
    return Series(
        "trucks-week", time, {"curtailed_mw": surplus_mw.clip(min=0).round(2), "price": price.round(2) + 0.0}
    )


def bundled() -> tuple[Series, Series]:
    """A week to size on, and the next to test on."""
    later = generate(seed=10)
    return generate(), Series("trucks-next-week", later.time + np.timedelta64(7, "D"), later.columns)


if __name__ == "__main__":
    for week in bundled():
        write_series(week, Path(sys.argv[1]) / f"{week.name}.csv")
