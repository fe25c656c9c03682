"""Noise that carries over from step to step, for invented series."""

import numpy as np


def drift(random: np.random.Generator, steps: int, memory_steps: float) -> np.ndarray:
    """Standard normal noise that forgets over about `memory_steps`."""
    return linger(random.standard_normal(steps), np.exp(-1 / memory_steps))


def linger(noise: np.ndarray, kept: float) -> np.ndarray:
    """Carries the share `kept` of each value into the next, in place. The spread stays the same."""
    for step in range(1, len(noise)):
        noise[step] = kept * noise[step - 1] + np.sqrt(1 - kept**2) * noise[step]
    return noise
