"""A finished study opens in any reader of Parquet, with no options."""

import duckdb
import pandas as pd
import polars
import pyarrow.parquet
import pytest

from raydispatch.results.records import Episode, LogEntry
from raydispatch.results.store.columns import FIXED
from raydispatch.results.writer import Writer
from tests.results.studies import HOURS, final, run, store

READERS = {
    "pandas": lambda folder: pd.read_parquet(folder).to_dict("records"),
    "pyarrow": lambda folder: pyarrow.parquet.read_table(folder).to_pylist(),
    "polars": lambda folder: polars.read_parquet(folder).to_dicts(),
    "duckdb": lambda folder: duckdb.sql(f"FROM '{folder}/*.parquet'").to_arrow_table().to_pylist(),
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Several commands stored its runs, with columns that others lack, or have in another type or order."""
    out = tmp_path_factory.mktemp("study")
    results = store(out, [run("a")], metrics=("profit", "payback_years"))
    steps = {"level": [1, 2, 3], "profit": [1, 2, 3], "time": HOURS}
    odd = Episode(split="test", data="next", env_steps=20, metrics={"wear": 2.0, "profit": 1.0}, steps=steps)
    for later in (
        run("b", episodes=[odd], diagnostics=[{"env_steps": 4, "own": 0.5}], log=[LogEntry("stdout", "Hi.")]),
        run("c", episodes=[final(3.0, gas=1.0)], diagnostics=[{"env_steps": 4, "entropy": 1.0}]),
        run("d", status="failed", episodes=[], settings={"agent.gamma": 1, "unset": None}, varied=["unset"]),
    ):
        with Writer(out) as writer:
            writer.write_run(later)
    return results


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("table", FIXED)
def test_it_gives_every_row_and_column_of_a_table(results, table, reader):
    rows, expected = READERS[reader](f"{results.out}/{table}"), results.query(f"FROM {table}")
    assert sorted(row["run_id"] for row in rows) == sorted(expected.run_id)
    assert set(rows[0]) == set(expected) - {"study"}
    for column in {"wear", "own", "level"} & set(expected):
        assert pd.DataFrame(rows)[column].sum() == expected[column].sum() > 0
