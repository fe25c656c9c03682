"""Each publisher's habits on a few invented lines, then the real downloads."""

import zipfile

import pandas as pd
import pytest

NYISO = "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)"
ENTSOE = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period,Intraday Price (EUR/MWh)"
CAISO = "Date,Hour,Interval,Wind Curtailment,Solar Curtailment"
QUARTERS = ("00", "15", "30", "45")


def aeso(day, *hours):
    rows = [f'"{day} {hour}","{price}","9.5"' for price, hour in enumerate(hours, 1)]
    return ["Pool Price", "", '""', "Date (HE),Price ($),30Ravg ($)", *rows]


def old_entsoe(clock, day, *hours):
    rows = [f'"{day} {hour:02}:00 - {day} {hour + 1:02}:00","{price}","EUR"' for hour, price in hours]
    return [f'"MTU ({clock})","Day-ahead Price [EUR/MWh]","Currency","BZN|PL"', *rows]


def new_entsoe(*rows):
    return [ENTSOE, *(f"{start} - {end},BZN|DK2,Without sequence,{price},," for start, end, price in rows)]


def quarters(day, hour, zone=""):
    ends = [f"{hour:02}:{minute}" for minute in QUARTERS[1:]] + [f"{hour + 1:02}:00"]
    return [
        (f"{day} {hour:02}:{start}{zone}", f"{day} {end}") for start, end in zip(QUARTERS, ends, strict=True)
    ]


