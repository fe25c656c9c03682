"""Each pane of the page: HTML from the report's own macros, with the data of its charts."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from raydispatch.analysis import findings as sentences
from raydispatch.analysis import report, summaries
from raydispatch.analysis.cautions import Caution, cautions, cautions_on
from raydispatch.analysis.figures import variants
from raydispatch.analysis.figures.chart import Chart, colour
from raydispatch.analysis.figures.curves import diagnostics_chart, learning_chart, stroke
from raydispatch.analysis.figures.timelines import Packed
from raydispatch.analysis.layout import TextColumn, TextTable, columns_of
from raydispatch.analysis.wording import amount, counted, setting_text
from raydispatch.core.rows import duration, shown
from raydispatch.dashboard import run_figures, search_figures
from raydispatch.dashboard.run_figures import ChosenRun
from raydispatch.dashboard.watching import WatchedStudy, varied_keys
from raydispatch.results.diagnosis import faults

MOST_COMPARED = 12
MOST_TABLE_ROWS = 100

Pane = dict[str, Any]
_TEMPLATES = report.templates("raydispatch.dashboard")
_TEMPLATES.filters.update(amount=amount, duration=duration, colour=colour, setting=setting_text)
_TEMPLATES.filters.update(counted=counted, stroke=stroke, label=run_figures.run_label)


def page(studies: Sequence[WatchedStudy], token: str, assets: Sequence[str]) -> str:
    return _TEMPLATES.get_template("dashboard.html").render(studies=studies, token=token, assets=assets)


def status(study: WatchedStudy) -> Pane:
    progress = study.progress()
    charts = [run_figures.live_chart(progress["under_way"], study.manifest)]
    facts = {"version": progress["version"], "state": progress["state"], "name": study.manifest.name}
    look = "partly" if progress["state"] == "finished" and progress["failed"] else progress["state"]
    return _pane("status", charts, progress=progress) | facts | {"look": look}


def findings(watched: WatchedStudy) -> Pane:
    with watched.comparing() as study:
        tables = summaries.main_tables(study, MOST_TABLE_ROWS)
        charts = [
            variants.scores_chart(study),
            variants.differences_chart(study),
            variants.folds_chart(study),
        ]
        charts += [learning_chart(study), diagnostics_chart(study)]
        return _pane(
            "findings",
            [replace(chart, abreast=2) for chart in charts],
            findings=sentences.findings(study),
            cautions=cautions(study),
            tables=[table for table in tables if table.columns],
        )


def search(watched: WatchedStudy, choices: Mapping[str, str]) -> Pane:
    with watched.comparing() as study:
        if not study.searches:
            return _pane("search", [], search=None, planned=bool(study.manifest.space)) | {"trials": {}}
        by_name = {each.name: each for each in study.searches}
        # While the study runs, its best search may change, and the page must not jump to another.
        usual = study.searches[0] if study.has_ended else by_name[min(by_name)]
        chosen = by_name.get(choices.get("search", ""), usual)
        figures = search_figures.SearchFigures(study, chosen, choices)
        trials: dict[int, list[str]] = {}
        for run in (*study.runs["search"], *study.runs["confirm"]):
            if (run["search"] or "") == chosen.name:
                trials.setdefault(run["trial"], []).append(run["run_id"])
        facts = {"search": chosen, "names": list(by_name), "split": study.choosing_split, "figures": figures}
        return _pane("search", figures.charts(), None, **facts) | {"trials": trials}


def compare(chosen: Sequence[tuple[WatchedStudy, str]]) -> Pane:
    runs: list[ChosenRun] = []
    studies = dict.fromkeys(study for study, _ in chosen[:MOST_COMPARED])
    for study in studies:
        with study.reading() as results:
            run_ids = [run_id for its, run_id in chosen[:MOST_COMPARED] if its is study]
            runs += run_figures.read_runs(results, run_ids, study.out if len(studies) > 1 else "")
    keys = dict.fromkeys(key for run in runs for key in run.settings)
    cells = {
        key: [setting_text(run.settings[key]) if key in run.settings else "" for run in runs] for key in keys
    }
    differing = {key: own for key, own in cells.items() if len(set(own)) > 1}
    columns = [TextColumn(run.label, [own[i] for own in differing.values()]) for i, run in enumerate(runs)]
    table = TextTable(
        "Settings that differ", [TextColumn("Setting", list(differing), numeric=False)], columns
    )
    return _pane("compare", run_figures.training_charts(runs), runs=runs, picked=len(chosen), table=table)


def run(study: WatchedStudy, run_id: str) -> Pane:
    packed = Packed()
    with study.comparing() as comparison:
        results = comparison.results
        results.run(run_id)  # Says so if there is none.
        [chosen] = run_figures.read_runs(results, [run_id])
        dispatch = run_figures.dispatch_charts(comparison, chosen, packed)
        log = results.log(run_id)
        siblings = results.query_arrow(
            "SELECT run_id, stage, seed FROM runs WHERE search IS NOT DISTINCT FROM ? AND trial = ? "
            "ORDER BY stage DESC, seed",
            [chosen.row["search"], chosen.row["trial"]],
        ).to_pylist()
        varied = [key for key in varied_keys(results) if key in chosen.settings]
        command = report.rerun_command(results, run_id)
        shared = cautions_on(comparison, run_id)
    own = [Caution("training", str(fault)) for fault in faults(chosen.diagnostics)]  # A trial's too.
    finals = [episode for episode in chosen.episodes if episode["final"]]
    metrics = [name for name in chosen.metrics if any(episode[name] is not None for episode in finals)]
    scores = TextTable(
        "Scores of the saved policy",
        [TextColumn("Metric", metrics, numeric=False)],
        [TextColumn(f"{e['data']} ({e['split']})", [shown(e[name]) for name in metrics]) for e in finals],
    )
    curve, *diagnostics = run_figures.training_charts([chosen])
    return _pane(
        "run",
        [curve, *dispatch, *diagnostics],
        packed,
        run=chosen,
        cautions=[*own, *(caution for caution in shared if caution.kind != "training")],
        scores=scores,
        log=log,
        siblings=siblings,
        varied=varied,
        has_dispatch=any(chart.views for chart in dispatch),
        command=command,
    )


def sql_rows(names: Sequence[str], rows: Sequence[Sequence[Any]], more: bool) -> Pane:
    return _pane("sql", [], columns=columns_of(names, rows), count=len(rows), more=more)


def _pane(name: str, charts: Sequence[Chart], packed: Packed | None = None, **facts: Any) -> Pane:
    """The template must show the charts in the order given."""
    charts = [chart for chart in charts if chart.views]
    html = _TEMPLATES.get_template(f"{name}.html").render(charts=charts, **facts)
    return {"html": html} | json.loads(report.charts_json(charts, packed or Packed()))
