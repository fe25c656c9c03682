import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import psutil
import pytest
import ray
import yaml

from raydispatch.cli.main import main
from raydispatch.experiment.load import load_experiment

CLUSTER = Path(__file__).parents[2] / "cluster"


def read(name):
    return yaml.safe_load((CLUSTER / name).read_text())


def test_the_launcher_file_follows_rays_schema():
    schema = json.loads((Path(ray.__file__).parent / "autoscaler" / "ray-schema.json").read_text())
    jsonschema.validate(read("vms.yaml"), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(read("vms.yaml") | {"max_wrokers": 1}, schema)


def test_rays_autoscaler_understands_the_kuberay_cluster():
    from ray.autoscaler._private.kuberay.autoscaling_config import _derive_autoscaling_config_from_ray_cr

    cluster = read("kuberay-cluster.yaml")
    cluster["metadata"]["namespace"] = "default"
    kinds = _derive_autoscaling_config_from_ray_cr(cluster)["available_node_types"]
    assert (kinds["spot"]["resources"]["CPU"], kinds["spot"]["max_workers"]) == (15, 16)
    assert kinds["headgroup"]["resources"]["CPU"] == 0


def test_the_manifests_ask_for_a_token_and_for_the_tested_ray():
    tested = (CLUSTER.parent / "constraints.txt").read_text().splitlines()
    for spec in (read("kuberay-cluster.yaml")["spec"], read("kuberay-job.yaml")["spec"]["rayClusterSpec"]):
        assert spec["authOptions"] == {"mode": "token"}
        assert f"ray=={spec['rayVersion']}" in tested


@pytest.mark.parametrize("name", [file.name for file in sorted(CLUSTER.glob("*.yaml"))])
def test_a_head_takes_no_runs_and_only_workers_may_be_taken_away(name):
    """Every study's driver ends with the head."""

    def is_spot(machine):
        return bool(re.search("spot|preemptible", json.dumps(machine), re.I))

    if kinds := read(name).get("available_node_types"):
        head = kinds.pop(read(name)["head_node_type"])
        workers, cpus = kinds.values(), head["resources"]["CPU"]
    else:
        spec = read(name)["spec"].get("rayClusterSpec", read(name)["spec"])
        head, workers = spec["headGroupSpec"], spec["workerGroupSpecs"]
        cpus, pod = int(head["rayStartParams"]["num-cpus"]), head["template"]
        # Left to choose, Karpenter takes spot machines. It and Kubernetes' autoscaler both evict idle pods.
        assert pod["spec"]["nodeSelector"]["karpenter.sh/capacity-type"] == "on-demand"
        assert pod["metadata"]["annotations"]["karpenter.sh/do-not-disrupt"] == "true"
        assert pod["metadata"]["annotations"]["cluster-autoscaler.kubernetes.io/safe-to-evict"] == "false"
    assert cpus == 0 and not is_spot(head) and all(map(is_spot, workers))


def test_every_vm_can_pull_the_image_and_the_image_has_what_the_launcher_calls():
    vms, dockerfile = read("vms.yaml"), (CLUSTER / "Dockerfile").read_text()
    registry = vms["docker"]["image"].partition("/")[0]
    assert any("docker login" in each and registry in each for each in vms["initialization_commands"])
    for kind in vms["available_node_types"].values():
        assert {"ImageId", "IamInstanceProfile"} <= set(kind["node_config"])
    for [command] in (vms["head_start_ray_commands"], vms["worker_start_ray_commands"]):
        assert "start-afresh ray start" in command
    assert {"openssh-client", "rsync", "procps", "/usr/local/bin/start-afresh"} <= set(dockerfile.split())
    sent = (CLUSTER / "Dockerfile.dockerignore").read_text().split()
    for line in (line.split() for line in dockerfile.splitlines() if line.startswith("COPY")):
        assert all(f"!{path}" in sent and (CLUSTER.parent / path).exists() for path in line[1:-1])


def test_starting_afresh_ends_what_the_previous_command_left_and_nothing_else(tmp_path):
    def start(record):
        command = [CLUSTER / "start-afresh.sh", "bash", "-c", "sleep 60 >/dev/null & echo $!"]
        env = os.environ | {"START_AFRESH_RECORD": str(tmp_path / record)}
        return psutil.Process(int(subprocess.check_output(command, env=env)))

    first, bystander, second = start("ours"), start("another"), start("ours")
    assert list(map(_is_alive, (first, bystander, second))) == [False, True, True]
    bystander.kill()
    second.kill()


@pytest.mark.parametrize("command", [["run", "quickstart", "--out", "out"], ["cluster"]])
def test_on_windows_studies_and_clusters_point_to_wsl(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("raydispatch.study.process.sys", SimpleNamespace(platform="win32"))
    monkeypatch.delattr(signal, "SIGHUP")
    monkeypatch.setattr(sys, "argv", ["raydispatch", *command])
    with pytest.raises(SystemExit, match="2"):
        main()
    assert "WSL" in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_the_kuberay_job_runs_a_valid_experiment_and_is_not_repeated_for_a_failed_run():
    words = shlex.split(read("kuberay-job.yaml")["spec"]["entrypoint"])
    assert "--allow-failed-runs" in words
    assert load_experiment(words[2], [words[words.index("--set") + 1]]).search.trials == 1000


@pytest.mark.slow
def test_the_local_cluster_ends_its_own_processes_and_no_others():
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    bystander = subprocess.Popen(["raylet", "600"], executable="sleep")
    command = ["bash", CLUSTER / "local.sh", "--workers", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | path) as cluster:
        try:
            exported = dict(cluster.stdout.readline().split()[1].split("=") for _ in range(4))
            started = psutil.Process(cluster.pid).children(recursive=True)
            assert sum(process.name() == "raylet" for process in started) == 2
            assert Path(exported["RAY_AUTH_TOKEN_PATH"]).parent.stat().st_mode & 0o077 == 0
            cluster.send_signal(signal.SIGTERM)
            assert cluster.wait() == 130
            assert bystander.poll() is None
        finally:
            cluster.kill()
            bystander.kill()
            bystander.wait()
    deadline = time.monotonic() + 60
    while alive := [process for process in started if _is_alive(process)]:
        assert time.monotonic() < deadline, alive
        time.sleep(0.2)
    assert not Path(exported["RAY_AUTH_TOKEN_PATH"]).parent.exists()


def _is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
