"""A small process that clears a private Ray away when the driver has gone, however it went.

The kernel ends the head with the driver, but Ray's agents would outlive it by a minute, and its folder for
ever. This file runs as a script, and imports nothing of ours so that it starts at once.
"""

import os
import select
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_LONGEST_PARENT = 14
"""Ray's sockets lie about 90 characters below the temporary folder, and Unix allows 107."""


@contextmanager
def swept_folder() -> Iterator[tuple[str, Callable[[], object]]]:
    """A folder for Ray, and what to call once Ray is up in it."""
    short = len(tempfile.gettempdir()) <= _LONGEST_PARENT
    folder = tempfile.mkdtemp(prefix="rd-", dir=None if short else "/tmp")
    with subprocess.Popen(
        [sys.executable, "-P", "-S", __file__, folder],
        env=os.environ | {"PYTHONPATH": str(Path(psutil.__file__).parent.parent)},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        start_new_session=True,  # Signals to the driver's group are not for it.
    ) as sweeper:

        def nudge() -> None:
            assert sweeper.stdin is not None
            with suppress(BrokenPipeError):
                sweeper.stdin.write(b".")

        try:
            yield folder, nudge
        finally:
            nudge()


def _sweep(driver: psutil.Process, folder: str) -> None:
    ours: set[psutil.Process] = set()
    starting = True
    while starting:
        starting = not select.select([0], [], [], 0.2)[0]
        with suppress(psutil.Error):
            for child in driver.children():
                if child.pid != os.getpid() and any(folder in word for word in child.cmdline()):
                    ours |= {child, *child.children(recursive=True)}
    sys.stdin.buffer.read(2)  # Ray is up; then, we are done. The driver's death cuts either short.
    for process in ours:
        with suppress(psutil.Error):
            process.kill()  # psutil checks that the id is still this process's.
    psutil.wait_procs(ours, timeout=0.5)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _sweep(psutil.Process(os.getppid()), sys.argv[1])
