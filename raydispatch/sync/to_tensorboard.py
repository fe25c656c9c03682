"""Runs as TensorBoard's event files: a folder for each, with its scalars and its hyperparameters."""

import io
import json
import os
import re
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.summary.writer.record_writer import RecordWriter

from raydispatch.core.errors import InputError, WorkError
from raydispatch.results.reader import Results
from raydispatch.results.store import Location
from raydispatch.sync.identity import study_key
from raydispatch.sync.runs import TrackedRun

_PREFIX, _SUFFIX = "events.out.tfevents.", ".raydispatch"


class TensorBoard:
    """Writes FOLDER/STUDY/VARIANT/RUN_ID/, with one event file that is named after the run's revision."""

    def __init__(self, folder: Location, results: Results) -> None:
        if "://" in os.fspath(folder) or not os.fspath(folder).strip():
            raise InputError(f"--tensorboard {folder}: give a folder on this machine.")
        folder = Path(folder).expanduser()
        files: dict[str, list[Path]] = defaultdict(list)
        for file in folder.glob(f"*-*/*/*/{_PREFIX}*{_SUFFIX}"):
            files[file.parents[2].name.rpartition("-")[2]].append(file)
        key = study_key(results, {key: _revisions(own) for key, own in files.items()})
        new_root = folder / f"{_plain(results.manifest.name)}-{_plain(key)}"
        self._root = files[key][0].parents[2] if files[key] else new_root
        self._files = {file.parent.name: file for file in files[key]}
        self.place = str(self._root)
        try:
            self._root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Can't write to {folder}: {error.strerror}. Choose another folder.") from None

    def revisions(self) -> dict[str, int]:
        return _revisions(self._files.values())

    def add(self, run: TrackedRun, revision: int) -> None:
        group = run.labels.get("variant") or run.labels["stage"]
        file = self._root / _plain(group) / _plain(run.run_id) / f"{_PREFIX}{revision:016}{_SUFFIX}"
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            draft = file.with_name(".draft")  # TensorBoard may be reading the folder.
            draft.write_bytes(_event_file(run))
            draft.replace(file)
        except OSError as error:
            raise WorkError(
                f"Can't write {file}: {error.strerror}. Sync again once that is mended."
            ) from None
        self._files[run.run_id] = file

    def remove(self, run_id: str) -> None:
        file = self._files.pop(run_id)
        file.unlink(missing_ok=True)
        with suppress(OSError):
            file.parent.rmdir()


def _revisions(files: Iterable[Path]) -> dict[str, int]:
    return {file.parent.name: int(file.stem.removeprefix(_PREFIX)) for file in files}


def _event_file(run: TrackedRun) -> bytes:
    now = time.time()
    labels = {name: value for name, value in run.labels.items() if name != "error"}
    values = {key: _hyperparameter(value) for key, value in (run.settings | labels).items()}
    events = [
        Event(wall_time=now, file_version="brain.Event:2"),
        Event(wall_time=now, summary=hparams_pb(values, trial_id=run.run_id, start_time_secs=now)),
    ]
    for tag, points in run.scalars.items():
        events += [
            Event(
                wall_time=now, step=step, summary=Summary(value=[Summary.Value(tag=tag, simple_value=value)])
            )
            for step, value in points
        ]
    records = RecordWriter(content := io.BytesIO())
    for event in events:
        records.write(event.SerializeToString())
    return content.getvalue()


def _hyperparameter(value: Any) -> Any:
    """TensorBoard holds text, switches and floats, which would round a large seed."""
    exact = isinstance(value, str | float) or (isinstance(value, int) and abs(value) <= 2**53)
    return value if exact else json.dumps(value)


def _plain(name: str) -> str:
    """A name that stays inside its folder."""
    return re.sub(r"[^\w-]+", "_", name)[:60] or "_"
