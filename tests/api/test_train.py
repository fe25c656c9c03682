import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import raydispatch
from tests.conftest import ROOT

WEEK = ROOT / "data" / "week.csv"
PUMP = {"system": "own_pump:Pump", "data": {"train": str(WEEK)}}


@pytest.fixture(autouse=True)
def pump_is_importable(monkeypatch, tmp_path_factory):
    """Under a name of its own, since other tests in this process import another `pump`."""
    folder = tmp_path_factory.mktemp("system")
    shutil.copy(Path(__file__).parent / "released" / "pump.py", folder / "own_pump.py")
    monkeypatch.syspath_prepend(folder)


def test_a_mapping_and_a_dataframe_give_the_run_that_texts_and_a_file_give(tmp_path):
    texts = raydispatch.train(
        PUMP, tmp_path / "a", seed=4, overrides=["guesses=30", "stride=9", "shortfall_cost=1e-7"]
    )
    values = {"guesses": np.int64(30), "stride": 9, "shortfall_cost": 1e-7}
    frame = raydispatch.train(
        PUMP, tmp_path / "b", seed=4, overrides=values, data={"train": pd.read_csv(WEEK)}
    )
    assert texts.runs()[0].settings == frame.runs()[0].settings == values
    assert [each.query("SELECT seed, data FROM results").to_numpy().tolist() for each in (texts, frame)] == [
        [[4, "week"]],
        [[4, "train"]],
    ]
    assert texts.policy(texts.runs()[0].run_id) == frame.policy(frame.runs()[0].run_id)


def test_a_mapping_may_hold_a_path_and_a_wrong_value_is_named(tmp_path):
    results = raydispatch.train(PUMP, tmp_path, overrides={"data.test": ROOT / "data" / "day.csv"})
    assert list(results.table().data) == ["week", "day"]
    with pytest.raises(raydispatch.InputError, match="guesses"):
        raydispatch.train(PUMP, tmp_path, overrides={"guesses": "many"})


def test_a_failed_run_is_stored_and_raises(tmp_path, monkeypatch):
    monkeypatch.setattr("own_pump.Pump.run", lambda *_: 1 / 0)
    with pytest.raises(raydispatch.WorkError, match="division by zero"):
        raydispatch.train(PUMP, tmp_path)
    assert [run.status for run in raydispatch.Results(tmp_path).runs()] == ["failed"]


def test_numpy_values_and_a_pandas_series_are_taken(tmp_path):
    values = {"guesses": np.int32(30), "shortfall_cost": np.float32(0.1)}
    run = raydispatch.train(
        PUMP | {"seed": np.uint8(1)}, tmp_path, seed=np.int64(3), overrides=values
    ).runs()[0]
    assert (run.seed, run.settings["guesses"], run.settings["shortfall_cost"]) == (3, 30, 0.1)
    prices = pd.read_csv(WEEK, index_col="time")["price"]
    for arguments, words in (
        ({"seed": 1.5}, "seed should be a whole number"),
        ({"data": {"train": prices.to_numpy()}}, "takes files or pandas DataFrames"),
        ({"overrides": {"data.train": prices.to_frame()}}, "Give it as data="),
    ):
        with pytest.raises(raydispatch.InputError, match=words):
            raydispatch.train(PUMP, tmp_path, **arguments)
    with pytest.raises(raydispatch.InputError, match="Give a DataFrame with price, wind_mw"):
        raydispatch.train("quickstart", tmp_path / "plant", data={"train": prices})
