"""`raydispatch table`."""

from enum import StrEnum
from typing import Annotated

import typer

from raydispatch.cli.options import OutArgument

app = typer.Typer()


class TableFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"


class Show(StrEnum):
    variants = "variants"
    effects = "effects"
    search = "search"
    findings = "findings"


_SHOW_HELP = "The variants, the effects of the grid's settings, the search, or the findings in words."


@app.command(rich_help_panel="Results")
def table(
    out: OutArgument,
    show: Annotated[Show, typer.Option("--show", help=_SHOW_HELP)] = Show.variants,
    format: Annotated[TableFormat, typer.Option("--format", help="How to print it.")] = TableFormat.table,
) -> None:
    """Print the ablation table: which change mattered, by how much, and whether it could be luck."""
    from raydispatch.analysis.table import table_rows, table_text
    from raydispatch.cli.output import print_rows

    if format in (TableFormat.csv, TableFormat.json):
        print_rows(table_rows(out, show.value), format)
    else:
        print(table_text(out, show.value, format))
