"""Where a study lives: a folder here, or a bucket in `s3.py`. Files appear whole or not at all."""

import errno
import json
import os
import re
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import reduce
from operator import and_
from pathlib import Path
from typing import Any, BinaryIO

from raydispatch.core.errors import InputError, WorkError

FORMAT = 1
"""The version that every stored file carries."""
OUTAGE_SECONDS = 120.0


class Storage(ABC):
    """Files under one root, named with slashes. A missing file is `FileNotFoundError`, any other
    failure a `WorkError` that is fit to show."""

    address: str
    """The root, in a form that means the same from any working directory."""
    patience_seconds: float = OUTAGE_SECONDS
    """How long an outage is sat out."""

    @abstractmethod
    def open(self, name: str) -> BinaryIO:
        """A seekable file to read."""

    @abstractmethod
    def read(self, name: str) -> bytes: ...

    @abstractmethod
    def write(self, name: str, content: bytes) -> None:
        """Creates or replaces a file in one step."""

    @abstractmethod
    def delete(self, name: str) -> None:
        """Removes a file, if it is there."""

    @abstractmethod
    def names(self, folder: str = "") -> list[str]:
        """The files and folders directly inside a folder, sorted; none if it doesn't exist."""

    @abstractmethod
    def discard_unfinished(self) -> None:
        """Frees the space of writes that a crash cut short."""

    def write_copy(self, name: str, content: bytes, sources: Iterable[Path]) -> None:
        """Writes a file that nobody may read who can't read its sources. A bucket has rules of its own."""
        self.write(name, content)

    def find(self, name: str) -> bytes | None:
        try:
            return self.read(name)
        except FileNotFoundError:
            return None


class Folder(Storage):
    def __init__(self, root: Path) -> None:
        self.root = root
        self.address = str(root)
        self._drafts = root / ".drafts"

    def open(self, name: str) -> BinaryIO:
        with self._explained("read", name):
            return (self.root / name).open("rb")

    def read(self, name: str) -> bytes:
        with self._explained("read", name):
            return (self.root / name).read_bytes()

    def write_copy(self, name: str, content: bytes, sources: Iterable[Path]) -> None:
        self.write(name, content, reduce(and_, (s.stat().st_mode | 0o600 for s in sources), 0o666))

    def write(self, name: str, content: bytes, mode: int = 0o666) -> None:
        with self._explained("write", name):
            # Its folder may be new, and a starting driver may discard the draft. Both can befall one write.
            for _ in range(2):
                with suppress(FileNotFoundError):
                    return self._replace(self.root / name, content, mode)
                self._drafts.mkdir(parents=True, exist_ok=True)
                (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            self._replace(self.root / name, content, mode)

    def _replace(self, path: Path, content: bytes, mode: int) -> None:
        draft = self._drafts / secrets.token_hex(8)
        try:
            draft.touch(mode)
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except BaseException:
            with suppress(OSError):
                draft.unlink()
            raise

    def delete(self, name: str) -> None:
        with self._explained("delete", name):
            (self.root / name).unlink(missing_ok=True)

    def names(self, folder: str = "") -> list[str]:
        with suppress(FileNotFoundError), self._explained("read", folder):
            return sorted(path.name for path in (self.root / folder).iterdir())
        return []

    def discard_unfinished(self) -> None:
        for name in self.names(self._drafts.name):
            self.delete(f"{self._drafts.name}/{name}")

    @contextmanager
    def _explained(self, action: str, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # On NFS, a file that another machine has deleted is a stale handle.
            if action == "read" and error.errno in (errno.ENOENT, errno.ESTALE):
                raise FileNotFoundError(errno.ENOENT, "No such file", str(self.root / name)) from None
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise WorkError(
                    f"The disk that holds {self.root} is full ({error.strerror}). The runs stored so far "
                    "are safe: free some space, then run the same command again."
                ) from None
            if error.errno in (errno.ENOTDIR, errno.EEXIST):
                raise InputError(f"Can't use {self.root}: a file stands where a folder must be.") from None
            raise WorkError(f"Can't {action} {self.root / name}: {error.strerror or error}.") from None


def check_format(found: Any, storage: Storage, name: str) -> None:
    if not isinstance(found, int):
        raise InputError(f"{storage.address}/{name} was not written by raydispatch. Move it elsewhere.")
    if found > FORMAT:
        raise InputError(
            f"{storage.address}/{name} is in format {found}, from a newer raydispatch; this one reads up to "
            f"format {FORMAT}. Upgrade raydispatch."
        )


def write_json(storage: Storage, name: str, content: dict[str, Any]) -> None:
    storage.write(name, json.dumps({"format": FORMAT} | content, indent=1).encode())


def read_json(storage: Storage, name: str) -> dict[str, Any] | None:
    """A file's content, or None if there is no such file."""
    # S3 is asked for a file's size and then for its bytes, so one replaced in between comes cut short.
    for _ in range(5):
        if (text := storage.find(name)) is None:
            return None
        try:
            content = json.loads(text)
        except ValueError:
            continue
        check_format(content.pop("format", None) if isinstance(content, dict) else None, storage, name)
        return content
    raise WorkError(f"{storage.address}/{name} is damaged: it is not JSON. Restore it from a copy.")


def document_path(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise ValueError(f"{name!r} is not a plain name for a document")
    return f"documents/{name}.json"
