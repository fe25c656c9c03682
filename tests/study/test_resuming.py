import errno
import os
from contextlib import ExitStack

import pandas as pd
import pytest

from raydispatch.core.errors import InputError, WorkError
from raydispatch.results import writer
from raydispatch.results.reader import Results
from raydispatch.study import api
from raydispatch.study.run_queue import RunQueue

SEARCH = {"trials": 10, "seeds": 2, "confirm": {"top": 2, "seeds": 2}, "space": {"x": {"low": 0, "high": 1}}}
ABLATION = {"seeds": 2, "variants": {"base": {}, "more": {"bonus": 5}}}
STUDY = {"search": SEARCH, "ablation": ABLATION, "baselines": ["summit"]}
RUNS = 20 + 4 + 4 + 1
COLUMNS = ["run_id", "status", "env_steps", "settings"]


def test_a_study_interrupted_again_and_again_equals_an_unbroken_one(bench, study):
    keys = STUDY | {"search": SEARCH | {"sampler": "tpe"}}  # test_search_budget.py has the default search.
    study(**keys, out="unbroken")
    for _ in range(RUNS // 5):
        with pytest.raises(KeyboardInterrupt):
            study(**keys, stop_after=5)
    study(**keys)
    assert len(bench.log()) == RUNS % 5
    assert "pruned" in set(bench.runs().status)
    assert bench.runs()[COLUMNS].equals(bench.runs(out="unbroken")[COLUMNS])
    assert bench.profits() == bench.profits("unbroken")


def test_trials_that_were_under_way_leave_no_gap(bench, study):
    with pytest.raises(KeyboardInterrupt):
        study(**STUDY, workers=6, stop_after=5)
    study(**STUDY, workers=6)
    assert list(bench.runs("stage = 'search'").trial) == sorted([*range(10)] * 2)


def test_a_finished_study_does_nothing_wherever_its_data_has_moved(bench, study):
    study(**STUDY)
    (bench.folder / "moved").mkdir()
    (bench.folder / "a.csv").rename("moved/a.csv")
    assert study(**STUDY, data={"train": "moved/a.csv"}, resources={"max_concurrent": 3}) is None
    assert not bench.log() and bench.stored() == RUNS


def test_a_study_of_dataframes_is_stored_resumed_and_extended_like_one_of_files(bench, study):
    train, test = (pd.read_csv(f"{name}.csv", index_col="time") for name in "at")
    study(ablation=ABLATION, frames={"train": train})
    study(ablation=ABLATION, frames={"train": train.reset_index(), "test": [test]})
    assert not bench.log()
    study(ablation=ABLATION, data={"train": "a.csv", "test": "t.csv"}, out="files")
    names = {"a": "train", "t": "test"}
    assert bench.profits() == [
        [run, names[data], profit]
        for run, data, profit in sorted(bench.profits("files"), key=lambda row: (row[0], names[row[1]]))
    ]
    with pytest.raises(InputError, match="the values in <DataFrame train> have changed"):
        study(ablation=ABLATION, frames={"train": train * 2, "test": test})


def test_a_renamed_file_is_the_same_experiment(bench, study):
    study(**STUDY)
    api.run((bench.folder / "hill.yaml").rename("other.yaml"), bench.out)
    assert bench.stored() == RUNS


def test_more_seeds_variants_baselines_and_test_files_do_only_the_new_work(bench, study):
    study(**STUDY)
    before = bench.runs().set_index("run_id").seconds
    extended = {
        "search": SEARCH,
        "ablation": {"seeds": 3, "variants": ABLATION["variants"] | {"most": {"bonus": 9}}},
        "baselines": ["summit", "valley"],
        "data": {"train": "a.csv", "test": ["t.csv"]},
    }
    study(**extended)
    assert len(bench.log()) == 5
    assert bench.runs().set_index("run_id").seconds[before.index].equals(before)
    study(**extended, out="at-once")
    assert bench.profits() == bench.profits("at-once")
    assert bench.query("FROM steps ORDER BY ALL").equals(bench.query("FROM steps ORDER BY ALL", "at-once"))


def test_more_trials_replace_the_runs_of_an_earlier_winner(bench, study):
    space = {"x": {"low": 0, "high": 1}, "height": {"low": 50, "high": 100}}
    search = SEARCH | {"trials": 1, "space": space, "start": [{"x": 0.0, "height": 50}]}
    study(**STUDY | {"search": search})
    study(**STUDY | {"search": search | {"trials": 6}})
    assert len(bench.log()) == 10 + 4 + 4
    winner = bench.winners()["walk"]["settings"]
    runs = pd.read_parquet(bench.out / "runs")
    assert list(runs[runs.stage == "ablation"].x) == [winner["x"]] * 4 != [0.0] * 4
    assert list(runs[runs.stage == "baseline"].height) == [winner["height"]]


def test_more_trials_keep_the_ablation_of_a_winner_that_stays(bench, study):
    search = SEARCH | {"trials": 2, "space": {"x": [0.7, 0.1, 0.2]}, "start": [{"x": 0.7}, {"x": 0.2}]}
    study(**STUDY | {"search": search})
    study(**STUDY | {"search": search | {"trials": 3}})
    assert [each["x"] for each in bench.log()] == [0.1, 0.1]
    assert len(bench.runs("stage = 'ablation'")) == 4


@pytest.mark.parametrize(
    ("change", "shown"),
    [
        ({"name": "dale"}, 'name: was "hill", now "dale"'),
        ({"seed": 1}, "seed: was 0, now 1"),
        ({"settings": {"bonus": 1}}, "settings.bonus: was not set, now 1"),
        ({"search": SEARCH | {"trials": 1}}, "search.trials: was 2, now 1"),
        (
            {"search": SEARCH | {"space": {"x": {"low": 0, "high": 0.5}}}},
            "search.space.x.high: was 1.0, now 0.5",
        ),
        ({"search": None}, "search: was removed"),
        ({"ablation": {"seeds": 2, "variants": {"base": {}}}}, "ablation.variants: more was removed"),
        ({"ablation": {"seeds": 2, "variants": {"base": {}, "more": {"bonus": 6}}}}, "more.bonus: was 5"),
        ({"ablation": ABLATION | {"grid": {"height": [1, 2]}}}, "ablation.grid.height: was not set"),
        ({"baselines": []}, "baselines: summit was removed"),
        ({"data": {"train": "a.csv", "validate": "v.csv"}}, 'data.validate: was [], now ["v"]'),
    ],
)
def test_any_other_change_is_refused_with_the_difference(bench, study, change, shown):
    small = STUDY | {"search": SEARCH | {"trials": 2}}
    study(**small)
    manifest = (bench.out / "manifest.json").read_text()
    with pytest.raises(InputError) as refusal:
        study(**small | change)
    assert shown in str(refusal.value)
    assert (bench.out / "manifest.json").read_text() == manifest


def test_changed_data_is_refused(bench, study):
    study()
    bench.write_series("a", 0.71)
    with pytest.raises(InputError, match=r"data.train: the values in .*a.csv have changed"):
        study()


def test_failed_runs_are_repeated_only_when_asked(bench, study, monkeypatch):
    ablation = {"seeds": 2, "variants": {"base": {}, "frail": {"fault": "until-mended"}}}
    study(ablation=ablation)
    monkeypatch.setenv("HILL_MENDED", "1")
    assert "2 runs failed" in study(ablation=ablation)
    assert not bench.log()
    assert study(ablation=ablation, retry_failed=True) is None
    assert len(bench.log()) == 2
    assert list(pd.read_parquet(bench.out / "runs").status) == ["done"] * 4


def test_a_second_driver_is_refused_while_the_first_renews_its_lease(bench, study):
    with (
        writer.Writer(bench.out, driver=True, lease_seconds=2),
        pytest.raises(InputError, match="Another driver"),
    ):
        study()


def test_a_full_disk_ends_in_a_clear_message_and_resuming_completes_the_study(bench, study, monkeypatch):
    study(**STUDY, out="unbroken")

    def fsync(descriptor):
        if len(bench.log()) > 7:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(WorkError, match=r"is full .* run the same command again"):
            study(**STUDY)
    study(**STUDY)
    assert bench.profits() == bench.profits("unbroken")


def test_a_long_s3_outage_ends_in_a_clear_message_and_resuming_completes_the_study(
    bench, study, s3, monkeypatch
):
    study(ablation=ABLATION, out="unbroken")
    finish = RunQueue.finish
    with ExitStack() as outage, monkeypatch.context() as patch:

        def finish_and_cut_off(*args):
            if len(bench.log()) == 3:
                outage.enter_context(s3.outage())
            finish(*args)

        patch.setattr(writer, "OUTAGE_SECONDS", 0.5)
        patch.setattr(RunQueue, "finish", finish_and_cut_off)
        with pytest.raises(WorkError, match=r"not answering: .* run the same command again"):
            study(ablation=ABLATION, out=s3.out)
    storage = Results(s3.out).storage
    for lease in storage.names("leases"):  # Spares the wait for it to expire.
        storage.delete(f"leases/{lease}")
    study(ablation=ABLATION, out=s3.out)
    assert bench.profits(s3.out) == bench.profits("unbroken")
