"""Features that describe the market by its past prices. Each reads its own hour and earlier ones only."""

from collections.abc import Sequence

import numpy as np

from raydispatch.systems.forecasting import shifted, trailing_mean
from raydispatch.systems.p2g.forecasts import Feature

PROFILE_LEADS = ((0, 0), (1, 1), (2, 3), (4, 6), (7, 12))
"""The first and last lead of each group of hours in the daily profile."""


def regime(price: np.ndarray, hours: np.ndarray, spans: Sequence[int]) -> list[Feature]:
    """Three means of the price's size, ever more moved by spikes, tell their frequency from their height."""
    if not spans:
        return []
    size = np.abs(price)
    powers = np.sqrt(size), size, size**2
    found = []
    for span in spans:
        root, mean, square = (trailing_mean(values, hours, span).clip(1e-9) for values in powers)
        over = f"over the last {span} hours, or all so far"
        found += [
            Feature(f"price_level_{span}h", f"the squared mean of sqrt(|price|) {over}", "level", root**2),
            Feature(
                f"spike_mass_{span}h",
                f"log(mean |price| / that level) {over}",
                "mass",
                np.log(mean / root**2).clip(0, 9),
            ),
            Feature(
                f"spike_height_{span}h",
                f"log(root mean square price / mean |price|) {over}",
                "height",
                np.log(np.sqrt(square) / mean).clip(0, 9),
            ),
        ]
    meaning = f"the share of the last {max(spans)} hours that the data has"
    return [*found, Feature("history_share", meaning, "plain", np.minimum((hours + 1) / max(spans), 1))]


def relative_prices(price: np.ndarray, hours: np.ndarray, spans: Sequence[int]) -> list[Feature]:
    """These mean the same at any level of price, so what is learned in one year carries over to a dearer."""
    if not spans:
        return []
    found, root = [], np.sqrt(np.abs(price))
    now, last, before = (shifted(price, hours, -lag) for lag in range(3))
    for span in spans:
        level = trailing_mean(root, hours, span).clip(1e-9) ** 2
        named = f"the squared mean of sqrt(|price|) over the last {span} hours, or all so far"
        for name, meaning, kind, values in (
            ("excess", "`price` less the level", "excess", now - level),
            ("change", "`price` less that of 1 hour ago", "change", now - last),
            ("last_change", "`price` 1 hour ago less that of 2 hours ago", "change", last - before),
        ):
            meaning = f"({meaning}) / the level, which is {named}"
            found.append(Feature(f"relative_{name}_{span}h", meaning, kind, values / level))
    return found


def daily_profile(price: np.ndarray, hours: np.ndarray, days: int) -> list[Feature]:
    """The day's shape moves with the seasons. The price's root shows it, and the price its spikes."""
    if not days:
        return []
    found = []
    root = np.sign(price) * np.sqrt(np.abs(price))
    for name, x, values in (("root", "sign(price) * sqrt(|price|)", root), ("price", "price", price)):
        usual = _mean_at_the_same_hour(values, days)
        level = trailing_mean(np.abs(values), hours, 24 * days).clip(1e-9)
        for first, last in PROFILE_LEADS:
            ahead = np.mean([shifted(usual, hours, lead - 24) for lead in range(first, last + 1)], axis=0)
            meaning = (
                f"the mean of x = {x} over the last {days} days at the times of day {first} to {last} hours "
                f"ahead, this hour left out, / the mean |x| of the last {24 * days} hours - 1"
            )
            found.append(Feature(f"{name}_profile_{first}h", meaning, "profile", ahead / level - 1))
    return found


def _mean_at_the_same_hour(values: np.ndarray, days: int) -> np.ndarray:
    """Returns the mean of each value and of those at its time of day before it, `days` in all at most."""
    totals = np.pad(values, (24, -len(values) % 24)).reshape(-1, 24).cumsum(axis=0)
    ends = np.arange(1, len(totals))
    starts = np.maximum(ends - days, 0)
    return ((totals[ends] - totals[starts]) / (ends - starts)[:, None]).ravel()[: len(values)]
