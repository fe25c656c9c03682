"""The hours that episodes run through, laid end to end in arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raydispatch.series.model import Series
from raydispatch.systems.p2g.observations import Scaling, observation_table
from raydispatch.systems.p2g.settings import Settings
from raydispatch.systems.p2g.shaping import cheap_hours


class Market(NamedTuple):
    """A row for each hour of each series, and one after its last: the view from the end."""

    price: np.ndarray
    wind_mw: np.ndarray
    cheap: np.ndarray
    observations: np.ndarray
    next_row: np.ndarray
    """An episode is over on reaching a row that leads to itself."""


def build_market(
    settings: Settings, scaling: Scaling, played: Sequence[tuple[Series, bool]], noise_seed: int = 0
) -> Market:
    """`played` is each series, and whether its first hour follows its last."""
    penalty = settings.shaping.inactivity_penalty
    parts, first = [], 0
    for index, (series, wrap) in enumerate(played):
        hours = len(series)
        rows = np.append(np.arange(hours), hours - 1)
        next_row = first + np.append(np.arange(1, hours), [0 if wrap else hours, hours]).astype(np.int64)
        cheap = cheap_hours(series["price"], penalty.rate, penalty.threshold)
        seen = observation_table(settings.observation, series, scaling, noise_seed and noise_seed + index)
        parts.append((series["price"][rows], series["wind_mw"][rows], cheap[rows], seen[rows], next_row))
        first += hours + 1
    return Market(*map(np.concatenate, zip(*parts, strict=True)))
