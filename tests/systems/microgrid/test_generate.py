import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from raydispatch.systems.microgrid import generate
from raydispatch.systems.microgrid.columns import HOURLY
from raydispatch.systems.microgrid.generate import demand, hourly, measurements

DATA = Path(__file__).parents[3] / "data"


def test_the_documented_command_writes_exactly_the_bundled_files(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["generate", str(tmp_path)])
    runpy.run_path(generate.__file__, run_name="__main__")
    written, bundled = (
        {f.name: f.read_text() for f in folder.glob("microgrid-*")} for folder in (tmp_path, DATA)
    )
    assert len(written) == 5
    assert written == bundled


@pytest.mark.parametrize("seed", range(3))
def test_generated_hours_are_valid_and_wind_lowers_their_prices(seed):
    series = hourly("weeks", "2030-09-02", days=28, seed=seed)
    assert len(series) == 28 * 24
    assert set(np.diff(series.time)) == {np.timedelta64(3600, "s")}
    for column in (column for column in HOURLY.columns if column.required):
        assert column.low <= series[column.name].min() <= series[column.name].max() <= column.high
    np.testing.assert_allclose(series["buy_price"] - series["sell_price"], 40, atol=0.011)
    assert np.corrcoef(series["wind_speed_m_s"], series["sell_price"])[0, 1] < -0.5
    assert not np.ptp(series["gas_price"].reshape(28, 24), axis=1).any()


def test_demand_is_highest_at_noon_on_weekdays_and_heat_rises_in_the_cold():
    from_monday = np.datetime64("2030-09-02", "s") + np.arange(28 * 24) * np.timedelta64(1, "h")
    mild, cold = (demand(from_monday, np.full(len(from_monday), degrees)) for degrees in (20.0, 0.0))
    power_kw = mild["power_demand_kw"].reshape(4, 7, 24).mean(axis=0)
    assert power_kw[:5, 12].min() > power_kw[5:, 12].max() > power_kw[:, 2].max()
    assert (cold["heat_demand_kw"] > 2 * mild["heat_demand_kw"]).all()


def test_the_measurements_obey_their_units_ratings_and_heating_values():
    wind, turbine, electrolyser = measurements()
    assert not wind["power_kw"][wind["wind_speed_m_s"] < 3.5].any()
    np.testing.assert_allclose(wind["power_kw"][wind["wind_speed_m_s"] > 16].mean(), 250, rtol=0.01)
    # Natural gas holds 13.1 kWh/kg. The units measured are 28% efficient, and take 58 kWh for a kg.
    on_gas = (turbine["hydrogen_share"] == 0) & (turbine["power_kw"] > 80)
    efficiency = turbine["power_kw"] / (13.1 * turbine["fuel_kg_h"])
    assert efficiency[on_gas].mean() == pytest.approx(0.28, abs=0.01)
    kwh_per_kg = electrolyser["power_kw"] / electrolyser["hydrogen_kg_h"]
    assert kwh_per_kg[electrolyser["power_kw"] > 95].mean() == pytest.approx(58, rel=0.01)
