"""What a reader needs to repeat a study."""

import shlex
from typing import get_args

import yaml

from raydispatch.analysis.comparison import Comparison
from raydispatch.analysis.layout import Column, Table
from raydispatch.analysis.wording import counted
from raydispatch.results.manifest import Stage

MOST_FAILURES = 50


def about(study: Comparison) -> str:
    runs = [run for own in study.runs.values() for run in own]
    seconds = sum(run["seconds"] or 0 for run in runs)
    size, unit = next(
        pair
        for pair in ((3600, "hours"), (60, "minutes"), (1, "seconds"))
        if seconds >= 2 * pair[0] or pair[0] == 1
    )
    stages = ", ".join(f"{len(study.runs[s]):,} {s}" for s in get_args(Stage) if study.runs[s])
    count = counted(len(runs), "run") + (f" ({stages})" if "," in stages else "")
    return f"System {study.manifest.system} · {count} · {seconds / size:,.0f} {unit} of work"


def listings(study: Comparison) -> list[tuple[str, str]]:
    out = shlex.quote(study.results.out)
    commands = []
    if rows := study.contenders(study.main_data):
        best = max(rows, key=lambda row: row.merit)
        commands += [
            "# One run of the best variant again, from the settings and data that the study keeps",
            f"raydispatch rerun {out} {shlex.quote(best.typical_run)} --out one-run",
        ]
    commands += [
        "# The whole study again, with the experiment below saved as experiment.yaml",
        "raydispatch run experiment.yaml --out again",
        "# These tables and figures, for a paper",
        f"raydispatch table {out} --format latex",
        f"raydispatch report {out} --svg figures",
    ]
    stated = {key: value for key, value in study.manifest.experiment.items() if value not in (None, [], {})}
    text = yaml.safe_dump(stated, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100)
    return [("Commands", "\n".join(commands)), ("Experiment", text)]


def details(study: Comparison) -> list[Table]:
    files, versions = study.manifest.data, study.manifest.versions
    failed = [run for runs in study.runs.values() for run in runs if run["status"] == "failed"]
    shown = failed[:MOST_FAILURES]
    tables = [
        _table(
            "Data",
            Role=[f.role for f in files],
            Name=[f.name for f in files],
            **{"SHA-256": [f.digest for f in files]},
        ),
        _table("Versions", Package=list(versions), Version=list(versions.values())),
        _table(
            "Failed runs" if failed == shown else f"The first {len(shown)} of {len(failed):,} failed runs",
            Run=[run["run_id"] for run in shown],
            Variant=[run["variant"] or "" for run in shown],
            Error=[(run["error"] or "").split("\n")[0][:300] for run in shown],
        ),
    ]
    return [table for table in tables if table.columns]


def _table(title: str, **columns: list[str]) -> Table:
    return Table(title, [], [Column(heading, cells, numeric=False) for heading, cells in columns.items()])
