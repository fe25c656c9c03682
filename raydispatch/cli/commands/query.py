"""`raydispatch query`."""

from pathlib import Path
from typing import Annotated

import typer

from raydispatch.cli.options import Format, FormatOption
from raydispatch.cli.output import print_rows

app = typer.Typer()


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
