"""What the import asks, refuses and warns of, where a guess could shift or mix a series."""

import json

import numpy as np
import pandas as pd
import pytest

from raydispatch.core.errors import InputError
from raydispatch.series.model import Column, Schema
from raydispatch.series.read import read_series

HOURS = ",".join(map(str, range(1, 25)))
LONDON = ("--timezone", "Europe/London")


def stamped(header, first, count, step="h", row="{},1"):
    return [header, *map(row.format, pd.date_range(first, periods=count, freq=step))]


def periods(day, count, title="Settlement Period"):
    return [f"Date,{title},Price", *(f"{day},{number},{number}" for number in range(1, count + 1))]


@pytest.mark.parametrize(
    ("first", "count", "step"), [("01:00", 24, "h"), ("00:30", 6, "30min"), ("07:05", 24, "5min")]
)
def test_stamps_that_look_as_if_they_end_their_intervals_are_asked_about(
    saved, imported, refused, first, count, step
):
    flags = ["--prices", saved(*stamped("Stamp,Price", f"2031-01-01 {first}", count, step)), *LONDON]
    assert "--hour-ending if they do, or --hour-beginning" in refused(*flags)
    ending, beginning = (
        pd.Timestamp(imported(*flags, flag).index[0]) for flag in ("--hour-ending", "--hour-beginning")
    )
    assert beginning - ending == pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    ("lines", "first"),
    [
        (stamped("Interval Start,Price", "2031-01-01 01:00", 24), "01"),
        (stamped("time,price", "2031-01-01 01:00", 24, row="{:%Y-%m-%dT%H:%M:%SZ},1"), "01"),
        (["Prices by hour ending", *stamped("Stamp,Price", "2031-01-01 01:00", 24)], "00"),
        (stamped("Stamp,INTERVALEND,Price", "2031-01-01 01:00", 24, row="{0},{0},1"), "00"),
        (["Date,From - To,Price", "2031-01-01,01:00 - 02:00,1", "2031-01-01,02:00 - 03:00,1"], "01"),
    ],
)
def test_a_file_that_tells_its_edge_is_not_asked_about(saved, imported, lines, first):
    assert imported("--prices", saved(*lines), *LONDON).index[0] == f"2031-01-01T{first}:00:00Z"


def beside_utc(header, row):
    """The hours of 15 July in Chicago, by their ends."""
    ends = pd.date_range("2031-07-15 01:00", periods=24, freq="h")
    return [header, *(row.format(end + pd.Timedelta(hours=5), end, at + 1) for at, end in enumerate(ends))]


@pytest.mark.parametrize("title", ["Local Time", "Local Interval End"])
def test_utc_beside_local_ends_is_asked_about(saved, imported, refused, title):
    flags = ["--prices", saved(*beside_utc(f"UTC,{title},Price", "{0},{1},1"))]
    assert f"'{title}' seems to end each interval" in refused(*flags)
    assert imported(*flags, "--hour-ending").index[0] == "2031-07-15T05:00:00Z"


def test_utc_beside_hours_ending_is_asked_about_until_the_local_clock_is_known(saved, imported, refused):
    flags = ["--prices", saved(*beside_utc("UTC,Date,HE,Price", "{0},2031-07-15,{2},1"))]
    assert "Give --hour-ending if it does too" in refused(*flags)
    frame = imported(*flags, "--timezone", "America/Chicago")
    assert frame.index[0] == "2031-07-15T05:00:00Z" and "Warning" not in frame.attrs["said"]


def test_a_whole_day_of_utc_is_not_asked_about_for_its_local_column(saved, imported):
    times = pd.date_range("2031-01-15", periods=24, freq="h")
    path = saved("Minutes60UTC,Local Time,Price", *(f"{at},{at + pd.Timedelta(hours=1)},1" for at in times))
    assert imported("--prices", path, "--timezone", "Europe/Berlin").index[0] == "2031-01-15T00:00:00Z"


