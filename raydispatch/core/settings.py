"""The base class of all settings, and the dotted keys by which users name them."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Self, TypeVar, cast, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    JsonValue,
    SecretStr,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)
from pydantic.fields import FieldInfo

from raydispatch.core import secret
from raydispatch.core.errors import SettingError, suggestion


class _Hashable(dict[str, Any]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))


_IS_OPEN = AfterValidator(lambda values: _Hashable(values))
Options = Annotated[dict[str, JsonValue], _IS_OPEN, Field(validate_default=True)]
"""A group whose keys the user chooses, such as a function's arguments. Each is a setting like any other."""


def _admits(kind: Any, wanted: type) -> bool:
    return kind is wanted or any(_admits(each, wanted) for each in get_args(kind))


def _admits_bool(kind: Any) -> bool:
    return kind in (bool, Any) or isinstance(kind, bool) or any(map(_admits_bool, get_args(kind)))


class Section(BaseModel):
    """A frozen, checked group of settings.

    Every field has a default, and is a scalar, a tuple of scalars, `Options` or a further section. The
    docstring below a field is its description. A rule across fields is a pydantic model validator that raises
    `SettingError` with the name of the field at fault, relative to the section.

    Example:
        >>> class Tank(Section):
        ...     size_m3: float = 10.0
        ...     "The volume of the tank."
        >>> class Settings(Section):
        ...     tank: Tank = Tank()
        >>> build(Settings, {"tank.size_m3": 25}).tank.size_m3
        25.0
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        has_bool = bool in map(type, value) if isinstance(value, list | tuple) else isinstance(value, bool)
        if has_bool and not _admits_bool(cls.model_fields[info.field_name or ""].annotation):
            raise ValueError("should be a number or a word, not true or false")
        return value

    @model_validator(mode="after")
    def _with_secrets_read(self) -> Self:
        for name in _secret_holders(type(self)) & self.model_fields_set:
            value = secret.resolved(name, getattr(self, name))
            self.__dict__[name] = _Hashable(value) if isinstance(value, dict) else value
        return self

    @model_serializer(mode="wrap", when_used="json")
    def _with_secrets_named(self, dump: SerializerFunctionWrapHandler) -> Any:
        values = dump(self)
        for name in _secret_holders(type(self)) & values.keys():
            if secret.REFERENCE.search(repr(named := secret.as_stored(value := getattr(self, name)))):
                values[name] = named
            is_default = name not in self.model_fields_set and isinstance(text := secret.revealed(value), str)
            if is_default and secret.has_literal(name, text, typed=True):
                del values[name]  # It is written in the user's code, which gives it again.
        return values


S = TypeVar("S", bound=Section)


@cache
def fields_of(section: type[Section]) -> dict[str, tuple[type[Section], FieldInfo]]:
    """Maps the dotted key of every setting and group to the section that holds it, and its field there."""
    found = {}
    for name, field in section.model_fields.items():
        found[name] = section, field
        if _is_group(field):
            found |= flatten(fields_of(cast(Any, field.annotation)), f"{name}.")
    return found


def _is_group(field: FieldInfo) -> bool:
    return isinstance(field.annotation, type) and issubclass(field.annotation, Section)


@cache
def _secret_holders(section: type[Section]) -> frozenset[str]:
    """Names the fields that are secrets, and the `Options`, any of which may be one."""
    return frozenset(
        name
        for name, field in section.model_fields.items()
        if _IS_OPEN in field.metadata
        or _admits(field.annotation, SecretStr)
        or (secret.is_secret_name(name) and any(_admits(field.annotation, kind) for kind in (str, Any)))
    )


def may_be_secret(section: type[Section], key: str) -> bool:
    """Says whether a dotted setting is typed `SecretStr`, or is text that is named as a secret."""
    if key.startswith(option_prefixes(section)):
        return secret.is_secret_name(key)
    return key in keys_of(section) and key.rpartition(".")[2] in _secret_holders(fields_of(section)[key][0])


def refuse_literal_secret(section: type[Section], key: str, value: Any) -> None:
    """Raises `SettingError` if a secret is written out in a setting's value, which would be stored."""
    typed = may_be_secret(section, key)
    if not typed and not key.startswith(option_prefixes(section)):
        return
    if secret.has_literal(key, value, typed=typed):
        variable = re.sub(r"\W", "_", key.rpartition(".")[2]).upper()
        raise SettingError(
            key,
            "holds a secret, which would be stored with the results. Put it in an environment variable, "
            f"and write that variable's name here, as in {secret.reference(variable)}.",
        )


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turns nested mappings into one mapping with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def dotted(settings: Section) -> dict[str, Any]:
    """Returns every setting under its dotted key, as JSON values."""
    return flatten(settings.model_dump(mode="json"))


@cache
def keys_of(section: type[Section]) -> tuple[str, ...]:
    """Returns the dotted key of every setting in a section."""
    fields = fields_of(section).items()
    return tuple(key for key, (_, field) in fields if not _is_group(field) and _IS_OPEN not in field.metadata)


@cache
def option_prefixes(section: type[Section]) -> tuple[str, ...]:
    """Returns the dotted key of each group of `Options`, with a dot at its end."""
    return tuple(f"{key}." for key, (_, field) in fields_of(section).items() if _IS_OPEN in field.metadata)


def build(section: type[S], values: Mapping[str, Any]) -> S:
    """Checks values and builds settings from them.

    Args:
        section: The class of the settings.
        values: Nested or dotted values. The last for a setting wins.

    Raises:
        SettingError: A key is unknown, or a value is not allowed.
    """
    known, open_groups = keys_of(section), option_prefixes(section)
    nested: dict[str, Any] = {}
    for key, value in flatten(values).items():
        if key.endswith(".env") and may_be_secret(section, key.removesuffix(".env")):
            key, value = key.removesuffix(".env"), secret.reference(value)
        if key not in known and not key.startswith(open_groups):
            raise SettingError(key, _why_unknown(key, [*known, *(f"{each}NAME" for each in open_groups)]))
        *groups, name = key.split(".")
        group = nested
        for part in groups:
            if not isinstance(group := group.setdefault(part, {}), dict):
                raise SettingError(key, f"{part} already has a value, so it can't be a group too.")
        group[name] = value
    try:
        return section.model_validate(nested)
    except ValidationError as error:
        raise _first_problem(error) from None


def _why_unknown(key: str, known: list[str]) -> str:
    if inside := [name for name in known if name.startswith(f"{key}.")]:
        return f"this is a group of settings; set one of {', '.join(inside)}."
    same_ending = [name for name in known if name.endswith("." + key.rpartition(".")[2])]
    hint = suggestion(key, same_ending) or suggestion(key, known)
    if not hint and len(same_ending) == 1:
        hint = f" Did you mean {same_ending[0]}?"
    return f"no such setting.{hint}"


def _first_problem(error: ValidationError) -> SettingError:
    detail = error.errors()[0]
    path = [part for part in detail["loc"] if isinstance(part, str)]
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        return SettingError(".".join([*path, cause.key]), cause.problem)
    problem = str(cause) if cause else detail["msg"].removeprefix("Input ")
    if isinstance(detail["input"], Mapping):
        return SettingError(".".join(path), problem)
    got = secret.without_literals(key := ".".join(path), detail["input"])
    return SettingError(key, f"{problem.rstrip('.')} (got {got!r}).")
