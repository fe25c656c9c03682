"""Finding a system by the name in an experiment file."""

from importlib import import_module
from typing import Any

from raydispatch.core.errors import SettingError, suggestion
from raydispatch.systems.contract import System

DEFAULT_SYSTEM = "p2g"
BUILT_IN = {
    "p2g": "raydispatch.systems.p2g.system:P2G",
    "curtailment": "raydispatch.systems.curtailment.system:Curtailment",
    "trucks": "raydispatch.systems.trucks.system:Trucks",
    "microgrid": "raydispatch.systems.microgrid.system:Microgrid",
    "microgrid-surrogate": "raydispatch.systems.microgrid.surrogate.system:Surrogate",
    "gymnasium": "raydispatch.systems.gym.system:Gymnasium",
}


def find_bundled(name: str) -> System[Any] | None:
    return find_system(name) if name in BUILT_IN else None


def find_system(name: str) -> System[Any]:
    """A built-in system, or a user's own `System` class or object as `package.module:name`."""
    module, _, attribute = BUILT_IN.get(name, name).partition(":")
    if not module or not attribute or module.startswith("."):
        raise SettingError(
            "system",
            f"{name!r} is not one of {', '.join(BUILT_IN)}, nor your own as package.module:name."
            + suggestion(name, BUILT_IN),
        )
    try:
        found = getattr(import_module(module), attribute)
        system = found() if isinstance(found, type) and issubclass(found, System) else found
    except (ImportError, AttributeError, TypeError, SyntaxError) as error:
        raise SettingError(
            "system", f"can't load {name} ({error}). Is it installed, or on PYTHONPATH?"
        ) from None
    if not isinstance(system, System):
        raise SettingError("system", f"{name} is not a raydispatch.systems.contract.System.")
    return system
