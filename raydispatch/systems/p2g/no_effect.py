"""Finds the plant's settings that can do nothing on the training data."""

from functools import lru_cache
from itertools import accumulate

import numpy as np

from raydispatch.series.model import Series
from raydispatch.systems.contract import Data
from raydispatch.systems.p2g.settings import Settings


def without_effect(settings: Settings, data: Data) -> dict[str, str]:
    """Returns each such dotted key, with the reason and the cure."""
    penalty, least_mw = settings.shaping.inactivity_penalty, settings.plant.p2g.figures()["min_mw"]
    firing = (_can_fire(series, penalty.rate, penalty.threshold, least_mw) for series in data.train)
    if not penalty.weight or settings.augments or any(firing):
        return {}
    return {
        "shaping.inactivity_penalty.weight": "no hour of the training data is both cheap and windy enough "
        "for the penalty. Raise shaping.inactivity_penalty.threshold."
    }


@lru_cache(maxsize=1024)
def _can_fire(series: Series, rate: float, threshold: float, least_mw: float) -> bool:
    """This is `shaping.cheap_hours` without numba, which `check` doesn't load."""
    means = accumulate(series["price"].tolist(), lambda mean, price: mean + rate * (price - mean))
    cheap = series["price"] <= threshold * np.fromiter(means, float)
    return bool((cheap & (series["wind_mw"] >= least_mw)).any())
