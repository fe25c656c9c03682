"""Tells searched settings that clash in some combinations from a value that is wrong in all of them.

The search skips the first kind of point. The second is a mistake in the file, and is refused.
"""

import random
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from raydispatch.core.errors import SettingError
from raydispatch.core.space import Choice, Dimension
from raydispatch.experiment.model import Changes
from raydispatch.experiment.plan import SearchPlan

Test = Callable[[Changes], Any]
"""Takes a search's point, and raises `SettingError` if it is invalid."""
_DRAWS = 200
_EXAMPLES_TRIED = 12


@dataclass
class Clashes:
    valid: list[Changes] = field(default_factory=list)
    """Random points that pass."""
    skipped: set[int] = field(default_factory=set)
    """The places, among the given points, of those that fail by a clash."""
    notes: list[str] = field(default_factory=list)


def random_point(search: SearchPlan, draw: random.Random, given: Changes | None = None) -> Changes:
    def suggest(key: str, dimension: Dimension) -> Any:
        if given and key in given:
            return given[key]
        if isinstance(dimension, Choice):
            return draw.choice(dimension.values)
        if dimension.scale == "linear" and dimension.size:
            return dimension.nth(draw.randrange(dimension.size))
        low, high, share = dimension.to_axis(dimension.low), dimension.to_axis(dimension.high), draw.random()
        place = low + share * (high - low) if dimension.scale == "linear" else low * (high / low) ** share
        return round(place) if dimension.integer else dimension.from_axis(place)

    return search.propose(suggest)


def find_clashes(search: SearchPlan, points: Sequence[Changes], test: Test) -> Clashes:
    """Tests the points. If any fail, it tests random ones too, to learn which settings are to blame."""
    errors = [error_of(test, point) for point in points]
    if not any(errors):
        return Clashes()
    draw = random.Random(0)
    drawn = [random_point(search, draw) for _ in range(_DRAWS)]
    errors += [error_of(test, point) for point in drawn]
    tried = [*points, *drawn]
    if all(errors):
        return Clashes()
    failing: dict[str, list[int]] = defaultdict(list)
    for index, error in enumerate(errors):
        if error:
            failing[_kind(error)].append(index)
    passing = [point for point, error in zip(tried, errors, strict=True) if not error]
    found = Clashes(valid=[p for p, error in zip(drawn, errors[len(points) :], strict=True) if not error])
    for indices in failing.values():
        examples = (tried[index] for index in draw.sample(indices, min(len(indices), _EXAMPLES_TRIED)))
        involved = (_involved(search, point, draw.choice(passing), test) for point in examples)
        if keys := next((keys for keys in involved if len(keys) > 1), None):
            found.skipped.update(indices)
            found.notes.append(
                f"Some combinations of {' and '.join(keys)} are invalid ({errors[indices[0]]}). "
                "The search skips them, and they don't count as trials."
            )
    return found


def error_of(test: Test, point: Changes) -> SettingError | None:
    try:
        test(point)
    except SettingError as error:
        return error
    return None


def _kind(error: SettingError) -> str:
    """Alike for the same fault with other numbers."""
    return re.sub(r"-?\d[\d.,]*(e[-+]?\d+)?", "#", str(error))


def _involved(search: SearchPlan, point: Changes, passing: Changes, test: Test) -> list[str]:
    """Names each key by which alone the fault can be mended, or on whose value its message depends."""
    fault = error_of(test, point)
    assert fault is not None

    def changed(key: str) -> Iterable[Changes]:
        probes = search.space[key].probes()
        yield from (point | {key: value} for value in (probes[0], probes[-1], passing.get(key, point[key])))
        yield {other: value for other, value in point.items() if other != key}

    def responds(error: SettingError | None) -> bool:
        return error is None or (_kind(error) == _kind(fault) and str(error) != str(fault))

    return [key for key in point if any(responds(error_of(test, other)) for other in changed(key))]
