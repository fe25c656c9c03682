"""`raydispatch run` on its private Ray."""

import ipaddress
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pyarrow.parquet as pq
import pytest

from raydispatch.results.reader import Results
from raydispatch.study.cluster.connect import usable_cpus

SEARCH = {"trials": 12, "seeds": 2, "confirm": {"top": 2, "seeds": 2}, "space": {"x": {"low": 0, "high": 1}}}
ABLATION = {"seeds": 6, "variants": {"base": {}, "more": {"bonus": 5}}}


def alive(processes):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if is_alive(process)]


def is_loopback(address):
    return ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback


def test_a_study_runs_privately_and_quietly_on_warm_workers_and_leaves_nothing(bench):
    home = bench.folder / "home"
    home.mkdir()
    file = bench.experiment(
        settings={"pause_seconds": 0.3}, search=SEARCH, ablation=ABLATION, baselines=["summit"]
    )
    driver = bench.launch(
        "run", file, "--out", bench.out, env={"HOME": str(home), "RAY_ADDRESS": "127.0.0.1:1"}
    )
    bench.wait_until(bench.log, driver)

    family = psutil.Process(driver.pid).children(recursive=True)
    [given] = [process.environ() for process in family if process.name() == "gcs_server"]
    assert (Path(given["HOME"]) / "ray_bootstrap_config.yaml").exists()
    assert (given["RAY_USAGE_STATS_ENABLED"], given["RAY_AUTH_MODE"]) == ("0", "token")
    assert not any("dashboard.py" in " ".join(process.cmdline()) for process in family)
    sockets = [
        each for process in [psutil.Process(driver.pid), *family] for each in process.net_connections()
    ]
    assert sockets and all(is_loopback(end.ip) for each in sockets for end in (each.laddr, each.raddr) if end)

    table, progress = driver.communicate()
    assert driver.returncode == 0, progress
    assert table.startswith("Results on a") and "more" in table
    assert all(line.startswith(("search ", "winner ", "Report")) for line in progress.splitlines()), progress
    assert "best so far" in progress and "\x1b" not in progress + table
    assert (bench.out / "report.html").exists()

    runs = bench.runs()
    assert runs.stage.value_counts().to_dict() == {"search": 24, "ablation": 12, "confirm": 4, "baseline": 1}
    assert runs[runs.status == "pruned"].env_steps.max() < 100
    warmed = [each["pid"] for each in bench.log("warm")]
    assert min(2, usable_cpus()) <= len(warmed) == len(set(warmed)) <= usable_cpus()
    assert {(each["threads"], each["home"]) for each in bench.log()} == {("1", str(home))}
    bench.wait_until(lambda: not alive(family))
    # The key signs the study's copy of the system's code.
    assert [path.name for path in home.rglob("*") if path.is_file()] == ["checkpoint-key"]
    assert not Path(given["HOME"]).exists()


@pytest.mark.slow
def test_a_study_stopped_in_every_way_ends_as_an_undisturbed_one(bench, study, cli):
    """With one worker, even the search is the same."""
    keys = {"settings": {"pause_seconds": 0.1}, "search": SEARCH, "ablation": ABLATION}
    keys["resources"] = {"max_concurrent": 1}
    study(**keys, out="undisturbed")
    command = ("run", bench.experiment(**keys), "--out", bench.out)
    moments = random.Random(0)
    for stop in (signal.SIGINT, signal.SIGKILL, signal.SIGTERM):
        before = bench.stored()
        bench.log_file.unlink()
        driver = bench.launch(*command)
        bench.wait_until(lambda: len(bench.log()) >= 4, driver)
        family = psutil.Process(driver.pid).children(recursive=True)
        [folder] = [process.environ()["HOME"] for process in family if process.name() == "gcs_server"]
        agents = [process for process in family if "Agent" in " ".join(process.cmdline())]
        time.sleep(moments.uniform(0, 0.3))
        surely_finished = len(bench.log()) - 1
        driver.send_signal(stop)
        _, progress = driver.communicate()
        # The folder goes last. Left to themselves, Ray's agents would stay for a minute.
        bench.wait_until(lambda folder=folder: not Path(folder).exists())
        assert agents and not alive(agents)
        bench.wait_until(lambda family=family: not alive(family))
        if stop == signal.SIGKILL:
            shutil.rmtree(bench.out / "leases")  # Spares the wait for it to expire.
        else:
            assert driver.returncode == 130 and "Traceback" not in progress, progress
            assert bench.stored() >= before + surely_finished
    before = bench.stored()
    bench.log_file.unlink()
    cli(*command)
    assert len(bench.log()) == 40 - before
    assert bench.profits() == bench.profits("undisturbed")
    assert sorted(pd.read_parquet(bench.out / "runs").run_id) == sorted(bench.runs(out="undisturbed").run_id)
    episodes = pd.read_parquet(bench.out / "episodes")
    assert not episodes.duplicated(["run_id", "data", "env_steps", "final"]).any()
    assert all(pq.read_table(path) is not None for path in bench.out.rglob("*.parquet"))


@pytest.mark.slow
def test_a_run_that_kills_its_worker_fails_alone(bench, cli):
    file = bench.experiment(ablation={"seeds": 1, "variants": {"fatal": {"fault": "exit"}, "fine": {}}})
    done = cli("run", file, "--out", bench.out, status=1)
    assert bench.runs().set_index("variant").status.to_dict() == {"fatal": "failed", "fine": "done"}
    assert "worker died 3 times" in done.stderr and "raylet" not in done.stdout + done.stderr


@pytest.mark.slow
def test_python_can_run_again_after_workers_that_cannot_start(bench):
    script = """
import os, raydispatch
before = dict(os.environ)
os.environ["HILL_FROZEN"] = "1"
try:
    raydispatch.run("hill.yaml", "out")
except raydispatch.core.errors.WorkError as error:
    print(error)
del os.environ["HILL_FROZEN"]
print(len(raydispatch.run("hill.yaml", "out").query("FROM results")), "done")
assert all(os.environ.get(name) == before.get(name) for name in ("HOME", "RAY_AUTH_TOKEN"))
"""
    bench.experiment(ablation=ABLATION)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("The workers can't start: ImportError: no module named boots\n")
    assert done.stdout.endswith("12 done\n")


@pytest.mark.slow
def test_a_run_too_large_for_this_machine_is_refused(bench, cli):
    done = cli("run", bench.experiment(resources={"cpus": 4096}), "--out", bench.out, status=2)
    assert "resources.cpus: each run asks for 4096" in done.stderr


@pytest.mark.slow
def test_an_s3_outage_is_sat_out(bench, s3):
    driver = bench.launch(
        "run", bench.experiment(settings={"pause_seconds": 0.2}, ablation=ABLATION), "--out", s3.out
    )
    bench.wait_until(bench.log, driver)
    with s3.outage():
        bench.wait_until(lambda: len(bench.log()) == 12, driver)
    _, progress = driver.communicate()
    assert driver.returncode == 0, progress
    assert len(bench.log()) == len(Results(s3.out).runs()) == 12
    assert s3.env["AWS_SECRET_ACCESS_KEY"] not in progress
