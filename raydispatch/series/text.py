"""A user's file as bytes or as text, within a limit on its size."""

from pathlib import Path

from charset_normalizer import from_bytes

from raydispatch.core.errors import InputError

# The likeliest first. A table has too few letters to rank them by: Dänemark would be read as Cyrillic.
_ENCODINGS = ["utf_8", "utf_32", "utf_16", "cp1252", "shift_jis"]


def decode(data: bytes, name: str) -> str:
    matches = from_bytes(data, cp_isolation=_ENCODINGS, threshold=float("inf"))
    match = min(matches, key=lambda each: _ENCODINGS.index(each.encoding), default=None)
    if match is None:
        raise InputError(f"{name}: is not text, or is damaged. Save or download it again, as UTF-8.")
    return str(match)


def read_bytes(path: str | Path, max_bytes: int) -> bytes:
    too_large = InputError(f"{path}: past the limit of {max_bytes / 2**20:g} MB. Is it the right file?")
    try:
        if Path(path).stat().st_size > max_bytes:
            raise too_large
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)  # a pipe has no size to ask for
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > max_bytes:
        raise too_large
    return data
