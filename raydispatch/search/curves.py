"""What the model is told of a run: its learning curve in three parts, and its final score."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

PART_ENDS = (0.18, 0.48, 0.88)
"""A part of the curve ends with its first point past this share of the run."""
LEVELS = len(PART_ENDS) + 1
"""The parts of the curve, and the final score."""

Scores = tuple[float, ...]
"""A score, then any further objectives, then the margin to each limit. Higher is better in all."""


@dataclass(eq=False)
class Observation:
    """One training of one point."""

    trial: int
    place: np.ndarray
    scores: np.ndarray
    """A row for each level, with a column for each of the `Scores`. NaN is not known, and −∞ is a failure."""
    cost: float = 1.0
    """What the run costs if it goes to the end, in any unit."""
    repeat: int = 0
    """How often the point had been started before."""
    ended: bool = False

    @property
    def final(self) -> float:
        """The final score, or −∞ for want of one."""
        return -math.inf if math.isnan(score := self.scores[-1, 0]) else score

    def record(self, parts: Sequence[Scores], final: Scores | None = None) -> None:
        for level, scores in enumerate(parts):
            self.scores[level] = scores
        if final is not None:
            self.scores[-1] = final


def part_means(curve: Sequence[tuple[float, Scores]], length: float) -> list[Scores]:
    """Returns the mean of each part that a curve has finished, in a run of this length.

    A part without a point of its own is NaN. The run's last point belongs to none: the final score has it.
    """
    means: list[Scores] = []
    part: list[Scores] = []
    for at, scores in curve:
        if at >= length:
            break
        part.append(scores)
        while len(means) < len(PART_ENDS) and at >= PART_ENDS[len(means)] * length:
            means.append(tuple(np.mean(part, axis=0)) if part else (math.nan,) * len(scores))
            part = []
    return means
