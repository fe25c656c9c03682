"""A file's cells as text, below its header and each with its line."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain, compress, count, islice

import numpy as np

from raydispatch.core.errors import InputError, suggestion
from raydispatch.series.names import bare_key, key, listed, plain, quoted

HEAD_CELLS = 300
"""What a column holds is judged by this many of its first cells."""


class AmbiguousError(InputError):
    """The table could mean two things. A flag settles it, and so may another file like it."""


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    header: Sequence[str]
    header_line: int
    lines: np.ndarray
    """The line of each row in the file."""
    chunks: Callable[[int], Iterable[list[str]]]
    """One column's cells, some at a time. They are made on demand: most are never wanted."""
    preamble: str = ""
    """The titles and comments above the header."""
    separator: str | None = None
    """None in a workbook or Parquet file."""
    skipped: Sequence[str] = ()
    """A word on each row that held something but was not data."""
    sheet: str | None = None
    typed: Mapping[int, np.ndarray] = field(default_factory=dict)
    """By column, the float64 numbers or the UTC times of a DataFrame, which need no reading."""

    def __len__(self) -> int:
        return len(self.lines)

    def each_cell(self, column: int) -> Iterator[str]:
        return chain.from_iterable(self.chunks(column))

    def cells(self, column: int) -> list[str]:
        return list(self.each_cell(column))

    def head(self, column: int, rows: int = HEAD_CELLS) -> list[str]:
        return list(islice(self.each_cell(column), rows))

    def first(self, column: int) -> str:
        return next(self.each_cell(column))

    def distinct(self, column: int) -> tuple[list[str], np.ndarray]:
        """The column's distinct cells, with their spacing made plain, and each row's place among them."""
        cells, of_row = factorise(self.each_cell(column))
        tidied, of_cell = factorise(map(plain, cells))
        return tidied, of_cell[of_row]

    def title(self, column: int) -> str:
        """What messages and flags call a column, even one with no name."""
        return self.header[column] or f"column {column + 1}"

    @property
    def line_word(self) -> str:
        return "line" if self.separator else "row"

    def place(self, row: int | None = None) -> str:
        """The file and line of a row, or of the header."""
        line = self.header_line if row is None else self.lines[row]
        return f"{self.name}, {self.line_word} {line}" if line else self.name

    def error(self, row: int | np.integer | None, problem: str) -> InputError:
        return InputError(f"{self.place(None if row is None else int(row))}: {problem}")

    def ambiguous(self, row: int | np.integer | None, problem: str) -> AmbiguousError:
        return AmbiguousError(str(self.error(row, problem)))

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that is there, whatever its case, spacing and unit."""
        titles = list(map(self.title, range(len(self.header))))
        for name in names:
            for spelling, wanted in ((plain, plain(name)), (key, key(name)), (bare_key, key(name))):
                found = [index for index, title in enumerate(titles) if wanted and spelling(title) == wanted]
                if len(found) > 1:
                    several = listed(titles[index] for index in found)
                    raise self.error(None, f"several columns could be {name}: {several}. Keep one.")
                if found:
                    return found[0]
        return None

    def require(self, name: str, cure: str) -> int:
        if (column := self.find(name)) is None:
            raise self.lacks(name, cure)
        return column

    def lacks(self, name: str, cure: str) -> InputError:
        close = suggestion(name, [title for title in self.header if title.isprintable()])
        return self.error(None, f"no column {quoted(name)} among {listed(self.header)}.{close} {cure}")

    def only(self, keep: np.ndarray) -> "Table":
        """The rows where `keep` is true."""
        if keep.all():
            return self

        def chunks(column: int) -> Iterator[list[str]]:
            cells = compress(self.each_cell(column), keep.tobytes())
            return iter(lambda: list(islice(cells, 1000)), [])

        @cache
        def remembered(column: int) -> list[list[str]]:
            return list(chunks(column))

        typed = {column: values[keep] for column, values in self.typed.items()}
        # One node of fifty is small enough to hold, and slow to pick out again.
        return replace(
            self, lines=self.lines[keep], chunks=remembered if keep.mean() < 0.1 else chunks, typed=typed
        )

    def with_columns(self, kept: Sequence[int], added: Mapping[str, list[str]]) -> "Table":
        """Some of the columns, and new ones after them."""
        new = list(added.values())

        def chunks(column: int) -> Iterable[list[str]]:
            return self.chunks(kept[column]) if column < len(kept) else [new[column - len(kept)]]

        header = [*(self.header[column] for column in kept), *added]
        return replace(self, header=header, chunks=chunks, typed={})


def factorise(cells: Iterable[str]) -> tuple[list[str], np.ndarray]:
    """The distinct cells in order of appearance, and each cell's place among them."""
    places: dict[str, int] = defaultdict(count().__next__)
    of_cell = np.fromiter(map(places.__getitem__, cells), np.int32)
    return list(places), of_cell
