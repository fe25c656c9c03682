"""Keeps a command's output from taking the place of a file that the user needs."""

from collections.abc import Callable, Iterable
from pathlib import Path

from raydispatch.core.errors import InputError


def check_replaceable(
    path: Path, inputs: Iterable[Path], kind: str, is_kind: Callable[[Path], bool], force: bool = False
) -> None:
    """Refuses, before any work, an output that would replace an input, or a file of another kind.

    Args:
        path: The file that a command is about to write.
        inputs: The files that it reads. Not even `force` lets it replace one.
        kind: What it writes, in words, such as "an ONNX model".
        is_kind: Says whether an existing file is one of those.
        force: Whether a file of another kind may be replaced.
    """
    try:
        if not path.exists():
            return
        if not path.is_file():
            raise InputError(f"{path}: is a folder or a device. Give the path of a file.")
        if any(file.exists() and path.samefile(file) for file in inputs):
            raise InputError(f"{path}: is also an input, and would be overwritten. Choose another path.")
        if path.stat().st_size and not force and not is_kind(path):
            raise InputError(
                f"{path}: already exists and is not {kind}, so it was left as it is. Choose another path, or "
                "add --force to replace it."
            )
    except OSError as error:
        raise unwritable(path, error) from None


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written: {error.strerror}. Choose another path.")
