"""Jobs on a real head and two workers, which see neither the user's files nor their shell."""

import json
import os
import shutil
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import requests
from ray._private import services

from raydispatch import Results
from raydispatch.cli.main import main
from raydispatch.study.cluster.launcher import LocalCluster
from raydispatch.study.cluster.private import loopback_client

PUMP = Path(__file__).parent.parent / "experiment" / "pump.py"
DATA = "time,price\n" + "".join(f"2022-01-01T{hour:02}:00:00Z,{5 * hour}\n" for hour in range(24))
STUDY = """
system: pump:Pump
data: {train: prices.csv}
settings: {pause_s: 0.5}
search: {trials: 3, confirm: null, space: {threshold: {low: 10, high: 100}}}
ablation: {seeds: 12}
"""


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(workers=2) as running:
        yield running


@pytest.fixture
def laptop(cli, cluster, tmp_path, monkeypatch, capsys):
    """Runs commands in a folder that holds the experiment, its data and the user's own system.

    They run in this process, which has Ray loaded already, unless they are given an environment of their own.
    """
    folder = tmp_path / "laptop"
    folder.mkdir()
    shutil.copy(PUMP, folder)
    (folder / "prices.csv").write_text(DATA)
    (folder / "x.yaml").write_text(STUDY)

    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    sys.modules.pop("pump", None)

    def run(*args, status=0, env=None):
        if env is not None:
            return cli(*args, status=status, cwd=folder, env=cluster.env | env)
        monkeypatch.setattr(sys, "argv", ["raydispatch", *map(str, args)])
        with loopback_client(cluster.env), pytest.raises(SystemExit) as ended:
            main()
        said = capsys.readouterr()
        assert ended.value.code == status, said
        return SimpleNamespace(stdout=said.out, stderr=said.err)

    run.folder = folder
    run.submit = lambda out, *args, **options: run(
        "submit", "x.yaml", "--out", out, "--address", cluster.jobs_url, *args, **options
    )
    yield run
    sys.modules.pop("pump", None)


def listed_jobs(cluster):
    token = Path(cluster.env["RAY_AUTH_TOKEN_PATH"]).read_text()
    return requests.get(f"{cluster.jobs_url}/api/jobs/", headers={"Authorization": f"Bearer {token}"}).json()


def test_a_job_runs_on_both_workers_and_its_credentials_stay_secret(laptop, cluster, s3):
    overrides = ("--set", "needs_variable=AWS_SECRET_ACCESS_KEY", "--set", "api_key={env: FEED}")
    # Ray's client would let this variable win over --address.
    submitted = laptop.submit(
        s3.out, *overrides, env={"RAY_ADDRESS": "http://127.0.0.1:9", "FEED": "invented-key"}
    )
    for file in laptop.folder.glob("*.*"):
        file.unlink()
    log = laptop("logs", s3.out, "--follow").stdout

    runs = Results(s3.out).runs()
    assert [run.status for run in runs] == ["done"] * 15, log
    assert {run.node.split("/")[1] for run in runs} == {worker.node_id[:8] for worker in cluster.workers}
    assert "ablation 12/12" in log
    assert Results(s3.out).log(runs[0].run_id)[0].text == "The key <FEED> has 12 letters.\n"

    job_id = submitted.stdout.strip()
    status = laptop("status", job_id, "--address", cluster.jobs_url, "--format", "json").stdout
    found = json.loads(status)
    assert (found["state"], found["job_id"], found["job_state"]) == ("finished", job_id, "succeeded")
    assert [(stage["stage"], stage["done"]) for stage in found["stages"]] == [("search", 3), ("ablation", 12)]
    assert found["best"][0]["final"]

    storage = Results(s3.out).storage
    stored = [storage.read(f"documents/{name}") for name in storage.names("documents")]
    ray_logs = [
        file.read_bytes() for file in cluster.folder.glob("ray/session_latest/logs/**/*.*") if file.is_file()
    ]
    assert len(ray_logs) > 20
    said = [submitted.stdout, submitted.stderr, log, status, json.dumps(listed_jobs(cluster))]
    everything = b"".join([*stored, storage.read("manifest.json"), *ray_logs, *map(str.encode, said)])
    token = Path(cluster.env["RAY_AUTH_TOKEN_PATH"]).read_text()
    for secret in (s3.env["AWS_ACCESS_KEY_ID"], s3.env["AWS_SECRET_ACCESS_KEY"], token, "invented-key"):
        assert not everything.count(secret.encode())


def test_a_job_is_given_its_own_cluster_when_the_machine_has_two(cluster):
    with LocalCluster(workers=0, jobs=False) as neighbour:
        services.find_gcs_addresses.cache_clear()
        assert {cluster.address, neighbour.address} <= services.find_gcs_addresses()
        for each in (cluster, neighbour):
            # This is how Ray's job supervisor finds the address that it hands to a job.
            assert services.get_ray_address_from_environment("auto", str(each.folder / "ray")) == each.address


