"""What travels with a study, what must not, and whose code it imports."""

import json
import os
import pickle
import shutil
import sys
import zipfile
from pathlib import Path

import pytest

import raydispatch
from raydispatch.core.errors import InputError
from raydispatch.experiment.load import load_experiment
from raydispatch.results.reader import Results
from raydispatch.study import api, single, stored
from raydispatch.study.jobs import entry, package
from raydispatch.sync import sync

PLANT = """
import json, os, warnings
from pathlib import Path
from pydantic import Field, SecretStr
from hill import Hill, HillSettings
from raydispatch.core.settings import Options

class Settings(HillSettings):
    api_key: str = ""
    login: SecretStr | None = None
    sort_key: str = "time"
    feed: Options = Field(default_factory=dict)
    blab: bool = False

class Plant(Hill):
    settings = Settings

    def run(self, job):
        json.loads(Path(__file__).with_name("tariff.json").read_text())
        if job.settings.blab:
            own = job.settings
            told = f"{own.api_key} {own.login.get_secret_value()} {own.feed['auth']['token']}"
            told += f" {os.environ['OTHER_TOKEN']}"
            Path("told").write_text(told)
            print(told)
            warnings.warn(told)
            raise ValueError(told)
        return super().run(job)
"""
LAB = {"system": "lab.plant:Plant", "include": ["lab/tariff.json"]}
SECRETS = {"A": "invented-one", "B": "invented-two", "C": "invented-3", "OTHER_TOKEN": "invented-four"}
NAMED = {"api_key": {"env": "A"}, "login": {"env": "B"}, "feed": {"auth": {"token": {"env": "C"}}}}


def forget():
    for name in ("lab", "lab.plant"):
        sys.modules.pop(name, None)


@pytest.fixture(autouse=True)
def lab(bench, monkeypatch):
    (folder := bench.folder / "code" / "lab").mkdir(parents=True)
    files = {"__init__.py": "", "plant.py": PLANT, "tariff.json": "1", "credentials.json": "invented-five"}
    for name, text in files.items():
        (folder / name).write_text(text)
    monkeypatch.syspath_prepend(folder.parent)
    monkeypatch.setattr("raydispatch.core.secret.used", {})
    for name, value in (SECRETS | {"RAY_AUTH_TOKEN": "this-user's"}).items():
        monkeypatch.setenv(name, value)
    yield folder
    forget()


def leave(lab):
    shutil.rmtree(lab)
    forget()


def unpacked(path):
    if path.suffix == ".zip":
        archive = zipfile.ZipFile(path)
        return b"".join(map(archive.read, archive.namelist()))
    if path.suffix == ".parquet":
        import pyarrow.parquet

        return str(pyarrow.parquet.read_table(path).to_pylist()).encode()
    return path.read_bytes()


@pytest.mark.filterwarnings("ignore:invented")
def test_no_secret_reaches_the_results_the_report_a_tracker_or_a_job(bench, study, monkeypatch):
    ablation = {"seeds": 1, "variants": {"base": {}, "blabs": {"blab": True}}}
    study(**LAB, settings=NAMED, ablation=ablation | {"grid": {"api_key": [{"env": "A"}, {"env": "B"}]}})
    assert Path("told").read_text().split()[1:] == [SECRETS[name] for name in ("B", "C", "OTHER_TOKEN")]
    raydispatch.Results(bench.out).report()
    assert set(bench.runs().api_key) == {"{env: A}", "{env: B}"}
    assert "<B> <C> <OTHER_TOKEN>" in bench.runs("status = 'failed'").error[0]

    experiment = load_experiment("hill.yaml")
    variables = {name: SECRETS[name] for name in experiment.secret_variables()}
    (job := bench.folder / "job").mkdir()
    runtime_env = package.pack(experiment, {}, variables, job)
    sync(bench.out, tensorboard="board")
    written = [job / "job.zip", *filter(Path.is_file, [*bench.out.rglob("*"), *Path("board").rglob("*")])]
    assert any(b"{env: A}" in unpacked(path) for path in written if "board" in path.parts)
    assert not [path for path in written if b"invented" in unpacked(path)]
    assert b"invented" not in json.dumps(runtime_env).encode() + pickle.dumps(experiment.build())

    zipfile.ZipFile(job / "job.zip").extractall(job)
    monkeypatch.chdir(job)
    monkeypatch.setattr(os, "environ", dict(runtime_env["env_vars"]))
    entry.load_variables()
    assert [os.environ[name] for name in "ABC"] == [SECRETS[name] for name in "ABC"]


def test_a_run_id_rests_on_the_variables_name_alone(bench, monkeypatch):
    path = bench.experiment(**LAB, ablation={"variants": {"base": {"api_key": {"env": "C"}}}})
    first = api.train(path, "one", variant="base", overrides=["api_key={env: A}"], progress=False)
    monkeypatch.setenv("A", "invented-anew")
    second = api.train(path, "two", variant="base", overrides=["api_key={env: A}"], progress=False)
    assert (first.run_id, first.settings["api_key"]) == (second.run_id, "{env: A}")
    monkeypatch.delenv("A")
    with pytest.raises(InputError, match="api_key: the environment variable A is not set"):
        single.rerun("one", first.run_id, "again", [])


