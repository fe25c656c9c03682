"""What a search reads of a run: its learning curve and its final score."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from raydispatch.core.display import Objective
from raydispatch.results.reader import Results
from raydispatch.results.records import Episode, Run
from raydispatch.results.sql.views import quoted

Curve = Sequence[tuple[int, float]]
"""A curve pairs environment steps with the score there. Higher is better."""


@dataclass(frozen=True)
class SplitObjective:
    """Scores a run by a metric's mean over one split's files, signed so that higher is better.

    A run without that split, as in a fold with no validation data, is scored on its training data.
    """

    objective: Objective
    split: str

    @property
    def metric(self) -> str:
        return self.objective.metric

    def signed(self, value: float) -> float:
        return value if self.objective.maximise else -value

    def curve(self, episodes: Iterable[Episode], final: bool = False) -> Curve:
        values: dict[int, list[float]] = defaultdict(list)
        episodes = list(episodes)
        split = self.split if any(episode.split == self.split for episode in episodes) else "train"
        for episode in episodes:
            value = episode.metrics.get(self.metric)
            if episode.split == split and episode.final == final and value is not None:
                values[episode.env_steps].append(self.signed(value))
        return [(env_steps, fmean(each)) for env_steps, each in sorted(values.items())]

    def score(self, episodes: Iterable[Episode]) -> float | None:
        return next((score for _, score in self.curve(episodes, final=True)), None)

    def others(
        self, metrics: Sequence[str], episodes: Sequence[Episode], final: bool = False
    ) -> dict[int, dict[str, float]]:
        """Returns these metrics, on the same data, at each point of the curve. NaN stands for no value."""
        points = {env_steps: dict.fromkeys(metrics, math.nan) for env_steps, _ in self.curve(episodes, final)}
        for metric in metrics:
            for env_steps, value in replace(self, objective=Objective(metric=metric)).curve(episodes, final):
                if env_steps in points and math.isfinite(value):
                    points[env_steps][metric] = value
        return points


def stored_runs(results: Results, *metrics: str) -> dict[str, Run]:
    """Reads every run by its id, with its episodes cut down to these metrics."""
    runs, metrics = results.runs(), tuple(dict.fromkeys(metrics))
    episodes: dict[str, list[Episode]] = defaultdict(list)
    if runs:
        names = ", ".join(map(quoted, metrics))
        table = results.query_arrow(
            f"SELECT run_id, split, data, env_steps, final, checkpoint_steps, {names} FROM episodes"
        )
        for run_id, split, data, steps, final, saved, *values in zip(
            *(c.to_pylist() for c in table.columns), strict=True
        ):
            known = {name: value for name, value in zip(metrics, values, strict=True) if value is not None}
            episodes[run_id].append(
                Episode(
                    split=split,
                    data=data,
                    env_steps=steps,
                    final=final,
                    checkpoint_steps=saved,
                    metrics=known,
                )
            )
    return {run.run_id: replace(run, episodes=episodes[run.run_id]) for run in runs}
