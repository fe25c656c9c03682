"""Carries to the workers what a notebook or a script has defined, which they can't import.

That is whatever the experiment names as `__main__:name`, and the Gymnasium environments that it names.
"""

import dis
import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType
from typing import Any

from pydantic import BaseModel

from raydispatch.core.errors import InputError
from raydispatch.experiment.model import Experiment

MAIN = "__main__"


def packed(experiment: Experiment) -> bytes:
    """Returns the definitions by value, with the variables that they use, for `install`."""
    from ray import cloudpickle  # Slow to import.

    try:
        return bytes(cloudpickle.dumps(_definitions(experiment)))
    except Exception as error:
        raise InputError(
            f"Your code in {MAIN} can't be sent to the workers ({error}). Let it use no global variable that "
            "holds an open file, a connection or a lock, or move it to a module."
        ) from None


def install(content: bytes) -> None:
    """Makes the definitions found in a worker under the names that they had."""
    named, environments = pickle.loads(content)
    vars(sys.modules[MAIN]).update(named)
    if environments:
        import gymnasium

        gymnasium.registry.update(environments)


def fingerprints(experiment: Experiment) -> dict[str, str]:
    """Hashes each definition and what it uses, as `code_hashes` does the files of a module."""
    named, environments = _definitions(experiment)
    named |= {name: (spec.entry_point, spec.kwargs) for name, spec in environments.items() if _is_own(spec)}
    return {
        f"{MAIN}:{name}": hashlib.sha256("\0".join(_facts(value, set())).encode()).hexdigest()
        for name, value in named.items()
    }


def _definitions(experiment: Experiment) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns the objects of `__main__` by name, and Gymnasium's specifications by id."""
    registry = getattr(sys.modules.get("gymnasium"), "registry", {})
    references = experiment.code_references()
    ids = (reference.removeprefix(f"{MAIN}:") for reference in references)
    environments = {name: registry[name] for name in ids if name in registry}
    references += [each for spec in environments.values() for each in _entry_points(spec)]
    names = (each.removeprefix(f"{MAIN}:") for each in references if str(each).startswith(f"{MAIN}:"))
    defined = vars(sys.modules[MAIN])
    return {name: defined[name] for name in names if name in defined}, environments


def _entry_points(spec: Any) -> tuple[Any, ...]:
    return spec.entry_point, spec.vector_entry_point, *(each.entry_point for each in spec.additional_wrappers)


def _is_own(spec: Any) -> bool:
    return any(map(_is_from_main, _entry_points(spec)))


def _is_from_main(value: Any) -> bool:
    return getattr(value, "__module__", None) == MAIN


def _facts(value: Any, seen: set[int]) -> Iterator[str]:
    """Spells out a value. A pickle won't do, since it holds line numbers and ids that change by the way."""
    if isinstance(value, str | bytes | int | float | None):
        yield repr(value)
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif hasattr(value, "__array__") and not isinstance(value, type):
        array = value.__array__()
        yield repr(array.tolist()) if array.dtype.hasobject else hashlib.sha256(array.tobytes()).hexdigest()
    elif id(value) not in seen:
        yield getattr(value, "__qualname__", type(value).__qualname__)
        for part in _parts(value):
            yield from _facts(part, seen | {id(value)})


def _parts(value: Any) -> list[Any]:
    """What a value is made of. Code from any other module counts by its name alone."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, property):
        return [value.fget]
    if hasattr(value, "__wrapped__") and not isinstance(value, type):
        return [value.__wrapped__]
    if isinstance(value, BaseModel):
        return [type(value), dict(value)]
    if not _is_from_main(value):
        return []
    if isinstance(value, FunctionType):
        used = {name: value.__globals__.get(name) for name in _globals_of(value.__code__)}
        enclosed = inspect.getclosurevars(value).nonlocals
        return [value.__code__, value.__defaults__, value.__kwdefaults__, used, enclosed]
    if not isinstance(value, type):
        return [type(value), getattr(value, "__dict__", None)]
    own = {name: each for name, each in vars(value).items() if name[:2] != "__" or _is_from_main(each)}
    fields = value.model_fields if issubclass(value, BaseModel) else {}
    return [value.__bases__, own, {name: field.default for name, field in fields.items()}]


def _globals_of(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    own = (each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL")
    return [*own, *(name for each in inner for name in _globals_of(each))]
