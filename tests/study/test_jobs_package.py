import json
import os
import random
import sys
import zipfile
from pathlib import Path

import pytest

from raydispatch.core.errors import InputError
from raydispatch.experiment.load import load_experiment
from raydispatch.study.jobs import entry, package

PUMP = Path(__file__).parent.parent / "experiment" / "pump.py"


@pytest.fixture
def experiment(tmp_path, monkeypatch):
    """A user's folder, in which the system imports one neighbour at once and another inside a function."""
    folder = tmp_path / "mine"
    (folder / "curves").mkdir(parents=True)
    files = {
        "my_plant.py": "from my_base import Pump\n\ndef later():\n    import curves.wind\n",
        "my_base.py": PUMP.read_text(),
        "curves/wind.py": "",
        "curves/.env": "private",
        "unrelated.py": "",
        "prices.csv": "time,price\n",
        "other.csv": "",
        "x.yaml": "system: my_plant:Pump\ndata: {train: prices.csv, history: prices.csv}\nname: '1e4'",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    monkeypatch.syspath_prepend(folder)
    yield load_experiment(folder / "x.yaml")
    for module in ("my_plant", "my_base"):
        del sys.modules[module]


def test_only_what_the_job_needs_is_sent(experiment, tmp_path):
    runtime_env = package.pack(experiment, {}, {"AWS_SECRET_ACCESS_KEY": "invented"}, tmp_path)
    with zipfile.ZipFile(runtime_env["working_dir"]) as archive:
        sent = {name for name in archive.namelist() if not name.startswith("job-") or "/" in name}
        assert sent == {"my_plant.py", "my_base.py", "curves/wind.py", "job-data/0/prices.csv"}
        assert not any(b"invented" in archive.read(name) for name in archive.namelist())
        archive.extractall(tmp_path / "there")
    arrived = load_experiment(tmp_path / "there" / "job-experiment.yaml")
    assert arrived.model_copy(update={"data": experiment.data}) == experiment
    assert "invented" not in str(runtime_env)

    [code] = map(Path, runtime_env["py_modules"])
    assert (code / "study" / "jobs" / "entry.py").exists()
    assert not list(code.rglob("*.pyc"))


def test_a_job_over_the_upload_limit_names_its_largest_file(experiment, tmp_path, monkeypatch):
    Path(experiment.data["train"][0]).write_bytes(random.Random(0).randbytes(200_000))
    monkeypatch.setattr(package, "MAX_UPLOAD_BYTES", 100_000)
    with pytest.raises(InputError, match=r"prices\.csv"):
        package.pack(experiment, {}, {}, tmp_path)


@pytest.mark.parametrize(
    ("here", "on_head", "expected"),
    [("false", "true", "false"), ("true", None, "false"), (None, None, "false"), (None, "true", "true")],
)
def test_without_our_keys_a_head_keeps_its_role_and_gets_our_settings(
    here, on_head, expected, tmp_path, monkeypatch
):
    """Only variables are compared: no client is made."""

    def environ(no_role, **others):
        monkeypatch.setattr(os, "environ", others | ({entry.NO_ROLE: no_role} if no_role else {}))

    settings = {"AWS_ENDPOINT_URL": "http://127.0.0.1:9", "AWS_S3_ADDRESSING_STYLE": "virtual"}
    settings["AWS_REQUEST_CHECKSUM_CALCULATION"] = "when_required"
    monkeypatch.chdir(tmp_path)
    environ(here, **settings, AWS_ACCESS_KEY_ID="invented", HTTP_PROXY="http://127.0.0.1:9")
    Path(entry.VARIABLES).write_text(plain := json.dumps(package.aws_variables(credentials=False)))
    environ(on_head, **(pad := {entry.PAD: "00" * len(plain)}))
    entry.load_variables()
    arrived = os.environ
    monkeypatch.undo()
    assert arrived == settings | pad | {entry.NO_ROLE: expected}
