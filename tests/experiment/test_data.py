import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from raydispatch.core.errors import InputError
from raydispatch.experiment.bundled import copy_bundled, with_statements_apart
from raydispatch.experiment.data import load_data
from raydispatch.experiment.load import load_experiment, load_plan, load_stored_plan
from raydispatch.series.model import Series
from raydispatch.study.resuming import describe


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


def frame_of(name):
    return pd.read_csv(f"study/{name}.csv", parse_dates=["time"])


def read(**data):
    return load_data(load_experiment({"system": "pump:Pump", "data": data}))


@pytest.mark.parametrize(
    "reshape",
    [
        lambda frame: frame,
        lambda frame: frame.astype(str),
        lambda frame: frame.sample(frac=1, random_state=0).assign(notes=[1, "mixed"] * 12),
        lambda frame: frame.set_index("time"),
        lambda frame: frame.set_index("time", drop=False),
        lambda frame: frame.set_index("time").rename_axis(None).tz_convert("America/Edmonton"),
        lambda frame: frame.set_index("time").tz_localize(None),
        lambda frame: frame.set_index("time").tz_localize(None).to_period("h"),
    ],
)
def test_a_dataframe_reads_as_its_file_does(folder, reshape):
    [series] = read(train=reshape(frame_of("a"))).data.train
    assert (series.name, series.digest) == ("train", read(train="study/a.csv").data.train[0].digest)


def test_dataframes_keep_every_digit_mix_with_files_and_may_be_named(folder):
    thirds, named = frame_of("a").eval("price = price / 3"), frame_of("b")
    named.attrs["name"] = "next/year"
    inputs = read(train=["study/a.csv", thirds], test=named)
    assert [series.name for _, series in inputs.splits()] == ["a", "train-2", "next/year"]
    assert list(inputs.data.train[1]["price"]) == list(thirds.price)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (lambda a: {"train": a.drop(index=5)}, "<DataFrame train>, row 6: a gap of"),
        (lambda a: {"train": a.assign(price=a.price.where(a.index != 2))}, "row 3: price is blank"),
        (lambda a: {"train": a[["price"]]}, "<DataFrame train>.*time"),
        (lambda a: {"train": a[:0]}, "<DataFrame train>"),
        (lambda a: {"train": pd.DataFrame()}, "<DataFrame train>"),
        (lambda a: {"train": "study/a.csv", "test": a}, "holds the same data as"),
        (lambda a: {"train": a, "curve": a}, "data.curve: takes a file"),
        (lambda a: a, "data: should hold keys and values"),
    ],
)
def test_a_bad_dataframe_is_refused_as_a_file_is(load, data, words):
    load()
    with pytest.raises(InputError, match=words):
        load_data(load_plan("study/x.yaml", data=data(frame_of("a"))).experiment)


def test_forecast_columns_are_read_for_any_variant_and_asked_of_the_test_data(folder):
    for name, day, forecast in (("with", 1, ",price_forecast_2h"), ("without", 2, "")):
        rows = [f"2022-01-0{day}T0{hour}:00:00Z,{hour},9{',4' * bool(forecast)}" for hour in range(9)]
        (folder / f"{name}.csv").write_text("\n".join([f"time,price,wind_mw{forecast}", *rows, ""]))
    variants = {"base": {}, "given": {"observation": {"forecasts": "given", "forecast_hours": [1]}}}
    keys = {"data": {"train": "with.csv"}, "ablation": {"variants": variants}}
    assert "price_forecast_2h" in load_data(load_experiment(keys)).data.train[0].columns
    with pytest.raises(InputError, match="without has no column such as price_forecast"):
        load_data(load_experiment(keys, ["data.test=without.csv"]))


OWN = "mine.csv"


@pytest.fixture
def copied(folder):
    """quickstart as `init` leaves it, with a statement about its data, and a week of the user's own."""
    copy_bundled("quickstart", folder)
    text = "data: {train: data/year-2030.csv, test: data/year-2031.csv}\nsettings: {agent.steps: 1000}\n"
    Path("quickstart.yaml").write_text(f"{text}with_bundled_data: {{plant.grid_limit_mw: 31.5}}\n")
    pd.read_csv("data/year-2030.csv")[:168].eval("price = price * 2").to_csv(OWN, index=False)
    return Path("quickstart.yaml")


def begun(plan):
    """The manifest of this study, had the last release begun it."""
    return describe(plan, load_data(plan.experiment, plan)).model_copy(update={"revision": 1})


