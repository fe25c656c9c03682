"""Which rows are the header and the data, among titles, comments, units, record letters and totals."""

import re
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby, islice

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series import limits
from raydispatch.series.dates import has_date, hour_columns
from raydispatch.series.names import TIME_NAMES, bare_key, key, plain, quoted
from raydispatch.series.numbers import is_missing
from raydispatch.series.publishers import publisher_of
from raydispatch.series.table import Table

HEAD_ROWS = 100
"""The header is looked for among this many rows."""

Row = tuple[int, list[str]]
"""A line number and its cells."""

_VALUE = re.compile(r"[-+−($€£ ]{0,4}[.,]?\d")
# A spreadsheet's errors, such as #N/A, #DIV/0! and ####, are values and not comments.
_COMMENT = re.compile(r"\s*(#(?!N/?[AV]|[A-Z/0]+[!?]|#+\s*$)|//|```)")
_UNIT = re.compile(r"[(\[].*[)\]]|.*\b([kmg]wh?|utc|eur|usd|cad|m/s|kg|bar)\b.*|.*[%°$€£].*", re.IGNORECASE)
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "average", "mean", "min", "max"}
_SUMMARY = re.compile(
    r"summary|statisti[ck]|zusammenfassung|r[eé]sum[eé]|\b(total|average|avg|mean|max)", re.I
)
_HEADER_RECORDS = ("H", "I")
_CHUNK_ROWS = 200  # so few that they are gone before the garbage collector looks at them


@dataclass(frozen=True, order=True)
class Likeness:
    """How much a row looks like the header. Earlier fields count for more."""

    known_names: int
    only_words: bool
    not_a_comment: bool
    filled_cells: int


def find_header(head: Sequence[Row], names: Collection[str]) -> tuple[Likeness, int]:
    """The first of the rows that look most like a header with some of these names."""
    known = {*TIME_NAMES, *map(key, names)}
    best = (Likeness(-2, False, False, 0), 0)
    for index, (_, row) in enumerate(head):
        filled = [cell for cell in row[: limits.MAX_COLUMNS] if cell.strip()]
        hours = hour_columns(row[: limits.MAX_COLUMNS]) if best[0].known_names < 3 else []
        numbered = {row[column] for column in hours} | _pandas_numbers(row)
        titles = [cell for cell in filled if cell in numbered or not _VALUE.match(cell)]
        has_values = len(titles) < len(filled)
        matches = len(known & {spelling(title) for title in titles for spelling in (key, bare_key)})
        if filled:
            likeness = Likeness(
                matches + 2 * bool(hours and not has_values) - has_values,
                not has_values,
                not _COMMENT.match(filled[0]),
                len(hours) or len(filled) + bool(numbered),
            )
            if likeness > best[0]:
                best = (likeness, index)
    return best


def _pandas_numbers(row: list[str]) -> set[str]:
    """pandas numbers the columns that have no name, and leaves the index's name blank: `,0`."""
    numbers = [cell.strip() for cell in row[1:10] if cell.strip()]
    is_counting = numbers == list(map(str, range(len(numbers))))
    return set(row[1:]) if numbers and is_counting and row[0].strip() in ("", "Unnamed: 0") else set()


def build_tables(
    name: str, head: list[Row], rest: Iterable[Row], names: Collection[str], separator: str | None
) -> list[Table]:
    """The table in these rows. Only a report with a letter before each record can have several."""
    if (first := _first_header_record(head)) is not None:
        return _sections(name, head[:first], chain(head[first:], rest), names, separator)
    return [build_table(name, head, rest, find_header(head, names)[1], separator)]


def build_table(
    name: str, head: Sequence[Row], rest: Iterable[Row], header_index: int, separator: str | None
) -> Table:
    if not any(cell.strip() for _, row in head for cell in row):
        raise InputError(f"{name}: is empty. Export or download it again.")
    above, (line, titles), below = head[:header_index], head[header_index], head[header_index + 1 :]
    if len([cell for cell in titles if cell.strip()]) == 1 and (publisher := publisher_of([], titles[0])):
        if publisher.header:
            above, titles = head[: header_index + 1], list(publisher.header)
    elif (first_row := _first_row_without_header(head, header_index)) is not None:
        above, line, below = head[:first_row], 0, head[first_row:]
        titles = [f"column {column + 1}" for column in range(len(titles))]
    return _table(name, above, (line, titles), below, rest, separator)


