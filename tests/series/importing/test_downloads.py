"""A file of invented values in each publisher's layout. A new row in the table of publishers needs one."""

import re
from pathlib import Path

import pytest

from raydispatch.series.formats import read_tables
from raydispatch.series.publishers import EXPORT_NAMES, PUBLISHERS, recognise

DOWNLOADS = Path(__file__).with_name("downloads")

# The flags, the first hour in UTC, the number of hours and their mean.
KNOWN = {
    "entsoe-py-unnamed-series.csv": ("", "2031-06-13T22", 48, 63.5440),
    "aemo-price-and-demand.csv": ("", "2031-03-13T14", 36, 59.5337),
    "eia-interval-ending.csv": ("", "2031-06-14T04", 48, 64.2833),
    "ercot-sced-repeat-flag.csv": ("--fill", "2031-11-02T05", 5, 60.25),
    "caiso-oasis-components.csv": ("", "2031-03-14T07", 18, 86.8661),
    "aemo-dispatchprice-intervention.csv": ("--zone SA1", "2031-03-13T14", 2, 79.0975),
    "ercot-rtm-hour-and-interval.csv": ("", "2031-03-14T05", 18, 63.9597),
    "ercot-rtm-autumn.csv": ("", "2031-11-02T05", 18, 57.1161),
    "ercot-hour-ending-25.csv": ("--timezone America/Chicago --month-first", "2031-11-02T05", 49, 61.4790),
    "isone-02x.csv": ("--timezone America/New_York --month-first", "2031-11-02T04", 49, 63.8192),
    "miso-hours-across.csv": ("--zone ALPHA.HUB --timezone UTC-5", "2031-03-14T05", 24, 58.7250),
    "omie-daily-report.txt": ("--zone español --timezone Europe/Madrid", "2031-06-13T22", 24, 73.0958),
}
# The same without the mean: these prices start at 10, and rise by 1 each hour.
RISING = {
    "pjm-data-miner.csv": ("--zone western", "2031-11-02T04", 4),
    "spp-by-location.csv": ("--zone NORTH_HUB", "2031-03-09T06", 4),
    "eia-api.csv": ("--price-column value", "2031-07-01T04", 4),
    "ieso-hoep.csv": ("", "2031-07-01T05", 4),
    "ieso-day-ahead.csv": ("--zone ALPHA.T1", "2031-07-01T05", 4),
    "elexon-system-prices.csv": ("", "2031-06-30T23", 4),
    "emi-final-prices.csv": ("--zone AAA2201", "2031-04-05T11", 25),
    "jepx-spot.csv": ("--zone 東京", "2031-06-30T15", 4),
    "epex-auction.csv": ("", "2031-10-25T22", 49),
    "nord-pool-auction.csv": ("--zone SE3", "2031-10-25T22", 5),
    "omie-marginalpdbc.1": ("--zone español", "2031-03-29T23", 23),
    "omie-quarter-hours.txt": ("--zone español", "2031-06-30T22", 24),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_download_gives_its_known_figures(imported, name):
    flags, first, hours, mean = KNOWN[name]
    frame = imported("--prices", DOWNLOADS / name, *flags.split())
    assert (frame.index[0], len(frame)) == (f"{first}:00:00Z", hours)
    # The dispatches' plain mean differs a little from their mean over time.
    assert frame["price"].mean() == pytest.approx(mean, abs=0.05 if "sced" in name else 1e-4)
    assert "Warning" not in frame.attrs["said"]


@pytest.mark.parametrize("name", RISING)
def test_a_download_gives_each_hour_its_price(imported, name):
    flags, first, hours = RISING[name]
    frame = imported("--prices", DOWNLOADS / name, *flags.split())
    assert (frame.index[0], frame["price"].tolist()) == (f"{first}:00:00Z", list(range(10, 10 + hours)))
    assert "Warning" not in frame.attrs["said"]


@pytest.mark.parametrize("name", [*KNOWN, *RISING])
def test_show_reads_what_import_reads(command, name):
    flags, first, *_ = (KNOWN | RISING)[name]
    flags = re.sub(r"--fill|--price-column \w+", "", flags)
    assert f"span  {first}:00:00Z" in command("show", DOWNLOADS / name, *flags.split())


def test_every_publisher_has_a_sample_and_a_row_in_the_docs():
    sampled = [recognise(next(read_tables(path, EXPORT_NAMES))) for path in DOWNLOADS.iterdir()]
    in_test_publishers = {"AESO", "CAISO", "ENTSO-E", "NYISO", "Renewables.ninja", "SMARD"}
    docs = (Path(__file__).parents[3] / "docs/data.md").read_text(encoding="utf-8")
    for publisher in PUBLISHERS:
        assert publisher in sampled or publisher.name in in_test_publishers
        assert re.search(
            rf"^\| {publisher.name} \|.*{re.escape(publisher.timezone or '')}", docs, re.MULTILINE
        )


def test_elexons_unit_output_is_the_energy_of_each_half_hour(imported):
    frame = imported("--wind", DOWNLOADS / "elexon-unit-output.csv", "--wind-column", "Quantity")
    assert (len(frame), frame["wind_mw"].mean()) == (4, pytest.approx(30, abs=0.01))


def test_what_may_be_energy_in_steps_under_an_hour_is_asked_about(saved, imported, refused):
    path = saved("time,Metered volume", "2031-01-01T00:00Z,10", "2031-01-01T00:30Z,20")
    assert "--wind-unit" in refused("--wind", path)
    assert [imported("--wind", path, "--wind-unit", unit)["wind_mw"].item() for unit in ("MWh", "MW")] == [
        30,
        15,
    ]


def test_a_summary_table_below_the_data_is_left_out(imported):
    frame = imported("--prices", DOWNLOADS / "iex-summary-below.xlsx", "--timezone", "Asia/Kolkata")
    assert (frame.index[0], len(frame)) == ("2031-03-16T19:00:00Z", 23)
    assert (frame["price"].iloc[0], frame["price"].mean()) == (3035, 3475)


def test_a_summary_may_be_wider_than_the_data_but_hides_none_that_follows_it(saved, imported, refused):
    lines = ["time,price", "2031-01-01T00:00Z,1", "", "Statistics", "Block,Low,High", "Peak,1,1"]
    assert imported("--prices", saved(*lines))["price"].tolist() == [1]
    assert "line 5" in refused("--prices", saved(*lines, "2031-01-01T01:00Z,2"))


@pytest.mark.parametrize("date", ["17 03 2031", "2031 03 17", "17_03_2031"])
def test_spaces_may_separate_the_parts_of_a_date(saved, imported, date):
    path = saved((DOWNLOADS / "scada-spaced-dates.csv").read_text().replace("17 03 2031", date))
    flags = ["--wind-column", "LV ActivePower (kW)", "--day-first", "--timezone", "Europe/Istanbul"]
    frame = imported("--wind", path, "--time-column", "Date/Time", *flags)
    assert (frame.index[0], frame["wind_mw"].tolist()) == ("2031-03-16T21:00:00Z", [0.35, 0.95])
