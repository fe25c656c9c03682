"""Turns the file's tree into an `Experiment`, checking its keys, its shapes and its types."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from raydispatch.core.display import Display, Objective
from raydispatch.core.errors import InputError, SettingError, suggestion
from raydispatch.core.secret import reference
from raydispatch.core.settings import Section, build, keys_of, may_be_secret, option_prefixes
from raydispatch.core.space import Choice, ConditionalValues, Dimension, Limits, Range
from raydispatch.experiment.model import (
    FOLD_KEYS,
    SCORED_ROLES,
    Ablation,
    Changes,
    Confirm,
    Experiment,
    Fold,
    RayPart,
    Resources,
    Search,
    WalkForward,
)
from raydispatch.experiment.tree import Frame, Node
from raydispatch.experiment.yaml_text import refuse_unclear
from raydispatch.systems.contract import System
from raydispatch.systems.registry import DEFAULT_SYSTEM, find_system

M = TypeVar("M", bound=BaseModel)

_PARTS: dict[str, type[BaseModel]] = {
    "": Experiment,
    "search.": Search,
    "search.confirm.": Confirm,
    "ablation.": Ablation,
    "resources.": Resources,
}
_FILE_KEYS = [prefix + name for prefix, part in _PARTS.items() for name in part.model_fields]
_DIMENSION_KEYS = {"low", "high", "values", "when"}
_LESS_IS_BETTER = re.compile(
    r"(^|_)(costs?|error|loss|rmse|mae|mse|gap|payback|investment|penalty|starts)(_|$)"
)


def names_files(path: tuple[str, ...]) -> bool:
    """Says whether a key below `data` may hold files, rather than a fold's name, period or count."""
    words = {"folds": ("name",), "walk_forward": ("name", "period", "train")}
    return len(path) < 2 or path[-1] not in words.get(path[0], ())


def file_nodes(node: Node, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Node]]:
    """Yields each file at or below the node at `path` under `data`, with its keys there."""
    if isinstance(node.value, dict):
        for key, child in node.value.items():
            yield from file_nodes(child, (*path, key))
    elif isinstance(node.value, list):
        for child in node.value:
            yield from file_nodes(child, path)
    elif node.value is not None and names_files(path):
        yield path, node


def data_files(root: Node) -> Iterator[tuple[tuple[str, ...], Node]]:
    """Yields each file of an experiment, with its keys below `data`."""
    if (data := root.value.get("data")) and data.is_mapping:
        yield from file_nodes(data)


def anchor_paths(data: Node, folder: Path, below: tuple[str, ...] = ()) -> None:
    """Makes every path at or below a node of `data` absolute."""
    for _, node in file_nodes(data, below):
        if isinstance(node.value, Frame):
            continue
        if "://" in node.text:
            raise node.error("data", f"{node.text} is an address. Download the file, and give its path.")
        try:
            path = folder / Path(node.text).expanduser()
            if not path.exists():
                path = folder / Path(node.text.replace("\\", "/")).expanduser()  # As written on Windows.
            # The file's own name is kept, even if it is a link: results go by its stem.
            node.value = node.text = str(path.parent.resolve() / path.name)
        except (OSError, RuntimeError, ValueError) as error:
            raise node.error("data", f"this path can't be opened ({error}). Check it.") from None


def system_of(root: Node) -> System[Any]:
    try:
        return find_system(_system_name(root))
    except SettingError as error:
        raise root.value.get("system", root).error(error.key, error.problem) from None


def _system_name(root: Node) -> str:
    node = root.value.get("system")
    return text_of(node, "system") if node and node.value is not None else DEFAULT_SYSTEM


def read_experiment(root: Node, default_name: str) -> Experiment:
    entries = _entries(root, "", Experiment)
    name = text_of(entries["name"], "name") if "name" in entries else default_name
    system_name, system = _system_name(root), system_of(root)

    reader, data = _SettingsReader(system.settings), _data(entries.get("data"), root, system.default_data())
    parts: dict[str, Any] = {"name": name, "system": system_name, "data": data}
    if node := entries.get("settings"):
        parts["settings"] = reader.changes(node, "settings")
    if node := entries.get("search"):
        parts["search"] = _search(node, reader, _display(system, parts.get("settings", {})))
    if node := entries.get("ablation"):
        parts["ablation"] = _ablation(node, reader)
    if node := entries.get("baselines"):
        parts["baselines"] = [text_of(item, "baselines") for item in node.items()]
    if node := entries.get("include"):
        parts["include"] = [text_of(item, "include") for item in node.items()]
    if node := entries.get("callbacks"):
        parts["callbacks"] = [_ray_part(item, "callbacks.") for item in node.items()]
    if node := entries.get("resources"):
        minutes = node.value.get("checkpoint_minutes") if node.is_mapping else None
        never = {"checkpoint_minutes": None} if minutes and minutes.value is None else {}
        parts["resources"] = _validated(Resources, node, "resources.", never)
    return _validated(Experiment, root, "", parts)


