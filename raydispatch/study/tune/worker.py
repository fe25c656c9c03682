"""The Tune trainable is a warm process that does one task after another."""

import math
import os
import pickle
import shutil
import socket
import time
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple, Self

import ray
from ray import tune
from threadpoolctl import threadpool_limits

from raydispatch.experiment.data import Inputs
from raydispatch.experiment.model import Experiment, Resources
from raydispatch.study.cluster import notebook
from raydispatch.study.tasks import ONE_THREAD, Checkpoint, Checkpointing, Pruned, Task, TaskResult, perform
from raydispatch.study.tune.postmortem import files_of
from raydispatch.study.tune.watchdog import Watchdog
from raydispatch.systems.registry import find_system


class Supplies(NamedTuple):
    """What a worker is given once. It comes through the object store, since Tune shows and logs configs."""

    system: str
    inputs: bytes
    """Pickled, since the object store's arrays are read-only, for which numba would compile again."""
    limits: Resources
    code: bytes
    secrets: dict[str, str]

    @classmethod
    def of(cls, experiment: Experiment, inputs: Inputs) -> Self:
        secrets = {name: os.environ[name] for name in experiment.secret_variables() if name in os.environ}
        code = notebook.packed(experiment)
        return cls(experiment.system, pickle.dumps(inputs), experiment.resources, code, secrets)


class Order(NamedTuple):
    task: Task
    label: str
    """Names the run in Ray's dashboard and logs."""
    attempt: str
    checkpoint: bytes | None
    quiet_seconds: float


class News(NamedTuple):
    result: TaskResult
    checkpoint: bytes | None = None


class Place(NamedTuple):
    node_id: str
    node: str
    pid: int


class Worker(tune.Trainable):
    """A system's `run` keeps its own loop, so it goes on a thread, and each `step` lets it run a stretch.

    A stretch ends with the task, at a rung, at a checkpoint, or at the first report after `quiet_seconds`.
    Other reports cost the driver nothing. Between steps, the driver calls `supply`, `take` or `rest`.
    """

    def setup(self, config: dict[str, Any]) -> None:
        node_id = ray.get_runtime_context().get_node_id()
        self._place = Place(node_id, f"{socket.gethostname()}/{node_id[:8]}", os.getpid())
        os.environ.update(ONE_THREAD)
        self._thread = ThreadPoolExecutor(1, initializer=partial(threadpool_limits, 1))
        self._news: SimpleQueue[News | BaseException] = SimpleQueue()
        self._decisions: SimpleQueue[bool] = SimpleQueue()
        self._paused = False
        self._next: Callable[[], News | None] = lambda: None

    def supply(self, supplies: Supplies) -> None:
        self._next = lambda: self._thread.submit(self._warm_up, supplies).result()

    def take(self, order: Order) -> None:
        self._next = partial(self._begin, order)

    def rest(self, seconds: float) -> None:
        self._next = partial(time.sleep, seconds)

    def step(self) -> dict[str, Any]:
        news = self._stretch(partial(self._decisions.put, True)) if self._paused else self._next()
        return {"news": news, "place": self._place}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self.cleanup()
        return True

    def cleanup(self) -> None:
        if self._paused:
            self._stretch(partial(self._decisions.put, False))
        shutil.rmtree(self.logdir, ignore_errors=True)  # Tune makes one for each trial.

    def _warm_up(self, supplies: Supplies) -> None:
        os.environ.update(supplies.secrets)
        notebook.install(supplies.code)
        self._inputs, self._limits = pickle.loads(supplies.inputs), supplies.limits
        self._system = find_system(supplies.system)
        self._system.warm_up()

    def _begin(self, order: Order) -> News:
        print(f"{order.label} begins.", flush=True)
        latest = pickle.loads(zlib.decompress(order.checkpoint)) if order.checkpoint else None
        files, spent = files_of(order.attempt), latest.result.seconds if latest else 0
        periods = 1 + len(order.task.earlier or ())  # A walk scores them all in one task.
        minutes = self._limits.timeout_minutes
        self._watchdog = Watchdog(minutes and 60 * minutes * periods - spent, files)
        return self._stretch(partial(self._thread.submit, self._perform, order, files, latest))

    def _stretch(self, go_on: Callable[[], object]) -> News:
        with self._watchdog.counting():
            go_on()
            news = self._news.get()
        self._paused = isinstance(news, News) and news.result.status == "running"
        if isinstance(news, BaseException):
            raise RuntimeError(f"{type(news).__name__}: {news}")
        return News(replace(news.result, node=self._place.node), news.checkpoint)

    def _pause(self, result: TaskResult, checkpoint: bytes | None = None) -> None:
        self._news.put(News(result, checkpoint))
        if not self._decisions.get():
            raise Pruned

    def _perform(self, order: Order, files: Path, latest: Checkpoint | None) -> None:
        task, rungs = order.task, list(order.task.rungs)
        last_heard = time.monotonic()

        def on_report(result: TaskResult) -> None:
            nonlocal rungs, last_heard
            ahead = [rung for rung in rungs if rung > result.env_steps]
            if len(ahead) == len(rungs) and time.monotonic() - last_heard < order.quiet_seconds:
                return
            self._pause(result)
            rungs, last_heard = ahead, time.monotonic()

        def keep(checkpoint: Checkpoint) -> None:
            self._pause(checkpoint.result, zlib.compress(pickle.dumps(checkpoint), 1))

        checkpointing = Checkpointing(60 * (self._limits.checkpoint_minutes or math.inf), keep, latest)
        try:
            system, inputs = self._system, self._inputs
            result = perform(system, inputs, task, on_report, log_files=files, checkpointing=checkpointing)
            self._news.put(News(result))
        except BaseException as error:
            self._news.put(error)