def _letter(row: list[str]) -> str:
    letter = row[0].strip().upper() if row else ""
    return letter if len(letter) == 1 else ""


def _first_header_record(head: Sequence[Row]) -> int | None:
    """Where the records start, in a report with a letter before each."""
    filled = [at for at, (_, row) in enumerate(head) if "".join(row).strip()]
    found = re.search("[HI][CHI]*D", "".join(_letter(head[at][1]) or "?" for at in filled))
    if not found:
        return None
    titles = head[filled[found.start()]][1][1:]
    values = [title for title in titles if _VALUE.match(title)]
    is_data = any(map(has_date, titles)) or 2 * len(values) >= len(titles)
    return None if is_data and not hour_columns(titles) else filled[found.start()]


def _first_row_without_header(head: Sequence[Row], index: int) -> int | None:
    """If the likeliest header has a date where the rows below have theirs, it is itself data."""
    for column, cell in enumerate(head[index][1]):
        if has_date(cell):
            dated = [at for at, (_, row) in enumerate(head) if has_date("".join(row[column : column + 1]))]
            return dated[0] if dated[-1] > index else None
    return None


def _sections(
    name: str, above: list[Row], rows: Iterable[Row], names: Collection[str], separator: str | None
) -> list[Table]:
    """Of a report in which H or I starts a header and D a row, the section with the most wanted columns."""
    records = (row for row in rows if _letter(row[1]) in (*_HEADER_RECORDS, "D"))
    tables: list[Table] = []
    others: dict[str, int] = {}
    units: list[Row] = []
    header, most_known, chosen = (0, [""]), -3, ""
    for is_data, group in groupby(records, lambda row: _letter(row[1]) == "D"):
        if not is_data:
            # A further H row gives types or units. A further I row follows a section that is empty.
            headers = list(islice(group, HEAD_ROWS))
            header = headers[-1] if _letter(headers[0][1]) == "I" else headers[0]
            units = [row for row in headers[1:2] if _letter(row[1]) == "H" and _is_units(row[1])]
            continue
        section, known = " ".join(header[1][1:3]), find_header([header], names)[0].known_names
        others.setdefault(section, header[0])
        if known > most_known and section != chosen:
            tables, most_known, chosen = [], known, section
        if section == chosen:
            tables.append(_table(name, above, header, units, group, separator))
            limits.check_count(name, len(tables), limits.MAX_MEMBERS, "sections in a report")
    skipped = [
        f"the section {quoted(each)} from line {line}" for each, line in others.items() if each != chosen
    ]
    return [replace(table, skipped=skipped[:5]) for table in tables]


def _table(
    name: str,
    above: Sequence[Row],
    header_row: Row,
    below: Sequence[Row],
    rest: Iterable[Row],
    separator: str | None,
) -> Table:
    header_line, titles = header_row
    limits.check_shape(name, 1, len(titles))
    header, header_rows = _full_header(above, titles, below)
    skipped: list[str] = []
    rows = _data_rows(name, chain(below[header_rows:], rest), titles, separator, skipped)
    lines, chunks = _columns(name, rows, len(header))
    if not lines:
        raise InputError(
            f"{name}: has no rows below its header, {quoted(','.join(header))}. Export it again."
        )

    def cells(column: int) -> Iterator[list[str]]:
        return (chunk[column].split("\0") for chunk in chunks)

    preamble = "\n".join(",".join(row) for _, row in above)
    return Table(name, header, header_line, np.array(lines), cells, preamble, separator, skipped)


def _full_header(above: Sequence[Row], titles: list[str], below: Sequence[Row]) -> tuple[list[str], int]:
    """The columns' names with what further header rows add, and how many of those rows are below."""
    header = list(map(plain, titles))

    def cells(row: list[str]) -> list[str]:
        return [*map(plain, row), *[""] * len(header)][: len(header)]

    if above and _has_twins(header) and len(set(upper := cells(above[-1][1])) - {""}) > 1:
        longer = zip(header, _joined(upper, header), strict=True)
        header = [own if own and header.count(own) == 1 else both for own, both in longer]
    taken = 0
    for at, (_, row) in enumerate(below[:4]):
        lower = cells(row)
        if not any(lower):
            continue
        if any(_VALUE.match(cell) or has_date(cell) for cell in row):
            break
        if not header[0] and not any(lower[1:]):
            header[0] = lower[0]  # pandas puts the index's name on a row of its own
        elif _is_units(row) and not _has_twins(header):
            units = [f"[{unit.strip(' ()[]')}]" if unit else "" for unit in lower]
            header = [f"{title} {unit}".strip() for title, unit in zip(header, units, strict=True)]
        elif not _is_second_header(lower, [row for _, row in below[at + 1 :]]):
            break
        elif _has_twins(header) or not lower[0] or not all(header):
            header = _joined(header, lower)
        taken = at + 1
    return header, taken


