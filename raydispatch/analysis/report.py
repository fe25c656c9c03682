"""The report: one HTML file that holds its own data, styles and plotting library."""

import hashlib
import json
import math
import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from itertools import compress, count
from pathlib import Path
from typing import Any, get_args

import jinja2

from raydispatch.analysis import grid, summaries
from raydispatch.analysis.cautions import cautions
from raydispatch.analysis.comparison import Comparison
from raydispatch.analysis.figures import variants
from raydispatch.analysis.figures.chart import Chart, Spec, plain
from raydispatch.analysis.figures.curves import diagnostics_chart, learning_chart
from raydispatch.analysis.figures.histograms import histogram_chart
from raydispatch.analysis.figures.searches import MOST_SEARCHES, pareto_charts, search_charts
from raydispatch.analysis.figures.sweeps import sweep_charts, tornado_chart
from raydispatch.analysis.figures.timelines import Packed, timeline_charts, timeline_figure
from raydispatch.analysis.findings import findings
from raydispatch.analysis.layout import TextColumn, TextTable
from raydispatch.analysis.sizing import Sizing
from raydispatch.analysis.sizing_summary import sizing_tables
from raydispatch.analysis.studies import Studies, experiment_of
from raydispatch.analysis.wording import counted
from raydispatch.core.display import Breakdown, Histogram, Tornado
from raydispatch.core.errors import InputError
from raydispatch.core.yaml_output import dump_yaml
from raydispatch.results.manifest import Stage
from raydispatch.results.reader import Results
from raydispatch.results.store import Location, open_storage

REPORT, COMPARISON = "report.html", "comparison.html"
MOST_TABLE_ROWS = 400
MOST_SWEPT_ROWS = 8
MOST_FAILURES = 50
TITLE_PX = 100


@dataclass(frozen=True)
class ReportSection:
    title: str
    tables: Sequence[TextTable] = ()
    charts: Sequence[Chart] = ()
    listings: Sequence[tuple[str, str]] = ()
    details: Sequence[TextTable] = ()
    """Tables that stay folded until they are asked for."""


def write_report(out: Location, file: Location | None = None, *, others: Sequence[Location] = ()) -> str:
    """Writes the report to `file`, or into OUT, and says where it is. With `others`, it compares studies."""
    results, rest = Results(out), [Results(other) for other in others]
    name = COMPARISON if others else REPORT
    if file is None:
        results.storage.write(name, render(results, *rest).encode(errors="replace"))
        return f"{results.storage.address}/{name}"
    address = os.fspath(file)
    if address.endswith("/") or Path(address).is_dir():
        address = f"{address.rstrip('/')}/{name}"
    elif Path(address).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {address}: the report is one HTML file. Give a name that ends in .html.")
    save(address, render(results, *rest))
    return address


def render(results: Results, *others: Results) -> str:
    packed = Packed()
    if others:
        studies = Studies([results, *others])
        name, sections = " and ".join(study.results.out for study in studies.all), _side_by_side(studies)
        about, found, warnings = "; ".join(map(_about, studies.all)), studies.findings(), studies.cautions()
    else:
        study = Comparison(results)
        name, sections = study.manifest.name, _sections(study, packed)
        about, found, warnings = _about(study), findings(study), cautions(study)
    sections = [replace(s, charts=[c for c in s.charts if c.views]) for s in sections]
    sections = [section for section in sections if section.tables or section.charts or section.listings]
    page = templates().get_template("report.html")
    return page.render(
        name=name,
        about=about,
        findings=found,
        cautions=warnings,
        sections=sections,
        charts=charts_json([chart for section in sections for chart in section.charts], packed),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
    )


def _side_by_side(studies: Studies) -> list[ReportSection]:
    curves = [
        replace(learning_chart(each), title=f"Learning curves of {each.results.out}") for each in studies.all
    ]
    return [
        ReportSection("Set-up", studies.difference_tables()),
        ReportSection("Table", studies.tables()),
        ReportSection("Variants", charts=[variants.studies_chart(studies.rows)]),
        ReportSection("Learning", charts=curves),
    ]


