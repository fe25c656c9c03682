"""Brings what the first two releases stored up to date, as it is read. Nothing else sees their forms.

They called some settings by other names, and didn't record which way each metric is better. A bundled system
is asked for both. Reading changes no file.
"""

import json
from contextlib import suppress
from typing import Any

import pyarrow as pa

from raydispatch.core.bundled import bundled_system
from raydispatch.core.declarations import released_keys, restore
from raydispatch.core.errors import InputError


def manifest(stored: dict[str, Any]) -> dict[str, Any]:
    if "revision" in stored:
        return stored
    name = str(stored.get("system"))
    content = document(stored, name) | {"revision": 1}
    if system := bundled_system(name):
        with suppress(InputError, KeyError, TypeError):  # If the manifest is damaged, its reader says where.
            display = system.display(restore(system.settings, content["experiment"]["settings"]))
            content["display"] |= display.model_dump(include={"maximised", "minimised"})
    return content


def document(content: Any, system: str) -> Any:
    return _with_keys(content, _present_keys(system))


def runs(rows: pa.Table, system: str) -> pa.Table:
    """A renamed setting has its old name in the first release's runs, and both in the second's."""
    keys = _present_keys(system)
    if keys:
        stored = map(json.loads, rows["settings"].to_pylist())
        texts = [json.dumps({keys.get(key, key): value for key, value in each.items()}) for each in stored]
        rows = rows.set_column(rows.column_names.index("settings"), "settings", pa.array(texts, pa.string()))
    return pa.table({keys.get(name, name): rows[name] for name in rows.column_names})


def _present_keys(name: str) -> dict[str, str]:
    system = bundled_system(name)
    return {old: key for key, old in released_keys(system.settings).items()} if system else {}


def _with_keys(content: Any, keys: dict[str, str]) -> Any:
    if isinstance(content, dict):
        return {keys.get(key, key): _with_keys(value, keys) for key, value in content.items()}
    return [_with_keys(each, keys) for each in content] if isinstance(content, list) else content
