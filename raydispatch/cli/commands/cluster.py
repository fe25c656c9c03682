"""`submit`, `status`, `logs`, `stop` and `cluster`."""

import os
import re
import shlex
import signal
from typing import Annotated

import typer

from raydispatch.cli.options import (
    AcceptCodeOption,
    ExperimentArgument,
    Format,
    FormatOption,
    OutOption,
    SetOption,
)
from raydispatch.cli.output import print_object, print_rows
from raydispatch.core.errors import InputError, WorkError
from raydispatch.core.rows import duration, shown

app = typer.Typer()

_ADDRESS_HELP = "The URL of the cluster's dashboard, such as http://127.0.0.1:8265."
Target = Annotated[
    str,
    typer.Argument(metavar="OUT", help="A study's folder or s3:// address; with --address, also a job's id."),
]
KnownAddress = Annotated[
    str | None, typer.Option("--address", metavar="URL", help=f"{_ADDRESS_HELP} By default, the one in OUT.")
]
Follow = Annotated[bool, typer.Option("--follow", "-f", help="Print the log until the job ends.")]


def _show(text: str) -> None:
    print(text, end="", flush=True)


@app.command(rich_help_panel="Cluster")
def submit(
    experiment: ExperimentArgument,
    out: OutOption,
    address: Annotated[str, typer.Option(metavar="URL", envvar="RAY_API_SERVER_ADDRESS", help=_ADDRESS_HELP)],
    overrides: SetOption = None,
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Also repeat failed runs.")] = False,
    accept_code_change: AcceptCodeOption = False,
    follow: Follow = False,
    remote_out: Annotated[
        bool, typer.Option("--remote-out", help="Only the cluster can reach OUT, and this machine can't.")
    ] = False,
    credentials: Annotated[
        bool,
        typer.Option(help="Send this shell's AWS keys along for an s3:// OUT, or rely on the cluster's own."),
    ] = True,
) -> None:
    """Run an experiment on a cluster as a Ray job, and print the job's id. Submit again to resume."""
    from raydispatch.study.jobs import submission

    job = submission.submit(
        experiment,
        out,
        address,
        overrides,
        retry_failed=retry_failed,
        accept_code_change=accept_code_change,
        remote_out=remote_out,
        send_credentials=credentials,
    )
    print(job.job_id, flush=True)
    if credentials and job.out.startswith("s3://") and os.environ.get("AWS_SESSION_TOKEN"):
        typer.echo(
            "Your AWS keys are temporary. If they expire before the study ends, submit it again.", err=True
        )
    target = shlex.join([out, "--address", job.client.url] if remote_out else [out])
    typer.echo(
        f"The job is {job.state()}, and needs nothing more from here. See: raydispatch status {target}",
        err=True,
    )
    if follow:
        job.follow(lambda text: typer.echo(text, nl=False, err=True))
        if (state := job.state()) != "succeeded":
            raise job.failure() if state == "failed" else typer.Exit(130)


@app.command(rich_help_panel="Cluster")
def status(target: Target, address: KnownAddress = None, format: FormatOption = Format.table) -> None:
    """Show each stage's progress, where runs are under way, the failures and the best so far."""
    from raydispatch.study.jobs.status import study_status

    found = study_status(target, address, warn=lambda text: typer.echo(text, err=True))
    if format is Format.json:
        print_object(found, format)
    elif format is Format.csv:
        print_rows(found["stages"], format)
    else:
        tables = [found.pop(key, []) for key in ("stages", "workers", "best", "failures")]
        found["time_left"] = (seconds := found.pop("seconds_left")) and f"about {duration(seconds)}"
        print_object({key: value for key, value in found.items() if value}, format)
        for rows in filter(None, tables):
            print()
            print_rows(rows, format)


@app.command(rich_help_panel="Cluster")
def logs(
    target: Target,
    address: KnownAddress = None,
    follow: Follow = False,
    run: Annotated[
        str | None, typer.Option(metavar="RUN_ID", help="A run that has ended, of any study.")
    ] = None,
) -> None:
    """Print the log of a study's latest job, or with --run what one run printed."""
    if run is not None:
        if address or follow:
            raise InputError(
                "--run reads the log that OUT keeps of an ended run. Leave out --address and --follow."
            )
        return _show_run_log(target, run)
    from raydispatch.study.jobs.submission import find_job

    job = find_job(target, address)
    if follow:
        job.follow(_show)
    else:
        _show(job.log())


def _show_run_log(out: str, run_id: str) -> None:
    from raydispatch.results.reader import Results

    log = Results(out).log(run_id)
    for stream, text in log:
        # Colours are dropped, and other control characters must not reach the terminal.
        lines = re.split(r"\r?\n|\r", re.sub(r"\x1b\[[\d;]*m", "", text).rstrip())
        print(f"--- {stream} ---", *(shown(line.expandtabs()) for line in lines), sep="\n")
    if not log:
        typer.echo(f"No output is stored for {run_id}.", err=True)


@app.command(rich_help_panel="Cluster")
def stop(target: Target, address: KnownAddress = None) -> None:
    """Stop a study's job, keeping every finished run."""
    from raydispatch.study.jobs.submission import find_job

    job = find_job(target, address)
    if job.is_active():
        job.stop()
        typer.echo(f"Job {job.job_id} has stopped. The same `submit` resumes it.", err=True)
    else:
        typer.echo(f"Job {job.job_id} had already ended ({job.state()}).", err=True)


@app.command(rich_help_panel="Cluster")
def cluster(
    workers: Annotated[int, typer.Option(min=1, max=64, help="The number of worker nodes.")] = 2,
    cpus: Annotated[int, typer.Option(min=1, help="The CPUs of each worker.")] = 1,
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="The dashboard's port; else the first free from 8265."),
    ] = None,
) -> None:
    """Start a head and workers on this machine, on loopback and with a token, until Ctrl-C."""
    from raydispatch.study.cluster.launcher import LocalCluster

    local = LocalCluster(workers, cpus, port=port)
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    with local:
        for name, value in (local.env | {"RAY_API_SERVER_ADDRESS": local.jobs_url}).items():
            print(f"export {name}={shlex.quote(value)}", flush=True)
        typer.echo(
            f"\nThe cluster is up. Paste the lines above into another shell, then:\n"
            f"  raydispatch submit quickstart --out out/on-cluster --address {local.jobs_url}\n"
            f"or `raydispatch run` with --address {local.address}. Ctrl-C ends the cluster.",
            err=True,
        )
        local.head.process.wait()
    raise WorkError("The cluster's head has died.")
