"""Reads and writes YAML without its traps, and within limits.

PyYAML scans the text. Scalars are typed here, because its YAML 1.1 rules make `1e4` text, `no` false,
`010` eight and `1:30` ninety. Keys are always text.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from raydispatch.core.errors import InputError
from raydispatch.experiment.tree import Node, given_twice, nest, split_key
from raydispatch.series.text import read_text

MAX_BYTES = 2**20
MAX_DEPTH = 32
MAX_ALIASES = 1_000
MAX_VALUES = 50_000

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_INTEGER = re.compile(rf"[-+]?{_DIGITS}")
_FLOAT = re.compile(rf"[-+]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS_FOR_FLOATS = {".inf", "+.inf", "-.inf", ".nan"}
_UNCLEAR_WORDS = {"on": "true", "yes": "true", "off": "false", "no": "false", "none": "null"}
_FENCE = re.compile(r"^ *(```|~~~)", re.MULTILINE)
# Outside comments and quotes. A web page or a word processor puts these where YAML needs a plain space.
_ODD_SPACE = re.compile(r"^[^#'\"\n]*?[\xa0\u2000-\u200b\u202f\u3000]", re.MULTILINE)
_TAG = "tag:yaml.org,2002:"


def read_tree(path: Path) -> Node:
    """Reads an experiment file into a tree with no dotted keys."""
    root = parse_yaml(read_text(path, MAX_BYTES), str(path))
    if not root.is_mapping:
        raise InputError(
            f"{root.place}: not an experiment, which is YAML with keys such as `data` and `settings`. "
            "`raydispatch init` writes one to start from."
        )
    return nest(root)


def parse_yaml(text: str, source: str, *, lines: bool = True) -> Node:
    """Parses the one document in `text`. Places are `source`, with the line if `lines`."""
    reader = _Reader(text, source, lines)
    for pattern, problem in (
        (_FENCE, "this is a Markdown code fence. Delete it, and the one at the other end."),
        (
            _ODD_SPACE,
            "this holds a no-break space, or another that only looks like a space. Type a plain one.",
        ),
    ):
        if found := pattern.search(text):
            raise InputError(f"{reader.place(text.count(chr(10), 0, found.start()))}: {problem}")
    try:
        return reader.document()
    except yaml.MarkedYAMLError as error:
        raise reader.syntax_error(error) from None
    except (yaml.YAMLError, UnicodeError):
        found = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, found.start()) if found else 0
        raise InputError(f"{reader.place(line)}: this isn't text. Save it as plain UTF-8 YAML.") from None


def dump_yaml(values: Mapping[str, Any]) -> str:
    """Writes JSON values as YAML that `parse_yaml`, and any other reader, reads back unchanged."""
    return yaml.dump(dict(values), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=110)


def refuse_unclear(node: Node, key: str) -> None:
    """For a setting with no declared type, which would get `off` as text, and take that for true."""
    if node.unquoted and (meant := _UNCLEAR_WORDS.get(node.text.lower())):
        raise node.error(
            key, f"{node.text} could be text or {meant}. Write {meant}, or '{node.text}' in quotes."
        )
    if isinstance(node.value, list):
        for item in node.value:
            refuse_unclear(item, key)
    elif node.is_mapping:
        for name in node.value.keys() - {"when"}:
            refuse_unclear(node.value[name], key)


def _typed(text: str) -> Any:
    word = text.lower()
    if word in _WORDS:
        return _WORDS[word]
    if word in _WORDS_FOR_FLOATS:
        return float(word.replace(".", ""))
    if len(text) < 100 and _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else text


def _too_deep(place: str) -> InputError:
    return InputError(f"{place}: nested beyond the limit of {MAX_DEPTH} levels. Check the brackets.")


class _Reader:
    """Builds nodes as the events stream in, so that a limit stops the work at once."""

    def __init__(self, text: str, source: str, lines: bool) -> None:
        self.text, self.source, self.lines = text, source, lines
        self.events: Iterator[Any] = iter(())
        self.anchors: dict[str, tuple[Node, int, int]] = {}
        self.values = self.aliases = self.deepest = 0

    def place(self, line: int) -> str:
        return f"{self.source}, line {line + 1}" if self.lines else self.source

    def document(self) -> Node:
        self.events = yaml.parse(self.text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        root = Node(None, self.place(0))
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                node = self.node(event, 0)
                if node.value is not None and root.value is not None:
                    raise InputError(f"{node.place}: a second document starts. Remove the --- above it.")
                root = root if node.value is None else node
        return root

    def node(self, event: Any, depth: int) -> Node:
        place = self.place(event.start_mark.line)
        if isinstance(event, yaml.AliasEvent):
            return self.alias(str(event.anchor), depth, place)
        if event.tag and event.tag.removeprefix(_TAG) not in ("str", "int", "float", "bool", "map", "seq"):
            raise InputError(f"{place}: the tag {event.tag.replace(_TAG, '!!')} has no use here. Remove it.")
        values_before, deepest_before, self.deepest = self.values, self.deepest, depth
        self.count(1, depth, place)
        if isinstance(event, yaml.ScalarEvent):
            is_text = event.tag == f"{_TAG}str" if event.tag else bool(event.style)
            node = Node(
                event.value if is_text else _typed(event.value), place, event.value, unquoted=not is_text
            )
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Node([self.node(item, depth + 1) for item in self.until_end()], place)
        else:
            node = Node(self.mapping(depth), place)
        if event.anchor:
            self.anchors[event.anchor] = node, self.values - values_before, self.deepest - depth
        self.deepest = max(self.deepest, deepest_before)
        return node

    def mapping(self, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        for event in self.until_end():
            key = self.node(event, depth + 1)
            if isinstance(key.value, dict | list) or not key.text:
                raise InputError(f"{key.place}: a key should be a plain name, as in `seed: 0`.")
            value = self.node(next(self.events), depth + len(split_key(key.text)))
            if key.text in entries:
                raise given_twice(key.text, entries[key.text].place, key.place)
            entries[key.text] = replace(value, place=key.place)
        for parent in entries.pop("<<").items() if "<<" in entries else ():
            if not parent.is_mapping:
                raise InputError(f"{parent.place}: << takes an alias of a mapping, as in `<<: *base`.")
            for name, value in parent.value.items():
                entries.setdefault(name, replace(value, inherited=True))
        return entries

    def until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def alias(self, name: str, depth: int, place: str) -> Node:
        if name not in self.anchors:
            raise InputError(f"{place}: *{name} needs a complete &{name} above it. If it is text, quote it.")
        self.aliases += 1
        if self.aliases > MAX_ALIASES:
            raise InputError(f"{place}: over the limit of {MAX_ALIASES:,} aliases. Use fewer.")
        node, values, height = self.anchors[name]
        self.count(values, depth + height, place)
        return node

    def count(self, values: int, depth: int, place: str) -> None:
        self.values += values
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise _too_deep(place)
        if self.values > MAX_VALUES:
            raise InputError(
                f"{place}: over the limit of {MAX_VALUES:,} keys and values, with aliases written out. "
                "Split the experiment."
            )

    def syntax_error(self, error: yaml.MarkedYAMLError) -> InputError:
        line = error.problem_mark.line if error.problem_mark else 0
        written = "".join(self.text.split("\n")[line : line + 1])
        problem = f"{error.problem}"
        cure = "Check the indentation, the brackets, and the space after each colon."
        if "nesting" in problem:
            return _too_deep(self.place(line))
        if "\t" in written:
            cure = "Indent with spaces, not tabs."
        elif "\\" in written:
            cure = "Put a path with backslashes in single quotes, or use / in it."
        elif error.context_mark and error.context_mark.line < line and "block" not in f"{error.context}":
            # An unclosed bracket or quote is noticed lines after it was opened.
            line, problem = error.context_mark.line, f"{problem} {error.context}"
        return InputError(f"{self.place(line)}: not valid YAML ({problem}). {cure}")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        is_clear = _typed(text) == text and text.lower() not in _UNCLEAR_WORDS and not _ODD_SPACE.match(text)
        return self.represent_scalar(f"{_TAG}str", text, style=None if is_clear else "'")

    def represent_items(self, items: Any) -> yaml.SequenceNode:
        flow = not any(isinstance(item, dict) for item in items)
        return self.represent_sequence(f"{_TAG}seq", items, flow_style=flow)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(list, _Dumper.represent_items)
_Dumper.add_representer(tuple, _Dumper.represent_items)