CASES = {
    "AESO in spring": (aeso("03/12/2023", "01", "03", "04"), "2023-03-12T07", [1, 2, 3]),
    "AESO in autumn": (aeso("11/05/2023", "01", "02", "02*", "03"), "2023-11-05T06", [1, 2, 3, 4]),
    "AESO under the old rules": (aeso("10/29/2000", "02", "02*", "03"), "2000-10-29T07", [1, 2, 3]),
    "AESO from the starred hour": (aeso("11/05/2023", "02*", "03"), "2023-11-05T08", [1, 2]),
    "AESO at midnight": (aeso("01/02/2023", "23", "24"), "2023-01-03T05", [1, 2]),
    "ENTSO-E in spring": (
        old_entsoe("CET/CEST", "26.03.2023", (1, 1), (2, ""), (3, 2)),
        "2023-03-26T00",
        [1, 2],
    ),
    "ENTSO-E in autumn": (
        old_entsoe("CET", "29.10.2023", (2, 1), (2, 2), (3, 3)),
        "2023-10-29T00",
        [1, 2, 3],
    ),
    "ENTSO-E in UTC": (old_entsoe("UTC", "01.07.2023", (1, 1)), "2023-07-01T01", [1]),
    "ENTSO-E in the east": (old_entsoe("EET/EEST", "01.07.2023", (4, 1)), "2023-07-01T01", [1]),
    "ENTSO-E with a long hour": (
        new_entsoe(
            ("30/03/2025 01:00:00", "30/03/2025 03:00:00 ", -1), ("30/03/2025 03:00", "30/03/2025 04:00", 2)
        ),
        "2025-03-30T00",
        [-1, 2],
    ),
    "ENTSO-E going over to quarter-hours": (
        new_entsoe(
            ("30/09/2025 23:00", "01/10/2025 00:00", 9),
            *((*times, price) for price, times in enumerate(quarters("01/10/2025", 0))),
        ),
        "2025-09-30T21",
        [9, 1.5],
    ),
    "ENTSO-E with labelled quarter-hours in autumn": (
        new_entsoe(
            *((*times, 1) for times in quarters("26/10/2025", 2, " (CEST)")),
            *((*times, 2) for times in quarters("26/10/2025", 2, " (CET)")),
            *((*times, 3) for times in quarters("26/10/2025", 3)),
        ),
        "2025-10-26T00",
        [1, 2, 3],
    ),
    "ENTSO-E with two auctions": (
        [
            ENTSOE,
            *(f"01/02/2025 01:00 - 01/02/2025 02:00,BZN|AT,Sequence Sequence {n},{n},,77" for n in (2, 1)),
        ],
        "2025-02-01T00",
        [1],
    ),
    "SMARD in its older layout": (
        [
            "Datum;Uhrzeit;Polen[€/MWh];DE/AT/LU[€/MWh]",
            "01.07.2021;02:00;1.234,5;-",
            "01.07.2021;03:00;1.200;-",
        ],
        "2021-07-01T00",
        [1234.5, 1200],
    ),
    "SMARD with quarter-hours in autumn": (
        [
            "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen",
            *(f"{start};{end};{price},5" for price in (1, 2) for start, end in quarters("26.10.2025", 2)),
        ],
        "2025-10-26T00",
        [1.5, 2.5],
    ),
    "SMARD in English": (
        [
            "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions",
            "Jul 1, 2024 12:00 AM;Jul 1, 2024 1:00 AM;1,234",
        ],
        "2024-06-30T22",
        [1234],
    ),
    "NYISO in autumn": (
        [NYISO, *(f"11/05/2023 0{hour}:00,WEST,1,{price},0" for price, hour in enumerate((0, 1, 1, 2)))],
        "2023-11-05T04",
        [0, 1, 2, 3],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_an_export_is_recognised_with_its_clock(saved, imported, case):
    lines, first, prices = CASES[case]
    frame = imported("--prices", saved(*lines))
    assert (frame.index[0], frame["price"].tolist()) == (f"{first}:00:00Z", prices)
    assert f"an export from {case.split()[0]}" in frame.attrs["said"]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(("day", "hours"), [("2023-11-05", 25), ("2023-03-12", 23), ("2023-07-01", 24)])
def test_nyiso_real_time_stamps_end_their_intervals(saved, imported, day, hours, newest_first):
    starts = pd.date_range(day, periods=12 * hours, freq="5min", tz="America/New_York")
    rows = [
        f"{start + pd.Timedelta(minutes=5):%m/%d/%Y %H:%M:%S},{zone},1,{index // 12 + more},0"
        for index, start in enumerate(starts)
        for zone, more in (("N.Y.C.", 0), ("WEST", 100))
    ]
    frame = imported("--prices", saved(NYISO, *rows[:: -1 if newest_first else 1]), "--zone", "nyc")
    assert (pd.Timestamp(frame.index[0]), frame["price"].tolist()) == (starts[0], list(range(hours)))


def test_nyisos_extra_dispatches_count_by_their_length(saved, imported):
    rows = [f"07/01/2023 00:{minute:02}:00,WEST,1,0,0" for minute in range(5, 60, 5)]
    rows += ["07/01/2023 00:56:00,WEST,1,600,0", "07/01/2023 01:00:00,WEST,1,0,0"]
    assert imported("--prices", saved(NYISO, *rows))["price"].tolist() == [10]


def test_a_zip_of_days_is_joined(imported, tmp_path):
    with zipfile.ZipFile(tmp_path / "month.zip", "w") as archive:
        for day in (2, 1):
            rows = [f"02/0{day}/2023 {hour:02}:00,WEST,1,{day},0" for hour in range(24)]
            archive.writestr(f"{day}.csv", "\n".join([NYISO, *rows]))
    assert imported("--prices", tmp_path / "month.zip")["price"].tolist() == [1] * 24 + [2] * 24


def test_a_zone_is_picked_by_name_and_never_by_chance(saved, imported, refused):
    titles = ("∅ Anrainer DE/LU", "Deutschland/Luxemburg", "Dänemark 1", "Dänemark 2")
    header = "Datum;Uhrzeit;" + ";".join(f"{title}[€/MWh]" for title in titles)
    path = saved(header, "01.07.2021;02:00;1;2;3;4")
    assert "line 1: there are 4 zones. Pick one with --zone" in refused("--prices", path)
    assert "not one of its zones" in refused("--prices", path, "--zone", "Dänemark")
    for zone, price in (("DE-LU", 2), ("deutschland/luxemburg", 2), ("danemark 2", 4)):
        assert imported("--prices", path, "--zone", zone)["price"].tolist() == [price]


def test_two_zones_or_currencies_are_not_joined(saved, refused):
    poland = saved(*old_entsoe("UTC", "01.07.2023", (1, 1)), name="poland.csv")
    denmark = saved(*new_entsoe(("01/07/2023 04:00", "01/07/2023 05:00", 1)))
    assert "its zone is 'DK2'" in refused("--prices", poland, denmark)
    mixed = saved(poland.read_text() + '"01.07.2023 02:00 - 01.07.2023 03:00","4","PLN"')
    assert "line 3: the currency changes" in refused("--prices", mixed)


def test_ninja_is_converted_from_kw_and_scaled_by_its_stated_capacity(saved, imported, refused):
    lines = ['# {"params": {"capacity": "2000"}}', "time,local_time,electricity,wind_speed"]
    lines += ["2022-07-01 00:00,2022-07-01 02:00,1000.5,9.1", "2022-07-01 01:00,2022-07-01 03:00,500,7.2"]
    path = saved("# Renewables.ninja Wind power (Point API)", *lines)
    assert imported("--wind", path)["wind_mw"].to_dict() == {
        "2022-07-01T00:00:00Z": 1.0005,
        "2022-07-01T01:00:00Z": 0.5,
    }
    assert imported("--wind", path, "--wind-capacity", 20)["wind_mw"].tolist() == [10.005, 5]
    assert "weather, not power" in refused("--wind", path, "--wind-column", "wind_speed")
    assert "no column seems to hold wind" in refused("--wind", saved("# Renewables.ninja Solar PV", *lines))


def test_ninjas_country_files_hold_capacity_factors(saved, imported):
    path = saved("# Renewables.ninja Wind", "time,national,offshore", "2019-01-01 00:00:00,0.25,0.5")
    assert imported("--wind", path, "--wind-capacity", 40)["wind_mw"].tolist() == [10]


def test_generation_reports_give_wind(saved, imported, refused):
    header = (
        "Datum von;Datum bis;Wind Offshore [MWh] Originalauflösungen;Wind Onshore [MWh] Originalauflösungen"
    )
    smard = saved(header, *(f"{start};{end};5;1.000" for start, end in quarters("01.07.2023", 2)))
    assert "--wind-column" in refused("--wind", smard)
    assert imported("--wind", smard, "--wind-column", "wind onshore")["wind_mw"].tolist() == [4000]
    rows = [f"01/07/2023 00:00 - 01/07/2023 01:00,BZN|PL,{rest}" for rest in ("Solar,1", "Wind Onshore,2")]
    entsoe = saved("MTU (UTC),Area,Production Type,Generation (MW)", *rows)
    assert imported("--wind", entsoe)["wind_mw"].tolist() == [2]


def test_caisos_unlisted_intervals_are_zero_and_its_reasons_add_up(saved, imported):
    rows = ["13/07/2022,13,1,,120,Local", "13/07/2022,13,1,24,60,System", "14/07/2022,24,12,12,,Local"]
    frame = imported("--curtailment", saved(CAISO + ",Reason", *rows))
    assert (list(frame), len(frame), frame.index[0]) == (["wind_mw", "solar_mw"], 48, "2022-07-13T07:00:00Z")
    assert frame[frame.any(axis=1)].T.to_dict("list") == {
        "2022-07-13T19:00:00Z": [2, 15],
        "2022-07-15T06:00:00Z": [1, 0],
    }


@pytest.mark.parametrize("second", [2, 25])
def test_caisos_long_day(saved, imported, second):
    rows = [f"2020-11-01,{hour},1,{12 * power}," for power, hour in enumerate((1, 2, second, 3), 1)]
    assert imported("--curtailment", saved(CAISO, *rows))["wind_mw"].tolist() == [1, 2, 3, 4] + [0] * 21


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["01/02/2020,9,1,5,"], "line 2: the date '01/02/2020' is ambiguous"),
        (["2020-02-01,9,13,5,"], "line 2: the interval is '13'"),
        (["2020-02-01,25,1,5,"], "line 2: hour 25"),
        (["2020-02-01,9,1,-5,"], "line 2: 'Wind Curtailment' is negative"),
        (["2020-02-01,9,1,5,"] * 2, "line 3: duplicate time"),
        (["2020-02-01,9,1,5,", "2021-02-01,9,1,5,"], "line 3: a gap of 366 days"),
    ],
)
def test_faults_in_caisos_rows_are_named(saved, refused, rows, message):
    assert message in refused("--curtailment", saved(CAISO, *rows))


