"""What one data file may hold. Each is checked before the work that it would make slow."""

from raydispatch.core.errors import InputError

MAX_BYTES = 512 * 2**20
"""On disk, and again once unpacked."""
MAX_ROWS = 10_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 100_000_000
MAX_LINE_BYTES = 2**20
MAX_MEMBERS = 5_000
MAX_ARCHIVE_DEPTH = 3
YEARS = range(1900, 2200)


def past_limit(name: str, limit: str) -> InputError:
    return InputError(f"{name}: past the limit of {limit}. Split it, or keep only the part that you need.")


def check_count(name: str, count: int, limit: int, noun: str) -> None:
    if count > limit:
        raise past_limit(name, f"{limit:,} {noun}")


def check_shape(name: str, rows: int, columns: int = 1) -> None:
    check_count(name, rows, MAX_ROWS, "rows")
    check_count(name, columns, MAX_COLUMNS, "columns")
    check_count(name, rows * columns, MAX_CELLS, "cells")


def check_unpacked(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise past_limit(name, f"{MAX_BYTES / 2**20:g} MB once unpacked")
