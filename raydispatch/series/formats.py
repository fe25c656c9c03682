"""Tables from delimited text, workbooks and Parquet, packed or not, told apart by their content."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series import limits
from raydispatch.series.layout import HEAD_ROWS, Row, build_tables, find_header
from raydispatch.series.names import key, listed
from raydispatch.series.table import HEAD_CELLS, Table
from raydispatch.series.text import decode
from raydispatch.series.unpack import ZIP_MARK, refusing_damage, unpack

_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
# A typed 1.234 is written 1.2340, which nothing can take for thousands.
_THREE_DECIMALS = r"\.\d{3}$"


def read_tables(path: str | Path, names: Collection[str]) -> Iterator[Table]:
    """Every table in a file. The names of the wanted columns help to find the header and the sheet."""
    for name, data in unpack(path):
        if data.startswith(ZIP_MARK):
            for sheet in _sheets(name, data, names):
                yield from _spread(sheet, names)
        elif data.startswith(b"PAR1"):
            yield _parquet(name, data)
        elif data.startswith(_OLD_EXCEL_MARK):
            raise InputError(f"{name}: is an old .xls workbook, or has a password. Save it as .xlsx or CSV.")
        else:
            for table in _delimited(name, decode(data, name), names):
                yield from _spread(table, names)


def _spread(table: Table, names: Collection[str]) -> list[Table]:
    """A spreadsheet set to another separator puts each line of a CSV in one cell, and saves it so."""
    if len(table.header) > 1:
        return [table]
    cells = table.cells(0)
    if not any(re.search(r"[^\W\d][)\]\"]? ?[,;]", line) for line in (table.header[0], *cells[:HEAD_ROWS])):
        return [table]
    lines = [*table.preamble.split("\n")[: table.header_line - 1], table.header[0]]
    lines += [""] * (int(table.lines[-1]) - len(lines))
    for line, cell in zip(table.lines.tolist(), cells, strict=True):
        lines[line - 1] = cell
    return _delimited(table.name, "\n".join(lines), names)


def _delimited(name: str, text: str, names: Collection[str]) -> list[Table]:
    if re.match(r"\s{0,99}(<[!?a-zA-Z]|%PDF|\[?\s{0,99}\{\s{0,99}\")", text):
        raise InputError(f"{name}: is a web page, XML, JSON or PDF, not a table. Download it as CSV.")
    if "\0" in text:
        raise InputError(f"{name}: is not a table, or is damaged. Save or download it again, as UTF-8.")
    line_count = text.count("\n")
    limits.check_shape(name, line_count - 1)
    separator = _separator(list(islice(_lines(name, text), HEAD_ROWS)), names)
    rows = _records(name, _lines(name, text), separator)
    head = list(islice(rows, HEAD_ROWS))
    _, header_index = find_header(head, names)
    limits.check_shape(name, line_count - 1, len(head[header_index][1]) if head else 1)
    return build_tables(name, head, rows, names, separator)


def _lines(name: str, text: str) -> Iterator[str]:
    """A block at a time, since a list of them all would take several times the file's memory."""
    start = 0
    while block := text[start : start + limits.MAX_LINE_BYTES]:
        if start + len(block) < len(text):
            block = block[: (block.rfind("\n") + 1) or (block.rfind("\r") + 1)]
        if not block:
            raise limits.past_limit(name, f"{limits.MAX_LINE_BYTES / 2**20:g} MB in one line")
        yield from io.StringIO(block, newline=None)
        start += len(block)


def _separator(lines: list[str], names: Collection[str]) -> str:
    """The one that gives the best header. Counting would be misled by decimal commas and by titles."""
    sample = [line[:20_000] for line in lines]
    text = "".join(sample)
    likeness = {
        separator: find_header([(0, _split(line, separator)) for line in sample], names)[0]
        for separator in [mark for mark in ",;\t|" if mark in text] or ","
    }
    best = max(likeness, key=likeness.__getitem__)
    if likeness[best].filled_cells == 1:
        spaced = find_header([(0, _split(line, " ")) for line in sample], names)[0]
        if spaced.known_names > 1 and spaced.known_names == spaced.filled_cells:
            return " "
    return best


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _records(name: str, lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a quote opens here and is not closed, or a field is far too long. "
            "Correct that line."
        ) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """A cell may hold line breaks, but lines that are as wide as a row were rows."""
    inner = (line for cell in row for line in cell.split("\n")[1:])
    return any(line.count(separator) >= len(row) - 1 for line in inner)


