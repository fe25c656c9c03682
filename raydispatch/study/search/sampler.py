"""Proposes a search's points with Optuna, at a cost that does not grow."""

import math
import warnings
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from raydispatch.core.space import Choice, Dimension
from raydispatch.experiment.model import Changes, Experiment
from raydispatch.experiment.plan import SearchPlan
from raydispatch.search.curves import Scores
from raydispatch.study.search import algorithms

_MODELLED_TRIES = 2
_TRIES_PAST_INVALID = 10
"""TPE gets this many more, if its points are invalid rather than known. The best may lie beside them."""
_RANDOM_TRIES = 200
_NO_MARGIN = -1.0
"""A trial without scores is taken to miss each limit by the limit's own size."""


class Sampler:
    """Keeps no model between proposals, so a resumed search proposes what an unbroken one would."""

    def __init__(self, experiment: Experiment, plan: SearchPlan, random_trials: int) -> None:
        assert experiment.search is not None
        self._plan, self._random_trials = plan, random_trials
        self.first_number = 1_000 if experiment.revision > 1 else 0
        """Optuna leaves out the trial with the number of the one being asked, so ours begin beyond its own.
        An older study goes on as it began."""
        self._algorithm = str(experiment.search.sampler)
        self.needs_all = self._algorithm == "cmaes"
        """Whether it must be shown every trial, and not just the best and the latest."""
        self._objectives = len(experiment.search.objectives) or 1
        self._limits = sum(len(limits.margins(0)) for limits in experiment.search.constraints.values())
        # TPE draws in the order of the names, so it is given those that no renaming changes.
        self._names = dict(zip(plan.space, experiment.released(plan.space), strict=True))
        self._distributions = {key: _distribution(dimension) for key, dimension in plan.space.items()}

    def observation(
        self, number: int, point: Changes, state: TrialState, scores: Scores | None, rungs: Sequence[Scores]
    ) -> FrozenTrial:
        """Describes a trial for Optuna to learn from. A starting value outside the space is left out."""
        space = self._plan.space
        params = {key: _position(space[key], value) for key, value in point.items() if value in space[key]}
        rungs = [each for each in rungs if all(map(math.isfinite, each))]
        if scores and not all(map(math.isfinite, scores)):  # A metric has no value: it counts as the worst.
            state, scores, rungs = TrialState.PRUNED, None, []
        latest = scores or (rungs[-1] if rungs else ())
        margins = latest[self._objectives :] if latest else [_NO_MARGIN] * self._limits
        trial = optuna.trial.create_trial(
            state=state,
            values=scores and scores[: self._objectives],
            params={self._names[key]: position for key, position in params.items()},
            distributions={self._names[key]: self._distributions[key] for key in params},
            # Optuna ranks pruned trials by these only where there is one objective.
            intermediate_values={i: each[0] for i, each in enumerate(rungs) if self._objectives == 1},
            constraints={str(i): -margin for i, margin in enumerate(margins)},
            user_attrs={algorithms.RUNGS: list(rungs)},
        )
        trial.number = self.first_number + number
        return trial

    def candidates(
        self, seed: int, history: Sequence[FrozenTrial], given: Mapping[str, Any], invalid: Sequence[Changes]
    ) -> Iterator[Changes]:
        """The points that turn out to be `invalid` are added to that list meanwhile."""
        if self._algorithm != "tpe":
            yield self._ask(self._study(self._algorithm, seed, history), given)
        if self._algorithm != "random":
            tpe = self._study("tpe", seed, history)
            for _ in range(_MODELLED_TRIES):
                yield self._ask(tpe, given)
            for _ in range(_TRIES_PAST_INVALID if invalid else 0):
                yield self._ask(tpe, given)
        at_random = self._study("random", seed + 1, ())
        for _ in range(_RANDOM_TRIES):
            yield self._ask(at_random, given)

    def _study(self, algorithm: str, seed: int, history: Sequence[FrozenTrial]) -> optuna.Study:
        sampler, shown = algorithms.prepare(algorithm, seed, self._random_trials, history)
        directions = [optuna.study.StudyDirection.MAXIMIZE] * self._objectives
        return optuna.create_study(storage=_TrialsView(shown), sampler=sampler, directions=directions)

    def _ask(self, study: optuna.Study, given: Mapping[str, Any]) -> Changes:
        trial = study.ask()

        def suggest(key: str, dimension: Dimension) -> Any:
            if key in given:
                return given[key]
            match self._distributions[key]:
                case CategoricalDistribution(choices=choices):
                    position: Any = trial.suggest_categorical(self._names[key], choices)
                case IntDistribution(low=low, high=high, log=log):
                    position = trial.suggest_int(self._names[key], low, high, log=log)
                case FloatDistribution(low=low, high=high, log=log):
                    position = trial.suggest_float(self._names[key], low, high, log=log)
            return _value(dimension, position)

        return self._plan.propose(suggest)


class _TrialsView(optuna.storages.InMemoryStorage):
    """Shows the sampler a list of trials without copying them in."""

    def __init__(self, trials: Sequence[FrozenTrial]) -> None:
        super().__init__()
        self._shown = trials

    def get_all_trials(
        self, study_id: int, deepcopy: bool = True, states: Container[TrialState] | None = None
    ) -> list[FrozenTrial]:
        return [trial for trial in self._shown if states is None or trial.state in states]


@contextmanager
def quietly() -> Iterator[None]:
    """Optuna logs each study that it makes, and warns of what it calls experimental."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


def _distribution(dimension: Dimension) -> BaseDistribution:
    """Choices and steps go by their index, since a choice may be a list and a step inexact."""
    if isinstance(dimension, Choice):
        return CategoricalDistribution(range(dimension.size))  # type: ignore[arg-type]
    if dimension.step is not None:
        return IntDistribution(0, (dimension.size or 0) - 1)
    log = dimension.scale != "linear"
    if dimension.integer:
        return IntDistribution(int(dimension.low), int(dimension.high), log=log)
    return FloatDistribution(dimension.to_axis(dimension.low), dimension.to_axis(dimension.high), log=log)


def _position(dimension: Dimension, value: Any) -> Any:
    if isinstance(dimension, Choice):
        return dimension.values.index(value)
    if dimension.step is not None:
        return round((value - dimension.low) / dimension.step)
    return dimension.to_axis(value)


def _value(dimension: Dimension, position: Any) -> Any:
    if isinstance(dimension, Choice):
        return dimension.values[position]
    if dimension.step is not None:
        return dimension.nth(position)
    return dimension.from_axis(position)
