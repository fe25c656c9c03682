"""`init` and `check`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from raydispatch.cli.options import ExperimentArgument, Format, FormatOption, SetOption
from raydispatch.cli.output import print_object, print_rows
from raydispatch.core.errors import WorkError

if TYPE_CHECKING:
    from raydispatch.experiment.folds import Inputs
    from raydispatch.experiment.plan import Plan

app = typer.Typer()


@app.command(rich_help_panel="Set up")
def init(name: Annotated[str, typer.Argument(help="A bundled experiment.")] = "quickstart") -> None:
    """Copy a bundled experiment and its data here, to edit."""
    from raydispatch.experiment.bundled import copy_bundled

    written = copy_bundled(name, Path())
    print(*written, sep="\n")
    typer.echo(f"Edit it, then: raydispatch run {written[0]} --out out/{written[0].stem}", err=True)


@app.command(rich_help_panel="Set up")
def check(
    experiment: ExperimentArgument,
    overrides: SetOption = None,
    format: FormatOption = Format.table,
    no_estimate: Annotated[
        bool, typer.Option("--no-estimate", help="Leave out the cost, which takes some seconds to time.")
    ] = False,
) -> None:
    """Validate an experiment and its data, and print the runs, core-hours and storage that it would take."""
    from raydispatch.experiment.data import load_data
    from raydispatch.experiment.load import load_plan, summarise
    from raydispatch.experiment.plan import count_runs
    from raydispatch.study.cluster.needs import check_needs

    plan = load_plan(experiment, overrides)
    inputs = load_data(plan.experiment, plan)
    check_needs(plan, inputs, here=True)
    rows = [asdict(stage) for stage in count_runs(plan.experiment, plan, inputs)]
    if format is Format.table:
        print_object(summarise(plan.experiment, plan, inputs), format)
        print(flush=True)
        rows.append(
            {"stage": "total"} | {key: sum(row[key] for row in rows) for key in ("runs", "env_steps")}
        )
    print_rows(rows if no_estimate else _with_costs(rows, plan, inputs), format)


def _with_costs(rows: list[dict[str, Any]], plan: "Plan", inputs: "Inputs") -> list[dict[str, Any]]:
    from raydispatch.estimate.study import estimate

    try:
        costs = vars(estimate(plan, inputs))
    except WorkError as error:
        typer.echo(f"Warning: the cost is not estimated, since {error}", err=True)
        return rows
    return [row | {name: float(f"{each[row['stage']]:.2g}") for name, each in costs.items()} for row in rows]
