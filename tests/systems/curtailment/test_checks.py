from dataclasses import replace

import numpy as np
import pytest

from raydispatch.core.errors import InputError, SettingError
from raydispatch.core.settings import build
from raydispatch.series.read import read_series
from raydispatch.systems.contract import Data
from raydispatch.systems.curtailment.generated import generate
from raydispatch.systems.curtailment.hours import SCHEMA
from raydispatch.systems.curtailment.settings import Settings
from raydispatch.systems.curtailment.system import Curtailment


def check(values, **series):
    settings = build(Settings, {"economics.stands_for_a_year": True} | values)
    Curtailment().check(settings, Data({role: (one,) for role, one in series.items()}))


@pytest.mark.parametrize(
    ("values", "key"),
    [
        ({"electrolyser.min_mw": 10, "electrolyser.max_mw": 5}, "electrolyser.min_mw"),
        ({"battery.min_mwh": 3000}, "battery.min_mwh"),
        ({"battery.max_mwh": -1}, "battery.max_mwh"),
        ({"battery.max_mwh": True}, "battery.max_mwh"),
        ({"battery.min_soc": 1}, "battery.min_soc"),
        ({"battery.min_mwh": 9, "zones": {"names": ["a"], "battery_max_mwh": [5]}}, "battery.min_mwh"),
        ({"zones.battery_max_mwh": [5]}, "zones.battery_max_mwh"),
        ({"electrolyser.efficiency": 68}, "electrolyser.efficiency"),
        ({"scenarios.draws": 4}, "scenarios.count"),
        ({"forecast.horizon_hours": 0}, "forecast.horizon_hours"),
        ({"forecast.horizon_hours": 30}, "forecast.horizon_hours"),
        ({"scenarios.errors": "days"}, "scenarios.errors"),
        ({"zones.names": ["north"]}, "zones.names"),
        ({"forecast.model": "gru"}, "data.history"),
        ({"economics.stands_for_a_year": False}, "economics.stands_for_a_year"),
    ],
)
def test_what_is_impossible_is_refused_by_name(values, key, hourly):
    with pytest.raises(SettingError) as refusal:
        check(
            {"forecast.model": "persistence", "scenarios.errors": "normal"} | values,
            train=hourly(np.ones(30)),
        )
    assert refusal.value.key == key


def test_negative_curtailment_is_refused_by_name(tmp_path):
    path = tmp_path / "year.csv"
    path.write_text("time,wind_mw,solar_mw\n2020-01-01T00:00Z,0,1\n2020-01-01T01:00Z,0,-2\n")
    with pytest.raises(InputError, match="solar_mw"):
        read_series(path, SCHEMA)


@pytest.mark.parametrize("start", ["2019-12-22T01", "2020-01-01", "2021-01-01"])
def test_a_history_that_overlaps_or_follows_is_refused_unless_unused(start, hourly):
    year, history = hourly(np.ones(48)), hourly(np.ones(240), start, "past")
    with pytest.raises(SettingError, match=r"past runs to .* year starts at 2020-01-01T00:00Z"):
        check({}, train=year, history=history)
    check({"scenarios.count": 0}, train=year, history=history)
    check({}, train=year, history=hourly(np.ones(240), "2019-12-22"))


def test_other_years_need_the_same_zones(hourly):
    with pytest.raises(InputError, match=r"no zones, but .* the zones a, b"):
        check({"scenarios.count": 0}, train=hourly({"a": [1, 2], "b": [1, 2]}), validate=hourly([1, 2]))


def test_draws_that_would_not_fit_in_memory_are_refused(hourly):
    with pytest.raises(SettingError, match=r"scenarios\.draws: at most 500 "):
        check({"scenarios.draws": 501, "forecast.model": "persistence"}, train=hourly(np.ones(200_000)))


def test_generated_history_beside_a_real_year_is_recorded(run, hourly, spring_week):
    history, year, _ = generate()
    values = {"equipment": "electrolyser", "forecast": {"epochs": 1, "window_hours": 1, "batch_size": 8192}}
    assert (
        run(values, hourly(spring_week), history=[replace(history, name="copy")])[1]["generated_history"] == 1
    )
    assert run(values, year, history=[history])[1]["generated_history"] == 0


def test_a_test_series_must_cover_a_year_too_and_be_in_megawatts(hourly):
    settings, data = build(Settings, {"scenarios.count": 0}), Data({"train": (hourly(np.ones(8760)),)})
    Curtailment().check(settings, data)
    with pytest.raises(SettingError, match=r"economics\.stands_for_a_year: .* only 7 of"):
        Curtailment().check_test(settings, hourly(np.ones(168)), data)
    with pytest.raises(SettingError, match=r"max_curtailed_mw: .* looks like kW"):
        Curtailment().check_test(settings, hourly(np.full(8760, 31_500)), data)


@pytest.mark.parametrize(
    ("values", "known"),
    [
        ({}, ""),
        ({"task": "forecast", "scenarios.count": 0}, ""),
        ({"scenarios.count": 0}, "all of data.train"),
        ({"battery.discharge_while_curtailed": True}, "the curtailment ahead"),
        ({"objective": "profit", "prices.electricity_per_mwh": 300}, "the curtailment ahead"),
    ],
)
def test_a_run_says_what_it_knew(values, known):
    said = Curtailment().foresight(build(Settings, values))
    assert said.startswith(known) and bool(said) == bool(known)


def test_the_bundled_files_are_what_the_code_generates(pytestconfig):
    for series in generate():
        assert (
            read_series(pytestconfig.rootpath / "data" / f"{series.name}.csv", SCHEMA).digest == series.digest
        )