def _sheets(name: str, data: bytes, names: Collection[str]) -> list[Table]:
    """The visible sheets that have the most of the wanted columns."""
    from openpyxl import load_workbook

    with refusing_damage(name, "a workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        workbook = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        found = []
        for sheet in workbook.worksheets:
            if sheet.sheet_state == "visible":
                rows = _sheet_rows(name, sheet)
                head = list(islice(rows, HEAD_ROWS))
                likeness, index = find_header(head, names)
                has_data = any(any(row) for _, row in head[index + 1 :])
                found.append(((has_data, likeness.known_names), sheet.title, head, rows))
        best = max(rank for rank, *_ in found)
        left_out = [title for rank, title, *_ in found if rank != best and rank[0]]
        skipped = [f"sheets with other columns: {listed(left_out)}"] if left_out else []
        return [
            replace(table, sheet=title, skipped=[*table.skipped, *skipped])
            for rank, title, head, rows in found
            if rank == best
            for table in build_tables(f"{name}[{title}]" if len(found) > 1 else name, head, rows, names, None)
        ]


def _sheet_rows(name: str, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some exporters state a wrong size
    cells = 0
    for line, values in enumerate(sheet.values, 1):
        cells += len(values)
        limits.check_shape(name, line, min(cells // line, limits.MAX_COLUMNS))
        row = list(map(_cell_text, values[: limits.MAX_COLUMNS + 1]))
        while row and not row[-1]:
            row.pop()
        yield line, row


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return re.sub(_THREE_DECIMALS, r"\g<0>0", repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value)


def _parquet(name: str, data: bytes) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with refusing_damage(name, "a Parquet file"):
        metadata = pq.read_metadata(pa.BufferReader(data))
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        rows = sum(group.num_rows for group in groups)
        limits.check_shape(name, rows, metadata.num_columns)
        limits.check_unpacked(name, sum(group.total_byte_size for group in groups))
        header = [
            field.name for field in metadata.schema.to_arrow_schema() if not pa.types.is_nested(field.type)
        ]
        # As dictionaries, so that one long text repeated in every row is held once.
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=header)
    if not rows:
        raise InputError(f"{name}: has no rows. Export it again with its data.")

    def chunks(column: int) -> Iterator[list[str]]:
        count = size = 0
        with refusing_damage(name, "a Parquet file"):
            for batch in file.iter_batches(columns=[header[column]], use_threads=False):
                texts = _arrow_texts(batch.column(0))
                count, size = count + len(texts), size + sum(map(len, texts))
                limits.check_unpacked(name, size)
                yield texts
            if count != rows:
                raise ValueError("the footer disagrees with the data")

    return Table(name, header, 0, np.arange(1, rows + 1), chunks)


def frame_table(frame: Any, name: str) -> Table:
    """A DataFrame as the table that its file would be. The index is a column, unless it only counts."""
    import pyarrow as pa

    limits.check_shape(name, *frame.shape)
    if not len(frame):
        raise InputError(f"{name}: has no rows. Give it with its data.")
    columns = [
        (" ".join(map(str, title)) if isinstance(title, tuple) else str(title), values)
        for title, values in frame.items()
    ]
    for level, title in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        is_column = key(str(title or "time")) in (key(other) for other, _ in columns)
        if (title or values.dtype.kind not in "iuf") and not is_column:
            columns.append((str(title or "time"), values))
    header, arrays = [title for title, _ in columns], [values.infer_objects().array for _, values in columns]
    arrays = [values.to_timestamp() if hasattr(values, "to_timestamp") else values for values in arrays]

    def chunks(column: int) -> Iterator[list[str]]:
        for start in range(0, len(frame), HEAD_CELLS):
            values = arrays[column][start : start + HEAD_CELLS]
            values = values if values.dtype.kind in "iufM" else values.astype("string")
            yield _arrow_texts(pa.array(values, from_pandas=True))

    typed = {
        at: np.asarray(values, "datetime64[s]" if values.dtype.kind == "M" else float)
        for at, values in enumerate(arrays)
        if str(values.dtype).startswith(("float64", "int", "datetime64"))
    }
    return Table(name, header, 0, np.arange(1, len(frame) + 1), chunks, typed=typed)


def _arrow_texts(values: Any) -> list[str]:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(values.type):
        distinct = _arrow_texts(values.dictionary)
        return ["" if index is None else distinct[index] for index in values.indices.to_pylist()]
    texts = values.cast(pa.string())
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        texts = pc.replace_substring_regex(texts, _THREE_DECIMALS, r"\00")
    return [text or "" for text in texts.to_pylist()]
