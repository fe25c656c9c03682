import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from raydispatch.core.errors import InputError, WorkError
from raydispatch.results.reader import Results
from raydispatch.results.records import MAX_SEED, Episode
from raydispatch.results.store import compaction, storage
from raydispatch.results.writer import Writer
from raydispatch.series.model import Series
from tests.results.studies import HOURS, assert_pandas_sees, final, manifest, run, store, whole_runs


def test_an_empty_study_has_its_tables_and_columns(tmp_path):
    results = store(tmp_path, [])
    for table, column in {"runs": "agent.gamma", "episodes": "profit", "steps": "time"}.items():
        assert column in pd.read_parquet(tmp_path / table).columns
        assert column in results.query(f"FROM {table}").columns
    assert {"profit", "share_of_optimum", "share_of_gain"} <= set(results.query("FROM results").columns)


def test_a_run_comes_back_as_it_was_written(tmp_path):
    written = run("../a'b", search="ppo", trial=3, seed=MAX_SEED, node="n1", notes={"rank": [1]})
    results = store(tmp_path, [written, run("no seed", seed=None)])
    assert results.run("../a'b") == replace(written, episodes=(), policy=b"")
    assert results.policy("../a'b") == written.policy
    assert pd.read_parquet(tmp_path / "runs").seed.max() == MAX_SEED
    assert results.query("FROM runs").seed.max() == MAX_SEED
    with pytest.raises(InputError, match="Did you mean no seed"):
        results.run("no sed")


def test_a_retried_run_replaces_its_rows(tmp_path):
    with Writer(tmp_path, driver=True) as writer:
        writer.write_manifest(manifest())
        writer.write_runs([run("a", 1.0), run("b", 2.0)])
        writer.write_run(run("a", 3.0))
        assert whole_runs(Results(tmp_path)) == {"a": 3.0, "b": 2.0}
    assert_pandas_sees(tmp_path, {"a": 3.0, "b": 2.0})
    assert Results(tmp_path).policy("a") == b"policy 3.0"


def test_a_run_that_fails_when_retried_keeps_no_old_episodes(tmp_path):
    results = store(tmp_path, [run("a"), run("a", status="failed", error="\udc80", episodes=[], policy=b"")])
    assert results.query("FROM episodes").empty
    assert results.policy("a") == b""


def test_a_run_gains_a_test_file_once_however_often_it_is_added(tmp_path):
    results = store(tmp_path, [run("a"), run("b")])
    with Writer(tmp_path, driver=True) as writer:
        writer.add_episodes("a", [final(5.0, "test", "later")])
        writer.add_episodes("a", [final(6.0, "test", "later")])
    finals = results.query("SELECT run_id, data, profit FROM results ORDER BY ALL").to_numpy().tolist()
    assert finals == [["a", "later", 6.0], ["a", "year", 1.0], ["b", "year", 1.0]]
    assert len(pd.read_parquet(tmp_path / "steps")) == 9
    assert results.policy("a") == b"policy 1.0"


def test_retired_runs_leave_the_tables_but_are_kept(tmp_path):
    results = store(tmp_path, [run("a", 1.0), run("b", 2.0)])
    with Writer(tmp_path, driver=True) as writer:
        writer.retire(["a", "never stored"])
        writer.retire(["a"])
        assert whole_runs(results) == {"b": 2.0}
    assert_pandas_sees(tmp_path, {"b": 2.0})
    assert_pandas_sees(tmp_path / "retired", {"a": 1.0})
    assert whole_runs(store(tmp_path, [run("a", 4.0)])) == {"a": 4.0, "b": 2.0}


@pytest.mark.parametrize(
    ("values", "kind", "stored"),
    [
        ([3, 5], "BIGINT", [3, 5]),
        ([0, 0.5], "DOUBLE", [0.0, 0.5]),
        ([True, None], "BOOLEAN", [True, None]),
        (["off", "1"], "VARCHAR", ["off", "1"]),
        ([[], [1, 2]], "BIGINT[]", [[], [1, 2]]),
        ([[1], [0.5]], "DOUBLE[]", [[1.0], [0.5]]),
        ([1.5, "auto"], "VARCHAR", ["1.5", "auto"]),
        ([None, 2**70], "VARCHAR", [None, str(2**70)]),
    ],
)
def test_a_setting_has_one_type_in_every_file(tmp_path, values, kind, stored):
    select = 'SELECT "a.b" AS value, typeof("a.b") AS kind FROM runs ORDER BY run_id'
    expected = {"value": stored, "kind": [kind] * 2}
    with Writer(tmp_path) as writer:
        writer.write_manifest(manifest(grid={"a.b": []}))
        for number, value in enumerate(values):
            writer.write_run(run(str(number), settings={"a.b": value}))
        assert Results(tmp_path).query_arrow(select).to_pydict() == expected
    assert pq.read_table(tmp_path / "runs").sort_by("run_id")["a.b"].to_pylist() == stored


