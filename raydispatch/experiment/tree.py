"""Holds an experiment's values as a tree that remembers where each was written."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike, fspath
from typing import Any

from raydispatch.core.errors import InputError

VARIANTS = ("ablation", "variants")
DATA_ARGUMENT = "the data argument"


@dataclass(frozen=True)
class Frame:
    """A pandas DataFrame in the tree, wrapped so that it compares and prints like a plain value."""

    table: Any = field(repr=False, compare=False)


@dataclass
class Node:
    value: Any
    """This is a scalar, a list of nodes, or a dict of nodes."""
    place: str
    """A place reads like 'alberta.yaml, line 7' or '--set seed=1'."""
    text: str = ""
    """This keeps a scalar as it was written, for names that look like numbers."""
    inherited: bool = False
    """It was brought in by YAML's `<<`, so that a key written beside it wins."""

    unquoted: bool = False
    """It is YAML's plain text, in which `off` may have been meant as false."""

    @classmethod
    def of(cls, value: Any, place: str, key: str = "") -> "Node":
        """Makes a tree of Python's, NumPy's and pandas' values. `key` is where it stands in an experiment."""
        if isinstance(value, Mapping):
            named = ((str(name), item) for name, item in value.items())
            return cls(
                {name: cls.of(item, place, f"{key}.{name}".lstrip(".")) for name, item in named}, place
            )
        is_data = key.partition(".")[0] == "data"
        is_column = is_data and hasattr(value, "to_frame") and value.dtype.kind in "iuf"
        if is_column or hasattr(value, "itertuples"):
            return cls(Frame(value), place, "a DataFrame")
        if hasattr(value, "dtype") and not isinstance(value, type):
            # By its digits, or a float32's 0.1 would be 0.10000000149.
            is_float = value.dtype.kind == "f"
            return cls.of((value.astype(str).astype(float) if is_float else value).tolist(), place, key)
        if isinstance(value, list | tuple | range):
            return cls([cls.of(item, place, key) for item in value], place)
        if is_data and not isinstance(value, str | int | PathLike | None):
            raise InputError(
                f"{place}: {key}: takes files or pandas DataFrames, not values of the type "
                f"{type(value).__name__}. Give a DataFrame, with a time for each row."
            )
        value = fspath(value) if isinstance(value, PathLike) else value
        return cls(value, place, str(value))

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.value, dict)

    @property
    def is_override(self) -> bool:
        """It was given beside the experiment, and not in it."""
        return self.place.startswith(("--set", DATA_ARGUMENT))

    def plain(self) -> Any:
        if self.is_mapping:
            return {key: node.plain() for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain() for node in self.value]
        return self.value

    def items(self) -> list["Node"]:
        """Returns a list's items. One value stands for a list of one, and null for an empty list."""
        if self.value is None:
            return []
        return self.value if isinstance(self.value, list) else [self]

    def under(self, path: Sequence[str]) -> "Node":
        """Returns a tree that holds only this node, below these keys."""
        return Node({path[0]: self.under(path[1:])}, self.place) if path else self

    def places(self, key: str = "") -> Iterator[tuple[str, str]]:
        """Yields the dotted key and place of this node and all below it. List items go by their index."""
        yield key, self.place
        if isinstance(self.value, dict | list):
            for name, node in self.value.items() if isinstance(self.value, dict) else enumerate(self.value):
                yield from node.places(f"{key}.{name}" if key else str(name))

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.place}: {key}: {problem}")


def split_key(key: str) -> list[str]:
    """Splits a dotted key. A dot before a digit is part of a name, as in the variant `gamma-0.9`."""
    return re.split(r"\.(?=\D)", key)


def nest(node: Node, path: tuple[str, ...] = ()) -> Node:
    """Returns a copy with dotted keys spelt as nested ones, so that no key can be given both ways."""
    if isinstance(node.value, list):
        return Node([nest(item, path) for item in node.value], node.place)
    if not node.is_mapping:
        return Node(node.value, node.place, node.text, unquoted=node.unquoted)
    inherited, written = Node({}, node.place), Node({}, node.place)
    for key, child in node.value.items():
        parts = [key] if path == VARIANTS else split_key(key)
        branch = nest(child, (*path, *parts)).under(parts)
        merge(inherited if child.inherited else written, branch, path, replace=child.inherited)
    merge(inherited, written, path, replace=True)
    return inherited


def merge(into: Node, other: Node, path: tuple[str, ...] = (), *, replace: bool) -> None:
    for key, node in other.value.items():
        earlier = into.value.get(key)
        if earlier is not None and earlier.is_mapping and node.is_mapping:
            merge(earlier, node, (*path, key), replace=replace)
        elif earlier is None or replace:
            into.value[key] = node
        else:
            raise given_twice(".".join((*path, key)), earlier.place, node.place)


def given_twice(key: str, first: str, second: str) -> InputError:
    return InputError(f"{second}: {key}: given twice, first at {first.rpartition(', ')[2]}. Remove one.")
