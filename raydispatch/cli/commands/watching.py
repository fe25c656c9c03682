"""`dashboard` and `sync`, which watch a study and never write to it."""

import time
from typing import Annotated

import typer

from raydispatch.cli.options import OutArgument

app = typer.Typer()

START_SECONDS = 30


@app.command(rich_help_panel="Results")
def dashboard(
    outs: Annotated[list[str], typer.Argument(metavar="OUT...", help="Studies' folders or s3:// addresses.")],
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The port on 127.0.0.1; else any free one.")
    ] = None,
) -> None:
    """Serve a live page for running or finished studies, and print its address."""
    from raydispatch.dashboard.server import serve

    def announce(address: str) -> None:
        print(address, flush=True)
        typer.echo("Open this address in a browser. Ctrl-C ends the dashboard, and not the study.", err=True)

    _wait_for(outs)
    serve(outs, port, announce)


@app.command(rich_help_panel="Results")
def sync(
    out: OutArgument,
    tensorboard: Annotated[
        str | None, typer.Option(metavar="DIR", help="A folder for TensorBoard to read.")
    ] = None,
    mlflow: Annotated[str | None, typer.Option(metavar="URI", help="An MLflow tracking URI.")] = None,
    mlflow_experiment: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="MLflow's experiment; else the study's name. On Databricks, a path."
        ),
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Keep on until the study has finished.")
    ] = False,
) -> None:
    """Copy settings, curves and diagnostics to TensorBoard or MLflow. Run again, it adds what is new."""
    from raydispatch.sync import sync

    if follow:
        _wait_for([out])
    sync(
        out,
        tensorboard=tensorboard,
        mlflow=mlflow,
        mlflow_experiment=mlflow_experiment,
        follow=follow,
        say=lambda text: typer.echo(text, err=True),
    )


def _wait_for(outs: list[str]) -> None:
    """`run` writes its study only once it has checked the experiment, and a submitted job may be queued."""
    from raydispatch.results.manifest import MANIFEST
    from raydispatch.results.store import open_storage
    from raydispatch.study.jobs.record import read_record

    deadline = time.monotonic() + START_SECONDS
    for storage in map(open_storage, outs):
        if storage.find(MANIFEST) is not None:
            continue
        submitted = read_record(storage) is not None
        wait = "for its job to start" if submitted else f"up to {START_SECONDS} s, in case one is starting"
        typer.echo(f"{storage.address} holds no study yet. Waiting {wait}.", err=True)
        while storage.find(MANIFEST) is None and (submitted or time.monotonic() < deadline):
            time.sleep(0.3)
