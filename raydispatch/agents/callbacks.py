"""A user's `RLlibCallback` in a run, and the numbers that it gives, for the table `diagnostics`.

RLlib mixes them with hundreds of its own, so each is also noted under the key `OWN`.
"""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

from ray.rllib.callbacks.callbacks import RLlibCallback
from ray.rllib.utils import force_list
from ray.rllib.utils.metrics import ENV_RUNNER_RESULTS
from ray.tune.utils import flatten_dict

from raydispatch.core.errors import SettingError
from raydispatch.core.own_code import load

KEY = "agent.callbacks"
OWN = "raydispatch_callbacks"


def callback_class(reference: str) -> type:
    kind = load(reference, KEY)
    if not (isinstance(kind, type) and issubclass(kind, RLlibCallback)):
        raise SettingError(KEY, f"{reference} is not a subclass of RLlibCallback.")
    return kind


def hooks_of(kind: type) -> list[str]:
    """Names the hooks that a class defines."""
    own = (each for each in kind.__mro__ if each is not RLlibCallback)
    return [name for each in own for name in vars(each) if name.startswith("on_")]


def noting(kind: type) -> type:
    """Returns a subclass that notes what it logs, and what it puts in a result."""

    def wrapped(hook: Callable[..., Any]) -> Callable[..., Any]:
        def call(self: Any, **arguments: Any) -> None:
            logger = _NotingLogger(arguments.get("metrics_logger"))
            arguments |= {"metrics_logger": logger} if logger.inner else {}
            before = _numbers(result := arguments.get("result", {}))
            hook(self, **arguments)
            if "result" in arguments:  # Else what it logs here would show only in the next result.
                changed = {k: v for k, v in _numbers(result).items() if repr(v) != repr(before.get(k))}
                result[OWN] = result.get(OWN, {}) | changed | logger.latest()

        return call

    hooks = (name for name in hooks_of(kind) if hasattr(RLlibCallback, name))
    return type(kind.__name__, (kind,), {name: wrapped(getattr(kind, name)) for name in hooks})


def own_figures(result: Mapping[str, Any]) -> dict[str, float]:
    """Picks the callbacks' numbers from an Algorithm's result."""
    return _numbers(result.get(ENV_RUNNER_RESULTS, {}).get(OWN, {}) | result.get(OWN, {}))


def _numbers(nested: Mapping[str, Any]) -> dict[str, float]:
    flat = flatten_dict({key: value for key, value in nested.items() if key != "config"})
    return {key: float(value) for key, value in flat.items() if isinstance(value, Real)}


class _NotingLogger:
    def __init__(self, inner: Any) -> None:
        self.inner, self._names = inner, set[str]()

    def log_value(self, key: Any, value: Any, **options: Any) -> None:
        self._names.add(name := "/".join(force_list(key)))
        for each in (key, (OWN, name)):
            self.inner.log_value(each, value, **options)

    def log_dict(self, value_dict: Mapping[str, Any], *, key: Any = None, **options: Any) -> None:
        for name, value in value_dict.items():
            if isinstance(value, Mapping):
                self.log_dict(value, key=(*force_list(key), name), **options)
            else:
                self.log_value((*force_list(key), name), value, **options)

    def latest(self) -> dict[str, Any]:
        return {name: self.inner.peek((OWN, name)) for name in self._names}

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)
