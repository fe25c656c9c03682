"""A Gaussian process over settings and learning curves.

What a run scores at one level of its curve is the sum of four things:

- that level's average;
- the settings' effect. Levels share it the more, the nearer they are, and how much is learned. So a market in
  which good policies start slowly teaches the model to distrust early scores;
- the seed's luck, which lasts through the run;
- noise, which doesn't.

Two points' effects are alike by the product of (1 − relevance × distance) over the settings. That holds each
setting's own effect and every interaction, with the interactions weaker, so a few runs teach it much.

No light library has this covariance, and a fit through one that differentiates for us takes too long for a
driver that serves a cluster. So the gradient is written out, and a test checks it.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.optimize import minimize
from scipy.special import expit

from raydispatch.search.curves import LEVELS, PART_ENDS

_LENGTH_SCALE = 0.35
_EDGES = np.array([0, *PART_ENDS, 1])
_LOG_TIMES = np.log((_EDGES[1:] + _EDGES[:-1]) / 2 + 0.05)
_APART = np.abs(_LOG_TIMES[:, None] - _LOG_TIMES)
_NOISE_LEFT = 0.1 / np.diff(_EDGES)
"""A longer part of the curve averages more of its noise away."""
_AVERAGES = np.eye(LEVELS) + 1
_JITTER = 1e-5
_SCALE_STEP = 0.3
"""The prior's spread of the difference between neighbouring levels' log scales."""


class Runs(NamedTuple):
    """What the model learns from."""

    places: np.ndarray
    """A row for each run."""
    values: np.ndarray
    """A row for each run and a column for each level, standardised. Every row has a value that isn't NaN."""
    unordered: np.ndarray
    """For each axis of `places`, whether its values are only the same or different."""


class Posterior(NamedTuple):
    """The expected final scores at some places."""

    mean: np.ndarray
    variance: np.ndarray
    places: np.ndarray
    explained: np.ndarray
    """Its columns' products are what the runs have taken off the prior covariance."""


def distances(first: np.ndarray, second: np.ndarray, unordered: np.ndarray) -> np.ndarray:
    """Returns a matrix for each axis, from 0 for the same value to 1 for an unrelated one (Matérn 3/2)."""
    first, second = (np.nan_to_num(each.T, nan=-9).astype(np.float32) for each in (first, second))
    gaps = np.abs(first[:, :, None] - second[:, None, :]) * np.float32(3**0.5 / _LENGTH_SCALE)
    found = 1 - (1 + gaps) * np.exp(-gaps)
    found[unordered] = gaps[unordered] > 0
    return found


def fit(runs: Runs) -> np.ndarray:
    """Returns the most probable parameters, for `Model`. It depends on these runs alone."""
    likelihood = _Likelihood(runs)
    start = prior(runs.unordered)[0]
    return minimize(likelihood.loss, start, jac=True, method="L-BFGS-B", options={"maxfun": 16}).x


