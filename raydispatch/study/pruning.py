"""When to give up on a trial: asynchronous successive halving, as pure functions of learning curves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

Curve = Sequence[tuple[int, float]]
"""Environment steps and the score there, where higher is better."""


@dataclass(frozen=True)
class Schedule:
    rungs: tuple[float, ...]
    """The shares of its planned steps at which a trial is compared with the others."""
    keep: tuple[float, ...]
    """For each rung, the share of the trials there that go on."""
    min_peers: int = 4
    """A rung prunes nothing until so many other trials have reached it."""

    def rung_steps(self, planned_steps: int) -> tuple[int, ...]:
        return tuple(math.ceil(share * planned_steps) for share in self.rungs) if planned_steps else ()


DEFAULT = Schedule(rungs=(0.28, 0.58), keep=(0.5, 0.5))


def rung_scores(curve: Curve, rung_steps: Sequence[int]) -> list[float]:
    """For each rung that the curve has reached, the best score up to its first point there."""
    scores: list[float] = []
    best = -math.inf
    for env_steps, score in curve:
        best = max(best, score)
        scores += [best for rung in rung_steps[len(scores) :] if env_steps >= rung]
    return scores


def should_prune(score: float, peers: Sequence[float], rung: int, schedule: Schedule) -> bool:
    """Whether a score is outside the share to keep. A tie is given the benefit of the doubt."""
    if len(peers) < schedule.min_peers:
        return False
    return sum(peer > score for peer in peers) >= schedule.keep[rung] * (len(peers) + 1)
