"""Figures of single runs: curves and diagnostics overlaid, and one run's dispatch beside the optimum's."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from raydispatch.analysis.comparison import SPLITS, Comparison
from raydispatch.analysis.figures import timelines
from raydispatch.analysis.figures.chart import Chart, Spec, line_trace, plain
from raydispatch.analysis.figures.curves import DIAGNOSTICS, over_training, saved_star, stroke
from raydispatch.analysis.groups import Record
from raydispatch.analysis.wording import cell_text
from raydispatch.core.display import Timeline
from raydispatch.core.secret import without_literals
from raydispatch.results.manifest import Manifest
from raydispatch.results.reader import Results
from raydispatch.results.store.columns import EPISODES

MOST_POINTS = 300
OPTIMUM_COLOUR = "#28313d"
_overlay = partial(over_training, showlegend=False, meta={"sharesKey": True})


@dataclass
class ChosenRun:
    row: Record
    label: str
    settings: dict[str, Any]
    episodes: list[Record]
    diagnostics: list[Record]
    metrics: list[str]
    """The columns of its episodes, the objective first."""


def read_runs(results: Results, run_ids: Sequence[str], prefix: str = "") -> list[ChosenRun]:
    """Reads those of the runs that are still stored, in the order given."""
    rows: dict[str, dict[str, list[Record]]] = {}
    for table in ("runs", "episodes", "diagnostics"):
        sql = f"FROM {table} WHERE run_id IN (SELECT unnest(?::TEXT[])) ORDER BY env_steps"
        rows[table] = defaultdict(list)
        for row in results.query_arrow(sql, [list(run_ids)]).to_pylist():
            rows[table][row["run_id"]].append(row)
    runs, manifest = [], results.manifest
    for row in (row for run_id in run_ids for row in rows["runs"][run_id]):
        episodes = sorted(rows["episodes"][row["run_id"]], key=lambda episode: SPLITS.index(episode["split"]))
        metrics = [name for name in (episodes or [{}])[0] if name not in EPISODES.names]
        metrics.sort(key=lambda name: name != manifest.objective.metric)
        settings = without_literals("", json.loads(row["settings"]))
        cell = {key: settings[key] for key in manifest.grid if key in settings and row["stage"] == "ablation"}
        label = f"{prefix} {run_label(row, cell)}".strip()
        runs.append(ChosenRun(row, label, settings, episodes, rows["diagnostics"][row["run_id"]], metrics))
    repeats = Counter(run.label for run in runs)
    for run in (run for run in runs if repeats[run.label] > 1):
        run.label += f" ({run.row['run_id'][-6:]})"
    return runs


def run_label(run: Mapping[str, Any], cell: Mapping[str, Any] | None = None) -> str:
    """A trial is named by its search, whose name says for which algorithm and variant it is."""
    name = run.get("search") or run["variant"] or run["stage"]
    trial, seed = (None if run[key] is None else f"{key} {run[key]}" for key in ("trial", "seed"))
    return ", ".join(filter(None, [name, cell_text(cell or {}), trial, run["fold"], seed]))


def live_chart(under_way: Sequence[Mapping[str, Any]], manifest: Manifest) -> Chart:
    chart = Chart("Learning now", "Each run's score so far, on the data that a search would choose by.", ())
    lines = [
        _line(number, run_label(run), *zip(*run["curve"], strict=True))
        for number, run in enumerate(under_way)
        if run["curve"]
    ]
    if lines:
        chart.views[()] = _overlay(lines, manifest.ranking_objective.metric, 240)
    return chart


def training_charts(runs: Sequence[ChosenRun]) -> list[Chart]:
    """The learning curves, and a small chart for each diagnostic. A run has one colour in all."""
    curves = Chart("Learning curve", "A star is the score of the saved policy.", ("Data", "Metric"))
    lines: dict[tuple[str, str], list[Spec]] = defaultdict(list)
    for number, run in enumerate(runs):
        by_data = defaultdict(list)
        for episode in run.episodes:
            by_data[f"{episode['data']} ({episode['split']})"].append(episode)
        for data, episodes in by_data.items():
            for metric in run.metrics if any(episode["env_steps"] for episode in episodes) else ():
                lines[data, metric] += _curve(number, run.label, episodes, metric)
    curves.views.update(
        {choice: _overlay(own, f"{choice[1]} on {choice[0]}", 340) for choice, own in lines.items() if own}
    )

    charts = [curves]
    stored = [name for run in runs for row in run.diagnostics[:1] for name in row]
    for name in dict.fromkeys([*DIAGNOSTICS, *stored]):
        traces = [
            _line(number, run.label, [row["env_steps"] for row in known], [row[name] for row in known])
            for number, run in enumerate(runs)
            if (known := [row for row in run.diagnostics if isinstance(row.get(name), float)])
        ]
        if traces and name != "q_limit":
            charts.append(
                Chart(name, DIAGNOSTICS.get(name, ""), (), {(): _overlay(traces, "", 210)}, abreast=3)
            )
    return charts


def _curve(number: int, label: str, episodes: Sequence[Record], metric: str) -> list[Spec]:
    known = [episode for episode in episodes if episode[metric] is not None]
    points = [episode for episode in known if not episode["final"]]
    points = points[:: -(-len(points) // MOST_POINTS) or 1]
    line = _line(number, label, [e["env_steps"] for e in points], [e[metric] for e in points])
    stars = [
        saved_star(number, label, e["checkpoint_steps"] or e["env_steps"], e[metric], showlegend=not points)
        for e in known
        if e["final"]
    ]
    return [line, *stars] if points else stars


def _line(number: int, label: str, x: Sequence[float], y: Sequence[float]) -> Spec:
    dots = {"mode": "lines+markers", "marker": {"size": 4}} if len(x) < 15 else {}
    return line_trace(x, y, stroke(number), name=plain(label)) | dots


def dispatch_charts(study: Comparison, run: ChosenRun, packed: timelines.Packed) -> list[Chart]:
    results = study.results
    figures = [figure for figure in results.manifest.display.figures if isinstance(figure, Timeline)]
    figures = [figure for figure in figures if not figure.daily_totals] or figures
    finals = [episode for episode in run.episodes if episode["final"]]
    if not figures or not finals:
        return []
    ceiling, optima = results.manifest.display.ceiling, _optima(study, run.row["run_id"])
    wanted = [(run.row["run_id"], episode["data"]) for episode in finals]
    wanted += [(optima[data], data) for _, data in wanted if data in optima]
    steps = dict(
        zip(wanted, map(timelines.coarsened, timelines.read_steps(results, wanted, figures)), strict=False)
    )
    caption = timelines.HOW_TO_ZOOM + f" {ceiling} knows the whole series in advance." * bool(optima)
    charts = [Chart(figure.title, caption, ("Data",)) for figure in figures]
    for episode in finals:
        own = steps.get((run.row["run_id"], episode["data"]), {})
        best = steps.get((optima.get(episode["data"], ""), episode["data"]), {})
        for figure, chart in zip(figures, charts, strict=True):
            if panels := _beside(figure, own, best, ceiling or "", packed):
                chart.views[(f"{episode['data']} ({episode['split']})",)] = {"panels": panels}
    return charts


def _optima(study: Comparison, run_id: str) -> dict[str, str]:
    """For each data set, the run of the ceiling baseline on this run's problem."""
    rows = (row for data, own in study.rows.items() if not data.is_whole for row in own)
    return {
        row.data.name: baseline.typical_run
        for row in rows
        if any(final["run_id"] == run_id for final in row.finals.values())
        for baseline in study.baselines_of(row)
        if baseline is not row and baseline.group.variant == study.manifest.display.ceiling
    }


def _beside(
    figure: Timeline, own: timelines.Steps, best: timelines.Steps, ceiling: str, packed: timelines.Packed
) -> list[Spec]:
    """What both share, such as the price, is drawn once. A lone line is joined by the optimum's."""
    panels = []
    for panel in figure.panels:
        names = [column.name for column in panel.columns if column.name in own]
        if not names:
            continue
        drawn, other = (timelines.panel_of(panel, steps, packed) for steps in (own, best))
        panels.append(drawn)
        if all(name not in best or np.array_equal(own[name], best[name], equal_nan=True) for name in names):
            continue
        if len(names) == len(other["lines"]) == 1 and panel.style == "lines":
            drawn["lines"][0]["name"] = "this run"
            drawn["lines"].insert(0, other["lines"][0] | {"name": plain(ceiling), "color": OPTIMUM_COLOUR})
        else:
            panels.append(other | {"label": f"{other['label']}: {plain(ceiling)}", "sharesScale": True})
            drawn["label"] += ": this run"
    return panels