@pytest.mark.parametrize(
    ("name", "zone", "hours", "first", "mean"),
    [
        ("aeso-pool-price-2022.csv", None, 8760, "2022-01-01T07", 162.46),
        ("aeso-pool-price-2023-unfinished.csv", None, 6878, "2023-01-01T07", 147.77),
        ("entsoe-poland-2022.csv", None, 8760, "2021-12-31T23", 166.72),
        ("entsoe-denmark-2025.csv", None, 2567, "2024-12-31T23", 95.42),
        ("smard-2022-week.csv", "Deutschland/Luxemburg", 168, "2021-12-31T23", 118.44),
        ("smard-2023-two-days.xlsx", "Deutschland/Luxemburg", 48, "2022-12-31T23", 69.37),
        ("nyiso-zones-2017-01-01.csv", "N.Y.C.", 24, "2017-01-01T05", 32.07),
        ("ninja-wind-2022.csv", None, 8760, "2022-01-01T00", 1270.34),
    ],
)
def test_real_exports_give_their_known_figures(shared, imported, name, zone, hours, first, mean):
    flag, scale = ("--wind", 1000) if "wind" in name else ("--prices", 1)
    frame = imported(flag, shared(f"exports/{name}"), *(("--zone", zone) if zone else ()))
    assert (len(frame), frame.index[0]) == (hours, f"{first}:00:00Z")
    assert frame.iloc[:, 0].mean() * scale == pytest.approx(mean, abs=0.005)


