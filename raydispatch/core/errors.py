"""The failures that users are told about in one message, without a traceback."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher, get_close_matches

_LONGEST_WORD = 400
_LONGEST_LINE = 2_000
_LONGEST_MESSAGE = 6_000


class InputError(ValueError):
    """Bad input (exit status 2). The message names the file, the place and the cure.

    Example:
        >>> raise InputError("prices.csv has no column price. Rename one, or import the file.")
    """

    def __str__(self) -> str:
        return shortened(super().__str__())


class SettingError(InputError):
    """Bad input traced to one dotted key, so that whoever knows its file and line can add them."""

    def __init__(self, key: str, problem: str) -> None:
        self.key, self.problem = key, shortened(problem)
        super().__init__(key, self.problem)

    def __str__(self) -> str:
        return shortened(f"{self.key}: {self.problem}")


class WorkError(RuntimeError):
    """The input was fine but the work could not be done (exit status 1).

    Example:
        >>> raise WorkError("The solver found no feasible schedule. Allow a larger tank.")
    """

    def __str__(self) -> str:
        return shortened(super().__str__())


def shortened(message: str) -> str:
    """Cuts the middle out of any huge value in a message. The place and the cure stand at the ends."""
    message = re.sub(r"\S+", lambda word: _cut(word[0], _LONGEST_WORD), message)
    return _cut("\n".join(_cut(line, _LONGEST_LINE) for line in message.split("\n")), _LONGEST_MESSAGE)


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest // 5]}…{text[-longest // 8 :]}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """' Did you mean …?' with a known word that this one could be a slip for, or nothing."""
    close = get_close_matches(word[:_LONGEST_WORD], list(known), n=5)
    return next((f" Did you mean {each}?" for each in close if _is_near(word, each)), "")


def _is_near(word: str, known: str) -> bool:
    """Goes by the parts in which two dotted names differ, since a shared group makes any two look alike."""
    ours, theirs = word.casefold().split("."), known.casefold().split(".")
    typed = ".".join(part for part in ours if part not in theirs)
    meant = ".".join(part for part in theirs if part not in ours)
    is_cut_short = meant.startswith(typed) or (bool(meant) and typed.startswith(meant))
    return is_cut_short or SequenceMatcher(None, typed, meant).ratio() >= 0.7