@pytest.mark.parametrize(("title", "stamp"), [("time", "{}Z"), ("datetime_utc", "{}"), ("time", "{}")])
def test_a_column_added_to_a_download_is_not_read_by_the_publishers_habits(saved, imported, title, stamp):
    rows = [
        f"{stamp.format(f'2031-11-02T0{hour}:00:00')},11/02/2031,{ending},HUB,{hour},{flag}"
        for hour, ending, flag in ((5, "01:00", "N"), (6, "02:00", "N"), (7, "02:00", "Y"), (8, "03:00", "N"))
    ]
    path = saved(f"{title},DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag", *rows)
    assert imported("--prices", path)["price"].to_dict() == {
        f"2031-11-02T0{hour}:00:00Z": hour for hour in range(5, 9)
    }


def test_an_export_whose_utc_times_end_their_hours_is_no_series(saved):
    path = saved(
        "BA,UTC time,Local date,Local time,Price", "A,2031-07-15 06:00,2031-07-15,2031-07-15 01:00,1"
    )
    with pytest.raises(InputError, match="export from EIA"):
        read_series(path, Schema((Column("price"),)))


def test_periods_of_a_day_that_begins_at_eight_give_way_to_the_stamps(saved, imported):
    times = pd.date_range("2031-01-15 08:00", periods=48, freq="30min")
    rows = (f"2031-01-15,{at + 1},{time},1" for at, time in enumerate(times))
    path = saved("Trading Date,Interval Number,Trading Interval,Price", *rows)
    assert imported("--prices", path, "--timezone", "UTC+8").index[0] == "2031-01-15T00:00:00Z"


def test_the_wind_file_has_its_own_edge(saved, imported, refused):
    prices = saved(*stamped("Start,Price", "2031-01-01", 24), name="prices.csv")
    flags = ["--prices", prices, "--wind", saved(*stamped("Stamp,Wind", "2031-01-01 01:00", 24)), *LONDON]
    assert "--wind-hour-ending" in refused(*flags)
    assert len(imported(*flags, "--wind-hour-ending")) == 24


@pytest.mark.parametrize(
    ("lines", "flags", "message", "cure"),
    [
        (periods("2031-01-01", 18, "Hour"), LONDON, "never reaches 24", "--hour-ending"),
        (periods("2031-01-01", 48), (), "which clock", "--timezone Europe/London"),
        (periods("2031-01-01", 24), LONDON, "how long one is", "--step-minutes 30"),
        (periods("2031-01-01", 10), LONDON, "how long one is", "--step-minutes 30"),
        (periods("2031-03-30", 48), LONDON, "skipped this time", "--timezone UTC"),
        (
            periods("2031-10-26", 50),
            ("--timezone", "UTC", "--step-minutes", 30),
            "24 hours in UTC",
            "--timezone Europe/London",
        ),
        (periods("2031-01-01", 25, "HE"), LONDON, "'25', but that day has 24 hours", None),
        (stamped("Local Time,Price", "2031-01-01", 3), (), "which clock", "--timezone Europe/London"),
        ([f"Date,{HOURS}", f"2031-01-01,{HOURS}"], (), "which clock", "--timezone Europe/London"),
        ([f"Node,{HOURS}", f"a,{HOURS}"], LONDON, "the title has none", "--date 2031-01-01"),
        (
            ["2031-01-01 to 2031-01-02", f"Node,{HOURS}", f"a,{HOURS}"],
            LONDON,
            "has several",
            "--date 2031-01-01",
        ),
        (stamped("Time (CST),Price", "2031-01-01", 3), (), "which clock", "--timezone UTC-6"),
        (
            ["Auction,Flow,HE,Price", "2031-01-01,2031-01-02,1,5"],
            LONDON,
            "different dates",
            "--time-column Flow",
        ),
        (["01/02/2031", f"Node,{HOURS}", f"a,{HOURS}"], LONDON, "ambiguous", "--day-first"),
        (
            ["Time,Repeated Hour,Price", "2031-11-02 01:00,Y,1"],
            (),
            "local clock",
            "--timezone America/Chicago",
        ),
        (
            ["Time,Repeated Hour,Price", "2031-11-02 01:00,Y,1"],
            LONDON,
            "did not go back",
            "--timezone America/Chicago",
        ),
    ],
)
def test_a_refusal_names_the_flag_that_cures_it(saved, imported, refused, lines, flags, message, cure):
    flags = ["--prices", saved(*lines), *flags]
    assert message in (said := refused(*flags))
    if cure:
        assert cure.split()[0] in said
        assert len(imported(*flags, *cure.split()))


