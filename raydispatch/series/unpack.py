"""The files inside gzip and zip archives."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from raydispatch.core.errors import InputError
from raydispatch.series import limits
from raydispatch.series.text import read_bytes

ZIP_MARK = b"PK\x03\x04"
_GZIP_MARK = b"\x1f\x8b"
_TABLE_SUFFIXES = {".csv", ".tsv", ".xlsx", ".xlsm", ".parquet", ".gz", ".zip"}


@contextmanager
def refusing_damage(name: str, kind: str) -> Iterator[None]:
    """The libraries raise nearly any exception on damaged bytes, and none of them helps a user."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name}: cannot be opened as {kind}; it is cut short, damaged or locked with a password. "
            "Save or download it again."
        ) from error


def unpack(path: str | Path) -> Iterator[tuple[str, bytes]]:
    """The name and bytes of the file itself, or of each file packed in it. A workbook stays packed."""
    unpacked_bytes = unpacked_files = 0

    def count(size: int, files: int) -> None:
        nonlocal unpacked_bytes, unpacked_files
        unpacked_bytes += size
        unpacked_files += files
        limits.check_unpacked(str(path), unpacked_bytes)
        limits.check_count(str(path), unpacked_files, limits.MAX_MEMBERS, "files in an archive")

    def contents(name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        if depth > limits.MAX_ARCHIVE_DEPTH:
            raise limits.past_limit(str(path), f"{limits.MAX_ARCHIVE_DEPTH} archives inside one another")
        if data.startswith(_GZIP_MARK):
            with refusing_damage(name, "a gzip file"), gzip.open(io.BytesIO(data)) as stream:
                # Its stated size can't be trusted, so it is measured before any of it is kept.
                size = stream.seek(limits.MAX_BYTES + 1)
                count(size, 1)
                stream.seek(0)
                data = stream.read(size)
            yield from contents(name, data, depth + 1)
        elif data.startswith(ZIP_MARK):
            # Counted first, because listing millions of entries is itself slow.
            count(0, data.count(b"PK\x01\x02"))
            with (
                refusing_damage(name, "a zip file or workbook"),
                zipfile.ZipFile(io.BytesIO(data)) as archive,
            ):
                count(sum(member.file_size for member in archive.infolist()), 0)
                if "[Content_Types].xml" in archive.namelist():
                    yield name, data
                    return
                for member in _tables_in(archive, name):
                    with archive.open(member) as file:
                        packed = file.read(member.file_size)
                    yield from contents(f"{name}/{member.filename}", packed, depth + 1)
        else:
            yield name, data

    return contents(str(path), read_bytes(path, limits.MAX_BYTES), 0)


def _tables_in(archive: zipfile.ZipFile, name: str) -> list[zipfile.ZipInfo]:
    """Leaves out what Macs add, and a README that lies beside tables."""
    if "mimetype" in archive.namelist():
        raise InputError(f"{name}: is an OpenDocument file. Save it as .xlsx or CSV.")
    members = [
        member
        for member in sorted(archive.infolist(), key=lambda member: member.filename)
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    if not members:
        raise InputError(f"{name}: the archive is empty. Download it again.")
    tables = [
        member for member in members if PurePosixPath(member.filename).suffix.lower() in _TABLE_SUFFIXES
    ]
    return tables or members
