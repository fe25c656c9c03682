"""Main effects and pairwise interactions of the settings that a grid crosses."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

from raydispatch.analysis.statistics import Estimate, Sample, contrast

MOST_LEVELS = 4
"""A numeric setting with more values than this is a sweep, and only its two ends are compared."""


@dataclass(frozen=True)
class Change:
    """A factor, by its place in the grid, moved from its first level to another."""

    factor: int
    level: int


@dataclass(frozen=True)
class Effect:
    """One change: what it adds, averaged over the rest of the grid.

    Two changes: what they add together, beyond the sum of what each adds alone.
    """

    changes: tuple[Change, ...]
    estimate: Estimate


def effects(levels: Sequence[Sequence[object]], cells: Mapping[tuple[int, ...], Sample]) -> list[Effect]:
    """Every effect that the finished cells can give. A cell is keyed by each factor's level number."""
    changes = [list(_changes(factor, values)) for factor, values in enumerate(levels)]
    terms = [(change,) for own in changes for change in own]
    pairs = [pair for first, second in combinations(changes, 2) for pair in product(first, second)]
    found = ((term, _estimate(term, cells)) for term in [*terms, *pairs])
    return [Effect(term, estimate) for term, estimate in found if estimate]


def _changes(factor: int, values: Sequence[object]) -> Iterator[Change]:
    sweep = len(values) > MOST_LEVELS and all(isinstance(value, int | float) for value in values)
    for level in range(len(values) - 1 if sweep else 1, len(values)):
        yield Change(factor, level)


def _estimate(term: Sequence[Change], cells: Mapping[tuple[int, ...], Sample]) -> Estimate | None:
    moved = {change.factor for change in term}
    corners = {
        cell: tuple(level for factor, level in enumerate(cell) if factor not in moved)
        for cell, sample in cells.items()
        if sample and all(cell[change.factor] in (0, change.level) for change in term)
    }
    # A background with a corner missing is left out whole, or its other settings would leak into the effect.
    found = Counter(corners.values())
    used = [cell for cell, background in corners.items() if found[background] == 2 ** len(term)]
    if not used:
        return None
    backgrounds = len(used) / 2 ** len(term)
    weights = [(-1) ** sum(cell[change.factor] == 0 for change in term) / backgrounds for cell in used]
    return contrast(weights, [cells[cell] for cell in used])