def test_what_one_file_leaves_open_another_settles(saved, imported):
    files = [
        saved(*periods(f"{day}/01/2031", count, "Hour"), name=f"{day}.csv")
        for day, count in ((14, 5), (12, 24), (13, 24))
    ]
    frame = imported("--prices", *files, *LONDON)
    assert (frame.index[0], frame["price"].tolist()[-6:]) == ("2031-01-12T00:00:00Z", [24, 1, 2, 3, 4, 5])


def test_a_market_may_go_over_to_shorter_periods(saved, imported):
    lines = (
        periods("2031-01-01", 24, "Period") + periods("2031-01-02", 96)[1:] + periods("2031-01-03", 24)[1:]
    )
    prices = imported("--prices", saved(*lines), *LONDON)["price"].tolist()
    assert (len(prices), prices[23:26], prices[-1]) == (54, [24, 2.5, 6.5], 22.5)


@pytest.mark.parametrize(("title", "first", "second"), [("Component", "energy", "loss"), ("Run", "0", "1")])
def test_rows_that_share_a_time_are_told_apart_by_name(saved, imported, refused, title, first, second):
    rows = [
        f"2031-01-01T0{hour}:00Z,{label},{hour + more},{hour}.5"
        for hour in (0, 1)
        for label, more in ((first, 0), (second, 10))
    ]
    flags = ["--prices", saved(f"time,{title},price,load", *rows)]
    message = refused(*flags)
    assert f"'{title}' tells them apart: '{first}', '{second}'" in message
    assert f"--where {title}={first}" in message
    assert "mean" not in message and "--duplicates" not in message
    assert imported(*flags, "--where", f"{title}={second}")["price"].tolist() == [10, 11]
    assert "name each with --where" in refused(*flags, "--duplicates", "mean")
    assert f"is never 'x'. Give --where one of '{first}'" in refused(*flags, "--where", f"{title}=x")
    assert "no column 'x'" in refused(*flags, "--where", "x=1")
    assert "COLUMN=VALUE" in refused(*flags, "--where", "x")


def test_where_applies_to_the_file_that_has_the_column(saved, imported, refused):
    prices = saved("time,site,price", "2031-01-01T00:00Z,a,1", "2031-01-01T00:00Z,b,2", name="prices.csv")
    wind = saved("time,site,wind_mw", "2031-01-01T00:00Z,x,3", "2031-01-01T00:00Z,y,4", name="wind.csv")
    flags = ["--prices", prices, "--where", "site=b", "--wind"]
    assert imported(*flags, wind, "--wind-where", "site=y").to_numpy().tolist() == [[2, 4]]
    flags.append(saved("time,wind_mw", "2031-01-01T00:00Z,5"))
    assert imported(*flags).to_numpy().tolist() == [[2, 5]]
    assert "no file has such a column" in refused(*flags, "--where", "sight=b")


def test_a_sheet_for_each_zone_is_picked_by_name(imported, refused, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "zones.xlsx") as book:
        for price, sheet in enumerate(("ME", "NH")):
            pd.DataFrame({"time": ["2031-01-01T00:00Z"], "price": price}).to_excel(book, sheet_name=sheet)
    assert "--where sheet=NAME" in refused("--prices", path)
    assert "'ME', 'NH'" in refused("--prices", path, "--where", "sheet=VT")
    assert imported("--prices", path, "--where", "sheet=nh")["price"].tolist() == [1]


