"""Keeps what a run prints, warns of and measures, within fixed bounds."""

import ctypes
import io
import os
import sys
import tempfile
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

from raydispatch.core.secret import hidden
from raydispatch.results.records import LogEntry

HEAD_BYTES, TAIL_BYTES = 8 * 2**10, 24 * 2**10
"""Of a longer stream, so much of its start and of its end is kept."""
MOST_WARNINGS, LONGEST_WARNING = 20, 1000
MOST_DIAGNOSTICS, MOST_FIGURES = 200, 50
_DESCRIPTORS = {"stdout": 1, "stderr": 2}


class DiagnosticRows:
    """Evenly spaced rows and the latest one. When they are too many, every second one is dropped."""

    def __init__(self) -> None:
        self.rows: list[dict[str, float]] = []
        self._names: dict[str, None] = {}
        self._seen, self._stride = 0, 1

    def add(self, env_steps: int, figures: Mapping[str, float]) -> None:
        self._names = dict.fromkeys([*(self._names | dict.fromkeys(figures))][:MOST_FIGURES])
        kept = {name: float(value) for name, value in figures.items() if name in self._names}
        kept["env_steps"] = int(env_steps)
        if (
            self.rows
            and self.rows[-1]["env_steps"] == env_steps
            and not figures.keys() & self.rows[-1].keys()
        ):
            self.rows[-1] |= kept  # Further figures for the same row, such as a callback's.
            return
        if self.rows and (self._seen - 1) % self._stride:
            self.rows.pop()  # It was kept only for being the latest.
        if len(self.rows) == MOST_DIAGNOSTICS:
            del self.rows[1::2]
            self._stride *= 2
        self.rows.append(kept)
        self._seen += 1


class RunLog:
    """Gathers what a run prints, the warnings that it gives, and its traceback if it fails.

    Args:
        files: For a worker, which has its process to itself: the process's whole output, that of compiled
            libraries too, goes to files that start with this path. They outlast a crash, for `salvaged`.
            Without it, Python's own output is copied, and still reaches the terminal or the notebook.
    """

    def __init__(self, files: Path | None = None) -> None:
        self._files = files
        self._open: dict[str, IO[bytes]] = {}
        self._printed: list[LogEntry] = []
        self._warnings: dict[str, str] = {}
        self._traceback = ""

    def entries(self) -> list[LogEntry]:
        """Returns the log so far."""
        self._read_output()
        warned = [
            entry for text, at in self._warnings.items() for entry in _entry("warning", f"{text}\n  at {at}")
        ]
        failure = _ends_of(io.BytesIO(self._traceback.encode(errors="replace")))
        return self._printed + warned + _entry("traceback", failure)

    @contextmanager
    def capturing(self) -> Iterator[None]:
        show_warning, terminal = warnings.showwarning, sys.stderr

        def note_warning(message: Any, category: type[Warning], filename: str, lineno: int, *_: Any) -> None:
            if len(self._warnings) < MOST_WARNINGS:
                text = f"{category.__name__}: {message}"[:LONGEST_WARNING]
                self._warnings.setdefault(text, f"{filename}:{lineno}")
            if self._files is None:
                show_warning(hidden(str(message)), category, filename, lineno, terminal)

        # Entering also makes Python forget which warnings an earlier run in this process has had.
        with warnings.catch_warnings(), ExitStack() as streams:
            warnings.showwarning = note_warning  # type: ignore[assignment]
            for stream in _DESCRIPTORS:
                capture = _diverted(stream, self._files) if self._files else _copied(stream)
                self._open[stream] = streams.enter_context(capture)
            try:
                yield
            except (Exception, SystemExit) as error:
                self._traceback = "".join(traceback.format_exception(error))
                raise
            finally:
                self._read_output()
                self._open = {}

    def _read_output(self) -> None:
        if self._open:
            if self._files:
                _flush()
            self._printed = [
                entry for name, file in self._open.items() for entry in _entry(name, _ends_of(file))
            ]


def salvaged(files: Path) -> list[LogEntry]:
    """Reads what a run had printed when its process died on this machine."""
    log = []
    for stream in _DESCRIPTORS:
        with suppress(OSError), Path(f"{files}.{stream}").open("rb") as file:
            log += _entry(stream, _ends_of(file))
    return log


@contextmanager
def _diverted(stream: str, files: Path) -> Iterator[IO[bytes]]:
    path, descriptor = Path(f"{files}.{stream}"), _DESCRIPTORS[stream]
    path.unlink(missing_ok=True)
    with path.open("a+b", 0) as file:  # Appending lets it be read while it is written.
        _flush()
        original = os.dup(descriptor)
        os.dup2(file.fileno(), descriptor)
        try:
            yield file
        finally:
            os.dup2(original, descriptor)
            os.close(original)
            path.unlink(missing_ok=True)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):  # The run may have closed it.
            stream.flush()
    _c_library().fflush(None)


@cache
def _c_library() -> ctypes.CDLL:
    """Only a worker loads it, since on Windows it can't be had this way."""
    return ctypes.CDLL(None)


@contextmanager
def _copied(stream: str) -> Iterator[IO[bytes]]:
    redirect = redirect_stdout if stream == "stdout" else redirect_stderr
    with tempfile.SpooledTemporaryFile(2**20) as copy, redirect(_Tee(getattr(sys, stream), copy)):  # type: ignore[type-var]
        yield copy


class _Tee:
    """Stands in for a stream in every other way, so that a debugger still finds its terminal."""

    def __init__(self, stream: IO[str], copy: IO[bytes]) -> None:
        self._stream, self._copy = stream, copy

    def write(self, text: str) -> int:
        if not self._copy.closed:  # A logger that the run set up may hold on to this object.
            self._copy.write(text.encode(errors="replace"))
        self._stream.write(hidden(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _ends_of(file: IO[bytes]) -> str:
    left_out = file.seek(0, os.SEEK_END) - HEAD_BYTES - TAIL_BYTES
    file.seek(0)
    content = file.read(HEAD_BYTES)
    if left_out > 0:
        file.seek(left_out, os.SEEK_CUR)
        content += f"\n[{left_out:,} bytes left out]\n".encode()
    return (content + file.read(TAIL_BYTES)).decode(errors="replace")


def _entry(stream: Any, text: str) -> list[LogEntry]:
    return [LogEntry(stream, hidden(text.encode(errors="replace").decode()))] if text.strip() else []