def _ray_part(node: Node, prefix: str) -> RayPart:
    """A class without options may be written as its name alone."""
    refuse_unclear(node, prefix.rstrip("."))
    whole = _with_references(node) if node.is_mapping else Node({"class": node}, node.place)
    return _validated(RayPart, whole, prefix)


def _data(node: Node | None, root: Node, defaults: Collection[str]) -> dict[str, Any]:
    roles = _mapping(node, "data", "train: prices.csv") if node else {}
    parts: dict[str, Any] = {"folds": Fold, "walk_forward": WalkForward}
    data = {
        role: [
            _folding(parts[role], item, f"data.{role}.") if role in parts else text_of(item, f"data.{role}")
            for item in listed.items()
        ]
        for role, listed in roles.items()
    }
    data = {role: items for role, items in data.items() if items}
    if folded := [key for key in FOLD_KEYS if key in data]:
        for role in (role for role in SCORED_ROLES if role in data):
            raise roles[role].error(
                f"data.{role}",
                f"can't stand beside data.{folded[0]}, where each fold has its own. Remove one.",
            )
    elif "train" not in data and "train" not in defaults:
        for role in roles.keys() - {"train", *FOLD_KEYS}:
            if hint := suggestion(role, ["train", *FOLD_KEYS]):
                raise roles[role].error(f"data.{role}", f"no such key.{hint}")
        raise roles.get("train", node or root).error("data.train", "missing. Name the file to train on.")
    return data


def _folding(model: type[M], node: Node, prefix: str) -> M:
    parts: dict[str, Any] = {}
    for key, child in _entries(node, prefix, model).items():
        if key == "name":
            parts[key] = text_of(child, prefix + key)
        elif names_files((prefix.split(".")[1], key)):
            parts[key] = [text_of(item, prefix + key) for item in child.items()]
    return _validated(model, node, prefix, parts)


def _display(system: System[Any], settings: Changes) -> Display | None:
    try:
        return system.display(build(system.settings, settings))
    except SettingError:  # Checking the experiment says what is wrong, and where.
        return None


def _search(node: Node, reader: "_SettingsReader", display: Display | None) -> Search:
    entries = _entries(node, "search.", Search)
    parts: dict[str, Any] = {"space": {}}
    if space := entries.get("space"):
        parts["space"] = {key: reader.dimension(key, n) for key, n in reader.leaves(space, "search.space")}
    if not parts["space"]:
        raise (space or node).error(
            "search.space", "names no setting. Give one with its range, or take the search out (search=null)."
        )
    if confirm := node.value.get("confirm"):
        none = confirm.value in (None, False, "no", "off")
        parts["confirm"] = Confirm(top=0) if none else _validated(Confirm, confirm, "search.confirm.")
    if studies := entries.get("learn_from"):
        parts["learn_from"] = [text_of(out, "search.learn_from") for out in studies.items()]
    if start := entries.get("start"):
        parts["start"] = [reader.changes(point, "search.start") for point in start.items()]
    if objective := entries.get("objective"):
        several = tuple(_objective(item, display) for item in objective.items())
        parts["objective"] = several if len(several) > 1 else next(iter(several), None)
    if constraints := entries.get("constraints"):
        named = _mapping(constraints, "search.constraints", "turbine_starts: {max: 100}")
        parts["constraints"] = {
            metric: _validated(Limits, limits, f"search.constraints.{metric}.")
            for metric, limits in named.items()
        }
    return _validated(Search, node, "search.", parts)


def _objective(node: Node, display: Display | None) -> Objective:
    """The direction is the one written, or else the one that the system declares, or else the name's."""
    metric = node.value.get("metric") if node.is_mapping else node
    name = text_of(metric or Node(None, node.place), "search.objective")
    declared = display.maximises(name) if display else None
    guess = {"metric": name, "maximise": not _LESS_IS_BETTER.search(name) if declared is None else declared}
    written = Node.of(guess, node.place).value | (node.value if node.is_mapping else {})
    return _validated(Objective, Node(written, node.place), "search.objective.")


