"""What a setting, or a group of them, says of itself in its `Annotated` type.

Example:
    >>> class Tank(Section):
    ...     heated: bool = False
    ...     heater_kw: Annotated[float, Needs(lambda tank: tank.heated, "the tank isn't heated.")] = 2.0
    ...     loss: Annotated[float, Added(), Formerly(0.0, "the tank loses no heat")] = 0.01
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cache, reduce
from typing import Any, NamedTuple, TypeVar

from raydispatch.core.settings import S, Section, build, dotted, fields_of, flatten, keys_of

V = TypeVar("V")


@dataclass(frozen=True)
class _Condition:
    test: Callable[[Any], object]
    """Takes the section that holds the field."""
    _: KW_ONLY
    whole: bool = False
    """Gives `test` all of the system's settings instead."""
    but: tuple[str, ...] = ()
    """On a group: its settings, or groups, that the condition doesn't cover."""


@dataclass(frozen=True)
class AppliesIf(_Condition):
    """Only some algorithms or controllers read the setting. The others' searches leave it out."""


@dataclass(frozen=True)
class Needs(_Condition):
    """The setting does nothing unless other values allow it. A user who gives it in vain is told."""

    reason: str | Callable[[Any], str]
    """Why it does nothing, and what to do. A function takes what `test` does."""


@dataclass(frozen=True)
class Added:
    """The setting came after a release, so run ids leave it out while it does what that release did.

    That is at its default, or if the default has changed, at the oldest `Formerly`.
    """

    idle: Callable[[Any], object] | None = None
    """Where no one value says so: takes the section that holds the field, and says whether it does."""


@dataclass(frozen=True)
class Formerly:
    """The default has changed, and what was stored before keeps `value`. Of several, the oldest is first."""

    value: Any
    """As JSON. For a setting that is new, it is the value under which a run does as it did without it."""
    fault: str = ""
    """What is wrong with it, for the caution of a study that keeps it. Without this there is none."""
    matters: Callable[[Mapping[str, Any]], object] | None = None
    """Takes a run's dotted settings, and says whether the fault can show in that run."""


@dataclass(frozen=True)
class Renamed:
    """The setting, or group, was released under another name. Only what is stored, and run ids, know it."""

    released: str


class _Declared(NamedTuple):
    key: str
    owner: type[Section]
    mark: Any

    def covers(self, key: str) -> bool:
        spared = (f"{self.key}.{name}." for name in getattr(self.mark, "but", ()))
        return f"{key}.".startswith(f"{self.key}.") and not f"{key}.".startswith((*spared,))

    def subject(self, settings: Section) -> Any:
        return settings if self.mark.whole else reduce(getattr, self.key.split(".")[:-1], settings)


@cache
def _declared(section: type[Section], kind: type) -> tuple[_Declared, ...]:
    marks = (
        (key, owner, mark) for key, (owner, field) in fields_of(section).items() for mark in field.metadata
    )
    return tuple(_Declared(*each) for each in marks if isinstance(each[2], kind))


def applies(settings: Section, key: str) -> bool:
    """Says whether every `AppliesIf` of a dotted setting, and of the groups above it, holds."""
    conditions = (each for each in _declared(type(settings), AppliesIf) if each.covers(key))
    return all(each.mark.test(each.subject(settings)) for each in conditions)


def unmet_needs(settings: Section) -> dict[str, str]:
    """Returns each dotted key whose `Needs` doesn't hold, with the reason."""
    found: dict[str, str] = {}
    for each in _declared(type(settings), Needs):
        if applies(settings, each.key) and not each.mark.test(subject := each.subject(settings)):
            reason = each.mark.reason(subject) if callable(each.mark.reason) else each.mark.reason
            found = dict.fromkeys(filter(each.covers, dotted(settings)), reason) | found
    return found


def changed_defaults(section: type[Section]) -> list[tuple[str, Formerly]]:
    """Lists every change of a default, with the setting's dotted key."""
    return [(each.key, each.mark) for each in _declared(section, Formerly)]


@cache
def _first_defaults(section: type[Section]) -> dict[str, Any]:
    return {key: former.value for key, former in reversed(changed_defaults(section))}


def restore(section: type[S], stored: Mapping[str, Any]) -> S:
    """Builds the settings that were stored, in full, with a run or a policy.

    A setting that they lack didn't exist then, so it takes the value that does what was done without it.
    """
    present = {old: key for key, old in released_keys(section).items()}
    values = {present.get(key, key): value for key, value in flatten(stored).items()}
    return build(section, _first_defaults(section) | values)


@cache
def released_keys(section: type[Section]) -> dict[str, str]:
    """Maps the dotted key of every renamed setting to the one that it was released with."""
    spelled = {key: key.split(".") for key in keys_of(section)}
    for each in _declared(section, Renamed):
        for key in filter(each.covers, spelled):
            spelled[key][each.key.count(".")] = each.mark.released
    return {key: old for key, names in spelled.items() if (old := ".".join(names)) != key}


def as_released(section: type[Section], values: Mapping[str, V]) -> dict[str, V]:
    return {released_keys(section).get(key, key): value for key, value in values.items()}


def hashed_values(section: type[Section], values: Mapping[str, Any]) -> dict[str, Any]:
    """Returns dotted settings as run ids hash them, so that no id changes when one is renamed or added."""
    idle = {key for key, value in _added_values(section).items() if values.get(key, ...) == value}
    for each in _declared(section, Added):
        if each.mark.idle and (keys := [key for key in values if each.covers(key)]):
            prefix = each.key[: each.key.rfind(".") + 1]
            own = {key.removeprefix(prefix): value for key, value in values.items() if key.startswith(prefix)}
            idle.update(keys if each.mark.idle(build(each.owner, own)) else ())
    return as_released(section, {key: value for key, value in values.items() if key not in idle})


@cache
def _added_values(section: type[Section]) -> dict[str, Any]:
    added = [each for each in _declared(section, Added) if not each.mark.idle]
    values = dotted(section.model_construct()) | _first_defaults(section)
    return {key: value for key, value in values.items() if any(each.covers(key) for each in added)}
