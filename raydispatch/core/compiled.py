"""How the package compiles a function with numba."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from raydispatch.core.code_cache import keep_on_disk

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
_REORDER = {"contract", "reassoc", "nsz"}
DEBUGGING = bool(os.environ.get("RAYDISPATCH_DEBUG"))
"""`--debug` sets this before any compiled code is imported."""
_traceable: set[str] = set()


def traceable(module: str) -> None:
    """Under `--debug`, Python calls this module's `exact` and `uncounted` functions as plain Python.

    They give the same numbers, and breakpoints fire. Compiled callers still call the compiled code.
    """
    _traceable.add(module)


def compiled(**options: Any) -> Callable[[F], F]:
    """`numba.njit`, cached on disk until any compiled code in the package changes."""

    def decorate(function: F) -> F:
        # Left unset, fastmath, forceinline and _nrt are inherited from whichever caller is compiled first.
        defaults = {"_nrt": True, "forceinline": False, "no_cfunc_wrapper": True}
        dispatcher = numba.njit(**defaults | options)(function)
        if not numba.config.DISABLE_JIT:
            # numba checks only a function's own file, so after an update a caller would keep the old physics.
            keep_on_disk(dispatcher, _compiled_sources())
            # numba would compile the function again for each constant that it is called with.
            resolve = dispatcher.get_call_template
            dispatcher.get_call_template = lambda args, named: resolve(
                tuple(map(types.unliteral, args)), named
            )
            if DEBUGGING and function.__module__ in _traceable and not options["fastmath"]:
                # numba takes the function for its dispatcher by this type, which doesn't keep that alive.
                vars(function).update(_numba_type_=dispatcher._numba_type_, dispatcher=dispatcher)
                return function
        return dispatcher

    return decorate


def exact(function: F) -> F:
    """Compiles arithmetic in the order written, for physics and money."""
    return compiled(error_model="numpy", forceinline=True, fastmath=False)(function)


def uncounted(function: F) -> F:
    """As `exact`, for a function that makes and returns no array. It is spared counting references."""
    return compiled(error_model="numpy", forceinline=True, fastmath=False, _nrt=False)(function)


def vectorised(function: F) -> F:
    """Sums may be reordered, the same way on every call, so that loops vectorise. NaN still spreads."""
    return compiled(error_model="numpy", fastmath=_REORDER)(function)


def inlined(function: F) -> F:
    """As `vectorised`, for a small function that is called inside a hot loop."""
    return compiled(error_model="numpy", forceinline=True, fastmath=_REORDER)(function)


def kernel(function: F) -> F:
    """As `vectorised`, for a long function that makes no array, and that only compiled code may call."""
    return compiled(error_model="numpy", fastmath=_REORDER, _nrt=False, no_cpython_wrapper=True)(function)


def specialised(function: F) -> F:
    """As `kernel`, but copied into each caller, so that the caller's constants simplify it."""
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    return compiled(error_model="numpy", fastmath=_REORDER, **options)(function)


def records(**fields: Any) -> np.dtype:
    """The type of an array whose items have these fields as attributes, with `NUMBA_DISABLE_JIT=1` too."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def intrinsic_for(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """numba's `intrinsic`, for LLVM code that does what `plain` does. `NUMBA_DISABLE_JIT=1` runs `plain`."""
    return (lambda _: plain) if numba.config.DISABLE_JIT else intrinsic


def borrowed(value: T) -> T:
    """In compiled code, gives an argument's arrays, in tuples too, without their counts.

    Counting references takes an atomic operation for every array whenever a tuple of them changes hands. What
    is borrowed must not outlive the call from Python, which keeps the argument alive.
    """
    return value


@overload(borrowed, jit_options={"forceinline": True}, strict=False)
def _compiled_borrowed(value: Any) -> Any:
    return lambda value: _without_counts(value)  # type: ignore[call-arg]


@intrinsic
def _without_counts(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def strip(kind: Any, part: Any) -> Any:
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, part)
                array.meminfo = array.meminfo.type(None)
                return array._getvalue()
            if isinstance(kind, types.BaseTuple):
                parts = map(strip, kind, cgutils.unpack_tuple(builder, part))
                return context.make_tuple(builder, kind, list(parts))
            return part

        return strip(value, args[0])

    return value(value), emit


@cache
def _compiled_sources() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    users = b"".join(text for text in sources if __name__.encode() in text)
    return hashlib.sha256(Path(__file__).read_bytes() + users).hexdigest()
