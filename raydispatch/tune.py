"""raydispatch's default search, for a `Tuner` of your own.

Example:
    >>> from ray import tune
    >>> from raydispatch.tune import CurveScheduler, CurveSearch
    >>> search = CurveSearch()
    >>> config = tune.TuneConfig(
    ...     metric="score", mode="max", num_samples=30, search_alg=search, scheduler=CurveScheduler(search)
    ... )
    >>> results = tune.Tuner(train, param_space={"rate": tune.loguniform(1e-4, 1)}, tune_config=config).fit()
    >>> search.best_config
"""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

from ray import cloudpickle
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher, sample

from raydispatch.core.errors import InputError
from raydispatch.core.settings import flatten
from raydispatch.core.space import Choice, Dimension, Range
from raydispatch.search.cube import Cube, Point
from raydispatch.search.curves import Observation, Scores, part_means
from raydispatch.search.optimiser import Optimiser
from raydispatch.search.shares import most_at_once, repeats_within

_Path = tuple[Any, ...]
_DEFAULT_TRIALS = 20


@dataclass
class _Run:
    observation: Observation
    curve: list[tuple[float, Scores]] = field(default_factory=list)
    judged: int = 0
    """The parts of its curve at which the scheduler has let it go on."""
    stopped: bool = False


class CurveSearch(Searcher):
    """Proposes trials from one model of their noisy learning curves, and names the winner by that model.

    It plans for `TuneConfig.num_samples` trials, of which the last few may repeat the best ones. So let your
    trainable draw a new seed each time.

    Args:
        metric: What your trainable reports. By default, `TuneConfig`'s.
        mode: `max` or `min`. By default, `TuneConfig`'s.
        time_attr: The result that says how far a trial has come.
        max_t: The `time_attr` at which a trial ends. Without it, none is stopped until one has ended.
        points_to_evaluate: Configs to try first, and to the end. A setting that one leaves out is proposed.
        seed: With the same results, the same seed gives the same trials.
    """

    def __init__(
        self,
        metric: str | None = None,
        mode: str | None = None,
        *,
        time_attr: str = "training_iteration",
        max_t: float | None = None,
        points_to_evaluate: Sequence[Mapping[str, Any]] = (),
        seed: int = 0,
    ) -> None:
        super().__init__(metric=metric, mode=mode)
        self._time_attr, self._max_t, self._starts, self._seed = time_attr, max_t, points_to_evaluate, seed
        self._points: list[Point] = []
        self._running: dict[str, _Run] = {}
        self._lengths: list[float] = []

    @property
    def best_config(self) -> dict[str, Any] | None:
        """The config whose expected score is best, of those that ran to the end. None until one has."""
        finished = self._finished() if self._points else []
        return self._config_of(self._points[self._optimiser.winner(finished)]) if finished else None

    def set_search_properties(
        self, metric: str | None, mode: str | None, config: dict[str, Any], **spec: Any
    ) -> bool:
        super().__init__(metric=self.metric or metric, mode=self.mode or mode)
        if self._points:  # It was restored.
            return True
        self._template, domains = config, dict(_domains(config))
        if not (self.metric and self.mode and domains):
            raise InputError(
                "CurveSearch needs a metric, a mode, and a param_space with something to search."
            )
        self._paths = {"/".join(map(str, path)): path for path in domains}
        self._space = {key: _dimension(key, domains[path]) for key, path in self._paths.items()}
        self._planned = (
            max(spec.get("total_num_samples") or spec.get("num_samples") or 0, 0) or _DEFAULT_TRIALS
        )
        self._optimiser = Optimiser(Cube(self._space), self._planned, self._seed)
        return True

    def suggest(self, trial_id: str) -> dict[str, Any] | str | None:
        if not hasattr(self, "_space"):  # Tune doesn't pass on an empty one.
            raise InputError("CurveSearch needs a param_space.")
        if len(self._running) >= most_at_once(self._planned):
            return None
        number, left = len(self._points), self._planned - len(self._optimiser.runs)
        repeats = repeats_within(self._planned)
        closing = number >= len(self._starts) and 0 < left <= repeats
        repeated = self._optimiser.worth_repeating(self._finished()) if closing else None
        if (
            repeated is None
            and (point := self._new_point(number, (left - repeats - 1) / self._planned)) is not None
        ):
            self._points.append(point)
        elif repeated is None and (repeated := self._optimiser.worth_repeating(self._finished())) is None:
            return None if self._running else Searcher.FINISHED
        number = number if repeated is None else repeated
        self._running[trial_id] = _Run(self._optimiser.start(number, self._points[number]))
        return self._config_of(self._points[number])

    def on_trial_result(self, trial_id: str, result: Mapping[str, Any]) -> None:
        run, score = self._running.get(trial_id), result.get(self.metric)
        if run is None or score is None or math.isnan(score):  # RLlib gives NaN until an episode has ended.
            return
        at = result.get(self._time_attr, len(run.curve) + 1)
        if not run.curve or at > run.curve[-1][0]:
            signed = score if self.mode == "max" else -score
            run.curve.append((at, (signed if math.isfinite(signed) else -math.inf,)))

    def on_trial_complete(
        self, trial_id: str, result: Mapping[str, Any] | None = None, error: bool = False
    ) -> None:
        self.on_trial_result(trial_id, result or {})
        if (run := self._running.pop(trial_id, None)) is None:
            return
        diverged = not run.stopped and math.isnan((result or {}).get(self.metric) or 0)
        if error or diverged or not run.curve:
            self._optimiser.end(run.observation, [], None, failed=True)
        elif run.stopped:
            self._optimiser.end(run.observation, [], None, failed=False)
        else:
            length, final = run.curve[-1]
            self._lengths.append(length)
            self._optimiser.end(run.observation, part_means(run.curve, length), final, failed=False)

    def should_stop(self, trial_id: str, result: Mapping[str, Any]) -> bool:
        """Takes in a trial's result, and says whether to end the trial there. `CurveScheduler` calls it."""
        self.on_trial_result(trial_id, result)
        run = self._running.get(trial_id)
        if run is None or not (length := self._max_t or median(self._lengths[-20:] or [0])):
            return False
        parts = part_means(run.curve, length)
        run.observation.record(parts)
        new, run.judged = range(run.judged, len(parts)), len(parts)
        if not run.observation.repeat and run.observation.trial >= len(self._starts):
            run.stopped = run.stopped or any(self._optimiser.should_stop(run.observation, at) for at in new)
        return run.stopped

    def get_state(self) -> dict[str, Any]:
        return self.__dict__

    def set_state(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)

    def save(self, checkpoint_path: str) -> None:
        Path(checkpoint_path).write_bytes(cloudpickle.dumps(self.get_state()))

    def restore(self, checkpoint_path: str) -> None:
        self.set_state(cloudpickle.loads(Path(checkpoint_path).read_bytes()))

    def _finished(self) -> list[int]:
        ended = [run for run in self._optimiser.runs if run.ended]
        unfinished = {run.trial for run in ended if run.final == -math.inf}
        return list(dict.fromkeys(run.trial for run in ended if run.trial not in unfinished))

    def _new_point(self, number: int, left: float) -> Point | None:
        start = flatten(self._starts[number]) if number < len(self._starts) else {}
        given = {key: start[name] for key in self._space if (name := key.replace("/", ".")) in start}
        points = self._optimiser.proposals(number, left, given)
        return next((point for point in points if given or point not in self._points), None)

    def _config_of(self, point: Point) -> dict[str, Any]:
        config = copy.deepcopy(self._template)
        for key, (*above, name) in self._paths.items():
            group = config
            for part in above:
                group = group[part]
            group[name] = point[key]
        return config


