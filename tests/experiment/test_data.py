import shutil
from pathlib import Path

import pytest

from raydispatch.experiment.data import load_data


def test_test_data_is_kept_from_the_run(load):
    Path("study/curve.json").write_bytes(b"{}")
    inputs = load_data(load(data="{train: a.csv, test: b.csv, curve: curve.json}"))
    assert (list(inputs.data.series), inputs.data.files) == (["train"], {"curve": b"{}"})
    assert [series.name for series in inputs.test] == ["b"]


def test_any_role_takes_several_files(load):
    inputs = load_data(load(data="{train: [a.csv, b.csv]}"))
    assert [series["price"][1] for series in inputs.data.train] == [5, 7]


def test_training_data_is_no_test_set_under_any_name(refusal):
    assert "is already in data.train" in refusal(data="{test: a.csv, train: ./a.csv}")
    shutil.copy("study/a.csv", "study/c.csv")
    assert "holds the same data as" in refusal(data="{train: a.csv, test: c.csv}")


def test_two_files_with_one_stem_are_refused(refusal):
    shutil.copy("study/b.csv", "a.csv")
    assert "would both be called a" in refusal(data="{train: a.csv, test: ../a.csv}")


def test_a_missing_file_is_named_with_its_line(refusal):
    message = refusal(data="{train: aa.csv}")
    assert message.startswith("study/x.yaml, line 2: data.train: no such file")
    assert "Did you mean a.csv?" in message


def test_a_system_warns_once_however_many_cells_are_checked(load, caplog):
    load_data(load("ablation.grid.levels: [3, 5, 7]", data="{train: a.csv, history: b.csv}"))
    assert caplog.messages == ["The pump has no use for history."]


@pytest.mark.parametrize("path", ["x" * 300, "~nobody-at-all/a.csv", '"a\\0.csv"', "..", "s3://bucket/a.csv"])
def test_an_impossible_path_is_refused_with_its_line(refusal, path):
    assert refusal(data=f"{{train: {path}}}").startswith("study/x.yaml, line 2: data")
