"""Keeps the latest checkpoint of each run under way in OUT, so that it outlasts its node and its driver.

A checkpoint is a pickle, and anyone may have written to an OUT. So each is signed, with the run and the code
that it is of, and one that doesn't bear our signature is never opened: its run starts again.
"""

import hmac
import json
import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from raydispatch.results.store import Storage
from raydispatch.study.tasks import Task
from raydispatch.study.write_queue import WriteQueue

FOLDER = "checkpoints"
_SIGNATURE_BYTES = 32


def signing_key(environ: Mapping[str, str] = os.environ) -> bytes:
    """Ray's token, which a cluster's next head also has, or else a secret that this user keeps."""
    if token := environ.get("RAY_AUTH_TOKEN"):
        return token.strip().encode()
    own = Path(environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "raydispatch", "checkpoint-key")
    for path in (Path(environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token"), own):
        with suppress(OSError):
            if key := path.read_bytes().strip():
                return key
    key = secrets.token_hex(32).encode()
    with suppress(OSError):  # The checkpoints then serve this driver alone.
        own.parent.mkdir(parents=True, exist_ok=True)
        own.touch(0o600)
        own.write_bytes(key)
    return key


class Checkpoints:
    """Writes go through the write queue, where a newer checkpoint takes the place of one that still waits."""

    def __init__(self, writes: WriteQueue) -> None:
        self._writes = writes
        self._runs = set(writes.storage.names(FOLDER))
        # As it is now, since a private Ray brings a token that no later driver has.
        self._environ = dict(os.environ)
        self._unwritten: dict[str, list[bytes]] = {}

    def keep(self, task: Task, checkpoint: bytes) -> None:
        self._runs.add(task.run_id)
        self._unwritten.get(task.run_id, []).clear()
        self._unwritten[task.run_id] = waiting = [checkpoint]

        def write(storage: Storage) -> None:
            for content in list(waiting):
                storage.write(f"{FOLDER}/{task.run_id}", self._signature(task, content) + content)
            waiting.clear()

        self._writes.change(write)

    def latest(self, task: Task) -> bytes | None:
        if task.run_id not in self._runs:
            return None
        if waiting := list(self._unwritten.get(task.run_id, ())):
            return waiting[0]
        stored = self._writes.storage.find(f"{FOLDER}/{task.run_id}") or b""
        signature, content = stored[:_SIGNATURE_BYTES], stored[_SIGNATURE_BYTES:]
        return content if hmac.compare_digest(signature, self._signature(task, content)) else None

    def discard(self, run_id: str) -> None:
        """Comes after the run is put in the write queue, so that OUT always holds the one or the other."""
        if run_id in self._runs:
            self._runs.remove(run_id)
            self._unwritten.pop(run_id, []).clear()
            self._writes.change(lambda storage: storage.delete(f"{FOLDER}/{run_id}"))

    def discard_all(self) -> None:
        for run_id in list(self._runs):
            self.discard(run_id)

    @cached_property
    def _key(self) -> bytes:
        return signing_key(self._environ)

    def _signature(self, task: Task, content: bytes) -> bytes:
        # A new driver may give a search's run_id to another point.
        manifest = self._writes.manifest
        data = sorted(file.digest for file in manifest.data if file.role != "test")
        run = [task.run_id, dict(task.settings), task.seed, task.fold, task.metric]
        subject = json.dumps([run, data, manifest.code, manifest.versions], sort_keys=True)
        signature = hmac.new(self._key, f"checkpoint {subject}\n".encode(), "sha256")
        signature.update(content)
        return signature.digest()