def test_aesos_year_equals_the_papers_prices(shared, imported):
    ours = imported("--prices", shared("exports/aeso-pool-price-2022.csv"))["price"]
    theirs = pd.read_csv(shared("data/alberta-2022.csv"), index_col="time")["price"]
    ours, theirs = ours.align(theirs, join="inner")
    assert len(ours) == 8753
    assert ours.tolist() == theirs.tolist()


def test_caisos_year_matches_a_fixed_clock_in_winter_and_leads_it_in_summer(shared, imported):
    ours = imported("--curtailment", shared("exports/caiso-curtailment-2020.csv"))
    fixed = pd.read_csv(shared("data/caiso-2020.csv"), index_col="time")
    assert ours.sum().tolist() == pytest.approx([90_276, 1_497_215], abs=1)
    for start, stop, shift in (("2020-01", "2020-03-08", 0), ("2020-03-09", "2020-11", -1)):
        assert (ours - fixed.shift(shift))[start:stop].abs().max().max() < 0.06


def test_caisos_workbook_is_read_from_its_curtailments_sheet(imported, tmp_path):
    when = {"Date": [pd.Timestamp("2022-02-01 08:00")], "Hour": [1], "Interval": [1]}
    with pd.ExcelWriter(tmp_path / "year.xlsx") as book:
        for sheet, values in (
            ("Production", {"Wind": 900, "Solar": 900}),
            ("Curtailments", {"Wind Curtailment": 12, "Solar Curtailment": 1.236}),
        ):
            pd.DataFrame(when | values).to_excel(book, sheet_name=sheet, index=False)
    frame = imported("--curtailment", tmp_path / "year.xlsx")
    assert frame.loc["2022-02-01T08:00:00Z"].tolist() == [1, 0.103]