def prior(unordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the mean and the spread of each parameter, in the order in which `_Parameters` reads them."""
    fewer_matter = np.log(max(len(unordered), 2) / 8)
    relevance = np.where(unordered, -2.1, -1.4) - fewer_matter
    means = [*relevance, *[0.0] * LEVELS, -1.5, -2.3, -1.0, -2.3]
    spreads = [*[1.2] * len(unordered), *[0.7] * LEVELS, 0.8, 1.0, 0.8, 1.0]
    return np.array(means), np.array(spreads)


class _Parameters:
    def __init__(self, raw: np.ndarray) -> None:
        logits, log_scales, rest = np.split(raw, [-LEVELS - 4, -4])
        self.effect_decay, luck, self.luck_decay, noise = np.exp(rest)
        self.relevance, self.log_scales = expit(logits), log_scales
        scales = np.exp(log_scales[:, None] + log_scales)
        # Each of these three is a covariance between levels.
        self.effect = scales * np.exp(-self.effect_decay * _APART)
        self.luck = scales * luck * np.exp(-self.luck_decay * _APART)
        self.noise = scales * noise * np.diag(_NOISE_LEFT)

    def factors(self, distance: np.ndarray) -> np.ndarray:
        return 1 - self.relevance.astype(np.float32)[:, None, None] * distance


class _Likelihood:
    """Has an entry for each value that is known, in the order of the runs."""

    def __init__(self, runs: Runs) -> None:
        self.run, self.level = np.nonzero(~np.isnan(runs.values))
        self.values = runs.values[self.run, self.level]
        self.distance = distances(runs.places, runs.places, runs.unordered)
        self._prior = prior(runs.unordered)
        self._same_run = np.nonzero(self.run[:, None] == self.run)
        self._same_run_levels = tuple(self.level[each] for each in self._same_run)
        self._averages = self._by_level(_AVERAGES)

    def cholesky(self, parameters: _Parameters, alike: np.ndarray) -> np.ndarray:
        covariance = self._by_run(alike) * self._by_level(parameters.effect) + self._averages
        covariance[self._same_run] += (parameters.luck + parameters.noise)[self._same_run_levels]
        covariance.flat[:: len(covariance) + 1] += _JITTER * (1 + parameters.effect.max())
        return lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)[0]

    def loss(self, raw: np.ndarray) -> tuple[float, np.ndarray]:
        """Returns minus the log of the parameters' posterior density, and its gradient."""
        p = _Parameters(raw)
        factors = p.factors(self.distance)
        alike = factors.prod(axis=0).astype(float)
        lower = self.cholesky(p, alike)
        inverse = lapack.dpotri(lower, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        weights = inverse @ self.values
        slope = (inverse - np.outer(weights, weights)) / 2  # Of the loss, in each entry of the covariance.

        starts, of_level = np.flatnonzero(np.diff(self.run, prepend=-1)), np.eye(LEVELS)[self.level]
        in_alike = np.add.reduceat(np.add.reduceat(slope * self._by_level(p.effect), starts), starts, axis=1)
        in_relevance = -np.einsum("ij,dij->d", np.float32(in_alike * alike), self.distance / (factors + 1e-9))
        in_effect = of_level.T @ (slope * self._by_run(alike)) @ of_level * p.effect
        within_runs = np.zeros((LEVELS, LEVELS))
        np.add.at(within_runs, self._same_run_levels, slope[self._same_run])
        in_luck, in_noise = within_runs * p.luck, within_runs * p.noise

        off = (raw - self._prior[0]) / self._prior[1]
        steps = np.diff(p.log_scales) / _SCALE_STEP
        in_scales = 2 * (in_effect + in_luck + in_noise).sum(axis=1)
        gradient = [
            *in_relevance * p.relevance * (1 - p.relevance),
            *in_scales - np.diff(steps, prepend=0, append=0) / _SCALE_STEP,
            -p.effect_decay * (in_effect * _APART).sum(),
            in_luck.sum(),
            -p.luck_decay * (in_luck * _APART).sum(),
            in_noise.sum(),
        ]
        loss = (self.values @ weights + off @ off + steps @ steps) / 2 + np.log(lower.diagonal()).sum()
        return loss, gradient + off / self._prior[1]

    def _by_run(self, matrix: np.ndarray) -> np.ndarray:
        return matrix[self.run].take(self.run, axis=1)

    def _by_level(self, matrix: np.ndarray) -> np.ndarray:
        return matrix.take(self.level, axis=1)[self.level]


class Model:
    """Predicts the final score that a point has on average over seeds."""

    def __init__(self, runs: Runs, parameters: np.ndarray) -> None:
        self._runs, self._parameters, known = runs, _Parameters(parameters), _Likelihood(runs)
        self._run, self._level = known.run, known.level
        self._lower = known.cholesky(self._parameters, self._parameters.factors(known.distance).prod(axis=0))
        self._weights = lapack.dpotrs(self._lower, known.values, lower=True)[0]
        self.noise = float((self._parameters.luck + self._parameters.noise)[-1, -1])
        """The variance of one run's final score about its point's mean."""

    def mean(self, places: np.ndarray) -> np.ndarray:
        return self._with_runs(places) @ self._weights

    def posterior(self, places: np.ndarray) -> Posterior:
        cross = self._with_runs(places)
        explained = solve_triangular(self._lower, cross.T, lower=True, check_finite=False)
        variance = self._parameters.effect[-1, -1] + _AVERAGES[-1, -1] - (explained**2).sum(axis=0)
        return Posterior(cross @ self._weights, np.maximum(variance, 1e-12), places, explained)

    def covariance(self, first: Posterior, second: Posterior) -> np.ndarray:
        before = self._alike(first.places, second.places) * self._parameters.effect[-1, -1]
        return before + _AVERAGES[-1, -1] - first.explained.T @ second.explained

    def shifts(self, at: Posterior, runs: Posterior) -> np.ndarray:
        """Returns how further runs would move the means: by this matrix times standard normal numbers."""
        scatter = self.covariance(runs, runs) + (self.noise + _JITTER) * np.eye(len(runs.mean))
        return solve_triangular(np.linalg.cholesky(scatter), self.covariance(runs, at), lower=True).T

    def _alike(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._parameters.factors(distances(first, second, self._runs.unordered)).prod(axis=0)

    def _with_runs(self, places: np.ndarray) -> np.ndarray:
        alike = self._alike(places, self._runs.places)[:, self._run]
        return alike * self._parameters.effect[-1, self._level] + _AVERAGES[-1, self._level]
