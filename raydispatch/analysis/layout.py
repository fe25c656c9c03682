"""Tables of text, laid out for a terminal, for Markdown and for LaTeX."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from tabulate import tabulate
from wcwidth import wcswidth

from raydispatch.core.rows import shown

LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    # After the line break that ends a row, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "→": r"$\to$",
    "↑": r"$\uparrow$",
    "↓": r"$\downarrow$",
    "²": r"\textsuperscript{2}",
    "³": r"\textsuperscript{3}",
    "₂": r"\textsubscript{2}",
}


@dataclass(frozen=True)
class TextColumn:
    heading: str
    cells: Sequence[str]
    numeric: bool = True


@dataclass(frozen=True)
class TextTable:
    title: str
    keys: Sequence[TextColumn]
    """What names a row. These are repeated when a wide table is cut in two."""
    values: Sequence[TextColumn]
    note: str = ""
    baselines: frozenset[int] = field(default_factory=frozenset)

    @property
    def columns(self) -> list[TextColumn]:
        """Without those that have nothing to say."""
        return [column for column in [*self.keys, *self.values] if any(column.cells)]

    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


def columns_of(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[TextColumn]:
    """Plain values, such as a query's, as people read them."""
    return [
        TextColumn(
            shown(name), [shown(row[i]) for row in rows], any(type(r[i]) in (int, float) for r in rows)
        )
        for i, name in enumerate(names)
    ]


def as_text(tables: Sequence[TextTable], notes: Sequence[str], width: int) -> str:
    """No cell is ever cut short: columns that don't fit continue underneath."""
    parts = []
    for table in tables:
        keys = [column for column in table.keys if any(column.cells)]
        blocks = [keys.copy()]
        for column in (column for column in table.values if any(column.cells)):
            if _width([*blocks[-1], column]) > width and len(blocks[-1]) > len(keys):
                blocks.append(keys.copy())
            blocks[-1].append(column)
        body = "\n\n".join(as_grid(list(map(_folded, block))) for block in blocks)
        parts.append(
            "\n".join(filter(None, [_wrapped(table.title, width), body, _wrapped(table.note, width)]))
        )
    return "\n\n".join(filter(None, [*parts, "\n".join(_wrapped(note, width) for note in notes)]))


def as_grid(columns: Sequence[TextColumn], style: str = "simple") -> str:
    """Columns side by side, however wide they come out."""
    rows = list(zip(*(column.cells for column in columns), strict=True))
    sides = ["right" if column.numeric else "left" for column in columns]
    breaks = max((column.heading.count("\n") for column in columns), default=0)
    headings = ["\n" * (breaks - column.heading.count("\n")) + column.heading for column in columns]
    return tabulate(rows, headings, style, colalign=sides if rows else None, disable_numparse=True)


def _one_line(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(_one_line(text), width, break_long_words=False, break_on_hyphens=False)


def _folded(column: TextColumn) -> TextColumn:
    """With its heading broken at spaces and dots, to the width of its cells."""
    cells = list(map(_one_line, column.cells))
    heading = folded(_one_line(column.heading), max(map(wcswidth, cells)))
    return TextColumn("\n".join(heading), cells, column.numeric)


def folded(name: str, width: int) -> list[str]:
    """Breaks a name into lines at its spaces and dots. No word or number is cut."""
    words = re.split(r"(?<= )|(?<=\.)(?=\D)", name)
    width, lines = max(width, *(wcswidth(word.rstrip()) for word in words)), [""]
    for word in words:
        if wcswidth((lines[-1] + word).rstrip()) > width:
            lines.append("")
        lines[-1] += word
    return [line.rstrip() for line in lines]


def _width(columns: Sequence[TextColumn]) -> int:
    widest = [replace(column, cells=[max(column.cells, key=wcswidth)]) for column in columns]
    return max(map(wcswidth, as_grid(list(map(_folded, widest))).splitlines()))


def as_markdown(tables: Sequence[TextTable], notes: Sequence[str]) -> str:
    parts = []
    for table in tables:
        escaped = [
            TextColumn(_markdown(c.heading), [*map(_markdown, c.cells)], c.numeric) for c in table.columns
        ]
        parts += [f"**{_markdown(table.title)}**", as_grid(escaped, "pipe"), _markdown(table.note)]
    return "\n\n".join(filter(None, [*parts, "\n".join(f"- {_markdown(note)}" for note in notes)]))


def _markdown(text: str) -> str:
    text = _one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def as_latex(tables: Sequence[TextTable], notes: Sequence[str]) -> str:
    parts = [r"% Needs \usepackage{booktabs}."]
    for table in tables:
        headings = [_latex_heading(column) for column in table.columns]
        lines = [
            r"\begin{table}",
            r"\centering\footnotesize",
            rf"\caption{{{_latex(f'{table.title}. {table.note}'.strip())}}}",
            rf"\begin{{tabular}}{{{''.join('r' if c.numeric else 'l' for c in table.columns)}}}",
            r"\toprule",
            " & ".join(headings) + r" \\",
            r"\midrule",
            *(" & ".join(map(_latex, row)) + r" \\" for row in table.rows()),
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
        ]
        parts.append("\n".join(lines))
    return "\n\n".join([*parts, *map(_latex, notes)])


def _latex_heading(column: TextColumn) -> str:
    lines = [_latex(line) for line in textwrap.wrap(column.heading, 14, break_long_words=False)]
    stacked = r" \\ ".join(lines)
    return rf"\shortstack[{'r' if column.numeric else 'l'}]{{{stacked}}}" if len(lines) > 1 else stacked


def _latex(text: str) -> str:
    return "".join(LATEX.get(character, character) for character in _one_line(text))
