"""The algorithms that `search.sampler` names, and what each is shown of the trials so far."""

import copy
import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler, GPSampler, RandomSampler, TPESampler
from optuna.search_space import intersection_search_space
from optuna.trial import FrozenTrial, TrialState

RUNGS = "rungs"
"""The user attribute that holds a trial's `Scores` at each rung that it reached."""


def prepare(
    algorithm: str, seed: int, random_trials: int, history: Sequence[FrozenTrial]
) -> tuple[BaseSampler, Sequence[FrozenTrial]]:
    """Returns a new sampler, and the history in the form that it learns from."""
    if algorithm == "random":
        return RandomSampler(seed), ()
    tpe = TPESampler(
        seed=seed, n_startup_trials=random_trials, multivariate=True, group=True, constant_liar=True
    )
    if algorithm == "gp":
        return GPSampler(seed=seed, n_startup_trials=random_trials, independent_sampler=tpe), _by_rank(
            history
        )
    if algorithm == "cmaes":
        return _CmaEs(seed, tpe), _by_rank(history)
    return tpe, history


def _by_rank(history: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    """Gives each trial that has ended the normal score of its rank, as though it were complete.

    So a model learns from pruned and failed trials too, and one disastrous score doesn't flatten the rest.
    """
    ended = [copy.copy(trial) for trial in history if trial.state.is_finished()]
    objectives = max((len(trial.values or ()) for trial in ended), default=0)
    if not objectives:
        return list(history)

    def standing(trial: FrozenTrial, objective: int) -> tuple[float, float]:
        rungs = trial.user_attrs[RUNGS]
        if trial.values:
            return math.inf, trial.values[objective]
        return len(rungs), rungs[-1][objective] if rungs else 0

    ranks = [_ranks([standing(trial, objective) for trial in ended]) for objective in range(objectives)]
    for trial, *own in zip(ended, *ranks, strict=True):
        trial.state = TrialState.COMPLETE
        trial.values = [NormalDist().inv_cdf((rank + 0.5) / len(ended)) for rank in own]
    return ended + [trial for trial in history if not trial.state.is_finished()]


def _ranks(keys: Sequence[tuple[float, float]]) -> list[float]:
    """From 0. Ties share their mean rank."""
    ordered = sorted(keys)
    return [(bisect_left(ordered, key) + bisect_right(ordered, key) - 1) / 2 for key in keys]


class _CmaEs(BaseSampler):
    """CMA-ES on the ranges that every trial has, with `others` for the rest.

    Optuna's own pickles its state into the trials. This one replays them, so that a search can be resumed.
    """

    def __init__(self, seed: int, others: BaseSampler) -> None:
        self._seed, self._others = seed, others

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        shared = intersection_search_space(study.get_trials(deepcopy=False))
        ranges = {k: d for k, d in shared.items() if isinstance(d, FloatDistribution | IntDistribution)}
        return dict(ranges) if len(ranges) > 1 else {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, Any]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        from cmaes import CMA

        size = len(search_space)
        strategy = CMA(np.full(size, 0.5), 1 / 6, np.tile([0.0, 1.0], (size, 1)), seed=self._seed)
        ended = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        for last in range(strategy.population_size, len(ended) + 1, strategy.population_size):
            generation = ended[last - strategy.population_size : last]
            places = [[_share(d, t.params[name]) for name, d in search_space.items()] for t in generation]
            # Those that break a constraint come last, whatever they score.
            broken = [sum(max(v, 0) for v in t.constraints.values()) for t in generation]
            order = list(zip(broken, _times_beaten(np.array([t.values for t in generation])), strict=True))
            strategy.tell(list(zip(np.array(places), _ranks(order), strict=True)))
        return {name: _at(d, x) for (name, d), x in zip(search_space.items(), strategy.ask(), strict=True)}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return self._others.sample_independent(study, trial, param_name, param_distribution)


def _times_beaten(scores: np.ndarray) -> list[float]:
    """Counts, for each row, the rows that are better in some objective and worse in none."""
    leads = scores[:, None] - scores
    return ((leads >= 0).all(axis=2) & (leads > 0).any(axis=2)).sum(axis=0).tolist()


def _share(span: FloatDistribution | IntDistribution, value: float) -> float:
    if span.log:
        return math.log(value / span.low) / math.log(span.high / span.low)
    return (value - span.low) / (span.high - span.low)


def _at(span: FloatDistribution | IntDistribution, share: float) -> float:
    low, high = span.low, span.high
    value = min(max(low * (high / low) ** share if span.log else low + share * (high - low), low), high)
    return round(value) if isinstance(span, IntDistribution) else float(value)
