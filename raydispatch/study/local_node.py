"""One node of a `LocalCluster`, as a process. When its input closes, it kills all that it started."""

import json
import os
import sys
from contextlib import suppress
from typing import Any

from ray._private.node import Node
from ray._private.parameter import RayParams
from ray._private.services import wait_for_node

import psutil  # isort: skip (Ray ships it, and puts it on the path)


class _Node(Node):
    def start_api_server(self, **options: Any) -> None:
        if self._ray_params.include_dashboard:
            super().start_api_server(**options)

    def start_raylet(self, *args: Any, **options: Any) -> None:
        """Jobs and runs descend from this process, and get the user's own HOME back."""
        private, os.environ["HOME"] = os.environ["HOME"], os.environ["RAYDISPATCH_REAL_HOME"]
        try:
            super().start_raylet(*args, **options)
        finally:
            os.environ["HOME"] = private


def main(parameters: dict[str, Any]) -> None:
    # Ray's processes must not hold the pipe open, or a failed start would never be noticed.
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    try:
        head = "gcs_address" not in parameters
        node = _Node(RayParams(**parameters), head=head, shutdown_at_exit=False, spawn_reaper=True)
        wait_for_node(node.gcs_address, node.plasma_store_socket_name, 120)
        with answer:
            json.dump({"address": node.gcs_address, "url": node.webui_url, "node_id": node.node_id}, answer)
        sys.stdin.read()
    finally:
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                process.kill()


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
