"""Prunes the trials of Optuna's samplers by asynchronous successive halving (ASHA)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from raydispatch.search.curves import Scores

S = TypeVar("S", float, Scores)


@dataclass(frozen=True)
class PruningSchedule:
    rungs: tuple[float, ...]
    """A trial is compared with the others at these shares of its planned steps."""
    keep: tuple[float, ...]
    """At each rung, this share of the trials continues."""
    min_peers: int = 4
    """A rung prunes nothing until so many other trials have reached it."""

    def rung_steps(self, planned_steps: int) -> tuple[int, ...]:
        return tuple(math.ceil(share * planned_steps) for share in self.rungs) if planned_steps else ()


DEFAULT = PruningSchedule(rungs=(0.28, 0.58), keep=(0.5, 0.5))


def rung_scores(curve: Sequence[tuple[int, S]], rung_steps: Sequence[int]) -> list[S]:
    """Returns, for each rung that the curve has reached, the best score up to its first point there."""
    scores: list[S] = []
    best = None
    for env_steps, score in curve:
        best = score if best is None else max(best, score)
        scores += [best for rung in rung_steps[len(scores) :] if env_steps >= rung]
    return scores


def should_prune(score: float, peers: Sequence[float], rung: int, schedule: PruningSchedule) -> bool:
    """Says whether a score is outside the share to keep. A tie is given the benefit of the doubt."""
    if len(peers) < schedule.min_peers:
        return False
    return sum(peer > score for peer in peers) >= schedule.keep[rung] * (len(peers) + 1)


def as_rival(peer: Scores, own: Scores, objectives: int) -> float:
    """A peer's score counts against a trial only if the peer is no worse in any further objective, and no
    further outside any limit. So pruning spares the far end of the Pareto front, and feasible trials."""
    wanted = [*own[1:objectives], *(min(margin, 0) for margin in own[objectives:])]
    return peer[0] if all(has >= least for has, least in zip(peer[1:], wanted, strict=True)) else -math.inf
