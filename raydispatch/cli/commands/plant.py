"""`baseline`, `simulate`, `forecast` and `decide`: the commands of the power-to-gas plant."""

from pathlib import Path
from typing import Annotated

import typer

from raydispatch.cli.commands.run import RunIdArgument
from raydispatch.cli.options import Format, FormatOption, OutArgument, SetOption

app = typer.Typer()
DataArgument = Annotated[Path, typer.Argument(metavar="DATA", help="A file with time, price and wind_mw.")]


@app.command(rich_help_panel="Run")
def baseline(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="wind-only, battery-only, optimum, rule, mpc or sdp.")
    ],
    data: DataArgument,
    train: Annotated[
        list[Path] | None, typer.Option(help="The file that rule, mpc and sdp are tuned on. Repeatable.")
    ] = None,
    overrides: SetOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Show what one baseline earns on a market."""
    from raydispatch.cli.output import print_object
    from raydispatch.experiment.overrides import override_settings, split_off_files
    from raydispatch.systems.p2g import files
    from raydispatch.systems.p2g.settings import Settings

    tuned_on, others = split_off_files(overrides or [], "train")
    settings = override_settings(Settings, others)
    print_object(files.baseline(name, settings, data, [*(train or []), *tuned_on]), format)


@app.command(rich_help_panel="Run")
def simulate(
    data: DataArgument,
    requests: Annotated[
        Path, typer.Argument(metavar="REQUESTS", help="A file with the three *_request_mw columns.")
    ],
    overrides: SetOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Replay a schedule of requests through the plant, hour by hour."""
    import pandas as pd

    from raydispatch.cli.output import print_rows
    from raydispatch.experiment.overrides import override_settings
    from raydispatch.systems.p2g import files
    from raydispatch.systems.p2g.settings import Settings

    steps = pd.DataFrame(files.simulate(override_settings(Settings, overrides or []), data, requests))
    print_rows(steps.assign(time=steps["time"].dt.tz_localize("UTC")), format)


@app.command(rich_help_panel="Run")
def forecast(
    data: DataArgument,
    train: Annotated[
        list[Path] | None,
        typer.Option(
            help="Fit on this file. Repeatable. Without it, each fifth of DATA is forecast from the rest."
        ),
    ] = None,
    overrides: SetOption = None,
    format: FormatOption = Format.table,
) -> None:
    """The fitted forecaster's error at each lead, beside that of persistence."""
    from raydispatch.cli.output import print_rows
    from raydispatch.experiment.overrides import override_settings
    from raydispatch.systems.p2g import files
    from raydispatch.systems.p2g.settings import Settings

    settings = override_settings(Settings, overrides or [])
    print_rows(files.forecast(settings, data, train or []), format)


@app.command(rich_help_panel="Results")
def decide(
    out: OutArgument,
    run_id: RunIdArgument,
    history: Annotated[
        Path,
        typer.Argument(metavar="HISTORY", help="The market so far. Its last hour with a price is decided."),
    ],
    battery_soc: Annotated[float, typer.Option(help="The battery's charge, as a share of its capacity.")],
    gas_lb: Annotated[float, typer.Option(help="The gas in store.")],
    turbine_hours: Annotated[
        int, typer.Option(help="The hours that the turbine has run since its start; 0 if off.")
    ],
    offers: Annotated[
        bool, typer.Option("--offers", help="Give the requests at each price that the hour might have.")
    ] = False,
    overrides: SetOption = None,
    format: FormatOption = Format.table,
) -> None:
    """This hour's requests for a real plant, from a stored policy."""
    from raydispatch.api.controller import Controller
    from raydispatch.cli.output import print_object, print_rows

    controller = Controller(out, run_id, overrides or ())
    known = controller.read(history)
    time = f"{controller.time_of(known):%Y-%m-%dT%H:%M:%SZ}"
    state = {"battery_soc": battery_soc, "gas_lb": gas_lb, "turbine_hours": turbine_hours}
    if offers:
        print_rows(controller.offers(known, **state).assign(time=time), format)
    else:
        print_object({**controller.decide(known, **state), "time": time}, format)
