"""The two ways in which the package compiles a function with numba."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def exact(function: F) -> F:
    """Arithmetic in the order written, for physics and money."""
    return _compiled(function, forceinline=True)


def vectorised(function: F) -> F:
    """Sums may be reordered, the same way on every call, so that loops vectorise. NaN still spreads."""
    return _compiled(function, fastmath={"contract", "reassoc", "nsz"})


def _compiled(function: F, **options: Any) -> F:
    compiled = numba.njit(cache=True, error_model="numpy", **options)(function)
    if not numba.config.DISABLE_JIT:
        # numba checks only a function's own file, so after an update a caller would keep the old physics.
        index = compiled._cache._cache_file
        index._source_stamp = (index._source_stamp, _compiled_sources())
    return compiled


@cache
def _compiled_sources() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"raydispatch.compiled" in text)).hexdigest()
