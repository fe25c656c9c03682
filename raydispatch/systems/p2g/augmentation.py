"""Data augmentation: new series with a real one's days in another order, at other prices."""

import re
from collections.abc import Sequence

import numpy as np

from raydispatch.core.compiled import exact
from raydispatch.series.model import Series
from raydispatch.series.noise import linger
from raydispatch.systems.p2g.settings import GIVEN_FORECAST, Training

MAX_AUGMENTED_HOURS = 366 * 24
SPIKE_QUANTILE = 0.995
MOST_LEFT_OF_A_SPIKE = 0.15
NOISE_KEPT_PER_HOUR = 0.8
# A run makes over a thousand series, so here the loop is compiled.
_linger = exact(linger)


def augmented_series(
    training: Training, train: Sequence[Series], random: np.random.Generator
) -> list[Series]:
    """Makes `training.augmentations` series, with their levels of price evenly spread."""
    count = training.augmentations
    return [augment(training, train[i % len(train)], 2 * (i + 0.5) / count - 1, random) for i in range(count)]


def augment(training: Training, series: Series, level: float, random: np.random.Generator) -> Series:
    """Makes one series. `level` runs from -1, the cheapest, to 1, the dearest. Hours keep their time of
    day."""
    order = _shuffled_hours(training, series["price"], random)[:MAX_AUGMENTED_HOURS]
    columns = {name: values[order] for name, values in series.columns.items()}
    if training.augmentation_wind_mix:
        mixed, wind_mw = random.uniform(0, training.augmentation_wind_mix), columns["wind_mw"]
        columns["wind_mw"] = (1 - mixed) * wind_mw + mixed * np.roll(
            wind_mw, 24 * random.integers(len(order))
        )
    if training.augmentation_price_noise:
        size = random.uniform(0, 2 * training.augmentation_price_noise)
        columns["price"] *= np.exp(size * _linger(random.standard_normal(len(order)), NOISE_KEPT_PER_HOUR))

    # The data's own forecasts change as the prices do, but for the noise, which they couldn't have known.
    names = ["price", *(name for name in columns if re.fullmatch(GIVEN_FORECAST, name))]
    prices = np.array([columns[name] for name in names])
    size = np.abs(series["price"])
    # Where most hours cost next to nothing, not every price above them is a spike.
    no_spike = least if (least := training.least_price_scale * size.mean()) > np.median(size) else -np.inf
    if training.augmentation_calm and random.random() < training.augmentation_calm:
        prices = _with_spikes_scaled(prices, no_spike, _calmed(len(order), random))
    if training.augmentation_spike_factor > 1:
        prices = _with_spikes_scaled(
            prices, no_spike, training.augmentation_spike_factor ** random.uniform(-1, 1)
        )
    if training.augmentation_base_factor > 1:
        factor = training.augmentation_base_factor ** random.uniform(-1, 1)
        prices = prices * factor ** _ordinariness(prices, no_spike, series["price"])
    prices = prices * training.augmentation_price_factor**level
    return Series(series.name, series.time[: len(order)], columns | dict(zip(names, prices, strict=True)))


def _shuffled_hours(training: Training, price: np.ndarray, random: np.random.Generator) -> np.ndarray:
    hours, days = len(price), len(price) // 24
    if not training.wraps(hours) or days < 2:
        return np.arange(hours)

    def shuffled(order: np.ndarray, part_days: int) -> list[np.ndarray]:
        parts = np.split(order, range(24 * part_days, len(order), 24 * part_days))
        return [parts[i] for i in random.permutation(len(parts))]

    turned = np.roll(np.arange(24 * days), 24 * random.integers(days))
    seasons = shuffled(turned, training.augmentation_season_days or days)
    blocks = [shuffled(season, training.augmentation_block_days) for season in seasons]
    if training.augmentation_spike_tilt:
        blocks = _tilted(blocks, price, training.augmentation_spike_tilt * random.uniform(-1, 1), random)
    return np.resize(np.concatenate([block for season in blocks for block in season]), 24 * days)


def _tilted(
    seasons: list[list[np.ndarray]], price: np.ndarray, tilt: float, random: np.random.Generator
) -> list[list[np.ndarray]]:
    """Draws each season's blocks again. With a positive `tilt`, those with high peaks are likelier."""
    floor = np.abs(price).mean() / 10 or 1.0
    peaks = [np.log([max(price[block].max(), floor) for block in season]) for season in seasons]
    every = np.concatenate(peaks)
    drawn = []
    for season, peak in zip(seasons, peaks, strict=True):
        chances = np.exp(tilt * np.clip((peak - every.mean()) / (every.std() or 1.0), -2.5, 2.5))
        drawn.append([season[i] for i in random.choice(len(season), len(season), p=chances / chances.sum())])
    return drawn


def _calmed(hours: int, random: np.random.Generator) -> np.ndarray:
    """Returns the share of each hour's spike that is left."""
    days = -(-hours // 24)
    # The root favours very calm markets, in which a policy that hoards loses most.
    calm = random.random(days) < np.sqrt(random.random())
    return np.where(calm, random.uniform(0, MOST_LEFT_OF_A_SPIKE, days), 1).repeat(24)[:hours]


def _with_spikes_scaled(prices: np.ndarray, no_spike: float, factor: float | np.ndarray) -> np.ndarray:
    return prices - (1 - factor) * np.maximum(prices - max(np.median(prices[0]), no_spike), 0)


def _ordinariness(price: np.ndarray, no_spike: float, original: np.ndarray) -> np.ndarray:
    """1 up to the original's ordinary size of price, falling with the logarithm to 0 at its spikes."""
    ordinary, spike = np.log(np.quantile(np.abs(original), [0.5, SPIKE_QUANTILE]).clip(max(no_spike, 1e-9)))
    return np.interp(np.log(price.clip(1e-9)), [ordinary, spike], [1, 0])
