"""The invented curtailment that the bundled experiments run on.

`python -m raydispatch.systems.curtailment.generated data` writes its files again.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np

from raydispatch.series.model import Series
from raydispatch.series.noise import linger

_FIRST_HOUR = np.datetime64("2001-01-01", "s")


@cache
def generate() -> tuple[Series, Series, Series]:
    """Two years of history, the year after, and the next to test on."""
    return (
        _years("generated-curtailment-history", 0, 2, drawn=3, seed=2021),
        _years("generated-curtailment", 2, 3, drawn=3, seed=2021),
        _years("generated-curtailment-next", 3, 4, drawn=4, seed=2022),
    )


def _years(name: str, first: int, end: int, drawn: int, seed: int) -> Series:
    """Some of the years drawn: a midday solar surplus that peaks in spring, and gusts."""
    rng, hour = np.random.default_rng(seed), np.arange(8760 * drawn)

    def weather(memory_hours: float) -> np.ndarray:
        """Noise with a deviation of 1, which forgets over so many hours."""
        return linger(np.append(0, rng.standard_normal(len(hour))), np.exp(-1 / memory_hours))[1:]

    spring = np.exp(2 * (np.cos(2 * np.pi * (hour / 24 - 115) / 365) - 1))
    sun = np.sin(np.pi * (hour % 24 - 5.5) / 12).clip(min=0)
    fleet = 1.25 ** (hour / 8760 - 2.5)
    surplus = 1.5 * spring + 0.55 * weather(40) + 0.4 * weather(3) + 0.9 * sun - 0.85
    solar = 620 * fleet * sun * surplus.clip(min=0) ** 1.7
    wind = 130 * fleet * (0.6 * surplus + 0.7 * weather(5) - 0.2).clip(min=0) ** 1.6

    time = _FIRST_HOUR + hour * np.timedelta64(3600, "s")
    whole = Series(name, time, {"wind_mw": wind.round(), "solar_mw": solar.round()})
    return whole.part(slice(8760 * first, 8760 * end))


def is_generated(series: Series) -> bool:
    """Goes by the values, so that a copy under another name is known too."""
    return any(series.digest == ours.digest for ours in generate())


if __name__ == "__main__":
    from raydispatch.series.write import write_series

    for generated in generate():
        write_series(generated, Path(sys.argv[1]) / f"{generated.name}.csv")
