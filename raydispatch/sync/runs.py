"""A stored run in the terms that every tracker has: labels, settings, and curves of scalars."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from raydispatch.core.errors import WorkError
from raydispatch.core.secret import hidden, without_literals
from raydispatch.results.reader import Results

RUNS_A_QUERY = 200
_LABELS = ("stage", "variant", "search", "trial", "fold", "algorithm", "seed", "status", "error")
_WITHHELD = "Not copied, since the run's settings hold a secret. See `raydispatch logs`."
_CHOSEN = "WHERE run_id IN (SELECT unnest(?::TEXT[]))"


@dataclass(frozen=True)
class TrackedRun:
    run_id: str
    labels: dict[str, Any]
    """Its stage, variant, seed, status and the like."""
    settings: dict[str, Any]
    scalars: dict[str, list[tuple[int, float]]]
    """For each name, such as `train/2022/profit`, pairs of environment steps and the value there."""
    seconds: float


class Outage(WorkError):
    """A tracker's server is away or overloaded, which may pass."""


class Tracker(Protocol):
    """Holds copies of one study's runs, each marked with the revision that it was made from."""

    place: str

    def revisions(self) -> dict[str, int]:
        """Returns the revision of each run that it holds whole. It comes first, and after any `Outage`."""

    def add(self, run: TrackedRun, revision: int) -> None: ...

    def remove(self, run_id: str) -> None: ...


def tracked_runs(results: Results, run_ids: Sequence[str]) -> Iterator[TrackedRun]:
    for start in range(0, len(run_ids), RUNS_A_QUERY):
        chosen = [list(run_ids[start : start + RUNS_A_QUERY])]
        scalars = _scalars(results, chosen)
        for row in results.query_arrow(f"FROM runs {_CHOSEN} ORDER BY run_id", chosen).to_pylist():
            labels = {name: row[name] for name in _LABELS if row.get(name) is not None}
            # The first releases stored secrets as they were written, and an error may quote one anywhere.
            stored = json.loads(row["settings"])
            settings = {
                key: hidden(value) if isinstance(value, str) else value
                for key, value in without_literals("", stored).items()
            }
            if "error" in labels:
                labels["error"] = hidden(labels["error"]) if settings == stored else _WITHHELD
            yield TrackedRun(row["run_id"], labels, settings, scalars[row["run_id"]], row["seconds"] or 0)


def _scalars(results: Results, chosen: list[list[str]]) -> dict[str, dict[str, list[tuple[int, float]]]]:
    found: dict[str, dict[str, list[tuple[int, float]]]] = defaultdict(lambda: defaultdict(list))
    for table in ("episodes", "diagnostics"):
        for row in results.query_arrow(f"FROM {table} {_CHOSEN} ORDER BY env_steps", chosen).to_pylist():
            group = table
            if table == "episodes":
                group = f"{'final/' * row['final']}{row['split']}/{row['data']}"
            for name, value in row.items():
                if isinstance(value, float):
                    found[row["run_id"]][f"{group}/{name}"].append((row["env_steps"], value))
    return found
