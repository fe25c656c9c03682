"""The default search, in which one model of the learning curves makes every choice (see `search/`)."""

import math
import zlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from raydispatch.experiment.earlier import EarlierTrial
from raydispatch.experiment.model import Changes
from raydispatch.search.cube import Cube
from raydispatch.search.curves import PART_ENDS, Observation, Scores, part_means
from raydispatch.search.optimiser import STOPPING_LEVELS, Optimiser
from raydispatch.search.shares import most_at_once, repeats_within
from raydispatch.study.runs import derived_seed
from raydispatch.study.search.trials import Attempt, SearchState, Trial


class CurveSearch(SearchState):
    def __init__(self, *args: Any, **named: Any) -> None:
        super().__init__(*args, **named)
        plan = self.plan
        conditional = plan.branches or any(each.when for each in plan.space.values())
        self._optimiser = Optimiser(
            Cube(plan.space, plan.propose if conditional else None),
            min(self.asked.planned_trials, plan.size or math.inf),
            derived_seed(self._experiment.seed, "sampler", zlib.crc32(plan.name.encode())),
            objectives=len(self.criteria.objectives) or 1,
            limits=len(self.criteria.margins({})),
        )
        self._observed: dict[Attempt, Observation] = {}
        self._repeats = 0
        self._out_of_time = False

    def learn_from(self, trials: Sequence[EarlierTrial]) -> None:
        """Takes in a stored study's trials of this algorithm. Only their first objective is known."""
        alike = [trial for trial in trials if self.plan.algorithm in (None, trial.algorithm)]
        runs = [self._optimiser.observation(number, trial.settings) for number, trial in enumerate(alike)]
        for run, trial in zip(runs, alike, strict=True):
            run.scores[:, 0], run.ended = trial.scores, True
        self._optimiser.others += [runs] if runs else []

    @property
    def startable(self) -> int:
        if self.trials_left or self.confirm or any(each.stage == "search" for each in self._open):
            return super().startable
        room = min(self._repeats_left(), most_at_once(self.asked.planned_trials) - len(self._open))
        return room if room > 0 and self._next_repeat else 0

    def time_is_up(self) -> None:
        self._out_of_time = True
        super().time_is_up()

    def propose(self) -> Attempt | None:
        if self.trials_left:
            return super().propose()
        return self._repeat(self._next_repeat) if self._next_repeat else None

    def confirmed_before(self, number: int, seeds: int) -> list[Attempt]:
        if self.confirm:
            return super().confirmed_before(number, seeds)
        return [self._repeat(self.trials[number]) for _ in range(math.ceil(seeds / self.asked.seed_count))]

    def winner(self) -> Trial | None:
        if self.confirm:
            return super().winner()
        if sound := self._sound():
            return self.trials[self._optimiser.winner(sound)]
        # To the model, all that had a failed run are equally bad.
        return min(self._within_limits(), key=lambda trial: trial.confirmed.failed, default=None)

    def expected_gain(self, winner: Trial) -> float | None:
        is_known = winner.number in self._sound()
        return self._optimiser.expected_gain(winner.number) if is_known else None

    def rung_steps(self, planned_steps: int) -> tuple[int, ...]:
        return tuple(math.ceil(end * planned_steps) for end in PART_ENDS[:STOPPING_LEVELS] if planned_steps)

    def rung_scores(self, curve: Sequence[tuple[int, Scores]], planned_steps: int) -> list[Scores]:
        return part_means(curve, planned_steps)

    def _begin(self, attempt: Attempt) -> Attempt:
        trial = attempt.trial
        cost = self._experiment.find_system().cost(self._experiment.build(self.plan.fixed, trial.point))
        self._observed[attempt] = self._optimiser.start(trial.number, trial.point, cost)
        vars(self).pop("_next_repeat", None)
        return super()._begin(attempt)

    def _candidates(self, number: int, given: Changes, invalid: Sequence[Changes]) -> Iterable[Changes]:
        return self._optimiser.proposals(number, (self.trials_left - 1) / (number + self.trials_left), given)

    def _is_weak(self, attempt: Attempt, rung: int) -> bool:
        run = self._observed[attempt]
        run.record(attempt.rungs)
        return self._optimiser.should_stop(run, rung)

    def _learn(self, attempt: Attempt) -> None:
        seeds = attempt.ended
        final = self.scores(seeds.mean, seeds.means) if seeds.complete else None
        self._optimiser.end(self._observed.pop(attempt), attempt.rungs, final, failed=bool(seeds.failed))
        vars(self).pop("_next_repeat", None)

    @cached_property
    def _next_repeat(self) -> Trial | None:
        """It holds until an attempt begins or ends."""
        number = self._optimiser.worth_repeating(self._sound())
        trial = None if number is None else self.trials[number]
        return trial if trial and trial.steps <= self._room_to_repeat() else None

    def _within_limits(self) -> list[Trial]:
        return [trial for trial in self._ranked if not self.criteria.violation(trial)]

    def _sound(self) -> list[int]:
        """Returns the trials that ran to the end within the constraints, and had no failed run."""
        return [t.number for t in self._within_limits() if not (t.searched.failed or t.confirmed.failed)]

    def _repeat(self, trial: Trial) -> Attempt:
        first = trial.repeats * self.asked.seed_count
        trial.repeats += 1
        self._repeats += 1
        return self._begin(Attempt(trial, "confirm", range(first, first + self.asked.seed_count)))

    def _repeats_left(self) -> int:
        if self.asked.exact_trials or self._out_of_time:
            return repeats_within(len(self.trials)) - self._repeats
        return int(self._room_to_repeat() / self._fewest_steps)

    def _room_to_repeat(self) -> float:
        return (self._room() + self.asked.confirming_runs) / self.asked.seed_count