def _ablation(node: Node, reader: "_SettingsReader") -> Ablation:
    entries = _entries(node, "ablation.", Ablation)
    parts: dict[str, Any] = {"variants": {"base": {}}}
    if "variants" in entries and (named := _mapping(entries["variants"], "ablation.variants", "base: {}")):
        parts["variants"] = {
            name: reader.changes(n, f"ablation.variants.{name}") for name, n in named.items()
        }
    if searched := entries.get("searched_with"):
        named = _mapping(searched, "ablation.searched_with", "cheap: {agent.steps: 1000}")
        parts["searched_with"] = {
            name: reader.changes(n, f"ablation.searched_with.{name}") for name, n in named.items()
        }
        parts["variants"] |= {name: {} for name in named if name not in parts["variants"]}
    if grid := entries.get("grid"):
        leaves = reader.leaves(grid, "ablation.grid")
        parts["grid"] = {key: _choices(values, f"ablation.grid.{key}") for key, values in leaves}
    return _validated(Ablation, node, "ablation.", parts)


class _SettingsReader:
    """Reads the parts of the file whose keys are a system's settings."""

    def __init__(self, section: type[Section]) -> None:
        self.section = section
        self.known = set(keys_of(section))
        self.options = option_prefixes(section)
        keys = (*self.known, *self.options)
        self.groups = {key[: dot.start()] for key in keys for dot in re.finditer(r"\.", key)}

    def leaves(self, node: Node, where: str, group: str = "") -> Iterator[tuple[str, Node]]:
        for name, child in _mapping(node, where, f"{min(self.known, default='key')}: …").items():
            key = group + name
            child = _with_references(child) if may_be_secret(self.section, key) else child
            if key in self.known:
                yield key, child
            elif key.startswith(self.options):
                refuse_unclear(child, key)
                is_range = (
                    where == "search.space" and child.is_mapping and _DIMENSION_KEYS & child.value.keys()
                )
                is_group = child.is_mapping and not is_range
                yield from self.leaves(child, where, f"{key}.") if is_group else [(key, child)]
            elif key in self.groups and (child.is_mapping or child.value is None):
                yield from self.leaves(child, where, f"{key}.")
            else:
                raise self.unknown(key, child)

    def unknown(self, key: str, node: Node) -> InputError:
        # Go on to the whole name as it was written, which gives the best suggestion.
        while node.is_mapping and node.value and not node.value.keys() & _DIMENSION_KEYS:
            name, child = next(iter(node.value.items()))
            key, node = f"{key}.{name}", Node(child.value, node.place)
        problem = "no such setting."
        try:
            build(self.section, {key: None})
        except SettingError as error:
            problem = error.problem
        if problem == "no such setting." or key in _FILE_KEYS:
            problem = f"no such setting.{suggestion(key, _FILE_KEYS)}"
        if key in _FILE_KEYS:
            problem = "this is a key of the file, not a setting. Move it to the top level."
        return node.error(key, problem)

    def changes(self, node: Node, where: str) -> Changes:
        return {key: _value(child, key) for key, child in self.leaves(node, where)}

    def dimension(self, key: str, node: Node) -> Dimension:
        where = f"search.space.{key}"
        if not node.is_mapping:
            return Choice(_choices(node, where, ", or a range such as {low: 1, high: 10}"))
        when = self.changes(node.value["when"], f"{where}.when") if "when" in node.value else {}
        if "values" in node.value:
            values = _entries(node, f"{where}.", ConditionalValues).get("values", node)
            return Choice(_choices(values, f"{where}.values")).only_when(when)
        if "when" in node.value and not node.value.keys() & {"low", "high"}:
            raise node.error(where, "give `low` and `high` beside `when`, or a list as `values`.")
        number = self.number_type(key) if key in self.known else _written_type(node, where)
        if number is None:
            raise node.error(where, "this setting isn't a number, so it has no range. List its values.")
        ends: dict[str, Any] = {"when": when}
        for name, end in _entries(node, f"{where}.", Range).items():
            if name not in ("scale", "when"):
                if type(end.value) not in (int, float) or not abs(end.value) < 1e300:
                    raise end.error(f"{where}.{name}", f"should be a finite number (got {end.plain()!r}).")
                if number is int and end.value != int(end.value):
                    raise end.error(f"{where}.{name}", f"should be a whole number (got {end.value}).")
                ends[name] = number(end.value)
        return _validated(Range, node, f"{where}.", ends)

    def number_type(self, key: str) -> type | None:
        annotation: Any = self.section
        for part in key.split("."):
            annotation = annotation.model_fields[part].annotation
        kinds = _alternatives(annotation)
        return float if float in kinds else int if int in kinds else None


