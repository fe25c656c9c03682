"""`run`, `resume`, `train` and `rerun`."""

import os
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from raydispatch.cli.options import (
    AcceptCodeOption,
    ExperimentArgument,
    Format,
    FormatOption,
    OutArgument,
    OutOption,
    SetOption,
    TrustCodeOption,
)
from raydispatch.core.errors import WorkError

if TYPE_CHECKING:
    from raydispatch.results.manifest import Manifest
    from raydispatch.results.records import Run

app = typer.Typer()

RunIdArgument = Annotated[str, typer.Argument(metavar="RUN_ID", help="A run_id from the study's runs.")]
AddressOption = Annotated[
    str | None, typer.Option(help="A Ray cluster's host:port, or auto. Without it, a private local Ray.")
]
DebugOption = Annotated[
    bool,
    typer.Option("--debug", help="Run the plant as plain Python, so breakpoints fire. A failure opens pdb."),
]
RetryOption = Annotated[bool, typer.Option("--retry-failed", help="Also repeat failed runs.")]
AllowFailedOption = Annotated[
    bool,
    typer.Option("--allow-failed-runs", help="Exit with 0 once the study has ended, even if runs failed."),
]


@app.command(rich_help_panel="Run")
def run(
    experiment: ExperimentArgument,
    out: OutOption,
    address: AddressOption = None,
    retry_failed: RetryOption = False,
    overrides: SetOption = None,
    accept_code_change: AcceptCodeOption = False,
    allow_failed_runs: AllowFailedOption = False,
) -> None:
    """Run every stage of an experiment on Ray. Run again, it resumes."""
    from raydispatch.study import api

    trouble = api.run(
        experiment,
        out,
        overrides=overrides or (),
        address=address,
        retry_failed=retry_failed,
        accept_code_change=accept_code_change,
    )
    _show_results(out, trouble, allow_failed_runs)


@app.command(rich_help_panel="Run")
def resume(
    out: OutArgument,
    address: AddressOption = None,
    retry_failed: RetryOption = False,
    overrides: SetOption = None,
    accept_code_change: AcceptCodeOption = False,
    trust_code: TrustCodeOption = False,
    allow_failed_runs: AllowFailedOption = False,
) -> None:
    """Go on with a study, from the experiment, data and code that it keeps. --set extends or widens it."""
    from raydispatch.study import api

    trouble = api.resume(
        out,
        overrides=overrides or (),
        address=address,
        retry_failed=retry_failed,
        accept_code_change=accept_code_change,
        trust_code=trust_code,
    )
    _show_results(out, trouble, allow_failed_runs)


@app.command(rich_help_panel="Run")
def train(
    experiment: ExperimentArgument,
    out: OutOption,
    variant: Annotated[str | None, typer.Option(help="One of the ablation's variants.")] = None,
    seed: Annotated[int | None, typer.Option(help="The run's seed. Without it, the experiment's.")] = None,
    fold: Annotated[str | None, typer.Option(help="One of the data's folds. Without it, the last.")] = None,
    overrides: SetOption = None,
    debug: DebugOption = False,
    format: FormatOption = Format.table,
) -> None:
    """Do one run in this process, without the search, so that breakpoints and profilers work."""
    from raydispatch.study import single

    _prepare_process(debug)
    _show_run(*single.train(experiment, out, overrides or (), variant, seed, fold=fold), out, format)


@app.command(rich_help_panel="Run")
def rerun(
    source: OutArgument,
    run_id: RunIdArgument,
    out: OutOption,
    overrides: SetOption = None,
    trust_code: TrustCodeOption = False,
    debug: DebugOption = False,
    format: FormatOption = Format.table,
) -> None:
    """Repeat a stored run in this process, on the copy of its data that the study keeps."""
    from raydispatch.study import single

    _prepare_process(debug)
    _show_run(*single.rerun(source, run_id, out, overrides or [], trust_code), out, format)


def _prepare_process(debug: bool) -> None:
    from raydispatch.study.single import use_one_thread

    use_one_thread()
    if debug:
        os.environ["RAYDISPATCH_DEBUG"] = "1"


def _show_results(out: str, trouble: str | None, allowed: bool) -> None:
    from raydispatch.analysis.report import write_report
    from raydispatch.analysis.table import table_text

    print(table_text(out), flush=True)
    print(f"Report: {write_report(out)}", file=sys.stderr)
    if trouble and not allowed:
        raise WorkError(trouble)
    if trouble:
        print(f"Warning: {trouble}", file=sys.stderr)


def _show_run(run: "Run", manifest: "Manifest", out: str, format: Format) -> None:
    from raydispatch.analysis.cautions import cautions_on
    from raydispatch.analysis.comparison import Comparison
    from raydispatch.cli.output import print_object
    from raydispatch.results.reader import Results
    from raydispatch.study.single import summary

    print_object(summary(run, manifest), format)
    if run.error:
        raise WorkError(f"{run.run_id} failed: {run.error.splitlines()[0]}")
    for caution in cautions_on(Comparison(Results(out)), run.run_id):
        print(caution, file=sys.stderr)
