"""Finds the times that two series have in common, and whether they tell of the same events then."""

import numpy as np

from raydispatch.series.model import Series


def common_steps(one: Series, other: Series) -> tuple[np.ndarray, np.ndarray]:
    """Returns the rows of each series at the times that both have."""
    if (
        not (len(one.time) and len(other.time))
        or one.time[0] > other.time[-1]
        or other.time[0] > one.time[-1]
    ):
        return np.array([], int), np.array([], int)
    return np.intersect1d(one.time, other.time, return_indices=True)[1:]


def shared_steps(one: Series, other: Series) -> int:
    """Counts the steps for which two series tell of the same events: the same times with the same values.

    Two markets in one year share none. One market's prices beside two farms' wind share them all, and so do
    two downloads of which one has a few hours revised.
    """
    if one.digest == other.digest:
        return len(one)
    ours, theirs = common_steps(one, other)
    names = [name for name in one.columns if name in other.columns and one[name].dtype.kind == "f"]
    if not (len(ours) and names):
        return 0
    alike = np.array([np.isclose(one[name][ours], other[name][theirs], rtol=1e-4) for name in names])
    # A column's commonest value, such as the sun's at night, agrees without telling of anything.
    telling = [one[name][ours] != np.median(one[name][ours]) for name in names]
    copied = any(
        rows.sum() > 2 and same[rows].mean() > 0.5 for same, rows in zip(alike, telling, strict=True)
    )
    agree = alike.all(axis=0)  # Two rows of three may do so by chance.
    return len(ours) if copied or agree.all() or (agree.sum() > 2 and agree.mean() > 0.5) else 0


def describe_overlap(seen: Series, test: Series) -> str:
    """Says how test data overlaps in time with data that a run sees, or nothing if it doesn't."""
    if not len(rows := common_steps(seen, test)[0]):
        return ""
    span = f"for {len(rows):,} of its {len(test.time):,} steps, from {seen.time[rows[0]]} UTC"
    if shared_steps(seen, test):
        return (
            f"The test data {test.name} repeats {seen.name} {span}, so its scores flatter. "
            "Cut those steps from one of the two."
        )
    return (
        f"The test data {test.name} overlaps {seen.name} in time {span}. The values differ, but markets "
        "move together, so for a fair test use a later period."
    )
