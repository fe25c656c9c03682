import pandas as pd
import pytest

from raydispatch.core.errors import InputError


def hourly(name, values, first=0):
    rows = (
        f"2022-01-31T{hour:02}:00:00Z,{value}"
        for hour, value in enumerate(values, first)
        if value is not None
    )
    return [f"time,{name}", *rows]


def minutes(name, values, step, first="2022-01-31"):
    times = pd.date_range(first, periods=len(values), freq=f"{step}min", tz="UTC")
    return [f"time,{name}", *(f"{time},{value}" for time, value in zip(times, values, strict=True))]


def test_flags_describe_an_unknown_table(saved, imported, refused):
    path = saved("wann;a;b", "01/02/2022 01:00;1.234;7", "01/02/2022 02:00;2.500;8")
    flags = ["--prices", path, "--time-column", "wann", "--timezone", "europe/berlin"]
    for needed in (["--price-column", "a"], ["--decimal", "comma"], ["--day-first"]):
        assert needed[0] in refused(*flags)
        flags += needed
    assert imported(*flags)["price"].to_dict() == {"2022-02-01T00:00:00Z": 1234, "2022-02-01T01:00:00Z": 2500}
    assert imported(*flags[:-1], "--month-first").index[0] == "2022-01-02T00:00:00Z"


@pytest.mark.parametrize(
    ("lines", "flags"),
    [
        (["Date,Hour,Price", "2022-01-31,23,1", "2022-01-31,24,2"], []),
        (["Date,Hour Ending,Price", "2022-01-31,23:00,1", "2022-02-01,00:00,2"], []),
        (["time,price", "2022-01-31 23:00,1", "2022-02-01 00:00,2"], ["--hour-ending"]),
        (["year,month,day,hour,price", "2022,1,31,22,1", "2022,1,31,23,2"], []),
        (
            [
                "HourDK,HourUTC,SpotPriceEUR",
                "2022-01-31 23:00,2022-01-31 22:00,1",
                "2022-02-01,2022-01-31 23:00,2",
            ],
            [],
        ),
        (["time,Time Zone,price", "2022-01-31 17:00,EST,1", "2022-01-31 18:00,EST,2"], []),
        (["time,price (ct/kWh)", "2022-01-31 22:00,0.1", "2022-01-31 23:00,0.2"], []),
        (
            ["time,hub,price", *(f"2022-01-31 2{n + 1}:00,{hub},{n}" for n in (1, 2) for hub in "AB")],
            ["--zone", "B"],
        ),
    ],
)
def test_other_ways_to_label_hours(saved, imported, lines, flags):
    frame = imported("--prices", saved(*lines), *flags)
    assert frame["price"].to_dict() == {"2022-01-31T22:00:00Z": 1, "2022-01-31T23:00:00Z": 2}


@pytest.mark.parametrize(
    "zone", ["America/Santiago", "Australia/Sydney", "Europe/London", "America/St_Johns"]
)
def test_a_year_on_a_local_clock_comes_back_to_utc(saved, imported, zone):
    utc = pd.date_range("2022-01-01", periods=8760, freq="h", tz="UTC")
    rows = [f"{time},{index}" for index, time in enumerate(utc.tz_convert(zone).tz_localize(None))]
    frame = imported("--prices", saved("time,price", *rows), "--timezone", zone)
    assert (frame.index[0], frame["price"].tolist()) == ("2022-01-01T00:00:00Z", list(range(8760)))


def test_a_time_that_the_clocks_skipped_is_refused(saved, refused):
    path = saved("time,price", "2022-03-27 01:00,1", "2022-03-27 02:00,2")
    assert "line 3: clocks in Europe/Berlin skipped" in refused(
        "--prices", path, "--timezone", "Europe/Berlin"
    )


def test_plain_times_are_utc_with_a_warning_but_not_beside_a_known_clock(saved, imported, refused):
    wind = saved("time,wind_mw", "2022-01-31 01:00,5", name="wind.csv")
    prices = saved(*hourly("price", [1, 2]))
    assert "taken as UTC" in imported("--wind", wind).attrs["said"]
    assert "wind.csv, line 2: the times have no time zone" in refused("--prices", prices, "--wind", wind)
    for flag in ("--timezone", "--wind-timezone"):
        assert imported("--prices", prices, "--wind", wind, flag, "UTC+1").to_numpy().tolist() == [[1, 5]]


