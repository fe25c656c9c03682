"""Connects to Ray: a private instance on this machine, or somebody's cluster."""

import json
import os
import secrets
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import AuthenticationError

from raydispatch.core.errors import InputError, WorkError
from raydispatch.experiment.model import Experiment
from raydispatch.study.cluster import private
from raydispatch.study.cluster.launcher import LOOPBACK, LocalCluster
from raydispatch.study.own_code import copied_code
from raydispatch.study.process import environment, generator_kept, interrupts_raised

_WATCH_SECONDS = 3
_LEAN = {
    "task_events_report_interval_ms": 0,
    # Workers started ahead lack our environment, so they would never be used.
    "enable_worker_prestart": False,
    "prestart_worker_first_driver": False,
    # A machine that is overloaded or asleep is not a lost node.
    "health_check_failure_threshold": 1_000_000,
}


def usable_cpus() -> int:
    """Counts the cores that this process may use, under its container's limit and its affinity."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else sys.maxsize
    return max(1, min(allowed, private.container_cpus()))


@contextmanager
def connected(address: str | None, experiment: Experiment) -> Iterator[int | None]:
    """Gives the most runs to have under way at once. A caller that has called `ray.init` keeps its Ray."""
    most = experiment.resources.max_concurrent
    if ray.is_initialized():
        if address is not None:
            raise InputError("This process is already connected to Ray. Give no address, or shut that down.")
        _check_some_node_fits(experiment)
        yield most
    elif address is not None:
        with cluster_ray(address, experiment):
            _check_some_node_fits(experiment)
            yield most
    else:
        with private_ray():
            yield min(_room(experiment), most or sys.maxsize)


@contextmanager
def ray_for_one_run(cpus: int) -> Iterator[None]:
    """Gives a run in this process a Ray for its actors: the caller's, or else a private one."""
    with generator_kept(), nullcontext() if ray.is_initialized() else private_ray():
        if cpus > max(present := ray.cluster_resources().get("CPU", 0), 1):
            raise InputError(
                f"The run and its env runners and learners need {cpus} CPUs. Ray has {present:g}."
            )
        yield


def _check_some_node_fits(experiment: Experiment) -> None:
    asked, sizes = experiment.resources, private.possible_nodes()
    if sizes and not any(cpus >= asked.cpus and gpus >= asked.gpus for cpus, gpus in sizes):
        offered = "; ".join(f"{cpus:g} CPUs and {gpus:g} GPUs" for cpus, gpus in sorted(sizes))
        raise experiment.error(
            "resources.cpus" if asked.cpus > max(sizes)[0] else "resources.gpus",
            f"each run asks for {asked.cpus:g} CPUs and {asked.gpus:g} GPUs on one node, but this cluster's "
            f"nodes have {offered}. Ask for less, or add a larger node.",
        )


def _room(experiment: Experiment) -> int:
    """Counts the runs that this machine holds. Unlike a cluster, it won't grow a larger node."""
    fitting = []
    for key, kind in (("cpus", "CPU"), ("gpus", "GPU")):
        asked, present = getattr(experiment.resources, key), ray.cluster_resources().get(kind, 0)
        if asked > present:
            problem = (
                f"each run asks for {asked:g}, and this machine has {present:g}. Lower it, or give --address."
            )
            raise experiment.error(f"resources.{key}", problem)
        fitting += [int(present / asked + 1e-9)] if asked else []
    return min(fitting)


@contextmanager
def private_ray() -> Iterator[None]:
    """Starts and joins a Ray of our own, which contacts nothing and never outlives this process."""
    token = {"RAY_AUTH_TOKEN": secrets.token_hex(32)}
    with ExitStack() as stack:
        with environment(token | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}):
            cluster = stack.enter_context(LocalCluster(0, usable_cpus(), jobs=False, ray_config=_LEAN))
        stack.enter_context(private.loopback_client(cluster.env | token | {"RAY_USAGE_STATS_ENABLED": "0"}))
        stack.callback(private.leave)
        _join(cluster.address, {}, LOOPBACK)
        yield


@contextmanager
def cluster_ray(address: str, experiment: Experiment) -> Iterator[None]:
    """Joins the cluster at `address`, which is `auto` or its head's host:port, with the user's code."""
    _check_reachable(address)
    try:
        with _stderr_silenced(), tempfile.TemporaryDirectory() as folder:
            _join(address, _code_to_send(experiment, Path(folder)))
    except AuthenticationError:
        raise InputError(
            f"The cluster at {address} refused us. Give its token in RAY_AUTH_TOKEN, or the file that holds "
            "it in RAY_AUTH_TOKEN_PATH; for a cluster without one, set RAY_AUTH_MODE=disabled."
        ) from None
    except (ConnectionError, RuntimeError) as error:
        raise WorkError(
            f"Can't join the Ray cluster at {address}: {str(error).splitlines()[0]} "
            "`run --address` works on a machine of the cluster; from elsewhere, use `submit`."
        ) from None
    over = threading.Event()
    head = ray.get_runtime_context().gcs_address
    threading.Thread(target=_watch_head, args=(head, over), daemon=True).start()
    try:
        yield
    finally:
        over.set()
        private.leave()


def _watch_head(address: str, over: threading.Event) -> None:
    """Without its head Ray blocks the driver, and then ends it, so the warning must come from a thread."""
    warned = False
    while not over.wait(_WATCH_SECONDS):
        try:
            _check_reachable(address)
            warned = False
        except WorkError:
            if not warned and not over.is_set():
                print(
                    f"Lost the Ray cluster's head at {address}. Unless it returns, Ray ends this driver in "
                    "about a minute. The finished runs are stored: run the same command again to resume.",
                    file=sys.stderr,
                )
            warned = True


def _join(address: str, runtime_env: dict[str, Any], node_ip: str | None = None) -> None:
    # The variable silences a notice. Leaving `interrupts_raised` undoes Ray's own handler for SIGTERM.
    with environment({"RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0"}), interrupts_raised():
        private.init_quietly(address, runtime_env, node_ip)


def _check_reachable(address: str) -> None:
    """Refuses an address where nothing answers. Ray itself would try for many minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(
            f"--address {address}: give the head's host:port (such as 10.0.0.1:6379), or auto. "
            "For a dashboard's http:// address, use `submit`."
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except OSError as error:
        raise WorkError(f"No Ray cluster answers at {address} ({error}). Is its head running?") from None


def _code_to_send(experiment: Experiment, folder: Path) -> dict[str, Any]:
    """A user's own modules travel to the workers, unless they are installed or came with a Ray job."""
    job = json.loads(os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}"))
    if {"py_modules", "working_dir"} & set(job.get("runtime_env") or {}):
        return {}
    return {"working_dir": str(folder)} if copied_code(experiment, folder) else {}


@contextmanager
def _stderr_silenced() -> Iterator[None]:
    """Until it has joined, Ray's C++ logs straight to the file descriptor."""
    sys.stderr.flush()
    original = os.dup(2)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)
