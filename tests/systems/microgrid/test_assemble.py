import numpy as np
import pytest

from raydispatch.core.errors import InputError
from raydispatch.series.read import read_series
from raydispatch.systems.microgrid.assemble import assemble
from raydispatch.systems.microgrid.columns import HOURLY
from raydispatch.systems.microgrid.planning import plan
from raydispatch.systems.microgrid.settings import Settings


@pytest.fixture
def write(tmp_path):
    def file(name, header, first_hour, row):
        times = np.datetime64("2031-05-01T00:00") + np.arange(first_hour, 60).astype("timedelta64[h]")
        lines = [f"{time},{row.format(hour=hour)}" for hour, time in enumerate(times, first_hour)]
        (tmp_path / name).write_text("\n".join([f"time,{header}", *lines]))
        return tmp_path / name

    return file


@pytest.fixture
def files(write):
    return (
        write("wind.csv", "wind_speed", 0, "{hour}"),
        write("weather.csv", "t2m,rhoa", 2, "15,1.225"),
        write("prices.csv", "price", 5, "{hour}"),
    )


def test_the_command_joins_the_files_on_the_hours_that_they_share(cli, files, tmp_path):
    flags = [word for pair in zip(("--wind", "--weather", "--prices"), files, strict=True) for word in pair]
    cli("data", "microgrid", *flags, "--gas-price", 80, "--speed-factor", 0.5, "--out", tmp_path / "out.csv")
    series = read_series(tmp_path / "out.csv", HOURLY)
    assert list(series["sell_price"]) == list(2 * series["wind_speed_m_s"]) == list(range(5, 60))
    assert series["buy_price"] == pytest.approx(series["sell_price"] + 40)
    assert series["pressure_hpa"] == pytest.approx(1013.25, abs=0.1)


def test_demand_and_gas_prices_may_be_the_users_own(files, write):
    prices = write("both.csv", "price,gas_price", 0, "50,{hour}")
    demand = write("demand.csv", "power_demand_kw,heat_demand_kw", 1, "{hour},7")
    series = assemble(*files[:2], prices, demand=demand, start=np.datetime64("2031-05-02T00:00"), days=1)
    assert list(series["power_demand_kw"]) == list(series["gas_price"]) == list(range(24, 48))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gas_price": None}, "--gas-price"),
        ({"gas_price": np.nan}, "gas_price would be nan"),
        ({"days": 3}, "prices covers 2031-05-01T05"),
        ({"start": np.datetime64("2031-05-01T00:00")}, "don't share"),
        ({"start": np.datetime64("2032-01-01T00:00")}, "don't share"),
    ],
)
def test_what_cannot_be_joined_is_refused(files, options, message):
    with pytest.raises(InputError, match=message):
        assemble(*files, **{"gas_price": 80} | options)


def test_on_real_weather_and_prices_more_foresight_costs_less(shared, site_of):
    names = ("exports/ninja-wind-2022.csv", "exports/ninja-weather-2022.csv", "data/germany-2022.csv")
    site = site_of(assemble(*map(shared, names), gas_price=125, days=14))
    costs = [
        site.evaluate(plan(c, Settings(), site)).metrics["net_cost"]
        for c in ("optimum", "daily-optimum", "rule")
    ]
    assert costs == sorted(costs)


def test_the_default_fee_is_not_added_to_prices_in_yen(files, write):
    yen = write("yen.csv", "price", 0, "11000")
    with pytest.raises(InputError, match="--grid-fee"):
        assemble(*files[:2], yen, gas_price=9000)
    assert set(assemble(*files[:2], yen, gas_price=9000, grid_fee=6000)["buy_price"]) == {17_000}
