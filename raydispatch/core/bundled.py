"""Lets the code that opens a stored study ask a bundled system what an earlier release didn't record."""

from collections.abc import Callable
from typing import Any

finders: list[Callable[[str], Any]] = []
"""The package hands in the registry's, since the code that reads results imports no system."""


def bundled_system(name: str) -> Any:
    """Returns None for a system of the user's own, whose code may be absent or another's."""
    return next(filter(None, (find(name) for find in finders)), None)