class CurveScheduler(FIFOScheduler):
    """Stops the trials from which a `CurveSearch` expects little. Give the `Tuner` both."""

    def __init__(self, search: CurveSearch) -> None:
        super().__init__()
        self._search = search

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        return self.STOP if self._search.should_stop(trial.trial_id, result) else self.CONTINUE

    def debug_string(self) -> str:
        return "Using raydispatch's CurveScheduler."


def _domains(config: Any, path: _Path = ()) -> Iterator[tuple[_Path, sample.Domain]]:
    if isinstance(config, sample.Domain):
        yield path, config
    elif isinstance(config, dict | list):
        if "grid_search" in config and isinstance(config, dict):
            raise InputError(f"{'/'.join(map(str, path))}: CurveSearch takes tune.choice, not grid_search.")
        for key, value in config.items() if isinstance(config, dict) else enumerate(config):
            yield from _domains(value, (*path, key))


def _dimension(key: str, domain: sample.Domain) -> Dimension:
    if isinstance(domain, sample.Categorical):
        return Choice(tuple(domain.categories))
    sampler = domain.get_sampler()
    step = sampler.q if isinstance(sampler, sample.Quantized) else None
    sampler = sampler.get_sampler() if step else sampler
    is_log = isinstance(sampler, sample.LogUniform)
    if not isinstance(domain, sample.Float | sample.Integer) or not (
        is_log or isinstance(sampler, sample.Uniform)
    ):
        raise InputError(f"{key}: CurveSearch takes choices, and uniform and log-uniform ranges.")
    if step and step != 1 and is_log:
        raise InputError(f"{key}: CurveSearch takes no step on a log scale. Use tune.choice.")
    # Tune leaves out the upper end of a range of whole numbers, unless it has a step.
    kind, open_end = (int, step in (None, 1)) if isinstance(domain, sample.Integer) else (float, False)
    low, high = kind(domain.lower), kind(domain.upper - open_end)
    if step:
        low, high = (
            kind(math.ceil(round(low / step, 9)) * step),
            kind(math.floor(round(high / step, 9)) * step),
        )
    if low == high:
        return Choice((low,))
    return Range(low=low, high=high, scale="log" if is_log else "linear", step=None if is_log else step)
