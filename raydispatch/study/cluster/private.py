"""Holds all use of Ray's private names, each for something that Ray offers in no other way.

`tests/study/test_ray_internals.py` checks that they are all here, and that Ray still has them.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import ray
from ray._private import ray_constants, state, worker
from ray._private.authentication.http_token_authentication import get_auth_headers_if_auth_enabled
from ray._private.node import Node
from ray._private.parameter import RayParams
from ray._private.services import wait_for_node
from ray._private.utils import get_num_cpus, write_ray_address
from ray._raylet import AuthenticationTokenLoader, Config
from ray.exceptions import RayActorError, RayTaskError
from ray.job_submission import JobSubmissionClient

from raydispatch.study.process import environment

_PRINT = worker.print_to_stdstream


def container_cpus() -> int:
    """Returns the cores of this machine, or its container's limit."""
    return int(get_num_cpus(override_docker_cpu_warning=True))


def possible_nodes() -> set[tuple[float, float]]:
    """Returns the CPUs and GPUs of each kind of node that could take a run, or nothing if that is unknown.

    It is unknown before the first worker has joined, and under an autoscaler that doesn't list its kinds.
    """
    alive, config = [node for node in ray.nodes() if node["Alive"]], state.state.get_cluster_config()
    kinds = [group.resources for group in config.node_group_configs if group.max_count] if config else []
    if not kinds and any(node["Labels"].get("ray.io/node-group") for node in alive):
        return set()
    kinds += [node["Resources"] for node in alive]
    return {(kind["CPU"], kind.get("GPU", 0)) for kind in kinds if kind.get("CPU")}


@contextmanager
def out_of_memory_tolerated() -> Iterator[None]:
    """Makes a worker that Ray ends for its memory a failed trial. Tune would give up every run under way."""
    from ray.air.execution._internal import RayActorManager

    def on_failure(manager: Any, tracked_actor_task: Any, exception: Exception) -> None:
        expected = isinstance(exception, RayActorError | RayTaskError)
        usual(manager, tracked_actor_task, exception if expected else RayActorError(error_msg=str(exception)))

    usual, RayActorManager._actor_task_failed = RayActorManager._actor_task_failed, on_failure
    try:
        yield
    finally:
        RayActorManager._actor_task_failed = usual


class LoopbackNode(Node):
    """The processes of one node. Its workers get `home` as their HOME, and the others keep this process's."""

    def __init__(self, parameters: dict[str, Any], system_config: dict[str, Any], home: str) -> None:
        self.workers_home = home
        ray_parameters = RayParams(**parameters, _system_config=system_config)
        is_head = "gcs_address" not in parameters
        super().__init__(ray_parameters, head=is_head, shutdown_at_exit=False, spawn_reaper=True)
        wait_for_node(self.gcs_address, self.plasma_store_socket_name, 120)
        if is_head:  # Without this file, Ray hands a job any cluster that it finds on the machine.
            write_ray_address(self.gcs_address, parameters["temp_dir"])

    def start_api_server(self, **options: Any) -> None:
        # Even without a dashboard this process would start, to ask the clouds where it is.
        if options["include_dashboard"]:
            super().start_api_server(**options)

    def start_raylet(self, *args: Any, **options: Any) -> None:
        with environment({"HOME": self.workers_home}):
            super().start_raylet(*args, **options)


@contextmanager
def loopback_client(variables: dict[str, str]) -> Iterator[None]:
    """Sets a local cluster's variables for a while, and makes Ray read them although it is already loaded."""

    def reread_token() -> None:
        Config.initialize("")
        AuthenticationTokenLoader.instance().reset_cache()

    before, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
    try:
        with environment(variables):
            reread_token()
            yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = before
        reread_token()


def init_quietly(address: str, runtime_env: dict[str, Any], node_ip: str | None = None) -> None:
    """Joins a cluster. Ray would print the raylets' notices to stdout whatever it is told."""
    options = {"_node_ip_address": node_ip} if node_ip else {}
    ray.init(address, runtime_env=runtime_env, logging_level=logging.ERROR, log_to_driver=False, **options)
    worker.print_to_stdstream = lambda *args, **kwargs: None


def leave() -> None:
    """Leaves the cluster. The caller's own next `ray.init` prints as usual."""
    ray.shutdown()
    worker.print_to_stdstream = _PRINT


def auth_headers() -> dict[str, str]:
    """Returns the HTTP headers that carry the token, or none where tokens are off."""
    return dict(get_auth_headers_if_auth_enabled({}))


class HookedJobsClient(JobSubmissionClient):
    """Ray's Jobs client, with public hooks around its requests and its errors."""

    def send(self, request: Callable[..., Any], method: str, endpoint: str, **options: Any) -> Any:
        """Makes one HTTP request by calling `request`."""
        raise NotImplementedError

    def refusal(self, response: Any) -> Exception:
        """Returns the error for an answer with a bad status."""
        raise NotImplementedError

    def ray_version(self) -> str:
        """Asks for the version of Ray that the cluster runs."""
        return str(self._do_request("GET", "/api/version").json()["ray_version"])

    def _do_request(self, method: str, endpoint: str, **options: Any) -> Any:
        return self.send(super()._do_request, method, endpoint, **options)

    def _raise_error(self, response: Any) -> None:
        raise self.refusal(response)
