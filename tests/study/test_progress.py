import io
import sys

import pytest

from raydispatch.study.progress import Progress
from raydispatch.study.tally import StageTally, Tally


@pytest.fixture
def tally():
    tally = Tally(under_way={"one": ("search", 4, 0.4), "other": ("search", 6, 0.6)})
    tally.stages["search"] = StageTally(planned=10, done=2, pruned=2, seconds=28, done_seconds=20)
    tally.stages["ablation"] = StageTally(planned=20)
    tally.best["ppo"] = {
        "search": "[bold]ppo",
        "trial": 3,
        "metric": "profit",
        "value": 1234567.8,
        "final": False,
    }
    return tally


def test_time_left_allows_for_pruning_and_for_runs_under_way(tally):
    assert tally.seconds_left() == (6 * 7 + 20 * 10 - 10) / 2


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_live_on_a_terminal_and_plain_in_a_pipe(tally, monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    display = Progress()
    display.show(tally)
    display.close()
    for part in (
        "4/10 (2 pruned)",
        "best so far ([bold]ppo): trial 3, profit 1,234,568",
        "about 1 min 56 s left",
    ):
        assert part in stream.getvalue()
    assert ("\x1b" in stream.getvalue()) == terminal
