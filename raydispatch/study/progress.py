"""Showing a study's progress on stderr: live on a terminal, in plain lines anywhere else."""

import sys
import time
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from raydispatch.study.tally import StageTally, Tally

_LINE_SECONDS = 5
_QUIET_LINE_SECONDS = 60
_SEARCHES_SHOWN = 6


class Progress:
    def __init__(self, shown: bool = True) -> None:
        self._shown = shown
        self._started = self._last_line = time.monotonic()
        self._last_counts: list[str] = []
        self._announced: set[str] = set()
        self._has_leader = False
        self._live: Live | None = None

    def say(self, message: str) -> None:
        message = "".join(letter if letter.isprintable() else " " for letter in message)
        if self._live:
            self._live.console.print(Text(message))
        elif self._shown:
            print(message, file=sys.stderr, flush=True)

    def show(self, tally: Tally, last: bool = False) -> None:
        while tally.notices:
            self.say(tally.notices.pop(0))
        for name, best in tally.best.items():
            if best["final"] and name not in self._announced:
                self._announced.add(name)
                values = ", ".join(f"{key}={_brief(value)}" for key, value in best["settings"].items())
                self.say(f"{_standing(best)}: {values}")
        if self._shown and sys.stderr.isatty():
            self._draw(tally, last)
        else:
            self._print_line(tally, last)

    def close(self) -> None:
        if self._live:
            self._live.stop()
            self._live = None

    def _draw(self, tally: Tally, last: bool) -> None:
        table = Table.grid(padding=(0, 2))
        for name, stage in tally.stages.items():
            if stage.planned:
                part = sum(min(1, share) for each, _, share in tally.under_way.values() if each == name)
                table.add_row(name, ProgressBar(stage.planned, stage.ended + part, width=30), _counts(stage))
        if self._live is None:
            self._live = Live(console=Console(stderr=True), auto_refresh=False, redirect_stdout=False)
            self._live.start()
        lines = map(Text, [*_leaders(tally), self._timing(tally, last)])
        self._live.update(Group(table, *lines), refresh=True)

    def _print_line(self, tally: Tally, last: bool) -> None:
        counts = [f"{name} {_counts(stage)}" for name, stage in tally.stages.items() if stage.planned]
        pause = _LINE_SECONDS if counts != self._last_counts else _QUIET_LINE_SECONDS
        first_leader = bool(tally.best) and not self._has_leader
        self._has_leader = bool(tally.best)
        if last or first_leader or not self._last_counts or time.monotonic() - self._last_line >= pause:
            self.say(" | ".join([", ".join(counts), *_leaders(tally), self._timing(tally, last)]))
            self._last_line, self._last_counts = time.monotonic(), counts

    def _timing(self, tally: Tally, last: bool) -> str:
        elapsed = f"{duration(time.monotonic() - self._started)} elapsed"
        if last:
            return elapsed
        left = tally.seconds_left()
        estimate = "" if left is None else f", about {duration(left)} left"
        return f"{len(tally.under_way)} running, {elapsed}{estimate}"


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def _counts(stage: StageTally) -> str:
    unfinished = [f"{n} {what}" for n, what in ((stage.pruned, "pruned"), (stage.failed, "failed")) if n]
    return f"{stage.ended}/{stage.planned}" + (f" ({', '.join(unfinished)})" if unfinished else "")


def _leaders(tally: Tally) -> list[str]:
    return [_standing(best) for best in tally.best.values() if not best["final"]][:_SEARCHES_SHOWN]


def _standing(best: dict[str, Any]) -> str:
    crashed = f", {best['failed_seeds']} seeds failed" if best.get("failed_seeds") else ""
    return (
        f"{'winner' if best['final'] else 'best so far'} ({best['search']}): trial {best['trial']}, "
        f"{best['metric']} {_brief(best['value'])}{crashed}"
    )


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.5g}"
    return str(value)
