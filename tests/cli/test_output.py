import csv
import io
import json
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import raydispatch
from raydispatch.cli.output import print_object, print_rows
from tests.results.studies import store

FRAME = pd.DataFrame(
    {
        "variant": ["=1+1", "[red]-x[/red]\x1b"],
        "profit": [-(0.1 + 0.2), np.nan],
        "seed": pd.array([2**62 + 1, None], "Int64"),
        "time": pd.to_datetime(["2022-01-01T05:00Z", None]),
        "final": [True, False],
        "hours": [np.array([1, 2]), np.array([], int)],
    }
)
every_kind = pytest.mark.parametrize(
    "rows", [FRAME, pa.Table.from_pandas(FRAME), FRAME.to_dict("records")], ids=["pandas", "arrow", "list"]
)


@every_kind
def test_json_is_strict_and_exact(rows, capsys):
    print_rows(rows, "json")
    assert [list(row.values()) for row in json.loads(capsys.readouterr().out)] == [
        ["=1+1", -0.30000000000000004, 2**62 + 1, "2022-01-01T05:00:00Z", True, [1, 2]],
        ["[red]-x[/red]\x1b", None, None, None, False, []],
    ]


@every_kind
def test_csv_keeps_formulas_as_text_and_numbers_as_numbers(rows, capsys):
    print_rows(rows, "csv")
    first, second = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert (first["variant"], first["profit"], first["seed"]) == (
        "'=1+1",
        "-0.30000000000000004",
        str(2**62 + 1),
    )
    assert (second["profit"], second["time"], first["hours"]) == ("", "", "[1, 2]")


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_wide_table_loses_nothing(is_terminal, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
    print_rows(FRAME, "table")
    printed = capsys.readouterr().out
    for text in (*FRAME.columns, "[red]-x[/red]\\x1b", str(2**62 + 1), "2022-01-01T05:00:00Z"):
        assert text in printed
    assert ("row 2 of 2" in printed) == is_terminal


def test_no_rows_and_repeated_names_are_still_valid_json(capsys):
    print_rows(FRAME[:0], "json")
    assert json.loads(capsys.readouterr().out) == []
    print_rows(pa.table([[1], [Decimal(2)]], names=["x", "x"]), "json")
    assert json.loads(capsys.readouterr().out) == [{"x": 1, "x_1": 2}]


def test_intervals_and_times_beyond_the_calendar_are_written_as_sql_has_them(tmp_path, capsys):
    known = {
        "INTERVAL '1 month 2 days 1.5 seconds'": "1 month 2 days 00:00:01.500000",
        "-INTERVAL 26 HOUR": "-26:00:00",
        "[INTERVAL 1 DAY]": ["1 day"],
        "'infinity'::TIMESTAMPTZ": "infinity",
        "{'ends': ['-infinity'::DATE, '2022-01-01'::DATE]}": {"ends": ["-infinity", "2022-01-01"]},
        "'12000-01-01'::DATE": "12000-01-01",
    }
    print_rows(store(tmp_path, []).query_arrow(f"SELECT {', '.join(known)}"), "json")
    assert list(json.loads(capsys.readouterr().out)[0].values()) == list(known.values())


def test_an_object_in_each_format(capsys):
    record = {"profit": np.float64(18_550_000.126), "bound": np.inf, "starts": np.int64(3)}
    print_object(record, "json")
    assert json.loads(capsys.readouterr().out) == {"profit": 18_550_000.126, "bound": None, "starts": 3}
    print_object(record, "csv")
    assert capsys.readouterr().out == "profit,bound,starts\n18550000.126,,3\n"
    print_object(record, "table")
    assert capsys.readouterr().out == "profit  18,550,000.13\nbound\nstarts  3\n"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
@pytest.mark.parametrize("rows", [1, 100_000], ids=["as it ends", "as it prints"])
def test_a_full_disk_under_the_output_is_named(rows, tmp_path):
    command = [sys.executable, "-m", "raydispatch", "query", store(tmp_path, []).out, f"FROM range({rows})"]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert done.stderr.startswith("Error: Can't write the output: No space left on device.")


def test_the_version_is_printed(cli):
    assert cli("--version").stdout == f"raydispatch {raydispatch.__version__}\n"
