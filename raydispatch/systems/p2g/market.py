"""The hours that episodes run through, laid end to end in arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raydispatch.series.model import Series
from raydispatch.systems.p2g.observations import Scaling, observation_table
from raydispatch.systems.p2g.settings import Settings, Training
from raydispatch.systems.p2g.shaping import cheap_hours

LONGEST_COPY_HOURS = 366 * 24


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


def variations(training: Training, train: Sequence[Series], random: np.random.Generator) -> list[Series]:
    """Markets that might have been: whole days in another order, at another level of prices.

    Price and wind move together, and keep their hour of the day.
    """
    copies = []
    for index in range(training.variations):
        series = train[index % len(train)]
        days = len(series) // 24
        order = np.arange(len(series))
        if training.wraps(len(series)) and days > 1:
            turned = np.roll(order[: 24 * days], 24 * random.integers(days))
            block_hours = 24 * training.variation_block_days
            blocks = np.split(turned, range(block_hours, len(turned), block_hours))
            order = np.concatenate([blocks[i] for i in random.permutation(len(blocks))])[:LONGEST_COPY_HOURS]
        factor = training.variation_price_factor ** (2 * (index + 0.5) / training.variations - 1)
        columns = {"price": series["price"][order] * factor, "wind_mw": series["wind_mw"][order]}
        copies.append(Series(series.name, series.time[: len(order)], columns))
    return copies
