import json

import pytest

LINES = [
    "time,price,wind_mw",
    *(
        f"2022-01-31T0{hour}:00:00Z,{rest}"
        for hour, rest in ((0, "-10,0"), (1, "20,10"), (4, "80,20"), (4, "1,1"))
    ),
]


def test_show_reports_gaps_and_duplicates_with_the_statistics(saved, command):
    shown = json.loads(command("show", saved(*LINES), "--format", "json", "--wind-capacity", 40))
    expected = {"first": "2022-01-31T00:00:00Z", "hours": 5, "gaps": 1, "missing_hours": 2, "duplicates": 1}
    expected |= {
        "price_mean": 30,
        "price_median": 20,
        "price_negative_hours": 1,
        "wind_mw_capacity_factor": 0.25,
    }
    assert {name: shown[name] for name in expected} == expected


def test_show_plots_each_column_and_marks_its_gaps(saved, command):
    shown = command("show", saved(*LINES))
    assert "capacity factor  50.0% of its peak, 20 MW" in shown
    assert shown.splitlines()[-4:] == [
        "        20 |    █",
        "           |    █",
        "           | █  █",
        "         0 | █??█",
    ]


def test_show_reads_an_export_on_its_own_clock(saved, command):
    path = saved("Date (HE),Price ($),AIL Demand (MW)", "01/31/2022 01,5,9000")
    shown = json.loads(command("show", path, "--format", "json"))
    assert (shown["first"], shown["price_mean"]) == ("2022-01-31T07:00:00Z", 5)


@pytest.mark.parametrize(("header", "warns"), [("time,wind_mw", True), ("time,wind_mw (kW)", False)])
def test_show_calls_out_kw_in_a_mw_column(saved, command, header, warns):
    assert ("looks like kW" in command("show", saved(header, "2022-01-31T00:00:00Z,2000"))) == warns


def test_the_commands_work_from_a_shell_that_has_only_ascii(saved, cli, tmp_path):
    export = saved("Datum;Uhrzeit;Österreich[€/MWh]", "01.07.2021;02:00;1,5")
    ascii_only = {"PYTHONIOENCODING": "ascii"}
    cli("data", "import", "--prices", export, "--out", tmp_path / "out.csv", env=ascii_only)
    assert (tmp_path / "out.csv").read_text() == "time,price\n2021-07-01T00:00:00Z,1.5\n"
    assert "|#" in cli("data", "show", tmp_path / "out.csv", env=ascii_only).stdout
    assert "absent.csv" in cli("data", "show", tmp_path / "absent.csv", status=2).stderr
