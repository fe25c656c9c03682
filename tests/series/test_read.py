import doctest
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from raydispatch.core.errors import InputError
from raydispatch.series import model, read
from raydispatch.series.model import Column, Schema, Series
from raydispatch.series.read import read_series
from raydispatch.series.write import write_series

PLANT = Schema((Column("price"), Column("wind_mw", low=0)))
ZONES = Schema((Column("wind_mw"),), group="zone")
FORECASTS = replace(PLANT, optional=r"price_forecast_\d+h")
HEADER = "time,price,wind_mw"


def at(hour, rest="1,2"):
    return f"2022-01-31T{hour:02}:00:00Z,{rest}"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["time,price,wnd_mw", at(0)], r"line 1: no column 'wind_mw'.*Did you mean wnd_mw"),
        (["price,wind_mw", "1,2"], r"line 1: no column 'time'"),
        (["time,PRICE,Price,wind_mw", at(0, "1,2,3")], "several columns"),
        (
            [HEADER, at(0), at(1), at(4)],
            r"line 4: a gap of 2 hours after line 3: 2022-01-31T02:00:00Z.*--fill",
        ),
        ([HEADER, at(0), at(2)], "line 3: a gap of 1 hour"),
        (["A title", "", HEADER, at(0), "", at(1, ",2")], "line 6: price is blank"),
        ([HEADER, at(0), at(1, "1")], "line 3: wind_mw is blank"),
        ([HEADER, at(0, "NaN,2")], "line 2: price is blank, 'NaN'"),
        ([HEADER, at(0, "inf,2")], "line 2: 'price' is 'inf', which is not a number"),
        ([HEADER, at(0, "about 5,2")], "line 2: .* not a number"),
        ([HEADER, at(0, "1,2 kW")], "line 2: .* not a number"),
        ([HEADER, at(0, "1,-2")], "line 2: wind_mw is negative"),
        ([HEADER, at(0), at(1), at(1)], "line 4: duplicate time.*line 3"),
        ([HEADER, at(0), ",1,2"], "line 3: the time is blank"),
        ([HEADER, "2022-02-30T00:00:00Z,1,2"], "line 2: .* is not a date"),
        ([HEADER, "2022-02-01T25:00:00Z,1,2"], "line 2: .* is not a time of day"),
        ([HEADER, "01/02/2022 00:00,1,2"], "line 2: .* ambiguous.*--day-first or --month-first"),
        ([HEADER, "2022-01-31 00:00+01:00,1,2", "2022-01-31 00:00,1,2"], "line 3: .* no UTC offset"),
        ([HEADER, "2022-01-31 00:00 CST,1,2"], "line 2: the zone 'CST' is unclear"),
        ([HEADER, *(f"2022-01-31 00:{minute},1,2" for minute in (15, 30, 45))], "15 minutes apart.*averages"),
        ([HEADER, at(0, "1,5,2")], "line 2: 4 fields, but the header has 3"),
        ([HEADER + ",note", at(0, '1,2,"oops'), at(1, "1,2,"), at(2, "1,2,")], "line 2: a quote opens"),
        (["time;price;wind_mw", "2022-01-31 00:00;1.234;2"], "line 2: .* ambiguous.*--decimal"),
        ([HEADER, at(0, '"1,5",2'), at(1, "1.5,2")], "line 3: .* one decimal mark"),
        (["time,price,wind_mw (kW)", at(0)], "not in the unit"),
        ([HEADER, "UTC,ct/kWh,MW", at(0)], "not in the unit"),
        (["local time,price,wind_mw", "2022-01-31 00:00,1,2"], "--timezone"),
        (["Date (HE),Price ($),wind_mw", "01/31/2022 01,1,2"], "export from AESO.*data import --prices"),
        ([HEADER], "no rows"),
        ([""], "is empty"),
        (["<!DOCTYPE html>", "<p>Please log in</p>"], "web page"),
    ],
)
def test_a_fault_is_refused_with_its_file_and_line(saved, lines, message):
    with pytest.raises(InputError, match=rf"file\.csv.*{message}"):
        read_series(saved(*lines), PLANT)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *(
            ("1.234,5", 1234.5),
            ("1,234.5", 1234.5),
            ("1 234,5", 1234.5),
            ("1'234.5", 1234.5),
            ("1,2E+03", 1200),
        ),
        *(
            ("1.234.567", 1234567),
            ("-$5.25", -5.25),
            ("($5.25)", -5.25),
            ("−5,25 €", -5.25),
            ("5.25-", -5.25),
        ),
        *(("C$ 7", 7), ("7 EUR/MWh", 7), ("0,123", 0.123), ("1.234", 1234), ("1,234", 1.234)),
    ],
)
def test_numbers_are_read_as_people_write_them(saved, cell, value):
    path = saved("time;price;wind_mw", f"2022-01-31 00:00;{cell};2,5 MW")
    assert read_series(path, PLANT)["price"].tolist() == [value]


