"""`query`, `report` and `table`, which read nothing but a study's stored files."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from raydispatch.analysis import Show
from raydispatch.cli.options import Format, FormatOption
from raydispatch.cli.output import print_rows

app = typer.Typer()


TableFormat = Literal["table", "csv", "json", "markdown", "latex"]
_SHOW_HELP = (
    "The variants, how they stand against the baselines, the effects of the grid's settings, the search, "
    "its Pareto front, what to build, the findings in words, the cautions, or the differences between "
    "several studies' set-ups."
)
OutsArgument = Annotated[
    list[str],
    typer.Argument(metavar="OUT...", help="A study's folder or s3:// address. Several are compared."),
]
_FILE = typer.Option(
    "--out",
    metavar="FILE",
    help="Where to write it, if not report.html (of several studies, comparison.html) in OUT.",
)
_SVG = typer.Option("--svg", metavar="FOLDER", help="Also save each figure there. Needs Chromium or Chrome.")


@app.command(rich_help_panel="Results")
def query(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="OUT... [SQL]",
            help="A study's folder or s3:// address, then a SELECT. With several OUTs, the column "
            "`study` tells their rows apart.",
        ),
    ],
    format: FormatOption = Format.table,
) -> None:
    """Run SQL on the results, also while a study runs. Without SQL, list the tables and columns."""
    from raydispatch.results.reader import Results

    if len(words) == 1 or _is_out(words[-1]):
        print_rows(Results(*words).columns(), format)
    else:
        print_rows(Results(*words[:-1]).query_arrow(words[-1]), format)


def _is_out(word: str) -> bool:
    try:
        return word.lower().startswith("s3://") or (bool(word) and (Path(word) / "manifest.json").exists())
    except OSError:  # Too long for a path.
        return False


@app.command(rich_help_panel="Results")
def report(
    outs: OutsArgument, file: Annotated[str | None, _FILE] = None, svg: Annotated[str | None, _SVG] = None
) -> None:
    """Write one HTML file with the findings, tables and figures. It opens offline."""
    from raydispatch.analysis.report import write_report
    from raydispatch.analysis.svg import write_svgs

    out, *others = outs
    print(write_report(out, file, others=others))
    if svg is not None:
        print(f"Saved {len(write_svgs(out, svg, *others))} figures in {svg}", file=sys.stderr)


@app.command(rich_help_panel="Results")
def table(
    outs: OutsArgument,
    show: Annotated[Show, typer.Option("--show", help=_SHOW_HELP)] = "variants",
    format: Annotated[TableFormat, typer.Option("--format", help="How to print it.")] = "table",
) -> None:
    """Print the ablation table: which change mattered, by how much, and whether it could be luck."""
    from raydispatch.analysis.table import table_rows, table_text

    out, *others = outs
    if format in ("csv", "json"):
        rows = table_rows(out, show, others=others)
        print_rows(rows or (_no_cautions(others) if show == "cautions" else rows), format)
    else:
        print(table_text(out, show, format, others=others))


def _no_cautions(others: list[str]) -> object:
    """No rows, but a header, so that a script can read the CSV."""
    import pyarrow as pa

    return pa.table({name: [] for name in ["study"] * bool(others) + ["kind", "text"]})