@pytest.mark.parametrize(
    "part",
    [
        {"settings": {"api_key": "invented"}},
        {"settings": {"login": "invented"}},
        {"settings": {"feed.dbPassword": 123456}},
        {"settings": {"feed.hosts": [{"X-API-Key": "invented"}]}},
        {"ablation": {"variants": {"a": {"feed": {"auth": {"token": "invented"}}}}}},
        {"ablation": {"grid": {"login": [{"env": "A"}, "invented"]}}},
        {"search": {"space": {"api_key": ["invented", {"env": "A"}]}}},
    ],
)
def test_a_secret_that_is_written_out_is_refused_and_not_repeated(bench, part):
    with pytest.raises(InputError, match=r"hill\.yaml, line \d+: .*holds a secret.*\{env: ") as refusal:
        load_experiment(bench.experiment(**LAB, **part))
    assert "invented" not in str(refusal.value)


def test_so_is_one_on_the_command_line_but_no_ordinary_key(bench):
    path = bench.experiment(**LAB, settings={"sort_key": "price", "feed": {"max_token": 5}})
    run = api.train(path, "out", progress=False)
    given = ["login=invented"]
    for command in (
        lambda: load_experiment(path, given),
        lambda: single.rerun("out", run.run_id, "b", given),
    ):
        with pytest.raises(InputError, match="login: holds a secret") as refusal:
            command()
        assert "invented" not in str(refusal.value)


def test_a_study_from_before_keeps_the_secret_that_it_has_but_takes_no_other(bench, study, monkeypatch):
    keys = LAB | {"settings": {"api_key": "invented"}}
    with monkeypatch.context() as earlier:
        earlier.setattr("raydispatch.experiment.checking.refuse_literal_secret", lambda *_: None)
        earlier.setattr("raydispatch.experiment.model.REVISION", 1)
        study(**keys, ablation={"seeds": 1})
    assert study(**keys, ablation={"seeds": 2}) is None and len(bench.runs()) == 2
    assert b"invented" not in Path(raydispatch.Results(bench.out).report()).read_bytes()
    with pytest.raises(InputError, match="holds a secret"):
        study(**keys, ablation={"seeds": 2, "variants": {"base": {}, "new": {"api_key": "another"}}})


def test_only_python_and_what_is_included_is_kept_and_no_copy_is_more_readable(bench, study, lab):
    (lab / "tariff.json").chmod(0o640)
    Path("a.csv").chmod(0o600)
    study(**LAB | {"include": ["code/lab/t*.json"]})
    kept = [name for name in zipfile.ZipFile(bench.out / "code.zip").namelist() if name.startswith("lab")]
    assert sorted(kept) == ["lab/__init__.py", "lab/plant.py", "lab/tariff.json"]
    assert (bench.out / "code.zip").stat().st_mode & 0o037 == 0
    assert [path.stat().st_mode & 0o077 for path in (bench.out / "data").iterdir()] == [0]
    with pytest.raises(InputError, match=r"line \d+: include: there is no file lab/tarif\.json"):
        study(**LAB | {"include": ["lab/tarif.json"]})


@pytest.mark.parametrize(
    "change",
    [
        lambda lab: (lab / "tariff.json").write_text("2"),
        lambda lab: (lab / "credentials.json").unlink(),
        lambda lab: (lab / "override.toml").write_text(""),
    ],
)
def test_a_change_to_any_file_of_the_package_is_a_change_of_code(study, lab, change):
    study(system=LAB["system"], ablation={"seeds": 1})
    change(lab)
    with pytest.raises(InputError, match=r"lab/\w+\.\w+ changed since"):
        study(system=LAB["system"], ablation={"seeds": 2})
    assert api.resume("out", accept_code_change=True, progress=False) is None
    assert api.resume("out", progress=False) is None


def test_the_experiment_its_data_and_its_results_may_lie_in_the_package(bench, study, lab):
    study()  # From here on, studies run in this process.
    shutil.copy("a.csv", lab)
    for seeds in (1, 2):
        shutil.copy(bench.experiment(**LAB, ablation={"seeds": seeds}), lab)
        assert api.run(lab / "hill.yaml", lab / "out", progress=False) is None
    assert len(Results(lab / "out").runs()) == 2


def test_stored_code_is_imported_only_by_who_stored_it_or_trusts_it(bench, study, lab, monkeypatch):
    study(**LAB, ablation={"seeds": 1})
    run_id = bench.runs().run_id[0]
    leave(lab)
    assert api.resume("out", overrides=["ablation.seeds=2"], progress=False) is None
    assert single.rerun("out", run_id, "again", [])[0].status == "done"

    monkeypatch.setenv("RAY_AUTH_TOKEN", "another-user's")
    for command in (
        lambda: api.resume("out"),
        lambda: single.rerun("out", run_id, "theirs", []),
        lambda: stored.evaluate("out", run_id, Path("t.csv")),
        lambda: stored.export("out", run_id, Path("policy")),
    ):
        with pytest.raises(InputError, match="--trust-code"):
            command()
    assert stored.evaluate("out", run_id, Path("t.csv"), trust_code=True)["profit"] > 0


def test_stored_code_that_has_been_added_to_is_not_trusted(bench, study, lab):
    study(**LAB)
    leave(lab)
    with zipfile.ZipFile(bench.out / "code.zip", "a") as archive:
        archive.writestr("lab/more.py", "")
    with pytest.raises(InputError, match="--trust-code"):
        api.resume("out")