def names_and_limit(plan):
    files = plan.experiment.files
    names = {role: [Path(path).stem for path in paths] for role, paths in files.items()}
    return names, plan.experiment.settings.get("plant.grid_limit_mw")


def test_what_is_stated_about_bundled_data_lies_beneath_the_settings(copied):
    assert names_and_limit(load_plan(copied)) == ({"train": ["year-2030"], "test": ["year-2031"]}, 31.5)
    assert names_and_limit(load_plan(copied, ["plant.grid_limit_mw=40", "data.test=[]"]))[1] == 40
    assert load_plan(copied).experiment.settings["agent.steps"] == 1000


def test_bundled_data_goes_when_any_of_it_is_overridden(copied, caplog):
    assert names_and_limit(load_plan(copied, [f"data.train={OWN}"])) == ({"train": ["mine"]}, None)
    assert "Left out: year-2031, the settings under with_bundled_data" in caplog.text
    assert list(load_plan("quickstart", data={"train": pd.read_csv(OWN)}).experiment.data) == ["train"]
    assert list(load_plan("curtailment-forecast", [f"data.train={OWN}"]).experiment.data) == ["train"]


@pytest.mark.parametrize("train", [OWN, f"[data/year-2030.csv, {OWN}]"])
def test_bundled_data_goes_when_its_copied_experiment_is_edited(copied, train):
    copied.write_text(copied.read_text().replace("data/year-2030.csv", train))
    assert names_and_limit(load_plan(copied)) == ({"train": ["mine"]}, None)


def test_bundled_data_goes_when_a_copy_of_it_is_overwritten(copied):
    shutil.copy(OWN, "data/year-2030.csv")
    assert names_and_limit(load_plan(copied)) == ({"train": ["year-2030"]}, None)


def test_own_test_data_is_not_judged_after_training_on_bundled_data(copied):
    with pytest.raises(InputError, match=r"data\.train: this is the bundled, invented data"):
        load_plan(copied, [f"data.test={OWN}"])


def test_bundled_data_stays_if_it_is_asked_for_or_the_study_began_with_it(copied):
    mixed = {"train": ["mine"], "test": ["year-2031"]}, None
    asked = load_plan(copied, [f"data.train={OWN}", "data.test=data/year-2031.csv"])
    assert names_and_limit(asked) == mixed
    assert names_and_limit(load_plan(asked.experiment.to_json())) == mixed
    assert names_and_limit(load_stored_plan(asked.experiment.to_json(), "the study")) == mixed
    assert names_and_limit(load_plan(copied, [f"data.train={OWN}"], stored=begun(asked))) == mixed


def test_an_experiment_that_is_written_out_keeps_its_statements_apart(copied):
    trucks = load_experiment("trucks")
    written = with_statements_apart(trucks.to_json())
    assert written["with_bundled_data"] == {"economics.stands_for_a_year": True}
    assert load_experiment(written) == trucks
    assert "economics.stands_for_a_year" not in load_experiment(written, [f"data.train={OWN}"]).settings


def test_a_systems_default_series_go_together(folder, monkeypatch):
    time = pd.date_range("2030", periods=24, freq="h").to_numpy("datetime64[s]")
    prices = {"train": 1.0, "test": 2.0}
    defaults = {role: Series(role, time, {"price": np.full(24, price)}) for role, price in prices.items()}
    monkeypatch.setattr("pump.Pump.default_data", lambda _: defaults)
    assert [series.name for _, series in read().splits()] == ["train", "test"]
    assert [series.name for _, series in read(train="study/a.csv").splits()] == ["a"]
    with pytest.raises(InputError, match=r"Give data\.train too"):
        read(test="study/a.csv")


def test_test_data_that_repeats_some_training_data_is_refused_unless_the_study_began_so(load, refusal):
    frame_of("a")[6:].to_csv("study/late.csv", index=False)
    data = "{train: a.csv, test: late.csv}"
    assert "they share 18 rows" in (message := refusal(data=data)) and "data.test=[]" in message
    stored = begun(load_plan("study/x.yaml", ["data.test=[]"]))
    assert [
        series.name for series in load_data(load_plan("study/x.yaml", stored=stored).experiment).test
    ] == ["late"]


def test_two_rows_that_agree_by_chance_are_no_repeat(folder):
    first = frame_of("a")[:3]
    assert len(read(train=first, test=first.assign(price=[0, 5, 99])).test) == 1