@pytest.mark.parametrize(
    "lines",
    [
        ["2031-01-01", f",{HOURS}", f"Precio (Cent/kWh),{HOURS}"],
        ["Prices in ct/kWh", f"Date,{HOURS}", f"2031-01-01,{HOURS}"],
        ["time,price_ct_k_wh", "2031-01-01 00:00,1"],
        ["time,unit,value", "2031-01-01 00:00,ct/kWh,1"],
    ],
)
def test_a_unit_is_found_wherever_it_is_stated(saved, imported, lines):
    assert imported("--prices", saved(*lines), *LONDON)["price"].iloc[0] == 10


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [("Hour Number,Hub LMP", "1,#DIV/0!", "not a number"), ("Hour Number,Node ID", "1,7", "no column seems")],
)
def test_a_count_is_never_taken_for_the_price(saved, refused, header, cells, message):
    assert message in refused("--prices", saved(f"time,{header}", f"2031-01-01T05:00Z,{cells}"))


def test_a_zones_name_may_be_spaced_in_any_way(saved, imported):
    rows = ["2031-01-01T00:00Z,A\xa0B,1", "2031-01-01T01:00Z, A  B,2", "2031-01-01T01:00Z,C,3"]
    assert imported("--prices", saved("time,node,price", *rows), "--zone", "A B")["price"].tolist() == [1, 2]


def test_a_wide_table_of_something_else_is_refused(saved, imported, refused):
    path = saved("Auction volumes", f"Date,{HOURS}", f"2031-01-01,{HOURS}")
    assert "speaks of power. If it is the right file, add --price-column hours" in refused(
        "--prices", path, *LONDON
    )
    assert len(imported("--prices", path, *LONDON, "--price-column", "hours")) == 24


@pytest.mark.parametrize(
    "lines",
    [
        ["Local Time (Eastern Time),Price", "2031-07-01 00:00,1"],
        ["All times are Eastern Prevailing Time", "Start,Price", "2031-07-01 00:00,1"],
        ["Start,UTC Offset,Price", "2031-07-01 00:00-04:00,-04:00,1"],
        ["Start,Time Zone,Price", "2031-07-01 00:00,America/New_York,1"],
    ],
)
def test_a_clock_is_found_wherever_it_is_stated(saved, imported, lines):
    assert imported("--prices", saved(*lines)).index[0] == "2031-07-01T04:00:00Z"


def test_timezone_overrules_a_publishers_usual_clock_with_a_warning(saved, imported):
    path = saved("REGION,SETTLEMENTDATE,RRP", "SA1,2031/01/01 00:30:00,1", "SA1,2031/01/01 01:00:00,3")
    frame = imported("--prices", path, "--timezone", "UTC")
    assert frame["price"].to_dict() == {"2031-01-01T00:00:00Z": 2}
    assert "seems to keep UTC+10:00" in frame.attrs["said"]


def test_prices_that_peak_at_night_suggest_another_clock(saved, imported):
    times = pd.date_range("2031-01-01", periods=30 * 24, freq="h", tz="America/Chicago")
    noise = np.random.default_rng(0).normal(50, 5, len(times)).round(2)

    def said(stamps, prices):
        rows = map("{},{}".format, stamps.tz_localize(None), prices)
        return imported("--prices", saved("Start,Price", *rows), "--timezone", "America/Chicago").attrs[
            "said"
        ]

    evening = noise + 30 * (times.hour == 19)
    assert "usually highest at 01:00 in America/Chicago" in said(times.tz_convert("UTC"), evening)
    assert "Warning" not in said(times, evening) + said(times, noise)


@pytest.mark.parametrize(
    ("day", "flags"), [("2031-03-30", ["--fill"]), ("2031-10-26", ["--duplicates", "first"])]
)
def test_an_odd_hour_at_a_clock_change_is_not_covered_up(saved, imported, refused, day, flags):
    times = pd.date_range(day, periods=6, freq="h", tz="Europe/Berlin").tz_localize(None)
    path = saved("Start,Price", *(f"{time},1" for time in times))
    assert "Give its clock with --timezone" in refused("--prices", path, *flags)
    assert (
        f"night of {day}, when clocks change"
        in imported("--prices", path, "--timezone", "UTC+1", *flags).attrs["said"]
    )
    assert "Warning" not in imported("--prices", path, "--timezone", "Europe/Berlin", *flags).attrs["said"]


def test_show_warns_where_import_would_ask(saved, command):
    path = saved(*stamped("Stamp,Price", "2031-01-01 01:00", 24))
    assert "--hour-ending" in command("show", path)
    assert (
        json.loads(command("show", path, "--hour-ending", "--format", "json"))["first"]
        == "2031-01-01T00:00:00Z"
    )


