"""`raydispatch baseline`, as a user runs it."""

import json

import pandas as pd
import pytest

from tests.conftest import ROOT

DAY, WEEK = ROOT / "data" / "day.csv", ROOT / "data" / "week.csv"


@pytest.fixture
def baseline(cli):
    return lambda *words, **options: json.loads(cli("baseline", *words, "--format", "json", **options).stdout)


def test_wind_only_earns_the_wind_times_the_price(baseline):
    market = pd.read_csv(DAY)
    episode = baseline("wind-only", DAY)
    assert episode["profit"] == pytest.approx((market.price * market.wind_mw).sum())
    assert (episode["baseline"], episode["data"], episode["turbine_hours"]) == ("wind-only", "day", 0)


def test_the_optimum_is_of_the_plant_that_is_set_and_has_a_bound(baseline):
    usual = baseline("optimum", DAY)
    smaller = baseline("optimum", DAY, "--set", "plant.battery.capacity_mwh=10")
    assert smaller["profit"] <= smaller["bound"] < usual["profit"] <= usual["bound"]


def test_training_files_can_be_listed_as_in_an_experiment(baseline, tmp_path):
    day, days = tmp_path / "day.csv", tmp_path / "days.csv"
    pd.read_csv(DAY).to_csv(day, index=False)
    pd.read_csv(DAY.with_name("year-2030.csv"), nrows=240).to_csv(days, index=False)
    listed = baseline("rule", WEEK, "--set", "data.train=[day.csv, days.csv]", cwd=tmp_path)
    assert listed == baseline("rule", WEEK, "--train", day, "--train", days)
    assert listed["profit"] < baseline("rule", WEEK, "--train", WEEK)["profit"]


def test_a_misspelt_baseline_gets_a_suggestion(cli):
    assert "Did you mean optimum?" in cli("baseline", "optimun", DAY, status=2).stderr
