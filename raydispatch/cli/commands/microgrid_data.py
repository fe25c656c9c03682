"""`data microgrid`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from raydispatch.cli.commands.data import ForceOption, data

app = typer.Typer()


def _file(help: str) -> Any:
    return typer.Option(metavar="FILE", help=help, show_default=False)


@data.command()
def microgrid(
    wind: Annotated[Path, _file("time and wind_speed (m/s), as Renewables.ninja's raw wind file has.")],
    weather: Annotated[Path, _file("time, t2m (°C) and perhaps rhoa (kg/m³), as its weather file has.")],
    prices: Annotated[Path, _file("time and price, as `data import` writes them; perhaps gas_price too.")],
    out: Annotated[Path, typer.Option(metavar="CSV", help="The hourly series to write.")],
    demand: Annotated[Path | None, _file("time, power_demand_kw and heat_demand_kw. Else generated.")] = None,
    gas_price: Annotated[float | None, typer.Option(help="For a MWh at the lower heating value.")] = None,
    grid_fee: Annotated[float | None, typer.Option(help="What buying a MWh adds. Else 40 euros.")] = None,
    speed_factor: Annotated[float, typer.Option(min=0, help="Brings the wind speed to hub height.")] = 1,
    start: Annotated[datetime | None, typer.Option(help="The first hour, in UTC.")] = None,
    days: Annotated[int | None, typer.Option(min=1, help="How many days to keep.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="For the generated demand.")] = 0,
    force: ForceOption = False,
) -> None:
    """Join real weather and prices into the microgrid's hourly data."""
    import numpy as np

    from raydispatch.series.write import check_target, write_series
    from raydispatch.systems.microgrid.assemble import assemble
    from raydispatch.systems.microgrid.columns import HOURLY

    columns = "|".join(column.name for column in HOURLY.columns)
    check_target(out, filter(None, [wind, weather, prices, demand]), columns, force)
    series = assemble(
        wind,
        weather,
        prices,
        demand=demand,
        gas_price=gas_price,
        grid_fee=grid_fee,
        speed_factor=speed_factor,
        start=None if start is None else np.datetime64(start, "s"),
        days=days,
        seed=seed,
    )
    write_series(series, out)
    source = f"from {demand}" if demand else "generated"
    print(f"Wrote {out}: {len(series):,} hours, {series.time[0]}Z to {series.time[-1]}Z; demand {source}.")
