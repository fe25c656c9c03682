"""A private Ray's temporary folder. One that a killed driver left is removed by the next."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX, _LOCK = "rd-", "driver.lock"
_LONGEST_PARENT = 14
"""Ray's sockets lie about 90 characters below the temporary folder, and Unix allows 107."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) <= _LONGEST_PARENT else "/tmp"
    _remove_abandoned(Path(parent))
    with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent, ignore_cleanup_errors=True) as name:
        draft = Path(name, "draft")
        with draft.open("w") as lock:
            # The kernel releases it however we die. It gets its name only once it is held.
            fcntl.flock(lock, fcntl.LOCK_EX)
            draft.rename(draft.with_name(_LOCK))
            yield Path(name)


def _remove_abandoned(parent: Path) -> None:
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if folder.lstat().st_uid == os.getuid():
                with (folder / _LOCK).open() as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(folder)