@pytest.mark.parametrize("token", [None, "not-the-token"])
def test_without_the_token_a_job_is_refused_with_how_to_give_one(cli, laptop, cluster, tmp_path, token):
    before = len(listed_jobs(cluster))
    env = {"HOME": str(tmp_path)} | ({"RAY_AUTH_TOKEN": token} if token else {})
    arguments = ("submit", "x.yaml", "--out", "out", "--address", cluster.jobs_url)
    assert "RAY_AUTH_TOKEN_PATH" in cli(*arguments, status=2, cwd=laptop.folder, env=env).stderr
    assert len(listed_jobs(cluster)) == before
    assert not (laptop.folder / "out").exists()


@pytest.mark.slow
def test_a_stopped_job_keeps_its_runs_and_resumes(laptop, cluster):
    out = laptop.folder / "my results; $(x)"
    laptop.submit(out, "--set", "ablation.seeds=24")
    assert "still at work" in laptop.submit(out, status=2).stderr
    deadline = time.monotonic() + 300
    while not (out / "manifest.json").exists() or len(Results(out).runs()) < 5:
        assert time.monotonic() < deadline
        time.sleep(0.5)
    laptop("stop", f"../laptop/{out.name}")

    kept = {run.run_id: run.seconds for run in Results(out).runs()}
    found = json.loads(laptop("status", out, "--format", "json").stdout)
    assert (found["state"], found["job_state"]) == ("interrupted", "stopped")
    assert sum(stage["done"] for stage in found["stages"]) == len(kept) < 27
    assert not Results(out).has_driver()

    jobs = len(listed_jobs(cluster))
    assert "seed: was 0, now 1" in laptop.submit(out, "--set", "seed=1", status=2).stderr
    assert "another token" in laptop("logs", out, status=2, env={"RAY_AUTH_TOKEN": "for-elsewhere"}).stderr
    assert len(listed_jobs(cluster)) == jobs

    laptop.submit(out, "--set", "ablation.seeds=24", "--follow")
    runs = Results(out).runs()
    assert len(runs) == 27
    assert kept.items() <= {run.run_id: run.seconds for run in runs}.items()


def test_a_folder_that_the_cluster_does_not_share_is_refused(laptop):
    # This path is another folder in each process.
    if not Path("/proc/self/cwd").exists():
        pytest.skip("needs /proc")
    assert "does not see" in laptop.submit("/proc/self/cwd/out", status=2).stderr


def test_bad_input_is_refused_before_any_cluster_is_asked(laptop):
    arguments = ("submit", "x.yaml", "--out", "out", "--address")
    assert "should be odd" in laptop(*arguments, "127.0.0.1:9", "--set", "levels=2", status=2).stderr
    assert "No Ray dashboard answers" in laptop(*arguments, "127.0.0.1:9", status=1).stderr
    assert "hunter2" not in laptop(*arguments, "http://me:hunter2@127.0.0.1:9", status=2).stderr


def test_status_needs_no_cluster_for_a_local_study(laptop, cli):
    cli("train", "x.yaml", "--out", "out", "--set", "needs_variable=ABSENT", status=1, env={})
    shown = laptop("status", "out").stdout
    assert "finished" in shown and "ABSENT did not reach" in shown
    assert (
        laptop("status", "out", "--format", "csv").stdout
        == "stage,planned,done,pruned,failed\ntrain,1,0,0,1\n"
    )
    assert "No job is recorded" in laptop("stop", "out", status=2).stderr


def test_the_cluster_listens_on_loopback_and_its_head_has_no_reason_to_ask_where_it_is(cluster):
    nodes = [psutil.Process(node.process.pid) for node in (cluster.head, *cluster.workers)]
    processes = [process for node in nodes for process in node.children(recursive=True)]
    pids = {process.pid for process in processes}
    listening = {c.laddr.ip for c in psutil.net_connections() if c.status == "LISTEN" and c.pid in pids}
    assert {ip.removeprefix("::ffff:") for ip in listening} == {"127.0.0.1"}

    [dashboard] = [p for p in nodes[0].children() if any(a.endswith("dashboard.py") for a in p.cmdline())]
    assert Path(dashboard.environ()["HOME"], "ray_bootstrap_config.yaml").parent == cluster.folder
    assert (cluster.folder / "ray_bootstrap_config.yaml").exists()
    assert dashboard.environ()["RAY_USAGE_STATS_ENABLED"] == "0"
    [raylet] = [p for p in nodes[0].children() if p.name() == "raylet"]
    assert raylet.environ()["HOME"] == os.environ["HOME"]
