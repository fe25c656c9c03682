"""The `raydispatch` command, and its exit statuses."""

import atexit
import errno
import gc
import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from raydispatch import __version__
from raydispatch.cli import commands
from raydispatch.core.errors import InputError, WorkError

app = typer.Typer(
    help="Hyperparameter searches and ablations for energy dispatch, on Ray.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _module in pkgutil.iter_modules(commands.__path__):
    app.add_typer(import_module(f"{commands.__name__}.{_module.name}").app)

_BRIEF_COMMANDS = {"check", "table", "query"}


def _print_version(asked: bool) -> None:
    if asked:
        print(f"raydispatch {__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")


@app.callback()
def _options(version: Annotated[bool, _VERSION] = False) -> None:
    pass


def main() -> None:
    if _BRIEF_COMMANDS.intersection(sys.argv[1:2]):
        # These end before garbage matters, and looking for it among their imports slows them down.
        gc.disable()
        atexit.register(gc.freeze)
    try:
        try:
            app(prog_name="raydispatch")
        finally:
            sys.stdout.flush()  # Left to Python's exit, a failure could no longer be explained.
    except (InputError, WorkError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        _discard_output()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        _discard_output()
        print(
            f"Error: Can't write {error.filename or 'the output'}: {error.strerror}. What was written is "
            "incomplete. Free some space on that disk, or write to another.",
            file=sys.stderr,
        )
        sys.exit(1)


def _discard_output() -> None:
    """Python would fail again as it flushes."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
