"""The `table` command's answer, in each of its forms."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import get_args

from raydispatch.analysis import Show, layout, records, summaries
from raydispatch.analysis.cautions import cautions
from raydispatch.analysis.comparison import Comparison
from raydispatch.analysis.findings import findings, search_findings
from raydispatch.analysis.grid import is_factorial
from raydispatch.analysis.groups import Record
from raydispatch.analysis.layout import TextTable
from raydispatch.analysis.sizing import Sizing
from raydispatch.analysis.sizing_summary import sizing_findings, sizing_tables
from raydispatch.analysis.studies import Studies
from raydispatch.core.errors import InputError
from raydispatch.results.reader import Results
from raydispatch.results.store import Location

PIPE_WIDTH = 120
MOST_OF_A_FRONT = 20


def table_text(
    out: Location,
    show: Show = "variants",
    format: str = "table",
    width: int | None = None,
    *,
    others: Sequence[Location] = (),
) -> str:
    """For people: plain text for a terminal (`table`), `markdown` or `latex`. `others` are compared."""
    opened = [_open(each, show, several=bool(others)) for each in (out, *others)]
    tables, notes = _of_several(Studies(opened), show) if others else _of_one(Comparison(opened[0]), show)
    if show == "cautions" and not notes:
        notes = ["There are no cautions."]
    if format == "markdown":
        return layout.as_markdown(tables, notes)
    if format == "latex":
        return layout.as_latex(tables, notes)
    return layout.as_text(tables, notes, width or shutil.get_terminal_size((PIPE_WIDTH, 24)).columns)


def _of_one(study: Comparison, show: Show) -> tuple[list[TextTable], list[str]]:
    tables = summaries.main_tables(study) if show == "variants" else []
    if show == "baselines":
        tables += [table for data in study.overview for table in summaries.baseline_tables(study, data)]
    if show == "effects" or (show == "variants" and is_factorial(study)):
        tables += [table for data in study.overview for table in summaries.effect_tables(study, data)]
    notes = search_findings(study) if show == "search" else findings(study) if show == "findings" else []
    if show in ("variants", "sizing"):
        tables += sizing_tables(sizing := Sizing(study))
        notes += sizing_findings(sizing) if sizing.lacks_figures else []
    if show in ("variants", "search", "pareto"):
        tables += summaries.pareto_tables(study, None if show == "pareto" else MOST_OF_A_FRONT)
    if show == "search":
        tables += summaries.search_tables(study)
    return tables, [*notes, *map(str, cautions(study))]


def _of_several(studies: Studies, show: Show) -> tuple[list[TextTable], list[str]]:
    tables = studies.difference_tables() if show in ("variants", "differences") else []
    notes = studies.findings() if show in ("variants", "findings", "differences") else []
    if show == "differences":
        return tables, notes[:1]
    if show == "variants":
        tables += studies.tables()
    for study in studies.all if show != "variants" else ():
        tables += [replace(t, title=f"{study.results.out}: {t.title}") for t in _of_one(study, show)[0]]
    return tables, [*notes, *map(str, studies.cautions())]


def table_rows(out: Location, show: Show = "variants", *, others: Sequence[Location] = ()) -> list[Record]:
    """For programs: flat rows with the same keys, and None where there is no value."""
    opened = [_open(each, show, several=bool(others)) for each in (out, *others)]
    if not others:
        return _ROWS[show](Comparison(opened[0]))
    studies = Studies(opened)
    if show == "findings":
        rows = [{"study": None, "kind": "finding", "text": text} for text in studies.findings()]
        rows += [{"study": study.results.out} | row for study in studies.all for row in _warnings(study)]
    elif show in ("variants", "differences"):
        rows = studies.records() if show == "variants" else studies.differences()
    else:
        rows = [{"study": study.results.out} | row for study in studies.all for row in _ROWS[show](study)]
    blank = dict.fromkeys(key for row in rows for key in row)
    return [blank | row for row in rows]


def _warnings(study: Comparison) -> list[Record]:
    return [{"kind": "warning", "text": caution.text} for caution in cautions(study)]


_ROWS: dict[Show, Callable[[Comparison], list[Record]]] = {
    "variants": records.variant_records,
    "baselines": records.baseline_records,
    "effects": records.effect_records,
    "search": records.search_records,
    "pareto": records.pareto_records,
    "sizing": lambda study: list(Sizing(study).records()),
    "findings": lambda study: (
        [{"kind": "finding", "text": text} for text in findings(study)] + _warnings(study)
    ),
    "cautions": lambda study: [{"kind": each.kind, "text": each.text} for each in cautions(study)],
}


def _open(out: Location, show: Show, several: bool) -> Results:
    if show not in get_args(Show):
        raise InputError(f"There is no {show!r} to show. Choose one of {', '.join(get_args(Show))}.")
    if show == "differences" and not several:
        raise InputError("Differences are between studies. Give two or more.")
    results = Results(out)
    manifest = results.manifest
    lacks = {
        "effects": not manifest.grid and "effects to show: its experiment has no ablation.grid",
        "baselines": not manifest.baselines and "baselines to show: its experiment lists none",
        "search": not manifest.space and "search to show: its experiment has no search",
        "pareto": len(manifest.criteria.objectives) < 2
        and "Pareto front to show: search.objective must list several",
        "sizing": not manifest.display.appraisal and "sizing to show: its objective counts no capital cost",
    }
    if lack := lacks.get(show):
        raise InputError(f"{results.out} has no {lack}.")
    return results
