"""The Tune trainable is a warm process that does one task after another."""

import copy
import math
import os
import pickle
import socket
import time
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import ray

from raydispatch.experiment.data import Inputs
from raydispatch.experiment.model import Resources
from raydispatch.study.cluster import notebook
from raydispatch.study.ray_internals import extends_ray
from raydispatch.study.ray_internals.tune import FolderlessTrainable
from raydispatch.study.tasks import Checkpoint, Checkpointing, Pruned, Task, TaskResult, perform
from raydispatch.study.tune.postmortem import files_of
from raydispatch.study.tune.watchdog import Watchdog
from raydispatch.systems.registry import find_system


@extends_ray(adds=("_begin", "_perform", "_pause"))
class Worker(FolderlessTrainable):
    """A system's `run` keeps its own loop, so it goes on a thread, and each `step` lets it run a stretch.

    A stretch ends with the task, at a rung, at a checkpoint, or at the first report after `quiet_seconds`.
    Other reports cost the driver nothing.
    """

    def setup(
        self,
        config: dict[str, Any],
        system: str,
        inputs: Inputs,
        limits: Resources,
        code: bytes,
        secrets: dict[str, str],
    ) -> None:
        os.environ.update(secrets)
        notebook.install(code)
        self._limits = limits
        # The object store's arrays are read-only, for which numba would compile everything again.
        self._inputs = copy.deepcopy(inputs)
        self._node = f"{socket.gethostname()}/{ray.get_runtime_context().get_node_id()[:8]}"
        self._system = find_system(system)
        self._thread = ThreadPoolExecutor(1)
        self._thread.submit(self._system.warm_up).result()
        self._results: SimpleQueue[tuple[TaskResult, bytes | None] | BaseException] = SimpleQueue()
        self._decisions: SimpleQueue[bool] = SimpleQueue()
        self._paused = False

    def step(self) -> dict[str, Any]:
        go_on = partial(self._decisions.put, True) if self._paused else self._begin()
        with self._watchdog.counting():
            go_on()
            news = self._results.get()
        if isinstance(news, BaseException):
            raise RuntimeError(f"{type(news).__name__}: {news}")
        result, checkpoint = news
        self._paused = result.status == "running"
        result = replace(result, node=self._node)
        return {"result": result, "checkpoint": checkpoint, "done": not self._paused}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self.cleanup()
        return True

    def cleanup(self) -> None:
        if self._paused:
            with self._watchdog.counting():
                self._decisions.put(False)
                self._results.get()
            self._paused = False

    def _begin(self) -> Callable[[], object]:
        """Sets the watchdog for a new task, and returns what starts the task."""
        config, minutes = self.config, self._limits.timeout_minutes
        packed = config.pop("checkpoint")  # Tune sends the config back with every result.
        latest: Checkpoint | None = pickle.loads(zlib.decompress(packed)) if packed else None
        files, spent = files_of(config["attempt"]), latest.result.seconds if latest else 0
        task, quiet_seconds = config["task"], config["quiet_seconds"]
        periods = 1 + len(task.earlier or ())  # A walk scores them all in one task.
        self._watchdog = Watchdog(minutes and 60 * minutes * periods - spent, files)
        return partial(self._thread.submit, self._perform, task, quiet_seconds, files, latest)

    def _pause(self, result: TaskResult, checkpoint: bytes | None = None) -> None:
        self._results.put((result, checkpoint))
        if not self._decisions.get():
            raise Pruned

    def _perform(self, task: Task, quiet_seconds: float, files: Path, latest: Checkpoint | None) -> None:
        rungs = list(task.rungs)
        last_heard = time.monotonic()

        def on_report(result: TaskResult) -> None:
            nonlocal rungs, last_heard
            ahead = [rung for rung in rungs if rung > result.env_steps]
            if len(ahead) == len(rungs) and time.monotonic() - last_heard < quiet_seconds:
                return
            self._pause(result)
            rungs, last_heard = ahead, time.monotonic()

        def keep(checkpoint: Checkpoint) -> None:
            self._pause(checkpoint.result, zlib.compress(pickle.dumps(checkpoint), 1))

        checkpointing = Checkpointing(60 * (self._limits.checkpoint_minutes or math.inf), keep, latest)
        try:
            system, inputs = self._system, self._inputs
            result = perform(system, inputs, task, on_report, log_files=files, checkpointing=checkpointing)
            self._results.put((result, None))
        except BaseException as error:
            self._results.put(error)
