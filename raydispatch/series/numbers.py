"""Numbers from cells, with either decimal mark, thousands marks and currency signs."""

import re
from itertools import islice

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series.names import plain, power_unit, quoted
from raydispatch.series.table import Table

CURRENCY = r"(?:CA?|US|AU?|NZ)?\$|[€£¥₹]|zł|kr\.?|EURO?|USD|CAD|AUD|GBP|CHF|PLN|DKK|NOK|SEK|CZK|HUF|RON|BGN"

# A column is worked on as one text with a cell on each line, which is far quicker than cell by cell.
_LINES = re.MULTILINE | re.IGNORECASE
_MISSING = re.compile(r"^(?:-+|\.|#?n/?[aev]|n\.a\.|nan|null|none)$", _LINES)
_GROUP_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_OTHER = {".": ",", ",": "."}
_GROUPED = {mark: rf"[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+" for mark, other in _OTHER.items()}
_PROOF = {
    mark: re.compile(
        rf"^(?!{_EITHER})[-+]?(?:(?:\d*|{grouped})[{mark}]\d+(?:e[-+]?\d+)?|{grouped})$",
        _LINES,
    )
    for mark, grouped in _GROUPED.items()
}


def read_numbers(table: Table, column: int, told: str | None = None, usual: str | None = None) -> np.ndarray:
    """The column's values, with NaN for a blank.

    Where the column leaves its decimal mark open, the user's word settles it, then the other columns, and
    last the publisher's habit.
    """
    if (
        (values := table.typed.get(column)) is not None
        and values.dtype == float
        and not np.isinf(values).any()
    ):
        return values + 0.0
    text = _tidy(table, column)
    mark = _decimal_mark(table, column, text, told, usual)
    if (thousands := _OTHER[mark]) in text:
        misplaced = rf"^(?![-+]?{_GROUPED[mark]}(?:[{mark}]\d*)?$).*[{thousands}]"
        if found := re.search(misplaced, text, _LINES):
            raise _not_a_number(table, column, _row(text, found))
    cells = text.replace(thousands, "").replace(mark, ".").split("\n")
    values = np.fromiter(map(_number, cells), np.float64, len(cells))
    if np.isinf(values).any():
        raise _not_a_number(table, column, int(np.isinf(values).argmax()))
    return values + 0.0  # -0.0 and 0.0 must hash alike


def is_missing(cell: str) -> bool:
    return not _MISSING.sub("", cell.strip())


def _number(cell: str) -> float:
    try:
        return float(cell) if cell else np.nan
    except ValueError:
        return np.inf


def _not_a_number(table: Table, column: int, row: int) -> InputError:
    cell = quoted(table.cells(column)[row])
    return table.error(row, f"{quoted(table.header[column])} is {cell}, which is not a number. Correct it.")


def _row(text: str, found: re.Match[str]) -> int:
    return text.count("\n", 0, found.start())


def _tidy(table: Table, column: int) -> str:
    """The cells without what surrounds their digits."""
    cells = table.cells(column)
    text = "\n".join(cells)
    if re.search(r"[^-+.,\deE\n]", text) or text.count("\n") >= len(cells):
        text = "\n".join(map(plain, cells))
        text = re.sub("[−–—]", "-", text)
        # A unit beside a number is dropped only if it is the column's own.
        unit = power_unit(table.header[column]) or "mwh"
        text = re.sub(rf" ?(?:{CURRENCY})(?: ?/ ?{unit})? ?", "", text, flags=_LINES)
        if power_unit(table.header[column]):
            text = re.sub(rf"(?<=\d) ?{unit}$", "", text, flags=_LINES)
        text = re.sub(r"^\(([\d., ]+)\)$", r"-\1", text, flags=_LINES)
        text = _GROUP_SPACE.sub("", re.sub(r"^'|(?<=^-) | $", "", text, flags=_LINES))
    if "-\n" in text or text.endswith("-"):
        text = re.sub(r"^(\d[\d.,]*)-$", r"-\1", text, flags=_LINES)
    return _MISSING.sub("", text)


def _decimal_mark(table: Table, column: int, text: str, told: str | None, usual: str | None) -> str:
    title = quoted(table.header[column])
    proofs = _proofs(text)
    if len(proofs) == 2:
        first, second = sorted(_row(text, found) for found in proofs.values())
        cells = table.cells(column)
        raise table.error(
            second,
            f"{title} is {quoted(cells[second])} here, but {quoted(cells[first])} on {table.line_word} "
            f"{table.lines[first]}. Use one decimal mark throughout.",
        )
    if proofs:
        return next(iter(proofs))
    either = re.search(f"^{_EITHER}", text, _LINES)
    if not either or told:
        return told or "."
    others = (index for index in range(len(table.header)) if index != column)
    marks = {mark for index in others for mark in _proofs(_tidy(table, index))}
    if table.separator == "," and "," not in text:
        marks.add(".")
    if len(marks) == 1:
        return marks.pop()
    if usual and not marks:
        return usual
    cell = either.group()
    raise table.error(
        _row(text, either),
        f"{title} is {quoted(cell)}, which is ambiguous: is {cell[-4]!r} a decimal mark or a thousands mark? "
        "Save it without thousands marks and with another number of decimals, or tell "
        "`raydispatch data import` with --decimal point or --decimal comma.",
    )


def _proofs(text: str) -> dict[str, re.Match[str]]:
    """For each mark, the first cell that is a number only if that is the decimal mark."""
    possible = [
        mark for mark, other in _OTHER.items() if mark in text or re.search(rf"\{other}\d+\{other}", text)
    ]
    return {mark: found for mark in possible if (found := _PROOF[mark].search(text))}


def has_numbers(table: Table, column: int) -> bool:
    """Whether most of the column's first cells with a digit in them are numbers, and not dates or names."""
    cells = list(islice(filter(re.compile(r"\d").search, table.each_cell(column)), 5))
    number = rf"[-+−( ]*(?:{CURRENCY})?[-−]?[\s\d'’]*(?:[.,]\d{{3}})*(?:[.,]\d*)?(?:e[-+]?\d+)?\D*"
    return 2 * sum(bool(re.fullmatch(number, plain(cell[:80])[:40], re.IGNORECASE)) for cell in cells) > len(
        cells
    )
