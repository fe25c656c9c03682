"""The search of a study that names one of Optuna's samplers: halving prunes, and fresh seeds confirm."""

from bisect import insort
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from raydispatch.experiment.model import Changes
from raydispatch.search.curves import Scores
from raydispatch.study.runs import derived_seed
from raydispatch.study.search import pruning
from raydispatch.study.search.sampler import Sampler, quietly
from raydispatch.study.search.trials import Attempt, SearchState

# What the sampler is shown. TPE's cost grows with its history, and it gives old trials little weight.
_BEST_SHOWN = 20
_LATEST_SHOWN = 80


class OptunaSearch(SearchState):
    def __init__(self, *args: Any, **named: Any) -> None:
        super().__init__(*args, **named)
        self._sampler = Sampler(self._experiment, self.plan, max(4, min(10, self.asked.planned_trials // 3)))
        self._running: dict[int, FrozenTrial] = {}
        self._latest: deque[FrozenTrial] = deque(maxlen=None if self._sampler.needs_all else _LATEST_SHOWN)
        self._good: list[FrozenTrial] = []
        self._front: dict[int, FrozenTrial] = {}
        self._searched: list[Attempt] = []

    def propose(self) -> Attempt | None:
        with quietly():
            return super().propose()

    def add(self, number: int, point: Changes, own_seeds: bool = False) -> Attempt:
        self._running[number] = self._sampler.observation(number, point, TrialState.RUNNING, None, ())
        self._searched.append(super().add(number, point, own_seeds))
        return self._searched[-1]

    def rung_steps(self, planned_steps: int) -> tuple[int, ...]:
        return pruning.DEFAULT.rung_steps(planned_steps)

    def rung_scores(self, curve: Sequence[tuple[int, Scores]], planned_steps: int) -> list[Scores]:
        return pruning.rung_scores(curve, self.rung_steps(planned_steps))

    def _candidates(self, number: int, given: Changes, invalid: Sequence[Changes]) -> Iterable[Changes]:
        front = list(self._front.values())[:: len(self._front) // _BEST_SHOWN + 1]
        shown = [*self._good, *front, *self._latest, *list(self._running.values())[-_LATEST_SHOWN:]]
        history = sorted({trial.number: trial for trial in shown}.values(), key=lambda trial: trial.number)
        seed = derived_seed(self._experiment.seed, "sampler", number)
        return self._sampler.candidates(seed, history, given, invalid)

    def _is_weak(self, attempt: Attempt, rung: int) -> bool:
        own, objectives = attempt.rungs[rung], len(self.criteria.objectives) or 1
        peers = [
            pruning.as_rival(peer.rungs[rung], own, objectives)
            for peer in self._searched
            if peer is not attempt and len(peer.rungs) > rung
        ]
        return pruning.should_prune(own[0], peers, rung, pruning.DEFAULT)

    def _learn(self, attempt: Attempt) -> None:
        if attempt.stage != "search":
            return
        trial, seeds = attempt.trial, attempt.ended
        del self._running[trial.number]
        reached = [] if seeds.failed else attempt.rungs
        if seeds.pruned or seeds.failed:
            # Optuna ignores a failed trial, and would go back there. One pruned at once counts as the worst.
            seen = self._sampler.observation(trial.number, trial.point, TrialState.PRUNED, None, reached)
        else:
            scores = self.scores(seeds.mean, seeds.means)
            seen = self._sampler.observation(trial.number, trial.point, TrialState.COMPLETE, scores, reached)
            self._keep_if_good(trial.number, seen)
        self._latest.append(seen)

    def _keep_if_good(self, number: int, seen: FrozenTrial) -> None:
        def order(each: FrozenTrial) -> tuple[float, float, int]:
            trial = self.trials[each.number - self._sampler.first_number]
            return self.criteria.violation(trial), -trial.searched.mean, trial.number

        insort(self._good, seen, key=order)
        del self._good[_BEST_SHOWN:]
        if len(self.criteria.objectives) > 1:
            rivals = self._front | {number: seen}
            front = self.criteria.front(self.trials[each] for each in rivals)
            self._front = {trial.number: rivals[trial.number] for trial in front}
