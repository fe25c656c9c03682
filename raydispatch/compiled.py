"""The two ways in which the package compiles a function with numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def exact(function: F) -> F:
    """Arithmetic in the order written, for physics and money."""
    return numba.njit(cache=True, error_model="numpy", forceinline=True)(function)


def vectorised(function: F) -> F:
    """Sums may be reordered, the same way on every call, so that loops vectorise. NaN still spreads."""
    return numba.njit(cache=True, error_model="numpy", fastmath={"contract", "reassoc", "nsz"})(function)