def _has_twins(header: list[str]) -> bool:
    titles = list(filter(None, header))
    return len(set(titles)) < len(titles) and not hour_columns(header)


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """A merged cell above several columns names them all."""
    header, group = [], ""
    for above, below in zip(upper, lower, strict=True):
        group = above or group
        header.append(f"{group} {below}".strip() if below else above)
    return header


def _is_second_header(row: list[str], rows_below: list[list[str]]) -> bool:
    """Whether a row with no value in it has a word where the data has numbers."""
    if any(cell.startswith("#") for cell in row):
        return False
    data = next((each for each in rows_below if any(map(_VALUE.match, each))), [])
    over_numbers = [
        word for word, cell in zip(row, data, strict=False) if _VALUE.match(cell) and not has_date(cell)
    ]
    return bool(over_numbers) and not is_missing(over_numbers[-1])


def _is_units(row: list[str]) -> bool:
    dashes_under_a_blank = {cell.strip() for cell in row} == {"", "-"} and not row[0].strip()
    has_units = any(_UNIT.fullmatch(cell.strip()[:40]) for cell in row)
    return dashes_under_a_blank or (has_units and not any(map(_VALUE.match, row)))


def _data_rows(
    name: str, rows: Iterable[Row], titles: list[str], separator: str | None, skipped: list[str]
) -> Iterator[Row]:
    """Rows as wide as the header. Totals, notes and summaries are left out only if no data follows."""
    width = len(titles)
    footer: list[Row] = []
    in_summary, last = False, titles
    labels: set[str] = set()  # that rows of data have begun with
    for line, row in rows:
        if len(row) == width and (row[0][:1].isdigit() or (row[0] in labels and row[1])) and not footer:
            yield line, (last := row)
            continue
        first = next(filter(None, map(str.strip, row)), "")
        # Files that were joined end to end repeat their header, and perhaps the mark before it.
        if not first or [row[0].lstrip("\ufeff"), *row[1:]] == titles or _COMMENT.match(row[0]):
            continue
        is_note = width > 1 and not _VALUE.match(first) and not "".join(row[1:]).strip()
        is_total = first.casefold().rstrip(":") in _TOTALS
        in_summary = (in_summary and bool(footer) and not _is_like(row, last)) or _starts_summary(row)
        if separator and not (is_note or in_summary) and "".join(row[width:]).strip():
            raise InputError(
                f"{name}, line {line}: {len(row)} fields, but the header has {width}. If a number holds "
                f"{separator!r}, put it in quotes, or save the file with another separator."
            )
        footer.append((line, row[:width] + [""] * (width - len(row))))
        if len(footer) > HEAD_ROWS or not (is_note or is_total or in_summary):
            yield from footer
            footer, last = [], row
            if width > 1 and row[0] and row[0] != titles[0] and len(labels) < 100_000:
                labels.add(row[0])
    skipped.extend(f"line {line}, below the data: {quoted(' '.join(row))}" for line, row in footer)


def _is_like(row: list[str], data: list[str]) -> bool:
    """A summary's rows have a label, such as Max or Peak, where the data has a time or a number."""
    cells = (cell for cell, above in zip(row, data, strict=False) if _VALUE.match(above) or has_date(above))
    return all(_VALUE.match(cell) or has_date(cell) or is_missing(cell) for cell in cells)


def _starts_summary(row: list[str]) -> bool:
    """The title or the header of a table of totals, whose own rows may look like data."""
    return any(map(_SUMMARY.search, row)) and not any(map(_VALUE.match, row))


def _columns(name: str, rows: Iterator[Row], width: int) -> tuple["array[int]", list[list[str]]]:
    """Each column of each chunk is one string, so a table takes about as much memory as its file."""
    lines, chunks = array("q"), []
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        numbers, records = zip(*chunk, strict=True)
        lines.extend(numbers)
        limits.check_shape(name, len(lines), width)
        chunks.append(["\0".join(column) for column in zip(*records, strict=True)])
    return lines, chunks
