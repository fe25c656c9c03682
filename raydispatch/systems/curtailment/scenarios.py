"""Scenarios from a forecast and its errors, and their reduction to a few."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist, squareform

from raydispatch.systems.curtailment.settings import Scenarios


@dataclass(frozen=True)
class ScenarioSet:
    mw: np.ndarray
    """Curtailment by scenario, zone and hour."""
    probabilities: np.ndarray
    clipped_mwh: float = 0.0
    """The expected energy that was added by raising negative draws to zero."""

    @classmethod
    def certain(cls, mw: np.ndarray) -> "ScenarioSet":
        return cls(mw[None], np.ones(1))

    @property
    def expected_mw(self) -> np.ndarray:
        return np.tensordot(self.probabilities, self.mw, axes=1)


def make_scenarios(settings: Scenarios, forecast: np.ndarray, actual: np.ndarray, seed: int) -> ScenarioSet:
    """`forecast` and `actual` are MW by zone, hour and source."""
    if settings.errors == "none":
        return ScenarioSet.certain(forecast.sum(axis=-1))
    rng, errors = np.random.default_rng(seed), actual - forecast
    mean, deviation = errors.mean(axis=1, keepdims=True), errors.std(axis=1, keepdims=True)
    similar = _similar_days(forecast, settings.similar_days) if settings.errors == "days" else None
    draws, clipped = np.empty((settings.draws, *forecast.shape[:2])), np.empty(settings.draws)
    for draw in range(settings.draws):
        if similar is None:
            mw = forecast + rng.normal(mean, deviation, forecast.shape)
        else:
            days = similar[np.arange(len(similar)), rng.integers(similar.shape[1], size=len(similar))]
            mw = forecast + errors[:, (24 * days[:, None] + np.arange(24)).ravel()[: forecast.shape[1]]]
        draws[draw], clipped[draw] = mw.clip(min=0).sum(axis=-1), -mw.clip(max=0).sum()
    kept, probabilities = reduce_backward(draws.reshape(settings.draws, -1), settings.count)
    return ScenarioSet(draws[kept], probabilities, float(probabilities @ clipped[kept]))


def _similar_days(forecast: np.ndarray, count: int) -> np.ndarray:
    """For each day, the whole days whose forecast energy is nearest to its own."""
    hourly = forecast.sum(axis=(0, 2))
    daily = np.add.reduceat(hourly, np.arange(0, len(hourly), 24))
    whole = daily[: len(hourly) // 24]
    return np.array([np.argsort(abs(whole - energy), kind="stable")[:count].copy() for energy in daily])


def reduce_backward(draws: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows that fast backward reduction keeps of equally likely draws, and their probabilities.

    Each step drops the draw whose loss adds least to the distance from all draws, dropped ones too, to their
    nearest kept one (the Kantorovich distance). The nearest kept draw inherits a dropped one's probability.
    """
    total = len(draws)
    everyone, kept = np.arange(total), np.ones(total, bool)
    distance = squareform(pdist(draws))
    ranked = np.argsort(distance - np.eye(total), axis=1, kind="stable")  # Each is its own nearest.
    for _ in range(total - count):
        first, second = ranked[:, 0], ranked[:, 1]
        added = np.bincount(first, distance[everyone, second] - distance[everyone, first], total)
        dropped = np.where(kept, added, np.inf).argmin()
        kept[dropped] = False
        ranked = ranked[ranked != dropped].reshape(total, -1)
    return everyone[kept], np.bincount(ranked[:, 0], minlength=total)[kept] / total