def test_finer_steps_are_averaged_and_part_hours_at_the_ends_dropped(saved, imported):
    frame = imported("--prices", saved(*minutes("price", [9, 1, 2, 3, 4, 9, 9], 15, "2022-01-30 23:45")))
    assert frame["price"].to_dict() == {"2022-01-31T00:00:00Z": 2.5}
    assert "1 unfinished hour at the end" in frame.attrs["said"]
    assert "incomplete hour at the start" in frame.attrs["said"]


def test_a_file_may_change_its_step(saved, imported):
    lines = minutes("price", [1] * 48, 60) + minutes("price", [1, 3] * 96, 15, "2022-02-02")[1:]
    assert imported("--prices", saved(*lines))["price"].tolist() == [1] * 48 + [2] * 48


@pytest.mark.parametrize("missing", [None, "", "n/a"])
def test_a_gap_needs_fill(saved, imported, refused, missing):
    path = saved(*hourly("price", [0, 1, missing, missing, 4, 5]))
    message = refused("--prices", path)
    assert all(part in message for part in ("line 4", "gap of 2 hours from 2022-01-31T02", "--fill"))
    frame = imported("--prices", path, "--fill")
    assert frame["price"].tolist() == [0, 1, 2, 3, 4, 5]
    assert "filled 1 gap" in frame.attrs["said"]


def test_one_missing_quarter_hour_is_a_gap(saved, imported, refused):
    lines = minutes("price", [1, 1, 1, 1, 2, 9, 2, 5], 15)
    path = saved(*lines[:6], *lines[7:])
    assert "line 7: a gap of 15 minutes" in refused("--prices", path)
    assert imported("--prices", path, "--fill")["price"].tolist() == [1, 3]


def test_a_duplicate_needs_a_rule(saved, imported, refused):
    path = saved(*hourly("price", [1, 2]), *hourly("price", [4, 5], first=1)[1:])
    message = refused("--prices", path)
    assert all(part in message for part in ("line 4: duplicate time", "line 3", "--duplicates"))
    for rule, kept in (("first", 2), ("last", 4), ("mean", 3)):
        assert imported("--prices", path, "--duplicates", rule)["price"].tolist() == [1, kept, 5]


def test_files_join_end_to_end_and_may_overlap_where_they_agree(saved, imported, refused):
    early = saved(*hourly("price", [0, 1, "-"]), name="early.csv")
    late = saved(*hourly("price", [1, 2, 3], first=1), name="late.csv")
    assert imported("--prices", late, early)["price"].tolist() == [0, 1, 2, 3]
    assert imported("--prices", early, "--prices", late)["price"].tolist() == [0, 1, 2, 3]
    assert "duplicate" in refused("--prices", early, saved(*hourly("price", [7], first=1)))
    assert "gap" in refused("--prices", late, saved(*hourly("price", [7, 8], first=9)))


def test_two_series_join_on_their_overlap_whatever_lies_outside_it(saved, imported, refused):
    prices = saved(*hourly("price", [0, None, 2, 3, 4]), name="prices.csv")
    frame = imported("--prices", prices, "--wind", saved(*hourly("wind_mw", [30, 40, 50], first=3)))
    assert frame.to_dict("list") == {"price": [3, 4], "wind_mw": [30, 40]}
    assert "dropped 3 hours" in frame.attrs["said"]
    assert "do not overlap" in refused("--prices", prices, "--wind", saved(*hourly("wind_mw", [1], first=9)))


def test_two_files_with_no_zone_are_not_joined_on_a_guess(saved, imported, refused):
    prices = saved(
        "time,price",
        "2022-01-31 00:00,1",
        "2022-01-31 07:00,2",
        *(f"2022-01-31 0{h}:00,9" for h in range(1, 7)),
    )
    wind = saved("time,wind_mw", "2022-01-31 07:00,5", name="wind.csv")
    flags = ["--prices", prices, "--wind", wind]
    assert "--timezone" in (message := refused(*flags)) and "--wind-timezone" in message
    assert imported(*flags, "--timezone", "UTC-7", "--wind-timezone", "UTC").to_numpy().tolist() == [[1, 5]]
    both = saved("time,price,wind_mw", "2022-01-31 07:00,1,5", name="both.csv")
    assert imported("--prices", both, "--wind", both).to_numpy().tolist() == [[1, 5]]


