"""Copies a user's own code into OUT or a job, and imports OUT's copy if this user stored it."""

import hashlib
import hmac
import io
import json
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from raydispatch.core.errors import InputError, WorkError
from raydispatch.experiment.model import Experiment
from raydispatch.experiment.own_files import LEFT_OUT, code_hashes, is_installed, travelling_files
from raydispatch.results.store import Storage
from raydispatch.study.checkpoints import signing_key

CODE = "code.zip"
MAX_KEPT_BYTES = 20 * 2**20
_UNPACKED = "raydispatch-code-"


def add_code(archive: zipfile.ZipFile, experiment: Experiment, files: Mapping[str, Path]) -> None:
    for name, path in files.items():
        archive.write(path, name)
    if left_out := {name: digest for name, digest in code_hashes(experiment).items() if name not in files}:
        archive.writestr(LEFT_OUT, json.dumps(left_out))


def copied_code(experiment: Experiment, folder: Path) -> list[Path]:
    """Copies into an empty folder what may travel and isn't installed, and returns the modules there."""
    for name, path in travelling_files(experiment).items():
        if not is_installed(path):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, folder / name)
    return sorted(folder.iterdir())


def keep_code(storage: Storage, experiment: Experiment, say: Callable[[str], None]) -> None:
    """Copies the user's own modules into OUT, for use on another machine. Installed ones stay out."""
    files = {name: path for name, path in travelling_files(experiment).items() if not is_installed(path)}
    if sum(path.stat().st_size for path in files.values()) > MAX_KEPT_BYTES:
        say(f"Your code is over {MAX_KEPT_BYTES // 2**20} MB, so the study keeps no copy for `resume`.")
        return
    is_the_copy = any(_UNPACKED in str(path) for path in files.values()) and CODE in storage.names()
    if files and not is_the_copy:
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            add_code(archive, experiment, files)
            archive.comment = _signature(archive)
        storage.write_copy(CODE, content.getvalue(), files.values())


@contextmanager
def kept_code(
    storage: Storage, say: Callable[[str], None], trust: bool = False, settings: str | None = None
) -> Iterator[None]:
    """Lets the study's copy of a module be imported for a while, if this machine has none of its own.

    Args:
        storage: The study's.
        say: Takes a line for the user.
        trust: Whether to import a copy that this user didn't store.
        settings: If given, the copy is used only if this text names one of its modules.
    """
    try:
        content = storage.find(CODE)
    except WorkError:  # Its owner's code is private, so this user needs their own.
        content = None
    if content is None:
        yield
        return
    with tempfile.TemporaryDirectory(prefix=_UNPACKED) as folder:
        try:
            archive = zipfile.ZipFile(io.BytesIO(content))
            tops = {
                name.split("/")[0].removesuffix(".py") for name in archive.namelist() if name.endswith(".py")
            }
            lacking = sorted(name for name in tops if name.isidentifier() and find_spec(name) is None)
            if settings is not None and not any(
                f"{name}{end}" in settings for name in lacking for end in ".:"
            ):
                lacking = []
            if lacking:
                _check_trusted(archive, lacking, storage, trust)
                archive.extractall(folder)
        except zipfile.BadZipFile:
            raise WorkError(f"{storage.address}/{CODE} is damaged. Restore it, or delete it.") from None
        if lacking:
            say(f"Using the study's copy of your code: {', '.join(lacking)}.")
            sys.path.append(folder)
        try:
            yield
        finally:
            if lacking:
                sys.path.remove(folder)
            for name in [name for name in sys.modules if name.partition(".")[0] in lacking]:
                del sys.modules[name]


def _check_trusted(archive: zipfile.ZipFile, modules: list[str], storage: Storage, trust: bool) -> None:
    if not trust and not hmac.compare_digest(archive.comment, _signature(archive)):
        raise InputError(
            f"The study needs {', '.join(modules)}, which this machine lacks. {storage.address}/{CODE} has a "
            "copy, but nothing shows that you stored it, and code can do all that you can. Put your own on "
            "PYTHONPATH, or read that copy and add --trust-code."
        )


def _signature(archive: zipfile.ZipFile) -> bytes:
    hashes = [(each.filename, hashlib.sha256(archive.read(each)).hexdigest()) for each in archive.infolist()]
    return hmac.new(signing_key(), f"code {json.dumps(hashes)}".encode(), "sha256").hexdigest().encode()
