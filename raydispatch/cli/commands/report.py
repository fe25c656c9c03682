"""`raydispatch report`."""

import sys
from typing import Annotated

import typer

from raydispatch.cli.options import OutArgument

app = typer.Typer()

_FILE = typer.Option("--out", metavar="FILE", help="Where to write it, if not OUT/report.html.")
_SVG = typer.Option("--svg", metavar="FOLDER", help="Also save each figure there. Needs Chromium or Chrome.")


@app.command(rich_help_panel="Results")
def report(
    out: OutArgument, file: Annotated[str | None, _FILE] = None, svg: Annotated[str | None, _SVG] = None
) -> None:
    """Write one HTML file with the findings, tables and figures. It opens offline."""
    from raydispatch.analysis.report import write_report
    from raydispatch.analysis.svg import write_svgs

    print(write_report(out, file))
    if svg is not None:
        print(f"Saved {len(write_svgs(out, svg))} figures in {svg}", file=sys.stderr)
