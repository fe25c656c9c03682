"""Reads YAML without its traps, and within limits.

ruamel.yaml composes the text. Only numbers, true, false and null are typed, so a date or `1:30` stays text.
Keys are always text.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, AliasEvent, MappingNode, SequenceNode
from ruamel.yaml.composer import Composer, MaxDepthExceededError
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from raydispatch.core.errors import InputError
from raydispatch.experiment.tree import Node, given_twice, nest, split_key
from raydispatch.series.text import decode, read_bytes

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
_TOO_DEEP = f"nested beyond the limit of {MAX_DEPTH} levels. Check the brackets."
_TOO_MANY = (
    f"over the limit of {MAX_VALUES:,} keys and values, with aliases written out. Split the experiment."
)


def read_tree(path: Path) -> Node:
    """Reads an experiment file into a tree with no dotted keys."""
    root = parse_yaml(decode(read_bytes(path, MAX_BYTES), str(path)), str(path))
    if not root.is_mapping:
        raise InputError(
            f"{root.place}: not an experiment, which is YAML with keys such as `data` and `settings`. "
            "`raydispatch init` writes one to start from."
        )
    return nest(root)


def parse_yaml(text: str, source: str, *, lines: bool = True) -> Node:
    """Parses the one document in `text`. Places are `source`, with the line if `lines`."""
    return _Reader(text, source, lines).document()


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
    if text in ("Infinity", "-Infinity", "NaN"):  # JSON's spelling, in which overrides come from Python
        return float(text)
    if len(text) < 100 and _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else text


class _Composer(Composer):
    """Counts as the text streams in, so that a limit stops the work at once."""

    values = aliases = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.parser.peek_event()
        self.values += 1
        self.aliases += isinstance(event, AliasEvent)
        if self.values > MAX_VALUES:
            raise _Refusal(event, _TOO_MANY)
        if self.aliases > MAX_ALIASES:
            raise _Refusal(event, f"over the limit of {MAX_ALIASES:,} aliases. Use fewer.")
        tag = (getattr(event, "tag", None) or "").replace(_TAG, "!!")
        if tag not in ("", "!!str", "!!int", "!!float", "!!bool", "!!map", "!!seq"):
            raise _Refusal(event, f"the tag {tag} has no use here. Remove it.")
        if tag == "!!str":
            event.style = "'"
        self.warn_double_anchors = False  # YAML lets a later anchor take the name.
        return super().compose_node(parent, index)


class _Refusal(MarkedYAMLError):
    """Valid YAML that an experiment can't be."""

    def __init__(self, at: Any, problem: str) -> None:
        super().__init__(problem=problem, problem_mark=at.start_mark)


class _Reader:
    def __init__(self, text: str, source: str, lines: bool) -> None:
        self.text, self.source, self.lines = text, source, lines
        self.values = 0

    def place(self, line: int) -> str:
        return f"{self.source}, line {line + 1}" if self.lines else self.source

    def error_at(self, position: int, problem: str) -> InputError:
        line = self.text.count("\n", 0, position)
        return InputError(f"{self.place(line)}: {problem}")

    def document(self) -> Node:
        if found := _FENCE.search(self.text):
            raise self.error_at(found.start(), "this is a Markdown code fence. Delete both of them.")
        if found := _ODD_SPACE.search(self.text):
            raise self.error_at(found.start(), "this holds a no-break space, or the like. Type a plain one.")
        yaml = YAML(typ="base", pure=True)
        yaml.Composer, yaml.max_depth = _Composer, MAX_DEPTH + 1
        try:
            nodes = (self.node(each, 0) for each in yaml.compose_all(self.text))
            documents = [node for node in nodes if node.value is not None]
        except MarkedYAMLError as error:
            raise self.explained(error) from None
        except ReaderError as error:
            raise self.error_at(error.position, "this isn't text. Save it as plain UTF-8 YAML.") from None
        if len(documents) > 1:
            raise InputError(f"{documents[1].place}: a second document starts. Remove the --- above it.")
        return documents[0] if documents else Node(None, self.place(0))

    def node(self, composed: Any, depth: int) -> Node:
        """Writes the aliases out, and so meets the limits again."""
        self.values += 1
        if depth > MAX_DEPTH or self.values > MAX_VALUES:
            raise _Refusal(composed, _TOO_DEEP if depth > MAX_DEPTH else _TOO_MANY)
        place = self.place(composed.start_mark.line)
        if isinstance(composed, MappingNode):
            return Node(self.entries(composed, depth), place)
        if isinstance(composed, SequenceNode):
            return Node([self.node(item, depth + 1) for item in composed.value], place)
        text = composed.value
        return Node(text if composed.style else _typed(text), place, text, unquoted=not composed.style)

    def entries(self, mapping: MappingNode, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        for name, value in mapping.value:
            key = self.node(name, depth + 1)
            if not key.text:
                raise _Refusal(name, "a key should be a plain name, as in `seed: 0`.")
            if key.text in entries:
                raise given_twice(key.text, entries[key.text].place, key.place)
            entries[key.text] = replace(self.node(value, depth + len(split_key(key.text))), place=key.place)
        # The library merges by the keys as written, but `agent.steps` must also beat `agent: {steps: 1}`.
        for parent in entries.pop("<<").items() if "<<" in entries else ():
            if not parent.is_mapping:
                raise InputError(f"{parent.place}: << takes an alias of a mapping, as in `<<: *base`.")
            for name, value in parent.value.items():
                entries.setdefault(name, replace(value, inherited=True))
        return entries

    def explained(self, error: MarkedYAMLError) -> InputError:
        line, problem = error.problem_mark.line if error.problem_mark else 0, f"{error.problem}"
        if isinstance(error, _Refusal | MaxDepthExceededError):
            return InputError(f"{self.place(line)}: {problem if isinstance(error, _Refusal) else _TOO_DEEP}")
        written = "".join(self.text.split("\n")[line : line + 1])
        cure = "Check the indentation, the brackets, and the space after each colon."
        if "alias" in problem:
            cure = "If it is text, quote it."
        elif "\t" in written:
            cure = "Indent with spaces, not tabs."
        elif "\\" in written:
            cure = "Put a path with backslashes in single quotes, or use / in it."
        elif error.context_mark and error.context_mark.line < line and "block" not in f"{error.context}":
            # An unclosed bracket or quote is noticed lines after it was opened.
            line, problem = error.context_mark.line, f"{problem} {error.context}"
        return InputError(f"{self.place(line)}: not valid YAML ({problem}). {cure}")
