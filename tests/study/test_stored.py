from pathlib import Path

import pytest
from onnx import TensorProto, helper

from raydispatch import Controller
from raydispatch.core.errors import InputError
from raydispatch.results.reader import Results
from raydispatch.study import api, single, stored
from tests.conftest import ROOT


def test_a_run_stays_good_after_more_trials_have_retired_it(bench, study):
    def search(trials):
        keys = {"trials": trials, "confirm": {"top": 0}, "prune": False, "start": [{"x": 0.1}]}
        study(search=keys | {"space": {"x": [0.1, 0.7]}}, ablation={"seeds": 1})
        return bench.runs("stage = 'ablation'").run_id[0]

    first = search(1)
    profit = stored.evaluate("out", first, Path("a.csv"))["profit"]
    assert search(2) != first
    assert stored.evaluate("out", first, Path("a.csv"))["profit"] == profit
    assert single.rerun("out", first, "again", [])[0].episodes[-1].metrics["profit"] == profit
    stored.export("out", first, Path("policy"))
    assert Path("policy").read_bytes() == b"exported " + Results("again").policy(first)


def model(operation):
    ends = [[helper.make_tensor_value_info(name, TensorProto.FLOAT, [1])] for name in "xy"]
    graph = helper.make_graph([helper.make_node(operation, ["x"], ["y"])], "policy", *ends)
    return helper.make_model(graph).SerializeToString()


def test_export_replaces_only_an_export_unless_forced_and_never_an_input(bench, monkeypatch):
    run_id = api.train(bench.experiment(), "out", progress=False).run_id
    monkeypatch.setattr("hill.Hill.export", lambda *_: model("Relu"))
    Path("old.onnx").write_bytes(model("Abs"))
    stored.export("out", run_id, Path("old.onnx"))
    with pytest.raises(InputError, match="--force"):
        stored.export("out", run_id, Path("t.csv"))
    assert Path("t.csv").read_text().startswith("time")
    stored.export("out", run_id, Path("t.csv"), force=True)
    assert Path("t.csv").read_bytes() == Path("old.onnx").read_bytes() == model("Relu")
    for name in ("a.csv", "out/manifest.json"):
        with pytest.raises(InputError, match="is also an input"):
            stored.export("out", run_id, Path(name), force=True)


def test_a_study_has_an_id_of_its_own(bench, study):
    study(ablation={"seeds": 1})
    first = Results("out").manifest.id
    study(ablation={"seeds": 2})
    single.rerun("out", bench.runs().run_id[0], "again", [])
    assert first and Results("out").manifest.id == first != Results("again").manifest.id


def test_a_run_that_had_a_gpu_is_repeated_without_one(bench, monkeypatch, capsys):
    run_id = api.train(bench.experiment(), "out", progress=False).run_id
    manifest = Path("out/manifest.json")
    manifest.write_text(manifest.read_text().replace('"gpus": 0.0', '"gpus": 1.0'))
    given, perform = [], single.perform
    monkeypatch.setattr(single, "has_gpu", lambda: False)
    monkeypatch.setattr(single, "perform", lambda *work: given.append(work[2].gpus) or perform(*work))
    assert single.rerun("out", run_id, "again", [])[0].status == "done"
    assert given == [0] and "runs on the CPU" in capsys.readouterr().err


def test_train_says_which_of_the_grids_values_it_takes(bench, capsys):
    path = bench.experiment(ablation={"grid": {"x": [0.1, 0.2], "bonus": [1, 2]}})
    api.train(path, "out", overrides=["bonus=2"])
    assert "not the grid: it has x=0.5." in capsys.readouterr().err
    with pytest.warns(UserWarning, match="not the grid"):
        api.train(path, "out", progress=False)


def test_a_plant_goes_on_deciding_by_a_run_that_is_retired(tmp_path):
    week = ROOT / "data" / "week.csv"
    experiment = {"data": {"train": week}, "settings": {"agent": {"steps": 512, "hidden": [8]}}}
    run_id = api.train(experiment, tmp_path, progress=False).run_id

    def decision():
        return Controller(tmp_path, run_id).decide(week, battery_soc=0.5, gas_lb=0, turbine_hours=0)

    before = decision()
    assert stored.retire(tmp_path, [run_id]) == 1 and decision() == before
