"""Turns a search's runs into a model of each objective and limit, at a cost that does not grow."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from raydispatch.search.curves import Observation
from raydispatch.search.model import Model, Runs, fit

MOST_RUNS = 120
"""A model takes in this many runs of a search: the best third, the latest third, and some of the rest."""
_MOST_RUNS_OF_OTHERS = 60


def representative(runs: Sequence[Observation], most: int = MOST_RUNS) -> list[Observation]:
    if len(runs) <= most:
        return list(runs)
    third = most // 3
    best = heapq.nlargest(third, runs[:-third], key=lambda run: run.final)
    return list(dict.fromkeys([*runs[: -third : -(-len(runs) // third)], *best, *runs[-third:]]))


@dataclass(frozen=True)
class Evidence:
    """A search's own runs, and those of each other search that it learns from.

    Which search a run is from is one more setting to the model, so it learns how far they agree.
    """

    own: Sequence[Observation]
    others: Sequence[Sequence[Observation]]
    unordered: np.ndarray
    objectives: int

    def runs(self, output: int) -> Runs | None:
        """Returns what the model of one of the `Scores` is shown, or None if nothing is known of it."""
        share = max(_MOST_RUNS_OF_OTHERS // max(len(self.others), 1), 6)
        places, values = [], []
        for source, runs in enumerate([self.own, *(representative(each, share) for each in self.others)]):
            if known := [run for run in runs if not np.isnan(run.scores[:, output]).all()]:
                scores = np.array([run.scores[:, output] for run in known])
                values.append(_warped(scores) if output < self.objectives else _margins(scores))
                places.append(self.placed(np.array([run.place for run in known]), source))
        if not values:
            return None
        unordered = np.append(self.unordered, [True] if self.others else []).astype(bool)
        return Runs(np.vstack(places), np.vstack(values), unordered)

    def placed(self, places: np.ndarray, source: int = 0) -> np.ndarray:
        return np.column_stack([places, np.full(len(places), source)]) if self.others else places

    def fitted(self, output: int) -> np.ndarray | None:
        return None if (runs := self.runs(output)) is None else fit(runs)

    def model(self, output: int, parameters: np.ndarray | None) -> Model | None:
        runs = self.runs(output)
        return None if runs is None or parameters is None else Model(runs, parameters)

    def unwarped(self, values: np.ndarray) -> np.ndarray:
        """Returns the first objective's values in its own unit, beyond those seen too."""
        scores = np.array([run.scores[:, 0] for run in self.own])
        seen, first = np.unique(_warped(scores)[np.isfinite(scores)], return_index=True)
        raw = scores[np.isfinite(scores)][first]
        top = len(seen) * 3 // 4 - 1
        slope = (raw[-1] - raw[top]) / ((seen[-1] - seen[top]) or 1)
        return np.interp(values, seen, raw) + slope * np.maximum(values - seen[-1], 0)


def _warped(scores: np.ndarray) -> np.ndarray:
    """Half the score and half its rank: a disaster doesn't flatten the rest, and a real lead still shows."""
    known = ~np.isnan(scores)
    values = scores[known]
    ordered, finite = np.sort(values), values[np.isfinite(values)]
    ranks = (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / (2 * len(values))
    floored = np.clip(values, *np.quantile(finite, [0.1, 1])) if len(finite) else ranks
    warped = np.full(scores.shape, np.nan)
    warped[known] = _standardised(_standardised(floored) + _standardised(ndtri(ranks)))
    return warped


def _margins(scores: np.ndarray) -> np.ndarray:
    """A limit stays at 0. A run without a margin counts as far outside."""
    finite = np.abs(scores[np.isfinite(scores)])
    typical = (np.median(finite) if len(finite) else 0) or 1
    return np.arcsinh(np.where(np.isinf(scores), -2 * typical, scores) / typical)


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() or 1) if np.ptp(values) else np.zeros(len(values))
