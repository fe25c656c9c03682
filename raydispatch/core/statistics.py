"""Estimates over seeds and folds, by Student's t, whose intervals hold at five where a bootstrap's don't."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit  # scipy.stats takes a second to import.

ERROR_RATE = 0.05
POWER = 0.8
MOST_SEEDS = 1000
ROUNDING = 1e-9
"""Scores that agree to this share of their size are the same score."""

Sample = Mapping[Any, float]
"""A score for each seed, or for each pair of a fold and a seed."""


@dataclass(frozen=True)
class Estimate:
    """A weighted sum of means. With one seed there is no standard error, and no interval."""

    value: float
    error: float
    freedom: float
    seeds: int
    paired: bool = False
    folds: int = 1

    def interval(self, comparisons: int = 1) -> tuple[float, float]:
        """Wide enough that `comparisons` such intervals all hold together, 95% of the time."""
        half = self.error * float(stdtrit(self.freedom, 1 - ERROR_RATE / 2 / comparisons))
        return self.value - half, self.value + half

    def p_value(self, comparisons: int = 1) -> float:
        """Corrected likewise, so it is under 0.05 exactly when the interval leaves out zero."""
        if math.isnan(self.error):
            return math.nan
        if self.error == 0:
            return float(self.value == 0)
        return min(1.0, 2 * comparisons * float(stdtr(self.freedom, -abs(self.value) / self.error)))

    def seeds_to_settle(self, comparisons: int = 1) -> float:
        """Seeds that would show an effect of this size four times in five; NaN beyond `MOST_SEEDS`."""
        if self.folds > 1:
            return math.nan  # No number of seeds takes away the differences between folds.
        deviation = self.error * math.sqrt(self.seeds)

        def enough(seeds: int) -> bool:
            margin = stdtrit(seeds - 1, 1 - ERROR_RATE / 2 / comparisons) + stdtrit(seeds - 1, POWER)
            return bool(margin * deviation / math.sqrt(seeds) < abs(self.value))

        counts = range(self.seeds + 1, MOST_SEEDS + 1)
        first = bisect_left(counts, True, key=enough)
        return counts[first] if first < len(counts) else math.nan


def mean_of(values: Sequence[float] | np.ndarray) -> Estimate:
    count = len(values)
    if count < 2:
        return Estimate(float(values[0]) if count else math.nan, math.nan, math.nan, count)
    return Estimate(math.fsum(values) / count, deviation(values) / math.sqrt(count), count - 1, count)


def estimate_of(sample: Sample) -> Estimate:
    """The mean over seeds, or over folds and seeds."""
    return _over_folds(_by_fold(sample)) if _has_folds(sample) else mean_of(list(sample.values()))


def weigh_markets(parts: Mapping[Any, tuple[float, float]], markets: Mapping[str, str]) -> Sample:
    """Scores each fold and seed so that the plain mean is that of the markets' shares.

    A market's share is a ratio of sums over its periods, which is no mean. So a period is scored by its
    influence on that ratio, as in the delta method. Intervals and paired differences then follow as for any
    folds.

    Args:
        parts: For each fold and seed, what was gained and what could have been.
        markets: The market of each fold that is a period of one. Any other fold is a market of its own.
    """
    walks: dict[object, list[Any]] = defaultdict(list)
    for fold, seed in parts:
        walks[markets.get(fold, (fold,)), seed].append((fold, seed))
    shares = {}
    for keys in walks.values():
        gain, possible = (fmean(parts[key][side] for key in keys) for side in (0, 1))
        for key in keys if possible else ():
            shares[key] = (share := gain / possible) + (parts[key][0] - share * parts[key][1]) / possible
    if not (markets and shares):
        return shares
    folds = {fold: fmean(own.values()) for fold, own in _by_fold(shares).items()}
    sizes = Counter(markets.get(fold, (fold,)) for fold in folds)
    weights = {fold: len(folds) / len(sizes) / sizes[markets.get(fold, (fold,))] for fold in folds}
    mean = fmean(weights[fold] * share for fold, share in folds.items())
    return {key: mean + weights[key[0]] * (share - mean) for key, share in shares.items()}


def _has_folds(sample: Sample) -> bool:
    return isinstance(next(iter(sample), None), tuple)


def _by_fold(sample: Sample) -> dict[str, dict[int, float]]:
    folds: dict[str, dict[int, float]] = defaultdict(dict)
    for (fold, seed), score in sample.items():
        folds[fold][seed] = score
    return folds


def _over_folds(folds: Mapping[str, Sample]) -> Estimate:
    """Treats both the folds and the seeds as drawn at random, and weighs the folds alike.

    The spread of the folds' means holds all the luck but that which a seed carries into every fold. That part
    comes from a two-way analysis of variance, and the degrees of freedom are the two parts' weighted harmonic
    mean. Satterthwaite's would cover only 92% of the time at three seeds.
    """
    first, *others = folds.values()
    if not others:
        return mean_of(list(first.values()))
    estimate = mean_of([math.fsum(fold.values()) / len(fold) for fold in folds.values()])
    estimate = replace(estimate, seeds=max(map(len, folds.values())), folds=len(folds))
    if len(seeds := sorted(set(first).intersection(*others))) < 2:
        return estimate
    scores = np.array([[fold[seed] for seed in seeds] for fold in folds.values()])
    centred = scores - scores.mean(axis=1, keepdims=True)
    of_seeds = len(folds) * centred.mean(axis=0).var(ddof=1)
    residual = np.sum((centred - centred.mean(axis=0)) ** 2) / ((len(folds) - 1) * (len(seeds) - 1))
    if (carried := float(of_seeds - residual) / scores.size) <= (ROUNDING * estimate.value) ** 2:
        return estimate
    variance = estimate.error**2 + carried
    freedom = variance / (estimate.error**2 / estimate.freedom + carried / (len(seeds) - 1))
    return replace(estimate, error=math.sqrt(variance), freedom=freedom)


def deviation(values: Sequence[float] | np.ndarray) -> float:
    if len(values) < 2:
        return math.nan
    mean = math.fsum(values) / len(values)
    spread = math.sqrt(math.fsum((value - mean) ** 2 for value in values) / (len(values) - 1))
    return spread if spread > ROUNDING * abs(mean) else 0.0


def interquartile_mean(values: Sequence[float]) -> float:
    """The mean without the lowest and the highest quarter, each rounded down to whole seeds."""
    cut = len(values) // 4
    return mean_of(sorted(values)[cut : len(values) - cut]).value


def contrast(weights: Sequence[float], samples: Sequence[Sample]) -> Estimate:
    """The weighted sum of the samples' means: seed by seed if they share most seeds, else by Welch.

    Samples over folds are always paired by fold, and a fold that one of them lacks is left out.
    """
    if _has_folds(samples[0]):
        split = [_by_fold(sample) for sample in samples]
        folds = {name: [each[name] for each in split] for name in split[0] if all(name in e for e in split)}
        if len(folds) < 2:
            return contrast(weights, *folds.values()) if folds else mean_of([])
        sums = {
            name: _paired(weights, own) or {-1: contrast(weights, own).value} for name, own in folds.items()
        }
        estimate = replace(_over_folds(sums), paired=True)
    elif paired := _paired(weights, samples):
        estimate = replace(estimate_of(paired), paired=True)
    else:
        estimate = _unpaired(weights, [mean_of(list(sample.values())) for sample in samples])
    noise = ROUNDING * max(abs(value) for sample in samples for value in sample.values())
    if abs(estimate.value) <= noise and not estimate.error > noise:
        return replace(estimate, value=0.0, error=0.0 * estimate.error)
    return estimate


def on_shared_seeds(samples: Sequence[Sample]) -> list[Sample]:
    """Where some samples were given more seeds than others, only those that all of them have count."""
    shared = sorted(set(samples[0]).intersection(*samples[1:]))
    return [{key: sample[key] for key in shared} for sample in samples]


def _paired(weights: Sequence[float], samples: Sequence[Sample]) -> Sample:
    """The weighted sum for each seed, or nothing unless the samples share most of theirs."""
    shared = on_shared_seeds(samples)[0]
    if len(shared) < 2 or 2 * len(shared) <= max(map(len, samples)):
        return {}
    return {seed: math.fsum(w * s[seed] for w, s in zip(weights, samples, strict=True)) for seed in shared}


def _unpaired(weights: Sequence[float], means: Sequence[Estimate]) -> Estimate:
    value = math.fsum(w * mean.value for w, mean in zip(weights, means, strict=True))
    variances = [(w * mean.error) ** 2 for w, mean in zip(weights, means, strict=True)]
    seeds = min(mean.seeds for mean in means)
    spread = sum(v**2 / mean.freedom for v, mean in zip(variances, means, strict=True))
    freedom = sum(variances) ** 2 / spread if spread else seeds - 1
    return Estimate(value, math.sqrt(sum(variances)), freedom, seeds)


def chance_above(sample: Sample, other: Sample) -> float:
    """How often a run of one scores above a run of the other, over all pairs. A tie counts half."""
    if _has_folds(sample):
        others = _by_fold(other)
        return mean_of(
            [chance_above(own, others[f]) for f, own in _by_fold(sample).items() if f in others]
        ).value
    ours, theirs = np.array(list(sample.values())), np.sort(list(other.values()))
    noise = ROUNDING * np.abs(ours)
    beaten = np.searchsorted(theirs, ours - noise, "left") + np.searchsorted(theirs, ours + noise, "right")
    return float(beaten.sum() / (2 * len(ours) * len(theirs)))


def verdict(estimate: Estimate, comparisons: int, maximise: bool) -> str:
    """better, worse, same or not distinguishable; nothing where one seed can't tell."""
    if math.isnan(estimate.error):
        return ""
    if estimate.value == 0 and estimate.error == 0:
        return "same"
    if estimate.p_value(comparisons) >= ERROR_RATE:
        return "not distinguishable"
    return "better" if (estimate.value > 0) == maximise else "worse"


def seed_counts(seeds: int, max_seeds: int | None) -> list[int]:
    """The numbers of seeds at which a verdict is looked at: doubling, up to the most allowed.

    The looks share the error rate equally, as comparisons do, so it holds wherever the study stops.
    """
    counts = [seeds]
    while max_seeds and counts[-1] < max_seeds:
        counts.append(min(2 * counts[-1], max_seeds))
    return counts


def two_modes(values: Sequence[float]) -> tuple[list[float], list[float]] | None:
    """The lower and the upper scores, if one gap takes up nine tenths of their range and is not tiny."""
    ordered = sorted(values)
    if len(ordered) < 5:
        return None
    gap, cut = max((ordered[i] - ordered[i - 1], i) for i in range(1, len(ordered)))
    if gap > 0.9 * (ordered[-1] - ordered[0]) and gap > 0.02 * max(-ordered[0], ordered[-1]):
        return ordered[:cut], ordered[cut:]
    return None
