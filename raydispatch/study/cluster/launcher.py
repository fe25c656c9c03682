"""Starts Ray nodes on this machine: with a token, on loopback, and contacting nothing outside.

Each node hangs below a small process, which runs this file. When that process's input closes, however its
parent ended, it kills all that it started. Left alone, Ray's agents would stay for a minute, and its
folder for ever.
"""

import json
import os
import secrets
import shutil
import site
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import psutil

from raydispatch.core.errors import WorkError
from raydispatch.study.process import refuse_windows

LOOPBACK = "127.0.0.1"
_OBJECT_STORE_BYTES = 200 * 2**20
_LONGEST_PARENT = 14
"""Ray's sockets lie about 90 characters below the temporary folder, and Unix allows 107."""


class LocalNode:
    """One node, which starts in the background. `order` holds the arguments of `_serve`."""

    def __init__(self, order: Mapping[str, Any], env: Mapping[str, str]) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, json.dumps(order)],
            env=env,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for us, who end the nodes in order.
        )

    def wait_until_up(self) -> None:
        assert self.process.stdout is not None
        answer = json.loads(self.process.stdout.read() or "{}")
        if "address" not in answer:
            cause = answer.get("error") or f"its process ended with status {self.process.wait()}."
            raise WorkError(f"Ray did not start: {cause}")
        self.address, self.url, self.node_id = answer["address"], answer["url"], answer["node_id"]

    def kill(self) -> None:
        """Ends the node at once and without warning, as a pre-emption does."""
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            pipe.close()
        self.process.wait()


class LocalCluster:
    """A head and its workers, as a context manager. They end with it, or with this process however that dies.

    Args:
        workers: The number of worker nodes. With none, the head does the runs itself and has the GPUs.
        cpus: The CPUs of each node that does runs.
        jobs: Whether to serve the dashboard and the Jobs API. Without them the cluster starts much sooner.
        port: The dashboard's port. Without it, the first free one from 8265 is taken.
        ray_config: Additions to Ray's system configuration.

    Example:
        >>> with LocalCluster(workers=2) as cluster:
        ...     print(cluster.jobs_url, cluster.env)
    """

    def __init__(
        self,
        workers: int = 2,
        cpus: int = 1,
        *,
        jobs: bool = True,
        port: int | None = None,
        ray_config: Mapping[str, Any] | None = None,
    ) -> None:
        refuse_windows()
        self._size, self._cpus, self._jobs, self._port = workers, cpus, jobs, port
        self._ray_config = {"enable_metrics_collection": False, **(ray_config or {})}
        self.workers: list[LocalNode] = []

    def __enter__(self) -> Self:
        with ExitStack() as self._cleanup:
            short = len(tempfile.gettempdir()) <= _LONGEST_PARENT
            self.folder = Path(tempfile.mkdtemp(prefix="rd-", dir=None if short else "/tmp"))
            self._cleanup.callback(shutil.rmtree, self.folder, ignore_errors=True)
            # With this file in its HOME, a head doesn't ask the clouds' metadata addresses where it is.
            (self.folder / "ray_bootstrap_config.yaml").write_text("{}\n")
            (self.folder / "token").write_text(os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32))
            no_runs = {"num_cpus": 0, "num_gpus": 0, "object_store_memory": _OBJECT_STORE_BYTES}
            self.head = self._launch(
                self._ray_config,
                include_dashboard=self._jobs,
                dashboard_host=LOOPBACK,
                dashboard_port=self._port,
                no_monitor=True,
                **(no_runs if self._size else {"num_cpus": self._cpus}),
            )
            self.head.wait_until_up()
            self.address = self.head.address
            self.jobs_url = f"http://{self.head.url}" if self._jobs else ""
            self.add_workers(self._size)
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @property
    def env(self) -> dict[str, str]:
        """The variables that a client adds to its environment."""
        return {
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN_PATH": str(self.folder / "token"),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Despite its name: listen on loopback alone.
        }

    def add_workers(self, count: int) -> None:
        """Starts more worker nodes, and waits until they have joined."""
        parameters = {"num_cpus": self._cpus, "object_store_memory": _OBJECT_STORE_BYTES}
        for node in [self._launch({}, gcs_address=self.address, **parameters) for _ in range(count)]:
            node.wait_until_up()
            self.workers.append(node)

    def _launch(self, system_config: Mapping[str, Any], **parameters: Any) -> LocalNode:
        parameters |= {
            "node_ip_address": LOOPBACK,
            # Ray opens its own folder to everyone, so it lies inside the private one that holds the token.
            "temp_dir": str(self.folder / "ray"),
            # Nodes that start together would otherwise pick the same names.
            "raylet_socket_name": str(self.folder / "ray" / f"raylet-{secrets.token_hex(4)}"),
            "plasma_store_socket_name": str(self.folder / "ray" / f"plasma-{secrets.token_hex(4)}"),
            "include_log_monitor": False,
            # Any free port, so that nodes and clusters don't collide.
            **dict.fromkeys(("min_worker_port", "max_worker_port", "node_manager_port"), 0),
            "dashboard_agent_listen_port": 0,
        }
        private = {
            "HOME": str(self.folder),
            "PYTHONUSERBASE": site.getuserbase(),
            "RAY_USAGE_STATS_ENABLED": "0",
            # Jobs call `python`, and it must be this one.
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]),
        }
        inherited = {name: value for name, value in os.environ.items() if name != "RAY_ADDRESS"}
        order = {"parameters": parameters, "system_config": system_config}
        node = LocalNode(
            order | {"home": str(Path.home()), "folder": str(self.folder)}, inherited | self.env | private
        )
        self._cleanup.callback(node.kill)
        return node


def _serve(parameters: dict[str, Any], system_config: dict[str, Any], home: str, folder: str) -> None:
    """Runs one node until this process's input closes. The head then removes the cluster's folder."""
    # Ray's processes must not hold the pipe open, or a failed start would never be noticed.
    pipe = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    try:
        with pipe:
            try:
                from raydispatch.study.cluster.private import LoopbackNode

                node = LoopbackNode(parameters, system_config, home)
                answer = {"address": node.gcs_address, "url": node.webui_url, "node_id": node.node_id}
            except Exception as error:
                answer = {"error": str(error)}
            json.dump(answer, pipe)
        sys.stdin.read()
    finally:
        started = psutil.Process().children(recursive=True)
        for process in started:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        if "gcs_address" not in parameters:
            psutil.wait_procs(started, timeout=0.1)
            shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _serve(**json.loads(sys.argv[1]))
    os._exit(0)  # The parent is waiting, and nothing is left for Python to tidy.