@pytest.mark.parametrize(
    "cell",
    [
        *("2022-01-31 13:00", "2022/1/31 13", "31.01.22 13.00", "1/31/2022 1:00:00 PM", "31-Jan-2022 13:00"),
        *("Jan 31, 2022 1:00 PM", "Mon, 31 Jan 2022 13:00:00 GMT", "31. Januar 2022 13:00 Uhr", "2022013113"),
        *("20220131T130000Z", "2022-01-31T18:30:00+0530", "2022-01-31 06:00 MST", "2022-01-31 12:59:59.997"),
        *("1643634000", "1643634000000", "44592.541667", "2022-01-31 13:00 - 2022-01-31 14:00"),
    ],
)
def test_times_are_read_in_their_usual_spellings(saved, cell):
    assert str(read_series(saved(HEADER, f'"{cell}",1,2'), PLANT).time[0]) == "2022-01-31T13:00:00"


@pytest.mark.parametrize(
    "lines",
    [
        ["Date,Time,Price (EUR/MWh),Wind MW", "2022-01-31,00:00,1,2", "2022-01-31,01:00,3,4"],
        [HEADER, ",$/MWh,MW", at(0), "# checked", HEADER, at(1, "3,4"), "Total,4,6", "Source: our meter"],
        ["Exported,2024-05-01", "Date,2022-01-31", ",Market,Farm", HEADER, at(0), at(1, "3,4")],
        [f"# {HEADER}", at(0), at(1, "3,4")],
        [f'"{line}"' for line in ("A title", "", HEADER, at(0), at(1, "3,4"))],
        [line.replace(",", "  ") for line in (HEADER, at(0), at(1, "3,4"))],
        [',time,"price\n(EUR)",wind_mw,note', "0," + at(0, '1,2,"two\nlines"'), "1," + at(1, "3,4,")],
        ["time (CET),price,wind_mw", "2022-01-31 01:00,1,2", "2022-01-31 02:00,3,4"],
    ],
)
def test_the_table_is_found_in_other_layouts(saved, lines):
    clean = read_series(saved(HEADER, at(0), at(1, "3,4"), name="clean.csv"), PLANT)
    assert read_series(saved(*lines), PLANT).digest == clean.digest


def test_each_groups_rows_follow_the_last_groups(saved):
    rows = [at(0, "south,1"), at(0, "north,2"), at(1, "south,3"), at(1, "north,4")]
    series = read_series(saved("time,zone,wind_mw", *rows), ZONES)
    assert series["zone"].tolist() == ["north", "north", "south", "south"]
    assert series["wind_mw"].tolist() == [2, 4, 1, 3]
    with pytest.raises(InputError, match=r"line 4: 'south' has a row at .* but 'north' has a gap"):
        read_series(saved("time,zone,wind_mw", *rows[:3]), ZONES)


def test_any_regular_step_and_optional_columns(saved):
    schema = Schema((Column("price"), Column("solar_mw", required=False)), step_minutes=None)
    series = read_series(saved("time,price", "2022-01-31 00:00,1", "2022-01-31 00:15,2"), schema)
    assert (series.step_hours, list(series.columns)) == (0.25, ["price"])


def test_columns_that_match_the_optional_pattern_are_kept_under_their_plain_names(saved):
    path = saved(f"{HEADER},Price Forecast 2H ($/MWh),PRICE_FORECAST_1H,price_forecast", at(0, "1,2,3,4,5"))
    kept = {name: values[0] for name, values in read_series(path, FORECASTS).columns.items()}
    assert kept == {"price": 1, "wind_mw": 2, "price_forecast_1h": 4, "price_forecast_2h": 3}
    assert list(read_series(path, PLANT).columns) == ["price", "wind_mw"]


def test_a_file_without_optional_columns_reads_as_it_does_without_the_pattern(saved):
    path = saved(f"{HEADER},note", at(0, "1,2,x"))
    with_pattern, without = read_series(path, FORECASTS), read_series(path, PLANT)
    assert (list(with_pattern.columns), with_pattern.digest) == (list(without.columns), without.digest)


@pytest.mark.parametrize(
    ("titles", "cells", "message"),
    [
        ("price_forecast_1h,Price_Forecast_1H", "3,4", "several columns could be price_forecast_1h"),
        ("price_forecast_1h (ct/kWh)", "3", "not in the unit"),
        ("price_forecast_1h", "", "line 2: price_forecast_1h is blank"),
    ],
)
def test_optional_columns_are_checked_like_the_others(saved, titles, cells, message):
    with pytest.raises(InputError, match=message):
        read_series(saved(f"{HEADER},{titles}", at(0, f"1,2,{cells}")), FORECASTS)


