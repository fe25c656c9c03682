"""Writes the pages of docs/reference/ from the code. `make refresh-docs` runs it."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer.main
from pydantic.fields import FieldInfo

import raydispatch
from raydispatch.cli.main import app
from raydispatch.core.settings import Section, dotted
from raydispatch.experiment.model import Experiment
from raydispatch.systems.registry import BUILT_IN, find_system

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
NOTICE = "<!-- Generated from the code by `make refresh-docs`. Edit the code, not this page. -->"
LIMITS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def pages() -> dict[str, str]:
    """The text of each page, by its file's name."""
    parts = {"commands.md": _commands(), "settings.md": _settings(), "python.md": _python()}
    return {name: "\n\n".join([*paragraphs, NOTICE]) + "\n" for name, paragraphs in parts.items()}


def fields(section: type[Section], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every setting under its dotted key, those of optional sections included."""
    for name, field in section.model_fields.items():
        optional = type(None) in get_args(field.annotation)
        kind = get_args(field.annotation)[0] if optional else field.annotation
        if isinstance(kind, type) and issubclass(kind, Section):
            yield from fields(kind, f"{prefix}{name}.")
        else:
            yield prefix + name, field


def defaults(section: type[Section]) -> dict[str, Any]:
    """The default of every setting that has one, as JSON values."""
    if section is Experiment:  # It has required keys, so there is no default instance to read.
        optional = {key: field for key, field in fields(section) if not field.is_required()}
        values = {key: field.get_default(call_default_factory=True) for key, field in optional.items()}
        return json.loads(json.dumps(values))
    return dotted(section())


def _commands() -> Iterator[str]:
    commands = dict(_leaves(typer.main.get_command(app), "raydispatch"))
    yield "# Commands"
    yield (
        "`raydispatch COMMAND --help` prints the same text, and `raydispatch --version` prints the version. "
        "A command exits with 0 on success, 2 for bad input, 1 if the work failed and 130 if interrupted."
    )
    yield _table(
        ("command", "what it does"),
        (
            (f"[`{name.partition(' ')[2]}`](#{name.replace(' ', '-')})", command.help.split("\n\n")[0])
            for name, command in commands.items()
        ),
    )
    for name, command in commands.items():
        context = typer.Context(command, info_name=name)
        usage = re.sub(r"[{}]", "", " ".join(command.collect_usage_pieces(context)))
        yield from (f"## {name}", f"```text\n{name} {usage}\n```", _escaped(command.help))
        records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
        yield _table(("argument", "meaning"), ((f"`{_flag(flag)}`", text) for flag, text in records))


def _leaves(command: Any, name: str) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
    for word, inner in sorted(getattr(command, "commands", {}).items()):
        if not inner.hidden:
            yield from _leaves(inner, f"{name} {word}")


def _flag(flag: str) -> str:
    """Typer's `--format <csv|json>` as `--format {csv,json}`, since a bar would end the table's cell."""
    flag = re.sub(r"<([^>]*\|[^>]*)>", lambda choices: "{" + choices[1].replace("|", ",") + "}", flag)
    return re.sub(r" <[^>]*>", " VALUE" if flag.startswith("-") else "", flag)


def _settings() -> Iterator[str]:
    yield "# Settings"
    yield (
        "These are the keys of an experiment file, and then the settings of each system. A system's settings "
        "go under `settings`, and each can be searched, varied in an ablation or given with `--set`. "
        "[Experiment files](../experiments.md) explains how."
    )
    yield from ("## The experiment file", _settings_table(Experiment, list(fields(Experiment))))
    for name in BUILT_IN:
        section = find_system(name).settings
        groups: dict[str, list[tuple[str, FieldInfo]]] = {"": []}
        for key, field in fields(section):
            groups.setdefault(key.partition(".")[0] if "." in key else "", []).append((key, field))
        yield f"## System `{name}`"
        for group, members in groups.items():
            if group:
                yield f"### {name}: `{group}`"
            if members:
                yield _settings_table(section, members)


def _settings_table(section: type[Section], members: Sequence[tuple[str, FieldInfo]]) -> str:
    values = defaults(section)
    rows = (
        (f"`{key}`", _value(values[key]) if key in values else "", _allowed(field), field.description or "")
        for key, field in members
    )
    return _table(("setting", "default", "allowed", "meaning"), rows)


def _value(value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer()
    return f"`{json.dumps(int(value) if whole else value)}`".replace('"', "")


def _allowed(field: FieldInfo) -> str:
    return ", ".join(dict.fromkeys(_rules([field.annotation, *field.metadata])))


def _rules(parts: Iterable[Any]) -> Iterator[str]:
    """The choices and bounds anywhere within a type."""
    for part in parts:
        if get_origin(part) is Literal:
            yield from map(_value, get_args(part))
        elif get_origin(part) is not dict:
            bounds = ((sign, getattr(part, name, None)) for name, sign in LIMITS.items())
            numbers = ((sign, n) for sign, n in bounds if isinstance(n, int | float))
            yield from (f"{sign} {n:,}".removesuffix(".0") for sign, n in numbers)
            yield from _rules(part.metadata if isinstance(part, FieldInfo) else get_args(part))


def _python() -> Iterator[str]:
    yield "# Python API"
    yield (
        "These are the names that `import raydispatch` gives. The site that `make docs` builds shows the "
        "signature and docstring of each here. In Python, `help(raydispatch.run)` prints the same. "
        "[From Python](../python.md) shows them in use."
    )
    functions_first = sorted(raydispatch.__all__, key=lambda name: (name[0].isupper(), name))
    yield from (f"::: raydispatch.{name}" for name in functions_first if not name.startswith("_"))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = ([_escaped(" ".join(cell.split())).replace("|", "\\|") for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *cells))


def _escaped(text: str) -> str:
    """Outside code spans, `<` before a letter would open an HTML tag."""
    return re.sub(r"(`[^`]*`)|<(?=\w)", lambda found: found[1] or "&lt;", text)


if __name__ == "__main__":
    for file, text in pages().items():
        (FOLDER / file).write_text(text)