def templates(*packages: str) -> jinja2.Environment:
    """The templates in `page/`, here and in any other packages. They escape whatever they are given."""
    return jinja2.Environment(
        loader=jinja2.ChoiceLoader(
            [jinja2.PackageLoader(name, "page") for name in ("raydispatch.analysis", *packages)]
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )


def charts_json(charts: Sequence[Chart], packed: Packed) -> str:
    """What page/charts.js draws. With no "<" in it, no name can end a script that holds it."""
    content = _without_nan({"charts": _described(charts), "columns": packed.columns})
    return json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")


def figure_specs(study: Comparison) -> dict[str, Spec]:
    """Plotly's `data` and `layout` for each view of the report's charts, by the stem of its SVG file."""
    packed, specs = Packed(), {}
    charts = [chart for section in _sections(study, packed) for chart in section.charts]
    for chart, described in zip(charts, _described(charts), strict=True):
        for view in described["views"]:
            spec = timeline_figure(view["panels"], packed) if "panels" in view else view
            layout = spec["layout"] | {"title": {"text": plain(chart.title)}, "template": "plotly_white"}
            layout["height"] += TITLE_PX
            specs[view["file"].removesuffix(".svg")] = {"data": spec["data"], "layout": layout}
    return specs


def _sections(study: Comparison, packed: Packed) -> list[ReportSection]:
    figures = study.manifest.display.figures
    sweeps = sweep_charts(study)
    tornadoes = [tornado_chart(study, figure) for figure in figures if isinstance(figure, Tornado)]
    histograms = [histogram_chart(study, figure) for figure in figures if isinstance(figure, Histogram)]
    by_variant = [variants.scores_chart(study), variants.differences_chart(study)]
    by_variant += [
        variants.breakdown_chart(study, figure) for figure in figures if isinstance(figure, Breakdown)
    ]
    rows = study.contenders(study.main_data)
    most = variants.MOST_ROWS if any(row.verdict for row in rows) else MOST_SWEPT_ROWS
    if len(rows) > most and (sweeps or any(chart.views for chart in tornadoes)):
        by_variant = []  # A row for each cell of a long sweep says less than the sweep itself.
    held_out = [data for data in study.rows if data.fold and not data.is_whole and data.split != "train"]
    each_fold = [t for data in held_out for t in summaries.variant_tables(study, data, MOST_TABLE_ROWS)]
    results = ReportSection("Table", summaries.main_tables(study, MOST_TABLE_ROWS), details=each_fold)
    sections = [results, ReportSection("Variants", charts=[variants.folds_chart(study), *by_variant])]
    if grid.is_factorial(study) or len(grid.swept_keys(study)) < len(study.manifest.grid):
        effects = [
            t for data in study.overview for t in summaries.effect_tables(study, data, MOST_TABLE_ROWS)
        ]
        if grid.is_factorial(study):
            sections.insert(
                0, ReportSection("Effects", charts=[variants.effects_chart(study)], details=effects)
            )
        else:
            sections[0] = replace(results, details=[*effects, *each_fold])
    sizing = Sizing(study)
    return [
        ReportSection("What to build", sizing_tables(sizing), [variants.gains_chart(sizing)]),
        *sections,
        ReportSection("Sensitivity", charts=[*tornadoes, *sweeps]),
        ReportSection("Learning", charts=[learning_chart(study), diagnostics_chart(study)]),
        ReportSection("Over time", charts=timeline_charts(study, packed)),
        ReportSection("Distributions", charts=histograms),
        ReportSection("Pareto front", summaries.pareto_tables(study, MOST_TABLE_ROWS), pareto_charts(study)),
        ReportSection("Search", summaries.search_tables(study)[:MOST_SEARCHES], search_charts(study)),
        ReportSection("Other data", charts=[variants.splits_chart(study)]),
        ReportSection("Reproduce", listings=_listings(study), details=_details(study)),
    ]


def _described(charts: Sequence[Chart]) -> list[dict[str, Any]]:
    """Each view with a file name of its own, made of letters and digits whatever the variants are called."""
    taken: set[str] = set()

    def file_name(words: Sequence[str]) -> str:
        stem = "-".join(re.findall(r"[a-z0-9]+", " ".join(words).lower()))[:120] or "figure"
        numbered = (f"{stem}-{number}.svg" if number > 1 else f"{stem}.svg" for number in count(1))
        name = next(name for name in numbered if name not in taken)
        taken.add(name)
        return name

    described = []
    for chart in charts:
        varied = [len(options) > 1 for _, options in chart.menus()]
        views = [
            view | {"choice": choice, "file": file_name([chart.title, *compress(choice, varied)])}
            for choice, view in chart.views.items()
        ]
        described.append({"small": chart.abreast > 1, "views": views})
    return described


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _about(study: Comparison) -> str:
    runs = [run for own in study.runs.values() for run in own]
    seconds = sum(run["seconds"] or 0 for run in runs)
    size, unit = (3600, "hours") if seconds >= 7200 else (60, "minutes") if seconds >= 120 else (1, "seconds")
    stages = ", ".join(f"{len(study.runs[s]):,} {s}" for s in get_args(Stage) if study.runs[s])
    count = counted(len(runs), "run") + (f" ({stages})" if "," in stages else "")
    return f"System {study.manifest.system} · {count} · {seconds / size:,.0f} {unit} of work"


def rerun_command(results: Results, run_id: str) -> str:
    """It works from any folder. Runs that share an OUT must share their data, so each study has its own."""
    address = results.storage.address
    out = f"rerun-{hashlib.sha256(address.encode()).hexdigest()[:8]}"
    return shlex.join(["raydispatch", "rerun", address, run_id, "--out", out])


def _listings(study: Comparison) -> list[tuple[str, str]]:
    out = shlex.quote(study.results.storage.address)
    commands = []
    if best := study.best:
        commands += [
            "# One run of the best variant again, from the settings and data that the study keeps",
            rerun_command(study.results, best.typical_run),
        ]
    commands += [
        "# The whole study again, with the experiment below saved as experiment.yaml",
        "raydispatch run experiment.yaml --out again",
        "# These tables and figures, for a paper",
        f"raydispatch table {out} --format latex",
        f"raydispatch report {out} --svg figures",
    ]
    stated = {
        key: value for key, value in experiment_of(study.manifest).items() if value not in (None, [], {})
    }
    return [("Commands", "\n".join(commands)), ("Experiment", dump_yaml(stated))]


def _details(study: Comparison) -> list[TextTable]:
    files, versions, failed = study.manifest.data, study.manifest.versions, study.failed_runs
    shown = failed[:MOST_FAILURES]
    data = {
        "Fold": [f.fold or "" for f in files],
        "Role": [f.role for f in files],
        "Name": [f.name for f in files],
    }
    data["SHA-256"] = [f.digest for f in files]
    tables = [
        _table("Data", **data),
        _table("Versions", Package=list(versions), Version=list(versions.values())),
        _table(
            "Failed runs" if failed == shown else f"The first {len(shown)} of {len(failed):,} failed runs",
            Run=[run["run_id"] for run in shown],
            Variant=[run["variant"] or "" for run in shown],
            Error=[(run["error"] or "").split("\n")[0][:300] for run in shown],
        ),
    ]
    return [table for table in tables if table.columns]


def _table(title: str, **columns: list[str]) -> TextTable:
    return TextTable(
        title, [], [TextColumn(heading, cells, numeric=False) for heading, cells in columns.items()]
    )


def save(address: str, text: str) -> None:
    """To a path, whose folders are made if need be, or to an s3:// address."""
    content = text.encode(errors="replace")
    if "://" in address:
        folder, _, name = address.rpartition("/")
        open_storage(folder).write(name, content)
        return
    path = Path(address).expanduser()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Can't write {address}: {error.strerror}. Choose another place.") from None