def test_wind_that_looks_like_kw_is_refused_until_its_unit_is_given(saved, imported, refused):
    path = saved(*hourly("wind_mw", [2000, 500]))
    assert "--wind-unit kW or --wind-unit MW" in refused("--wind", path)
    assert imported("--wind", path, "--wind-unit", "MW")["wind_mw"].tolist() == [2000, 500]
    converted = imported("--wind", path, "--wind-unit", "kw")
    assert converted["wind_mw"].tolist() == [2, 0.5]
    assert "Warning" not in converted.attrs["said"]


@pytest.mark.parametrize(
    ("title", "values", "flags", "expected"),
    [
        ("Power (kW)", [1500, -2], [], [1.5, 0]),
        ("wind_mw", [200, 50], ["--wind-capacity", 20], [20, 5]),
        ("wind", [0.5, 0.25], ["--wind-capacity", 20], [10, 5]),
    ],
)
def test_wind_is_converted_and_scaled(saved, imported, title, values, flags, expected):
    assert imported("--wind", saved(*hourly(title, values)), *flags)["wind_mw"].tolist() == expected


def test_curtailment_may_come_from_a_plain_table(saved, imported):
    path = saved(*minutes("wind_mw,solar_mw", ["1,10", "3,30"], 30))
    assert imported("--curtailment", path).to_numpy().tolist() == [[2, 20]]


@pytest.mark.parametrize(
    ("flags", "lines", "message"),
    [
        (["--wind"], hourly("price", [1]), "no column seems to hold wind"),
        (["--wind"], hourly("wind_speed", [1]), "no column seems to hold wind"),
        (["--prices"], hourly("wind_mw", [1]), "no column seems to hold prices"),
        (["--wind"], hourly("wind_mw", [5, -999]), "line 3: 'wind_mw' is negative"),
        (["--prices"], hourly("price", ["", "-"]), "every value is blank"),
        (["--prices"], minutes("price", [1, 2, 3], 1440), "24 hours apart"),
        (["--prices"], minutes("price", [1, 2], 5), "one whole hour"),
        (["--timezone", "Europe/Berln", "--prices"], [""], "Did you mean Europe/Berlin"),
        (["--day-first", "--month-first", "--prices"], [""], "not both"),
        (["--wind-capacity", "nan", "--wind"], [""], "above zero"),
        (["--wind-capacity", "5", "--prices"], [""], "--wind FILE"),
        (["--prices", "a.csv", "--curtailment"], [""], "alone"),
    ],
)
def test_a_wrong_file_or_flag_is_refused(saved, refused, flags, lines, message):
    assert message in refused(*flags, saved(*lines))


def test_the_output_is_a_new_local_csv(saved, command, tmp_path):
    path = saved(*hourly("price", [1]))
    for out, message in (
        (path, "also an input"),
        (tmp_path, "folder"),
        ("s3://b/a.csv", "local"),
        ("a.xlsx", "CSV"),
    ):
        with pytest.raises(InputError, match=message):
            command("import", "--prices", path, "--out", out)


@pytest.mark.parametrize(
    "mine", ["notes", "time,price,remark\n2022-01-31T00:00:00Z,1,mine", "time,price\n31.01.2022 00:00,1"]
)
def test_the_output_replaces_only_an_earlier_import_unless_forced(saved, command, mine):
    path, out = saved(*hourly("price", [1])), saved(mine, name="mine.csv")
    with pytest.raises(InputError, match="--force"):
        command("import", "--prices", path, "--out", out)
    assert out.read_text() == f"{mine}\n"
    command("import", "--prices", path, "--out", out, "--force")
    command("import", "--prices", saved(*hourly("price", [7])), "--out", out)
    assert out.read_text().endswith(",7.0\n")
    with pytest.raises(InputError, match="also an input"):
        command("import", "--prices", out, "--out", out, "--force")
