"""Holds all use of Ray's private names: those of its core here, and Tune's in `tune.py`.

Importing either checks every name that it relies on, so a Ray that lacks one is refused before any run.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import ray
from ray.actor import ActorHandle
from ray.job_submission import JobSubmissionClient

from raydispatch.core.errors import WorkError
from raydispatch.study.process import environment

C = TypeVar("C", bound=type)


def unsupported(problem: object) -> WorkError:
    """Returns the error for a Ray whose inside is not the one that this code was written for."""
    return WorkError(
        f"raydispatch can't use Ray {ray.__version__}: {problem}. Install the Ray that raydispatch requires."
    )


def require(owner: Any, *names: str) -> None:
    """Checks that a module or class has these names. A class may set them, or take them, in `__init__`."""
    code = getattr(owner.__init__, "__code__", None)
    for name in names:
        if not hasattr(owner, name) and not (code and name in code.co_names + code.co_varnames):
            raise unsupported(f"{owner.__name__}.{name} is missing")


def extends_ray(*, adds: tuple[str, ...] = ()) -> Callable[[C], C]:
    """Checks that each method of a subclass overrides one of Ray's, and that none in `adds` does."""

    def check(subclass: C) -> C:
        [base] = subclass.__bases__
        for name in (name for name in vars(subclass) if not name.startswith(("__", "_abc"))):
            if name not in adds:
                require(base, name)
            elif hasattr(base, name):
                raise unsupported(f"{base.__name__}.{name} is new, and would be overridden")
        return subclass

    return check


try:
    from ray._private import ray_constants, state, worker
    from ray._private.authentication.http_token_authentication import get_auth_headers_if_auth_enabled
    from ray._private.node import Node
    from ray._private.parameter import RayParams
    from ray._private.services import wait_for_node
    from ray._private.utils import get_num_cpus, write_ray_address
    from ray._raylet import AuthenticationTokenLoader, Config
except ImportError as error:
    raise unsupported(error) from None

require(ray_constants, "ENABLE_RAY_CLUSTER")
require(worker, "print_to_stdstream")
require(RayParams, "_system_config")
require(Node, "gcs_address", "plasma_store_socket_name", "webui_url", "node_id")
require(state.GlobalState, "get_cluster_config")
require(state, "actors")
require(ActorHandle, "_actor_id")
require(Config, "initialize")
require(AuthenticationTokenLoader, "instance", "reset_cache")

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


def node_of(actor: ActorHandle) -> str | None:
    """Returns the id of the node that an actor is on, or died on, or None if it never reached one."""
    node_id = state.actors(actor._actor_id.hex()).get("Address", {}).get("NodeID", "")
    return node_id if node_id.strip("f") else None  # Ray's blank id is all f.


@extends_ray()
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


@extends_ray(adds=("send", "refusal", "ray_version"))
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
