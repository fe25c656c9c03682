"""How a search shares out its trials. Planning needs these too, so they load no model."""

import math


def repeats_within(trials: float) -> int:
    """Returns how many of these trials are better spent on repeating the best ones."""
    return min(max(round(trials / 15), 1), 10)


def most_at_once(trials: float) -> int:
    """Returns how many of these trials may be under way. With more, few could learn from any other."""
    return max(4, math.ceil(trials / 3))


def opening_of(trials: float) -> int:
    """Returns how many of these trials are spread over the space before the model proposes any."""
    return min(max(round(trials / 3), 4), 10, math.ceil(trials))