FORECASTS = [
    "time,Price (ct/kWh),Day-ahead price,Next hour",
    *(f"2031-01-01T0{hour}:00Z,{cells}" for hour, cells in enumerate(["1,2,", "3,4,5", ",6,7", ",8,"])),
]
LEADS = ("--forecast-column", "day-ahead price=10", "--forecast-column", "Next hour=1")


def test_forecasts_are_carried_along_and_go_on_after_the_last_price(saved, imported, tmp_path):
    wind = saved(*stamped("time,wind_mw", "2031-01-01T00:00Z", 4), name="wind.csv")
    imported("--prices", saved(*FORECASTS), "--wind", wind, *LEADS)
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "time,price,wind_mw,price_forecast_1h,price_forecast_10h",
        "2031-01-01T01:00:00Z,30.0,1.0,50.0,40.0",
        "2031-01-01T02:00:00Z,,,70.0,60.0",
        "2031-01-01T03:00:00Z,,,,80.0",
    ]
    schema = Schema((Column("price"), Column("wind_mw")), optional=r"price_forecast_\d+h")
    assert read_series(tmp_path / "out.csv", schema, open_end=True)["price_forecast_10h"].tolist() == [
        40,
        60,
        80,
    ]


def test_forecasts_end_with_the_wind_if_that_ends_first(saved, imported):
    wind = saved("time,wind_mw", "2031-01-01T00:00Z,1", name="wind.csv")
    frame = imported("--prices", saved(*FORECASTS), "--wind", wind, "--price-column", "price", *LEADS[:2])
    assert frame.to_numpy().tolist() == [[10, 1, 20]]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["Next hour"], "COLUMN=HOURS"),
        (["Next hour=0"], "COLUMN=HOURS"),
        (["Tomorrow=24"], "no column 'Tomorrow'"),
        (["Next hour=1", "Day-ahead price=1"], "two columns a lead of 1"),
    ],
)
def test_a_wrong_forecast_column_is_refused(saved, refused, values, message):
    assert message in refused(
        "--prices", saved(*FORECASTS), *(f"--forecast-column={value}" for value in values)
    )


def test_times_that_begin_one_step_after_midnight_are_asked_about(saved, imported, refused):
    path = saved(*stamped("Stamp,Price", "2031-01-01 01:00", 30))
    assert "--hour-ending" in refused("--prices", path)
    assert imported("--prices", path, "--hour-ending").index[0] == "2031-01-01T00:00:00Z"


@pytest.mark.parametrize(
    ("header", "cells", "flag"),
    [
        ("INTERVALSTARTTIME_GMT,LMP_TYPE,XML_DATA_ITEM,MW", "MCC,LMP_CONG_PRC,-1.5", "--where LMP_TYPE=MCC"),
        ("INTERVALSTARTTIME_GMT,XML_DATA_ITEM,MW", "LMP_CONG_PRC,-1.5", "--where XML_DATA_ITEM=LMP_CONG_PRC"),
        ("time,Component,price", "Losses,-1.5", "--where Component=Losses"),
        ("time,congestion_price_da", "-1.5", "--price-column"),
    ],
)
def test_a_part_of_a_price_is_taken_only_when_asked_for(saved, imported, refused, header, cells, flag):
    path = saved(header, *(f"2031-01-01T0{hour}:00:00Z,{cells}" for hour in range(3)))
    assert flag in refused("--prices", path)
    flags = flag.split() if " " in flag else [flag, "congestion_price_da"]
    assert imported("--prices", path, *flags)["price"].tolist() == [-1.5] * 3


def test_duplicates_mixes_whole_series_only_if_they_are_named(saved, imported, refused):
    rows = [f"2031-01-01T0{hour}:00Z,{cells}" for hour in range(3) for cells in ("a,1", "b,3")]
    flags = ["--prices", saved("time,market,price", *rows), "--duplicates", "mean"]
    assert imported(*flags, "--where", "market=a", "--where", "market=b")["price"].tolist() == [2, 2, 2]
