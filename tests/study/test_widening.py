"""`resume OUT`, and searches that grow."""

import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import raydispatch
from raydispatch.core.errors import InputError
from raydispatch.results.reader import Results
from raydispatch.search.optimiser import Optimiser
from raydispatch.study import api, resuming

LOW = {"x": {"low": 0, "high": 0.4}}
SEARCH = {"trials": 4, "confirm": {"top": 1, "seeds": 1}, "space": LOW}
STUDY = {"search": SEARCH, "ablation": {"seeds": 1}, "baselines": ["summit"]}
COLUMNS = ["run_id", "status", "seconds", "settings"]


def resume(bench, *overrides):
    bench.log_file.unlink(missing_ok=True)
    return api.resume(bench.out, overrides=overrides)


def test_a_search_widened_from_12_trials_to_40_keeps_the_first_12(bench, study, monkeypatch):
    study(**STUDY | {"search": SEARCH | {"trials": 12}})
    first, earlier = bench.runs("stage = 'search'")[COLUMNS], bench.runs("stage = 'ablation'").x[0]
    shown, propose = [], Optimiser.proposals
    monkeypatch.setattr(Optimiser, "proposals", lambda *args: shown.append([*args[0].runs]) or propose(*args))
    assert resume(bench, "search.trials=40", "search.space.x.high=1") is None
    assert bench.runs("stage = 'search' AND trial < 12")[COLUMNS].equals(first)
    assert list(bench.runs("stage = 'search'").trial) == list(range(40))
    assert [run.trial for run in shown[0] if run.ended] == list(range(12))
    assert len(bench.log()) == 28 + 1 + 1
    [ablated] = bench.runs("stage = 'ablation'").x
    assert earlier <= 0.4 and ablated == bench.winners()["walk"]["settings"]["x"] == pytest.approx(
        0.7, abs=0.05
    )
    resume(bench)
    assert not bench.log()


def test_a_winner_that_stays_keeps_its_ablation_through_more_choices_and_a_new_key(bench, study):
    search = SEARCH | {"trials": 2, "space": {"x": [0.7, 0.1]}}
    study(**STUDY | {"search": search})
    ablation = bench.runs("stage = 'ablation'")[COLUMNS]
    study(**STUDY | {"search": search | {"trials": 9, "space": {"x": [0.2, 0.1, 0.7], "bonus": [-5, 0]}}})
    trials = bench.runs("stage = 'search'")
    assert sorted(zip(trials.x, trials.bonus, strict=True)) == [
        (x, b) for x in (0.1, 0.2, 0.7) for b in (-5, 0)
    ]
    assert len(bench.log()) == 4
    assert bench.runs("stage = 'ablation'")[COLUMNS].equals(ablation)


def test_a_narrower_space_is_refused_by_name_and_changes_nothing(bench, study, capsys):
    space = LOW | {"bonus": [0, 1], "steps": {"low": 10, "high": 30, "step": 10}}
    study(search=SEARCH | {"space": space})
    manifest = (bench.out / "manifest.json").read_text()
    for override, named in {
        "x.low=0.1": "x.low: was 0.0, now 0.1, which is narrower",
        "x=[0, 0.4]": "x: was {",
        "bonus=[1, 2]": "bonus: was [0.0, 1.0], now [1.0, 2.0], which is narrower",
        "bonus=null": "bonus: was removed",
        "steps.step=20": "steps: was {",
        "x.when={bonus: 1}": "x.when: was {}",
        "height=[1, 2]": "height: was added without 100, which the stored trials have",
    }.items():
        with pytest.raises(InputError) as refusal:
            resume(bench, f"search.space.{override}")
        assert f"search.space.{named}" in str(refusal.value)
    assert (bench.out / "manifest.json").read_text() == manifest
    resume(bench, "search.space.steps.step=5")
    assert "The space is wider, but search.trials is the same" in capsys.readouterr().err


def test_resume_needs_no_experiment_data_or_code_but_what_out_holds(bench, study, monkeypatch, capsys):
    hill = Path(__file__).with_name("hill.py").read_text()
    (bench.folder / "code").mkdir()
    (bench.folder / "code/knoll.py").write_text(hill)
    monkeypatch.syspath_prepend(bench.folder / "code")
    keys = STUDY | {"system": "knoll:Hill", "data": {"train": "a.csv", "validate": "v.csv", "test": "t.csv"}}
    study(**keys, out="unbroken")
    with pytest.raises(KeyboardInterrupt):
        study(**keys, stop_after=2, out="elsewhere")
    study(out="patch-the-loop-without-a-stop")
    shutil.move("elsewhere", bench.out)
    shutil.rmtree("code")
    for file in [*bench.folder.glob("*.csv"), bench.folder / "hill.yaml"]:
        file.unlink()
    del sys.modules["knoll"]
    results = raydispatch.resume(bench.out)
    assert "Using the study's copy of your code: knoll." in capsys.readouterr().err
    assert bench.profits() == bench.profits("unbroken")
    assert (bench.out / "report.html").exists() and "code-changed" not in set(results.cautions().kind)


def test_resume_takes_up_dataframes_and_folds_and_new_test_files(bench, study):
    frame = pd.read_csv("a.csv", index_col="time")
    study(ablation={"seeds": 1}, frames={"train": frame})
    resume(bench, "ablation.seeds=2", "data.test=t.csv")
    assert (
        len(bench.log()) == 1 and sorted(data for _, data, _ in bench.profits()) == ["t"] * 2 + ["train"] * 2
    )

    shutil.rmtree(bench.out)
    hours = pd.date_range("2022-01-01", "2022-03-31 23:00", freq="h", tz="UTC", name="time")
    pd.DataFrame({"price": hours.dayofyear / 100}, hours).to_csv("long.csv")
    walk = {"files": ["long.csv"], "period": "month"}
    study(
        ablation={"seeds": 1}, data={"folds": [{"train": "a.csv", "validate": "v.csv"}], "walk_forward": walk}
    )
    for file in bench.folder.glob("*.csv"):
        file.unlink()
    resume(bench, "ablation.seeds=2")
    assert len(bench.log()) == 3
    assert bench.runs("stage = 'ablation'").fold.value_counts().to_dict() == dict.fromkeys(
        ["v", "long-2022-02", "long-2022-03"], 2
    )


def test_resume_says_what_is_wrong_with_a_folder_that_holds_no_study(bench):
    with pytest.raises(InputError, match="nowhere"):
        api.resume("nowhere")
    api.train(bench.experiment(), bench.out)
    with pytest.raises(InputError, match="holds single runs, and no study"):
        api.resume(bench.out)


def test_a_study_keeps_the_sampler_that_it_began_with(bench, study, monkeypatch):
    monkeypatch.setattr(resuming, "DEFAULT_SAMPLER", "random")
    study(search=SEARCH)
    monkeypatch.setattr(resuming, "DEFAULT_SAMPLER", "tpe")
    study(search=SEARCH | {"trials": 5})
    assert Results(bench.out).manifest.experiment["search"]["sampler"] == "random"
    resume(bench, "search.sampler=tpe")
    assert Results(bench.out).manifest.experiment["search"]["sampler"] == "tpe"