def test_a_setting_that_is_varied_later_is_filled_in_for_earlier_runs(tmp_path):
    store(tmp_path, [run("a", settings={"plant.mw": 5, "hours": []})])
    later = run("b", settings={"plant.mw": 7, "hours": []}, varied=["hours"])
    results = store(tmp_path, [later], variants={"big": {"plant.mw": 7}})
    assert list(pd.read_parquet(tmp_path / "runs").sort_values("run_id")["plant.mw"]) == [5, 7]
    assert results.query_arrow("SELECT hours FROM runs")["hours"].to_pylist() == [[], []]


def test_a_setting_never_hides_a_column_or_a_metric(tmp_path):
    results = store(
        tmp_path, [run("a", settings={"seed": 9, "profit": 8})], grid={"seed": [9], "profit": [8]}
    )
    row = results.query("FROM results").iloc[0]
    assert (row["seed"], row["settings.seed"], row["profit"], row["settings.profit"]) == (1, 9, 1.0, 8)


def test_pandas_sees_columns_that_only_some_runs_have(tmp_path):
    zoned = Episode(split="train", data="year", metrics={"profit": math.inf}, steps={"zone": np.array(["x"])})
    store(tmp_path, [])
    for each in (run("a"), run("b", episodes=[final(1.0, bound=2.0)]), run("c", episodes=[zoned])):
        with Writer(tmp_path) as writer:
            writer.write_run(each)
    episodes = pd.read_parquet(tmp_path / "episodes").set_index("run_id")
    assert episodes.bound["b"] == 2.0 and math.isnan(episodes.profit["c"])
    assert list(pd.read_parquet(tmp_path / "steps").zone.dropna()) == ["x"]


def test_data_and_documents_come_back_the_same(tmp_path):
    zones = {"price": np.arange(6.0), "zone": np.repeat(["north", "south"], 3)}
    series = [
        Series("plain", HOURS, {"price": np.array([1.0, -0.0, 3.5])}),
        Series("zones", np.tile(HOURS, 2), zones),
        Series("zones-timed-once", HOURS, zones),
        Series("rows", HOURS[:0], {"speed": np.ones(2)}),
    ]
    with Writer(tmp_path) as writer:
        files = [writer.store_series("train", each) for each in series]
        files.append(writer.store_file("model", "fit", b"\x00raw"))
        writer.write_manifest(manifest(data=files))
        writer.write_document("winners", [{"trial": 3}])
    results = Results(tmp_path)
    *copies, raw = results.manifest.data
    assert [(s.name, s.digest) for s in map(results.series, copies)] == [(s.name, s.digest) for s in series]
    assert results.file(raw) == b"\x00raw"
    assert (results.document("winners"), results.document("job")) == ([{"trial": 3}], None)


def test_each_run_is_copied_a_bounded_number_of_times(tmp_path, monkeypatch):
    monkeypatch.setattr(compaction, "FAN_IN", 4)
    monkeypatch.setattr(compaction, "FULL_RUNS", 16)
    with Writer(tmp_path, driver=True) as writer:
        writer.write_manifest(manifest())
        for number in range(70):
            writer.write_run(run(str(number), episodes=[], policy=b""))
    footers = [pq.read_metadata(path).metadata[b"raydispatch"] for path in tmp_path.glob("runs/part*")]
    assert len(footers) == 5
    assert max(json.loads(footer)["generation"] for footer in footers) == 2
    assert len(pd.read_parquet(tmp_path / "runs")) == 70


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    results = store(tmp_path, [run("a")])
    monkeypatch.setattr(storage, "FORMAT", 0)
    for attempt in (lambda: Results(tmp_path), lambda: Writer(tmp_path), results.runs):
        with pytest.raises(InputError, match=r"format 1, from a newer raydispatch.*Upgrade"):
            attempt()


@pytest.mark.parametrize("table", ["runs", "episodes"])
def test_a_damaged_file_is_named(tmp_path, table):
    results = store(tmp_path, [run("a")])
    (path,) = tmp_path.glob(f"{table}/part*")
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(WorkError, match=str(path)):
        results.query("FROM results")
