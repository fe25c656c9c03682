"""Counts a study's runs, and shows them on stderr: live on a terminal, in plain lines anywhere else."""

import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from raydispatch.core.rows import duration
from raydispatch.results.ranking import Winner
from raydispatch.results.records import Run

STAGES = ("search", "confirm", "ablation", "baseline", "train")
_FAILURES_KEPT = 20
_LINE_SECONDS = 5
_QUIET_LINE_SECONDS = 60
_SEARCHES_SHOWN = 6
_RUNS_SAVED, _POINTS_SAVED = 9, 40


@dataclass
class StageCounts:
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
class RunUnderWay:
    run: Run
    planned_steps: int
    seconds: float = 0
    share: float = 0
    """It had done this share of its steps when it last reported."""
    curve: Sequence[tuple[int, float]] = ()
    """The steps and scores that it has reported so far."""
    started: float = field(default_factory=time.monotonic)
    node: str = ""
    pid: int = 0

    def as_json(self) -> dict[str, Any]:
        fields = ("run_id", "stage", "search", "variant", "trial", "seed", "fold")
        names = {name: getattr(self.run, name) for name in fields}
        curve = self.curve[:: -(-len(self.curve) // _POINTS_SAVED) or 1]
        seconds = max(self.seconds, time.monotonic() - self.started)
        return names | {"seconds": seconds, "share": min(1, self.share), "curve": curve}


@dataclass
class StudyCounts:
    """How far a study has come. `add` counts the runs that have ended, and the run queue derives the rest."""

    stages: dict[str, StageCounts] = field(default_factory=lambda: {name: StageCounts() for name in STAGES})
    failed: int = 0
    failures: list[dict[str, str]] = field(default_factory=list)
    """Only the first few are kept."""
    under_way: Sequence[RunUnderWay] = ()
    best: Sequence[Winner] = ()
    notices: Sequence[str] = ()
    search_seconds: float = 0

    def add(self, run: Run) -> None:
        stage = self.stages[run.stage]
        setattr(stage, run.status, getattr(stage, run.status) + 1)
        stage.seconds += run.seconds
        stage.done_seconds += run.seconds if run.status == "done" else 0
        if run.status == "failed":
            self.add_failure(run.run_id, run.error or "")

    def add_failure(self, run_id: str, error: str) -> None:
        self.failed += 1
        if len(self.failures) < _FAILURES_KEPT:
            self.failures.append({"run_id": run_id, "error": error.partition("\n")[0]})

    def seconds_left(self) -> float | None:
        """Estimates the time left, if later runs take as long as earlier ones and no worker joins."""
        trainings = [stage for name, stage in self.stages.items() if name != "baseline" and stage.done]
        paces = [each.seconds / each.share for each in self.under_way if each.share]
        if trainings:
            whole_run = sum(t.done_seconds for t in trainings) / sum(t.done for t in trainings)
        elif paces:
            whole_run = sum(paces) / len(paces)
        else:
            return None
        work = -sum(each.seconds for each in self.under_way)
        for stage in self.stages.values():
            pace = stage.seconds / stage.ended if stage.ended else whole_run
            work += max(0, stage.planned - stage.ended) * pace
        return max(0, work) / max(1, len(self.under_way))

    def as_json(self) -> dict[str, Any]:
        counts = ("planned", "done", "pruned", "failed")
        return {
            "stages": [
                {"stage": name} | {count: getattr(stage, count) for count in counts}
                for name, stage in self.stages.items()
                if stage.planned or stage.ended
            ],
            "running": len(self.under_way),
            "under_way": [each.as_json() for each in self.under_way[:_RUNS_SAVED]],
            "workers": [
                {"run_id": each.run.run_id, "variant": each.run.variant, "node": each.node, "pid": each.pid}
                for each in self.under_way
            ],
            "failed": self.failed,
            "failures": list(self.failures),
            "best": [best.model_dump() for best in self.best],
            "seconds_left": self.seconds_left(),
            "search_seconds": self.search_seconds,
        }


class ProgressDisplay:
    def __init__(self, shown: bool = True) -> None:
        self._shown = shown
        self._started = self._last_line = time.monotonic()
        self._last_stages: list[str] = []
        self._announced: set[str] = set()
        self._has_leader = False
        self._live: Live | None = None

    def say(self, message: str) -> None:
        message = "".join(letter if letter.isprintable() else " " for letter in message)
        if self._live:
            self._live.console.print(Text(message))
        elif self._shown:
            print(message, file=sys.stderr, flush=True)

    def show(self, counts: StudyCounts, last: bool = False) -> None:
        failures = [f"{each['run_id']} failed: {each['error']}" for each in counts.failures]
        winners = [f"{_standing(best)}: {_settings(best)}" for best in counts.best if best.final]
        for message in (*failures, *counts.notices, *winners):
            if message not in self._announced:
                self._announced.add(message)
                self.say(message)
        if self._shown and sys.stderr.isatty():
            self._draw(counts, last)
        else:
            self._print_line(counts, last)

    def close(self) -> None:
        if self._live:
            self._live.stop()
            self._live = None

    def _draw(self, counts: StudyCounts, last: bool) -> None:
        table = Table.grid(padding=(0, 2))
        for name, stage in counts.stages.items():
            if stage.planned:
                part = sum(min(1, each.share) for each in counts.under_way if each.run.stage == name)
                table.add_row(name, ProgressBar(stage.planned, stage.ended + part, width=30), _ended(stage))
        if self._live is None:
            self._live = Live(console=Console(stderr=True), auto_refresh=False, redirect_stdout=False)
            self._live.start()
        lines = map(Text, [*_leaders(counts), self._timing(counts, last)])
        self._live.update(Group(table, *lines), refresh=True)

    def _print_line(self, counts: StudyCounts, last: bool) -> None:
        stages = [f"{name} {_ended(stage)}" for name, stage in counts.stages.items() if stage.planned]
        pause = _LINE_SECONDS if stages != self._last_stages else _QUIET_LINE_SECONDS
        first_leader = bool(counts.best) and not self._has_leader
        self._has_leader = bool(counts.best)
        if last or first_leader or not self._last_stages or time.monotonic() - self._last_line >= pause:
            self.say(" | ".join([", ".join(stages), *_leaders(counts), self._timing(counts, last)]))
            self._last_line, self._last_stages = time.monotonic(), stages

    def _timing(self, counts: StudyCounts, last: bool) -> str:
        elapsed = f"{duration(time.monotonic() - self._started)} elapsed"
        if last:
            return elapsed
        left = counts.seconds_left()
        estimate = "" if left is None else f", about {duration(left)} left"
        return f"{len(counts.under_way)} running, {elapsed}{estimate}"


def _ended(stage: StageCounts) -> str:
    unfinished = [f"{n} {what}" for n, what in ((stage.pruned, "pruned"), (stage.failed, "failed")) if n]
    return f"{stage.ended}/{stage.planned}" + (f" ({', '.join(unfinished)})" if unfinished else "")


def _leaders(counts: StudyCounts) -> list[str]:
    return [_standing(best) for best in counts.best if not best.final][:_SEARCHES_SHOWN]


def _standing(best: Winner) -> str:
    crashed = f", {best.failed_seeds} seeds failed" if best.failed_seeds else ""
    title = "winner" if best.final else "best so far"
    return f"{title} ({best.search}): trial {best.trial}, {best.metric} {_brief(best.value)}{crashed}"


def _settings(best: Winner) -> str:
    return ", ".join(f"{key}={_brief(value)}" for key, value in best.settings.items())


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.5g}"
    return str(value)
