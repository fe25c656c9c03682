"""How far a study has come."""

from dataclasses import dataclass, field
from typing import Any

from raydispatch.results.records import Run

STAGES = ("search", "confirm", "ablation", "baseline", "train")
_FAILURES_KEPT = 20


@dataclass
class StageTally:
    planned: int = 0
    done: int = 0
    pruned: int = 0
    failed: int = 0
    seconds: float = 0
    done_seconds: float = 0

    @property
    def ended(self) -> int:
        return self.done + self.pruned + self.failed


@dataclass
class Tally:
    stages: dict[str, StageTally] = field(default_factory=lambda: {name: StageTally() for name in STAGES})
    under_way: dict[str, tuple[str, float, float]] = field(default_factory=dict)
    """By run id: its stage, the seconds it has taken and the share of its steps, as last heard."""
    failures: list[dict[str, str]] = field(default_factory=list)
    """The first few."""
    failed: int = 0
    best: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By search: its leading trial, or its winner."""
    notices: list[str] = field(default_factory=list)
    """What the user should hear of. The display empties it."""
    search_seconds: float = 0
    """Spent searching, by this driver and earlier ones. `search.hours` is a cap on it."""

    def count(self, run: Run) -> None:
        stage = self.stages[run.stage]
        setattr(stage, run.status, getattr(stage, run.status) + 1)
        stage.seconds += run.seconds
        stage.done_seconds += run.seconds if run.status == "done" else 0
        if run.status == "failed":
            self.fail(run.run_id, run.error or "")

    def fail(self, run_id: str, error: str) -> None:
        self.failed += 1
        if len(self.failures) < _FAILURES_KEPT:
            self.failures.append({"run_id": run_id, "error": error.partition("\n")[0]})
            self.notices.append(f"{run_id} failed: {self.failures[-1]['error']}")

    def seconds_left(self) -> float | None:
        """If the runs to come take as long as those so far, on as many workers as now."""
        trainings = [tally for name, tally in self.stages.items() if name != "baseline" and tally.done]
        paces = [seconds / share for _, seconds, share in self.under_way.values() if share]
        if trainings:
            whole_run = sum(t.done_seconds for t in trainings) / sum(t.done for t in trainings)
        elif paces:
            whole_run = sum(paces) / len(paces)
        else:
            return None
        work = -sum(seconds for _, seconds, _ in self.under_way.values())
        for tally in self.stages.values():
            each = tally.seconds / tally.ended if tally.ended else whole_run
            work += max(0, tally.planned - tally.ended) * each
        return max(0, work) / max(1, len(self.under_way))

    def as_json(self) -> dict[str, Any]:
        counts = ("planned", "done", "pruned", "failed")
        return {
            "stages": [
                {"stage": name} | {count: getattr(tally, count) for count in counts}
                for name, tally in self.stages.items()
                if tally.planned or tally.ended
            ],
            "running": len(self.under_way),
            "failed": self.failed,
            "failures": list(self.failures),
            "best": list(self.best.values()),
            "seconds_left": self.seconds_left(),
            "search_seconds": self.search_seconds,
        }
