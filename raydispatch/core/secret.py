"""Keys, tokens and passwords. A setting names the environment variable that holds one, as `{env: NAME}`."""

import json
import os
import re
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import quote, quote_plus

from pydantic import SecretStr

from raydispatch.core.errors import SettingError

REFERENCE = re.compile(r"\{env: ?([A-Za-z_]\w*)\}")
_PASSWORD = re.compile(r"(^|_)(pass(word|wd|phrase)?|pwd|secret)$|password$")
_KEY = re.compile(r"(^|_)((api|access|auth|secret)?(key|token)|authorization)$")
_ORDINARY_KEY = re.compile(
    r"(^|_)(sort|column|index|group|join|lookup|primary|foreign|partition|cache|dict|public|metric|obs"
    r"|observation|action|reward|goal|info|state|pad|eos|bos)_(key|token)$"
)
_STARS = "********"
_SHORTEST_HIDDEN = 8
"""A shorter value of a variable that no setting names may be an ordinary word."""

used: dict[str, str] = {}
"""The variables that this process's settings have read."""


class Secret(str):
    """A variable's value, which is stored, pickled and shown as the variable's name."""

    variable: str

    def __new__(cls, variable: str) -> "Secret":
        secret = super().__new__(cls, os.environ[variable])
        secret.variable, used[variable] = variable, os.environ[variable]
        return secret

    def __repr__(self) -> str:
        return reference(self.variable)

    def __reduce__(self) -> tuple[Any, ...]:
        return Secret, (self.variable,)


def reference(variable: str) -> str:
    return f"{{env: {variable}}}"


def is_secret_name(key: str) -> bool:
    name = _words(key)
    return bool(_PASSWORD.search(name) or (_KEY.search(name) and not _ORDINARY_KEY.search(name)))


def resolved(key: str, value: Any) -> Any:
    """Returns a setting's value with a `Secret` for each `{env: NAME}` in it."""

    def resolve(name: str, each: Any) -> Any:
        if not (isinstance(text := revealed(each), str) and (found := REFERENCE.fullmatch(text))):
            return each
        if not os.environ.get(found[1]):
            raise SettingError(name, f"the environment variable {found[1]} is not set here. Set it.")
        return SecretStr(Secret(found[1])) if isinstance(each, SecretStr) else Secret(found[1])

    return _mapped(resolve, key, value)


def revealed(value: Any) -> Any:
    return value.get_secret_value() if isinstance(value, SecretStr) else value


def as_stored(value: Any) -> Any:
    """Undoes `resolved`. It goes by the text too, since a copy of a `Secret` may be a plain one."""

    def name_of(_: str, each: Any) -> Any:
        if not isinstance(text := revealed(each), str) or REFERENCE.fullmatch(text):
            return text
        holders = [text.variable] if isinstance(text, Secret) else [n for n in used if used[n] == text]
        return reference(holders[0]) if holders else str(each)

    return _mapped(name_of, "", value)


def without_literals(key: str, value: Any, *, typed: bool = False) -> Any:
    """Returns a value with stars for each secret that is written out in it. `typed` says that it is one."""

    def starred(name: str, each: Any) -> Any:
        is_text = isinstance(each, str) and each and not REFERENCE.fullmatch(each)
        is_number = type(each) is int and _PASSWORD.search(_words(name))
        return _STARS if is_number or (is_text and (typed or is_secret_name(name))) else each

    return _mapped(starred, key, value)


def has_literal(key: str, value: Any, *, typed: bool = False) -> bool:
    return _STARS in repr(without_literals(key, value, typed=typed))


def hidden(text: str) -> str:
    """Takes out of a text the logins in addresses, and the values of the environment's secrets."""
    named = {
        name: value
        for name, value in os.environ.items()
        if len(value) >= _SHORTEST_HIDDEN and name not in ("PWD", "OLDPWD")
        if is_secret_name(name.removesuffix("_ID"))
    }
    for name, value in sorted((named | used).items(), key=lambda item: -len(item[1])):
        forms = {
            value,
            value.strip(),
            quote(value),
            quote_plus(value),
            repr(value)[1:-1],
            json.dumps(value)[1:-1],
        }
        pattern = "|".join(map(re.escape, sorted(filter(None, forms), key=len, reverse=True)))
        whole = pattern if len(value) >= _SHORTEST_HIDDEN else rf"(?<!\w)({pattern})(?!\w)"
        text = re.sub(whole, f"<{name}>", text)
    return re.sub(r"(?<=://)\S*@", "", text)


def _words(key: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|-", "_", key.rpartition(".")[2]).lower()


def _mapped(change: Callable[[str, Any], Any], key: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        if value.keys() == {"env"} and is_secret_name(key):
            return change(key, reference(value["env"]))
        return {name: _mapped(change, f"{key}.{name}", each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        items = [_mapped(change, key, each) for each in value]
        return items if isinstance(value, list) else tuple(items)
    return change(key, value)
