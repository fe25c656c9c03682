"""Checks this process's platform, and changes its environment variables and signal handlers for a while."""

import faulthandler
import logging
import os
import random
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from raydispatch.core.errors import InputError


def refuse_windows() -> None:
    """Our nodes and workers rely on Unix's sessions, signals and C library."""
    if sys.platform == "win32":
        raise InputError(
            "Studies and clusters don't run on Windows itself. Install raydispatch in WSL (`wsl --install`), "
            "and give the same command there."
        )


def has_gpu() -> bool:
    import torch

    return torch.cuda.is_available()


@contextmanager
def left_as_found() -> Iterator[None]:
    """Undoes what loading and joining Ray does to a process, which may be somebody's notebook."""
    variables, hooks = dict(os.environ), (sys.excepthook, sys.breakpointhook)
    handles_faults, ray_log = faulthandler.is_enabled(), logging.getLogger("ray")
    level = ray_log.level
    try:
        with warnings.catch_warnings():
            yield
    finally:
        for name in os.environ.keys() - variables.keys():
            del os.environ[name]
        os.environ.update(variables)
        sys.excepthook, sys.breakpointhook = hooks
        ray_log.setLevel(level or logging.INFO)  # Ray's own, if it has been loaded meanwhile.
        if not handles_faults:
            faulthandler.disable()


@contextmanager
def generator_kept() -> Iterator[None]:
    """Ray and Tune draw from Python's global generator, which the caller may have seeded."""
    state = random.getstate()
    try:
        yield
    finally:
        random.setstate(state)


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Sets variables for a while. None takes one away."""

    def put(wanted: Mapping[str, str | None]) -> None:
        for name, value in wanted.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    put(values)
    try:
        yield
    finally:
        put(before)


def interrupts_raised() -> AbstractContextManager[None]:
    return _handled_by(signal.default_int_handler)


@contextmanager
def interrupts_deferred() -> Iterator[threading.Event]:
    """The first signal only sets the event, and is raised on leaving. A second is raised at once."""
    asked = threading.Event()

    def note(*_: Any) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    with _handled_by(note):
        yield asked
    if asked.is_set():
        raise KeyboardInterrupt


@contextmanager
def _handled_by(handler: Callable[..., Any]) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    before = {each: signal.signal(each, handler) for each in (signal.SIGINT, signal.SIGTERM) if in_main}
    try:
        yield
    finally:
        for each, earlier in before.items():
            signal.signal(each, signal.SIG_DFL if earlier is None else earlier)
