"""The `table` command's answer, in each of its forms."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

from raydispatch.analysis import layout, records, summaries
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

Show = Literal[
    "variants", "baselines", "effects", "search", "pareto", "sizing", "findings", "cautions", "differences"
]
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
    if show in ("variants", "sizing"):
        tables += sizing_tables(Sizing(study))
    if show in ("variants", "search", "pareto"):
        tables += summaries.pareto_tables(study, None if show == "pareto" else MOST_OF_A_FRONT)
    if show == "search":
        tables += summaries.search_tables(study)
    notes = search_findings(study) if show == "search" else findings(study) if show == "findings" else []
    if show in ("variants", "sizing") and (sizing := Sizing(study)).lacks_figures:
        notes += sizing_findings(sizing)
    found = cautions(study, of_searches=show in ("search", "findings", "cautions"))
    return tables, notes + [f"Warning: {text} [{kind}]" for kind, text in found]


def _of_several(studies: Studies, show: Show) -> tuple[list[TextTable], list[str]]:
    tables = studies.difference_tables() if show in ("variants", "differences") else []
    notes = studies.findings() if show in ("variants", "findings", "differences") else []
    if show == "differences":
        return tables, notes[:1]
    if show == "variants":
        tables += studies.tables()
    for study in studies.all if show != "variants" else ():
        tables += [replace(t, title=f"{study.results.out}: {t.title}") for t in _of_one(study, show)[0]]
    found = studies.cautions(of_searches=show != "variants")
    return tables, notes + ["Warning: In {study}: {text} [{kind}]".format(**each) for each in found]


def table_rows(out: Location, show: Show = "variants", *, others: Sequence[Location] = ()) -> list[Record]:
    """For programs: flat rows with the same keys, and None where there is no value."""
    opened = [_open(each, show, several=bool(others)) for each in (out, *others)]
    if not others:
        return _rows(Comparison(opened[0]), show)
    studies = Studies(opened)
    if show == "findings":
        rows = [{"study": None, "kind": "finding", "text": text} for text in studies.findings()]
        return rows + [each | {"kind": "warning"} for each in studies.cautions()]
    if show in ("variants", "differences"):
        rows = studies.records() if show == "variants" else studies.differences()
    else:
        rows = [{"study": study.results.out} | row for study in studies.all for row in _rows(study, show)]
    blank = dict.fromkeys(key for row in rows for key in row)
    return [blank | row for row in rows]


def _rows(study: Comparison, show: Show) -> list[Record]:
    if show == "findings":
        kinds = {"finding": findings(study), "warning": [caution.text for caution in cautions(study)]}
        return [{"kind": kind, "text": text} for kind, texts in kinds.items() for text in texts]
    if show == "cautions":
        return [caution._asdict() for caution in cautions(study)]
    make = {
        "variants": records.variant_records,
        "baselines": records.baseline_records,
        "effects": records.effect_records,
        "pareto": records.pareto_records,
        "sizing": lambda study: list(Sizing(study).records()),
    }
    return make.get(show, records.search_records)(study)


def _open(out: Location, show: Show, several: bool) -> Results:
    if show not in get_args(Show):
        raise InputError(f"There is no {show!r} to show. Choose one of {', '.join(get_args(Show))}.")
    if show == "differences" and not several:
        raise InputError("Differences are between studies. Give two or more.")
    results = Results(out)
    if show == "effects" and not results.manifest.grid:
        raise InputError(f"{results.out} has no effects to show: its experiment has no ablation.grid.")
    if show == "baselines" and not results.manifest.baselines:
        raise InputError(f"{results.out} has no baselines to show: its experiment lists none.")
    if show == "search" and not results.manifest.space:
        raise InputError(f"{results.out} has no search to show: its experiment has no search.")
    if show == "pareto" and len(results.manifest.criteria.objectives) < 2:
        raise InputError(f"{results.out} has no Pareto front to show: search.objective must list several.")
    if show == "sizing" and not results.manifest.display.appraisal:
        raise InputError(
            f"{results.out} has no sizing to show: that needs the system p2g, with "
            "economics.objective=net_profit."
        )
    return results