def _written_type(node: Node, where: str) -> type:
    """An option has no type of its own, so its range is of whole numbers if it is written with those."""
    ends = node.plain()
    if not all(type(value) is int for name, value in ends.items() if name not in ("scale", "when")):
        return float
    if ends.get("high", 0) - ends.get("low", 0) == 1:
        raise node.error(where, "these ends mean whole numbers. Give them decimal points, or list the two.")
    return int


def _alternatives(annotation: Any) -> list[Any]:
    """Lists the types in a union, without their constraints."""
    if hasattr(annotation, "__metadata__"):
        return _alternatives(annotation.__origin__)
    if "Union" in type(annotation).__name__:
        return [kind for member in get_args(annotation) for kind in _alternatives(member)]
    return [annotation]


def _with_references(node: Node) -> Node:
    """Makes one value of each `{env: NAME}`, which YAML reads as a mapping."""
    if isinstance(node.value, list):
        return Node([*map(_with_references, node.value)], node.place)
    if node.is_mapping and node.value.keys() == {"env"}:
        return Node.of(reference(node.value["env"].text), node.place)
    if node.is_mapping:
        return Node({name: _with_references(child) for name, child in node.value.items()}, node.place)
    return node


def _value(node: Node, key: str) -> Any:
    if node.is_mapping:
        raise node.error(key, "takes one value here, not a mapping. A range belongs under search.space.")
    return node.plain()


def _choices(node: Node, key: str, otherwise: str = "") -> tuple[Any, ...]:
    if not isinstance(node.value, list) or not node.value:
        raise node.error(key, f"should be a list of values, such as [1, 2]{otherwise}.")
    return tuple(_value(item, key) for item in node.value)


def text_of(node: Node, key: str) -> str:
    if node.value is None or not node.text.strip():
        raise node.error(key, f"should be a name (got {node.plain()!r}).")
    return node.text


def _mapping(node: Node, key: str, example: str) -> dict[str, Node]:
    if node.value is None or node.value == []:
        return {}
    if not node.is_mapping:
        got = "a list" if isinstance(node.value, list) else repr(node.text[:60])
        raise node.error(key, f"should hold keys and values, such as `{example}` (got {got}).")
    return dict(node.value)


def _entries(node: Node, prefix: str, model: type[BaseModel]) -> dict[str, Node]:
    """Returns the keys of one part of the file. Null is the same as leaving a key out."""
    names = [field.alias or name for name, field in model.model_fields.items()]
    entries = _mapping(node, prefix.rstrip(".") or "the file", f"{names[0]}: …")
    for name, child in entries.items():
        if name not in names:
            raise child.error(prefix + name, f"no such key. {_cure(name, names)}")
    return {name: child for name, child in entries.items() if child.value is not None}


def _cure(name: str, names: Collection[str]) -> str:
    elsewhere = [key for key in _FILE_KEYS if key.rpartition(".")[2] == name]
    if elsewhere and not suggestion(name, names):
        return f"Did you mean {elsewhere[0]}? Check the indentation."
    if ":" in name:
        return "Put a space after the colon."
    settings = " Settings go under `settings`." if "settings" in names else ""
    return suggestion(name, names).strip() or f"The keys here are {', '.join(names)}.{settings}"


def _validated(model: type[M], node: Node, prefix: str, parts: dict[str, Any] | None = None) -> M:
    """Builds the model from a node's plain values, and from the `parts` that were read already."""
    entries = _entries(node, prefix, model)
    try:
        return model.model_validate({name: child.plain() for name, child in entries.items()} | (parts or {}))
    except ValidationError as error:
        detail = error.errors()[0]
        cause = detail.get("ctx", {}).get("error")
        if isinstance(cause, SettingError):
            name, problem = cause.key, cause.problem
        elif detail["type"] == "missing":
            name, problem = str(detail["loc"][0]), "missing. Add it."
        else:
            said = str(cause or detail["msg"]).removeprefix("Input ")
            name, problem = str(detail["loc"][0]), f"{said} (got {detail['input']!r})."
        raise entries.get(name, node).error(prefix + name, problem) from None
