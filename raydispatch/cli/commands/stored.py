"""`evaluate`, `export`, `retire` and `winner`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from raydispatch.cli.commands.run import RunIdArgument
from raydispatch.cli.options import Format, FormatOption, OutArgument, SetOption, TrustCodeOption

app = typer.Typer()


@app.command(rich_help_panel="Results")
def evaluate(
    out: OutArgument,
    run_id: RunIdArgument,
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A series with the columns it was trained on.")
    ],
    overrides: SetOption = None,
    format: FormatOption = Format.table,
    trust_code: TrustCodeOption = False,
) -> None:
    """Score a stored policy on other data."""
    from raydispatch.cli.output import print_object
    from raydispatch.study import single, stored

    single.use_one_thread()
    print_object(stored.evaluate(out, run_id, data, overrides or (), trust_code), format)


@app.command(rich_help_panel="Results")
def export(
    source: OutArgument,
    run_id: RunIdArgument,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The file to write.")],
    force: Annotated[
        bool, typer.Option("--force", help="Replace FILE even if it is of another kind.")
    ] = False,
    trust_code: TrustCodeOption = False,
) -> None:
    """Write a stored policy as ONNX, scaling included."""
    from raydispatch.study import stored

    stored.export(source, run_id, out, force, trust_code)
    print(f"Wrote {out}", file=sys.stderr)


@app.command(rich_help_panel="Results")
def retire(
    out: OutArgument,
    run_ids: Annotated[list[str], typer.Argument(metavar="RUN_ID...", help="Values of run_id in the runs.")],
) -> None:
    """Set runs aside, so that they no longer count. Their rows are kept under OUT/retired."""
    from raydispatch.study import stored

    count = stored.retire(out, run_ids, lambda message: print(message, file=sys.stderr))
    print(
        f"Retired {count:,} run{'s' * (count > 1)}. `run` repeats any that the experiment asks for.",
        file=sys.stderr,
    )


@app.command(rich_help_panel="Results")
def winner(
    out: OutArgument,
    search: Annotated[
        str | None,
        typer.Option("--search", help="Which search: an algorithm, or a retuned cell. Else the best."),
    ] = None,
) -> None:
    """Print the winning settings, as an experiment file to run or edit."""
    from raydispatch.core.yaml_output import dump_yaml
    from raydispatch.results.reader import Results
    from raydispatch.study import stored

    results = Results(out)
    found = stored.winners(results)
    chosen = stored.winner_named(found, search)
    print(f"# Trial {chosen.trial}: a mean score of {chosen.value:,.9g} over {chosen.seeds} seeds.")
    if former := results.manifest.former_defaults:
        print(f"# It keeps the study's defaults, which have since changed: {', '.join(former)}.")
    print(dump_yaml(stored.as_experiment(results, chosen)), end="")
    if search is None and len(found) > 1:
        others = "; ".join(each.search for each in found[1:])
        print(f"This is the best winner, of {chosen.search}. --search gives: {others}.", file=sys.stderr)