@pytest.mark.parametrize("order", [1, -1])
def test_an_open_end_lets_each_column_end_in_blanks(saved, order):
    rows = [at(0, "1,2,3,4"), at(1, ",,5,6"), at(2, ",,,7")]
    path = saved(f"{HEADER},price_forecast_1h,price_forecast_2h", *rows[::order])
    columns = list(read_series(path, FORECASTS, open_end=True).columns.values())
    np.testing.assert_equal(columns, [[1, np.nan, np.nan], [2, np.nan, np.nan], [3, 5, np.nan], [4, 6, 7]])
    with pytest.raises(InputError, match="price is blank"):
        read_series(path, FORECASTS)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([at(0), at(1, ",2"), at(2), at(3, ",")], r"line 3: price is blank\. "),
        ([at(0), at(2, ",")], "line 3: a gap of 1 hour"),
        ([at(0, ",2")], "line 2: price is blank"),
    ],
)
def test_an_open_end_allows_no_other_gap(saved, rows, message):
    with pytest.raises(InputError, match=message):
        read_series(saved(HEADER, *rows), FORECASTS, open_end=True)


@pytest.mark.parametrize("module", [model, read])
def test_the_docstrings_examples_run(module, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


def test_plain_rows_keep_their_order_and_a_spreadsheet_error_is_no_comment(saved):
    schema = Schema((Column("a", high=5), Column("b")), timed=False)
    assert read_series(saved("a,b", "3,1", "-1,1", "2,1"), schema)["a"].tolist() == [3, -1, 2]
    for cell, message in (("#N/A", "blank"), ("#DIV/0!", "not a number"), ("6", "at most 5")):
        with pytest.raises(InputError, match=f"line 3: .*{message}"):
            read_series(saved("a,b", "3,1", f"{cell},1", "2,1"), schema)


def test_a_written_series_reads_back_bit_for_bit(tmp_path):
    rng = np.random.default_rng(0)
    time = np.datetime64("2022-01-01T00:00:00") + np.arange(500) * 3600
    price = rng.normal(size=500) * 10.0 ** rng.integers(-30, 30, 500)
    series = Series("year", time, {"price": price, "wind_mw": rng.uniform(1, 30, 500).round(3)})
    write_series(series, tmp_path / "year.csv")
    assert (tmp_path / "year.csv").read_text().startswith(f"{HEADER}\n2022-01-01T00:00:00Z,")
    assert read_series(tmp_path / "year.csv", PLANT).digest == series.digest


def test_a_failed_write_leaves_the_old_file(saved, tmp_path):
    path = saved("old")
    with pytest.raises(ValueError, match="shorter"):
        write_series(Series("uneven", np.array([]), {"a": np.ones(3), "b": np.ones(2)}), path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old\n", [path])


def test_a_clean_file_loads_no_heavy_library(saved):
    script = (
        "import sys; from raydispatch.series.read import *;"
        "read_series(sys.argv[1], Schema((Column('price'),)));"
        "print({'pandas', 'pyarrow', 'openpyxl', 'dateutil'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script, saved(HEADER, at(0))], text=True) == "set()\n"
    )


def test_a_dataframe_is_sorted_and_its_titles_are_read_as_a_files_are(saved):
    path = saved("Time,Price ($/MWh),Wind (MW)", at(2, "900,3"), at(1, "1.234,2"), at(0, "10,1"))
    frame = pd.read_csv(path)
    assert read_series(frame, PLANT).digest == read_series(path, PLANT).digest
    assert read_series(frame.astype(object), PLANT)["price"].tolist() == [10, 1.234, 900]
    with pytest.raises(InputError, match=r"<DataFrame data>.*not in the unit of wind_mw"):
        read_series(frame.rename(columns={"Wind (MW)": "wind_mw (kW)"}), PLANT)


def test_a_pandas_series_is_one_column():
    prices = pd.Series([788.92, 3.0], pd.date_range("2030", periods=2, freq="h"))
    assert read_series(prices, Schema((Column("price"),)))["price"].tolist() == [788.92, 3]
    with pytest.raises(InputError, match="Give a DataFrame with price, wind_mw"):
        read_series(prices, PLANT)
    with pytest.raises(InputError, match=r"is a numpy\.ndarray"):
        read_series(prices.to_numpy(), PLANT)


@pytest.mark.parametrize("fault", [[], [at(2, ",2")], [at(2), at(2)], [at(2, "1,-5")]])
def test_a_fault_before_the_steps_that_are_needed_only_shortens_the_series(saved, fault):
    path = saved(HEADER, at(0), at(1), *fault, at(3), at(4), at(5), at(6, ","))
    series = read_series(path, PLANT, open_end=True, recent=2)
    assert (str(series.time[0]), len(series)) == ("2022-01-31T03:00:00", 4)
    with pytest.raises(InputError):
        read_series(path, PLANT, open_end=True, recent=5)


def test_typed_times_whose_midnight_ends_the_day_are_refused_as_in_a_file():
    hours = [f"2030-01-0{day} {hour % 24:02}:00" for day in (1, 2) for hour in range(1, 25)]
    frame = pd.DataFrame({"time": pd.to_datetime(hours), "price": 1.0, "wind_mw": 2})
    with pytest.raises(InputError, match="does not seem to hold the start of each step"):
        read_series(frame, PLANT)
