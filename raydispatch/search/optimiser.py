"""Decides, from one model of the runs so far, what to try, what to stop, what to repeat and who won."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from itertools import islice
from statistics import fmean
from typing import Any, ParamSpec, TypeVar

import numpy as np
from scipy.special import log_ndtr
from threadpoolctl import ThreadpoolController

from raydispatch.search.belief import MOST_RUNS, Evidence, representative
from raydispatch.search.cube import Cube, Point
from raydispatch.search.curves import LEVELS, Observation, Scores
from raydispatch.search.model import Model
from raydispatch.search.shares import opening_of

P = ParamSpec("P")
R = TypeVar("R")

_OPTIMISM = 8.0
"""At first a point is worth its mean plus so many standard deviations. That falls to 0 as the budget goes."""
_CANDIDATES = 128
_REACHES = (0.3, 0.15, 0.07)
_MOST_PENDING = 64
_FUTURES = 200
STOPPING_LEVELS = 2
_FEWEST_PEERS = 3
_BENEFIT_OF_THE_DOUBT = 0.5
_SETTLED_LEAD = 2.5
"""A leader that is so many standard deviations ahead of every other trial needs no repeat."""
_REFIT_GROWTH = 1.25
_THREADS = ThreadpoolController()


def _on_one_thread(method: Callable[P, R]) -> Callable[P, R]:
    """The matrices are small, and the other cores are training. It also keeps the sums in one order."""

    @wraps(method)
    def limited(*args: P.args, **named: P.kwargs) -> R:
        with _THREADS.limit(limits=1):
            return method(*args, **named)

    return limited


class Optimiser:
    """Each decision depends on the runs and the seed alone, so a resumed search equals an unbroken one."""

    def __init__(self, cube: Cube, trials: float, seed: int, objectives: int = 1, limits: int = 0) -> None:
        """`trials` is about how many there will be. `objectives` and `limits` count the `Scores`."""
        self.cube, self._seed, self._objectives, self._outputs = cube, seed, objectives, objectives + limits
        self._opening = opening_of(trials)
        self.runs: list[Observation] = []
        self.others: list[Sequence[Observation]] = []
        """The runs of earlier searches of this space. They inform what is tried, but never who wins."""
        self._started: Counter[int] = Counter()
        self._parameters: dict[tuple[int, bool], tuple[object, np.ndarray | None]] = {}

    def observation(self, trial: int, point: Mapping[str, Any], cost: float = 1) -> Observation:
        return Observation(trial, self.cube.place(point), np.full((LEVELS, self._outputs), np.nan), cost)

    def start(self, trial: int, point: Mapping[str, Any], cost: float = 1) -> Observation:
        """Notes a run that has begun. Its scores are then written into what this returns."""
        self.runs.append(replace(self.observation(trial, point, cost), repeat=self._started[trial]))
        self._started[trial] += 1
        return self.runs[-1]

    def end(self, run: Observation, parts: Sequence[Scores], final: Scores | None, failed: bool) -> None:
        """A run that was stopped has no `final`. One that failed counts as the worst."""
        run.record(parts, final)
        if failed:
            run.scores[:] = -math.inf
        run.ended = True

    @_on_one_thread
    def proposals(self, number: int, left: float, given: Mapping[str, Any]) -> Iterator[Point]:
        """Returns points for a trial, the most promising first. `left` is the share of the budget that is."""
        random = np.random.default_rng([self._seed, number])
        evidence = self._evidence()
        opening = 2 if self.others else self._opening
        models = [] if number < opening else self._models(evidence)
        if models and models[0]:
            places = self._promising(evidence, models, number, left, given, random)
        else:
            places = np.vstack([self._spread_out(number), random.random((_CANDIDATES, len(self.cube.keys)))])
        return (self.cube.point(place, given) for place in places)

    @_on_one_thread
    def should_stop(self, run: Observation, level: int) -> bool:
        """Stops a run that would end in the worse half of those that came as far, even with some luck.

        Where no run like it has gone to the end, the model is unsure, and so a slow starter gets its time.
        """
        if level >= STOPPING_LEVELS or np.isnan(run.scores[level, 0]):
            return False
        reached = (each for each in reversed(self.runs) if not np.isnan(each.scores[level, 0]))
        peers = list(islice((each for each in reached if each is not run), MOST_RUNS // 2))
        if len(peers) < _FEWEST_PEERS or sum(each.final > -math.inf for each in peers) < 2:
            return False
        went_on = [each.scores[0, 0] for each in peers if np.isfinite(each.scores[1:, 0]).any()]
        if level == 0 and run.scores[0, 0] < min(went_on):
            return False  # Nothing is known of how a start this slow goes on.
        evidence = self._evidence(run)
        places = evidence.placed(np.array([each.place for each in (run, *peers)]))
        models = [model for model in self._models(evidence) if model]
        means = np.array([model.mean(places) for model in models]).T
        doubts = np.sqrt([model.posterior(places[:1]).variance[0] for model in models])
        own, theirs = means[0] + _BENEFIT_OF_THE_DOUBT * doubts, means[1:]
        # A peer counts only if it is no worse in any further objective, and no further outside any limit.
        wanted = np.concatenate([own[: self._objectives], np.minimum(own[self._objectives :], 0)])
        return bool(((theirs >= wanted).all(axis=1) & (theirs[:, 0] > own[0])).mean() > 0.5)

    @_on_one_thread
    def winner(self, trials: Sequence[int]) -> int:
        """Returns the one of these finished trials whose expected score is best."""
        if len(trials) == 1 or self._is_exact():
            return self._best_seen(trials)
        model, places = self._judge(trials)
        return list(places)[int(np.argmax(model.mean(np.array(list(places.values())))))]

    @_on_one_thread
    def worth_repeating(self, trials: Sequence[int]) -> int | None:
        """Returns the one of these finished trials that a fresh seed would best tell from the others."""
        if len(trials) < 2 or self._is_exact():
            return None
        if self._started[best := self._best_seen(trials)] == 1:
            return best  # If it scores the same again, there is no luck to allow for.
        model, places = self._judge(trials)
        at = model.posterior(np.array(list(places.values())))
        covariance = model.covariance(at, at)
        if pending := self._pending():
            shifts = model.shifts(at, model.posterior(np.array(pending)))
            covariance -= shifts @ shifts.T
        leader, variance = int(np.argmax(at.mean)), covariance.diagonal()
        spread = np.sqrt(np.maximum(variance + variance[leader] - 2 * covariance[leader], 1e-12))
        hope = at.mean - at.mean[leader] + _SETTLED_LEAD * spread
        hope[leader] = -math.inf
        if hope.max() <= 0:
            return None
        return list(places)[max(leader, int(np.argmax(hope)), key=variance.__getitem__)]

    @_on_one_thread
    def expected_gain(self, winner: int) -> float:
        """Returns what as many runs again would probably add to the winner's score, in the score's unit."""
        evidence, random = replace(self._evidence(), others=()), np.random.default_rng([self._seed])
        model, places = self._judge([winner])
        candidates = self.cube.snapped(self._candidates(evidence, model, random, 2 * _CANDIDATES))
        at = model.posterior(np.vstack([places[winner], candidates]))
        covariance, runs = model.covariance(at, at), min(len(self.runs), MOST_RUNS)
        # Each row follows the means through one way in which the further runs could turn out.
        means = np.tile(at.mean, (_FUTURES, 1))
        for done in range(runs):
            spreads = np.sqrt(covariance.diagonal().clip(0))
            tried = int(np.argmax(means[0] + _optimism((1 - done / runs) / 2) * spreads))
            shift = covariance[tried] / math.sqrt(covariance[tried, tried] + model.noise)
            means += np.outer(random.normal(size=_FUTURES), shift)
            covariance -= np.outer(shift, shift)
        gains = evidence.unwarped(means.max(axis=1)) - evidence.unwarped(means[:, 0])
        return float(f"{gains.mean():.2g}")

    def _spread_out(self, number: int) -> np.ndarray:
        """The opening trials are a Latin hypercube: each has a part of every setting's range to itself."""
        random, size = np.random.default_rng([self._seed]), self._opening
        parts = random.permuted(np.tile(np.arange(size), (len(self.cube.keys), 1)), axis=1).T
        return ((parts + random.random(parts.shape)) / size)[number : number + 1]

    def _promising(
        self,
        evidence: Evidence,
        models: Sequence[Model | None],
        number: int,
        left: float,
        given: Mapping[str, Any],
        random: np.random.Generator,
    ) -> np.ndarray:
        """Returns places, the best first. It draws some from all over, and more near the best of those."""
        assert models[0]
        fixed, pending = self.cube.place(given), self._pending()
        # Every other trial serves the first objective, which picks the winner. The rest fill the front.
        weights = random.dirichlet(np.ones(self._objectives)) if number % 2 else np.eye(self._objectives)[0]
        under_way = [
            m.posterior(evidence.placed(np.array(pending))) if m and pending else None for m in models
        ]
        relative_cost = _cost_model(evidence.own)
        tried = evidence.placed(np.array([run.place for run in evidence.own] or [fixed]))
        seen = [model.mean(tried) if model else np.zeros(len(tried)) for model in models[: self._objectives]]
        lowest, spans = np.min(seen, axis=1), np.ptp(seen, axis=1) + 1e-9

        def worth(places: np.ndarray) -> np.ndarray:
            places = self.cube.snapped(np.where(np.isnan(fixed), places, fixed))
            # What is unknown is worth finding out where that is cheap.
            optimism, hopes = _optimism(left) / np.sqrt(relative_cost(places)), []
            within_limits = np.zeros(len(places))
            for output, (model, running) in enumerate(zip(models, under_way, strict=True)):
                if model is None or (output < self._objectives and not weights[output]):
                    continue
                at = model.posterior(evidence.placed(places))
                if output >= self._objectives:
                    within_limits += 2 * log_ndtr(at.mean / np.sqrt(at.variance))
                    continue
                soon_known = (model.shifts(at, running) ** 2).sum(axis=1) if running else 0
                spread = np.sqrt(np.maximum(at.variance - soon_known, 0))
                hopes.append((at.mean + optimism * spread - lowest[output]) / spans[output] / weights[output])
            # The least of them, and not their sum, which would only ever find the ends of the front.
            return spans[0] * weights.max() * np.min(hopes, axis=0) + within_limits

        places = self._candidates(evidence, models[0], random, _CANDIDATES)
        values = worth(places)
        for reach in _REACHES:
            parents = places[random.choice(np.argsort(-values)[:4], _CANDIDATES // 2)]
            moved = parents + random.normal(0, reach, parents.shape) * _some(random, parents.shape, 0.4)
            nearby = 1 - np.abs(1 - np.abs(moved) % 2)  # It bounces off the ends.
            places, values = np.vstack([places, nearby]), np.concatenate([values, worth(nearby)])
        return places[np.argsort(-values, kind="stable")]

    def _candidates(
        self, evidence: Evidence, model: Model, random: np.random.Generator, count: int
    ) -> np.ndarray:
        """Returns the best places tried with some settings drawn again, and half as many random places."""
        tried = np.array(
            [run.place for runs in (evidence.own, *evidence.others) for run in runs[-MOST_RUNS:]]
        )
        best = tried[random.choice(np.argsort(-model.mean(evidence.placed(tried)))[:5], count)]
        fresh = random.random((count + count // 2, len(self.cube.keys)))
        fresh[:count] = np.where(_some(random, best.shape, 0.3) | np.isnan(best), fresh[:count], best)
        return fresh

    def _pending(self) -> list[np.ndarray]:
        return list(islice((run.place for run in reversed(self.runs) if not run.ended), _MOST_PENDING))

    def _evidence(self, *besides: Observation) -> Evidence:
        running = [run for run in self.runs[-_MOST_PENDING:] if not run.ended]
        own = list(dict.fromkeys([*representative(self._ended()), *running, *besides]))
        return Evidence(own, self.others, self.cube.unordered, self._objectives)

    def _ended(self) -> list[Observation]:
        """In an order that doesn't depend on the one in which they were started, or read from storage."""
        return sorted((run for run in self.runs if run.ended), key=lambda run: (run.repeat, run.trial))

    def _models(self, evidence: Evidence) -> list[Model | None]:
        """The parameters are fitted again whenever the runs have grown by a quarter."""
        ended = self._ended()
        count = _rounded_down(len(ended))
        basis = replace(evidence, own=representative(ended[:count]))
        return [evidence.model(i, self._fitted(basis, i, count, False)) for i in range(self._outputs)]

    def _judge(self, trials: Sequence[int]) -> tuple[Model, dict[int, np.ndarray]]:
        """Returns a model of all the search's own runs, and the place of each of the trials that it holds."""
        wanted, ended = set(trials), self._ended()
        best = self._best_seen(trials)
        own = list(dict.fromkeys([*representative(ended), *(run for run in ended if run.trial == best)]))
        evidence = Evidence(own, (), self.cube.unordered, self._objectives)
        model = evidence.model(0, self._fitted(evidence, 0, len(ended), True))
        assert model
        return model, {run.trial: run.place for run in own if run.trial in wanted}

    def _fitted(self, evidence: Evidence, output: int, state: object, judging: bool) -> np.ndarray | None:
        if self._parameters.get((output, judging), (None,))[0] != state:
            self._parameters[output, judging] = state, evidence.fitted(output)
        return self._parameters[output, judging][1]

    def _finals(self) -> dict[int, list[float]]:
        finals: dict[int, list[float]] = {}
        for run in (run for run in self.runs if run.ended):
            finals.setdefault(run.trial, []).append(run.final)
        return finals

    def _best_seen(self, trials: Sequence[int]) -> int:
        finals = self._finals()
        return max(trials, key=lambda trial: fmean(finals[trial]))

    def _is_exact(self) -> bool:
        repeated = [finals for finals in self._finals().values() if len(finals) > 1]
        return bool(repeated) and all(math.isclose(min(each), max(each), rel_tol=1e-12) for each in repeated)


def _optimism(left: float) -> float:
    """It is never quite 0, so that among equal means the least known point is tried."""
    return _OPTIMISM * math.sqrt(max(left, 1e-12))


def _some(random: np.random.Generator, shape: tuple[int, ...], share: float) -> np.ndarray:
    """Picks about this share of each row's settings, and at least one."""
    draws = random.random(shape)
    return (draws < share) | (draws == draws.min(axis=1, keepdims=True))


def _rounded_down(count: int) -> int:
    return count and math.ceil(_REFIT_GROWTH ** math.floor(math.log(count, _REFIT_GROWTH)))


def _cost_model(runs: Sequence[Observation]) -> Callable[[np.ndarray], np.ndarray]:
    """Returns what a run costs at a place, as a multiple of the usual. Its log is taken to be linear."""
    costs = np.log([run.cost for run in runs] or [1])
    if not np.ptp(costs):
        return lambda places: np.ones(len(places))
    known = np.nan_to_num(np.array([run.place for run in runs]), nan=0.5)
    centred = known - known.mean(axis=0)
    slopes = np.linalg.solve(centred.T @ centred + 0.05 * np.eye(known.shape[1]), centred.T @ costs)
    return lambda places: np.exp((np.nan_to_num(places, nan=0.5) - 0.5) @ slopes)
