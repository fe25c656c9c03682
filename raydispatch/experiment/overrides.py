"""Applies `--set KEY=VALUE` to a setting, or to any key of the experiment file."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from raydispatch.core.errors import InputError, SettingError
from raydispatch.core.settings import S, build, flatten, option_prefixes
from raydispatch.experiment.model import FOLD_KEYS, SCORED_ROLES, Experiment
from raydispatch.experiment.reading import anchor_paths, names_files, text_of
from raydispatch.experiment.tree import Node, merge, nest, split_key
from raydispatch.experiment.yaml_text import MAX_DEPTH, parse_yaml, refuse_unclear

_IN_PLACE_OF: dict[tuple[str, ...], str] = {("search", "budget"): "trials", ("search", "trials"): "budget"}
# Below these, null takes a key out.
_REMOVABLE = (("data",), ("search",), ("ablation",), ("resources",))
_MAY_BE_NONE = (("search", "confirm"), ("resources", "checkpoint_minutes"))


def apply_overrides(root: Node, overrides: Sequence[str]) -> dict[str, str]:
    """Changes the tree, in order. Returns the place of each setting given."""
    given: dict[str, str] = {}
    for override in overrides:
        path, node = _parse(override)
        path = path if path[0] in Experiment.model_fields else ("settings", *path)
        if path[0] == "data":
            anchor_paths(node, Path.cwd(), path[1:])
            if node.items() and len(path) > 1:
                make_way_for(root, path[1])
        if path[0] == "settings" and (len(path) > 1 or node.value):
            branch = node.under(path)
            merge(root, branch, replace=True)
            if branch.value["settings"].is_mapping:
                given |= dict.fromkeys(flatten(branch.value["settings"].plain()), node.place)
        elif node.value is None and path[:1] in _REMOVABLE and not _is_value(path):
            _remove(root, path, node)
        else:
            _replace(root, path, node)
            if other := _IN_PLACE_OF.get(path):
                root.value["search"].value.pop(other, None)
    return given


def make_way_for(root: Node, key: str) -> None:
    """Data given later replaces what the file splits in another way: by role, in folds or by period."""
    data = root.value.get("data")
    if data and data.is_mapping and key in ("train", *FOLD_KEYS) and key not in data.value:
        for other in FOLD_KEYS if key == "train" else (*SCORED_ROLES, *FOLD_KEYS):
            if other in data.value and not data.value[other].is_override:
                del data.value[other]


def override_settings(section: type[S], overrides: Iterable[str], base: Mapping[str, Any] | None = None) -> S:
    """Builds checked settings, for a command that has settings but no experiment file."""
    values = flatten(base or {})
    places: dict[str, str] = {}
    for override in overrides:
        path, node = _parse(override)
        changes = flatten({".".join(path).removeprefix("settings."): node.plain()})
        for key in (key for key in changes if key.startswith(option_prefixes(section))):
            refuse_unclear(node, key)
        values |= changes
        places |= dict.fromkeys(changes, node.place)
    try:
        return build(section, values)
    except SettingError as error:
        raise InputError(f"{places.get(error.key, '--set')}: {error}") from None


def split_off_files(overrides: Iterable[str], role: str) -> tuple[list[Path], list[str]]:
    """Returns the files that are given for `data.ROLE`, and the other overrides."""
    files, others = [], []
    for override in overrides:
        path, node = _parse(override)
        if path == ("data", role):
            anchor_paths(node, Path.cwd())
            files += [Path(text_of(item, f"data.{role}")) for item in node.items()]
        else:
            others.append(override)
    return files, others


def _parse(override: str) -> tuple[tuple[str, ...], Node]:
    key, _, text = (part.strip() for part in override.partition("="))
    place = f"--set {override if len(override) <= 80 else override[:79] + '…'}"
    path = tuple(split_key(key))
    if not text or not all(path) or len(path) > MAX_DEPTH:
        raise InputError(f"{place}: write KEY=VALUE, as in agent.steps=50000. For nothing, give null or [].")
    # A path or a name is taken as typed, whatever YAML would make of its colons and hashes.
    as_typed = path[0] == "name" or (path[0] == "data" and names_files(path[1:]))
    if as_typed and text != "null" and not _is_yaml(text):
        return path, Node(text, place, text)
    return path, nest(parse_yaml(text, place, lines=False), path)


def _is_yaml(text: str) -> bool:
    return text[0] + text[-1] in ("[]", "{}", "''", '""')


def _is_value(path: tuple[str, ...]) -> bool:
    """Says whether null here is a setting's value or a word for 'none', rather than a key's removal."""
    return (path[:2] == ("ablation", "variants") and len(path) > 3) or path in _MAY_BE_NONE


def _replace(root: Node, path: tuple[str, ...], node: Node) -> None:
    while len(path) > 1 and path[0] in root.value and root.value[path[0]].is_mapping:
        root, path = root.value[path[0]], path[1:]
    if path[0] == "walk_forward" and len(path) > 1 and path[0] in root.value:
        for market in root.value[path[0]].items():
            _replace(market if market.is_mapping else root, path[1:], node)
        return
    root.value[path[0]] = node.under(path[1:])


def _remove(root: Node, path: tuple[str, ...], null: Node) -> None:
    parents = [root]
    for part in path:
        if not parents[-1].is_mapping or part not in parents[-1].value:
            if len(path) > 2:
                raise null.error(".".join(path), "the experiment has no such key to remove. Check its name.")
            if path[0] in root.value:
                # Left in the tree, where a misspelt key is noticed.
                _replace(root, path, null)
            return
        parents.append(parents[-1].value[part])
    parents.pop()
    for depth in reversed(range(len(path))):
        del parents[depth].value[path[depth]]
        # Without its last key, a group of settings such as search.space.agent goes too.
        if parents[depth].value or depth <= 2:
            return
