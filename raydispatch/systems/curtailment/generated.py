"""The invented curtailment that the bundled experiments run on.

`python -m raydispatch.systems.curtailment.generated data` writes its files again.
"""

import sys
from functools import cache
from itertools import accumulate
from pathlib import Path

import numpy as np

from raydispatch.series.model import Series

_SEED = 2021
_FIRST_DAY, _HISTORY_DAYS, _DAYS = np.datetime64("2001-01-01", "s"), 730, 1095


@cache
def generate() -> tuple[Series, Series]:
    """Two years of history and the year after: a midday solar surplus that peaks in spring, and gusts."""
    rng = np.random.default_rng(_SEED)
    hour = np.arange(24 * _DAYS)

    def weather(memory_hours: float) -> np.ndarray:
        """Noise with a deviation of 1, which forgets over so many hours."""
        kept = np.exp(-1 / memory_hours)
        shocks = rng.standard_normal(len(hour)) * np.sqrt(1 - kept**2)
        return np.array(list(accumulate(shocks, lambda level, shock: kept * level + shock)))

    spring = np.exp(2 * (np.cos(2 * np.pi * (hour / 24 - 115) / 365) - 1))
    sun = np.sin(np.pi * (hour % 24 - 5.5) / 12).clip(min=0)
    fleet = 1.25 ** (hour / 8760 - 2.5)
    surplus = 1.5 * spring + 0.55 * weather(40) + 0.4 * weather(3) + 0.9 * sun - 0.85
    solar = 620 * fleet * sun * surplus.clip(min=0) ** 1.7
    wind = 130 * fleet * (0.6 * surplus + 0.7 * weather(5) - 0.2).clip(min=0) ** 1.6

    time = _FIRST_DAY + hour * np.timedelta64(3600, "s")

    def part(name: str, rows: slice) -> Series:
        return Series(name, time[rows], {"wind_mw": wind[rows].round(), "solar_mw": solar[rows].round()})

    split = 24 * _HISTORY_DAYS
    return part("generated-curtailment-history", slice(split)), part(
        "generated-curtailment", slice(split, None)
    )


def is_generated(series: Series) -> bool:
    """Goes by the values, so that a copy under another name is known too."""
    return any(series.digest == ours.digest for ours in generate())


if __name__ == "__main__":
    from raydispatch.series.write import write_series

    for generated in generate():
        write_series(generated, Path(sys.argv[1]) / f"{generated.name}.csv")
