"""What a yardstick hands back."""

from typing import NamedTuple

import numpy as np

TURBINE, P2G, BATTERY = range(3)


class Schedule(NamedTuple):
    requests: np.ndarray
    """For each hour, the MW asked of the turbine, P2G and the battery."""
    bound: float | None = None
    """No schedule of the yardstick's plant can earn more."""
